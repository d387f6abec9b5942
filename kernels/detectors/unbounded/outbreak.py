"""Growth without bound in a map, foreseen from the bottom of a crash.

In swings that grow without limit, as Nicholson and Bailey's do, a crash can leave every population
at a logarithm of -1e17, from which no budget would bring it back. One of them must then grow at
every density from there to the ceiling of `escape`, with the others absent. The others must stay
deep meanwhile, even if each grows in every interval as fast as it does at either end of it.

It can be fooled by a band of decline that is narrower than a factor of 7 in density.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ....schemas.regimes import Reason
from ...rows import every, largest, some
from ...state import Context, Orbit, Plan, update
from ...vector_field.marks import gone
from ..interface import Detector, Examine, Moment, Request, Verdict
from .escape import ceiling

_DEEP = 750.0
"""A population whose logarithm is below -750 underflows to 0 in any rate."""
_DEEPEST = 1e6
"""Rates are taken at no lower a logarithm than -1e6, so that rounding does not hide them."""
_RUNG = 2.0
"""From -1500 up, the growing population is probed at logarithms that lie this far apart."""
_RUNGS = 1100
"""So many reach any ceiling."""
_LEAST_GROWTH = 1e-6
"""It must grow by over this in each iterate, which is far more than rounding."""


class Crash(NamedTuple):
    ceiling: Array
    due: Array
    """The steps at which it may next be examined."""


class _Climb(NamedTuple):
    level: Array
    """Of the growing population."""
    highest: Array
    """That each of the others can be by then."""
    rates: Array
    certain: Array


class Outbreak(Detector[Crash]):
    def applies(self, plan: Plan) -> bool:
        return not plan.kind.continuous and bool(plan.field.populations.all()) and plan.field.n > 1

    def init(self, context: Context, orbit: Orbit) -> Crash:
        return Crash(ceiling(context, orbit), due=orbit.steps)

    def update(self, context: Context, state: Crash, now: Moment) -> tuple[Crash, list[Request]]:
        return state, [Examine(_is_due(state, now.orbit))]

    def examine(
        self, context: Context, state: Crash, orbit: Orbit, paused: Array
    ) -> tuple[Crash, list[Request]]:
        due, present = paused & _is_due(state, orbit), ~gone(orbit.state)
        bottom = jnp.where(present, jnp.maximum(orbit.state, -_DEEPEST), orbit.state)

        def rates_at(u: Array) -> Array:
            return jnp.where(present, context.field.growth(context.constants, u), -jnp.inf)

        first = rates_at(bottom)
        grows = first == largest(first)

        def own(rows: Array) -> Array:
            return largest(jnp.where(grows, rows, -jnp.inf))

        def climb(_: Array, last: _Climb) -> _Climb:
            level = jnp.where(last.level < -2 * _DEEP, last.level / 2, last.level + _RUNG)
            level = jnp.minimum(level, own(state.ceiling))
            rates = rates_at(jnp.where(grows, level, bottom))
            slowest, fastest = jnp.minimum(rates, last.rates), jnp.maximum(rates, last.rates)
            # A rise counts for as long as the interval can take, and a fall for as little.
            pace = jnp.where(fastest > 0, own(slowest), own(fastest))
            highest = last.highest + jnp.where(present, fastest * (level - last.level) / pace, 0.0)
            certain = (own(slowest) > _LEAST_GROWTH) & every(grows | (highest < -_DEEP))
            return _Climb(level, highest, rates, last.certain & certain)

        start = _Climb(own(bottom), bottom, first, due)
        wanted = jnp.any(due & (own(first) > 0)).astype(jnp.int32)
        end = lax.fori_loop(0, _RUNGS * wanted, climb, start)
        escapes = end.certain & (end.level >= own(state.ceiling))
        return update(state, due, due=2 * orbit.steps), [Verdict(escapes, Reason.growing_swings)]


def _is_due(state: Crash, orbit: Orbit) -> Array:
    crashed = every(orbit.state < -_DEEP) & some(~gone(orbit.state))
    return crashed & (orbit.steps >= state.due)
