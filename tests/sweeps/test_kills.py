"""Real processes, stopped as a cluster stops them."""

import contextlib
import json
import math
import os
import random
import shutil
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest
import xarray as xr
from refugia.sweeps import run, status
from sweep_tools import (
    REFUGIA,
    SPEC,
    assert_same_files,
    assert_truthful,
    files_of,
    finished_chunks,
    is_gone,
    listening,
    saved,
    started,
    wait_for_chunks,
    wait_until,
    workers_of,
)

# It hands out no more work after its first result, so it cannot finish before it is killed.
STALLING = """
import sys, time
from refugia.sweeps import run
run(*sys.argv[1:3], workers=int(sys.argv[3]), progress=lambda now: now.rate and time.sleep(600))
"""
ENDLESS = SPEC | {"initial": {"prey": {"from": 1, "to": 50, "count": 2000}}}


def test_repeated_kills_end_in_the_undisturbed_cube(undisturbed, out, tmp_path):
    spec, done = saved(SPEC, tmp_path), 0
    for workers in (1, 2, 1):
        before = finished_chunks(out)
        with started([sys.executable, "-c", STALLING, spec, out, workers]) as process:
            wait_for_chunks(process, out, before)
            children = workers_of(process.pid)
        assert len(children) == (workers if workers > 1 else 0)
        wait_until(lambda: all(map(is_gone, children)), 30)  # noqa: B023
        assert done < (done := assert_truthful(out, undisturbed))
    assert not status(out).complete
    run(spec, out, workers=1)
    assert_same_files(out, undisturbed)


def test_a_killed_worker_is_replaced(undisturbed, out):
    killed, seen, addresses = [], set(), set()

    def kill_all_once(progress):
        seen.update(workers := workers_of())
        if progress.rate and not killed:
            addresses.update(listening(*workers))
            killed.extend(workers)
            for worker in workers:
                worker.kill()

    environment = dict(os.environ)
    run(SPEC, out, workers=2, progress=kill_all_once)
    assert (len(killed), len(seen)) == (2, 4)
    assert_same_files(out, undisturbed)
    assert all(map(is_gone, seen))
    assert not addresses
    assert os.environ == environment


@pytest.mark.slow
def test_shards_start_at_once_on_a_store_that_does_not_exist(undisturbed, out, tmp_path):
    command = [*REFUGIA, "run", saved(SPEC, tmp_path), "--out", out, "--shard"]
    with contextlib.ExitStack() as stack:
        shards = [stack.enter_context(started([*command, f"{i}/3"])) for i in (2, 0, 1)]
        for shard in shards:
            output, _ = shard.communicate()
            assert shard.returncode == 0, output
    assert_same_files(out, undisturbed)
    assert out.with_suffix(".png").exists()


@pytest.mark.parametrize(("number", "workers"), [(signal.SIGINT, 2), (signal.SIGTERM, 1)])
def test_a_signal_stops_the_run_and_says_how_to_go_on(out, tmp_path, number, workers):
    command = [*REFUGIA, "run", saved(ENDLESS, tmp_path), "--out", out, "--workers", workers]
    with started(command, start_new_session=True) as process:
        wait_for_chunks(process, out)
        children = workers_of(process.pid)
        os.killpg(process.pid, number)  # To the whole group, as a terminal does.
        output, _ = process.communicate(timeout=60)
    assert process.returncode == 1
    assert output.splitlines()[-1].endswith("run the same command again to resume.")
    assert "Traceback" not in output
    assert all(map(is_gone, children))
    assert 0 < status(out).done < status(out).cells


def test_an_interrupted_script_ends_cleanly_while_the_kernel_is_running(out, tmp_path):
    code = (
        # Tests that a shell starts in the background inherit an ignored SIGINT.
        "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "from refugia.sweeps import run; run(*sys.argv[1:], workers=1)"
    )
    with started([sys.executable, "-c", code, saved(ENDLESS, tmp_path), out]) as process:
        wait_for_chunks(process, out)
        process.send_signal(signal.SIGINT)
        output, _ = process.communicate(timeout=60)
    assert (process.returncode, output.splitlines()[-1]) == (-signal.SIGINT, "KeyboardInterrupt")


# Forks a run for each line of its input, so that no trial waits for the imports. The run gets
# SIGKILL some seconds after it has flushed so many files: a count suits a slow machine and a fast.
# Workers flush their own files, so a run that has them is killed after they begin to write. It
# hands out no more work after its first result, so it cannot finish first.
FORKING = """
import glob, itertools, json, os, signal, sys, threading, time
import psutil, xarray, zarr, refugia.sweeps.execution.gpu_guard, refugia.sweeps.runner

def die():
    print(*(child.pid for child in psutil.Process().children()), "", end="", flush=True)
    os.kill(os.getpid(), signal.SIGKILL)

def kill_when_workers_write():
    while not psutil.Process().children():
        time.sleep(0.002)
    files = lambda: set(glob.glob(arguments["out"] + "/*/c/**", recursive=True))
    before = files()
    while files() <= before and not has_result.wait(0.002):
        pass
    kill.start()

for line in sys.stdin:
    if not (pid := os.fork()):
        arguments, flushes, seconds = json.loads(line)
        kill, has_result, progress = threading.Timer(seconds, die), threading.Event(), False
        if arguments["workers"] == 1:
            fsync, count = os.fsync, itertools.count()
            os.fsync = lambda file: (fsync(file), next(count) == flushes and kill.start())
        else:
            threading.Thread(target=kill_when_workers_write, daemon=True).start()
            progress = lambda now: now.rate and (has_result.set(), time.sleep(600))
        refugia.sweeps.run(**arguments, progress=progress)
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]), flush=True)
"""


@pytest.mark.slow
@pytest.mark.parametrize("reusing", [True, False])
def test_fifty_kills_at_random_moments(undisturbed, out, tmp_path, reusing):
    """Each new store is first killed while it is being created, and then until it is complete."""
    axis = sorted([*np.linspace(0, 0.99, 37)[::8], 0.5, 0.9])
    spec = SPEC | {"parameters": SPEC["parameters"] | {"m": axis}}
    arguments = {"spec": saved(spec, tmp_path), "reuse": undisturbed if reusing else None}
    arguments["out"] = out
    old, reference = files_of(undisturbed), tmp_path / "reference.zarr"
    xr.testing.assert_equal(run(**arguments | {"out": reference}, workers=1), run(spec, workers=1))
    expected, chunks = files_of(reference), finished_chunks(reference)
    chance, done, orphans = random.Random(0), [], []
    with started([sys.executable, "-c", FORKING], stdin=subprocess.PIPE, stderr=None) as forker:
        while len(done) < 50:
            moment = chance.randrange(350 if out.exists() else 60), chance.uniform(0, 0.003)
            # Workers are slow to start, so three runs have them, each with work enough for two.
            due = len(orphans) < 2 * math.ceil(len(done) / 17)
            workers = 2 if due and finished_chunks(out) < chunks / 2 else 1
            trial = json.dumps([arguments | {"workers": workers}, *moment], default=str)
            print(trial, file=forker.stdin, flush=True)
            *children, code = map(int, forker.stdout.readline().split())
            assert code in (0, -signal.SIGKILL)
            orphans += children
            wait_until(lambda: all(map(has_ended, children)), 30)  # noqa: B023
            if code:
                done.append(assert_finished_chunks_are_whole(out, expected))
            if len(done) == 50 or finished_chunks(out) == chunks:
                assert_truthful(out, reference)
                run(**arguments, workers=1)
                assert_same_files(out, reference)
                shutil.rmtree(out)
    print(f"Chunks finished after each kill, of {chunks}: {done}")
    assert sum(0 < count < chunks for count in done) >= 10
    assert len(orphans) >= 6
    assert files_of(undisturbed) == old


def has_ended(pid):
    try:
        return is_gone(psutil.Process(pid))
    except psutil.NoSuchProcess:
        return True


def assert_finished_chunks_are_whole(cube, expected):
    """A chunk that has its regime has the final bytes of every variable. Counts those chunks."""
    found = files_of(cube)
    marks = [key for key in found.keys() & expected.keys() if key.startswith("regime/c/")]
    ends = tuple(key.removeprefix("regime") for key in marks)
    assert [key for key in expected if key.endswith(ends) and found.get(key) != expected[key]] == []
    return len(marks)
