"""One cell's orbit, integrated again from what its cube records."""

import math
from collections.abc import Mapping

import numpy as np
import xarray as xr

from ..schemas.errors import Argument, InputError
from ..schemas.expressions.evaluation import evaluate
from ..schemas.models.model import Model
from ..schemas.regimes import Motion, Reason, Regime
from .exporting.outputs import CubeLike
from .plotting.palette import legend_variables, outcomes
from .selection.blocks import reading
from .selection.exact import at_exact_values
from .selection.opening import checked_cube, require
from .selection.planes import choose_cell
from .selection.quantities import outline, species_of
from .selection.slicing import At, cell_values

_PERIODS_AFTER_VERDICT = 4
_DECAYS_AFTER_VERDICT = 5
"""After this many decay times, the orbit is within a line's width of its equilibrium."""
_LYAPUNOV_TIMES = 30
_VISIBLE = 1e-3
"""The least change that shows in a picture, as a share of a species' range."""
_MAX_OSCILLATIONS = 80
"""More oscillations than this merge into a solid band."""
_ITERATES = (50, 3000)
"""The fewest and the most of a map's orbit. The most are enough to outline a strange attractor."""
_TIME_SCALES = (
    "decided_at", "period", "eigenvalue_real", "eigenvalue_imag", "invasion_rate",
    "lyapunov_exponent",
)  # fmt: skip


def orbit(
    cube: CubeLike, at: At | None = None, *, until: float | None = None, exact: bool = False
) -> xr.Dataset:
    """Each species' density along `time` in the cell chosen by `at`, from its start to `until`.

    A map gives its iterates. By default the orbit runs until its fate can be seen. `attrs` holds
    the cell's `regime`, its `label` in legends, the `reason`, the `period`, the `values` of every
    parameter and start, and `until`, which an orbit that overflows or spends its budget misses.
    With `exact`, the values in `at` are not moved to swept ones.
    """
    cube = checked_cube(cube)
    if until is not None and not 0 < until < math.inf:
        raise InputError(Argument("until", until), ": give a positive, finite time.")
    cube, at = at_exact_values(cube, at, whole=()) if exact else (cube, at)
    spec = outline(cube)
    model, species = spec.model, species_of(cube)
    if "time" in species:
        raise InputError("A species is named time, as is an orbit's own axis. Rename the species.")
    if model.discrete and until is not None and (until := math.floor(until)) < 1:
        raise InputError(Argument("until"), ": a map's time counts iterates. Give 1 or more.")
    needed = [*legend_variables(cube), *_TIME_SCALES, "reason"]
    require(cube, *needed)
    position = choose_cell(cube, at)
    values = cell_values(cube, position)
    with reading():
        cell = cube[needed].isel(position).compute()

    from ..sweeps.execution import runtime

    runtime.prepare()
    from ..kernels import trajectory

    asked, until = until, until or _horizon(cell, model, values)
    times, densities = trajectory(model, values, spec.solver, until=until)
    if not asked and (legible := _legible_until(times, densities, float(cell["period"]), model)):
        until = math.ceil(legible) if model.discrete else legible
        times, densities = trajectory(model, values, spec.solver, until=until)
    series = {
        s.name: ("time", density, {"long_name": s.long_name or s.name, "units": s.units or "1"})
        for s, density in zip(model.species, densities, strict=True)
    }
    attrs = {
        "regime": Regime(int(cell["regime"])).name,
        "label": outcomes(cell, species)[1][0].label,
        "reason": Reason(int(cell["reason"])).name,
        "period": float(cell["period"]),
        "until": until,
        "values": values,
    }
    return xr.Dataset(series, {"time": ("time", times, {"units": model.time_units})}, attrs)


def _horizon(cell: xr.Dataset, model: Model, values: Mapping[str, float]) -> float:
    """A verdict often comes before the orbit looks settled, so go on by its own time scales."""

    def size(name: str) -> float:
        return abs(float(cell[name])) if np.isfinite(cell[name]) else 0.0

    decided, period = size("decided_at"), size("period")
    if model.discrete:
        fewest, most = _ITERATES
        settled = min(decided, most) + _PERIODS_AFTER_VERDICT * period
        return max(math.ceil(settled), fewest) if period else most
    if period:
        return min(decided + _PERIODS_AFTER_VERDICT * period, _MAX_OSCILLATIONS * period)
    chaotic = cell["regime"] == Regime.chaos or cell.get("motion", Motion.none) == Motion.chaotic
    if chaotic and size("lyapunov_exponent"):
        return _LYAPUNOV_TIMES / size("lyapunov_exponent")
    if cell.get("motion", Motion.none) in (Motion.quasiperiodic, Motion.heteroclinic) and decided:
        return decided
    rates = [rate for rate in (size("eigenvalue_real"), size("invasion_rate")) if rate]
    start = _start_time_scale(model, values)
    if not rates:
        # No attractor is known. A budget that ran out may have gone on for very long.
        return float(np.clip(2 * decided, 10 * start, 500 * start)) if decided else 100 * start
    settled = decided + _DECAYS_AFTER_VERDICT / min(rates)
    frequency = size("eigenvalue_imag")
    return min(settled, _MAX_OSCILLATIONS * 2 * math.pi / frequency) if frequency else settled


def _legible_until(
    times: np.ndarray, densities: np.ndarray, period: float, model: Model
) -> float | None:
    """An earlier end, if the picture would be mostly a flat line or a solid band."""
    # Steps grow without limit once an orbit is at rest, so its verdict can come very late.
    moving = _last_motion(times, densities)
    if model.discrete:
        return max(1.5 * moving, 10) if moving < times[-1] / 4 else None
    if 0 < moving < times[-1] / 4:
        return 1.5 * moving
    peaks = max((times[_peaks(density)] for density in densities), key=len)
    if len(peaks) <= _MAX_OSCILLATIONS:
        return None
    end = float(np.fmax(peaks[_MAX_OSCILLATIONS - 1], _PERIODS_AFTER_VERDICT * period))
    return end if end < times[-1] else None


def _peaks(density: np.ndarray) -> np.ndarray:
    from scipy.signal import find_peaks  # slow to import, and the service loads this module

    return find_peaks(density, prominence=_VISIBLE * np.ptp(density))[0]


def _last_motion(times: np.ndarray, densities: np.ndarray) -> float:
    """The time from which no species is visibly away from where it ends."""
    away = np.abs(densities - densities[:, -1:]) > _VISIBLE * np.ptp(densities, axis=1)[:, None]
    moving = np.flatnonzero(away.any(axis=0))
    return float(times[moving[-1] + 1]) if len(moving) else 0.0


def _start_time_scale(model: Model, values: Mapping[str, float]) -> float:
    """The time in which the fastest species would change by its own size at the start."""
    state = {**values, "t": 0.0, **{s.name: values[f"{s.name}_0"] for s in model.species}}
    times = [
        abs(state[s.name] / rate)
        for s in model.species
        if state[s.name] and 0 < abs(rate := float(evaluate(s.equation, state))) < math.inf
    ]
    return min(times, default=1.0)
