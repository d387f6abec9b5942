"""A planar limit cycle, by the Poincaré map P from the height x of one peak to the next.

With d(x) = P(x) - x, the orbit is on an attracting cycle when d' < 0 by more than the solver's
error, and the zero of d is within reach: |d| < precision * min(-d', 1). If the very first return
closes, one return of a neighbouring orbit gives the slope. The orbit is neutral when both close
even at a tight tolerance.

A move outward could pass over a cycle and out of its basin, so a cell that is moved outward and
then finds no cycle is run again without such moves. A spiral that changes by less than about 1e-9
in a return passes for neutral.
"""

from enum import IntEnum
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ....schemas.regimes import Reason
from ...compile.hints import barrier
from ...result import peak_count
from ...rows import largest, some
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
_NEUTRAL_TOLERANCE = 1e-11
"""To be neutral, an orbit must close at a tolerance of at most this."""
_NEUTRAL_NOISE = 1e-5
"""Its noise must also be under this share of its swing, so that a tiny spiral cannot pass."""
_TIGHTENING = 1e-3
"""The factor by which the tolerance goes down towards that, each time that the orbit closes."""
_LEEWAY = 5.0
"""The other species must close to within 5 times the precision. Set by trial."""
_TIMING = 0.1
"""Where it is changing fast it is allowed more, for an error in the peak's time of this share of
the precision of the period."""
_NOISE_SHARE = 0.2
"""The share of the usual error that is added to a displacement before it is judged."""
_SLOPE_MARGIN = 20.0
"""The tolerance is kept under 1/20 of the displacement that must be resolved."""
_STEPS_A_MARGIN = 8
"""For a long return, whose noise is greater, that margin is steps / 8."""
_REFINE = 0.3
"""The factor on the tolerance when returns miss only by noise."""
_ERRATIC = 24
"""Reversals after which the cycle must have several peaks, and is left to the general method."""
_TRUST_AFTER = 4
"""The returns of its own after which an orbit that was moved outward is believed to escape."""


class Stage(IntEnum):
    on_orbit = 0
    seeking_peak = 1
    """It has been moved to a neighbouring orbit, on which it has yet to peak."""
    on_neighbour = 2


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


class _Lap(NamedTuple):
    """The latest return, as measured. Distances are in units of the section variable."""

    found: Return
    steps: Array
    swing: Array
    gap: Array
    noise: Array
    bound: Array
    """The most that the gap could be out by."""
    aside: Array
    """The distance to the neighbouring orbit, in the kernel's coordinates."""
    own: Array
    """Whether it is on the cell's own orbit, and not on a neighbour."""
    back: Array
    """Whether it is a neighbour that has come back to the orbit already."""
    seeking: Array
    whole: Array
    """Whether it ran from one peak to the next."""


class _Judgement(NamedTuple):
    reason: Array
    reach: Array
    """The distance within which the orbit is on its cycle."""
    joined: Array
    """Whether the other species has closed too."""
    closed: Array
    """Whether the return closed with no slope yet known, as a neutral orbit's does."""


class PlanarCycle(Detector[Spiral]):
    def applies(self, plan: Plan) -> bool:
        return plan.planar

    def init(self, context: Context, orbit: Orbit) -> Spiral:
        nan, none = jnp.full_like(orbit.state, jnp.nan), jnp.zeros_like(orbit.steps)
        unknown = secant.unknown(orbit.h)
        return Spiral(start=nan, peak=nan, steps=none, secant=unknown, stage=none, distrust=none)

    def update(self, context: Context, state: Spiral, now: Moment) -> tuple[Spiral, list[Request]]:
        orbit, span = now.orbit, now.orbit.span
        lap = _measured(context, state, now)
        learnt = _learnt(context, state.secant, orbit, lap)
        judged = _judged(context, state, orbit, lap, learnt)
        try_neighbour = judged.closed & judged.joined & lap.own
        tolerance = _tolerance(orbit, lap, learnt.slope, judged, try_neighbour)
        state = _moved(context, state, now, lap, learnt, try_neighbour)

        multiplier = jnp.where(jnp.isnan(learnt.slope), 1.0, jnp.maximum(1 + learnt.slope, 0.0))
        count = 1 if span.turns is None else peak_count(span.turns, span.turns < 0)
        cycle = {"low": span.low, "high": span.high, "mean": span.area / span.time}
        stability = {"multiplier": multiplier, "multiplier_angle": 0.0}
        return state, [
            Measurement(lap.whole & lap.own, cycle | {"period": span.time, "period_count": count}),
            Verdict(judged.reason > 0, judged.reason, stability),
            SetTolerance(lap.whole, jnp.clip(tolerance, TIGHTEST, context.settings.tolerance)),
            Perturb(lap.whole, state.start),
        ]

    def doubts(self, state: Spiral, reason: Array) -> Array:
        """An unbounded spiral is believed if it ended with some returns of its own, as it must
        for the slowest to be decided at all."""
        sound = Reason.return_map_converged, Reason.neighbouring_orbits_closed
        undecided = Reason.pending, Reason.out_of_steps, Reason.on_bifurcation, Reason.endless_drift
        other = ~some(jnp.stack([reason == code for code in (*sound, *undecided)]))
        unbounded = (reason == Reason.passed_ceiling) | (reason == Reason.growing_swings)
        moved = state.distrust > jnp.where(unbounded, 1, 0)
        return other & (moved | (state.stage != Stage.on_orbit.value))


def _measured(context: Context, old: Spiral, now: Moment) -> _Lap:
    orbit, w = now.orbit, context.field.section_variable
    height, unit, steps = orbit.u[w], orbit.unit[w], orbit.steps - old.steps
    swings = (orbit.span.high - orbit.span.low) / orbit.unit
    noise = noise_of(orbit.span_tolerance, steps)
    bound = noise + ERROR_BOUND * orbit.span_tolerance
    found = Return(
        height=old.start[w],
        displacement=height - old.start[w],
        noise=noise * unit,
        error_bound=bound * unit,
        shape=secant.shape(orbit.span, swings),
    )
    # A neighbour does not start on a peak. Unless it is back already, it must first find one.
    own, aside = old.stage == Stage.on_orbit.value, _NEIGHBOUR * jnp.minimum(swings[w], 1.0) * unit
    back = ~own & (jnp.abs(height - old.peak[w]) < _BACK * aside)
    seeking = (old.stage == Stage.seeking_peak.value) & ~back
    whole = barrier(now.returned & ~jnp.isnan(found.height) & ~seeking)
    gap = jnp.abs(found.displacement) / unit
    return _Lap(found, steps, swings[w], gap, noise, bound, aside, own, back, seeking, whole)


def _learnt(context: Context, old: Secant, orbit: Orbit, lap: _Lap) -> Secant:
    unit = orbit.unit[context.field.section_variable]
    learnt = secant.learn(old, lap.found, unit, lap.swing, lap.whole, lap.own)
    # A return that closes outweighs a secant that slopes up, which may have crossed a cycle.
    misled = (learnt.slope > 0) & (~lap.own | (lap.gap < lap.noise))
    return update(learnt, lap.whole & (lap.back | misled), slope=jnp.where(lap.back, -1.0, jnp.nan))


def _judged(context: Context, old: Spiral, orbit: Orbit, lap: _Lap, learnt: Secant) -> _Judgement:
    scale = barrier(jnp.minimum(jnp.minimum(lap.swing, 1.0), 1 / learnt.sensitivity))
    reach = precision(context.settings.tolerance) * scale
    leeway = _LEEWAY * reach * (1 + _TIMING * jnp.abs(orbit.g) * orbit.span.time / orbit.unit)
    joined = ~lap.own | (largest(jnp.abs(orbit.u - old.start) / orbit.unit - leeway) < 0)
    unit = orbit.unit[context.field.section_variable]
    own_gap = jnp.where(lap.own, lap.gap, jnp.abs(old.secant.reference.displacement) / unit)
    attracted = own_gap + _NOISE_SHARE * lap.noise < reach * jnp.minimum(-learnt.slope, 1.0)
    closed = barrier(lap.whole & (lap.gap < lap.bound) & jnp.isnan(learnt.slope))
    tight = (orbit.span_tolerance <= _NEUTRAL_TOLERANCE) & (lap.noise < _NEUTRAL_NOISE * lap.swing)
    cases = [
        (lap.whole & joined & attracted, Reason.return_map_converged),
        (closed & ~lap.own & (learnt.reversals == 0) & tight, Reason.neighbouring_orbits_closed),
        (learnt.reversals > _ERRATIC, Reason.irregular),
    ]
    return _Judgement(barrier(first_of(cases)), reach, joined, closed)


def _tolerance(
    orbit: Orbit, lap: _Lap, slope: Array, judged: _Judgement, try_neighbour: Array
) -> Array:
    """The tolerance at which the next return could decide the matter."""
    rate = jnp.minimum(jnp.maximum(jnp.abs(slope), lap.gap / lap.swing), 1.0)
    for_the_zero = judged.reach * rate / jnp.maximum(_SLOPE_MARGIN, lap.steps / _STEPS_A_MARGIN)
    for_the_slope = lap.gap / (2 * (ERROR_BOUND + lap.steps))
    neutral = 0.99 * _NEUTRAL_TOLERANCE * jnp.minimum(lap.swing, 1.0)
    for_neutrality = jnp.maximum(_TIGHTENING * orbit.tolerance, neutral)
    unsloped = jnp.where(judged.closed | ~lap.own, for_neutrality, for_the_slope)
    needed = jnp.where(jnp.isnan(slope), unsloped, for_the_zero)
    needed = jnp.where(try_neighbour, orbit.tolerance, needed)
    by_noise = lap.own & ~jnp.isnan(slope) & (lap.gap < 2 * lap.noise)
    by_noise |= ~judged.joined & (lap.gap < judged.reach)
    return jnp.where(by_noise, jnp.minimum(needed, _REFINE * orbit.tolerance), needed)


def _moved(
    context: Context, old: Spiral, now: Moment, lap: _Lap, learnt: Secant, try_neighbour: Array
) -> Spiral:
    """The next state, whose `start` is where the orbit is to go on from."""
    orbit, u, w = now.orbit, now.orbit.u, context.field.section_variable
    side = jnp.where(context.settings.may_perturb, lap.aside, -lap.aside)
    hurried = acceleration(context, orbit, u - old.peak, lap.found, old.secant.reference, learnt)
    move = jnp.where(try_neighbour, (jnp.arange(len(u)) == w)[:, None] * side, hurried)
    outward = lap.whole & lap.own & ~try_neighbour & (move[w] > 0)
    return update(
        old._replace(secant=learnt),
        now.returned,
        start=jnp.where(lap.whole, jnp.where(lap.own, u + move, old.peak), u),
        peak=jnp.where(lap.own, u, old.peak),
        steps=orbit.steps,
        stage=first_of([(lap.seeking, Stage.on_neighbour), (try_neighbour, Stage.seeking_peak)]),
        distrust=jnp.where(outward, _TRUST_AFTER, old.distrust - (old.distrust > 1)),
    )
