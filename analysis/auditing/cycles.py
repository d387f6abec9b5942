"""The count of peaks and the Floquet multipliers of a periodic orbit.

The kernel integrates variational equations. Here a flow's multipliers come from the differences
between neighbouring orbits after one period, which also holds across a switch in the equations.
Arnoldi's method finds the leading ones, so a delay's whole past takes only a few such orbits.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.signal import find_peaks

from .equations import LOG_OF_ZERO
from .integration import ReferenceOrbit
from .motions import NOISE
from .windows import Window

_MAP_PROBE = 1e-2
"""A map has no integration error, so its differences are this share of a flow's."""
_MOST_DIRECTIONS = 40
"""Arnoldi's method stops at this many directions, which is more than a model has species."""
_FEWEST_DIRECTIONS = 6
"""With delays, Arnoldi's method is not trusted on fewer directions."""
_RESIDUAL = 1e-5
"""With delays, Arnoldi's method stops when the leading multipliers have residuals this small."""
_LEADING = 3
"""The residuals of this many multipliers are tested."""


@dataclass(frozen=True)
class Cycle:
    orbit: ReferenceOrbit
    """An orbit that has reached the cycle. It is copied and never advanced."""
    period: float
    live: np.ndarray
    lap: Window
    """One period, sampled densely."""
    beats: int | None
    """The iterates or forcing periods in a period. It is None if the cycle keeps to no clock."""

    def counts(self, clear: float) -> set[int]:
        """The values that `period_count` may have. A peak that stands out by less than `clear`
        may be counted or not, and a species that swings by less may be passed over."""
        if self.beats:
            return {self.beats}
        allowed, share = set[int](), self.lap.samples[:, 0] / self.lap.span
        for column in (self.lap.states / self.orbit.sizes).T[self.live][::-1]:
            drift = column[-1] - column[0]
            closed = (column - drift * share)[:-1]
            # From the lowest point to the same point a period later, no peak is cut in two.
            closed = np.append(np.roll(closed, -closed.argmin()), closed.min())
            fewest, most = (
                len(find_peaks(closed, prominence=height)[0])
                for height in (max(clear, abs(drift)), NOISE)
            )
            allowed |= set(range(max(fewest, 1), most + 1))
            if fewest:
                break
        return allowed

    def multipliers(self, probe: float, wait: int = 0) -> np.ndarray:
        """The survivors' multipliers by falling modulus, without the 1 of a shift in time.

        `probe` is the distance to the neighbouring orbits. The orbit first goes on for `wait`
        periods, which brings it nearer to the cycle. The result is NaN if they cannot be measured.
        """
        orbit = copy.copy(self.orbit)
        if wait:
            orbit.advance(wait * self.period)
        if orbit.equations.discrete:
            matrix = self._product_of_jacobians(orbit, _MAP_PROBE * probe)
        else:
            matrix = self._reduced_return_map(orbit, probe)
        if not (matrix.size and np.isfinite(matrix).all()):
            return np.array([np.nan])
        found = np.linalg.eigvals(matrix)
        return found[np.argsort(-abs(found))]

    def _product_of_jacobians(self, orbit: ReferenceOrbit, probe: float) -> np.ndarray:
        """A cycle of a map can lie exactly on a switch, as that of a counter does. So each
        derivative is taken on the side where it is smaller, which is the side without a jump."""
        product = np.diag(self.live * 1.0)
        for state in orbit.advance(self.period).states[:-1]:
            centre, steps = np.array(orbit.equations(0, state)), np.diag(probe * orbit.sizes)
            up, down = (
                sign * (np.array([orbit.equations(0, state + sign * s) for s in steps]) - centre)
                for sign in (1, -1)
            )
            smooth = abs(up - down) < abs(up + down) / 10
            change = np.where(smooth, (up + down) / 2, np.where(abs(up) < abs(down), up, down))
            present = self.live & (centre > LOG_OF_ZERO / 2)
            product = np.where(present, change / (probe * orbit.sizes), 0).T @ product
        return product

    def _reduced_return_map(self, orbit: ReferenceOrbit, probe: float) -> np.ndarray:
        """The derivative of the return map, on the directions that Arnoldi's method finds."""
        mesh, units = orbit.mesh(), orbit.sizes * self.live

        def scaled(change: np.ndarray) -> np.ndarray:
            return (change / orbit.sizes * self.live).ravel()

        def after(start: ReferenceOrbit, span: float) -> np.ndarray:
            start = copy.copy(start)
            start.advance(span)
            return start.recent(mesh)

        def flow(at: ReferenceOrbit) -> np.ndarray:
            if at.past:
                # Second order matters: near a saddle, neighbours return far apart along the orbit.
                near, far = (after(at, k * probe * self.period) - at.recent(mesh) for k in (1, 2))
                change = scaled(4 * near - far)
            else:
                change = scaled(np.array(at.equations(at.phase, at.state)))
            return change / np.linalg.norm(change)

        normal = along = np.zeros(mesh.size * len(units))
        if not self.beats:
            end = copy.copy(orbit)
            end.advance(self.period)
            normal, along = flow(orbit), flow(end)
            along /= along @ normal

        def returned(direction: np.ndarray) -> np.ndarray:
            size = probe / abs(direction).max()
            offset = size * direction.reshape(mesh.size, -1) * units
            ends = [after(orbit.displaced(mesh, sign * offset), self.period) for sign in (1, -1)]
            change = scaled(ends[0] - ends[1]) / (2 * size)
            return change - along * (normal @ change)

        # The first direction is smooth and has no symmetry.
        phases = np.linspace(1, 3, mesh.size)[:, None] * np.arange(1, len(units) + 1)
        first = (np.cos(phases) * self.live).ravel()
        dimension = mesh.size * int(self.live.sum()) - (not self.beats)
        return _arnoldi(returned, first - normal * (normal @ first), dimension)


def _arnoldi(
    operator: Callable[[np.ndarray], np.ndarray], first: np.ndarray, dimension: int
) -> np.ndarray:
    """A Hessenberg matrix with the operator's leading eigenvalues, or an empty one on failure."""
    basis = [first / np.linalg.norm(first)]
    matrix = np.zeros((_MOST_DIRECTIONS + 1, _MOST_DIRECTIONS))
    for k in range(1, _MOST_DIRECTIONS + 1):
        image = operator(basis[-1])
        for j, direction in [*enumerate(basis)] * 2:  # A second pass removes the rounding.
            matrix[j, k - 1] += (overlap := direction @ image)
            image = image - overlap * direction
        matrix[k, k - 1] = rest = np.linalg.norm(image)
        if k == dimension or not rest > 0:
            return matrix[:k, :k]
        if k >= _FEWEST_DIRECTIONS and dimension > _MOST_DIRECTIONS:
            values, vectors = np.linalg.eig(matrix[:k, :k])
            if rest * abs(vectors[-1, np.argsort(-abs(values))[:_LEADING]]).max() < _RESIDUAL:
                return matrix[:k, :k]
        basis.append(image / rest)
    return matrix[:0, :0]
