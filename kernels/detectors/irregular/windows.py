"""A long stretch of irregular motion, and the species that die out during it."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...rows import largest
from ...state import Context, Orbit, Span
from ...vector_field.marks import DECLINED, VANISHED, gone
from ..rarity import negligible

_FALL = 3.0
"""The least fall of a lost species' highest logarithm from one window to the next."""
_REBOUNDS = 4.0
"""Its fall within the window must be this many times its largest rise. A random walk with no
drift, which is what a rare species' logarithm does at its threshold, almost never manages that."""
_INFLUENCE = 1e-3
"""The most by which it may change any logarithm over the window."""
_LATELY = 0.9
"""An empty stage survives if it was refilled in the last tenth of the window."""


class Window(NamedTuple):
    span: Span
    start: Array
    steps: Array
    stretch: Array
    """Of the tangent vector. These three are as they were when the window began."""
    lowest: Array
    """Of each variable on the section."""
    rebound: Array
    """Its largest rise on the section from an earlier low."""
    earlier_high: Array
    """In the window before; NaN for the first."""
    first_empty: Array | None
    """In a map, the time within the window at which each stage was first seen to be empty."""
    last_filled: Array | None
    """The time at which it was last seen not to be."""


def stretch_of(orbit: Orbit) -> Array:
    assert orbit.stretch is not None
    return orbit.stretch.total


def opened(context: Context, orbit: Orbit, earlier_high: Array | float = jnp.nan) -> Window:
    u, zero = orbit.state, jnp.zeros_like(orbit.state)
    return Window(
        span=orbit.span.restarted(u),
        start=u,
        steps=orbit.steps,
        stretch=stretch_of(orbit),
        lowest=u,
        rebound=zero,
        earlier_high=zero + earlier_high,
        first_empty=None if context.kind.continuous else zero + jnp.inf,
        last_filled=None if context.kind.continuous else zero,
    )


def extended(window: Window, orbit: Orbit) -> Window:
    """With the orbit's latest return."""
    if window.first_empty is not None and window.last_filled is not None:
        now, span = window.span.time, orbit.span
        window = window._replace(
            first_empty=jnp.minimum(window.first_empty, jnp.where(gone(span.low), now, jnp.inf)),
            last_filled=jnp.where(gone(span.high), window.last_filled, now),
        )
    return window._replace(
        span=window.span.then(orbit.span),
        lowest=jnp.minimum(window.lowest, orbit.state),
        rebound=jnp.maximum(window.rebound, orbit.state - window.lowest),
    )


def absent(window: Window, orbit: Orbit) -> Array:
    """The species that are at zero for good, unlike a map's stage that keeps being refilled."""
    if window.first_empty is None or window.last_filled is None:
        return gone(orbit.state)
    refilled = window.last_filled > jnp.maximum(window.first_empty, _LATELY * window.span.time)
    return gone(orbit.state) & ~refilled


def lost_species(context: Context, window: Window, orbit: Orbit) -> Array:
    falling = window.span.high < window.earlier_high - _FALL
    falling &= window.start - orbit.state > _REBOUNDS * window.rebound
    return negligible(context, orbit.state, window.span, falling, jnp.asarray(_INFLUENCE))


def measured(window: Window, orbit: Orbit, lost: Array) -> dict[str, Array]:
    """The fields of a result. An invasion rate is averaged over the survivors' motion."""
    span, change = window.span, orbit.state - window.start
    low = jnp.where(gone(span.low) & ~absent(window, orbit), -VANISHED, span.low)
    return {
        "low": jnp.where(lost, DECLINED, low),
        "high": jnp.where(lost, DECLINED, span.high),
        "mean": span.area / span.time,
        "invasion_rate": largest(jnp.where(lost, change, -jnp.inf)) / span.time,
    }
