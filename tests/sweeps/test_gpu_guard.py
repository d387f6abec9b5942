"""A device's results are checked against the CPU's, and never kept if they differ."""

import re

import jax
import numpy as np
import pytest
import refugia.kernels
from gpu_tools import GPU
from refugia.kernels import classify
from refugia.kernels.compile import cuda, notices
from refugia.kernels.compile.devices import CPU, Device
from refugia.kernels.ensemble import cell_queue
from refugia.schemas.models.catalogue import builtin_model
from refugia.schemas.regimes import Regime
from refugia.schemas.solver import Solver
from refugia.sweeps.execution import gpu_guard

MODEL = builtin_model("holling2_refuge")
CELLS = {"m": np.linspace(0.3, 0.97, 2000)}


@pytest.fixture(autouse=True)
def nothing_said_yet(monkeypatch):
    monkeypatch.setattr(notices, "notices", {})


@pytest.fixture
def guard_with(monkeypatch):
    """A guard whose stand-in GPU gives the CPU's real results, after `fault` has changed them."""
    on_cpu = []

    def make(fault):
        def run(model, values, *, solver, device=CPU):
            found = classify(model, values, solver)
            if device == CPU:
                on_cpu.append(len(found["regime"]))
            elif model is MODEL:
                fault(found, device.fused)
            return found

        monkeypatch.setattr(refugia.kernels, "classify", run)
        return gpu_guard.Guard(GPU), on_cpu

    return make


def test_a_sound_device_is_checked_once_for_each_kind_of_verdict(guard_with, caplog):
    guard, on_cpu = guard_with(lambda found, fused: None)
    for m in (0.85, 0.86, 0.6, 0.61):  # Two equilibria, then two cycles.
        guard.classify(MODEL, {"m": np.full(1000, m)}, Solver())

    assert len(on_cpu) == 2
    assert max(on_cpu) < 200
    assert (guard.device_for(MODEL), caplog.messages) == (GPU, [])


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
    assert guard.device_for(MODEL) == (CPU if plain_too else GPU._replace(fused=False))
    guard.classify(other := builtin_model("herd_refuge"), {}, Solver())
    assert guard.device_for(other) == GPU
    assert len(caplog.messages) == 1 + plain_too
    assert ("the CPU is used" if plain_too else "plain kernel is used") in caplog.messages[-1]


@pytest.mark.slow
def test_corrupt_ptx_is_caught_and_the_plain_kernel_takes_over(emulated_gpu, monkeypatch, caplog):
    """The plain kernel runs on jax's CPU, which stands in for its GPU."""
    load, one, more = cuda.Card.load, "0d3FF0000000000000", "0d3FF2000000000000"
    monkeypatch.setattr(
        cuda.Card, "load", lambda card, ptx, entry: load(card, re.sub(one, more, ptx), entry)
    )
    monkeypatch.setattr(cell_queue, "_kernel", cell_queue.cache(cell_queue._kernel.__wrapped__))
    monkeypatch.setattr(Device, "in_jax", jax.devices("cpu")[0])
    guard, cells = gpu_guard.Guard(GPU), {"m": np.linspace(0.75, 0.97, 200)}
    solver = Solver(max_steps=2000)
    found, right = guard.classify(MODEL, cells, solver), classify(MODEL, cells, solver)

    assert guard.device_for(MODEL) == GPU._replace(fused=False)
    np.testing.assert_array_equal(found["regime"], right["regime"])
    np.testing.assert_allclose(found["prey_max"], right["prey_max"], rtol=1e-3)
    (note,) = caplog.messages
    assert "fused kernel of holling2_refuge failed" in note
    assert "cells differ from the CPU's" in note
