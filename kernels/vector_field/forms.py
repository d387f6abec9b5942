"""The simplest form that a model takes in each cell, whether its numbers are named or typed.

A cell with no forcing is autonomous, and one with no delay is an ordinary equation. Each is run as
that simpler model, whose verdicts are the right ones for it.

In x / (x + 0.5) the denominator plainly cannot vanish, and x^2 plainly has x as a factor. The same
holds of x / (x + h) in a cell where h > 0, and of x^p where p >= 1. The form of such a cell has
those bounds written in, as max(h, 1e-300) and max(p, 1).
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from ...schemas.expressions.evaluation import evaluate
from ...schemas.expressions.tree import TIME, Call, Expression, Number, call, lags, names, walk
from ...schemas.models.forcing import autonomous, is_forced, periods
from ...schemas.models.model import Model
from .field import undelayed
from .per_capita import is_multiple_of_one_name
from .singularities import operands_that_must_not_vanish, terms

_POSITIVE = 1e-300
"""The bound that stands for being above zero."""
Bound = tuple[Expression, float]
"""An expression of the parameters, and a number that it is at least."""


def forms(model: Model, values: Mapping[str, np.ndarray]) -> list[tuple[Model, np.ndarray]]:
    """Each form that the model takes among these cells, and the cells in which it does."""
    count = len(next(iter(values.values())))
    groups = [(model, np.arange(count))] if count else []

    def split(where: Any, simpler: Callable[[Model], Model]) -> None:
        where = np.broadcast_to(where, count)
        chosen = [(simpler(form), cells[where[cells]]) for form, cells in groups]
        others = [(form, cells[~where[cells]]) for form, cells in groups]
        groups[:] = [(form, cells) for form, cells in (*chosen, *others) if len(cells)]

    if model.forcing_period is not None:
        split(~is_forced(model, values) & (periods(model, values) > 0), autonomous)
    if delays := [lag for species in model.species for _, lag in lags(species.equation)]:
        split(
            np.all(np.broadcast_arrays(*(evaluate(x, values) == 0 for x in delays)), 0), undelayed
        )
    for part, least in _bounds(model):
        split(evaluate(part, values) >= least, partial(_with_bound, part, least))
    return groups


@cache
def _bounds(model: Model) -> list[Bound]:
    """Those that would matter."""
    found: dict[Bound, None] = {}
    for species in model.species:
        for node in walk(species.equation):
            found |= dict.fromkeys(_bounds_within(model, node))
    return list(found)


def _bounds_within(model: Model, node: Expression) -> Iterator[Bound]:
    """Those on this node's own operands."""
    variables = {TIME, *(species.name for species in model.species)}
    populations = {species.name for species in model.species if not species.signed}

    def is_constant(part: Expression) -> bool:
        return not isinstance(part, Number) and not names(part) & variables

    match node:
        case Call("^", (base, power)) if is_constant(power) and names(base) & populations:
            if is_multiple_of_one_name(base, variables):
                # The stronger comes first, and once it is written in the other no longer applies.
                yield from ((power, 1.0), (power, 0.0))
    for operand in operands_that_must_not_vanish(node):
        if names(operand) & populations:
            yield from ((term, _POSITIVE) for term in terms(operand) if is_constant(term))


@cache
def _with_bound(part: Expression, least: float, model: Model) -> Model:
    def written_in(operand: Expression) -> Expression:
        if isinstance(operand, Call) and operand.function == "+" and operand != part:
            return call("+", *map(written_in, operand.args))
        return call("max", part, Number(least)) if operand == part else operand

    def bounded(node: Expression) -> Expression:
        if not isinstance(node, Call):
            return node
        node = call(node.function, *map(bounded, node.args))
        if isinstance(node, Call) and (part, least) in _bounds_within(model, node):
            return call(node.function, *map(written_in, node.args))
        return node

    species = (replace(one, equation=bounded(one.equation)) for one in model.species)
    return replace(model, species=tuple(species))
