"""Timing a model's kernel on samples of a sweep's cells."""

import time
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...schemas.expressions.evaluation import complete
from ...schemas.models.model import Model
from ...schemas.specs.spec import Spec
from ..designs import values_at

Columns = dict[str, np.ndarray]
Draw = Callable[[int], Columns]
"""Gives the values of so many of a sweep's cells."""

# The sample grows until its timing can be trusted, or it reaches the last of these sizes.
SAMPLE_SIZES = (128, 512, 2048, 8192, 32768)
_ENOUGH_SECONDS = 0.3
_MOST_SECONDS = 4.0


class Timing(NamedTuple):
    result: Columns
    seconds: float

    @property
    def cells(self) -> int:
        return self.result["regime"].size


def random_cells(spec: Spec) -> Draw:
    random = np.random.default_rng(0)
    return lambda size: values_at(spec, np.sort(random.choice(spec.cells, size, replace=False)))


def cells_like(model: Model, values: Mapping[str, ArrayLike]) -> Draw:
    """Any number of cells, drawn from these with replacement."""
    columns, random = complete(model, values), np.random.default_rng(0)

    def draw(size: int) -> Columns:
        cells = np.sort(random.integers(next(iter(columns.values())).size, size=size))
        return {name: column.flat[cells] for name, column in columns.items()}

    return draw


def timed(compute: Callable[[Columns], Columns], values: Columns) -> Timing:
    started = time.perf_counter()
    return Timing(compute(values), time.perf_counter() - started)


def growing_samples(
    compute: Callable[[Columns], Columns], draw: Draw, cells: int, least_batch: int
) -> Iterator[Timing]:
    """Timings of ever more cells. The last can be trusted, and the others err on the slow side."""
    for size in dict.fromkeys(min(size, cells) for size in SAMPLE_SIZES):
        timing = timed(compute, values := draw(size))
        if timing.seconds > _ENOUGH_SECONDS:
            # Any call may compile a kernel that its cells turn out to need. A repeat does not.
            timing = timed(compute, values)
        yield timing
        # In a smaller call the lanes stand idle for the slowest cell, as they do not in a sweep.
        if timing.seconds > (_ENOUGH_SECONDS if size >= least_batch else _MOST_SECONDS):
            return
