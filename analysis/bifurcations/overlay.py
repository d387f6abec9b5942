"""Boundaries drawn over a map: the curves of bifurcation, and the changes that none explains."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr
from matplotlib import patheffects
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from scipy import ndimage
from scipy.spatial import KDTree

from ...kernels.continuation.bifurcations import (
    BASIN_EDGE,
    GLOBAL,
    LOCAL,
    TRANSCRITICAL,
    Bifurcation,
    Degeneracy,
)
from ...schemas.models.model import is_delayed
from ...schemas.regimes import Regime
from ..basins.layout import swept_starts
from ..plotting.style import INK, paled
from ..selection.quantities import outline
from .changes.search import all_boundaries
from .plane import Loci, Locus, find_curves
from .sharpening import Sharp, densified, sharpened
from .transect import Transect

_ON_CURVE = 2.0
"""A change of regime that is within so many pixels of a curve of bifurcation is that curve."""
_SHORTEST = 0.025
"""A stretch is not drawn if it is shorter than this share of the map. Among the windows of chaos
there are thousands, and a curve that only crosses a change has one too."""
_SMOOTHING = 2.0
"""The steps of a change's pixels are smoothed over about so many of its points."""
_PICTURE_PRECISION = 5e-4
"""Under a pixel, and far cheaper than a table's precision."""
_SUBCRITICAL = (0, (5, 1.2, 1, 1.2))


@dataclass(frozen=True)
class Boundaries:
    """Of one panel."""

    plane: xr.Dataset
    x: str
    y: str | None
    loci: Loci
    sharp: Sharp
    everything: bool
    """Whether to draw the bifurcations that change no regime too."""

    @classmethod
    def of(cls, plane: xr.Dataset, x: str, y: str | None, *, everything: bool) -> Self:
        plane = plane.sortby([x, y] if y else x)
        loci = find_curves(plane, x, y, everything=everything)
        return cls(plane, x, y, loci, sharpened(plane, x, y, loci.curves), everything)

    def draw(self, ax: Axes) -> list[Artist]:
        """Gives the legend."""
        place = ax.transData if self.y else ax.get_xaxis_transform()
        edges = list(self.sharp.edges())
        lines = [*self._curves(edges), *self._unexplained(edges)]
        order = [kind.label for kind in LOCAL]
        lines.sort(key=lambda line: ("linewidth" in line[2], [*order, line[0]].index(line[0])))
        handles: list[Artist] = []
        for _, path, look in lines:
            handles += ax.plot(*path.T, scalex=False, scaley=False, transform=place, **look)
        for number, row in self.loci.points if self.everything else ():
            curve = self.loci.curves[number]
            handles.append(_mark(ax, curve.places[row], curve.degeneracies[row]))
        return handles

    def _curves(self, edges: list[np.ndarray]) -> Iterator[tuple[str, np.ndarray, dict[str, Any]]]:
        changes = KDTree(np.vstack([np.full((1, 2), -1e9), *edges]))
        for curve in self.loci.curves:
            stable = _stable_steps(curve)
            if self.everything:
                words = np.where(
                    curve.criticality[1:] == "", curve.criticality[:-1], curve.criticality[1:]
                )
                for steps, state in _runs(
                    list(zip(stable, np.where(stable, words, ""), strict=True))
                ):
                    path = curve.places[steps.start : steps.stop + 1]
                    yield curve.kind.label, path, _look(curve.kind, *state)
                continue
            pixels, steps = densified(self.sharp.in_pixels(curve.places))
            shown = stable[steps] & (changes.query(pixels)[0] < self._leeway(pixels))
            for path in self._stretches(pixels, shown):
                yield curve.kind.label, self.sharp.in_values(path), _look(curve.kind)

    def _unexplained(
        self, edges: list[np.ndarray]
    ) -> Iterator[tuple[str, np.ndarray, dict[str, Any]]]:
        known = [np.full((1, 2), -1e9)]
        for curve in self.loci.curves:
            pixels, steps = densified(self.sharp.in_pixels(curve.places))
            known.append(pixels[_stable_steps(curve)[steps]])
        curves = KDTree(np.vstack(known))
        for edge in edges:
            # A change within the outermost pixels only says that the end of an axis is special.
            inside = (edge > 1) & (edge < np.array(self.sharp.labels.shape[::-1]) - 2)
            inside = inside[:, : 2 if self.y else 1].all(axis=1)
            for path in self._stretches(
                edge, inside & (curves.query(edge)[0] >= self._leeway(edge))
            ):
                kind = self._kind_of(path)
                if len(path) > 4 * _SMOOTHING:
                    path = ndimage.gaussian_filter1d(path, _SMOOTHING, axis=0, mode="nearest")
                yield kind.label, self.sharp.in_values(path), _look(kind)

    def _kind_of(self, path: np.ndarray) -> Bifurcation:
        """Of a change that lies on no curve."""
        names, starts = (self.x, self.y), swept_starts(self.plane)
        parameters = [i for i, name in enumerate(names) if name and name not in starts]
        # What moves with the start is no bifurcation.
        if not parameters or (len(parameters) == 1 and np.ptp(path[:, parameters[0]]) > _ON_CURVE):
            return BASIN_EDGE
        if not is_delayed(outline(self.plane).model):
            return GLOBAL
        # The cycles of a delay equation are not followed, but the table can tell their invasion.
        axis, middle = parameters[-1], self.sharp.in_values(path[[len(path) // 2]])[0]
        along, near = str(names[axis]), {}
        for name, value in zip(filter(None, names), middle, strict=False):
            after = int(
                np.searchsorted(self.plane[name], value).clip(1, self.plane.sizes[name] - 1)
            )
            near[name] = [after - 1, after] if name == along else [after]
        if not (self.plane["regime"].isel(near) == Regime.extinction).any():
            return GLOBAL
        transect = Transect.of(self.plane, along, _PICTURE_PRECISION)
        rows = itertools.chain.from_iterable(all_boundaries(self.plane.isel(near), transect))
        kinds = {row.kind for row in rows}
        return TRANSCRITICAL if kinds == {TRANSCRITICAL} else GLOBAL

    def _leeway(self, pixels: np.ndarray) -> np.ndarray:
        """Orbits may get no verdict in a band along a curve, which blurs the change."""
        i, j = pixels.round().astype(int).T
        return _ON_CURVE + self.sharp.reach[j, i]

    def _stretches(self, pixels: np.ndarray, shown: np.ndarray) -> Iterator[np.ndarray]:
        size = np.array([len(self.sharp.xs), len(self.sharp.ys)]) - 1
        for points, is_shown in _runs(shown.tolist()):
            if is_shown and (np.ptp(pixels[points], axis=0) / size).max() > _SHORTEST:
                yield pixels[points]


def _stable_steps(curve: Locus) -> np.ndarray:
    """Where stability changes at a point of codimension 2, each step has that of its other end."""
    growth = curve.growth.copy()
    growth[list(curve.degeneracies)] = 0
    return growth[:-1] + growth[1:] < 0


def _runs(states: list[Any]) -> Iterator[tuple[slice, Any]]:
    first = 0
    for state, run in itertools.groupby(states):
        yield slice(first, first := first + len(list(run))), state


def _look(kind: Bifurcation, stable: bool = True, criticality: str = "") -> dict[str, Any]:
    look = {"label": f"{criticality} {kind.label}".strip(), "color": kind.colour}
    if not stable:
        label, colour = f"{kind.label} of an unstable state", paled(kind.colour, 0.6)
        thin = {"linewidth": 0.7, "zorder": 1.9}
        return {"label": label, "color": colour, "linestyle": kind.dashes} | thin
    return look | {"linestyle": _SUBCRITICAL if criticality == "subcritical" else kind.dashes}


def _mark(ax: Axes, place: np.ndarray, kind: Degeneracy) -> Artist:
    look: dict[str, Any] = {"markersize": 5, "markerfacecolor": "white", "markeredgecolor": INK}
    look |= {"zorder": 4, "clip_on": False, "scalex": False, "scaley": False}
    (point,) = ax.plot(*place, kind.marker, label=f"{kind.label} ({kind.mark})", **look)
    # The text goes on the side of the middle, where it cannot leave the panel.
    sides = np.where(
        (ax.transData + ax.transAxes.inverted()).transform(place) > (0.92, 0.96), -1, 1
    )
    ax.annotate(
        kind.mark,
        (place[0], place[1]),
        (4 * sides[0], 4 * sides[1]),
        textcoords="offset points",
        ha="left" if sides[0] > 0 else "right",
        va="bottom" if sides[1] > 0 else "top",
        size=8,
        color=INK,
        path_effects=[patheffects.withStroke(linewidth=2, foreground="white")],
        annotation_clip=False,
    )
    return point
