"""Whole sweeps, in processes that find an emulated GPU and no trace of its being emulated."""

import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from gpu_tools import ENDLESS, environment, launches, needs_a_c_compiler
from kernel_tools import holling2_regime
from refugia.schemas.expressions.evaluation import complete
from refugia.schemas.models.catalogue import builtin_model
from refugia.sweeps import run
from sweep_tools import REFUGIA, SPEC, saved, small, started, wait_until

pytestmark = needs_a_c_compiler
ROOT = Path(__file__).parents[2]


def swept(spec, folder, *options, **settings):
    command = [*REFUGIA, "run", spec, "--out", folder / "cube.zarr", *options]
    done = subprocess.run(
        command, env=environment(folder, **settings), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    cube = xr.open_zarr(folder / "cube.zarr")
    axes = {name: cube[name].broadcast_like(cube.regime).values for name in cube.regime.dims}
    expected = holling2_regime(**complete(builtin_model("holling2_refuge"), axes))
    np.testing.assert_array_equal(cube.regime, expected)
    return cube, [line for line in done.stderr.splitlines() if line.startswith("note: ")]


def test_the_demo_runs_through_ptx(tmp_path):
    demo = ROOT / "examples/demo.toml"
    (cube, notes), on_cpu = swept(demo, tmp_path, "--device", "gpu"), run(demo, device="cpu")

    assert (notes, set(launches(tmp_path))) == ([], {("0", "2", "64")})
    for name, share in [("period", 1e-3), ("prey_max", 2e-3), ("predator_max", 2e-3)]:
        np.testing.assert_allclose(cube[name], on_cpu[name], share)
    assert (tmp_path / "cube.png").exists()


def test_auto_launches_no_ptx_for_a_short_sweep(tmp_path):
    _, notes = swept(saved(small(gamma=[0.9, 1, 1.1]), tmp_path), tmp_path)
    assert (notes, launches(tmp_path)) == ([], [])


def test_without_jaxs_cuda_packages_a_gpu_that_may_not_run_ptx_gives_way_to_the_cpu(tmp_path):
    _, notes = swept(saved(small(), tmp_path), tmp_path, "--device", "gpu", REFUGIA_FUSION="0")
    assert len(notes) == 1
    assert "plain kernel of holling2_refuge failed on the GPU" in notes[0]
    assert launches(tmp_path) == []


@pytest.mark.slow
def test_each_worker_launches_ptx_on_its_own_gpu(tmp_path):
    spec = SPEC | {"parameters": SPEC["parameters"] | {"k": [30.01, 35.01, 40.01, 45.01]}}
    _, notes = swept(saved(spec, tmp_path), tmp_path, "--device", "gpu", EMULATED_GPUS="2")
    assert (notes, {card for card, *_ in launches(tmp_path)}) == ([], {"0", "1"})


@pytest.mark.slow
def test_an_interrupt_ends_a_sweep_between_ptx_launches(tmp_path):
    spec = {"model": {"equations": ENDLESS}, "solver": {"max_steps": 10**9, "method": "explicit"}}
    spec["initial"] = {"x": 1, "y": 2}
    command = [*REFUGIA, "run", saved(spec, tmp_path), "--out", tmp_path / "c.zarr"]
    with started([*command, "--device", "gpu"], env=environment(tmp_path)) as process:
        wait_until(lambda: len(launches(tmp_path)) > 2 or process.poll() is not None)
        process.send_signal(signal.SIGINT)
        said = process.communicate(timeout=60)[0]
        assert (process.returncode, said.startswith("Stopped."), "Traceback" in said) == (
            1,
            True,
            False,
        )


@pytest.mark.slow
def test_the_benchmark_for_a_card_scores_ptx(tmp_path):
    """On a part of the standard sweep's box, since the emulator is slow."""
    spec = saved(small(gamma=[0.5, 1.5]), tmp_path)
    code = (
        "import runpy, refugia, speed.standard as standard;"
        f"standard.FILE = {str(spec)!r}; standard.SPEC = refugia.load_spec(standard.FILE);"
        "runpy.run_module('speed', run_name='__main__')"
    )
    command = [sys.executable, "-c", code, "--device", "gpu", "--models", "fear"]
    options = {"cwd": ROOT / "benchmarks", "env": environment(tmp_path), "text": True}
    printed = subprocess.check_output(command, **options)

    assert "| fear | 565 | 0 | 0 | 0 |" in printed
    assert next(x for x in printed.splitlines() if "%" in x).split()[3:6:2] == ["234", "0.00%"]
    assert "note: " not in printed
