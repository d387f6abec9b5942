"""Several laps of a settled delay orbit, with a tangent vector that is sampled after each."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..ensemble.luggage import Memories
from ..integrate.advance import begin, begin_span
from ..result import from_rows, width
from ..rows import pick
from ..state import Checkpoint, Context, Orbit, Plan, Span, select, update
from ..vector_field.marks import gone
from .shooting import Divisor, can_go_on, distance_across, in_rounds

SAMPLES = 9
"""The tangent vector is sampled after so many laps, which can tell four multipliers apart."""


class LapsAim(NamedTuple):
    """What a lane is told, after its checkpoint."""

    returns: Any
    """In the proposed period."""
    period: Any
    """A lap ends at the first return after this time, less the slack. To count returns would be
    less sure, since a slight peak may be seen in one lap and missed in the next."""
    slack: Any
    summit: Any
    """The first lap begins at a return where the section's variable is above this."""
    skipped: Any
    """The laps before the first that is sampled."""
    stride: Any
    """The laps from one sample to the next."""
    time_limit: Any
    peak_tolerance: Any
    """That of the run which counted the returns."""
    lost: Any
    """1 for each species that is dying out, and otherwise 0."""

    @property
    def laps(self) -> Any:
        return self.skipped + self.stride * (SAMPLES - 1) + 1


class Laps(NamedTuple):
    """What it reports. All but `steps`, `arrived` and `samples` are of the last lap."""

    steps: Any
    arrived: Any
    time: Any
    returns: Any
    nearest: Any
    """The distance from the start at the return that best divides the period."""
    divisor: Any
    """The time of that return."""
    low: Any
    high: Any
    area: Any
    turns: Any
    samples: Any
    """Of the tangent vector's present and lagged values, one lap after the other, and then of
    those values' rates."""

    @classmethod
    def read(cls, rows: np.ndarray, n: int) -> "Laps":
        scalars = cls._fields.index("low")
        vectors = np.split(rows[scalars:], n * np.arange(1, len(cls._fields) - scalars))
        return cls(*rows[:scalars], *vectors)


class _LapsLane(NamedTuple):
    orbit: Orbit
    aim: LapsAim
    laps: Array
    """Those that are complete. It is -1 until the first lap begins."""
    ended: Array
    """Whether the last return ended a lap."""
    returns: Array
    """In this lap."""
    start: Array
    """The point at which this lap began."""
    flow: Array
    """Its rates."""
    span: Span
    divisor: Divisor
    samples: Array


class Lapping:
    """The workload of a pool: see `ensemble.pool`."""

    def inputs(self, plan: Plan) -> int:
        return width(Checkpoint, plan.field.n) + width(LapsAim, plan.field.n)

    def load(self, context: Context, rows: Iterator[Array]) -> _LapsLane:
        field = context.field
        orbit = begin(context, from_rows(Checkpoint, rows, field.n, jnp))
        aim, zero = from_rows(LapsAim, rows, field.n, jnp), jnp.zeros_like(orbit.h)
        orbit = orbit._replace(span_tolerance=aim.peak_tolerance)
        point = jnp.zeros((field.n + len(field.delayed), *zero.shape))
        samples = jnp.zeros((SAMPLES, *point.shape))
        return _LapsLane(
            orbit=orbit,
            aim=aim,
            laps=zero - 1,
            ended=zero == 0,
            returns=zero,
            start=point,
            flow=point,
            span=orbit.span,
            divisor=Divisor.none(zero),
            samples=samples,
        )

    def unfinished(self, context: Context, lane: _LapsLane) -> Array:
        going = can_go_on(context, lane.orbit, lane.aim.time_limit)
        return going & (lane.laps < lane.aim.laps)

    def work(self, context: Context, lane: _LapsLane, occupied: Array) -> tuple[_LapsLane, Array]:
        return in_rounds(context, lane, occupied, self.unfinished, _after)

    def luggage(self, plan: Plan) -> Memories:
        return Memories(travels=lambda lane: False)

    def record(self, context: Context, lane: _LapsLane) -> Laps:
        span = lane.span
        return Laps(
            steps=lane.orbit.steps,
            arrived=lane.laps >= lane.aim.laps,
            time=span.time,
            returns=lane.returns,
            nearest=lane.divisor.distance,
            divisor=lane.divisor.part,
            low=span.low,
            high=span.high,
            area=span.area,
            turns=jnp.zeros_like(span.low) if span.turns is None else span.turns,
            samples=jnp.concatenate([*lane.samples, lane.flow]),
        )


def _after(context: Context, lane: _LapsLane, orbit: Orbit, returned: Array) -> _LapsLane:
    point = context.plan.stepper.point(context, orbit)
    weights = jnp.where((lane.aim.lost > 0) | gone(orbit.state), 0.0, 1 / orbit.unit)
    weights = jnp.stack(context.field.with_past(weights))

    def counted(rows: Array) -> Array:
        return jnp.where(weights > 0, weights * rows, 0.0)

    aim, first, flow = lane.aim, lane.ended, counted(point.rates)
    distance = distance_across(context, counted(point.state - lane.start), flow, jnp.inf)
    span = select(first, orbit.span, lane.span.then(orbit.span))
    divisor = select(first, Divisor.none(distance), lane.divisor)
    on_top = pick(orbit.state, orbit.variable) > aim.summit
    ended = returned & jnp.where(lane.laps < 0, on_top, span.time > aim.period - aim.slack)
    lane = update(
        lane,
        returned,
        ended=ended,
        returns=jnp.where(first, 0, lane.returns) + 1,
        span=span,
        divisor=divisor.after(span.time, aim.period, aim.slack, distance),
    )
    sampled = ended & (lane.laps - aim.skipped == aim.stride * np.arange(SAMPLES)[:, None, None])
    lane = lane._replace(samples=jnp.where(sampled, counted(point.tangent), lane.samples))
    lane = update(lane, ended, laps=lane.laps + 1, start=point.state, flow=flow)
    return lane._replace(orbit=begin_span(context, orbit, returned))
