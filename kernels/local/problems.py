"""An equilibrium or a cycle as the root of a system of equations, while parameters vary.

    an equilibrium of a flow      f(z) = 0
    a cycle of a flow             φ(z, T) - z = 0, and w f(z) = 0 to start it at a minimum of w z
    a cycle of a forced flow      φ(z, k forcing periods) - z = 0
    a cycle of a map              F^k(z) - z = 0

The unknowns y are asinh(z) for the variables that are present, then log T if it is unknown, then
the parameters that vary, each as a position from 0 to EXTENT. One length of step suits them all.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from .shooting import shoot
from .system import DIRECTIONS, TRACE, Frame, Linearised, System, linearise

EXTENT = 4.0

Values = Callable[[np.ndarray, np.ndarray], Mapping[str, np.ndarray]]
"""Every parameter, given each point's line, by number, and its positions as [points, axes]."""


@dataclass
class Points:
    """Values of the unknowns, a row each, and what the equations give there."""

    y: np.ndarray
    line: np.ndarray
    residual: np.ndarray
    jacobian: np.ndarray
    spectrum: np.ndarray
    """Within the face: a flow's eigenvalues at an equilibrium, and otherwise multipliers."""
    low: np.ndarray
    high: np.ndarray
    """The extremes of every variable's coordinate."""
    period: np.ndarray
    """NaN for an equilibrium of a flow."""
    velocity: np.ndarray
    """f(z), on a cycle whose period is unknown."""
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


class Equations(Protocol):
    @property
    def axes(self) -> int: ...

    def __call__(self, y: np.ndarray, line: np.ndarray) -> Points: ...


@dataclass(frozen=True, eq=False)
class Problem:
    system: System
    frame: Frame
    values: Values
    axes: int
    """How many parameters vary."""
    returns: int
    """0 for an equilibrium of a flow, 1 for a cycle of one, and otherwise the k above."""

    @property
    def size(self) -> int:
        return int(self.frame.present.sum())

    @property
    def free_period(self) -> bool:
        return self.returns > 0 and not self.system.stroboscopic

    @property
    def is_base(self) -> bool:
        """Whether the roots are equilibria, or what stands for them: orbits with k = 1."""
        return self.returns == self.system.stroboscopic

    @property
    def key(self) -> tuple[tuple[bool, ...], int]:
        return tuple(self.frame.present.tolist()), self.returns

    @property
    def weights(self) -> np.ndarray:
        """w. Its entries differ, so that no symmetry of the model makes w z constant."""
        return np.sqrt(1 + np.arange(self.size))

    def unknowns(self, z: np.ndarray, period: np.ndarray, positions: np.ndarray) -> np.ndarray:
        logarithm = [np.log(period)[:, None]] if self.free_period else []
        return np.hstack([np.arcsinh(z[:, self.frame.present]), *logarithm, positions])

    def coordinates(self, y: np.ndarray) -> np.ndarray:
        z = np.full((len(y), len(self.frame.present)), TRACE)
        z[:, self.frame.present] = np.sinh(y[:, : self.size])
        return z

    def linearised(
        self, z: np.ndarray, y: np.ndarray, line: np.ndarray, *, invade: bool = False
    ) -> Linearised:
        """f, or else the point of return, at the state z and the other unknowns of y."""
        table, directions = self._tables(y, line)
        if self.returns:
            return shoot(self.system, self.frame, z, table, directions, self.returns, invade)
        return linearise(self.system, self.frame, z, table, directions)

    def matrix(self, points: Points) -> np.ndarray:
        """The matrix whose eigenvalues are the points' spectrum."""
        n = self.size
        stretch = np.cosh(points.y[:, None, :n])
        matrix = points.jacobian[:, :n, :n] / stretch + (self.returns > 0) * np.eye(n)
        if not self.free_period:
            return matrix
        # Projecting along the flow turns the multiplier 1 that every such cycle has into 0.
        along = (points.velocity / np.linalg.norm(points.velocity, axis=1, keepdims=True))[:, None]
        return matrix - along.mT @ (along @ matrix)

    def outside(self, points: Points) -> np.ndarray:
        """The spectrum across the face, which says whether the absent species can invade."""
        absent = ~self.frame.present
        if not absent.any():
            return np.zeros((len(points), 0), dtype=complex)
        found = self.linearised(self.coordinates(points.y), points.y, points.line, invade=True)
        return eigenvalues(found.by_state[:, absent][:, :, absent])

    def growth(self, spectrum: np.ndarray) -> np.ndarray:
        """For each eigenvalue or multiplier, a number that is negative if it is stable."""
        return np.abs(spectrum) - 1 if self.returns else np.real(spectrum)

    @np.errstate(all="ignore")
    def __call__(self, y: np.ndarray, line: np.ndarray) -> Points:
        z, present, n = self.coordinates(y), self.frame.present, self.size
        given = self.system, self.frame, z, *self._tables(y, line)
        found = shoot(*given, self.returns, False) if self.returns else linearise(*given)
        residual, jacobian = self._on_face(found, y)
        velocity, period = residual, np.full(len(y), np.nan)
        if self.returns:
            residual, period = residual - z[:, present], given[3][:, -1]
            jacobian[:, :, :n] -= np.eye(n) * np.cosh(y[:, None, :n])
        if self.free_period:
            velocity, gradient = self._on_face(linearise(*given), y)
            residual = np.c_[residual, velocity @ self.weights]
            jacobian = np.hstack([jacobian, (self.weights @ gradient)[:, None]])
        rest = found.low, found.high, period, velocity.copy(), np.zeros(len(y), bool), 0 * y
        points = Points(y.copy(), line.copy(), residual, jacobian, np.empty(0), *rest)
        points.spectrum = eigenvalues(self.matrix(points))
        return points

    def _on_face(self, found: Linearised, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The value for the variables that are present, and its derivative by the unknowns."""
        present, n = self.frame.present, self.size
        by_state = found.by_state[:, present][:, :, present] * np.cosh(y[:, None, :n])
        by_others = found.by_direction[:, present, : y.shape[1] - n]
        parts = found.value[:, present], np.concatenate([by_state, by_others], axis=2)
        # What TRACE leaves in a term that is really zero must not pass for an equation.
        value, jacobian = (np.where(np.abs(part) < 1e-40, 0, part) for part in parts)
        return value, jacobian

    def _tables(self, y: np.ndarray, line: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each point's parameters and duration, and how they change with the unknowns."""
        others = y[:, self.size :]
        shifts = 1e-6 * np.eye(DIRECTIONS, others.shape[1])
        tried = np.vstack([others + shift for shift in (0, *shifts, *-shifts)])
        values = self.values(np.tile(line, 1 + 2 * DIRECTIONS), tried[:, self.free_period :])
        returns = np.full(len(tried), self.returns) * self.system.return_time(values)
        tables = self.system.table(values, np.exp(tried[:, 0]) if self.free_period else returns)
        table, *shifted = np.split(tables, 1 + 2 * DIRECTIONS)
        ahead, behind = np.split(np.stack(shifted, axis=1), 2, axis=1)
        return table, (ahead - behind) / 2e-6


def eigenvalues(matrices: np.ndarray) -> np.ndarray:
    """NaN for a matrix that is not finite."""
    finite = np.isfinite(matrices).all(axis=(1, 2))
    found = np.full(matrices.shape[:2], np.nan, dtype=complex)
    found[finite] = np.linalg.eigvals(matrices[finite])
    return found
