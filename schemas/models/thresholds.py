"""The surfaces in state space at which a flow's equations switch, by `if`, `heaviside` or `sign`.

One surface may be written in several ways, as x > T, T >= x and heaviside(x / T - 1). They are told
to be the same by finding points on one, and trying the others there.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ..expressions.evaluation import evaluate
from ..expressions.tree import TIME, Call, Expression, Number, call, lags, walk
from .model import Model, jumps

MOST_SURFACES = 8
"""A model with more has none located. Its solver then has to feel its way over each."""
_TRIALS = 400
"""The pairs of random states between which a surface is looked for."""
_DECADES = 7
"""Their densities range over so many powers of ten, on either side of 1."""
_HALVINGS = 100
"""Of the way between two states, which leaves nothing but rounding."""
_ON_IT = 1e-9
"""A surface passes through a point if it lies between two states that are this near to that."""


class Thresholds(NamedTuple):
    levels: tuple[Expression, ...]
    """For each surface, an expression that is positive above it and negative below."""
    switches: Mapping[Expression, tuple[int, bool]]
    """For each call that switches: its surface, and whether it is the larger above that."""

    def on_sides(self, node: Expression, sides: Sequence[Expression | None]) -> Expression:
        """With each surface's switches set by its side: 1 above, 0 below, or None as written."""
        if not isinstance(node, Call):
            return node
        surface, rises = self.switches.get(node, (None, True))
        if surface is None or (side := sides[surface]) is None:
            return call(node.function, *(self.on_sides(arg, sides) for arg in node.args))
        on = side if rises else call("-", Number(1.0), side)
        return call("-", call("*", Number(2.0), on), Number(1.0)) if node.function == "sign" else on


@cache
def thresholds(model: Model) -> Thresholds:
    """A switch is left out if it looks at the past, holds another jump, or can never switch."""
    levels: list[Expression] = []
    switches: dict[Expression, tuple[int, bool]] = {}
    for node, level in dict(_switches(model)).items() if not model.discrete else ():
        if (beside := _beside(model, level)) is None:
            continue
        for surface, other in enumerate([*levels, level]):
            below, above = (evaluate(other, values) for values in beside)
            if np.all((below <= 0) & (above >= 0)) or np.all((below >= 0) & (above <= 0)):
                switches[node] = surface, bool(np.all(above >= below))
                levels[surface:] = levels[surface:] or [level]
                break
        if len(levels) > MOST_SURFACES:
            return Thresholds((), {})
    return Thresholds(tuple(levels), switches)


def has_other_jumps(model: Model) -> bool:
    """Whether the equations can jump with the state anywhere but on those surfaces."""
    return any(node not in thresholds(model).switches for node in jumps(model))


def _switches(model: Model) -> Iterator[tuple[Expression, Expression]]:
    """Each with an expression that is positive where it is the larger."""
    jumping = dict.fromkeys(jumps(model))
    for node in jumping:
        if not lags(node) and sum(x in jumping for x in walk(node)) == 1:
            match node:
                case Call(">" | ">=", (larger, smaller)) | Call("<" | "<=", (smaller, larger)):
                    yield node, call("-", larger, smaller)
                case Call("heaviside" | "sign", (level,)):
                    yield node, level


def _beside(model: Model, level: Expression) -> list[dict[str, np.ndarray]] | None:
    """Random values that lie just below the surface, and others just above it. None if none do."""
    random = np.random.default_rng(0)
    fixed = {
        name: random.uniform(0.1, 0.9, _TRIALS)
        for name in (*(p.name for p in model.parameters), TIME)
    }
    ends = random.uniform(-_DECADES, _DECADES, (2, len(model.species), _TRIALS)) * random.random(
        _TRIALS
    )
    signs = np.where([[one.signed] for one in model.species], random.choice([-1, 1], ends.shape), 1)
    start, stop = signs * 10**ends

    def at(share: np.ndarray | float) -> dict[str, np.ndarray]:
        states = start + share * (stop - start)
        return fixed | {one.name: x for one, x in zip(model.species, states, strict=True)}

    first, last = (evaluate(level, at(share)) for share in (0.0, 1.0))
    crossing, below, above = first * last < 0, 1.0 * (first > 0), 1.0 * (last > 0)
    for _ in range(_HALVINGS):
        middle = (below + above) / 2
        positive = evaluate(level, at(middle)) > 0
        below, above = np.where(positive, below, middle), np.where(positive, middle, above)
    away = np.where(last > 0, _ON_IT, -_ON_IT)
    beside = [at(below - away * np.abs(below)), at(above + away * np.abs(above))]
    crossing &= (evaluate(level, beside[0]) < 0) & (evaluate(level, beside[1]) > 0)
    return (
        [{name: x[crossing] for name, x in one.items()} for one in beside]
        if crossing.any()
        else None
    )
