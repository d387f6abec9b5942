"""The host's side of a pool: a queue of cells, and the calls that move them through its lanes."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ...schemas.solver import Solver
from ..compile.building import Program, build
from ..floquet.shooting import Shooting
from ..state import Plan, Settings
from . import pool
from .cells import settings_of
from .driver import Classifying

_FEWEST_CELLS, _CELLS_A_LANE, _MOST_CELLS = 2048, 512, 2**20
"""The size of a call's table. It is large enough that the call itself costs next to nothing."""
_STEPS_A_CALL, _CELL_STEPS_A_CALL = 2**14, 2**20
"""Control returns to Python after so many steps of each lane, and no fewer in all. So an interrupt
is heard, and other queues are fed."""
_LARGE = 2**20
"""An array of so many zeros is made on the device, not copied to it."""


def capacity(plan: Plan) -> int:
    return max(min(_CELLS_A_LANE * plan.lanes, _MOST_CELLS), _FEWEST_CELLS, plan.lanes)


def _workload(plan: Plan) -> pool.Workload:
    return Shooting() if plan.shooting else Classifying()


@cache
def _shapes(plan: Plan) -> tuple[Settings, pool.Order, pool.Pool]:
    settings, workload = settings_of(plan.field, Solver()), _workload(plan)
    table = jax.ShapeDtypeStruct((workload.inputs(plan) + plan.field.width, capacity(plan)), float)
    order: Any = (table, np.int32(0), np.False_, np.int32(0))
    lanes = jax.eval_shape(lambda given: pool.template(workload, plan, given), settings)
    return settings, pool.Order(*order), lanes


def program(plan: Plan) -> Program:
    """`pool.drain`, on flattened arguments."""
    leaves, tree = jax.tree.flatten(_shapes(plan))
    example = [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves]

    def drain(*leaves: jax.Array) -> list[jax.Array]:
        return jax.tree.leaves(pool.drain(_workload(plan), plan, *tree.unflatten(leaves)))

    lanes = range(len(jax.tree.leaves(_shapes(plan)[:-1])), len(leaves))
    steps = _workload(plan).steps(plan)
    return Program(str(plan), drain, example, plan.field.n, plan.lanes, donated=lanes, steps=steps)


@cache
def _kernel(plan: Plan, device: Any) -> Callable[..., Sequence[Any]]:
    return build(program(plan), device)


class Station:
    """Cells go in by `submit`, each with a number, and their records come out of `run`."""

    def __init__(self, plan: Plan, settings: Settings, device: Any) -> None:
        self.plan, self.settings, self._device = plan, settings, device
        self._queue: list[tuple[np.ndarray, Sequence[Any]]] = []
        self._held = np.full(plan.lanes, -1)
        """The number of each lane's cell, or -1."""
        self._kernel = _kernel(plan, device)
        self._pool = [self._zeros(leaf) for leaf in jax.tree.leaves(_shapes(plan)[-1])]
        self.lane_steps = 0
        """The steps that its lanes have had time for."""

    @property
    def queued(self) -> int:
        return sum(len(numbers) for numbers, _ in self._queue)

    @property
    def busy(self) -> bool:
        return bool(self._queue) or bool((self._held >= 0).any())

    def submit(self, numbers: np.ndarray, rows: Sequence[Any]) -> None:
        """Each row has a value for each cell, or one for all."""
        if len(numbers):
            self._queue.append((numbers, rows))

    def run(self, *, finish: bool) -> tuple[np.ndarray, np.ndarray]:
        """One call. Returns the numbers of the cells that it finished, and a record for each."""
        table = np.empty(_shapes(self.plan)[1].table.shape)
        numbers = np.concatenate([np.full(table.shape[1], -1), self._held])
        count = self._fill(table, numbers)
        order = (
            table,
            np.int32(count),
            np.bool_(finish and not self._queue),
            np.int32(max(_STEPS_A_CALL, _CELL_STEPS_A_CALL // self.plan.lanes)),
        )
        found = self._kernel(*self.settings, *order, *self._pool)
        self._pool, progress = found[: len(self._pool)], found[len(self._pool) :]
        records, row, issued, steps = map(np.asarray, progress)
        self.lane_steps += int(steps) * self.plan.lanes

        self._held = np.where(np.asarray(self._pool[-1]), numbers[row], -1)
        if issued < count:
            self._queue.insert(0, (numbers[issued:count], list(table[:, issued:count])))
        finished = np.flatnonzero(records[:, 0] != 0)
        return numbers[finished], records.take(finished, axis=0)

    def _fill(self, table: np.ndarray, numbers: np.ndarray) -> int:
        count = 0
        while self._queue and count < table.shape[1]:
            waiting, rows = self._queue.pop(0)
            taken = min(len(waiting), table.shape[1] - count)
            numbers[count : count + taken] = waiting[:taken]
            for place, row in zip(table, rows, strict=True):
                place[count : count + taken] = row[:taken] if np.ndim(row) else row
            if taken < len(waiting):
                rest = [row[taken:] if np.ndim(row) else row for row in rows]
                self._queue.insert(0, (waiting[taken:], rest))
            count += taken
        return count

    def _zeros(self, like: Any) -> Any:
        if like.size >= _LARGE and self._device.platform != "cpu":
            return jnp.zeros(like.shape, like.dtype, device=self._device)
        return np.zeros(like.shape, like.dtype)
