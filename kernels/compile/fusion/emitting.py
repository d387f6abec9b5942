"""From a graph back to a module, with each group of operations on rows as one fusion."""

from collections import Counter
from typing import Any

from jaxlib.mlir.dialects import func, stablehlo

from .graph import VIEWS, Block, Graph, Kind, Loop, Node
from .grouping import Group, steps
from .launches import launch
from .modules import entries, ir
from .operations import Operations


def emit(module: Any, graph: Graph) -> None:
    """Replace the body of the main function."""
    main = entries(module)["main"]
    old = list(main.operations)
    emitter = _Emitter(graph)
    emitter.values.update(zip(graph.arguments, main.arguments, strict=True))
    with ir.InsertionPoint(old[0]):
        func.ReturnOp(emitter.block(graph.top))
    for op in reversed(old):
        op.erase()


class _Emitter:
    def __init__(self, graph: Graph) -> None:
        self.needed, self.ops = graph.needed(), Operations()
        self.uses = Counter(graph.top.results)
        self.uses.update(operand for node in self.needed for operand in node.operands)
        self.values: dict[Node, Any] = {}

    def value(self, node: Node) -> Any:
        if node.kind is Kind.CONSTANT:
            return self.ops.constant(node.detail)
        if node.kind in VIEWS:
            return self.ops.view(node, [self.value(operand) for operand in node.operands])
        return self.values[node]

    def block(self, block: Block) -> list[Any]:
        for step in steps(block, self.uses):
            if isinstance(step, list):
                self._fusion(step)
            elif step.kind is Kind.LOOP:
                self._loop(step.detail)
            elif step.kind not in VIEWS:
                self.values[step] = self._single(step)
        return [self.value(node) for node in block.results]

    def _single(self, node: Node) -> Any:
        operands = [self.value(operand) for operand in node.operands]
        if node.kind is Kind.RESULT:
            return operands[0][node.detail]
        if node.kind is Kind.WHOLE:
            return self.ops.apply(node, operands, node.shape)
        if node.kind is Kind.STACK:
            return self.ops.stack(node, operands)
        operation, outer = node.detail
        return self.ops.foreign(operation, outer, operands)

    def _loop(self, loop: Loop) -> None:
        slots = [slot for slot in loop.slots if slot.before in self.needed]
        starts = [self.value(slot.start) for slot in slots]
        types = [start.type for start in starts]
        op = stablehlo.WhileOp(types, starts)
        body = Block(loop.body.nodes, [slot.after for slot in slots])
        for region, block, arguments in [
            (op.cond, loop.condition, [slot.tested for slot in slots]),
            (op.body, body, [slot.before for slot in slots]),
        ]:
            with ir.InsertionPoint(entry := region.blocks.append(*types)):
                self.values.update(zip(arguments, entry.arguments, strict=True))
                stablehlo.return_(self.block(block))
        self.values.update(zip([slot.end for slot in slots], op.results, strict=True))

    def _fusion(self, group: Group) -> None:
        own, within = set(group), Counter(o for node in group for o in node.operands)
        results = [node for node in group if self.uses[node] > within[node]]
        given = [node for node in within if node not in own]
        found = launch(self.ops, group, given, results, self.value)
        self.values.update(zip(results, found, strict=True))
