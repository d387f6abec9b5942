"""Poincaré sections: the peaks of a variable, the end of each forcing period, and each iterate."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from ..compile.hints import barrier
from ..rows import pick
from ..state import Context, Orbit, Span, select, update
from .dense_output import derivative, polynomial, turning_point, value
from .interface import Attempt, Crossing
from .seasons import season_end

RISE = 20.0
"""A peak counts only if the variable rose to it by over 20 tolerances. Less could be noise."""
_FALL = 5.0
"""It must also have fallen by over 5 tolerances since the peak before."""
_CLIMB = 0.01
"""Or else it must have risen by over 0.01 since then, so that a slight peak on the way up does not
hide the summit. A shot starts far nearer than that to the peak that it must not count."""
_FEWEST_STEPS = 8
"""A forcing period has at least so many steps. With fewer, a brief pulse could lie wholly between
a step's stages."""
_STRETCH = 0.1
"""A step may be longer by this share of itself if that saves one before the season's end."""
_ROUNDING = 1e-9
"""A time within this share of a forcing period of a season's end is taken to be on it."""
_EARLIEST_PEAK = 1e-9
"""A peak is placed no earlier than this fraction of its step, so that the orbit moves on."""
_LATEST_PEAK = 1.01
"""It is placed no later than this. The dense output may put it just past the step's end."""


@dataclass(frozen=True)
class Iterates:
    every: int = 1
    halts = True

    def phase(self, context: Context, t: Array) -> Array:
        return jnp.zeros_like(t)

    def step_size(self, context: Context, orbit: Orbit) -> Array:
        return jnp.ones_like(orbit.h)

    def crossing(self, context: Context, orbit: Orbit, attempt: Attempt) -> Crossing:
        time, no = orbit.span.time + 1, jnp.zeros_like(orbit.armed)
        arrived = time >= self.every if self.every > 1 else ~no
        return Crossing(time=time, arrived=arrived, passed_over=no, armed=orbit.armed)

    def at_corner(self, context: Context, orbit: Orbit, attempt: Attempt) -> Array:
        return jnp.zeros_like(orbit.armed)

    def locate(self, context: Context, orbit: Orbit, arrived: Array, last: Attempt) -> Orbit:
        return orbit


class Stroboscope(Iterates):
    """Steps end exactly on each switch of season, and on the end of the period."""

    def phase(self, context: Context, t: Array) -> Array:
        period = context.field.seasons(context.constants)[-1]
        phase = jnp.maximum(t - period * jnp.floor(t / period + _ROUNDING), 0.0)
        return jnp.where(phase < _ROUNDING * period, 0.0, phase)

    def step_size(self, context: Context, orbit: Orbit) -> Array:
        period = context.field.seasons(context.constants)[-1]
        left = season_end(context, orbit.span.time) - orbit.span.time
        steps = left / jnp.minimum(orbit.h, period / _FEWEST_STEPS)
        return left / jnp.maximum(jnp.ceil(steps - _STRETCH), 1.0)

    def crossing(self, context: Context, orbit: Orbit, attempt: Attempt) -> Crossing:
        period, phase = context.field.seasons(context.constants)[-1], orbit.span.time
        end = season_end(context, phase)
        # A step that something else has cut short, such as a delay's kink, may miss by rounding.
        time = jnp.where(attempt.h >= end - phase - _ROUNDING * period, end, phase + attempt.h)
        no = jnp.zeros_like(orbit.armed)
        return Crossing(time=time, arrived=time >= period, passed_over=no, armed=orbit.armed)


class Countdown(Iterates):
    """The orbit starts at a negative time, and returns at time 0."""

    def step_size(self, context: Context, orbit: Orbit) -> Array:
        return jnp.where((1 + _STRETCH) * orbit.h < -orbit.t, orbit.h, -orbit.t)

    def crossing(self, context: Context, orbit: Orbit, attempt: Attempt) -> Crossing:
        arrived = attempt.h >= -orbit.t
        time, no = orbit.span.time + attempt.h, jnp.zeros_like(arrived)
        return Crossing(time=time, arrived=arrived, passed_over=no, armed=orbit.armed)


class Peaks:
    """The local maxima of `Orbit.variable`."""

    halts = True

    def phase(self, context: Context, t: Array) -> Array:
        return jnp.zeros_like(t)

    def step_size(self, context: Context, orbit: Orbit) -> Array:
        return orbit.h

    def crossing(self, context: Context, orbit: Orbit, attempt: Attempt) -> Crossing:
        def own(rows: Array) -> Array:
            return _own(context, orbit, rows)

        # A shot must see the same peaks as the coarser run that counted them.
        tolerance = orbit.span_tolerance if context.plan.shooting else orbit.tolerance
        noise = tolerance * own(orbit.unit)
        risen = own(attempt.high) - own(orbit.span.low) > RISE * noise
        climbed = own(attempt.high) - own(orbit.span.low) > _CLIMB * own(orbit.unit)
        armed = orbit.armed if context.plan.planar else orbit.armed | climbed
        peak = armed & risen & (own(orbit.g) > 0) & (own(attempt.slope) <= 0)
        fallen = own(orbit.span.high) - own(attempt.end) > _FALL * noise
        time = orbit.span.time + attempt.h
        return Crossing(time=time, arrived=peak, passed_over=peak, armed=orbit.armed | fallen)

    def at_corner(self, context: Context, orbit: Orbit, attempt: Attempt) -> Array:
        """As if a step of no length had led from the rates before it to those after it."""
        turn = attempt._replace(slope=orbit.g, high=orbit.state)
        return self.crossing(context, orbit._replace(g=attempt.slope), turn).arrived

    def locate(self, context: Context, orbit: Orbit, arrived: Array, last: Attempt) -> Orbit:
        """Newton's method on the dense output of the step that passed over the peak."""
        field, h, stepper = context.field, orbit.h, context.plan.stepper
        orbit = orbit._replace(memory=stepper.cut_short(orbit.memory, arrived))
        dense = polynomial(orbit.u, orbit.g, h, *barrier((last.end, last.slope, last.correction)))
        own = [_own(context, orbit, term) for term in dense]
        slope = derivative(own)

        def improved(fraction: Array, residual: Array) -> Array:
            better = fraction - residual / value(derivative(slope), fraction)
            better = jnp.where((better > 0) & (better < _LATEST_PEAK), better, fraction)
            least, most = _EARLIEST_PEAK, _LATEST_PEAK
            return barrier(jnp.where(better > least, jnp.minimum(better, most), least))

        fraction = turning_point(own)
        fraction = improved(fraction, value(slope, fraction))
        if not context.plan.planar:
            # Whole states are compared here, so the peak must be where the rate itself is zero.
            span = orbit.span._replace(time=orbit.span.time + fraction * h)
            near = orbit._replace(u=barrier(value(dense, fraction)), span=span, stale=arrived)
            g = stepper.prepare(context, near).g
            fraction = improved(fraction, h * _own(context, orbit, g))
            orbit = update(orbit, arrived, g=g)
        u, time = barrier(value(dense, fraction)), fraction * h
        rest: Span = orbit.span.restarted(u[: field.n])._replace(time=time)
        if context.plan.averages:  # By Simpson's rule.
            start, middle, end = map(field.densities, (orbit.u, value(dense, fraction / 2), u))
            rest = rest._replace(area=time * (start + 4 * middle + end) / 6)
        u, span = barrier(select(arrived, (u, orbit.span.then(rest)), (orbit.u, orbit.span)))
        h = jnp.nan if context.plan.implicit else h
        return update(orbit._replace(u=u, span=span), arrived, h=h, armed=False, stale=True)


class PeaksInPassing(Peaks):
    """Only counts the peaks. The orbit goes on, and returns at the end of a round that had one."""

    halts = False

    def crossing(self, context: Context, orbit: Orbit, attempt: Attempt) -> Crossing:
        peak = (_own(context, orbit, orbit.g) > 0) & (_own(context, orbit, attempt.slope) <= 0)
        time, no = orbit.span.time + attempt.h, jnp.zeros_like(peak)
        return Crossing(time=time, arrived=peak, passed_over=no, armed=orbit.armed)

    def locate(self, context: Context, orbit: Orbit, arrived: Array, last: Attempt) -> Orbit:
        return orbit


def _own(context: Context, orbit: Orbit, rows: Array) -> Array:
    """The section variable's row."""
    fixed = context.field.section_variable
    return pick(rows[: context.field.n], fixed if context.plan.planar else orbit.variable)
