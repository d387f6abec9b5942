"""The slope of the planar return map's displacement, d(x) = P(x) - x, by the secant method."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...compile.hints import barrier
from ...rows import total
from ...state import Span, update

_SHAPE_DEPTH = 250.0
"""The shape is log(period * (1 + swings / 250)^10). So it moves by 1 when the period changes e-fold
or a trough deepens by 25. A minimum need be right to only 1%, and the period to 0.1%."""
_SHAPE_POWER = 10
"""The power in that formula."""
_APART = 5.0
"""Two returns are compared if their heights differ by over 5 noises. Set by trial."""
_RESHAPED = 20.0
"""They are also compared if their shapes differ by over 20 noises."""
_REVERSAL = 10.0
"""The noises by which a displacement must have the other sign for the map to have turned back."""
_FINER = 4.0
"""A return this many times less noisy than the reference replaces it."""


class Return(NamedTuple):
    height: Array
    """Of the peak that it began on: x."""
    displacement: Array
    """From there to the peak that it ended on: d(x)."""
    noise: Array
    """The usual error of the displacement."""
    error_bound: Array
    """The most that it could be out by."""
    shape: Array


class Secant(NamedTuple):
    reference: Return
    """The latest return that differed from the one before by more than noise."""
    slope: Array
    """d'(x), which is the Floquet multiplier less 1. NaN until it is known."""
    sensitivity: Array
    """Of the shape to the height."""
    reversals: Array
    """0 until the orbit has been seen to move; then 1 more each time that it turns back."""


def unknown(like: Array) -> Secant:
    nan, none = jnp.full_like(like, jnp.nan), jnp.zeros(like.shape, jnp.int32)
    reference = Return(**dict.fromkeys(Return._fields, nan))
    return Secant(reference=reference, slope=nan, sensitivity=none + 1.0, reversals=none)


def shape(span: Span, swings: Array) -> Array:
    """One number that moves when the period or a trough does. Both run away near a separatrix."""
    return jnp.log(span.time * (1 + total(swings) / _SHAPE_DEPTH) ** _SHAPE_POWER)


def learn(old: Secant, new: Return, unit: Array, swing: Array, where: Array, own: Array) -> Secant:
    """The secant through this return and the reference. `own` is false on a neighbouring orbit."""
    before = old.reference
    apart, change = new.height - before.height, new.displacement - before.displacement
    noise = new.noise + before.noise
    # The first slope rules out a neutral orbit. Later ones only refine it, and need less proof.
    bound = jnp.maximum(new.error_bound, before.error_bound)
    proof = jnp.where(jnp.isnan(old.slope), bound, 2 * noise)
    telling = barrier(where & (jnp.abs(change) > proof) & (jnp.abs(apart) > new.noise))
    distant = where & own & (jnp.abs(apart) >= swing * unit)
    reshaped = jnp.abs(new.shape - before.shape)
    sensitivity = reshaped * unit / jnp.maximum(jnp.abs(apart), noise)
    # Near a separatrix the shape runs away, and a secant understates how fast.
    sensitivity *= 1 + sensitivity * reshaped
    measured = where & ((jnp.abs(apart) > _APART * noise) | (reshaped * unit > _RESHAPED * noise))
    turned = (new.displacement * before.displacement < 0) & (
        jnp.abs(new.displacement) > _REVERSAL * noise
    )
    learnt = old._replace(
        slope=jnp.where(distant, jnp.nan, jnp.where(telling, change / apart, old.slope)),
        sensitivity=jnp.where(measured, sensitivity, old.sensitivity),
        reversals=jnp.maximum(old.reversals + (telling & turned), telling),
    )
    finer = where & ~(_FINER * new.noise > before.noise)
    # The return before a neighbouring orbit is tried is the one that will be judged.
    closed = where & (jnp.abs(new.displacement) < new.error_bound) & jnp.isnan(learnt.slope)
    return update(barrier(learnt), (telling | finer | distant | closed) & own, reference=new)
