"""Turing instability, against the closed form for two species and NumPy's eigenvalues for three."""

import numpy as np
import pytest
from boundary_models import evenly, sweep
from refugia import (
    InputError,
    boundaries,
    curves,
    draw_dispersion,
    draw_map,
    load_spec,
    run,
    spec_of,
)
from refugia.kernels.stability.dispersion import fastest_growth

# Its equilibrium is (1, 1), where the Jacobian is [[a, -1], [2, -2]].
SEGEL = {
    "equations": {"x": "x * (1 - a + a * x - y)", "y": "2 * y * (x - y)"},
    "diffusion": {"x": 1, "y": "d"},
}
START = {"x": 1.01, "y": 1}


def threshold(a):
    """The d at which a d - 2 = 2 sqrt(d det J)."""
    return ((np.sqrt(2 - 2 * a) + np.sqrt(2)) / a) ** 2


@pytest.fixture(scope="module")
def cube():
    return sweep(SEGEL, START, a=evenly(0.4, 0.8, 5), d=evenly(2, 60, 6))


def test_patterns_begin_at_the_closed_form(cube):
    np.testing.assert_array_equal(
        cube["turing_rate"] > 0, cube["d"].to_numpy() > threshold(cube["a"].to_numpy())[:, None]
    )
    table = boundaries(cube, "d", all=True)
    assert table["kind"].tolist() == ["turing"] * 5
    np.testing.assert_allclose(table["d"], threshold(table["a"]), atol=1e-5)
    assert boundaries(cube, "d").empty


def test_at_the_threshold_the_wavenumber_is_the_critical_one():
    cell = sweep(SEGEL, START, a=0.5, d=threshold(0.5))
    assert float(cell["turing_rate"]) == pytest.approx(0, abs=1e-7)
    assert float(cell["turing_wavenumber"]) == pytest.approx(threshold(0.5) ** -0.25, rel=1e-5)


def test_a_map_shows_the_region_and_its_curve(cube):
    figure = draw_map(cube, boundaries=True)
    labels = {text.get_text().replace("\n", " ") for text in figure.legends[0].texts}
    assert labels == {"coexistence", "coexistence, Turing patterns", "Turing"}
    table = curves(cube).query("kind == 'turing'")
    np.testing.assert_allclose(table["d"], threshold(table["a"]), atol=1e-4)


def test_the_dispersion_relation_is_numpys(cube, refugia, tmp_path):
    k, rates = draw_dispersion(cube, at={"a": 0.7, "d": 60}).axes[0].lines[1].get_xydata().T
    matrices = np.array([[0.7, -1], [2, -2]]) - k[:, None, None] ** 2 * np.diag([1, 60])
    np.testing.assert_allclose(rates, np.linalg.eigvals(matrices).real.max(axis=1), atol=1e-6)
    assert rates.max() > 0 > max(rates[0], rates[-1])
    sweep("holling2_refuge", None, tmp_path / "c.zarr", m=0.85)
    status, _, errors = refugia("dispersion", tmp_path / "c.zarr", "--out", tmp_path / "d.png")
    assert (status, "has no diffusion table" in errors) == (2, True)


@pytest.mark.parametrize("n", [2, 3, 4])
def test_the_fastest_growth_is_that_of_a_fine_grid(n):
    random = np.random.default_rng(n)
    jacobian = random.normal(size=(60, n, n)) - 0.7 * np.eye(n)
    diffusion = 10 ** random.uniform(-2, 1, (60, n, 1)) * np.tril(
        random.uniform(-1, 1, (60, n, n)), -1
    )
    diffusion += 10 ** random.uniform(-2, 1, (60, n, 1)) * np.eye(n)
    squared = np.r_[0, np.geomspace(1e-4, 1e4, 3000)]
    rates = np.linalg.eigvals(
        jacobian[:, None] - squared[:, None, None] * diffusion[:, None]
    ).real.max(axis=2)
    found = fastest_growth(jacobian, diffusion)
    np.testing.assert_allclose(found.rate, rates.max(axis=1), rtol=1e-4, atol=1e-5)
    np.testing.assert_allclose(
        found.wavenumber**2, squared[rates.argmax(axis=1)], rtol=0.01, atol=1e-3
    )


def test_an_activator_that_does_not_move_grows_fastest_at_the_finest_scale():
    rate, wavenumber = fastest_growth(np.array([[[0.5, -1], [2, -2]]]), np.diag([0.0, 1])[None])
    assert (rate[0], wavenumber[0]) == (pytest.approx(0.5), np.inf)


def test_three_species_with_cross_diffusion_and_one_lost():
    model = {
        "equations": {
            "x": "x * (1 - x - y)",
            "y": "y * (2 * x - 0.5 - y - z)",
            "z": "z * (y - m - z)",
        },
        "diffusion": {"x": 0.1, "y": {"y": 1, "x": "c"}, "z": {"z": 0.01, "y": -0.5}},
    }
    cube = sweep(model, dict.fromkeys("xyz", 0.4), m=[0.2, 0.6], c=9)
    assert (
        spec_of(cube).model
        == load_spec(
            {"model": model, "parameters": {"m": 1, "c": 1}, "initial": dict.fromkeys("xyz", 1)}
        ).model
    )
    diffusion, squared = (
        np.array([[0.1, 0, 0], [9, 1, 0], [0, -0.5, 0.01]]),
        np.geomspace(1e-9, 1e3, 20_000),
    )
    for cell, m, (x, y, z) in [(0, 0.2, (0.575, 0.425, 0.225)), (1, 0.6, (0.5, 0.5, 0))]:
        jacobian = np.array([[-x, -x, 0], [2 * y, -y, -y], [0, z, y - m - 2 * z]])
        rates = np.linalg.eigvals(jacobian - squared[:, None, None] * diffusion).real
        assert float(cube["turing_rate"][cell]) == pytest.approx(rates.max(), abs=1e-6)


def test_diffusion_can_be_added_to_the_cells_of_an_old_cube(tmp_path):
    plain = {"equations": SEGEL["equations"]}
    sweep(plain, START, tmp_path / "old.zarr", a=[0.5, 0.7])
    spec = {"model": SEGEL, "parameters": {"a": [0.5, 0.7], "d": 20}, "initial": START}
    reused = run(spec, tmp_path / "new.zarr", reuse=tmp_path / "old.zarr", progress=False)
    np.testing.assert_allclose(reused["turing_rate"], run(spec)["turing_rate"])
    assert "reused_from" in reused.attrs


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"equations": {"x": "x * (1 - delay(x, 1))", "y": "-y"}}, "has a delay"),
        ({"equations": {"x": "x * (sin(t) - x)", "y": "-y"}}, "has seasons"),
        ({"time": "discrete"}, "is a map"),
        ({"diffusion": {"x": "y"}}, "diffusion cannot depend on y"),
        ({"diffusion": {"x": -1}}, "Give 0 or more"),
        ({"diffusion": {"x": {"z": 1}}}, "diffusion.x"),
    ],
)
def test_what_cannot_diffuse_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        load_spec({"model": SEGEL | change, "parameters": {"a": 1, "d": 1}, "initial": START})
