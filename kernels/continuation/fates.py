"""From the verdicts of some cells to points on their attractors."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...schemas.models.model import Model
from ...schemas.regimes import Motion
from ..ensemble.classify import STATE
from .frames import Frame, typical_sizes
from .newton import newton
from .points import Points, signature
from .problems import Problem
from .system import System

_WAITS = (0, 16, 64, 256)
"""The periods for which an orbit is followed on before each attempt to solve for its cycle."""
_SAME_CYCLE = 0.03
"""A cycle is the one that a verdict describes if their signatures differ by less than this."""
_PHASES = 48
"""The points on each loop of a cycle among which its start is chosen."""
_MOST_PHASES = 384
"""The same for a whole cycle of many loops."""


@dataclass(frozen=True)
class Fates:
    """What `classify` found, with a row for each cell and where it fits a column a species."""

    values: Mapping[str, np.ndarray]
    start: np.ndarray
    state: np.ndarray
    """The kernel's, at the verdict."""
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
        return cls(values, columns(values, "0"), cells[STATE], present, *sizes, *rest)

    def __getitem__(self, rows: np.ndarray) -> Self:
        _, *arrays = vars(self).values()
        return type(self)(self.values_at(rows), *(array[rows] for array in arrays))

    def values_at(self, rows: np.ndarray, _: object = None) -> dict[str, np.ndarray]:
        return {name: column[rows] for name, column in self.values.items()}

    def signature(self, frame: Frame) -> np.ndarray:
        return signature(frame.coordinates(self.low), frame.coordinates(self.high), self.period)

    def units(self, signed: np.ndarray) -> np.ndarray:
        return typical_sizes(np.vstack([self.low, self.high]), self.start, signed)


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

    Where shooting fails, the point is the orbit's own.
    """
    problem, count = Problem(system, frame, fates.values_at, 0, returns), len(fates.period)
    z, constants = frame.of_state(fates.state), system.constants(fates.values, count)
    rows, points, expected = np.arange(count), None, fates.signature(frame)
    length = fates.period if problem.free_period else np.full(count, returns)
    for wait in _WAITS:
        if wait:
            later = problem.along(z[rows], constants[rows], wait * length[rows], wait // 16)[:, -1]
            z[rows] = np.where(np.isfinite(later), later, z[rows])
        if problem.free_period:
            z[rows] = _at_minimum(problem, z[rows], constants[rows], fates[rows])
        y = problem.unknowns(z[rows], fates.period[rows], np.empty((len(rows), 0)))
        found = newton(problem, y, rows, tolerance=1e-6)
        gaps = signature(found.low, found.high, found.period) - expected[rows]
        found.converged &= np.abs(gaps).max(axis=1) < _SAME_CYCLE
        found.y[~found.converged] = y[~found.converged]
        points = found if points is None else points
        points[rows] = found
        if not (rows := rows[~found.converged & np.isfinite(found.period)]).size:
            break
    assert points is not None
    return points


def _at_minimum(problem: Problem, z: np.ndarray, constants: np.ndarray, fates: Fates) -> np.ndarray:
    """The point of each orbit, within one period, that best meets the problem's phase condition."""
    count = min(_PHASES * max(int(fates.period_count.max()), 1), _MOST_PHASES)
    orbits = problem.along(z, constants, fates.period, count)
    heights = np.nan_to_num(orbits[..., problem.frame.present] @ problem.weights, nan=np.inf)
    return orbits[np.arange(len(z)), heights.argmin(axis=1)]
