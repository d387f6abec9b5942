"""The steppers: explicit and implicit ones for flows, either with a delay, and one for maps."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from ..compile.hints import barrier
from ..stability.linear import largest, some
from ..state import Context, Orbit, Plan
from ..vector_field.marks import ABSENT, gone
from . import history as ring
from .dense_output import polynomial, turning_point, value
from .interface import Attempt, Stepper
from .runge_kutta import Step, explicit_step, implicit_step, tableau
from .seasons import within_season

_FIRST_CHANGE, _FIRST_IMPLICIT_CHANGE = 0.1, 1e-6
"""The relative change of the fastest variable in a first step. An implicit one starts far lower,
because its stages must be guessed."""
_TROUGH = 3.0
"""The error allowed in a logarithm grows by one tolerance for each such depth below its recent
high. That keeps the time spent in a trough, and so the period, to the same relative accuracy."""
_SINGULAR_TROUGH, _SINGULAR_SHARE = 1000.0, 0.1
"""In a singular field rare species may still act, through their ratios, and an orbit may turn sharp
corners that magnify errors. Such a field is allowed only this share of the tolerance."""
_TANGENT_SLACK = 100.0
"""The tolerances of relative error that a tangent vector is allowed. Without any limit, steps would
grow on an orbit at rest until the tangent became unstable."""
_STEEPEST_FALL = 1000.0
"""The most that a delayed logarithm may fall in a step. A steady decline allows any step, and would
soon be so deep that rounding hid the change over one delay."""
_DEFECT = 0.3
"""The share of the mismatch in a lagged value within its own step that reaches the state."""


def stepper_for(plan: Plan) -> Stepper:
    if plan.field.discrete:
        return Iteration()
    return DelayedRungeKutta(plan.implicit) if plan.field.delayed else RungeKutta(plan.implicit)


class Iteration:
    """One iterate of a map. It takes one unit of time, and its slope is its change."""

    def prepare(self, context: Context, orbit: Orbit) -> Orbit:
        return orbit._replace(h=jnp.ones_like(orbit.h))

    def attempt(self, context: Context, orbit: Orbit, h: Array) -> Attempt:
        end = barrier(context.field.image(context.constants, orbit.u))
        state = end[: context.field.n]
        return Attempt(
            h=h,
            end=end,
            slope=jnp.where(gone(end), 0.0, end - orbit.u),
            correction=jnp.zeros_like(end),
            error=jnp.zeros_like(h),
            low=state,
            high=state,
            mean=context.field.densities(orbit.u),
        )


@dataclass(frozen=True)
class RungeKutta:
    """Tsit5, or Kvaerno5 if it is implicit."""

    implicit: bool

    def prepare(self, context: Context, orbit: Orbit) -> Orbit:
        t = within_season(context, orbit.span.time, 0.0)
        g = barrier(context.field.rates(context.constants, orbit.u, lagged(context, orbit), t))
        speed = largest(jnp.abs(g[: context.field.n]) / orbit.unit)
        change = _FIRST_IMPLICIT_CHANGE if self.implicit else _FIRST_CHANGE
        return orbit._replace(
            # An implicit step's own slope is smooth, where the field magnifies rounding errors.
            g=jnp.where(orbit.stale, g, orbit.g) if self.implicit else g,
            h=jnp.where(jnp.isnan(orbit.h), change / jnp.where(speed > 0, speed, 1.0), orbit.h),
            stale=jnp.zeros_like(orbit.stale),
        )

    def attempt(self, context: Context, orbit: Orbit, h: Array) -> Attempt:
        orbit, step = self._step(context, orbit, h, None)
        return _assessed(context, orbit, h, step)

    def _step(
        self, context: Context, orbit: Orbit, h: Array, past: ring.Past | None
    ) -> tuple[Orbit, Step]:
        field, times = context.field, tableau(self.implicit).times

        def rates(stage: Array | int, u: Array) -> tuple[Array, Array]:
            share = float(times[stage]) if isinstance(stage, int) else jnp.asarray(times)[stage]
            t = within_season(context, orbit.span.time, share * h)
            lagged = past.at(stage - 1, u) if past else []
            return field.rates_and_densities(context.constants, u, lagged, t)

        if field.switches:  # The last step's slope may belong to the season before.
            orbit = orbit._replace(g=barrier(self._opening_rates(context, orbit)))
        method = implicit_step if self.implicit else explicit_step
        return orbit, method(field, rates, orbit.u, orbit.g, h)

    def _opening_rates(self, context: Context, orbit: Orbit) -> Array:
        return RungeKutta(implicit=False).prepare(context, orbit).g


class DelayedRungeKutta(RungeKutta):
    """The method of steps: lagged values come from the dense output of earlier steps."""

    def attempt(self, context: Context, orbit: Orbit, h: Array) -> Attempt:
        field, history, t = context.field, orbit.history, orbit.t
        assert history is not None
        starts = ring.window(history)
        h = jnp.minimum(h, ring.longest_step(field, context.constants, starts, t))
        for i in sorted(i for i in set(field.delayed) if field.logged[i]):
            too_steep = ~gone(orbit.u[i]) & (h * orbit.g[i] < -_STEEPEST_FALL)
            h = jnp.where(too_steep, -_STEEPEST_FALL / orbit.g[i], h)
        h = barrier(h)
        ahead = h * tableau(self.implicit).times[1:, None]
        past = ring.Past(field, context.constants, history, starts, t, ahead, context.plan.rows)
        orbit, step = self._step(context, orbit, h, past)

        dense = polynomial(orbit.u, orbit.g, h, step.end, step.slope, step.correction)
        errors = list(jnp.abs(step.error))
        for slot, i in enumerate(field.delayed):
            errors[i] += _DEFECT * past.defect(slot, [term[i] for term in dense], h)
        attempt = _assessed(context, orbit, h, step._replace(error=jnp.stack(errors)))
        written = ring.write(field, history, t, h, dense)
        return attempt._replace(history=written._replace(cursor=past.cursor))


def lagged(context: Context, orbit: Orbit) -> list[Array]:
    """What each delay sees now."""
    if orbit.history is None:
        return []
    now, starts = jnp.zeros_like(orbit.h)[None], ring.window(orbit.history)
    rows = context.plan.rows
    past = ring.Past(context.field, context.constants, orbit.history, starts, orbit.t, now, rows)
    return barrier(past.at(0, orbit.u))


def _assessed(context: Context, orbit: Orbit, h: Array, step: Step) -> Attempt:
    """The step with its error scaled, and with the extremes that it passes through."""
    n = context.field.n
    end, slope = step.end[:n], step.slope[:n]
    dense = polynomial(orbit.state, orbit.rates, h, end, slope, step.correction[:n])
    turn = barrier(jnp.where(orbit.rates * slope < 0, value(dense, turning_point(dense)), end))
    # Among thousands of irregular swings, some step ends very near to the most extreme.
    exact = context.plan.floored or not context.plan.chaotic
    return Attempt(
        h=h,
        end=step.end,
        slope=step.slope,
        correction=step.correction,
        error=_error(context, orbit, h, step) / orbit.tolerance,
        low=jnp.minimum(turn, end) if exact else end,
        high=jnp.maximum(turn, end) if exact else end,
        mean=step.mean,
    )


def _error(context: Context, orbit: Orbit, h: Array, step: Step) -> Array:
    field, n = context.field, context.field.n
    u, end, errors = orbit.state, step.end[:n], jnp.abs(step.error)
    depth = jnp.maximum(orbit.span.high - jnp.maximum(u, end), 0)
    if field.singular:
        allowed = _SINGULAR_SHARE * (1 + depth / _SINGULAR_TROUGH)
    else:
        allowed = 1 + depth / _TROUGH
    size = jnp.maximum(orbit.unit, jnp.maximum(jnp.abs(u), jnp.abs(end)))
    error = largest(errors[:n] / jnp.where(field.populations, allowed, size))
    if context.plan.tangents and not context.plan.chaotic:
        weights = jnp.concatenate([jnp.where(gone(u), 0.0, 1 / orbit.unit)] * context.plan.tangents)
        length = largest(jnp.abs(orbit.u[n:]) * weights) + 1e-300
        error = jnp.maximum(error, largest(errors[n:] * weights) / (_TANGENT_SLACK * length))
    if not field.regular:
        # The moment at which an absent population begins to be fed is found to the tolerance.
        begins = some((u == ABSENT) & (step.slope[:n] > 0))
        error = jnp.where(begins, jnp.maximum(error, h / (orbit.t + h)), error)
    return error
