"""Maps, against closed forms and plain iteration."""

from unittest.mock import Mock

import numpy as np
import pytest
from kernel_tools import model_of, motions, reasons, regimes, zoo_model
from refugia.kernels import classify, negative_variables, trajectory
from refugia.kernels.floquet.confirmation import NewtonsMethod
from refugia.schemas.solver import Solver

MAP = {"time": "discrete"}
# MatContM's predator-prey map.
PREDATION = model_of(keys=MAP, x="a * x * (1 - x) - b * x * y", y="d * x * y", defaults={"b": 1})
HOSTS = zoo_model("host_parasitoid")


def logistic(a, start=0.3):
    return classify(PREDATION, {"a": a, "d": 0, "x_0": start, "y_0": 0})


def test_the_logistic_map_has_its_known_cascade_and_windows():
    found = logistic([0.5, 1, 2, 2.999, 3, 3.001, 3.5, 3.56, 3.568, 3.7, 3.74, 3.83, 3.9])
    kinds = ["none"] * 2 + ["steady"] * 2 + ["none"] + ["periodic"] * 4

    assert motions(found) == [*kinds, "chaotic", "periodic", "periodic", "chaotic"]
    assert list(found["period_count"][5:]) == [2, 4, 8, 16, 0, 5, 3, 0]
    assert [reasons(found)[i] for i in (1, 4)] == ["algebraic_decline", "on_bifurcation"]
    # The multiplier is 2 - a at the fixed point, and 4 + 2 a - a^2 on the cycle of two.
    np.testing.assert_allclose(
        found["multiplier_real"][[2, 3, 5]], [0, -0.999, 0.995999], atol=1e-5
    )


def test_newtons_method_gives_up_beside_a_fold(monkeypatch):
    """Just short of the window of period 3, the orbit nearly repeats but has no cycle to find."""
    shots, confirm = [], NewtonsMethod.confirm

    def counted(*arguments):
        shots.append(Mock(wraps=arguments[-1]))
        return confirm(*arguments[:-1], shots[-1])

    monkeypatch.setattr(NewtonsMethod, "confirm", counted)
    found = logistic(1 + np.sqrt(8) - 1e-6, start=0.51)

    assert motions(found) == ["chaotic"]
    assert 1 < max(shoot.call_count for shoot in shots) < 8


def test_the_full_logistic_map_has_the_exponent_log_two():
    np.testing.assert_allclose(logistic(4 - 1e-9)["lyapunov_exponent"], np.log(2), 0.02)


def test_invasion_flip_and_neimark_sacker_lie_at_their_closed_forms():
    d = np.repeat([12 / 7, 8 / 3], 2) + np.tile([-1e-3, 1e-3], 2)
    near = {"x_0": 1.001 / d, "y_0": 3 - 4 / d}
    found = classify(PREDATION, {"a": 4, "d": d} | near)

    assert regimes(found)[1:] == ["coexistence", "coexistence", "quasiperiodic"]
    assert regimes(found)[0] != "coexistence"
    np.testing.assert_allclose(found["x_mean"][1:3], 1 / d[1:3], 1e-9)
    # With a = 2.5 the prey rests at 0.6, so the predator invades at d = 5/3.
    found = classify(
        PREDATION, {"a": 2.5, "d": 5 / 3 + np.array([-1e-3, 0, 1e-3]), "x_0": 0.5, "y_0": 0.1}
    )
    assert regimes(found) == ["extinction", "extinction", "coexistence"]
    np.testing.assert_allclose(found["invasion_rate"][:2], [np.log(1 - 6e-4), 0], atol=1e-9)


def test_a_map_that_sends_a_population_below_zero_says_so():
    values = {"a": 4.5, "d": 1, "x_0": 0.5, "y_0": 0.01}
    found = classify(PREDATION, values)

    assert (regimes(found), reasons(found)) == (["failed"], ["mapped_below_zero"])
    assert negative_variables(PREDATION, values) == ["x"]
    assert reasons(logistic(4, start=0.5)) == ["finite_time_loss"]


def test_a_parasitoid_is_lost_on_a_chaotic_host_at_its_mean_rate():
    found = classify(HOSTS, {"r": 2.8, "a": 0.8, "m": 0.3, "H_0": 0.7, "P_0": 0.2})
    host, total = 0.7, 0.0
    for _ in range(100_000):
        host, total = host * np.exp(2.8 * (1 - host)), total + np.log(0.8 * 0.7 * host)

    assert (regimes(found), motions(found)) == (["extinction"], ["chaotic"])
    np.testing.assert_allclose(found["invasion_rate"], total / 100_000, 0.03)


def test_a_trajectory_is_the_iterates():
    times, densities = trajectory(
        HOSTS, {"r": 2, "a": 3, "m": 0.2, "H_0": 0.7, "P_0": 0.2}, Solver(), until=20
    )
    expected = [(0.7, 0.2)]
    for _ in range(20):
        host, escaped = expected[-1][0], 0.2 + 0.8 * np.exp(-3 * expected[-1][1])
        expected.append((host * np.exp(2 * (1 - host)) * escaped, host * (1 - escaped)))

    assert list(times) == list(range(21))
    np.testing.assert_allclose(densities.T, expected, 1e-9)


def test_a_map_of_one_species_has_a_trajectory():
    model = model_of(keys=MAP, x="x / (1 + x)")
    _, densities = trajectory(model, {"x_0": 1}, Solver(), until=9)

    np.testing.assert_allclose(densities[0], 1 / np.arange(1, 11))


def test_nicholson_and_baileys_equilibrium_is_stable_only_with_a_refuge_of_the_right_size():
    model = model_of(keys=MAP, H="2 * H * (1 - g + g * exp(-P))", P="g * H * (1 - exp(-P))")
    g = [0.49, 0.51, 0.698976 - 1e-3, 0.698976 + 1e-3, 1]
    found = classify(model, {"g": g, "H_0": 2.4, "P_0": 1.2})

    assert regimes(found) == [
        "unbounded",
        "coexistence",
        "coexistence",
        "quasiperiodic",
        "unbounded",
    ]


@pytest.mark.slow
def test_garais_map_has_three_long_cycles():
    model = model_of(
        keys=MAP,
        x="x * exp(3.2 * m + 3.2 * (1 - m) / (1 + k * y) - 0.3 - 0.1 * x"
        " - 2 * (1 - m) * y / (5 + (1 - m) * x))",
        y="y * exp(1.8 * (1 - m) * x / (5 + (1 - m) * x) - 0.1)",
    )
    x, y = np.meshgrid(np.linspace(0.1, 2, 30), np.linspace(0.01, 0.2, 30))
    periods = classify(model, {"m": 0.104, "k": 7.935, "x_0": x, "y_0": y})["period"]

    assert set(periods) == {110, 111, 222}
    np.testing.assert_allclose(
        [np.mean(periods == p) for p in (110, 111, 222)], [0.24, 0.31, 0.45], atol=0.03
    )


@pytest.mark.slow
def test_a_signed_map_has_cycles_and_chaos():
    """Hénon's map, whose exponent at a = 1.4 is 0.419."""
    model = model_of(("x", "y"), keys=MAP, x="1 - a * x^2 + y", y="0.3 * x")
    found = classify(model, {"a": [0.2, 0.5, 1.4, 1.6], "x_0": 0, "y_0": 0})

    assert regimes(found) == ["coexistence", "cycles", "chaos", "unbounded"]
    np.testing.assert_allclose(found["lyapunov_exponent"][2], 0.419, 0.03)
