"""Species that die out beside an equilibrium, by their invasion rates: g_i < 0 as x_i -> 0.

Each must be declining now by more than the survivors' settling can undo, and at a series of lower
probe densities. Stages that feed each other decline together: if all their rates are negative at
once, so is the leading eigenvalue of their block (the Collatz-Wielandt bound). Where rates depend
on the ratios of vanishing densities, they must stay negative the way that the ratios are heading.

A species whose invasion rate is zero but for rounding is at its threshold. If it is declining by
its own effect, and that effect is slight, it goes on as a power of time, and is lost too.

This can be fooled by a band of positive growth that lies wholly between two probe densities.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...compile.hints import barrier
from ...rows import every, fold, largest, some, total
from ...stability.linear import apply, identity, norm, restrict
from ...stability.newton import Root
from ...stability.spectrum import leading_eigenvalue
from ...state import Context, Orbit
from ..rarity import probe_rates

ROUNDING = 1e-14
"""A rate this small beside its own terms has no sign that can be trusted."""
RESIDUE = 1e-90
"""More than lost species can add to a rate in a singular field, which holds them at a trace. No
choice of units comes near it."""
_MARGIN = 1.5
"""On the change in a rate that the survivors' settling gives to first order."""
_MUTUAL = 0.5
"""Under half of a decline may be owed to other dying species. Set by trial."""
_MUTUAL_IF_SINGULAR = 1e-4
"""The same share in a singular field. There the ratios of dying species decide everything, so they
must all but have stopped acting in any other way."""
_BLOCK_ROUNDING = 1e-11
"""As `ROUNDING`, for an eigenvalue that is found by repeated squaring."""
_SLIGHT = 0.01
"""At its threshold, the share of any rate's terms that a species may still account for."""
_OUTLIVED = 1e-3
"""The share of its decline that faster-dying species may account for."""
_RAY = (0.0, 0.5, 1.5, 3.0, 6.0, 12.0, 30.0, 100.0, 1e3, 1e4, 1e5, 1e6)
"""Times ahead, in lifetimes of the species that declines fastest."""
_STEADY = 0.1
"""Over one delay, a decline must vary by under 0.1 of what the verdict turns on. That is its rate,
or in a singular field the drift between the rates. Set by trial."""
_STEADY_TOGETHER = 1e-4
"""Species that decline together have no drift, and may vary by this share of their rate."""


class Local(NamedTuple):
    """The field at the orbit's present state."""

    rates: Array
    jacobian: Array
    lagged: list[Array]


class Decline(NamedTuple):
    certain: Array
    """True too where nothing is dying."""
    algebraic: Array
    """The species that are at their threshold."""
    rate: Array
    """The largest invasion rate among the dying."""


def decline(
    context: Context,
    orbit: Orbit,
    local: Local,
    root: Root,
    gross: Array,
    dying: Array,
    settling: Array,
) -> Decline:
    """`settling` is how far each survivor has yet to move, and `gross` is taken at the root."""
    field, g, effects = context.field, local.rates, jnp.abs(local.jacobian)
    settling = jnp.where(jnp.isfinite(settling), jnp.minimum(jnp.abs(settling), 1.0), 0.0)
    rounding = ROUNDING * gross + (RESIDUE if field.singular else 0.0)
    certain = g + _MARGIN * apply(effects, settling) < -rounding

    rate, threshold = largest(jnp.where(dying, root.g, -jnp.inf)), jnp.abs(root.g) <= rounding
    if not field.regular and not field.singular and not context.kind.has_history and field.n > 1:
        rate = _block_rate(root, dying)
        threshold |= (jnp.abs(rate) < _BLOCK_ROUNDING * gross) & (-g < _SLIGHT * gross)
    threshold = barrier(threshold & dying)
    probes = probe_rates(context, jnp.where(dying, orbit.state, root.u), dying)
    exponential = barrier(every((probes < 0).swapaxes(0, 1))) & (root.g < 0)
    several = total(dying.astype(jnp.int32)) > 1
    if field.singular or context.kind.has_history:
        exponential &= _along_the_ray(context, orbit, local.lagged, root, dying, several)
    slight = every((effects <= _SLIGHT * gross[:, None]) | (gross[:, None] <= 1e6 * RESIDUE))
    if not field.regular:  # Quotients of stages never become slight, but they cancel in the sum.
        slight |= several & (not field.singular)
    quick = dying & ~threshold
    faster = jnp.where(quick, largest(jnp.where(quick[:, None], 0.0, effects)), 0.0)
    outlived = total(faster) < -_OUTLIVED * g
    certain &= jnp.where(threshold, slight & outlived, exponential)

    # Another dying species may be what holds this one down, until it is gone itself.
    mutual = root.jacobian - local.jacobian
    if field.singular:
        mutual, share = jnp.abs(mutual), _MUTUAL_IF_SINGULAR
    else:
        mutual, share = jnp.maximum(mutual, 0.0) * (1 - identity(field.n)), _MUTUAL
    certain &= ~several | (apply(mutual, jnp.where(dying, 1.0, 0.0)) < -share * g)
    return Decline(every(~dying | certain), threshold, jnp.where(some(threshold), 0.0, rate))


def _block_rate(root: Root, dying: Array) -> Array:
    """The leading eigenvalue of the raw equations among the dying species."""
    raw = restrict(root.jacobian + identity(len(dying)) * root.g, dying, 0.0)
    rate, _ = leading_eigenvalue(restrict(raw, dying, -2 * norm(raw) - 1e-150), some(dying))
    return jnp.where(some(dying), rate, -jnp.inf)


def _along_the_ray(
    context: Context, orbit: Orbit, lagged: list[Array], root: Root, dying: Array, several: Array
) -> Array:
    """Whether each rate stays negative as the ratios move on, until they settle or turn back."""
    field, constants, u = context.field, context.constants, orbit.u
    # A declining species was commoner one delay ago, and that slows its decline.
    offsets = [jnp.where(dying[i], lagged[k] - u[i], 0.0) for k, i in enumerate(field.delayed)]

    def rates(rows: Array) -> Array:
        past = [rows[i] + offset for i, offset in zip(field.delayed, offsets, strict=True)]
        return barrier(field.growth(constants, *barrier((rows, past))))

    start = jnp.where(dying, rates(root.u), 0.0)
    direction = barrier(start / (largest(-start) + 1e-300))
    ahead = rates(root.u[:, None] + np.array(_RAY)[:, None] * direction[:, None])
    mean = total(start) / jnp.maximum(total(dying.astype(float)), 1.0)
    drift = jnp.where(dying, start - mean, 0.0)
    onward = total(jnp.where(dying[:, None], ahead, 0.0) * barrier(drift)[:, None]) > 0
    places = np.arange(len(_RAY), dtype=np.int32)[:, None]
    turn = fold(jnp.minimum, jnp.where(onward, len(_RAY), places))
    declining = every(((ahead < 0) | (turn < places)).swapaxes(0, 1))

    # The offsets hold only once each decline has been steady for a whole delay.
    together = _STEADY * largest(jnp.abs(drift)) - _STEADY_TOGETHER * mean
    leeway = jnp.where(
        several & field.singular, together, -_STEADY * largest(jnp.where(dying, start, -jnp.inf))
    )
    for i, offset, lag in zip(field.delayed, offsets, field.lags(constants), strict=True):
        declining &= ~dying[i] | (jnp.abs(orbit.g[i] * lag + offset) <= leeway * lag + 1e-12)
    return declining
