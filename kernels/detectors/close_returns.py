"""The search for a period, by close returns and Brent's doubling window.

One return is marked, and each later one is compared with it. The first that comes close gives the
lag, and becomes the new mark. If none does within the window, the mark moves and the window
doubles. This only proposes a period, for `recurrence` or `delayed_cycle` to test.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..compile.hints import barrier
from ..integrate.tangent import emptied, rare
from ..result import Result
from ..rows import largest
from ..state import Checkpoint, Context, Orbit, Span, select, update
from ..vector_field.marks import gone

LONGEST_PERIOD = 1024
"""The longest window, and so the longest period, in returns to the section."""
CLOSENESS = 0.03
"""At first a return is close if its gap < 0.03 * scale. Newton's method usually converges from
there in two steps."""
STRICTER = 0.3
"""The closeness is multiplied by this for each level of strictness."""
STRICTEST = 9
"""The highest strictness, at which the closeness is about 1e-6."""
_REST = 1.25
"""After a refusal, the next proposal waits until the steps have grown by this factor. So refusals
are few, however long the orbit is followed."""
_SAME_TIME = 0.05
"""Two laps that are timed have the same period if they differ by under 5%. Set by trial."""
_FIRST_WINDOW = 2
"""The returns in the first window."""
_CONFUSED = 6
"""After 6 close returns whose lag differs from the one before, different points of a cycle are
probably being taken for each other, and the closeness is lowered. Set by trial."""
_UNCONFUSED = 2e-3
"""Confusion lowers the closeness to no less than this, since a torus confuses it at any."""


class Search(NamedTuple):
    closeness: Array
    mark: Array
    """The state, and then any lagged values, since a history may not repeat when the state does. It
    is NaN before the first return."""
    rates: Array
    """At the mark."""
    span: Span
    """Since the mark."""
    lag: Array
    window: Array
    period: Array
    """The lag of the last close return, or with delays its time."""
    streak: Array
    """How many in a row have had that period."""
    confusions: Array


class Lap(NamedTuple):
    """The orbit from the mark to the present return."""

    closed: Array
    displacement: Array
    """Of each variable, and then of each lagged value."""
    gap: Array
    """The size of the displacement, in which a species that is dying out does not count."""
    scale: Array
    """What the gap should be compared with: the swing of a small cycle, and otherwise 1."""
    span: Span
    lag: Array
    streak: Array

    def proposal(self) -> dict[str, Array]:
        """The fields of a result that proposes it as a cycle."""
        span = self.span
        return {"low": span.low, "high": span.high, "period": span.time, "period_count": self.lag}


def stricter(at: Checkpoint, refused: Result) -> np.ndarray:
    """The strictness with which refused orbits go on.

    Past an unstable cycle, an orbit must come much closer before it is worth another look.
    """
    return np.minimum(at.strictness + 1 + (refused.multiplier > 1), STRICTEST)


def earliest_proposal(orbit: Orbit) -> Array:
    """The steps before which an orbit that has just been loaded may propose no cycle."""
    return jnp.where(orbit.strictness > 0, _REST * orbit.steps, 0.0)


def begin_search(context: Context, orbit: Orbit) -> Search:
    none = jnp.zeros_like(orbit.steps)
    return Search(
        closeness=CLOSENESS * jnp.exp(orbit.strictness * np.log(STRICTER)),
        mark=jnp.stack(context.field.with_past(orbit.state)) + jnp.nan,
        rates=orbit.state + jnp.nan,
        span=orbit.span.restarted(orbit.state),
        lag=none,
        window=none,
        period=none + 0.0,
        streak=none,
        confusions=none,
    )


def _gap(
    context: Context, orbit: Orbit, displacement: Array, change: Array, span: Span
) -> tuple[Array, Array]:
    """The size of a displacement that has changed the rates so, and what to compare it with."""
    field, kind = context.field, context.kind
    own, populations = displacement[: field.n], np.stack(field.with_past(field.populations))
    # A fall counts only by as much as it has changed the rates, over the time of one return.
    felt = jnp.abs(change)
    if not kind.continuous and orbit.stretch is not None:
        # In a map, a species that is born only of another dying one falls ever faster.
        felt = jnp.where(rare(context, orbit) & (own < 0), change, felt)
        # A stage that holds a dying cohort and a thriving one in turn has ever larger rates.
        felt = jnp.where(emptied(context, orbit) & ~rare(context, orbit), 0.0, felt)
    felt = largest(felt) * orbit.span.time
    falls = largest(jnp.where(populations, -displacement, 0.0))
    rises = largest(jnp.where(populations, displacement, jnp.abs(displacement)))
    if kind.has_history:  # The present rates would miss a change in the history.
        rises = jnp.maximum(
            rises, largest(jnp.abs(displacement - jnp.stack(context.field.with_past(own))))
        )
    alone = field.n == 1 and kind.free_phase  # Its one rate is zero at every peak.
    gap = barrier(jnp.maximum(rises, falls if alone else jnp.clip(felt, 0.0, falls)))
    if not kind.free_phase:
        return gap, jnp.ones_like(gap)
    swings = jnp.where(gone(orbit.state), 0.0, (span.high - span.low) / orbit.unit - jnp.abs(own))
    return gap, barrier(jnp.minimum(largest(swings), 1.0))


def observe(context: Context, old: Search, orbit: Orbit, returned: Array) -> tuple[Search, Lap]:
    u, lagged = orbit.state, context.plan.stepper.lagged(context, orbit)
    point = jnp.stack([*u, *lagged[: len(context.field.delayed)]])
    span, lag = old.span.then(orbit.span), old.lag + 1
    displacement = jnp.where(
        gone(point), 0.0, (point - old.mark) / jnp.stack(context.field.with_past(orbit.unit))
    )
    rates = jnp.where(gone(u), 0.0, orbit.rates / orbit.unit)
    gap, scale = _gap(context, orbit, displacement, rates - old.rates, span)

    closed = barrier(returned & (gap < old.closeness * scale))
    # A slight peak may be seen in one lap and missed in the next, so laps are timed if they can be.
    by_time = context.kind.has_history and context.kind.free_phase
    period = span.time if by_time else lag.astype(float)
    same = jnp.abs(period - old.period) <= (_SAME_TIME * period if by_time else 0)
    streak = jnp.where(closed, jnp.where(same, old.streak, 0) + 1, 0)
    confusions = old.confusions + (streak == 1)
    confused = (confusions >= _CONFUSED) & (old.closeness > _UNCONFUSED)
    marked = Search(
        closeness=jnp.where(
            confused, jnp.maximum(STRICTER * old.closeness, _UNCONFUSED), old.closeness
        ),
        mark=point,
        rates=rates,
        span=span.restarted(u),
        lag=jnp.zeros_like(lag),
        window=jnp.where(
            closed, old.window, jnp.clip(2 * old.window, _FIRST_WINDOW, LONGEST_PERIOD)
        ),
        period=period,
        streak=streak,
        confusions=jnp.where(confused, 0, confusions),
    )
    new = update(old, returned, span=span, lag=lag)
    moves = closed | (returned & (lag >= old.window))
    if by_time:  # The mark may itself be such a peak, if its laps are of changing length.
        marked = update(marked, (streak == 1) & (old.streak > 0), mark=jnp.nan)
        moves |= returned & jnp.isnan(old.mark[0])
    new = select(barrier(moves), marked, new)
    return new, Lap(closed, displacement, gap, scale, span, lag, streak)
