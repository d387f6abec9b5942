"""Evidence that an orbit is within the basin of a stable equilibrium, by linearisation.

The orbit's amplitude a about the equilibrium is bounded from its distance and its speed, species
by species. The field must be all but linear out to there. Cubic terms undo the damping of a spiral
by about a^2, so its leading eigenvalue z must also have -Re(z) > 8 a^2 |J|. Where the equations
jump, linearity shows nothing, and the orbit must have all but arrived.

It can be fooled by a feature of the field that is much narrower than the amplitude, and lies
between the points that are probed.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...compile.hints import barrier
from ...rows import largest, some, total
from ...stability.linear import apply, norm, restrict
from ...stability.newton import Root, moved
from ...state import Context, Orbit
from ..accuracy import precision
from .decline import Local

_NEAR = 0.15
"""The furthest that an orbit may be from an equilibrium and be said to fall into it."""
_LINEAR = 0.25
"""The largest linearisation error. Kantorovich's theorem for Newton's method allows 0.5."""
_DAMPING = 8.0
"""A margin on the size of the cubic terms, which are of order 1 in relative changes."""
_SLOW = 0.03
"""A species that moves no rate by more than this share of the fastest may be further away."""
_SLOW_OVER_A_DELAY = 0.1
"""The most that such a species may change within one delay."""
_HIDDEN_SPIRAL = 30.0
"""Beside a slow species, a spiral's amplitude is at most this many times the speed over |J|."""
_SOLVED = 1e-4
"""The size of the next Newton step at which a root is found. The step leaves 1e-8."""
_ROOT_ERROR = 10.0
"""How many times that step an eigenvalue may be out by, as a share of |J|."""
_TINY = 1e-12
"""A distance, or a share of |J|, that rounding could account for."""


class Offset(NamedTuple):
    """Where the orbit lies from the equilibrium."""

    distance: Array
    """Of each free species, now or one delay ago."""
    size: Array
    """The largest relative difference in density."""
    speed: Array
    slow: Array
    """The one species, if any, that may still be far away."""
    nonlinearity: Array
    """The error of the linearised field here, as a share of the distance."""
    fastest: Array
    """The norm of the Jacobian at the equilibrium."""
    near: Array


def offset(
    context: Context, orbit: Orbit, local: Local, root: Root, dying: Array, free: Array
) -> Offset:
    field, u, unit = context.field, orbit.state, orbit.unit
    jacobian, g = restrict(root.jacobian, free, 0.0), jnp.where(free, local.rates, 0.0)
    excess = jnp.where(field.populations, jnp.exp(u - root.u) - 1, (u - root.u) / unit)
    excess, fastest = barrier((jnp.where(free, excess, 0.0), norm(jacobian)))
    size, distance = jnp.abs(excess), list(jnp.abs(u - root.u))
    for i, then in zip(field.delayed, local.lagged, strict=False):
        distance[i] = jnp.maximum(distance[i], jnp.abs(then - root.u[i]))
    distance = jnp.where(free, jnp.stack(distance) / unit, 0.0)
    # What dying species still add to the rates is no part of the survivors' own field.
    error = largest(jnp.abs(apply(root.inverse, g) - excess))
    nonlinearity = barrier(jnp.where(some(dying), 0.0, 2 * error / (largest(size) + _TINY)))

    # Next to its own loss a species is too rare to move the others, and creeps logistically.
    slow = field.populations & (size >= largest(size)) & (total(free.astype(jnp.int32)) > 1)
    slow &= largest(jnp.abs(jacobian)) * jnp.maximum(1 + excess, 1) < _SLOW * fastest
    slow &= jnp.abs(g) * field.longest_lag(context.constants) < _SLOW_OVER_A_DELAY
    slow = barrier(slow & ~some(dying))
    near = (largest(jnp.where(slow, 0.0, distance)) < _NEAR) & (nonlinearity < _LINEAR)
    return Offset(
        distance=distance,
        size=largest(size),
        speed=jnp.abs(g),
        slow=slow,
        nonlinearity=nonlinearity,
        fastest=fastest,
        near=near & (root.residual < _SOLVED),
    )


def swings(root: Root, where: Offset, real: Array, imaginary: Array) -> Array:
    """Each species' amplitude. One that is close but moving fast will soon be further off."""
    own = jnp.abs(jnp.stack([root.jacobian[i, i] for i in range(len(root.u))]))
    swing = where.distance + where.speed / jnp.maximum(own, jnp.abs(real) + imaginary + 1e-300)
    return barrier(jnp.where(where.slow & (imaginary == 0), 0.0, swing))


def captured(
    context: Context,
    root: Root,
    unit: Array,
    free: Array,
    where: Offset,
    eigenvalue: tuple[Array, Array],
    swing: Array,
) -> Array:
    real, imaginary = eigenvalue
    amplitude = barrier(largest(swing))
    error = _error_at_the_extremes(context, root, unit, free, swing)
    error = 2 * error / (jnp.maximum(amplitude, where.size) + _TINY)
    nonlinearity = barrier(jnp.maximum(where.nonlinearity, error))
    spiral = _DAMPING * jnp.maximum(amplitude, nonlinearity) ** 2 + _ROOT_ERROR * root.residual
    # A real eigenvalue needs only a linear field. But beyond the plane, the other eigenvalues may
    # be those of a spiral whose damping is hardly stronger.
    hidden = jnp.minimum(amplitude, _HIDDEN_SPIRAL * largest(where.speed) / where.fastest)
    hidden = jnp.where(some(where.slow), hidden, amplitude)
    node = 0.0 if context.kind.planar else _DAMPING * hidden**2
    damped = -real > (jnp.where(imaginary > 0, spiral, node) + _TINY) * where.fastest
    reach = precision(context.settings.tolerance) if context.field.jumps else 2 * _NEAR
    return damped & (amplitude < reach) & (nonlinearity < _LINEAR) & (root.residual < _SOLVED)


def _error_at_the_extremes(
    context: Context, root: Root, unit: Array, free: Array, swing: Array
) -> Array:
    """How far the linearised field misplaces the equilibrium, from either end of each swing."""
    field = context.field
    changes = swing[:, None] * np.hstack([np.eye(field.n), -np.eye(field.n)])[:, :, None]
    probes = moved(field, root.u[None], changes.swapaxes(0, 1), unit[None])
    rates = barrier(field.growth(context.constants, barrier(probes.swapaxes(0, 1))))
    rates = jnp.where(free[:, None], rates / unit[:, None], 0.0)
    return largest(largest(jnp.abs(apply(root.inverse[:, :, None], rates) - changes)))
