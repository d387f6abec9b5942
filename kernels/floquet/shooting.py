"""One period of an orbit with its monodromy matrix: the derivative of the end by the start."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..compile.hints import repeat
from ..integrate.advance import advance, begin, begin_span
from ..integrate.tangent import across
from ..result import chosen, from_rows, width
from ..rows import every, largest
from ..state import Checkpoint, Context, Orbit, Plan, Span, update
from ..vector_field.marks import VANISHED, gone
from .interface import Follow

AnyLane = TypeVar("AnyLane")

_NEARER = 0.3
"""A longer divisor of the period replaces a shorter one only if its return is nearer to the start
by this factor. The multiples of a true period are all about as near."""


class Aim(NamedTuple):
    """What a lane is told, after its checkpoint."""

    returns: Any
    """How many to follow."""
    first_column: Any
    time_limit: Any
    peak_tolerance: Any
    """That of the run which counted the returns."""


class Shot(NamedTuple):
    """What it reports. Those with a row for each species are [species, cells]."""

    steps: Any
    arrived: Any
    time: Any
    nearest: Any
    """The distance from the start at the return that best divides the period."""
    divisor: Any
    end: Any
    rates: Any
    normal: Any
    """To the section at the end, if that is the peaks of a variable."""
    low: Any
    high: Any
    area: Any
    turns: Any
    monodromy: Any
    """The lane's columns, one after the other."""

    @classmethod
    def read(cls, rows: np.ndarray, n: int) -> "Shot":
        scalars = cls._fields.index("end")
        vectors = np.split(rows[scalars:], n * np.arange(1, len(cls._fields) - scalars))
        return cls(*rows[:scalars], *vectors)


def shoot(follow: Follow, places: np.ndarray, start: Checkpoint, aim: Aim, tangents: int) -> Shot:
    """Shots with every column of the matrix, from lanes that carry so many `tangents` each."""
    n, count = len(start.u), len(places)
    firsts = np.arange(0, n, tangents)
    copies = np.tile(np.arange(count), len(firsts))
    aim = chosen(aim, copies)._replace(first_column=np.repeat(firsts, count))
    records = follow(places[copies], chosen(start, copies), aim)
    shots = [Shot.read(part, n) for part in np.hsplit(records, len(firsts))]
    return shots[0]._replace(
        arrived=np.min([shot.arrived for shot in shots], axis=0),
        monodromy=np.concatenate([shot.monodromy for shot in shots])[: n * n],
    )


class Divisor(NamedTuple):
    """The return that best divides a period."""

    part: Array
    """How far into the period it lies."""
    distance: Array
    """From the start."""

    @classmethod
    def none(cls, like: Array) -> "Divisor":
        return cls(jnp.zeros_like(like), jnp.full_like(like, jnp.inf))

    def after(self, part: Array, period: Array, slack: Array | float, distance: Array) -> "Divisor":
        """The part and the period are both in returns, or both in time."""
        times = jnp.floor(period / part + 0.5)
        divides = (times > 1) & (jnp.abs(times * part - period) <= slack)
        nearer = divides & (distance < _NEARER * self.distance)
        return update(self, nearer, part=part, distance=distance)


class _ShotLane(NamedTuple):
    orbit: Orbit
    aim: Aim
    start: Array
    span: Span
    returns: Array
    divisor: Divisor


class Shooting:
    """The workload of a pool: see `ensemble.pool`."""

    def inputs(self, plan: Plan) -> int:
        return width(Checkpoint, plan.field.n) + len(Aim._fields)

    def load(self, context: Context, rows: Iterator[Array]) -> _ShotLane:
        n = context.field.n
        orbit, aim = (
            begin(context, from_rows(Checkpoint, rows, n, jnp)),
            from_rows(Aim, rows, n, jnp),
        )
        index = np.arange(n)[:, None]
        columns = (
            jnp.where(index == aim.first_column + k, orbit.unit, 0.0)
            for k in range(context.plan.tangents)
        )
        orbit = orbit._replace(
            u=jnp.concatenate([orbit.state, *columns]),
            armed=jnp.zeros_like(orbit.armed),
            span_tolerance=aim.peak_tolerance,
        )
        zero = jnp.zeros_like(aim.returns)
        return _ShotLane(orbit, aim, orbit.state, orbit.span, zero, Divisor.none(zero))

    def unfinished(self, context: Context, lane: _ShotLane) -> Array:
        going = can_go_on(context, lane.orbit, lane.aim.time_limit)
        return going & (lane.returns < lane.aim.returns)

    def work(self, context: Context, lane: _ShotLane, occupied: Array) -> tuple[_ShotLane, Array]:
        return in_rounds(context, lane, occupied, self.unfinished, _after)

    def luggage(self, plan: Plan) -> None:
        return None

    def record(self, context: Context, lane: _ShotLane) -> Shot:
        orbit, span = lane.orbit, lane.span
        return Shot(
            steps=jnp.maximum(orbit.steps, 1),
            arrived=lane.returns >= lane.aim.returns,
            time=span.time,
            nearest=lane.divisor.distance,
            divisor=lane.divisor.part,
            end=orbit.state,
            rates=orbit.rates,
            normal=_normal(context, orbit),
            low=span.low,
            high=span.high,
            area=span.area,
            turns=jnp.zeros_like(span.low) if span.turns is None else span.turns,
            monodromy=orbit.u[context.field.n :],
        )


def _normal(context: Context, orbit: Orbit) -> Array:
    if not context.kind.free_phase:
        return jnp.zeros_like(orbit.state)
    _, pull_back = jax.vjp(lambda u: context.field.growth(context.constants, u), orbit.state)
    return pull_back(1.0 * (np.arange(context.field.n)[:, None] == orbit.variable))[0]


def in_rounds(
    context: Context,
    lane: AnyLane,
    occupied: Array,
    unfinished: Callable[[Context, AnyLane], Array],
    after: Callable[[Context, AnyLane, Orbit, Array], AnyLane],
) -> tuple[AnyLane, Array]:
    """A pool's work, in which `after` takes in each round's orbits, and which have returned."""
    steps, rounds = context.kind.shooting_rounds

    def one_round(lane: Any) -> AnyLane:
        running = occupied & unfinished(context, lane)
        return after(context, lane, *advance(context, lane.orbit, running, steps))

    return repeat(rounds, one_round, lane), jnp.int32(steps * rounds)


def can_go_on(context: Context, orbit: Orbit, time_limit: Array) -> Array:
    sound = every(jnp.isfinite(orbit.state)) & ~(orbit.h <= 1e-16 * jnp.abs(orbit.t))
    within = (orbit.t < time_limit) & (orbit.steps < context.settings.max_steps)
    return sound & within & ~context.plan.stepper.overflows(orbit)


def distance_across(context: Context, offset: Array, flow: Array, bend: Array | float) -> Array:
    """The size of an offset, but for a shift along the orbit, by which a peak may be off.

    The orbit leaves its tangent by about the shift times its `bend`, the relative change in its
    rates, or else by the shift's square. A peak on a plateau may be far off, on a straight stretch.
    """
    whole, part = (largest(jnp.abs(x)) for x in (offset, across(context, offset, flow, flow)))
    return jnp.maximum(part, whole * jnp.minimum(whole, bend)) if context.kind.free_phase else whole


def _after(context: Context, lane: _ShotLane, orbit: Orbit, returned: Array) -> _ShotLane:
    # A stage that is empty at the start counts, if it has filled since.
    lost = context.field.populations & (jnp.maximum(lane.start, orbit.state) < -VANISHED / 2)

    def counted(rows: Array) -> Array:
        return jnp.where(lost, 0.0, rows / orbit.unit)

    flow, bend = counted(orbit.rates), jnp.inf
    if context.kind.free_phase:
        first = counted(context.field.rates(context.constants, lane.start))
        bend = largest(jnp.abs(flow - first)) / (largest(jnp.abs(flow)) + 1e-300)
    distance = distance_across(context, counted(orbit.state - lane.start), flow, bend)
    distance = jnp.where(every(gone(orbit.state) == gone(lane.start)), distance, jnp.inf)
    returns = lane.returns + 1
    divisor = lane.divisor.after(returns, lane.aim.returns, 0.0, distance)
    lane = update(lane, returned, span=lane.span.then(orbit.span), returns=returns, divisor=divisor)
    return lane._replace(orbit=begin_span(context, orbit, returned))
