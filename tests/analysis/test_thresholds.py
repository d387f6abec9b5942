"""What is drawn, listed and audited of a model with a threshold refuge."""

import numpy as np
import pytest
from boundary_models import evenly, sweep
from refugia import audit, boundaries, draw_portrait, equilibria

pytestmark = pytest.mark.slow
GAUSE = {
    "equations": {"R": "R - C * f", "C": "(0.5 * f - 0.5) * C"},
    "define": {"f": "if(R > Rc, R / (1 + 0.1 * R), 0)"},
}


@pytest.fixture(scope="module")
def cube():
    return sweep(GAUSE, {"R": 2.5, "C": 1}, Rc=evenly(0.6, 1.5, 4))


def test_the_pseudo_equilibrium_is_listed_and_the_virtual_one_is_not(cube):
    table = equilibria(cube, {"Rc": 1.5})
    assert table["type"].tolist() == ["stable pseudo-equilibrium", "saddle"]
    np.testing.assert_allclose(
        table.loc[0, ["R", "C", "eigenvalue_real"]].tolist(), [1.5, 1.5, -0.5]
    )
    assert equilibria(cube, {"Rc": 0.6})["type"].tolist() == ["unstable focus", "saddle"]


def test_the_cycle_ends_where_the_equilibrium_meets_the_threshold(cube):
    for everything in (False, True):
        (row,) = boundaries(cube, all=everything).itertuples()
        assert (row.kind, row.Rc) == ("boundary_equilibrium", pytest.approx(1 / 0.9, abs=2e-6))


def test_a_portrait_has_the_threshold_and_its_sliding_part(cube):
    lines = {
        x.get_label(): x.get_xydata() for x in draw_portrait(cube, at={"Rc": 0.6}).axes[0].lines
    }
    np.testing.assert_allclose(lines["threshold"][:, 0], 0.6)
    assert np.nanmin(lines["sliding"][:, 1]) == pytest.approx(1.06, abs=0.03)  # C > 1 + 0.1 Rc


def test_the_audit_agrees(cube):
    report = audit(cube)
    assert report.agree == report.checked == 4, report.cells
