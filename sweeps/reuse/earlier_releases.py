"""Which results of another release still hold, and what they put in the variables of format 2.

The release that wrote format 1 did not confirm cycles beyond the plane, took no care of cells that
lie on a bifurcation, and knew nothing of tori. Two kinds of result are free of all that:

- a steady state that is clearly stable, and that no lost species is on the verge of invading;
- a cycle of two species without delays or seasons. In the plane it has one loop in each period,
  and a real, positive multiplier.

The first release to write format 2 had faults in delay equations and in maps, took some weak cycles
and weak chaos for tori, and could be misled where an equation jumps. Its other results hold.
"""

from collections.abc import Mapping

import numpy as np

from ...schemas.expressions.evaluation import evaluate
from ...schemas.models.model import Model, is_delayed, jumps
from ...schemas.regimes import Motion, Reason, Regime

Cells = Mapping[str, np.ndarray]

# A rate below this share of the cell's own rates, or a density below this share of its start, may
# be a zero with rounding error.
_NEGLIGIBLE = 1e-9


def still_holding(
    model: Model, values: Cells, cells: Cells, format_version: int
) -> tuple[np.ndarray, Cells]:
    """Which of these cells hold, and the variables that format 2 adds for those that do."""
    holding, added = _of_format_1(model, values, cells)
    if format_version > 1:
        ordinary = not model.discrete and not is_delayed(model)
        holding, added = holding | (ordinary & (cells["motion"] != Motion.quasiperiodic)), {}
    return holding & (not jumps(model)), added


def _of_format_1(model: Model, values: Cells, cells: Cells) -> tuple[np.ndarray, Cells]:
    regime = cells["regime"]
    autonomous = not model.discrete and model.forcing_period is None
    planar = len(model.species) == 2 and not is_delayed(model)
    cycling = (regime == Regime.cycles) & (cells["reason"] == Reason.return_map_converged) & planar
    steady = _clearly_steady(model, values, cells)
    moving = np.where(cycling, Motion.periodic, Motion.steady)
    return (steady | cycling) & autonomous, {
        "motion": np.where(regime == Regime.collapse, Motion.none, moving),
        "period_count": cycling.astype(int),
        "multiplier_real": cells["multiplier"],
        "multiplier_imag": 0 * cells["multiplier"],
    }


def _clearly_steady(model: Model, values: Cells, cells: Cells) -> np.ndarray:
    regime, zero = cells["regime"], _NEGLIGIBLE * _fastest_rate(model, values)
    stable = (regime == Regime.coexistence) & (cells["reason"] == Reason.stable_equilibrium)
    steady = stable | np.isin(regime, [Regime.extinction, Regime.collapse])
    # Where nothing survives there need be no eigenvalue.
    eigenvalue = cells["eigenvalue_real"]
    steady &= (eigenvalue < -zero) | (np.isnan(eigenvalue) & (regime == Regime.collapse))
    steady &= ~(np.abs(cells["invasion_rate"]) <= zero)
    for one in model.species:
        low, high = cells[f"{one.name}_min"], cells[f"{one.name}_max"]
        steady &= low == high
        if not one.signed:
            lost = cells[f"{one.name}_survives"] == 0
            steady &= lost | (low > _NEGLIGIBLE * values[f"{one.name}_0"])
    return steady


def _fastest_rate(model: Model, values: Cells) -> np.ndarray:
    """The largest per-capita rate at the start, or at half or twice it: it may be at rest."""
    rates = []
    for factor in (0.5, 1, 2):
        state = {one.name: factor * values[f"{one.name}_0"] for one in model.species}
        for one in model.species:
            with np.errstate(all="ignore"):
                rates.append(evaluate(one.equation, {"t": 0, **values, **state}) / state[one.name])
    return np.abs(np.nan_to_num(rates, posinf=0, neginf=0)).max(axis=0)
