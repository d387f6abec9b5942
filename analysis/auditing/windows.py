"""Stretches of an orbit, and how they are recorded from a solver's steps."""

from dataclasses import dataclass, field

import numpy as np
from scipy.integrate import DenseOutput, OdeSolver
from scipy.optimize import brentq

from .equations import LOG_OF_ZERO
from .past import Past

_SUBSTEPS = np.arange(1, 16) / 16
_LOOKS_BACK = (0.19, 0.43, 0.71, 1.0)
"""With delays, a return is also described by the states these shares of the longest delay ago."""


@dataclass(frozen=True)
class Section:
    """The surface on which one variable rises through a level."""

    variable: int
    level: float


@dataclass(frozen=True)
class Window:
    """A stretch of an orbit. Each row is the time since the stretch began, and then the state.

    With delays, the row of a crossing or a strobe goes on with some earlier states.
    """

    samples: np.ndarray
    crossings: np.ndarray
    strobes: np.ndarray
    """The ends of forcing periods, or a map's iterates."""

    @property
    def states(self) -> np.ndarray:
        return self.samples[:, 1:]

    @property
    def span(self) -> float:
        return float(self.samples[-1, 0])


@dataclass
class Recording:
    """A window in the making."""

    section: Section | None
    dense: bool
    past: Past | None
    began: float
    """The orbit's time when the window began."""
    stiff: bool = False
    """Whether Radau has taken over from LSODA for the rest of the window."""
    clock: float = 0.0
    """The time since the window began at which the solver's clock read zero."""
    samples: list[list[float]] = field(default_factory=list)
    crossings: list[list[float]] = field(default_factory=list)
    strobes: list[list[float]] = field(default_factory=list)

    def add_step(self, solver: OdeSolver, end: float, state: np.ndarray) -> None:
        began = solver.t_old or 0.0
        if self.section:
            i, level = self.section.variable, self.section.level
            if self.samples[-1][i + 1] < level <= state[i]:
                curve = solver.dense_output()
                t = time_of_reaching(curve, i, level, began, end)
                self.crossings.append(self._with_past([self.clock + t, *curve(t)]))
        if self.dense:
            times = began + _SUBSTEPS * (end - began)
            rows = np.vstack([self.clock + times, solver.dense_output()(times)])
            self.samples += rows.T.tolist()
        self.samples.append([self.clock + end, *state.tolist()])

    def add_strobe(self) -> None:
        self.strobes.append(self._with_past(self.samples[-1]))

    def window(self) -> Window:
        samples = np.array(self.samples)
        width = 1 + (samples.shape[1] - 1) * (1 + len(_LOOKS_BACK) * bool(self.past))
        returns = (np.reshape(rows, (-1, width)) for rows in (self.crossings, self.strobes))
        return Window(samples, *returns)

    def _with_past(self, row: list[float]) -> list[float]:
        if not self.past:
            return row
        times = self.began + row[0] - self.past.lags[-1] * np.array(_LOOKS_BACK)
        return [*row, *np.concatenate([self.past.at(time) for time in times])]


def without_absences(states: np.ndarray) -> np.ndarray:
    """Replace each zero of a population by its last positive value, or else by its first. A stage
    of a single cohort is empty in most generations, and this is the size that it has when full."""
    present = states > LOG_OF_ZERO / 2
    rows = np.where(present, np.arange(len(states))[:, None], present.argmax(axis=0))
    return np.take_along_axis(states, np.maximum.accumulate(rows), axis=0)


def time_of_reaching(curve: DenseOutput, i: int, level: float, began: float, end: float) -> float:
    """When a variable reaches a level within a step. If it was past it already, at once."""

    def gap(t: float) -> float:
        return curve(t)[i] - level

    if gap(began) * gap(end) > 0:
        return began
    return float(brentq(gap, began, end, xtol=1e-13 * (end - began)))  # pyright: ignore[reportArgumentType]
