"""Loops that pass on each row of an array by itself, so as not to join them."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .complexes import pair
from .graph import Kind, Loop, Node, Slot
from .modules import direction, producer, returned
from .tensors import Scope, Tensor, Tensors, as_whole, objects

ImportBlock = Callable[[Any, list[Tensor], Scope], list[Tensor]]

_UNROLLED = 4200
"""A loop is unrolled up to so many operations. Each turn that is left costs two more launches, to
count it and to copy its state, and each operation costs time in compiling."""
_LAUNCH_COST = 50


def import_loop(
    tensors: Tensors, op: Any, given: list[Tensor], scope: Scope, import_block: ImportBlock
) -> list[Tensor]:
    """What a `while` leaves. One with a fixed number of turns is unrolled."""
    graph = tensors.graph
    test, body = (region.blocks[0] for region in op.regions)
    # What a loop only hands on is not carried, but used from around it.
    changing = [end != start for start, end in zip(body.arguments, returned(body), strict=True)]

    def turns(count: int, state: list[Tensor]) -> list[Tensor]:
        for _ in range(count):
            state = import_block(body, state, scope)
        return state

    def carried(arrays: list[Tensor]) -> list[Node]:
        moving = (tensor for tensor, flag in zip(arrays, changing, strict=True) if flag)
        return [node for tensor in moving for node in _split(tensors, tensor)]

    def held_in(kind: Kind, like: list[Node]) -> tuple[list[Node], list[Tensor]]:
        nodes = [graph.local(kind, start.shape, start.dtype) for start in like]
        rest, pairs = iter(nodes), zip(given, changing, strict=True)
        return nodes, [_joined(tensors, t, rest) if flag else t for t, flag in pairs]

    def loop_of(count: int) -> tuple[Loop, list[Tensor]]:
        starts = _copies(tensors, carried(given), Kind.ARITHMETIC)
        with graph.inner_block() as condition:
            tested, arguments = held_in(Kind.ARGUMENT, starts)
            condition.results = [tensors.whole(*import_block(test, arguments, scope))]
        with graph.inner_block() as turn:
            before, arguments = held_in(Kind.ARGUMENT, starts)
            after = _copies(tensors, carried(turns(count, arguments)), Kind.COPY)
        loop = graph.local(Kind.LOOP, (), None, condition.results)
        ends, results = held_in(Kind.CARRIED, starts)
        loop.detail = Loop(condition, turn, list(map(Slot, starts, tested, before, after, ends)))
        for slot in loop.detail.slots:
            slot.before.operands = slot.start, slot.after
            slot.tested.operands = (slot.before,)
            slot.end.operands = loop, slot.before
        return loop.detail, results

    loop, results = loop_of(1)
    if not (trips := _trip_count(test, body, given)):
        return results
    cost = sum(map(_cost, loop.body.nodes))
    most = min(trips, _UNROLLED // (cost + 1))
    count = max((k for k in range(1, most + 1) if trips % k == 0), default=1)
    if count == trips:
        return turns(count, given)
    return loop_of(count)[1] if count > 1 else results


def _cost(node: Node) -> int:
    if node.kind is Kind.ARITHMETIC:
        return 1
    return _LAUNCH_COST * (
        node.kind is Kind.LOOP or (node.kind is Kind.RESULT and node.shape != ())
    )


def _trip_count(test: Any, body: Any, given: list[Tensor]) -> int | None:
    """The turns of a loop that counts up by one between constants, as `fori_loop` does."""
    compare = producer(returned(test)[0], "compare")
    if not compare or direction(compare) != "LT" or compare.operands[0] not in list(test.arguments):
        return None
    i = list(test.arguments).index(compare.operands[0])
    add, start = producer(returned(body)[i], "add"), given[i].whole or given[i].parts.item()
    if not add or add.operands[0] != body.arguments[i] or start.kind is not Kind.CONSTANT:
        return None
    step, end = (_integer(op.operands[1]) for op in (add, compare))
    return max(end - int(start.detail), 0) if step == 1 and end is not None else None


def _integer(value: Any) -> int | None:
    constant = producer(value, "constant")
    return constant and constant.attributes["value"].get_splat_value().value


def _copies(tensors: Tensors, nodes: list[Node], kind: Kind) -> list[Node]:
    """The rows in buffers of their own. XLA would copy each in a launch of its own."""
    graph = tensors.graph
    return [
        graph.local(kind, node.shape, node.dtype, [node], "convert")
        if node.shape == (graph.target.lanes,)
        else node
        for node in nodes
    ]


def _split(tensors: Tensors, tensor: Tensor) -> list[Node]:
    if not tensors.in_rows(tensor):
        return [tensors.whole(tensor)]
    halves = tensors.halves(tensor) if tensor.dtype.kind == "c" else [tensor]
    return [tensors.stored(part) for half in halves for part in tensors.parts(half).flat]


def _joined(tensors: Tensors, like: Tensor, nodes: Iterator[Node]) -> Tensor:
    if not tensors.in_rows(like):
        return as_whole(next(nodes))
    layout = tensors.layout(like.shape)
    parts = [next(nodes) for _ in np.ndindex(layout)]
    if like.dtype.kind == "c":
        parts = [pair(real, next(nodes)) for real in parts]
    return Tensor(like.shape, like.dtype, parts=objects(parts, layout))
