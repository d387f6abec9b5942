"""The return map, linearised about one shot. Arrays have the cells on their first axis.

With monodromy M, displacement r = P(x) - x and flow direction f, Newton's step d and the change s
in the period solve (M - I) d + s f = -r with f . d = 0. A map or a forced flow has no such f.
"""

from typing import NamedTuple

import numpy as np

from .newton_state import row_maxima

_WELL_POSED = 1e-12
"""A smaller determinant is left to the singular value decomposition."""


class Linearised(NamedTuple):
    displacement: np.ndarray
    monodromy: np.ndarray
    flow: np.ndarray
    """Of length 1 among the free species, or zero."""
    free: np.ndarray
    """The species that are solved for."""
    totals: np.ndarray
    """The conserved totals' weights for relative changes: [cells, totals, species]."""


class Inverse(NamedTuple):
    inverse: np.ndarray
    """From the displacement, and then the totals' errors, to the step and then s."""
    neutral: np.ndarray
    """Whether a direction was left out, because the map does not change along it."""

    def step(self, displacement: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found = -apply(self.inverse, np.concatenate([displacement, errors], axis=1))
        return found[:, :-1], found[:, -1]


def apply(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return np.einsum("cij,cj->ci", matrix, vector)


def solver(system: Linearised, resolution: np.ndarray, normal: np.ndarray) -> Inverse:
    """The step is orthogonal to `normal`. Singular values below `resolution` count as 0."""
    cells, n = system.free.shape
    free, flow = system.free, system.flow
    matrix = np.zeros((cells, n + 1, n + 1))
    matrix[:, :n, :n] = system.monodromy * (free[:, :, None] & free[:, None])
    matrix[:, range(n), range(n)] -= 1
    matrix[:, :n, n], matrix[:, n, :n] = flow, normal
    matrix[:, n, n] = ~row_maxima(flow != 0)

    broken = row_maxima(~np.isfinite(matrix).reshape(cells, (n + 1) ** 2))
    matrix[broken] = np.eye(n + 1)

    plain = ~_has_totals(system) & (np.abs(np.linalg.det(matrix)) > _WELL_POSED)
    inverse, neutral = np.zeros((cells, n + 1, 2 * n)), np.zeros(cells, bool)
    inverse[plain, :, :n] = np.linalg.inv(matrix[plain])[:, :, :n]
    rest = np.flatnonzero(
        ~plain | (row_maxima(np.abs(inverse).reshape(cells, 2 * n * (n + 1))) * resolution > 1)
    )
    if len(rest):
        totals = np.pad(system.totals[rest] * free[rest, None], [(0, 0), (0, 0), (0, 1)])
        left, singular, right = np.linalg.svd(
            np.hstack([matrix[rest], totals]), full_matrices=False
        )
        kept = singular > resolution[rest, None]
        pseudo = (
            right.swapaxes(1, 2)
            * (kept / np.where(kept, singular, 1))[:, None]
            @ left.swapaxes(1, 2)
        )
        inverse[rest], neutral[rest] = np.delete(pseudo, n, axis=2), ~kept.all(axis=1)
    inverse[:, :n] *= free[:, :, None]
    inverse[:, :, :n] *= free[:, None]
    inverse[broken] = np.nan
    return Inverse(inverse, neutral)


def across(system: Linearised, vector: np.ndarray) -> np.ndarray:
    """The part of a change that is not a shift along the orbit."""
    return vector - system.flow * np.einsum("ci,ci->c", system.flow, vector)[:, None]


def leading_multiplier(system: Linearised) -> np.ndarray:
    """Among the free species, leaving out the 1 of the flow direction and of each total."""
    n = system.free.shape[1]
    projection = system.free[:, None] * np.eye(n) - system.flow[:, :, None] * system.flow[:, None]
    if len(closed := np.flatnonzero(_has_totals(system))):
        totals = system.totals[closed] * system.free[closed, None]
        projection[closed] -= np.linalg.pinv(totals, rcond=1e-9) @ totals
    return _dominant(projection @ system.monodromy @ projection)


def invasion_exponent(
    system: Linearised, growth: np.ndarray, lost: np.ndarray, coupled: bool
) -> np.ndarray:
    """The logarithm of the lost species' largest multiplier, from the `growth` of each logarithm.

    If they feed each other, it is that of their block of the monodromy matrix for raw densities.
    """
    exponent = row_maxima(np.where(lost, growth, -np.inf))
    if coupled and len(several := np.flatnonzero(lost.sum(axis=1) > 1)):
        lost, relative = lost[several], (growth - exponent[:, None])[several]
        factors = np.exp(np.where(lost, relative, -np.inf))
        block = system.monodromy[several] * factors[:, :, None] * lost[:, None]
        exponent[several] += np.log(np.abs(_dominant(block)))
    return exponent


def _has_totals(system: Linearised) -> np.ndarray:
    cells, n = system.free.shape
    return row_maxima(system.totals.reshape(cells, n * n) != 0)


def _dominant(matrices: np.ndarray) -> np.ndarray:
    if matrices.shape[1] == 2:  # A closed form is ten times as quick.
        (a, b), (c, d) = matrices.transpose(1, 2, 0)
        return (a + d) / 2 + np.copysign(1, a + d) * np.sqrt(((a - d) / 2) ** 2 + b * c + 0j)
    values = np.linalg.eigvals(matrices).astype(complex)
    return np.take_along_axis(values, np.abs(values).argmax(axis=1)[:, None], axis=1)[:, 0]
