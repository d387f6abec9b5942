"""One cell of a cube, set beside the fate that the audit finds for it."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Literal

import numpy as np
import xarray as xr

from ...schemas.models.model import Model
from ...schemas.regimes import Motion, Regime
from ...schemas.solver import Solver
from .cycle_comparison import cycle_differences, stored_number
from .fates import REGIMES, STEP_BUDGET, Fate, fate_of
from .integration import OUT_OF_TIME, TOLERANCE, ReferenceOrbit, Unsettled

_ALLOWED = 3e-3
"""The relative difference that a period, a maximum or a mean may show, or 50 of the sweep's
tolerances if that is more."""
_MOVED = 1e-4
"""A tiny relative change of start, or 10 of the sweep's tolerances if that is more."""
_OUTLASTING = 100
"""Chaos contradicts a regular fate only if it lasts this many times the time of that verdict."""


@dataclasses.dataclass(frozen=True)
class Finding:
    verdict: Literal["agree", "disagree", "unresolved"]
    found: str = ""
    """The regime that the audit found."""
    detail: str = ""
    """What differs, or why the cell is unresolved."""
    sensitive: bool = False
    """Whether a tiny change of start was seen to change the fate."""


class Checker:
    def __init__(self, model: Model, solver: Solver, deadline: float) -> None:
        self._model, self._deadline = model, deadline
        self._thresholds = solver.extinction_threshold
        self._allowed = max(_ALLOWED, 50 * solver.tolerance)
        self._moved = max(_MOVED, 10 * solver.tolerance)

    def check(self, cell: xr.Dataset, values: Mapping[str, float]) -> Finding:
        stored = _stored_fate(cell, self._model)
        try:
            orbit = self._orbit(values)
            found = fate_of(orbit)
            if differences := self._differences(stored, found, orbit.sizes):
                _refuse_if_compatible(stored, found)
                # The audit's own errors must not be what decides, as they are on a basin's edge.
                again = fate_of(self._orbit(values, moved=1e-8, tolerance=10 * TOLERANCE))
                if self._differences(again, found, orbit.sizes):
                    detail = "the fate turns on errors as small as the audit's own"
                    return Finding("unresolved", detail=detail, sensitive=True)
            elif found.cycle:
                differences = cycle_differences(cell, found.cycle, found.regime, self._allowed)
        except Unsettled as reason:
            return Finding("unresolved", detail=str(reason))
        worth_trying = bool(differences) or orbit.steps < STEP_BUDGET / 4
        sensitive = worth_trying and self._is_sensitive(values, found, orbit.sizes)
        verdict = "disagree" if differences else "agree"
        return Finding(verdict, found.regime.name, "; ".join(differences), sensitive)

    def _orbit(
        self, values: Mapping[str, float], moved: float = 0, tolerance: float = TOLERANCE
    ) -> ReferenceOrbit:
        """Each start is moved by a different share, so that no symmetry survives."""
        starts = {
            f"{species.name}_0": values[f"{species.name}_0"] * (1 + moved * math.cos(2.4 * i))
            for i, species in enumerate(self._model.species)
        }
        return ReferenceOrbit(
            self._model, {**values, **starts}, self._thresholds, self._deadline, tolerance
        )

    def _is_sensitive(self, values: Mapping[str, float], found: Fate, sizes: np.ndarray) -> bool:
        for moved in (self._moved, -self._moved):
            try:
                other = fate_of(self._orbit(values, moved))
            except Unsettled as reason:
                if str(reason) == OUT_OF_TIME:
                    break
                continue
            # On a continuum of equilibria or cycles, the values follow the start a little.
            if self._differences(other, found, sizes, slack=10):
                return True
        return False

    def _differences(
        self, stored: Fate, found: Fate, sizes: np.ndarray, slack: float = 1
    ) -> list[str]:
        """The first way in which the labels differ, or else every value that does."""
        if stored.motion == found.motion == Motion.heteroclinic:
            return []  # Who survives has no plain meaning here.
        if stored.regime != found.regime:
            return [f"regime is {found.regime.name}, not {stored.regime.name}"]
        if stored.survives and found.survives and stored.survives != found.survives:
            return [f"survivors are {self._survivors(found)}, not {self._survivors(stored)}"]
        if None not in (stored.motion, found.motion) and stored.motion != found.motion:
            return [f"motion is {Motion(found.motion).name}, not {Motion(stored.motion).name}"]
        if not (found.values and found.survives):
            return []
        allowed, differences = slack * self._allowed, []
        if not found.has_period(stored.period, allowed):
            differences.append(f"period is {found.period:.6g}, not {stored.period:.6g}")
        for i in np.flatnonzero(found.survives):
            species = self._model.species[i]
            low, high = found.values["min"][i], found.values["max"][i]
            for suffix, column in stored.values.items():
                theirs, ours = column[i], found.values[suffix][i]
                if species.signed:
                    size = max(abs(low), abs(high), 1e-2 * sizes[i])
                    near = abs(theirs - ours) <= allowed * size
                else:
                    # The error of a minimum grows with the depth of its trough.
                    deep = 3 * max(1, _log(high) - _log(low)) if suffix == "min" else 1
                    near = abs(_log(theirs) - _log(ours)) <= allowed * deep
                if not near:
                    differences.append(f"{species.name}_{suffix} is {ours:.6g}, not {theirs:.6g}")
        return differences

    def _survivors(self, fate: Fate) -> str:
        pairs = zip(self._model.species, fate.survives or (), strict=True)
        return " ".join(species.name for species, alive in pairs if alive) or "none"


def _log(density: float) -> float:
    """A cube stores the deepest troughs as 0."""
    return math.log(max(density, 1e-290)) if density >= 0 else math.nan


def _stored_fate(cell: xr.Dataset, model: Model) -> Fate:
    """From the variables that the cube has: format 1 lacks `motion`, and users drop others."""

    def column(suffix: str) -> np.ndarray | None:
        names = [f"{species.name}_{suffix}" for species in model.species]
        return np.array([float(cell[n]) for n in names]) if set(names) <= set(cell) else None

    number = functools.partial(stored_number, cell)
    regime, survives = Regime(int(cell["regime"])), column("survives")
    motion = {known: motion for motion, known in REGIMES.items()}.get(regime)
    if not math.isnan(number("motion")):
        motion = Motion(int(cell["motion"]))
    columns = {suffix: column(suffix) for suffix in ("min", "max", "mean")}
    return Fate(
        regime,
        motion,
        None if survives is None else tuple((survives > 0).tolist()),
        number("period") if "period" in cell else None,
        {suffix: found for suffix, found in columns.items() if found is not None},
        number("decided_at"),
        number("lyapunov_exponent"),
    )


def _refuse_if_compatible(stored: Fate, found: Fate) -> None:
    """Irregular motion for a finite time does not rule out every other fate."""
    if found.motion not in (Motion.chaotic, Motion.quasiperiodic):
        return
    period = stored.period or math.nan
    low, high = stored.values.get("min", 0), stored.values.get("max", 0)
    regular = period > 0 or stored.motion == Motion.quasiperiodic or np.array_equal(low, high)
    fewer = sum(stored.survives or found.survives or ()) < sum(found.survives or ())
    outlasted = found.time > _OUTLASTING * stored.time
    if found.motion == Motion.chaotic:
        if (regular or fewer or stored.regime == Regime.unbounded) and not outlasted:
            raise Unsettled("the orbit was still chaotic at the end, which may be a transient")
    elif stored.survives == found.survives and stored.motion != Motion.quasiperiodic:
        weakly_chaotic = 0 < stored.lyapunov_exponent * found.time < 100
        if period > found.shortest_period or weakly_chaotic:
            raise Unsettled("a torus could not be told from a long period or from weak chaos")
