"""Linear equations x' = A x + Σ b_k x_s(k)(t - τ_k), and their eigenvalues.

With delays these are the roots of det Δ(λ), where Δ(λ) = λ - A - Σ B_k exp(-λ τ_k). Each delayed
history is replaced by its values at Chebyshev nodes, which gives an ordinary matrix whose rightmost
eigenvalues converge to the roots (Breda, Maset and Vermiglio 2005).

A sweep needs only the leading root, in a form that compiles: see `stability.characteristic`.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

_ROOTS = 64
"""The rightmost roots that are kept."""
_FAR_LEFT = -1e100
"""It stands in for the roots that are not resolved, so that every point has as many."""
_FEWEST_NODES = 16
"""A history has so many nodes, plus 0.75 for each radian that an unstable root could turn by."""
_MOST_NODES = 256
"""That resolves about 50 oscillations within one delay."""
_SHORTEST = 1e-7
"""A delay is taken to be at least this share of the fastest time scale, as nodes must differ."""
_RESOLVED = 0.01
"""An eigenvalue is a root if Newton's method would move it by under 0.01 / τ."""


class Linear(NamedTuple):
    """With a first axis of points."""

    present: np.ndarray
    """A."""
    past: np.ndarray
    """The b_k, a column each."""
    lags: np.ndarray
    sources: np.ndarray
    """The same for all points: for each delay, a row that picks the variable that it sees."""

    @classmethod
    def of(cls, matrix: np.ndarray) -> "Linear":
        """Without delays."""
        count, n, _ = matrix.shape
        return cls(matrix, np.zeros((count, n, 0)), np.zeros((count, 0)), np.zeros((0, n)))

    def among(self, variables: np.ndarray) -> "Linear":
        """The equations of some of the variables, with the others held still."""
        present, sources = self.present[:, variables][:, :, variables], self.sources[:, variables]
        past = np.where(sources.any(axis=1), self.past[:, variables], 0.0)
        return Linear(present, past, self.lags, sources)

    def at(self, rows: np.ndarray) -> "Linear":
        return Linear(self.present[rows], self.past[rows], self.lags[rows], self.sources)

    @property
    def undelayed(self) -> np.ndarray:
        return self.present + self.past @ self.sources

    @property
    def by_slots(self) -> np.ndarray:
        return np.concatenate([self.present, self.past], axis=2)

    def characteristic(self, value: np.ndarray) -> np.ndarray:
        """Δ(λ), for one λ at each point."""
        past = self.past * np.exp(-value[:, None] * self.lags)[:, None]
        return value[:, None, None] * self._identity - self.present - past @ self.sources

    def characteristic_slope(self, value: np.ndarray) -> np.ndarray:
        past = self.past * (self.lags * np.exp(-value[:, None] * self.lags))[:, None]
        return self._identity + past @ self.sources

    def in_slots(self, vector: np.ndarray, value: np.ndarray) -> np.ndarray:
        """The solution `vector` exp(λ t): its present value, and then what each delay sees."""
        return np.hstack([vector, vector @ self.sources.T * np.exp(-value[:, None] * self.lags)])

    def eigenvalues(self) -> np.ndarray:
        """In no order. NaN at a point whose equations are not finite."""
        delayed = self.sources.any()
        count, n, _ = self.present.shape
        found = np.full((count, _ROOTS if delayed else n), np.nan, dtype=complex)
        finite = np.isfinite(self.by_slots).all(axis=(1, 2)) & np.isfinite(self.lags).all(axis=1)
        rows = np.flatnonzero(finite)
        if delayed:
            found[rows] = _roots(self.at(rows))
        else:
            found[rows] = np.linalg.eigvals(self.present[rows])
        return found

    @property
    def _identity(self) -> np.ndarray:
        return np.eye(self.present.shape[1])


@np.errstate(all="ignore")
def _roots(linear: Linear) -> np.ndarray:
    # No unstable root is larger than this matrix's Perron root. A variable's own decay cannot
    # add to it.
    own = np.eye(linear.present.shape[1], dtype=bool)
    bound = np.where(own, np.maximum(linear.present, 0), np.abs(linear.present))
    radius = np.abs(np.linalg.eigvals(bound + np.abs(linear.past) @ linear.sources)).max(axis=1)
    fastest = np.maximum(np.abs(linear.by_slots).max(axis=(1, 2)), 1e-100)
    linear = linear._replace(lags=np.maximum(linear.lags, _SHORTEST / fastest[:, None]))
    extra = 8 * np.ceil(0.75 * radius[:, None] * linear.lags / 8 - 0.25)
    nodes = np.minimum(_FEWEST_NODES + extra, _MOST_NODES).astype(int)
    found = np.full((len(nodes), _ROOTS), _FAR_LEFT, dtype=complex)
    for counts in np.unique(nodes, axis=0):
        rows = np.flatnonzero((nodes == counts).all(axis=1))
        values = np.linalg.eigvals(_collocated(linear.at(rows), counts)).astype(complex)
        values = np.sort(np.where(_are_roots(linear.at(rows), values), values, _FAR_LEFT))
        found[rows, : values.shape[1]] = values[:, ::-1][:, :_ROOTS]
    return found


def _collocated(linear: Linear, counts: np.ndarray) -> np.ndarray:
    """The matrix for the present state, followed by each history from its latest node back."""
    points, n, _ = linear.present.shape
    matrix, first = np.zeros((points, n + counts.sum(), n + counts.sum())), n
    matrix[:, :n, :n] = linear.present
    for k, count in enumerate(counts.tolist()):
        block = slice(first, first + count)
        slopes = _differentiation(count) * (2 / linear.lags[:, k, None, None])
        matrix[:, block, :n] = slopes[:, 1:, :1] * linear.sources[k]
        matrix[:, block, block] = slopes[:, 1:, 1:]
        matrix[:, :n, block.stop - 1], first = linear.past[:, :, k], block.stop
    return matrix


@cache
def _differentiation(count: int) -> np.ndarray:
    """The slopes of a polynomial at the nodes cos(j π / count), from its values there."""
    j = np.arange(count + 1)
    nodes, weights = np.cos(np.pi * j / count), (-1.0) ** j / np.where(j % count, 1, 2)
    matrix = weights / weights[:, None] / (nodes[:, None] - nodes + np.eye(count + 1))
    return matrix - np.diag(matrix.sum(axis=1))


def _are_roots(linear: Linear, values: np.ndarray) -> np.ndarray:
    """False for those that only the nodes have made."""
    each = linear.at(np.repeat(np.arange(len(values)), values.shape[1]))
    shift = _RESOLVED / each.lags.max(axis=1)
    # Round a root, the determinant is far smaller at the centre than a short way off.
    here, beside = (np.linalg.det(each.characteristic(values.ravel() + x)) for x in (0, shift))
    return (np.abs(here) < 0.5 * np.abs(beside)).reshape(values.shape)
