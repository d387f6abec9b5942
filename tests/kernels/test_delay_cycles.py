"""Cycles of delay equations, and delays beside seasons, harvests and collapse."""

import numpy as np
import pytest
from kernel_tools import leading_roots, model_of, motions, reasons, regimes
from refugia.kernels import classify
from refugia.kernels.ensemble import cell_queue, passes
from refugia.kernels.floquet.pencil import leading_eigenvalue
from refugia.schemas.models.catalogue import builtin_model
from refugia.schemas.solver import Solver
from scipy.special import lambertw

MACKEY_GLASS = model_of(x="2 * delay(x, lag) / (1 + delay(x, lag)^9.65) - x")
SEASONAL = model_of(n="r * n * (1 + 0.3 * sin(2 * pi * t) - delay(n, lag))")


@pytest.mark.parametrize("leading", [0.9, -0.62, 0.3 + 0.7j, 0.995, 0.05])
def test_the_pencil_finds_the_leading_mode_beside_one_that_is_neutral(leading):
    laps = np.arange(9)[:, None]
    modes = np.array([1, leading, 0.4 * leading * 1j]) ** laps
    samples = (modes @ np.random.default_rng(0).normal(size=(3, 3, 2)).dot([1, 1j])).real

    assert leading_eigenvalue(samples[None], np.array([1e-9])) == pytest.approx(leading, abs=1e-3)


def test_a_multiplier_is_that_of_the_characteristic_equation():
    """The cycle is x = sin t exactly, and its perturbations obey y' = -a y(t - 1)."""
    model = model_of(("x",), x="cos(t) - a * (delay(x, 1) - sin(t - 1))")
    a = np.array([0.05, 0.2, 1.2, 1.45])
    found = classify(model, {"a": a, "x_0": 0.5})
    expected = np.exp(2 * np.pi * lambertw(-a))

    assert list(found["period_count"]) == [1] * 4
    np.testing.assert_allclose(found["multiplier_real"], expected.real, atol=2e-3)
    np.testing.assert_allclose(found["multiplier_imag"], abs(expected.imag), atol=2e-3)


@pytest.mark.slow
def test_a_window_within_chaos_has_its_true_multiplier():
    """The ratio of successive displacements in Heun's method, with steps of 2e-4, is -0.62."""
    found = classify(MACKEY_GLASS, {"lag": [1.75, 1.76], "x_0": 0.5})

    assert regimes(found) == ["chaos", "cycles"]
    assert found["period"][1] == pytest.approx(30.7844, 1e-5)
    assert found["multiplier_real"][1] == pytest.approx(-0.62, abs=0.005)


def test_the_period_is_the_least_where_a_slight_peak_comes_and_goes():
    """By RK4 and by Heun's method, y is lost and x has the period 7.82237."""
    eaten = "(1 - m) * x / (1 + (1 - m) * x)"
    model = model_of(x=f"p * delay(x * exp(-x), tau) - x - {eaten} * y", y=f"y * ({eaten} - d)")
    nearby = 21.5759 + np.linspace(0, 0.2, 300)
    values = {"d": 0.655688, "m": 0.734137, "tau": 3.11546, "x_0": 1.10354, "y_0": 1.04446}
    found = classify(model, values | {"p": nearby})

    assert set(regimes(found)) == {"extinction"}
    assert found["period"][0] == pytest.approx(7.82237, 1e-5)
    np.testing.assert_allclose(found["period"], 7.82237, 2e-3)


def test_the_peaks_of_a_dying_predator_are_not_used():
    """They are so slight that they come and go. The prey is left with Hutchinson's cycle."""
    model = model_of(x="x * (1 - delay(x, tau) - y)", y="y * (x / (1 + x) - d)")
    tau, d = np.meshgrid([2, 2.5, 3], np.linspace(0.7, 0.9, 41))
    found = classify(model, {"tau": tau, "d": d, "x_0": 0.5, "y_0": 0.5})

    assert (set(regimes(found)), set(motions(found))) == ({"extinction"}, {"periodic"})
    np.testing.assert_allclose(found["period"].reshape(d.shape) / found["period"][:3], 1, 1e-4)
    assert found["steps"].max() < 10_000


def test_a_kink_may_fall_on_the_end_of_a_season():
    """The extremes at 0.6 are from Heun's method, with steps of 2e-4."""
    lags = np.r_[0.6, [whole / part for whole in (1, 2, 3) for part in (2, 3, 4, 5)]]
    found = classify(SEASONAL, {"r": 0.5, "lag": lags, "n_0": 0.5})

    assert (set(regimes(found)), set(found["period"])) == ({"cycles"}, {1})
    np.testing.assert_allclose([found["n_min"][0], found["n_max"][0]], [0.977372, 1.022897], 1e-5)


def test_a_harvest_exhausts_the_prey_and_with_it_a_predator_that_divides_by_it():
    model = model_of(
        x="(x + 0.02) * (0.98 - x) - x * y / (0.5 * y + x) - 0.098",
        y="0.5409 * y * (0.51 - delay(y, tau) / delay(x, tau))",
    )
    found = classify(model, {"tau": [0.78125, 0, 0.01, 0.3, 2], "x_0": 0.35, "y_0": 0.17})

    assert (set(regimes(found)), set(reasons(found))) == ({"collapse"}, {"finite_time_loss"})


def test_a_weakly_damped_focus_is_stable():
    """By RK4 at two step sizes."""
    f, g = "3 * (1 - m) * x / (1 + b * (1 - m) * x)", "y / (1 + 2 * y)"
    model = model_of(
        x=f"x * (1 - x) - {f} * y",
        y=f"delay({f} * y, tau) - {g} * z - 0.4 * y",
        z=f"{g} * z - d * z",
    )
    values = {"b": 0.922846, "d": 0.080296, "m": 0.130811, "tau": 1.71718}
    found = classify(model, values | {"x_0": 0.338411, "y_0": 0.244387, "z_0": 0.382959})

    assert reasons(found) == ["stable_equilibrium"]
    rest = [found[f"{name}_max"][0] for name in "xyz"]
    np.testing.assert_allclose(rest, [0.851815, 0.0956579, 1.095484], 1e-5)


def test_roots_beside_the_axis_are_counted_on_their_own_side():
    """The equilibrium of x' = -a x(t - tau) - b x(t) loses its stability at a known delay."""
    random = np.random.default_rng(0)
    b, side = random.uniform(-0.9, 0.99, 2000), random.choice([-1, 1], 2000)
    tau = np.arccos(-b) / np.sqrt(1 - b**2) * (1 + side * 10 ** random.uniform(-8, -1, 2000))
    np.testing.assert_array_equal(np.sign(leading_roots(-b, -1, tau).real), side)


def test_species_that_oscillate_as_they_collapse_together_are_lost():
    values = {"alpha": 1.139278, "mu": 0.093695, "s": 0.211803, "c": 1.144225, "gamma": 0.460846}
    values |= {"tau": 14.691142, "m": 0.030254, "prey_0": 1.848069, "predator_0": 0.9225}
    found = classify(builtin_model("stage_proportional_refuge"), values)

    assert (regimes(found), motions(found)) == (["collapse"], ["none"])
    assert np.isnan(found["period"]).all()


@pytest.mark.slow
def test_a_cell_takes_its_history_from_pass_to_pass(monkeypatch):
    starts, submit = [], passes.Passes._submit

    def noting(self, plan, settings, cells, at):
        starts.extend(
            (plan.tangents, plan.chaotic, t > 0) for t in np.broadcast_to(at.t, len(cells))
        )
        submit(self, plan, settings, cells, at)

    monkeypatch.setattr(passes.Passes, "_submit", noting)
    assert regimes(classify(MACKEY_GLASS, {"lag": 2, "x_0": 0.5})) == ["chaos"]
    assert starts == [(0, False, False), (1, False, True), (1, True, True)]


def test_histories_that_overflow_the_archive_wait_their_turn():
    """Each has over 300 steps, so a call's archive cannot hold them all."""
    values = {"r": 0.01, "lag": np.linspace(40, 60, 200), "n_0": 0.9}
    found = classify(SEASONAL, values)
    alone = classify(SEASONAL, values | {"lag": values["lag"][::40]})

    assert cell_queue._ENTRIES_A_CELL * 8192 < 200 * 300
    assert set(regimes(found)) == {"cycles"}
    rate = (
        lambertw(-0.01 * values["lag"]).real / values["lag"]
    )  # The forcing is too fast to matter.
    np.testing.assert_allclose(np.log(found["multiplier"]), rate, 0.05)
    np.testing.assert_equal({name: column[::40] for name, column in found.items()}, alone)


@pytest.mark.slow
def test_a_stiff_cell_goes_on_from_its_history():
    """x follows y closely, so y obeys Hutchinson's equation, whose cycle is known without x."""
    stiff = model_of(x="1e4 * (y - x)", y="y * (1 - delay(x, 2))")
    found = classify(stiff, {"x_0": 0.5, "y_0": 0.5}, Solver())
    expected = classify(model_of(y="y * (1 - delay(y, 2))"), {"y_0": 0.5})

    for name in ("period", "y_max"):
        np.testing.assert_allclose(found[name], expected[name], 1e-3)
