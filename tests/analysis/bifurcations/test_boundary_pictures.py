"""What the bifurcation diagram and a sharpened map really show."""

import io

import numpy as np
import pytest
from boundary_models import ALLEE, RING, evenly, holling2_thresholds, sweep
from matplotlib import colors, image
from refugia.analysis import draw_diagram, draw_map
from refugia.analysis.plotting.palette import COLOURS
from refugia.schemas import InputError, Regime


def drawn(ax, label):
    points = np.concatenate([line.get_xydata() for line in ax.lines if line.get_label() == label])
    return points[np.isfinite(points[:, 1])].T


def legend(figure):
    return {text.get_text() for text in figure.legends[0].texts}


def test_a_diagram_shows_both_arms_of_a_fold():
    ax = draw_diagram(sweep(ALLEE, {"x": 1}, h=evenly(0, 0.3, 4))).axes[1]
    for label, arm in [("stable equilibrium", 1), ("unstable equilibrium", -1)]:
        h, x = drawn(ax, label)
        h, x = h[x > 0], x[x > 0]
        np.testing.assert_allclose(x, 0.6 + arm * np.sqrt(0.16 - h), atol=1e-5)
        assert (h.min(), h.max()) == pytest.approx((0, 0.16), abs=1e-5)


@pytest.mark.slow
def test_a_diagram_shows_the_envelope_of_a_cycle_around_the_unstable_equilibrium():
    cube = sweep(RING, {"u": 1.3, "v": 1, "z": 1}, b=-1, g=1, mu=[-0.5, 0.6])
    figure = draw_diagram(cube, species="u")
    ax = figure.axes[1]
    edges = [line.get_xydata() for line in ax.lines if line.get_color() == COLOURS[Regime.cycles]]
    mu, u = np.concatenate(edges).T
    radius = np.sqrt((np.sqrt(1 + 4 * mu) - 1) / 2)
    np.testing.assert_allclose(np.abs(np.log(u)), radius, atol=2e-3)
    assert (u > 1).sum() == (u < 1).sum() > 50
    assert mu.min() < 0.01 and mu.max() == pytest.approx(0.6)
    assert drawn(ax, "stable equilibrium")[0].max() == pytest.approx(0, abs=0.01)
    assert "Hopf (H) at μ = 0. " in figure.get_label()


def test_the_diagram_command(refugia, tmp_path):
    cube, out = tmp_path / "c.zarr", tmp_path / "d.png"
    sweep(ALLEE, {"x": [0.5, 1]}, cube, h=evenly(0, 0.3, 4))
    status, said, _ = refugia("diagram", cube, "--along", "h", "--at", "x_0=0.5", "--out", out)
    assert (status, "global (G) at h = 0.15" in said) == (0, True)
    assert image.imread(out).std() > 0
    for options, message in [
        ({"at": {"x_0": "0:1"}}, "one value"),
        ({"at": {"h": 0.1}}, "0:0.3"),
        ({"species": ["y"]}, "species"),
    ]:
        with pytest.raises(InputError, match=message):
            draw_diagram(cube, along="h", **options)


def test_a_diagram_holds_another_axis_where_a_map_would():
    cube = sweep("holling2_refuge", m=[0.85, 0.9], gamma=[1.3, 1.2, 1.0, 1.1])
    assert "at γ = 1." in draw_diagram(cube, along="m").get_label()


def test_a_map_with_no_neighbours_along_an_axis_has_no_boundaries_to_draw():
    with pytest.raises(InputError, match="x_0 has one value"):
        draw_map(sweep(ALLEE, {"x": [1]}, h=[0, 0.3]), x="h", y="x_0", boundaries=True)


def test_a_coarse_map_is_coloured_by_the_true_boundaries():
    cube = sweep("holling2_refuge", m=evenly(0.5, 0.99, 6), a=evenly(0.1, 0.35, 6))
    m, a = np.random.default_rng(0).uniform((0.51, 0.105), (0.98, 0.345), (400, 2)).T
    hopf, transcritical = holling2_thresholds(a)
    clear = np.minimum(abs(m - hopf), abs(m - transcritical)) > 0.012
    regimes = np.array([Regime.cycles, Regime.coexistence, Regime.extinction])
    truth = regimes[(m > hopf).astype(int) + (m > transcritical)]
    expected = colors.to_rgba_array([COLOURS[regime] for regime in truth])

    def wrong(figure):
        figure.savefig(picture := io.BytesIO(), format="png", dpi=figure.dpi)
        pixels = image.imread(io.BytesIO(picture.getvalue()))[::-1]
        column, row = figure.axes[0].transData.transform(np.c_[m, a]).astype(int).T
        return (np.abs(pixels[row, column] - expected).max(axis=1) > 0.02)[clear].sum()

    assert wrong(draw_map(cube, x="m", y="a")) > 10
    assert wrong(draw_map(cube, x="m", y="a", boundaries=True)) == 0


def test_a_thin_regime_that_no_cell_has_enters_the_legend():
    cube = sweep("holling2_refuge", m=[0.5, 0.99])
    assert "coexistence" not in legend(draw_map(cube))
    assert {"coexistence", "Hopf", "transcritical"} <= legend(draw_map(cube, boundaries=True))
