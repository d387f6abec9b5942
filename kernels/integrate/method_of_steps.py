"""The stepper for delay equations, by the method of steps.

Lagged values come from the dense output of earlier steps, which are this stepper's memory.
"""

import jax.numpy as jnp
from jax import Array

from ..compile.hints import barrier
from ..state import Context, Orbit, Plan, update
from ..vector_field.marks import gone
from . import history as ring
from .dense_output import polynomial
from .history import History
from .interface import Attempt, Point
from .runge_kutta import tableau
from .steppers import RungeKutta, assessed

_STEEPEST_FALL = 1000.0
"""A delayed logarithm may fall by at most this in a step. A steady decline allows any step, and
would soon be so deep that rounding hid the change over one delay."""
_DEFECT = 0.3
"""The share of the mismatch in a lagged value within its own step that counts as error. It is
about the weight of the last stages, which see that value."""
_RANGE = 1e60
"""The tangent vector is rescaled only once its length is outside [1e-60, 1e60]. To get there takes
far longer than a delay, so its stored past never needs more than the latest factor."""
_INSTANT = 1e-5
"""The rate of a lagged value is its difference over this share of a step."""


class MethodOfSteps(RungeKutta):
    def attempt(self, context: Context, orbit: Orbit, h: Array) -> Attempt:
        field, history, t = context.field, orbit.memory, orbit.t
        starts = ring.window(history)
        h = jnp.minimum(h, ring.longest_step(field, context.constants, starts, t))
        for i in sorted(i for i in set(field.delayed) if field.logged[i]):
            too_steep = ~gone(orbit.u[i]) & (h * orbit.g[i] < -_STEEPEST_FALL)
            h = jnp.where(too_steep, -_STEEPEST_FALL / orbit.g[i], h)
        h = barrier(h)
        past = _past(context, orbit, starts, ahead=h * tableau(self.implicit).times[1:, None])
        orbit, step = self._step(context, orbit, h, lambda stage, u: past.at(stage - 1, u))

        dense = polynomial(orbit.u, orbit.g, h, step.end, step.slope, step.correction)
        errors = list(jnp.abs(step.error))
        for slot, i in enumerate(field.delayed):
            errors[i] += _DEFECT * past.defect(slot, [term[i] for term in dense], h)
        attempt = assessed(context, orbit, h, step._replace(error=jnp.stack(errors)))
        written = ring.write(history, ring.piece_of(field, t, h, dense))
        return attempt._replace(memory=written._replace(cursor=past.cursor))

    def blank(self, plan: Plan) -> History:
        return ring.empty(plan.field, plan.rows, plan.lanes)

    def forgotten(self, memory: History, where: Array) -> History:
        return History(memory.pieces, *(jnp.where(where, 0, part) for part in memory[1:]))

    def committed(self, memory: History, attempt: Attempt, taken: Array) -> History:
        memory = memory._replace(pieces=attempt.memory.pieces)
        return update(memory, taken, taken=memory.taken + 1, cursor=attempt.memory.cursor)

    def cut_short(self, memory: History, where: Array) -> History:
        """The whole attempt is kept, and the next piece begins within it."""
        return memory._replace(taken=memory.taken + where)

    def overflows(self, orbit: Orbit) -> Array:
        return ring.overrun(orbit.memory)

    def lagged(self, context: Context, orbit: Orbit) -> list[Array]:
        past = _past(context, orbit, ring.window(orbit.memory), jnp.zeros_like(orbit.h)[None])
        return barrier(past.at(0, orbit.u))

    def point(self, context: Context, orbit: Orbit) -> Point:
        field, instant = context.field, _INSTANT * jnp.where(orbit.h > 0, orbit.h, 1.0)
        past = _past(context, orbit, ring.window(orbit.memory), jnp.stack([0 * instant, instant]))
        now = jnp.stack(past.at(0, orbit.u))
        soon = jnp.stack(past.at(1, orbit.u + instant * orbit.g))
        delays = len(field.delayed)
        return Point(
            state=jnp.concatenate([orbit.state, now[:delays]]),
            rates=jnp.concatenate([orbit.rates, (soon - now)[:delays] / instant]),
            tangent=jnp.concatenate([orbit.u[field.n :], now[delays:]]),
        )

    def rescaled(
        self, orbit: Orbit, where: Array, normalised: Array, length: Array
    ) -> tuple[Orbit, Array]:
        """The vector must stay of a piece with its past, so it is only multiplied, and seldom."""
        where &= (length > _RANGE) | ((length < 1 / _RANGE) & (length > _RANGE**-2))
        factor, n = jnp.where(where, 1 / length, 1.0), len(orbit.state)
        history = update(orbit.memory, where, rescaled=orbit.memory.taken, factor=factor)
        u = jnp.concatenate([orbit.state, orbit.u[n:] * factor])
        return orbit._replace(u=u, stale=orbit.stale | where, memory=history), where

    def entries(self, memory: History) -> Array:
        return ring.within_reach(memory)

    def entry(self, context: Context, memory: History, number: Array) -> Array:
        """A piece of the history, less any tangent vector, which begins anew in the next pass."""
        field, step = context.field, memory.taken - self.entries(memory) + number
        return ring.read_piece(memory, step, ring.piece_width(field, field.n))

    def recalled(self, context: Context, orbit: Orbit, where: Array, entry: Array) -> History:
        history, began = orbit.memory, entry[0]
        seen = began <= orbit.t - jnp.stack(context.field.lags(context.constants))
        cursor = jnp.where(seen, history.taken, history.cursor)
        return update(
            ring.write(history, list(entry)), where, taken=history.taken + 1, cursor=cursor
        )


def _past(context: Context, orbit: Orbit, starts: Array, ahead: Array) -> ring.Past:
    field, rows = context.field, context.plan.rows
    return ring.Past(field, context.constants, orbit.memory, starts, orbit.t, ahead, rows)
