"""A cycle of delay equations, by the convergence of its return map.

The state is a whole history, so there is no Newton step to take. With gaps d_j between successive
periods and r = d_j / d_(j-1), the distance still to go is d_j / (1 - r). That must be negligible
for several periods in a row, lasting longer than the longest delay. A species that falls by the
same amount in each period, and is too rare to affect any rate, is lost at that invasion rate.

It can be fooled by a drift of under about 1e-4 of the swing in a period, and by a neutral orbit.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...schemas.regimes import Reason
from ..compile.hints import barrier
from ..result import peak_count
from ..rows import largest, total
from ..state import Context, Orbit, Plan, select, update
from ..vector_field.marks import DECLINED, gone
from .accuracy import TIGHTEST, noise_of, precision
from .close_returns import STRICTER, Search, begin_search, observe
from .interface import Detector, Moment, Request, SetTolerance, Verdict
from .rarity import negligible

_WITHIN_CLOSENESS = 0.1
"""A settled orbit must be within this share of the closeness. It is then close to itself after its
least period, so no multiple of that can be taken for it."""
_STUBBORN, _PROGRESS = 8, 0.9
"""After each so many close returns in a row, the gap should have shrunk by this factor. If not, the
period may be a multiple of their lag, and the closeness is lowered, at most to the precision."""
_STEADY_FALL, _INFLUENCE = 0.01, 0.1
"""A lost species' fall may change by the first share of itself from one period to the next, and it
may affect the rates by the second."""
_AT_NOISE = 0.01
"""A gap of this share of the precision is settled whatever its trend."""
_SAME_PERIOD = 5.0
"""In precisions, how well two successive periods must agree."""
_CONFIRMATIONS, _MOST_CONFIRMATIONS, _RETURNS_FOR_EACH = 3, 12, 16
"""The periods in a row that must be settled. The longer an orbit has wandered, the more chances it
has had to pass close to a saddle, so one more is asked for each so many returns."""
_RESOLVED, _FINEST = 0.1, 0.003
"""The tolerance is kept to the first share of the change in the gap, but need never be below the
second share of the precision unless the gap has stalled at the noise."""
_REFINE, _NOISY, _LEAST_REFINED = 0.2, 3.0, 1e-5
"""It is then lowered by the first factor, while the gap is under so many noises, down to the last
share of the precision."""
_AGREEMENT = 0.1
"""Two successive ratios that agree this well show a real multiplier."""
_UNSETTLED = 256
"""The returns after which an orbit is given a tangent vector. It must start again for that."""
_STEADY = 1e-3
"""In a forced model, a swing of this share of the precision is an equilibrium."""


class Settling(NamedTuple):
    search: Search
    returns: Array
    steps: Array
    """At the last close return."""
    displacement: Array
    period: Array
    first_gap: Array
    """When progress was last checked."""
    settled: Array
    """The periods in a row that have been on the cycle."""
    settled_time: Array
    ratio: Array
    """Of successive displacements, with its sign, when they were last above the noise."""
    real: Array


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
            steps=orbit.steps,
            displacement=search.mark,
            period=nan,
            first_gap=nan,
            settled=none,
            settled_time=none + 0.0,
            ratio=nan,
            real=none > 0,
        )

    def update(
        self, context: Context, state: Settling, now: Moment
    ) -> tuple[Settling, list[Request]]:
        field, orbit, old = context.field, now.orbit, state
        search, loop = observe(context, old.search, orbit, now.returned)
        u, span, shift = orbit.state, loop.span, loop.displacement[: field.n]
        wanted = precision(context.settings.tolerance)
        noise = noise_of(orbit.tolerance, orbit.steps - old.steps)
        falling = (shift < -noise) & (
            jnp.abs(shift - old.displacement[: field.n]) < -_STEADY_FALL * shift
        )
        lost = negligible(context, u, span, falling, jnp.minimum(wanted, -_INFLUENCE * shift))
        kept, earlier = (
            jnp.where(jnp.tile(lost, (2, 1)), 0.0, d) for d in (loop.displacement, old.displacement)
        )
        gap, before = barrier((largest(jnp.abs(kept)), largest(jnp.abs(earlier))))
        swing = largest(jnp.where(lost | gone(u), 0.0, (span.high - span.low) / orbit.unit))
        reach = wanted * jnp.where(
            context.kind.seasonal, jnp.clip(swing, _STEADY, 1.0), jnp.minimum(swing, 1.0)
        )

        reach = jnp.minimum(reach, _WITHIN_CLOSENESS * search.closeness * loop.scale)

        ratio = (gap + orbit.tolerance) / before
        settled = (gap < reach * (1 - ratio)) | ((gap < _AT_NOISE * reach) & (gap < before + noise))
        settled &= (orbit.tolerance < _AT_NOISE * reach) | (ratio < 1)
        settled &= jnp.abs(span.time - old.period) < _SAME_PERIOD * wanted * span.time
        settled = barrier(settled & (loop.streak >= 2))
        signed = total(kept * earlier) / total(earlier**2)
        measured = (loop.streak >= 2) & (before > noise)
        checked = loop.streak % _STUBBORN == 1
        new = old._replace(
            steps=orbit.steps,
            displacement=loop.displacement,
            period=span.time,
            first_gap=jnp.where(checked, loop.gap, old.first_gap),
            settled=jnp.where(settled, old.settled + 1, 0),
            settled_time=jnp.where(settled, old.settled_time + span.time, 0.0),
            ratio=jnp.where(measured, jnp.sign(signed) * gap / before, old.ratio),
            real=jnp.where(measured, jnp.abs(signed - old.ratio) < _AGREEMENT, old.real),
        )
        stalled = (
            checked
            & (loop.streak > 1)
            & (loop.gap > _PROGRESS * old.first_gap)
            & (loop.gap > wanted * loop.scale)
        )
        closeness = jnp.maximum(STRICTER * loop.gap / loop.scale, wanted)
        search = update(search, stalled, closeness=closeness)
        state = select(loop.closed, new, old)._replace(search=search)
        state = update(state, now.returned, returns=old.returns + 1)

        needed = jnp.minimum(
            _CONFIRMATIONS + state.returns / _RETURNS_FOR_EACH, _MOST_CONFIRMATIONS
        )
        lag = field.longest_lag(context.constants)
        ready = loop.closed & (new.settled + 1 > needed) & (new.settled_time >= lag + span.time)
        steady = context.kind.seasonal & (swing < _STEADY * wanted)
        reason = jnp.where(steady, Reason.stable_equilibrium, Reason.return_map_converged)
        count = loop.lag if span.turns is None else peak_count(span.turns, lost | gone(u))
        values = {
            "low": jnp.where(lost, DECLINED, span.low),
            "high": jnp.where(lost, DECLINED, span.high),
            "mean": span.area / span.time,
            "period": span.time,
            "period_count": count,
            "multiplier": jnp.abs(new.ratio),
            "multiplier_angle": jnp.where(new.real, np.pi * (new.ratio < 0), jnp.nan),
            "invasion_rate": largest(jnp.where(lost, shift, -jnp.inf)) / span.time,
        }

        change = jnp.nan_to_num(jnp.maximum(jnp.abs(1 - gap / before), gap / swing), nan=1.0) * gap
        tolerance = jnp.maximum(_RESOLVED * change, _FINEST * reach)
        noisy = ~settled & (gap < jnp.maximum(_NOISY * noise, reach)) & (ratio > 1 - _AGREEMENT / 2)
        noisy &= orbit.tolerance > _LEAST_REFINED * reach
        tolerance = jnp.minimum(tolerance, jnp.where(noisy, _REFINE, 1.0) * orbit.tolerance)
        unsettled = (state.returns >= _UNSETTLED) & (search.streak < 2) & (orbit.stretch is None)
        return state, [
            Verdict(ready, reason, values),
            Verdict(now.returned & unsettled, Reason.irregular),
            SetTolerance(loop.closed, jnp.maximum(tolerance, TIGHTEST)),
        ]
