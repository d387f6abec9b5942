"""From the [parameters], [initial] and [design] tables to checked values."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from .. import limits, names
from ..errors import InputError
from ..expressions import tree
from ..expressions.evaluation import evaluate
from ..expressions.source import Source
from ..expressions.tree import Number
from ..models.file import entry_source
from ..models.model import Model
from ..text import shown
from . import document
from .axes import range_values, read_range
from .domains import check_values, domains
from .formulas import Formulas, read_formulas, with_new_parameters
from .resolved import Design, Range


@dataclass(frozen=True)
class Setting:
    """What the spec says about one parameter or start, and where it says so."""

    value: float | list[float] | Range
    where: str
    notice: str = ""


def read_settings(
    written: document.Document, sections: Iterable[str], model: Model, where: str, text: str
) -> tuple[Model, dict[str, Setting], Formulas]:
    """The numbers, lists and ranges under their cube names in the order written, and the
    expressions. The model comes back with any parameter that only the expressions use."""
    entries = {(s, key): value for s in sections for key, value in getattr(written, s).items()}
    # A total's start changes nothing, and a spec that was written for it as a species has one.
    totals = {"initial": [one.name for one in model.totals], "parameters": []}
    ignored = {s: {*own, *(f"{one.name}_0" for one in model.totals)} for s, own in totals.items()}
    entries = {(s, k): x for (s, k), x in entries.items() if names.canonical(k) not in ignored[s]}
    sources = {
        entry: entry_source(value, where, text, *entry)
        for entry, value in entries.items()
        if isinstance(value, str)
    }
    model = with_new_parameters(model, sources.values(), written.parameters)
    known, starts = domains(model), {f"{one.name}_0" for one in model.species}
    settings: dict[str, Setting] = {}
    expressions: dict[str, Source] = {}
    for (section, key), value in entries.items():
        name = _cube_name(key, section, model, f"{where}, [{section}]", written.parameters)
        place = f"{where}, {section}.{key}"
        if name in settings or name in expressions:
            raise InputError(f"{place}: {name} is already set. Keep one of the two.")
        if isinstance(value, str):
            expressions[name] = sources[section, key]
            continue
        notice = ""
        if isinstance(value, document.RangeTable):
            end, value = value.stop, read_range(value, place)
            if value.stop != end:
                notice = f"{place}: the steps end at {shown(value.stop)}, short of {shown(end)}."
        given = [value.start, value.stop] if isinstance(value, Range) else value
        remedy = ", or declare it signed in the model" if name in starts else ""
        check_values(name, given, known[name], where=lambda _, at=place: at, remedy=remedy)
        settings[name] = Setting(value, place, notice)
    formulas = read_formulas(expressions, model)
    for name, formula in list(formulas.items()):
        if not tree.names(formula.tree):  # Such as "exp(-1)", which is only a number.
            place, value = f"{where}, {formula.source.key}", float(evaluate(formula.tree, {}))
            check_values(name, value, known[name], where=lambda _, at=place: at)
            settings[name] = Setting(value, place)
            del formulas[name]
    return model, settings, formulas


def _cube_name(key: str, section: str, model: Model, where: str, keys: Collection[str]) -> str:
    species = [one.name for one in model.species]
    parameters = [parameter.name for parameter in model.parameters]
    here = parameters if section == "parameters" else species
    allowed = here + [f"{name}_0" for name in species]
    misplaced = {
        # In TOML, a key that is written below a [table] belongs to that table.
        **dict.fromkeys(
            ["model", "points"], "in the wrong place. Move it to the top, above any [table]"
        ),
        **dict.fromkeys(document.SolverTable.model_fields, "a setting. Move it under [solver]"),
        **dict.fromkeys(
            model.helpers, "defined by the model. To set it, make it a parameter there"
        ),
        **dict.fromkeys(species, "a species. Give its start under [initial]"),
        **dict.fromkeys(parameters, "a parameter. Move it under [parameters]"),
    }
    # An exact name comes before one in another case, so the species R never sets the parameter r.
    if (name := names.canonical(key)) not in (*allowed, *misplaced):
        name = (
            names.match(key, allowed, where=where)
            or names.match(key, misplaced, where=where)
            or _refuse_product(name, model, keys, where)
            or names.resolve(key, here, where=where)
        )
    if name not in allowed:
        raise InputError(f"{where}: {name} is {misplaced[name]}.")
    return f"{name}_0" if name in species else name


def _refuse_product(name: str, model: Model, keys: Collection[str], where: str) -> None:
    """A spec may set d where the model has dy, which was meant as d * y."""
    given = set(map(names.canonical, keys))
    known = given | {*(one.name for one in (*model.species, *model.parameters)), *model.helpers}
    for one in model.parameters:
        unset = one.default is None and one.name not in given
        if unset and name in (product := names.product(one.name, known) or "").split(" * "):
            raise InputError(
                f"{where}: the model has no {name}, but it has {one.name}. "
                f"If that is a product, write it in the model as {product}."
            )


def fixed_values(
    settings: dict[str, Setting], swept: Collection[str], model: Model, where: str
) -> dict[str, float]:
    """The spec's numbers over the model's defaults. Whatever has neither is refused."""
    defaults = {parameter.name: parameter.default for parameter in model.parameters}
    for species in model.species:
        name = f"{species.name}_0"
        if isinstance(species.start, Number):
            defaults[name] = species.start.value
        elif species.start is None or name in settings:
            defaults[name] = None
    given = {name: one.value for name, one in settings.items() if isinstance(one.value, float)}
    values = {name: value for name, value in (defaults | given).items() if name not in swept}
    missing = [name for name, value in values.items() if value is None]
    if unset := [one.name for one in model.parameters if one.name in missing]:
        raise InputError(
            f"{where}: no value for {', '.join(unset)}, which the model uses. "
            f"Give it under [parameters]{_or_a_typo(unset, model)}."
        )
    if unset := [name.removesuffix("_0") for name in missing]:
        raise InputError(f"{where}: no start for {', '.join(unset)}. Give it under [initial].")
    fixed = {name: float(value) for name, value in values.items() if value is not None}
    known = domains(model)
    for name in (name for name in fixed if name not in given):
        check_values(
            name, fixed[name], known[name], where=lambda _: f"{where}, the model's default"
        )
    return fixed


def _or_a_typo(unset: list[str], model: Model) -> str:
    """Any name in an equation is a parameter, so a mistyped one shows only as a missing value."""
    every = [*(one.name for one in (*model.species, *model.parameters)), *model.helpers]
    others = [name for name in every if name not in unset]
    for name in unset[:10]:
        # The d of dy may have no value yet, and may appear nowhere else.
        letter = [name[0]] if name[1:] in (one.name for one in model.species) else []
        if meant := names.product(name, every + letter) or names.nearest(name, others):
            return f", or correct the model if {name} should be {meant}"
    return ", or write exp(x) if e^x is the exponential" if "e" in unset else ""


def grid_axes(swept: dict[str, Setting], where: str) -> dict[str, np.ndarray]:
    if len(swept) > limits.MAX_AXES:
        raise InputError(
            f"{where}: {len(swept)} axes are past the limit of {limits.MAX_AXES}. Fix some of them."
        )
    check_cells(math.prod(_length(setting) for setting in swept.values()), where)
    return {name: _axis(setting) for name, setting in swept.items()}


def _length(setting: Setting) -> int:
    if not isinstance(setting.value, Range):
        return np.size(setting.value)
    if setting.value.count is None:
        raise InputError(
            f"{setting.where}: the range has no count or step. Add one, or add a [design]."
        )
    return setting.value.count


def _axis(setting: Setting) -> np.ndarray:
    if isinstance(written := setting.value, Range):
        values = range_values(written, _length(setting))
    else:
        values = np.array(written, dtype=float)
    ordered = np.sort(values)
    if (repeated := ordered[1:][ordered[1:] == ordered[:-1]]).size:
        raise InputError(
            f"{setting.where}: {shown(float(repeated[0]))} is on the axis twice. "
            "Make its values distinct."
        )
    values.flags.writeable = False
    return values


def read_design(written: document.DesignTable, swept: dict[str, Setting], where: str) -> Design:
    ranges: dict[str, Range] = {}
    for name, setting in swept.items():
        if not isinstance(setting.value, Range):
            raise InputError(
                f"{setting.where}: a design samples ranges, not lists. "
                "Write { from = …, to = … }, or one number."
            )
        if setting.value.count is not None:
            raise InputError(
                f"{setting.where}: a range in a design has no count or step. "
                "Remove it: design.samples sets the size."
            )
        ranges[name] = setting.value
    if not ranges:
        raise InputError(f"{where}: the design has nothing to sample. Give at least one range.")
    design = Design(written.method, written.samples, written.seed, ranges)
    check_cells(design.cells, where)
    return design


def check_cells(cells: int, where: str) -> None:
    if cells > limits.MAX_CELLS:
        raise InputError(
            f"{where}: {cells:,} cells are past the limit of {limits.MAX_CELLS:,}. "
            "Use fewer values, or sample the ranges with a smaller [design]."
        )
