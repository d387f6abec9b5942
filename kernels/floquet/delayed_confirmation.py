"""A cycle of delay equations: its least period, and its leading Floquet multiplier.

The state is a whole history, so there is no Newton step to take. The orbit has settled on its cycle
already. It is followed on at a tight tolerance, with its variational equations, and `pencil` reads
the multiplier from the tangent vector. The cycle is refused if that has |m| >= 1.

If an earlier return is as near to the start of a lap as the orbit is to its cycle, the lap is
divided, and the shorter one is kept if it is stable too.
"""

from typing import NamedTuple

import numpy as np

from ...schemas.regimes import Reason
from ..detectors.accuracy import STILL, precision
from ..detectors.close_returns import stricter
from ..result import Result, chosen, peak_count
from ..state import Checkpoint, Plan, Settings
from ..vector_field.marks import gone
from .delayed_shooting import SAMPLES, Lapping, Laps, LapsAim
from .interface import Confirmed, Follow, Proposals
from .newton_state import RESOLUTION, shot_tolerance
from .pencil import leading_eigenvalue

_TOLERANCE = 1e-6
"""An orbit's tolerance counts as no looser than this. A mode then shows down to 3e-5 of the vector,
in laps that are ten times tighter."""
_LEAST_NOISE = 1e-5
"""However tight the tolerance, samples vary by this share while the orbit finishes settling."""
_SLACK = 5e-3
"""A lap must take its proposed period to within this share, which is five times the most that the
proposal may be out by."""
_SLACK_IN_RETURNS = 0.25
"""It must also be within a quarter of the mean time between returns."""
_SAME_POINT = 3.0
"""An earlier return is the same point if it lies within 3 precisions * the swing. The orbit is
within one of its cycle, and may alternate from side to side."""
_FORGETTING = 2.0
"""The samples begin after twice the longest delay, when the first vector's kinks have faded."""
_APART = 0.5
"""They lie at least about half of that delay apart. Closer ones would hardly differ."""
_AGREEMENT = 0.01
"""The multiplier is known if leaving out the first sample moves it by under this."""
_FLEETING = 0.3
"""It is also known if it is under 0.3, and nothing but noise is left without the first sample."""
_NOISIER = (1, 3, 10, 30, 100)
"""Failing that, the noise is taken to be so many times greater, in turn. A long cycle magnifies the
solver's error, which then passes for a mode."""
_MORE_LAPS = 4
"""Failing that too, the cycle is followed again, and 4 times as many laps are skipped."""
_MOST_SHOTS = 4
"""After so many, a multiplier that is still not known is stored as NaN."""


class _Trials(NamedTuple):
    """The proposals that are still being followed."""

    place: np.ndarray
    returns: np.ndarray
    period: np.ndarray
    delay: np.ndarray
    """The longest."""
    repeats: np.ndarray
    """How often it has been followed with this period already."""

    @property
    def stride(self) -> np.ndarray:
        return np.maximum(np.floor(_APART * self.delay / self.period), 1)

    @property
    def skipped(self) -> np.ndarray:
        fading = np.floor(_FORGETTING * self.delay / self.period)
        return (fading + 1) * _MORE_LAPS**self.repeats - 1


class TangentLaps:
    workload = Lapping()

    def tangents(self, species: int) -> int:
        return 1

    def confirm(
        self, plan: Plan, settings: Settings, proposals: Proposals, follow: Follow
    ) -> Confirmed:
        proposed, at, values = proposals
        result, steps = Result.blank(at.u, np), at.steps.copy()
        lags = plan.field.longest_lag_of(values) + 0 * at.t
        trials = _Trials(
            np.arange(len(steps)), proposed.period_count, proposed.period, lags, 0 * lags
        )
        for _ in range(_MOST_SHOTS):
            start, seen = chosen(at, trials.place), chosen(proposed, trials.place)
            with np.errstate(all="ignore"):
                laps, noise = _followed(plan, follow, settings, trials, start, seen)
                swing = _swings(seen, laps.low, laps.high, start.unit).max(axis=0)
                multiplier = _multiplier(plan, laps, noise)
                found = _judged(plan, settings, seen, laps, swing, multiplier, trials.stride)
            steps[trials.place] += laps.steps
            # A verdict on a longer lap stands, if the shorter one is refused.
            same = np.abs(found.period / result.period[trials.place] - 1) < _SLACK
            kept = ~found.open | result.open[trials.place] | (same & (found.multiplier >= 1))
            for whole, part in zip(result, found, strict=True):
                whole[..., trials.place[kept]] = part[..., kept]
            trials = _next(settings, trials, laps, swing, multiplier)
            if not len(trials.place):
                break
        return Confirmed(result, at._replace(steps=steps, strictness=stricter(at, result)))


def _swings(seen: Result, low: np.ndarray, high: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """Those of the survivors, and 0 for the others."""
    return np.where(gone(seen.high), 0.0, (high - low) / unit)


def _followed(
    plan: Plan, follow: Follow, settings: Settings, trials: _Trials, start: Checkpoint, seen: Result
) -> tuple[Laps, np.ndarray]:
    """The laps, and the noise of their samples.

    Slight peaks come and go with the solver's steps. So the laps begin at the highest peak, and at
    that of a survivor if one swings.
    """
    swings, cells = _swings(seen, seen.low, seen.high, start.unit), np.arange(len(start.t))
    variable, wanted = start.variable.astype(int), precision(settings.tolerance, np)
    other = (swings[variable, cells] == 0) & (swings.max(axis=0) > wanted)
    variable = np.where(other, swings.argmax(axis=0), variable)
    summit = seen.high - _SAME_POINT * wanted * np.minimum(swings, 1.0) * start.unit
    summit = np.where(gone(seen.high) | (not plan.kind.free_phase), -np.inf, summit)
    slack = trials.period * np.minimum(_SLACK, _SLACK_IN_RETURNS / trials.returns)
    aim = LapsAim(
        returns=trials.returns,
        period=trials.period,
        slack=slack,
        summit=summit[variable, cells],
        skipped=trials.skipped,
        stride=trials.stride,
        time_limit=start.t + trials.period * (trials.skipped + trials.stride * SAMPLES + 2),
        peak_tolerance=start.tolerance,
        lost=gone(seen.high),
    )
    start = start._replace(
        steps=0 * slack,
        tolerance=shot_tolerance(settings, np.minimum(start.tolerance, _TOLERANCE), trials.returns),
        variable=variable,
    )
    laps = Laps.read(follow(trials.place, start, aim), len(start.u))
    arrived = (laps.arrived > 0) & (np.abs(laps.time - trials.period) < slack)
    return laps._replace(arrived=arrived), np.maximum(RESOLUTION * start.tolerance, _LEAST_NOISE)


def _multiplier(plan: Plan, laps: Laps, noise: np.ndarray) -> np.ndarray:
    """NaN where it is not known."""
    rows = laps.samples.T.reshape(len(noise), SAMPLES + 1, -1)
    samples, flow = (
        rows[:, :-1] / np.abs(rows[:, :-1]).max(axis=(1, 2), keepdims=True),
        rows[:, -1:],
    )
    if plan.kind.free_phase:  # The solver's error leaves a shift's multiplier only nearly 1.
        along = np.sum(samples * flow, axis=2, keepdims=True) / np.sum(flow**2, axis=2)[:, None]
        samples = samples - flow * np.nan_to_num(along)
    found = np.full(len(noise), np.nan, complex)
    for factor in _NOISIER:
        left = np.flatnonzero(laps.arrived & np.isnan(found))
        whole, later = (
            leading_eigenvalue(samples[left, first:], factor * noise[left]) for first in (0, 1)
        )
        # A mode that dies within two laps shows only in the first samples.
        agree = (np.abs(whole - later) < _AGREEMENT) | ((later == 0) & (np.abs(whole) < _FLEETING))
        found[left[agree]] = whole[agree]
    return found


def _judged(
    plan: Plan,
    settings: Settings,
    seen: Result,
    laps: Laps,
    swing: np.ndarray,
    multiplier: np.ndarray,
    stride: np.ndarray,
) -> Result:
    """The multiplier is that of `stride` laps, which leaves the angle unknown unless that is 1."""
    lost, size = gone(seen.high), np.abs(multiplier) ** (1 / stride)
    steady = swing < STILL * precision(settings.tolerance, np)
    reason = np.where(steady, Reason.stable_equilibrium, Reason.return_map_converged)
    rate, angle = np.log(size) / laps.time, np.where(stride == 1, np.angle(multiplier), np.nan)
    leads = ~(rate < seen.invasion_rate)
    return Result(
        reason=np.where(laps.arrived & ~(size >= 1), reason, Reason.pending),
        low=np.where(lost, seen.low, np.where(steady, laps.high, laps.low)),
        high=np.where(lost, seen.high, laps.high),
        mean=laps.area / laps.time,
        period=laps.time,
        period_count=peak_count(laps.turns, lost) if plan.kind.free_phase else laps.returns,
        eigenvalue_real=np.where(steady, np.where(leads, rate, seen.invasion_rate), np.nan),
        eigenvalue_imag=np.where(steady, leads * angle / laps.time, np.nan),
        multiplier=size,
        multiplier_angle=angle,
        invasion_rate=seen.invasion_rate,
        lyapunov_exponent=np.full_like(size, np.nan),
    )


def _next(
    settings: Settings,
    old: _Trials,
    laps: Laps,
    swing: np.ndarray,
    multiplier: np.ndarray,
) -> _Trials:
    """Those that are to be followed again: with a shorter lap, or else for more laps."""
    reach = _SAME_POINT * precision(settings.tolerance, np) * np.clip(swing, STILL, 1.0)
    divided = laps.nearest < reach
    period = np.where(divided, laps.divisor, old.period)
    returns = np.maximum(old.returns * period / old.period, 1)
    repeats = np.where(divided, 0, old.repeats + 1)
    again = laps.arrived & (divided | np.isnan(multiplier))
    return chosen(_Trials(old.place, returns, period, old.delay, repeats), again)
