"""A pool of lanes that works through a table of cells, refilling each lane as it finishes.

The work and the refill are one compiled loop, with no call to the host. Lanes keep their cells
from one call to the next, so they stay full for as long as there are cells to give them.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..compile.barriers import barrier
from ..integrate import history
from ..result import rows_of
from ..state import Context, Plan, Settings, select


class Workload(Protocol):
    """What a pool's lanes hold and do. A lane is a named tuple with an `orbit`."""

    def inputs(self, plan: Plan) -> int:
        """The numbers that describe a cell, apart from its constants."""
        ...

    def steps(self, plan: Plan) -> int:
        """The fewest between two refills."""
        ...

    def load(self, context: Context, rows: Iterator[Array]) -> Any: ...

    def work(self, context: Context, lane: Any, occupied: Array) -> tuple[Any, Array]:
        """The lanes after a while, and the steps that each had time for."""
        ...

    def unfinished(self, context: Context, lane: Any) -> Array: ...

    def record(self, context: Context, lane: Any) -> tuple[Any, ...]:
        """A finished lane's report. Its first number is never 0."""
        ...


class Pool(NamedTuple):
    lanes: Any
    constants: list[Array]
    occupied: Array


class Order(NamedTuple):
    """What one call is to do."""

    table: Array
    """A column for each cell: its inputs, and then its constants."""
    cells: Array
    """The columns that hold a cell."""
    finish: Array
    """Whether to go on once they are all in lanes."""
    steps: Array
    """After so many, control returns to Python whatever is left."""


class Progress(NamedTuple):
    records: Array
    """A row for each column of the table, and then for each lane's cell from an earlier call.
    It is zero until the cell is finished."""
    row: Array
    """The one that belongs to each lane's cell."""
    issued: Array
    """The cells of the table that have been given a lane."""
    steps: Array


def template(workload: Workload, plan: Plan, settings: Settings) -> Pool:
    """A pool of the right shapes."""
    zero = jnp.zeros(plan.lanes)
    constants = [zero] * plan.field.width
    lanes = workload.load(Context(plan, settings, constants), iter([zero] * workload.inputs(plan)))
    if plan.field.delayed:
        lanes = _with_history(lanes, history.empty(plan.field, plan.rows, plan.lanes))
    return Pool(lanes, constants, zero > 0)


def drain(
    workload: Workload, plan: Plan, settings: Settings, order: Order, pool: Pool
) -> tuple[Pool, Progress]:
    (height, capacity), inputs = order.table.shape, workload.inputs(plan)

    def record(pool: Pool) -> Array:
        found = workload.record(Context(plan, settings, pool.constants), pool.lanes)
        return jnp.stack([row.astype(float) for row in rows_of(found)], axis=1)

    def going(state: tuple[Pool, Progress]) -> Array:
        pool, progress = state
        left = (progress.issued < order.cells) | (order.finish & jnp.any(pool.occupied))
        return left & (progress.steps < order.steps)

    def turn(state: tuple[Pool, Progress]) -> tuple[Pool, Progress]:
        pool, progress = state
        offered = progress.issued + jnp.cumsum(~pool.occupied, dtype=jnp.int32) - 1
        fresh = barrier(~pool.occupied & (offered < order.cells))
        places = offered + capacity * np.arange(height, dtype=np.int32)[:, None]
        rows = list(barrier(order.table.ravel().at[places].get(mode="clip")))
        context = Context(plan, settings, select(fresh, rows[inputs:], pool.constants))
        lanes = _refilled(pool.lanes, fresh, workload.load(context, iter(rows[:inputs])))

        occupied, row = pool.occupied | fresh, jnp.where(fresh, offered, progress.row)
        lanes, steps = workload.work(context, lanes, occupied)
        pool = Pool(lanes, context.constants, occupied & workload.unfinished(context, lanes))
        place = jnp.where(occupied & ~pool.occupied, row, len(progress.records))
        return pool, Progress(
            records=progress.records.at[place].set(record(pool), mode="drop"),
            row=row,
            issued=jnp.minimum(offered[-1] + 1, order.cells),
            steps=progress.steps + steps,
        )

    records = jnp.zeros((capacity + plan.lanes, record(pool).shape[1]))
    rows, zero = capacity + jnp.arange(plan.lanes, dtype=jnp.int32), jnp.int32(0)
    return lax.while_loop(going, turn, (pool, Progress(records, rows, issued=zero, steps=zero)))


def _refilled(lanes: Any, fresh: Array, new: Any) -> Any:
    """A delay's history is too large to select from, so it is cleared in place."""
    ring = lanes.orbit.history
    lanes = select(fresh, new, _with_history(lanes, None))
    return _with_history(lanes, ring and history.cleared(ring, fresh))


def _with_history(lanes: Any, ring: history.History | None) -> Any:
    return lanes._replace(orbit=lanes.orbit._replace(history=ring))
