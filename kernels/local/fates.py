"""From the verdicts of some cells to points on their attractors."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...schemas.models.model import Model
from ...schemas.regimes import Motion
from .newton import newton
from .problems import Points, Problem
from .shooting import advance, steps
from .system import TRACE, Frame, System

FIRST_TRANSIENT = 16
"""In periods, beyond the time that the verdict took. It grows fourfold with each attempt."""
ATTEMPTS = 3
MOST_SEASONS = 500
"""A forced flow's transient is followed for no more periods, however long the verdict took."""
MOST_ITERATES = 50_000
"""The same for a map."""
SAME_CYCLE = 0.03
SEEDED = 1e-12
"""A survivor that starts at zero is fed by others. Its logarithm starts from this many units."""


@dataclass(frozen=True)
class Fates:
    """What `classify` found, with a row for each cell and where it fits a column a species."""

    values: Mapping[str, np.ndarray]
    start: np.ndarray
    present: np.ndarray
    low: np.ndarray
    mean: np.ndarray
    high: np.ndarray
    motion: np.ndarray
    period: np.ndarray
    period_count: np.ndarray
    decided_at: np.ndarray

    @classmethod
    def of(
        cls, model: Model, values: Mapping[str, np.ndarray], cells: Mapping[str, np.ndarray]
    ) -> Self:
        def columns(source: Mapping[str, np.ndarray], part: str) -> np.ndarray:
            return np.stack([source[f"{one.name}_{part}"] for one in model.species], axis=-1)

        present = (columns(cells, "survives") != 0) | [one.signed for one in model.species]
        sizes = (columns(cells, part) for part in ("min", "mean", "max"))
        rest = (cells[name] for name in ("motion", "period", "period_count", "decided_at"))
        return cls(values, columns(values, "0"), present, *sizes, *rest)

    def __getitem__(self, rows: np.ndarray) -> Self:
        _, *arrays = vars(self).values()
        return type(self)(self.values_at(rows), *(array[rows] for array in arrays))

    def values_at(self, rows: np.ndarray, _: object = None) -> dict[str, np.ndarray]:
        return {name: column[rows] for name, column in self.values.items()}

    def signature(self, frame: Frame) -> np.ndarray:
        return signature(frame.coordinates(self.low), frame.coordinates(self.high), self.period)

    def units(self, system: System) -> np.ndarray:
        """A typical size of each variable: on the attractors, or failing that at the starts."""
        reached = np.fmax(np.abs(self.low), np.abs(self.high))
        started = np.fmax.reduce(np.abs(self.start), initial=0)
        largest = np.fmax.reduce(reached, initial=0)
        # A signed variable that comes to rest at zero is left with the size of its rounding.
        unit = np.where(system.signed, np.fmax(largest, started), largest)
        return np.where(unit > 0, unit, np.where(started > 0, started, 1))


def after_transient(system: System, fates: Fates, unit: np.ndarray) -> np.ndarray:
    """The coordinates of each orbit at the time of its verdict, with the lost species taken out."""
    before = Frame.of(system, fates.present | (fates.start > 0), unit)
    start = np.where(
        before.logged, np.maximum(fates.start, SEEDED * unit * (fates.start == 0)), fates.start
    )
    z = before.coordinates(start)
    longest = np.inf
    if system.stroboscopic:
        longest = (MOST_ITERATES if system.discrete else MOST_SEASONS) * system.return_time(
            fates.values
        )
    time, after = np.minimum(fates.decided_at, longest), Frame.of(system, fates.present, unit)
    later = np.where(after.present, advance(system, before, z, fates.values, time), TRACE)
    # A species that is lost in finite time stops the solver. The others then start without it.
    rows = np.flatnonzero(
        np.isnan(later.sum(axis=1)) & (before.present != after.present).any(axis=1)
    )
    alone, z = Frame.of(system, fates.present[rows], unit), np.where(after.present, z, TRACE)
    later[rows] = advance(system, alone, z[rows], fates.values_at(rows), time[rows])
    return later


def cycle_kinds(system: System, fates: Fates) -> Iterator[tuple[np.ndarray, np.ndarray, int]]:
    """The periodic cells that share one set of equations: their rows, face and `returns`."""
    returns = fates.period_count if system.stroboscopic else np.ones(len(fates.period), int)
    # The count is 0 where the forcing is off, and a cycle does not keep time with it.
    rows = np.flatnonzero((fates.motion == Motion.periodic) & (returns > 0))
    kinds, which = np.unique(np.c_[fates.present, returns][rows], axis=0, return_inverse=True)
    for index, kind in enumerate(kinds):
        yield rows[which.ravel() == index], kind[:-1] != 0, int(kind[-1])


def find_cycles(system: System, fates: Fates, frame: Frame, returns: int) -> Points:
    """The cycle of each cell, all of one kind. It has converged only if it fits the verdict.

    Where shooting fails the point is the orbit's own, and where it finds another cycle it is NaN.
    """
    problem, count = Problem(system, frame, fates.values_at, 0, returns), len(fates.period)
    z, rows, points = after_transient(system, fates, frame.unit), np.arange(count), None
    expected = fates.signature(frame)
    for attempt in range(ATTEMPTS):
        wait = FIRST_TRANSIENT * 4**attempt * fates.period[rows]
        z[rows] = advance(system, frame, z[rows], fates.values_at(rows), wait)
        if problem.free_period:
            z[rows] = _at_minimum(problem, z[rows], fates[rows])
        y = problem.unknowns(z[rows], fates.period[rows], np.empty((len(rows), 0)))
        found = newton(problem, y, rows, tolerance=1e-6)
        gaps = signature(found.low, found.high, found.period) - expected[rows]
        found.converged &= np.abs(gaps).max(axis=1) < SAME_CYCLE
        found.y[~found.converged] = y[~found.converged]
        if attempt == ATTEMPTS - 1:
            found.y[np.abs(gaps).max(axis=1) > SAME_CYCLE] = np.nan
        points = found if points is None else points
        points[rows] = found
        if not (rows := rows[~found.converged]).size:
            break
    assert points is not None
    return points


def _at_minimum(problem: Problem, z: np.ndarray, fates: Fates) -> np.ndarray:
    """Each orbit's step, within one period, that best meets the problem's phase condition."""
    best, least, system = z.copy(), np.full(len(z), np.inf), problem.system
    table = system.table(fates.values, fates.period)
    for rows, run in steps(system, problem.frame, z, table, np.ones(len(z))):
        heights = run.z[..., problem.frame.present] @ problem.weights
        lower = heights.min(axis=1) < least[rows]
        best[rows[lower]] = run.z[lower, heights[lower].argmin(axis=1)]
        least[rows[lower]] = heights[lower].min(axis=1)
    return best


def signature(low: np.ndarray, high: np.ndarray, period: np.ndarray) -> np.ndarray:
    """What tells equilibria and cycles apart, at whatever phase a cycle is entered."""
    return np.c_[np.arcsinh(low), np.arcsinh(high), np.nan_to_num(np.log(period))]
