"""`refugia run`: sweep a spec into a cube, and draw a first map beside it."""

import contextlib
import os
import shlex
import signal
import tempfile
import threading
import time
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...schemas.errors import InputError
from ..terminal import say, warn
from .status import summarise

if TYPE_CHECKING:
    from ...sweeps.progress import Listener, Progress

_SECONDS_TO_STOP = 3.0
_SECONDS_TO_CANCEL = 30.0


def command(
    spec: Annotated[
        str, typer.Argument(help="A TOML or JSON spec, a model file, or a cube to sweep again.")
    ],
    out: Annotated[
        str, typer.Option(metavar="CUBE", help="A folder such as sweep.zarr, or an fsspec URL.")
    ],
    workers: Annotated[
        int | None,
        typer.Option(metavar="N", help="Processes, or batch jobs. By default, every usable core."),
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="A dask scheduler's address or file, slurm or pbs."),
    ] = None,
    job_option: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="For slurm and pbs, such as queue=long."),
    ] = None,
    device: Annotated[
        str,
        typer.Option(
            metavar="auto|cpu|gpu", help="auto times both on a sample, and takes the faster."
        ),
    ] = "auto",
    shard: Annotated[
        str | None, typer.Option(metavar="I/N", help="Compute one share of N, counting from 0.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the cube at --out, and its map.")
    ] = False,
    retry_undecided: Annotated[
        int | None,
        typer.Option(metavar="STEPS", help="Rerun the undecided cells with this larger budget."),
    ] = None,
    reuse: Annotated[
        str | None,
        typer.Option(metavar="OLD_CUBE", help="Copy the cells that this cube has decided already."),
    ] = None,
) -> None:
    """Sweep a spec into a cube, and draw its map. Run it again to finish an unfinished cube."""
    started = time.monotonic()
    with _stopping_on_signals(overwrite, _SECONDS_TO_CANCEL if scheduler else _SECONDS_TO_STOP):
        from ...sweeps.execution.runtime import claim_process
        from ...sweeps.options import Options, parse_shard
        from ...sweeps.progress import display, duration
        from ...sweeps.runner import read_spec, sweep

        options = Options(
            workers=workers,
            scheduler=scheduler,
            job_options=dict(map(_job_option, job_option or [])),
            device=device.lower(),
            shard=parse_shard(shard),
            overwrite=overwrite,
            retry_undecided=retry_undecided,
            reuse=reuse,
        )
        resolved = read_spec(spec)
        for notice in resolved.notices:
            warn(f"note: {notice}")
        options = options.for_spec(resolved)
        # Batch jobs inherit this process's environment, so the choice of device stays out of it.
        claim_process("auto" if scheduler else options.device)
        with display() as show, _loading_the_map(show, bool(resolved.axes)) as listener:
            report = sweep(resolved, out, options, listener)
        found = report.status
        if report.computed:
            where = f" on {report.workers} workers" if report.workers > 1 else ""
            say(
                f"Swept {report.computed:,} cells in {duration(time.monotonic() - started)}{where}."
            )
            if reuse is not None:
                say(f"Of these, {report.copied:,} were copied from {reuse}.")
        else:
            say("Nothing was left to compute" + (f" in shard {shard}." if shard else "."))
        say(f"Cube: {out}")
        summarise(out, found, resolved)
        if not found.complete:
            say(f"{len(found.missing)} of {found.chunks} chunks are left to the other shards.")
        elif resolved.axes:
            _draw_beside(out, replace=overwrite or bool(retry_undecided), stale=report.computed > 0)


def _job_option(text: str) -> tuple[str, Any]:
    """A value is read as TOML if it can be (4, true, ["a", "b"]), and is otherwise plain text."""
    name, equals, value = text.partition("=")
    if not (name.strip() and equals):
        raise InputError(f"--job-option {text}: give NAME=VALUE, such as queue=long.")
    name = name.strip().replace("-", "_")
    with contextlib.suppress(tomllib.TOMLDecodeError):
        parsed = tomllib.loads(f"value = {value}")["value"]
        if isinstance(parsed, int | str | list | dict):  # 08:00:00 is a wall time, not a TOML time.
            return name, parsed
    return name, value


@contextlib.contextmanager
def _stopping_on_signals(overwrite: bool, patience: float) -> Iterator[None]:
    """Ctrl-C, and the SIGTERM with which a batch system pre-empts a job, both stop in order."""
    again = "the same command without --overwrite" if overwrite else "the same command again"

    def leave() -> None:
        try:
            warn(f"Stopped. Finished chunks are kept: run {again} to resume.")
        finally:
            os._exit(1)  # An ordinary exit would wait for the kernel call that is under way.

    # A library may swallow the exception, or be slow to clear up. Leaving is safe at any moment.
    deadline = threading.Timer(patience, leave)

    def stop(*_: Any) -> None:
        if not deadline.is_alive():  # Wrappers such as `timeout` may send a signal twice.
            deadline.start()
            raise KeyboardInterrupt

    before = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        if deadline.is_alive():
            leave()
        for number, handler in before.items():
            signal.signal(number, handler)


@contextlib.contextmanager
def _loading_the_map(show: "Listener", wanted: bool) -> Iterator["Listener"]:
    """Import the plotting libraries while the kernel runs, once it has given its first cells."""
    loader = threading.Thread(target=_load_plotting)

    def listener(progress: "Progress") -> None:
        show(progress)
        if wanted and progress.rate and loader.ident is None:
            loader.start()

    yield listener
    if loader.ident is not None:
        loader.join()


def _load_plotting() -> None:
    with contextlib.suppress(Exception):  # Drawing will meet the same error, and report it.
        from ...analysis import draw_map  # noqa: F401


def _draw_beside(out: str, *, replace: bool, stale: bool) -> None:
    """Draw sweep.png beside sweep.zarr. The cube is safe by now, so this never fails the run."""
    from ...sweeps.store.storage import storage_at

    folder, _, name = storage_at(out).url.replace(os.sep, "/").rpartition("/")
    name = f"{name.removesuffix('.zarr')}.png"
    shown = out.rstrip("/").removesuffix(".zarr") + ".png"
    by_hand = shlex.join(["refugia", "map", out, "--out", name if "://" in out else shown])
    try:
        beside = storage_at(folder or "/")
        if replace or beside.read(name) is None:
            beside.write({name: _picture(out)})
            say(f"Map: {shown}")
        elif stale:
            warn(f"note: {shown} was there already and is left alone. To redraw it: {by_hand}")
    except Exception as error:
        warn(
            "note: the cube is complete, but its map could not be drawn (",
            error,
            f"). Try: {by_hand}",
        )


def _picture(cube: str) -> bytes:
    from ...analysis import draw_map

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "map.png")
        draw_map(cube, path)
        return path.read_bytes()
