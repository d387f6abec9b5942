"""Points on curves of roots, and what a system of equations must offer to be followed.

The last unknowns are the parameters that vary, each as a position from 0 to EXTENT. The others are
scaled so that one length of step suits them all.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

EXTENT = 4.0


@dataclass
class Points:
    """Values of the unknowns, a row each, and what the equations give there."""

    y: np.ndarray
    line: np.ndarray
    """The number of the line of parameters that each lies on."""
    residual: np.ndarray
    jacobian: np.ndarray
    low: np.ndarray
    high: np.ndarray
    """The extremes of every variable's coordinate."""
    mean: np.ndarray
    """Of every variable's density."""
    period: np.ndarray
    """NaN for an equilibrium of a flow."""
    velocity: np.ndarray
    """The rates at the end of a cycle whose period is unknown."""
    converged: np.ndarray
    tangent: np.ndarray

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: np.ndarray | slice | list[int]) -> Self:
        return type(self)(*(values[rows] for values in vars(self).values()))

    def __setitem__(self, rows: np.ndarray, other: Self) -> None:
        for name, values in vars(self).items():
            values[rows] = getattr(other, name)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*(vars(p).values() for p in parts), strict=True)))

    def places(self, axes: int = 1) -> np.ndarray:
        """Each point's signature and position."""
        return np.c_[signature(self.low, self.high, self.period), self.y[:, -axes:]]


class Equations(Protocol):
    @property
    def axes(self) -> int:
        """How many parameters vary."""
        ...

    def __call__(self, y: np.ndarray, line: np.ndarray) -> Points: ...


@np.errstate(all="ignore")
def signature(low: np.ndarray, high: np.ndarray, period: np.ndarray) -> np.ndarray:
    """What tells equilibria and cycles apart, at whatever phase a cycle is entered."""
    return np.c_[np.arcsinh(low), np.arcsinh(high), np.nan_to_num(np.log(period))]


@np.errstate(all="ignore")
def differenced(
    evaluate: Callable[[np.ndarray, np.ndarray], Points],
    y: np.ndarray,
    line: np.ndarray,
    axes: int,
    step: float,
    *,
    every_column: bool,
) -> Points:
    """The points, with central differences as their derivatives by the positions, or by all.

    No position is shifted past the end of its axis, since a model need not hold beyond it.
    """
    count, width = y.shape
    columns = np.arange(0 if every_column else width - axes, width)
    ends = y[:, None, columns] + np.array([[step], [-step]])
    inside = np.clip(
        ends, np.minimum(y[:, None, columns], 0), np.maximum(y[:, None, columns], EXTENT)
    )
    ends, copies = np.where(columns < width - axes, ends, inside), 1 + 2 * len(columns)
    shifted = np.repeat(y[:, None], copies, axis=1)
    shifted[:, np.arange(1, copies), np.tile(columns, 2)] = ends.reshape(count, copies - 1)
    tried = evaluate(shifted.reshape(count * copies, width), np.repeat(line, copies))
    points = tried[np.arange(count) * copies]
    residuals = tried.residual.reshape(count, copies, points.residual.shape[1])
    ahead, behind = np.split(residuals[:, 1:], 2, axis=1)
    points.jacobian[:, :, columns] = (ahead - behind).mT / (ends[:, :1] - ends[:, 1:])
    return points
