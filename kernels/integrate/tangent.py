"""The growth of a tangent vector from return to return (Benettin's method).

Its logarithm, divided by the time, tends to the largest Lyapunov exponent of the return map. So
the exponent is negative on an attracting cycle, zero on a torus, and positive in chaos.
"""

import jax.numpy as jnp
from jax import Array

from ..compile.hints import barrier
from ..rows import some, total
from ..state import Context, Orbit, Stretch, select
from ..vector_field.marks import gone

_RARE = 30.0
"""A population this far below its highest logarithm is left out of the vector's length. A change
in a vanishing population's logarithm never decays, and would hide the survivors' contraction."""
_VANISHING = 1e-150
"""A shorter vector has vanished, as a map's does at a critical point, and is begun again."""
_LARGEST = 1e100
"""The limit of a component that is left out of the length, which keeps it finite."""


def rare(context: Context, orbit: Orbit) -> Array:
    """The populations that have been far below their highest since the last return."""
    assert orbit.stretch is not None
    return context.field.populations & (
        gone(orbit.state) | (orbit.span.high < orbit.stretch.top - _RARE)
    )


def renormalised(context: Context, orbit: Orbit, arrived: Array) -> Orbit:
    """The orbit with its tangent's growth recorded and its length reset, where it has returned."""
    if (old := orbit.stretch) is None:
        return orbit
    field, u = context.field, orbit.state
    top = jnp.maximum(old.top, orbit.span.high)
    counted = ~rare(context, orbit)
    weights = barrier(jnp.where(counted | (~some(counted) & ~gone(u)), orbit.unit**-2, 0.0))
    point = context.plan.stepper.point(context, orbit)
    weights, across = jnp.stack([weights[i] for i in point.species]), point.tangent
    if context.kind.free_phase:  # A shift along the orbit is no part of the return map.
        flow = point.rates
        across -= flow * (total(weights * flow * across) / (total(weights * flow**2) + 1e-300))
    length = barrier(jnp.sqrt(total(weights * across**2)))
    lost = ~(length > _VANISHING)
    growth = old.removed + jnp.log(jnp.where(lost, _VANISHING, length))

    vector = jnp.where(lost, orbit.unit, jnp.clip(across[: field.n] / length, -_LARGEST, _LARGEST))
    orbit, rescaled = context.plan.stepper.rescaled(orbit, arrived, vector, length)
    removed = jnp.where(rescaled, growth, old.removed)
    stretch = select(arrived, Stretch(total=growth, removed=removed, top=top), old)
    return orbit._replace(stretch=stretch)
