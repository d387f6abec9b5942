"""A cell's result is its own, on any number of lanes, and the kernel never calls the host."""

import gc
import inspect

import jax
import numpy as np
import pandas as pd
import pytest
from kernel_tools import ZOO, draws, regimes, zoo_model
from refugia.kernels import classify
from refugia.kernels.compile.config import kernel_config
from refugia.kernels.ensemble import cell_queue, plans
from refugia.schemas.models.catalogue import BUILTIN_NAMES, builtin_model
from refugia.schemas.solver import Solver

MODEL = builtin_model("holling2_refuge")
VALUES = draws(0, 1000, m=(0, 0.99), gamma=(0.5, 1.5), alpha=(2, 8), predator_0=(1, 50))


def assert_identical(first, second, cells):
    for name in first:
        np.testing.assert_array_equal(first[name][cells], second[name], err_msg=name)


def test_bad_cells_harm_no_other():
    values = {name: column.copy() for name, column in VALUES.items()}
    values["alpha"][100] = 1e308
    values["m"][500], values["gamma"][500] = 0.7916666666666666, 1
    values["predator_0"][900] = -1
    solver = Solver(max_steps=20_000, method="explicit")
    found = classify(MODEL, values, solver)
    others = np.setdiff1d(np.arange(1000), [100, 500, 900])

    assert [regimes(found)[i] for i in (500, 900)] == ["undecided", "failed"]
    assert regimes(found)[100] in ("failed", "undecided")
    assert_identical(found, classify(MODEL, {k: v[others] for k, v in VALUES.items()}), others)
    for cell in (0, 101, 999):
        assert_identical(found, classify(MODEL, {k: v[cell] for k, v in VALUES.items()}), [cell])


def test_a_delay_axis_in_any_order_equals_its_solo_runs():
    model, tau = builtin_model("stage_fixed_refuge"), np.array([6.0, 0, 1e-9, 2, 40, 0.01, 11])
    found = classify(model, {"tau": tau})

    assert set(regimes(found)) == {"coexistence", "extinction"}
    assert_identical(found, classify(model, {"tau": tau[::-1]}), slice(None, None, -1))
    for cell, value in enumerate(tau):
        assert_identical(found, classify(model, {"tau": value}), [cell])


@pytest.mark.parametrize("name", ["eco_epidemic", "host_parasitoid", "seasonal_refuge"])
def test_a_cell_that_goes_through_several_passes_equals_its_solo_run(name):
    table = pd.read_csv(ZOO / f"{name}.csv").filter(regex="^(?!expected_)")[:90]
    values, model = {key: table[key].to_numpy() for key in table}, zoo_model(name)
    found = classify(model, values)

    assert_identical(found, classify(model, {k: v[::-1] for k, v in values.items()}), np.s_[::-1])
    for motion in np.unique(found["motion"]):
        cell = np.argmax(found["motion"] == motion)
        assert_identical(found, classify(model, {k: v[cell] for k, v in values.items()}), [cell])


@pytest.mark.slow
def test_more_lanes_give_the_same_labels():
    assert regimes(classify(MODEL, VALUES, lanes=4096)) == regimes(classify(MODEL, VALUES))


def test_other_cells_and_settings_need_no_new_compile(caplog):
    classify(MODEL, {})
    with jax.log_compiles():
        classify(MODEL, {"m": [0.1, 0.9]}, Solver(tolerance=1e-7, max_steps=5000))
        assert not caplog.records
        jax.jit(lambda x: x + 1)(1.0)
        assert caplog.records


def test_no_closure_keeps_a_calls_cells_until_the_garbage_is_collected():
    classify(MODEL, {})
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        classify(MODEL, VALUES)
        gc.collect()
        functions = [found for found in gc.garbage if inspect.isfunction(found)]
    finally:
        gc.set_debug(0)
        gc.garbage.clear()

    assert [f.__qualname__ for f in functions if f.__module__.startswith("refugia")] == []


def test_the_callers_precision_is_left_alone():
    assert classify(MODEL, {})["prey_max"].dtype == np.float64
    assert jax.numpy.ones(1).dtype == np.float32


@pytest.mark.parametrize(
    "name",
    [
        "holling2_refuge",
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ["stage_fixed_refuge", "refuge_patch", "seasonal_refuge", "host_parasitoid"]
        ),
    ],
)
def test_the_plain_kernels_lower_for_cuda_with_no_call_out(name):
    model = builtin_model(name) if name in BUILTIN_NAMES else zoo_model(name)
    with kernel_config():
        programs = plans.programs(
            model, "gpu", Solver(extinction_threshold=(1e-9,) * len(model.species))
        )
        texts = [
            jax.export.export(jax.jit(p.function), platforms=["cuda"])(*p.example).mlir_module()
            for p in programs.values()
        ]

    for text in texts:
        assert "stablehlo.while" in text
        assert not any(word in text for word in ("custom_call", "callback", "outfeed", "send"))


def test_more_cells_than_a_call_takes_equal_their_solo_runs():
    size = cell_queue.capacity(plans.first_plan(MODEL, Solver()))
    m = np.linspace(0.6, 0.99, 2 * size + 100)
    found, cells = classify(MODEL, {"m": m}), [0, size - 1, size, 2 * size - 1, 2 * size, -1]

    assert_identical(found, classify(MODEL, {"m": m[cells]}), cells)
    assert set(regimes(found)) == {"cycles", "coexistence", "extinction"}


def test_no_cells_give_no_results():
    assert {column.shape for column in classify(MODEL, {"m": []}).values()} == {(0,)}
