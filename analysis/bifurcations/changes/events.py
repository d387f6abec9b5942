"""Local bifurcations inside a bracket, found from the vector field.

Next to a bifurcation an orbit takes for ever to settle, but the rate that changes sign there is
smooth. An event is only a candidate: the orbit from the given start may have left the attractor
before the attractor lost its stability. `confirmation` settles that.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....schemas.models.forcing import is_forced
from ....schemas.regimes import Motion, Regime
from ..samples import Bracket, Kind, Sample
from ..transect import Equilibria, Transect
from .invasion import invasion_thresholds
from .walks import Walks, follow

# Both are shares of the error allowed in a boundary.
ROOT_ERROR = 1e-3
OVERSHOOT = 0.05
# A walk could step over a stretch of instability narrower than one of these parts of the axis.
STRIDES = 32
# A branch that ends with less than this share of a density left is passing through zero.
THROUGH_ZERO = 1e-3
# It ends at a fold, and not at a jump in the equations, if this share of its eigenvalue is gone.
SLOWED = 0.5


@dataclass(frozen=True)
class Event:
    """The attractor on one side of a bracket loses its stability, or ceases to exist."""

    at: float
    kind: Kind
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


def _rank(event: Event) -> tuple[bool, int]:
    # Seen from both sides, a transcritical point is sharper from the side that lacks the species.
    return event.kind is Kind.GLOBAL, sum(event.side.label.survivors)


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
    start, goal = (np.array([sample.at for sample in some]) for some in (sides, others))
    # The far cell may lie on the bifurcation itself, so the walk ends a little past it.
    beyond = np.sign(goal - start) * OVERSHOOT * transect.resolution(goal)
    first = transect.equilibria(lines, start, np.array([side.mean for side in sides]))
    end = np.where(first.converged, goal + beyond, start)
    walks = Walks(lines, start.copy(), first[np.arange(len(start))], end)

    # A rate that is positive from the outset does not hold the orbit: the species may be absent
    # from the start, or have been lost in finite time.
    def still_stable(equilibria: Equilibria, rows: np.ndarray) -> np.ndarray:
        unstable = (first.growth[rows] < 0) & (equilibria.growth >= 0)
        invaded = (first.invasion_rate[rows] < 0) & (equilibria.invasion_rate >= 0)
        return ~(unstable | invaded)

    for _ in follow(transect, walks, STRIDES, ROOT_ERROR * transect.precision, still_stable):
        pass

    events: list[Event | None] = [None] * len(sides)
    rows = np.flatnonzero(walks.at != end)
    if not rows.size:
        return events
    last = walks.equilibria[rows]
    ahead = np.sign(beyond[rows]) * np.minimum(walks.barrier[rows], np.abs(beyond[rows]))
    past = transect.equilibria(lines[rows], walks.at[rows] + ahead, last.densities)
    past.converged &= walks.barrier[rows] < np.abs(beyond[rows])
    for place, row in enumerate(rows.tolist()):
        kind = _crossing(transect, first[row], past[place]) or _ending(
            transect, first[row], last[place]
        )
        at = float(walks.at[row])
        error = 2 * ROOT_ERROR * transect.resolution(at)
        events[row] = Event(at, kind, error, sides[row], last.densities[place])
    return events


def _crossing(transect: Transect, first: Equilibria, past: Equilibria) -> Kind | None:
    """The kind of event, if the equilibrium goes on past it as an unstable one."""
    if past.converged and first.invasion_rate < 0 <= past.invasion_rate:
        return Kind.TRANSCRITICAL
    if past.converged and first.growth < 0 <= past.growth:
        if not past.frequency > past.growth:
            return Kind.TRANSCRITICAL
        if not transect.model.discrete:
            return Kind.HOPF
        # A map's eigenvalue is held as its logarithm, so -1 has the frequency pi.
        return Kind.PERIOD_DOUBLING if past.frequency > np.pi - 1e-6 else Kind.TORUS
    return None


def _ending(transect: Transect, first: Equilibria, last: Equilibria) -> Kind:
    """The kind of event at which a branch of equilibria ends."""
    present = (first.densities != 0) & ~transect.signed
    remainder = last.densities[present] / first.densities[present]
    if np.any(remainder > 1 / THROUGH_ZERO):
        return Kind.GLOBAL  # the equilibrium runs off to infinity
    if np.any(remainder < THROUGH_ZERO):
        return Kind.TRANSCRITICAL
    return Kind.FOLD if last.speed < SLOWED * first.speed else Kind.GLOBAL


def _invasions(
    transect: Transect, lines: np.ndarray, sides: Sequence[Sample], others: Sequence[Sample]
) -> list[Event | None]:
    """Where a lost species becomes able to invade survivors that cycle, or live in seasons."""
    roots = invasion_thresholds(transect, lines, sides, np.array([other.at for other in others]))
    densities = np.where([side.label.survivors for side in sides], np.nan, 0.0)
    found = zip(roots.tolist(), transect.resolution(roots) / 2, sides, densities, strict=True)
    return [None if np.isnan(r[0]) else Event(r[0], Kind.TRANSCRITICAL, *r[1:]) for r in found]
