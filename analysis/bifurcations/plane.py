"""The curves of bifurcation across a plane, from the points where some of its lines cross them.

A few lines in each direction come first. More are drawn through neighbouring cells that differ
with no curve between them, and beside each point of codimension 2 that lacks its curve of cycles.
Lines just within the edges catch the curves of equilibria that only cut a corner.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import xarray as xr

from ...kernels.continuation.arclength import distance_to
from ...kernels.continuation.bifurcations import (
    BOGDANOV_TAKENS,
    CYCLE_FOLD,
    GENERALIZED_HOPF,
    HOMOCLINIC,
    PERIOD_DOUBLING,
    TRANSCRITICAL,
    Bifurcation,
    Degeneracy,
    criticality,
)
from ...kernels.continuation.crossings import Crossing
from ...kernels.continuation.curves import Curve, follow_curve
from ...kernels.continuation.points import EXTENT
from ...schemas.models.forcing import is_forced
from ...schemas.regimes import Motion
from ...sweeps.store.cubes import spec_of
from ..basins.grouping import motion_of, variables_of
from ..basins.layout import swept_starts
from ..selection.blocks import reading
from ..selection.planes import thinned
from ..selection.quantities import NO_VERDICT
from .survey import Survey
from .transect import Transect, sizes_in

_LINES = 5
"""In each direction, in each round. A closed curve that lies between them all is missed."""
_ROUNDS = 3
_SAMPLES = 25
"""On each line, beside the cube's own cells."""
_MOST_CELLS = 65
"""Along each side. A finer plane is thinned, since its cells serve only as starting points."""
_LONGEST_DOUBLED = 8
"""Cycles of more seasons or iterates are not doubled again, since a map could not show them."""
_BETWEEN = 0.75
"""A curve lies between two neighbours if it passes within this many cells of their middle."""
_BESIDE = 0.02
"""The distance, as a position, from a point of codimension 2 to the lines beside it."""
_WITHIN = 0.01
"""The share of an axis by which the outermost lines lie within the plane."""
_SAME_POINT = 1e-3
"""Points of codimension 2 that are this near, as positions, are one."""
_LABELS = ("regime", "motion", "period_count")
_BORN_AT = {BOGDANOV_TAKENS: HOMOCLINIC, GENERALIZED_HOPF: CYCLE_FOLD}
"""The curve of cycles that ends at each kind of point."""


class Locus(NamedTuple):
    """A curve in the cube's own terms. Its arrays have a row for each point."""

    kind: Bifurcation
    places: np.ndarray
    """The values of x and y."""
    densities: np.ndarray
    """Of the equilibrium or the saddle, or the means over the cycle."""
    growth: np.ndarray
    """Negative where the state that bifurcates is otherwise stable."""
    criticality: np.ndarray
    degeneracies: dict[int, Degeneracy]
    """By the numbers of their points."""


class Loci(NamedTuple):
    curves: list[Locus]
    points: list[tuple[int, int]]
    """Each point of codimension 2, once: the number of a curve that has it, and its row there."""
    unfollowed: int
    """The cells, on the lines that were searched, whose attractors lie on no branch."""


def find_curves(plane: xr.Dataset, x: str, y: str | None, *, everything: bool = True) -> Loci:
    """Without `everything`, cycles are followed only if some cell has one.

    Along a start each curve is a straight line. So it is with no y, which then runs from 0 to 1.
    """
    names = [name for name in (x, y) if name]
    rows = {name: thinned(np.argsort(plane[name].to_numpy()), _MOST_CELLS) for name in names}
    parameters = [name for name in names if name not in swept_starts(plane)]
    with reading():
        plane = plane.isel(rows)[variables_of(plane)].transpose(*names).compute()
    cells = {str(name): values.to_numpy() for name, values in plane.items()}
    cells["motion"] = motion_of(spec_of(plane).model, cells)
    cycles = everything or bool((cells["motion"] == Motion.periodic).any())
    if len(parameters) == 2:
        return _Plane(plane, cells, [Transect.of(plane, name) for name in names], cycles).loci()
    return _straight(plane, names, parameters[0], cycles) if parameters else Loci([], [], 0)


def _is_wanted(one: Crossing) -> bool:
    """Unstable cycles have bifurcations without end, and so have the faces of many species."""
    if one.kind == TRANSCRITICAL and not one.attracting:
        return False
    if one.kind == PERIOD_DOUBLING and one.problem.returns > _LONGEST_DOUBLED:
        return False
    return one.problem.is_base or one.stable or one.kind == HOMOCLINIC


def _straight(plane: xr.Dataset, names: list[str], along: str, cycles: bool) -> Loci:
    survey = Survey.of(plane, transect := Transect.of(plane, along), _SAMPLES)
    survey.follow(cycles=cycles, longest_doubled=_LONGEST_DOUBLED)
    ends = np.array([*(plane[name].to_numpy()[[0, -1]] for name in names), [0, 1]], float)[:2].T
    curves = []
    for one in filter(_is_wanted, survey.crossings(0)):
        places, growth = ends.copy(), np.full(2, -1.0 if one.stable else 1.0)
        places[:, names.index(along)] = transect.at_position(one.position)
        words = np.full(2, one.criticality)
        curves.append(Locus(one.kind, places, one.point.mean[[0, 0]], growth, words, {}))
    return Loci(curves, [], survey.unfollowed)


@dataclass
class _Plane:
    plane: xr.Dataset
    cells: dict[str, np.ndarray]
    """By x and y."""
    axes: list[Transect]
    cycles: bool
    curves: list[Curve] = field(default_factory=list)
    searched: set[tuple[int, float]] = field(default_factory=set)
    """For each line, the axis that it runs along and its value of the other."""
    unfollowed: int = 0

    def loci(self) -> Loci:
        unit = sizes_in(self.plane, spec_of(self.plane))
        for number in range(_ROUNDS):
            for axis in (0, 1):
                values = self._grid(1 - axis)
                # The first lines keep off the edges, where a forcing or a refuge is often off.
                margin = len(values) // 12 or len(values) > 2
                values = values[margin : len(values) - margin]
                values = self._unexplained(axis) if number else values
                values = [x for x in values.tolist() if (axis, x) not in self.searched]
                self._search(axis, thinned(np.array(values), _LINES), unit, cycles=self.cycles)
            for axis in () if number else (0, 1):
                edges = self.axes[1 - axis].at_position(EXTENT * np.array([_WITHIN, 1 - _WITHIN]))
                self._search(axis, edges, unit, cycles=False)
            for axis, values in list(self._beside_degeneracies()):
                self._search(axis, values, unit, cycles=self.cycles)
        return Loci(list(map(self._in_values, self.curves)), self._points(), self.unfollowed)

    def _grid(self, axis: int) -> np.ndarray:
        return self.plane[self.axes[axis].along].to_numpy().astype(float)

    def _values(self, _: np.ndarray, positions: np.ndarray) -> dict[str, np.ndarray]:
        across, up = self.axes
        held = [
            up.at_position(positions[:, 1])
            if name == up.along
            else np.full(len(positions), float(self.plane[name]))
            for name in across.others
        ]
        return across.values(np.transpose(held), across.at_position(positions[:, 0]))

    def _search(self, axis: int, values: np.ndarray, unit: np.ndarray, *, cycles: bool) -> None:
        """Follow the curves that cross the lines along one axis, at these values of the other."""
        along, other, grid = self.axes[axis], self.axes[1 - axis], self._grid(1 - axis)
        values = np.array([x for x in np.unique(values).tolist() if (axis, x) not in self.searched])
        if not values.size:
            return
        self.searched |= {(axis, x) for x in values.tolist()}
        nearest = np.abs(values[:, None] - grid).argmin(axis=1)
        lines = self.plane.isel({other.along: nearest}).assign_coords({other.along: values})
        survey = Survey.of(lines, along, _SAMPLES, unit=unit)
        survey.follow(cycles=cycles, longest_doubled=_LONGEST_DOUBLED)
        self.unfollowed += survey.unfollowed * bool(np.isin(values, grid).all())
        middle = self._values(nearest, np.full((1, 2), 0.382 * EXTENT))
        seasonal = bool(is_forced(along.model, middle)[0])
        for number, line in enumerate(survey.lines):
            held = other.position(line[along.others.index(other.along)])
            for one in filter(_is_wanted, survey.crossings(number)):
                # What is found on a line where the forcing is off holds only there.
                if one.problem.system.kind.seasonal == seasonal:
                    positions = np.roll([one.position, held], axis)
                    found = follow_curve(one, self._values, positions, self.curves)
                    self.curves += [found] if found else []

    def _unexplained(self, axis: int) -> np.ndarray:
        """The lines along an axis on which neighbours differ with no stable curve between them."""
        cells, decided = self.cells, ~np.isin(self.cells["regime"], NO_VERDICT)
        names = [name for name in cells if name.endswith("_survives") or name in _LABELS]
        differ = np.any(
            [np.diff(cells[name].astype(int), axis=axis) != 0 for name in names], axis=0
        )
        regular = np.isin(cells["motion"], (Motion.steady, Motion.periodic))
        differ &= np.delete(decided, 0, axis) & np.delete(decided, -1, axis)
        differ &= np.delete(regular, 0, axis) | np.delete(regular, -1, axis)
        middles = np.argwhere(differ) + 0.5 * np.eye(2)[axis]
        for curve in self.curves:
            places = [
                np.interp(curve.points.y[:, i - 2], self.axes[i].position(self._grid(i)), range(n))
                for i, n in enumerate(decided.shape)
            ]
            stable = np.where((curve.growth < 0)[:, None], np.transpose(places), np.nan)
            middles = middles[~(distance_to(stable, middles) < _BETWEEN)]
        return self._grid(1 - axis)[np.unique(middles[:, 1 - axis]).astype(int)]

    def _beside_degeneracies(self) -> Iterator[tuple[int, np.ndarray]]:
        for curve in self.curves if self.cycles else ():
            for row, degeneracy in curve.degeneracies.items():
                place, born = curve.points.y[row, -2:], _BORN_AT.get(degeneracy)
                ends = [one.points.y[[0, -1], -2:] for one in self.curves if one.kind == born]
                near = any(np.abs(end - place).max(axis=1).min() < _BESIDE for end in ends)
                if born and not near and curve.problem.system.can_shoot:
                    beside = np.clip(place.round(4)[:, None] + [-_BESIDE, _BESIDE], 0, EXTENT)
                    yield from ((1 - i, self.axes[i].at_position(beside[i])) for i in (0, 1))

    def _in_values(self, curve: Curve) -> Locus:
        pairs = zip(self.axes, curve.points.y[:, -2:].T, strict=True)
        places = np.transpose([axis.at_position(positions) for axis, positions in pairs])
        words = np.array(list(map(criticality, curve.coefficient)))
        return Locus(curve.kind, places, curve.points.mean, curve.growth, words, curve.degeneracies)

    def _points(self) -> list[tuple[int, int]]:
        found: dict[tuple[int, int], tuple[Degeneracy, np.ndarray]] = {}
        for number, curve in enumerate(self.curves):
            for row, kind in curve.degeneracies.items():
                place = curve.points.y[row, -2:]
                gaps = [np.abs(other - place).max() for its, other in found.values() if its == kind]
                if min(gaps, default=np.inf) > _SAME_POINT:
                    found[number, row] = kind, place
        return list(found)
