"""A pool of lanes that works through a table of cells, refilling each lane as it finishes.

The work and the refill are one compiled loop, with no call to the host. Lanes keep their cells
from one call to the next, so they stay full for as long as there are cells to give them.

On a GPU many pools run at once, and share the table and the ledger. A lane learns from `tickets`
which column is its to take, and which row is its to fill.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..compile.hints import barrier, tickets
from ..integrate import history
from ..result import rows_of
from ..state import Context, Plan, Settings, select


class Workload(Protocol):
    """What a pool's lanes hold and do. A lane is a named tuple with an `orbit`."""

    def inputs(self, plan: Plan) -> int:
        """The numbers that describe a cell, apart from its constants."""
        ...

    def load(self, context: Context, rows: Iterator[Array]) -> Any: ...

    def work(self, context: Context, lane: Any, occupied: Array) -> tuple[Any, Array]:
        """The lanes after a while, and the steps that each had time for."""
        ...

    def unfinished(self, context: Context, lane: Any) -> Array: ...

    def record(self, context: Context, lane: Any) -> tuple[Any, ...]:
        """A finished lane's report."""
        ...


class Pool(NamedTuple):
    lanes: Any
    constants: list[Array]
    cell: Array
    """The number of each lane's cell."""
    occupied: Array
    steps: Array
    """Those that each lane has had time for, in all the calls so far."""


class Order(NamedTuple):
    """What one call is to do."""

    table: Array
    """Flattened, with a column for each cell: its number, its inputs, and its constants."""
    cells: Array
    """The columns of the table."""
    finish: Array
    """Whether to go on once they are all in lanes."""
    steps: Array
    """After so many, control returns to Python whatever is left."""


class Ledger(NamedTuple):
    """What a call has done. Both counts begin at zero."""

    issued: Array
    """The columns that have been asked for. Those beyond the table's end are not given."""
    finished: Array
    records: Array
    """A row for each finished cell: its number, and then its report."""


class _Call(NamedTuple):
    ledger: Ledger
    pool: Pool
    more: Array
    """Whether the table may still have cells to give."""


def table_height(workload: Workload, plan: Plan) -> int:
    return 1 + workload.inputs(plan) + plan.field.width


def template(workload: Workload, plan: Plan, settings: Settings, cells: int) -> tuple[Ledger, Pool]:
    """A ledger for so many cells, and a pool, of the right shapes."""
    zero, count = jnp.zeros(plan.lanes), jnp.int32(0)
    constants = [zero] * plan.field.width
    lanes = workload.load(Context(plan, settings, constants), iter([zero] * workload.inputs(plan)))
    if plan.field.delayed:
        lanes = _with_history(lanes, history.empty(plan.field, plan.rows, plan.lanes))
    pool = Pool(lanes, constants, cell=zero, occupied=zero > 0, steps=jnp.int64(0))
    width = _records(workload, Context(plan, settings, constants), pool).shape[1]
    return Ledger(count, count, jnp.zeros((cells, width))), pool


def drain(
    workload: Workload, plan: Plan, settings: Settings, order: Order, ledger: Ledger, pool: Pool
) -> tuple[Ledger, Pool]:
    """The ledger must have a row for each cell that is in the table or in a lane."""
    inputs, deadline = workload.inputs(plan), pool.steps + order.steps
    rows_apart = order.cells * np.arange(table_height(workload, plan), dtype=np.int32)[:, None]

    def going(call: _Call) -> Array:
        left = call.more | (order.finish & jnp.any(call.pool.occupied))
        return left & (call.pool.steps < deadline)

    def turn(call: _Call) -> _Call:
        ledger, pool, more = call
        asking = ~pool.occupied & more
        column, issued = tickets(ledger.issued, asking)
        fresh = barrier(asking & (column < order.cells))
        cell, *rows = barrier(order.table.at[column + rows_apart].get(mode="clip"))
        context = Context(plan, settings, select(fresh, rows[inputs:], pool.constants))
        lanes = _refilled(pool.lanes, fresh, workload.load(context, iter(rows[:inputs])))

        occupied = pool.occupied | fresh
        lanes, steps = workload.work(context, lanes, occupied)
        pool = Pool(
            lanes=lanes,
            constants=context.constants,
            cell=jnp.where(fresh, cell, pool.cell),
            occupied=occupied & workload.unfinished(context, lanes),
            steps=pool.steps + steps,
        )

        done = occupied & ~pool.occupied
        row, finished = tickets(ledger.finished, done)
        row = jnp.where(done, row, len(ledger.records))
        records = ledger.records.at[row].set(_records(workload, context, pool), mode="drop")
        more &= jnp.all(column + 1 < order.cells)
        return _Call(Ledger(issued, finished, records), pool, more)

    return lax.while_loop(going, turn, _Call(ledger, pool, more=order.cells > 0))[:2]


def _records(workload: Workload, context: Context, pool: Pool) -> Array:
    report = rows_of(workload.record(context, pool.lanes))
    return jnp.stack([row.astype(float) for row in [pool.cell, *report]], axis=1)


def _refilled(lanes: Any, fresh: Array, new: Any) -> Any:
    """A delay's history is too large to select from, so it is cleared in place."""
    ring = lanes.orbit.history
    lanes = select(fresh, new, _with_history(lanes, None))
    return _with_history(lanes, ring and history.cleared(ring, fresh))


def _with_history(lanes: Any, ring: history.History | None) -> Any:
    return lanes._replace(orbit=lanes.orbit._replace(history=ring))
