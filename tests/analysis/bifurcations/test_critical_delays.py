"""The Hopf points of delay equations, against closed forms and published values."""

import numpy as np
import pytest
from boundary_models import HOLLING_TANNER, SWITCHES, evenly, sweep
from refugia import boundaries, curves, draw_diagram
from refugia.kernels.continuation.spectra import Linear
from scipy.special import lambertw

slow = pytest.mark.slow
HUTCHINSON = {"equations": {"x": "r * x * (1 - delay(x, tau))"}}
BRIEF = {"max_steps": 3000}


@pytest.mark.parametrize("seed", range(3))
def test_the_roots_with_one_delay_are_lamberts(seed):
    random = np.random.default_rng(seed)
    a, b, tau = (
        random.uniform(-2, 1, 40),
        random.uniform(-3, 3, 40),
        10 ** random.uniform(-3, 1, 40),
    )
    roots = Linear(a[:, None, None], b[:, None, None], tau[:, None], np.eye(1)).eigenvalues()
    exact = (
        a[:, None] + lambertw((b * tau * np.exp(-a * tau))[:, None], range(-30, 31)) / tau[:, None]
    )
    np.testing.assert_array_equal((roots.real > 0).sum(axis=1), (exact.real > 0).sum(axis=1))
    np.testing.assert_allclose(roots.real.max(axis=1), exact.real.max(axis=1), atol=1e-8)


def test_every_hopf_point_of_hutchinsons_equation():
    cube = sweep(HUTCHINSON, {"x": 0.5}, solver=BRIEF, r=2, tau=[0, 0.3, 8])
    table = boundaries(cube, all=True).query("kind == 'hopf'")
    np.testing.assert_allclose(table["tau"], np.pi * np.array([1, 5, 9]) / 4, atol=1e-6)
    np.testing.assert_allclose(table[["frequency", "period"]], [[2, np.pi]] * 3, atol=1e-6)
    assert table["stable"].tolist() == [True, False, False]
    assert table["criticality"].iloc[0] == "supercritical"


def test_two_delays():
    """The roots are ±iω where ω (a + 1) = π and ω = 2 cos(ω (1 - a) / 2)."""
    model = {"equations": {"x": "x * (2 - delay(x, a) - delay(x, 1))"}}
    row = boundaries(sweep(model, {"x": 0.8}, solver=BRIEF, a=[0.1, 1]), all=True).query(
        "kind == 'hopf'"
    )
    a, frequency = row["a"].item(), row["frequency"].item()
    assert frequency * (a + 1) == pytest.approx(np.pi, abs=1e-6)
    assert frequency == pytest.approx(2 * np.cos(frequency * (1 - a) / 2), abs=1e-6)


@slow
@pytest.mark.parametrize(
    ("delta", "beta", "frequency"), [(0.5409, 0.493951, 0.148783), (0.4, 0.472232, 0.177112)]
)
def test_liu_liu_and_wangs_fold_and_hopf_point(delta, beta, frequency):
    cube = sweep(HOLLING_TANNER, {"x": 0.35, "y": 0.15}, delta=delta, beta=evenly(0.4, 0.6, 6))
    table = boundaries(cube, all=True).query("branch == 'x y'").set_index("kind")
    np.testing.assert_allclose(table.loc[["hopf", "fold"], "beta"], [beta, 0.5], atol=1e-6)
    assert table.loc["hopf", "frequency"] == pytest.approx(frequency, abs=1e-6)
    assert delta == 0.4 or table.loc["hopf", "criticality"] == "subcritical"


@slow
def test_bai_and_zhangs_stability_switches():
    cube = sweep(SWITCHES, {"u": 5.01, "v": 4.6}, solver=BRIEF, d=0.2, tau=[0, 0.2, 30])
    table = boundaries(cube, all=True).query("kind == 'hopf' and branch == 'u v'")
    expected = [0.522215, 14.623208, 14.658561, 28.794907, 29.807338]
    np.testing.assert_allclose(table["tau"], expected, atol=2e-6)
    assert table["stable"].tolist() == [True, True, True, False, False]


@slow
def test_a_diagram_draws_the_equilibrium_as_stable_between_two_switches():
    cube = sweep(SWITCHES, {"u": 5.01, "v": 4.6}, solver=BRIEF, d=0.2, tau=[14.5, 14.8])
    ax = draw_diagram(cube, species="v").axes[1]
    (line,) = (
        line
        for line in ax.lines
        if line.get_label() == "stable equilibrium" and np.nanmax(line.get_ydata()) > 1
    )
    tau = line.get_xdata()[np.isfinite(line.get_ydata())]
    assert (tau.min(), tau.max()) == pytest.approx((14.623208, 14.658561), abs=1e-6)


@slow
def test_the_curves_of_critical_delays():
    cube = sweep(HUTCHINSON, {"x": 0.5}, solver=BRIEF, r=[0.5, 1, 2], tau=[0, 1, 5])
    table = curves(cube).query("kind == 'hopf'")
    turns = (table["r"] * table["tau"] / (np.pi / 2)).to_numpy()
    np.testing.assert_allclose(turns, np.where(table["stable"], 1, 5), atol=1e-6)
    assert table["curve"].nunique() == 2


@slow
def test_a_bogdanov_takens_point_with_a_delay():
    starts = {"x": 0.35, "y": 0.15}
    cube = sweep(
        HOLLING_TANNER, starts, solver=BRIEF, beta=evenly(0.4, 0.6, 5), delta=evenly(0.3, 0.9, 5)
    )
    (point,) = curves(cube).query("kind == 'bogdanov_takens'").itertuples()
    assert (point.beta, point.delta) == pytest.approx((0.5, 0.64), abs=1e-5)


@slow
def test_a_delay_with_seasons_says_that_nothing_was_followed():
    model = {"equations": {"x": "x * (1 + 0.1 * sin(t) - delay(x, tau))"}}
    table = boundaries(sweep(model, {"x": 1}, tau=[0.2, 0.6]), all=True)
    assert (len(table), table.attrs["unfollowed"]) == (0, 2)
