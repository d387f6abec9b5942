"""One Newton step from one shot, and the species that it finds to be dying out.

A species is left out if the step on raw densities takes it about half way to zero, or further.
The step that counts is then on logarithms, with that species' density taken to zero.
"""

from typing import NamedTuple

import numpy as np

from ..state import Plan
from ..vector_field.field import Field
from ..vector_field.marks import VANISHED, gone
from . import linearised
from .linearised import Linearised, apply
from .newton_state import NEUTRAL, RESOLUTION, NewtonState, row_maxima
from .shooting import Shot

_DYING = -0.45
"""A little less than half way, because at its threshold a species goes exactly half way."""


class NewtonStep(NamedTuple):
    system: Linearised
    change: np.ndarray
    x: np.ndarray
    """From which to shoot next."""
    period: np.ndarray
    gap: np.ndarray
    """The size of the displacement, apart from any shift along the orbit."""
    growth: np.ndarray
    """Of each logarithm in a period, after the step."""
    growth_here: np.ndarray
    """The same with the lost species left where they are."""
    exponent: np.ndarray
    """The logarithm of the lost species' largest multiplier."""
    amplification: np.ndarray
    """Of an error in the shot, into the step or the period."""
    neutral: np.ndarray
    lost: np.ndarray


def newton_step(plan: Plan, trials: NewtonState, shot: Shot) -> NewtonStep:
    field, free_phase = plan.field, plan.kind.free_phase
    n, x, unit, populations = field.n, trials.x, trials.unit, field.populations.T
    present = ~gone(x)
    displacement = np.where(present, (shot.end.T - x) / unit, 0.0)
    monodromy = shot.monodromy.reshape(n, n, len(x)).T / unit[:, :, None]
    velocity = np.where(present & free_phase, shot.rates.T / unit, 0.0)
    resolution = np.maximum(RESOLUTION * trials.tolerance, NEUTRAL)

    def without(lost: np.ndarray) -> tuple[Linearised, np.ndarray, np.ndarray]:
        free = present & ~lost
        speed = np.sqrt(np.einsum("ci,ci->c", velocity * free, velocity)) + 1e-300
        flow, (totals, errors) = velocity * free / speed[:, None], _totals(field, trials, free)
        return Linearised(displacement, monodromy, flow, free, totals), speed, errors

    lost, falling = trials.lost, trials.fresh[:, None] & populations & (displacement < 0)
    if falling.any():
        # This step stays on the section, whose normal a dying species has no part in.
        raw, normal = without(lost)[0], shot.normal.T * unit * (present & ~lost)
        raw = raw._replace(monodromy=monodromy + (populations * displacement)[:, None] * np.eye(n))
        normal /= row_maxima(np.abs(normal))[:, None] + 1e-300
        heading, _ = linearised.solver(raw, resolution, normal).step(displacement, 0 * x)
        lost = lost | (falling & (heading < _DYING))
    system, speed, errors = without(lost)
    solver, removal = (
        linearised.solver(system, resolution, system.flow),
        -1.0 * (lost & ~trials.lost),
    )

    def settled(
        removal: np.ndarray, errors: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        shifted = displacement + apply(monodromy, removal) - removal
        change, along = solver.step(shifted, errors)
        longer = along / speed if free_phase else np.zeros_like(along)
        return (
            change,
            longer,
            shifted + apply(monodromy, change) - change + longer[:, None] * velocity,
        )

    change, longer, growth = settled(removal, errors)
    gains = row_maxima(np.abs(solver.inverse))
    amplification = trials.size(gains[:, :n])
    if free_phase:
        amplification = np.maximum(amplification, gains[:, n] / (speed * shot.time))
    # The image of the corrected point, which unlike that point lies almost on the section.
    residual = linearised.across(system, displacement * system.free)
    onward = shot.end.T + unit * (change - residual)
    ratios = displacement - row_maxima(np.where(lost, displacement, -np.inf))[:, None]
    return NewtonStep(
        system=system,
        change=change,
        x=np.where(lost, x + np.where(trials.lost, ratios, -VANISHED), onward),
        period=shot.time + longer,
        gap=trials.size(residual),
        growth=growth,
        growth_here=settled(0 * x, 0 * x)[2] if removal.any() else growth,
        exponent=linearised.invasion_exponent(system, growth, lost, not field.regular),
        amplification=amplification,
        neutral=solver.neutral,
        lost=lost,
    )


def _totals(field: Field, trials: NewtonState, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each conserved total's weights for relative changes, and how far it is from the orbit's."""
    if not trials.totals.any():
        return trials.totals, np.zeros(free.shape)
    populations = field.populations.T
    now, before = (np.where(populations, np.exp(u), u) for u in (trials.x, trials.origin))
    weights = trials.totals * (np.where(populations, now, trials.unit) * free)[:, None]
    lengths = np.linalg.norm(weights, axis=2)
    scale = 1 / np.where(lengths > 0, lengths, np.inf)
    return weights * scale[:, :, None], apply(trials.totals, now * free - before) * scale
