"""Orbits that Filippov's rule for one surface cannot take further.

Where two surfaces both hold the orbit, its motion is not defined, and the cell is left undecided.

Where a rate jumps but the speed across the surface does not, an orbit can cross ever more often, as
it spirals into a point on the surface (a fused focus). That point is a pseudo-equilibrium once the
swing has shrunk in each of the last returns to under 1e-3, and the rates on the two sides are
opposed. A cycle round it that is smaller still would fool it.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...schemas.regimes import Reason
from ..integrate.switching import Switching
from ..rows import every, largest, pick, total
from ..state import Context, Orbit, Plan, update
from ..vector_field.marks import gone
from .interface import Detector, Moment, Request, SetTolerance, Verdict

_ARRIVED = 1e-3
"""The swing of a whole return at which the orbit has reached the point."""
_SHRINKING = 4
"""The returns in a row that must have been smaller than the one before."""
_SMALL = 0.1
"""Below this swing the tolerance is lowered, as the orbit leaves the surface by its square."""
_RESOLVED = 1e-3
"""The tolerance is then this share of that square."""
_OPPOSED = 0.01
"""Some mixture of the rates on the two sides must be under this share of their difference."""
_FUSED = 1e-9
"""Under this share of that difference may be across the surface."""


class Spiral(NamedTuple):
    swing: Array
    """Of the last return."""
    shrinking: Array


class Thresholds(Detector[Spiral]):
    def applies(self, plan: Plan) -> bool:
        return isinstance(plan.stepper, Switching)

    def init(self, context: Context, orbit: Orbit) -> Spiral:
        return Spiral(jnp.zeros_like(orbit.h), jnp.zeros_like(orbit.steps))

    def update(self, context: Context, state: Spiral, now: Moment) -> tuple[Spiral, list[Request]]:
        stepper, orbit, span = context.plan.stepper, now.orbit, now.orbit.span
        assert isinstance(stepper, Switching)
        mode, held_twice = stepper.mode(context, orbit)
        requests: list[Request] = [Verdict(held_twice, Reason.sliding_on_two_surfaces)]
        if not context.kind.free_phase or context.plan.chaotic:
            return state, requests

        present, place = ~gone(orbit.state), stepper.place(context, orbit)
        swing = largest(jnp.where(present, span.high - span.low, 0.0) / orbit.unit)
        surface, distance = place.nearest(orbit.unit)
        sides = place.either_side(jnp.stack(mode.sides), surface)
        below, above = (jnp.where(present, rates / orbit.unit, 0.0) for rates in sides)
        jump = above - below
        mixed = below - jump * jnp.clip(total(below * jump) / total(jump**2), -1.0, 0.0)
        across = pick(
            jnp.abs(place.speeds(jump * orbit.unit, 0.0)) / place.steepness(orbit.unit), surface
        )
        size = largest(jnp.abs(jump))
        fused = now.returned & (distance < swing) & (swing < _SMALL) & (across < _FUSED * size)
        shrinking = jnp.where(fused & (swing < state.swing), state.shrinking + 1, 0)
        arrived = (shrinking >= _SHRINKING) & (swing < _ARRIVED)
        arrived &= every(jnp.abs(mixed) < _OPPOSED * size)
        centre = (span.low + span.high) / 2
        return update(state, now.returned, swing=swing, shrinking=shrinking), [
            *requests,
            Verdict(arrived, Reason.pseudo_equilibrium, {"low": centre, "high": centre}),
            SetTolerance(fused, jnp.clip(_RESOLVED * swing**2, 1e-12, orbit.tolerance)),
        ]
