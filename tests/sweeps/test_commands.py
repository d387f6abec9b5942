import contextlib
import json
import os
import pty
import re
import sys

import numpy as np
import pytest
import xarray as xr
from refugia.cli.commands.run import _job_option
from refugia.schemas.regimes import EXPLANATIONS, Reason, Regime
from refugia.sweeps import Progress
from refugia.sweeps.execution.devices import count_gpus
from refugia.sweeps.progress import describe, ranges
from sweep_tools import SPEC, saved, small, started
from synthetic import write_cube


def test_run_gives_a_cube_a_map_and_the_shares(refugia, out, tmp_path):
    code, output, log = refugia("run", saved(small(), tmp_path), "--out", out)
    assert code == 0
    cycles = int((xr.open_zarr(out).regime == 3).sum())
    assert ["cycles", str(cycles), f"{cycles / 117:.2%}"] in map(str.split, output.splitlines())
    assert out.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    assert log.splitlines()[-1].startswith("100% of 117 cells")
    assert "\x1b" not in log
    assert "Nothing was left" in refugia("run", tmp_path / "spec.json", "--out", out)[1]


def test_a_picture_in_the_way_is_replaced_only_with_overwrite(refugia, out, tmp_path):
    picture, command = out.with_suffix(".png"), ["run", saved(small(), tmp_path), "--out", out]
    picture.write_bytes(b"mine")
    assert "left alone" in refugia(*command)[2]
    assert picture.read_bytes() == b"mine"
    refugia(*command, "--overwrite")
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_a_failed_picture_does_not_fail_the_sweep(refugia, out, tmp_path):
    out.with_suffix(".png").mkdir()
    code, _, log = refugia("run", saved(small(), tmp_path), "--out", out)
    assert code == 0
    assert "could not be drawn" in log


def test_status_shows_what_is_missing(refugia, copy):
    assert json.loads(refugia("status", copy, "--json")[1])["complete"] is True
    (copy / "regime/c/0/1").unlink()
    (copy / "steps/c/0/0").write_bytes(b"torn")
    assert json.loads(refugia("status", copy, "--json")[1])["missing"] == [1]
    code, output, _ = refugia("status", copy, "--verify")
    assert code == 0
    assert re.search(r"count as missing: 0\nMissing chunks \(2 of \d\): 0-1", output)
    found = json.loads(refugia("status", copy, "--json")[1])
    counts = np.bincount(xr.open_zarr(copy).regime.values.ravel(), minlength=len(Regime))
    assert list(found["counts"].values()) == counts.tolist()
    assert (found["done"], found["dims"]) == (117 - counts[0], {"m": 13, "a": 9})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--shard 4/4", "count from 0"),
        ("--shard -1/4", "give I/N"),
        ("--shard 3", "give I/N"),
        ("--shard 0/2 --overwrite", "destroy the work of the others"),
        ("--workers 0", "whole number from 1"),
        ("--device tpu", "auto, cpu or gpu"),
        ("--retry-undecided 0", "whole number from 1"),
        ("--retry-undecided 9 --overwrite", "only one"),
        ("--retry-undecided 9", "does not exist"),
        ("--scheduler slurm", "needs --workers"),
        ("--scheduler tcp://127.0.0.1:1 --workers 2", "already running"),
        ("--job-option queue=long", "needs --scheduler"),
        ("--job-option queue", "NAME=VALUE"),
        ("--retry-undecided 9 --reuse old.zarr", "Raise solver.max_steps"),
        ("--reuse absent.zarr", "absent.zarr does not exist"),
        ("--out nonsense://cube", "URL that fsspec knows"),
    ],
)
def test_bad_options_are_refused_and_nothing_is_written(refugia, out, tmp_path, options, message):
    code, _, log = refugia("run", saved(small(), tmp_path), "--out", out, *options.split())
    assert (code, out.exists()) == (2, False)
    assert message in log


@pytest.mark.parametrize(("name", "then"), [("x.csv", "refugia export"), ("X.PNG", "refugia map")])
def test_a_cube_is_not_given_the_name_of_a_file(refugia, tmp_path, name, then):
    code, _, log = refugia("run", saved(small(), tmp_path), "--out", tmp_path / name)
    assert (code, (tmp_path / name).exists()) == (2, False)
    assert f"{name[0]}.zarr, and make the file from it with `{then}`" in log


def test_the_summary_gives_each_reason_and_its_remedy(refugia, out):
    def results(values):
        kind = (values["m"] > 0.3).astype(int) + (values["m"] > 0.9)
        reasons = [Reason.out_of_steps, Reason.stable_equilibrium, Reason.not_finite]
        regimes = [Regime.undecided, Regime.coexistence, Regime.failed]
        return {"regime": np.take(regimes, kind), "reason": np.take(reasons, kind)}

    write_cube(out, small(), results)
    for command in (["status", out], ["run", out, "--out", out]):
        output = refugia(*command)[1]
        assert re.search(r"out_of_steps \(36\): The step budget .* --retry-undecided STEPS", output)
        assert f"not_finite (9): {EXPLANATIONS[Reason.not_finite]}" in output
        assert "stable_equilibrium" not in output


def test_a_demanded_gpu_is_never_replaced_by_the_cpu(refugia, out, tmp_path, monkeypatch):
    monkeypatch.delenv("JAX_PLATFORMS", raising=False)  # An earlier command may have set it.
    if count_gpus("auto"):
        pytest.skip("this machine has a GPU")
    code, _, log = refugia("run", saved(small(), tmp_path), "--out", out, "--device", "gpu")
    assert (code, out.exists()) == (2, False)
    assert "refugia[cuda]" in log


def test_job_options_are_read_as_people_write_them():
    assert _job_option("walltime=08:00:00") == ("walltime", "08:00:00")
    assert _job_option("job-extra-directives=--gres=gpu:1")[1] == "--gres=gpu:1"
    assert _job_option("cores=4") == ("cores", 4)


def test_progress_in_words():
    progress = Progress(cells=10**8, done=10**7, counts={}, rate=10**4, workers=2)
    assert describe(progress) == "10% of 100,000,000 cells, 10,000 cells/s, 2 h 30 min left"
    assert describe(Progress(10, 0, {}, 0, 0)).endswith("waiting for workers")
    assert ranges([0, 1, 2, 5, 7, 8]) == "0-2, 5, 7-8"


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_on_one_core_a_terminal_gets_a_bar_and_no_worker_is_started(out, tmp_path):
    code = (
        "import atexit, os, sys; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]);"
        "atexit.register(lambda: print('refugia.sweeps.execution.child' in sys.modules));"
        "from refugia.sweeps.execution import dispatch; dispatch._PLAINLY_LONG_CELLS = 1;"
        "from refugia.cli import main; main()"
    )
    ours, theirs = pty.openpty()
    command = [sys.executable, "-c", code, "run", saved(SPEC, tmp_path), "--out", out]
    with started(command, stderr=theirs, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(theirs)
        screen = read_until_closed(ours)
        assert process.communicate()[0].splitlines()[-1] == "False"
    assert "━".encode() in screen
    assert b"cells/s" in screen
    assert b" left" in screen


def read_until_closed(terminal):
    screen = b""
    with open(terminal, "rb", buffering=0) as file, contextlib.suppress(OSError):
        while more := file.read(4096):
            screen += more
    return screen
