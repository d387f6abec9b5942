"""Maps with empty stages, sharp functions, weak chaos and heteroclinic cycles."""

import numpy as np
import pytest
from kernel_tools import model_of, motions, reasons, regimes
from refugia.kernels import classify

MAP = {"time": "discrete"}
BIENNIAL = model_of(keys=MAP, young="f * adult / (1 + adult)", adult="0.5 * young")


def test_a_single_cohort_cycles_through_stages_that_are_empty_in_turn():
    """(young, adult) alternates between (f - 2, 0) and (0, f / 2 - 1)."""
    f = np.array([4, 8])
    found = classify(BIENNIAL, {"f": f, "young_0": 0, "adult_0": 2})

    assert (regimes(found), list(found["period"])) == (["cycles"] * 2, [2, 2])
    names = ["young_min", "young_max", "adult_min", "adult_max", "multiplier"]
    np.testing.assert_allclose(
        [found[x] for x in names], [0 * f, f - 2, 0 * f, f / 2 - 1, 2 / f], 1e-5
    )


def test_a_single_cohort_that_cannot_replace_itself_collapses():
    found = classify(BIENNIAL, {"f": [0.5, 1, 1.99], "young_0": 0, "adult_0": 2})
    assert regimes(found) == ["collapse"] * 3


@pytest.mark.parametrize("young", [0, 0.01])
def test_stages_survive_whichever_cohort_dies_and_however_the_other_moves(young):
    """Adults eat the other cohort. Alone, a cohort follows Ricker's map every second year."""
    model = model_of(
        keys=MAP, young="adult * exp(r * (1 - adult))", adult="young * exp(-9 * adult)"
    )
    found = classify(model, {"r": [1, 2.3, 2.9], "young_0": young, "adult_0": 0.9})

    assert regimes(found) == ["cycles", "cycles", "chaos"]
    assert list(found["period_count"]) == [2, 4, 0]
    np.testing.assert_allclose(found["adult_max"][[0, 2]], [1, np.exp(1.9) / 2.9], 1e-3)
    assert not found["young_min"].any()


def test_a_species_so_rare_that_its_square_underflows_is_not_taken_for_a_conserved_total():
    model = model_of(keys=MAP, x="x * exp(2.2 * (1 - x) - y)", y="0.9 * y * x")
    found = classify(model, {"x_0": 0.5, "y_0": 10.0 ** -np.arange(100, 308)})

    assert set(regimes(found)) == {"extinction"}
    np.testing.assert_allclose(found["x_max"], found["x_max"][0], 1e-5)


def test_an_orbit_that_rounding_holds_on_an_unstable_point_is_not_chaos():
    found = classify(model_of(keys=MAP, x="x * exp(r * (1 - x))"), {"r": [2.1, 2.5], "x_0": 1})
    assert reasons(found) == ["unstable_equilibrium"] * 2


@pytest.mark.slow
def test_a_torus_may_have_empty_stages():
    """Every second year this is the delayed logistic map, whose torus is born at r = 2."""
    model = model_of(keys=MAP, x="r * y * (1 - w)", y="x", v="y", w="v")
    found = classify(model, {"r": [1.9, 2.05], "x_0": 0, "v_0": 0, "y_0": 0.4, "w_0": 0.4})
    assert regimes(found) == ["cycles", "quasiperiodic"]


def test_a_quotient_under_a_floor_is_exact():
    """Half are culled every P years. 49 * (1 / 49) is less than 1."""
    culled = "x * exp(0.5 * (1 - x)) * (1 - 0.5 * floor(n / {P}))"
    for period, values in [("P", {"P": np.arange(40, 110)}), ("49", {})]:
        equations = {"x": culled.format(P=period), "n": f"if(n >= {period}, 1, n + 1)"}
        found = classify(model_of(("n",), keys=MAP, **equations), values | {"x_0": 0.3, "n_0": 1})
        np.testing.assert_allclose(found["x_min"], 0.5, 1e-6)


def test_a_jump_beside_a_fixed_point_is_not_overlooked():
    model = model_of(
        keys=MAP, x="x * exp(r * (1 - x)) / (1 + 0.01 * ceil(x) + 0.01 * floor(3 * x))"
    )
    r = np.r_[1.8846153846153846, np.linspace(1.5, 1.95, 200)]
    found, x = classify(model, {"r": r, "x_0": 0.3}), np.full((5000, len(r)), 0.3)
    for k in range(1, len(x)):
        last = x[k - 1]
        x[k] = (
            last * np.exp(r * (1 - last)) / (1 + 0.01 * np.ceil(last) + 0.01 * np.floor(3 * last))
        )

    assert (regimes(found)[0], found["period"][0]) == ("cycles", 2)
    np.testing.assert_allclose(found["x_max"], x[-100:].max(axis=0), 1e-5)


def test_weak_chaos_is_not_a_torus():
    """In long double, the exponent is 0.00095 in every window from 64,000 to 4,000,000 iterates."""
    model = model_of(
        keys=MAP,
        larvae="8.47736 * adults * exp(-1.2 * larvae - 1.15 * adults)",
        pupae="0.8 * larvae",
        adults="pupae * exp(-15.8212 * adults) + (1 - 0.762785) * adults",
    )
    found = classify(model, {"larvae_0": 1.86784, "pupae_0": 0.517706, "adults_0": 0.823789})

    assert regimes(found) == ["chaos"]
    assert found["lyapunov_exponent"] == pytest.approx(0.00095, 0.3)


def test_a_dying_species_does_not_make_a_cycle_pass_for_a_torus():
    """It leaves Ricker's map, which has one dimension and so no torus."""
    escaped = "exp(-y * (1 + 3 * y))"
    model = model_of(
        keys=MAP,
        x=f"x * (0.51 + 0.49 * {escaped}) * exp(r * (1 - x))",
        y=f"0.98 * x * (1 - {escaped})",
    )
    found = classify(model, {"r": np.r_[3.16, np.linspace(3.1, 3.2, 100)], "x_0": 0.8, "y_0": 0.4})

    assert "quasiperiodic" not in motions(found)
    assert (regimes(found)[0], found["period"][0]) == ("extinction", 6)
    assert found["multiplier"][0] == pytest.approx(0.9679, 1e-4)


def test_a_replicator_map_has_a_heteroclinic_cycle_if_losses_outweigh_wins():
    mean = "(a + b + c + (win - 0.5) * (a * b + b * c + c * a))"
    turns = ["abc", "bca", "cab"]
    equations = {x: f"{x} * (1 + win * {z} - 0.5 * {y}) / {mean}" for x, y, z in turns}
    values = {"win": [0.3, 0.6, 2], "a_0": 0.6, "b_0": 0.3, "c_0": 0.1}
    found = classify(model_of(keys=MAP, **equations), values)

    assert reasons(found) == ["lengthening_visits"] * 2 + ["stable_equilibrium"]
