"""Equilibria against closed forms. Their cubes hold no results, which the search must not need."""

import itertools

import numpy as np
import pandas as pd
import pytest
from boundary_models import PREDATOR_MAP, SEASONAL
from refugia import InputError, draw_portrait, equilibria, run
from scipy.integrate import solve_ivp
from scipy.special import lambertw
from synthetic import write_cube


def blank(folder, model, initial=None, name="c", **parameters):
    spec = {"model": model, "parameters": parameters, "initial": initial or {}}
    return write_cube(folder / f"{name}.zarr", spec, lambda _: {})


def spectra(table):
    return table.filter(regex="_real$").to_numpy() + 1j * table.filter(regex="_imag$").to_numpy()


def test_manaf_and_mohds_unstable_focus_by_the_command(refugia, tmp_path):
    cube, out = blank(tmp_path, "holling2_refuge", m=[0.3, 0.6]), tmp_path / "e.csv"
    status, said, _ = refugia("equilibria", cube, "--at", "m=0.6", "--out", out)
    assert (status, "Newton's method" in said) == (0, True)
    table = pd.read_csv(out)
    assert list(table)[:6] == [
        "prey",
        "predator",
        "stable",
        "type",
        "eigenvalue_real",
        "eigenvalue_imag",
    ]
    assert table[["prey", "predator"]].round(2).to_numpy().tolist() == [
        [10.42, 17.22],
        [60, 0],
        [0, 0],
    ]
    assert table["type"].tolist() == ["unstable focus", "saddle", "saddle"]
    np.testing.assert_allclose(spectra(table)[0], np.roots([1, -115 / 96, 595 / 288]))


@pytest.mark.parametrize("seed", range(3))
def test_every_feasible_equilibrium_of_three_competitors_in_any_units(tmp_path, seed):
    rng = np.random.default_rng(seed)
    matrix, units = rng.uniform(0.2, 1.6, (3, 3)), 10 ** rng.uniform(-5, 5, 3)
    equations = {
        name: f"{name} * (1 - a{i}0 * x - a{i}1 * y - a{i}2 * z)" for i, name in enumerate("xyz")
    }
    given = {f"a{i}{j}": float(a) for (i, j), a in np.ndenumerate(matrix / units)}
    starts = dict(zip("xyz", (0.1 * units).tolist(), strict=True))
    table = equilibria(blank(tmp_path, {"equations": equations}, starts, **given))
    expected = {}
    for face in map(np.array, itertools.product([True, False], repeat=3)):
        x = np.zeros(3)
        x[face] = np.linalg.solve(matrix[face][:, face], np.ones(face.sum()))
        if (x >= 0).all():
            jacobian = np.diag(1 - matrix @ x) - x[:, None] * matrix
            expected[tuple(face)] = x * units, np.linalg.eigvals(jacobian)
    assert len(table) == len(expected)
    for x, spectrum, stable in zip(
        table[list("xyz")].to_numpy(), spectra(table), table["stable"], strict=True
    ):
        densities, values = expected[tuple(x > 0)]
        np.testing.assert_allclose(x, densities, rtol=1e-9)
        np.testing.assert_allclose(np.poly(spectrum), np.poly(values), atol=1e-9)
        assert stable == (values.real < 0).all()


def test_a_maps_fixed_points_have_the_jacobians_eigenvalues(tmp_path):
    table = equilibria(blank(tmp_path, PREDATOR_MAP, {"x": 0.3, "y": 0.3}, d=2))
    np.testing.assert_allclose(table[["x", "y"]], [[0.5, 1], [0.75, 0], [0, 0]])
    np.testing.assert_allclose(np.abs(spectra(table)), [[0, 0], [2, 1.5], [4, 0]], atol=1e-5)
    assert table["stable"].tolist() == [True, False, False]


def test_a_maps_unstable_fixed_point_and_its_face(tmp_path):
    model = {"time": "discrete", "equations": {"x": "4 * x * (1 - x) - x * y", "y": "d * x * y"}}
    cube = blank(tmp_path, model, {"x": 1, "y": 1}, d=[1.2, 3])
    inner, face = equilibria(cube, {"d": 3}), equilibria(cube, {"d": 1.2})
    np.testing.assert_allclose(inner.loc[0, ["x", "y"]].tolist(), [1 / 3, 5 / 3])
    np.testing.assert_allclose(
        spectra(inner)[0], np.linalg.eigvals([[1 - 4 / 3, -1 / 3], [5, 1]]), 1e-6
    )
    np.testing.assert_allclose(face.loc[0, ["x", "y"]].tolist(), [0.75, 0])
    np.testing.assert_allclose(spectra(face)[0], [-2, 0.9])


@pytest.mark.parametrize("n", [1, 2, 4])
def test_the_dominant_eigenvalue_of_a_map_is_numpys(tmp_path, n):
    rows = [[f"a{i}{j}" for j in range(n)] for i in range(n)]
    sums = (" + ".join(f"{name} * x{j}" for j, name in enumerate(row)) for row in rows)
    equations = {f"x{i}": text for i, text in enumerate(sums)}
    species = {name: {"signed": True} for name in equations}
    model = {"time": "discrete", "equations": equations, "species": species}
    for number, matrix in enumerate(np.random.default_rng(n).normal(size=(10, n, n))):
        values = dict(zip(itertools.chain(*rows), matrix.ravel().tolist(), strict=True))
        cube = blank(tmp_path, model, dict.fromkeys(equations, 1), f"c{number}", **values)
        found, dominant = spectra(equilibria(cube))[0, 0], max(np.linalg.eigvals(matrix), key=abs)
        np.testing.assert_allclose(np.log(abs(found)), np.log(abs(dominant)), atol=1e-9)
        np.testing.assert_allclose(np.angle(found), abs(np.angle(dominant)), atol=1e-4)


@pytest.mark.parametrize(
    ("equations", "types"),
    [
        ({"x": "x * (1 - y)", "y": "y * (x - 1)"}, ["centre", "saddle"]),
        ({"x": "1 - x * y - x", "y": "y * (x - 2)"}, ["stable node"]),  # no face without x
        ({"x": "y - x * y", "y": "x * y - y"}, ["continuum", "continuum", "non-hyperbolic"]),
        ({"x": "x * (1 - x) - sqrt(x) * y", "y": "y * (sqrt(x) - 2)"}, ["stable node", "singular"]),
    ],
)
def test_awkward_equilibria_are_named_as_such(tmp_path, equations, types):
    table = equilibria(blank(tmp_path, {"equations": equations}, {"x": 0.5, "y": 0.7}))
    assert table["type"].tolist() == types


@pytest.mark.slow
def test_scipy_returns_to_a_seasonal_orbit_after_one_period(tmp_path):
    table = equilibria(blank(tmp_path, SEASONAL, {"x": 0.1, "y": 0.1}, b=0.4, e=0.25))
    assert table["stable"].tolist() == [True, False, False]
    np.testing.assert_allclose(spectra(table)[2], np.exp([6.28, -6.28]), rtol=1e-6)

    def field(t, state):
        x, y = state
        eaten = 12.56 * x / (0.4 * (1 + 0.25 * np.cos(2 * np.pi * t)) + x)
        return 6.28 * x * (1 - x) - eaten * y, (eaten - 6.28) * y

    start = table.loc[0, ["x", "y"]].to_numpy(float)
    end = solve_ivp(field, (0, 1), start, "DOP853", rtol=1e-11, atol=1e-13).y[:, -1]
    np.testing.assert_allclose(end, start, rtol=1e-7)


@pytest.mark.slow
def test_a_delay_decides_stability(tmp_path):
    cube = blank(
        tmp_path,
        {"equations": {"x": "r * x * (1 - delay(x, 1))"}},
        {"x": 1.2},
        r=[1.5, np.pi / 2, 1.6],
    )
    assert [equilibria(cube, {"r": r})["stable"][0] for r in (1.5, 1.6)] == [True, False]
    assert spectra(equilibria(cube, {"r": np.pi / 2}))[0, 0] == pytest.approx(0.5j * np.pi)


def test_hutchinsons_equilibrium_has_lamberts_root(tmp_path):
    delays = [1e-6, 0.1, 0.3, 0.5, 1, 1.5, 1.57, 1.58, 2, 3]
    model = {"equations": {"x": "x * (1 - delay(x, tau))"}}
    cube = blank(tmp_path, model, {"x": 1.3}, tau=delays)
    for tau in delays:
        table = equilibria(cube, {"tau": tau})
        np.testing.assert_allclose(table["x"][0], 1)
        np.testing.assert_allclose(spectra(table)[0, 0], lambertw(-tau) / tau, 1e-6)


@pytest.mark.slow
def test_a_portrait_shows_the_nullclines_the_equilibria_and_any_start(refugia, tmp_path):
    cube = tmp_path / "c.zarr"
    run(
        {"model": "holling2_refuge", "parameters": {"m": [0.6, 0.85]}},
        cube,
        workers=1,
        progress=False,
    )
    ax = draw_portrait(
        cube, at={"m": 0.85}, starts=[{"prey": 7.5}, {"prey": 50, "predator": 3}]
    ).axes[0]
    lines = {line.get_label(): line.get_xydata() for line in ax.lines}
    np.testing.assert_allclose(lines["stable equilibrium"], [[27.78, 29.84]], atol=0.005)
    np.testing.assert_allclose(lines["predator nullcline"][:, 0], 27.78, atol=0.01)
    x, y = lines["prey nullcline"].T
    np.testing.assert_allclose(y, 5 * (1 - x / 60) * (1 + 0.036 * x) / 0.18, atol=0.05)
    starts = [line.get_xydata()[0] for line in ax.lines if line.get_marker() == "s"]
    np.testing.assert_allclose(starts, [[7.5, 10], [50, 3]])
    assert (
        refugia("portrait", cube, "--start", "prey=5,predator=9", "--out", tmp_path / "p.png")[0]
        == 0
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--start", "prey=-1"], "--start prey=-1: give a density of 0 or more"),
        (["--start", "prey=0,5"], "with a decimal point"),
        (["--start", "pray=1"], "Did you mean 'prey'"),
        (["--species", "prey"], "name two or three"),
    ],
)
def test_a_portraits_bad_options_are_refused(refugia, tmp_path, options, message):
    cube = blank(tmp_path, "holling2_refuge", m=0.5)
    status, _, errors = refugia("portrait", cube, "--out", tmp_path / "p.png", *options)
    assert (status, message in errors) == (2, True)


def test_a_model_with_delays_and_seasons_is_refused_by_name(tmp_path):
    model = {"name": "both", "equations": {"x": "x * (1 + 0.1 * sin(t) - delay(x, 1))"}}
    with pytest.raises(InputError, match="both has both a delay and seasons"):
        equilibria(blank(tmp_path, model, {"x": 1}))


@pytest.mark.slow
def test_a_portrait_draws_the_separatrices_of_a_saddle(tmp_path):
    """Between equal rivals, the diagonal divides the starts. The others lead to the winners."""
    equations = {"x": "x * (1 - x - 2 * y)", "y": "y * (1 - y - 2 * x)"}
    cube = run({"model": {"equations": equations}, "initial": {"x": 0.2, "y": 0.9}}, progress=False)
    lines = draw_portrait(cube).axes[0].lines
    stable, unstable = (
        [line.get_xydata() for line in lines if line.get_label() == f"{word} separatrix"]
        for word in ("stable", "unstable")
    )
    diagonal = np.vstack(stable)
    np.testing.assert_allclose(diagonal[:, 0], diagonal[:, 1], atol=1e-6)
    assert diagonal.min() < 0.01 and diagonal.max() > 1
    np.testing.assert_allclose(
        sorted(p[-1].tolist() for p in unstable), [[0, 1], [1, 0]], atol=1e-3
    )
