"""The life of a cell in its lane: rounds of steps, detectors after each, and their requests.

Only this file lets evidence change an orbit or a result. A lane's rounds depend on its own cell
alone. The lanes decide together only when the paused ones are examined, which changes no result.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...schemas.regimes import Reason
from ..compile.hints import repeat
from ..detectors import interface as ask
from ..detectors.equilibrium.detector import Equilibrium
from ..detectors.interface import Detector, Moment, Request
from ..detectors.registry import detectors_for
from ..integrate.advance import advance, begin, begin_span
from ..integrate.tangent import disregarding, renormalised
from ..result import MAY_GO_ON, Handover, Result, from_rows, rows_of, width
from ..rows import MANY_LANES, some
from ..state import Checkpoint, Context, Orbit, Plan, select, update
from .luggage import Luggage, Memories

_STEPS_ON_A_GPU = 32
"""The plain kernel on a GPU takes so many steps between two refills."""
_PLANAR_STEPS = 16
"""The steps between two examinations in the plane, where one is cheap. It was set by timing."""
_MOST_BLOCKS = 64
"""Lanes are refilled after at most so many blocks, so that a call can always end soon."""


class Lane(NamedTuple):
    orbit: Orbit
    result: Result
    states: tuple[Any, ...]
    """One for each detector."""
    paused: Array


class Schedule(NamedTuple):
    steps: int
    """In a round. A lane idles from its return to the end of the round."""
    rounds: int
    """In a block, after which the idle lanes are counted."""
    refill_cost: float
    """What a refill and an examination cost, in blocks. Both wait until the lanes' idle time
    exceeds it, which is never more than twice as costly as the best choice in hindsight. At 0 they
    follow every block."""


def schedule(plan: Plan) -> Schedule:
    if plan.planar:
        return Schedule(steps=_PLANAR_STEPS, rounds=1, refill_cost=0)
    steps, rounds = plan.kind.chaotic_rounds if plan.chaotic else plan.kind.rounds
    if plan.lanes >= MANY_LANES:  # The host would have to wait for each count.
        return Schedule(steps, rounds=_STEPS_ON_A_GPU // steps, refill_cost=0)
    # The search for an equilibrium grows as n^3, and a step as n or n^2.
    searches = any(isinstance(detector, Equilibrium) for detector in detectors_for(plan))
    n = plan.field.n
    return Schedule(steps, rounds, refill_cost=max(n / 4, n**2 / 32) if searches else 0.5)


class Classifying:
    """The workload of a pool: see `pool`."""

    def inputs(self, plan: Plan) -> int:
        return width(Checkpoint, plan.field.n)

    def load(self, context: Context, rows: Iterator[Array]) -> Lane:
        start = from_rows(Checkpoint, rows, context.field.n, jnp)
        return new_lane(context, start, detectors_for(context.plan))

    def unfinished(self, context: Context, lane: Lane) -> Array:
        return lane.result.open

    def luggage(self, plan: Plan) -> Luggage | None:
        if plan.kind.has_history:
            return Memories(travels=_may_go_on)
        return _LongEvidence() if plan.tangents and not plan.chaotic else None

    def record(self, context: Context, lane: Lane) -> tuple[Any, ...]:
        return (*lane.result, *Checkpoint.of(lane.orbit))

    def work(self, context: Context, lane: Lane, occupied: Array) -> tuple[Lane, Array]:
        """Step until enough lanes are waiting, and examine those that asked for it."""
        plan, detectors = context.plan, detectors_for(context.plan)
        steps, rounds, refill_cost = schedule(plan)
        lane = lane._replace(result=update(lane.result, ~occupied, reason=-1))

        def stepped(lane: Lane) -> Lane:
            return repeat(rounds, lambda lane: one_round(context, detectors, lane, steps), lane)

        if not refill_cost:
            lane = stepped(lane)
            lane = lane._replace(paused=lane.result.open) if plan.planar else lane
            lane = _doubted(context, detectors, examine(context, detectors, lane))
            return lane, jnp.int32(steps * rounds)

        def block(loop: tuple[Lane, Array, Array, Array]) -> tuple[Lane, Array, Array, Array]:
            lane, blocks, idled, _ = loop
            lane = stepped(lane)
            running = jnp.sum(lane.result.open & ~lane.paused, dtype=jnp.int32)
            idled += held - running
            return (
                lane,
                blocks + 1,
                idled,
                (running > 0) & (idled < refill_cost * lanes) & (blocks < _MOST_BLOCKS),
            )

        # On a GPU the pool is a warp, which has more lanes than the one that is traced.
        lanes = jnp.sum(jnp.ones_like(occupied), dtype=jnp.int32)
        held, zero = jnp.sum(occupied, dtype=jnp.int32), jnp.int32(0)
        lane, blocks, *_ = lax.while_loop(
            lambda loop: loop[-1], block, (lane, zero, zero, jnp.bool_(True))
        )
        # A loop that runs once or not at all, because a branch would copy the stepper's memory.
        wanted = jnp.any(lane.paused & lane.result.open).astype(jnp.int32)
        lane = lax.fori_loop(0, wanted, lambda _, lane: examine(context, detectors, lane), lane)
        return _doubted(context, detectors, lane), blocks * (steps * rounds)


def _may_go_on(lane: Lane) -> Array:
    return some(jnp.stack([lane.result.reason == code for code in MAY_GO_ON]))


class _LongEvidence:
    """The luggage of a cell that proposes a cycle: what it needs if the cycle is refused.

    That is its tangent vector, and the state of each detector that gathers evidence slowly. An
    orbit that nearly repeats again and again could otherwise never be shown to be a torus or chaos.
    """

    def entries(self, context: Context, lane: Lane) -> Array:
        return (lane.result.reason == Handover.periodic).astype(jnp.int32)

    def entry(self, context: Context, lane: Lane, number: Array) -> Array:
        rows = rows_of(jax.tree.leaves(self._kept(context, lane)))
        return jnp.stack([row.astype(float) for row in rows])

    def unpacked(self, context: Context, lane: Lane, where: Array, entry: Array) -> Lane:
        rows, old = iter(entry), self._kept(context, lane)

        def read(like: Array) -> Array:
            return jnp.stack([next(rows) for _ in like]) if like.ndim == 2 else next(rows)

        u, stretch, states = select(where, jax.tree.map(read, old), old)
        orbit = lane.orbit._replace(u=u, stretch=stretch)
        detectors = detectors_for(context.plan)
        states = (
            kept if detector.outlasts_refusal else select(where, detector.init(context, orbit), own)
            for detector, kept, own in zip(detectors, states, lane.states, strict=True)
        )
        return lane._replace(orbit=orbit, states=tuple(states))

    def _kept(self, context: Context, lane: Lane) -> tuple[Any, ...]:
        pairs = zip(detectors_for(context.plan), lane.states, strict=True)
        states = [state if detector.outlasts_refusal else None for detector, state in pairs]
        return lane.orbit.u, lane.orbit.stretch, states


def new_lane(context: Context, start: Checkpoint, detectors: Sequence[Detector[Any]]) -> Lane:
    orbit = begin(context, start)
    return Lane(
        orbit=orbit,
        result=Result.blank(orbit.state, jnp),
        states=tuple(detector.init(context, orbit) for detector in detectors),
        paused=jnp.zeros_like(orbit.armed),
    )


def one_round(context: Context, detectors: Sequence[Detector[Any]], lane: Lane, steps: int) -> Lane:
    moved = lane.result.open & ~lane.paused
    orbit, returned = advance(context, lane.orbit, moved, steps)
    now = Moment(renormalised(context, orbit, returned), moved, returned)
    answers = [
        d.update(context, state, now) for d, state in zip(detectors, lane.states, strict=True)
    ]
    lane = lane._replace(orbit=now.orbit, states=tuple(state for state, _ in answers))
    for _, requests in answers:
        lane = _carry_out(context, detectors, lane, requests, moved)
    return lane._replace(orbit=begin_span(context, lane.orbit, returned))


def examine(context: Context, detectors: Sequence[Detector[Any]], lane: Lane) -> Lane:
    """Each detector sees the orbit as those before it have left it."""
    paused, stale = lane.paused, True
    for i, detector in enumerate(detectors):
        if stale:
            orbit = context.plan.stepper.prepare(context, lane.orbit)
            orbit = update(lane.orbit, paused, g=orbit.g, h=orbit.h, stale=orbit.stale)
            lane = lane._replace(orbit=orbit)
        state, requests = detector.examine(
            context, lane.states[i], lane.orbit, paused & lane.result.open
        )
        lane = lane._replace(states=(*lane.states[:i], state, *lane.states[i + 1 :]))
        lane = _carry_out(context, detectors, lane, requests, paused)
        stale = any(isinstance(request, ask.SetSpecies) for request in requests)
    return lane._replace(paused=jnp.zeros_like(paused))


def _carry_out(
    context: Context,
    detectors: Sequence[Detector[Any]],
    lane: Lane,
    requests: Sequence[Request],
    chosen: Array,
) -> Lane:
    for request in requests:
        orbit, result, where = lane.orbit, lane.result, request.where & chosen & lane.result.open
        match request:
            case ask.Verdict(_, reason, values):
                result = update(result, where, reason=reason, **values)
            case ask.Measurement(_, values):
                result = update(result, where, **values)
            case ask.Examine():
                lane = lane._replace(paused=lane.paused | where)
            case ask.SetTolerance(_, tolerance):
                orbit = update(orbit, where, tolerance=tolerance)
            case ask.Perturb(_, state):
                orbit = update(orbit, where, u=_with_state(orbit, state), stale=True)
            case ask.SetSpecies(_, value):
                u = jnp.where(where, value, orbit.state)
                orbit = orbit._replace(
                    u=_with_state(orbit, u), span=update(orbit.span, where, low=u, high=u)
                )
                orbit = update(orbit, some(where), stale=True, h=jnp.nan)
            case ask.Disregard():
                orbit = disregarding(orbit, where)
            case ask.ChangeSection(_, variable):
                orbit = begin_span(
                    context, update(orbit, where, variable=variable, armed=False), where
                )
                states = (
                    select(where, d.init(context, orbit), state) if d.uses_section else state
                    for d, state in zip(detectors, lane.states, strict=True)
                )
                lane = lane._replace(states=tuple(states))
        lane = lane._replace(orbit=orbit, result=result)
    return lane


def _with_state(orbit: Orbit, state: Array) -> Array:
    return jnp.concatenate([state, orbit.u[len(state) :]])


def _doubted(context: Context, detectors: Sequence[Detector[Any]], lane: Lane) -> Lane:
    """A verdict that a perturbation may have caused is withdrawn, and the cell is run again."""
    reason, doubted = lane.result.reason, jnp.zeros_like(lane.paused)
    for detector, state in zip(detectors, lane.states, strict=True):
        doubted |= detector.doubts(state, reason)
    instead = jnp.where(context.settings.may_perturb, Handover.unperturbed, Reason.out_of_steps)
    # A cell that is handed on for another cause starts again only if it might have been misled.
    doubted &= context.settings.may_perturb | (
        (reason != Reason.stiff) & (reason != Reason.irregular)
    )
    return lane._replace(result=update(lane.result, doubted & (reason > 0), reason=instead))
