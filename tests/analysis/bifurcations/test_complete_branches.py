"""No branch or bifurcation goes missing without a note."""

import numpy as np
import pytest
from boundary_models import BAZYKIN, BAZYKIN_START, CHAIN, RIVALS, evenly, sweep
from refugia import boundaries, draw_diagram, equilibria
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

slow = pytest.mark.slow
START = {"x": 1, "y": 0.5}


def grouped_prey(phi):
    return {
        "equations": {
            "x": "0.5 * x * (1 - x / 2.5) - phi * x * y / D",
            "y": "0.285 * phi * (x + 1.5) * y / D - 0.1 * y - 0.15 * phi * y^2",
        },
        "define": {"D": "1.75 + 0.5 * x + x^2", "phi": phi},
    }


def of_kind(table, kind, along):
    return table[table["kind"] == kind][along].to_numpy()


def test_branches_that_only_the_cells_reveal_are_followed():
    """Every bifurcation in 0 < w < 1 recurs at w + 1."""
    cube = sweep(grouped_prey("1 - sin(2 * pi * w)"), START, w=evenly(0, 2, 81))
    table = boundaries(cube, all=True)
    folds = [0.483490, 0.565665, 0.934335, 1.016510, 1.483490, 1.565665, 1.934335]
    np.testing.assert_allclose(of_kind(table, "fold", "w")[-7:], folds, atol=2e-6)
    assert table.attrs["unfollowed"] == 0


def test_a_diagram_marks_the_rows_of_the_table_that_befall_attractors():
    cube = sweep(grouped_prey("p"), START, p=evenly(0.6, 1.5, 31))
    table, label = boundaries(cube, all=True), draw_diagram(cube).get_label()
    np.testing.assert_allclose(of_kind(table, "fold", "p"), [0.896450, 1.400976], atol=2e-6)
    assert table["stable"].all()
    assert label.count(" at p = ") == len(table) == 5
    assert all(f"at p = {value:.4g}" in label for value in table["p"])


def test_a_bifurcation_of_an_unstable_state_is_not_stable():
    """At r = 0 the origin gains a second unstable direction."""
    table = boundaries(sweep(RIVALS, {"x": 0.3, "y": 0.3}, a=0.5, r=[-0.4, 0.3, 1]), all=True)
    assert table[["kind", "branch", "stable"]].to_numpy().tolist() == [["transcritical", "y", True]]
    rivals = {"equations": {"x": "x * (x - r) * (1 - x)", "y": "y * (1 - y)"}}
    table = boundaries(sweep(rivals, {"x": 2, "y": 0.3}, r=[0.6, 1.4]), all=True)
    assert dict(zip(table["branch"], table["stable"], strict=True)) == {"x y": True, "x": False}


def test_a_cycle_that_splits_in_two():
    model = {"time": "discrete", "equations": {"x": "-a * sin(x)"}}
    model["species"] = {"x": {"signed": True}}
    table = boundaries(sweep(model, {"x": 0.8}, a=evenly(1.5, 2.65, 12)), all=True)
    x = brentq(lambda x: np.tan(x) + x, 1.6, 3)
    assert table["kind"].tolist() == ["transcritical", "period_doubling"]
    np.testing.assert_allclose(table["a"], [x / np.sin(x), 2.617783], atol=1e-6)


def test_cells_on_a_continuum_are_counted_in_a_note(refugia, tmp_path):
    model = {"equations": {"x": "y - k * x", "y": "k * x - y"}}
    sweep(model, {"x": 1, "y": 2}, tmp_path / "c.zarr", k=[0.5, 1, 2])
    note = "lies on no branch that was followed: 3."
    assert note in refugia("boundaries", tmp_path / "c.zarr", "--all")[2]
    assert note in draw_diagram(tmp_path / "c.zarr").get_label()


def test_two_bifurcations_within_one_step_are_both_found():
    model = {"equations": {"x": "x * (1 - x)", "y": "y * (1e-6 - (p - 0.3712)^2 - y) * x"}}
    table = boundaries(sweep(model, {"x": 0.5, "y": 0.5}, p=[0, 1]), all=True)
    np.testing.assert_allclose(table[table["branch"] == "x"]["p"], [0.3702, 0.3722], atol=1e-6)


@slow
def test_two_pairs_that_cross_together_by_symmetry_are_found():
    def patch(x, y):
        eaten = f"{x} * {y} / (1 + {x})"
        return {x: f"{x} * (1 - {x} / K) - {eaten}", y: f"{eaten} - 0.5 * {y}"}

    model = {"equations": patch("x", "y") | patch("v", "w")}
    table = boundaries(sweep(model, dict.fromkeys("xyvw", 1.2), K=[2, 2.7, 3.4]), all=True)
    assert table[table["branch"] == "x y v w"]["K"].tolist() == [pytest.approx(3, abs=1e-6)]


def test_the_search_for_equilibria_goes_on_until_none_is_new():
    names = "abc"
    model = {
        "equations": {
            x: f"{x} * (1 - {x}) * ({x} - 0.4) + 0.005 * (a + b + c - 3 * {x})" for x in names
        }
    }
    table = equilibria(sweep(model, {"a": 0.9, "b": 0.8, "c": 0.1}))
    assert (len(table), table["stable"].sum()) == (27, 8)


@slow
def test_a_huge_multiplier_is_right():
    model = {
        "equations": {"s": "0.02 * (1 - s) - contact * s * i", "i": "contact * s * i - 50 * i"},
        "define": {"contact": "b * (1 + 0.05 * cos(2 * pi * t))"},
    }
    cube = sweep(model, {"s": 0.2, "i": 0.0003}, b=[100, 200, 400])
    for b in (100, 200, 400):
        (multiplier,) = equilibria(cube, {"b": b}).query("i == 0")["eigenvalue_real"]
        assert multiplier == pytest.approx(np.exp(b - 50.0), rel=1e-6)


@slow
@pytest.mark.parametrize(
    ("parameters", "expected"),
    [
        ({"alpha": 0.39, "delta": evenly(0.1, 0.3, 5)}, [0.191192]),
        ({"alpha": 0.41, "delta": evenly(0.1, 0.3, 5)}, [0.198522]),
        ({"alpha": 0.43, "delta": evenly(0.1, 0.3, 5)}, [0.193723]),
        ({"alpha": evenly(0.1, 0.6, 6), "delta": 0.19}, [0.388471, 0.436296]),
    ],
)
def test_bazykins_homoclinic_orbits(parameters, expected):
    table = boundaries(sweep(BAZYKIN, BAZYKIN_START, **parameters), all=True)
    np.testing.assert_allclose(of_kind(table, "homoclinic", table.columns[0]), expected, atol=2e-6)


@slow
def test_a_cycle_of_three_species_ends_on_a_saddle():
    """A follower that acts on nothing leaves Bazykin's loop where it is."""
    model = BAZYKIN | {"equations": BAZYKIN["equations"] | {"z": "z * (1 + 0.1 * y - z)"}}
    cube = sweep(model, BAZYKIN_START | {"z": 1}, alpha=0.41, delta=evenly(0.18, 0.23, 6))
    table = boundaries(cube, all=True).query("kind == 'homoclinic' and branch == 'x y z'")
    assert abs(table["delta"].item() - 0.198522) < table["uncertainty"].item() + 1e-6 < 1e-5
    assert table["stable"].item()


@slow
def test_the_invasion_of_a_cycle_is_where_scipy_finds_no_mean_growth():
    cube = sweep(CHAIN, {"x": 0.76, "y": 0.16, "z": 0}, b=3, m=0, d=[0.005, 0.03])
    row = boundaries(cube, all=True).query("kind == 'transcritical' and period > 0")

    def field(t, state):
        x, y, _ = state
        grazing = 5 * x / (1 + 3 * x)
        return x * (1 - x) - grazing * y, (grazing - 0.4) * y, 0.1 * y / (1 + 2 * y)

    def peak(t, state):
        return field(t, state)[1]

    peak.direction = -1
    orbit = solve_ivp(
        field, (0, 600), [0.76, 0.16, 0], "DOP853", events=peak, rtol=1e-11, atol=1e-14
    )
    gain, period = np.diff(orbit.y_events[0][-2:, 2]), np.diff(orbit.t_events[0][-2:])
    np.testing.assert_allclose(row[["d", "period"]], [[gain[0] / period[0], period[0]]], 1e-6)
