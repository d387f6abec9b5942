"""A function in LLVM's language, built so that each value is computed once, outside any loop that
it can be, and only if it is needed."""

import contextlib
import itertools
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

BOOL, INDEX, POINTER = np.dtype(bool), np.dtype("i8"), np.dtype(object)


@cache
def type_of(dtype: np.dtype, width: int = 0) -> str:
    """A width of 0 is a scalar."""
    named = {"b1": "i1", "f4": "float", "f8": "double", "O": "ptr"}
    element = named.get(dtype.str[1:]) or f"i{8 * dtype.itemsize}"
    return f"<{width} x {element}>" if width else element


@dataclass(eq=False, slots=True)
class Node:
    dtype: Any
    """None for an instruction without a result, which is always kept."""
    width: int
    text: str
    """The instruction, with {0} for its first operand and so on. Empty if there is none."""
    operands: tuple["Node", ...] = ()
    depth: int = 0
    """The number of loops around it."""
    value: Any = None
    """If it is a constant."""
    name: str = ""

    @property
    def type(self) -> str:
        return type_of(self.dtype, self.width)


@dataclass
class _Block:
    nodes: list[Node] = field(default_factory=list)
    known: dict[Hashable, Node] = field(default_factory=dict)


class Code:
    linkage: str
    attributes: str
    """What LLVM is told of each function, before its name and after its parameters."""

    def __init__(self) -> None:
        self._blocks = [_Block()]
        """The function's own, and then that of each loop that is being written. A loop joins the
        block around it only once it is complete, so work can still be put ahead of it."""
        self._constants: dict[Hashable, Node] = {}
        self._labels = itertools.count()
        self.definitions: dict[str, None] = {}

    @property
    def depth(self) -> int:
        return len(self._blocks) - 1

    def constant(self, value: Any, width: int = 0) -> Node:
        """A number, repeated if there is a width, or a vector of numbers."""
        value = np.asarray(value)
        key = value.dtype, value.tobytes(), width
        if key not in self._constants:
            element = type_of(value.dtype)
            if value.ndim:
                name = f"<{', '.join(f'{element} {literal(x)}' for x in value)}>"
            else:
                name = f"splat ({element} {literal(value)})" if width else literal(value)
            self._constants[key] = Node(value.dtype, width, "", value=value, name=name)
        return self._constants[key]

    def pure(self, dtype: Any, width: int, text: str, *operands: Node, here: bool = False) -> Node:
        """A value that depends on its operands alone. Unless it must be computed `here`, it lies in
        the deepest of their blocks."""
        depth = self.depth if here else max((operand.depth for operand in operands), default=0)
        block, key = self._blocks[depth], (text, operands)
        if (node := block.known.get(key)) is None:
            node = block.known[key] = Node(dtype, width, text, operands, depth)
            block.nodes.append(node)
        return node

    def call(self, dtype: Any, width: int, function: str, *operands: Node) -> Node:
        """Of one of LLVM's own functions, whose result depends on its operands alone."""
        head, types = f"{type_of(dtype, width)} @{function}", [x.type for x in operands]
        self.definitions[f"declare {head}({', '.join(types)})"] = None
        arguments = ", ".join(f"{kind} {{{i}}}" for i, kind in enumerate(types))
        return self.pure(dtype, width, f"call {head}({arguments})", *operands)

    def effect(self, text: str, *operands: Node) -> None:
        self._blocks[-1].nodes.append(Node(None, 0, text, operands))

    def alias(self, node: Node) -> Node:
        """The same value as a new node of this block, which shares no result with the old one."""
        found = Node(node.dtype, node.width, "", (node,), self.depth)
        self._blocks[-1].nodes.append(found)
        return found

    @contextlib.contextmanager
    def at_depth(self, depth: int) -> Iterator[None]:
        """Write ahead of the loops that are open beyond this depth."""
        whole, self._blocks = self._blocks, self._blocks[: depth + 1]
        yield
        self._blocks = whole

    @contextlib.contextmanager
    def loop(self, starts: Sequence[Node], name: str = "loop") -> Iterator["Loop"]:
        label = f"{name}{next(self._labels)}"
        self._blocks.append(block := _Block())
        self.effect(f"br label %{label}.entry\n{label}.entry:\nbr label %{label}\n{label}:")
        phi = f"[{{0}}, %{label}.entry], [{{1}}, %{label}.again]"
        carried = [Node(x.dtype, x.width, f"phi {x.type} {phi}", (x,), self.depth) for x in starts]
        block.nodes += carried
        yield (loop := Loop(self, label, carried))
        self.effect(f"br label %{label}.again\n{label}.again:\nbr label %{label}\n{label}.exit:")
        self._blocks.pop()
        self._blocks[-1].nodes += block.nodes
        loop.carried = list(map(self.alias, carried))

    @contextlib.contextmanager
    def counting(self, stop: int, step: int = 1) -> Iterator[Node | int]:
        """A loop over range(0, stop, step), which must not be empty."""
        if stop <= step:
            yield 0
            return
        with self.loop([self.constant(np.int64(0))]) as loop:
            yield (index := loop.carried[0])
            following = self.pure(INDEX, 0, f"add nuw nsw i64 {{0}}, {step}", index)
            loop.go_on_if(self.pure(BOOL, 0, f"icmp ult i64 {{0}}, {stop}", following))
            loop.carry([following])

    @contextlib.contextmanager
    def only_if(self, condition: Node) -> Iterator[None]:
        with self.loop([]) as loop:
            loop.go_on_if(condition)
            yield
            loop.go_on_if(self.constant(False))

    @contextlib.contextmanager
    def function(self, name: str, parameters: Sequence[Node]) -> Iterator[None]:
        """What is written meanwhile is the body of a function of pointers."""
        outer, self._blocks = self._blocks, [_Block()]
        yield
        listed = ", ".join(f"ptr noalias {parameter.name}" for parameter in parameters)
        head = f"define {self.linkage} void @{name}({listed}) {self.attributes} {{"
        self.definitions["\n".join([head, *self._lines(), "ret void", "}"])] = None
        self._blocks = outer

    def _lines(self) -> Iterator[str]:
        nodes = self._blocks[0].nodes
        waiting = [node for node in nodes if node.dtype is None]
        needed = set(waiting)
        while waiting:
            new = [operand for operand in waiting.pop().operands if operand not in needed]
            needed.update(new)
            waiting += new
        nodes = [node for node in nodes if node in needed]
        for number, node in enumerate(nodes):
            node.name = f"%v{number}" if node.text else node.operands[0].name
        for node in nodes:
            if text := node.text.format(*(operand.name for operand in node.operands)):
                yield text if node.dtype is None else f"{node.name} = {text}"


@dataclass
class Loop:
    code: Code
    label: str
    carried: list[Node]
    """Within the loop, the values at the start of a turn. After it, those of the last turn."""
    tests: int = 0

    def go_on_if(self, condition: Node) -> None:
        self.tests += 1
        on = f"{self.label}.{self.tests}"
        self.code.effect(f"br i1 {{0}}, label %{on}, label %{self.label}.exit\n{on}:", condition)

    def carry(self, values: Sequence[Node]) -> None:
        for phi, value in zip(self.carried, values, strict=True):
            phi.operands += (value,)


def literal(value: Any) -> str:
    if value.dtype.kind == "f":
        return f"0x{np.float64(value).view(np.uint64):016X}"
    return str(int(value))
