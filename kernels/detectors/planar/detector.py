"""A planar limit cycle, by the Poincaré map P from the height x of one peak to the next.

With d(x) = P(x) - x, the orbit is on an attracting cycle when d' < 0 by more than the solver's
error, and the zero of d is within reach: |d| < precision * min(-d', 1). If the very first return
closes, one return of a neighbouring orbit gives the slope. The orbit is neutral when both close
even at a tight tolerance.

A move outward could pass over a cycle and out of its basin, so a cell that is moved outward and
then finds no cycle is run again without such moves. A spiral that changes by less than about 1e-9
in a return passes for neutral.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ....schemas.regimes import Reason
from ...compile.hints import barrier
from ...result import peak_count
from ...stability.linear import largest, some
from ...state import Context, Orbit, Plan, first_of, update
from ..accuracy import ERROR_BOUND, TIGHTEST, noise_of, precision
from ..interface import Detector, Measurement, Moment, Perturb, Request, SetTolerance, Verdict
from . import secant
from .acceleration import acceleration
from .secant import Return, Secant

_NEIGHBOUR = 0.02
"""The distance to the neighbouring orbit, as a share of the swing."""
_BACK = 0.1
"""A neighbour within this share of its distance at its first peak was strongly attracted."""
_NEUTRAL_TOLERANCE, _NEUTRAL_NOISE = 1e-11, 1e-5
"""The tolerance at which an orbit must close to be neutral, and the noise beside its swing."""
_TIGHTENING = 1e-3
"""The factor by which the tolerance goes down towards that, each time that the orbit closes."""
_LEEWAY, _TIMING = 5.0, 0.1
"""The other species must close within this many times the precision. More is allowed where it is
changing fast, for an error in the peak's time of this share of the precision of the period."""
_NOISE_SHARE = 0.2
"""The share of the usual error that is added to a displacement before it is judged."""
_SLOPE_MARGIN, _STEPS_A_MARGIN = 20.0, 8
"""The tolerance is kept this many times below the displacement that must be resolved, or once for
each so many steps of a long return."""
_REFINE = 0.3
"""The factor on the tolerance when returns miss only by noise."""
_ERRATIC = 24
"""Reversals after which the cycle must have several peaks, and is left to the general method."""
_TRUST_AFTER = 4
"""The returns of its own after which an orbit that was moved outward is believed to escape."""

_ON_ORBIT, _SEEKING_PEAK, _ON_NEIGHBOUR = 0, 1, 2


class Spiral(NamedTuple):
    start: Array
    """Where this return began; NaN before the first peak."""
    peak: Array
    """Where the orbit's own last return ended, before any move."""
    steps: Array
    secant: Secant
    stage: Array
    distrust: Array
    """0 before any move outward. Each one sets it high, and each return lowers it towards 1."""


class PlanarCycle(Detector[Spiral]):
    def applies(self, plan: Plan) -> bool:
        return plan.planar

    def init(self, context: Context, orbit: Orbit) -> Spiral:
        nan, none = jnp.full_like(orbit.state, jnp.nan), jnp.zeros_like(orbit.steps)
        unknown = secant.unknown(orbit.h)
        return Spiral(start=nan, peak=nan, steps=none, secant=unknown, stage=none, distrust=none)

    def update(self, context: Context, state: Spiral, now: Moment) -> tuple[Spiral, list[Request]]:
        orbit, w, old = now.orbit, context.field.section_variable, state
        u, span, unit = orbit.u, orbit.span, orbit.unit[w]
        swings = (span.high - span.low) / orbit.unit
        swing, steps = swings[w], orbit.steps - old.steps
        noise = noise_of(orbit.span_tolerance, steps)
        bound = noise + ERROR_BOUND * orbit.span_tolerance
        new = Return(
            height=old.start[w],
            displacement=u[w] - old.start[w],
            noise=noise * unit,
            error_bound=bound * unit,
            shape=secant.shape(span, swings),
        )
        # A neighbour does not start on a peak. Unless it is back already, it must first find one.
        own, size = old.stage == _ON_ORBIT, _NEIGHBOUR * jnp.minimum(swing, 1.0) * unit
        back = ~own & (jnp.abs(u[w] - old.peak[w]) < _BACK * size)
        seeking = (old.stage == _SEEKING_PEAK) & ~back
        whole = barrier(now.returned & ~jnp.isnan(new.height) & ~seeking)
        learnt, gap = (
            secant.learn(old.secant, new, unit, swing, whole, own),
            jnp.abs(new.displacement) / unit,
        )
        # A return that closes outweighs a secant that slopes up, which may have crossed a cycle.
        misled = (learnt.slope > 0) & (~own | (gap < noise))
        learnt = update(learnt, whole & (back | misled), slope=jnp.where(back, -1.0, jnp.nan))

        scale = barrier(jnp.minimum(jnp.minimum(swing, 1.0), 1 / learnt.sensitivity))
        reach = precision(context.settings.tolerance) * scale
        leeway = _LEEWAY * reach * (1 + _TIMING * jnp.abs(orbit.g) * span.time / orbit.unit)
        joined = ~own | (largest(jnp.abs(u - old.start) / orbit.unit - leeway) < 0)
        judged = jnp.where(own, gap, jnp.abs(old.secant.reference.displacement) / unit)
        attracted = judged + _NOISE_SHARE * noise < reach * jnp.minimum(-learnt.slope, 1.0)
        closed = barrier(whole & (gap < bound) & jnp.isnan(learnt.slope))
        tight = (orbit.span_tolerance <= _NEUTRAL_TOLERANCE) & (noise < _NEUTRAL_NOISE * swing)
        cases = [
            (whole & joined & attracted, Reason.return_map_converged),
            (closed & ~own & (learnt.reversals == 0) & tight, Reason.neighbouring_orbits_closed),
            (learnt.reversals > _ERRATIC, Reason.irregular),
        ]
        reason = barrier(first_of(cases))
        multiplier = jnp.where(jnp.isnan(learnt.slope), 1.0, jnp.maximum(1 + learnt.slope, 0.0))

        try_neighbour = closed & joined & own
        by_noise = own & ~jnp.isnan(learnt.slope) & (gap < 2 * noise) | (~joined & (gap < reach))
        needed = _needed_tolerance(orbit, learnt.slope, gap, swing, reach, steps, closed | ~own)
        tolerance = jnp.where(try_neighbour, orbit.tolerance, needed)
        tolerance = jnp.where(
            by_noise, jnp.minimum(tolerance, _REFINE * orbit.tolerance), tolerance
        )

        aside = (jnp.arange(len(u)) == w)[:, None] * jnp.where(
            context.settings.may_perturb, size, -size
        )
        hurried = acceleration(context, orbit, u - old.peak, new, old.secant.reference, learnt)
        move = jnp.where(try_neighbour, aside, hurried)
        target = jnp.where(whole, jnp.where(own, u + move, old.peak), u)
        outward = whole & own & ~try_neighbour & (move[w] > 0)
        state = update(
            old._replace(secant=learnt),
            now.returned,
            start=target,
            peak=jnp.where(own, u, old.peak),
            steps=orbit.steps,
            stage=jnp.where(
                seeking, _ON_NEIGHBOUR, jnp.where(try_neighbour, _SEEKING_PEAK, _ON_ORBIT)
            ),
            distrust=jnp.where(outward, _TRUST_AFTER, old.distrust - (old.distrust > 1)),
        )
        count = 1 if span.turns is None else peak_count(span.turns, span.turns < 0)
        cycle = {"low": span.low, "high": span.high, "mean": span.area / span.time}
        return state, [
            Measurement(whole & own, cycle | {"period": span.time, "period_count": count}),
            Verdict(reason > 0, reason, {"multiplier": multiplier, "multiplier_angle": 0.0}),
            SetTolerance(whole, jnp.clip(tolerance, TIGHTEST, context.settings.tolerance)),
            Perturb(whole, target),
        ]

    def doubts(self, state: Spiral, reason: Array) -> Array:
        """An unbounded spiral is believed if it ended with some returns of its own, as it must
        for the slowest to be decided at all."""
        sound = Reason.return_map_converged, Reason.neighbouring_orbits_closed
        undecided = Reason.pending, Reason.out_of_steps, Reason.on_bifurcation, Reason.endless_drift
        other = ~some(jnp.stack([reason == code for code in (*sound, *undecided)]))
        moved = state.distrust > jnp.where(reason == Reason.passed_ceiling, 1, 0)
        return other & (moved | (state.stage != _ON_ORBIT))


def _needed_tolerance(
    orbit: Orbit, slope: Array, gap: Array, swing: Array, reach: Array, steps: Array, closed: Array
) -> Array:
    """The tolerance at which the next return could decide the matter."""
    rate = jnp.minimum(jnp.maximum(jnp.abs(slope), gap / swing), 1.0)
    for_the_zero = reach * rate / jnp.maximum(_SLOPE_MARGIN, steps / _STEPS_A_MARGIN)
    for_the_slope = gap / (2 * (ERROR_BOUND + steps))
    neutral = 0.99 * _NEUTRAL_TOLERANCE * jnp.minimum(swing, 1.0)
    for_neutrality = jnp.maximum(_TIGHTENING * orbit.tolerance, neutral)
    return jnp.where(
        jnp.isnan(slope), jnp.where(closed, for_neutrality, for_the_slope), for_the_zero
    )
