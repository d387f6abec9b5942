"""Quasi-periodic motion, by weighted Birkhoff averages (Das, Saiki, Sander and Yorke 2017).

An average of f over N returns, with weights w(j / N) that vanish smoothly at both ends, converges
like a high power of 1 / N on a smooth torus, and only like 1 / sqrt(N) in chaos. So over two
windows in a row, the mean and the variance of the section points must agree closely, and the
Lyapunov exponent of the return map, averaged likewise, must be zero. The orbit must also move on
round the torus: it may not linger at any period of up to half a window.

It can be fooled by a spiral or a drift that changes by under about 1e-5 in a return, and by a cycle
that is longer than half a window and attracts as weakly as that.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ....schemas.regimes import Reason
from ...rows import largest
from ...state import Context, Orbit, Plan, select, update
from ...vector_field.marks import gone
from ..accuracy import step_error
from ..interface import Detector, Examine, Moment, Request, SetTolerance, Verdict
from . import windows
from .windows import Window, stretch_of

_FIRST_WINDOW, _LONGER = 64, 1.5
"""In returns, and the factor from each window to the next."""
_LONGER_IF_LINGERING = 2.0
"""The factor once the averages agree, and only more returns can show that the orbit moves on."""
_FIRST_WINDOW_OF_A_MAP = 256
"""A map's returns are cheap, and its resonances are of higher order."""
_AGREEMENT, _SLOWEST = 2e-3, 1e-5
"""Of the means and of the standard deviations, as a share of the largest deviation. A long window
may differ by the second for each of its returns, which is the slowest spiral that is looked for."""
_ZERO_GROWTH = 0.02
"""The logarithm of the tangent's growth over a window that counts as none."""
_BIAS = 2.0
"""The tolerances that each step may add to it, through the solver's error."""
_SHEAR, _CLOSE_AGREEMENT = 1.5, 1e-4
"""In a family of tori, as a conservative system has, the tangent grows in proportion to time. So
it may grow by up to the first logarithm, if the averages agree to the second share."""
_LINGERING = 0.5
"""The longest period at which the orbit is checked for lingering, as a share of the window."""
_PASSES = 1.0
"""The closest such return times the window's length must pass so many deviations. The orbit has
then moved a tenth of the way to the next point of that period, and if it were locking, its tangent
would have changed by much more than counts as none."""
_PATIENCE = 2048
"""From a window of so many returns on, a lingering that has not ended in a cycle is accepted."""
_ABOVE_NOISE = 100.0
"""The tolerances that the torus must measure, and the closest return too at the last."""
_LARGE, _FINEST = 0.1, 1e-3
"""The tolerance is lowered in proportion for section points that spread by less than the first, by
a factor of up to the second. The solver's error would otherwise reshape a small attractor."""
_DRIFT, _CONSERVING = 0.02, 0.01
"""Nothing pulls an orbit back to its own torus in such a family, so the solver's errors add up. If
the averages drift by less than the first share, the tolerance is lowered by the second factor."""


class Moments(NamedTuple):
    """Weighted sums over a window, of the section points' offsets from its start."""

    weight: Array
    first: Array
    second: Array
    growth: Array


class Averages(NamedTuple):
    mean: Array
    deviation: Array
    growth: Array
    """The logarithm of the tangent's. Linear growth makes it no larger in a later window."""
    neutral: Array
    """Whether the tangent neither grew nor shrank."""


class Averaging(NamedTuple):
    window: Window
    returns: Array
    """In this window."""
    length: Array
    moments: Moments
    stretch: Array
    """At the last return."""
    closest: Array
    earlier: Averages


class Torus(Detector[Averaging]):
    uses_section = True

    def applies(self, plan: Plan) -> bool:
        return plan.tangents > 0

    def init(self, context: Context, orbit: Orbit) -> Averaging:
        nan, zero = jnp.full_like(orbit.state, jnp.nan), jnp.zeros_like(orbit.h)
        first = context.kind.first_torus_window
        return _opened(orbit, jnp.nan, zero + first, Averages(nan, nan, nan[0], zero > 0))

    def update(
        self, context: Context, state: Averaging, now: Moment
    ) -> tuple[Averaging, list[Request]]:
        orbit, sums, returns = now.orbit, state.moments, state.returns + 1
        share = (returns - 0.5) / state.length
        weight = (share * (1 - share)) ** 3
        offset = jnp.where(gone(orbit.state), 0.0, orbit.state - state.window.start)
        moments = Moments(
            weight=sums.weight + weight,
            first=sums.first + weight * offset,
            second=sums.second + weight * offset**2,
            growth=sums.growth + weight * (stretch_of(orbit) - state.stretch),
        )
        # A species that is dying out would hide every close return, so only survivors may count.
        counted = state.earlier.deviation > 0
        distance = largest(jnp.where(counted, jnp.abs(offset) / orbit.unit, 0.0))
        state = update(
            state,
            now.returned,
            window=windows.extended(state.window, orbit),
            returns=returns,
            moments=moments,
            stretch=stretch_of(orbit),
            closest=jnp.where(
                returns <= _LINGERING * state.length,
                jnp.minimum(state.closest, distance),
                state.closest,
            ),
        )
        return state, [Examine(state.returns >= state.length)]

    def examine(
        self, context: Context, state: Averaging, orbit: Orbit, paused: Array
    ) -> tuple[Averaging, list[Request]]:
        window, sums, earlier, length = state.window, state.moments, state.earlier, state.length
        due = paused & (state.returns >= length)
        lost = windows.lost_species(context, window, orbit)
        out = lost | gone(orbit.state)
        mean = sums.first / sums.weight
        deviation = jnp.sqrt(jnp.maximum(sums.second / sums.weight - mean**2, 0.0))
        growth = length * sums.growth / sums.weight
        bias = step_error(context, orbit) * (orbit.steps - window.steps)
        zero = _ZERO_GROWTH + _BIAS * bias
        neutral = jnp.abs(growth) < zero
        now = Averages(window.start + mean, jnp.where(out, 0.0, deviation), growth, neutral)

        size = largest(now.deviation / orbit.unit)
        change = jnp.maximum(
            jnp.abs(now.mean - earlier.mean), jnp.abs(deviation - earlier.deviation)
        )
        change = largest(jnp.where(out, 0.0, change / orbit.unit)) / size
        sheared = (growth > zero) & (growth < _SHEAR)
        agreed = neutral & earlier.neutral & (change < jnp.maximum(_AGREEMENT, _SLOWEST * length))
        linear = (growth > -zero) & (growth < earlier.growth + zero) & (earlier.growth < _SHEAR)
        agreed |= linear & (change < _CLOSE_AGREEMENT)
        noise = _ABOVE_NOISE * step_error(context, orbit)
        passes = state.closest * length > _PASSES * size
        passes |= (length >= _PATIENCE) & (state.closest > noise / _ABOVE_NOISE)
        torus = agreed & passes & (size > noise)

        values = windows.measured(window, orbit, lost)
        values["lyapunov_exponent"] = growth / window.span.time
        longer = jnp.floor(length * jnp.where(agreed, _LONGER_IF_LINGERING, _LONGER))
        following = _opened(orbit, window.span.high, longer, now)
        needed = context.settings.tolerance * jnp.clip(size / _LARGE, _FINEST, 1.0)
        conserving = jnp.minimum(_CONSERVING * context.settings.tolerance, needed)
        needed = jnp.where(sheared & (change < _DRIFT), conserving, needed)
        return select(due, following, state), [
            Verdict(due & torus, Reason.invariant_torus, values),
            SetTolerance(due, jnp.minimum(orbit.tolerance, needed)),
        ]


def _opened(
    orbit: Orbit, earlier_high: Array | float, length: Array, earlier: Averages
) -> Averaging:
    rows, zero = jnp.zeros_like(orbit.state), jnp.zeros_like(length)
    return Averaging(
        window=windows.opened(orbit, earlier_high),
        returns=zero,
        length=length,
        moments=Moments(weight=zero, first=rows, second=rows, growth=zero),
        stretch=stretch_of(orbit),
        closest=zero + jnp.inf,
        earlier=earlier,
    )
