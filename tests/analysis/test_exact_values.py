"""`exact` computes at the values that are asked for, and without it they snap to the grid."""

import numpy as np
import pytest
from boundary_models import holling2_thresholds, sweep
from refugia import InputError, boundaries, draw_diagram, draw_map, equilibria, orbit, run


@pytest.fixture(scope="module")
def cube():
    return sweep("holling2_refuge", m=[0.5, 0.85, 0.99], a=[0.1, 0.24])


def test_an_orbit_snaps_unless_it_is_exact(cube):
    at = {"m": 0.8, "a": 0.2}
    snapped, exact = (orbit(cube, at, exact=flag).attrs["values"] for flag in (False, True))
    assert (snapped["m"], snapped["a"], exact["m"], exact["a"]) == (0.85, 0.24, 0.8, 0.2)


def test_a_fixed_parameter_can_be_changed_and_an_unnamed_axis_is_held_as_usual(cube):
    table = equilibria(cube, {"m": 0.3, "gamma": 0.7}, exact=True)
    assert table["prey"][0] == pytest.approx(0.7 / (0.48 - 0.7 * 0.24) / 0.7)


def test_boundaries_and_pictures_are_on_the_exact_line(cube):
    table = boundaries(cube, "m", at={"a": [0.15, 0.3]}, exact=True)
    np.testing.assert_allclose(
        table["m"], np.ravel(holling2_thresholds(np.array([0.15, 0.3])), "F"), atol=1e-6
    )
    assert "at a = 0.15" in draw_diagram(cube, along="m", at={"a": 0.15}, exact=True).get_label()
    assert "at a = 0.15" in draw_map(cube, at={"a": 0.15}, exact=True).get_label()


def test_a_point_of_a_table_can_be_moved():
    points = run({"model": "holling2_refuge", "points": {"m": [0.5, 0.9], "a": [0.1, 0.2]}})
    values = orbit(points, {"point": 1, "m": 0.7}, exact=True).attrs["values"]
    assert (values["m"], values["a"]) == (0.7, 0.2)
    with pytest.raises(InputError, match="needs a value of a too"):
        orbit(points, {"m": 0.7}, exact=True)


@pytest.mark.parametrize(
    ("at", "message"), [("m=1.5", "m must lie in"), ("mm=0.5", "Did you mean"), ("m=0,5", "point")]
)
def test_bad_values_are_refused(refugia, tmp_path, at, message):
    sweep("holling2_refuge", None, tmp_path / "c.zarr", m=[0.5, 0.9])
    status, _, errors = refugia("equilibria", tmp_path / "c.zarr", "--at", at, "--exact")
    assert (status, message in errors) == (2, True)
