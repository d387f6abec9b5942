"""The leading eigenvalue of each lane's matrix. jax's `eig` leaves the device on a GPU."""

import jax.numpy as jnp
from jax import Array, lax

from ..compile.hints import barrier
from ..rows import total, turns_if_any
from .linear import identity, norm, product

_SQUARINGS = 48
"""The power is 2^48, at which two eigenvalues that differ by 1e-12 of the norm are told apart."""
_FIRST_STEP = 2.0**-6
"""The time for which exp(t A) is first taken, with A of norm 1."""
_TAYLOR_TERMS = 6
"""So many terms of its series are exact to rounding for so short a time."""
_REAL = 1e-14
"""A squared imaginary part that rounding could account for."""


def leading_eigenvalue(matrix: Array, wanted: Array) -> tuple[Array, Array]:
    """The rightmost eigenvalue in the wanted lanes: its real and (non-negative) imaginary part."""
    if len(matrix) == 1:
        return matrix[0, 0], jnp.zeros_like(matrix[0, 0])
    if len(matrix) == 2:
        return _of_a_pair(matrix)
    size = jnp.maximum(norm(matrix), 1e-300)
    real, imaginary = _by_squaring(matrix / size, wanted)
    return real * size, imaginary * size


def _of_a_pair(matrix: Array) -> tuple[Array, Array]:
    (a, b), (c, d) = matrix
    mean, spread = (a + d) / 2, ((a - d) / 2) ** 2 + b * c
    root = jnp.sqrt(jnp.abs(spread))
    # Where the sum would cancel, the product of the roots gives the slow one in full precision.
    larger = jnp.where(mean < 0, (a * d - b * c) / (mean - root), mean + root)
    return jnp.where(spread < 0, mean, larger), jnp.where(spread < 0, root, 0.0)


def _by_squaring(matrix: Array, wanted: Array) -> tuple[Array, Array]:
    """exp(t A) for a vast t grows at the leading rate, and spans the leading eigenvectors."""
    one = identity(len(matrix))

    def horner(i: Array, flow: Array) -> Array:
        return one + product(matrix, flow) * (_FIRST_STEP / (_TAYLOR_TERMS - i))

    terms = turns_if_any(wanted, _TAYLOR_TERMS)
    first = lax.fori_loop(0, terms, horner, jnp.broadcast_to(one, matrix.shape))
    flow, logarithm = _vast_power(first, wanted)
    real = logarithm / _FIRST_STEP
    centred = matrix - real * one
    squared = -_inner(product(centred, product(centred, flow)), flow) / _inner(flow, flow)
    return real, jnp.where(squared > _REAL, jnp.sqrt(jnp.abs(squared)), 0.0)


def _vast_power(matrix: Array, wanted: Array) -> tuple[Array, Array]:
    """The power scaled to norm 1, and the logarithm of the spectral radius (Gelfand's formula)."""

    def square(_: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        power, logarithm, weight = state
        power = barrier(product(power, power))
        size = barrier(norm(power) + 1e-300)
        return power * (1 / size), logarithm + weight * jnp.log(size), weight / 2

    start = matrix, jnp.zeros_like(matrix[0, 0]), jnp.asarray(0.5)
    return lax.fori_loop(0, turns_if_any(wanted, _SQUARINGS), square, start)[:2]


def _inner(left: Array, right: Array) -> Array:
    return total(total(left * right))
