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
from ..result import rows_of
from ..state import Context, Plan, Settings, select
from .luggage import Archive, Luggage, pack, unpack, with_memory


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

    def luggage(self, plan: Plan) -> Luggage | None: ...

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
    """Flattened, with a column for each cell: its number, its inputs and its constants. If there
    is any luggage, the cell's first row of it and its count of rows follow."""
    cells: Array
    """The columns of the table."""
    finish: Array
    """Whether to go on once they are all in lanes."""
    steps: Array
    """After so many, control returns to Python whatever is left."""
    luggage: Array | None


class Ledger(NamedTuple):
    """What a call has done. Both counts begin at zero."""

    issued: Array
    """The columns that have been asked for. Those beyond the table's end are not given."""
    finished: Array
    records: Array
    """A row for each finished cell: its number and its report. If there is any luggage, the
    cell's first row in the archive and its count of rows follow."""
    archive: Archive | None


class _Call(NamedTuple):
    ledger: Ledger
    pool: Pool
    more: Array
    """Whether the table may still have cells to give."""
    full: Array
    """Whether a finished cell must wait in its lane for the next call's archive."""


def table_height(workload: Workload, plan: Plan) -> int:
    return 1 + workload.inputs(plan) + plan.field.width + 2 * bool(workload.luggage(plan))


def template(
    workload: Workload, plan: Plan, settings: Settings, cells: int, entries: int
) -> tuple[Ledger, Pool]:
    """A ledger for so many cells and entries of luggage, and a pool, of the right shapes."""
    zero, count, archive = jnp.zeros(plan.lanes), jnp.int32(0), None
    context = Context(plan, settings, [zero] * plan.field.width)
    lanes = workload.load(context, iter([zero] * workload.inputs(plan)))
    lanes = with_memory(lanes, plan.stepper.blank(plan))
    width = 1 + len(rows_of(workload.record(context, lanes)))
    if luggage := workload.luggage(plan):
        entry_width = len(luggage.entry(context, lanes, count))
        width, archive = width + 2, Archive(count, jnp.zeros((entries, entry_width)))
    pool = Pool(lanes, context.constants, cell=zero, occupied=zero > 0, steps=jnp.int64(0))
    return Ledger(count, count, jnp.zeros((cells, width)), archive), pool


def drain(
    workload: Workload, plan: Plan, settings: Settings, order: Order, ledger: Ledger, pool: Pool
) -> tuple[Ledger, Pool]:
    """The ledger must have a row for each cell that is in the table or in a lane."""
    deadline = pool.steps + order.steps

    def going(call: _Call) -> Array:
        left = call.more | (order.finish & jnp.any(call.pool.occupied))
        return left & (call.pool.steps < deadline) & ~call.full

    def turn(call: _Call) -> _Call:
        ledger, pool, more, _ = call
        asking = ~pool.occupied & more
        column, issued = tickets(ledger.issued, asking)
        fresh = barrier(asking & (column < order.cells))
        pool = _refilled(
            workload, Context(plan, settings, pool.constants), pool, order, column, fresh
        )

        context = Context(plan, settings, pool.constants)
        lanes, steps = workload.work(context, pool.lanes, pool.occupied)
        pool = pool._replace(lanes=lanes, steps=pool.steps + steps)
        ledger, pool, full = _emptied(workload, context, pool, ledger._replace(issued=issued))
        return _Call(ledger, pool, more & jnp.all(column + 1 < order.cells), full)

    first = _Call(ledger, pool, more=order.cells > 0, full=jnp.bool_(False))
    return lax.while_loop(going, turn, first)[:2]


def _refilled(
    workload: Workload, context: Context, pool: Pool, order: Order, column: Array, fresh: Array
) -> Pool:
    """The pool with these columns of the table in its fresh lanes."""
    plan, inputs = context.plan, workload.inputs(context.plan)
    rows_apart = order.cells * np.arange(table_height(workload, plan), dtype=np.int32)[:, None]
    cell, *rows = barrier(order.table.at[column + rows_apart].get(mode="clip"))
    constants = select(fresh, rows[inputs : inputs + plan.field.width], pool.constants)
    context = context._replace(constants=constants)

    new = workload.load(context, iter(rows[:inputs]))
    lanes = select(fresh, new, with_memory(pool.lanes, None))
    lanes = with_memory(lanes, plan.stepper.forgotten(pool.lanes.orbit.memory, fresh))
    if (luggage := workload.luggage(plan)) and order.luggage is not None:
        first, count = (jnp.where(fresh, row, 0).astype(jnp.int32) for row in rows[-2:])
        lanes = unpack(luggage, context, lanes, order.luggage, first, count)
    cell = jnp.where(fresh, cell, pool.cell)
    return Pool(lanes, constants, cell, pool.occupied | fresh, pool.steps)


def _emptied(
    workload: Workload, context: Context, pool: Pool, ledger: Ledger
) -> tuple[Ledger, Pool, Array]:
    """The ledger with the finished cells, the pool without them, and `_Call.full`."""
    done = pool.occupied & ~workload.unfinished(context, pool.lanes)
    record, archive = [pool.cell, *rows_of(workload.record(context, pool.lanes))], ledger.archive
    full = jnp.bool_(False)
    if (luggage := workload.luggage(context.plan)) and archive is not None:
        archive, first, count, refused = pack(luggage, context, pool.lanes, done, archive)
        record, done, full = [*record, first, count], done & ~refused, jnp.any(refused)
    row, finished = tickets(ledger.finished, done)
    records = ledger.records.at[jnp.where(done, row, len(ledger.records))].set(
        jnp.stack([x.astype(float) for x in record], axis=1), mode="drop"
    )
    ledger = Ledger(ledger.issued, finished, records, archive)
    return ledger, pool._replace(occupied=pool.occupied & ~done), full
