"""What goes inside the panels of a bifurcation diagram."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colors
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ...kernels.continuation.returns import Returns
from ...schemas.regimes import Motion
from ..plotting.colouring import swatch
from ..plotting.palette import LegendEntry, outcomes
from ..plotting.style import INK, MUTED, paled
from .survey import Survey

STRIP_ROWS = 12
"""Where the starts differ in their regimes, the strip's height is shared out in so many parts."""
NEAR = 2
"""An unstable line is kept in view if it is within so many ranges of what orbits reach."""

_POINTS = "#0B4F9E"
_STABLE: dict[str, Any] = {"color": INK, "linewidth": 1.8}
_UNSTABLE: dict[str, Any] = {"color": MUTED, "linestyle": "--", "linewidth": 1.1}
_UNSTABLE_CYCLE: dict[str, Any] = {"color": "#9B4300", "linestyle": ":"}


class Stretch(NamedTuple):
    """A line to draw for each species. It is NaN where it has gaps."""

    at: np.ndarray
    densities: np.ndarray
    look: dict[str, Any]


def legend_of(survey: Survey) -> tuple[np.ndarray, list[LegendEntry]]:
    cells = {name: values for name, values in survey.cells.items() if name != "period_count"}
    return outcomes(cells, survey.transect.species)


def draw_regimes(strip: Axes, survey: Survey) -> list[Artist]:
    places, legend = legend_of(survey)
    positions, first = np.unique(survey.at, return_index=True)
    columns = [np.unique(some) for some in np.split(places, first[1:])]
    shares = [some[np.arange(STRIP_ROWS) * len(some) // STRIP_ROWS] for some in columns]
    rgba = colors.to_rgba_array([entry.colour for entry in legend])[np.transpose(shares)]
    scale = strip.xaxis.get_transform()
    spread = np.pad(scale.transform(positions), 1, "edge")
    edges = scale.inverted().transform((spread[1:] + spread[:-1]) / 2)
    strip.pcolormesh(edges, np.arange(STRIP_ROWS + 1), rgba, rasterized=True)
    strip.set_yticks([])
    strip.tick_params(axis="x", which="both", length=0, labelbottom=False)
    return [swatch(entry.label, entry.colour) for entry in legend]


def stretches(survey: Survey) -> Iterator[Stretch]:
    """The stable and unstable equilibria, and in the plane the extremes of unstable cycles."""
    transect = survey.transect
    for branch in (branch for search in survey.searches for branch in search.branches[0]):
        problem, points, growth = branch.problem, branch.points, np.nan_to_num(branch.growth)
        stable = growth[:-1] + growth[1:] < 0
        at = transect.at_position(points.y[:, -1])
        # A step is drawn with both its ends, so that stable and unstable stretches meet.
        where = [np.r_[steps, False] | np.r_[False, steps] for steps in (stable, ~stable)]
        if problem.is_base:
            noun = (
                "seasonal orbit, at whole periods"
                if problem.system.kind.seasonal
                else "equilibrium"
            )
            drawn = [problem.coordinates(points.y)] * 2
            looks = [
                _STABLE | {"label": f"stable {noun}"},
                _UNSTABLE | {"label": f"unstable {noun}"},
            ]
        elif problem.free_period and problem.size == 2:
            drawn, where = [points.low, points.high], [where[1]] * 2
            looks = [_UNSTABLE_CYCLE | {"label": "unstable cycle"}] * 2
        else:
            continue
        for z, shown, look in zip(drawn, where, looks, strict=True):
            if shown.any():
                yield Stretch(
                    at, np.where(shown[:, None], problem.frame.densities(z), np.nan), look
                )


def draw_envelopes(ax: Axes, survey: Survey, species: int) -> None:
    """The range of each oscillation. One that lacks a verdict at a few positions is bridged."""
    fates, (places, legend) = survey.fates, legend_of(survey)
    rows = np.flatnonzero(np.isfinite(fates.low[:, species]))
    runs = [list(run) for _, run in itertools.groupby(rows.tolist(), lambda row: places[row])]
    for run, following in itertools.zip_longest(runs, runs[1:], fillvalue=[]):
        if fates.motion[run[0]] > Motion.steady:
            # Neighbouring kinds of motion, such as chaos and its windows, are drawn without a gap.
            run += [row for row in following[:1] if fates.motion[row] > Motion.steady]
            colour, at = legend[places[run[0]]].colour, survey.at[run]
            least, most = fates.low[run, species], fates.high[run, species]
            ax.fill_between(at, least, most, color=paled(colour), linewidth=0)
            ax.plot(at, least, at, most, color=colour, linewidth=1.6)


def draw_points(ax: Axes, survey: Survey, returns: Returns, species: int) -> list[Artist]:
    own, kind = returns.species == species, survey.transect.system.kind
    cell, heights = returns.cell[own].astype(int), returns.density[own]
    repeats = survey.fates.motion[cell] == Motion.periodic
    for chosen, size in [(repeats, 1.7), (~repeats, 0.9)]:
        look = {"markersize": size, "markeredgewidth": 0, "rasterized": True}
        ax.plot(survey.at[cell[chosen]], heights[chosen], ".", color=_POINTS, **look)
    noun = "peaks" if kind.free_phase else "at whole periods" if kind.seasonal else "iterates"
    return [Line2D([], [], linestyle="", marker=".", color=_POINTS, label=noun)] * bool(own.any())


def draw_stretches(ax: Axes, survey: Survey, lines: list[Stretch], species: int) -> list[Artist]:
    """Also a dot for each steady sample, which shows where equilibria form a continuum."""
    steady = survey.fates.motion == Motion.steady
    dots = {"color": INK, "markersize": 2, "markeredgewidth": 0}
    ax.plot(survey.at[steady], survey.fates.mean[steady, species], ".", **dots)
    return [ax.plot(line.at, line.densities[:, species], **line.look)[0] for line in lines]


def fit_height(ax: Axes, reached: np.ndarray, lines: list[Stretch], species: int) -> None:
    """Fit what orbits reach and the stable lines, and the bulk of other lines if they are near."""
    heights, others = reached[np.isfinite(reached)].tolist(), []
    for line in lines:
        values, widths = line.densities[1:, species], np.abs(np.diff(line.at))
        if (known := np.isfinite(values) & (widths > 0)).any():
            weighted: dict[str, Any] = {"weights": widths[known], "method": "inverted_cdf"}
            bulk = np.quantile(values[known], [0.05, 0.95], **weighted).tolist()
            (heights if line.look["color"] == INK else others).extend(bulk)
    reach = NEAR * np.ptp(heights) if heights else 0
    heights += [x for x in others if not reach or min(heights) - reach < x < max(heights) + reach]
    if heights and (margin := 0.05 * np.ptp(heights)):
        ax.set_ylim(min(heights) - margin, max(heights) + margin)
