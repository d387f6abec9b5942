"""The passes that cells go through: all the cheapest kernel, and a few the costlier ones.

A cell that proves stiff or irregular goes on from where it is, in a kernel that has the remedy. One
that nearly repeats goes to Newton's method, and back if it is refused. One that seems chaotic goes
to a leaner kernel, and back if the chaos ends. Each kernel is compiled only when some cell needs
it. No pool is left to run dry while another pass could still feed it.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...schemas.regimes import Reason
from ..compile.devices import Device
from ..floquet.confirmation import confirm
from ..floquet.shooting import Aim, Shot
from ..floquet.totals import conserved_totals
from ..result import Handover, Result, chosen, from_rows, joined
from ..state import Checkpoint, Plan, Settings
from . import plans
from .cells import Cells, densities
from .station import Station, capacity

_PROPOSALS = 4096
"""Enough for the cost of NumPy's calls to vanish, and few enough for the arrays to stay cached."""
_IRREGULAR_STRICTNESS = 2
"""With which an irregular orbit begins its second pass, where returns are often close by chance."""


class Finished(NamedTuple):
    cells: np.ndarray
    result: Result
    at: Checkpoint

    def among(self, where: np.ndarray | slice) -> "Finished":
        return Finished(self.cells[where], chosen(self.result, where), chosen(self.at, where))


class Passes:
    def __init__(self, cells: Cells, device: Device, pause: Callable[[], None]) -> None:
        self._cells, self._device, self._pause = cells, device, pause
        self.stations: dict[tuple[Plan, bool, bool], Station] = {}
        self._proposals: dict[Station, list[Finished]] = {}

    def run(self, plan: Plan, settings: Settings) -> Iterator[Finished]:
        """Every valid cell, a few thousand at a time."""
        valid = np.flatnonzero(self._cells.valid)
        for first in range(0, len(valid), capacity(plan)):
            numbers = valid[first : first + capacity(plan)]
            self._submit(plan, settings, numbers, self._cells.start(numbers))
            yield from self._work(
                lambda station: station.queued >= capacity(station.plan) // 2, _PROPOSALS
            )
        while True:
            yield from self._work(self._may_be_fed_later, 1)
            # The earliest pass first, since it may yet feed the others.
            station = next((station for station in self.stations.values() if station.busy), None)
            if station is None:
                return
            yield self._call(station, finish=True)

    def _may_be_fed_later(self, station: Station) -> bool:
        """Whether it has cells to take in, but should not yet run dry."""
        others = (other for other in self.stations.values() if other is not station)
        return station.queued > 0 and bool(self._proposals or any(other.busy for other in others))

    def _work(self, ready: Callable[[Station], bool], proposals: int) -> Iterator[Finished]:
        while True:
            due = (
                s
                for s, found in self._proposals.items()
                if sum(len(f.cells) for f in found) >= proposals
            )
            if station := next(filter(ready, self.stations.values()), None):
                yield self._call(station, finish=False)
            elif station := next(due, None):
                yield from self._confirm(station)
            else:
                return

    def _station(self, plan: Plan, settings: Settings) -> Station:
        key = plan, bool(settings.may_perturb), bool(settings.was_transient)
        if key not in self.stations:
            self.stations[key] = Station(plan, settings, self._device)
        return self.stations[key]

    def _submit(self, plan: Plan, settings: Settings, cells: np.ndarray, at: Checkpoint) -> None:
        if len(cells):
            self._station(plan, settings).submit(cells, self._cells.rows(cells, at))

    def _call(self, station: Station, *, finish: bool) -> Finished:
        """Run a station once, and hand on the cells that it cannot finish."""
        self._pause()
        plan, settings, platform = station.plan, station.settings, self._device.platform
        cells, records = station.run(finish=finish)
        rows, n = iter(np.ascontiguousarray(records.T)), plan.field.n
        found = Finished(cells, from_rows(Result, rows, n, np), from_rows(Checkpoint, rows, n, np))
        reason = found.result.reason
        stiff = (reason == Reason.stiff) & settings.may_switch
        irregular = (reason == Reason.irregular) & (not plan.tangents)
        again, periodic = reason == Handover.unperturbed, reason == Handover.periodic
        chaotic, transient = reason == Handover.chaotic, reason == Handover.transient
        if not (handed_on := stiff | irregular | again | periodic | chaotic | transient).any():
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
            self._proposals.setdefault(station, []).append(found.among(periodic))
        return found.among(~handed_on)

    def _hand_on(self, plan: Plan, settings: Settings, found: Finished, **changes: Any) -> None:
        """A delay's history stays in its pool, so such a cell must start again."""
        at = self._cells.start(found.cells) if plan.field.delayed else found.at
        self._submit(
            plan, settings, found.cells, at._replace(tolerance=settings.tolerance, **changes)
        )

    def _confirm(self, station: Station) -> Iterator[Finished]:
        plan, settings, field = station.plan, station.settings, station.plan.field
        parts = self._proposals.pop(station)
        cells, results, places = zip(*parts, strict=True)
        proposals = Finished(np.concatenate(cells), joined(results), joined(places))
        shooting = self._station(plans.for_confirmation(plan, self._device.platform), settings)
        for first in range(0, len(proposals.cells), 2 * _PROPOSALS):
            cells, proposed, at = proposals.among(np.s_[first : first + 2 * _PROPOSALS])
            sizes = np.where(field.populations, densities(field, proposed.high), at.unit).T
            totals = conserved_totals(field.model, self._cells.values(cells), sizes)
            shoot = partial(self._shoot, shooting, cells)
            found = Finished(cells, *confirm(plan, settings, proposed, at, totals, shoot))
            refused = found.among(found.result.open)
            self._submit(plan, settings, refused.cells, refused.at)
            yield found.among(~found.result.open)

    def _shoot(
        self, station: Station, cells: np.ndarray, places: np.ndarray, start: Checkpoint, aim: Aim
    ) -> Shot:
        n, columns, count = station.plan.field.n, station.plan.tangents, len(places)
        # The longest first, so that they do not end the call alone.
        order = np.argsort(-aim.returns, kind="stable")
        cells, start, aim = cells[places[order]], chosen(start, order), chosen(aim, order)
        groups = range(0, n, columns)
        for k, first in enumerate(groups):
            rows = self._cells.rows(cells, start, *aim._replace(first_column=first))
            station.submit(k * count + order, rows)
        parts = []
        while station.busy:
            self._pause()
            parts.append(station.run(finish=True))
        numbers, records = map(np.concatenate, zip(*parts, strict=True))
        shots = [
            Shot.read(part.T, n) for part in np.split(records[np.argsort(numbers)], len(groups))
        ]
        return shots[0]._replace(
            arrived=np.min([shot.arrived for shot in shots], axis=0),
            monodromy=np.concatenate([shot.monodromy for shot in shots])[: n * n],
        )
