"""Installed outside the checkout, from a wheel or a git URL, refugia runs a sweep.

The new environments borrow this one's dependencies, so nothing is downloaded.
"""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
import zipfile
from importlib.metadata import metadata
from pathlib import Path

import pytest
import xarray as xr
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
FOLDERS = [path.parent.name for path in ROOT.glob("*/__init__.py")]
FILES = ["__init__.py", "__init__.pyi", "py.typed"]


def call(*command, cwd=None):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A copy of the working tree, so that building leaves nothing in the checkout."""
    copy = tmp_path_factory.mktemp("source") / "refugia"  # The name that `git clone` gives it.
    for name in [*FOLDERS, "examples", "tests"]:
        shutil.copytree(ROOT / name, copy / name)
    for name in [*FILES, "pyproject.toml", "README.md", ".gitignore"]:
        shutil.copy(ROOT / name, copy)
    return copy


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    """Built by way of the source archive, as a release is."""
    out = tmp_path_factory.mktemp("dist")
    call(sys.executable, "-m", "build", "--no-isolation", "--outdir", out, source)
    return next(out.glob("*.whl"))


@pytest.fixture
def git_url(source):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    author = ["-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=0"]
    for arguments in (["init"], ["add", "."], [*author, "commit", "-m", "Copy"]):
        call("git", *arguments, cwd=source)
    return f"git+{source.as_uri()}"


def install(folder, *requirement):
    venv.create(folder, symlinks=True)
    python = folder / "bin" / "python"
    packages = call(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))").strip()
    # A folder named in a .pth file is searched, but its own .pth files are not read. That leaves
    # out the editable install, which would hide a file missing from the package.
    Path(packages, "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--ignore-installed"]
    call(python, "-m", "pip", "install", *offline, *requirement)


@pytest.mark.parametrize("origin", ["wheel", pytest.param("git_url", marks=pytest.mark.slow)])
def test_an_installed_copy_runs_a_sweep(origin, request, tmp_path):
    home = tmp_path / "environment"
    install(home, request.getfixturevalue(origin))
    code = "import refugia.sweeps; print(refugia.sweeps.__file__)"
    assert Path(call(home / "bin/python", "-c", code, cwd=tmp_path).strip()).is_relative_to(home)

    spec = {"model": "holling2_refuge", "parameters": {"m": [0.6, 0.85, 0.95]}}
    (tmp_path / "spec.json").write_text(json.dumps(spec))
    call(home / "bin/refugia", "run", "spec.json", "--out", "cube.zarr", cwd=tmp_path)

    regime = xr.open_zarr(tmp_path / "cube.zarr", chunks=None).regime
    meanings = dict(zip(regime.flag_values, regime.flag_meanings.split(), strict=True))
    # Manaf and Mohd 2022, Table 2.
    assert [meanings[code] for code in regime.values] == ["cycles", "coexistence", "extinction"]


@pytest.mark.parametrize("editable", [False, True], ids=["wheel", "editable"])
def test_it_imports_in_the_clone_beside_it_and_elsewhere(editable, source, wheel, tmp_path):
    install(tmp_path, *(["--editable", source] if editable else [wheel]))
    code = "import refugia, refugia.sweeps; print(refugia.__version__, refugia.Regime(3).name)"
    for folder in (source, source.parent, tmp_path):
        printed = call(tmp_path / "bin/python", "-c", code, cwd=folder)
        assert printed.split() == [PROJECT["project"]["version"], "cycles"]


@pytest.mark.slow
def test_a_type_checker_sees_the_installed_names(wheel, tmp_path):
    pytest.importorskip("pyright", reason="needs the lint extra")
    install(tmp_path / "environment", wheel)
    (tmp_path / "user.py").write_text("import refugia\nreveal_type(refugia.run({}))\nrefugia.rnu")
    python = tmp_path / "environment/bin/python"
    command = [sys.executable, "-m", "pyright", "--pythonpath", python, "user.py"]
    printed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert 'is "Dataset"' in printed
    assert '"rnu" is not a known attribute' in printed
    assert "1 error," in printed


def test_the_wheel_holds_every_source_file_and_nothing_else(source, wheel):
    found = (path for name in FOLDERS for path in (source / name).rglob("*") if path.is_file())
    files = [path.relative_to(source).as_posix() for path in found if path.suffix != ".pyc"]
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert packed == {f"refugia/{name}" for name in [*FILES, *files]}


@pytest.mark.parametrize("extra", ["cuda", "cuda12"])
def test_a_gpu_extra_names_an_extra_that_jax_has(extra):
    bindings, requirement = map(Requirement, PROJECT["project"]["optional-dependencies"][extra])
    assert (bindings.name, requirement.name) == ("cuda-bindings", "jax")
    assert requirement.extras == {f"cuda{v}" for v in (12, 13) if f"{v}.9" in bindings.specifier}
    assert requirement.extras
    assert requirement.extras <= set(metadata("jax").get_all("Provides-Extra"))
