"""The past of an orbit with delays, kept as the polynomials of the solver's latest steps.

This is the method of steps: with the past known, a delay equation is an ordinary one. If a delay
is shorter than the step that is being taken, the last polynomial is extrapolated and corrected to
end on the solver's trial state. So a short delay does not limit the step.
"""

import bisect
import copy
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ...schemas.expressions.evaluation import evaluate
from ...schemas.expressions.tree import TIME, Name
from ...schemas.models.model import Model
from .equations import LOG_OF_ZERO

Curve = Callable[[float], np.ndarray]

_INSET = 1e-13
"""Delayed values are read this share of the time away from a jump, to be on its proper side."""
_BLURRED_TIME = 1e-6
"""The past is held constant for this share of the elapsed time before a finite-time loss."""
_BLURRED_LAG = 1e-3
"""The past is never held constant for more than this share of the shortest delay."""
_SPARE_PIECES = 256
"""Steps that no delay reaches are dropped once there are this many."""
_FEWEST_NODES = 32
"""A mesh over the longest delay has at least this many nodes."""
_MOST_NODES = 2000
"""A mesh over the longest delay has at most this many nodes."""


class Past:
    def __init__(self, lags: Sequence[float], history: Curve) -> None:
        """`lags` are positive and ascending. `history` gives the state up to the time 0."""
        self.lags = lags
        self._ends, self._curves = [0.0], [(history, 0.0)]
        self._breaks = list(lags)
        """The times at which a delayed value may jump."""

    def __copy__(self) -> "Past":
        other = object.__new__(Past)
        other.__dict__ = {name: list(items) for name, items in self.__dict__.items()}
        return other

    def at(self, time: float) -> np.ndarray:
        curve, origin = self._curves[min(bisect.bisect_left(self._ends, time), len(self._ends) - 1)]
        return curve(time - origin)

    def delayed(self, time: float, state: np.ndarray) -> list[np.ndarray]:
        """The state each lag ago, if it is `state` at this time."""
        found, ahead = [], time - self._ends[-1]
        for lag in self.lags:
            value = self.at(time - lag)
            if lag < ahead:
                value = value + (1 - lag / ahead) * (state - self.at(time))
            found.append(value)
        return found

    def add(self, curve: Curve, origin: float, end: float) -> None:
        """Append a step. `origin` is the time at which the clock of its curve read zero."""
        self._ends.append(origin + end)
        self._curves.append((curve, origin))
        if self._ends[min(_SPARE_PIECES, len(self._ends) - 1)] < origin + end - 2 * self.lags[-1]:
            del self._ends[:_SPARE_PIECES], self._curves[:_SPARE_PIECES]

    def hold(self, state: np.ndarray, until: float) -> None:
        self.add(lambda _: state, until, 0.0)

    def mark_jump(self, time: float) -> None:
        self._breaks = sorted({*self._breaks, *(time + lag for lag in self.lags)})

    def mark_loss(self, time: float) -> None:
        """A logarithm that falls to minus infinity needs a finer clock than the past has. So the
        last instant before the loss is replaced by the state at its beginning."""
        since = time - min(_BLURRED_TIME * time, _BLURRED_LAG * self.lags[0])
        state, last = self.at(since), bisect.bisect_left(self._ends, since)
        del self._ends[last + 1 :], self._curves[last + 1 :]
        self._ends[-1] = since
        self.hold(state, time)
        self.mark_jump(time)

    def smooth_stretch(self, time: float) -> tuple[float, float, float]:
        """The first and last times around this one at which to read delayed values, so that none
        jumps, and the time of the next jump."""
        following = bisect.bisect_right(self._breaks, time * (1 + _INSET / 2))
        before, after = [0.0, *self._breaks, math.inf][following : following + 2]
        return before * (1 + _INSET), after * (1 - _INSET), after

    def mesh(self) -> np.ndarray:
        """Even times from minus the longest delay to 0, about three for each of its steps."""
        steps = len(self._ends) - bisect.bisect_left(self._ends, self._ends[-1] - self.lags[-1])
        return np.linspace(-self.lags[-1], 0, min(max(3 * steps, _FEWEST_NODES), _MOST_NODES))

    def displaced(self, time: float, offset: Curve) -> "Past":
        """This past plus an offset, which is a function of the time since `time`."""
        base, other = copy.copy(self), copy.copy(self)
        other._ends, other._curves = [time], [(lambda t: base.at(time + t) + offset(t), time)]
        return other


def history_of(model: Model, values: Mapping[str, float]) -> Curve:
    """The state before the time 0, with populations as logarithms."""
    formulas = [species.history or Name(f"{species.name}_0") for species in model.species]
    logged = np.array([not species.signed for species in model.species])

    def history(time: float) -> np.ndarray:
        known = {**values, TIME: time}
        found = np.array([float(evaluate(formula, known)) for formula in formulas])
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(logged, np.maximum(np.log(found), LOG_OF_ZERO), found)

    return history
