"""The end of a chaotic transient, in the kernel that follows seemingly chaotic orbits.

That kernel looks for nothing but chaos. So an orbit is handed back to the others at the first sign
of anything else. This gives no verdict, and a false alarm only costs time.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...result import Handover
from ...state import Context, Orbit, Plan, update
from ..interface import Detector, Moment, Request, Verdict
from .windows import stretch_of

_SHRUNK = 15.0
"""The logarithm by which the tangent vector shrinks from its longest, on the way to a cycle."""
_GROWTH = 3.0
"""The logarithm by which a chaotic orbit's tangent vector must keep growing."""
_RETURNS = 384
"""If that takes over 384 returns, the orbit may be on a torus. Set by trial."""
_LONG_RETURN = 0.25
"""A return that takes this share of the time before this kernel, which held dozens, shows an orbit
that is coming to rest or nearing a heteroclinic cycle."""


class Stretching(NamedTuple):
    longest: Array
    """The largest stretch so far."""
    goal: Array
    """The stretch that it is to reach next."""
    returns: Array
    """Since it reached the last."""
    began: Array
    """The time at which the orbit came to this kernel."""


class TransientEnd(Detector[Stretching]):
    def applies(self, plan: Plan) -> bool:
        return plan.chaotic

    def init(self, context: Context, orbit: Orbit) -> Stretching:
        stretch, none = stretch_of(orbit), jnp.zeros_like(orbit.steps)
        return Stretching(longest=stretch, goal=stretch + _GROWTH, returns=none, began=orbit.t)

    def update(
        self, context: Context, state: Stretching, now: Moment
    ) -> tuple[Stretching, list[Request]]:
        orbit, stretch = now.orbit, stretch_of(now.orbit)
        longest, returns = jnp.maximum(state.longest, stretch), state.returns + 1
        state = update(state, now.returned, longest=longest, returns=returns)
        state = update(state, stretch > state.goal, goal=stretch + _GROWTH, returns=0)
        ended = (stretch < state.longest - _SHRUNK) | (state.returns > _RETURNS)
        if context.kind.free_phase:
            ended |= orbit.span.time > _LONG_RETURN * state.began
        return state, [Verdict(ended, Handover.transient)]
