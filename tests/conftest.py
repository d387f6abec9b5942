import gc
import os
import shutil
import tempfile
from pathlib import Path

import pytest


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests marked slow")


def pytest_configure(config):
    if hasattr(config, "workerinput"):  # xdist's workers inherit the environment.
        return
    folder = Path(tempfile.mkdtemp(prefix="refugia-tests-"))
    config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    # One compile cache for the run, so that each kernel is compiled once, and the user's own cache
    # is neither read nor filled. To keep it from run to run, set the variable to your own folder.
    (folder / "kernels").mkdir()
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(folder / "kernels"))
    # Exports leave their receipts here. matplotlib keeps its list of fonts, which is slow to make.
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    os.environ.setdefault("MPLCONFIGDIR", str(usual / "matplotlib"))
    os.environ["XDG_CACHE_HOME"] = str(folder)


@pytest.hookimpl(tryfirst=True)  # Before `-m` selects by mark.
def pytest_collection_modifyitems(config, items):
    for item in items:
        if item.get_closest_marker("slurm") or item.get_closest_marker("cuda"):
            item.add_marker(pytest.mark.slow)
        if item.get_closest_marker("slow") and not config.getoption("--slow"):
            item.add_marker(pytest.mark.skip(reason="slow: run with --slow"))


@pytest.fixture(scope="session", autouse=True)
def kernel_cache():
    """Tests that call the kernel directly use the same cache as those that run a sweep."""
    from refugia.sweeps.execution.runtime import prepare

    prepare()


@pytest.fixture
def emulated_gpu(monkeypatch):
    """The stand-in for NVIDIA's bindings, through which this process has a GPU."""
    from gpu_tools import FOLDER
    from refugia.kernels.compile import cuda

    if not shutil.which("cc"):
        pytest.skip("needs a C compiler")
    monkeypatch.syspath_prepend(FOLDER)
    monkeypatch.syspath_prepend(FOLDER / "cuda/bindings")
    import driver

    monkeypatch.setattr(cuda, "_driver", lambda: driver)
    driver.launches.clear()
    gc.collect()  # What an earlier test's exception still holds is freed.
    yield driver
    gc.collect()


@pytest.fixture
def refugia(capsys):
    """Run a command in this process. Gives its exit status, output and error output."""
    from refugia.cli import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return stopped.value.code, *capsys.readouterr()

    return run
