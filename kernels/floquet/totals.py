"""Totals that the equations conserve, such as the nutrient of a closed ecosystem.

Each gives every cycle a multiplier of 1 that says nothing about its stability. A total c . x is
conserved if c . f(x) = 0 at every x, so the totals are the null space of f at some random states.
"""

from collections.abc import Mapping

import numpy as np

from ...schemas.expressions.evaluation import evaluate
from ...schemas.expressions.tree import TIME
from ...schemas.models.model import Model

_SPARE_STATES = 2
"""The equations are sampled at so many more states than there are species."""
_ABSENT_SIZE = 1e-280
"""A rarer species counts as absent, since its rate could underflow and pass for being conserved."""
_NULL = 1e-10
"""A singular value that is zero but for rounding, once each equation is scaled to length 1."""


def conserved_totals(
    model: Model, values: Mapping[str, np.ndarray], sizes: np.ndarray
) -> np.ndarray:
    """The weights c, [cells, totals, species], padded with rows of zeros.

    `sizes` is a typical density of each species, [cells, species], and 0 for one that is absent.
    """
    (cells, n), sizes = sizes.shape, np.where(np.abs(sizes) < _ABSENT_SIZE, 0.0, sizes)
    random = np.random.default_rng(0)
    shares = random.uniform(0.2, 1.0, (n, n + _SPARE_STATES, 1))
    state = {s.name: shares[i] * sizes[:, i] for i, s in enumerate(model.species)}
    known = {**values, **state}
    if model.forcing_period is not None:
        known[TIME] = random.uniform(size=shares[0].shape) * evaluate(model.forcing_period, values)
    changes = np.empty((cells, n, n + _SPARE_STATES))
    for i, species in enumerate(model.species):
        change = evaluate(species.equation, known) - (state[species.name] if model.discrete else 0)
        changes[:, i] = np.broadcast_to(change, state[species.name].shape).T
    changes[~np.isfinite(changes) | (sizes == 0)[:, :, None]] = 0.0
    lengths = np.hypot.reduce(changes, axis=2)  # The squares of a rare species would underflow.
    lengths[lengths == 0] = 1.0
    changes /= lengths[:, :, None]

    # The determinant is a cheap sieve for the few cells that need a decomposition.
    gram = changes @ changes.swapaxes(1, 2) + (sizes == 0)[:, :, None] * np.eye(n)
    with np.errstate(all="ignore"):
        chosen = np.flatnonzero(np.linalg.det(gram) < _NULL)
    totals = np.zeros((cells, n, n))
    if len(chosen):
        vectors, singular, _ = np.linalg.svd(changes[chosen])
        null = vectors.swapaxes(1, 2) * (singular < _NULL)[:, :, None]
        totals[chosen] = np.where(np.abs(null) > _NULL, null, 0.0) / lengths[chosen, None]
    return totals * (sizes != 0)[:, None]
