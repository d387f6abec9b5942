"""A model as any of our readers finds it, and the checks that make it a `Model`."""

import math
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..cube import variables
from ..errors import InputError
from ..expressions.evaluation import evaluate
from ..expressions.helpers import Expander, Parsed, in_order_of_use
from ..expressions.parser import KEYWORDS, Parser, function_key
from ..expressions.printer import to_text
from ..expressions.source import NAME, Source
from ..expressions.tree import TIME, Expression, Name, Number, lags, names, walk
from ..names import canonical
from ..text import shown
from .limits import MAX_ENTRIES, MAX_NAME_LENGTH, MAX_SPECIES
from .model import Formula, Model, Parameter, Species, is_delayed
from .periodicity import NotPeriodic, find_period, generic_values, term_periods
from .totals import increment

_PI = Parameter("pi", math.pi, long_name="the number pi", units="1")
_RATE_NAMES = (r"d_?(\w+?)_?dt", r"d_?(\w+)", r"(\w+?)_?(?:dot|prime)")


@dataclass
class DraftSpecies:
    equation: Parsed
    start: Parsed | None = None
    history: Parsed | None = None
    signed: bool = False
    sign_inferred: bool = False
    long_name: str = ""
    units: str = ""
    total: bool = False
    diffusion: dict[str, Parsed] = field(default_factory=dict)
    """Its row of the matrix, by the species whose gradient moves it."""


@dataclass
class DraftFormula:
    formula: Parsed
    long_name: str = ""
    units: str = ""


@dataclass
class Draft:
    name: str
    where: str
    description: str = ""
    time_units: str = ""
    discrete: bool = False
    forcing_period: Parsed | None = None
    species: dict[str, DraftSpecies] = field(default_factory=dict)
    parameters: dict[str, Parameter] = field(default_factory=dict)
    helpers: dict[str, Parsed] = field(default_factory=dict)
    outputs: dict[str, DraftFormula] = field(default_factory=dict)
    curves: dict[str, DraftFormula] = field(default_factory=dict)
    arities: dict[str, int] = field(default_factory=dict)
    """The number of arguments of each of the user's functions. The parser needs them all."""
    _counts: Counter[str] = field(default_factory=Counter)
    _declared: dict[str, tuple[str, Source]] = field(default_factory=dict)

    def declare(self, written: str, kind: str, source: Source) -> str:
        """Claim a name for a species, parameter or helper, and give its canonical spelling."""
        name = checked_name(written, source)
        if name in self._declared:
            first = self._declared[name][0]
            raise source.error(f"{name} is already a {first}. Remove or rename one of the two.")
        self._declared[name] = kind, source
        limit = MAX_SPECIES if kind == "species" else MAX_ENTRIES
        self._counts[kind] += 1
        if self._counts[kind] > limit:
            raise source.error(f"{name} is one {kind} too many. The limit is {limit:,}.")
        return name

    def parse(self, source: Source, dialect: Callable[..., Parser] = Parser) -> Parsed:
        parser = dialect(source, self.arities, self._counts["token"])
        tree = parser.parse()
        self._counts["token"] = parser.tokens_read
        return Parsed(tree, source)

    def define(self, name: str, body: Parsed, arguments: tuple[str, ...]) -> None:
        """Add a helper, which is a function if it has arguments."""
        if len(set(arguments)) < len(arguments):
            raise body.source.error(f"{name} has two arguments of one name. Rename one.")
        self.helpers[function_key(name) if arguments else name] = replace(body, arguments=arguments)

    def build(self) -> Model:
        """The model. A name that is used and not declared is a parameter with no default."""
        if not self.species:
            raise InputError(f"{self.where}: the model has no equations. Give at least one.")
        self._check_starts()
        expander = Expander(self.helpers, self.species)
        species = tuple(self._species(name, expander) for name in self.species)
        self._check_start_order(species)
        totals = tuple(self._total(one, species) for one in species if self.species[one.name].total)
        species = tuple(one for one in species if not self.species[one.name].total)
        if not species:
            raise InputError(f"{self.where}: every equation is a total. Give at least one other.")
        outputs, curves = (
            tuple(self._formula(name, entry, expander) for name, entry in table.items())
            for table in (self.outputs, self.curves)
        )
        model = Model(self.name, species, (), outputs, curves, self.description, self.time_units)
        period = self.forcing_period and self._period(self.forcing_period, expander)
        model = replace(model, forcing_period=period, discrete=self.discrete)
        model = replace(model, totals=totals, diffusion=self._diffusion(model, expander))
        model = replace(model, parameters=self._parameters(model), helpers=tuple(self.helpers))
        self._check_rate_names(model)
        self._check_outputs(model)
        model = self._with_period(model)
        self._check_totals_and_diffusion(model)
        return model

    @property
    def _starts(self) -> set[str]:
        return {f"{name}_0" for name in self.species}

    def _check_starts(self) -> None:
        for name in sorted(self._starts & self._declared.keys()):
            kind, source = self._declared[name]
            raise source.error(f"{name} means the start of {name[:-2]}. Rename this {kind}.")

    def _species(self, name: str, expander: Expander) -> Species:
        entry = self.species[name]
        equation = expander.expand(entry.equation)
        self._check_equation(entry.equation, equation)
        start = entry.start and self._constant(entry.start, expander, "a start")
        history = entry.history and self._constant(entry.history, expander, "a history", TIME)
        if entry.start and isinstance(start, Number) and start.value < 0 and not entry.signed:
            raise entry.start.source.error(
                f"the population {name} cannot start at {start.value:g}. If it may be negative, "
                f"write {name} = {{ signed = true }} in the model's species table."
            )
        labels = entry.long_name, entry.units
        return Species(name, equation, start, history, entry.signed, *labels, entry.sign_inferred)

    def _total(self, total: Species, species: tuple[Species, ...]) -> Formula:
        rate = increment(total, discrete=self.discrete)
        starts = {f"{total.name}_0"}
        for one in species:
            trees = one.start, one.history, *([rate] if one is total else [one.equation])
            if any(tree and names(tree) & {total.name, *starts} for tree in trees) or rate is None:
                form = f' Write its equation as "{total.name} + ...".' if self.discrete else ""
                message = f"{total.name} is declared a total, so nothing may depend on it.{form}"
                parsed = self.species[one.name if rate else total.name].equation
                raise self._blame(parsed, total.name, f"{message} Otherwise remove total = true.")
        assert rate is not None
        return Formula(total.name, rate, total.long_name, total.units)

    def _diffusion(self, model: Model, expander: Expander) -> tuple[tuple[Expression, ...], ...]:
        given = {(a, b): x for a, one in self.species.items() for b, x in one.diffusion.items()}
        matrix = {}
        for (name, other), parsed in given.items():
            if self.species[name].total or self.species[other].total:
                raise parsed.source.error("a total does not diffuse. Leave it out of this table.")
            matrix[name, other] = tree = self._constant(parsed, expander, "diffusion")
            if name == other and not names(tree) and not evaluate(tree, {}) >= 0:
                raise parsed.source.error(
                    f"{name} cannot diffuse at the rate {to_text(tree)}. Give 0 or more."
                )
        order = [one.name for one in model.species] if given else []
        return tuple(tuple(matrix.get((a, b), Number(0.0)) for b in order) for a in order)

    def _check_totals_and_diffusion(self, model: Model) -> None:
        for total in model.totals:
            parsed = self.species[total.name].equation
            if TIME in names(total.expression) and model.forcing_period is None:
                message = "only this total depends on the time t. Declare the forcing_period."
                raise self._blame(parsed, TIME, message)
            if total.name in ("invasion", "turing"):
                raise parsed.source.error(f"{total.name}_rate means something else. Rename it.")
        traits = {
            "is a map": model.discrete,
            "has seasons": model.forcing_period,
            "has a delay": is_delayed(model),
        }
        if model.diffusion and (trait := next((x for x in traits if traits[x]), None)):
            first = next(x for one in self.species.values() for x in one.diffusion.values())
            raise first.source.error(
                f"this model {trait}, and Turing instability is found only for flows without "
                "seasons or delays. Remove the diffusion table."
            )

    def _check_equation(self, parsed: Parsed, equation: Expression) -> None:
        used = names(equation)
        if self.discrete and TIME in used:
            message = "a map cannot depend on the time t. Add a variable that holds the season."
            raise self._blame(parsed, TIME, message)
        if self.discrete and lags(equation):
            message = 'a map cannot have a delay. Keep the last value of x as x_before = "x".'
            raise self._blame(parsed, "delay", message)
        for name in sorted(used & self._starts):
            # Half-saturation constants are often written R_0, and must not become the start.
            message = f"{name} means the start of {name[:-2]}, which an equation cannot use."
            raise self._blame(parsed, name, f"{message} Name a parameter {name[:-2]}0 instead.")
        for _, lag in lags(equation):
            self._check_lag(parsed, lag)

    def _check_lag(self, parsed: Parsed, lag: Expression) -> None:
        for name in sorted(names(lag) & self.species.keys()):
            message = f"a state-dependent delay is not supported, and this one depends on {name}."
            raise self._blame(parsed, "delay", f"{message} Use parameters alone.")
        if TIME in names(lag):
            message = "a delay that changes with the time t is not supported. Use parameters alone."
            raise self._blame(parsed, "delay", message)
        if isinstance(lag, Number) and lag.value < 0:
            message = f"the delay {lag.value:g} is negative. delay(x, 1) is x one time unit ago."
            raise self._blame(parsed, "delay", message)

    def _constant(self, parsed: Parsed, expander: Expander, what: str, *may: str) -> Expression:
        """The expression, refused if it uses a species or t, unless `may` lists that name."""
        tree = expander.expand(parsed)
        for name in sorted(names(tree) & {*self.species, TIME} - {*may}):
            remedy = f"Use parameters, or its start {name}_0." if name != TIME else "Remove it."
            raise self._blame(parsed, name, f"{what} cannot depend on {name}. {remedy}")
        return tree

    def _period(self, parsed: Parsed, expander: Expander) -> Expression:
        if self.discrete:
            raise parsed.source.error("a map has no forcing period. Remove it.")
        tree = expander.expand(parsed)
        for name in sorted(names(tree) & {*self.species, *self._starts, TIME}):
            raise self._blame(parsed, name, f"a period cannot depend on {name}. Use parameters.")
        return tree

    def _formula(self, name: str, entry: DraftFormula, expander: Expander) -> Formula:
        tree = self._constant(entry.formula, expander, "an output or a curve")
        return Formula(name, tree, entry.long_name, entry.units)

    def _check_start_order(self, species: tuple[Species, ...]) -> None:
        starts = {
            f"{one.name}_0": replace(entry.start, tree=one.start)
            for one, entry in zip(species, self.species.values(), strict=True)
            if entry.start and one.start
        }
        in_order_of_use(starts)

    def _parameters(self, model: Model) -> tuple[Parameter, ...]:
        taken = {*self.parameters, *self.species, *self._starts, TIME}
        used = (
            node.name
            for tree in model.expressions()
            for node in walk(tree)
            if isinstance(node, Name)
        )
        free = [name for name in dict.fromkeys(used) if name not in taken]
        if len(self.parameters) + len(free) > MAX_ENTRIES:
            raise InputError(f"{self.where}: there are over {MAX_ENTRIES:,} parameters. Use fewer.")
        found = (_PI if name == _PI.name else Parameter(name, None) for name in free)
        return (*self.parameters.values(), *found)

    def _with_period(self, model: Model) -> Model:
        """Refuse time that is not periodic, and find the period if none is declared."""
        timed = [one for one in model.species if TIME in names(one.equation)]
        if not timed:
            return model
        generic = generic_values(model)
        try:
            terms = term_periods(model, generic)
        except NotPeriodic as error:
            part = error.args[0]
            name = next(one.name for one in timed if part in walk(one.equation))
            message = (
                f"{shown(to_text(part))} is not periodic in the time t, and that is not supported. "
                "Put t inside sin, cos or mod, as in sin(2 * pi * t / T)."
            )
            raise self._blame(self.species[name].equation, TIME, message) from None
        if self.forcing_period:
            return model
        # A period that holds only for some values is settled by the spec, which knows them.
        given = {p.name: np.array([p.default]) for p in model.parameters if p.default is not None}
        period = find_period(model, generic) or find_period(model, generic | given)
        period = period or next(iter(terms), Number(1.0))
        return replace(model, forcing_period=period, period_inferred=True)

    def _check_rate_names(self, model: Model) -> None:
        """`dx = "r * x"` would otherwise be a species dx, which grows at a constant rate."""
        free = {one.name for one in model.parameters} - self.parameters.keys()
        used = frozenset().union(*(names(one.equation) for one in model.species))
        for name, entry in self.species.items():
            meant = free.intersection(
                found[1] for form in _RATE_NAMES if (found := re.fullmatch(form, name))
            )
            if meant and name not in used:
                raise entry.equation.source.error(
                    f"{name} looks like the rate of {min(meant)}, which has no equation. Name an "
                    f"equation for its species, as {min(meant)} = ..., or else declare "
                    f"{min(meant)} in the model's own parameters table."
                )

    def _check_outputs(self, model: Model) -> None:
        taken = {*variables(replace(model, outputs=())), *self._starts, *self.species, "point"}
        taken |= {parameter.name for parameter in model.parameters}
        for name, entry in self.outputs.items():
            if name in taken:
                message = f"the cube already has something called {name}. Rename the output."
                raise entry.formula.source.error(message)

    def _blame(self, parsed: Parsed, name: str, message: str) -> InputError:
        """An error at the place where the name is written, which may be inside a helper."""
        queue, seen = [parsed], set()
        for candidate in queue:
            uses = candidate.uses()
            if name in uses or (name == "delay" and lags(candidate.tree)):
                return candidate.source.error(message, name)
            queue.extend(self.helpers[n] for n in uses if n in self.helpers and n not in seen)
            seen.update(uses)
        return parsed.source.error(message)


def checked_name(written: str, source: Source) -> str:
    """The canonical spelling of a name that is being declared."""
    name = canonical(written) if re.fullmatch(NAME, written) else ""
    if not name or len(name) > MAX_NAME_LENGTH:
        remedy = (
            'Name an equation for its species alone, and for a map add time = "discrete".'
            if written.replace(" ", "").endswith(("/dt", "'", "(t)", "(t+1)"))
            else f"Use up to {MAX_NAME_LENGTH} letters, digits and _, starting with a letter."
        )
        raise source.error(f"{shown(written)} is not a name. {remedy}")
    if name in (TIME, *KEYWORDS):
        meaning = "time" if name == TIME else "an operator"
        raise source.error(f"{name} means {meaning}. Choose another name.")
    return name
