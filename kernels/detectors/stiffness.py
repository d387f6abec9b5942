"""Stiffness: steps that are held down by the explicit method's stability, not by its accuracy.

That is so when |h z| > 2 for an eigenvalue z of the Jacobian J. The traces of (h J)^2 and (h J)^4
are sums of powers of those products, whatever the units, and need no eigenvalues.

Eigenvalues that cancel in both traces would fool it, which costs time but changes no label.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...schemas.regimes import Reason
from ..stability.linear import product, restrict, trace
from ..stability.newton import linearise
from ..state import Context, Orbit, Plan, select, update
from ..vector_field.marks import gone
from .interface import Detector, Examine, Moment, Request, SetTolerance, Verdict

_LIMIT = 2.0
"""Tsit5 is stable to about 3.5, and its controller hovers somewhat below that."""
_SAMPLE = 256
"""The most steps that one examination speaks for. A held orbit is examined that often."""
_HAND_ON = 20_000
"""Held steps after which the implicit method takes over. It has to be compiled, and each of its
steps costs several explicit ones, so it is kept for cells that would otherwise run out."""
_A_RETURN = 300
"""Subtract 300 stability-limited steps for each return, which the implicit method would need as
much time for."""
_BLAME = 2000
"""The fewest held steps for which a spent budget is put down to stiffness."""
_TIGHTEN = 500
"""After over 500 held steps on one long approach, the tolerance is lowered. That costs no steps,
and lets a very slow rate show through the solver's noise."""
_TIGHT = 1e-8
"""The tolerance that it is lowered to."""
_APPROACH = 0.1
"""An orbit is on one long approach if only this share of its time came before its last return."""


class Held(NamedTuple):
    excess: Array
    """The steps that were held down, less those that were not."""
    counted: Array
    """The orbit's steps at the last examination."""


class Stiffness(Detector[Held]):
    def applies(self, plan: Plan) -> bool:
        return not plan.implicit and plan.kind.continuous

    def init(self, context: Context, orbit: Orbit) -> Held:
        return Held(excess=jnp.zeros_like(orbit.steps), counted=orbit.steps)

    def update(self, context: Context, state: Held, now: Moment) -> tuple[Held, list[Request]]:
        state = update(state, now.returned, excess=jnp.maximum(state.excess - _A_RETURN, 0))
        return state, [Examine((state.excess > 0) & (now.orbit.steps >= state.counted + _SAMPLE))]

    def examine(
        self, context: Context, state: Held, orbit: Orbit, paused: Array
    ) -> tuple[Held, list[Request]]:
        field, settings = context.field, context.settings
        _, jacobian = linearise(field, context.constants, orbit.state, orbit.unit, orbit.span.time)
        scaled = restrict(jacobian, ~gone(orbit.state), 0.0) * orbit.h
        square = product(scaled, scaled)
        approaching = orbit.epoch < _APPROACH * orbit.span.time
        held = trace(square) > _LIMIT**2
        if not context.plan.planar:
            # A fast spiral holds the step down only once it has died away.
            fourth = jnp.abs(trace(product(square, square)))
            held |= approaching & ((trace(square) < -(_LIMIT**2)) | (fourth > _LIMIT**4))
        steps = jnp.minimum(orbit.steps - state.counted, _SAMPLE)
        excess = jnp.maximum(state.excess + jnp.where(held, steps, -steps), 0)
        blamed = (
            (orbit.steps >= settings.max_steps) & (2 * excess > orbit.steps) & (excess > _BLAME)
        )
        tighten = approaching & (excess > _TIGHTEN) & (state.excess <= _TIGHTEN)
        return select(paused, Held(excess=excess, counted=orbit.steps), state), [
            SetTolerance(tighten, jnp.minimum(orbit.tolerance, _TIGHT)),
            Verdict(blamed | (settings.may_switch & (excess > _HAND_ON)), Reason.stiff),
        ]
