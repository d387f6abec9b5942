"""Arithmetic on complex rows, as arithmetic on their real and imaginary rows.

Nothing is rescaled against overflow, so moduli must stay between 1e-150 and 1e150.
"""

from collections.abc import Callable, Sequence

import numpy as np

from .graph import Kind, Node

OPERATIONS = {"complex", "convert", "real", "imag", "abs", "select", "negate"}
OPERATIONS |= {"add", "subtract", "multiply", "divide"}


def pair(real: Node, imaginary: Node) -> Node:
    return Node(Kind.PAIR, real.shape, None, (real, imaginary))


def expand(make: Callable[..., Node], name: str, operands: Sequence[Node]) -> Node:
    """`make` makes a real node from the name of an operation, its operands and any dtype."""
    first, last = operands[0], operands[-1]
    if name == "complex":
        return pair(first, last)
    if name == "convert":
        return pair(*(make(name, [half], np.dtype("f8")) for half in (first, 0.0)))
    if name in ("real", "imag"):
        return first.operands[name == "imag"]
    if name in ("add", "subtract", "negate", "select"):
        halves = ([o.operands[i] if o.kind is Kind.PAIR else o for o in operands] for i in (0, 1))
        return pair(*(make(name, half) for half in halves))
    (a, b), (c, d) = first.operands, last.operands

    def products(join: str, *factors: Node) -> Node:
        return make(join, [make("multiply", factors[:2]), make("multiply", factors[2:])])

    if name == "multiply":
        return pair(products("subtract", a, c, b, d), products("add", a, d, b, c))
    square = products("add", c, c, d, d)
    if name == "abs":
        return make("sqrt", [square])
    halves = products("add", a, c, b, d), products("subtract", b, c, a, d)
    return pair(*(make("divide", [half, square]) for half in halves))
