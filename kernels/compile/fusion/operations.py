"""Creates the StableHLO operation for a single node, at the present insertion point."""

from typing import Any

import numpy as np
from jax.interpreters import mlir
from jaxlib.mlir.dialects import stablehlo

from .arithmetic import COMPARISONS
from .graph import Kind, Node
from .modules import inside, ir

Shape = tuple[int, ...]


class Operations:
    def __init__(self) -> None:
        self._types: dict[tuple[Shape, Any], Any] = {}

    def type(self, shape: Shape, dtype: Any) -> Any:
        if (shape, dtype) not in self._types:
            self._types[shape, dtype] = ir.RankedTensorType.get(shape, mlir.dtype_to_ir_type(dtype))
        return self._types[shape, dtype]

    def constant(self, array: np.ndarray) -> Any:
        return mlir.ir_constant(array)

    def broadcast(self, scalar: Any, shape: Shape, dtype: Any) -> Any:
        return stablehlo.broadcast_in_dim(self.type(shape, dtype), scalar, [])

    def view(self, node: Node, operands: list[Any]) -> Any:
        whole = operands[0]
        if node.kind is Kind.VIEW and node.detail:
            return self.foreign(node.detail.op, (), operands)[0]
        if node.shape == node.operands[0].shape:
            return whole
        if node.kind is Kind.VIEW:
            places = [len(node.shape) - 1] * len(node.operands[0].shape)
            return stablehlo.broadcast_in_dim(self.type(node.shape, node.dtype), whole, places)
        index, rest = list(node.detail), list(node.shape)
        limits = [i + 1 for i in index] + rest
        piece = stablehlo.slice(whole, index + [0] * len(rest), limits, [1] * len(limits))
        return stablehlo.reshape(self.type(node.shape, node.dtype), piece)

    def stack(self, node: Node, rows: list[Any]) -> Any:
        piece = self.type((1, *node.operands[0].shape), node.dtype)
        joined = stablehlo.concatenate([stablehlo.reshape(piece, row) for row in rows], 0)
        return stablehlo.reshape(self.type(node.shape, node.dtype), joined)

    def apply(self, node: Node, operands: list[Any], shape: Shape) -> Any:
        """The node's arithmetic, on operands of this shape."""
        name, attributes = node.detail, {}
        if name in COMPARISONS:
            attributes["comparison_direction"] = stablehlo.ComparisonDirectionAttr.get(name)
            name = "compare"
        result = self.type(shape, node.dtype)
        return ir.Operation.create(f"stablehlo.{name}", [result], operands, attributes).result

    def foreign(self, op: Any, outer: tuple[Any, ...], operands: list[Any]) -> list[Any]:
        """A copy of a traced operation. Its own operands come first, then those of its regions."""
        copy = op.clone().operation
        count = len(copy.operands)
        for i in range(count):
            copy.operands[i] = operands[i]
        renamed = dict(zip(outer, operands[count:], strict=True))
        for inner in inside(copy):
            for i, value in enumerate(inner.operands):
                if value in renamed:
                    inner.operands[i] = renamed[value]
        return list(copy.results)
