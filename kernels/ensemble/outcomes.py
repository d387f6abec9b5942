"""From the lanes' results to the variables of a cube."""

from functools import partial

import numpy as np

from ...schemas.models.model import Model
from ...schemas.regimes import Motion, Reason, Regime
from ..kinds import kind_of
from ..result import Result
from ..state import Checkpoint
from ..vector_field import marks
from ..vector_field.field import field_of
from .consistency import contradictions

_OPEN = {
    Regime.unbounded: [Reason.passed_ceiling, Reason.growing_swings],
    Regime.failed: [
        Reason.not_finite,
        Reason.driven_negative,
        Reason.mapped_below_zero,
        Reason.invalid_start,
    ],
    Regime.undecided: [
        *(Reason.out_of_steps, Reason.irregular, Reason.stiff, Reason.history_full),
        *(Reason.unstable_equilibrium, Reason.on_bifurcation, Reason.endless_drift),
        *(Reason.inconsistent, Reason.sliding_on_two_surfaces),
    ],
}
MEANINGS: dict[Reason, tuple[Regime, Motion]] = {
    Reason.stable_equilibrium: (Regime.coexistence, Motion.steady),
    Reason.pseudo_equilibrium: (Regime.coexistence, Motion.steady),
    Reason.came_to_rest: (Regime.coexistence, Motion.steady),
    Reason.return_map_converged: (Regime.cycles, Motion.periodic),
    Reason.neighbouring_orbits_closed: (Regime.neutral_cycles, Motion.periodic),
    Reason.invariant_torus: (Regime.quasiperiodic, Motion.quasiperiodic),
    Reason.positive_lyapunov_exponent: (Regime.chaos, Motion.chaotic),
    Reason.lengthening_visits: (Regime.heteroclinic, Motion.heteroclinic),
    **{reason: (regime, Motion.none) for regime, reasons in _OPEN.items() for reason in reasons},
}
"""What each detector's reason says when every species persists."""
LOSSES = {
    marks.ABSENT: Reason.absent_from_start,
    marks.DECLINED: Reason.negative_invasion_rate,
    marks.DECLINED_ALGEBRAICALLY: Reason.algebraic_decline,
    marks.EXHAUSTED: Reason.finite_time_loss,
    marks.BELOW_THRESHOLD: Reason.below_threshold,
}
"""The reason that is stored instead when a species is lost. A later one says more, and prevails."""

_TABLE = np.zeros((2, 128), np.int8)
_TABLE[:, list(MEANINGS)] = np.transpose(list(MEANINGS.values()))


def outcomes(model: Model, result: Result, at: Checkpoint) -> dict[str, np.ndarray]:
    """A verdict that its own values contradict is replaced by `Reason.inconsistent`."""
    found = _named(model, result, at)
    if not (wrong := contradictions(model, found)).any():
        return found
    blank = Result.blank(at.u, np)._replace(reason=Reason.inconsistent)
    return _named(model, Result(*map(partial(np.where, wrong), blank, result)), at)


def _named(model: Model, result: Result, at: Checkpoint) -> dict[str, np.ndarray]:
    field, reason = field_of(model), result.reason.astype(np.int8)
    regime, motion = _TABLE[0].take(reason), _TABLE[1].take(reason)
    if not regime.all():
        raise KeyError(f"The reason {reason[regime == 0][0]} has no regime in outcomes.MEANINGS.")
    settled, steady, periodic = (
        motion != Motion.none,
        motion == Motion.steady,
        motion == Motion.periodic,
    )

    lost = settled & marks.gone(result.low) & field.populations
    reduced = np.any(lost, axis=0)
    collapsed = reduced & np.all(lost | ~field.populations, axis=0)
    regime[reduced], regime[collapsed] = Regime.extinction, Regime.collapse
    motion[collapsed] = Motion.none
    if not field.populations.all():  # Signed variables may go on cycling, but that is no period.
        periodic &= ~collapsed
    if reduced.any():
        last = np.where(lost, result.low, 0.0).min(axis=0)
        for mark, cause in LOSSES.items():
            reason[last == mark] = cause

    found = {
        "regime": regime,
        "motion": motion,
        "reason": reason,
        "decided_at": at.t,
        "steps": at.steps,
    }
    # exp is slow far below its range, and a lost species' density is set to 0 anyway.
    low, high = (
        marks.densities(np.where(lost, 0.0, u), field.populations)
        for u in (result.low, result.high)
    )
    for suffix, rows in [("min", low), ("max", high), ("mean", np.where(steady, low, result.mean))]:
        rows[lost], rows[:, ~settled] = 0.0, np.nan
        found |= {f"{name}_{suffix}": row for name, row in zip(field.species, rows, strict=True)}
    survives = settled & ~collapsed & ~lost
    found |= {f"{name}_survives": row for name, row in zip(field.species, survives, strict=True)}

    repeats = periodic | (steady & (not kind_of(field).continuous))
    size, angle = _where(repeats, result.multiplier), result.multiplier_angle
    real, imaginary = size + 0 * angle, 0 * size * angle
    if len(turning := np.flatnonzero(repeats & (angle > 0))):
        real[turning] *= np.cos(angle[turning])
        imaginary[turning] = size[turning] * np.sin(np.minimum(angle, np.pi - angle)[turning])
    irregular = np.isin(motion, [Motion.quasiperiodic, Motion.chaotic]) | (
        regime == Regime.undecided
    )
    return found | {
        "period": _where(periodic, result.period),
        "period_count": np.where(periodic, result.period_count, 0),
        "eigenvalue_real": _where(True, result.eigenvalue_real),
        "eigenvalue_imag": _where(True, result.eigenvalue_imag),
        "multiplier": size,
        "multiplier_real": real,
        "multiplier_imag": imaginary,
        "invasion_rate": _where(True, result.invasion_rate),
        "lyapunov_exponent": _where(irregular, result.lyapunov_exponent),
    }


def _where(wanted: np.ndarray | bool, row: np.ndarray) -> np.ndarray:
    return np.where(wanted & np.isfinite(row), row, np.nan)
