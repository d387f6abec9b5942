"""Narrowing brackets into boundaries, all of a batch together.

In each round a bracket either has a local event, which is put to the test, or is cut into parts.
Whatever new label turns up opens brackets of its own, which is how thin regimes are found.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import xarray as xr

from ....kernels.continuation.bifurcations import GLOBAL
from ..samples import Boundary, Bracket, Label, Sample
from ..transect import Transect
from .brackets import bracket_batches
from .confirmation import Probes, probe
from .events import find_events

PARTS = 4
# Next to chaos or a fractal basin, two labels alternate on every scale. Below this share of the
# axis's range, a return to an earlier label is passed over so that the search ends.
FINEST_ALTERNATION = 1e-3


def all_boundaries(cube: xr.Dataset, transect: Transect) -> Iterator[list[Boundary]]:
    """The boundaries of a cube, a batch at a time."""
    return (locate(transect, batch) for batch in bracket_batches(cube, transect))


def locate(transect: Transect, brackets: Sequence[Bracket]) -> list[Boundary]:
    """Every boundary inside the brackets, line by line and in ascending order."""
    order = {line: place for place, line in enumerate(dict.fromkeys(b.line for b in brackets))}
    found: list[Boundary] = []
    while brackets:
        paired = list(zip(brackets, find_events(transect, brackets), strict=True))
        local = [bracket for bracket, event in paired if event]
        probed = probe(transect, local, [event for _, event in paired if event])
        results = [
            *itertools.chain.from_iterable(map(_read_probes, local, probed)),
            *_cut(transect, [bracket for bracket, event in paired if not event]),
        ]
        found += [result for result in results if isinstance(result, Boundary)]
        brackets = [result for result in results if isinstance(result, Bracket)]
    return sorted(found, key=lambda boundary: (order[boundary.line], boundary.at))


def _read_probes(bracket: Bracket, probes: Probes) -> Iterator[Boundary | Bracket]:
    event, confirmed = probes.event, probes.confirmed
    for index, (below, above) in enumerate(itertools.pairwise(probes.samples)):
        if below.label == above.label:
            continue
        if index == probes.gap and confirmed:
            at = min(max(event.at, below.at), above.at)
            yield Boundary(
                bracket.line, at, below.label, above.label, event.kind, event.uncertainty
            )
        else:
            examined = index == probes.gap and not probes.refuted
            yield replace(_part(bracket, below, above, bracket.undecided), nonlocal_=examined)


def _cut(transect: Transect, brackets: Sequence[Bracket]) -> Iterator[Boundary | Bracket]:
    cuts = [_cuts(bracket, transect.resolution(bracket.below.at)) for bracket in brackets]
    results = transect.sample_precisely([bracket.line for bracket in brackets], cuts)
    for bracket, samples in zip(brackets, results, strict=True):
        if not samples:
            middle, labels = bracket.below.at + bracket.width / 2, _labels(bracket)
            yield Boundary(bracket.line, middle, *labels, GLOBAL, bracket.width / 2)
            continue
        undecided = [*bracket.undecided, *(sample.at for sample in samples if not sample.decided)]
        decided = [bracket.below, *(s for s in samples if s.decided), bracket.above]
        fine = bracket.width < FINEST_ALTERNATION * transect.span(bracket.below.at)
        for below, above in _changes(decided, skip_returns=fine):
            yield _part(bracket, below, above, undecided)


def _cuts(bracket: Bracket, resolution: float) -> list[float]:
    """Where to sample next. Nowhere, if the bracket is narrow or has no verdict throughout."""
    low, width = bracket.below.at, bracket.width
    if width <= resolution / 2:
        return []
    if not bracket.undecided:
        return [low + width * part / PARTS for part in range(1, PARTS)]
    gaps = itertools.pairwise([low, *bracket.undecided, bracket.above.at])
    return [(left + right) / 2 for left, right in gaps if right - left > 1.01 * width / PARTS]


def _changes(samples: Sequence[Sample], skip_returns: bool) -> Iterator[tuple[Sample, Sample]]:
    """The successive samples that differ. Each change begins with the label that the last gave."""
    last = {sample.label: index for index, sample in enumerate(samples)}
    index = 0
    while True:
        index = last[samples[index].label] if skip_returns else index
        if index == len(samples) - 1:
            return
        if samples[index].label != samples[index + 1].label:
            yield samples[index], samples[index + 1]
        index += 1


def _part(whole: Bracket, below: Sample, above: Sample, undecided: Sequence[float]) -> Bracket:
    inside = tuple(sorted(at for at in undecided if below.at < at < above.at))
    same_change = (below.label, above.label) == _labels(whole)
    return Bracket(whole.line, below, above, inside, whole.nonlocal_ and same_change)


def _labels(bracket: Bracket) -> tuple[Label, Label]:
    return bracket.below.label, bracket.above.label
