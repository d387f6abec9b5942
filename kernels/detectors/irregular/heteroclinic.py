"""An attracting heteroclinic cycle, by the geometric growth of its troughs (May and Leonard 1975).

Near a cycle of saddles, the depth of a species' trough in one circuit is an affine function of the
depth in the one before: D' = r D + c, with r the product of the ratios of contracting to expanding
rates. The cycle attracts if r > 1. So the increase in depth must itself grow, by a steady ratio,
while the species comes back to the same height. At least three species must do this, and each of
the others must either stay common or have fallen away. None of those that become rare may have an
inflow, which could put a floor under any trough.

It can be fooled by a term that begins to act only at lower densities than any that were reached.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ....schemas.regimes import Reason
from ...rows import every, largest, total
from ...state import Context, Orbit, Plan, select, update
from ...vector_field.marks import DECLINED, VANISHED, gone
from ..interface import Detector, Moment, Request, Verdict

_SPECIES = 3
"""The fewest that can replace each other in turn."""
_AWAY = 10.0
"""A fall of this logarithm begins a trough."""
_BACK = 0.1
"""The trough ends when only this share of its depth is left to climb."""
_DEEP = 60.0
"""The depth from which a rare species has no effect on any rate."""
_CIRCUITS = 3
"""The circuits in a row in which the increase must grow by a steady ratio."""
_STEEP = 4.0
"""From this ratio on, the depths themselves show it, and two such circuits are enough. Visits then
lengthen so fast that more could hardly be followed."""
_STEADY = 0.25
"""How much the ratio may change from one circuit to the next, as a share of itself."""
_NOISE = 10.0
"""The tolerances, times the depth, by which the increase must grow."""
_SAME_HEIGHT = 0.1
"""The most that a species' highest logarithm may change from one circuit to the next."""


class Trough(NamedTuple):
    """Each species' last whole trough."""

    top: Array
    depth: Array
    increase: Array
    ratio: Array
    """Of that increase to the one before."""
    steepness: Array
    """Of that depth to the one before."""
    streak: Array
    began: Array
    """The time at which the streak did."""
    ended: Array


class Circuits(NamedTuple):
    top: Array
    """Each species' highest logarithm since its last trough."""
    bottom: Array
    """Its lowest since then."""
    span_low: Array
    """The orbit's previous extremes, kept to detect new ones."""
    span_high: Array
    last: Trough


class Heteroclinic(Detector[Circuits]):
    outlasts_refusal = True

    def applies(self, plan: Plan) -> bool:
        return plan.field.closed.sum() >= _SPECIES

    def init(self, context: Context, orbit: Orbit) -> Circuits:
        u, zero = orbit.state, jnp.zeros_like(orbit.state)
        last = Trough(**dict.fromkeys(Trough._fields, zero + jnp.nan))
        last = last._replace(streak=zero, began=zero, ended=zero)
        return Circuits(top=u, bottom=u, span_low=u, span_high=u, last=last)

    def update(
        self, context: Context, state: Circuits, now: Moment
    ) -> tuple[Circuits, list[Request]]:
        orbit, old, populations = now.orbit, state.last, context.field.populations
        u, span = orbit.state, orbit.span
        high = jnp.where(span.high != state.span_high, span.high, u)
        bottom = jnp.minimum(state.bottom, jnp.where(span.low != state.span_low, span.low, u))
        depth = state.top - bottom
        ended = populations & (depth > _AWAY) & (state.top - u < _BACK * depth)

        increase, steepness = depth - old.depth, depth / old.depth
        ratio, same = increase / old.increase, jnp.abs(state.top - old.top) < _SAME_HEIGHT
        growing = (old.increase > 0) & (increase - old.increase > _NOISE * orbit.tolerance * depth)
        growing &= same & (jnp.abs(ratio - old.ratio) < _STEADY * ratio)
        steep = (
            same & (steepness > _STEEP) & (jnp.abs(steepness - old.steepness) < _STEADY * steepness)
        )
        last = update(
            old,
            ended,
            top=state.top,
            depth=depth,
            increase=increase,
            ratio=ratio,
            steepness=steepness,
            streak=jnp.where(steep, _CIRCUITS, jnp.where(growing, old.streak + 1, 0)),
            began=jnp.where(old.streak > 0, old.began, old.ended),
            ended=orbit.t,
        )
        rising = ended | (high > state.top)
        top = jnp.where(ended, u, jnp.maximum(state.top, high))
        new = Circuits(top, jnp.where(rising, u, bottom), span.low, span.high, last)

        # A steep trough shows its depth long before it ends, which may be beyond the budget.
        climbing = ~ended & steep & (u - bottom > _BACK * depth)
        cycling = climbing | ((last.streak >= _CIRCUITS) & (last.depth > _DEEP))
        cycling &= context.field.closed & (jnp.maximum(depth, last.depth) > _DEEP)
        began = -largest(jnp.where(cycling, -last.began, -jnp.inf))
        idle = last.ended <= began
        lost = context.field.closed & idle & (top - u > _DEEP) & (u - bottom < depth / 2)
        common = ~populations | (idle & (depth < _AWAY))
        found = (total(cycling.astype(jnp.int32)) >= _SPECIES) & every(
            cycling | lost | common | gone(u)
        )
        # Troughs deepen without end, so their minimum is 0. Time means do not converge at all.
        low, high = jnp.where(cycling, -VANISHED, bottom), jnp.where(cycling, last.top, top)
        values = {"low": jnp.where(lost, DECLINED, low), "high": jnp.where(lost, DECLINED, high)}
        return select(now.moved, new, state), [Verdict(found, Reason.lengthening_visits, values)]
