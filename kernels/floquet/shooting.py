"""One period of an orbit with its monodromy matrix: the derivative of the end by the start."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..compile.hints import repeat
from ..integrate.advance import advance, begin, begin_span
from ..result import from_rows, width
from ..rows import every, largest, total
from ..state import Checkpoint, Context, Orbit, Plan, Span, update
from ..vector_field.marks import VANISHED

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


class ShotLane(NamedTuple):
    orbit: Orbit
    aim: Aim
    start: Array
    span: Span
    returns: Array
    nearest: Array
    divisor: Array


class Shooting:
    """The workload of a pool: see `ensemble.pool`."""

    def inputs(self, plan: Plan) -> int:
        return width(Checkpoint, plan.field.n) + len(Aim._fields)

    def load(self, context: Context, rows: Iterator[Array]) -> ShotLane:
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
        return ShotLane(
            orbit, aim, orbit.state, orbit.span, zero, nearest=zero + jnp.inf, divisor=zero
        )

    def unfinished(self, context: Context, lane: ShotLane) -> Array:
        orbit = lane.orbit
        sound = every(jnp.isfinite(orbit.state)) & ~(orbit.h <= 1e-16 * orbit.t)
        within = (orbit.t < lane.aim.time_limit) & (orbit.steps < context.settings.max_steps)
        return (lane.returns < lane.aim.returns) & sound & within

    def work(self, context: Context, lane: ShotLane, occupied: Array) -> tuple[ShotLane, Array]:
        steps, rounds = context.kind.shooting_rounds

        def one_round(lane: ShotLane) -> ShotLane:
            running = occupied & self.unfinished(context, lane)
            return _after(context, lane, *advance(context, lane.orbit, running, steps))

        return repeat(rounds, one_round, lane), jnp.int32(steps * rounds)

    def travels(self, lane: ShotLane) -> Array:
        return jnp.zeros_like(lane.orbit.armed)

    def record(self, context: Context, lane: ShotLane) -> Shot:
        orbit, span = lane.orbit, lane.span
        return Shot(
            steps=jnp.maximum(orbit.steps, 1),
            arrived=lane.returns >= lane.aim.returns,
            time=span.time,
            nearest=lane.nearest,
            divisor=lane.divisor,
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


def _after(context: Context, lane: ShotLane, orbit: Orbit, returned: Array) -> ShotLane:
    returns, count = lane.returns + 1, lane.aim.returns
    lost = context.field.populations & (lane.start < -VANISHED / 2)
    offset = jnp.where(lost, 0.0, (orbit.state - lane.start) / orbit.unit)
    distance = largest(jnp.abs(offset))
    if context.kind.free_phase:  # The start may lie a little along the orbit from its peak.
        flow = jnp.where(lost, 0.0, orbit.rates / orbit.unit)
        across = offset - flow * (total(flow * offset) / (total(flow**2) + 1e-300))
        distance = jnp.maximum(largest(jnp.abs(across)), distance**2)
    divides = (returns < count) & (jnp.floor(count / returns + 0.5) * returns == count)
    nearer = returned & divides & (distance < _NEARER * lane.nearest)
    lane = update(lane, nearer, nearest=distance, divisor=returns)
    lane = update(lane, returned, span=lane.span.then(orbit.span), returns=returns)
    return lane._replace(orbit=begin_span(context, orbit, returned))
