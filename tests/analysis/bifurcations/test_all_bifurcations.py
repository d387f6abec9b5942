"""The bifurcations that change no regime, against closed forms and values computed with SciPy."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from boundary_models import (
    BAUTIN,
    CHAIN,
    CHAIN_START,
    PREDATOR_MAP,
    SEASONAL,
    changes,
    evenly,
    sweep,
)
from matplotlib.figure import Figure
from refugia import InputError, attractors, boundaries, draw_diagram, draw_map
from refugia.analysis.bifurcations import diagram
from refugia.analysis.bifurcations.marks import draw_marks
from scipy.optimize import brentq

slow = pytest.mark.slow


def only(table, kind):
    (row,) = table[table["kind"] == kind].itertuples()
    return row


@pytest.mark.parametrize("seed", range(3))
def test_marks_never_overlap(seed):
    rng, figure = np.random.default_rng(seed), Figure(figsize=(5, 1))
    ax = figure.add_axes((0.1, 0.1, 0.8, 0.4), xlim=(0, 1))
    marks = list(zip(rng.random(12) ** 3, rng.choice(["H", "PD", "FC"], 12).tolist(), strict=True))
    draw_marks(ax, marks, 4 * 72)
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in ax.child_axes[0].get_xticklabels()]
    assert len(boxes) > 1
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


@slow
def test_two_folds_between_equilibria_of_one_regime(refugia, tmp_path):
    model = {"equations": {"x": "r * x * (1 - x / 12) - x^2 / (1 + x^2)"}}
    sweep(model, {"x": [0.2, 10]}, tmp_path / "c.zarr", r=evenly(0.2, 0.8, 7))
    assert boundaries(tmp_path / "c.zarr", "r").empty
    assert (
        refugia(
            "boundaries", tmp_path / "c.zarr", "--along", "r", "--all", "--out", tmp_path / "t.csv"
        )[0]
        == 0
    )
    table = pd.read_csv(tmp_path / "t.csv")
    x = np.array([brentq(lambda x: 2 * x**3 - 12 * (x**2 - 1), *ends) for ends in [(3, 9), (1, 3)]])
    assert changes(table) == [("coexistence", "coexistence", "fold")] * 4
    np.testing.assert_allclose(
        table["r"], np.tile(2 * x**3 / (1 + x**2) ** 2, 2), rtol=0, atol=3e-7
    )


@slow
def test_a_subcritical_hopf_point_its_fold_of_cycles_and_two_attractors_between():
    cube = sweep(BAUTIN, {"x": [0.05, 1.5], "y": 0}, b=1, u=[-0.4, -0.1, 0.2])
    table = boundaries(cube, "u", at={"x_0": 1.5}, all=True)
    assert changes(table) == [("coexistence", "cycles", "cycle_fold"), ("cycles", "cycles", "hopf")]
    np.testing.assert_allclose(table["u"], [-0.25, 0], rtol=0, atol=3e-7)
    assert table["criticality"].tolist() == ["", "subcritical"]
    assert table["period"][0] == pytest.approx(2 * math.pi)
    assert attractors(cube)[["u", "attractor"]].to_numpy().tolist() == [
        [-0.4, 1],
        [-0.1, 1],
        [-0.1, 2],
        [0.2, 2],
    ]


@slow
def test_a_map_draws_the_hopf_curve_by_criticality_and_the_folds_of_cycles():
    cube = sweep(BAUTIN, {"x": 0.05, "y": 0}, u=evenly(-0.45, 0.3, 4), b=evenly(-0.7, 1.1, 4))
    drawn = {}
    for line in draw_map(cube, boundaries="all").axes[0].lines:
        drawn.setdefault(line.get_label(), []).append(line.get_xydata())
    (u, b), (_, above), (_, below) = (
        np.concatenate(drawn[label]).T
        for label in ("fold of cycles", "subcritical Hopf", "supercritical Hopf")
    )
    np.testing.assert_allclose(u, -(b**2) / 4, atol=1e-6)
    assert b.min() < 0.02 and b.max() == pytest.approx(1.1)
    assert (above.min(), above.max(), below.min(), below.max()) == pytest.approx(
        (0, 1.1, -0.7, 0), abs=0.06
    )


@slow
def test_the_food_chains_hopf_point_and_first_period_doubling():
    table = boundaries(sweep(CHAIN, CHAIN_START, m=0, d=0.01, b=[2, 2.2, 2.33]), all=True)
    assert changes(table) == [
        ("coexistence", "cycles", "hopf"),
        ("cycles", "cycles", "period_doubling"),
    ]
    np.testing.assert_allclose(table["b"], [2.11379, 2.290883], rtol=0, atol=5e-6)
    assert (table["criticality"][0], round(table["period"][1], 4)) == ("supercritical", 60.7672)


@slow
def test_a_hopf_point_among_the_survivors():
    table = boundaries(sweep(CHAIN, CHAIN_START, b=3, d=0.03, m=[0.3, 0.6]), all=True)
    hopf = only(table, "hopf")
    assert (hopf.regime_below, hopf.regime_above, hopf.branch) == (
        "extinction",
        "extinction",
        "x y",
    )
    assert hopf.m == pytest.approx(1 - (5 + 1.2) / (3 * (5 - 1.2)), abs=3e-7)


@slow
def test_the_food_chains_peaks_double_and_its_exponent_is_negative_then_zero():
    figure = draw_diagram(
        sweep(CHAIN, CHAIN_START, m=0, d=0.01, b=[2, 2.33]), species="z", peaks=True
    )
    b, z = figure.axes[1].lines[0].get_xydata().T
    for low, high, count in [(2.12, 2.285, 1), (2.295, 2.33, 2)]:
        columns = np.unique(b[(b > low) & (b < high)])
        assert len(columns) > 40
        assert {1 + (np.diff(np.sort(z[b == at])) > 1e-3).sum() for at in columns} == {count}
    b, exponent = figure.axes[2].lines[1].get_xydata().T
    assert (exponent[b < 2.11] < 0).all() and (exponent[b > 2.12] == 0).all()
    assert "Hopf (H) at b = 2.114; period doubling (PD) at b = 2.291." in figure.get_label()


@slow
def test_a_forced_cycle_doubles_and_gives_a_torus():
    start = {"x": 0.1, "y": 0.1}
    table = boundaries(sweep(SEASONAL, start, b=0.4, e=[0.25, 0.35]), all=True)
    assert only(table, "period_doubling").e == pytest.approx(0.305092, abs=1e-6)
    table = boundaries(sweep(SEASONAL, start, b=[0.33, 0.345], e=0.2), all=True)
    assert only(table, "torus").b == pytest.approx(0.335623, abs=1e-6)


@slow
def test_a_maps_invasion_flip_and_torus_with_and_without_all():
    cube = sweep(PREDATOR_MAP, {"x": 0.4, "y": 0.7}, d=[1.2, 2, 2.7])
    table = boundaries(cube, all=True)
    fixed = table[table["period"] == 1].set_index("kind")
    np.testing.assert_allclose(
        fixed.loc[["period_doubling", "torus"], "d"], [12 / 7, 8 / 3], atol=1e-6
    )
    assert np.isclose(table[table["kind"] == "transcritical"]["d"], 4 / 3, atol=1e-6).sum() == 1
    assert fixed.loc["torus", "criticality"] == "supercritical"
    assert only(boundaries(cube, at={"d": "2:3"}), "torus").d == pytest.approx(8 / 3, abs=2e-6)


@slow
def test_nicholson_and_baileys_equilibrium_ends_in_a_torus():
    equations = {"H": "2 * H * (1 - g + g * exp(-P))", "P": "g * H * (1 - exp(-P))"}
    cube = sweep(
        {"time": "discrete", "equations": equations}, {"H": 3, "P": 1.5}, g=[0.55, 0.65, 0.71]
    )
    assert only(boundaries(cube, all=True), "torus").g == pytest.approx(0.698976, abs=1e-6)


@slow
def test_an_allee_cycle_is_born_at_a_hopf_point_and_lost_beside_collapse():
    equations = {
        "N": "(r - 0.19 * N) * N * (N - 0.03) / (N + 0.003) - c",
        "P": "0.004 * c - 2.2 * P",
    }
    model = {"equations": equations, "define": {"c": "800 * N * P / (1.5 + N)"}}
    cube = sweep(model, {"N": [0.01, 3.3], "P": 0.006}, r=[1.4, 2, 2.8])
    table = boundaries(cube, "r", at={"N_0": 3.3}, all=True)
    assert only(table, "hopf").r == pytest.approx(1.525818, abs=1e-6)
    assert only(table, "global").r == pytest.approx(2.609, abs=1e-3)
    both = attractors(cube, at={"r": 2}).set_index("regime")
    assert (set(both.index), both["period"]["cycles"]) == (
        {"cycles", "collapse"},
        pytest.approx(9.155, abs=5e-3),
    )


@slow
def test_the_three_attractors_of_garais_map():
    model = {
        "time": "discrete",
        "equations": {
            "x": "x * exp(3.2*m + 3.2*(1 - m) / (1 + k*y) - 0.3 - 0.1*x - 2*(1 - m) * y / h)",
            "y": "y * exp(1.8 * (1 - m) * x / h - 0.1)",
        },
        "define": {"h": "5 + (1 - m) * x"},
    }
    starts = {"x": evenly(0.1, 2, 30), "y": evenly(0.01, 0.2, 30)}
    table = attractors(sweep(model, starts, m=0.104, k=7.935)).sort_values("period")
    assert table["period"].tolist() == [110, 111, 222]
    np.testing.assert_allclose(table["share"], [0.24, 0.31, 0.45], atol=0.03)


@slow
def test_a_delay_equation_has_peaks_beyond_its_hopf_point(monkeypatch):
    monkeypatch.setattr(diagram, "SAMPLES", 9)
    equation = "0.2 * delay(x, tau) / (1 + delay(x, tau)^10) - 0.1 * x"
    figure = draw_diagram(sweep({"equations": {"x": equation}}, {"x": 0.2}, tau=[2, 6]), peaks=True)
    tau, x = figure.axes[1].lines[0].get_xydata().T
    assert np.unique(tau.round(6)).tolist() == [5, 5.5, 6]
    assert (x > 1).all()  # the equilibrium
    assert "Hopf (H) at τ = 4.708" in figure.get_label()


def test_a_joined_cube_is_searched_at_its_own_values():
    cubes = [sweep("holling2_refuge", m=[0.5, 0.99], gamma=gamma) for gamma in (1.0, 0.5)]
    joined = xr.concat(cubes, pd.Index([1.0, 0.5], name="gamma"))
    assert boundaries(joined.sel(gamma=0.5), "m")["m"].round(4).tolist() == [0.8843, 0.9769]
    table = boundaries(joined.transpose("m", "gamma").sortby("gamma"), "m")
    assert table["m"].round(4).tolist() == [0.8843, 0.9769, 0.7917, 0.9306]
    with pytest.raises(InputError, match="coordinate"):
        boundaries(joined.sel(gamma=0.5, drop=True), "m")
