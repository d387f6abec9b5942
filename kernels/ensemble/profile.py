"""Where the kernel's time goes, for benchmarks."""

import time
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from ...schemas.expressions.evaluation import complete
from ...schemas.models.model import Model
from ...schemas.solver import Solver
from ..compile.building import Program, build
from ..compile.config import kernel_config
from ..integrate.advance import advance, begin
from ..result import from_rows
from ..state import Checkpoint, Context, Plan
from .cell_queue import CellQueue
from .cells import Cells, settings_of
from .classify import finished
from .passes import Passes

_BARE_STEPS = 2000
"""The steps in one timing of the stepper alone."""
_TRIES = 10
"""Of so many such timings, the best counts."""
_TURNS = 4
"""The times that the whole classification is timed."""


class Profile(NamedTuple):
    seconds: float
    steps_a_cell: float
    step_seconds: float
    """For one lane of the first pass, with no detector between the steps."""
    occupancy: float
    """The share of the lanes' steps that moved a cell."""
    verdict_share: float
    """The share of the time that did not go to steps: detectors, refills and the host's work."""


def profile(model: Model, values: Mapping[str, ArrayLike], solver: Solver) -> Profile:
    """Call `classify` on the same cells first, or the time will include compiling."""
    columns = {name: column.reshape(-1) for name, column in complete(model, values).items()}
    queues: list[CellQueue] = []

    def watch(passes: Passes) -> None:
        queues.extend(passes.queues.values())

    # A shared machine's speed drifts, so the two timings take turns, and the best of each counts.
    seconds, costs, steps = np.inf, np.array(np.inf), np.zeros(0)
    with kernel_config():
        for _ in range(_TURNS):
            queues.clear()
            began = time.perf_counter()
            parts = finished(model, columns, solver, watch=watch)
            steps = np.concatenate([part.at.steps for part in parts])
            seconds = min(seconds, time.perf_counter() - began)
            costs = np.minimum(costs, [_bare_step(one.plan, columns, solver) for one in queues])
    offered = np.array([queue.lane_steps for queue in queues])
    stepping = float(offered @ costs)
    return Profile(
        seconds, steps.mean(), costs[0], steps.sum() / offered.sum(), 1 - stepping / seconds
    )


def _bare_step(plan: Plan, values: Mapping[str, np.ndarray], solver: Solver) -> float:
    field, cells = plan.field, Cells(plan.field, values, solver)
    numbers = np.arange(plan.lanes) % cells.count
    table = np.array(
        np.broadcast_arrays(numbers, *cells.rows(numbers, cells.start(numbers)))[1:], float
    )

    def steps(table: jax.Array) -> list[Any]:
        rows = iter(table)
        start = from_rows(Checkpoint, rows, field.n, jnp)
        context = Context(plan, settings_of(field, solver), list(rows))
        orbit = begin(context, start)._replace(memory=plan.stepper.blank(plan))
        return jax.tree.leaves(advance(context, orbit, orbit.armed, _BARE_STEPS))

    stepping = build(Program(f"steps of {plan}", steps, [table], plan.lanes))
    times = []
    for _ in range(_TRIES):
        began = time.perf_counter()
        jax.block_until_ready(stepping(table))
        times.append(time.perf_counter() - began)
    return min(times) / _BARE_STEPS / plan.lanes
