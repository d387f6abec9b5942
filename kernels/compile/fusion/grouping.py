"""Which arithmetic shares a loop, and in what order the loops run."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator

from .graph import Block, Kind, Node

_MOST_OPERATIONS = 1900
"""In a launch, with its arguments and constants. Past 2,000, XLA splits it into functions that
repeat each other's work, and a kernel then takes many minutes and gigabytes to compile."""

Group = list[Node]


def steps(block: Block, uses: Counter[Node]) -> Iterator[Node | Group]:
    """The block's nodes that have a use, in an order to run them, with arithmetic in groups."""
    run: list[Node] = []
    for node in block.nodes:
        if not uses[node] or node.kind in (Kind.ARGUMENT, Kind.CARRIED, Kind.COPY):
            continue
        if node.kind is Kind.LOOP:  # It may read any node before them.
            yield from _by_level(run, uses)
            yield node
            run = []
        else:
            run.append(node)
    yield from _by_level(run, uses)
    if copies := [node for node in block.nodes if node.kind is Kind.COPY and uses[node]]:
        yield copies


def _by_level(nodes: list[Node], uses: Counter[Node]) -> Iterator[Node | Group]:
    """A node's level is the number of loops that must end, one after another, before it starts."""
    levels: dict[Node, int] = {}
    for node in nodes:
        known = (operand for operand in node.operands if operand in levels)
        levels[node] = max((levels[o] + _waits(node, o) for o in known), default=0)
    _sink(levels)
    others: dict[int, list[Node]] = defaultdict(list)
    groups: dict[int, dict[tuple[int, ...], Group]] = defaultdict(lambda: defaultdict(list))
    for node, level in levels.items():
        (groups[level][node.shape] if node.kind is Kind.ARITHMETIC else others[level]).append(node)
    for level in sorted({*others, *groups}):
        yield from others[level]
        for group in groups[level].values():
            yield from _pieces(group, uses)


def _sink(levels: dict[Node, int]) -> None:
    """Move arithmetic to the last loop before its first use, so that less has to be stored."""
    loops = defaultdict(set)
    for node, level in levels.items():
        if node.kind is Kind.ARITHMETIC:
            loops[node.shape].add(level)
    latest: dict[Node, float] = defaultdict(lambda: math.inf)
    for node in reversed(levels):
        if node.kind is Kind.ARITHMETIC:
            levels[node] = max(level for level in loops[node.shape] if level <= latest[node])
        for operand in node.operands:
            latest[operand] = min(latest[operand], levels[node] - _waits(node, operand))


def _waits(node: Node, operand: Node) -> bool:
    """Whether a node needs the whole of an operand that a loop computes, not just the same lane."""
    return operand.kind is Kind.ARITHMETIC and node.kind is not Kind.ARITHMETIC


def _pieces(group: Group, uses: Counter[Node]) -> Iterator[Group]:
    """A launch has two arguments for each value that it reads or gives: see `launches`."""
    piece: Group = []
    read: set[Node] = set()
    unread: Counter[Node] = Counter()  # The uses that are left of each of the piece's own values.
    for node in group:
        if len(piece) + 2 * max(len(read), len(unread)) >= _MOST_OPERATIONS:
            yield piece
            piece, read, unread = [], set(), Counter()
        for operand in node.operands:
            if operand not in unread:
                read.add(operand)
            elif unread[operand] > 1:
                unread[operand] -= 1
            else:
                del unread[operand]
        piece.append(node)
        unread[node] = uses[node]
    yield piece
