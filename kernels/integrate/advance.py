"""Adaptive steps in every lane, up to its next return to the section."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..compile.hints import barrier, repeat
from ..rows import some
from ..state import Checkpoint, Context, Orbit, Span, Stretch, select, update
from ..vector_field.marks import ABSENT, BELOW_THRESHOLD, gone
from .extinction import apply_thresholds
from .interface import REJECTED, Attempt
from .sections import RISE

_SHRINK = 0.2
"""The next step is at least this share of the last, as is usual."""
_GROW = 5.0
"""It is at most this multiple, as is also usual."""
_BITS_OF_ONE = (127 - 0.045) * 2**23
"""In single precision, less what centres the error of `_inverse_fifth_root`."""


class _Round(NamedTuple):
    orbit: Orbit
    running: Array
    arrived: Array
    cornered: Array
    """Whether it has arrived at a corner, and so lies on the section already."""
    ideal: Array
    """The size that the last accepted step should have had."""
    last: Attempt


def begin(context: Context, start: Checkpoint) -> Orbit:
    """An orbit at its checkpoint, without its stepper's memory.

    A unit of NaN is chosen from the state.
    """
    plan, field, u = context.plan, context.field, start.u
    if plan.floored:
        u = jnp.where(~gone(u) & (u < context.settings.floor), BELOW_THRESHOLD, u)
    unit = jnp.where(field.populations | jnp.isnan(start.unit), field.units(u), start.unit)
    zero, counts = jnp.zeros_like(start.t), jnp.zeros(u.shape, jnp.int32)
    phase = plan.section.phase(context, start.t)
    # An irregular direction, so that no symmetry of the model confines the tangent vector.
    tangent = unit * np.sqrt(np.arange(1, field.n + 1))[:, None]
    rows = jnp.concatenate([u, *[tangent] * plan.tangents])
    turns = counts if plan.counts_turns else None
    area = jnp.zeros_like(u) if plan.averages else None
    stretches = plan.tangents and not plan.shooting
    return Orbit(
        u=rows,
        g=jnp.zeros_like(rows),
        stale=zero == 0,
        h=zero + jnp.nan,
        steps=start.steps.astype(jnp.int32),
        tolerance=start.tolerance,
        unit=unit,
        epoch=start.t - phase,
        span=Span(low=u, high=u, area=area, time=phase, turns=turns),
        span_tolerance=start.tolerance,
        variable=start.variable.astype(jnp.int32),
        armed=start.t == 0,
        strictness=start.strictness,
        direction=turns,
        stretch=Stretch(total=zero, removed=zero, top=u) if stretches else None,
    )


def advance(context: Context, orbit: Orbit, running: Array, steps: int) -> tuple[Orbit, Array]:
    """The orbits after at most so many steps, and the lanes that have arrived on the section."""
    field = context.field
    if field.populations.all():  # The compiler can then leave out every division by a unit.
        orbit = orbit._replace(unit=jnp.ones_like(orbit.unit))
    orbit = context.plan.stepper.prepare(context, orbit)
    state, zero = orbit.state, jnp.zeros_like(orbit.h)
    blank = Attempt(zero, orbit.u, orbit.g, orbit.g, zero, state, state, state)
    loop = _Round(orbit, running & ~awaits_inflow(context, orbit), zero > 0, zero > 0, zero, blank)
    loop = repeat(steps, lambda loop: _step(context, loop), loop)
    orbit = loop.orbit
    if not field.populations.all():
        reach = jnp.maximum(orbit.unit, jnp.maximum(orbit.span.high, -orbit.span.low))
        orbit = orbit._replace(unit=jnp.where(field.populations, 1.0, reach))
    within = loop.arrived & ~loop.cornered if context.plan.stepper.turns_corners else loop.arrived
    return context.plan.section.locate(context, orbit, within, loop.last), loop.arrived


def begin_span(context: Context, orbit: Orbit, where: Array) -> Orbit:
    span = orbit.span.restarted(orbit.state)
    tolerance = orbit.span_tolerance if context.plan.shooting else orbit.tolerance
    return update(orbit, where, epoch=orbit.t, span=span, span_tolerance=tolerance)


def awaits_inflow(context: Context, orbit: Orbit) -> Array:
    """Whether a population is at zero and is being fed. It cannot be stepped from there."""
    if not context.plan.may_leave_zero:
        return jnp.zeros_like(orbit.armed)
    return some((orbit.state == ABSENT) & (orbit.rates > 0))


def _step(context: Context, loop: _Round) -> _Round:
    plan, orbit, running = context.plan, loop.orbit, loop.running
    section = plan.section
    attempt = plan.stepper.attempt(context, orbit, section.step_size(context, orbit))
    accepted = running & (attempt.error <= REJECTED)
    planned = attempt.h if attempt.planned is None else attempt.planned
    ideal, proposed = _step_sizes(planned, attempt.error, accepted, loop.ideal)
    end, lost = attempt.end, jnp.zeros_like(accepted)
    if plan.floored:
        end, lost, share = apply_thresholds(context, orbit, attempt)
        proposed = jnp.where(accepted & (share < 1), attempt.h * share, proposed)
        accepted &= share >= 1

    crossing = section.crossing(context, orbit, attempt)
    arrived = barrier(accepted & crossing.arrived & ~(lost & crossing.passed_over))
    # A step over the section is not taken. The lane repeats it until the section has read it.
    held = arrived & crossing.passed_over
    taken = accepted & ~held
    span = orbit.span._replace(
        low=jnp.where(accepted & (attempt.low < orbit.span.low), attempt.low, orbit.span.low),
        high=jnp.where(accepted & (attempt.high > orbit.span.high), attempt.high, orbit.span.high),
    )
    span = update(span, taken, time=crossing.time)
    if plan.averages:
        span = update(span, taken, area=span.area + attempt.h * attempt.mean)
    orbit = _count_turns(orbit._replace(span=span), attempt, taken)
    orbit = update(orbit, taken, u=end, g=attempt.slope, armed=crossing.armed, stale=lost)
    orbit = update(orbit, running, h=jnp.where(held, attempt.h, proposed), steps=orbit.steps + 1)
    orbit = orbit._replace(memory=plan.stepper.committed(orbit.memory, attempt, taken))
    cornered = loop.cornered
    if plan.stepper.turns_corners:
        orbit = plan.stepper.settled(context, orbit, loop.orbit, taken)
        corner = barrier(taken & section.at_corner(context, orbit, attempt))
        orbit, arrived, cornered = (
            update(orbit, corner, armed=False),
            arrived | corner,
            cornered | corner,
        )
    return _Round(
        orbit=orbit,
        running=running
        & ~(arrived & section.halts)
        & ~(taken & lost)
        & ~awaits_inflow(context, orbit),
        arrived=loop.arrived | arrived,
        cornered=cornered,
        ideal=jnp.where(accepted, jnp.minimum(ideal, 2 * planned), loop.ideal),
        last=attempt._replace(memory=None, planned=None),
    )


def _step_sizes(h: Array, error: Array, accepted: Array, previous: Array) -> tuple[Array, Array]:
    """The size that would have met the tolerance, and the next to try (Gustafsson's controller)."""
    ideal = h * jnp.minimum(_inverse_fifth_root(error), _GROW)
    # Shrink ahead of a sharp turn, which the last two steps foretell, rather than fail at it.
    proposed = ideal * jnp.where(accepted & (ideal < previous), ideal / previous, 1.0)
    return ideal, jnp.where(proposed > _SHRINK * h, proposed, _SHRINK * h)


def _inverse_fifth_root(x: Array) -> Array:
    """To within 4%, which is ample for a step size. A float's bits, read as an integer, are nearly
    a linear function of its logarithm. NaN gives a small number, as infinity does."""
    bits = lax.bitcast_convert_type(jnp.abs(x).astype(jnp.float32), jnp.int32)
    root = (1.2 * _BITS_OF_ONE - 0.2 * bits.astype(jnp.float32)).astype(jnp.int32)
    return lax.bitcast_convert_type(root, jnp.float32).astype(float)


def _count_turns(orbit: Orbit, attempt: Attempt, taken: Array) -> Orbit:
    if orbit.direction is None or orbit.span.turns is None:
        return orbit
    move = attempt.h * attempt.slope[: len(orbit.unit)] / orbit.unit
    clear = taken & (jnp.abs(move) > RISE * orbit.tolerance)
    direction = select(clear, jnp.where(move > 0, 1, -1), orbit.direction)
    turns = orbit.span.turns + (direction * orbit.direction < 0)
    return orbit._replace(direction=direction, span=orbit.span._replace(turns=turns))
