"""Hands a group of arithmetic to XLA as one launch with many results."""

from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxlib.mlir.dialects import stablehlo

from .graph import Kind, Node
from .grouping import Group
from .modules import ir
from .operations import Operations

ValueOf = Callable[[Node], Any]


def launch(
    ops: Operations, group: Group, given: list[Node], results: list[Node], value: ValueOf
) -> list[Any]:
    """As a `reduce_window` over windows of one lane, since a GPU plugin is given only StableHLO.

    That is StableHLO's one way to compute many results for each element in a single kernel. XLA
    calls the body once a lane, with the initial values and then the lane's own, so the initial
    values serve to pass scalars. Each operand has an initial value and a result of its dtype; where
    one of the three runs short, zeros fill in.
    """
    shape = group[0].shape
    literals = [node for node in given if node.kind is Kind.CONSTANT and not node.shape]
    scalars = [node for node in given if node.kind is not Kind.CONSTANT and not node.shape]
    roles = [scalars, [node for node in given if node.shape], results]
    places: list[dict[Node, tuple[np.dtype, int]]] = [{}, {}, {}]
    counts: dict[np.dtype, int] = defaultdict(int)
    for nodes, place in zip(roles, places, strict=True):
        seen: Counter[np.dtype] = Counter()
        for node in nodes:
            place[node] = node.dtype, seen[node.dtype]
            seen[node.dtype] += 1
            counts[node.dtype] = max(counts[node.dtype], seen[node.dtype])
    slots = [(dtype, i) for dtype, count in counts.items() for i in range(count)]
    scalar_in, row_in, result_in = ({slot: n for n, slot in place.items()} for place in places)

    def zero(dtype: np.dtype) -> Any:
        return ops.constant(np.zeros((), dtype))

    def operand(dtype: np.dtype, i: int) -> Any:
        node = row_in.get((dtype, i)) or row_in.get((dtype, 0))
        return value(node) if node else ops.broadcast(zero(dtype), shape, dtype)

    starts = [value(scalar_in[slot]) if slot in scalar_in else zero(slot[0]) for slot in slots]
    types = [ops.type(shape, dtype) for dtype, _ in slots]
    op = stablehlo.ReduceWindowOp(
        types, [operand(*slot) for slot in slots], starts, [1] * len(shape)
    )
    with ir.InsertionPoint(entry := op.body.blocks.append(*(2 * [v.type for v in starts]))):
        nodes = [role.get(slot) for role in (scalar_in, row_in) for slot in slots]
        known = dict(zip(nodes, entry.arguments, strict=True))
        known |= {node: ops.constant(node.detail) for node in literals}
        for node in group:
            known[node] = ops.apply(node, [known[operand] for operand in node.operands], ())
        stablehlo.return_([known[result_in[s]] if s in result_in else zero(s[0]) for s in slots])
    found = dict(zip(slots, op.results, strict=True))
    return [found[places[2][node]] for node in results]
