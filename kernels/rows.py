"""Reductions and choices among the rows of an array, made separately in each lane."""

from collections.abc import Callable
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array

MANY_LANES = 1024
"""A pool of so many is meant for the plain kernel on a GPU."""


def fold(function: Callable[[Array, Array], Array], rows: Array) -> Array:
    """Reduce the first axis. Written out, it fuses with its neighbours and rounds the same way
    for any number of lanes."""
    return reduce(function, list(rows))


def total(rows: Array) -> Array:
    return fold(jnp.add, rows)


def largest(rows: Array) -> Array:
    return fold(jnp.maximum, rows)


def every(rows: Array) -> Array:
    return fold(jnp.logical_and, rows)


def some(rows: Array) -> Array:
    return fold(jnp.logical_or, rows)


def turns_if_any(wanted: Array, turns: int) -> Array | int:
    """The turns of a loop whose results only these lanes need: none if there are no such lanes.

    Among a GPU's many lanes there always are some, and the host would have to wait to be told so.
    """
    return turns if len(wanted) >= MANY_LANES else turns * jnp.any(wanted).astype(jnp.int32)


def pick(rows: Array, index: Array | int) -> Array:
    """In each lane, the entry of the row with this index."""
    if isinstance(index, int):
        return rows[index]
    return reduce(lambda found, i: jnp.where(index == i, rows[i], found), range(len(rows)), rows[0])


def position_of_largest(rows: Array) -> Array:
    best = largest(rows)
    return largest(jnp.where(rows == best, np.arange(len(rows), dtype=np.int32)[:, None], 0))
