"""The phase portrait of one cell: several orbits, equilibria, nullclines and the flow."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.signal import find_peaks

from ... import kernels
from ...schemas.errors import Argument, InputError
from ...schemas.models.model import Model, is_delayed
from ...schemas.names import resolve
from ..exporting.outputs import PICTURE_SUFFIXES, CubeLike, PathLike, check_output
from ..orbits import orbit
from ..plotting.lettering import stated, typeset, with_units
from ..plotting.sheets import AxesLike, Sheet
from ..plotting.style import INK, paled
from ..selection.exact import at_exact_values
from ..selection.opening import checked_cube
from ..selection.planes import choose_cell
from ..selection.quantities import outline, species_of
from ..selection.slicing import At, swept
from .equilibrium_table import Equilibrium, find_equilibria, model_in_cell
from .flow import draw_field, draw_graph
from .separatrices import draw_separatrices, separatrices

ORBIT = "#0B5CAD"
MOST_STARTS = 100
SPREAD = (
    (0.9, 0.85, 0.3),
    (0.06, 0.75, 0.9),
    (0.85, 0.08, 0.6),
    (0.1, 0.1, 0.15),
    (0.45, 0.95, 0.5),
)
"""The starts that are added by default, as shares of the picture's sides."""
TURNS = 6
"""An orbit from one of those is drawn for so many turns, and then only where it ends."""
ITERATES = 1000
MARKERS: dict[str, dict[str, Any]] = {
    "stable": {"marker": "o", "markerfacecolor": INK},
    "saddle": {
        "marker": "o",
        "markerfacecolor": INK,
        "fillstyle": "left",
        "markerfacecoloralt": "white",
    },
    "unstable": {"marker": "o", "markerfacecolor": "white"},
    "degenerate": {"marker": "D", "markerfacecolor": "#BBBBBB"},
}


def draw_portrait(
    cube: CubeLike,
    out: PathLike | None = None,
    *,
    at: At | None = None,
    species: Sequence[str] | str | None = None,
    starts: Sequence[Mapping[str, float | str]] | None = None,
    until: float | None = None,
    exact: bool = False,
    ax: AxesLike = None,
    title: str | None = None,
    caption: bool = True,
) -> Figure:
    """Draw the phase portrait of the cell chosen by `at`, and save it to `out` if that is given.

    `species` names two species for a plane or three for a 3-D view, by default the first ones.
    Nullclines, the flow and separatrices are drawn if the model has only two. Each of `starts`
    gives densities, which need not be in the cube; a species that it leaves out starts as in the
    cell. By default the cell's own start is joined by a few more. Orbits run until the time
    `until`, by default until the cell's fate can be seen. With `exact`, the values in `at` are not
    moved to swept ones. `ax` takes Axes to draw in, `title` replaces the title, and `caption=False`
    leaves out the notes.
    """
    cube = checked_cube(cube)
    check_output(out, PICTURE_SUFFIXES, cube)
    cube, at = at_exact_values(cube, at, whole=()) if exact else (cube, at)
    spec, names = outline(cube), species_of(cube)
    shown, asked = _shown(names, species), _checked_starts(spec.model, starts)
    sheet = Sheet(cube, (7.2, 5.2), out=out, ax=ax, title=title, caption=caption)
    if sheet.given and (sheet.given[0].name == "3d") != (len(shown) == 3):
        problem = ': three species need Axes with projection="3d", and two need flat ones. See '
        raise InputError(Argument("ax"), problem, Argument("species"), ".")
    own = orbit(cube, at, until=until)
    values, horizon = own.attrs["values"], own.attrs["until"]
    model = model_in_cell(spec.model, values)
    if model.discrete and until is None:
        horizon = max(horizon, ITERATES if len(names) > 1 else 40)
    unsolvable = model.forcing_period is not None and is_delayed(model)
    found = [] if unsolvable else find_equilibria(cube, choose_cell(cube, at), values)[0]

    def follow(start: Mapping[str, float]) -> np.ndarray:
        return kernels.trajectory(spec.model, values | start, spec.solver, until=horizon)[1]

    orbits = [follow(start) for start in asked or [{}]]
    if not asked and len(names) > 1:
        low, high = _limits(model, orbits, found)
        for shares in SPREAD[: 2 if len(shown) == 3 else None]:
            place = low[shown] + (high - low)[shown] * shares[: len(shown)]
            orbits.append(follow({f"{names[i]}_0": x for i, x in zip(shown, place, strict=True)}))
    # A map may fling an added start far out, which should not shrink the picture.
    low, high = _limits(model, orbits[: len(asked) or 1] if model.discrete else orbits, found)
    dividing = separatrices(model, values, spec.solver, found, low, high)
    with sheet:
        solid = {"projection": "3d", "computed_zorder": False} if len(shown) == 3 else {}
        panel = sheet.panels(subplot_kw=solid)[0, 0]
        for which, index in zip("xyz", shown, strict=False):
            margin = 0.03 * (high - low)[index]
            label = with_units(names[index], model.species[index].units)
            ends = low[index] - margin, high[index] + 3 * margin
            panel.set(**{f"{which}lim": ends, f"{which}label": typeset(label, names)})
        handles = _draw(panel, model, values, shown, orbits, found, len(asked) or 1)
        handles += draw_separatrices(panel, dividing, shown)
        sheet.legend(handles)
        held = {name: values[name] for name in swept(cube) if name.removesuffix("_0") not in names}
        parameters = {p.name: values[p.name] for p in model.parameters if p.name not in held}
        notes = [
            f"Orbits run to t = {horizon:.4g}. The dark part is where each ends.",
            *_limitations(model, shown),
        ]
        heading = f"Phase portrait of {model.name}" + (f" at {stated(held)}" if held else "")
        sheet.describe(
            heading, [" ".join(notes), f"Fixed: {stated(parameters)}." * bool(parameters)]
        )
    return sheet.figure


def _shown(names: list[str], species: Sequence[str] | str | None) -> list[int]:
    asked = [species] if isinstance(species, str) else species or names[:3]
    shown = dict.fromkeys(resolve(name, names, where=Argument("species")) for name in asked)
    if not min(2, len(names)) <= len(shown) <= 3:
        raise InputError(Argument("species"), f": name two or three of {', '.join(names)}.")
    return [names.index(name) for name in shown]


def _checked_starts(
    model: Model, starts: Sequence[Mapping[str, float | str]] | None
) -> list[dict[str, float]]:
    starts = [starts] if isinstance(starts, Mapping) else list(starts or ())
    if len(starts) > MOST_STARTS:
        raise InputError(Argument("starts"), f": give at most {MOST_STARTS}, not {len(starts):,}.")
    species = {name: one for one in model.species for name in (f"{one.name}_0", one.name)}
    found: list[dict[str, float]] = []
    for start in starts:
        if not isinstance(start, Mapping):
            example = {model.species[0].name: 0.5}
            raise InputError(Argument("starts"), f": give each start by name, as in {example}.")
        found.append({})
        for typed, value in start.items():
            one = species[resolve(typed, species, where=Argument("starts"))]
            try:
                density = float(value)
            except (TypeError, ValueError):
                density = math.nan
            if not (math.isfinite(density) and (density >= 0 or one.signed)):
                wanted = "a finite number" if one.signed else "a density of 0 or more"
                raise InputError(Argument("starts", {typed: value}), f": give {wanted}.")
            found[-1][f"{one.name}_0"] = density
    return found


def _limits(
    model: Model, orbits: Sequence[np.ndarray], found: Sequence[Equilibrium]
) -> tuple[np.ndarray, np.ndarray]:
    """Each species' range: all equilibria and starts, and the orbits unless they run far off."""
    fixed = np.array([*(one.densities for one in found), *(path[:, 0] for path in orbits)]).T
    reach = 30 * np.abs(fixed).max(axis=1, keepdims=True)
    paths = np.hstack(orbits)
    paths = paths[:, (np.abs(paths) <= np.where(reach > 0, reach, np.inf)).all(axis=0)]
    low, high = (f(np.hstack([fixed, paths]), axis=1) for f in (np.min, np.max))
    signed = np.array([one.signed for one in model.species])
    low, high = np.where(signed, low, 0), np.where(high > low * signed, high, low + 1)
    return low - 0.06 * (high - low) * signed, high


def _draw(
    ax: Any,
    model: Model,
    values: Mapping[str, float],
    shown: list[int],
    orbits: list[np.ndarray],
    found: list[Equilibrium],
    whole: int,
) -> list[Artist]:
    """The first `whole` orbits are drawn in full."""
    handles: list[Artist] = []
    if len(shown) == 1:
        handles += draw_graph(ax, model, values)
        ax.set_ylabel("next value" if model.discrete else "rate of change")
    elif len(model.species) == 2:
        handles += draw_field(ax, model, values, shown)

    def placed(points: np.ndarray) -> np.ndarray:
        if len(shown) > 1:
            return points[shown]
        if not model.discrete:
            return np.array([points[0], 0 * points[0]])
        doubled = np.repeat(points[0], 2)  # a cobweb, which for one point is that point
        return np.array([doubled[:-1], doubled[1:]])

    dots = model.discrete and len(shown) > 1
    look = {"linestyle": "", "marker": ".", "markeredgewidth": 0} if dots else {}
    for index, path in enumerate(orbits):
        peaks = find_peaks(path[shown[-1]])[0]
        early = (
            path[:, : peaks[TURNS]] if index >= whole and len(peaks) > TURNS and not dots else path
        )
        ax.plot(*placed(early), color=paled(ORBIT, 0.5), linewidth=0.8, markersize=3, **look)
        ax.plot(*placed(path[:, :1]), "s", color=paled(ORBIT, 0.75), markersize=3.5, zorder=3)
        late = path[:, -max(path.shape[1] // (2 if dots else 5), 1) :]
        ax.plot(*placed(late), color=ORBIT, linewidth=1.1, markersize=2.5, zorder=2.2, **look)
    handles.append(Line2D([], [], color=ORBIT, label="orbit", **look))
    handles.append(
        Line2D(
            [],
            [],
            color=paled(ORBIT, 0.75),
            marker="s",
            markersize=3.5,
            linestyle="",
            label="start",
        )
    )
    noun = "seasonal orbit, at whole periods" if model.forcing_period else "equilibrium"
    for word, marker in MARKERS.items():
        words = [
            next((w for w in MARKERS if one.type.startswith(w)), "degenerate") for one in found
        ]
        if points := [
            placed(one.densities[:, None])
            for one, its in zip(found, words, strict=True)
            if its == word
        ]:
            label = "saddle" if word == "saddle" and not model.forcing_period else f"{word} {noun}"
            style = {"linestyle": "", "markeredgecolor": INK, "markersize": 7, "zorder": 4}
            handles += ax.plot(*np.hstack(points), label=label, **style, **marker)
    return handles


def _limitations(model: Model, shown: list[int]) -> list[str]:
    if len(model.species) > len(shown):
        return [f"This is a projection of {len(model.species)} species."]
    if len(shown) < 3 and model.forcing_period is not None:
        return ["The rates of change are averaged over the seasons."]
    if len(shown) < 3 and is_delayed(model):
        return ["The rates of change are those after a constant history."]
    return []
