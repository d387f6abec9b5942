"""Reductions, and reads and writes at a changing index, along the axes before the lanes.

Each gives the parts of its results as arithmetic on rows, or None if it would mix lanes. An index
that is the same for all lanes becomes one selection for each place that it may have.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from jaxlib.mlir.dialects import stablehlo

from .arithmetic import Arithmetic
from .graph import Node
from .modules import contents, described, name_of, returned
from .tensors import Tensor, Tensors, objects

Parts = list[np.ndarray] | None
_MOST_SELECTIONS = 400


class Indexing:
    def __init__(self, tensors: Tensors, arithmetic: Arithmetic) -> None:
        self._tensors, self._arithmetic = tensors, arithmetic

    def parts(self, name: str, op: Any, given: list[Tensor]) -> Parts:
        ways = {
            "reduce": self._reduce,
            "dynamic_slice": self._dynamic_slice,
            "dynamic_update_slice": self._dynamic_update_slice,
            "scatter": self._scatter,
        }
        if name not in ways or given[0].dtype.kind == "c":
            return None
        splits = self._tensors.laned(given[0].shape) and self._tensors.divisible(given[0])
        # One row of an array that is only known whole is better read where it lies.
        wanted = given[0].parts is not None or name == "reduce"
        return ways[name](op, given) if splits and wanted else None

    def _reduce(self, op: Any, given: list[Tensor]) -> Parts:
        axes, count = list(op.attributes["dimensions"]), len(op.results)
        combine = self._function(op)
        if len(given[0].shape) - 1 in axes or combine is None:
            return None
        layout = self._tensors.layout(described(op.results[0])[0])
        columns = [
            np.moveaxis(self._tensors.parts(t), axes, range(len(axes))).reshape(-1, *layout)
            for t in given[:count]
        ]
        found = [np.empty(layout, object) for _ in columns]
        for place in np.ndindex(layout):
            total = [self._scalar(start) for start in given[count:]]
            for entry in zip(*(column[:, *place] for column in columns), strict=True):
                total = combine(*total, *entry)
            for parts, node in zip(found, total, strict=True):
                parts[place] = node
        return found

    def _dynamic_slice(self, op: Any, given: list[Tensor]) -> Parts:
        source, found = self._tensors.parts(given[0]), None
        starts = [self._scalar(start) for start in given[1:]]
        for chosen, window in self._windows(given[0], described(op.result)[0], starts, clamp=True):
            found = source[window] if found is None else self._select(chosen, source[window], found)
        return None if found is None else [found]

    def _dynamic_update_slice(self, _: Any, given: list[Tensor]) -> Parts:
        starts = [self._scalar(start) for start in given[2:]]
        windows = self._windows(given[0], given[1].shape, starts, clamp=True)
        return self._updated(given[0], given[1], windows, lambda _, new: [new])

    def _scatter(self, op: Any, given: list[Tensor]) -> Parts:
        """Only of a single window, as `array.at[i].set(rows)` makes."""
        numbers = stablehlo.ScatterDimensionNumbers(op.attributes["scatter_dimension_numbers"])
        (target, index, update, *more), combine = given, self._function(op)
        if more or combine is None or len(index.shape) != 1 or numbers.index_vector_dim != 0:
            return None
        sizes = list(update.shape)
        for axis in numbers.inserted_window_dims:
            sizes.insert(axis, 1)
        starts = [self._tensors.graph.constant(index.dtype.type(0))] * len(sizes)
        axes = numbers.scattered_dims_to_operand_dims
        if len(sizes) - 1 in axes:
            return None
        for axis, start in zip(axes, self._tensors.parts(index), strict=True):
            starts[axis] = start
        windows = self._windows(target, sizes, starts, clamp=False)
        return self._updated(target, update, windows, combine)

    def _windows(
        self, array: Tensor, sizes: Sequence[int], starts: list[Node], clamp: bool
    ) -> list[tuple[Node, tuple[slice, ...]]]:
        """For each place of a window among the parts, the condition that it lies there."""
        make, leading = self._arithmetic.node, sizes[:-1]
        lasts = [whole - size for whole, size in zip(array.shape, leading, strict=False)]
        many = np.prod(np.add(lasts, 1)) * np.prod(leading) > _MOST_SELECTIONS
        if sizes[-1] != array.shape[-1] or many:
            return []

        def tests(place: tuple[int, ...]) -> Iterator[Node]:
            for start, at, last in zip(starts, place, lasts, strict=False):
                if not (clamp and last == 0):
                    name = {0: "LE", last: "GE"}.get(at, "EQ") if clamp else "EQ"
                    yield make(name, [start, start.dtype.type(at)])

        windows = []
        for place in itertools.product(*(range(last + 1) for last in lasts)):
            chosen = self._tensors.graph.constant(True)
            for test in tests(place):
                chosen = make("and", [chosen, test])
            windows.append((chosen, tuple(map(slice, place, np.add(place, leading)))))
        return windows

    def _updated(self, target: Tensor, update: Tensor, windows: list[Any], combine: Any) -> Parts:
        if not windows or not self._tensors.in_rows(update):
            return None
        found = self._tensors.parts(target).copy()
        for chosen, window in windows:
            old = found[window]
            pairs = zip(old.flat, self._tensors.parts(update).flat, strict=True)
            new = objects([combine(*both)[0] for both in pairs], old.shape)
            found[window] = self._select(chosen, new, old)
        return [found]

    def _select(self, chosen: Node, new: np.ndarray, old: np.ndarray) -> np.ndarray:
        pairs = zip(new.flat, old.flat, strict=True)
        return objects([self._arithmetic.node("select", [chosen, *p]) for p in pairs], old.shape)

    def _scalar(self, tensor: Tensor) -> Node:
        return self._tensors.parts(tensor).item()

    def _function(self, op: Any) -> Callable[..., list[Node]] | None:
        """An operation's region, as a function of rows, if it is nothing but arithmetic."""
        block = op.regions[0].blocks[0]
        body = [view.operation for view in block.operations][:-1]
        own = {*block.arguments, *(result for inner in body for result in inner.results)}
        for inner in body:
            dtypes = [described(value)[1] for value in [*inner.results, *inner.operands]]
            known = name_of(inner) == "constant" or self._arithmetic.supports(
                name_of(inner), dtypes
            )
            if not known or not own.issuperset(inner.operands):
                return None
        return partial(self._apply, block, body) if own.issuperset(returned(block)) else None

    def _apply(self, block: Any, body: list[Any], *arguments: Node) -> list[Node]:
        nodes = dict(zip(block.arguments, arguments, strict=True))
        for op in body:
            operands, dtype = [nodes[value] for value in op.operands], described(op.result)[1]
            nodes[op.result] = (
                self._arithmetic.node(name_of(op), operands, dtype)
                if operands
                else self._tensors.graph.constant(contents(op))
            )
        return [nodes[value] for value in returned(block)]
