"""A population that is at zero stays there, unless its equation has an inflow: dx/dt > 0 at x = 0.

A logarithm cannot leave zero by itself, so such a population is given a trace. An inflow under
1e-65 in the model's own units goes unseen.
"""

import jax.numpy as jnp
from jax import Array

from ..integrate.advance import awaits_inflow
from ..integrate.seasons import within_season
from ..rows import largest
from ..state import Context, Orbit, Plan
from ..vector_field.marks import ABSENT, gone
from .interface import Detector, Examine, Moment, Request, SetSpecies

_TRACE = -57.0
"""The logarithm of 1e-25: the least trace, as a share of the largest population."""
_HEAD_START = 1e-9
"""The trace is what the inflow brings in this share of the time so far, if that is more. From a
smaller one the steps would be too short to move the clock."""


class Inflow(Detector[None]):
    def applies(self, plan: Plan) -> bool:
        return plan.may_leave_zero

    def update(self, context: Context, state: None, now: Moment) -> tuple[None, list[Request]]:
        return None, [Examine(awaits_inflow(context, now.orbit))]

    def examine(
        self, context: Context, state: None, orbit: Orbit, paused: Array
    ) -> tuple[None, list[Request]]:
        field, u = context.field, orbit.state
        fed = (u == ABSENT) & (orbit.rates > 0)
        top = largest(jnp.where(field.populations, u, ABSENT))
        trace = jnp.where(gone(top), 0.0, top) + _TRACE
        past = context.plan.stepper.lagged(context, orbit)[: len(field.delayed)]
        t = within_season(context, orbit.span.time, 0.0)
        rates = field.growth(context.constants, jnp.where(fed, trace, u), past, t)
        brought = jnp.log(jnp.maximum(_HEAD_START * orbit.t * rates, 1.0).astype(jnp.float32))
        return None, [SetSpecies(fed, trace + brought)]
