"""Which slice of a cube a map shows, and which cell an orbit follows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ...schemas.errors import Argument, Function, IfOffered, InputError
from ...schemas.expressions.evaluation import complete
from ...schemas.regimes import Regime
from ...schemas.specs.resolved import POINT
from .blocks import dims_of, reading
from .points import choose_point
from .quantities import NO_VERDICT, outline
from .slicing import (
    At,
    Index,
    as_indexer,
    at_error,
    fixed_values,
    is_grid,
    locate,
    nearest,
    resolve_at,
    swept,
    swept_name,
)

DEFAULT_PANELS = 4
MAX_PANELS = 8
"""Along one side of a faceted map."""

_SLICES_TRIED = 12
_PREVIEW_SIDE = 64
"""Values along each side of a slice that are read to judge whether it is worth showing."""


@dataclass(frozen=True)
class Plane:
    x: str
    y: str | None
    col: str | None
    row: str | None
    index: Index
    """Positions along every dimension: rising values for x and y, one position where it is held."""


def choose_plane(
    cube: xr.Dataset,
    x: str | None = None,
    y: str | None = None,
    at: At | None = None,
    col: str | None = None,
    row: str | None = None,
    *,
    parameters_only: bool = False,
) -> Plane:
    """Fill in what the user left open. In a cube of points, `index` only filters the points.

    With `parameters_only`, a start is not chosen as x or y.
    """
    asked = {"x": x, "y": y, "col": col, "row": row}
    roles = {role: swept_name(cube, name, role) for role, name in asked.items() if name}
    for role, name in roles.items():
        if list(roles.values()).count(name) > 1:
            raise InputError(
                Argument(role, name), ": an axis can have only one role. Name another."
            )
    index = locate(cube, at)
    col, row = roles.get("col"), roles.get("row")
    starts = [f"{one.name}_0" for one in outline(cube).model.species if parameters_only]
    x, y = _drawn_axes(cube, roles, index | dict.fromkeys(starts, 0), list(resolve_at(cube, at)))
    if not is_grid(cube):
        if col or row:
            raise InputError("Panels need a grid. Filter points with ", Argument("at"), ".")
        return Plane(x, y, None, None, index)
    for name, positions in list(index.items()):
        _check_role(name, positions, drawn=name in (x, y), faceted=name in (col, row))
    for name in filter(None, (x, y)):
        index[name] = _rising(cube, name, index.get(name))
    for name in filter(None, (col, row)):
        index[name] = _panels(cube, name, index.get(name))
    return Plane(x, y, col, row, index | _informative_slice(cube, index))


def choose_cell(cube: xr.Dataset, at: At | None) -> dict[str, int]:
    """One position along every dimension. An axis left out is held nearest the model's default."""
    if not is_grid(cube):
        return {POINT: choose_point(cube, at)}
    index = locate(cube, at)
    for name, positions in index.items():
        if np.size(positions) > 1:
            raise at_error(name, None, "an orbit belongs to one cell. Give one value.")
    chosen = {name: int(np.ravel(positions)[0]) for name, positions in index.items()}
    return usual_positions(cube) | chosen


def _drawn_axes(
    cube: xr.Dataset, roles: dict[str, str], index: Index, named: Sequence[str]
) -> tuple[str, str | None]:
    """x and y: as asked, or else the first axes that vary and are not held."""
    spare = [name for name in swept(cube) if name not in roles.values()]
    if is_grid(cube):
        spare = [name for name in spare if not isinstance(index.get(name), int)]
        varied = [name for name in spare if cube.sizes[name] > 1]
    else:
        sample = cube.isel({POINT: index.get(POINT, slice(None))}).isel({POINT: slice(10_000)})
        with reading():
            # A design's pending points have NaN for values, and count as varying.
            varied = [name for name in spare if np.ptp(sample[name].to_numpy()) != 0]
    x = roles.get("x") or (varied.pop(0) if varied else None)
    y = roles.get("y") or (varied.pop(0) if varied else None)
    x, y = (x, y) if x else (y or next(iter(spare), None), None)
    if x is None:
        remedy = ["Leave one out of ", Argument("at")] if named or roles else ["Sweep a parameter"]
        remedy += [", or see a single cell with ", Function("draw_orbit")]
        raise InputError("No axis is left to draw. ", *remedy, ".")
    return x, y


def _check_role(name: str, positions: int | np.ndarray, *, drawn: bool, faceted: bool) -> None:
    if drawn and isinstance(positions, int):
        problem = "this axis is drawn, so it cannot be held at one value. To zoom in, write "
        raise at_error(name, None, problem, Argument("at", {name: "LOW:HIGH"}), ".")
    if not (drawn or faceted) and np.size(positions) > 1:
        panels = IfOffered(", or add ", Argument("col", name), " for a panel of each")
        raise at_error(name, None, "several values were chosen. Give one", panels, ".")


def _rising(cube: xr.Dataset, name: str, chosen: int | np.ndarray | None) -> np.ndarray:
    positions = np.arange(cube.sizes[name]) if chosen is None else np.atleast_1d(chosen)
    return positions[np.unique(cube[name].to_numpy()[positions], return_index=True)[1]]


def _panels(cube: xr.Dataset, name: str, chosen: int | np.ndarray | None) -> np.ndarray:
    positions = _rising(cube, name, chosen)
    if len(positions) <= (6 if chosen is None else MAX_PANELS):
        return positions
    if chosen is not None:
        raise at_error(name, None, f"that is {len(positions)} panels. Choose at most {MAX_PANELS}.")
    return thinned(positions, DEFAULT_PANELS)


def thinned(positions: np.ndarray, limit: int) -> np.ndarray:
    """At most `limit` of the positions, evenly spread, with both ends."""
    count = min(limit, len(positions))
    return positions[np.linspace(0, len(positions) - 1, count).round().astype(int)]


def usual_positions(cube: xr.Dataset) -> dict[str, int]:
    """On each axis, the value nearest the model's default if it is in range, or the middle."""
    model = outline(cube).model
    middles = {name: float(np.median(cube[name].to_numpy())) for name in dims_of(cube)}
    defaults = {p.name: p.default for p in model.parameters if p.default is not None}
    starts = {f"{s.name}_0" for s in model.species if s.start is not None}
    given = {n: v for n, v in (fixed_values(cube) | middles | defaults).items() if n not in starts}
    usual = complete(model, given)
    positions = {}
    for name, middle in middles.items():
        values, target = cube[name].to_numpy(), float(np.ravel(usual[name])[0])
        inside = values.min() <= target <= values.max()
        positions[name] = nearest(values, target if inside else middle)
    return positions


def _informative_slice(cube: xr.Dataset, index: Index) -> dict[str, int]:
    """Where to hold the other axes: at their usual values, unless that slice shows nothing."""
    free = {name: i for name, i in usual_positions(cube).items() if name not in index}
    if not free:
        return {}
    shown = {
        name: as_indexer(thinned(np.atleast_1d(i), _PREVIEW_SIDE)) for name, i in index.items()
    }

    def interest(held: dict[str, int]) -> tuple[bool, int, float]:
        with reading():
            where = shown | {name: slice(i, i + 1) for name, i in held.items()}
            regime = cube["regime"].isel(where).to_numpy()
        done = float(np.mean(regime != Regime.pending))
        return done > 0.5, len(np.setdiff1d(regime, NO_VERDICT)), done

    mostly_done, regimes, _ = interest(free)
    if mostly_done and regimes > 1:
        return free
    rng = np.random.default_rng(0)
    corners = [dict.fromkeys(free, 0), {name: cube.sizes[name] - 1 for name in free}]
    others = [{n: int(rng.integers(cube.sizes[n])) for n in free} for _ in range(_SLICES_TRIED)]
    return max([free, *others, *corners], key=interest)
