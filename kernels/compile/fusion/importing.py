"""From a StableHLO module to a graph of arithmetic on rows of lanes, and on whole blocks."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .arithmetic import Arithmetic
from .control_flow import import_loop
from .graph import Graph, Kind, Target, Traced
from .indexing import Indexing
from .modules import contents, described, entries, name_of, used_within
from .rearranging import REARRANGEMENTS
from .tensors import Scope, Tensor, Tensors, as_whole, is_constant, objects


def import_module(module: Any, target: Target) -> Graph:
    importer = _Importer(entries(module), graph := Graph(target))
    main = importer.functions["main"]
    graph.arguments = [graph.local(Kind.ARGUMENT, *described(value)) for value in main.arguments]
    results = importer.block(main, [as_whole(node) for node in graph.arguments], {})
    graph.top.results = [importer.tensors.whole(tensor) for tensor in results]
    return graph


class _Importer:
    def __init__(self, functions: dict[str, Any], graph: Graph) -> None:
        self.functions, self.graph = functions, graph
        self.tensors = Tensors(graph)
        self.arithmetic = Arithmetic(self.tensors)
        self.indexing = Indexing(self.tensors, self.arithmetic)

    def block(self, block: Any, given: Sequence[Tensor], scope: Scope) -> list[Tensor]:
        scope.update(zip(block.arguments, given, strict=True))
        *body, end = (view.operation for view in block.operations)
        for op in body:
            results = self._operation(op, [scope[value] for value in op.operands], scope)
            scope.update(zip(op.results, results, strict=True))
        return [scope[value] for value in end.operands]

    def _operation(self, op: Any, given: list[Tensor], scope: Scope) -> list[Tensor]:
        name = name_of(op)
        if name == "func.call":
            return self.block(self.functions[op.attributes["callee"].value], given, {})
        if name == "while":
            return import_loop(self.tensors, op, given, scope, self.block)
        if name == "optimization_barrier":
            return list(map(self._after_barrier, given))
        results = [Tensor(*described(value)) for value in op.results]
        if name in ("constant", "iota") and self.tensors.divisible(results[0]):
            if results[0].dtype.kind != "c":
                return [as_whole(self.graph.constant(contents(op)))]
        elif not results:
            pass
        elif self.tensors.in_rows(results[0]) and (found := self.indexing.parts(name, op, given)):
            return [Tensor(t.shape, t.dtype, None, p) for t, p in zip(results, found, strict=True)]
        elif name in REARRANGEMENTS or name == "dynamic_slice":
            self._rearrange(name, op, given, results[0])
        elif self.arithmetic.supports(name, [tensor.dtype for tensor in [*results, *given]]):
            self._compute(name, given, results[0])
        if results and (results[0].whole or results[0].parts is not None):
            return results
        outer = [value for value in used_within(op) if value in scope]
        operands = [self.tensors.whole(t) for t in [*given, *(scope[value] for value in outer)]]
        node = self.graph.shared(Kind.FOREIGN, (), None, operands, (op, tuple(outer)))
        for i, tensor in enumerate(results):
            tensor.whole = self.graph.shared(Kind.RESULT, tensor.shape, tensor.dtype, [node], i)
        return results

    def _rearrange(self, name: str, op: Any, given: list[Tensor], result: Tensor) -> None:
        """Give the result its parts, or make it a view, or both, or leave it to XLA."""
        tensors, source = self.tensors, given[0]
        laned, in_rows = tensors.laned(result.shape), tensors.in_rows(result)
        small = all(map(tensors.divisible, [result, *given])) and name in REARRANGEMENTS
        at_hand = in_rows or all(t.parts is not None or tensors.in_rows(t) for t in given)
        if small and (at_hand if laned else all(map(is_constant, given))):
            result.parts = REARRANGEMENTS[name](tensors, op, given, result.shape)
        if (in_rows and result.parts is not None) or not laned or result.dtype.kind == "c":
            return
        if not _keeps_lanes(name, op, source, result):
            return
        if repeated := tensors.uniform(source):
            result.whole = tensors.repeated(repeated, result.shape)
        elif source.whole or result.parts is None or name == "broadcast_in_dim":
            traced = Traced(
                name, tuple(str(op.attributes[i].attr) for i in range(len(op.attributes))), op
            )
            operands = map(tensors.whole, given)
            result.whole = self.graph.shared(
                Kind.VIEW, result.shape, result.dtype, operands, traced
            )

    def _compute(self, name: str, given: list[Tensor], result: Tensor) -> None:
        """Do arithmetic in rows or on a block, or fold constants, or leave it to XLA."""
        tensors, layout = self.tensors, self.tensors.layout(result.shape)
        laned = tensors.laned(result.shape)
        constant = not laned and tensors.divisible(result) and all(map(is_constant, given))
        if constant or tensors.in_rows(result):
            columns = [tensors.parts(tensor) for tensor in given]
            columns = [c if c.shape == layout else np.broadcast_to(c, layout) for c in columns]
            make = self.arithmetic.node if laned else self.arithmetic.folded
            rows = zip(*(column.flat for column in columns), strict=True)
            nodes = [make(name, operands, result.dtype) for operands in rows]
            result.parts = objects([n for n in nodes if n], layout) if all(nodes) else None
        elif laned and 0 not in result.shape and all(t.dtype.kind != "c" for t in [result, *given]):
            operands = [tensors.uniform(tensor) or tensors.whole(tensor) for tensor in given]
            node = self.arithmetic.node(name, operands, result.dtype)
            result.whole = tensors.repeated(node, result.shape)

    def _after_barrier(self, tensor: Tensor) -> Tensor:
        """Only what is left to XLA needs a barrier. The rest is computed once anyway."""
        whole = tensor.whole
        if tensor.parts is not None or whole is None or whole.kind is not Kind.RESULT:
            return tensor
        name = "optimization_barrier"
        return as_whole(self.graph.shared(Kind.WHOLE, whole.shape, whole.dtype, [whole], name))


def _keeps_lanes(name: str, op: Any, source: Tensor, result: Tensor) -> bool:
    """Whether an operation can be a view, which a loop over the lanes reads in order."""
    if name == "broadcast_in_dim":
        places, last = list(op.attributes["broadcast_dimensions"]), len(result.shape) - 1
        return places == sorted(places) and (
            source.shape[-1:] != result.shape[-1:] or last in places
        )
    return name in ("slice", "reshape", "dynamic_slice") and source.shape[-1:] == result.shape[-1:]
