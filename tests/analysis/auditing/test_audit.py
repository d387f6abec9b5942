"""Audits of cubes whose labels are right, and of cubes that were corrupted."""

import json
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from refugia import InputError, Regime, audit, open_cube, run
from refugia.analysis.auditing.sampling import draw, least_agreement
from refugia.schemas.regimes import Motion
from scipy.stats import hypergeom
from synthetic import holling2, holling2_spec, write_cube

LOGISTIC = {"time": "discrete", "equations": {"x": "r * x * (1 - x)"}}


def logistic(values):
    """The closed forms of the logistic map, up to its second period doubling."""
    r = values["r"]
    alive, cycling = r > 1, r > 3
    centre = np.where(cycling, (r + 1) / (2 * r), alive * (1 - 1 / r))
    half = np.sqrt(cycling * (r + 1) * (r - 3)) / (2 * r)
    multiplier = np.select([cycling, alive], [4 + 2 * r - r**2, 2 - r], np.nan)
    return {
        "regime": np.select([cycling, alive], [Regime.cycles, Regime.coexistence], Regime.collapse),
        "motion": np.select([cycling, alive], [Motion.periodic, Motion.steady], Motion.none),
        "period": np.where(cycling, 2, np.nan),
        "period_count": 2 * cycling,
        **{"multiplier": abs(multiplier), "multiplier_real": multiplier, "multiplier_imag": 0},
        **{"x_min": centre - half, "x_max": centre + half, "x_mean": centre, "x_survives": alive},
    }


@pytest.fixture(scope="module")
def exact(tmp_path_factory):
    spec = {
        "model": LOGISTIC,
        "parameters": {"r": [0.5, 1.5, 2.5, 3.2, 3.3]},
        "initial": {"x": 0.2},
    }
    return write_cube(tmp_path_factory.mktemp("audit") / "exact.zarr", spec, logistic)


def counts(found):
    assert found.checked == found.agree + found.disagree + found.unresolved == len(found.cells)
    return found.agree, found.disagree, found.unresolved


def test_a_right_cube_agrees_in_every_cell(exact, refugia):
    status, out, _ = refugia("audit", exact, "--json")
    found = json.loads(out)
    assert status == 0
    assert [found[key] for key in ("checked", "agree", "disagree", "unresolved")] == [5, 5, 0, 0]
    assert (found["agreement_at_least"], found["sensitive"]) == (1, 0)


@pytest.mark.parametrize(
    ("name", "value", "said"),
    [
        ("regime", Regime.coexistence, "regime is cycles, not coexistence"),
        ("regime", Regime.chaos, "regime is cycles, not chaos"),
        ("motion", Motion.steady, "motion is periodic, not steady"),
        ("x_survives", 0, "survivors are x, not none"),
        ("period", 4, "period is 2, not 4"),
        ("period", np.nan, "period is 2, not nan"),
        ("x_max", 0.81, "x_max is 0.799455, not 0.81"),
        ("x_min", 0, "x_min is 0.513045, not 0"),
        ("x_mean", np.nan, "x_mean is 0.65625, not nan"),
        ("period_count", 4, "period_count is 2, not 4"),
        ("period_count", 0, "period_count is 2, not 0"),
        ("multiplier", 0.18, "multiplier is 0.16, not 0.18"),
        ("multiplier_real", -0.16, "multiplier_real is 0.16, not -0.16"),
        ("multiplier_imag", 0.1, "multiplier_imag is 0, not 0.1"),
    ],
)
def test_each_kind_of_corruption_is_listed(exact, name, value, said):
    cube = open_cube(exact).load()
    cube[name].loc[3.2] = value
    found = audit(cube)
    assert counts(found) == (4, 1, 0)
    (wrong,) = (cell for cell in found.cells if cell["verdict"] == "disagree")
    assert (wrong["at"], wrong["detail"], wrong["sensitive"]) == ({"r": 3.2}, said, False)
    assert found.agreement_at_least == 0.8


def test_the_command_lists_a_wrong_cell_and_marks_a_start_at_a_basins_edge(tmp_path, refugia):
    model = {"equations": {"x": "x * (1 - x) * (x - 0.25)"}}
    spec = {"model": model, "initial": {"x": [0.1, 0.25, 0.249999, 0.250001, 0.9]}}
    at_one = dict.fromkeys(["x_min", "x_max", "x_mean", "x_survives", "motion"], 1)
    cube = write_cube(tmp_path / "allee.zarr", spec, lambda _: at_one)
    found = {c["at"]["x_0"]: (c["verdict"], c["sensitive"]) for c in audit(cube).cells}
    assert found == {
        0.1: ("disagree", False),
        0.249999: ("disagree", True),
        0.25: ("unresolved", True),
        0.250001: ("agree", True),
        0.9: ("agree", False),
    }
    status, out, _ = refugia("audit", cube)
    assert status == 0
    assert "x_0=0.1: regime is collapse, not coexistence\n" in out
    assert "x_0=0.249999: regime is collapse, not coexistence (sensitive to the start)" in out


@pytest.mark.slow
def test_chaos_does_not_refute_a_cycle_that_was_found_late(tmp_path):
    def cycles(values):
        late = values["x_0"] > 0.25
        claim = {"regime": Regime.cycles, "motion": Motion.periodic, "period": 7, "x_survives": 1}
        return claim | {"decided_at": np.where(late, 1e6, 50)}

    spec = {"model": LOGISTIC, "parameters": {"r": 3.9}, "initial": {"x": [0.2, 0.3]}}
    found = audit(write_cube(tmp_path / "c.zarr", spec, cycles), time_limit=np.inf)
    assert {c["at"]["x_0"]: c["verdict"] for c in found.cells} == {
        0.2: "disagree",
        0.3: "unresolved",
    }


def test_delay_cells_are_audited(tmp_path):
    """Hutchinson's equilibrium is stable while the delay is under pi / 2."""
    model = {"equations": {"x": "x * (1 - delay(x, tau))"}}
    spec = {"model": model, "parameters": {"tau": [0, 1, 2]}, "initial": {"x": 0.5}}
    at_one = dict.fromkeys(["x_min", "x_max", "x_mean", "x_survives", "motion"], 1)
    found = audit(write_cube(tmp_path / "delay.zarr", spec, lambda _: at_one))
    details = {cell["at"]["tau"]: cell["detail"] for cell in found.cells}
    assert counts(found) == (2, 1, 0)
    assert details == {0: "", 1: "", 2: "regime is cycles, not coexistence"}


def test_an_audit_that_settles_nothing_says_so(exact, refugia):
    assert audit(exact, time_limit=1e-9).agreement_at_least == 0
    assert "says nothing of the labels" in refugia("audit", exact, "--time-limit", 1e-9)[1]


def test_cells_that_the_time_limit_cuts_off_are_unresolved(exact):
    seen = []
    found = audit(exact, time_limit=1e-9, progress=seen.append)
    assert counts(found) == (0, 0, 5)
    assert all("time limit" in cell["detail"] for cell in found.cells)
    assert [(moment.done, moment.cells) for moment in seen] == [(n, 5) for n in range(1, 6)]


def test_cells_without_a_label_are_not_drawn(exact):
    cube = open_cube(exact).load()
    cube.regime[:3] = [Regime.pending, Regime.undecided, Regime.failed]
    found = audit(cube)
    assert (counts(found), found.labelled, found.unlabelled) == ((2, 0, 0), 2, 3)
    with pytest.raises(InputError, match="no label to audit"):
        audit(cube.isel(r=slice(3)))


def test_changed_cubes_are_audited_at_their_coordinates(exact, tmp_path):
    cube = open_cube(exact).load()
    assert counts(audit(cube.isel(r=3))) == (1, 0, 0)
    assert counts(audit(cube.isel(r=[4, 0, 2])[["regime"]])) == (3, 0, 0)
    assert counts(audit(cube.isel(r=[1]).assign_coords(r=[0.7]))) == (0, 1, 0)
    spec = {"model": LOGISTIC, "initial": {"x": 0.2}}
    parts = [
        open_cube(write_cube(tmp_path / f"{r}.zarr", spec | {"parameters": {"r": r}}, logistic))
        for r in (0.5, 3.2)
    ]
    assert counts(audit(xr.concat(parts, xr.DataArray([0.5, 3.2], dims="r")))) == (2, 0, 0)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["grid", "points", "design"])
def test_cubes_of_format_1_agree(tmp_path, name):
    with tarfile.open(Path(__file__).parents[2] / "sweeps" / "format_1.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(tmp_path)
    assert counts(audit(tmp_path / f"{name}.zarr", 2, time_limit=np.inf)) == (2, 0, 0)


@pytest.mark.slow
def test_the_kernels_own_cube_agrees():
    found = audit(run(holling2_spec(6), progress=False), 12, time_limit=np.inf)
    assert found.disagree == 0 and found.agree >= 11


@pytest.mark.parametrize(
    "option", [("--cells", 0), ("--cells", 10**9), ("--seed", -1), ("--time-limit", "nan")]
)
def test_bad_options_are_refused_by_name(exact, refugia, option):
    status, out, error = refugia("audit", exact, *option)
    assert (status, out) == (2, "") and option[0] in error


@pytest.mark.slow
def test_an_audit_loads_neither_the_kernel_nor_jax(exact):
    code = "import sys, refugia; refugia.audit(sys.argv[1]); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code, exact], capture_output=True, text=True)
    loaded = done.stdout.split()
    assert "scipy.integrate" in loaded
    assert [name for name in loaded if name.startswith(("jax", "refugia.kernels"))] == []


def test_the_sample_is_seeded_and_favours_boundaries(tmp_path):
    cube = open_cube(
        write_cube(tmp_path / "c.zarr", holling2_spec(60, ["m", "a"]), holling2)
    ).load()
    regime = cube.regime.values
    padded = np.pad(regime, 1, mode="edge")
    shifted = padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]
    beside = np.any([regime != other for other in shifted], axis=0)

    near, far = draw(cube, 40, seed=1)
    assert (near.size, far.size) == (beside.sum(), (~beside).sum())
    assert [beside[p["m"], p["a"]] for p in near.drawn + far.drawn] == [True] * 20 + [False] * 20
    assert draw(cube, 40, seed=1) == (near, far) != draw(cube, 40, seed=2)
    shuffled = cube.isel(m=np.random.default_rng(0).permutation(60))
    assert draw(shuffled, 40, seed=1)[0].size == near.size


def test_boundaries_are_found_among_points_too(tmp_path):
    spec = holling2_spec(names=["m"], design={"method": "lhs", "samples": 500})
    cube = open_cube(write_cube(tmp_path / "c.zarr", spec))
    near, _ = draw(cube, 20, seed=0)
    found = cube.m.values[[position["point"] for position in near.drawn]]
    # With the default values, the Hopf point is at m = 0.7917 and the predator is lost at 0.9306.
    assert len(found) >= 2
    assert np.abs(found[:, None] - [0.7917, 0.9306]).min(axis=1).max() < 0.01


@pytest.mark.parametrize("good", [(100, 9900), (60, 9900), (95, 9000), (0, 5000)])
def test_the_bound_covers_the_truth_as_often_as_it_claims(good):
    sizes, drawn, outcomes = (100, 9900), 12, range(13)
    chances = [hypergeom.pmf(outcomes, n, k, drawn) for n, k in zip(sizes, good, strict=True)]
    too_high = sum(
        chances[0][a] * chances[1][b]
        for a in outcomes
        for b in outcomes
        if chances[0][a] * chances[1][b] > 1e-5
        and least_agreement([(100, drawn, a), (9900, drawn, b)]) > sum(good) / 10_000
    )
    assert too_high <= 0.05


def test_the_bound_is_the_binomial_one_for_a_huge_cube():
    assert least_agreement([(0, 0, 0), (10**9, 100, 100)]) == pytest.approx(0.05**0.01, 1e-4)
