"""Secant acceleration: a slow spiral is moved towards the zero of its displacement.

Planar orbits cannot cross, so the move changes no fate unless it passes over a cycle. Each is
therefore bounded, as a share of the swing and by how far it would change the orbit's shape.
"""

import jax.numpy as jnp
from jax import Array

from ...compile.hints import barrier
from ...rows import largest
from ...state import Context, Orbit
from .secant import Return, Secant

_INWARD = 0.15
"""A move inward is under this share of the swing. This and the next three were set by trial."""
_INWARD_RESHAPING = 0.1
"""It also changes the orbit's `shape` by under this."""
_OUTWARD = 0.1
"""A move outward is under this share of the swing. It is shorter, since other basins lie there."""
_OUTWARD_RESHAPING = 0.08
"""It also changes the orbit's `shape` by under this."""
_SLOW = 0.03
"""An outward spiral that gains more than this share of its swing in a return needs no help."""
_ROOM = 0.25
"""The share of the distance to an extinction threshold that a move may use up."""
_GROWTH = 2.0
"""A move is at most this many times the last, so that the secant is trusted by degrees."""
_SHORT_OUTWARD = 0.8
"""A move outward to an attracting zero goes this share of the way, so as not to pass it."""
_SHORT_IF_UNSURE = 0.25
"""With no such zero in sight, a move goes this share of the way that the secant allows."""
_TRUSTED = 0.1
"""With a known attracting slope, a displacement of this many noises still shows the direction."""
_QUICK = 0.9
"""A map whose slope is steeper than this converges as fast unaided."""


def acceleration(
    context: Context,
    orbit: Orbit,
    covered: Array,
    new: Return,
    before: Return,
    secant: Secant,
) -> Array:
    """The move, along the line of `covered`: from the orbit's last peak to this one."""
    settings, w = context.settings, context.field.section_variable
    swings = (orbit.span.high - orbit.span.low) / orbit.unit
    unit, swing, d = orbit.unit[w], swings[w], new.displacement

    def bound(share: float, reshaping: float) -> Array:
        return jnp.minimum(share * swing, reshaping / secant.sensitivity)

    slow = settings.may_perturb & (d < _SLOW * jnp.minimum(swing, 1.0) * unit)
    outward = jnp.where(slow, bound(_OUTWARD, _OUTWARD_RESHAPING), 0.0)
    if context.plan.floored:
        room = -largest((settings.floor - orbit.span.low) / swings)
        outward = jnp.minimum(outward, _ROOM * swing * room)
    limit = jnp.where(d > 0, outward, bound(_INWARD, _INWARD_RESHAPING))
    limit = jnp.minimum(limit, _GROWTH * jnp.abs(covered[w]) / unit)
    # A secant too flat to measure still bounds the slope, and so how near the zero can be.
    steepest = (new.error_bound + before.error_bound) / jnp.abs(new.height - before.height)
    slope, attracts = (
        jnp.where(jnp.isnan(secant.slope), steepest, jnp.abs(secant.slope)),
        secant.slope < 0,
    )
    share = jnp.where(attracts, jnp.where(d > 0, _SHORT_OUTWARD, 1.0), _SHORT_IF_UNSURE)
    length = jnp.minimum(share * jnp.abs(d) * (1 / slope - 1), limit * unit)
    clear = jnp.abs(d) > jnp.where(attracts, _TRUSTED, 1.0) * new.noise
    clear &= (jnp.abs(covered[w]) > 2 * new.noise) & (slope < _QUICK)
    factor = barrier(jnp.where(clear, jnp.sign(d) * length / covered[w], 0.0))
    return jnp.where(factor != 0, factor * covered, 0.0)
