"""The steppers that need no memory: explicit and implicit ones for flows, and one for maps."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
from jax import Array

from ..compile.hints import barrier
from ..rows import largest, some
from ..state import Context, Orbit
from ..vector_field.marks import ABSENT, gone
from .dense_output import polynomial, turning_point, value
from .interface import Attempt, Stepper
from .runge_kutta import Step, explicit_step, implicit_step, tableau
from .seasons import within_season

_FIRST_CHANGE = 0.1
"""A first explicit step changes the fastest variable by this share."""
_FIRST_IMPLICIT_CHANGE = 1e-6
"""The same for an implicit step, whose stages must be guessed from nothing."""
_TROUGH = 3.0
"""A logarithm that lies a depth d below its recent high may err by 1 + d / 3 tolerances. That keeps
the time spent in a trough, and so the period, to the same relative accuracy."""
_SINGULAR_TROUGH = 1000.0
"""The same for a singular field, where rare species may still act through their ratios."""
_SINGULAR_SHARE = 0.1
"""The share of the tolerance that a singular field is allowed. Its orbits may turn sharp corners,
which magnify errors."""
_TANGENT_SLACK = 100.0
"""A tangent vector may err by 100 tolerances of its length. Without any limit, steps would grow on
an orbit at rest until the tangent became unstable."""
_ERASED = 1e-4
"""Sliding can erase a tangent vector, and a delay revive it. Its length then counts as this."""

LaggedAt = Callable[[Any, Array], list[Array]]
"""The lagged values at a stage, from the stage's number and state."""


class Iteration(Stepper):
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
class RungeKutta(Stepper):
    """Tsit5, or Kvaerno5 if it is implicit."""

    implicit: bool

    def prepare(self, context: Context, orbit: Orbit) -> Orbit:
        t = within_season(context, orbit.span.time, 0.0)
        lagged = self.lagged(context, orbit)
        g = barrier(context.field.rates(context.constants, orbit.u, lagged, t))
        speed = largest(jnp.abs(g[: context.field.n]) / orbit.unit)
        change = _FIRST_IMPLICIT_CHANGE if self.implicit else _FIRST_CHANGE
        return orbit._replace(
            # An implicit step's own slope is smooth, where the field magnifies rounding errors.
            g=jnp.where(orbit.stale, g, orbit.g) if self.implicit else g,
            h=jnp.where(jnp.isnan(orbit.h), change / jnp.where(speed > 0, speed, 1.0), orbit.h),
            stale=jnp.zeros_like(orbit.stale),
        )

    def attempt(self, context: Context, orbit: Orbit, h: Array) -> Attempt:
        orbit, step = self._step(context, orbit, h, lambda stage, u: [])
        return assessed(context, orbit, h, step)

    def _step(
        self, context: Context, orbit: Orbit, h: Array, lagged: LaggedAt
    ) -> tuple[Orbit, Step]:
        field, times = context.field, tableau(self.implicit).times

        def rates(stage: Array | int, u: Array) -> tuple[Array, Array]:
            share = float(times[stage]) if isinstance(stage, int) else jnp.asarray(times)[stage]
            t = within_season(context, orbit.span.time, share * h)
            return field.rates_and_densities(context.constants, u, lagged(stage, u), t)

        if field.switches:  # The last step's slope may belong to the season before.
            orbit = orbit._replace(g=barrier(self._opening_rates(context, orbit)))
        method = implicit_step if self.implicit else explicit_step
        return orbit, method(field, rates, orbit.u, orbit.g, h)

    def _opening_rates(self, context: Context, orbit: Orbit) -> Array:
        return replace(self, implicit=False).prepare(context, orbit).g


def assessed(context: Context, orbit: Orbit, h: Array, step: Step) -> Attempt:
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
        length = largest(jnp.abs(orbit.u[n:]) * weights)
        length += _ERASED if field.surfaces else 1e-300
        error = jnp.maximum(error, largest(errors[n:] * weights) / (_TANGENT_SLACK * length))
    if not field.regular:
        # The moment at which an absent population begins to be fed is found to the tolerance.
        begins = some((u == ABSENT) & (step.slope[:n] > 0))
        error = jnp.where(begins, jnp.maximum(error, h / (orbit.t + h)), error)
    return error
