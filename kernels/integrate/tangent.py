"""The growth of a tangent vector from return to return (Benettin's method).

Its logarithm, divided by the time, tends to the largest Lyapunov exponent of the return map. So
the exponent is negative on an attracting cycle, zero on a torus, and positive in chaos.
"""

import jax.numpy as jnp
from jax import Array

from ..compile.hints import barrier
from ..stability.linear import some, total
from ..state import Context, Orbit, Stretch, select, update
from ..vector_field.marks import gone

_RARE = 30.0
"""A population this far below its highest logarithm is left out of the vector's length. A change
in a vanishing population's logarithm never decays, and would hide the survivors' contraction."""
_RANGE = 1e60
"""With a delay the tangent is rescaled only after it has grown or shrunk by this much, which takes
far longer than the delay. So its stored past never needs more than the latest factor."""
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
    vector = across = orbit.u[field.n :]
    if field.autonomous_flow:  # A shift along the orbit is no part of the return map.
        flow = orbit.rates
        across -= flow * (total(weights * flow * vector) / (total(weights * flow**2) + 1e-300))
    # A map's tangent can vanish altogether, at a critical point.
    length = barrier(jnp.sqrt(total(weights * across**2)))
    lost = ~(length > 1e-150)
    growth = old.removed + jnp.log(jnp.where(lost, 1e-150, length))

    if orbit.history is None:
        vector = jnp.where(lost, orbit.unit, jnp.clip(across / length, -_LARGEST, _LARGEST))
        orbit = update(orbit, arrived, u=jnp.concatenate([u, vector]), stale=True)
        removed = growth
    else:
        rescale = arrived & ~lost & ((length > _RANGE) | (length < 1 / _RANGE))
        factor = jnp.where(rescale, 1 / length, 1.0)
        history = update(orbit.history, rescale, rescaled=orbit.history.taken, factor=factor)
        orbit = orbit._replace(u=jnp.concatenate([u, vector * factor]), history=history)
        orbit = update(orbit, rescale, stale=True)
        removed = jnp.where(rescale, growth, old.removed)
    stretch = select(arrived, Stretch(total=growth, removed=removed, top=top), old)
    return orbit._replace(stretch=stretch)
