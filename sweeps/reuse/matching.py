"""Which cells of an old sweep are cells of a new one: the same equations, settings and values."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...schemas.expressions.tree import names
from ...schemas.models.model import Model
from ...schemas.specs.spec import Spec
from ...schemas.text import shown
from ..designs import swept_at, values_at

NO_MATCH = -1
# A longer design is not indexed by value, which takes 8 bytes a row for each name.
_MOST_INDEXED_ROWS = 2**24


def obstacle(old: Spec, new: Spec) -> str | None:
    """Why no cell of the old sweep can stand for one of the new, if that is so.

    The budget, labels, units, defaults, outputs and diffusion may differ: they change no verdict.
    """
    was, now = old.model, new.model
    if [one.name for one in was.species] != [one.name for one in now.species]:
        return f"its species are {', '.join(one.name for one in was.species)}"
    for a, b in zip(was.species, now.species, strict=True):
        if (a.equation, a.history, a.signed) != (b.equation, b.history, b.signed):
            return f"its equation for {a.name} is another"
    rates = {(one.name, one.expression) for one in was.totals}
    for one in now.totals:
        if (one.name, one.expression) not in rates:
            return f"it has no such total as {one.name}"
    if (was.forcing_period, was.discrete) != (now.forcing_period, now.discrete):
        return "its model has another forcing period or kind of time"
    for setting in ("tolerance", "method", "extinction_threshold"):
        if (value := getattr(old.solver, setting)) != getattr(new.solver, setting):
            return f"its solver.{setting} is {'not set' if value is None else shown(value)}"
    for name in _deciding_names(now):
        if name in old.fixed and name in new.fixed and old.fixed[name] != new.fixed[name]:
            return f"its {name} is {old.fixed[name]!r}"
    return None


def _deciding_names(model: Model) -> list[str]:
    """The parameters and starts on which a cell's fate depends."""
    trees = [tree for one in model.species for tree in (one.equation, one.history)]
    trees += [total.expression for total in model.totals]
    used = {name for tree in (*trees, model.forcing_period) if tree for name in names(tree)}
    starts = [f"{one.name}_0" for one in model.species]
    return [one.name for one in model.parameters if one.name in used] + starts


class Matcher:
    """Finds the cells of a new sweep in an old one. Values must be equal to the last bit."""

    def __init__(self, old: Spec, new: Spec) -> None:
        self._old, self._names = old, _deciding_names(new.model)
        self._keys = [name for name in old.swept if name in self._names]
        self._axes = {name: _Index([old.axes[name]]) for name in self._keys if name in old.axes}
        self._rows = None
        if self._keys and (old.points or (old.design and old.cells <= _MOST_INDEXED_ROWS)):
            rows = swept_at(old, np.arange(old.cells))
            self._rows = _Index([rows[name] for name in self._keys])

    def find(self, cells: np.ndarray, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """For cells with these flat indices and values, their flat indices in the old cube."""
        old = self._old
        if self._rows:
            nearest = self._rows.nearest([values[name] for name in self._keys])
        elif old.dims != tuple(old.axes):
            nearest = np.minimum(cells, old.cells - 1)  # A longer Sobol design begins alike.
        else:
            nearest = np.zeros(len(cells), np.intp)
            for name, axis in old.axes.items():
                place = self._axes[name].nearest([values[name]]) if name in self._axes else 0
                nearest = nearest * len(axis) + place
        theirs = values_at(old, nearest)
        same = np.all([theirs[name] == values[name] for name in self._names], axis=0)
        return np.where(same, nearest, NO_MATCH)


class _Index:
    """The rows of some columns, sorted for binary search."""

    def __init__(self, columns: Sequence[np.ndarray]) -> None:
        keys = _keys(columns)
        self._order = np.argsort(keys, kind="stable")
        self._sorted = keys[self._order]

    def nearest(self, columns: Sequence[np.ndarray]) -> np.ndarray:
        """For each row, the number of an equal row if there is one, and else of any."""
        places = np.searchsorted(self._sorted, _keys(columns))
        return self._order[np.minimum(places, len(self._order) - 1)]


def _keys(columns: Sequence[np.ndarray]) -> np.ndarray:
    """A row's bytes as one sortable value. Adding 0 turns -0.0 into 0.0."""
    rows = np.column_stack(columns) + 0.0
    return (rows if len(columns) == 1 else rows.view(f"V{8 * len(columns)}"))[:, 0]
