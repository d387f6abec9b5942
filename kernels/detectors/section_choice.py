"""Another variable's peaks as the section, when this one is gone or has stopped peaking.

The variable is changed if it has had no peak for 100 steps and a quarter of the steps so far,
while another has swung both ways. The peaks of a population that is dying out do not count, since
they may be too slight to place. This gives no verdict, so it cannot be fooled.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..rows import largest, pick, position_of_largest
from ..state import Context, Orbit, Plan, update
from ..vector_field.marks import gone
from .interface import ChangeSection, Detector, Moment, Request

_PATIENCE = 100
"""The section is changed after 100 steps without a return, plus a share of those so far."""
_GROWING_PATIENCE = 0.25
"""That share. Patience grows with the steps, so that in the end it outlasts any period."""
_SWING = 100.0
"""The tolerances by which the other variable must have swung: well above a peak's noise."""
_DYING = 30.0
"""A population's peak does not count if its logarithm is over 30 below that of its highest."""


class LastPeak(NamedTuple):
    steps: Array
    """At the last peak that counted."""
    highest: Array


class SectionChoice(Detector[LastPeak]):
    uses_section = True

    def applies(self, plan: Plan) -> bool:
        return plan.kind.free_phase and not plan.planar and plan.field.n > 1

    def init(self, context: Context, orbit: Orbit) -> LastPeak:
        return LastPeak(orbit.steps, highest=jnp.full_like(orbit.h, -jnp.inf))

    def update(
        self, context: Context, state: LastPeak, now: Moment
    ) -> tuple[LastPeak, list[Request]]:
        orbit, u, span = now.orbit, now.orbit.state, now.orbit.span
        height = pick(jnp.where(context.field.populations, u, 0.0), orbit.variable)
        counts = now.returned & (height > state.highest - _DYING)
        state = update(state, counts, steps=orbit.steps, highest=jnp.maximum(state.highest, height))
        # Steady decline or growth does not count: only the way back from the nearer extreme.
        swings = jnp.where(gone(u), -1.0, jnp.minimum(span.high - u, u - span.low) / orbit.unit)
        others = jnp.where(jnp.arange(len(u))[:, None] == orbit.variable, -1.0, swings)
        waited = orbit.steps - state.steps > _PATIENCE + _GROWING_PATIENCE * orbit.steps
        change = (pick(swings, orbit.variable) < 0) & (largest(others) >= 0)
        change |= waited & (largest(others) > _SWING * orbit.tolerance)
        return state, [ChangeSection(change, position_of_largest(others))]
