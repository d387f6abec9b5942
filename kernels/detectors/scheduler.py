"""When an orbit is worth a costly examination. This gives no verdict, so it cannot be fooled.

An orbit may be settling when, since the last look, each species has either hardly moved or has
declined: |u - u'| < 0.3, or u < u' and du/dt < 0. It may be crashing when its step has shrunk
tenfold. Any other is still examined now and then, for stiffness.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..rows import every
from ..state import Context, Orbit, Plan, update
from .interface import Detector, Examine, Moment, Request

_STILL = 0.3
"""Twice the distance within which `equilibrium.capture` can give a verdict."""
_CRASH = 0.1
"""An orbit may be crashing if its step is under 0.1 of the one at the last look."""
_INTERVAL = 16
"""The fewest steps between two looks."""
_BACK_OFF = 8
"""After an examination in vain, the next waits for this fraction (1/8) of the steps so far."""
_STEPS_A_SPECIES = 4
"""It also waits for about as many steps as an examination costs."""
_OVERDUE = 200
"""With half of the steps so far, the longest gap between two examinations."""
_LEAP = 10.0
"""Near rest, implicit steps grow geometrically, so a look is also due at this multiple of t."""


class Look(NamedTuple):
    u: Array
    h: Array
    t: Array
    due: Array
    """The steps at which to look next."""
    overdue: Array


class Scheduler(Detector[Look]):
    def applies(self, plan: Plan) -> bool:
        """In the plane an examination is so cheap that every round ends with one."""
        return not plan.planar and plan.kind.continuous

    def init(self, context: Context, orbit: Orbit) -> Look:
        return Look(
            u=orbit.state,
            h=orbit.h,
            t=orbit.t,
            due=orbit.steps + _INTERVAL,
            overdue=orbit.steps + _OVERDUE,
        )

    def update(self, context: Context, state: Look, now: Moment) -> tuple[Look, list[Request]]:
        field, orbit = context.field, now.orbit
        late = (orbit.steps > _OVERDUE) & (orbit.t > _LEAP * state.t)
        due, change = (
            now.moved & (late | (orbit.steps >= state.due)),
            (orbit.state - state.u) / orbit.unit,
        )
        wanted = orbit.steps >= state.overdue
        if context.kind.free_phase and not context.plan.chaotic:
            declining = field.populations & (change < 0) & (orbit.rates < 0)
            wanted |= every(declining | (jnp.abs(change) < _STILL))
        if not field.regular:
            wanted |= orbit.h < _CRASH * state.h
        state = update(state, due, u=orbit.state, h=orbit.h, t=orbit.t, due=orbit.steps + _INTERVAL)
        return state, [Examine(due & wanted)]

    def examine(
        self, context: Context, state: Look, orbit: Orbit, paused: Array
    ) -> tuple[Look, list[Request]]:
        steps = orbit.steps.astype(float)
        wait = jnp.maximum(steps / _BACK_OFF, max(_INTERVAL, _STEPS_A_SPECIES * context.field.n))
        due, overdue = steps + wait, 1.5 * steps + _OVERDUE
        return update(state, paused, due=due, overdue=overdue), []
