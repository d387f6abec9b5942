"""The host's side of a pool: a queue of cells, and the calls that move them through its lanes."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np

from ...schemas.solver import Solver
from ..compile.building import Kernel, Program, build
from ..compile.devices import Device
from ..state import Plan, Settings
from . import pool
from .cells import settings_of
from .driver import Classifying

_CELLS_A_LANE = 512
"""A call has room for so many cells a lane, so that the call itself costs next to nothing."""
_FEWEST_CELLS = 2048
"""It has room for at least so many, however few the lanes."""
_MOST_CELLS = 2**18
"""It has room for at most so many, which is eight for each thread of a large GPU."""
_ENTRIES_A_CELL = 4
"""Its archives have so many rows for each cell. The longest history must fit."""
_MOST_LUGGAGE = 2**22
"""An archive has at most so many numbers, so that all of a sweep's passes fit on a small card."""
_SECONDS_A_CALL = 0.25
"""A call's steps are limited so that it takes about this long. An interrupt is then heard, other
queues are fed, and the watchdog of a GPU that also drives a screen does not end the launch."""
_FIRST_STEPS = 256
"""The limit for a first call, when nothing is known of the device's pace."""
_FIRST_LANE_STEPS = 2**18
"""A pool of few lanes, as a CPU has, may at first take so many steps in all of them together."""
_GROWTH = 4
"""The most by which the limit is multiplied after a call."""
_MOST_STEPS = 2**20
"""The highest limit, which keeps it within 32 bits."""


class _Arguments(NamedTuple):
    settings: Settings
    order: pool.Order
    ledger: pool.Ledger
    pool: pool.Pool


class Output(NamedTuple):
    """The cells that one call has finished."""

    numbers: np.ndarray
    records: np.ndarray
    """A row for each."""
    luggage: dict[int, np.ndarray]
    """The entries of each that may go on in another pass, by its number."""


def capacity(plan: Plan) -> int:
    """The most cells that can be in a call, in its table and in its lanes together."""
    return max(min(_CELLS_A_LANE * plan.lanes, _MOST_CELLS), _FEWEST_CELLS, 2 * plan.lanes)


def _workload(plan: Plan) -> pool.Workload:
    return plan.kind.confirmation.workload if plan.shooting else Classifying()


@cache
def _shapes(plan: Plan, cells: int) -> _Arguments:
    settings, workload = settings_of(plan.field, Solver()), _workload(plan)
    table = jax.ShapeDtypeStruct((pool.table_height(workload, plan) * cells,), float)

    def with_room_for(entries: int) -> Any:
        return jax.eval_shape(
            partial(pool.template, workload, plan, cells=cells, entries=entries), settings
        )

    state = with_room_for(entries := _ENTRIES_A_CELL * cells)
    if state[0].archive and (size := state[0].archive.entries.size) > _MOST_LUGGAGE:
        state = with_room_for(entries * _MOST_LUGGAGE // size)
    luggage = state[0].archive and state[0].archive.entries
    order: Any = (table, np.int32(0), np.False_, np.int32(0), luggage)
    return _Arguments(settings, pool.Order(*order), *state)


@cache
def _numbers(plan: Plan, cells: int) -> Any:
    """The place of each array among the flattened arguments."""
    tree = jax.tree.structure(_shapes(plan, cells))
    return tree.unflatten(range(tree.num_leaves))


def program(plan: Plan, cells: int | None = None) -> Program:
    """`pool.drain`, on flattened arguments."""
    cells = cells or capacity(plan)
    (leaves, tree), numbers = jax.tree.flatten(_shapes(plan, cells)), _numbers(plan, cells)

    def drain(*leaves: jax.Array) -> list[jax.Array]:
        return jax.tree.leaves(pool.drain(_workload(plan), plan, *tree.unflatten(leaves)))

    return Program(
        name=str(plan),
        function=drain,
        example=[jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves],
        lanes=plan.lanes,
        donated=jax.tree.leaves((numbers.ledger, numbers.pool)),
        private=jax.tree.leaves(numbers.pool),
        for_one_lane=partial(program, replace(plan, lanes=1), cells),
        model=repr(plan.field),
    )


@cache
def _kernel(plan: Plan, device: Device) -> Kernel:
    return build(program(plan), device)


class CellQueue:
    """Cells go in by `submit`, each with a number, and their records come out of `run`."""

    def __init__(self, plan: Plan, settings: Settings, device: Device) -> None:
        self.plan, self.settings = plan, settings
        self._queue: list[tuple[np.ndarray, Sequence[Any]]] = []
        self._luggage: dict[int, np.ndarray] = {}
        """Of the cells in the queue, by their numbers."""
        self._held = 0
        """The cells that are in lanes."""
        self._space = _kernel(plan, device).workspace(most_lanes=capacity(plan) // 2)
        self._steps = max(_FIRST_STEPS, _FIRST_LANE_STEPS // self._space.lanes)
        self._places = _numbers(plan, capacity(plan))
        self._write(self._places.settings, settings)

    @property
    def queued(self) -> int:
        return sum(len(numbers) for numbers, _ in self._queue)

    @property
    def busy(self) -> bool:
        return bool(self._queue or self._held)

    @property
    def takes_luggage(self) -> bool:
        return self._places.ledger.archive is not None

    @property
    def lane_steps(self) -> int:
        """The steps that its lanes have had time for. Only a CPU can tell."""
        return int(self._space.read(self._places.pool.steps)) * self._space.lanes

    def submit(
        self, numbers: np.ndarray, rows: Sequence[Any], luggage: Mapping[int, np.ndarray]
    ) -> None:
        """Each row has a value for each cell, or one for all. A cell need have no luggage."""
        if len(numbers):
            self._queue.append((numbers, rows))
            self._luggage |= luggage

    def run(self, *, finish: bool) -> Output:
        """One call."""
        space, order, ledger = self._space, self._places.order, self._places.ledger
        cells = self._next_cells()
        table = self._with_luggage(cells) if ledger.archive else cells
        count = table.shape[1]
        finish = finish and not self._queue and count == cells.shape[1]
        self._write(order[:-1], (table.ravel(), count, finish, self._steps))
        self._write((ledger.issued, ledger.finished), (0, 0))
        began = time.perf_counter()
        space.run()
        issued, finished = min(int(space.read(ledger.issued)), count), space.read(ledger.finished)
        seconds = time.perf_counter() - began

        self._held += issued - int(finished)
        if issued < cells.shape[1]:
            self._queue.insert(0, (cells[0, issued:], list(cells[1:, issued:])))
        for number in cells[0, :issued].tolist() if self._luggage else ():
            self._luggage.pop(number, None)
        used_its_steps = issued < count or (finish and self._held > 0)
        factor = min(_SECONDS_A_CALL / max(seconds, 1e-6), _GROWTH if used_its_steps else 1)
        self._steps = int(np.clip(self._steps * factor, 1, _MOST_STEPS))
        return self._output(space.read(ledger.records, int(finished)))

    def run_through(
        self,
        numbers: np.ndarray,
        rows: Sequence[Any],
        luggage: Mapping[int, np.ndarray],
        pause: Callable[[], None] = lambda: None,
    ) -> np.ndarray:
        """Submit cells and finish them. Their records are columns, in the order of the numbers."""
        self.submit(numbers, rows, luggage)
        parts = []
        while self.busy or not parts:
            pause()
            parts.append(self.run(finish=True)[:2])
        numbers, records = map(np.concatenate, zip(*parts, strict=True))
        return records[np.argsort(numbers)].T

    def _with_luggage(self, cells: np.ndarray) -> np.ndarray:
        """Send the luggage of as many of the cells as there is room for, and give their table."""
        luggage = [self._luggage.get(number, ()) for number in cells[0].tolist()]
        counts = np.array(list(map(len, luggage)), int)
        ends = np.cumsum(counts)
        room = _shapes(self.plan, capacity(self.plan)).order.luggage
        fitting = np.searchsorted(ends, 0 if room is None else len(room), side="right")
        if entries := [own for own in luggage[:fitting] if len(own)]:
            self._space.write(self._places.order.luggage, np.concatenate(entries))
        self._space.write(self._places.ledger.archive.reserved, 0)
        return np.vstack([cells, ends - counts, counts])[:, :fitting]

    def _output(self, records: np.ndarray) -> Output:
        numbers = records[:, 0].astype(int)
        if (archive := self._places.ledger.archive) is None:
            return Output(numbers, records[:, 1:], {})
        entries = self._space.read(archive.entries, int(self._space.read(archive.reserved)))
        places = np.c_[numbers, records[:, -2:]][records[:, -1] > 0].astype(int).tolist()
        luggage = {number: entries[first : first + count] for number, first, count in places}
        return Output(numbers, records[:, 1:-2], luggage)

    def _write(self, places: Sequence[int], values: Sequence[Any]) -> None:
        for place, value in zip(places, values, strict=True):
            self._space.write(place, value)

    def _next_cells(self) -> np.ndarray:
        """Take from the queue as many cells as the ledger has room for, a column for each."""
        cells = min(self.queued, capacity(self.plan) - self._held)
        height = 1 + _workload(self.plan).inputs(self.plan) + self.plan.field.width
        table, count = np.empty((height, cells)), 0
        while count < cells:
            waiting, rows = self._queue.pop(0)
            taken = min(len(waiting), cells - count)
            for place, row in zip(table, [waiting, *rows], strict=True):
                place[count : count + taken] = row[:taken] if np.ndim(row) else row
            if taken < len(waiting):
                rest = [row[taken:] if np.ndim(row) else row for row in rows]
                self._queue.insert(0, (waiting[taken:], rest))
            count += taken
        return table
