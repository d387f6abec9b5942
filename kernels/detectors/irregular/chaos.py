"""Chaos, by a positive largest Lyapunov exponent: log |v(t)| ~ z t for a tangent vector v.

The exponent is measured over windows that double in length. Two in a row must agree that z > 0,
and every survivor must keep its range. After the kind's `Wait`, or at the end of the budget, the
vector must be growing still. On a torus it grows at most in proportion to time, so that never
passes. Most of the wait is spent in a quicker kernel, which `transient` watches over.

It is fooled by a chaotic transient that lasts longer than that.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ....schemas.regimes import Reason
from ...result import Handover
from ...rows import every
from ...state import Context, Orbit, Plan, update
from ..interface import Detector, Examine, Measurement, Moment, Request, SetTolerance, Verdict
from . import windows
from .windows import Window, stretch_of

_FIRST_WINDOW = 24
"""The returns in the first window. Set by trial."""
_MEASURED = 192
"""The fewest returns in one kernel before a verdict, so that the stored values mean something."""
_FINER = 0.1
"""The share of the tolerance at which a seemingly chaotic orbit is followed. The solver's error
acts like a change of parameters, and would otherwise close windows that take this long to find."""
_GROWTH = 20.0
"""The logarithm of the growth over the last window: enough to magnify rounding to the tolerance."""
_AGREEMENT = 2.0
"""The factor within which the two exponents must agree. Intermittent chaos converges slowly."""
_SAME_RANGE = 0.5
"""The most that a survivor's highest logarithm may change from one window to the next."""
_STILL_GROWING = 3.0
"""The logarithm by which the vector must outgrow its longest once the wait is over, since a
transient may have ended just before. At the end of the budget it may be that much shorter."""
_EARLY = 0.25
"""The share of the budget within which an orbit may be handed on, and begin its windows again."""
_LAST_CHANCE = 0.9
"""The share of the budget from which a window is judged, however short."""
_ROOM = 1.5
"""A new window begins only if the steps that are left are this many times those of the last."""
_LOOK_EVERY = 16
"""The returns between two judgements then."""


class Growth(NamedTuple):
    window: Window
    returns: Array
    opened: Array
    """The returns before this window."""
    due: Array
    """The returns at which the window is next judged."""
    earlier_exponent: Array
    longest: Array
    """The largest stretch so far."""
    goal: Array
    """The stretch that will show it to be growing still. Infinite until the wait is over."""


class Chaos(Detector[Growth]):
    outlasts_refusal = True

    def applies(self, plan: Plan) -> bool:
        return plan.tangents > 0

    def init(self, context: Context, orbit: Orbit) -> Growth:
        none, stretch = jnp.zeros_like(orbit.steps), stretch_of(orbit)
        return Growth(
            window=windows.opened(context, orbit),
            returns=none,
            opened=none,
            due=none + _FIRST_WINDOW,
            earlier_exponent=stretch + jnp.nan,
            longest=stretch,
            goal=stretch + jnp.inf,
        )

    def update(self, context: Context, state: Growth, now: Moment) -> tuple[Growth, list[Request]]:
        orbit, returns = now.orbit, state.returns + 1
        late = orbit.steps > _LAST_CHANCE * context.settings.max_steps
        state = update(
            state,
            now.returned,
            window=windows.extended(state.window, orbit),
            returns=returns,
            due=jnp.where(late, jnp.minimum(state.due, returns + _LOOK_EVERY), state.due),
            longest=jnp.maximum(state.longest, stretch_of(orbit)),
        )
        return state, [Examine(state.returns >= state.due)]

    def examine(
        self, context: Context, state: Growth, orbit: Orbit, paused: Array
    ) -> tuple[Growth, list[Request]]:
        window, settings = state.window, context.settings
        spent = orbit.steps / settings.max_steps
        due = paused & ((state.returns >= state.due) | (spent >= 1))
        growth = stretch_of(orbit) - window.stretch
        exponent, earlier = growth / window.span.time, state.earlier_exponent
        lost = windows.lost_species(context, window, orbit)
        shift = jnp.abs(window.span.high - window.earlier_high) / orbit.unit
        chaotic = (growth > _GROWTH) & every(
            lost | windows.absent(window, orbit) | (shift < _SAME_RANGE)
        )
        chaotic &= (exponent < _AGREEMENT * earlier) & (earlier < _AGREEMENT * exponent)
        left = jnp.where(spent > _LAST_CHANCE, 0, _returns_left(context, state, orbit))
        goal = jnp.where(spent >= 1, state.longest - _STILL_GROWING, state.goal)
        certain = due & chaotic & (stretch_of(orbit) > goal)

        # Near the end of the wait a window is drawn out, so that the last is a long one.
        soon = chaotic & (2 * left < state.returns)
        ahead = jnp.where(chaotic, jnp.clip(left, _LOOK_EVERY, state.returns), state.returns)
        goal = jnp.minimum(state.goal, state.longest + _STILL_GROWING)
        goal = jnp.where(chaotic & (left == 0), goal, jnp.inf)
        state = update(state, due, due=state.returns + ahead, goal=goal)
        room = settings.max_steps - orbit.steps > _ROOM * (orbit.steps - window.steps)
        state = update(
            state,
            due & ~soon & room,
            window=windows.opened(context, orbit, window.span.high),
            opened=state.returns,
            earlier_exponent=exponent,
        )
        seeming, values = due & (growth > _GROWTH / 2), windows.measured(window, orbit, lost)
        requests: list[Request] = [
            SetTolerance(seeming, jnp.minimum(orbit.tolerance, _FINER * settings.tolerance)),
            Measurement(due, {"lyapunov_exponent": exponent}),
            Verdict(certain, Reason.positive_lyapunov_exponent, values),
        ]
        if not context.plan.chaotic:
            early = ~settings.was_transient & (spent < _EARLY)
            requests.append(Verdict(seeming & early, Handover.chaotic))
        return state, requests


def _returns_left(context: Context, state: Growth, orbit: Orbit) -> Array:
    """Until the wait is over, at the pace of this window.

    Other kernels have had the orbit before, so its returns are estimated: from its steps and from
    its time, whichever gives fewer.
    """
    window, returns = state.window, (state.returns - state.opened).astype(float)
    by_steps = returns / (orbit.steps - window.steps)
    so_far = jnp.minimum(by_steps * orbit.steps, returns * orbit.t / window.span.time)
    wait = context.kind.wait_for_chaos
    # A map's time counts its own iterates, and leaves out those of Newton's method.
    steps = orbit.steps if context.kind.continuous else orbit.t
    left = wait.returns - jnp.maximum(so_far, state.returns)
    left = jnp.maximum(left, by_steps * (wait.steps - steps))
    left = jnp.maximum(left, _MEASURED - state.returns)
    return jnp.where(left > 0, jnp.ceil(left), 0).astype(jnp.int32)
