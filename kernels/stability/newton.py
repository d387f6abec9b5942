"""Equilibria by Newton's method, and their stability.

Derivatives are by relative changes of populations, and by changes of signed variables in their
own `unit`, so nothing here depends on the model's units of density.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..compile.hints import barrier, subroutine
from ..rows import largest
from ..vector_field.field import Field, Rows
from .characteristic import Linearisation, leading_root
from .linear import apply, identity, invert, jacobian, norm, restrict
from .spectrum import leading_eigenvalue

_ITERATIONS = 4
"""Enough from an orbit that is near enough to its equilibrium to get a verdict."""


class Root(NamedTuple):
    u: Array
    g: Array
    jacobian: Array
    inverse: Array
    """Of the Jacobian among the variables that were solved for."""
    residual: Array
    """The size of the next Newton step."""


def linearise(
    field: Field, constants: Rows, u: Array, unit: Array, t: Array | float = 0.0
) -> tuple[Array, Array]:
    """The rates and their Jacobian, with the past taken to be as the present."""
    g, derivative = _derivatives(field)(list(constants), u, t if field.forced else 0.0)
    if field.populations.all():
        return g, derivative
    return g / unit, derivative * unit[None] / unit[:, None]


@cache
def _derivatives(field: Field) -> Callable[..., tuple[Array, Array]]:
    return subroutine(
        lambda constants, u, t: jacobian(lambda rows: field.growth(constants, rows, None, t), u)
    )


def moved(field: Field, u: Array, change: Array, unit: Array) -> Array:
    """The state after these relative changes.

    2c / (2 + c) agrees with log(1 + c) to second order, is cheaper, and bounds a wild step.
    """
    bounded = jnp.maximum(change, -1.0)
    return u + jnp.where(field.populations, 2 * bounded / (2 + bounded), change * unit)


def _moved_far(field: Field, u: Array, change: Array, unit: Array) -> Array:
    """As `moved`, but a population may fall a hundredfold, to reach a root beside zero."""
    fall = jnp.log(jnp.maximum(1 + change, 0.01).astype(jnp.float32))
    return jnp.where(field.populations & (change < -0.3), u + fall, moved(field, u, change, unit))


def newton(field: Field, constants: Rows, u: Array, unit: Array, free: Array, held: Array) -> Root:
    """Make the rates of the free variables zero. Lanes that are `held` are only examined.

    Steps are linear in the densities, not their logarithms, as most rates per head nearly are.
    """

    def iterate(_: Array, state: tuple[Array, Root]) -> tuple[Array, Root]:
        u = state[0]
        g, derivative = linearise(field, constants, u, unit)
        inverse, _ = invert(barrier(restrict(derivative, free, 1.0)))
        change = -apply(inverse, jnp.where(free, g, 0.0))
        root = Root(u, g, derivative, inverse, largest(jnp.abs(change)))
        return jnp.where(free & ~held, _moved_far(field, u, change, unit), u), root

    matrix = jnp.zeros((len(u), *u.shape))
    u, root = lax.fori_loop(0, _ITERATIONS, iterate, (u, Root(u, u, matrix, matrix, u[0])))
    return root._replace(u=u)


LeadingRate = Callable[[Field, Rows, Root, Array, Array, Array], tuple[Array, Array]]
"""The real and imaginary parts of the leading eigenvalue among the free variables, in the wanted
lanes. The arguments are those of `leading_rate_of_a_flow`."""


def leading_rate_of_a_flow(
    field: Field, constants: Rows, root: Root, unit: Array, free: Array, wanted: Array
) -> tuple[Array, Array]:
    return leading_eigenvalue(restrict(root.jacobian, free, _fast_decay(root, free)), wanted)


def leading_rate_with_delays(
    field: Field, constants: Rows, root: Root, unit: Array, free: Array, wanted: Array
) -> tuple[Array, Array]:
    n, sources, decay = field.n, jnp.asarray(field.delayed), _fast_decay(root, free)
    _, derivative = jacobian(
        lambda rows: field.growth(constants, rows[:n], rows[n:]),
        jnp.concatenate([root.u, root.u[sources]]),
    )
    derivative *= jnp.concatenate([unit, unit[sources]])[None] / unit[:, None]
    system = Linearisation(
        restrict(derivative[:, :n], free, 0.0) + identity(n) * jnp.where(free, 0.0, decay),
        jnp.where(free[:, None] & free[sources][None], derivative[:, n:], 0.0),
        jnp.stack(field.lags(constants)),
    )
    return leading_root(system, field.delayed, wanted)


def _fast_decay(root: Root, free: Array) -> Array:
    """A rate for the variables that are not free, which is so low that they never lead."""
    return -1.5 * norm(restrict(root.jacobian, free, 0.0)) - 1e-150
