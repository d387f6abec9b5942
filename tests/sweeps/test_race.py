"""The device "auto" is whichever proves faster. The clock here is a made-up one."""

import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import refugia.kernels
from gpu_tools import environment, launches, needs_a_c_compiler
from refugia.kernels.compile.devices import Device
from refugia.schemas.models.catalogue import builtin_model
from refugia.schemas.solver import Solver
from refugia.sweeps.execution import gpu_guard, race, timing, worker
from refugia.sweeps.execution.race import Contest

MODEL = builtin_model("holling2_refuge")
COMPILING_SECONDS = 20


@pytest.fixture
def machine(monkeypatch):
    """Each cell costs a device its `pace`, and its first call costs a compile."""
    found = SimpleNamespace(now=0.0, pace={"cpu": 1e-5}, used=set(), broken=False)
    one = refugia.kernels.classify(MODEL, {})

    def classify(model, values, *, solver, pause, device=gpu_guard.CPU):
        if found.broken and device.platform == "gpu":
            raise RuntimeError("no such card")
        found.now += COMPILING_SECONDS * (device.platform not in found.used)
        found.used.add(device.platform)
        for _ in range(10):
            pause()
            found.now += len(values["m"]) * found.pace[device.platform] / 10
        return {name: np.repeat(x, len(values["m"])) for name, x in one.items()}

    monkeypatch.setattr(refugia.kernels, "classify", classify)
    monkeypatch.setattr(gpu_guard, "guard_of", gpu_guard.cache(gpu_guard.Guard))
    monkeypatch.setattr(Device, "name", "card")
    for module in (race, worker):
        monkeypatch.setattr(module, "own_device", Device)
    for module in (race, timing):
        monkeypatch.setattr(module, "time", SimpleNamespace(perf_counter=lambda: found.now))
    return found


def winner(size):
    return race.race(MODEL, Solver(), timing.cells_like(MODEL, {"m": [0.8]}), size)


@pytest.mark.parametrize(
    ("gpu_pace", "size", "device", "said"),
    [
        (1e-6, Contest(10**8, cores=4, gpus=1), "gpu", "2.5 times as fast as 4 cores"),
        (1e-6, Contest(10**9, cores=16, gpus=1), "cpu", "slower than 16 cores"),
        (1e-6, Contest(10**9, cores=16, gpus=4), "gpu", "4 of the card would be 2.5 times"),
        (3e-5, Contest(10**8, cores=1, gpus=1), "cpu", "slower than one core"),
    ],
)
def test_the_faster_side_wins(machine, gpu_pace, size, device, said):
    machine.pace["gpu"] = gpu_pace
    found = winner(size)
    assert found.device == device
    assert said in found.note


def test_a_short_sweep_never_compiles_for_the_gpu_but_a_small_slow_one_does(machine):
    assert winner(Contest(10**6, cores=1, gpus=1)) == ("cpu", "")
    assert machine.used == {"cpu"}
    machine.pace = {"cpu": 1e-2, "gpu": 1e-4}
    assert winner(Contest(10**4, cores=1, gpus=1)).device == "gpu"


def test_a_slow_card_is_not_waited_for(machine):
    machine.pace["gpu"] = 1e-3
    assert winner(Contest(10**8, cores=1, gpus=1)).device == "cpu"
    assert machine.now < 2 * COMPILING_SECONDS + 0.3 * 2**18 * 1e-3


def test_a_card_that_fails_loses(machine):
    machine.broken = True
    assert winner(Contest(10**8, cores=1, gpus=1)).device == "cpu"


@pytest.mark.parametrize(("gpu_pace", "on_gpu"), [(1e-6, True), (1e-4, False)])
def test_a_clusters_worker_races_once(machine, monkeypatch, gpu_pace, on_gpu):
    machine.pace["gpu"] = gpu_pace
    monkeypatch.setattr(worker, "count_gpus", lambda _: 1)
    one, result = worker.Worker(), worker.BatchResult((0,))
    one.classify(MODEL, Solver(), "auto", {"m": np.full(5, 0.8)}, result)
    before = machine.now
    one.classify(MODEL, Solver(), "auto", {"m": np.full(5, 0.8)}, result)

    assert result.on_gpu == on_gpu
    assert machine.now - before == pytest.approx(5 * min(machine.pace.values()))


@pytest.mark.slow
@needs_a_c_compiler
def test_a_long_sweep_is_raced_through_ptx_in_another_process(tmp_path):
    code = """
import sys, refugia
from refugia.sweeps.options import Options
axes = {name: {"from": 0.1, "to": 0.9, "count": 1000} for name in ("m", "a", "gamma")}
spec = refugia.load_spec({"model": "holling2_refuge", "parameters": axes})
print(Options().for_spec(spec).device)
print(sys.modules["refugia.kernels.compile.cuda"].card.cache_info().currsize)
"""
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, env=environment(tmp_path), capture_output=True, text=True)

    device, opened_here = done.stdout.split()
    assert f"so the {device.upper()} is used" in done.stderr
    assert "the emulated GPU would be" in done.stderr
    assert launches(tmp_path)
    assert opened_here == "0"
