"""What only three or more species can do."""

import numpy as np
import pytest
from kernel_tools import (
    assert_same_lap,
    draws,
    last_lap,
    model_of,
    motions,
    reasons,
    regimes,
    zoo_model,
)
from refugia.kernels import classify

# Two predator-prey pairs that do not meet, with some terms that a case may switch on.
PAIRS = model_of(
    x="x * (1 - x / K - y / (1 + h * x))",
    y="y * (x / (1 + h * x) - 0.4)",
    v="s * v * (1 - v / L - w / (1 + h * v))",
    w="s * w * (v / (1 + h * v) - d)",
    defaults={"K": 3, "L": 3, "h": 1, "s": 1, "d": 0.4},
)
STARTS = {"x_0": 1, "y_0": 1, "v_0": 2, "w_0": 0.5}


@pytest.mark.slow
def test_two_cycles_of_unrelated_periods_make_a_torus():
    found = classify(PAIRS, STARTS | {"s": [np.sqrt(2), (1 + np.sqrt(5)) / 2, np.pi, 1.003]})

    assert set(regimes(found)) == {"quasiperiodic"}
    assert set(reasons(found)) == {"invariant_torus"}
    assert np.all(np.abs(found["lyapunov_exponent"]) < 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("speed", [np.pi, np.sqrt(2)])
def test_two_neutral_pairs_make_a_torus_though_neighbours_drift_apart(speed):
    (regime,) = regimes(classify(PAIRS, STARTS | {"K": 1e300, "L": 1e300, "h": 0, "s": speed}))
    if regime == "undecided" and speed != np.pi:
        pytest.xfail("the solver's error moves the orbit between tori faster than averages settle")
    assert regime == "quasiperiodic"


@pytest.mark.slow
def test_one_pair_cycles_while_the_other_rests_or_loses_its_predator():
    def rates(x, y):
        return np.array([1 - x / 3 - y / (1 + x), x / (1 + x) - 0.4])

    found = classify(PAIRS, STARTS | {"L": [1.5, 0.5]})

    assert regimes(found) == ["cycles", "extinction"]
    np.testing.assert_allclose(found["invasion_rate"][1], 0.5 / 1.5 - 0.4, 1e-3)
    for cell in (0, 1):
        assert_same_lap(found, cell, "xy", last_lap(rates, [1, 1], 800))


@pytest.mark.slow
def test_a_neutral_pair_beside_one_at_rest_is_neutral():
    values = {"K": 1e300, "L": 1e300, "h": 0, "v_0": 0.4, "w_0": 1}
    found = classify(PAIRS, values | draws(0, 60, x_0=(0.5, 8), y_0=(0.1, 8)))
    assert set(regimes(found)) == {"neutral_cycles"}


@pytest.mark.slow
def test_thirty_two_competitors_reach_the_equilibrium_of_linear_algebra():
    random = np.random.default_rng(0)
    effects = random.uniform(0, 0.04, (32, 32))
    np.fill_diagonal(effects, 1)
    growth = np.append(np.ones(31), 0.2)
    equations = {
        f"n{i}": f"n{i} * ({growth[i]} - "
        + " - ".join(f"{e} * n{j}" for j, e in enumerate(row))
        + ")"
        for i, row in enumerate(effects)
    }
    found = classify(model_of(**equations), {f"n{i}_0": 0.1 for i in range(32)})
    expected = np.append(np.linalg.solve(effects[:31, :31], growth[:31]), 0)

    assert regimes(found) == ["extinction"]
    np.testing.assert_allclose([found[f"n{i}_mean"][0] for i in range(32)], expected, 1e-6)
    np.testing.assert_allclose(found["invasion_rate"], growth[31] - effects[31] @ expected, 1e-6)


@pytest.mark.slow
def test_an_orbit_that_a_settling_variable_has_moved_may_still_be_neutral():
    model = model_of(
        x="x * (k - x / K - y / (1 + h * x))", y="y * (x / (1 + h * x) - 0.4)", k="e * (1 - k)"
    )
    values = {"e": [0.05, 1] * 2, "K": [1e300, 1e300, 3, 3], "h": [0, 0, 1, 1]}
    found = classify(model, values | {"x_0": 1, "y_0": 1, "k_0": 2})

    assert regimes(found) == ["neutral_cycles"] * 2 + ["cycles"] * 2


@pytest.mark.slow
def test_cyclic_competition_is_steady_then_neutral_then_heteroclinic():
    """May and Leonard 1975: the border is a + b = 2, where every orbit ends on a closed curve."""
    model = model_of(
        x="x * (1 - x - a * y - b * z)",
        y="y * (1 - y - a * z - b * x)",
        z="z * (1 - z - a * x - b * y)",
    )
    b = np.repeat([1.4, 1.5, 1.52, 1.6, 2, 3], 2)
    found = classify(model, {"a": 0.5, "b": b, "x_0": [0.2, 0.5] * 6, "y_0": 0.3, "z_0": 0.1})

    assert regimes(found) == ["coexistence"] * 2 + ["neutral_cycles"] * 2 + ["heteroclinic"] * 8
    assert motions(found)[4:] == ["heteroclinic"] * 8
    assert found["x_max"][3] > 1.1 * found["x_max"][2]
    np.testing.assert_allclose(found["x_max"][4:], 1, 1e-2)
    assert not found["x_min"][4:].any()
    assert found["x_survives"].all()


def test_a_slow_passage_by_a_saddle_with_a_zero_eigenvalue_is_followed_to_its_end():
    """At (0, 1, 0) the first prey's invasion rate is exactly 0, but it grows by its own effect."""
    values = {"e": 5.53392, "q": 1.31783, "d": 0.765338, "m": 0.160311}
    found = classify(
        zoo_model("two_prey"), values | {"x_0": [1e-2, 1e-3], "y_0": 0.99, "z_0": 1e-30}
    )

    assert regimes(found) == ["cycles"] * 2
    np.testing.assert_allclose(found["period"], 214.4047, 1e-3)
