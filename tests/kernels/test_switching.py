"""Rates that jump at a threshold, against closed forms and Filippov's rule in SciPy."""

import numpy as np
import pytest
from kernel_tools import model_of, reasons, regimes
from refugia.kernels import classify, trajectory
from refugia.schemas.models.thresholds import has_other_jumps, thresholds
from refugia.schemas.solver import Solver
from scipy.integrate import solve_ivp

slow = pytest.mark.slow
EATEN = "if(R > Rc, R / (1 + 0.1 * R), 0)"
GAUSE = model_of(R=f"R - C * {EATEN}", C=f"(0.5 * {EATEN} - 0.5) * C")


def filippov(field, level, gradient, start, until):
    """Times and states. `field(t, x, side)` has the side 0 below the surface, and 1 above it."""

    def speeds(t, x):
        return [np.dot(gradient(x), field(t, x, side)) for side in (0, 1)]

    def sliding(t, x):
        up, down = speeds(t, x)
        return (up * np.array(field(t, x, 1)) - down * np.array(field(t, x, 0))) / (up - down)

    t, x, mode, parts = 0.0, np.array(start, float), int(level(start) > 0), []
    while t < until:
        if mode is None:
            rates, events = sliding, [lambda t, x: speeds(t, x)[0], lambda t, x: -speeds(t, x)[1]]
        else:
            rates, sign = (lambda t, x, side=mode: field(t, x, side)), 2 * mode - 1
            events = [lambda t, x, sign=sign: sign * level(x) + 1e-12]
        for event in events:
            event.terminal, event.direction = True, -1
        part = solve_ivp(
            rates,
            (t, until),
            x,
            "DOP853",
            events=events,
            rtol=1e-11,
            atol=1e-14,
            max_step=0.2,
            dense_output=True,
        )
        times = np.linspace(t, part.t[-1], 2 + int(200 * (part.t[-1] - t)))
        parts.append((times, part.sol(times), mode))
        t, x, (up, down) = part.t[-1], part.y[:, -1], speeds(part.t[-1], part.y[:, -1])
        if mode is None:
            mode = int(len(part.t_events[1]) > 0)
        else:
            mode = None if up > 0 > down else 1 - mode
    return parts


def assert_matches(found, names, parts):
    """The cell has the extremes of the reference's last stretch, and repeats when that does."""
    times, states = (np.hstack([part[i] for part in parts]) for i in (0, 1))
    period = np.nan_to_num(found["period"][0])
    last = states[:, times >= times[-1] - 1.001 * period]
    np.testing.assert_allclose([found[f"{x}_max"][0] for x in names], last.max(axis=1), 1e-3)
    np.testing.assert_allclose([found[f"{x}_min"][0] for x in names], last.min(axis=1), 5e-3)
    earlier = [np.interp(times[-1] - period, times, row) for row in states]
    np.testing.assert_allclose(earlier, states[:, -1], 2e-3)


def test_gauses_refuge_has_a_sliding_cycle_and_a_pseudo_equilibrium():
    found = classify(GAUSE, {"Rc": [0.6, 1.5], "R_0": 2.5, "C_0": 1})

    assert regimes(found) == ["cycles", "coexistence"]
    assert reasons(found) == ["return_map_converged", "pseudo_equilibrium"]
    assert found["period"][0] == pytest.approx(9.572302, rel=1e-4)
    assert found["R_min"][0] == pytest.approx(0.6, abs=1e-5)
    assert found["multiplier"][0] < 0.01  # Every orbit leaves the threshold at one point.
    np.testing.assert_allclose([found[x][1] for x in ("R_max", "C_max")], 1.5, 1e-6)
    assert found["eigenvalue_real"][1] == pytest.approx(-0.5, rel=1e-4)  # C' = 0.5 (Rc - C)
    assert found["steps"].max() < 500


def test_an_orbit_slides_exactly_along_its_threshold():
    _, (prey, _) = trajectory(GAUSE, {"Rc": 0.6, "R_0": 2.5, "C_0": 1}, Solver(), until=30)
    assert prey.min() == pytest.approx(0.6, rel=1e-8)
    assert np.isclose(prey, 0.6, rtol=1e-8).sum() > 100


@pytest.mark.parametrize(
    ("text", "surfaces", "others"),
    [
        ("if(x > T, 1, 2) + heaviside(T - x) + sign(x / T - 1) + (2 * T <= 2 * x)", 1, False),
        ("if(y / x > T, 1, 2) + if(y < T * x, 1, 2)", 1, False),
        ("if(x > 1000, 1, 2) + if(x > 1000.001, 1, 2) + if(y > 1e-4 and x > 1000, 1, 2)", 3, False),
        ("if(x > 0, 1, 2) + floor(x) + if(delay(x, 1) > T, 1, 2)", 0, True),
        ("max(x, T) + if(T > 1, x, y)", 0, False),
    ],
)
def test_one_surface_may_be_written_in_many_ways(text, surfaces, others):
    model = model_of(x=f"x * ({text})", y="-y")
    assert (len(thresholds(model).levels), has_other_jumps(model)) == (surfaces, others)


@slow
def test_a_crossing_cycle_has_the_multiplier_of_its_closed_form():
    """A circle turns at the rate 1. Its radius relaxes at a above the axis, and at b below."""
    rate = "if(y > 0, a * (2 - sqrt(x^2 + y^2)), b * (1 - sqrt(x^2 + y^2))) / sqrt(x^2 + y^2)"
    model = model_of(("x", "y"), x=f"{rate} * x - y", y=f"{rate} * y + x")
    found = classify(model, {"a": 0.3, "b": 0.1, "x_0": 1, "y_0": 0.5})
    assert found["period"][0] == pytest.approx(2 * np.pi, rel=1e-4)
    assert found["multiplier"][0] == pytest.approx(np.exp(-0.4 * np.pi), rel=1e-3)


def grazing(x, y):
    return np.array([x * (1 - x / 4) - x * y / (1 + x), y * (x / (1 + x) - 0.3)])


GRAZING = {"x": "x * (1 - x / 4) - x * y / (1 + x)", "y": "y * (x / (1 + x) - 0.3)"}


@slow
@pytest.mark.parametrize(("limit", "effort"), [(1.0, 0.6), (1.8, 0.6), (1.8, 0.05), (2.2, 1.0)])
def test_a_threshold_on_the_predator(limit, effort):
    model = model_of(**GRAZING | {"y": GRAZING["y"] + " - E * y * heaviside(y - L)"})
    found = classify(model, {"L": limit, "E": effort, "x_0": 1, "y_0": 0.5})

    def field(t, state, side):
        return grazing(*state) - [0, side * effort * state[1]]

    assert_matches(
        found, "xy", filippov(field, lambda s: s[1] - limit, lambda s: [0, 1], [1, 0.5], 400)
    )


@slow
@pytest.mark.parametrize(("ratio", "effort"), [(0.5, 1.5), (3.0, 1.5), (8.0, 0.2)])
def test_a_threshold_on_a_ratio(ratio, effort):
    model = model_of(**GRAZING | {"y": GRAZING["y"] + " - if(y / x > L, E * y, 0)"})
    found = classify(model, {"L": ratio, "E": effort, "x_0": 2, "y_0": 0.5})

    def field(t, state, side):
        return grazing(*state) - [0, side * effort * state[1]]

    parts = filippov(field, lambda s: s[1] - ratio * s[0], lambda s: [-ratio, 1], [2, 0.5], 400)
    assert_matches(found, "xy", parts)


@slow
@pytest.mark.parametrize(("limit", "death"), [(0.3, 0.1), (0.8, 0.1), (0.8, 0.16), (0.3, 0.3)])
def test_three_species(limit, death):
    grazed, hunted = "if(x > L, 1, 0.1) * x * y / (1 + x)", "0.3 * y * z / (1 + y)"
    model = model_of(
        x=f"x * (1 - x / 4) - {grazed}",
        y=f"{grazed} - 0.3 * y - {hunted}",
        z=f"{hunted} - d * z - 0.05 * z^2",
    )
    found = classify(model, {"L": limit, "d": death, "x_0": 1, "y_0": 0.5, "z_0": 0.5})

    def field(t, state, side):
        x, y, z = state
        grazed, hunted = (0.1 + 0.9 * side) * x * y / (1 + x), 0.3 * y * z / (1 + y)
        return [
            x * (1 - x / 4) - grazed,
            grazed - 0.3 * y - hunted,
            hunted - (death + 0.05 * z) * z,
        ]

    parts = filippov(field, lambda s: s[0] - limit, lambda s: [1, 0, 0], [1, 0.5, 0.5], 900)
    assert found["z_survives"][0] == (death < 0.3)
    kept = "xyz" if death < 0.3 else "xy"
    assert_matches(found, kept, [(t, states[: len(kept)]) for t, states, _ in parts])


@slow
def test_a_threshold_with_seasons():
    model = model_of(x="x * (1 + 0.5 * sin(t) - x) - if(x > 0.7, 0.6 * x, 0)")
    found = classify(model, {"x_0": 0.3})

    def field(t, state, side):
        return state * (1 + 0.5 * np.sin(t) - state - 0.6 * side)

    assert found["period_count"][0] == 1
    assert_matches(found, "x", filippov(field, lambda s: s[0] - 0.7, lambda s: [1], [0.3], 100))


@slow
def test_a_threshold_with_a_delay_holds_the_population_at_it():
    model = model_of(x="x * (1 - delay(x, 2.5)) - if(x > L, 3 * x, 0)")
    found = classify(model, {"L": [0.8, 1.2], "x_0": 0.3})
    assert reasons(found) == ["pseudo_equilibrium", "return_map_converged"]
    np.testing.assert_allclose(found["x_max"], [0.8, 1.2], 1e-4)


@slow
def test_a_stiff_model_slides_too():
    found = classify(GAUSE, {"Rc": [0.6, 1.5], "R_0": 2.5, "C_0": 1}, Solver(method="implicit"))
    assert reasons(found) == ["return_map_converged", "pseudo_equilibrium"]
    assert found["period"][0] == pytest.approx(9.572302, rel=1e-4)


@slow
def test_an_orbit_that_crosses_ever_more_often_ends_on_the_threshold():
    model = model_of(x="x * (1 - x / 2 - y)", y="y * if(x > 0.5, 0.4, -0.3)")
    found = classify(model, {"x_0": 1, "y_0": 0.5})
    assert reasons(found) == ["pseudo_equilibrium"]
    np.testing.assert_allclose([found["x_max"][0], found["y_max"][0]], [0.5, 0.75], 1e-3)


@slow
def test_sliding_on_two_surfaces_is_left_undecided_and_on_one_of_them_is_not():
    model = model_of(x="x * if(x > 1, -1, 1)", y="y * (3 - y - if(y > L, 5, 0))")
    found = classify(model, {"L": [2, 4], "x_0": 0.3, "y_0": 0.2})
    assert reasons(found) == ["sliding_on_two_surfaces", "pseudo_equilibrium"]


@slow
def test_an_equation_that_is_undefined_beyond_its_threshold():
    model = model_of(x="1 - x - if(x > T, sqrt(x - T), 0)")
    found = classify(model, {"T": [0.25, 2], "x_0": [0.1, 3]})
    np.testing.assert_allclose(found["x_max"], [0.5, 1], 1e-5)
