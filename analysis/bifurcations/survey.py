"""Lines of a cube, sampled from every start that leads to a different attractor."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr

from ... import kernels
from ...kernels.continuation.arclength import LONGEST_STEP
from ...kernels.continuation.branches import Search
from ...kernels.continuation.crossings import Crossing
from ...kernels.continuation.fates import Fates
from ...kernels.continuation.points import EXTENT
from ...schemas.models.forcing import is_forced
from ...schemas.regimes import Motion
from ..basins.grouping import find_groups, motion_of, variables_of
from ..basins.layout import Layout, swept_starts
from ..basins.numbering import pairs
from ..selection.blocks import dims_of, reading
from ..selection.opening import require
from ..selection.planes import thinned
from .transect import Transect

_WINDOW = 0.08
"""A gap in irregular motion that is narrower than this share of the axis is a window within it."""


@dataclass(frozen=True)
class Survey:
    """Cells of a cube and between them, a row each, in the order of their lines and positions.

    Lines that differ only in their starts are one line here.
    """

    transect: Transect
    lines: np.ndarray
    """For each line, values of the transect's other names. The starts are those of any cell."""
    line: np.ndarray
    at: np.ndarray
    own: np.ndarray
    """Whether each is at one of the cube's own positions."""
    cells: dict[str, np.ndarray]
    fates: Fates
    unit: np.ndarray
    longest: float

    @classmethod
    def of(
        cls,
        cube: xr.Dataset,
        transect: Transect,
        count: int,
        *,
        unit: np.ndarray | None = None,
        longest: float = LONGEST_STEP,
    ) -> Self:
        """At `count` evenly spread positions, at up to as many of the cube's own, and at every one
        of those where a cell is steady or periodic.

        `unit` is a size for each variable, and `longest` is a step along a branch of equilibria.
        """
        along, dims = transect.along, dims_of(cube)
        require(cube, *(names := variables_of(cube)))
        starts = [name for name in swept_starts(cube) if name != along]
        examples = find_groups(Layout.of(cube, starts)).example
        places = dict(zip(dims, np.unravel_index(examples, cube["regime"].shape), strict=True))
        given = {name: cube[name].to_numpy()[place] for name, place in places.items()}
        with reading():
            stored = cube[names].isel({dim: xr.Variable("cell", i) for dim, i in places.items()})
            motion = motion_of(transect.model, {name: stored[name].to_numpy() for name in names})

        own = np.unique(cube[along].to_numpy().astype(float))
        even = transect.at_position(np.linspace(0, EXTENT, count))
        regular = given[along][np.isin(motion, (Motion.steady, Motion.periodic))]
        inner, some = even[(even > own[0]) & (even < own[-1])], thinned(np.arange(len(own)), count)
        positions = np.unique(np.r_[inner, own[some], regular])

        others = np.zeros((len(examples), len(transect.others)))
        for column, name in enumerate(transect.others):
            others[:, column] = given[name] if name in given else float(cube[name])
        # Each position is tried from one start of each attractor in the cells beside it.
        column = np.searchsorted(own, given[along])
        sides = np.r_[np.searchsorted(own, positions), np.searchsorted(own, positions, "right") - 1]
        side, example = pairs(sides, np.sort(column))
        example = np.argsort(column, kind="stable")[example]
        parameters = others[:, [name not in starts for name in transect.others]]
        _, first, line = np.unique(np.c_[parameters, 0 * column], True, True, axis=0)
        table = np.c_[line.ravel()[example], np.tile(positions, 2)[side], others[example]]
        table = np.unique(table, axis=0)

        line, at = table[:, 0].astype(int), table[:, 1]
        values = transect.values(table[:, 2:], at)
        cells = kernels.classify(transect.model, values, transect.solver, with_state=True)
        fates = Fates.of(transect.model, values, cells)
        unit = fates.units(transect.signed) if unit is None else unit
        return cls(transect, others[first], line, at, np.isin(at, own), cells, fates, unit, longest)

    @cached_property
    def _parts(self) -> list[tuple[np.ndarray, Search]]:
        """One search for the lines that are forced and one for the others, each with its rows."""
        transect = self.transect
        forced = np.isin(self.line, self.line[is_forced(transect.model, self.fates.values)])

        def values(line: np.ndarray, positions: np.ndarray) -> dict[str, np.ndarray]:
            return transect.values(self.lines[line], transect.at_position(positions[:, 0]))

        def search(rows: np.ndarray, *, forced: bool) -> Search:
            places = self.line[rows], transect.position(self.at[rows])
            system = transect.system if forced else transect.unforced
            return Search(system, values, self.unit, self.fates[rows], *places, self.longest)

        parts = [(forced, True), (~forced, False)]
        return [(rows, search(rows, forced=its)) for rows, its in parts if rows.any()]

    @property
    def searches(self) -> list[Search]:
        return [search for _, search in self._parts]

    def follow(
        self, *, cycles: bool = True, windows: bool = True, longest_doubled: float = np.inf
    ) -> None:
        """The equilibria and the `cycles`, with or without those in `windows` of chaos."""
        for rows, search in self._parts:
            search.follow_equilibria()
            if cycles:
                wanted = windows | ~self.in_irregular_band(search.line, self.at[rows])
                search.follow_cycles(wanted, longest_doubled)

    @property
    def unfollowed(self) -> int:
        """The equilibria and cycles in the cube's own cells that lie on none of the branches."""
        return sum(int((search.unfollowed & self.own[rows]).sum()) for rows, search in self._parts)

    def crossings(self, line: int) -> list[Crossing]:
        """The bifurcations that have been found on a line, in order."""
        found = (one for search in self.searches for one in search.crossings(line))
        return sorted(found, key=lambda one: one.position)

    def in_irregular_band(self, line: np.ndarray, at: np.ndarray) -> np.ndarray:
        """Whether chaotic or quasi-periodic motion lies at each place, or close on both sides."""
        irregular = np.isin(self.fates.motion, (Motion.quasiperiodic, Motion.chaotic))
        known = 2 * EXTENT * self.line[irregular] + self.transect.position(self.at[irregular])
        # A window that the end of the axis cuts short is a window too.
        ends = np.add.outer(2 * EXTENT * np.unique(self.line), [-0.02 * EXTENT, 1.02 * EXTENT])
        known, asked = np.union1d(known, ends), 2 * EXTENT * line + self.transect.position(at)
        after, before = (
            np.searchsorted(known, asked - 1e-9),
            np.searchsorted(known, asked + 1e-9) - 1,
        )
        return known[after] - known[before] < _WINDOW * EXTENT
