"""Parameters and starts that a spec gives as expressions of others, as in theta = "0.2 * K".

Each is written into the model, so nothing that uses a spec needs to know of them. A parameter
that is replaced in this way becomes an output, which keeps its values in the cube.
"""

import math
from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np

from .. import names
from ..cube import variables
from ..errors import InputError
from ..expressions import tree
from ..expressions.evaluation import complete, evaluate
from ..expressions.helpers import Expander, Parsed, in_order_of_use
from ..expressions.parser import Parser
from ..expressions.source import Source
from ..expressions.tree import Expression, Name, Number
from ..models.draft import checked_name
from ..models.model import Formula, Model, Parameter
from .domains import check_values, domains
from .resolved import Spec
from .sample import sample_cells

Formulas = dict[str, Parsed]
"""The expression of each parameter or `<species>_0` that has one."""


def with_new_parameters(model: Model, sources: Collection[Source], keys: Collection[str]) -> Model:
    """The model with the parameters that only the spec's expressions use, such as a ratio."""
    known = [*domains(model), *model.helpers, *(one.name for one in model.species)]
    taken = {*known, *variables(model)}
    used = {token.text: source for source in sources for token in source.tokens()}
    new = [
        Parameter(checked_name(name, used[name]), None)
        for name in dict.fromkeys(map(names.canonical, keys))
        if name in used and name not in taken and not names.match(name, known, where="spec")
    ]
    return replace(model, parameters=(*model.parameters, *new))


def read_formulas(sources: dict[str, Source], model: Model) -> Formulas:
    """The expressions, each with the others written out in it."""
    parsed = {name: Parsed(_parse(name, source, model), source) for name, source in sources.items()}
    expander = Expander(parsed, ())
    return {name: replace(one, tree=expander.expand(one)) for name, one in parsed.items()}


def _parse(key: str, source: Source, model: Model) -> Expression:
    written, known = Parser(source, {}).parse(), domains(model)
    parameters = [one.name for one in model.parameters]
    allowed = parameters if key in parameters else list(known)
    variable = {tree.TIME, *known, *model.helpers, *(one.name for one in model.species)}
    if tree.lags(written):
        raise source.error("a delay belongs in the model's equations.", "delay")
    meant: dict[str, Expression] = {}
    for name in sorted(tree.names(written)):
        if name in variable and name not in allowed:
            what = "parameters" if key in parameters else "parameters and starts, such as x_0"
            raise source.error(f"{key} cannot depend on {name}. Use only {what}.", name)
        if found := names.match(name, allowed, where=f"{source.where}, {source.key}"):
            meant[name] = Name(found)
        elif name == "pi":
            meant[name] = Number(math.pi)
        else:
            guess = names.product(name, allowed) or names.nearest(name, allowed)
            hint = f"Did you mean {guess}?" if guess else "Give it a value under [parameters]."
            raise source.error(f"{name} is not a number or a parameter. {hint}", name)
    return tree.substitute(written, meant)


def with_formulas(model: Model, formulas: Formulas) -> Model:
    """The model with the expressions in place of their parameters and starts."""
    if not formulas:
        return model
    derived = [one for one in model.parameters if one.name in formulas]
    source = next(iter(formulas.values())).source
    starts = {f"{one.name}_0": Parsed(one.start, source) for one in model.species if one.start}
    starts |= formulas
    in_order_of_use(starts)  # A circle may run through one of the model's default starts.
    variable = [one.name for one in model.species]
    expander = Expander({one.name: formulas[one.name] for one in derived}, variable)

    def written_out(expression: Expression) -> Expression:
        return expander.expand(Parsed(expression, source))

    species = (
        replace(
            one,
            equation=written_out(one.equation),
            start=written_out(start.tree) if (start := starts.get(f"{one.name}_0")) else None,
            history=one.history and written_out(one.history),
        )
        for one in model.species
    )
    outputs, curves, totals = (
        [replace(one, expression=written_out(one.expression)) for one in table]
        for table in (model.outputs, model.curves, model.totals)
    )
    taken = {"point", *variables(model)}
    outputs += [
        Formula(one.name, formulas[one.name].tree, one.long_name, one.units)
        for one in derived
        if one.name not in taken
    ]
    return replace(
        model,
        species=tuple(species),
        parameters=tuple(one for one in model.parameters if one not in derived),
        outputs=tuple(outputs),
        curves=tuple(curves),
        totals=tuple(totals),
        diffusion=tuple(tuple(map(written_out, row)) for row in model.diffusion),
        forcing_period=model.forcing_period and written_out(model.forcing_period),
        helpers=(*model.helpers, *(one.name for one in derived)),
    )


def check_formulas(formulas: Formulas, original: Model, spec: Spec) -> None:
    """Refuse an expression that leaves the domain that its parameter has in the original model."""
    known, parameters = domains(original), {one.name for one in original.parameters}
    for name, formula in formulas.items():
        place, used = f"{formula.source.where}, {formula.source.key}", tree.names(formula.tree)
        if spec.points and f"input_{name}" in spec.points.extras:
            raise InputError(f"{place}: {name} is also a column of the points. Keep one.")
        values = complete(spec.model, sample_cells(spec, used if used <= parameters else None))

        cell = partial(_cell, place, {n: values[n] for n in sorted(used)})
        check_values(name, evaluate(formula.tree, values), known[name], where=cell)


def _cell(place: str, values: dict[str, np.ndarray], index: int) -> str:
    return f"{place}, at " + ", ".join(f"{n} = {one[index]:.15g}" for n, one in values.items())
