"""The proposals that Newton's method is working on. Cells are the first axis of every array."""

from typing import Any, NamedTuple

import numpy as np

from ..state import Plan, Settings
from ..vector_field.marks import densities, gone
from .interface import Proposals
from .totals import conserved_totals

TIGHTEST_SHOT = 1e-12
"""The least tolerance of a shot. Below it, rounding over a long period is the larger error."""
NOISE = 30.0
"""The tolerances by which a shot's end may be out."""
RESOLUTION = 300.0
"""The tolerances by which a multiplier may be out, since tangent vectors are held less tightly."""
NEUTRAL = 1e-7
"""A multiplier this near to the unit circle is on it, for all that the tightest shot can tell."""
STEADY = 1e-9
"""A forced orbit that swings by less than this is an equilibrium that the forcing leaves be."""

_FINER = 0.1
"""A first shot's tolerance, as a share of the orbit's, or of the sweep's over the square of the
returns. A long cycle lies in a narrow window, where a small error moves its multiplier far."""
_MAP_ROUNDING = 1e-15
"""A map has no tolerance but rounding."""
_TROUGH = 3.0
"""In a trough, distances are divided by the depth over this, as the solver's errors are."""


class NewtonState(NamedTuple):
    place: np.ndarray
    """Among the proposals."""
    origin: np.ndarray
    """The orbit's own point."""
    age: np.ndarray
    """Its time."""
    seen_high: np.ndarray
    """Its highest in the proposed period."""
    unit: np.ndarray
    weight: np.ndarray
    """Of each species' relative change in a distance."""
    totals: np.ndarray
    x: np.ndarray
    returns: np.ndarray
    """In a period."""
    period: np.ndarray
    tolerance: np.ndarray
    lost: np.ndarray
    fresh: np.ndarray
    """Whether no step has been taken yet."""
    first_gap: np.ndarray
    """The size of the orbit's own displacement."""
    first_step: np.ndarray
    moved: np.ndarray
    """The sum of the steps."""
    last_size: np.ndarray
    last_tolerance: np.ndarray
    extremes: np.ndarray
    """Of the last shot: the highs, and then the lows."""
    decline: np.ndarray
    """Of each lost species in a period, where the orbit is, with the survivors settled."""
    predicted: np.ndarray
    """The same in the limit, to first order."""

    def size(self, change: np.ndarray) -> np.ndarray:
        return row_maxima(np.abs(change) * self.weight)


def shot_tolerance(settings: Settings, tolerance: np.ndarray, returns: np.ndarray) -> np.ndarray:
    """For the first shot at a cycle that an orbit found at this tolerance."""
    return np.maximum(
        _FINER * np.minimum(tolerance, settings.tolerance / returns**2), TIGHTEST_SHOT
    )


def first_state(plan: Plan, settings: Settings, proposals: Proposals) -> NewtonState:
    field, (proposed, at, values) = plan.field, proposals
    sizes = np.where(field.populations, densities(proposed.high, field.populations), at.unit).T
    x, ones = at.u.T, np.ones(len(at.t))
    zeros, depth = np.zeros(x.shape), np.where(field.populations, proposed.high - at.u, 0.0).T
    depth = np.where(gone(x), 0.0, depth)
    tolerance = shot_tolerance(settings, at.tolerance, proposed.period_count)
    return NewtonState(
        place=np.arange(len(x)),
        origin=x,
        age=at.t,
        seen_high=proposed.high.T,
        unit=at.unit.T,
        weight=1 / np.maximum(depth / _TROUGH, 1.0),
        totals=conserved_totals(field.model, values, sizes),
        x=x,
        returns=proposed.period_count,
        period=proposed.period,
        tolerance=tolerance if plan.kind.continuous else _MAP_ROUNDING * ones,
        lost=zeros > 0,
        fresh=ones > 0,
        first_gap=ones,
        first_step=zeros,
        moved=zeros,
        last_size=ones,
        last_tolerance=ones,
        extremes=np.hstack([zeros, zeros]),
        decline=zeros,
        predicted=zeros,
    )


def among(fields: Any, cells: np.ndarray) -> Any:
    """A named tuple of arrays, or of more such tuples, for the cells with these indices."""
    return type(fields)(
        *(among(part, cells) if isinstance(part, tuple) else part.take(cells, 0) for part in fields)
    )


def replaced(trials: NewtonState, cells: np.ndarray, **fields: Any) -> NewtonState:
    """With these fields replaced where `cells` is true."""
    if not cells.any():
        return trials
    old = {name: getattr(trials, name) for name in fields}
    return trials._replace(
        **{
            k: np.where(cells.reshape(-1, *[1] * (v.ndim - 1)), fields[k], v)
            for k, v in old.items()
        }
    )


def row_maxima(array: np.ndarray) -> np.ndarray:
    """Along the last axis, which is short. NumPy's own reduction is then ten times slower."""
    return np.ascontiguousarray(np.moveaxis(array, -1, 0)).max(axis=0)
