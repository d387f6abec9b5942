"""Local bifurcations inside a bracket, found from the vector field.

Next to a bifurcation an orbit takes for ever to settle, but the rate that changes sign there is
smooth. An event is only a candidate: the orbit from the given start may have left the attractor
before the attractor lost its stability. `confirmation` settles that.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....kernels.continuation.arclength import trace
from ....kernels.continuation.bifurcations import TRANSCRITICAL, TURING, Bifurcation
from ....kernels.continuation.crossings import Branch, examine
from ....kernels.continuation.frames import Frame
from ....kernels.continuation.newton import newton, tangents
from ....kernels.continuation.points import Points
from ....kernels.continuation.problems import Problem
from ....kernels.continuation.roots import isolated
from ....schemas.models.forcing import is_forced
from ....schemas.regimes import Motion, Regime
from ..samples import Bracket, Sample
from ..transect import Transect
from .invasion import invasion_thresholds

_ROOT_ERROR = 2e-3
"""The uncertainty of a located event, as a share of the error allowed in a boundary."""
_OVERSHOOT = 0.05
"""The far cell may lie on the bifurcation itself. So an event may lie past it, by this share."""
_THROUGH_ZERO = 1e-3
"""A branch that ends with less than this share of a density left is passing through zero."""


@dataclass(frozen=True)
class Event:
    """The attractor on one side of a bracket loses its stability, or ceases to exist."""

    at: float
    kind: Bifurcation
    uncertainty: float
    side: Sample
    densities: np.ndarray
    """The attractor at the event; NaN for a species that oscillates there."""


def find_events(transect: Transect, brackets: Sequence[Bracket]) -> list[Event | None]:
    """The likeliest local cause of each change, if there is one."""
    ends = [
        (index, bracket, side, other)
        for index, bracket in enumerate(brackets)
        if not bracket.nonlocal_
        for side, other in [(bracket.below, bracket.above), (bracket.above, bracket.below)]
    ]
    candidates: list[list[Event]] = [[] for _ in brackets]
    resting = _at_equilibrium(transect, ends)
    invaded = [
        end for end, rests in zip(ends, resting, strict=True) if not rests and _is_invaded(*end[2:])
    ]
    for chosen, find in [(list(itertools.compress(ends, resting)), _losses), (invaded, _invasions)]:
        if chosen:
            indices, owners, sides, others = zip(*chosen, strict=True)
            lines = np.array([bracket.line for bracket in owners])
            for index, event in zip(indices, find(transect, lines, sides, others), strict=True):
                candidates[index] += [event] if event else []
    return [min(events, key=_rank, default=None) for events in candidates]


def _rank(event: Event) -> int:
    # Seen from both sides, a transcritical point is sharper from the side that lacks the species.
    return sum(event.side.label.survivors)


def _at_equilibrium(
    transect: Transect, ends: Sequence[tuple[int, Bracket, Sample, Sample]]
) -> list[bool]:
    """Whether each side is at rest, under equations that do not change with the seasons."""
    forced = np.zeros(len(ends), dtype=bool)
    if ends and transect.model.forcing_period is not None:
        middles = np.array([(side.at + other.at) / 2 for *_, side, other in ends])
        forced = is_forced(transect.model, transect.values([end[1].line for end in ends], middles))
    return [end[2].at_rest and not seasons for end, seasons in zip(ends, forced, strict=True)]


def _is_invaded(side: Sample, other: Sample) -> bool:
    gains = np.greater(other.label.survivors, side.label.survivors).any()
    lost = side.label.regime in (Regime.extinction, Regime.collapse)
    return bool(lost and side.motion <= Motion.periodic and gains)


def _losses(
    transect: Transect, lines: np.ndarray, sides: Sequence[Sample], others: Sequence[Sample]
) -> list[Event | None]:
    """Follow each side's equilibrium towards the other side, for as long as it is stable."""
    system = transect.unforced
    events: list[Event | None] = [None] * len(sides)
    margins = _OVERSHOOT * transect.resolution(np.array([transect.low, transect.high]))
    axis = replace(transect, low=transect.low - margins[0], high=transect.high + margins[1])
    start, goal = (np.array([sample.at for sample in some]) for some in (sides, others))
    goal += np.sign(goal - start) * _OVERSHOOT * transect.resolution(goal)
    start, goal = axis.position(start), axis.position(goal)
    heading, means = np.sign(goal - start), np.array([side.mean for side in sides])

    def values(line: np.ndarray, positions: np.ndarray) -> dict[str, np.ndarray]:
        return axis.values(lines[line], axis.at_position(positions[:, 0]))

    def goes_on(_: Points, new: Points) -> np.ndarray:
        ahead = np.array([goal[new.line] - new.y[:, -1], new.tangent[:, -1]])
        return np.all(ahead * heading[new.line] > 0, axis=0)

    faces, which = np.unique((means != 0) | system.signed, axis=0, return_inverse=True)
    for index, face in enumerate(faces):
        frame, rows = Frame.of(face, system.signed, axis.unit), np.flatnonzero(which == index)
        problem = Problem(system, frame, values, 1, int(system.stroboscopic))
        guess = problem.unknowns(frame.coordinates(means[rows]), np.empty(0), start[rows, None])
        first = newton(problem, guess, rows)
        if not len(first := first[first.converged & isolated(problem, first)]):
            continue
        first.tangent = tangents(first, heading[first.line, None] * np.eye(guess.shape[1])[-1])
        for branch in examine(problem, trace(problem, first, goes_on)):
            row = int(branch.points.line[0])
            if (loss := _first_loss(branch)) and (goal[row] - loss[1]) * heading[row] >= 0:
                at = float(axis.at_position(loss[1]))
                error = _ROOT_ERROR * transect.resolution(at)
                events[row] = Event(at, loss[0], error, sides[row], loss[2])
    return events


def _first_loss(branch: Branch) -> tuple[Bifurcation, float, np.ndarray] | None:
    """The kind, position and densities of the first event that ends an attractor.

    A rate that is positive from the outset does not hold the orbit: the species may be absent from
    the start, or have been lost in finite time. So only stability within the face is asked for.
    """
    problem, points = branch.problem, branch.points
    for one in branch.crossings:
        open_from_outset = one.kind.is_invasion and branch.growth[0] > 0
        if one.attracting and one.kind != TURING and not open_from_outset:
            return one.kind, one.position, one.point.mean[0]
    first, last = problem.coordinates(points.y[[0, -1]])
    falls = np.where(problem.frame.logged, last - first, 0)[problem.frame.present]
    if not falls.min(initial=0) < np.log(_THROUGH_ZERO):
        return None
    # The density falls in proportion to what is left of the way, so that is its logarithm's slope.
    y, tangent, rare = points.y[-1], points.tangent[-1], falls.argmin()
    left = -tangent[-1] / (tangent[rare] * np.cosh(y[rare]))
    return TRANSCRITICAL, float(y[-1] + left), points.mean[-1]


def _invasions(
    transect: Transect, lines: np.ndarray, sides: Sequence[Sample], others: Sequence[Sample]
) -> list[Event | None]:
    """Where a lost species becomes able to invade survivors that cycle, or live in seasons."""
    roots = invasion_thresholds(transect, lines, sides, np.array([other.at for other in others]))
    densities = np.where([side.label.survivors for side in sides], np.nan, 0.0)
    found = zip(roots.tolist(), transect.resolution(roots) / 2, sides, densities, strict=True)
    return [None if np.isnan(r[0]) else Event(r[0], TRANSCRITICAL, *r[1:]) for r in found]
