"""Proposes a cycle when the orbit keeps returning close to itself: |P^k(x) - x| < closeness.

This is no verdict, so it cannot give a wrong label: `floquet` confirms or refuses each proposal.
A refusal raises the orbit's strictness, and the orbit goes on from where it was. An orbit that
does not settle is handed on to a kernel with a tangent vector.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...schemas.regimes import Reason
from ..result import Handover
from ..state import Context, Orbit, Plan, update
from .accuracy import step_error
from .close_returns import (
    CLOSENESS,
    STRICTER,
    STRICTEST,
    Lap,
    Search,
    begin_search,
    earliest_proposal,
    observe,
)
from .interface import Detector, Moment, Request, SetTolerance, Verdict

_RESOLVED = 0.01
"""The tolerance is kept below 0.01 of the gap that must be seen, for a return of 100 steps."""
_TIGHTEST = 1e-11
"""It is not lowered further than this."""
_WITHIN = 3.0
"""A cycle is proposed once gap / (1 - ratio of gaps) < 3 * closeness. That is the distance still to
go, as a geometric series. Set by trial."""
_STUBBORN = 8
"""After 8 close returns in a row, a cycle is proposed even if they get no closer. Set by trial."""
_UNSETTLED = 64
"""After so many returns, treat the orbit as irregular. Set by timing."""
_TOO_STRICT = 7
"""At strictness 7, treat the orbit as irregular too."""
_CONTRACTED = 1.5
"""An irregular orbit has close returns by chance. So the logarithm of its tangent vector must fall
by over 1.5 during them, or else their gap by the factor `STRICTER`. Set by trial."""
_MISSED = 20.0
"""If that logarithm falls by over 20 with no proposal, the orbit is on a cycle whose returns are
confused with each other or with noise, and the closeness is lowered."""
_AT_NOISE = 20.0
"""A gap with gap * lag < 20 tolerances can shrink no further. The lag counts because a torus has
ever closer returns at longer lags."""


class Recurring(NamedTuple):
    search: Search
    returns: Array
    earliest: Array
    """The steps before which nothing is proposed."""
    last_gap: Array
    first_gap: Array
    """Of this streak of close returns."""
    first_stretch: Array
    highest_stretch: Array


class Recurrence(Detector[Recurring]):
    uses_section = True

    def applies(self, plan: Plan) -> bool:
        return not plan.planar and not plan.kind.has_history

    def init(self, context: Context, orbit: Orbit) -> Recurring:
        zero = jnp.zeros_like(orbit.h)
        return Recurring(
            search=begin_search(context, orbit),
            returns=jnp.zeros_like(orbit.steps),
            earliest=earliest_proposal(orbit),
            last_gap=zero,
            first_gap=zero,
            first_stretch=zero,
            highest_stretch=zero if orbit.stretch is None else orbit.stretch.total,
        )

    def update(
        self, context: Context, state: Recurring, now: Moment
    ) -> tuple[Recurring, list[Request]]:
        orbit, old = now.orbit, state
        search, lap = observe(context, old.search, orbit, now.returned)
        stretch = 0.0 if orbit.stretch is None else orbit.stretch.total
        state = update(old._replace(search=search), now.returned, returns=old.returns + 1)
        state = update(state, lap.closed, last_gap=lap.gap)
        state = update(state, lap.streak == 1, first_gap=lap.gap, first_stretch=stretch)

        ready = _repeats(context, orbit, state, lap, old.last_gap)
        requests: list[Request] = [Verdict(ready, Handover.periodic, lap.proposal())]
        if orbit.stretch is None:
            unsettled = (state.returns >= _UNSETTLED) | (orbit.strictness >= _TOO_STRICT)
            requests.append(Verdict(now.returned & unsettled, Reason.irregular))
        else:
            state = _stricter_if_missed(state, lap, orbit.stretch.total, now.returned)
        needed = jnp.maximum(_RESOLVED * state.search.closeness * lap.scale, _TIGHTEST)
        return state, [*requests, SetTolerance(now.returned & (needed < orbit.tolerance), needed)]


def _repeats(context: Context, orbit: Orbit, state: Recurring, lap: Lap, last_gap: Array) -> Array:
    """Whether the lap is worth proposing as a cycle."""
    at_noise = lap.gap * lap.lag < _AT_NOISE * step_error(context, orbit)
    converging = lap.gap < _WITHIN * state.search.closeness * lap.scale * (1 - lap.gap / last_gap)
    ready = converging | at_noise | (lap.streak >= _STUBBORN)
    if orbit.stretch is not None:
        # Maps and forced flows have a tangent from the start, and are not yet irregular then.
        fresh = (state.returns < _UNSETTLED) & (orbit.strictness < 2)
        contracted = orbit.stretch.total < state.first_stretch - _CONTRACTED
        shrunk = (lap.gap < STRICTER * state.first_gap) & (lap.streak >= _STUBBORN)
        ready = jnp.where(fresh, ready, contracted | shrunk | at_noise)
    return ready & (lap.streak >= 2) & (orbit.steps >= state.earliest)


def _stricter_if_missed(state: Recurring, lap: Lap, stretch: Array, returned: Array) -> Recurring:
    missed = returned & (stretch < state.highest_stretch - _MISSED) & (lap.streak < 2)
    highest = jnp.where(missed, stretch, jnp.maximum(stretch, state.highest_stretch))
    closeness = jnp.maximum(STRICTER * state.search.closeness, CLOSENESS * STRICTER**STRICTEST)
    state = update(state, returned, highest_stretch=highest)
    return state._replace(search=update(state.search, missed, closeness=closeness))
