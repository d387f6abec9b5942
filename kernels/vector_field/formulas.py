"""Expression trees as array code, with everything that a cell holds fixed worked out beforehand."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...schemas.expressions.evaluation import NUMPY, evaluate, operators
from ...schemas.expressions.tree import Call, Expression, Name, Number, call, names

_FUNCTIONS = operators(jnp, erf=lax.erf, erfc=lax.erfc)
_ROUNDING = 4 * np.finfo(float).eps


def log_of(name: str) -> Name:
    """The name under which a population's logarithm is given. No model can spell it."""
    return Name(f"log {name}")


class Hoister:
    """Replaces each part of a tree that depends on no variable by the name of a constant."""

    def __init__(
        self, variables: frozenset[str], populations: frozenset[str], exact: frozenset[Expression]
    ) -> None:
        """It rearranges every product and quotient but those that are to be `exact`."""
        self._exact = exact
        self.variables = variables | {log_of(name).name for name in populations}
        self.populations = populations
        self.constants: dict[Expression, Name] = {}

    def constant(self, node: Expression) -> Name:
        return self.constants.setdefault(node, Name(f"constant {len(self.constants)}"))

    def __call__(self, node: Expression) -> Expression:
        if not names(node):
            return Number(float(constant_value(node, {})))
        if not self._varies(node):
            return self.constant(node)
        match node:
            case Call(function, args) if node in self._exact:
                # Compilers turn a division by a number into a product, so that is hoisted too.
                parts = (self(x) if self._varies(x) else self.constant(x) for x in args)
                return call(function, *parts)
            case Call("*" | "/", _):
                return self._product(node)
            case Call("^", (base, power)) if not _is_small_integer(power):
                return self._power(base, power)
            case Call("log", (Name(name),)) if name in self.populations:
                return log_of(name)
            case Call(function, args):
                return call(function, *map(self, args))
        return node

    def _varies(self, node: Expression) -> bool:
        return bool(names(node) & self.variables)

    def _split(
        self, node: Expression, *, exact_too: bool = False
    ) -> tuple[Expression, list[Expression], list[Expression]]:
        """A product as its constant factor, and the factors above and below the line."""
        if not self._varies(node):
            return node, [], []
        if not (isinstance(node, Call) and node.function in ("*", "/")):
            return Number(1.0), [node], []
        if node in self._exact and not exact_too:
            return Number(1.0), [node], []
        (left, above, below), (right, *more) = (
            self._split(arg, exact_too=exact_too) for arg in node.args
        )
        more_above, more_below = more if node.function == "*" else reversed(more)
        both = left if right == Number(1.0) else call(node.function, left, right)
        return both, above + more_above, below + more_below

    def _product(self, node: Expression) -> Expression:
        factor, above, below = self._split(node)
        if factor != Number(1.0) or not above:
            above = [factor, *above]
        # Division is slow, and a reciprocal can serve several times.
        reciprocals = [call("^", self(part), Number(-1.0)) for part in below]
        return _multiply([*map(self, above), *reciprocals])

    def _power(self, base: Expression, power: Expression) -> Expression:
        """(c x)^p as c^p exp(p log x): the logarithm is at hand, and pow is not vectorised."""
        factor, above, below = self._split(base, exact_too=True)
        match above, below:
            case [Name(name)], [] if name in self.populations and not self._varies(power):
                growth = call("exp", call("*", self(power), log_of(name)))
                return call("*", self.constant(call("^", factor, power)), growth)
        return call("^", self(base), self(power))


def _multiply(factors: list[Expression]) -> Expression:
    return reduce(lambda left, right: call("*", left, right), factors)


def _is_small_integer(node: Expression) -> bool:
    return isinstance(node, Number) and float(node.value).is_integer() and abs(node.value) <= 32


def constant_value(node: Expression, values: Mapping[str, np.ndarray]) -> np.ndarray:
    """A hoisted constant in each cell. A sum that is zero but for rounding, as 0.1 + 0.2 - 0.3
    is, is made exactly zero, since its sign would be an accident."""
    if not isinstance(node, Call):
        return evaluate(node, values)
    args = [constant_value(arg, values) for arg in node.args]
    with np.errstate(all="ignore"):
        found = np.asarray(NUMPY[node.function](*args), dtype=float)
    if node.function in ("+", "-"):
        return np.where(np.abs(found) < _ROUNDING * np.abs(args[0]), 0.0, found)
    return found


def gross(node: Expression) -> Expression:
    """The expression with every term counted as positive."""
    match node:
        case Call("+" | "-" | "*" as function, args):
            return call("*" if function == "*" else "+", *map(gross, args))
        case Call("/", (top, bottom)):
            return call("/", gross(top), call("abs", bottom))
        case Call("neg", (inner,)):
            return gross(inner)
    return call("abs", node)


def compute(trees: list[Expression], values: Mapping[str, Array]) -> list[Any]:
    """The value of each tree. A part that they share is computed once."""
    known: dict[Expression, Any] = {Name(name): value for name, value in values.items()}
    return [_value(tree, known) for tree in trees]


def _value(node: Expression, known: dict[Expression, Any]) -> Any:
    match node:
        case Number(number):
            return float(number)
        case _ if node in known:
            pass
        case Call("^", (base, Number(power) as exponent)) if _is_small_integer(exponent):
            known[node] = lax.integer_pow(_value(base, known), int(power))
        case Call(name, args):
            found = _FUNCTIONS[name](*(_value(arg, known) for arg in args))
            known[node] = jnp.asarray(found, dtype=float)
    return known[node]
