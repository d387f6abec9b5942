"""Whether the orbit falls into the periodic orbit that Newton's method has found.

Every multiplier must have |m| < 1. Let e be the share by which the first Newton step, from the
orbit's own point, missed the solution. Then e < 1/4 shows that the return map is nearly linear out
to the orbit. If the orbit spirals or alternates, cubic terms could still undo a weak contraction,
so 1 - |m| > 8 e^2 is asked too. A lost species must decline both where it is and in the limit.
Where the equations jump, linearity shows nothing, and the orbit must have all but arrived.

A multiplier of 1 that no conserved total explains, on an orbit that closes at the tightest
tolerance, shows a family of neutral cycles. So a cycle that attracts by less than 1e-7 in a period
passes for neutral.
"""

from typing import NamedTuple

import numpy as np

from ...schemas.regimes import Reason
from ..detectors.accuracy import precision
from ..result import Result, peak_count
from ..state import Plan, Settings
from ..vector_field.marks import DECLINED, DECLINED_ALGEBRAICALLY, VANISHED, gone
from .newton_state import NEUTRAL, NOISE, STEADY, NewtonState, row_maxima
from .newton_step import NewtonStep
from .shooting import Shot

_LINEAR = 0.25
"""The first Newton step must miss by e < 0.25. Kantorovich's theorem allows 0.5."""
_DAMPING = 8.0
"""The margin in 1 - |m| > 8 e^2, for cubic terms that are of order 1 in relative changes."""
_SETTLED_RATIOS = 1e-4
"""In a singular field, how closely several lost species must decline at the predicted rates. Their
ratios would otherwise still be moving, and could yet bring one back."""
_LOCKED = 1e-13
"""An orbit that is nearer than this to an unstable cycle may be held on it by rounding. Its tangent
vector would then grow for ever, as in chaos."""
_OVERDUE = 5.0
"""It is given up if any other orbit would have moved away by a factor of over e^5 in its time."""
_DEEPEST = 1e7
"""A survivor's logarithm must be above -1e7. Rounding could hide the growth of a deeper one."""
_CLOSED = 1e-8
"""The displacement of a neutral cycle, as a share of its swing."""


class Solution(NamedTuple):
    """Where Newton's method has ended."""

    trials: NewtonState
    step: NewtonStep
    multiplier: np.ndarray
    swing: np.ndarray
    extent: np.ndarray
    """What distances are compared with."""


def judge(plan: Plan, settings: Settings, found: Solution, shot: Shot) -> Result:
    """The results, with no reason where the orbit has not been shown to fall in."""
    field, trials, step, size = plan.field, found.trials, found.step, np.abs(found.multiplier)
    kind, wanted = plan.kind, float(precision(settings.tolerance, np))
    free, distance = step.system.free, trials.size(trials.moved)
    unmeasurable = NOISE * trials.tolerance * step.amplification + wanted * found.extent / 20
    missed = trials.size(trials.moved - trials.first_step) / (distance + unmeasurable / _LINEAR)
    # Beside a real positive multiplier, any spiral is no larger than the orbit's displacement.
    monotone = (np.imag(found.multiplier) == 0) & (np.real(found.multiplier) > 0)
    cubic = _DAMPING * np.where(monotone, np.minimum(missed, trials.first_gap), missed) ** 2
    attracts = (missed < _LINEAR) & (1 - size > np.maximum(cubic, NEUTRAL))

    zero = NOISE * trials.tolerance * (1 if kind.continuous else trials.returns)
    sound = _losses_are_certain(plan, trials, step, zero)
    sound &= ~row_maxima(free & field.populations.T & (step.x < -_DEEPEST))
    # Where the matrix is singular, the steps can vanish though the orbit does not close.
    attracts &= trials.size(step.growth * free) < wanted * found.extent + unmeasurable
    if field.jumps:
        attracts &= distance < wanted * found.extent
    if plan.floored:
        above = shot.low - 2 * distance > settings.floor
        sound &= np.all(above | ~free.T | ~field.populations, axis=0)

    on_circle, on_it = np.abs(1 - size) <= NEUTRAL, distance < wanted * found.extent
    closes = trials.size(step.growth * free) < _CLOSED * found.extent
    locked = (distance < _LOCKED) & (np.log(size) * trials.age / step.period > _OVERDUE)
    survivors = row_maxima(free)
    still = (not kind.continuous) | (kind.seasonal & (found.swing < STEADY))
    steady = (trials.returns == 1) & still | ~survivors
    reason = np.select(
        [
            ~sound,
            attracts,
            locked,
            on_circle & ~on_it & (np.real(found.multiplier) < NEUTRAL - 1),
            on_circle & on_it & closes,
        ],
        [
            Reason.pending,
            np.where(steady, Reason.stable_equilibrium, Reason.return_map_converged),
            Reason.unstable_equilibrium,
            Reason.on_bifurcation,
            np.where(steady, Reason.came_to_rest, Reason.neighbouring_orbits_closed),
        ],
    )

    exponential = step.exponent < -zero
    mark = np.where(exponential, DECLINED, DECLINED_ALGEBRAICALLY)
    low, high = _extremes(plan, trials, step, shot, steady, mark)
    angle, invasion = np.abs(np.angle(found.multiplier)), exponential * step.exponent / step.period
    leads = survivors & (np.log(size) / step.period > invasion)
    return Result(
        reason=reason,
        low=low,
        high=high,
        mean=shot.area / shot.time,
        period=step.period,
        period_count=peak_count(shot.turns, ~free.T) if kind.free_phase else trials.returns,
        eigenvalue_real=np.where(
            steady, np.where(leads, np.log(size) / step.period, invasion), np.nan
        ),
        eigenvalue_imag=np.where(steady, leads * angle / step.period, np.nan),
        multiplier=np.where(survivors, size, np.nan),
        multiplier_angle=angle,
        invasion_rate=np.where((high == mark).any(axis=0), invasion, np.nan),
        lyapunov_exponent=np.nan,
    )


def _extremes(
    plan: Plan,
    trials: NewtonState,
    step: NewtonStep,
    shot: Shot,
    steady: np.ndarray,
    mark: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The lows and highs, with the mark of each species that is lost throughout the period.

    In a map, a cohort passes from stage to stage. So a stage that is empty or dying on the section
    survives if a thriving cohort fills it, and one that only a dying cohort fills is lost.
    """
    low, high = (np.where(steady, step.x.T, u) for u in (shot.low, shot.high))
    vanished = plan.field.populations & (shot.high < trials.seen_high.T - VANISHED / 2)
    lost = (step.lost.T & plan.kind.continuous) | (vanished & ~gone(shot.high))
    refilled = gone(low) & ~gone(high)
    return np.where(lost, mark, np.where(refilled, -VANISHED, low)), np.where(lost, mark, high)


def _losses_are_certain(
    plan: Plan, trials: NewtonState, step: NewtonStep, zero: np.ndarray
) -> np.ndarray:
    """The decline is negative at both ends, and so nearly linear between that it is throughout."""
    ratios_matter = plan.field.singular & (step.lost.sum(axis=1, keepdims=True) > 1)
    share = np.where(ratios_matter, _SETTLED_RATIOS, _LINEAR)
    error, size = step.growth - trials.predicted, np.abs(step.growth) - trials.decline
    # A species that feeds on another lost one declines ever faster, which does no harm.
    faster = ~ratios_matter & (error < 0) & (trials.predicted < 0)
    linear = faster | (np.abs(error) < share * size)
    declines = (trials.decline < -zero[:, None]) & linear
    return ~row_maxima(step.lost & ~declines) & (step.exponent <= zero)
