"""A model as a plain value: hashable, picklable, and the same for built-in and users' models."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from ..expressions.tree import JUMPING, Call, Expression, lags, names, walk


@dataclass(frozen=True)
class Domain:
    """The values that a parameter may take."""

    low: float = -math.inf
    high: float = math.inf
    low_included: bool = False
    high_included: bool = False

    def __contains__(self, value: float) -> bool:
        above = value >= self.low if self.low_included else value > self.low
        below = value <= self.high if self.high_included else value < self.high
        return above and below

    def __str__(self) -> str:
        low, high = (repr(float(end)).removesuffix(".0") for end in (self.low, self.high))
        opening, closing = "[" if self.low_included else "(", "]" if self.high_included else ")"
        return f"{opening}{low}, {high}{closing}"


@dataclass(frozen=True)
class Parameter:
    name: str
    default: float | None
    domain: Domain = Domain()
    long_name: str = ""
    units: str = ""


@dataclass(frozen=True)
class Species:
    """One state variable. Helper definitions are already substituted into its expressions."""

    name: str
    equation: Expression
    start: Expression | None
    """The default start, from parameters and the starts of other species."""
    history: Expression | None = None
    """The value before time 0, from parameters, starts and `t`. None is constant at the start."""
    signed: bool = False
    """A signed variable may cross zero, and is never counted as lost."""
    long_name: str = ""
    units: str = ""
    sign_inferred: bool = field(default=False, compare=False)
    """Whether its file leaves `signed` open, so that a spec's values may yet make it signed."""


@dataclass(frozen=True)
class Formula:
    """A closed form in the parameters. It never decides a regime."""

    name: str
    expression: Expression
    long_name: str = ""
    units: str = ""


@dataclass(frozen=True)
class Model:
    name: str
    species: tuple[Species, ...]
    parameters: tuple[Parameter, ...]
    outputs: tuple[Formula, ...] = ()
    """Extra cube variables."""
    curves: tuple[Formula, ...] = ()
    """Overlays for maps: each curve is where its expression is zero."""
    description: str = ""
    time_units: str = ""
    helpers: tuple[str, ...] = field(default=(), compare=False)
    """The names under [define], kept so that a spec which sets one gets a clear refusal."""
    forcing_period: Expression | None = None
    """The period, from parameters, with which the equations depend on the time `t`."""
    discrete: bool = False
    """Whether each equation gives the next value, not a rate."""
    period_inferred: bool = field(default=False, compare=False)
    """Whether the period was not declared, so that a spec finds it again for its own values."""
    notices: tuple[str, ...] = field(default=(), compare=False)
    """What the user should know about how the model's file was read."""
    totals: tuple[Formula, ...] = ()
    """Running totals, which act on nothing. Each expression is what is added in a unit of time."""
    diffusion: tuple[tuple[Expression, ...], ...] = ()
    """The matrix D, from parameters, with a row for each species. Empty if none is given."""

    def expressions(self) -> Iterator[Expression]:
        """The equations, then the starts and histories, then all the rest."""
        yield from (species.equation for species in self.species)
        for species in self.species:
            yield from filter(None, (species.start, species.history))
        yield from (formula.expression for formula in (*self.outputs, *self.curves, *self.totals))
        yield from (entry for row in self.diffusion for entry in row)
        yield from filter(None, [self.forcing_period])


def is_delayed(model: Model) -> bool:
    return any(lags(one.equation) for one in model.species)


def jumps(model: Model) -> list[Call]:
    """The calls at which an equation may be discontinuous in the state."""
    state = {one.name for one in model.species}
    nodes = (node for one in model.species for node in walk(one.equation))
    return [x for x in nodes if isinstance(x, Call) and x.function in JUMPING and names(x) & state]
