"""The operations that can share a launch, and their constant folding."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from . import complexes
from .graph import Kind, Node
from .tensors import Tensors

_OPERATIONS = {
    *("add", "subtract", "multiply", "divide", "remainder", "negate", "abs", "sign", "power"),
    *("floor", "ceil", "round_nearest_even", "round_nearest_afz", "maximum", "minimum", "clamp"),
    *("EQ", "NE", "LT", "LE", "GT", "GE", "is_finite", "select", "and", "or", "xor", "not"),
    *("convert", "bitcast_convert", "shift_left", "shift_right_logical", "shift_right_arithmetic"),
    *("sqrt", "rsqrt", "exponential", "exponential_minus_one", "log", "log_plus_one"),
    *("sine", "cosine", "tan", "tanh"),
}
"""The names are StableHLO's, or its directions of comparison."""

COMPARISONS = {
    "EQ": np.equal,
    "NE": np.not_equal,
    "LT": np.less,
    "LE": np.less_equal,
    "GT": np.greater,
    "GE": np.greater_equal,
}
_FOLDS: dict[str, Callable[..., Any]] = COMPARISONS | {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "negate": np.negative,
    "abs": np.abs,
    "maximum": np.maximum,
    "minimum": np.minimum,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "not": np.invert,
}


class Arithmetic:
    def __init__(self, tensors: Tensors) -> None:
        self._tensors, self._graph, self._target = tensors, tensors.graph, tensors.graph.target

    def supports(self, name: str, dtypes: Sequence[np.dtype]) -> bool:
        """Whether this operation may join a launch. `dtypes` are those of its result and then of
        its operands."""
        if any(dtype.kind == "c" for dtype in dtypes):
            return name in complexes.OPERATIONS and (name != "convert" or dtypes[1].kind != "c")
        return name in _OPERATIONS

    def node(self, name: str, given: Sequence[Any], dtype: Any = None) -> Node:
        """The operation on rows or blocks. A scalar, or a number, stands for either."""
        operands = [x if isinstance(x, Node) else self._graph.constant(x) for x in given]
        if dtype is None:
            dtype = np.dtype(bool) if name in COMPARISONS else operands[-1].dtype
        if dtype.kind == "c" or operands[0].kind is Kind.PAIR:
            return complexes.expand(self.node, name, operands)
        if name == "divide" and dtype.kind == "f" and _value(operands[1]) not in (None, 0):
            return self.node("multiply", [operands[0], 1 / operands[1].detail])  # As XLA would.
        known = self.folded(name, operands, dtype)
        shape = max((operand.shape for operand in operands), key=len) or (self._target.lanes,)
        if len(shape) > 1:  # Work on scalars alone, as on a constant exponent, has given rows.
            operands = [self._tensors.repeated(o, shape) if o.shape else o for o in operands]
        return known or self._graph.shared(Kind.ARITHMETIC, shape, dtype, operands, name)

    def folded(self, name: str, operands: Sequence[Node], dtype: np.dtype) -> Node | None:
        """The result, if it is a constant or an operand whatever the lanes hold, NaN included."""
        values = [_value(operand) for operand in operands]
        if dtype.kind == "c":
            return None
        if name == "convert" and operands[0].dtype == dtype:
            return operands[0]
        if name == "select":
            if values[0] is None:
                return operands[1] if operands[1] is operands[2] else None
            return operands[1] if values[0] else operands[2]
        if all(value is not None for value in values):
            return self._evaluated(name, values, dtype)
        for value, own, other in zip(values, operands, reversed(operands), strict=True):
            if name == "multiply" and value == 1:
                return other
            if name in ("and", "or") and dtype.kind == "b" and value is not None:
                return other if value == (name == "and") else own
        return None

    def _evaluated(self, name: str, values: list[Any], dtype: np.dtype) -> Node | None:
        with np.errstate(all="ignore"):
            if name == "convert" and np.can_cast(values[0].dtype, dtype, "same_kind"):
                return self._graph.constant(values[0].astype(dtype))
            return self._graph.constant(_FOLDS[name](*values)) if name in _FOLDS else None


def _value(node: Node) -> Any:
    return node.detail[()] if node.kind is Kind.CONSTANT and not node.shape else None
