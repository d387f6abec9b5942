"""Turing instability: the growth rate of a spatial perturbation of wavenumber k at an equilibrium.

It is the largest real part of an eigenvalue of J - k² D, where J is the Jacobian of the densities
and D is the matrix of diffusion. Its maxima are looked for on a logarithmic grid of k², and the
highest two are refined. A peak that is narrower than a third in k² could be missed.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...schemas.expressions.evaluation import evaluate
from ...schemas.models.model import Model

_POINTS = 72
_BEYOND = 1e4
"""The grid reaches this factor beyond the k² at which diffusion is as fast as the reactions."""
_CELLS = 2048
"""Are worked on at a time, which keeps the grid's matrices in the processor's cache."""


class Peak(NamedTuple):
    rate: np.ndarray
    wavenumber: np.ndarray


def diffusion_matrices(model: Model, values: Mapping[str, Any], count: int) -> np.ndarray:
    """[cells, species, species]"""
    rows = [[np.broadcast_to(evaluate(x, values), count) for x in row] for row in model.diffusion]
    return np.moveaxis(np.array(rows), -1, 0)


@np.errstate(all="ignore")
def growth_rates(jacobian: np.ndarray, diffusion: np.ndarray, squared: np.ndarray) -> np.ndarray:
    """At each value of k², which are [cells, values]."""
    if jacobian.shape[1] == 2:  # A closed form is a hundred times as quick.
        (a, b), (c, d) = (
            [jacobian[:, i, j, None] - squared * diffusion[:, i, j, None] for j in (0, 1)]
            for i in (0, 1)
        )
        mean, root = (a + d) / 2, np.sqrt(np.maximum(((a - d) / 2) ** 2 + b * c, 0))
        return np.where((mean < 0) & (root > 0), (a * d - b * c) / (mean - root), mean + root)
    matrices = jacobian[:, None] - squared[:, :, None, None] * diffusion[:, None]
    return np.real(np.linalg.eigvals(matrices)).max(axis=-1)


def fastest_growth(jacobian: np.ndarray, diffusion: np.ndarray) -> Peak:
    """Over all k >= 0. It is NaN where a matrix is not finite."""
    peak, usable = highest_peak(jacobian, diffusion), _usable(jacobian, diffusion)
    uniform = np.full(len(jacobian), np.nan)
    uniform[usable] = growth_rates(
        jacobian[usable], diffusion[usable], np.zeros((usable.sum(), 1))
    )[:, 0]
    higher = peak.rate > uniform
    return Peak(
        np.where(higher, peak.rate, uniform), np.where(higher, peak.wavenumber, 0 * abs(uniform))
    )


def highest_peak(jacobian: np.ndarray, diffusion: np.ndarray) -> Peak:
    """Of the local maxima at k > 0, or a rate of minus infinity if there is none.

    If a species does not move, the rate may rise for ever towards a limit, at an infinite k. If D
    has an eigenvalue with a negative real part, that limit is infinite too.
    """
    found = Peak(*np.full((2, len(jacobian)), np.nan))
    usable = np.flatnonzero(_usable(jacobian, diffusion))
    for rows in np.split(usable, range(_CELLS, len(usable), _CELLS)) if usable.size else ():
        found.rate[rows], found.wavenumber[rows] = _highest_peak(jacobian[rows], diffusion[rows])
    return found


def _usable(jacobian: np.ndarray, diffusion: np.ndarray) -> np.ndarray:
    return np.asarray(np.isfinite(jacobian + diffusion).all(axis=(1, 2)))


@np.errstate(all="ignore")
def _highest_peak(jacobian: np.ndarray, diffusion: np.ndarray) -> Peak:
    from scipy.optimize.elementwise import find_minimum  # Most sweeps never wait for this import.

    # Eigenvalues give scales that do not depend on the species' units.
    reactions = np.c_[np.abs(np.linalg.eigvals(jacobian)), np.abs(jacobian.diagonal(0, 1, 2))]
    spreads = np.linalg.eigvals(diffusion)
    (slow, fast), (least, most) = _ends(reactions), _ends(np.abs(spreads))
    grid = np.linspace(np.log(slow / most / 100), np.log(fast / least * _BEYOND), _POINTS, axis=1)
    rates = growth_rates(jacobian, diffusion, np.exp(grid))
    rises = np.diff(rates, axis=1) > 1e-13 * fast[:, None]
    heights = np.where(rises[:, :-1] & ~rises[:, 1:], rates[:, 1:-1], -np.inf)
    best = np.argsort(-heights, axis=1)[:, :2]
    cells, ranks = np.nonzero(np.take_along_axis(heights, best, axis=1) > -np.inf)

    def depth(logarithm: np.ndarray, own: np.ndarray) -> np.ndarray:
        own = own.astype(int)
        return -growth_rates(jacobian[own], diffusion[own], np.exp(logarithm)[:, None])[:, 0]

    peaks = np.full((2, len(grid), 3), -np.inf)
    if cells.size:
        bracket = tuple(grid[cells, best[cells, ranks] + offset] for offset in range(3))
        found = find_minimum(depth, bracket, args=(cells,), tolerances={"xatol": 1e-7})
        place = np.where(np.isfinite(found.x), found.x, bracket[1])
        peaks[:, cells, ranks] = -depth(place, cells), np.exp(place / 2)
    # The gap to a limit falls as 1 / k², so the last two points give the limit itself.
    limit = rates[:, -1] + (rates[:, -1] - rates[:, -2]) / np.expm1(grid[:, -1] - grid[:, -2])
    ill_posed = np.real(spreads).min(axis=1) < -1e-12 * most
    peaks[0, :, 2] = np.where(ill_posed, np.inf, np.where(rises[:, -1], limit, -np.inf))
    peaks[1, :, 2] = np.inf
    return Peak(*peaks[:, np.arange(len(grid)), peaks[0].argmax(axis=1)])


def _ends(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest in each row, leaving out what is zero but for rounding."""
    most = np.where(sizes.max(axis=1) > 0, sizes.max(axis=1), 1.0)
    return np.where(sizes > 1e-12 * most[:, None], sizes, most[:, None]).min(axis=1), most
