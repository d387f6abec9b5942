"""refugia as its users meet it: a whole process, from the command to the cube and its map."""

import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import xarray

from .standard import FILE, Score, every_cell, score

COLD, WARM = "refugia, first run", "refugia, kernel cached"


def timed(arguments: list[object], folder: str) -> tuple[float, float]:
    """The seconds and the peak megabytes of a command whose caches all lie in this folder."""
    command = [sys.executable, "-c", "from refugia.cli import main; main()", *map(str, arguments)]
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    began = time.perf_counter()
    child = subprocess.Popen(
        command,
        env=environment | {"TMPDIR": folder, "CUDA_CACHE_PATH": folder},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
    )
    errors = child.stderr.read().decode() if child.stderr else ""
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(errors)
    for note in re.findall(r"^note: .*", errors, re.M):  # Such as of a fallback to a slower kernel.
        print(note, flush=True)
    return time.perf_counter() - began, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def cold_and_warm(device: str = "cpu") -> Iterator[Score]:
    with tempfile.TemporaryDirectory() as folder:
        for i, method in enumerate([COLD, WARM]):
            cube = Path(folder, f"{i}.zarr")
            seconds, peak = timed(
                [
                    "run",
                    FILE,
                    "--out",
                    cube,
                    "--workers",
                    1,
                    "--device",
                    device,
                ],
                folder,
            )
            print(f"{method}: {seconds:.1f} s, {peak:.0f} MB at the peak", flush=True)
            yield score(method, every_cell(), xarray.open_zarr(cube).regime.values.ravel(), seconds)


def report() -> None:
    axes = {
        "m": {"from": 0, "to": 0.99, "count": 100},
        "a": {"from": 0.01, "to": 0.4, "count": 100},
    }
    with tempfile.TemporaryDirectory() as folder:
        spec = Path(folder, "small.json")
        spec.write_text(json.dumps({"model": "holling2_refuge", "parameters": axes}))
        runs = [
            timed(["run", spec, "--out", Path(folder, f"{i}.zarr")], folder)[0] for i in range(4)
        ]
        helps = [timed(["--help"], folder)[0] for _ in range(5)]
    print(
        f"\n100 x 100 cells, command to map: {runs[0]:.1f} s at first, "
        f"then {statistics.median(runs[1:]):.1f} s"
    )
    print(f"refugia --help: {statistics.median(helps):.2f} s", flush=True)
