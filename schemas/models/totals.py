"""Running totals: variables such as a cumulative catch, which grow for ever and act on nothing."""

from ..expressions.tree import Call, Expression, Name, Number, call, names
from .model import Model, Species


def increment(species: Species, *, discrete: bool) -> Expression | None:
    """What the variable gains in a unit of time. None if a map does not add to its last value."""
    return _less(species.equation, Name(species.name)) if discrete else species.equation


def undeclared_totals(model: Model) -> list[str]:
    """The species that plainly are totals: no equation depends on them, not even their own."""
    found = []
    for one in model.species if len(model.species) > 1 else ():
        gain = increment(one, discrete=model.discrete)
        others = (other.equation for other in model.species if other is not one)
        if gain and names(gain) and not any(one.name in names(tree) for tree in (gain, *others)):
            found.append(one.name)
    return found


def _less(node: Expression, term: Name) -> Expression | None:
    """A sum without this term."""
    match node:
        case Name() if node == term:
            return Number(0.0)
        case Call("+", (left, right)) if term in (left, right):
            return right if left == term else left
        case Call("+" | "-" as function, (left, right)) if rest := _less(left, term):
            return call(function, rest, right)
        case Call("+", (left, right)) if rest := _less(right, term):
            return call("+", left, rest)
    return None
