"""`reuse`: the new cube is the one that a fresh sweep gives, for less work."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr
from refugia.schemas import InputError, Regime, load_spec
from refugia.schemas.cube import variables
from refugia.schemas.models.file import model_to_table
from refugia.sweeps import open_cube, run, status
from refugia.sweeps.designs import values_at
from refugia.sweeps.reuse.earlier_releases import still_holding
from refugia.sweeps.reuse.matching import NO_MATCH, Matcher
from refugia.sweeps.reuse.old_cube import old_cube
from refugia.sweeps.store.layout import pending_cells
from sweep_tools import assert_same_files, files_of, saved, small

M, A = np.linspace(0, 0.95, 13), np.linspace(0.05, 0.4, 9)
RANGES = {"m": {"from": 0, "to": 0.9}, "a": {"from": 0.05, "to": 0.4}}


def table(**columns):
    return {"model": "holling2_refuge", "points": columns}


def open_cells(cube):
    return int(cube.regime.isin([Regime.undecided, Regime.failed]).sum())


def sobol(samples):
    return small(**RANGES) | {"design": {"method": "sobol", "samples": samples}}


@pytest.mark.parametrize(
    ("spec", "new_cells"),
    [
        (small(m=[*M[:5], 0.333, *M[5:]]), 9),
        (small() | {"parameters": {"a": A[::-1], "gamma": [0.7, 1], "m": M[::2]}}, 63),
        (small(a=A[3]), 0),
        (small(m=M[2], a=A[3]), 0),
        (table(m=[M[7], 0.5, -0.0], a=[A[8], A[1], A[0]], site=["x", "y", "z"]), 1),
        (small() | {"solver": {"max_steps": 10**6}}, 0),
        (small() | {"solver": {"tolerance": 1e-6}}, 117),
        (small() | {"initial": {"prey": 31}}, 117),
        (small(m=np.nextafter(M, 1)), 117),
    ],
)
def test_only_new_cells_are_computed(copy, small_cube, out, computed, spec, new_cells):
    cube = run(spec, out, reuse=copy)
    first = sum(computed)
    assert new_cells <= first <= new_cells + open_cells(cube)
    held = run(spec, reuse=open_cube(copy))
    assert sum(computed) == 2 * first
    xr.testing.assert_identical(cube, held)
    xr.testing.assert_equal(cube, run(spec))
    assert_same_files(copy, small_cube)


@pytest.mark.parametrize(
    ("old", "new", "new_cells"),
    [
        (table(m=M, a=0.1 + M / 5), table(m=[0.4, *M[::-1]], a=[0.2, *0.1 + M[::-1] / 5]), 1),
        (sobol(16), sobol(32), 64),
    ],
)
def test_a_table_or_a_design_grows(tmp_path, out, computed, old, new, new_cells):
    run(old, tmp_path / "old")
    computed.clear()
    cube = run(new, out, reuse=tmp_path / "old")
    assert sum(computed) == new_cells
    xr.testing.assert_equal(cube, run(new))


def test_matches_agree_with_a_dictionary_of_rows():
    random, names = np.random.default_rng(0), ["m", "a", "gamma"]

    def any_spec():
        swept = random.permutation(names)[: random.integers(4)].tolist()
        fixed = {name: 0.2 for name in names if name not in swept}
        if swept and random.random() < 0.5:
            columns = {name: random.integers(1, 5, 30) / 10 for name in swept}
            return load_spec(table(**columns) | {"parameters": fixed})
        axes = {name: random.permutation(np.arange(1, 5))[:3] / 10 for name in swept}
        return load_spec({"model": "holling2_refuge", "parameters": axes | fixed})

    def rows(spec):
        values = values_at(spec, np.arange(spec.cells))
        return values, list(zip(*(values[name] for name in names), strict=True))

    for _ in range(40):
        old, new = any_spec(), any_spec()
        (_, theirs), (values, ours) = rows(old), rows(new)
        found = Matcher(old, new).find(np.arange(new.cells), values)
        assert [None if i == NO_MATCH else theirs[i] for i in found] == [
            row if row in theirs else None for row in ours
        ]


def test_open_unfinished_and_damaged_cells_are_computed(small_cube, tmp_path, out, computed):
    old = tmp_path / "old"
    run(small() | {"solver": {"max_steps": 128}}, old, shard="0/2")
    (old / "regime/c/0/0").rename(lost := tmp_path / "lost")
    decided = np.isin(xr.open_zarr(old).regime, [Regime.pending, Regime.undecided], invert=True)
    lost.rename(old / "regime/c/0/0")
    (old / "prey_mean/c/0/0").unlink()
    before, _ = files_of(old), computed.clear()
    xr.testing.assert_equal(run(small(), out, reuse=old), open_cube(small_cube))
    assert 0 < sum(computed) == (~decided).sum() < 117
    assert files_of(old) == before


def test_cells_that_a_retry_decided_are_copied_too(tmp_path):
    starved = small() | {"solver": {"max_steps": 128}}
    run(starved, tmp_path / "old")
    retried = run(starved, tmp_path / "old", retry_undecided=200_000)
    xr.testing.assert_equal(run(starved, reuse=retried).regime, retried.regime)


def test_changed_equations_are_noticed_and_changed_outputs_worked_out(small_cube, caplog, computed):
    model = model_to_table(load_spec(small()).model)
    model["outputs"] = {"P0": "2 * m"}
    cube = run(small() | {"model": model}, reuse=small_cube)
    assert (sum(computed), cube.P0.values[:, 0].tolist()) == (open_cells(cube), (2 * M).tolist())
    other = load_spec(small() | {"model": "herd_refuge", "parameters": {"m": [0.1]}})
    assert old_cube(small_cube, other, None) is None
    assert "its equation for prey is another" in caplog.text


def test_the_command_records_where_cells_came_from(refugia, small_cube, tmp_path, out):
    spec = saved(small(m=[*M, 0.97]), tmp_path)
    for shard in ("0/2", "1/2"):
        code, output, _ = refugia(
            "run", spec, "--out", out, "--reuse", small_cube, "--shard", shard
        )
        assert (code, "were copied from" in output) == (0, True)
    again = run(spec, tmp_path / "third", reuse=out)
    origins = json.loads(again.attrs["reused_from"])
    assert [origin["cube"] for origin in origins] == [str(small_cube), str(out)]
    assert origins[0]["spec_sha256"] == open_cube(small_cube).attrs["spec_sha256"]
    assert status(out, verify=True).complete


def test_the_old_cube_is_never_the_output(copy, small_cube, tmp_path):
    (tmp_path / "link").symlink_to(copy)
    for out in (copy, tmp_path / "link", copy / "inner", tmp_path):
        with pytest.raises(InputError, match="never changed"):
            run(small(gamma=0.9), out, reuse=copy, overwrite=True)
    assert_same_files(copy, small_cube)
    with pytest.raises(InputError, match="path of a stored cube"):
        run(small(), reuse=open_cube(copy).load().drop_encoding())


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_relabelled_copy_is_neither_reused_nor_resumed(small_cube, tmp_path):
    cube = xr.open_zarr(small_cube, chunks=None)
    cube.assign_coords(m=cube.m.copy(data=M[::-1])).to_zarr(changed := tmp_path / "changed")
    shutil.copytree(changed, tmp_path / "before")
    with pytest.raises(InputError, match="was changed after"):
        run(small(), reuse=changed)
    with pytest.raises(InputError, match="in which m was changed"):
        run(small(), changed)
    assert_same_files(changed, tmp_path / "before")


@pytest.mark.parametrize(
    ("change", "holds"),
    [
        ({}, True),
        ({"eigenvalue_real": -1e-12}, False),
        ({"eigenvalue_real": np.nan}, False),
        ({"predator_min": 1e-17, "predator_max": 1e-17}, False),
        ({"reason": 2}, False),
        ({"regime": 1, "reason": 3, "invasion_rate": -0.1}, True),
        ({"regime": 1, "reason": 3, "invasion_rate": -1e-13}, False),
        ({"regime": 1, "reason": 3, "invasion_rate": -0.1, "prey_max": 3}, False),
        ({"regime": 3, "reason": 7, "prey_max": 3}, True),
        ({"regime": 5, "reason": 8, "prey_max": 3}, False),
        ({"regime": 7, "reason": 10}, False),
    ],
)
def test_which_results_of_an_earlier_release_hold(change, holds):
    spec = load_spec(small(m=0.5, a=0.1))
    cells = pending_cells(spec.model, 1)
    steady = {name: 1 for name in variables(spec.model) if name.startswith("pre")}
    for name, value in (
        steady | {"regime": 2, "reason": 1, "eigenvalue_real": -1} | change
    ).items():
        cells[name][:] = value
    holding, _ = still_holding(spec.model, values_at(spec, np.arange(1)), cells, format_version=1)
    assert holding.tolist() == [holds]
