"""Small dense matrices, one for each lane. Shapes are [rows, columns, lanes].

jax's own routines call LAPACK once a lane, which costs more than a whole solver step.
"""

from collections.abc import Callable
from functools import reduce

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..compile.hints import barrier
from ..rows import largest, pick, position_of_largest, total


def identity(n: int) -> Array:
    return jnp.eye(n)[:, :, None]


def apply(matrix: Array, vector: Array | list[Array]) -> Array:
    return reduce(jnp.add, [matrix[:, j] * vector[j] for j in range(len(vector))])


def product(left: Array, right: Array) -> Array:
    return reduce(jnp.add, [left[:, j, None] * right[None, j] for j in range(len(right))])


def trace(matrix: Array) -> Array:
    return reduce(jnp.add, [matrix[i, i] for i in range(len(matrix))])


def norm(matrix: Array) -> Array:
    """The largest sum of magnitudes along a row."""
    return largest(reduce(jnp.add, [jnp.abs(matrix[:, j]) for j in range(matrix.shape[1])]))


def jacobian(function: Callable[[Array], Array], u: Array) -> tuple[Array, Array]:
    """The value and the derivative of a function from rows to rows."""
    value, derivative = jax.linearize(function, u)
    basis = jnp.broadcast_to(identity(len(u)), (len(u), *u.shape))
    return barrier((value, jax.vmap(derivative, in_axes=1, out_axes=1)(basis)))


def invert(matrix: Array) -> tuple[Array, Array]:
    """The inverse and the determinant."""
    if len(matrix) == 1:
        return 1 / matrix, matrix[0, 0]
    if len(matrix) == 2:
        (a, b), (c, d) = matrix
        determinant = a * d - b * c
        adjugate = matrix[::-1, ::-1].swapaxes(0, 1) * (2 * identity(2) - 1)
        return barrier(adjugate * (1 / determinant)), determinant
    if len(matrix) == 3:
        first, second, third = matrix
        cofactors = jnp.stack(
            [_cross(second, third), _cross(third, first), _cross(first, second)], axis=1
        )
        determinant = total(first * cofactors[:, 0])
        return barrier(cofactors * (1 / determinant)), determinant
    return _eliminate(matrix)


def _cross(a: Array, b: Array) -> Array:
    return jnp.stack([a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)])


def _eliminate(matrix: Array) -> tuple[Array, Array]:
    """Gauss-Jordan elimination with row pivoting."""
    n = len(matrix)
    index = jnp.arange(n)[:, None]

    def clear_column(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        table, determinant = state
        best = position_of_largest(jnp.where(index >= k, jnp.abs(table[:, k]), -1.0))
        row = pick(table, best)
        table = jnp.where((index == best)[:, None], table[k], table)
        scaled = row / row[k]
        table = jnp.where((index == k)[:, None], scaled, table - table[:, k, None] * scaled)
        return table, determinant * jnp.where(best == k, row[k], -row[k])

    table = jnp.concatenate([matrix, jnp.broadcast_to(identity(n), matrix.shape)], axis=1)
    table, determinant = lax.fori_loop(0, n, clear_column, (table, jnp.ones_like(matrix[0, 0])))
    return table[:, n:], determinant


def restrict(matrix: Array, keep: Array, filler: Array | float) -> Array:
    """The matrix among the kept variables, with `filler` on the rest of the diagonal."""
    return jnp.where(keep[:, None] & keep[None], matrix, identity(len(matrix)) * filler)
