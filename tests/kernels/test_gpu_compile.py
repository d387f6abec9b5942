"""What NVIDIA's own tools make of the kernels. These need refugia[cuda-tools], but no GPU."""

import os
import subprocess
import sys

import pytest
from gpu_tools import FOLDER, needs_a_c_compiler
from speed import gpu_compile
from speed.gpu_compile import GPUS, MODELS, assemble, counts, kernels, tool

needs_the_tools = pytest.mark.skipif(not tool("nvdisasm"), reason="needs refugia[cuda-tools]")

LISTING = """
.L_outer:
    /*00*/ LDL R1, [R1] ;
    //## File "kernel", line 2
    /*10*/ DMUL R2, R2, R2 ;
.L_steps:
    /*20*/ DFMA R2, R2, R2, R2 ;
.L_stages:
    /*30*/ STL [R1], R2 ;
    /*40*/ @P0 BRA `(.L_stages) ;
    /*50*/ DFMA R2, R2, R2, R2 ;
    /*60*/ @P0 BRA `(.L_steps) ;
    //## File "kernel", line 1
    /*70*/ STL [R1], R1 ;
    /*80*/ @P1 BRA `(.L_outer) ;
"""
REAL_BINDINGS = f"""
import sys
import cuda.bindings.driver as real
sys.path.append({str(FOLDER)!r})
from ptx_emulator import libcuda
emulated = libcuda.install()
import refugia
spec = {{"model": "holling2_refuge", "parameters": {{"m": [0.6, 0.85, 0.95]}}}}
print(*refugia.labels(refugia.run(spec, device="gpu")).values)
print(real.__file__.endswith(".so"), set(emulated.launches), emulated.allocations)
"""


def test_the_step_loop_is_found_between_a_shorter_and_a_longer_one():
    assert [line[2:4] for line in gpu_compile.step_loop(LISTING)] == ["20", "30", "40", "50", "60"]


@pytest.mark.cuda
@needs_the_tools
@pytest.mark.parametrize("model", MODELS)
def test_every_kernel_assembles_for_every_card(model, tmp_path):
    for name, ptx, _ in kernels(model):
        v100 = assemble(ptx.text, "sm_70", tool("ptxas", "cuda_nvcc"), tmp_path / "v100.cubin")
        assert "Compiling entry function 'program' for 'sm_70'" in v100
        for architecture in GPUS.values():
            found = counts(ptx.text, architecture)
            # The driver reserves this for each of up to 270,000 threads.
            assert found.local_bytes < 8192
            assert found.step_instructions > 100
            assert found.step_spills == 0 or (model, name) != ("standard", "first")


@pytest.mark.cuda
@needs_the_tools
@needs_a_c_compiler
def test_nvidias_bindings_accept_every_call_of_a_sweep():
    done = subprocess.run([sys.executable, "-c", REAL_BINDINGS], capture_output=True, text=True)

    assert done.stdout == "cycles coexistence extinction\nTrue {(2, 64)} {}\n", done.stderr
    assert "note: " not in done.stderr


@pytest.mark.cuda
@needs_the_tools
@pytest.mark.skipif(os.path.exists("/dev/nvidiactl"), reason="this machine has a GPU")
def test_the_cuda_packages_without_a_gpu_give_a_reason_and_no_traceback(tmp_path):
    (spec := tmp_path / "spec.toml").write_text('model = "holling2_refuge"\nparameters.m = [0.6]')

    def run(device):
        command = [sys.executable, "-c", "from refugia.cli import main; main()", "run", spec]
        command += ["--out", tmp_path / f"{device}.zarr", "--device", device]
        return subprocess.run(command, capture_output=True, text=True)

    cpu, auto, gpu = map(run, ["cpu", "auto", "gpu"])
    assert [done.returncode for done in (cpu, auto, gpu)] == [0, 0, 2]
    assert "Traceback" not in cpu.stderr + auto.stderr + gpu.stderr
    assert "no NVIDIA driver" in " ".join(gpu.stderr.split())
