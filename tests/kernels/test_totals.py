"""Running totals, whose long-run rates follow from a balance of what comes in and what goes out."""

import numpy as np
import pytest
from refugia import InputError, Regime, load_spec, run, spec_of

slow = pytest.mark.slow
EPIDEMIC = {
    "equations": {"s": "0.25 * (1 - s - i) - cases", "i": "cases - 40 * i", "total": "cases"},
    "define": {"cases": "200 * (1 + season * sin(2 * pi * t)) * s * i"},
}
SEASONS = {"parameters": {"season": [0, 0.02]}, "initial": {"s": 0.2, "i": 0.005, "total": 0}}


def swept(equations, initial, keys=None, **parameters):
    model = {"equations": equations, "species": {"catch": {"total": True}}} | (keys or {})
    return run({"model": model, "parameters": parameters, "initial": initial}, progress=False)


def test_an_undeclared_total_is_named_in_a_notice():
    (notice,) = load_spec({"model": EPIDEMIC, **SEASONS}).notices
    assert "`total = { total = true }`" in notice


@slow
def test_incidence_equals_recoveries():
    spec = load_spec({"model": EPIDEMIC | {"species": {"total": {"total": True}}}, **SEASONS})
    cube = run(spec, progress=False)
    assert cube["regime"].to_numpy().tolist() == [Regime.coexistence, Regime.cycles]
    np.testing.assert_allclose(cube["i_max"], [0.0049689, 0.0087786], 1e-3)
    np.testing.assert_allclose(cube["total_rate"], 40 * cube["i_mean"], 2e-4)
    assert (spec.notices, spec_of(cube)) == ((), spec)


def test_the_yield_of_a_logistic_stock():
    cube = swept(
        {"x": "x * (1 - x - h)", "catch": "price * h * x"}, {"x": 1}, h=[0.2, 0.5, 2], price=3
    )
    np.testing.assert_allclose(cube["catch_rate"], [0.48, 0.75, 0], atol=1e-7)
    assert "catch_max" not in cube


@slow
def test_a_threshold_harvest_takes_the_surplus():
    cube = swept(
        {"x": "x * (1 - x) - if(x > T, 2, 0)", "catch": "if(x > T, 2, 0)"}, {"x": 0.1}, T=[0.3, 0.5]
    )
    np.testing.assert_allclose(cube["catch_rate"], [0.21, 0.25], 1e-4)


@slow
def test_a_maps_total_on_a_cycle_and_in_chaos():
    """The Ricker map's mean is 1 on any attractor."""
    equations = {"x": "x * exp(r * (1 - x))", "catch": "catch + 0.1 * x"}
    cube = swept(equations, {"x": 0.5}, {"time": "discrete"}, r=[1.5, 2.3, 3])
    np.testing.assert_allclose(cube["catch_rate"], 0.1, 2e-3)
    assert spec_of(cube).model.totals == load_spec(spec_of(cube).to_dict()).model.totals


@slow
def test_a_total_with_a_delay():
    """Hutchinson's equation has the mean 1 too."""
    cube = swept({"x": "r * x * (1 - delay(x, 1))", "catch": "2 * x"}, {"x": 0.5}, r=[1, 2])
    np.testing.assert_allclose(cube["catch_rate"], 2, 1e-3)


@pytest.mark.parametrize(
    ("equations", "keys", "message"),
    [
        ({"x": "x * (1 - catch)", "catch": "x"}, {}, "nothing may depend on it"),
        ({"x": "-x", "catch": "x - catch"}, {}, "nothing may depend on it"),
        ({"x": "x / 2", "catch": "x"}, {"time": "discrete"}, r'as "catch \+ ..."'),
        ({"x": "-x", "catch": "x * sin(t)"}, {}, "Declare the forcing_period"),
        ({"catch": "1"}, {}, "every equation is a total"),
    ],
)
def test_what_is_no_total_is_refused(equations, keys, message):
    with pytest.raises(InputError, match=message):
        swept(equations, {"x": 1}, keys)
