"""A cell's `period_count` and multiplier, set beside those of the cycle that the audit found."""

import itertools
import math

import numpy as np
import xarray as xr

from ...schemas.regimes import Regime
from .cycles import Cycle
from .integration import Unsettled

_VARIATIONAL = 0.005
"""A multiplier from the variational equations may be out by this much."""
_DELAYED = 0.02
"""A multiplier of a model with delays may be out by this much."""
_SECANT = 0.05
"""A multiplier of a planar flow, which is a secant estimate, may be out by this much."""
_SMALL = 0.1
"""With delays, two multipliers that are both smaller than this in modulus are taken to agree."""
_UNIT = 1e-3
"""A multiplier this near to 1 may be that of a conserved total, which a cube leaves out."""
_ATTEMPTS = ((1e-6, 0), (1e-5, 8), (1e-7, 32))
"""Each measurement's distance to the neighbouring orbits, and the periods waited before it."""


def cycle_differences(cell: xr.Dataset, cycle: Cycle, regime: Regime, allowed: float) -> list[str]:
    """What differs, if `allowed` is the relative difference that a density may show.

    Raises `Unsettled` if the multiplier differs and the audit's measurements of it do too.
    """
    differences = []
    if not math.isnan(count := stored_number(cell, "period_count")):
        counts = sorted(cycle.counts(allowed))
        if counts and count not in counts:
            differences.append(f"period_count is {' or '.join(map(str, counts))}, not {count:.0f}")
    try:
        return differences + _multiplier_differences(cell, cycle, regime, allowed)
    except Unsettled:
        if differences:
            return differences
        raise


def stored_number(cell: xr.Dataset, name: str) -> float:
    return float(cell[name]) if name in cell else math.nan


def _multiplier_differences(
    cell: xr.Dataset, cycle: Cycle, regime: Regime, allowed: float
) -> list[str]:
    names = ("multiplier", "multiplier_real", "multiplier_imag")
    stored = np.array([stored_number(cell, name) for name in names])
    if np.isnan(stored).all():
        return []
    orbit = cycle.orbit
    planar = len(cycle.live) == 2 and not (orbit.equations.discrete or orbit.forcing_period)
    allowed = max(allowed, _DELAYED if orbit.past else _SECANT if planar else _VARIATIONAL)
    measured = []
    for probe, wait in _ATTEMPTS:
        found = cycle.multipliers(probe, wait)
        if np.isnan(found).any():
            continue
        candidates = _leading(found, regime, allowed)
        for ours in candidates:
            small = orbit.past and max(ours[0], np.nanmax(abs(stored))) < _SMALL
            if small or not (abs(stored - ours) > allowed).any():
                return []
        measured.append(candidates[np.nanmax(abs(stored - candidates), axis=1).argmin()])
    for one, ours in itertools.combinations(measured, 2):
        if abs(one - ours).max() < allowed / 2:
            return [
                f"{name} is {round(value, 4) + 0:.4g}, not {theirs:.4g}"
                for name, value, theirs in zip(names, ours, stored, strict=True)
                if abs(value - theirs) > allowed
            ]
    raise Unsettled("the cycle's multiplier could not be measured well enough to compare")


def _leading(multipliers: np.ndarray, regime: Regime, allowed: float) -> np.ndarray:
    """The modulus, real part and imaginary part of each multiplier that may be the leading one."""
    sizes, unit = abs(multipliers), abs(multipliers - 1) < _UNIT
    largest = sizes[0] if regime == Regime.neutral_cycles or unit.all() else sizes[~unit][0]
    parts = np.column_stack([sizes, np.real(multipliers), abs(np.imag(multipliers))])
    return parts[sizes >= largest - allowed]
