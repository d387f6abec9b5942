"""The audit's own verdicts, against closed forms and the zoo. No kernel is used."""

import decimal
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from refugia.analysis.auditing.arithmetic import DECIMALS, FLOATS, context
from refugia.analysis.auditing.equations import Equations
from refugia.analysis.auditing.fates import fate_of
from refugia.analysis.auditing.integration import ReferenceOrbit, Unsettled
from refugia.schemas import load_spec
from refugia.schemas.expressions.evaluation import complete, evaluate
from refugia.schemas.expressions.tree import ARITY, Call, Number

MAP = {"time": "discrete"}
ZOO = Path(__file__).parents[2] / "zoo"


def cell(equations, start, threshold=None, **keys):
    spec = {
        "model": {"equations": equations, **keys},
        "initial": dict(zip(equations, start, strict=True)),
    }
    spec = load_spec(spec | ({"extinction_threshold": threshold} if threshold else {}))
    values = {name: float(value) for name, value in complete(spec.model, spec.fixed).items()}
    return spec.model, values, spec.solver.extinction_threshold


def fate(*args, **keys):
    return fate_of(ReferenceOrbit(*cell(*args, **keys), deadline=math.inf))


def label(found):
    return found.regime.name, found.motion and found.motion.name, found.survives


@pytest.mark.parametrize("name", sorted(set(ARITY) - {"delay"}))
def test_both_arithmetics_agree_with_numpy(name):
    draws = np.random.default_rng(0).choice([-2.5, -1, -0.3, 0, 0.4, 1, 3], (40, ARITY[name]))
    for args in draws.tolist():
        expected = float(evaluate(Call(name, tuple(map(Number, args))), {}))
        if math.isfinite(expected) and not (name == "mod" and abs(args[1]) < 1):
            with decimal.localcontext(context(25)):
                exact = DECIMALS[name](*map(decimal.Decimal, args))
            assert [FLOATS[name](*args), float(exact)] == pytest.approx([expected] * 2, abs=1e-14)


@pytest.mark.parametrize("depth", [1, 12, 30, 200, 1e4, 1e9])
def test_rates_stay_exact_however_rare_a_population_is(depth):
    equations = {"x": "1 - (0.3 + 0.7 * exp(-2 * x))", "y": "y * z / (y + z)", "z": "-z"}
    rates = Equations(*cell(equations, [1, 1, 1])[:2])(0, np.array([-depth, -depth, -depth - 1]))
    x = max(math.exp(-depth), 1e-300)
    assert rates == pytest.approx([-0.7 * math.expm1(-2 * x) / x, 1 / (1 + math.e), -1], rel=1e-6)


@pytest.mark.parametrize(
    ("equations", "start", "keys", "regime", "means"),
    [
        ({"x": "x * (1 - x - y)", "y": "y * (x - 0.4)"}, [1, 1], {}, "coexistence", [0.4, 0.6]),
        ({"x": "x * (1 - x - y)", "y": "y * (x - 1.01)"}, [1, 1], {}, "extinction", [1, 0]),
        ({"x": "x * (1 - x - y)", "y": "y * (x - 0.4)"}, [2, 0], {}, "extinction", [1, 0]),
        (
            {"x": "x * (1 - x - y)", "y": "y * (x - 0.4)"},
            [1, 1e-200],
            {},
            "coexistence",
            [0.4, 0.6],
        ),
        ({"x": "1e-9 * x * (1 - x / 1e12)"}, [1e5], {}, "coexistence", [1e12]),
        ({"x": "1e-20 - x"}, [1], {}, "coexistence", [1e-20]),
        ({"x": "1 - x", "y": "1e7 * (x - y)"}, [0, 0], {}, "coexistence", [1, 1]),
        ({"x": "-x * y", "y": "x * y"}, [3, 1], {}, "extinction", [0, 4]),
        ({"x": "2 * y - x", "y": "x - 2 * y"}, [1, 5], {}, "coexistence", [4, 2]),
        ({"x": "-sqrt(x)", "y": "1 - y + x"}, [1, 1], {}, "extinction", [0, 1]),
        ({"x": "x * (1 - x) - 0.3"}, [1], {}, "collapse", None),
        ({"x": "-x^2"}, [1], {}, "collapse", None),
        ({"x": "x * log(x)"}, [0.5], {}, "collapse", None),
        (
            {"h": "-h * (0.5 + v)", "s": "h * v - 8 * s", "v": "80 * s - v"},
            [1, 1, 1],
            {},
            "collapse",
            None,
        ),
        ({"x": "x"}, [1], {}, "unbounded", None),
        ({"x": "x^2"}, [1], {}, "unbounded", None),
        ({"v": "-2 - v"}, [0], {"species": {"v": {"signed": True}}}, "coexistence", [-2]),
        ({"v": "-v"}, [3], {"species": {"v": {"signed": True}}}, "coexistence", [0]),
        (
            {"x": "x * (1 - x - y)", "y": "y * (x - 0.4)"},
            [1, 9],
            {"threshold": 0.01},
            "collapse",
            None,
        ),
        ({"x": "x * (1 - x)"}, [1e-4], {"threshold": 0.01}, "coexistence", [1]),
        ({"x": "2.9 * x * (1 - x)"}, [0.2], MAP, "coexistence", [1 - 1 / 2.9]),
        ({"x": "x^2"}, [0.9], MAP, "collapse", None),
        ({"x": "1", "y": "x * (1 - exp(-0.9 * y))"}, [1, 1], MAP, "extinction", [1, 0]),
        ({"x": "x * (1 - x) * (2 + sin(t))"}, [0.1], {}, "coexistence", [1]),
    ],
)
def test_fates_that_do_not_oscillate(equations, start, keys, regime, means):
    found = fate(equations, start, **keys)
    assert found.regime.name == regime
    if means:
        signed = "species" in keys
        assert found.values["mean"] * found.survives == pytest.approx(means, 1e-4, 1e-6 * signed)


def circle(mu):
    """The Hopf normal form: a circle of radius sqrt(mu) and period pi."""
    radial = f"({mu} - u^2 - v^2)"
    return {"u": f"u * {radial} - 2 * v", "v": f"v * {radial} + 2 * u"}


SIGNED = {"species": {"u": {"signed": True}, "v": {"signed": True}}}


def test_a_limit_cycle_of_signed_variables():
    found = fate(circle(0.25), [1, 0], **SIGNED)
    assert (found.regime.name, found.period) == ("cycles", pytest.approx(math.pi, 1e-6))
    assert [*found.values["min"], *found.values["max"]] == pytest.approx(
        [-0.5, -0.5, 0.5, 0.5], 1e-4
    )


@pytest.mark.slow
def test_a_weak_spiral_is_not_a_cycle():
    assert fate(circle(-0.01), [0.3, 0], **SIGNED).regime.name == "coexistence"


@pytest.mark.parametrize("start", [2, pytest.param(900, marks=pytest.mark.slow)])
def test_lotka_volterra_is_neutral_even_through_troughs_that_no_float_holds(start):
    found = fate({"x": "x * (1 - y)", "y": "y * (x - 1)"}, [start, 1])
    assert found.regime.name == "neutral_cycles"
    assert found.values["max"] == pytest.approx([start, start], 1e-4)
    assert found.values["mean"] == pytest.approx([1, 1], 1e-3)


@pytest.mark.parametrize(
    ("b", "regime"),
    [
        (1.5, "neutral_cycles"),
        pytest.param(1.6, "heteroclinic", marks=pytest.mark.slow),
        (3, "heteroclinic"),
    ],
)
def test_may_and_leonards_competitors(b, regime):
    turns = ["xyz", "yzx", "zxy"]
    equations = {x: f"{x} * (1 - {x} - 0.5 * {y} - {b} * {z})" for x, y, z in turns}
    assert fate(equations, [0.2, 0.3, 0.1]).regime.name == regime


def test_an_abrupt_season_has_its_closed_form():
    found = fate({"x": "if(mod(t, 2) < 0.01, 100, 0) - x"}, [0], forcing_period="2")
    highest = 100 * math.expm1(-0.01) / math.expm1(-2)
    assert (found.regime.name, found.period) == ("cycles", pytest.approx(2))
    assert (found.values["max"][0], found.values["mean"][0]) == pytest.approx((highest, 0.5), 1e-4)


def test_seasons_that_act_on_no_survivor_leave_the_autonomous_period():
    found = fate(circle(1) | {"y": "1 - y", "z": "z * (sin(t) - 1)"}, [1, 1, 1, 1], **SIGNED)
    assert label(found) == ("extinction", "periodic", (True, True, True, False))
    assert found.period == pytest.approx(math.pi, 1e-6)


@pytest.mark.parametrize(
    ("r", "period"), [(3.01, 2), (3.445, 2), (3.455, 4), (3.566, 16), (3.83, 3)]
)
def test_the_least_period_of_the_logistic_map(r, period):
    assert fate({"x": f"{r} * x * (1 - x)"}, [0.2], time="discrete").period == period


@pytest.mark.slow
@pytest.mark.parametrize(("r", "regime"), [(2.1, "quasiperiodic"), (2.26, "chaos")])
def test_the_delayed_logistic_map(r, regime):
    assert (
        fate({"x": f"{r} * x * (1 - y)", "y": "x"}, [0.4, 0.3], time="discrete").regime.name
        == regime
    )


@pytest.mark.parametrize(
    ("equations", "keys"),
    [({"x": "4.5 * x * (1 - x)"}, MAP), ({"x": "sqrt(x - 1)"}, {})],
)
def test_undefined_equations_are_not_given_a_fate(equations, keys):
    with pytest.raises(Unsettled):
        fate(equations, [0.5], **keys)


def nicholson_bailey(growth, crowding=""):
    host = f"{growth} * host * exp(-0.5 * wasp){crowding}"
    return {"host": host, "wasp": "2 * host * (1 - exp(-0.5 * wasp))"}


@pytest.mark.parametrize(
    ("equations", "start", "keys"),
    [
        *[(nicholson_bailey(growth), [5, 3], MAP) for growth in (1.2, 1.5, 2, 3)],
        (
            {
                "egg": "3 * x * exp(-y / 2)",
                "x": "egg * exp(-y / 10)",
                "y": "-2 * x * expm1(-y / 2)",
            },
            [5, 5, 3],
            MAP,
        ),
        ({"x": "x * (1 - y)", "y": "y * (delay(x, 0.3) - 1)"}, [2, 1], {}),
        ({"x": "x * (1 - y)", "y": "y * (z - 1)", "z": "3 * (x - z)"}, [2, 1, 1], {}),
    ],
)
def test_swings_that_grow_without_limit_are_unbounded(equations, start, keys):
    assert fate(equations, start, **keys).regime.name == "unbounded"


@pytest.mark.parametrize(
    ("equations", "start", "keys"),
    [
        (nicholson_bailey(2, " / (1 + host / 1e30)"), [5, 3], MAP),
        ({"x": "x * (1 - y)", "y": "y * (x - 1)"}, [1e17, 1], {}),
    ],
)
def test_a_bounded_crash_that_is_too_deep_to_follow_has_no_fate(equations, start, keys):
    with pytest.raises(Unsettled, match="too deep"):
        fate(equations, start, **keys)


def test_a_population_that_a_map_sends_exactly_to_zero_is_lost_although_it_could_grow():
    assert fate({"x": "max(0, x * (2 - y))", "y": "y / 2"}, [1, 3], **MAP).regime.name == "collapse"


@pytest.mark.parametrize("f", [0.5, 1, 4, 8])
def test_a_single_cohort_persists_if_it_replaces_itself(f):
    found = fate({"young": f"{f} * adult / (1 + adult)", "adult": "young / 2"}, [0, 2], **MAP)
    if f < 2:
        assert found.regime.name == "collapse"
    else:
        assert (*label(found), found.period) == ("cycles", "periodic", (True, True), 2)
        assert found.values["max"] == pytest.approx([f - 2, f / 2 - 1], 1e-5)


@pytest.mark.slow
def test_weak_chaos_is_not_a_torus():
    """Four million iterates in long double give a Lyapunov exponent of 0.00095."""
    equations = {
        "larvae": "8.47736 * adults * exp(-1.2 * larvae - 1.15 * adults)",
        "pupae": "0.8 * larvae",
        "adults": "pupae * exp(-15.8212 * adults) + (1 - 0.762785) * adults",
    }
    assert fate(equations, [1.86784, 0.517706, 0.823789], **MAP).regime.name == "chaos"


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["food_chain", "refuge_patch", "seasonal_refuge", "host_parasitoid", "gestation"]
)
def test_a_cell_of_each_kind_in_the_zoo(name):
    table = pd.read_csv(ZOO / f"{name}.csv")
    points = table.filter(regex="^(?!expected_)")
    model = load_spec({"model": str(ZOO / f"{name}.toml"), "points": points}).model
    for i, row in table.groupby(["expected_regime", "expected_motion"]).head(1).iterrows():
        values = {key: float(value) for key, value in complete(model, dict(points.loc[i])).items()}
        found = fate_of(ReferenceOrbit(model, values, None, math.inf))
        survives = tuple(s.name in row.expected_survivors.split() for s in model.species)
        assert label(found) == (row.expected_regime, row.expected_motion, survives), i
        if found.values:
            assert found.period == pytest.approx(row.expected_period, 1e-4, nan_ok=True)
            highest = row[[f"expected_{s.name}_max" for s in model.species]].tolist()
            assert found.values["max"] * survives == pytest.approx(highest, 3e-4)
