"""The host's side of a pool: a queue of cells, and the calls that move them through its lanes."""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np

from ...schemas.solver import Solver
from ..compile.building import Kernel, Program, build
from ..compile.devices import Device
from ..floquet.shooting import Shooting
from ..state import Plan, Settings
from . import pool
from .cells import settings_of
from .driver import Classifying

_FEWEST_CELLS, _CELLS_A_LANE, _MOST_CELLS = 2048, 512, 2**18
"""The size of a call's table. It is large enough that the call itself costs next to nothing."""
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


class _Arguments(NamedTuple):
    settings: Settings
    order: pool.Order
    ledger: pool.Ledger
    pool: pool.Pool


def capacity(plan: Plan) -> int:
    """The most cells that can be in a call, in its table and in its lanes together."""
    return max(min(_CELLS_A_LANE * plan.lanes, _MOST_CELLS), _FEWEST_CELLS, 2 * plan.lanes)


def _workload(plan: Plan) -> pool.Workload:
    return Shooting() if plan.shooting else Classifying()


@cache
def _shapes(plan: Plan, cells: int) -> _Arguments:
    settings, workload = settings_of(plan.field, Solver()), _workload(plan)
    table = jax.ShapeDtypeStruct((pool.table_height(workload, plan) * cells,), float)
    order: Any = (table, np.int32(0), np.False_, np.int32(0))
    state = jax.eval_shape(partial(pool.template, workload, plan, cells=cells), settings)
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


class Station:
    """Cells go in by `submit`, each with a number, and their records come out of `run`."""

    def __init__(self, plan: Plan, settings: Settings, device: Device) -> None:
        self.plan, self.settings = plan, settings
        self._queue: list[tuple[np.ndarray, Sequence[Any]]] = []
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
    def lane_steps(self) -> int:
        """The steps that its lanes have had time for. Only a CPU can tell."""
        return int(self._space.read(self._places.pool.steps)) * self._space.lanes

    def submit(self, numbers: np.ndarray, rows: Sequence[Any]) -> None:
        """Each row has a value for each cell, or one for all."""
        if len(numbers):
            self._queue.append((numbers, rows))

    def run(self, *, finish: bool) -> tuple[np.ndarray, np.ndarray]:
        """One call. Returns the numbers of the cells that it finished, and a record for each."""
        table, space, ledger = self._table(), self._space, self._places.ledger
        count, finish = table.shape[1], finish and not self._queue
        self._write(self._places.order, (table.ravel(), count, finish, self._steps))
        self._write((ledger.issued, ledger.finished), (0, 0))
        began = time.perf_counter()
        space.run()
        issued, finished = min(int(space.read(ledger.issued)), count), space.read(ledger.finished)
        seconds = time.perf_counter() - began

        self._held += issued - int(finished)
        if issued < count:
            self._queue.insert(0, (table[0, issued:], list(table[1:, issued:])))
        used_its_steps = issued < count or (finish and self._held > 0)
        factor = min(_SECONDS_A_CALL / max(seconds, 1e-6), _GROWTH if used_its_steps else 1)
        self._steps = int(np.clip(self._steps * factor, 1, _MOST_STEPS))
        records = space.read(ledger.records, int(finished))
        return records[:, 0].astype(int), records[:, 1:]

    def _write(self, places: Sequence[int], values: Sequence[Any]) -> None:
        for place, value in zip(places, values, strict=True):
            self._space.write(place, value)

    def _table(self) -> np.ndarray:
        """Take from the queue as many cells as the ledger has room for."""
        cells = min(self.queued, capacity(self.plan) - self._held)
        table, count = np.empty((pool.table_height(_workload(self.plan), self.plan), cells)), 0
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
