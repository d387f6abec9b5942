"""Thresholds of the state, each smoothed into a thin layer.

Within a layer the rates are a mixture of those on its two sides. As it narrows, the orbits tend to
Filippov's, sliding included. The kernel does otherwise: it locates each crossing.
"""

import math
from dataclasses import replace
from functools import reduce

from ...schemas.expressions.tree import Call, Expression, Name, Number, call, names
from ...schemas.models.model import Model
from ...schemas.models.thresholds import thresholds

_WIDTH = 3e-6
"""Of a layer, as a share of the terms that are compared. The orbits err by about as much."""
_MOST_LAYERS = 4
"""Each doubles the size of the equations. Any further thresholds are left as they are."""


def with_layers(model: Model) -> Model:
    located = thresholds(model)

    def mixed(equation: Expression, surface: int) -> Expression:
        others = [None] * len(located.levels)
        below, above = (
            located.on_sides(equation, [*others[:surface], Number(side), *others[surface + 1 :]])
            for side in (0.0, 1.0)
        )
        if below == above:
            return equation
        depth = _depth(model, located.levels[surface])
        weight = call(
            "sin",
            call(
                "*", Number(math.pi / 2), call("max", Number(-1.0), call("min", depth, Number(1.0)))
            ),
        )
        within = call("+", call("+", above, below), call("*", weight, call("-", above, below)))
        outside = call("if", call(">", depth, Number(0.0)), above, below)
        return call(
            "if",
            call("<", call("abs", depth), Number(1.0)),
            call("/", within, Number(2.0)),
            outside,
        )

    surfaces = range(min(len(located.levels), _MOST_LAYERS))
    species = (
        replace(one, equation=reduce(mixed, surfaces, one.equation)) for one in model.species
    )
    return replace(model, species=tuple(species))


def _depth(model: Model, level: Expression) -> Expression:
    """From -1 at the foot of the layer to 1 at its top."""
    size = call("+", _size(level), Number(1e-300))
    for one in model.species:
        if one.signed and one.name in names(level):  # All its terms may vanish on the surface.
            start = call("abs", Name(f"{one.name}_0"))
            size = call("+", size, call("if", start, start, Number(1.0)))
    return call("/", level, call("*", Number(_WIDTH), size))


def _size(node: Expression) -> Expression:
    if isinstance(node, Call) and node.function in ("+", "-"):
        return call("+", *map(_size, node.args))
    return call("abs", node)
