"""Choosing cells of a cube by the values of its axes."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import xarray as xr

from ...schemas.errors import Argument, InputError, Part
from ...schemas.expressions.evaluation import complete
from ...schemas.names import canonical, resolve
from ...schemas.specs.domains import domains
from ...schemas.specs.resolved import POINT
from .blocks import blocks, dims_of, reading
from .quantities import outline
from .spacing import spacing

Choice = float | str | slice | Sequence[float | str]
"""A value, a range (a slice, or "LOW:HIGH") with both ends included, or several values."""
At = Mapping[str, Choice]
Index = dict[str, int | np.ndarray]

# A value copied from a caption has four digits, and must still find its cell.
ROUNDING = 1e-3


def at_error(name: str, choice: object, *problem: Part) -> InputError:
    """The refusal of one entry of `at`. A `choice` of None leaves its value unsaid."""
    return InputError(Argument("at", {name: choice}), ": ", *problem)


def parse_at(assignments: Iterable[str] | None) -> dict[str, Choice]:
    """`NAME=VALUE` texts as a mapping. A name given more than once gets a list of its values."""
    gathered: dict[str, list[str]] = {}
    for assignment in assignments or ():
        name, _, value = (part.strip() for part in assignment.partition("="))
        if not (name and value):
            raise InputError(Argument("at", assignment), ": write NAME=VALUE, as in m=0.5.")
        gathered.setdefault(name, []).append(value)
    return {name: values[0] if len(values) == 1 else values for name, values in gathered.items()}


def is_grid(cube: xr.Dataset) -> bool:
    return POINT not in dims_of(cube)


def swept(cube: xr.Dataset) -> list[str]:
    """The parameters and starts that are given cell by cell."""
    if is_grid(cube):
        return list(dims_of(cube))
    return [name for name, values in _coordinates(cube).items() if values.ndim]


def fixed_values(cube: xr.Dataset) -> dict[str, float]:
    """The parameters and starts that are the same in every cell. Coordinates outrank the spec."""
    given = _coordinates(cube)
    held = {name: float(value.values) for name, value in given.items() if not value.ndim}
    return held | {name: value for name, value in outline(cube).fixed.items() if name not in given}


def cell_values(cube: xr.Dataset, position: Mapping[str, int]) -> dict[str, float]:
    """Every parameter and start of the cell at this position along each dimension."""
    with reading():
        given = fixed_values(cube.isel(position))
    if any(map(math.isnan, given.values())):
        raise InputError("That point is pending, and has no values yet. Finish the sweep first.")
    return {name: float(value) for name, value in complete(outline(cube).model, given).items()}


def _coordinates(cube: xr.Dataset) -> dict[str, xr.Variable]:
    """The coordinates that are parameters or starts, with those that the spec swept first."""
    spec = outline(cube)
    names = dict.fromkeys([*spec.swept, *domains(spec.model)])
    return {name: cube.variables[name] for name in names if name in cube.coords and name != POINT}


def swept_name(cube: xr.Dataset, name: str, argument: str) -> str:
    """The swept name that the user means by giving `name` as this argument."""
    varied, fixed = swept(cube), fixed_values(cube)
    if canonical(name) in fixed and name not in varied:
        remedy = f"Choose among {', '.join(varied)}." if varied else "Sweep it first."
        problem = f": it was fixed at {fixed[canonical(name)]:g} in this sweep. {remedy}"
        raise InputError(Argument(argument, name), problem)
    return resolve(name, varied, where=Argument(argument))


def select(cube: xr.Dataset, at: At | None) -> xr.Dataset:
    """The chosen cells, still unread. Every dimension is kept, even with one value left."""
    return cube.isel({dim: as_indexer(np.atleast_1d(i)) for dim, i in locate(cube, at).items()})


def as_indexer(positions: np.ndarray) -> slice | np.ndarray:
    """A run of positions as a slice, which a store reads faster than a list."""
    if len(positions) and (np.diff(positions) == 1).all():
        return slice(int(positions[0]), int(positions[-1]) + 1)
    return positions


def locate(cube: xr.Dataset, at: At | None) -> Index:
    """The positions that `at` picks: a grid's nearest values, or the points that match."""
    choices = resolve_at(cube, at)
    if is_grid(cube):
        return {name: _on_axis(name, cube[name].to_numpy(), c) for name, c in choices.items()}
    return {POINT: _matching_points(cube, choices)} if choices else {}


def resolve_at(cube: xr.Dataset, at: At | None) -> dict[str, Choice]:
    """`at` under the cube's own names, less any fixed value that it merely repeats."""
    fixed = fixed_values(cube)
    known = swept(cube) if is_grid(cube) else list(dict.fromkeys([POINT, *map(str, cube.coords)]))
    choices: dict[str, Choice] = {}
    for typed, choice in (at or {}).items():
        name = typed if typed in known else resolve(typed, [*known, *fixed], where=Argument("at"))
        if name in choices:
            choice = [*several(choices[name]), *several(choice)]
        if name in known:
            choices[name] = choice
        elif not all(_matches(name, np.array(fixed[name]), c) for c in several(choice)):
            problem = f"{name} was fixed at {fixed[name]:g} in this sweep."
            raise at_error(typed, choice, problem, " Run another sweep to change it.")
    return choices


def nearest(values: np.ndarray, target: float) -> int:
    """The position of the value nearest the target: by ratio if the values are logarithmic."""
    if target > 0 and spacing(values) == "log":
        return int(np.abs(np.log(values / target)).argmin())
    return int(np.abs(values - target).argmin())


def number(name: str, value: object) -> float:
    try:
        parsed = float(str(value).replace("−", "-"))
    except ValueError:
        parsed = math.nan
    if math.isfinite(parsed):
        return parsed
    remedy = "Write a finite number"
    if "," in str(value):
        remedy = "Write decimals with a point, and give several values one by one"
    raise at_error(name, value, f"this is not a number. {remedy}.")


def _on_axis(name: str, values: np.ndarray, choice: Choice) -> int | np.ndarray:
    extent = f"{name} runs from {values.min():g} to {values.max():g}"
    if bounds(name, choice):
        inside = np.flatnonzero(_matches(name, values, choice))
        if not len(inside):
            raise at_error(name, choice, f"no value lies in this range; {extent}.")
        return inside
    if isinstance(choice, list | tuple | np.ndarray):
        if not len(several(choice)):
            raise at_error(name, None, f"the list of values is empty; {extent}.")
        each = [np.atleast_1d(_on_axis(name, values, c)) for c in several(choice)]
        return np.array(list(dict.fromkeys(np.concatenate(each))))
    target = number(name, choice)
    end = float(np.clip(target, values.min(), values.max()))
    if not math.isclose(target, end, rel_tol=ROUNDING):
        raise at_error(name, choice, f"this is outside the sweep, where {extent}.")
    return nearest(values, target)


def _matching_points(cube: xr.Dataset, choices: Mapping[str, Choice]) -> np.ndarray:
    found = []
    for (run,), block in blocks(cube, [name for name in choices if name in cube.coords]):
        rows = np.arange(run.start, run.stop)
        block.setdefault(POINT, rows)  # Rows are counted, unless a coordinate numbers them.
        keep = np.ones(len(rows), dtype=bool)
        for name, choice in choices.items():
            keep &= np.any([_matches(name, block[name], c) for c in several(choice)], axis=0)
        found.append(rows[keep])
    points = np.concatenate(found)
    if not len(points):
        raise InputError(
            Argument("at", choices),
            ": no point has these values. Give a range, as NAME=LOW:HIGH, or a row, "
            f"from point=0 to point={cube.sizes[POINT] - 1}.",
        )
    return points


def _matches(name: str, values: np.ndarray, choice: Choice) -> np.ndarray:
    if values.dtype.kind not in "fiu":
        return values == str(choice)
    low, high = bounds(name, choice) or (number(name, choice),) * 2
    # An axis built by arithmetic holds 0.30000000000000004 where the user means 0.3.
    return (values >= low - abs(low) * 1e-12) & (values <= high + abs(high) * 1e-12)


def bounds(name: str, choice: Choice) -> tuple[float, float] | None:
    if isinstance(choice, str) and ":" in choice:
        choice = slice(*(end.strip() or None for end in choice.split(":", 1)))
    if not isinstance(choice, slice):
        return None
    low = -math.inf if choice.start is None else number(name, choice.start)
    high = math.inf if choice.stop is None else number(name, choice.stop)
    return min(low, high), max(low, high)


def several(choice: Choice) -> list:
    return list(choice) if isinstance(choice, list | tuple | np.ndarray) else [choice]
