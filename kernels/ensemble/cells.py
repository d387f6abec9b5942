"""Cells as the kernel takes them: a start in its coordinates, and the field's constants."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...schemas.solver import Solver
from ..state import Checkpoint, Settings
from ..vector_field.field import Field
from ..vector_field.marks import coordinate

_MOST_STEPS = 2**31 - 2**20
"""Steps are counted in 32 bits, with room for a lane to pass its budget."""


class Cells:
    """A value that is the same in every cell is held once, as a scalar."""

    def __init__(self, field: Field, values: Mapping[str, np.ndarray], solver: Solver) -> None:
        self.field, self._solver = field, solver
        self.count = len(next(iter(values.values())))
        self._values = {name: _compact(column) for name, column in values.items()}
        given = values if field.forced else self._values
        self._constants = [_compact(constant) for constant in field.constants(given)]
        starts = [self._values[f"{name}_0"] for name in field.species]
        self._starts = list(map(coordinate, starts, field.logged))
        checks = [
            np.isfinite(x) & ((x >= 0) | (not logged))
            for x, logged in zip(starts, field.logged, strict=True)
        ]
        checks += [np.isfinite(lag) & (lag >= 0) for lag in field.lags(self._constants)]
        checks += [time > 0 for time in field.seasons(self._constants)]
        self.valid = np.ones(self.count, bool)
        for check in checks:
            self.valid &= check

    def values(self, cells: np.ndarray) -> dict[str, np.ndarray]:
        return {name: _of(column, cells) for name, column in self._values.items()}

    def constants(self, cells: np.ndarray) -> list[np.ndarray]:
        return [_of(constant, cells) for constant in self._constants]

    def start(self, cells: np.ndarray) -> Checkpoint:
        return Checkpoint(
            u=[_of(start, cells) for start in self._starts],
            unit=[np.nan] * self.field.n,
            t=0.0,
            steps=0.0,
            tolerance=self._solver.tolerance,
            variable=self.field.section_variable,
            strictness=0.0,
        )

    def rows(self, cells: np.ndarray, at: Checkpoint, *more: Any) -> list[Any]:
        """What a queue is given."""
        return [*at.u, *at.unit, *at[2:], *more, *self.constants(cells)]


def _compact(column: np.ndarray) -> np.ndarray:
    return (
        np.asarray(column[0])
        if np.ndim(column) and len(column) and not column.strides[0]
        else column
    )


def _of(column: np.ndarray, cells: np.ndarray) -> np.ndarray:
    return column.take(cells) if column.ndim else column


def settings_of(field: Field, solver: Solver) -> Settings:
    thresholds = np.array(solver.extinction_threshold or [0.0] * field.n, dtype=float)[:, None]
    with np.errstate(divide="ignore"):
        floor = np.log(np.where(field.populations, thresholds, 0.0))
    fields: dict[str, Any] = {
        "tolerance": np.float64(solver.tolerance),
        "max_steps": np.int32(min(solver.max_steps, _MOST_STEPS)),
        "may_switch": np.bool_(solver.method == "auto"),
        "may_perturb": np.True_,
        "was_transient": np.False_,
        "floor": floor,
    }
    return Settings(**fields)
