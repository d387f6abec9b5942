"""A device's results are checked against the CPU's, and never kept if they differ."""

import os
import subprocess
import sys
from collections import namedtuple

import jax
import numpy as np
import pytest
from refugia.kernels import classify
from refugia.kernels.compile import building
from refugia.schemas.models.catalogue import builtin_model
from refugia.schemas.regimes import Regime
from refugia.schemas.solver import Solver
from refugia.sweeps.execution import gpu_guard

MODEL = builtin_model("holling2_refuge")
CELLS = {"m": np.linspace(0.3, 0.97, 2000)}
GPU = namedtuple("Device", "platform device_kind")("gpu", "stand-in")

TWO_DEVICES = """
import jax, numpy as np
from refugia.kernels import classify
from refugia.kernels.compile import building, cache, self_check
from refugia.kernels.compile.native import elementary
from refugia.schemas.models.catalogue import builtin_model
from refugia.schemas.solver import Solver
from refugia.sweeps.execution.gpu_guard import Guard

model, cells = builtin_model("holling2_refuge"), {"m": np.linspace(0.3, 0.97, 500)}
cpu, other = jax.devices()
right = classify(model, cells, device=cpu)
self_check.check_fusion(other)
elementary.FUNCTIONS["exp"] = lambda x: 1.1 * elementary.exp(x)
classify(model, cells, device=other)
elementary.FUNCTIONS["exp"] = elementary.exp
guard = Guard(other, cpu)
found = guard.classify(model, cells, Solver())
assert guard.device == other
assert (found["regime"] == right["regime"]).all()
np.testing.assert_allclose(found["prey_max"], right["prey_max"], rtol=1e-3)
"""


@pytest.fixture
def guard_with(monkeypatch):
    """A guard whose stand-in GPU gives the CPU's real results, after `fault` has changed them."""
    monkeypatch.setattr(building, "notices", {})
    monkeypatch.setattr(building, "distrusted", set())
    cpu, on_cpu = jax.devices("cpu")[0], []

    def make(fault):
        def run(model, values, *, solver, device):
            found = classify(model, values, solver, device=cpu)
            if device is GPU:
                fault(found, building.fusion_wanted(GPU))
            else:
                on_cpu.append(len(found["regime"]))
            return found

        monkeypatch.setattr(gpu_guard, "classify", run)
        return gpu_guard.Guard(GPU, cpu), on_cpu

    return make


def test_a_sound_device_is_checked_once_for_each_kind_of_verdict(guard_with, caplog):
    guard, on_cpu = guard_with(lambda found, fused: None)
    for m in (0.85, 0.86, 0.6, 0.61):  # Two equilibria, then two cycles.
        guard.classify(MODEL, {"m": np.full(1000, m)}, Solver())

    assert len(on_cpu) == 2
    assert max(on_cpu) < 200
    assert (guard.device, caplog.messages) == (GPU, [])


def mislabel_a_rare_kind(found):
    found["regime"][:5], found["reason"][:5] = Regime.chaos, 9


def misplace_cycles(found):
    found["period"] *= 1.05


def decide_little(found):
    found["regime"][::2] = Regime.undecided


def run_out_of_memory(_):
    raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED")


@pytest.mark.parametrize(
    "fault", [mislabel_a_rare_kind, misplace_cycles, decide_little, run_out_of_memory]
)
@pytest.mark.parametrize("plain_too", [False, True])
def test_a_fault_leads_to_the_plain_kernel_and_then_the_cpu(guard_with, caplog, fault, plain_too):
    guard, _ = guard_with(lambda found, fused: (fused or plain_too) and fault(found))

    np.testing.assert_equal(guard.classify(MODEL, CELLS, Solver()), classify(MODEL, CELLS))
    assert (guard.device is GPU) != plain_too
    assert len(caplog.messages) == 1 + plain_too
    assert ("the CPU is used" if plain_too else "plain kernel is used") in caplog.messages[-1]


@pytest.mark.slow
def test_a_corrupt_fused_kernel_on_a_second_device_is_caught():
    environment = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=2"}
    command = [sys.executable, "-c", TWO_DEVICES]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)

    assert done.returncode == 0, done.stderr
    assert done.stderr.count("note: ") == 1
    assert "fused kernel failed its check" in done.stderr
