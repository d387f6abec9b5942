"""A periodic orbit, by Newton's method on the return map (single shooting): P^k(x) = x.

The tolerance of each shot is lowered until it resolves the orbit, its stability and the sign of any
invasion rate. If an earlier return is as close to the start as the last, k is replaced by that
divisor, so the period is the least. `judgement` says how the verdict can be fooled.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..detectors.accuracy import precision
from ..detectors.recurrence import STRICTEST
from ..result import Result, chosen
from ..state import Checkpoint, Plan, Settings
from ..vector_field.marks import gone
from .judgement import Solution, judge
from .linearised import leading_multiplier
from .newton_step import Step, newton_step
from .shooting import Aim, Shot
from .trials import (
    NEUTRAL,
    NOISE,
    RESOLUTION,
    STEADY,
    TIGHTEST,
    Trials,
    among,
    first_trials,
    largest,
    replaced,
)

Shoot = Callable[[np.ndarray, Checkpoint, Aim], Shot]
"""Follows some of the proposals, given by their places. The shot has every column of the matrix."""

_MOST_SHOTS = 12
_LONGER = 2.0
"""A shot that takes this many times the proposed period has missed the cycle."""
_FURTHEST = 0.25
"""How far a shot or a step may go from the orbit, as a share of a small cycle's swing."""
_MAP_PRECISION = 1e-6
"""A map's cycles are found more precisely than a flow's, since no solver limits that."""
_RESOLVED, _TOO_COARSE = 3.0, 10.0
"""Multiples of the needed tolerance: up to the first a shot may be the last, and from the second a
first step is not taken at all, since `judgement` relies on it."""
_SAME_POINT, _SAME_POINT_AT_LAST = 8.0, 30.0
"""An earlier return is the same point if it is within so many Newton steps. More are allowed at the
end, since a narrow spiral may be that much further off than its step. Exactly at a period doubling
it is six steps away."""
_LOW_SLACK = 30.0
"""A minimum may be this many times less precise than a maximum."""


class Confirmed(NamedTuple):
    result: Result
    """With no reason where the proposal was refused."""
    checkpoint: Checkpoint
    """From which a refused orbit goes on. The steps of its shots are counted in."""


def confirm(
    plan: Plan,
    settings: Settings,
    proposed: Result,
    at: Checkpoint,
    totals: np.ndarray,
    shoot: Shoot,
) -> Confirmed:
    result, steps = Result.blank(at.u, np), at.steps.copy()
    trials = first_trials(plan.field, settings, proposed, at, totals)
    for _ in range(_MOST_SHOTS):
        start, zero = chosen(at, trials.place), np.zeros(len(trials.place))
        aim = Aim(trials.returns, zero, _LONGER * trials.period, start.tolerance)
        start = start._replace(u=trials.x.T, t=zero, steps=zero, tolerance=trials.tolerance)
        shot = shoot(trials.place, start, aim)
        steps[trials.place] += shot.steps
        sound = (shot.arrived > 0) & np.isfinite(
            np.vstack([shot.monodromy, shot.normal, shot.rates])
        ).all(axis=0)
        sound &= np.all(gone(shot.end) == gone(start.u), axis=0)
        if not sound.all():
            trials, shot = among(trials, np.flatnonzero(sound)), chosen(shot, sound)
        with np.errstate(all="ignore"):
            trials = _iterate(plan, settings, trials, shot, result)
        if not len(trials.place):
            break
    # Past an unstable cycle the orbit must come much closer before it is worth another look.
    strictness = np.minimum(at.strictness + 1 + (result.multiplier > 1), STRICTEST)
    return Confirmed(result, at._replace(steps=steps, strictness=strictness))


def _iterate(plan: Plan, settings: Settings, old: Trials, shot: Shot, result: Result) -> Trials:
    """One Newton step. Cells that it decides go into `result`. Those that go on are returned."""
    field, step = plan.field, newton_step(plan.field, old, shot)
    usual = float(precision(settings.tolerance, np))
    wanted, size = _MAP_PRECISION if field.discrete else usual, old.size(step.change)
    swing = largest(np.where(step.system.free, (shot.high - shot.low).T / old.unit, 0.0))
    scale = np.ones_like(swing) if field.discrete else np.clip(swing, STEADY, 1.0)
    extent = scale if field.autonomous_flow else np.ones_like(scale)
    new = _stepped(old, step, shot)

    needed = np.minimum(
        wanted * extent / (NOISE * step.amplification), np.abs(step.exponent) / RESOLUTION
    )
    needed = np.maximum(np.where(step.neutral, old.tolerance / RESOLUTION, needed), TIGHTEST)
    resolved = old.tolerance <= _RESOLVED * needed
    converged = ~old.fresh & resolved & (np.abs(step.period - shot.time) < wanted * shot.time)
    small = size < scale * np.maximum(wanted / 4, NOISE * old.tolerance * step.amplification)
    converged &= small
    # The extremes move with the point, perhaps by much more. The last two shots tell how much.
    drift = largest(np.where(np.tile(step.system.free, 2), np.abs(new.extremes - old.extremes), 0))
    converged &= (drift * size < wanted * old.last_size) | (drift < wanted)
    reach = np.where(converged, _SAME_POINT_AT_LAST, _SAME_POINT) * (size + NOISE * old.tolerance)
    divided = shot.nearest < np.minimum(reach, _FURTHEST * extent)
    closes = step.gap < _FURTHEST * extent
    going = closes & (new.size(new.moved) < _FURTHEST * extent)
    # Beside a fold there is no cycle to find, and the steps stop shrinking (a monotonicity test).
    going &= old.fresh | small | (size < old.last_size) | (old.tolerance != old.last_tolerance)

    if len(done := np.flatnonzero(converged & going & ~divided)):
        multiplier = leading_multiplier(among(step.system, done))
        # A multiplier is only as good as the point and the tolerance at which it was taken.
        margin = np.maximum(np.abs(1 - np.abs(multiplier)), NEUTRAL)
        needed[done] = np.clip(margin / (10 * RESOLUTION), TIGHTEST, needed[done])
        resolved[done] = old.tolerance[done] <= np.where(
            margin > NEUTRAL, margin / RESOLUTION, _RESOLVED * TIGHTEST
        )
        needed[done[margin <= NEUTRAL]] = TIGHTEST
        sure = resolved[done] & (size[done] < margin / NOISE)
        done = done[sure]
        going[done] = False
        found = Solution(
            among(new, done), among(step, done), multiplier[sure], swing[done], extent[done]
        )
        for whole, part in zip(
            result, judge(plan, settings, found, chosen(shot, done), usual), strict=True
        ):
            whole[..., old.place[done]] = part

    waits = closes & (
        (old.fresh & (old.tolerance > _TOO_COARSE * needed)) | (step.neutral & ~resolved)
    )
    new = replaced(new, waits, **old._asdict())
    new = replaced(new, ~resolved & ~divided, tolerance=needed)
    new = replaced(
        new, divided, x=old.origin, returns=shot.divisor, lost=False, fresh=True, moved=0.0
    )
    return among(new, np.flatnonzero(going | waits | divided))


def _stepped(old: Trials, step: Step, shot: Shot) -> Trials:
    new = old._replace(
        x=step.x,
        lost=step.lost,
        fresh=np.zeros_like(old.fresh),
        moved=old.moved + step.change,
        last_size=old.size(step.change),
        last_tolerance=old.tolerance,
        extremes=np.hstack([shot.high.T / old.unit, shot.low.T / old.unit / _LOW_SLACK]),
    )
    first = {"first_step": step.change, "decline": step.growth_here, "predicted": step.growth}
    return replaced(new, old.fresh, first_gap=step.gap, **first)
