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
from ..integrate.tangent import rare
from ..stability.linear import largest
from ..state import Context, Orbit, Span, select, update
from ..vector_field.marks import gone

LONGEST_PERIOD = 1024
"""In returns to the section."""
CLOSENESS, STRICTER = 0.03, 0.3
"""The gap at which a return is close, and the factor on it for each level of strictness. Newton's
method usually converges from the first in two steps."""
_FIRST_WINDOW = 2
_CONFUSED, _UNCONFUSED = 6, 2e-3
"""After so many close returns whose lag differs from the one before, different points of a cycle
are probably being taken for each other. The closeness is then lowered, at most to the second."""


class Search(NamedTuple):
    closeness: Array
    mark: Array
    """NaN before the first return."""
    rates: Array
    """At the mark."""
    span: Span
    """Since the mark."""
    lag: Array
    window: Array
    period: Array
    """The lag of the last close return."""
    streak: Array
    """How many in a row have had that lag."""
    confusions: Array


class Loop(NamedTuple):
    """The orbit from the mark to the present return."""

    closed: Array
    displacement: Array
    """Of each variable and then, with a delay, of its highest value since the return before."""
    gap: Array
    """The size of the displacement, in which a species that is dying out does not count."""
    scale: Array
    """What the gap should be compared with: the swing of a small cycle, and otherwise 1."""
    span: Span
    lag: Array
    streak: Array


def begin_search(context: Context, orbit: Orbit) -> Search:
    none = jnp.zeros_like(orbit.steps)
    return Search(
        closeness=CLOSENESS * jnp.exp(orbit.strictness * np.log(STRICTER)),
        mark=_point(context, orbit) + jnp.nan,
        rates=orbit.state + jnp.nan,
        span=orbit.span.restarted(orbit.state),
        lag=none,
        window=none,
        period=none,
        streak=none,
        confusions=none,
    )


def _point(context: Context, orbit: Orbit) -> Array:
    """With a delay, the present state can repeat while the history does not."""
    return jnp.concatenate([orbit.state, orbit.span.high]) if context.field.delayed else orbit.state


def observe(context: Context, old: Search, orbit: Orbit, returned: Array) -> tuple[Search, Loop]:
    field, u, point = context.field, orbit.state, _point(context, orbit)
    span, lag, copies = old.span.then(orbit.span), old.lag + 1, len(point) // field.n
    displacement = jnp.where(
        gone(point), 0.0, (point - old.mark) / jnp.tile(orbit.unit, (copies, 1))
    )
    own, populations = displacement[: field.n], np.tile(field.populations, (copies, 1))
    rates = jnp.where(gone(u), 0.0, orbit.rates / orbit.unit)
    # A fall counts only by as much as it has changed the rates, over the time of one return.
    change = jnp.abs(rates - old.rates)
    if field.discrete and orbit.stretch is not None:
        # In a map, a species that is born only of another dying one falls ever faster.
        change = jnp.where(rare(context, orbit) & (own < 0), rates - old.rates, change)
    felt = largest(change) * orbit.span.time
    falls = largest(jnp.where(populations, -displacement, 0.0))
    rises = largest(jnp.where(populations, displacement, jnp.abs(displacement)))
    if field.delayed:  # The present rates would miss a change in the history.
        rises = jnp.maximum(rises, largest(jnp.abs(displacement[field.n :] - own)))
    alone = field.n == 1 and field.autonomous_flow  # Its one rate is zero at every peak.
    gap = barrier(jnp.maximum(rises, falls if alone else jnp.clip(felt, 0.0, falls)))
    scale = jnp.ones_like(gap)
    if field.autonomous_flow:
        swings = jnp.where(gone(u), 0.0, (span.high - span.low) / orbit.unit - jnp.abs(own))
        scale = barrier(jnp.minimum(largest(swings), 1.0))

    closed = barrier(returned & (gap < old.closeness * scale))
    streak = jnp.where(closed, jnp.where(lag == old.period, old.streak, 0) + 1, 0)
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
        period=lag,
        streak=streak,
        confusions=jnp.where(confused, 0, confusions),
    )
    new = update(old, returned, span=span, lag=lag)
    new = select(barrier(closed | (returned & (lag >= old.window))), marked, new)
    return new, Loop(closed, displacement, gap, scale, span, lag, streak)
