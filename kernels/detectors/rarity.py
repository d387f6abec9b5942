"""Whether declining species are too rare to matter, judged by the rates at lower densities."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..compile.hints import barrier
from ..rows import every, largest
from ..state import Context, Span
from ..vector_field.marks import VANISHED, gone

_DEPTHS = (0.0, 0.7, 1.5, 3.0, 5.0, 9.0, VANISHED)
"""How far the logarithms are lowered. The probes are densest where an Allee effect or a
saturating response would turn: from a half to a ten-thousandth of the present density."""
_PHASES = (0.0, 0.43, 0.86, 0.29, 0.71, 0.14, 0.57)
"""In a forced model each depth is probed at another share of the period."""


def probe_rates(context: Context, u: Array, declining: Array, t: Array | float = 0.0) -> Array:
    """The rates with these species lowered together to each depth: [species, depths, lanes]."""
    lowered = barrier(u[:, None] - np.array(_DEPTHS)[:, None] * declining[:, None])
    return barrier(context.field.growth(context.constants, lowered, None, t))


def negligible(context: Context, u: Array, span: Span, declining: Array, allowed: Array) -> Array:
    """The declining species, if at their highest and below they neither change another logarithm
    nor slow their own decline by more than is allowed over the span."""
    field = context.field
    declining = barrier(declining & field.populations & ~gone(u))
    highest = jnp.where(declining, span.high, u)
    if context.kind.seasonal:
        t = np.array(_PHASES)[:, None] * field.seasons(context.constants)[-1]
        limit = probe_rates(context, highest - VANISHED * declining, declining, t)
        rates = probe_rates(context, highest, declining, t)
    else:
        rates = probe_rates(context, highest, declining)
        limit = rates[:, -1:]
    change = jnp.where(declining[:, None], limit - rates, jnp.abs(limit - rates))
    influence = largest(change.swapaxes(0, 1))
    influence = largest(jnp.where(gone(u) | ~field.populations, 0.0, influence)) * span.time
    return barrier(declining & every(~declining | (barrier(influence) < allowed)))
