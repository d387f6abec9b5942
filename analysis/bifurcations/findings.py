"""The changes of regime on each line, together with the bifurcations that change none.

This is the one place where the two are matched. The table and the diagram both show its rows.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from ...kernels.continuation.bifurcations import FOLD, GLOBAL, HOPF
from ...kernels.continuation.crossings import Crossing
from ...schemas.regimes import Regime
from ..basins.layout import swept_starts
from ..selection.blocks import dims_of, regions
from .changes.search import all_boundaries
from .samples import Boundary, Label, Line
from .survey import Survey
from .transect import Transect

UNKNOWN = Label(Regime.pending, ())
"""The regimes beside a bifurcation that changes none, until they are sampled."""
_SAMPLES = 33
_LINES_A_BATCH = 16
_BESIDE = 1e-3
"""A bifurcation's two regimes are taken this share of the axis away, or halfway to the next row."""
_SAME_PLACE = 1e-4
"""Bisection may miss the end of a cycle by this share of the axis, since orbits linger there."""


def with_bifurcations(cube: xr.Dataset, transect: Transect) -> Iterator[tuple[list[Boundary], int]]:
    """Batches of rows, each with the number of attractors in cells that were not followed."""
    dims, starts = dims_of(cube), swept_starts(cube)
    if transect.along in starts:  # The equations are the same all along the line.
        yield from ((found, 0) for found in all_boundaries(cube, transect))
        return
    batched = [dim for dim in dims if dim != transect.along and dim not in starts]
    for region in regions([cube.sizes[dim] for dim in batched], _LINES_A_BATCH):
        part = cube.isel(dict(zip(batched, region, strict=True)))
        changes: dict[Line, list[Boundary]] = defaultdict(list)
        for change in itertools.chain.from_iterable(all_boundaries(part, transect)):
            changes[change.line].append(change)
        survey = Survey.of(part, transect, _SAMPLES)
        survey.follow()
        is_parameter = np.array([name not in starts for name in transect.others], dtype=bool)
        found = {
            tuple(line[is_parameter]): survey.crossings(number)
            for number, line in enumerate(survey.lines)
        }
        axes = [
            np.atleast_1d(part[name].to_numpy()).astype(float).tolist() for name in transect.others
        ]
        rows = [
            merged(transect, line, changes[line], found[tuple(np.array(line)[is_parameter])])
            for line in itertools.product(*axes)
        ]
        yield _labelled(transect, rows), survey.unfollowed


def merged(
    transect: Transect, line: Line, changes: Sequence[Boundary], crossings: Sequence[Crossing]
) -> list[Boundary]:
    """One line's rows in order. Those of bifurcations that change no regime have no labels yet."""
    rows = list(changes)
    for one in crossings:
        row = _row(transect, line, one)
        caused = [i for i, change in enumerate(rows) if _is_cause(transect, one, row, change)]
        if not caused:
            rows.append(row)
            continue
        index = min(caused, key=lambda i: abs(rows[i].at - row.at))
        change = rows[index]
        if change.kind == row.kind or change.uncertainty < row.uncertainty:
            row = replace(row, at=change.at, uncertainty=change.uncertainty)
        rows[index] = replace(row, below=change.below, above=change.above, stable=True)
    return sorted(rows, key=lambda row: row.at)


def _row(transect: Transect, line: Line, one: Crossing) -> Boundary:
    at, beside = transect.at_position(one.position + np.array([0, one.uncertainty])).tolist()
    frequency = one.eigenvalue.imag if one.kind == HOPF else math.nan
    period = 2 * math.pi / frequency if one.kind == HOPF else float(one.point.period[0])
    return Boundary(
        line,
        at,
        UNKNOWN,
        UNKNOWN,
        one.kind,
        max(transect.resolution(at) / 2, beside - at),
        criticality=one.criticality,
        branch=one.problem.face,
        period=math.nan if one.kind == FOLD else period,
        stable=one.stable,
        frequency=frequency,
    )


def _is_cause(transect: Transect, one: Crossing, row: Boundary, change: Boundary) -> bool:
    if change.branch or not one.attracting:
        return False
    if row.branch not in (change.below.survivors, change.above.survivors):
        return False
    gap = abs(change.at - row.at) - change.uncertainty - row.uncertainty
    if change.kind != GLOBAL:
        return change.kind == row.kind and gap < 10 * transect.resolution(row.at)
    # A start drops out of its basin somewhere short of a subcritical bifurcation. The end of an
    # equilibrium was tested with orbits already, though they may have been too slow to confirm it.
    tested = not one.problem.returns or (one.problem.is_base and not one.problem.integrates)
    if row.criticality == "subcritical" or (tested and not row.criticality):
        return False
    return gap < (0 if tested else _SAME_PLACE * transect.span(row.at))


def _labelled(transect: Transect, lines: list[list[Boundary]]) -> list[Boundary]:
    """Each row with the fate of its line's start on both sides."""
    rows, asked = [], []
    for some in lines:
        places = np.array([row.at for row in some])
        for row in some:
            gaps = np.abs(places - row.at)
            room = gaps[gaps > 10 * transect.resolution(row.at)].min(initial=np.inf) / 2
            offset = min(_BESIDE * transect.span(row.at), room)
            beside = np.clip([row.at - offset, row.at + offset], transect.low, transect.high)
            rows.append(row)
            asked.append(beside.tolist() if row.below is UNKNOWN else [])
    samples = transect.sample([row.line for row in rows], asked, transect.solver)
    return [
        replace(row, below=pair[0].label, above=pair[1].label) if pair else row
        for row, pair in zip(rows, samples, strict=True)
    ]


def unfollowed_note(count: int) -> str:
    return (
        f"Cells whose equilibrium or cycle lies on no branch that was followed: {count:,}. "
        "Their bifurcations may be missing."
    )
