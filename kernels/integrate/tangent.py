"""The growth of a tangent vector from return to return (Benettin's method).

Its logarithm, divided by the time, tends to the largest Lyapunov exponent of the return map. So
the exponent is negative on an attracting cycle, zero on a torus, and positive in chaos.
"""

import jax.numpy as jnp
from jax import Array

from ..compile.hints import barrier
from ..rows import some, total
from ..state import Context, Orbit, Stretch, select, update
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
    far_below = orbit.span.high < orbit.stretch.top - _RARE
    return context.field.populations & (gone(orbit.state) | far_below)


def emptied(context: Context, orbit: Orbit) -> Array:
    """The populations that have been so at some time since the last return."""
    assert orbit.stretch is not None
    return context.field.populations & (orbit.span.low < orbit.stretch.top - _RARE)


def disregarding(orbit: Orbit, populations: Array) -> Orbit:
    """The orbit with these taken to be rare from now on."""
    assert orbit.stretch is not None
    top = jnp.maximum(orbit.stretch.top, orbit.span.high + 2 * _RARE)
    return orbit._replace(stretch=update(orbit.stretch, populations, top=top))


def across(context: Context, vector: Array, flow: Array, normal: Array) -> Array:
    """The vector less its shift along the orbit, where that is no part of the return map."""
    if not context.kind.free_phase:
        return vector
    return vector - flow * (total(normal * vector) / (total(normal * flow) + 1e-300))


def renormalised(context: Context, orbit: Orbit, arrived: Array) -> Orbit:
    """The orbit with its tangent's growth recorded and its length reset, where it has returned."""
    if (old := orbit.stretch) is None:
        return orbit
    field, u = context.field, orbit.state
    top = jnp.maximum(old.top, orbit.span.high)
    counted = ~rare(context, orbit)
    if not context.kind.continuous:  # A dying cohort is rare in a different stage each time.
        counted &= ~(field.populations & (u < old.top - _RARE))
    weights = barrier(jnp.where(counted | (~some(counted) & ~gone(u)), orbit.unit**-2, 0.0))
    point = context.plan.stepper.point(context, orbit)
    weights = jnp.stack(field.with_past(weights))
    vector = across(context, point.tangent, point.rates, weights * point.rates)
    length = barrier(jnp.sqrt(total(weights * vector**2)))
    lost = ~(length > _VANISHING)
    growth = old.removed + jnp.log(jnp.where(lost, _VANISHING, length))

    vector = jnp.where(lost, orbit.unit, jnp.clip(vector[: field.n] / length, -_LARGEST, _LARGEST))
    orbit, rescaled = context.plan.stepper.rescaled(orbit, arrived, vector, length)
    removed = jnp.where(rescaled, growth, old.removed)
    stretch = select(arrived, Stretch(total=growth, removed=removed, top=top), old)
    return orbit._replace(stretch=stretch)
