"""Extinction in finite time: a per-capita rate that diverges as g ~ -x^(-p), with p > 0.

The population must follow that power at several lower densities, and be falling so fast that
nothing else can change meanwhile. If p >= 1 its raw rate does not vanish at zero, and the equations
would take it negative. A fixed yield does that, and ends with the stock. But where the rate at zero
depends on other variables, this is no population at all, and the cell fails.

A population whose rate divides by the density of one that is gone, as a Leslie-Gower predator's
does, falls infinitely fast, and is gone at once too.

It can be fooled by a refuge that begins between the densities that are probed.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...schemas.regimes import Reason
from ..compile.hints import barrier
from ..integrate.seasons import within_season
from ..rows import every, largest, some
from ..state import Context, Orbit, Plan
from ..vector_field.field import INFLOW
from ..vector_field.marks import ABSENT, EXHAUSTED, NEGATIVE, gone
from .interface import Detector, Request, SetSpecies, Verdict

_BELOW = np.array([0.0, 1.0, 3.0, 8.0, 20.0])[:, None]
"""How far below the population's logarithm its rate is probed."""
_DEEP = np.array([-170.0, -195.0, -195.0])[:, None]
"""Logarithms that stand for its limit, just above those at which a singular field is lifted."""
_ASIDE = np.append(np.zeros(len(_BELOW) + len(_DEEP) - 1), 0.1)[:, None]
"""The deepest probe is made again with the other variables moved by this much."""
_STILL_GROWING = 2.0
"""The fall must be over twice as fast at the deeper of those two probes, as it is if p > 0.03."""
_DIVERGENT = 1e4
"""The fall must be over 1e4 times as fast at the deepest probe as it is now."""
_MISFIT = 2.0
"""A probe must be within a factor of 2 of the power law that the two highest give."""
_STEEPEST = 10.0
"""A rate that grows faster than this in one e-fold is a difference of terms passing through 0."""
_DOMINANT = 30.0
"""How much faster than all else the population must fall, so that the rest moves by a few percent
at most before it is gone."""
_NEGATIVE_POWER = 0.99
"""A power p > 0.99 counts as 1."""
_YIELD_LEADS = 0.06
"""A fixed yield alone grows by the factor e in one e-fold. Within 0.06 of that, it is over 30 times
the rest of its population's rate."""
_SOON = 1e-9
"""Lagged values are looked at this share of the time ahead, which is well over its rounding."""
_DRIVEN = 1e-6
"""A relative change in the rate at zero that is more than rounding."""


class FiniteTimeLoss(Detector[None]):
    def applies(self, plan: Plan) -> bool:
        return plan.may_leave_zero

    def examine(
        self, context: Context, state: None, orbit: Orbit, paused: Array
    ) -> tuple[None, list[Request]]:
        field, u = context.field, orbit.state
        fall = barrier(jnp.where(field.populations & ~gone(u), -orbit.rates, 0.0))
        crashing = barrier((fall == largest(fall)) & (fall > 0))
        rates, aside = _probed(context, orbit, crashing)
        falls = barrier(largest(jnp.where(crashing[:, None], -rates, -jnp.inf)))
        now, deep, deepest = falls[0], falls[-2], falls[-1]
        diverges = (deepest > _STILL_GROWING * deep) & (deepest > _DIVERGENT * now)
        steepness = falls[1] / now
        misfits = jnp.stack([falls[i] / (now * steepness ** int(_BELOW[i, 0])) for i in (2, 3)])
        follows = every((misfits > 1 / _MISFIT) & (misfits < _MISFIT)) & (steepness < _STEEPEST)
        outflow = deepest > deep * np.exp(_NEGATIVE_POWER * (_DEEP[0, 0] - _DEEP[1, 0]))
        depends = jnp.abs(aside - rates[:, -1]) > _DRIVEN * jnp.abs(aside)
        fixed_yield = (
            outflow & ~some(crashing & depends) & (jnp.abs(steepness - np.e) < _YIELD_LEADS)
        )
        dominant = now > _DOMINANT * _others_pace(context, orbit, rates, crashing, fixed_yield)
        if context.kind.seasonal:  # The season must not change meanwhile, either.
            dominant &= now * field.seasons(context.constants)[-1] > _DOMINANT**2
        lost = barrier(crashing & every(falls[1:] >= now) & diverges & follows & dominant)

        driven = depends & ((lost & outflow) | ((u == ABSENT) & (rates[:, 0] < -INFLOW)))
        lost |= _divided_by_zero(context, orbit) & ~(crashing & diverges)
        culprits = {"low": jnp.where(driven, NEGATIVE, u)}
        return None, [
            Verdict(some(driven), Reason.driven_negative, culprits),
            SetSpecies(lost, EXHAUSTED),
        ]


def _divided_by_zero(context: Context, orbit: Orbit) -> Array:
    """The populations whose fall is so fast, or is about to be, that nothing else could explain it.

    With a delay, no step can pass the moment at which the lagged density vanishes.
    """
    field, u = context.field, orbit.state
    soon = orbit._replace(epoch=orbit.epoch + _SOON * orbit.t)
    past = context.plan.stepper.lagged(context, soon)[: len(field.delayed)]
    rates = field.growth(context.constants, u, past, within_season(context, orbit.span.time, 0.0))
    vast = INFLOW * jnp.maximum(largest(jnp.abs(field.densities(u))), 1.0)
    return field.populations & ~gone(u) & some(gone(u)) & (rates < -vast)


def _others_pace(
    context: Context, orbit: Orbit, rates: Array, crashing: Array, fixed_yield: Array
) -> Array:
    """How fast anything else changes, that could stop the crash.

    It is taken over the whole fall, since another species' rate may just now be passing through
    zero. No other population can stop a fixed yield by falling, however fast.
    """
    harmless = fixed_yield & context.field.populations[:, None] & (rates < 0)
    fastest = largest(jnp.where(harmless, 0.0, jnp.abs(rates)).swapaxes(0, 1)) / orbit.unit
    return largest(jnp.where(crashing | gone(orbit.state), 0.0, fastest))


def _probed(context: Context, orbit: Orbit, crashing: Array) -> tuple[Array, Array]:
    """The rates at each probe, [species, probes, lanes], and those with the others moved aside."""
    field, u = context.field, orbit.state

    def probe(i: int) -> Array:
        depths = jnp.concatenate([u[i] - _BELOW, _DEEP + jnp.zeros_like(u[i])])
        # An absent population's rate is only a bound, so its limit is probed instead.
        deep = crashing[i] | ((u[i] == ABSENT) & (np.arange(len(_ASIDE))[:, None] > len(_BELOW)))
        return barrier(jnp.where(deep, depths, u[i] + _ASIDE * orbit.unit[i]))

    delayed = zip(field.delayed, context.plan.stepper.lagged(context, orbit), strict=False)
    past = [then + _ASIDE * orbit.unit[i] for i, then in delayed]
    t = within_season(context, orbit.span.time, 0.0)
    rates = barrier(field.growth(context.constants, [*map(probe, range(field.n))], past, t))
    return rates[:, :-1], rates[:, -1]
