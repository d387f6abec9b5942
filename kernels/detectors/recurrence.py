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
from .close_returns import CLOSENESS, STRICTER, Search, begin_search, observe
from .interface import Detector, Moment, Request, SetTolerance, Verdict

STRICTEST = 9
"""The strictness at which a close return must be within about 1e-6."""
_RESOLVED = 0.01
"""The tolerance is kept to this share of the gap that must be seen."""
_TIGHTEST = 1e-11
_WITHIN = 3.0
"""The distance still to go, as a geometric series, may be this many times the closeness."""
_STUBBORN = 8
"""After so many close returns in a row, a cycle is proposed even if they get no closer."""
_REST = 1.25
"""After a refusal the orbit must reach this multiple of its steps before the next proposal."""
_UNSETTLED = 64
"""The returns after which an orbit is taken to be irregular."""
_TOO_STRICT = 7
"""The strictness at which it is, too."""
_CONTRACTED = 1.5
"""An irregular orbit has close returns by chance. So for one with a tangent vector, that must also
have shrunk by this logarithm during them, or else their gap by the factor `STRICTER`."""
_MISSED = 20.0
"""A tangent that shrinks by this logarithm with no proposal shows a cycle whose returns are
confused with each other or with noise. The strictness is then raised."""
_AT_NOISE = 20.0
"""A gap of so few tolerances can shrink no further. That is divided by the lag, because a torus
has ever closer returns at longer lags."""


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
        return not plan.planar and not plan.field.delayed

    def init(self, context: Context, orbit: Orbit) -> Recurring:
        zero = jnp.zeros_like(orbit.h)
        return Recurring(
            search=begin_search(context, orbit),
            returns=jnp.zeros_like(orbit.steps),
            earliest=jnp.where(orbit.strictness > 0, _REST * orbit.steps, 0.0),
            last_gap=zero,
            first_gap=zero,
            first_stretch=zero,
            highest_stretch=zero if orbit.stretch is None else orbit.stretch.total,
        )

    def update(
        self, context: Context, state: Recurring, now: Moment
    ) -> tuple[Recurring, list[Request]]:
        orbit, old = now.orbit, state
        search, loop = observe(context, old.search, orbit, now.returned)
        gap, stretch = loop.gap, 0.0 if orbit.stretch is None else orbit.stretch.total
        state = update(old._replace(search=search), now.returned, returns=old.returns + 1)
        state = update(state, loop.closed, last_gap=gap)
        state = update(state, loop.streak == 1, first_gap=gap, first_stretch=stretch)

        at_noise = gap * loop.lag < _AT_NOISE * (
            1e-13 if context.field.discrete else orbit.tolerance
        )
        converging = gap < _WITHIN * search.closeness * loop.scale * (1 - gap / old.last_gap)
        ready = converging | at_noise | (loop.streak >= _STUBBORN)
        requests: list[Request] = []
        if orbit.stretch is None:
            unsettled = (state.returns >= _UNSETTLED) | (orbit.strictness >= _TOO_STRICT)
            requests.append(Verdict(now.returned & unsettled, Reason.irregular))
        else:
            # Maps and forced flows have a tangent from the start, and are not yet irregular then.
            fresh = (state.returns < _UNSETTLED) & (orbit.strictness < 2)
            contracted = stretch < state.first_stretch - _CONTRACTED
            shrunk = (gap < STRICTER * state.first_gap) & (loop.streak >= _STUBBORN)
            ready = jnp.where(fresh, ready, contracted | shrunk | at_noise)
            missed = now.returned & (stretch < old.highest_stretch - _MISSED) & (loop.streak < 2)
            highest = jnp.where(missed, stretch, jnp.maximum(stretch, old.highest_stretch))
            closeness = jnp.maximum(STRICTER * search.closeness, CLOSENESS * STRICTER**STRICTEST)
            state = update(state, now.returned, highest_stretch=highest)
            state = state._replace(search=update(search, missed, closeness=closeness))

        span = loop.span
        proposal = {
            "low": span.low,
            "high": span.high,
            "period": span.time,
            "period_count": loop.lag,
        }
        ready &= (loop.streak >= 2) & (orbit.steps >= old.earliest)
        needed = jnp.maximum(_RESOLVED * state.search.closeness * loop.scale, _TIGHTEST)
        return state, [
            Verdict(ready, Handover.periodic, proposal),
            *requests,
            SetTolerance(now.returned & (needed < orbit.tolerance), needed),
        ]
