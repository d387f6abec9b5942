"""Growth without bound, by a ceiling on each variable: x > 1e100 max(1, |x(0)|).

It also ends the orbits that no later evidence could be trusted on: one that a map has sent below
zero, one whose delay outgrows its history, and one that drifts until time itself would overflow.

It is fooled by a bounded orbit that rises 1e100 times above its start.
"""

import jax.numpy as jnp
from jax import Array

from ....schemas.regimes import Reason
from ...rows import some
from ...state import Context, Orbit
from ...vector_field.marks import NEGATIVE
from ..interface import Detector, Moment, Request, Verdict

CEILING = 230.0
"""The logarithm of 1e100. A product of three such densities is still finite."""
_LARGEST_START = 1e200
"""A signed variable's start counts as no larger, so that its ceiling is finite."""
_LATEST = 1e280
"""Soon after this time, the rate of a drift would underflow and pass for rest. No choice of units
comes near it."""


def ceiling(context: Context, orbit: Orbit) -> Array:
    """The height that each variable must pass, for an orbit that starts here."""
    signed = jnp.clip(jnp.abs(orbit.state), 1.0, _LARGEST_START) * jnp.exp(CEILING)
    return jnp.where(context.field.populations, jnp.maximum(orbit.state, 0) + CEILING, signed)


class Escape(Detector[Array]):
    def init(self, context: Context, orbit: Orbit) -> Array:
        return ceiling(context, orbit)

    def update(self, context: Context, state: Array, now: Moment) -> tuple[Array, list[Request]]:
        field, orbit = context.field, now.orbit
        requests: list[Request] = [
            Verdict(context.plan.stepper.overflows(orbit), Reason.history_full)
        ]
        if not context.kind.continuous:
            negative = some(field.populations & (orbit.state == NEGATIVE))
            requests.append(Verdict(negative, Reason.mapped_below_zero, {"low": orbit.state}))
        reach = jnp.where(field.populations, orbit.span.high, orbit.unit)
        requests.append(Verdict(some(reach > state), Reason.passed_ceiling))
        return state, [*requests, Verdict(orbit.t > _LATEST, Reason.endless_drift)]
