"""What is allowed in a spec, but may not be what its writer meant."""

import math
from collections.abc import Iterator

from ..expressions.tree import TIME, Call, Name, Number, names, walk
from ..models.totals import undeclared_totals
from .resolved import Spec


def doubts(spec: Spec) -> Iterator[str]:
    if (design := spec.design) and design.method == "sobol" and design.samples.bit_count() > 1:
        better = 2 ** design.samples.bit_length()
        yield f"A Sobol design is balanced when samples is a power of two, such as {better}."
    used = frozenset().union(*map(names, spec.model.expressions()))
    for one in spec.model.parameters:
        if one.name in spec.swept and one.name not in used:
            yield f"{one.name} is swept, but the model does not use it, so it changes nothing."
    model = spec.model
    if model.forcing_period and not any(TIME in names(one.equation) for one in model.species):
        yield "The model has a forcing_period, but no equation uses the time t."
    if all(spec.fixed.get(f"{one.name}_0") == 0 and not one.signed for one in model.species):
        yield "Every species starts at 0. If that is not meant, give starts under [initial]."
    for name in undeclared_totals(model):
        yield (
            f"{name} only accumulates, which makes cells unbounded or undecided. To leave it out "
            f"of the verdict and store its long-run rate, add `{name} = {{ total = true }}` under "
            "[model.species] (in a model file, [species])."
        )
    if _has_power_of_e(spec) and not math.isclose(spec.fixed.get("e", 0), math.e, rel_tol=1e-2):
        yield "The model has a power of the parameter e. For the exponential function write exp(x)."


def _has_power_of_e(spec: Spec) -> bool:
    """As in e * x * e^(-d * tau), where the first e is the conversion efficiency."""
    nodes = (node for tree in spec.model.expressions() for node in walk(tree))
    powers = (node.args for node in nodes if isinstance(node, Call) and node.function == "^")
    return "e" in (*spec.fixed, *spec.swept) and any(
        base == Name("e") and not isinstance(exponent, Number) for base, exponent in powers
    )
