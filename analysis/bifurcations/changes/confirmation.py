"""Whether a local event is really where the fate of the given start changes.

The label is probed on both sides of the event, at distances that grow geometrically. An orbit that
goes to another attractor is not slowed by the event, so it shows at the nearest probes even where
an orbit that stays would get no verdict.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....kernels.continuation.bifurcations import BOUNDARY_EQUILIBRIUM, FOLD, TRANSCRITICAL
from ....schemas.regimes import Regime
from ..samples import Bracket, Sample
from ..transect import Transect
from .events import Event

NEAREST_PROBE = 0.4  # as a share of the error allowed in a boundary
PROBE_RATIO = 30
PROBES = 4
# The slow orbits are seldom needed, so at first every orbit gets only this budget.
QUICK_STEPS = 10_000
# An attractor born at the event is this much nearer to it at the next probe inwards, or this near.
SHRINKS_TO = 0.5
NEARBY = 0.02


@dataclass(frozen=True)
class Probes:
    event: Event
    samples: list[Sample]
    """The decided samples in order, the two ends of the bracket included."""
    resolution: float

    @property
    def gap(self) -> int:
        """The index of the last sample below the event."""
        below = sum(sample.at < self.event.at for sample in self.samples)
        return min(max(below - 1, 0), len(self.samples) - 2)

    @property
    def sides(self) -> tuple[list[Sample], list[Sample]]:
        """The samples on the event's own side and beyond it, each from the event outwards."""
        below, above = self.samples[self.gap :: -1], self.samples[self.gap + 1 :]
        return (below, above) if self.event.side is self.samples[0] else (above, below)

    @property
    def refuted(self) -> bool:
        near, far = self.sides
        return near[0].label != self.event.side.label or far[0].label == near[0].label

    @property
    def confirmed(self) -> bool:
        near, far = self.sides
        if self.refuted:
            return False
        if abs(far[0].at - near[0].at) <= self.resolution:
            return True
        if self.event.kind.oscillation or self.event.kind in (TRANSCRITICAL, BOUNDARY_EQUILIBRIUM):
            # If the orbit jumps instead, the event is subcritical. The basin then shrinks on the
            # way to it, and the start may have dropped out anywhere among the undecided probes.
            return _grows_out_of(self.event, far)
        # A basin keeps its width up to a fold, and an orbit that left it would have been seen.
        return self.event.kind == FOLD and abs(near[0].at - self.event.at) <= (
            PROBE_RATIO**2 * self.resolution
        )


def probe(transect: Transect, brackets: Sequence[Bracket], events: Sequence[Event]) -> list[Probes]:
    """The probes round each event, until they are conclusive or the budget is spent."""
    probed = [
        Probes(event, [bracket.below, bracket.above], transect.resolution(event.at))
        for bracket, event in zip(brackets, events, strict=True)
    ]
    untried = list(map(_positions, brackets, probed))
    brief = replace(transect.solver, max_steps=min(QUICK_STEPS, transect.solver.max_steps))
    for quick in (True, False):
        asked = [
            [at for at in positions if not (quick and _is_slowest(at, probes))]
            for positions, probes in zip(untried, probed, strict=True)
        ]
        lines = [bracket.line for bracket in brackets]
        results = transect.sample(lines, asked, brief if quick else transect.solver)
        for probes, positions, samples in zip(probed, untried, results, strict=True):
            probes.samples.extend(s for s in samples if _is_evidence(s, probes.event))
            probes.samples.sort(key=lambda sample: sample.at)
            decided = {sample.at for sample in samples if sample.decided}
            settled = probes.confirmed or probes.refuted
            positions[:] = [] if settled else [at for at in positions if at not in decided]
    return probed


def _is_slowest(at: float, probes: Probes) -> bool:
    """A spiral this close to a Hopf point takes far longer than all the other probes together."""
    return bool(probes.event.kind.oscillation) and abs(at - probes.event.at) < probes.resolution


def _positions(bracket: Bracket, probes: Probes) -> list[float]:
    offsets = [NEAREST_PROBE * probes.resolution * PROBE_RATIO**power for power in range(PROBES)]
    at = probes.event.at
    # The points halfway to the ends make sure that the bracket shrinks if the event is refuted.
    halfway = [(at + end.at) / 2 for end in (bracket.below, bracket.above)]
    wanted = {*halfway, *(at + sign * offset for offset in offsets for sign in (-1, 1))}
    return [x for x in wanted if bracket.holds(x) and abs(x - at) > 0.9 * offsets[0]]


def _is_evidence(sample: Sample, event: Event) -> bool:
    # Close enough to a Hopf point, orbits are closed to within any tolerance.
    blurred = event.kind.oscillation and sample.label.regime is Regime.neutral_cycles
    return sample.decided and not blurred


def _grows_out_of(event: Event, far: Sequence[Sample]) -> bool:
    """Whether the attractor beyond the event shrinks onto the one that the event ended."""
    inner = far[0]
    tenfold = (s for s in far if abs(s.at - event.at) >= 10 * abs(inner.at - event.at))
    outer = next(tenfold, far[-1])
    known = ~np.isnan(event.densities)
    ends = (event.side, inner, outer)
    scale = np.fmax.reduce(np.abs([x for s in ends for x in (s.least, s.most)]))[known]

    def distance(sample: Sample) -> float:
        gaps = np.abs(np.array([sample.least, sample.most]) - event.densities)[:, known]
        return float(np.max(gaps / np.where(scale > 0, scale, 1)))

    # If only two distant samples are decided, shrinking almost in proportion is enough.
    nearer = (inner.at - event.at) / (outer.at - event.at) if outer is not inner else 0
    return distance(inner) < max(NEARBY, max(SHRINKS_TO, abs(nearer) ** 0.75) * distance(outer))
