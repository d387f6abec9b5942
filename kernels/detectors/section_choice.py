"""Another variable's peaks as the section, when this one is gone or has stopped peaking.

The variable is changed if it has had no peak for 100 steps and a quarter of the steps so far,
while another has swung both ways. This gives no verdict, so it cannot be fooled.
"""

import jax.numpy as jnp
from jax import Array

from ..rows import largest, pick, position_of_largest
from ..state import Context, Orbit, Plan
from ..vector_field.marks import gone
from .interface import ChangeSection, Detector, Moment, Request

_PATIENCE = 100
"""The section is changed after 100 steps without a return, plus a share of those so far."""
_GROWING_PATIENCE = 0.25
"""That share. Patience grows with the steps, so that in the end it outlasts any period."""
_SWING = 100.0
"""The tolerances by which the other variable must have swung: well above a peak's noise."""


class SectionChoice(Detector[Array]):
    uses_section = True

    def applies(self, plan: Plan) -> bool:
        return plan.kind.free_phase and not plan.planar and plan.field.n > 1

    def init(self, context: Context, orbit: Orbit) -> Array:
        """The steps at the last return."""
        return orbit.steps

    def update(self, context: Context, state: Array, now: Moment) -> tuple[Array, list[Request]]:
        orbit, state = now.orbit, jnp.where(now.returned, now.orbit.steps, state)
        u, span = orbit.state, orbit.span
        # Steady decline or growth does not count: only the way back from the nearer extreme.
        swings = jnp.where(gone(u), -1.0, jnp.minimum(span.high - u, u - span.low) / orbit.unit)
        others = jnp.where(jnp.arange(len(u))[:, None] == orbit.variable, -1.0, swings)
        waited = orbit.steps - state > _PATIENCE + _GROWING_PATIENCE * orbit.steps
        change = (pick(swings, orbit.variable) < 0) & (largest(others) >= 0)
        change |= waited & (largest(others) > _SWING * orbit.tolerance)
        return state, [ChangeSection(change, position_of_largest(others))]
