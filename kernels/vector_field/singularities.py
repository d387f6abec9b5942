"""Rates that divide by a density, and how they are computed when it is too small to represent.

A quotient of densities, as migration or maturation gives, is the exponential of a difference of
logarithms, which is exact at any depth. For anything else, such as x / (x + y) or a root, the
smallest densities are lifted into range by one common factor, which keeps their ratios.
"""

from collections.abc import Iterator, Sequence
from functools import reduce

import jax.numpy as jnp
from jax import Array

from ...schemas.expressions.tree import Call, Expression, Name, Number, call, names, walk
from .formulas import log_of
from .marks import ABSENT, gone
from .per_capita import LINEAR_AT_ZERO, ONE, at_least, is_multiple_of_one_name

DEEP = -200.0
"""Logarithms below this are raised together, which keeps their ratios."""
TOP = -230.0
"""The largest of them is raised to this, if it lies lower."""
BOTTOM = -330.0
"""None stays below this. So no product of two densities underflows, and no quotient overflows."""


def smooth_at_zero(rate: Expression, populations: frozenset[str]) -> bool:
    """Whether the rate is plainly finite and continuous where densities are zero."""
    return all(
        not names(operand) & populations or any(at_least(term) > 0 for term in terms(operand))
        for node in walk(rate)
        if not _is_a_plain_power(node, populations)
        for operand in operands_that_must_not_vanish(node)
    )


def _is_a_plain_power(node: Expression, populations: frozenset[str]) -> bool:
    """(c x)^p with p >= 0, which is computed from the logarithm of x, and so at any depth."""
    match node:
        case Call("^", (base, power)) if not names(power) & populations:
            return at_least(power) >= 0 and is_multiple_of_one_name(base, populations)
    return False


def operands_that_must_not_vanish(node: Expression) -> Iterator[Expression]:
    match node:
        case Call("^", (_, Number(power))) if power >= 0 and power.is_integer():
            pass
        case Call("/", (Call(function, (x,)), y)) if function in LINEAR_AT_ZERO and x == y:
            pass
        case Call("/", (_, operand)) | Call("^" | "sqrt" | "log" | "log10", (operand, *_)):
            yield operand
        case Call("atan2", operands):
            yield from operands


def terms(node: Expression) -> Iterator[Expression]:
    if isinstance(node, Call) and node.function == "+":
        for arg in node.args:
            yield from terms(arg)
    else:
        yield node


def quotients_in_logarithms(node: Expression, populations: frozenset[str]) -> Expression:
    """Each term such as c x y / z as c exp(log x + log y - log z)."""
    if not isinstance(node, Call):
        return node
    match node:
        case Call("/", (top, Name(name))) if name in populations:
            if (quotient := _quotient(top, call("neg", log_of(name)), populations)) is not None:
                return quotient
    return call(node.function, *(quotients_in_logarithms(arg, populations) for arg in node.args))


def _quotient(
    top: Expression, exponent: Expression, populations: frozenset[str]
) -> Expression | None:
    """`top` times exp(exponent), with every factor that is a population moved into the exponent.

    None if what is left of `top` could vanish with a population, and so underflow.
    """
    factor, logarithms = _factors(top, populations)
    match factor:
        case Call("+" | "-" as function, terms):
            exponent = reduce(lambda a, b: call("+", a, b), logarithms, exponent)
            parts = [part for term in terms if (part := _quotient(term, exponent, populations))]
            return call(function, *parts) if len(parts) == len(terms) else None
    if _may_vanish(factor, populations):
        return None
    exponent = reduce(lambda a, b: call("+", a, b), logarithms, exponent)
    return call("*", factor, call("exp", call("min", exponent, Number(-BOTTOM))))


def _factors(node: Expression, populations: frozenset[str]) -> tuple[Expression, list[Expression]]:
    """A product without the populations that multiply it, and their logarithms."""
    match node:
        case Name(name) if name in populations:
            return ONE, [log_of(name)]
        case Call("^", (Name(name), power)) if name in populations and at_least(power) > 0:
            return ONE, [call("*", power, log_of(name))]
        case Call("*", (left, right)):
            (a, first), (b, second) = _factors(left, populations), _factors(right, populations)
            return (b if a == ONE else a if b == ONE else call("*", a, b)), first + second
        case Call("/" | "neg" as function, (top, *rest)):
            factor, logarithms = _factors(top, populations)
            return call(function, factor, *rest), logarithms
    return node, []


def _may_vanish(node: Expression, populations: frozenset[str]) -> bool:
    match node:
        case Call("*", factors):
            return any(_may_vanish(factor, populations) for factor in factors)
        case Call("/" | "neg", (top, *_)):
            return _may_vanish(top, populations)
        case Call("exp", _):
            return False
    return bool(names(node) & populations) and not any(at_least(x) > 0 for x in terms(node))


def lifted(slots: Sequence[Array], logged: Sequence[bool]) -> list[Array]:
    """The variables, with the deepest logarithms among them raised into range."""
    deep = [jnp.where(u < DEEP, u, ABSENT) for u, flag in zip(slots, logged, strict=True) if flag]
    top = reduce(jnp.maximum, deep, jnp.asarray(ABSENT))

    def lift(u: Array) -> Array:
        raised = jnp.maximum(u - top + jnp.maximum(top, TOP), BOTTOM)
        return jnp.where(u < DEEP, jnp.where(gone(u), BOTTOM, raised), u)

    return [lift(u) if flag else u for u, flag in zip(slots, logged, strict=True)]
