"""A periodic orbit, by Newton's method on the return map (single shooting): P^k(x) = x.

The tolerance of each shot is lowered until it resolves the orbit, its stability and the sign of any
invasion rate. If an earlier return is as close to the start as the last, k is replaced by that
divisor, so the period is the least. `judgement` says how the verdict can be fooled.
"""

from typing import NamedTuple

import numpy as np

from ..detectors.accuracy import precision
from ..detectors.close_returns import stricter
from ..result import Result, chosen
from ..state import Plan, Settings
from ..vector_field.marks import gone
from .interface import Confirmed, Follow, Proposals
from .judgement import Solution, judge
from .linearised import leading_multiplier
from .newton_state import (
    NEUTRAL,
    NOISE,
    RESOLUTION,
    STEADY,
    TIGHTEST_SHOT,
    NewtonState,
    among,
    first_state,
    replaced,
    row_maxima,
)
from .newton_step import NewtonStep, newton_step
from .shooting import Aim, Shooting, Shot, shoot

_ALL_AT_ONCE = 4
"""With n <= 4 species, a lane carries every column of the monodromy matrix. The code for a lane
grows with the square of its size, so a larger model's columns are dealt out over several lanes."""
_COLUMNS_A_LANE = 2
"""The columns that each of those lanes carries."""
_MOST_SHOTS = 12
"""Newton's method needs three or four, and a few more go to tightening the tolerance."""
_LONGER = 2.0
"""A shot that takes over twice the proposed period has missed the cycle."""
_FURTHEST = 0.25
"""A shot or a step may go at most this far from the orbit, as a share of a small cycle's swing.
Further out the return map is not nearly linear."""
_MAP_PRECISION = 1e-6
"""The precision to which a map's cycles are found, since no solver limits it."""
_RESOLVED = 3.0
"""A shot may be the last if its tolerance is at most 3 times the one that is needed."""
_TOO_COARSE = 10.0
"""A first step is not taken at over 10 times that tolerance, since `judgement` relies on it."""
_SAME_POINT = 8.0
"""An earlier return is the same point as the start if it lies within 8 Newton steps of it. Exactly
at a period doubling it is six steps away."""
_SAME_POINT_AT_LAST = 30.0
"""The same, once the steps have converged. A narrow spiral may be that much further off than its
step."""
_UNDERFLOW = -800.0
"""A minimum with a lower logarithm is stored as 0, so it need not converge. That of a stage which
a dying cohort passes through never would."""
_LOW_SLACK = 30.0
"""A minimum may be this many times less precise than a maximum."""


class NewtonsMethod:
    workload = Shooting()

    def tangents(self, species: int) -> int:
        return species if species <= _ALL_AT_ONCE else _COLUMNS_A_LANE

    def confirm(
        self, plan: Plan, settings: Settings, proposals: Proposals, follow: Follow
    ) -> Confirmed:
        at = proposals.at
        result, steps = Result.blank(at.u, np), at.steps.copy()
        trials = first_state(plan, settings, proposals)
        for _ in range(_MOST_SHOTS):
            start, zero = chosen(at, trials.place), np.zeros(len(trials.place))
            aim = Aim(trials.returns, zero, _LONGER * trials.period, start.tolerance)
            start = start._replace(u=trials.x.T, t=zero, steps=zero, tolerance=trials.tolerance)
            shot = shoot(follow, trials.place, start, aim, self.tangents(plan.field.n))
            steps[trials.place] += shot.steps
            finite = np.isfinite(np.vstack([shot.monodromy, shot.normal, shot.rates])).all(axis=0)
            sound = (shot.arrived > 0) & finite & np.all(gone(shot.end) == gone(start.u), axis=0)
            if not sound.all():
                trials, shot = among(trials, np.flatnonzero(sound)), chosen(shot, sound)
            with np.errstate(all="ignore"):
                trials = _iterate(plan, settings, trials, shot, result)
            if not len(trials.place):
                break
        return Confirmed(result, at._replace(steps=steps, strictness=stricter(at, result)))


class _Scales(NamedTuple):
    """What a shot's errors are compared with."""

    wanted: float
    """The precision that the cycle must have."""
    swing: np.ndarray
    of_steps: np.ndarray
    of_distances: np.ndarray


def _scales(
    plan: Plan, settings: Settings, trials: NewtonState, step: NewtonStep, shot: Shot
) -> _Scales:
    swing = row_maxima(np.where(step.system.free, (shot.high - shot.low).T / trials.unit, 0.0))
    if not plan.kind.continuous:
        return _Scales(_MAP_PRECISION, swing, np.ones_like(swing), np.ones_like(swing))
    scale = np.clip(swing, STEADY, 1.0)
    extent = scale if plan.kind.free_phase else np.ones_like(scale)
    return _Scales(float(precision(settings.tolerance, np)), swing, scale, extent)


def _iterate(
    plan: Plan, settings: Settings, old: NewtonState, shot: Shot, result: Result
) -> NewtonState:
    """One Newton step. Cells that it decides go into `result`. Those that go on are returned."""
    step = newton_step(plan, old, shot)
    scales, new = _scales(plan, settings, old, step, shot), _stepped(plan, old, step, shot)
    size, extent = new.last_size, scales.of_distances
    needed = _needed_tolerance(old, step, scales)
    resolved = old.tolerance <= _RESOLVED * needed
    small = size < scales.of_steps * np.maximum(
        scales.wanted / 4, NOISE * old.tolerance * step.amplification
    )
    converged = ~old.fresh & resolved & small & _values_hold(old, new, step, shot, scales.wanted)
    reach = np.where(converged, _SAME_POINT_AT_LAST, _SAME_POINT) * (size + NOISE * old.tolerance)
    divided = shot.nearest < np.minimum(reach, _FURTHEST * extent)
    closes = step.gap < _FURTHEST * extent
    going = closes & (new.size(new.moved) < _FURTHEST * extent)
    # Beside a fold there is no cycle to find, and the steps stop shrinking (a monotonicity test).
    going &= old.fresh | small | (size < old.last_size) | (old.tolerance != old.last_tolerance)

    if len(done := np.flatnonzero(converged & going & ~divided)):
        multiplier = leading_multiplier(among(step.system, done))
        needed[done], resolved[done], sure = _resolves(multiplier, among(new, done), needed[done])
        done = done[sure]
        going[done] = False
        found = Solution(
            among(new, done), among(step, done), multiplier[sure], scales.swing[done], extent[done]
        )
        for whole, part in zip(
            result, judge(plan, settings, found, chosen(shot, done)), strict=True
        ):
            whole[..., old.place[done]] = part

    too_coarse = old.fresh & (old.tolerance > _TOO_COARSE * needed)
    waits = closes & (too_coarse | (step.neutral & ~resolved))
    new = replaced(new, waits, **old._asdict())
    new = replaced(new, ~resolved & ~divided, tolerance=needed)
    new = replaced(
        new, divided, x=old.origin, returns=shot.divisor, lost=False, fresh=True, moved=0.0
    )
    return among(new, np.flatnonzero(going | waits | divided))


def _needed_tolerance(trials: NewtonState, step: NewtonStep, scales: _Scales) -> np.ndarray:
    """That which resolves the point, and the sign of any invasion rate."""
    for_the_point = scales.wanted * scales.of_distances / (NOISE * step.amplification)
    needed = np.minimum(for_the_point, np.abs(step.exponent) / RESOLUTION)
    return np.maximum(np.where(step.neutral, trials.tolerance / RESOLUTION, needed), TIGHTEST_SHOT)


def _values_hold(
    old: NewtonState, new: NewtonState, step: NewtonStep, shot: Shot, wanted: float
) -> np.ndarray:
    """Whether the shot's period and extremes are those of the solution.

    The extremes move with the point, perhaps by much more. The last two shots tell how much.
    """
    drift = row_maxima(
        np.where(np.tile(step.system.free, 2), np.abs(new.extremes - old.extremes), 0)
    )
    extremes = (drift * new.last_size < wanted * old.last_size) | (drift < wanted)
    return extremes & (np.abs(step.period - shot.time) < wanted * shot.time)


def _resolves(
    multiplier: np.ndarray, trials: NewtonState, needed: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The tolerance that tells |multiplier| from 1, whether the shot had it, and whether its point
    was near enough as well."""
    margin = np.maximum(np.abs(1 - np.abs(multiplier)), NEUTRAL)
    clear = margin > NEUTRAL
    needed = np.where(
        clear, np.clip(margin / (10 * RESOLUTION), TIGHTEST_SHOT, needed), TIGHTEST_SHOT
    )
    resolved = trials.tolerance <= np.where(clear, margin / RESOLUTION, _RESOLVED * TIGHTEST_SHOT)
    return needed, resolved, resolved & (trials.last_size < margin / NOISE)


def _stepped(plan: Plan, old: NewtonState, step: NewtonStep, shot: Shot) -> NewtonState:
    low = np.where(plan.field.populations, np.maximum(shot.low, _UNDERFLOW), shot.low)
    new = old._replace(
        x=step.x,
        lost=step.lost,
        fresh=np.zeros_like(old.fresh),
        moved=old.moved + step.change,
        last_size=old.size(step.change),
        last_tolerance=old.tolerance,
        extremes=np.hstack([shot.high.T / old.unit, low.T / old.unit / _LOW_SLACK]),
    )
    first = {"first_step": step.change, "decline": step.growth_here, "predicted": step.growth}
    return replaced(new, old.fresh, first_gap=step.gap, **first)
