"""The code for 64-bit ARM, executed by QEMU."""

import shutil
import subprocess
from itertools import count

import numpy as np
import pytest
from refugia.kernels import classify
from refugia.kernels.compile import building, cache, native
from refugia.kernels.compile.native.targets import arm, cpu
from refugia.kernels.ensemble import cell_queue
from speed.tables import faults, model_of, table_of, values_of

TOOLS = LINKER, QEMU = "aarch64-linux-gnu-gcc", "qemu-aarch64-static"
MAIN = r"""
/* Reads the sizes of the scratch memory and of each array, and then the arrays. Writes them back. */
#include <stdio.h>
#include <stdlib.h>
void kernel(void *scratch, void **arrays);
int main(void) {
    long count, scratch;
    if (!fread(&count, 8, 1, stdin) || !fread(&scratch, 8, 1, stdin)) return 1;
    long sizes[count];
    void *arrays[count];
    if (!fread(sizes, sizeof sizes, 1, stdin)) return 1;
    for (int i = 0; i < count; i++) if (!fread(arrays[i] = malloc(sizes[i]), sizes[i], 1, stdin)) return 1;
    kernel(aligned_alloc(64, scratch + 64), arrays);
    for (int i = 0; i < count; i++) fwrite(arrays[i], sizes[i], 1, stdout);
}
"""  # noqa: E501


@pytest.fixture
def on_arm(monkeypatch, tmp_path):
    """Compile every kernel for one of ARM's processors, and run it on another that QEMU models."""
    if not all(map(shutil.which, TOOLS)):
        pytest.skip(f"needs {' and '.join(TOOLS)}")
    (tmp_path / "main.c").write_text(MAIN)
    numbers = count()

    def use(name, listed, host):
        def compile(program):
            processor = cpu.Processor("aarch64-unknown-linux-gnu", name, listed)
            body = native.traced(program.function, program.example)
            binary = cpu.assemble(body, program.lanes, program.donated, processor)
            (path := tmp_path / f"{next(numbers)}.o").write_bytes(binary.object_code)
            command = [LINKER, "-static", tmp_path / "main.c", path, "-o", path.with_suffix("")]
            subprocess.run(command, check=True)
            return lambda *arrays: call(binary, [QEMU, "-cpu", host, path.with_suffix("")], arrays)

        monkeypatch.setattr(building, "compile_for_the_cpu", compile)
        monkeypatch.setattr(native, "register_lanes", lambda: arm.register_lanes(listed))
        monkeypatch.setattr(cache, "store", None)
        monkeypatch.setattr(cell_queue, "_kernel", cell_queue.cache(cell_queue._kernel.__wrapped__))
        monkeypatch.setattr(cell_queue, "_SECONDS_A_CALL", 10)  # Each call starts QEMU.

    yield use
    assert next(numbers) > 0
    assert not building.distrusted


def call(binary, command, arrays):
    sizes = [x.nbytes for x in arrays]
    parts = [np.array([len(sizes), binary.scratch_bytes, *sizes]), *arrays]
    given = b"".join(x.tobytes() for x in parts)
    found = subprocess.run(command, input=given, capture_output=True, check=True).stdout
    starts = np.cumsum([0, *sizes])
    return [
        np.frombuffer(found, arrays[i].dtype, arrays[i].size, starts[i]).reshape(arrays[i].shape)
        for i in binary.donated
    ]


def test_scalable_vectors_are_turned_off_unless_the_host_lists_them():
    assert {"-sve", "-sve2"} <= set(arm.usable(["+neon"]))
    assert {"+sve", "-sve2"} <= set(arm.usable(["+sve"]))
    assert "-sve" not in arm.usable(["+sve"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "processor", "listed", "host"),
    [
        ("fear", "neoverse-n1", ["+neon"], "neoverse-n1"),
        ("eco_epidemic", "neoverse-v1", ["+neon", "+sve"], "max,sve256=on"),
        # These processors have SVE, and their hosts hide it.
        ("gestation", "neoverse-v1", ["+neon"], "max,sve=off,sme=off"),
        ("host_parasitoid", "neoverse-v2", ["+neon"], "max,sve=off,sme=off"),
    ],
)
def test_arm_code_matches_the_zoo_and_this_processor(on_arm, name, processor, listed, host):
    table = table_of(name).groupby(["expected_regime", "expected_motion"]).head(3)
    here = classify(model_of(name), values_of(table))
    on_arm(processor, listed, host)
    found = classify(model_of(name), values_of(table))

    assert [list(table.index[cells]) for cells in faults(name, table, found)] == [[], [], []]
    np.testing.assert_array_equal(found["reason"], here["reason"])
    np.testing.assert_allclose(found["period"], here["period"], 1e-4)
