"""Cubes as each release wrote them. Never make an archive again: add one for each new format."""

import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from refugia.schemas import InputError, Regime
from refugia.schemas.cube import ADDED_IN_FORMAT_2
from refugia.sweeps import open_cube, run, spec_of, status
from refugia.sweeps.reuse.old_cube import Copier, old_cube
from sweep_tools import files_of


@pytest.fixture(scope="module")
def archived(tmp_path_factory):
    """The folder of each format's cubes."""
    folders = {1: tmp_path_factory.mktemp("format_1"), 2: tmp_path_factory.mktemp("format_2")}
    for version, folder in folders.items():
        for path in Path(__file__).parent.glob(f"format_{version}*.tar.xz"):
            with tarfile.open(path) as archive:
                archive.extraction_filter = getattr(tarfile, "data_filter", None)
                archive.extractall(folder)
    return folders


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(("name", "cells"), [("grid", 6), ("points", 2), ("design", 4)])
def test_an_archived_cube_opens_whole_and_can_be_swept_again(archived, version, name, cells):
    path = archived[version] / f"{name}.zarr"
    before, found = files_of(path), status(path, verify=True)
    cube, again = open_cube(path), run(path)

    assert cube.attrs["format_version"] == version
    assert (found.done, found.complete, found.damaged) == (cells, True, ())
    xr.testing.assert_equal(cube, xr.open_zarr(path))
    xr.testing.assert_equal(cube.regime, again.regime)
    assert {name: again[name].dtype for name in cube} == dict(cube.dtypes)
    highest = f"{spec_of(cube).model.species[0].name}_max"
    np.testing.assert_allclose(cube[highest], again[highest], rtol=1e-3)
    run(path, path)
    assert files_of(path) == before


def test_a_cube_of_format_1_is_finished_only_in_a_new_one(archived, tmp_path, out, refugia):
    old = shutil.copytree(archived[1] / "losses.zarr", tmp_path / "old.zarr")
    with pytest.raises(InputError, match="cube format 1"):
        run(old, old, retry_undecided=10**6)
    (old / "regime/c/0/0/0/0").unlink()
    before = files_of(old)
    code, _, log = refugia("run", old, "--out", old)
    assert (code, f"--reuse {old} to copy" in log) == (2, True)
    run(old, out, reuse=old)
    assert status(out, verify=True).complete
    assert files_of(old) == before


@pytest.mark.parametrize("name", ["grid", "losses"])
def test_cells_copied_from_format_1_are_those_of_a_fresh_sweep(archived, computed, name):
    path = archived[1] / f"{name}.zarr"
    reused = run(path, reuse=path)
    assert sum(computed) < reused.regime.size / 10
    fresh = run(path)
    for variable in ("regime", "motion", "period_count", "prey_survives", "predator_survives"):
        xr.testing.assert_equal(reused[variable], fresh[variable])
    for variable in ("prey_max", "predator_mean", "period", *ADDED_IN_FORMAT_2):
        np.testing.assert_allclose(reused[variable], fresh[variable], rtol=0.01, atol=1e-3)


def test_what_format_1_got_wrong_at_a_threshold_is_not_copied(archived):
    """Where r (1 - loss) = h the population is lost, and format 1 has it persist at 1e-17."""
    path = archived[1] / "threshold.zarr"
    cube, spec = open_cube(path), spec_of(path)
    at_threshold = (cube.r * (1 - cube.loss) == cube.h).transpose(*cube.regime.dims).values.ravel()
    assert (cube.regime.values.ravel()[at_threshold] == Regime.coexistence).sum() == 5
    copied = Copier(old_cube(path, spec, None), spec).cells(np.arange(spec.cells))
    assert (copied["regime"] == Regime.pending).tolist() == at_threshold.tolist()


def test_format_1_with_names_that_differ_in_case_opens_until_they_are_merged(archived, out):
    path = archived[1] / "letter_case.zarr"
    assert status(path, verify=True).complete
    assert (open_cube(path).K.values[0], open_cube(path).k.values[0]) == (2, 0.5)
    shutil.copytree(path, out)
    shutil.copytree(out / "k", out / "K", dirs_exist_ok=True)
    with pytest.raises(InputError, match="K and k"):
        open_cube(out)


@pytest.mark.parametrize("name", ["grid", "points"])
def test_cells_of_an_ordinary_flow_are_copied_from_the_first_release_of_format_2(
    archived, computed, name
):
    path = archived[2] / f"{name}.zarr"
    old, reused = open_cube(path), run(path, reuse=path)

    assert old.attrs["refugia_version"] != reused.attrs["refugia_version"]
    assert sum(computed) == 0
    for variable in ("regime", "period", *ADDED_IN_FORMAT_2):
        np.testing.assert_array_equal(reused[variable], old[variable])
