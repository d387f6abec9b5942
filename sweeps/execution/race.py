"""How the device "auto" is chosen: the GPU and the CPU race on a sample of the sweep's own cells.

No rule could say which is faster. Many cards are slow in double precision, a model's kernel may not
suit a card, and the CPU may have one core or hundreds.
"""

import contextlib
import logging
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ...schemas.models.model import Model
from ...schemas.solver import Solver
from ...schemas.specs.spec import Spec
from .child import Channel, Child
from .devices import own_device, worker_environment
from .timing import SAMPLE_SIZES, Draw, growing_samples, random_cells, timed

_SHORT_SECONDS = 30.0
"""A sweep that the CPU finishes sooner stays there, since compiling for a GPU and racing it can
take as long."""
_RACE_SECONDS = 10.0
"""The race has at most as many cells as the CPU would finish in this time."""


class Contest(NamedTuple):
    """What would share the sweep, on either side."""

    cells: int
    cores: int
    gpus: int


class Winner(NamedTuple):
    device: str
    note: str = ""
    """What the user is told, if there was a race."""


class _Overtaken(BaseException):
    """The CPU would have finished. It is no error, so no fallback may catch it."""


def race(
    model: Model,
    solver: Solver,
    draw: Draw,
    size: Contest,
    pause: Callable[[], None] = lambda: None,
) -> Winner:
    """One core and one GPU are timed, and each is taken to stand for the others."""
    from ...kernels import least_batch
    from .gpu_guard import guard_of

    on_cpu = partial(guard_of(own_device("cpu")).classify, model, solver=solver, pause=pause)
    pace, sampled = 0.0, 0
    for timing in growing_samples(on_cpu, draw, size.cells, least_batch(model, "cpu")):
        pace, sampled = timing.seconds / timing.cells / size.cores, timing.cells
        if pace * size.cells < _SHORT_SECONDS:
            return Winner("cpu")

    guard = guard_of(gpu := own_device("gpu"))
    guard.classify(model, draw(sampled), solver, pause=pause)  # This compiles, and checks.
    if guard.device_for(model).platform == "cpu":
        return Winner("cpu")
    pace *= size.gpus  # For one GPU's share of the cores.
    cells = min(size.cells, least_batch(model, "gpu"), max(int(_RACE_SECONDS / pace), sampled))
    values, allowed = draw(cells), pace * cells
    deadline = time.perf_counter() + allowed

    def watch() -> None:
        pause()
        if time.perf_counter() > deadline:
            raise _Overtaken

    gain = 0.0
    with contextlib.suppress(_Overtaken):
        on_gpu = partial(guard.classify, model, solver=solver, pause=watch)
        gain = allowed / timed(on_gpu, values).seconds
    cards = f"the {gpu.name}" if size.gpus == 1 else f"{size.gpus} of the {gpu.name}"
    cores = "one core" if size.cores == 1 else f"{size.cores} cores"
    found = f"On {cells:,} of these cells, {cards} would be"
    if gain > 1:
        return Winner("gpu", f"{found} {gain:.1f} times as fast as {cores}, so the GPU is used.")
    return Winner("cpu", f"{found} slower than {cores}, so the CPU is used.")


def race_on_this_machine(spec: Spec, size: Contest) -> str:
    """In another process, since one that has opened a GPU may keep it from the workers."""
    if size.cells <= SAMPLE_SIZES[0]:  # To time it would be to finish it.
        return "cpu"
    child = Child(_race_for_the_parent, env=worker_environment(0, size.gpus))
    try:
        child.send((spec, size))
        winner = child.receive()
    except EOFError:
        winner = Winner("cpu", "The process that was timing the GPU died, so the CPU is used.")
    finally:
        child.stop()
    if winner.note:
        logging.getLogger("refugia").warning("note: %s", winner.note)
    return winner.device


def _race_for_the_parent(parent: Channel) -> None:
    spec, size = parent.receive()
    parent.send(race(spec.model, spec.solver, random_cells(spec), size))
