"""The loss of populations that fall through their extinction thresholds."""

import jax.numpy as jnp
from jax import Array

from ..rows import largest, some
from ..state import Context, Orbit
from ..vector_field.marks import BELOW_THRESHOLD, gone
from .interface import Attempt

_OVERSHOOT = 1e-3
"""How far below an extinction threshold a step may end, as a logarithm."""


def apply_thresholds(
    context: Context, orbit: Orbit, attempt: Attempt
) -> tuple[Array, Array, Array]:
    """The step's end without the species that fell through their thresholds, whether any did,
    and the share of the step to try instead if one fell too far."""
    field, thresholds = context.field, context.settings.floor
    u, low, populations = orbit.state, attempt.low, context.field.populations
    if not context.kind.continuous:
        through, share = populations & ~gone(low) & (low < thresholds), jnp.ones_like(u[0])
    else:
        # A population that an inflow is bringing up from zero is lost only if it falls.
        floor = jnp.minimum(thresholds, u)
        through = populations & (orbit.rates < 0) & (low < floor)
        too_far = populations & (low < floor - _OVERSHOOT) & (through | (u > thresholds))
        share = -largest(-jnp.where(too_far, (u - floor + _OVERSHOOT / 2) / (u - low), 1.0))
    state = jnp.where(through, BELOW_THRESHOLD, attempt.end[: field.n])
    return jnp.concatenate([state, attempt.end[field.n :]]), some(through), share
