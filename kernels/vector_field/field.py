"""A model's equations in the kernel's coordinates.

A population is held as its logarithm, so its rate is the per-capita rate. A signed variable is
held as it is. Every array has the lanes on its last axis.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...schemas.expressions.evaluation import evaluate
from ...schemas.expressions.tree import (
    TIME,
    Call,
    Expression,
    Name,
    Number,
    call,
    lags,
    name_delays,
    names,
)
from ...schemas.models.forcing import most_switches, periods, switch_phases
from ...schemas.models.model import Model, Species, jumps
from ...schemas.models.thresholds import has_other_jumps, thresholds
from ..compile.hints import subroutine
from ..rows import largest
from .cancellation import ZERO, without_cancellation
from .filippov import Mode, Place
from .formulas import Hoister, compute, constant_value, gross, log_of
from .marks import ABSENT, EXHAUSTED, NEGATIVE, gone
from .per_capita import cancel, per_capita
from .scaled import Scaled, scaled
from .section_variable import section_variable
from .sharpness import as_written
from .singularities import BOTTOM, lifted, quotients_in_logarithms, smooth_at_zero

Rows = Sequence[Array] | Array
"""One array of lanes for each variable."""

INFLOW = np.exp(-BOTTOM - 150)
"""A population at zero has an inflow if its per-capita rate is computed as more than this."""
_FED = 1e-300
"""The rate that is reported for such a population: positive, but too small to move its mark."""


class Field:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.species = [species.name for species in model.species]
        self.n = len(self.species)
        self.logged = [not species.signed for species in model.species]
        self.populations: Any = np.array(self.logged)[:, None]
        self.discrete, self.forced = model.discrete, model.forcing_period is not None
        self.switches = most_switches(model) if self.forced else 0
        """The most times in a forcing period at which the equations change abruptly."""
        delays = list(dict.fromkeys(lag for s in model.species for lag in lags(s.equation)))
        self.delayed = [self.species.index(min(names(source))) for source, _ in delays]
        """For each delay, the species that it looks back at."""
        self._slots = [*self.species, *(f"delay {k}" for k in range(len(delays)))]
        self._slot_logged = [*self.logged, *(self.logged[i] for i in self.delayed)]
        logged = frozenset(np.array(self._slots)[self._slot_logged].tolist())

        rates = [_rate(s, s.equation) for s in model.species]
        self.section_variable = section_variable(model, rates)
        rates = [name_delays(rate, delays) for rate in rates]
        self.regular = all(smooth_at_zero(rate, logged) for rate in rates)
        """Whether every per-capita rate stays finite and continuous as populations reach zero."""
        exact = [quotients_in_logarithms(rate, logged) for rate in rates]
        self.singular = not all(smooth_at_zero(rate, logged) for rate in exact)
        """Whether some rate fails to, other than by a plain quotient of densities."""

        self.closed: Any = np.array([_is_closed(s) for s in model.species])[:, None]
        """The populations that have no inflow, since each is a factor of its own equation."""
        equations = [name_delays(s.equation, delays) for s in model.species]
        self.jumps = bool(jumps(model))
        """Whether some equation may be discontinuous in the state."""
        self.hidden_jumps = has_other_jumps(model)
        """Whether one may be so on no surface that the solver locates."""
        located = thresholds(model)
        self.surfaces = len(located.levels)
        """The thresholds of the state at which the equations switch: see `filippov`."""
        self._sides = [f"side {k}" for k in range(self.surfaces)]

        variables = frozenset([*self._slots, *self._sides, TIME])
        hoist = Hoister(variables, logged, as_written(equations))
        if self.discrete:
            self._trees = [hoist(part) for s in model.species for part in _next_value(s, logged)]
        else:
            self._trees = [hoist(rate) for rate in (rates if self.singular else exact)]
        sides = list(map(Name, self._sides))
        sided = [_rate(s, located.on_sides(s.equation, sides)) for s in model.species if sides]
        trees = [name_delays(tree, delays) for tree in (*sided, *located.levels)]
        trees = [hoist(x if self.singular else quotients_in_logarithms(x, logged)) for x in trees]
        self._sided, self._levels = trees[: len(sided)], trees[len(sided) :]
        self._lags: list[Expression] = [hoist.constant(lag) for _, lag in delays]
        hoist.variables, hoist.populations = frozenset({TIME}), frozenset()
        self._histories = [hoist(_history(model.species[i])) for i in self.delayed]
        self._constants = hoist.constants
        self.width = len(self._constants) + self.forced + self.switches
        # Under jit the equations are traced once, however often a kernel evaluates them.
        self._evaluated = jax.jit(self._evaluate, static_argnums=0)
        self._on_sides = subroutine(partial(self._evaluate, tuple(self._sided)))
        self._stepping = subroutine(self._rates_and_densities)

    def __repr__(self) -> str:
        """All that the compiled field depends on. Parameters enter only through the constants."""
        kind = self.discrete, self.forced, self.switches, self.regular, self.singular, self.jumps
        parts = (
            self.logged,
            self.closed.ravel().tolist(),
            self.delayed,
            self.section_variable,
            self.width,
            self._slots,
        )
        trees = self._trees, self._sided, self._levels, self._lags, self._histories
        return f"Field{(*kind, self.hidden_jumps, *parts, *trees)}"

    @property
    def traits(self) -> frozenset[str]:
        """All that sets it apart from an autonomous flow: see `kinds`."""
        found = {"discrete": self.discrete, "forced": self.forced, "delayed": self.delayed}
        found["switching"] = self.surfaces
        return frozenset(name for name, present in found.items() if present)

    def constants(
        self, values: Mapping[str, np.ndarray], *, checked: bool = True
    ) -> list[np.ndarray]:
        """What the field needs to know of each cell. The times of `seasons` come last.

        If it is `checked`, which is slow, the period is NaN where the equations do not repeat.
        """
        found = [constant_value(tree, values) for tree in self._constants]
        if (period := self.model.forcing_period) is None:
            return found
        columns = dict(zip(values, np.broadcast_arrays(*values.values()), strict=True))
        switches = switch_phases(self.model, columns) if self.switches else []
        return [
            *found,
            *switches,
            periods(self.model, columns) if checked else evaluate(period, columns),
        ]

    def seasons(self, constants: Any) -> list[Any]:
        """The time within a forcing period at which each season ends. The last is the period."""
        return list(constants[len(self._constants) : self.width])

    def lags(self, constants: Any) -> list[Array]:
        return compute(self._lags, self._named(constants))

    def longest_lag(self, constants: Rows) -> Array:
        return reduce(jnp.maximum, self.lags(constants), jnp.zeros(()))

    def longest_lag_of(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """The same on the host, from cells' parameters."""
        return reduce(np.maximum, self.lags(self.constants(values)), np.zeros(()))

    def before_start(self, constants: Rows, k: int, t: Array) -> Array:
        """What delay k sees at a time before zero."""
        (u,) = compute([self._histories[k]], self._named(constants) | {TIME: t})
        return jnp.broadcast_to(u, t.shape)

    def densities(self, u: Array) -> Array:
        return _exponentials(u[: self.n], self.logged)

    def units(self, u: Array) -> Array:
        """What a change of 1 means here: 1 for a logarithm, and its size for a signed variable."""
        if self.populations.all():
            return jnp.ones_like(u)
        sizes = jnp.abs(self.densities(u))
        return jnp.where(self.populations, 1.0, jnp.maximum(sizes, 1e-6 * largest(sizes) + 1e-30))

    def growth(self, constants: Rows, u: Rows, lagged: Rows | None = None, t: Any = 0.0) -> Array:
        """The rates, a lost species' included. With no lagged values the past is as the present.

        For a map, a rate is the change in one iterate. `t` is the time within a forcing period.
        The constants may be followed by a `Mode`.
        """
        if self.discrete:
            return self._image(constants, u) - jnp.stack(list(u))
        if mode := list(constants)[self.width :]:
            slots, own = self.with_past(u, lagged), list(constants)[: self.width]
            return self._in_mode(own, slots, t, Mode(mode[0], mode[1], tuple(mode[2:])))
        return self._evaluated(tuple(self._trees), list(constants), self.with_past(u, lagged), t)

    def _in_mode(self, constants: Rows, slots: list[Array], t: Any, mode: Mode) -> Array:
        """Several points of each lane, as detectors ask about, are taken one at a time."""
        if slots[0].ndim > 1:
            t = jnp.broadcast_to(t, slots[0].shape)
            at_each = jax.vmap(lambda x, time: self._in_mode(constants, x, time, mode), out_axes=1)
            return at_each(slots, t)
        return Place(self, constants, jnp.stack(slots[: self.n]), slots[self.n :], t).rates(mode)

    def levels(self, constants: Rows, u: Rows, t: Any) -> Array:
        """For each surface, a number that is positive above it."""
        own = list(constants)[: self.width]
        return self._evaluated(tuple(self._levels), own, self.with_past(u), t)

    def on_sides(self, constants: Rows, u: Rows, lagged: Rows, t: Any, sides: Array) -> Array:
        """The rates, with the equations of these sides of the surfaces: 1 above, and 0 below."""
        t = t if self.forced else 0.0
        return self._on_sides(list(constants), self.with_past(u, lagged), t, list(sides))

    def gross(self, constants: Rows, u: Rows) -> Array:
        """The sum of the sizes of each rate's terms, which sets its rounding error."""
        return self._evaluated(
            tuple(map(gross, self._trees)), list(constants), self.with_past(u), 0.0
        )

    def rates(self, constants: Rows, u: Array, lagged: Rows = (), t: Any = 0.0) -> Array:
        """The rates to step with. Rows past the species' own are tangent vectors."""
        return self.rates_and_densities(constants, u, lagged, t)[0]

    def rates_and_densities(
        self, constants: Rows, u: Array, lagged: Rows, t: Any
    ) -> tuple[Array, Array]:
        """Both need the same exponentials."""
        return self._stepping(list(constants), u, list(lagged), t if self.forced else 0.0)

    def _rates_and_densities(
        self, constants: Rows, u: Array, lagged: list[Array], t: Any
    ) -> tuple[Array, Array]:
        def held(u: Array, lagged: list[Array]) -> Array:
            rates = self.growth(constants, u, lagged, t)
            if self.regular:
                return rates
            return jnp.where(gone(u), jnp.where((u == ABSENT) & (rates > INFLOW), _FED, 0.0), rates)

        return self._with_tangents(held, u, lagged), self.densities(u)

    def image(self, constants: Rows, u: Array) -> Array:
        """A map's next state. Rows past the species' own are tangent vectors."""
        return self._with_tangents(lambda u, _: self._image(constants, u), u, [])

    def _with_tangents(
        self, function: Callable[[Array, list[Array]], Array], u: Array, lagged: list[Array]
    ) -> Array:
        n, d = self.n, len(self.delayed)
        if len(u) == n:
            return function(u, lagged)
        value, derivative = jax.linearize(function, u[:n], lagged[:d])
        tangents = (
            derivative(u[k * n : (k + 1) * n], lagged[k * d : (k + 1) * d])
            for k in range(1, len(u) // n)
        )
        return jnp.concatenate([value, *tangents])

    def _image(self, constants: Rows, u: Rows) -> Array:
        parts = self._evaluated(tuple(self._trees), list(constants), list(u), 0.0)

        def logarithm(i: int) -> Array:
            factor, exponent = parts[2 * i], parts[2 * i + 1]
            found = exponent + jnp.log(jnp.abs(factor))
            zero = (factor == 0) | (exponent < ABSENT / 100)
            found = jnp.where(factor < 0, NEGATIVE, found)
            return jnp.where(zero, jnp.where(gone(u[i]), u[i], EXHAUSTED), found)

        return jnp.stack([logarithm(i) if self.logged[i] else parts[2 * i] for i in range(self.n)])

    def with_past(self, u: Rows, lagged: Rows | None = None) -> list[Array]:
        """A row for each variable, and then for each delay. The default past is the present."""
        return [*u, *([u[i] for i in self.delayed] if lagged is None else lagged)]

    def _named(self, constants: Rows) -> dict[str, Array]:
        return {name.name: constants[i] for i, name in enumerate(self._constants.values())}

    def _evaluate(
        self,
        trees: tuple[Expression, ...],
        constants: Rows,
        slots: list[Array],
        t: Any,
        sides: Rows = (),
    ) -> Array:
        if self.singular and not self.discrete:
            slots = lifted(slots, self._slot_logged)
        values = self._named(constants) | {TIME: t} | dict(zip(self._sides, sides, strict=False))
        values |= zip(self._slots, _exponentials(jnp.stack(slots), self._slot_logged), strict=True)
        values |= {log_of(name).name: slot for name, slot in zip(self._slots, slots, strict=True)}
        found = compute(list(trees), values)
        return jnp.stack([jnp.broadcast_to(row, slots[0].shape) for row in found])


@cache
def field_of(model: Model) -> Field:
    return Field(model)


def undelayed(model: Model) -> Model:
    """The model with every delay taken to be zero."""

    def present(node: Expression) -> Expression:
        if not isinstance(node, Call):
            return node
        return (
            node.args[0]
            if node.function == "delay"
            else call(node.function, *map(present, node.args))
        )

    species = (replace(one, equation=present(one.equation), history=None) for one in model.species)
    return replace(model, species=tuple(species))


def _rate(species: Species, equation: Expression) -> Expression:
    return equation if species.signed else per_capita(equation, species.name)


def _is_closed(species: Species) -> bool:
    return not species.signed and cancel(species.equation, species.name) is not None


def _exponentials(u: Array, logged: list[bool]) -> Array:
    """Of the rows that are logarithms. One operation for all makes less code for a large model."""
    if all(logged):
        return jnp.exp(u)
    return jnp.stack([jnp.exp(row) if flag else row for row, flag in zip(u, logged, strict=True)])


def _next_value(species: Species, populations: frozenset[str]) -> Scaled:
    if species.signed:
        return Scaled(species.equation, ZERO)
    exact = reduce(without_cancellation, sorted(populations), species.equation)
    return scaled(exact, populations)


def _history(species: Species) -> Expression:
    x = species.history or Name(f"{species.name}_0")
    return x if species.signed else call("if", x, call("log", x), Number(ABSENT))
