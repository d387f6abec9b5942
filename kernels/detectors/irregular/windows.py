"""A long stretch of irregular motion, and the species that die out during it."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...rows import largest
from ...state import Context, Orbit, Span
from ...vector_field.marks import DECLINED
from ..rarity import negligible

_FALL = 3.0
"""The least fall of a lost species' highest logarithm from one window to the next."""
_REBOUNDS = 4.0
"""Its fall within the window must be this many times its largest rise. A random walk with no
drift, which is what a rare species' logarithm does at its threshold, almost never manages that."""
_INFLUENCE = 1e-3
"""The most by which it may change any logarithm over the window."""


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


def stretch_of(orbit: Orbit) -> Array:
    assert orbit.stretch is not None
    return orbit.stretch.total


def opened(orbit: Orbit, earlier_high: Array | float = jnp.nan) -> Window:
    u, zero = orbit.state, jnp.zeros_like(orbit.state)
    return Window(
        span=orbit.span.restarted(u),
        start=u,
        steps=orbit.steps,
        stretch=stretch_of(orbit),
        lowest=u,
        rebound=zero,
        earlier_high=zero + earlier_high,
    )


def extended(window: Window, orbit: Orbit) -> Window:
    """With the orbit's latest return."""
    return window._replace(
        span=window.span.then(orbit.span),
        lowest=jnp.minimum(window.lowest, orbit.state),
        rebound=jnp.maximum(window.rebound, orbit.state - window.lowest),
    )


def lost_species(context: Context, window: Window, orbit: Orbit) -> Array:
    falling = window.span.high < window.earlier_high - _FALL
    falling &= window.start - orbit.state > _REBOUNDS * window.rebound
    return negligible(context, orbit.state, window.span, falling, jnp.asarray(_INFLUENCE))


def measured(window: Window, orbit: Orbit, lost: Array) -> dict[str, Array]:
    """The fields of a result. An invasion rate is averaged over the survivors' motion."""
    span, change = window.span, orbit.state - window.start
    return {
        "low": jnp.where(lost, DECLINED, span.low),
        "high": jnp.where(lost, DECLINED, span.high),
        "mean": span.area / span.time,
        "invasion_rate": largest(jnp.where(lost, change, -jnp.inf)) / span.time,
    }
