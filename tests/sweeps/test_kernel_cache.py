"""Compiled kernels are kept between processes, and never given back when they may be stale."""

import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import jax
import numpy as np
import pytest
from refugia.kernels.compile import cache
from refugia.kernels.compile.plain import jit
from refugia.sweeps.execution import kernel_cache
from refugia.sweeps.execution.kernel_cache import KernelCache

ROOT = Path(__file__).parents[2]
CLASSIFY = """
import sys
from refugia.kernels import classify
from refugia.schemas.models.catalogue import builtin_model
from refugia.sweeps.execution.runtime import prepare
prepare()
found = classify(builtin_model("holling2_refuge"), {"m": [0.6, 0.85, 0.95]})
print(found["regime"], found["period"], "diffrax" in sys.modules)
"""
DOUBLE = """
import jax
from refugia.kernels.compile.plain import jit
from refugia.sweeps.execution.runtime import prepare
prepare()
def scale(factor, x):
    print("traced", end=" ")
    return factor * x
print(jit(scale)(2, 21))
"""


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, text=True, env=os.environ | environment).strip()


def test_a_torn_entry_is_not_given_back(tmp_path):
    store = KernelCache(tmp_path)
    store.put("one", b"kernel" * 100)
    assert (store.get("one"), store.get("other")) == (b"kernel" * 100, None)

    (entry,) = tmp_path.iterdir()
    entry.write_bytes(entry.read_bytes()[:-1])
    assert store.get("one") is None


def test_the_least_recently_used_entries_go_when_the_cache_is_full(tmp_path):
    store = KernelCache(tmp_path, most_bytes=3500)
    for age, key in enumerate("abc"):
        store.put(key, bytes(1000))
        os.utime(max(tmp_path.iterdir(), key=os.path.getmtime), (age, age))
    store.get("a")
    store.put("d", bytes(1000))

    assert [key for key in "abcd" if store.get(key)] == ["a", "c", "d"]


def test_another_processor_or_library_has_its_own_entries(tmp_path, monkeypatch):
    KernelCache(tmp_path).put("one", b"kernel")
    for name, other in [("_processor", lambda: ["other"]), ("version", lambda _: "0")]:
        with monkeypatch.context() as patch:
            patch.setattr(kernel_cache, name, other)
            assert KernelCache(tmp_path).get("one") is None
    assert KernelCache(tmp_path).get("one") == b"kernel"


def test_an_edit_to_any_file_that_kernels_load_invalidates_the_cache(tmp_path, monkeypatch):
    """Python itself says which files those are."""
    modules = [
        ".".join(p.relative_to(ROOT).with_suffix("").parts) for p in ROOT.glob("kernels/**/*.py")
    ]
    listed = python(
        f"import sys\nfor name in {modules}: __import__('refugia.' + name)\n"
        "for name, m in sys.modules.items():\n"
        "    if name.startswith('refugia.') and not hasattr(m, '__path__'): print(m.__file__)"
    )
    loaded = [Path(line).resolve().relative_to(ROOT.resolve()) for line in listed.splitlines()]
    for layer in ("kernels", "schemas"):
        shutil.copytree(ROOT / layer, tmp_path / layer, ignore=shutil.ignore_patterns("*.pyc"))
    monkeypatch.setattr(kernel_cache, "_PACKAGE", tmp_path)
    monkeypatch.setattr(kernel_cache, "version", str)  # Only for speed.
    KernelCache(tmp_path).put("one", b"kernel")

    def survives_an_edit_to(file):
        original = (tmp_path / file).read_bytes()
        (tmp_path / file).write_bytes(original + b"\nedited = True\n")
        found = KernelCache(tmp_path).get("one")
        (tmp_path / file).write_bytes(original)
        return found is not None

    assert {file.parts[0] for file in loaded} == {"kernels", "schemas"}
    assert [file for file in loaded if survives_an_edit_to(file) and file.stem != "lazy"] == []
    assert survives_an_edit_to("schemas/tables/points.py")


def test_a_second_compile_of_an_entry_waits_for_the_first(tmp_path):
    store, found = KernelCache(tmp_path), []

    def second():
        with store.lock("one"):
            found.append(store.get("one"))

    with store.lock("one"):
        (waiting := threading.Thread(target=second)).start()
        waiting.join(0.2)
        store.put("one", b"kernel")
    waiting.join()
    assert found == [b"kernel"]


def test_an_entry_that_jax_cannot_load_is_replaced(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "store", store := KernelCache(tmp_path))
    device, compiled = jax.devices()[0], jax.jit(cache.uncached(abs)).lower(-1).compile()
    store.put(cache.key_of("abs", device), b"not a kernel")

    assert cache.cached("abs", lambda: compiled, device) is compiled
    assert cache.cached("abs", pytest.fail, device)(-3) == 3


def test_an_argument_known_only_by_its_address_is_not_a_key(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "store", KernelCache(tmp_path))

    assert jit(lambda function, x: function(x))(lambda x: x + 1, np.int32(1)) == 2
    assert list(tmp_path.iterdir()) == []


def test_a_later_process_does_not_trace_again():
    first, second = python(CLASSIFY), python(CLASSIFY)
    assert first.startswith("[3 2 1]")
    assert second == first.replace("True", "False")


@pytest.mark.slow
def test_kernels_still_load_after_passing_through_the_users_jax_cache(tmp_path):
    settings = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path)}
    settings["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    assert python(DOUBLE, **settings) == "traced 42"
    shutil.rmtree(next(tmp_path.glob("refugia-*")))
    assert [python(DOUBLE, **settings) for _ in range(2)] == ["traced 42", "42"]
