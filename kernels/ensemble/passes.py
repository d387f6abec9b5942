"""The passes that cells go through: all the cheapest kernel, and a few the costlier ones.

A cell that proves stiff or irregular goes on from where it is, in a kernel that has the remedy. One
that nearly repeats goes to have its cycle confirmed, and back if it is refused. One that seems
chaotic goes to a leaner kernel, and back if the chaos ends. Each kernel is compiled only when some
cell needs it. No pool is left to run dry while another pass could still feed it.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...schemas.regimes import Reason
from ..compile.devices import Device
from ..floquet.interface import Proposals
from ..result import Handover, Result, chosen, from_rows, joined, rows_of
from ..state import Checkpoint, Plan, Settings
from . import plans
from .cell_queue import CellQueue, capacity
from .cells import Cells

_PROPOSALS = 4096
"""Enough for the cost of NumPy's calls to vanish, and few enough for the arrays to stay cached."""
_IRREGULAR_STRICTNESS = 2
"""An irregular orbit begins its second pass at this strictness, since its returns are often close
by chance."""


class Finished(NamedTuple):
    cells: np.ndarray
    result: Result
    at: Checkpoint

    def among(self, where: np.ndarray | slice) -> "Finished":
        return Finished(self.cells[where], chosen(self.result, where), chosen(self.at, where))


class Passes:
    def __init__(self, cells: Cells, device: Device, pause: Callable[[], None]) -> None:
        self._cells, self._device, self._pause = cells, device, pause
        self.queues: dict[tuple[Plan, bool, bool], CellQueue] = {}
        self._proposals: dict[CellQueue, list[Finished]] = {}
        self._luggage: dict[int, np.ndarray] = {}
        """The entries of each cell that is between two passes."""

    def run(self, plan: Plan, settings: Settings) -> Iterator[Finished]:
        """Every valid cell, a few thousand at a time."""
        valid = np.flatnonzero(self._cells.valid)
        for first in range(0, len(valid), capacity(plan)):
            numbers = valid[first : first + capacity(plan)]
            self._submit(plan, settings, numbers, self._cells.start(numbers))
            yield from self._work(
                lambda queue: queue.queued >= capacity(queue.plan) // 2, _PROPOSALS
            )
        while True:
            yield from self._work(self._may_be_fed_later, 1)
            # The earliest pass first, since it may yet feed the others.
            queue = next((queue for queue in self.queues.values() if queue.busy), None)
            if queue is None:
                return
            yield self._call(queue, finish=True)

    def _may_be_fed_later(self, queue: CellQueue) -> bool:
        """Whether it has cells to take in, but should not yet run dry."""
        others = (other for other in self.queues.values() if other is not queue)
        return queue.queued > 0 and bool(self._proposals or any(other.busy for other in others))

    def _work(self, ready: Callable[[CellQueue], bool], proposals: int) -> Iterator[Finished]:
        while True:
            due = (
                s
                for s, found in self._proposals.items()
                if sum(len(f.cells) for f in found) >= proposals
            )
            if queue := next(filter(ready, self.queues.values()), None):
                yield self._call(queue, finish=False)
            elif queue := next(due, None):
                yield from self._confirm(queue)
            else:
                return

    def _queue_for(self, plan: Plan, settings: Settings) -> CellQueue:
        key = plan, bool(settings.may_perturb), bool(settings.was_transient)
        if key not in self.queues:
            self.queues[key] = CellQueue(plan, settings, self._device)
        return self.queues[key]

    def _submit(self, plan: Plan, settings: Settings, cells: np.ndarray, at: Checkpoint) -> None:
        if len(cells):
            rows = self._cells.rows(cells, at)
            self._queue_for(plan, settings).submit(cells, rows, self._take_luggage(cells))

    def _take_luggage(self, cells: np.ndarray) -> dict[int, np.ndarray]:
        numbers = cells.tolist() if self._luggage else []
        return {cell: self._luggage.pop(cell) for cell in numbers if cell in self._luggage}

    def _call(self, queue: CellQueue, *, finish: bool) -> Finished:
        """Run a queue once, and hand on the cells that it cannot finish."""
        self._pause()
        plan, settings, platform = queue.plan, queue.settings, self._device.platform
        cells, records, luggage = queue.run(finish=finish)
        self._luggage |= luggage
        rows, n = iter(np.ascontiguousarray(records.T)), plan.field.n
        found = Finished(cells, from_rows(Result, rows, n, np), from_rows(Checkpoint, rows, n, np))
        reason = found.result.reason
        stiff = (reason == Reason.stiff) & settings.may_switch
        irregular = (reason == Reason.irregular) & (not plan.tangents)
        again, periodic = reason == Handover.unperturbed, reason == Handover.periodic
        chaotic, transient = reason == Handover.chaotic, reason == Handover.transient
        handed_on = stiff | irregular | again | periodic | chaotic | transient
        self._take_luggage(cells[~handed_on] if luggage else cells[:0])
        if not handed_on.any():
            return found
        self._hand_on(plans.for_stiffness(plan, platform), settings, found.among(stiff))
        restarted = {"strictness": _IRREGULAR_STRICTNESS, "variable": plan.field.section_variable}
        self._hand_on(
            plans.for_irregularity(plan, platform), settings, found.among(irregular), **restarted
        )
        unperturbed = settings._replace(may_perturb=np.False_)
        self._submit(plan, unperturbed, cells[again], self._cells.start(cells[again]))
        self._submit(plans.for_chaos(plan), settings, cells[chaotic], chosen(found.at, chaotic))
        back = replace(plan, chaotic=False), settings._replace(was_transient=np.True_)
        self._submit(*back, cells[transient], chosen(found.at, transient))
        if periodic.any():
            self._proposals.setdefault(queue, []).append(found.among(periodic))
        return found.among(~handed_on)

    def _hand_on(self, plan: Plan, settings: Settings, found: Finished, **changes: Any) -> None:
        at = found.at._replace(tolerance=settings.tolerance, **changes)
        self._submit(plan, settings, found.cells, at)

    def _confirm(self, queue: CellQueue) -> Iterator[Finished]:
        plan, settings = queue.plan, queue.settings
        cells, results, places = zip(*self._proposals.pop(queue), strict=True)
        waiting = Finished(np.concatenate(cells), joined(results), joined(places))
        shooting = self._queue_for(plans.for_confirmation(plan, self._device.platform), settings)
        for first in range(0, len(waiting.cells), 2 * _PROPOSALS):
            cells, proposed, at = waiting.among(np.s_[first : first + 2 * _PROPOSALS])
            proposals = Proposals(proposed, at, self._cells.values(cells))
            follow = partial(self._follow, shooting, cells)
            found = Finished(
                cells, *plan.kind.confirmation.confirm(plan, settings, proposals, follow)
            )
            refused, decided = found.among(found.result.open), found.among(~found.result.open)
            self._submit(plan, settings, refused.cells, refused.at)
            self._take_luggage(decided.cells)
            yield decided

    def _follow(
        self, queue: CellQueue, cells: np.ndarray, places: np.ndarray, start: Checkpoint, aim: Any
    ) -> np.ndarray:
        # The longest first, so that they do not end the call alone.
        order = np.argsort(-aim[0], kind="stable")
        cells = cells[places[order]]
        pairs = zip(order.tolist(), cells.tolist(), strict=True) if queue.takes_luggage else ()
        luggage = {place: self._luggage[cell] for place, cell in pairs}
        rows = self._cells.rows(cells, chosen(start, order), *rows_of(chosen(aim, order)))
        return queue.run_through(order, rows, luggage, self._pause)
