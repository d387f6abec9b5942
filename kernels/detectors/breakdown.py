"""A solver that cannot go on: a value is not finite, the step has underflowed, or steps ran out.

The step has underflowed when it changes neither the state nor the time: h max|g| < 1e-17 and
h <= 1e-16 t. These are never regimes, so nothing here can give a wrong label.
"""

import jax.numpy as jnp
from jax import Array

from ...schemas.regimes import Reason
from ..rows import every, largest
from ..state import Context, Orbit
from ..vector_field.marks import gone
from .interface import Detector, Examine, Moment, Request, Verdict

_NO_CHANGE = 1e-17
"""A step with h max|g| < 1e-17 is under the precision of a double, and leaves the state alone."""
_NO_TIME = 1e-16
"""A step with h <= 1e-16 t leaves the time alone."""
_SHORTEST_STEP = 1e-290
"""A shorter step is about to underflow."""


class Breakdown(Detector[None]):
    """Its verdicts wait for an examination, so that the other detectors have a last look."""

    def update(self, context: Context, state: None, now: Moment) -> tuple[None, list[Request]]:
        return None, [Examine(_broken(now.orbit) | (now.orbit.steps >= context.settings.max_steps))]

    def examine(
        self, context: Context, state: None, orbit: Orbit, paused: Array
    ) -> tuple[None, list[Request]]:
        spent = Reason.irregular if context.plan.tangents else Reason.out_of_steps
        return None, [
            Verdict(_broken(orbit), Reason.not_finite),
            Verdict(orbit.steps >= context.settings.max_steps, spent),
        ]


def _broken(orbit: Orbit) -> Array:
    rates = jnp.where(gone(orbit.state), 0.0, orbit.rates / orbit.unit)
    stalled = (orbit.h * largest(jnp.abs(rates)) < _NO_CHANGE) & (orbit.h <= _NO_TIME * orbit.t)
    finite = every(jnp.isfinite(rates)) & jnp.isfinite(orbit.t)
    return ~finite | (orbit.h < _SHORTEST_STEP) | stalled
