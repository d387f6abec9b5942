"""Equilibria near given guesses, stable or not, for locating bifurcations."""

from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from ...schemas.expressions.evaluation import complete
from ...schemas.models.model import Model
from ..compile.building import Program, build
from ..compile.config import kernel_config
from ..kinds import kind_of
from ..rows import largest, some
from ..stability.newton import newton
from ..vector_field.field import Field, field_of
from ..vector_field.marks import VANISHED, coordinate, densities, gone

_LANES = 16
_SOLVED = 1e-8
"""The size of the next Newton step at which a root is found."""


class Equilibria(NamedTuple):
    densities: np.ndarray
    """[species, cells]"""
    converged: np.ndarray
    eigenvalue: np.ndarray
    """The leading one among the species that are present, with any delay. For a map it is the
    logarithm of the leading multiplier."""
    invasion_rate: np.ndarray
    """The largest among the species that are absent; NaN if none is."""


def equilibria(model: Model, values: Mapping[str, ArrayLike], guess: ArrayLike) -> Equilibria:
    """Newton's method from each guess, [species, cells]. A population guessed at 0 stays there."""
    field, guess = field_of(model), np.asarray(guess, dtype=float)
    count = guess.shape[1]
    constants = [np.broadcast_to(c, count) for c in field.constants(complete(model, values))]
    table = np.vstack([coordinate(guess, field.populations), *constants])
    table = np.pad(table, [(0, 0), (0, -count % _LANES or _LANES * (count == 0))])
    with kernel_config():
        solve = _solver(field)
        parts = [np.array(solve(part)) for part in np.hsplit(table, table.shape[1] // _LANES)]
    *u, residual, real, imaginary, invasion = np.hstack(parts)[:, :count]
    return Equilibria(
        densities(np.array(u), field.populations),
        residual < _SOLVED,
        real + 1j * imaginary,
        invasion,
    )


@cache
def _solver(field: Field) -> Callable[[np.ndarray], list[Array]]:
    table = np.zeros((field.n + field.width, _LANES))
    solve = partial(_solve, field)
    return build(Program(f"equilibria of {field}", solve, [table], _LANES, model=repr(field)))


def _solve(field: Field, table: Array) -> list[Array]:
    u, constants = table[: field.n], list(table[field.n :])
    unit, free = field.units(u), ~gone(u)
    kind = kind_of(field)
    if (
        not kind.continuous
    ):  # A map's rate is a difference of logarithms, which a mark would swallow.
        u = jnp.where(free, u, -VANISHED)
    root = newton(field, constants, u, unit, free, jnp.zeros(_LANES, bool), quick=False)
    wanted = (root.residual < _SOLVED) & some(free)
    real, imaginary = kind.leading_rate(field, constants, root, unit, free, wanted)
    invasion = jnp.where(some(~free), largest(jnp.where(free, -jnp.inf, root.g)), jnp.nan)
    return [*root.u, root.residual, jnp.where(wanted, real, jnp.nan), imaginary, invasion]
