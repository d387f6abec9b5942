"""A coarse map made as fine as its picture, by classifying more cells where the colours change.

A square of four cells is halved if its corners differ or a curve of bifurcation passes through it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from contourpy import contour_generator
from scipy import ndimage

from ... import kernels
from ...schemas.cube import TURING_RATE
from ...schemas.expressions.evaluation import complete
from ...schemas.models.model import is_delayed
from ...schemas.regimes import Regime
from ...sweeps.store.cubes import spec_of
from ..plotting.palette import legend_variables
from ..selection.blocks import Block, reading
from ..selection.quantities import NO_VERDICT
from ..selection.spacing import spacing
from .plane import Locus

_PIXELS = 400
"""The least along a side, unless the work runs out first. A line is then wider than a pixel."""
_PIXELS_OF_A_STRIP = 2000
"""The same for a map of one axis."""
_MOST_WORK = 6e8
"""In steps times species. A halving that would pass this leaves out the windows of chaos, which
have no end. None is begun that would still pass twice as much."""
_DELAY_COST = 3
"""A step with a delay counts so many times."""
_MOST_CELLS = 200_000
"""Nor one that would classify more cells than this."""
_SLOW_BAND = 3
"""Next to a bifurcation, orbits may get no verdict. Within so many pixels of a cell that has one,
they take its colour."""


@dataclass(frozen=True)
class Sharp:
    """Arrays are by y and x."""

    xs: np.ndarray
    ys: np.ndarray
    cells: Block
    """What colours each pixel."""
    labels: np.ndarray
    """A number for the regime and survivors of the nearest decided cell, or -1 if none is near."""
    reach: np.ndarray
    """The distance to that cell, in pixels."""

    def in_pixels(self, places: np.ndarray) -> np.ndarray:
        return _in_pixels(places, self.xs, self.ys)

    def in_values(self, pixels: np.ndarray) -> np.ndarray:
        pairs = zip(pixels.T, (self.xs, self.ys), strict=True)
        return np.transpose([np.interp(own, range(len(axis)), axis) for own, axis in pairs])

    def edges(self) -> Iterator[np.ndarray]:
        """The paths, in pixels, along which the regime or the survivors change."""
        labels = self.labels
        pairs = [np.c_[own[1:].ravel(), own[:-1].ravel()] for own in (labels, labels.T)]
        pairs = np.sort(np.vstack([some[some[:, 0] != some[:, 1]] for some in pairs]), axis=1)
        for one, other in np.unique(pairs[pairs[:, 0] >= 0], axis=0):
            side = np.ma.masked_array(1.0 * (labels == one), (labels != one) & (labels != other))
            yield from map(np.asarray, contour_generator(z=side, line_type="Separate").lines(0.5))


def sharpened(plane: xr.Dataset, x: str, y: str | None, curves: Sequence[Locus]) -> Sharp:
    """Of a plane whose axes rise. A map of one axis is two equal rows, at y = 0 and y = 1."""
    grid = _Grid(plane, x, y)
    while grid.halve(curves):
        pass
    return grid.sharp()


class _Grid:
    """A table of classified cells, and for each place of a grid a row of it, by y and x."""

    def __init__(self, plane: xr.Dataset, x: str, y: str | None) -> None:
        self.spec, self.names, self.x, self.y = spec_of(plane), legend_variables(plane), x, y
        with reading():
            own = plane[[*self.names, "steps"]].transpose(*filter(None, (y, x))).compute()
        self.table: Block = {str(name): values.to_numpy().ravel() for name, values in own.items()}
        self.swept = len(self.table["regime"])
        """The first rows of the table are the cube's own."""
        self.held = {name: float(plane[name]) for name in self.spec.axes if name not in (x, y)}
        ys, xs = (np.array(plane[name] if name else [0, 1], dtype=float) for name in (y, x))
        self.axes = [ys, xs]
        self.geometric = [spacing(axis) != "linear" for axis in self.axes]
        self.rows = np.resize(np.arange(self.swept), (len(ys), len(xs)))
        self.computed = np.ones(self.rows.shape, dtype=bool)
        """False where the row is only a copy of a neighbour's."""
        model = self.spec.model
        self.budget = _MOST_WORK / len(model.species) / (_DELAY_COST if is_delayed(model) else 1)
        self.spent, self.pace = 0.0, float(self.table["steps"].mean())

    def halve(self, curves: Sequence[Locus]) -> bool:
        """False if the grid is fine enough, or the work has run out."""
        wanted = (_PIXELS, _PIXELS) if self.y else (0, _PIXELS_OF_A_STRIP)
        coarse = np.flatnonzero(np.less(self.rows.shape, wanted)).tolist()
        regimes = _corners(self.table["regime"][self.rows])
        crossed = _crossed(curves, self.axes[1], self.axes[0])
        squares = _mixed(_numbered(self.table, self.names)[self.rows]) | crossed
        squares &= ~(regimes == Regime.pending).any(axis=0)
        regular = squares & (crossed | ~(regimes == Regime.chaos).any(axis=0))
        for chosen, budget in [(squares, self.budget), (regular, 2 * self.budget)] * bool(coarse):
            rows, computed, needed = _halved(self.rows, self.computed, chosen, coarse)
            if needed.sum() <= _MOST_CELLS and self.spent + self.pace * needed.sum() <= budget:
                for axis in coarse:
                    self.axes[axis] = _with_middles(self.axes[axis], self.geometric[axis])
                self.rows, self.computed = rows, computed | needed
                self._classify(*np.nonzero(needed))
                return True
        return False

    def _classify(self, j: np.ndarray, i: np.ndarray) -> None:
        if not len(i):
            return
        spec, given = self.spec, {self.x: self.axes[1][i]}
        given |= {self.y: self.axes[0][j]} if self.y else {}
        values = complete(spec.model, {**spec.fixed, **self.held, **given})
        found = kernels.classify(replace(spec.model, totals=()), values, spec.solver)
        self.rows[j, i] = len(self.table["regime"]) + np.arange(len(i))
        self.table = {name: np.r_[column, found[name]] for name, column in self.table.items()}
        self.pace = float(found["steps"].mean())
        self.spent += self.pace * len(i)

    def sharp(self) -> Sharp:
        table, rows, undecided = self.table, self.rows, np.isin(self.table["regime"], NO_VERDICT)
        nearest, _ = _nearest(rows, self.computed)
        sure, reach = _nearest(rows, self.computed & ~undecided[rows])
        painted = np.where((nearest >= self.swept) & (reach <= _SLOW_BAND), sure, nearest)
        changing = [
            name
            for name in self.names
            if name in ("regime", TURING_RATE) or name.endswith("_survives")
        ]
        unknown = (undecided[nearest] & (nearest < self.swept)) | undecided[sure]
        labels = np.where(unknown, -1, _numbered(table, changing)[sure])
        cells = {name: table[name][painted] for name in self.names}
        return Sharp(self.axes[1], self.axes[0], cells, labels, reach)


def densified(path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A path with points at most half a unit apart, and the number of the step that each is on."""
    counts = np.ceil(2 * np.abs(np.diff(path, axis=0)).max(axis=1)).astype(int).clip(1)
    steps = np.repeat(np.arange(len(counts)), counts)
    along = np.r_[np.concatenate([np.arange(n) / n for n in counts]) + steps, len(counts)]
    dense = np.transpose([np.interp(along, range(len(path)), own) for own in path.T])
    return dense, np.r_[steps, steps[-1]]


def _in_pixels(places: np.ndarray, xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
    pairs = zip(places.T, (xs, ys), strict=True)
    return np.transpose([np.interp(own, axis, range(len(axis))) for own, axis in pairs])


def _numbered(table: Block, names: Sequence[str]) -> np.ndarray:
    """For each cell, a number that it shares with those that are the same in all these."""
    numbers = np.zeros(len(table["regime"]), dtype=int)
    for name in names:
        kinds, own = np.unique(
            table[name] > 0 if name == TURING_RATE else table[name], return_inverse=True
        )
        numbers = np.unique(numbers * len(kinds) + own, return_inverse=True)[1]
    return numbers


def _corners(grid: np.ndarray) -> np.ndarray:
    return np.array([grid[:-1, :-1], grid[:-1, 1:], grid[1:, :-1], grid[1:, 1:]])


def _mixed(grid: np.ndarray) -> np.ndarray:
    return np.ptp(_corners(grid), axis=0) > 0


def _crossed(curves: Sequence[Locus], xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
    """The squares through which a bifurcation of an attractor passes."""
    squares = np.zeros((len(ys) - 1, len(xs) - 1), dtype=bool)
    for curve in curves:
        dense, steps = densified(_in_pixels(curve.places, xs, ys))
        stable = np.minimum(curve.growth[steps], curve.growth[steps + 1]) < 0
        i, j = np.minimum(dense[stable].astype(int), [len(xs) - 2, len(ys) - 2]).T
        squares[j, i] = True
    return squares


def _halved(
    rows: np.ndarray, computed: np.ndarray, squares: np.ndarray, coarse: Sequence[int]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The finer grid, with copies in its new places; where it is computed; and where it must be."""
    for axis in coarse:
        old = np.arange(2 * rows.shape[axis] - 1)
        rows, squares = rows.take(old // 2, axis), squares.repeat(2, axis)
        computed = computed.take(old // 2, axis) & np.expand_dims(old % 2 == 0, 1 - axis)
    return rows, computed, _corners(np.pad(squares, 1)).any(axis=0) & ~computed


def _with_middles(values: np.ndarray, geometric: bool) -> np.ndarray:
    before, after = values[:-1], values[1:]
    middles = (before + after) / 2
    if geometric:
        middles = np.where(before > 0, np.sqrt(before * after), middles)
    return np.insert(values, np.arange(1, len(values)), middles)


def _nearest(rows: np.ndarray, among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each pixel, the row of the nearest of these, and the distance to it."""
    if not among.any():
        return rows, np.full(rows.shape, np.inf)
    distances, places = np.zeros(rows.shape), np.zeros((2, *rows.shape), dtype=np.int32)
    ndimage.distance_transform_edt(~among, None, True, True, distances, places)
    return rows[tuple(places)], distances
