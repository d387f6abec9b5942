"""Quasi-periodic motion, by weighted Birkhoff averages (Das, Saiki, Sander and Yorke 2017).

An average of f over N returns, with weights w(j / N) that vanish smoothly at both ends, converges
like a high power of 1 / N on a smooth torus, and only like 1 / sqrt(N) in chaos. So over two
windows in a row, the mean and the variance of the section points must agree closely, and the
Lyapunov exponent of the return map, averaged likewise, must be zero. The orbit must also move on
round the torus: it may not linger at any period of up to half a window. A dying species would hide
both contraction and lingering, so the windows count only once it has been left out.

It can be fooled by a spiral or a drift that changes by under about 1e-5 in a return, and by a cycle
that is longer than half a window and attracts as weakly as that.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ....schemas.regimes import Reason
from ...rows import largest, some
from ...state import Context, Orbit, Plan, select, update
from ...vector_field.marks import gone
from ..accuracy import step_error
from ..interface import Detector, Disregard, Examine, Moment, Request, SetTolerance, Verdict
from . import windows
from .windows import Window, stretch_of

_LONGER = 1.5
"""Each window is 1.5 times as long as the one before. Set by timing."""
_LONGER_IF_LINGERING = 2.0
"""The same factor once the averages agree, and only more returns can show that it moves on."""
_ROOM = 4.75
"""Once the budget cannot hold three more windows, 1 + 1.5 + 1.5^2, it is spent on two."""
_USABLE = 0.97
"""The share of the remaining budget that is planned for, since the pace may change."""
_AGREEMENT = 2e-3
"""Two windows' means and standard deviations must differ by under 2e-3 of the largest deviation."""
_SLOWEST = 1e-5
"""Or by under 1e-5 for each return of a long window, which is the slowest spiral that is sought."""
_ZERO_GROWTH = 0.02
"""The tangent vector is neutral if |the logarithm of its growth over a window| < 0.02 + a bias."""
_BIAS = 2.0
"""The bias is 2 tolerances for each step, through the solver's error."""
_SHEAR = 1.5
"""In a family of tori, as a conservative system has, the tangent vector grows in proportion to
time. So its logarithm may grow by up to 1.5 in a window, if it grows no more in each of the next
two. Weak chaos can pass for that at first, so it counts only after the wait for chaos."""
_CLOSE_AGREEMENT = 1e-4
"""The averages must then once agree to this share. During the wait they may drift by `_DRIFT`."""
_LINGERING = 0.5
"""The orbit is checked for lingering at every period of up to this share of the window."""
_PASSES = 1.0
"""The closest such return * the window's length must be over 1 deviation. The orbit has then moved
a tenth of the way to the next point of that period, and if it were locking, its tangent vector
would have changed by much more than counts as none."""
_PATIENCE = 2048
"""From a window of so many returns on, a lingering that has not ended in a cycle is accepted."""
_UNLOCKED = 0.1
"""That is so only if |the logarithm of the growth| < 0.1 in both windows. Neither shear nor a bias
is allowed for then, since either could hide a weak cycle."""
_ABOVE_NOISE = 100.0
"""The torus must measure over 100 tolerances."""
_LARGE = 0.1
"""For section points whose deviation is under 0.1, the tolerance is lowered in proportion. The
solver's error would otherwise reshape a small attractor."""
_FINEST = 1e-3
"""It is lowered to no less than this share of the sweep's."""
_DRIFT = 0.02
"""Nothing pulls an orbit back to its own torus in a family of them, so the solver's errors add up.
They are blamed if the tangent vector is sheared, and the averages drift by under 0.02."""
_CONSERVING = 0.1
"""The tolerance is then lowered to this share of the sweep's. If the averages go on drifting, by
more than `_CLOSE_AGREEMENT`, it is lowered by this factor once more."""
_EMPTIED = 30.0
"""A map's stage whose logarithm rises by over 30 is averaged as a density. It may be empty."""


class Moments(NamedTuple):
    """Weighted sums over a window, of the section points' offsets from its start."""

    weight: Array
    first: Array
    second: Array
    growth: Array


class Averages(NamedTuple):
    mean: Array
    deviation: Array
    """It is 0 for a species that is lost."""
    growth: Array
    """The logarithm of the tangent's. Linear growth makes it no larger in a later window."""
    neutral: Array
    """Whether the tangent neither grew nor shrank."""
    sheared: Array
    """Whether it grew no faster than in the window before, since the averages agreed closely."""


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
    full: Array | None
    """In a map, the logarithm of the unit in which each emptied stage is averaged, or NaN."""


class _Comparison(NamedTuple):
    """Of a window with the one before."""

    averages: Averages
    size: Array
    change: Array
    agreed: Array
    growing: Array
    """Whether the tangent vector grew, but by no more than shear could make it."""


class Torus(Detector[Averaging]):
    uses_section = True
    outlasts_refusal = True

    def applies(self, plan: Plan) -> bool:
        return plan.tangents > 0

    def init(self, context: Context, orbit: Orbit) -> Averaging:
        nan, zero = jnp.full_like(orbit.state, jnp.nan), jnp.zeros_like(orbit.h)
        length = zero + context.kind.first_torus_window
        unknown = Averages(nan, nan, nan[0], zero > 0, zero > 0)
        full = None if context.kind.continuous else nan
        return _opened(context, orbit, jnp.nan, length, unknown, full)

    def update(
        self, context: Context, state: Averaging, now: Moment
    ) -> tuple[Averaging, list[Request]]:
        orbit, sums, returns = now.orbit, state.moments, state.returns + 1
        share = (returns - 0.5) / state.length
        weight = (share * (1 - share)) ** 3
        point = _observed(orbit.state, state.full)
        offset = jnp.where(gone(point), 0.0, point - _observed(state.window.start, state.full))
        moments = Moments(
            weight=sums.weight + weight,
            first=sums.first + weight * offset,
            second=sums.second + weight * offset**2,
            growth=sums.growth + weight * (stretch_of(orbit) - state.stretch),
        )
        distance = largest(jnp.where(state.earlier.deviation > 0, jnp.abs(offset) / orbit.unit, 0))
        checked = returns <= _LINGERING * state.length
        state = update(
            state,
            now.returned,
            window=windows.extended(state.window, orbit),
            returns=returns,
            moments=moments,
            stretch=stretch_of(orbit),
            closest=jnp.where(checked, jnp.minimum(state.closest, distance), state.closest),
        )
        return state, [Examine(state.returns >= state.length)]

    def examine(
        self, context: Context, state: Averaging, orbit: Orbit, paused: Array
    ) -> tuple[Averaging, list[Request]]:
        window, length, error = state.window, state.length, step_error(context, orbit)
        due = paused & (state.returns >= length)
        lost = windows.lost_species(context, window, orbit)
        found = _compared(context, state, orbit, lost)
        passes = state.closest * length > _PASSES * found.size
        still = (
            jnp.maximum(jnp.abs(found.averages.growth), jnp.abs(state.earlier.growth)) < _UNLOCKED
        )
        passes |= (length >= _PATIENCE) & (state.closest > error) & still
        torus = found.agreed & passes & (found.size > _ABOVE_NOISE * error)
        values = windows.measured(window, orbit, lost)
        values["lyapunov_exponent"] = found.averages.growth / window.span.time

        longer = _next_length(context, state, orbit, found)
        full = _full(context, state)
        following = _opened(context, orbit, window.span.high, longer, found.averages, full)
        return select(due, following, state), [
            Verdict(due & torus, Reason.invariant_torus, values),
            Disregard(due & lost),
            SetTolerance(due, _needed_tolerance(context, orbit, found)),
        ]


def _next_length(context: Context, state: Averaging, orbit: Orbit, found: _Comparison) -> Array:
    """The last two windows share what is left of the budget, since both must be long to agree.

    In a family of tori they do not, since a longer window only lets the orbit drift further.
    """
    usual = state.length * jnp.where(found.agreed, _LONGER_IF_LINGERING, _LONGER)
    pace = state.length / (orbit.steps - state.window.steps)
    left = _USABLE * pace * (context.settings.max_steps - orbit.steps)
    last = jnp.where(left < 2 * usual, left, left / 2)
    shared = (left < _ROOM * usual) & ~found.growing
    return jnp.floor(jnp.where(shared, jnp.maximum(last, state.length / 2), usual))


def _observed(u: Array, full: Array | None) -> Array:
    return u if full is None else jnp.where(jnp.isnan(full), u, jnp.exp(u - full))


def _full(context: Context, state: Averaging) -> Array | None:
    """`Averaging.full` for the next window."""
    if state.full is None:
        return None
    span, rises = state.window.span, state.window.rebound > _EMPTIED
    return jnp.where(
        context.field.populations & rises & jnp.isnan(state.full), span.high, state.full
    )


def _compared(context: Context, state: Averaging, orbit: Orbit, lost: Array) -> _Comparison:
    window, sums, earlier, length = state.window, state.moments, state.earlier, state.length
    out = lost | windows.absent(window, orbit)
    offset = sums.first / sums.weight
    mean = _observed(window.start, state.full) + offset
    deviation = jnp.where(out, 0.0, jnp.sqrt(jnp.maximum(sums.second / sums.weight - offset**2, 0)))
    size = largest(deviation / orbit.unit)
    change = jnp.maximum(jnp.abs(mean - earlier.mean), jnp.abs(deviation - earlier.deviation))
    change = largest(jnp.where(out, 0.0, change / orbit.unit)) / size

    growth = length * sums.growth / sums.weight
    bias = _BIAS * step_error(context, orbit) * (orbit.steps - window.steps)
    zero = _ZERO_GROWTH + bias
    counts = ~some(out & (earlier.deviation != 0) & ~gone(window.span.high))
    neutral = counts & (jnp.abs(growth) < zero)
    sheared = (growth > -zero) & (growth < earlier.growth + zero) & (earlier.growth < _SHEAR)
    sheared &= counts & (change < jnp.where(earlier.sheared, _DRIFT, _CLOSE_AGREEMENT))
    agreed = neutral & earlier.neutral & (change < jnp.maximum(_AGREEMENT, _SLOWEST * length))
    waited = orbit.steps > jnp.minimum(
        context.kind.wait_for_chaos.steps, context.settings.max_steps / 2
    )
    agreed |= waited & sheared & (neutral | earlier.sheared)
    averages = Averages(mean, deviation, growth, neutral, sheared)
    return _Comparison(averages, size, change, agreed, (growth > zero) & (growth < _SHEAR))


def _needed_tolerance(context: Context, orbit: Orbit, found: _Comparison) -> Array:
    usual = context.settings.tolerance
    again = (orbit.tolerance <= _CONSERVING * usual) & (found.change > _CLOSE_AGREEMENT)
    drifts = found.growing & (found.change < _DRIFT)
    share = jnp.where(drifts, jnp.where(again, _CONSERVING**2, _CONSERVING), 1.0)
    return jnp.minimum(orbit.tolerance, usual * jnp.clip(found.size / _LARGE, _FINEST, share))


def _opened(
    context: Context,
    orbit: Orbit,
    earlier_high: Array | float,
    length: Array,
    earlier: Averages,
    full: Array | None,
) -> Averaging:
    rows, zero = jnp.zeros_like(orbit.state), jnp.zeros_like(length)
    return Averaging(
        window=windows.opened(context, orbit, earlier_high),
        returns=zero,
        length=length,
        moments=Moments(weight=zero, first=rows, second=rows, growth=zero),
        stretch=stretch_of(orbit),
        closest=zero + jnp.inf,
        earlier=earlier,
        full=full,
    )
