"""Models to and from the tables of a model file."""

import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..expressions.helpers import Parsed
from ..expressions.printer import to_text
from ..expressions.source import Source
from ..expressions.tree import Expression, Name, Number, call
from ..names import resolve
from ..syntax import find_key, parse_document, read_document
from ..text import plain_lines, read_text, shown
from ..xpp.lines import is_ode
from ..xpp.reader import model_from_ode
from ..xpp.signs import with_signs
from .draft import Draft, DraftFormula, DraftSpecies, checked_name
from .limits import MAX_MODEL_BYTES
from .model import Domain, Formula, Model, Parameter, Species
from .table import FormulaEntry, ModelTable, ParameterEntry

_INTERVAL = re.compile(r"([\[(])([^,]*),([^,]*)([\])])")
_SIGNATURE = re.compile(r"([^(]*)\((.*)\)")


def read_model(path: str | os.PathLike[str]) -> Model:
    """The model in a model file (`.toml` or `.json`) or an XPPAUT file (`.ode`)."""
    path, where = Path(path), os.fspath(path)
    suffix = path.suffix.lower()
    if suffix not in (".toml", ".json", ".ode"):
        raise InputError(f"{shown(where, 200)} is not a model file. Give a .toml or an .ode file.")
    if suffix == ".ode":
        text = read_text(path, limit=MAX_MODEL_BYTES)
        return with_signs(model_from_ode(text, name=path.stem, where=where), {})
    text, notices = read_document(path, MAX_MODEL_BYTES)
    table = _without_prefix(parse_document(text, where=where, suffix=suffix), where)
    model = model_from_table(table, name=path.stem, where=where, text=text)
    return replace(model, notices=tuple(notices))


def model_from_text(text: str, *, name: str = "custom", where: str = "model") -> Model:
    """The model in the text of a model file or an XPPAUT file. No file is read."""
    if len(text) > MAX_MODEL_BYTES:
        raise InputError(f"{where} is larger than the limit of {MAX_MODEL_BYTES // 2**20} MiB.")
    text = plain_lines(text)
    if is_ode(text):
        return with_signs(model_from_ode(text, name=name, where=where), {})
    table = _without_prefix(parse_document(text, where=where), where)
    return model_from_table(table, name=name, where=where, text=text)


def _without_prefix(table: Any, where: str) -> Any:
    """The table without the `model.` prefix, which its keys have if copied from a spec."""
    if not isinstance(table, dict) or not isinstance(table.get("model"), dict):
        return table
    inner = table.pop("model")
    for key in sorted(inner.keys() & table.keys()):
        raise InputError(f"{where} has {shown(key)} with and without 'model.'. Merge the two.")
    return inner | table


def model_from_table(table: Mapping[str, Any], *, name: str, where: str, text: str = "") -> Model:
    """The model that a table describes, called `name` unless the table names it.

    `where` says in errors what holds the table. With `text`, the file that it was read from,
    they also give the line.
    """
    entries = ModelTable.checked(table, where, text)
    draft = Draft(entries.name or name, where, entries.description, entries.time_units)
    return _TableReader(entries, draft, text).read()


@dataclass
class _TableReader:
    table: ModelTable
    draft: Draft
    text: str

    def read(self) -> Model:
        self._helpers()
        self._species()
        self.draft.discrete = self.table.time == "discrete"
        if (period := self.table.forcing_period) is not None:
            self.draft.forcing_period = self._parsed("", "forcing_period", period)
        for key, entry in self.table.parameters.items():
            self._parameter(key, entry)
        self._diffusion()
        self.draft.outputs = self._formulas("outputs", self.table.outputs)
        self.draft.curves = self._formulas("curves", self.table.curves)
        return self.draft.build()

    def _source(self, section: str, key: str, text: str = "") -> Source:
        return entry_source(text, self.draft.where, self.text, *filter(None, (section, key)))

    def _parsed(self, section: str, key: str, text: str) -> Parsed:
        return self.draft.parse(self._source(section, key, text))

    def _helpers(self) -> None:
        found = {}
        for key, text in self.table.define.items():
            source = self._source("define", key, text)
            match = _SIGNATURE.fullmatch(key)
            name = self.draft.declare(match[1].strip() if match else key, "helper", source)
            written = match[2].split(",") if match else []
            found[name] = source, tuple(checked_name(arg.strip(), source) for arg in written)
        self.draft.arities = {name: len(args) for name, (_, args) in found.items() if args}
        for name, (source, args) in found.items():
            self.draft.define(name, self.draft.parse(source), args)

    def _species(self) -> None:
        species = self.draft.species
        for key, text in self.table.equations.items():
            name = self.draft.declare(key, "species", self._source("equations", key, text))
            species[name] = DraftSpecies(self._parsed("equations", key, text))
        for key, one in self._species_in("initial", self.table.initial):
            one.start = self._parsed("initial", key, self.table.initial[key])
        for key, one in self._species_in("species", self.table.species):
            entry = self.table.species[key]
            one.signed, one.long_name, one.units = entry.signed, entry.long_name, entry.units
            one.total = entry.total
            if entry.history is not None:
                one.history = self._parsed("species", key, entry.history)

    def _diffusion(self) -> None:
        for key, one in self._species_in("diffusion", self.table.diffusion):
            row = self.table.diffusion[key]
            row = row if isinstance(row, dict) else {key: row}
            for other, _ in self._species_in(f"diffusion.{key}", row):
                name = resolve(other, self.draft.species, where=self.draft.where)
                one.diffusion[name] = self._parsed("diffusion", key, row[other])

    def _species_in(self, section: str, table: dict[str, Any]) -> list[tuple[str, DraftSpecies]]:
        """The species that each key of this table means."""
        where, keys = f"{self.draft.where}, {section}", {}
        for key in table:
            name = resolve(key, self.draft.species, where=where)
            if keys.setdefault(name, key) != key:
                raise InputError(f"{where}: {name} is given twice. Keep one.")
        return [(key, self.draft.species[name]) for name, key in keys.items()]

    def _parameter(self, key: str, entry: ParameterEntry) -> None:
        source = self._source("parameters", key)
        name = self.draft.declare(key, "parameter", source)
        domain = _domain(entry.domain, source)
        if entry.default is not None and entry.default not in domain:
            raise source.error(f"the default {entry.default:g} is outside the domain {domain}.")
        self.draft.parameters[name] = Parameter(
            name, entry.default, domain, entry.long_name, entry.units
        )

    def _formulas(self, section: str, table: dict[str, FormulaEntry]) -> dict[str, DraftFormula]:
        return {
            checked_name(key, self._source(section, key)): DraftFormula(
                self._parsed(section, key, entry.formula), entry.long_name, entry.units
            )
            for key, entry in table.items()
        }


def entry_source(text: str, where: str, document: str, *keys: str) -> Source:
    """The text of an entry, whose errors give its place in the document that it was read from."""

    def find() -> int | None:
        position = find_key(document, *keys)
        if position is None:
            return None
        return max(position, document.find(text, position, position + len(text) + 200))

    return Source(text, where, ".".join(keys), document, find)


def _domain(text: str, source: Source) -> Domain:
    match = _INTERVAL.fullmatch(text.strip())
    try:
        low, high = (float(match[2]), float(match[3])) if match else (math.nan, math.nan)
    except ValueError:
        low = high = math.nan
    if not match or not low < high:
        raise source.error(
            f'the domain {shown(text)} is not an interval. Write it as "[0, 1]" or "(0, inf)": '
            "a square bracket includes its end."
        )
    return Domain(
        low, high, match[1] == "[" and low > -math.inf, match[4] == "]" and high < math.inf
    )


def model_to_table(model: Model) -> dict[str, Any]:
    """A table, fit for TOML and JSON, from which `model_from_table` gives an equal model."""
    period = None if model.period_inferred else model.forcing_period
    return _given(
        name=model.name,
        description=model.description,
        time_units=model.time_units,
        time=model.discrete and "discrete",
        forcing_period=period and to_text(period),
        equations={species.name: to_text(species.equation) for species in model.species}
        | {one.name: to_text(_total_equation(one, model)) for one in model.totals},
        parameters={p.name: _parameter_entry(p) for p in model.parameters},
        initial={one.name: _start(one.start) for one in model.species if one.start},
        species=_given(**{species.name: _species_entry(species) for species in model.species})
        | {
            one.name: _given(total=True, long_name=one.long_name, units=one.units)
            for one in model.totals
        },
        diffusion={
            one.name: {other.name: to_text(x) for other, x in zip(model.species, row, strict=True)}
            for one, row in zip(model.species, model.diffusion, strict=False)
        },
        outputs={formula.name: _formula_entry(formula) for formula in model.outputs},
        curves={formula.name: _formula_entry(formula) for formula in model.curves},
    )


def _total_equation(total: Formula, model: Model) -> Expression:
    return call("+", Name(total.name), total.expression) if model.discrete else total.expression


def _parameter_entry(parameter: Parameter) -> dict[str, Any] | float:
    domain = "" if parameter.domain == Domain() else str(parameter.domain)
    entry = _given(domain=domain, long_name=parameter.long_name, units=parameter.units)
    if parameter.default is None:
        return entry
    return {"default": parameter.default} | entry if entry else parameter.default


def _species_entry(species: Species) -> dict[str, Any]:
    history = species.history and to_text(species.history)
    return _given(
        signed=species.signed, history=history, long_name=species.long_name, units=species.units
    )


def _formula_entry(formula: Formula) -> dict[str, Any]:
    text = to_text(formula.expression)
    return _given(formula=text, long_name=formula.long_name, units=formula.units)


def _start(expression: Expression) -> float | str:
    return expression.value if isinstance(expression, Number) else to_text(expression)


def _given(**entries: Any) -> dict[str, Any]:
    return {key: value for key, value in entries.items() if value}
