"""The audit's verdicts on delay equations, against closed forms and other solvers."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from refugia.analysis.auditing.equilibria import leading_rate
from refugia.analysis.auditing.fates import fate_of
from refugia.analysis.auditing.integration import ReferenceOrbit, Unsettled
from refugia.schemas import load_spec
from refugia.schemas.expressions.evaluation import complete
from scipy.special import lambertw

REFERENCE = Path(__file__).parents[2] / "reference"
SIGNED = {"v": {"signed": True}}


def orbit(equations, start, threshold=None, **keys):
    initial = dict(zip(equations, start, strict=True))
    spec = {"model": {"equations": equations, **keys}, "initial": initial}
    spec = load_spec(spec | ({"extinction_threshold": threshold} if threshold else {}))
    return orbit_at(spec.model, spec.fixed, spec.solver.extinction_threshold)


def orbit_at(model, values, thresholds=None):
    values = {name: float(value) for name, value in complete(model, values).items()}
    return ReferenceOrbit(model, values, thresholds, math.inf)


def test_the_method_of_steps_gives_the_exact_polynomials():
    found = orbit({"v": "-delay(v, 1)"}, [1], species=SIGNED)
    ends = [found.advance(1).states[-1, 0] for _ in range(4)]
    assert ends == pytest.approx([0, -1 / 2, -1 / 6, 5 / 24], abs=1e-9)


@pytest.mark.parametrize("lag", [0, 1e-9, 1e-3, 0.3])
def test_a_history_on_an_exponential_solution_stays_on_it(lag):
    rate = float(lambertw(-lag).real / lag) if lag else -1
    found = orbit({"x": f"-delay(x, {lag})"}, [1], species={"x": {"history": f"exp({rate} * t)"}})
    assert found.advance(20).states[-1, 0] == pytest.approx(20 * rate, abs=1e-8)
    assert found.steps < 2000


def test_a_short_delay_on_a_curved_solution_does_not_limit_the_step():
    """Whatever the delay, sin(t) solves this equation."""
    equations = {"v": "cos(t) + sin(t - 1e-4) - delay(v, 1e-4)"}
    found = orbit(equations, [0], species={"v": {"signed": True, "history": "sin(t)"}})
    assert found.advance(10).states[-1, 0] == pytest.approx(math.sin(10), abs=1e-8)
    assert found.steps < 5000


def test_a_history_may_jump_at_the_start_and_feed_an_empty_population():
    found = orbit({"x": "delay(x, 1)"}, [0], species={"x": {"history": "2"}})
    assert np.exp(found.advance(2).states[-1, 0]) == pytest.approx(3, 1e-7)


def test_an_inflow_may_reach_empty_populations_only_after_their_delays():
    found = orbit({"x": "1", "y": "delay(x, 1)", "z": "delay(y, 0.5)"}, [0, 0, 0])
    assert np.exp(found.advance(3).states[-1]) == pytest.approx([3, 2, 1.5**3 / 6], 1e-7)


def test_a_pulse_within_the_history_is_not_taken_for_a_collapse():
    species = {"x": {"history": "if(abs(t + 0.5) < 0.1, 1, 0)"}}
    with pytest.raises(Unsettled, match="history"):
        orbit({"x": "2 * delay(x / (1 + x), 1) - x"}, [0], species=species)


@pytest.mark.parametrize(("damping", "gain", "lag"), [(0, -1.5, 1), (1, -3, 20), (300, 2, 1)])
def test_the_leading_root_is_that_of_lamberts_function(damping, gain, lag):
    exact = lambertw(gain * lag * math.exp(damping * lag)).real / lag - damping
    found = leading_rate(np.array([[[-damping]], [[gain]]], float), [lag])
    assert found == pytest.approx(exact, 1e-3)


@pytest.mark.parametrize(("r", "regime"), [(1.55, "coexistence"), (1.65, "cycles")])
def test_hutchinsons_equation_cycles_beyond_half_pi(r, regime):
    found = fate_of(orbit({"x": f"{r} * x * (1 - delay(x, 1))"}, [0.5]))
    assert found.regime.name == regime
    assert found.values["mean"] == pytest.approx([1], 1e-4)


@pytest.mark.parametrize(("lag", "start"), [(1e-15, 0.5), (1, 1 + 1e-7)])
def test_neither_a_tiny_delay_nor_a_start_near_rest_hides_the_pace(lag, start):
    found = fate_of(orbit({"x": f"2 * x * (1 - delay(x, {lag}))"}, [start]))
    assert found.regime.name == ("cycles" if 2 * lag > math.pi / 2 else "coexistence")
    assert found.values["mean"] == pytest.approx([1], 1e-4)


def test_a_delayed_relay_has_a_period_of_four_delays():
    found = fate_of(orbit({"v": "-sign(delay(v, 1.5))"}, [0.1], species=SIGNED))
    assert (found.period, *found.values["max"]) == pytest.approx((6, 1.5), 1e-6)


def test_a_multiple_of_the_delay_may_fall_on_the_end_of_a_year():
    """The extremes are from Heun's method with a step of 2e-4."""
    found = fate_of(orbit({"n": "0.5 * n * (1 + 0.3 * sin(2 * pi * t) - delay(n, 0.6))"}, [0.5]))
    assert (found.regime.name, found.period) == ("cycles", pytest.approx(1))
    assert [*found.values["min"], *found.values["max"]] == pytest.approx([0.977372, 1.022897], 1e-5)


@pytest.mark.parametrize("lag", [0.78125, 0])
def test_a_harvest_exhausts_the_stock_on_which_a_delayed_predator_depends(lag):
    equations = {
        "x": "(x + 0.02) * (0.98 - x) - x * y / (0.5 * y + x) - 0.098",
        "y": f"0.5409 * y * (0.51 - delay(y / x, {lag}))",
    }
    assert fate_of(orbit(equations, [0.35, 0.17])).regime.name == "collapse"
    if lag:  # The method of steps with solve_ivp exhausts the stock at 17.4279.
        found = orbit(equations, [0.35, 0.17])
        assert (found.advance(17.427).states[-1] > -20).all()
        found.advance(0.002)
        assert found.absent.tolist() == [True, False]


@pytest.mark.parametrize(
    ("equation", "threshold", "regime"),
    [
        ("0.5 * delay(x, 1) - x", None, "collapse"),
        ("2 * delay(x, 1) - x", None, "unbounded"),
        ("3 * x * (1 - delay(x, 1))", 0.01, "collapse"),
    ],
)
def test_a_population_with_a_delay_may_vanish_or_escape(equation, threshold, regime):
    assert fate_of(orbit({"x": equation}, [0.5], threshold)).regime.name == regime


@pytest.mark.slow
def test_the_period_is_the_least_when_a_predator_is_lost():
    """The period is from RK4 and Heun's method, run to a time of 40,000."""
    eaten = "0.265863 * x / (1 + 0.265863 * x)"
    equations = {
        "x": f"21.5759 * delay(x * exp(-x), 3.11546) - x - {eaten} * y",
        "y": f"y * ({eaten} - 0.655688)",
    }
    found = fate_of(orbit(equations, [1.10354, 1.04446]))
    assert (found.regime.name, found.survives) == ("extinction", (True, False))
    assert found.period == pytest.approx(7.82237, 1e-5)


@pytest.mark.slow
def test_a_weak_focus_is_found_to_be_steady():
    """The equilibrium is from RK4 at two step sizes."""
    f, g = "2.607567 * x / (1 + 0.802127592 * x)", "y / (1 + 2 * y)"
    equations = {
        "x": f"x * (1 - x) - {f} * y",
        "y": f"delay({f} * y, 1.71718) - {g} * z - 0.4 * y",
        "z": f"{g} * z - 0.080296 * z",
    }
    found = fate_of(orbit(equations, [0.338411, 0.244387, 0.382959]))
    assert found.regime.name == "coexistence"
    assert found.values["mean"] == pytest.approx([0.851815, 0.0956579, 1.095484], 1e-5)


@pytest.mark.slow
def test_mackey_and_glasss_equation_is_chaotic_at_a_delay_of_17():
    equation = "0.2 * delay(x / (1 + x^10), 17) - 0.1 * x"
    assert fate_of(orbit({"x": equation}, [1.2])).regime.name == "chaos"


@pytest.mark.slow
def test_a_long_cycle_of_mackey_and_glasss_equation():
    """The multiplier is the ratio of successive displacements in Heun's method."""
    found = fate_of(orbit({"x": "2 * delay(x / (1 + x^9.65), 1.76) - x"}, [0.5]))
    assert found.period == pytest.approx(30.7844, 1e-5)
    assert found.cycle.multipliers(1e-6)[0] == pytest.approx(-0.62, abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["stage_fixed_refuge", "stage_proportional_refuge"])
def test_a_reference_cell_of_each_regime(name):
    table = pd.read_csv(REFERENCE / f"{name}.csv")
    points = table.filter(regex="^(?!expected_)")
    model = load_spec({"model": name, "points": points}).model
    for i, row in table.groupby("expected_regime").head(1).iterrows():
        found = fate_of(orbit_at(model, dict(points.loc[i])))
        assert found.regime.name == row.expected_regime, i
        if found.values:
            assert found.period == pytest.approx(row.expected_period, 1e-4, nan_ok=True)
            highest = [row.expected_prey_max, row.expected_predator_max]
            assert (found.values["max"] * found.survives)[1:] == pytest.approx(highest, 3e-4)
