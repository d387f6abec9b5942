"""The one-parameter bifurcation diagram: equilibria, oscillations, and marks where they change."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...kernels.continuation.bifurcations import BASIN_EDGE, GLOBAL
from ...schemas.errors import Argument
from ...schemas.models.model import is_delayed
from ...schemas.names import resolve
from ...schemas.regimes import Motion, Regime
from ..basins.layout import swept_starts
from ..exporting.outputs import PICTURE_SUFFIXES, CubeLike, PathLike, check_output
from ..plotting.lettering import axis_label, stated, typeset, with_units
from ..plotting.panels import fixed_note
from ..plotting.sheets import AxesLike, Sheet
from ..plotting.style import MUTED, set_scale
from ..selection.exact import at_exact_values
from ..selection.opening import checked_cube
from ..selection.planes import usual_positions
from ..selection.quantities import species_of
from ..selection.slicing import At, at_error, locate
from . import panels
from .changes.brackets import bracket_batches
from .changes.search import locate as locate_changes
from .choices import choose_axis, choose_cells, finished_counts
from .findings import UNKNOWN, merged, unfollowed_note
from .marks import draw_marks
from .peaks import MOVING, draw_exponents, find_peaks_of
from .samples import Boundary, Bracket
from .survey import Survey
from .transect import Transect

SAMPLES, PEAK_SAMPLES = 241, 401
BRANCH_STEP = 0.04
CAPTION_PRECISION = 1e-5
MOST_CAPTIONS = 8
IRREGULAR = (Regime.chaos, Regime.quasiperiodic)


def draw_diagram(
    cube: CubeLike,
    out: PathLike | None = None,
    *,
    along: str | None = None,
    at: At | None = None,
    species: Sequence[str] | str | None = None,
    peaks: bool = False,
    exact: bool = False,
    ax: AxesLike = None,
    title: str | None = None,
    caption: bool = True,
) -> Figure:
    """Draw each species against the axis `along`, and save the figure to `out` if that is given.

    Stable equilibria are solid lines and unstable ones dashed. A band spans the least and greatest
    density of any oscillation that one start reaches. With `peaks`, the peaks of the oscillations
    that all the starts reach take its place (for a forced flow, the densities at whole periods, and
    for a map its iterates), and the largest Lyapunov exponent is drawn beneath.

    `at` holds the other axes at their nearest swept value, by default as for an orbit, or narrows
    `along` to a range. With `exact` it holds them at the very values that it gives. `ax` takes Axes
    to draw in: one for each species, and one more for the exponent if that is wanted. `title`
    replaces the title, and `caption=False` drops the notes.
    """
    cube = checked_cube(cube)
    check_output(out, PICTURE_SUFFIXES, cube)
    along, names = choose_axis(cube, along), species_of(cube)
    if exact:
        cube, at = at_exact_values(cube, at, whole=[along, *(swept_starts(cube) if peaks else ())])
    line, held = _line(cube, along, at, peaks)
    asked = (
        [species]
        if isinstance(species, str)
        else species or names[: 1 if isinstance(ax, Axes) else None]
    )
    shown = list(dict.fromkeys(resolve(name, names, where=Argument("species")) for name in asked))
    sheet = Sheet(
        cube,
        (7.6, 1.5 + _panel_height(len(shown)) * len(shown) + 1.2 * peaks),
        out=out,
        ax=ax,
        title=title,
        caption=caption,
    )
    beneath = peaks and len(sheet.given) != len(shown)

    transect = Transect.of(line, along, CAPTION_PRECISION)
    count = PEAK_SAMPLES if peaks and not is_delayed(transect.model) else SAMPLES
    survey, of_start = (
        Survey.of(line, transect, count, longest=BRANCH_STEP),
        along in swept_starts(cube),
    )
    survey.follow(cycles=not of_start, windows=False)
    marks = _marks(line, survey, peaks)
    lines, returns = list(panels.stretches(survey)), find_peaks_of(survey) if peaks else None
    notes = [_marks_note(along, marks), fixed_note(cube)]
    if survey.unfollowed and not of_start:
        notes.insert(1, unfollowed_note(survey.unfollowed))
    with sheet:
        strip, *axes = _frame(sheet, len(shown), beneath)
        for panel in (strip, *axes):
            set_scale(panel, "x", line[along].to_numpy())
            panel.set_xlim(transect.low, transect.high)
        handles = panels.draw_regimes(strip, survey)
        for panel, index in zip(axes, map(names.index, shown), strict=False):
            fates, one = survey.fates, transect.model.species[index]
            if returns is None:
                panels.draw_envelopes(panel, survey, index)
                panels.fit_height(
                    panel, np.r_[fates.low[:, index], fates.high[:, index]], lines, index
                )
            else:
                handles += panels.draw_points(panel, survey, returns, index)
                steady = fates.mean[fates.motion <= Motion.steady, index]
                panels.fit_height(
                    panel, np.r_[returns.density[returns.species == index], steady], [], index
                )
            handles += panels.draw_stretches(panel, survey, lines, index)
            panel.set_ylabel(typeset(with_units(one.name, one.units), names))
        if beneath:
            draw_exponents(axes[-1], survey)
            axes[-1].set_ylabel("largest Lyapunov\nexponent")
        for panel, mark in ((panel, mark) for panel in axes for mark in marks):
            panel.axvline(mark.at, color=MUTED, linewidth=0.6, linestyle=":", zorder=1)
        axes[-1].set_xlabel(axis_label(cube, along))
        # The layout is not settled yet, and a legend will take its share of the width.
        width = axes[0].get_position().width * sheet.figure.get_figwidth() * 72 * 0.7
        draw_marks(strip, [(mark.at, mark.kind.mark) for mark in marks], width)
        if returns is not None:
            missed = np.setdiff1d(
                np.flatnonzero(np.isin(survey.fates.motion, MOVING)), returns.cell
            )
            notes += [f"Orbits that could not be followed: {missed.size}."] * bool(missed.size)
        sheet.legend(handles)
        heading = "Fates of the starts" if of_start else "Bifurcations"
        sheet.describe(
            f"{heading} of {transect.model.name}" + (f" at {stated(held)}" if held else ""), notes
        )
        if sheet.given:
            axes[0].set_title(axes[0].get_title(), pad=36)
    return sheet.figure


def _line(
    cube: xr.Dataset, along: str, at: At | None, all_starts: bool
) -> tuple[xr.Dataset, dict[str, float]]:
    """The cells of the diagram, and the values at which the other axes are held."""
    chosen, line = locate(cube, at), choose_cells(cube, along, at)
    held, kept = {}, [along, *(swept_starts(cube) if all_starts else ())]
    for name, usual in usual_positions(cube).items():
        if name in kept and line.sizes[name] > 1:
            continue
        if name in chosen and line.sizes[name] > 1:
            raise at_error(name, None, f"a diagram holds every axis but {along} at one value.")
        line = line.isel({name: 0 if name in chosen else usual})
        held[name] = float(line[name])
    finished_counts(line)
    return line, held


def _panel_height(species: int) -> float:
    """In inches."""
    return 3.6 if species == 1 else 1.9


def _frame(sheet: Sheet, species: int, beneath: bool) -> list[Axes]:
    """The strip of regimes, and then the panels."""
    if sheet.given:
        axes = list(sheet.panels(species + beneath).flat)
        return [axes[0].inset_axes((0, 1.02, 1, 0.05)), *axes]
    heights = [0.15, *[_panel_height(species)] * species, *[1.1] * beneath]
    return list(sheet.panels(len(heights), sharex=True, height_ratios=heights).flat)


def _marks(line: xr.Dataset, survey: Survey, peaks: bool) -> list[Boundary]:
    """The rows of the table that befall attractors, except inside irregular motion."""
    transect = survey.transect

    def hidden(at: float | np.ndarray) -> bool:
        return bool(survey.in_irregular_band(np.zeros(1), np.asarray(at)).all())

    def wanted(bracket: Bracket) -> bool:
        sides = bracket.below, bracket.above
        if peaks:  # The points show where chaos begins, which bisection would be slow to find.
            return all(side.label.regime not in IRREGULAR for side in sides)
        return not hidden(np.array([side.at for side in sides]))

    def is_marked(row: Boundary) -> bool:
        if row.kind != GLOBAL:
            return row.stable and (row.below is UNKNOWN or not hidden(row.at))
        evident = peaks and {row.below.regime, row.above.regime} & set(IRREGULAR)
        inside = transect.resolution(row.at) < min(row.at - transect.low, transect.high - row.at)
        # With several starts, one start's changes of basin would only be in the way.
        return line["regime"].ndim == 1 and inside and not (evident or hidden(row.at))

    one_start = line.isel({name: 0 for name in line.dims if name != transect.along})
    changes = [
        change
        for batch in bracket_batches(one_start, transect)
        for change in locate_changes(transect, list(filter(wanted, batch)))
    ]
    crossings = [
        one
        for one in survey.crossings(0)
        if one.problem.is_base or not hidden(transect.at_position(one.position))
    ]
    marks = list(filter(is_marked, merged(transect, (), changes, crossings)))
    if transect.along in swept_starts(line):
        marks = [replace(row, kind=BASIN_EDGE) for row in marks]
    # The search's own error is not shown, as in 3e-09 for 0.
    return [
        replace(row, at=0.0) if abs(row.at) < transect.resolution(row.at) else row for row in marks
    ]


def _marks_note(along: str, marks: Sequence[Boundary]) -> str:
    names = [f"{m.criticality} {m.kind.label} ({m.kind.mark})".strip() for m in marks]
    places = [f"{name} at {stated({along: m.at})}" for name, m in zip(names, marks, strict=True)]
    if len(places) > MOST_CAPTIONS:
        later = dict.fromkeys(f"{m.kind.label} ({m.kind.mark})" for m in marks[MOST_CAPTIONS - 1 :])
        places[MOST_CAPTIONS - 1 :] = [
            f"{len(places) - MOST_CAPTIONS + 1} more: {', '.join(later)}"
        ]
    return f"Marked: {'; '.join(places)}." if places else ""
