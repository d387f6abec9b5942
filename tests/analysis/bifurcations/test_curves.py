"""Curves of bifurcation in two parameters, and the points where they meet."""

import numpy as np
import pandas as pd
import pytest
from boundary_models import (
    BAUTIN,
    BAZYKIN,
    BAZYKIN_START,
    PREDATOR_MAP,
    SEASONAL,
    evenly,
    holling2_thresholds,
    sweep,
)
from refugia import InputError, curves, draw_map
from scipy.interpolate import CubicSpline

slow = pytest.mark.slow


def places(table, kind):
    return table[table["kind"] == kind].iloc[:, :2].sort_values(table.columns[0]).to_numpy()


def drawn(figure, label):
    return np.vstack([x.get_xydata() for x in figure.axes[0].lines if x.get_label() == label])


@pytest.fixture(scope="module")
def bazykin():
    return sweep(BAZYKIN, BAZYKIN_START, alpha=evenly(0.02, 1, 16), delta=evenly(0.002, 0.3, 16))


@slow
def test_bazykins_curves(bazykin):
    table = curves(bazykin)
    points = [[0.453624, 0.175128], [0.860704, 0.006059]]
    np.testing.assert_allclose(places(table, "bogdanov_takens"), points, atol=2e-6)
    np.testing.assert_allclose(places(table, "cusp"), [[0.901233, 0.003568]], atol=2e-6)
    loop = table.query("kind == 'homoclinic' and alpha < 0.44 and delta > 0.18").sort_values(
        "alpha"
    )
    delta = CubicSpline(loop["alpha"], loop["delta"])([0.39, 0.41, 0.43])
    np.testing.assert_allclose(delta, [0.191192, 0.198522, 0.193723], atol=1e-5)

    # Each fold and Hopf point is one by the closed form of the Jacobian, and is stable if it says.
    rows = table.query("kind in ('fold', 'hopf')")
    a, d, x, y = (rows[name].to_numpy() for name in ("alpha", "delta", "x", "y"))
    by_x, by_y = y / (1 + a * x) ** 2, x / (1 + a * x)
    first, second = 1 - by_x - 0.02 * x, by_y - 1 - 2 * d * y
    trace, determinant = first + second, first * second + by_x * by_y
    assert np.abs(np.where(rows["kind"] == "hopf", trace, determinant)).max() < 1e-6
    clear = (rows["kind"] == "fold") & (np.abs(trace) > 1e-6)
    np.testing.assert_array_equal(rows["stable"][clear], trace[clear] < 0)


@slow
def test_bazykins_other_cusp():
    cube = sweep(BAZYKIN, BAZYKIN_START, alpha=evenly(0.05, 0.2, 6), delta=evenly(1, 3.5, 6))
    np.testing.assert_allclose(places(curves(cube), "cusp"), [[0.088767, 2.802361]], atol=2e-6)


@slow
def test_a_map_calls_the_end_of_bazykins_cycles_homoclinic(bazykin):
    figure = draw_map(bazykin, at={"alpha": "0.25:0.5", "delta": "0.13:0.25"}, boundaries=True)
    for label, delta in [("Hopf", 0.2186), ("homoclinic", 0.1968)]:
        path = drawn(figure, label)
        np.testing.assert_allclose(path[np.abs(path[:, 0] - 0.4) < 5e-4, 1], delta, atol=1e-3)


@slow
def test_bazykin_and_khibniks_generalized_hopf_point():
    model = {"equations": {"x": "x^2 * (1 - x) / (n + x) - x * y", "y": "y * (x - m)"}}
    table = curves(
        sweep(model, {"x": 0.5, "y": 0.3}, m=evenly(0.1, 0.45, 6), n=evenly(0.02, 0.5, 6))
    )
    np.testing.assert_allclose(places(table, "generalized_hopf"), [[0.25, 0.125]], atol=2e-6)
    hopf = table.query("kind == 'hopf'")
    np.testing.assert_allclose(hopf["n"], hopf["m"] ** 2 / (1 - 2 * hopf["m"]), atol=1e-6)
    assert ((hopf["criticality"] == "subcritical") == (hopf["m"] < 0.25)).all()
    assert np.abs(places(table, "cycle_fold") - [0.25, 0.125]).max(axis=1).min() < 0.005


@slow
def test_a_generalized_hopf_point_is_marked():
    cube = sweep(BAUTIN, {"x": 0.05, "y": 0}, u=evenly(-0.45, 0.3, 4), b=evenly(-0.7, 1.1, 4))
    figure = draw_map(cube, boundaries="all")
    np.testing.assert_allclose(drawn(figure, "generalized Hopf (GH)"), [[0, 0]], atol=1e-6)


@slow
def test_a_map_of_a_map_has_the_closed_forms():
    model = PREDATOR_MAP | {"equations": {"x": "a * x * (1 - x) - x * y", "y": "d * x * y"}}
    cube = sweep(model, {"x": 0.4, "y": 0.3}, a=evenly(1.5, 3.4, 8), d=evenly(1.2, 3.8, 8))
    figure = draw_map(cube, boundaries="all")
    a, d = drawn(figure, "supercritical torus").T
    fixed = d < 3.3  # Above that, a cycle of period 2 has a torus too.
    np.testing.assert_allclose(d[fixed], 2 * a[fixed] / (a[fixed] - 1), atol=1e-5)
    a, d = drawn(figure, "transcritical").T
    on_fixed_point = np.isclose(d, a / (a - 1), atol=1e-5)
    assert on_fixed_point[a < 3].all() and on_fixed_point.sum() > 20


@slow
def test_a_seasonal_map_is_repainted_up_to_its_curves():
    cube = sweep(SEASONAL, {"x": 0.1, "y": 0.1}, b=evenly(0.38, 0.46, 4), e=evenly(0.2, 0.36, 4))
    figure = draw_map(cube, boundaries="all")
    b, e = drawn(figure, "period doubling").T
    first = e < 0.33
    assert np.interp(0.4, *np.sort([b[first], e[first]])) == pytest.approx(0.305092, abs=2e-4)
    mesh = figure.axes[0].collections[0]
    corners, colours = mesh.get_coordinates(), mesh.get_array()
    column = np.searchsorted(corners[0, :, 0], 0.4) - 1
    changes = np.flatnonzero(np.diff(colours[:, column].astype(int), axis=0).any(axis=1))
    (edge,) = corners[changes + 1, 0, 1]
    beside = sweep(SEASONAL, {"x": 0.1, "y": 0.1}, b=0.4, e=[edge - 5e-4, edge + 5e-4])
    assert beside["period_count"].to_numpy().tolist() == [1, 2]


@slow
def test_the_edge_of_a_tongue_is_a_fold_of_cycles():
    """Turchin and Hanski's voles lock on to a cycle of four years."""
    equations = {
        "N": "6 * season * N - 6 * N^2 / 150 - G * N^2 / (N^2 + 225) - 600 * N * P / (N + 6)",
        "P": "1.25 * season * P - 50 * P^2 / N",
    }
    model = {"equations": equations, "define": {"season": "1 - e * sin(2 * pi * t)"}}
    cube = sweep(model, {"N": 50, "P": 0.2}, G=evenly(0, 15, 4), e=evenly(0.06, 0.24, 4))
    labels = {text.get_text() for text in draw_map(cube, boundaries=True).legends[0].texts}
    assert "fold of cycles" in labels and "basin edge or global" not in labels


def test_the_command_writes_the_closed_forms(refugia, tmp_path):
    axes = {"m": evenly(0.5, 0.99, 4), "a": evenly(0.1, 0.3, 4), "gamma": [0.5, 1]}
    sweep("holling2_refuge", None, tmp_path / "c.zarr", **axes)
    options = "--x", "m", "--y", "a", "--at", "gamma=0.9", "--exact", "--out", tmp_path / "t.csv"
    status, said, _ = refugia("curves", tmp_path / "c.zarr", *options)
    table = pd.read_csv(tmp_path / "t.csv")
    assert (status, said.splitlines()[0]) == (0, "Curves in m and a at gamma = 0.9: 2.")
    assert list(table) == ["m", "a", "curve", "kind", "criticality", "stable", "prey", "predator"]
    hopf, invasion = holling2_thresholds(table["a"], gamma=0.9)
    np.testing.assert_allclose(
        table["m"], np.where(table["kind"] == "hopf", hopf, invasion), atol=1e-6
    )
    assert table["stable"].all()


@pytest.mark.parametrize(
    ("axes", "options", "message"),
    [
        ({"m": [0.5, 0.9]}, {}, "two parameters"),
        ({"m": [0.5, 0.9], "prey_0": [1, 2]}, {}, "two parameters"),
        ({"m": [0.5, 0.9], "prey_0": [1, 2]}, {"y": "prey_0"}, "no bifurcation depends on a start"),
        ({"m": [0.5, 0.9], "a": [0.1, 0.2]}, {"x": "k"}, "it was fixed"),
    ],
)
def test_a_plane_that_is_not_of_two_parameters_is_refused(axes, options, message):
    with pytest.raises(InputError, match=message):
        curves(sweep("holling2_refuge", **axes), **options)
