"""The stability of an equilibrium of delay equations.

Its eigenvalues are the roots of det M(z), with M(z) = z I - A - sum_k B_k exp(-z tau_k). The
argument principle counts those in the right half-plane, from the turning of det M up the imaginary
axis, so none can be missed. Newton's method then finds the root nearest to that axis, on the side
that the count calls for. Near a bifurcation that is the rightmost root.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..compile.hints import barrier
from ..rows import largest, total
from .linear import apply, identity, invert, trace

_MOST_POINTS = 20_000
"""The count is given up after so many points. A delay of 1,000 time scales takes a few thousand."""
_TURN = 1.2
"""Each step up the axis aims to turn det M by this angle, in radians."""
_TOO_FAR = 2.0
"""A step that turns it by over 2 radians is halved. It has passed close by a root, which turns it
by nearly pi, so that the direction of the turn could be mistaken."""


class Linearisation(NamedTuple):
    present: Array
    """A: the derivatives by the present state, [n, n, lanes]."""
    past: Array
    """The one column of each B_k, [n, delays, lanes]."""
    lags: Array


class _March(NamedTuple):
    frequency: Array
    """Of the last point that was accepted."""
    step: Array
    """From there to the next."""
    determinant: Array
    angle: Array
    nearest: Array
    """The best guesses at a root: one to the left of the axis and one to the right."""
    distance: Array
    points: Array


def leading_root(system: Linearisation, sources: list[int], wanted: Array) -> tuple[Array, Array]:
    """The real and imaginary parts, in the wanted lanes. NaN where the count did not finish."""
    n = len(system.present)
    radius = _root_radius(system, sources)
    # In units of the radius, so that determinants neither overflow nor vanish.
    system = Linearisation(system.present / radius, system.past / radius, system.lags * radius)
    end = 1.0 + n

    def unfinished(march: _March) -> Array:
        return wanted & (march.frequency < end)

    def advance(march: _March) -> _March:
        # Just off the axis, so that a root at zero is passed and counts as not unstable.
        z = 1e-13 + 1j * (march.frequency + march.step)
        determinant, newton, turning = _sample(system, sources, z)
        guess = z - newton
        closer = jnp.stack([guess.real <= 1e-13, guess.real > 1e-13]) & (
            jnp.abs(newton) < march.distance
        )
        turn = jnp.where(march.points > 0, jnp.angle(determinant / march.determinant), 0)
        too_far = jnp.abs(turn) > _TOO_FAR
        moved = _March(
            jnp.where(too_far, march.frequency, march.frequency + march.step),
            jnp.where(too_far, march.step / 2, _TURN / turning),
            jnp.where(too_far, march.determinant, determinant),
            jnp.where(too_far, march.angle, march.angle + turn),
            jnp.where(closer, guess, march.nearest),
            jnp.where(closer, jnp.abs(newton), march.distance),
            march.points + 1,
        )
        going = unfinished(march)
        kept = (jnp.where(going, new, old) for new, old in zip(moved[:-1], march[:-1], strict=True))
        return _March(*kept, moved.points)  # pyright: ignore[reportCallIssue]

    zero = jnp.zeros_like(radius)
    pair = jnp.stack([zero, zero])
    march = lax.while_loop(
        lambda march: jnp.any(unfinished(march)) & (march.points < _MOST_POINTS),
        advance,
        _March(zero, zero, zero + 1 + 0j, zero, pair + 0j, pair + jnp.inf, jnp.asarray(0)),
    )
    unstable = n / 2 - march.angle / jnp.pi > 0.5
    root = _polish(system, sources, march, unstable)
    root = jnp.where(march.frequency >= end, root * radius, jnp.nan)
    imaginary = jnp.abs(root.imag)
    return root.real, jnp.where(imaginary < 1e-9 * radius, 0.0, imaginary)


def _polish(system: Linearisation, sources: list[int], march: _March, unstable: Array) -> Array:
    guess = jnp.where(unstable, march.nearest[1], march.nearest[0])
    distance = jnp.minimum(jnp.where(unstable, march.distance[1], march.distance[0]), 1.0)

    def newton(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        step = _sample(system, sources, state[0])[1]
        step = jnp.where(jnp.isfinite(step), step, 0)  # M is singular at the root itself.
        return state[0] - step, jnp.abs(step)

    root, step = lax.fori_loop(0, 7, newton, (guess, distance))
    found = (step < 0.01 * distance + 1e-13) & ((root.real > 1e-13) == unstable)
    return jnp.where(found, root, jnp.where(unstable, distance, -distance) + 1j * guess.imag)


def _sample(system: Linearisation, sources: list[int], z: Array) -> tuple[Array, Array, Array]:
    """det M, Newton's step for it, and a bound on how fast it turns."""
    n = len(system.present)
    past = barrier(system.past * barrier(jnp.exp(-z * system.lags)))
    inverse, determinant = invert(
        barrier(z * identity(n) - system.present - _spread(past, sources))
    )
    gains = jnp.stack([total(inverse[i] * past[:, k]) for k, i in enumerate(sources)])
    first = trace(inverse)
    # Roots on both sides of a point cancel in the first trace, but not in the second.
    second = total(total(inverse * inverse.swapaxes(0, 1)))
    # A loop of small gain wiggles the angle, but cannot wind it.
    winding = total(jnp.where(jnp.abs(gains) > 0.3 / len(sources), jnp.abs(gains) * system.lags, 0))
    turning = jnp.abs(first) + jnp.sqrt(jnp.abs(second)) + winding
    return determinant, 1 / (first + total(gains * system.lags)), turning


def _spread(columns: Array, sources: list[int]) -> Array:
    """The sum of the B_k."""
    places = np.eye(len(columns))[sources]
    return total(columns.swapaxes(0, 1)[:, :, None] * places[:, None, :, None])


def _root_radius(system: Linearisation, sources: list[int]) -> Array:
    """No root in the right half-plane is larger. Unlike a norm, this ignores the units of each
    species: it is an upper bound on the Perron root of |A| + sum |B_k|."""
    matrix = jnp.abs(system.present) + _spread(jnp.abs(system.past), sources)

    def iterate(_: Array, vector: Array) -> Array:
        image = apply(matrix, vector)
        return vector + image / jnp.maximum(largest(image / vector), 1e-300)

    vector = lax.fori_loop(0, 24, iterate, jnp.ones_like(matrix[0]))
    return jnp.maximum(largest(apply(matrix, vector) / vector), 1e-300)
