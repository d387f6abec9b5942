"""Proposes a cycle of delay equations, once its return map has converged.

With gaps d_j between successive periods and r = d_j / d_(j-1), the distance still to go is
d_j / (1 - r). That must be negligible for several periods in a row, lasting longer than the longest
delay. A species that falls by the same amount in each period, and is too rare to affect any rate,
is lost at that invasion rate. `floquet` then finds the least period and the multiplier.

It can be fooled by a drift of under about 1e-4 of the swing in a period, and by a neutral orbit.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...schemas.regimes import Reason
from ..compile.hints import barrier
from ..result import Handover
from ..rows import largest, some, total
from ..state import Context, Orbit, Plan, select, update
from ..vector_field.marks import DECLINED, gone
from .accuracy import STILL, TIGHTEST, noise_of, precision
from .close_returns import STRICTER, Lap, Search, begin_search, earliest_proposal, observe
from .interface import Detector, Moment, Request, SetTolerance, Verdict
from .rarity import negligible

_STUBBORN = 8
"""Progress is checked after every 8 close returns in a row. Set by trial."""
_PROGRESS = 0.9
"""If the gap is still over 0.9 of what it was, the period may be a multiple of their lag. The
closeness is then lowered, at most to the precision."""
_STEADY_FALL = 0.01
"""A lost species' fall may change by under 0.01 of itself from one period to the next."""
_STEADY_JOINT_FALL = 1e-3
"""The same share where several fall in a singular field. Their ratios must have settled, or could
yet bring one back."""
_INFLUENCE = 0.1
"""A lost species may change the rates by under 0.1 of its own fall."""
_AT_NOISE = 0.01
"""A gap under 0.01 of the reach is settled, whatever its trend. The multiplier then shows
whether the cycle attracts."""
_SAME_PERIOD = 5.0
"""Two successive periods must agree to within 5 precisions."""
_CONFIRMATIONS = 3
"""So many periods in a row must be settled. Set by trial."""
_RETURNS_FOR_EACH = 16
"""One more is asked for each 16 returns so far. The longer an orbit has wandered, the more chances
it has had to pass close to a saddle."""
_MOST_CONFIRMATIONS = 12
"""No more than so many are asked for."""
_RESOLVED = 0.1
"""The tolerance is kept under 0.1 of the change in the gap, so that its trend shows."""
_FINEST = 0.003
"""It need not be under 0.003 of the reach, unless the gap has stalled at the noise."""
_NOISY = 3.0
"""The gap has stalled at the noise if gap < 3 * noise, and it has stopped shrinking."""
_STALLED = 0.95
"""It has stopped shrinking if it is over 0.95 of the one before."""
_REFINE = 0.2
"""While it has stalled, the tolerance is multiplied by this."""
_HIDDEN = 100.0
"""Noise may be greater than it is reckoned. So a gap that is within reach has stalled if it is
under 100 times the noise."""
_LEAST_REFINED = 1e-5
"""The tolerance is refined to no less than this share of the reach."""
_CONTRACTED = 3.0
"""A torus has close returns too, and would only be slowed by a lower tolerance. So with a tangent
vector, it is lowered only once that vector's logarithm is over 3 below its highest."""
_UNSETTLED = 256
"""After so many returns, treat the orbit as irregular. Set by timing."""


class Settling(NamedTuple):
    search: Search
    returns: Array
    earliest: Array
    """The steps before which nothing is proposed."""
    steps: Array
    """At the last close return."""
    displacement: Array
    period: Array
    first_gap: Array
    """When progress was last checked."""
    settled: Array
    """The periods in a row that have been on the cycle."""
    settled_time: Array
    highest_stretch: Array


class _Convergence(NamedTuple):
    """How the survivors' latest lap compares with the one before."""

    lost: Array
    gap: Array
    earlier_gap: Array
    noise: Array
    swing: Array
    reach: Array
    """The distance within which the orbit is on its cycle."""


class DelayedCycle(Detector[Settling]):
    uses_section = True

    def applies(self, plan: Plan) -> bool:
        return plan.kind.has_history

    def init(self, context: Context, orbit: Orbit) -> Settling:
        nan, none = jnp.full_like(orbit.h, jnp.nan), jnp.zeros_like(orbit.steps)
        search = begin_search(context, orbit)
        return Settling(
            search=search,
            returns=none,
            earliest=earliest_proposal(orbit),
            steps=orbit.steps,
            displacement=search.mark,
            period=nan,
            first_gap=nan,
            settled=none,
            settled_time=none + 0.0,
            highest_stretch=none + 0.0,
        )

    def update(
        self, context: Context, state: Settling, now: Moment
    ) -> tuple[Settling, list[Request]]:
        orbit, old = now.orbit, state
        search, lap = observe(context, old.search, orbit, now.returned)
        found = _convergence(context, old, orbit, lap)
        settled = _is_settled(context, old, orbit, lap, found)
        state = _advanced(context, old._replace(search=search), now, lap, settled)

        needed = jnp.minimum(
            _CONFIRMATIONS + state.returns / _RETURNS_FOR_EACH, _MOST_CONFIRMATIONS
        )
        lag = context.field.longest_lag(context.constants)
        ready = (state.settled + 1 > needed) & (state.settled_time >= lag + lap.span.time)
        ready &= lap.closed & (orbit.steps >= state.earliest)
        unsettled = (state.returns >= _UNSETTLED) & (search.streak < 2) & (orbit.stretch is None)
        tighten = lap.closed
        if orbit.stretch is not None:
            highest = jnp.maximum(state.highest_stretch, orbit.stretch.total)
            state = update(state, now.returned, highest_stretch=highest)
            tighten &= (orbit.stretch.total < highest - _CONTRACTED) | some(found.lost)
        return state, [
            Verdict(ready, Handover.periodic, _proposal(lap, found.lost)),
            Verdict(now.returned & unsettled, Reason.irregular),
            SetTolerance(tighten, _tolerance(orbit, found, settled)),
        ]


def _convergence(context: Context, old: Settling, orbit: Orbit, lap: Lap) -> _Convergence:
    field, u, span = context.field, orbit.state, lap.span
    wanted, shift = precision(context.settings.tolerance), lap.displacement[: field.n]
    noise = noise_of(orbit.tolerance, orbit.steps - old.steps)
    falling = field.populations & (shift < -noise)
    jointly = field.singular & (total(falling.astype(jnp.int32)) > 1)
    leeway = jnp.where(jointly, _STEADY_JOINT_FALL, _STEADY_FALL)
    falling &= jnp.abs(shift - old.displacement[: field.n]) < -leeway * shift
    lost = negligible(context, u, span, falling, jnp.minimum(wanted, -_INFLUENCE * shift))
    gap, earlier = (
        largest(jnp.where(jnp.stack(field.with_past(lost)), 0.0, jnp.abs(displacement)))
        for displacement in (lap.displacement, old.displacement)
    )
    swing = largest(jnp.where(lost | gone(u), 0.0, (span.high - span.low) / orbit.unit))
    # The survivors may be at rest, if the returns are the seasons' or those of the dying species.
    driven = context.kind.seasonal | (jointly & some(lost))
    swing = jnp.where(driven, jnp.maximum(swing, STILL), swing)
    reach = wanted * jnp.minimum(swing, 1.0)
    return barrier(_Convergence(lost, gap, earlier, noise, swing, reach))


def _is_settled(
    context: Context, old: Settling, orbit: Orbit, lap: Lap, found: _Convergence
) -> Array:
    _, gap, earlier, _, _, reach = found
    ratio, period = (gap + orbit.tolerance) / earlier, lap.span.time
    settled = (gap < reach * (1 - ratio)) | (gap < _AT_NOISE * reach)
    settled &= (orbit.tolerance < _AT_NOISE * reach) | (ratio < 1)
    leeway = _SAME_PERIOD * precision(context.settings.tolerance) * period
    return barrier(settled & (jnp.abs(period - old.period) < leeway) & (lap.streak >= 2))


def _advanced(context: Context, old: Settling, now: Moment, lap: Lap, settled: Array) -> Settling:
    """The state after this round."""
    wanted, checked = precision(context.settings.tolerance), lap.streak % _STUBBORN == 1
    stalled = checked & (lap.streak > 1) & (lap.gap > _PROGRESS * old.first_gap)
    stalled &= lap.gap > wanted * lap.scale
    closeness = jnp.maximum(STRICTER * lap.gap / lap.scale, wanted)
    new = old._replace(
        steps=now.orbit.steps,
        displacement=lap.displacement,
        period=lap.span.time,
        first_gap=jnp.where(checked, lap.gap, old.first_gap),
        settled=jnp.where(settled, old.settled + 1, 0),
        settled_time=jnp.where(settled, old.settled_time + lap.span.time, 0.0),
    )
    state = select(lap.closed, new, old)
    state = state._replace(search=update(old.search, stalled, closeness=closeness))
    return update(state, now.returned, returns=old.returns + 1)


def _tolerance(orbit: Orbit, found: _Convergence, settled: Array) -> Array:
    _, gap, earlier, noise, swing, reach = found
    change = jnp.nan_to_num(jnp.maximum(jnp.abs(1 - gap / earlier), gap / swing), nan=1.0) * gap
    needed = jnp.maximum(_RESOLVED * change, _FINEST * reach)
    noisy = gap < jnp.clip(reach, _NOISY * noise, _HIDDEN * noise)
    noisy &= gap + orbit.tolerance > _STALLED * earlier
    noisy &= ~settled & (orbit.tolerance > _LEAST_REFINED * reach)
    return jnp.clip(
        needed, TIGHTEST, jnp.maximum(jnp.where(noisy, _REFINE, 1.0) * orbit.tolerance, TIGHTEST)
    )


def _proposal(lap: Lap, lost: Array) -> dict[str, Array]:
    values, shift = lap.proposal(), lap.displacement[: len(lost)]
    values |= {name: jnp.where(lost, DECLINED, values[name]) for name in ("low", "high")}
    return values | {"invasion_rate": largest(jnp.where(lost, shift, -jnp.inf)) / lap.span.time}
