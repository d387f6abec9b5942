"""One cell's time series and phase portrait."""

import itertools
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...schemas.errors import Argument, InputError
from ...schemas.expressions.evaluation import evaluate
from ...schemas.expressions.tree import lags
from ...schemas.models.model import Model
from ...schemas.names import resolve
from ...schemas.regimes import EXPLANATIONS, Reason
from ..exporting.outputs import PICTURE_SUFFIXES, CubeLike, PathLike, check_output
from ..orbits import orbit
from ..selection.exact import at_exact_values
from ..selection.opening import checked_cube
from ..selection.quantities import outline, species_of
from ..selection.slicing import At, swept
from .lettering import axis_label, name_label, stated, typeset
from .palette import MAX_NAMED_SPECIES
from .panels import fixed_note
from .sheets import AxesLike, Sheet
from .style import INK, set_log_scale

_PATH = "#0072B2"
_FATE = "#D55E00"
_MAX_ITERATES = 150
"""In a map's time series, unless the user chose its length. More would merge into a band."""


def draw_orbit(
    cube: CubeLike,
    out: PathLike | None = None,
    *,
    at: At | None = None,
    until: float | None = None,
    x: str | None = None,
    y: str | None = None,
    log: bool = False,
    exact: bool = False,
    ax: AxesLike = None,
    title: str | None = None,
    caption: bool = True,
) -> Figure:
    """Draw the orbit of the cell chosen by `at`, and save it to `out` if that is given.

    The phase portrait shows the species `x` and `y`, by default the last two. `log` puts densities
    on logarithmic scales. `ax` takes matplotlib Axes to draw in: one for all the time series, or
    two to add the portrait. `title` replaces the title, and `caption=False` leaves out the notes.
    The figure's label says which cell was drawn.
    With `exact`, the values in `at` are not moved to swept ones.
    """
    cube = checked_cube(cube)
    check_output(out, PICTURE_SUFFIXES, cube)
    cube, at = at_exact_values(cube, at, whole=()) if exact else (cube, at)
    model, species = outline(cube).model, species_of(cube)
    pair = _pair(species, x, y)
    rows = len(species) if len(species) <= MAX_NAMED_SPECIES else 1
    size = (8.0 if rows == len(species) else 9.5, max(3.9, 1.3 + 1.1 * rows))
    sheet = Sheet(cube, size, out=out, ax=ax, title=title, caption=caption)
    path = orbit(cube, at, until=until)
    shown = path.tail(time=_MAX_ITERATES) if model.discrete and until is None else path
    with sheet:
        series, portrait = _panels(sheet, rows, len(species))
        groups = [species] if len(series) == 1 else [[name] for name in species]
        for panel, names in zip(series, groups, strict=True):
            _time_series(panel, shown, names, model, log)
        units = model.time_units if model.time_units != "time" else ""
        series[-1].set_xlabel(typeset(f"time ({units})" if units else "time"))
        if len(groups[0]) > 1:
            sheet.legend(series[0].lines[-len(species) :])
        if portrait:
            _portrait(portrait, path, model, pair, log)
        cell = stated({name: path.attrs["values"][name] for name in swept(cube)})
        label = path.attrs["label"]
        sheet.describe(
            f"{cell}: {label}" if cell else f"Orbit of {model.name}: {label}",
            [_evidence(path, shown, model), fixed_note(cube)],
        )
    return sheet.figure


def _pair(species: list[str], x: str | None, y: str | None) -> list[str]:
    """The species of the phase portrait. There is one if the model has only one."""
    x = resolve(x, species, where=Argument("x")) if x else None
    y = resolve(y, species, where=Argument("y")) if y else None
    if x and x == y:
        raise InputError(Argument("x"), " and ", Argument("y"), f" are both {x}. Name two species.")
    spare = [name for name in species if name not in (x, y)]
    y = y or (spare.pop() if spare else None)
    x = x or (spare.pop() if spare else None)
    return [name for name in (x, y) if name]


def _panels(sheet: Sheet, rows: int, species: int) -> tuple[list[Axes], Axes | None]:
    """Those of the time series, and that of the portrait."""
    if len(sheet.given) == 1:
        return sheet.given, None
    if sheet.given:
        *series, portrait = sheet.panels(1, species + 1 if len(sheet.given) > 2 else 2).flat
        return series, portrait
    grid = sheet.figure.add_gridspec(rows, 2, width_ratios=(3, 2))
    series = [sheet.figure.add_subplot(grid[0, 0])]
    for row in range(1, rows):
        series[-1].tick_params(labelbottom=False)
        series.append(sheet.figure.add_subplot(grid[row, 0], sharex=series[0]))
    sheet.figure.align_ylabels(series)
    return series, sheet.figure.add_subplot(grid[:, 1])


def _time_series(ax: Axes, path: xr.Dataset, names: list[str], model: Model, log: bool) -> None:
    look: dict[str, Any] = {"linewidth": 0.4, "marker": "."} if model.discrete else {"linewidth": 1}
    colours = mpl.color_sequences["tab10"] if len(names) > 1 else [_PATH]
    styles = itertools.cycle(itertools.product(["-", "--", ":", "-."], colours))
    for name, (dashes, colour) in zip(names, styles, strict=False):
        ax.plot(path["time"], path[name], ls=dashes, color=colour, ms=4, label=name, **look)
    width = 14 if len(path.data_vars) > 2 else None
    ax.set_ylabel(axis_label(path, names[0], width=width) if len(names) == 1 else "density", size=9)
    ax.margins(x=0.01 if model.discrete else 0)
    if model.discrete:
        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    densities = np.array([path[name] for name in names])
    if log:
        set_log_scale(ax, "y", densities)
    elif (densities >= 0).all():
        ax.update_datalim([(path["time"].item(0), 0)])


def _portrait(ax: Axes, path: xr.Dataset, model: Model, pair: list[str], log: bool) -> None:
    time, xs, period = path["time"].to_numpy(), path[pair[0]].to_numpy(), path.attrs["period"]
    ys, label = _ordinate(path, model, pair)
    if model.discrete:
        ax.plot(xs, ys, ".", color=_PATH, markersize=4 if len(xs) < 500 else 1.5)
    else:
        ax.plot(xs, ys, color=_PATH, linewidth=0.5 if path.attrs["regime"] == "chaos" else 0.8)
    ax.plot(xs[0], ys[0], "o", color=INK, markerfacecolor="white", label="start")
    if time[-1] > 2 * period:
        last = time > time[-1] - (1 if model.discrete else 1.02) * period
        look = "o" if model.discrete else "-"
        ax.plot(xs[last], ys[last], look, color=_FATE, lw=1.8, ms=4, label="last period")
    elif not (log and any(path[name][-1] <= 0 for name in pair)):
        ax.plot(xs[-1], ys[-1], "o", color=_FATE, label="end")
    if model.forcing_period is not None and not model.discrete:
        # The stroboscopic section of the second half, when the transient has had time to fade.
        season = float(evaluate(model.forcing_period, path.attrs["values"]))
        if time[-1] / len(time) < season < time[-1] / 2:
            first = time[-1] - period if time[-1] > 2 * period else time[-1] / 2
            times = season * np.arange(np.ceil(first / season), time[-1] // season + 1)
            section = np.interp(times, time, xs), np.interp(times, time, ys)
            ax.plot(*section, ".", color=INK, markersize=5, label="once a forcing period")
    for which, name in zip("xy", pair if log else (), strict=False):
        set_log_scale(ax, which, path[name].to_numpy())
    ax.set_xlabel(axis_label(path, pair[0]), size=9)
    ax.set_ylabel(label, size=9)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, borderaxespad=0)


def _ordinate(path: xr.Dataset, model: Model, pair: list[str]) -> tuple[np.ndarray, str]:
    """The second species, or for a lone one the value of its equation, with a label."""
    if len(pair) == 2:
        return path[pair[1]].to_numpy(), axis_label(path, pair[1])
    (lone,) = model.species
    time, density = path["time"].to_numpy(), path[lone.name].to_numpy()
    label = f"{'next' if model.discrete else 'rate of change of'} {name_label(lone.name)}"
    # Differences are poor where steps are long or tiny, but a delay leaves no other choice.
    if lags(lone.equation) and len(time) > 1:
        with np.errstate(all="ignore"):
            following = np.append(density[1:], np.nan)
            return following if model.discrete else np.gradient(density, time), label
    value = evaluate(lone.equation, {**path.attrs["values"], "t": time, lone.name: density})
    return np.broadcast_to(value, time.shape), label


def _evidence(path: xr.Dataset, shown: xr.Dataset, model: Model) -> str:
    sentences = [EXPLANATIONS[Reason[path.attrs["reason"]]]]
    if np.isfinite(period := path.attrs["period"]):
        # The title of a forced cycle gives its period too, but in forcing periods.
        unit = "" if model.forcing_period is None or model.discrete else " in units of time"
        sentences.append(f"Period {period:.5g}{unit}.")
    if (end := float(path["time"][-1])) < 0.999 * path.attrs["until"]:
        sentences.append(f"The orbit could not be followed past time {end:.4g}.")
    if shown.sizes != path.sizes:
        sentences.append(f"The time series show the last {shown.sizes['time']} iterates.")
    return " ".join(sentences)
