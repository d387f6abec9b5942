"""jax's elementwise primitives as instructions on scalars or vectors, with constants folded."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from . import elementary
from .instructions import BOOL, Code, Node, type_of
from .values import Value

_DOUBLE = np.dtype("f8")
_BINARY = {
    "add": ("fadd contract", "add"),
    "sub": ("fsub contract", "sub"),
    "mul": ("fmul contract", "mul"),
    "div": ("fdiv", "sdiv"),
    "rem": (None, "srem"),
    "and": (None, "and"),
    "or": (None, "or"),
    "xor": (None, "xor"),
    "shift_left": (None, "shl"),
    "shift_right_logical": (None, "lshr"),
}
"""The instruction for floats, and the one for integers."""
_COMPARISONS = {
    "eq": ("fcmp oeq", "icmp eq"),
    "ne": ("fcmp une", "icmp ne"),
    "lt": ("fcmp olt", "icmp slt"),
    "le": ("fcmp ole", "icmp sle"),
    "gt": ("fcmp ogt", "icmp sgt"),
    "ge": ("fcmp oge", "icmp sge"),
}
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt", "floor": "floor", "ceil": "ceil"}
_FORMULAS: dict[str, Callable[..., Value]] = {
    "add_any": lambda a, b: a + b,
    "one_minus_square": lambda x: (1 + x) * (1 - x),
    "polynomial": lambda x, *terms: elementary.polynomial(terms, x),
    "square": lambda x: x * x,
    "not": lambda x: x ^ ~x.node.dtype.type(0),
    "neg": lambda x: x.node.dtype.type(0) - x,
    "abs": lambda x: x.op("max", -x),
    "sign": lambda x: (x > 0).where(x.node.dtype.type(1), (x < 0).where(-1, x)),
    "is_finite": lambda x: abs(x) < np.inf,
    "clamp": lambda low, x, high: x.op("max", low).op("min", high),
}
"""For what has no instruction of its own."""
_FOLDS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "neg": np.negative,
    "abs": np.abs,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "xor": np.bitwise_xor,
    "eq": np.equal,
    "ne": np.not_equal,
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
}
ELEMENTWISE = {*_BINARY, *_COMPARISONS, *_INTRINSICS, *_FORMULAS}
ELEMENTWISE |= {*elementary.FUNCTIONS, "max", "min", "select_n"}
ELEMENTWISE |= {"convert_element_type", "bitcast_convert_type"}


class Arithmetic(Code):
    def apply(self, name: str, given: Sequence[Any], dtype: Any = None) -> Node:
        """A scalar stands for a vector of it, and a number takes the type of the last node."""
        like = next((x.dtype for x in reversed(given) if isinstance(x, Node)), None)
        like = None if like == BOOL else like
        operands = [x if isinstance(x, Node) else self.constant(np.array(x, like)) for x in given]
        if dtype is None:
            dtype = BOOL if name in _COMPARISONS else operands[-1].dtype
        return self._folded(name, operands, dtype) or self._emitted(name, operands, dtype)

    def power(self, x: Node, exponent: int) -> Node:
        if exponent < 0:
            return self.power(self.apply("div", [1, x]), -exponent)
        if exponent < 2:
            return x if exponent else self.constant(x.dtype.type(1))
        square = self.apply("square", [self.power(x, exponent // 2)])
        return self.apply("mul", [square, x]) if exponent % 2 else square

    def widened(self, x: Node, width: int) -> Node:
        if x.width == width:
            return x
        if x.value is not None:
            return self.constant(x.value, width)
        kind = type_of(x.dtype, width)
        first = self.pure(x.dtype, width, f"insertelement {kind} poison, {x.type} {{0}}, i32 0", x)
        text = f"shufflevector {kind} {{0}}, {kind} poison, <{width} x i32> zeroinitializer"
        return self.pure(x.dtype, width, text, first)

    def lane(self, x: Node, index: int) -> Node:
        if not x.width:
            return x
        if x.value is not None:
            return self.constant(np.broadcast_to(x.value, x.width)[index])
        return self.pure(x.dtype, 0, f"extractelement {x.type} {{0}}, i32 {index}", x)

    def _folded(self, name: str, operands: list[Node], dtype: np.dtype) -> Node | None:
        """The result, if it is a constant or an operand whatever the lanes hold, NaN included."""
        first, last = operands[0], operands[-1]
        if name == "convert_element_type" and first.dtype == dtype:
            return first
        if name == "select_n":
            if first.value is not None and not first.value.ndim:
                return operands[1 + int(first.value)]
            return last if operands[1] is last else None
        if all(x.value is not None for x in operands):
            with np.errstate(all="ignore"):
                width = max(x.width for x in operands)
                if name == "convert_element_type":
                    return self.constant(first.value.astype(dtype), width)
                if name in _FOLDS:
                    return self.constant(_FOLDS[name](*(x.value for x in operands)), width)
        for own, other in ((last, first), (first, last)):
            if own.value is None or own.value.ndim:
                continue
            if name in ("and", "or") and dtype == BOOL:
                return other if own.value == (name == "and") else own
            if (name, own.value) == ("mul", 1) or (name, own.value, dtype.kind) == ("add", 0, "i"):
                return other
            if name == "div" and own is last and own.value != 0 and dtype.kind == "f":
                return self.apply("mul", [other, 1 / own.value])  # As XLA would.
        return None

    def _emitted(self, name: str, operands: list[Node], dtype: np.dtype) -> Node:
        width, real = max(x.width for x in operands), operands[-1].dtype.kind == "f"
        if real and name in elementary.FUNCTIONS:
            return self._in_double(name, operands, dtype)
        if name in ("max", "min"):
            return self._extreme("gt" if name == "max" else "lt", *operands)
        if name in _FORMULAS and not (real and name in ("neg", "abs")):
            return _FORMULAS[name](*(Value(x, self.apply) for x in operands)).node
        if name in ("div", "rem") and not real and not np.all((operands[1].value or 0) > 0):
            raise NotImplementedError("a division of integers that could trap")
        if name in ("lt", "le", "gt", "ge") and operands[0].dtype == BOOL:
            raise NotImplementedError("an ordering of truth values")
        operands = [self.widened(x, width) for x in operands]
        kind = operands[-1].type
        if name in _INTRINSICS:
            function = f"llvm.{_INTRINSICS[name]}.{suffix(dtype, width)}"
            return self.call(dtype, width, function, *operands)
        match name, operands:
            case "convert_element_type", [x]:
                return self._converted(x, dtype)
            case "bitcast_convert_type", _:
                text = f"bitcast {kind} {{0}} to {type_of(dtype, width)}"
            case "select_n", [condition, _, _] if condition.dtype == BOOL:
                text = f"select {condition.type} {{0}}, {kind} {{2}}, {kind} {{1}}"
            case "neg", _:
                text = f"fneg {kind} {{0}}"
            case _:
                text = f"{(_BINARY | _COMPARISONS)[name][not real]} {kind} {{0}}, {{1}}"
        return self.pure(dtype, width, text, *operands)

    def _extreme(self, beats: str, a: Node, b: Node) -> Node:
        """NaN prevails, as in XLA's, which takes twice the instructions to put -0 below +0."""
        if a.dtype == BOOL:
            return self.apply("or" if beats == "gt" else "and", [a, b])
        a, b = (b, a) if b.value is not None else (a, b)
        found = self.apply("select_n", [self.apply(beats, [a, b]), b, a])
        if a.dtype.kind != "f":
            return found
        return self.apply("select_n", [self.apply("ne", [a, a]), found, a])

    def _converted(self, x: Node, dtype: np.dtype) -> Node:
        if dtype == BOOL:
            return self.apply("ne", [x, 0])
        wider = dtype.itemsize > x.dtype.itemsize
        instruction = {
            "bi": "zext",
            "bf": "uitofp",
            "ii": "sext" if wider else "trunc",
            "if": "sitofp",
            "fi": "fptosi",
            "ff": "fpext" if wider else "fptrunc",
        }[x.dtype.kind + dtype.kind]
        kind = type_of(dtype, x.width)
        found = self.pure(dtype, x.width, f"{instruction} {x.type} {{0}} to {kind}", x)
        if instruction == "fptosi":  # Out of range it must give some number, not undefined code.
            return self.pure(dtype, x.width, f"freeze {kind} {{0}}", found)
        return found

    def _in_double(self, name: str, operands: list[Node], dtype: np.dtype) -> Node:
        doubles = (self.apply("convert_element_type", [x], _DOUBLE) for x in operands)
        found = elementary.FUNCTIONS[name](*(Value(x, self.apply) for x in doubles))
        return self.apply("convert_element_type", [found.node], dtype)


def suffix(dtype: np.dtype, width: int) -> str:
    """As the names of LLVM's own functions end."""
    element = f"f{8 * dtype.itemsize}" if dtype.kind == "f" else type_of(dtype)
    return f"v{width}{element}" if width else element
