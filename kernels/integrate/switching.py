"""Steps for a flow whose rates jump at thresholds of the state: see `vector_field.filippov`.

Each step keeps to one smooth field, and is shortened so as to end on the first surface that it
meets, or where it leaves one. It then goes on across, along or away. A tangent vector v jumps
there by the saltation (F⁺ - F⁻) (∇s · v) / (∇s · F⁻), where F⁻ and F⁺ are the rates before and
after.

An orbit that dips across a surface for under a quarter of a step may be taken to have missed it.
"""

from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..compile.hints import barrier, repeat
from ..rows import largest, pick, position_of_largest
from ..state import Context, Orbit, select, update
from ..vector_field.filippov import Mode, Place
from ..vector_field.marks import gone
from .dense_output import polynomial, value
from .interface import REJECTED, Attempt, Stepper
from .seasons import within_season
from .steppers import RungeKutta

_SAMPLES = 4
"""The points of a step at which the surfaces are looked for."""
_REFINEMENTS = 5
"""The steps of false position that then place a crossing on the dense output."""
_MOST_TRIES = 5
"""A step that still crosses a surface after so many tries is rejected."""
_TANGENCY = 0.1
"""A slide ends with α within this many square roots of the tolerance of 0 or 1."""
_TRANSVERSE = 1e-7
"""An orbit has met a surface, and not run along it, if this share of its speed is across it."""
_AT_THE_START = 1e-3
"""A shot from a peak on a surface may start this far short of it. It is taken to be across."""
_PULL = 30.0
"""An examination sees a surface attract so many times as fast as the equations are. That rate is
then never the leading eigenvalue."""


class _Try(NamedTuple):
    tries: Array
    h: Array
    """The length to try next."""
    attempt: Attempt
    crosses: Array


def switching(stepper: Stepper) -> Stepper:
    """The same stepper for flows, with Filippov's rule added."""
    assert isinstance(stepper, RungeKutta)
    return _mixed_with(type(stepper))(stepper.implicit)


@cache
def _mixed_with(base: type[RungeKutta]) -> type[RungeKutta]:
    return type(f"Switching{base.__name__}", (Switching, base), {})


class Switching(RungeKutta):
    """It goes in front of another stepper, which takes each smooth step and keeps any memory."""

    turns_corners = True

    def place(self, context: Context, orbit: Orbit) -> Place:
        lagged = self.lagged(context, orbit)[: len(context.field.delayed)]
        t = within_season(context, orbit.span.time, 0.0)
        return Place(context.field, context.constants, orbit.state, lagged, t)

    def mode(self, context: Context, orbit: Orbit) -> tuple[Mode, Array]:
        return barrier(self.place(context, orbit).mode(orbit.unit, orbit.tolerance))

    def locally(self, context: Context, orbit: Orbit) -> tuple[Context, Array]:
        surface = self.mode(context, orbit)[0].surface
        mode = Mode(surface, _PULL * self.place(context, orbit).pace(orbit.unit))
        return _in_mode(context, mode), surface >= 0

    def prepare(self, context: Context, orbit: Orbit) -> Orbit:
        if len(context.constants) == context.field.width:
            context = _in_mode(context, self.mode(context, orbit)[0])
        return super().prepare(context, orbit)

    def attempt(self, context: Context, orbit: Orbit, h: Array) -> Attempt:
        mode, place = self.mode(context, orbit)[0], self.place(context, orbit)
        own, scale = _in_mode(context, mode), barrier(place.steepness(orbit.unit) * orbit.tolerance)

        smooth = super().attempt

        def tried(h: Array) -> Attempt:
            attempt = smooth(own, orbit, h)
            return attempt._replace(planned=attempt.h, memory=None)

        def again(last: _Try) -> _Try:
            new, first = tried(last.h), last.tries == 0
            share = _share_before_a_surface(context, orbit, place, mode, scale, new)
            # The whole step says how long the next should be. A shortened one errs by less.
            error = jnp.where(first, new.error, jnp.maximum(new.error, last.attempt.error))
            planned = jnp.where(first, new.h, last.attempt.planned)
            crosses = last.crosses & (share < 1) & (error <= REJECTED)
            new = select(last.crosses, new._replace(error=error, planned=planned), last.attempt)
            return _Try(last.tries + 1, jnp.where(crosses, share * new.h, last.h), new, crosses)

        blank = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), jax.eval_shape(tried, h))
        _, _, attempt, crosses = lax.while_loop(
            lambda last: jnp.any(last.crosses) & (last.tries < _MOST_TRIES),
            again,
            _Try(jnp.int32(0), h, blank, jnp.ones_like(orbit.armed)),
        )
        if orbit.memory is not None:  # It is too large to choose among in the loop.
            attempt = attempt._replace(memory=smooth(own, orbit, attempt.h).memory)
        return update(attempt, crosses, error=jnp.inf, planned=attempt.h)

    def settled(self, context: Context, orbit: Orbit, before: Orbit, taken: Array) -> Orbit:
        n, place = context.field.n, self.place(context, orbit)
        mode, steepness = self.mode(context, orbit)[0], place.steepness(orbit.unit)
        old, new = orbit.rates, barrier(place.rates(mode))
        distances, sliding = jnp.abs(place.levels) / steepness, mode.surface >= 0
        across = jnp.abs(place.speeds(old)) / steepness
        across = jnp.where(distances <= orbit.tolerance, across, 0.0)
        moving = largest(jnp.where(gone(orbit.state), 0.0, jnp.abs(old) / orbit.unit))
        met, surface = largest(across) > _TRANSVERSE * moving, position_of_largest(across)
        jump = jnp.where(met, (new - old) / pick(place.speeds(old), surface), 0.0)
        if context.plan.shooting and context.kind.free_phase:
            moved = largest(jnp.abs(orbit.state - before.state) / orbit.unit)
            first, last = (pick(place.speeds(rates), surface) for rates in (before.rates, old))
            straight = jnp.abs(first - last) < 0.1 * jnp.abs(last)
            jump = jnp.where((before.steps == 0) & (moved < _AT_THE_START) & straight, 0.0, jump)

        # The step ended within the tolerance of the surface. The same rule makes up for that gap,
        # unless it would leave the state further off.
        gap = jnp.where(met & ~sliding, jump * pick(place.levels, surface), 0.0)
        widened = pick(jnp.abs(place.levels + place.speeds(gap, 0.0)) / steepness, surface)
        state = orbit.state + jnp.where(widened < orbit.tolerance, gap, 0.0)

        # What has drifted off the surface that the orbit slides on is taken back along F1 - F0.
        below, above = place.either_side(jnp.stack(mode.sides), mode.surface)
        back = (above - below) / pick(place.speeds(above - below, 0.0), mode.surface)
        back = jnp.where(sliding & ~gone(orbit.state), back, 0.0)
        rows = [state - back * jnp.where(sliding, pick(place.levels, mode.surface), 0.0)]
        for first in range(n, len(orbit.u), n):
            tangent = orbit.u[first : first + n]
            tangent += jump * jnp.where(met, pick(place.speeds(tangent, 0.0), surface), 0.0)
            off = jnp.where(sliding, pick(place.speeds(tangent, 0.0), mode.surface), 0.0)
            rows.append(tangent - back * off)
        changed = taken & (met | sliding)
        span = orbit.span._replace(
            low=jnp.minimum(orbit.span.low, rows[0]), high=jnp.maximum(orbit.span.high, rows[0])
        )
        orbit = update(orbit, changed, u=jnp.concatenate(rows), span=span)
        fresh = self.prepare(_in_mode(context, mode), orbit._replace(stale=changed))
        return update(orbit, changed, g=fresh.g)


def _in_mode(context: Context, mode: Mode) -> Context:
    return context._replace(constants=mode.after(context.constants))


def _share_before_a_surface(
    context: Context, orbit: Orbit, place: Place, mode: Mode, scale: Array, attempt: Attempt
) -> Array:
    """Of the step: 1 if it overshoots none by more than the tolerance, which is `scale`."""
    field, n = context.field, context.field.n
    rows = orbit.u, orbit.g, attempt.end, attempt.slope, attempt.correction
    u, g, end, slope, correction = (part[:n] for part in rows)
    dense = barrier(polynomial(u, g, attempt.h, end, slope, correction))
    sides, watched = jnp.stack(mode.sides), np.arange(field.surfaces)[:, None] != mode.surface

    def at(share: Any) -> Place:
        t = within_season(context, orbit.span.time, share * attempt.h)
        return place._replace(u=jnp.where(gone(u), u, value(dense, share)), t=t)

    def hold(place: Place) -> Array:
        """How far α is from 0 or 1. A step that overruns a tangency errs by the square of that."""
        up, down = (
            pick(place.speeds(x), mode.surface) for x in place.either_side(sides, mode.surface)
        )
        return jnp.minimum(up, -down) / jnp.abs(up - down) / (_TANGENCY * jnp.sqrt(orbit.tolerance))

    slides = (mode.surface >= 0) & (hold(place) > 1)

    def margins(share: Any) -> Array:
        """For each surface, in tolerances. It is negative on the wrong side, or past a tangency."""
        place = at(share)
        found = jnp.where(
            watched, (2 * sides - 1) * place.levels / scale, jnp.where(slides, hold(place), jnp.inf)
        )
        return jnp.where(jnp.isnan(found), jnp.inf, found)

    shares, zero = np.linspace(0, 1, _SAMPLES + 1).tolist(), jnp.zeros_like(attempt.h)
    samples = [margins(zero + share) for share in shares]
    # The earliest part that ends past a surface, with that surface's margin at both its ends.
    surface, crosses, bracket = (
        zero.astype(jnp.int32),
        zero > 0,
        (zero, zero + 1, zero + 1, zero - 1),
    )
    for i in reversed(range(_SAMPLES)):
        past, own = largest(-samples[i + 1]) > 1, position_of_largest(-samples[i + 1])
        ends = (
            zero + shares[i],
            pick(samples[i], own),
            zero + shares[i + 1],
            pick(samples[i + 1], own),
        )
        surface, bracket = select(past, (own, ends), (surface, bracket))
        crosses |= past

    def false_position(bracket: tuple[Array, ...]) -> Array:
        left, before, right, after = bracket
        return left + (right - left) * before / (before - after)

    def refined(bracket: tuple[Array, ...]) -> tuple[Array, ...]:
        """With the Anderson-Björck rule, so that both ends move."""
        (other, its, last, last_value), share = bracket, false_position(bracket)
        found = pick(margins(share), surface)
        weight = 1 - found / last_value
        kept = other, its * jnp.where(weight > 0, weight, 0.5)
        new = *select(found * last_value < 0, (last, last_value), kept), share, found
        return select(jnp.abs(last_value) > 1e-3, new, bracket)

    # A step that begins on the surface gives no bracket, so it is only made shorter.
    begins_on_it, shorter = bracket[1] <= 1, jnp.maximum(bracket[0], 0.5 / _SAMPLES)
    share = repeat(_REFINEMENTS, refined, bracket)[2]
    return jnp.where(crosses, jnp.where(begins_on_it | ~(share > 0), shorter, share), 1.0)
