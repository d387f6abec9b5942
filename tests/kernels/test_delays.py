"""The history of a lane, and stability with delay, against SciPy and closed forms."""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from kernel_tools import draws, leading_roots, model_of, reasons, regimes
from refugia.kernels import classify, trajectory
from refugia.kernels.compile.config import kernel_config
from refugia.kernels.ensemble.cells import Cells, settings_of
from refugia.kernels.ensemble.plans import first_plan
from refugia.kernels.integrate.advance import advance, begin
from refugia.kernels.result import from_rows
from refugia.kernels.state import Checkpoint, Context
from refugia.kernels.vector_field.field import field_of
from refugia.schemas.expressions.tree import Number
from refugia.schemas.models.catalogue import builtin_model
from refugia.schemas.solver import Solver
from scipy.integrate import solve_ivp
from scipy.special import lambertw

HUTCHINSON = model_of(x="r * x * (1 - delay(x, tau))")


def by_steps(r, tau, start, until):
    """The logarithm at `until`, by SciPy, one delay at a time."""
    past, t, u = (lambda _: [np.log(start)]), 0.0, np.log(start)
    while t < until:
        path = solve_ivp(
            lambda s, _, past=past: [r * (1 - np.exp(past(s - tau)[0]))],
            (t, min(t + tau, until)),
            [u],
            "DOP853",
            dense_output=True,
            rtol=1e-13,
            atol=1e-14,
        )
        past, t, u = path.sol, path.t[-1], path.y[0, -1]
    return u


def test_the_order_of_convergence_is_five():
    steps = 0.23 / 2.0 ** np.arange(3)
    field, solver, lanes = field_of(HUTCHINSON), Solver(tolerance=1e9), np.arange(3)
    values = {"r": np.full(3, 1.4), "tau": np.ones(3), "x_0": np.full(3, 0.2)}
    cells, plan = Cells(field, values, solver), first_plan(HUTCHINSON, solver, lanes=3)
    rows = iter(np.broadcast_arrays(*cells.rows(lanes, cells.start(lanes))))

    def step(_, orbit):
        orbit = orbit._replace(h=jnp.minimum(steps, 8 - orbit.t))
        return advance(context, orbit, orbit.t < 8 - 1e-12, 1)[0]

    with kernel_config():
        start = jax.tree.map(jnp.asarray, from_rows(Checkpoint, rows, 1, np))
        context = Context(plan, settings_of(field, solver), list(rows))
        orbit = begin(context, start)._replace(memory=plan.stepper.blank(plan))
        found = np.asarray(jax.jit(partial(jax.lax.fori_loop, 0, 200, step))(orbit).u[0])
    errors = np.abs(found - by_steps(1.4, 1, 0.2, 8))

    assert np.log2(errors[0] / errors[2]) / 2 > 4.6


@pytest.mark.parametrize("tau", [0.02, 0.3, 1.3])
def test_delays_shorter_and_longer_than_a_step_are_followed(tau):
    times, x = trajectory(HUTCHINSON, {"r": 1.5, "tau": tau, "x_0": 0.01}, Solver(), until=6)

    assert times[-1] == pytest.approx(6)
    assert np.log(x[0, -1]) == pytest.approx(by_steps(1.5, tau, 0.01, 6), abs=1e-7)


def test_the_leading_root_is_lamberts():
    tau = np.array([1e-6, 0.1, 0.3, 0.5, 1, 1.5, 1.57, 1.58, 2, 3])
    np.testing.assert_allclose(leading_roots(0, -1, tau), lambertw(-tau) / tau, 1e-6)


def test_an_equilibrium_made_unstable_by_any_delay_is_seen_to_be():
    tau = np.linspace(1.6, 200, 100)
    assert np.all(leading_roots(0, -1, tau).real > 0)


def test_the_delay_decides_the_regime_even_from_beside_the_equilibrium():
    found = classify(HUTCHINSON, {"r": 1, "tau": [0, 1e-8, 1.5, 1.65, 4], "x_0": 1 + 1e-7})
    assert regimes(found) == ["coexistence"] * 3 + ["cycles"] * 2


@pytest.mark.parametrize(
    ("tau", "mu"),
    [
        ([0, 1e-12, 1e-3, 1000, 3], [0.25, 0.25, 0.25, 1e-4, 0]),
        pytest.param([100], [0.25], marks=pytest.mark.slow, id="stiff"),
    ],
)
def test_no_delay_and_very_long_delays_meet_the_closed_form(tau, mu):
    values = {"tau": tau, "mu": mu, "m": 0.9, "c": 0.05}
    found = classify(builtin_model("stage_proportional_refuge"), values)

    assert set(regimes(found)) == {"extinction"}
    np.testing.assert_allclose(found["prey_mean"], np.exp(-np.multiply(mu, tau)) / 0.5, 1e-6)


def test_a_cycle_that_nears_collapse_is_still_a_cycle():
    """The values are from RK4 with 40 steps a delay, to t = 100,000."""
    values = {"m": 0, "tau": [1.38, 1.393, 1.395]}
    found = classify(builtin_model("stage_proportional_refuge"), values)

    assert regimes(found) == ["cycles", "cycles", "collapse"]
    np.testing.assert_allclose(np.log(found["prey_min"][:2]), [-5.239, -9.421], atol=0.01)


@pytest.mark.slow
def test_an_epidemic_with_a_latency_burns_out_however_few_it_spares():
    model = model_of(S="-b * S * delay(I, tau)", I="b * S * delay(I, tau) - g * I")
    values = draws(0, 200, b=(0.05, 2), g=(0.1, 0.2), tau=(0, 5))
    found = classify(model, values | {"S_0": 0.99, "I_0": 0.01})

    assert set(regimes(found)) == {"extinction"}
    assert found["S_survives"].all()


@pytest.mark.slow
def test_an_epidemic_with_a_fixed_infectious_period_ends_with_its_first_cases():
    """With no infections before time 0, those who are ill at the start never recover."""
    model = model_of(
        S="-b * S * I",
        I="b * S * I - delay(b * S * I, tau)",
        R="delay(b * S * I, tau)",
    )
    ill = replace(model.species[1], history=Number(0.0))
    model = replace(model, species=(model.species[0], ill, model.species[2]))
    found = classify(model, {"b": [0.2, 1], "tau": 3, "S_0": 0.95, "I_0": 0.05, "R_0": 0})

    assert regimes(found) == ["extinction"] * 2
    np.testing.assert_allclose([found["I_mean"], found["R_mean"]], [[0.05] * 2, [0.95] * 2], 2e-3)


def test_stages_that_collapse_together_are_decided_well_within_the_budget():
    tau, m = np.meshgrid([10.5, 12, 15], [0, 0.02, 0.045])
    found = classify(builtin_model("stage_proportional_refuge"), {"tau": tau, "m": m})

    assert set(regimes(found)) == {"collapse"}
    assert found["steps"].max() < 20_000


@pytest.mark.slow
def test_mackey_and_glass_double_their_period_on_the_way_to_chaos():
    """A cycle takes about 2.9 delays until it doubles, at about tau = 13.3."""
    model = model_of(x="0.2 * delay(x, tau) / (1 + delay(x, tau)^10) - 0.1 * x")
    found = classify(model, {"tau": [4.6, 12.8, 13.1, 14, 17], "x_0": 0.2})

    assert regimes(found) == ["coexistence", "cycles", "cycles", "cycles", "chaos"]
    assert np.all(found["multiplier_real"][1:3] < -0.5)
    laps = found["period"][1:4] / np.array([12.8, 13.1, 14])
    np.testing.assert_allclose(laps, [2.9, 2.9, 5.8], 0.05)


@pytest.mark.slow
def test_with_no_delay_a_delayed_lotka_volterra_orbit_is_neutral():
    model = model_of(x="x * (1 - y)", y="delay(x * y, tau) - y")
    found = classify(model, {"tau": 0, "x_0": [1.2, 3], "y_0": 1})

    assert reasons(found) == ["neighbouring_orbits_closed"] * 2
