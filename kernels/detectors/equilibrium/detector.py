"""A stable equilibrium, by Newton's method and linear stability: g(u*) = 0 and Re(z) < 0.

Here z is the leading eigenvalue among the survivors. `capture` must show that the orbit falls into
u*, and `decline` that the other species die out. An orbit that has stopped altogether on a
continuum of equilibria, as a burnt-out epidemic does, has come to rest.

Rest can be fooled by an instability that is 1e7 times slower than the fastest rate.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ....schemas.regimes import Reason
from ...compile.hints import barrier
from ...integrate.advance import awaits_inflow
from ...rows import every, largest, some
from ...stability.linear import apply, identity, invert, norm, restrict
from ...stability.newton import Root, linearise, moved, newton
from ...state import Context, Orbit, Plan, first_of, select
from ...vector_field.marks import DECLINED, DECLINED_ALGEBRAICALLY, EXHAUSTED, VANISHED, gone
from ..interface import Detector, Request, Verdict
from . import capture
from .decline import RESIDUE, Decline, Local, decline

_VAST_TIME = 1e9
"""The length of the implicit Euler step that shows where the orbit is heading, in its own fastest
time scale."""
_DYING = -0.5
"""A species is dying out if that step's relative change < -0.5, which is half way to zero."""
_DYING_SLOWLY = -0.2
"""Every other examination uses this bound in its place. At its threshold, where
dx/dt = -x^(1 + p), a species goes only 1 / (1 + p) of the way."""
_SLOW_FROM = 64
"""That bound is not tried before 64 steps, because it more often guesses wrong."""
_POWER_LAW = 0.1
"""It is tried after half as many if the step h > 0.1 t. The steps of such a decline grow in
proportion to the time, and would soon take its rate down to rounding."""
_RESTING = 1e-4
"""The distance at which an orbit has stopped on an equilibrium that is not isolated."""
_MARGINAL = 1e-7
"""An eigenvalue this small beside the fastest rate counts as zero there."""
_MOTIONLESS = 1e-12
"""An orbit is at rest on a centre if its speed < 1e-12 of the fastest rate."""
_EXACTLY_AT_REST = 1e-15
"""It is on an unstable equilibrium if its speed < 1e-15 of that, which is rounding."""
_PERCEPTIBLE = 1e-12
"""A survivor must change some rate by this share of its terms. A rarer one's equilibrium is made
by rounding, as it is for a population exactly at its threshold."""
_CENTRE = 1e-13
"""A damping with |Re z| < 1e-13 |J| is zero but for rounding."""
_GIVE_UP = 10_000
"""A spiral with such a damping is given up after so many steps."""
_ZERO = 1e-30
"""A signed variable's root that is this small beside its earlier size is stored as 0."""
_ASIDE = 0.01
"""A small relative move from the root, at which a population's effects do not cancel."""


class Approach(NamedTuple):
    since: Array
    """When the orbit came near, or infinity. With a delay it must stay near for all of it."""
    lenient: Array
    """Whether this examination looks for a slow decline."""


class Equilibrium(Detector[Approach]):
    def applies(self, plan: Plan) -> bool:
        return plan.kind.free_phase

    def init(self, context: Context, orbit: Orbit) -> Approach:
        return Approach(since=jnp.full_like(orbit.h, jnp.inf), lenient=jnp.zeros_like(orbit.armed))

    def examine(
        self, context: Context, state: Approach, orbit: Orbit, paused: Array
    ) -> tuple[Approach, list[Request]]:
        context, sliding = context.plan.stepper.locally(context, orbit)
        field, constants, u, unit = context.field, context.constants, orbit.state, orbit.unit
        local = Local(
            *linearise(field, constants, u, unit), context.plan.stepper.lagged(context, orbit)
        )
        dying, free, change = _heading(context, u, local, state.lenient)
        resting = barrier(_resting(local, dying, free, change))
        guess = jnp.where(resting & free, moved(field, u, change, unit), u)
        guess = jnp.where(dying, u - VANISHED, guess)
        root = newton(field, constants, guess, unit, free, resting)
        gross = barrier(field.gross(constants, root.u) / unit)

        resting = barrier(resting & _stopped(context, orbit, local.rates, root, free))
        offset = capture.offset(context, orbit, local, root, dying, free)
        # On a continuum of equilibria the Jacobian has no inverse to say how far is left to go.
        settling = jnp.where(resting, change, apply(root.inverse, jnp.where(free, local.rates, 0)))
        loss = decline(context, orbit, local, root, gross, dying, jnp.where(free, settling, 0.0))
        near = barrier((offset.near | resting) & loss.certain & ~awaits_inflow(context, orbit))
        since = jnp.where(near, jnp.minimum(state.since, orbit.t), jnp.inf)
        near &= paused & (orbit.t - since >= field.longest_lag(constants))

        wanted = near & some(free)
        assert context.kind.leading_rate is not None
        eigenvalue = barrier(context.kind.leading_rate(field, constants, root, unit, free, wanted))
        swings = capture.swings(root, offset, *eigenvalue)
        stable = capture.captured(context, root, unit, free, offset, eigenvalue, swings)
        felt = some(jnp.abs(root.jacobian) > _PERCEPTIBLE * gross[:, None])
        stable = (stable & every(felt | ~free | ~field.populations)) | ~some(free)
        reason = _reason(orbit, offset, eigenvalue, stable, resting, dying)
        if field.surfaces:
            on_a_surface = sliding & (reason == Reason.stable_equilibrium)
            reason = jnp.where(on_a_surface, int(Reason.pseudo_equilibrium), reason)
        if context.plan.floored:
            above = jnp.minimum(u, root.u) - 2 * swings > context.settings.floor
            near &= every(~free | ~field.populations | above) | resting

        values = _values(context, orbit, root, eigenvalue, loss, dying)
        slow_from = jnp.where(orbit.h > _POWER_LAW * orbit.t, _SLOW_FROM // 2, _SLOW_FROM)
        new = Approach(since=since, lenient=~state.lenient & (orbit.steps >= slow_from))
        return select(paused, new, state), [Verdict(near & (reason > 0), reason, values)]


def _reason(
    orbit: Orbit,
    offset: capture.Offset,
    eigenvalue: tuple[Array, Array],
    stable: Array,
    resting: Array,
    dying: Array,
) -> Array:
    """The verdict on an orbit that is near an equilibrium, or 0."""
    real, imag = eigenvalue
    speed = largest(offset.speed) / (offset.fastest + 1e-300)
    zero = _MARGINAL * offset.fastest + RESIDUE
    marginal = resting & (jnp.abs(real) <= zero) & ((imag <= zero) | (speed < _MOTIONLESS))
    balanced = resting & (real > zero) & (speed < _EXACTLY_AT_REST) & ~some(dying)
    centre = (jnp.abs(real) < _CENTRE * offset.fastest) & (imag > 0) & (orbit.steps > _GIVE_UP)
    cases = [
        (centre, Reason.on_bifurcation),
        (stable, Reason.stable_equilibrium),
        (marginal, Reason.came_to_rest),
        (balanced, Reason.unstable_equilibrium),
    ]
    return barrier(first_of(cases))


def _values(
    context: Context,
    orbit: Orbit,
    root: Root,
    eigenvalue: tuple[Array, Array],
    loss: Decline,
    dying: Array,
) -> dict[str, Array]:
    """The fields of the result."""
    (real, imag), u = eigenvalue, orbit.state
    lost = dying | (gone(u) & (u > EXHAUSTED))
    leads = some(~dying & ~gone(u)) & (real > loss.rate)
    at_zero = ~context.field.populations & (jnp.abs(root.u) < _ZERO * orbit.unit)
    mark = jnp.where(loss.algebraic, DECLINED_ALGEBRAICALLY, DECLINED)
    rest = jnp.where(dying, mark, jnp.where(at_zero, 0.0, root.u))
    return {
        "low": rest,
        "high": rest,
        "eigenvalue_real": jnp.where(leads, real, loss.rate),
        "eigenvalue_imag": jnp.where(leads, imag, 0.0),
        "invasion_rate": largest(jnp.where(lost, jnp.where(dying, loss.rate, root.g), -jnp.inf)),
    }


def _heading(
    context: Context, u: Array, local: Local, lenient: Array
) -> tuple[Array, Array, Array]:
    """Which species seem to be dying and which are free, and the relative change of each.

    This is one Newton step on the raw equations, taken as an implicit Euler step over a vast time.
    So it stays finite, and keeps what is conserved, where equilibria are not isolated.
    """
    field, present = context.field, ~gone(u)
    own = identity(field.n) * jnp.where(field.populations, local.rates, 0.0)
    raw = barrier(restrict(local.jacobian + own, present, 0.0))
    scale = 1 / (norm(raw) + 1e-300)
    inverse, _ = invert(barrier(raw * scale - identity(field.n) / _VAST_TIME))
    change = barrier(-apply(inverse, jnp.where(present, local.rates, 0.0) * scale))
    falling = change < jnp.where(lenient, _DYING_SLOWLY, _DYING)
    dying = barrier(field.populations & present & falling & (local.rates < 0))
    return dying, barrier(present & ~dying), change


def _resting(local: Local, dying: Array, free: Array, change: Array) -> Array:
    """Whether the free variables have stopped, with little more to come from the dying ones."""
    pull = apply(jnp.abs(local.jacobian), jnp.where(dying, 1.0, 0.0))
    slowest = -largest(jnp.where(dying, local.rates, -jnp.inf))
    return every(~free | ((jnp.abs(change) < _RESTING) & (pull < _RESTING / 10 * slowest)))


def _stopped(context: Context, orbit: Orbit, rates: Array, root: Root, free: Array) -> Array:
    """Whether every free rate is zero at the root, and not merely slow."""
    field = context.field
    # Each rate is held to its own terms, since one species may be vastly faster than another.
    terms = apply(jnp.abs(root.jacobian), jnp.where(free, 1.0, 0.0))
    # Growth as a power of time gets as slow as any residue, but only as slow as 1/t.
    residue = jnp.minimum(RESIDUE, _MARGINAL / orbit.t)
    still = jnp.abs(root.g) <= 10 * _MARGINAL * (terms + jnp.abs(rates)) + residue
    # A population that the others drive but no longer feel is declining, however slowly.
    aside = _ASIDE * np.cos(np.arange(field.n))[:, None] * jnp.where(free, orbit.unit, 0.0)
    jacobian = linearise(field, context.constants, root.u + aside, orbit.unit)[1]
    felt = largest(jnp.abs(restrict(jacobian, free, 0.0)))
    declining = field.populations & (felt < _MARGINAL * terms - RESIDUE)
    return every(~free | (still & ~declining))
