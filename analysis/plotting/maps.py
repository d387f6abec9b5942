"""Maps of a cube: the regime or any variable, over one or two axes."""

from typing import TYPE_CHECKING, Literal

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...schemas.errors import Argument, InputError
from ...schemas.models.model import Model, is_delayed
from ...schemas.names import symbol
from ..exporting.outputs import PICTURE_SUFFIXES, CubeLike, PathLike, check_output
from ..selection.exact import at_exact_values
from ..selection.opening import checked_cube, require
from ..selection.planes import Plane, choose_plane
from ..selection.quantities import flag_names, measured, outline, species_of
from ..selection.slicing import At, fixed_values, is_grid, resolve_at
from ..selection.variables import with_variable
from ..selection.views import View, read_view
from .colouring import Colouring, colour_flags, colour_numbers, colour_period_counts, colour_regimes
from .lettering import axis_label, stated, typeset
from .painting import draw_closed_forms, paint_points, paint_squares, paint_strip
from .palette import legend_variables
from .panels import fixed_note
from .sheets import AxesLike, Sheet
from .style import paled, set_log_scale, set_scale

if TYPE_CHECKING:
    from ..bifurcations.overlay import Boundaries


def draw_map(
    cube: CubeLike,
    out: PathLike | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    at: At | None = None,
    of: str | xr.DataArray = "regime",
    col: str | None = None,
    row: str | None = None,
    overlay: bool = False,
    boundaries: bool | Literal["all"] = False,
    log: bool = False,
    exact: bool = False,
    ax: AxesLike = None,
    title: str | None = None,
    caption: bool = True,
) -> Figure:
    """Draw the variable `of` over the axes `x` and `y`, and save it to `out` if that is given.

    `of` names a variable of the cube, or is a DataArray derived from it. `log` puts its values on
    a logarithmic scale. `at` holds other axes at the nearest swept value, or narrows a drawn axis
    to a range. `col` and `row` make a panel for each of several values of an axis.
    With `exact`, the values in `at` are not moved to swept ones.

    `overlay` adds the model's closed-form curves. `boundaries` adds the curves on which the regime
    changes, located from the equations, and "all" adds the bifurcations that change no regime.

    `ax` takes matplotlib Axes to draw in, one for each panel. `title` replaces the title, and
    `caption=False` leaves out the notes. The figure's label says what was drawn.
    """
    cube = checked_cube(cube)
    check_output(out, PICTURE_SUFFIXES, cube)
    cube, at = at_exact_values(cube, at) if exact else (cube, at)
    if boundaries not in (True, False, "all"):
        raise InputError(Argument("boundaries", boundaries), ': give True, False or "all".')
    cube, of = with_variable(cube, of)
    model, fixed = outline(cube).model, fixed_values(cube)
    plane = choose_plane(cube, x, y, at, col, row)
    # Along one axis a number is drawn as a height, over the regimes' colours.
    height = of if plane.y is None and not flag_names(cube[of]) else None
    needed = legend_variables(cube) if of == "regime" or height else ["regime"]
    require(cube, *needed)
    view = read_view(cube, plane, {of, *needed})
    _check_curves(view, plane, model, overlay, bool(boundaries))
    shape = [np.size(plane.index[name]) if name else 1 for name in (plane.row, plane.col)]
    located = _located(view, plane, shape, boundaries == "all") if boundaries else {}
    colouring, sharp = _colouring(view, of, height, log), {}
    if located and of == "regime":
        colouring, sharp = _sharp_colours(located, species_of(cube))
    size = _size(plane, *shape, tall=bool(plane.y or height), colouring=colouring)
    with Sheet(cube, size, out=out, ax=ax, title=title, caption=caption) as sheet:
        axes = sheet.panels(*shape, sharex=True, sharey=True)
        _label_axes(axes, cube, plane)
        handles: list[Artist] = list(colouring.legend)
        for (i, j), panel in np.ndenumerate(axes):
            where = {name: k for name, k in [(plane.row, i), (plane.col, j)] if name}
            facet = {name: float(view.coords[name][k]) for name, k in where.items()}
            if facet:
                panel.set_title(typeset(stated(facet), facet))
            if sharp:
                _paint_sharply(panel, view, plane, located[i, j], sharp[i, j])
            else:
                _paint(panel, view, plane, (i, j), colouring, height, log)
            if located:
                handles += located[i, j].draw(panel)
            if overlay:
                held, behind = fixed | view.held | facet, bool(boundaries)
                handles += draw_closed_forms(panel, model, held, plane.x, plane.y, behind=behind)
        if colouring.scale:
            sheet.colour_bar(colouring.scale, axes.flat, axis_label(cube, of))
        sheet.legend(handles)
        notes = _notes(cube, view, at)
        if unfollowed := sum(one.loci.unfollowed for one in located.values() if one.everything):
            notes.append(
                "The cycles of a delay equation are not followed."
                if is_delayed(model)
                else f"Attractors that were met but not followed: {unfollowed:,}."
            )
        sheet.describe(_title(model, of, view), notes)
    return sheet.figure


def _check_curves(view: View, plane: Plane, model: Model, overlay: bool, boundaries: bool) -> None:
    closed, located = Argument("overlay", True), Argument("boundaries", True)
    if overlay and not model.curves:
        problem = f": the model {model.name} has no closed-form curves. "
        raise InputError(closed, problem, located, " locates them from the equations.")
    if boundaries and not is_grid(view.cube):
        raise InputError(located, " needs a grid, and this cube is a list of points.")
    for name in (plane.x, plane.y) if boundaries else ():
        if name and len(view.coords[name]) < 2:
            raise InputError(located, f": {name} has one value here. Draw an axis with more.")
    if overlay and view.unseen:
        problem = f": these points also vary in {', '.join(view.unseen)}, so no curve divides them."
        raise InputError(closed, problem, " Leave it out, or sweep a grid.")


def _colouring(view: View, of: str, height: str | None, log: bool) -> Colouring:
    flags = flag_names(view.cube[of])
    if log and flags:
        raise InputError(Argument("log", True), f": {of} holds labels. Choose a number to show.")
    if log and not (measured(view.cells, of) > 0).any():
        raise InputError(Argument("log", True), f": {of} has no positive value here. Leave it out.")
    if of == "period_count" and not (height or log):
        return colour_period_counts(view.cells)
    if of != "regime" and not height:
        return colour_flags(view.cells, of, flags) if flags else colour_numbers(view.cells, of, log)
    colouring = colour_regimes(view.cells, species_of(view.cube))
    for patch in colouring.legend if height and is_grid(view.cube) else ():
        patch.set_facecolor(paled(patch.get_facecolor()))
    return colouring


def _size(
    plane: Plane, rows: int, cols: int, *, tall: bool, colouring: Colouring
) -> tuple[float, float]:
    width, height = (4.3, 3.6) if rows * cols == 1 else (2.3 if plane.y or cols > 1 else 4.3, 2.3)
    keys = 2.3 if not colouring.scale else 3.0 if colouring.legend else 1.6
    return cols * width + keys, rows * (height if tall else 0.9) + 1.3


def _label_axes(axes: np.ndarray, cube: xr.Dataset, plane: Plane) -> None:
    rows, cols = axes.shape
    for ax in axes[-1]:
        ax.set_xlabel(axis_label(cube, plane.x, brief=cols > 1))
    for ax in axes[:, 0] if plane.y else ():
        ax.set_ylabel(axis_label(cube, str(plane.y), brief=rows * cols > 1))


def _paint(
    ax: Axes,
    view: View,
    plane: Plane,
    panel: tuple[int, int],
    colouring: Colouring,
    height: str | None,
    log: bool,
) -> None:
    xs, ys, rgba = view.coords[plane.x], None, colouring.rgba[panel]
    if plane.y:
        ys = view.coords[plane.y]
        set_scale(ax, "y", ys[~np.isnan(ys)])
    elif height:
        ys = measured(view.cells, height)[panel]
        if log:
            set_log_scale(ax, "y", measured(view.cells, height))
        if panel[1] == 0:
            ax.set_ylabel(axis_label(view.cube, height, brief=bool(plane.row)))
    else:
        ax.set(yticks=[], ylim=(0, 1))
    if not is_grid(view.cube):
        paint_points(ax, xs, ys, rgba)
    elif plane.y:
        paint_squares(ax, xs, view.coords[plane.y], rgba)
    else:
        paint_strip(ax, xs, ys, rgba)


def _located(
    view: View, plane: Plane, shape: list[int], everything: bool
) -> "dict[tuple[int, ...], Boundaries]":
    """The boundaries of each panel."""
    from ..bifurcations.overlay import Boundaries  # It loads the kernel, which a plain map spares.

    found = {}
    for panel in np.ndindex(*shape):
        where = {name: k for name, k in zip((plane.row, plane.col), panel, strict=True) if name}
        cells = view.cube.isel(where | dict.fromkeys(view.held, 0))
        found[panel] = Boundaries.of(cells, plane.x, plane.y, everything=everything)
    return found


def _sharp_colours(
    located: "dict[tuple[int, ...], Boundaries]", species: list[str]
) -> tuple[Colouring, dict[tuple[int, ...], np.ndarray]]:
    """One colouring for the pixels of all the panels, and each panel's part of it."""
    panels = [one.sharp.cells for one in located.values()]
    joint = {name: np.concatenate([cells[name].ravel() for cells in panels]) for name in panels[0]}
    colouring, shapes = colour_regimes(joint, species), [cells["regime"].shape for cells in panels]
    parts = np.split(colouring.rgba, np.cumsum(np.prod(shapes, axis=1))[:-1])
    pictures = (part.reshape(*shape, 4) for part, shape in zip(parts, shapes, strict=True))
    return colouring, dict(zip(located, pictures, strict=True))


def _paint_sharply(
    ax: Axes, view: View, plane: Plane, located: "Boundaries", rgba: np.ndarray
) -> None:
    swept = view.coords[plane.x]
    if plane.y:
        paint_squares(ax, located.sharp.xs, located.sharp.ys, rgba, (swept, view.coords[plane.y]))
    else:
        ax.set(yticks=[], ylim=(0, 1))
        paint_strip(ax, located.sharp.xs, None, rgba[0], swept)


def _title(model: Model, of: str, view: View) -> str:
    title = f"{'Regimes' if of == 'regime' else of} of {model.name}"
    return f"{title} at {stated(view.held)}" if view.held else title


def _notes(cube: xr.Dataset, view: View, at: At | None) -> list[str]:
    notes = [fixed_note(cube)]
    if "period_count" in view.cells and view.cells["period_count"].any():
        counted = cube["period_count"].attrs["long_name"].removesuffix(" in one period")
        notes.insert(0, f"Periods are counted in {counted}.")
    if view.unseen:
        notes.append(f"The points also vary in {', '.join(map(symbol, view.unseen))}.")
    if not is_grid(cube) and (asked := resolve_at(cube, at)):
        notes.append(f"Only points with {stated({n: str(c) for n, c in asked.items()})}.")
    return notes + view.notes
