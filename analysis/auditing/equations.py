"""One cell's equations as they were written, on a state that holds populations as logarithms.

The kernel rewrites equations so that floats suffice. The audit must not share a mistake in that,
so it leaves them alone, and turns to decimals where floats would fail. The coordinates on which
they are evaluated are the state and then each delayed value.
"""

import decimal
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from ...schemas.expressions.evaluation import evaluate
from ...schemas.expressions.tree import TIME, Call, Expression, Name, Number, lags
from ...schemas.models.model import Model
from .arithmetic import DECIMALS, FLOATS, Functions, context, exponential, logarithm
from .layers import with_layers

LOG_OF_ZERO = -1e17
"""Stands for the logarithm of zero."""
DEEPEST = -1e15
"""No trough is followed below this logarithm."""
FASTEST = 1e150
"""Rates are cut to this size, so that the solver can square them."""
CANCELLING_FLOOR = -700.0
"""A population x in a term such as 1 - exp(-x) is taken to be no rarer than this logarithm."""

_FLOAT_DEPTHS = (0, 3, 6, 9, 12, 25, 50, 120)
"""Floats are tried against decimals at these distances below a start, in logarithms."""
_ALIKE = 50.0
"""A population and its delayed values are raised together if their logarithms are this close."""
_PLAIN, _LONG = context(25), context(340)

Operation = tuple[int, str, tuple[int, ...]]
"""The register that is set, the function, and the registers of its arguments."""


class Program:
    """A model's equations as operations on numbered registers. The first registers hold the
    species, their delayed values and the time. Text is never run as Python, and a shared term is
    computed once."""

    def __init__(self, model: Model) -> None:
        model = with_layers(model)
        species = [Name(one.name) for one in model.species]
        delays = list(dict.fromkeys(args for one in model.species for args in lags(one.equation)))
        self.delays = [(species.index(name), lag) for name, lag in delays if isinstance(name, Name)]
        """The species and the lag of each delayed value."""
        inputs = [*species, *(Call("delay", args) for args in delays), Name(TIME)]
        self.registers: dict[Expression, int] = {node: i for i, node in enumerate(inputs)}
        self._varying = set(self.registers.values())
        self.once: list[Operation] = []
        self.each_call: list[Operation] = []
        self.results = [self._register(species.equation) for species in model.species]

    def _register(self, node: Expression) -> int:
        if (known := self.registers.get(node)) is not None:
            return known
        args = tuple(map(self._register, node.args)) if isinstance(node, Call) else ()
        register = self.registers[node] = len(self.registers)
        if isinstance(node, Call):
            if varies := not self._varying.isdisjoint(args):
                self._varying.add(register)
            (self.each_call if varies else self.once).append((register, node.function, args))
        return register


_program = functools.lru_cache(maxsize=4)(Program)


class _Machine:
    """Runs operations on one kind of number."""

    def __init__(self, operations: list[Operation], functions: Functions, registers: list) -> None:
        self._registers = registers
        self._code: list[tuple[int, Any, Any, Any]] = [
            (out, functions[name], args[0], args[1])
            if len(args) == 2
            else (out, functions[name], args, None)
            for out, name, args in operations
        ]

    def run(self, inputs: list[Any]) -> list[Any]:
        held = self._registers
        held[: len(inputs)] = inputs
        for out, function, first, second in self._code:
            if second is None:
                held[out] = function(*[held[i] for i in first])
            else:  # Most functions take two arguments, and this is three times as quick.
                held[out] = function(held[first], held[second])
        return held


class Equations:
    def __init__(self, model: Model, values: Mapping[str, float]) -> None:
        self.discrete = model.discrete
        self.logged = np.array([not species.signed for species in model.species])
        program = _program(model)
        delays = [(i, float(evaluate(lag, values))) for i, lag in program.delays]
        self.lags = sorted({lag for _, lag in delays} - {0.0})
        """The distinct delays. A delay of zero is the present, and is not among them."""
        self._sources = [([0.0, *self.lags].index(lag), i) for i, lag in delays]
        self._owners = [*range(len(self.logged)), *(i for i, _ in delays)]
        """The species that each coordinate belongs to."""
        self._logged = self.logged[self._owners].tolist()
        self._results = program.results
        with decimal.localcontext(_LONG):
            leaves = [_decimal(node, values) for node in program.registers]
            constants = _Machine(program.once, DECIMALS, leaves).run([])
        self._decimals = _Machine(program.each_call, DECIMALS, constants)
        self._floats = _Machine(program.each_call, FLOATS, list(map(float, constants)))
        self._choose_arithmetic([values[f"{species.name}_0"] for species in model.species])

    def __call__(
        self, t: float, state: np.ndarray, earlier: Sequence[np.ndarray] = ()
    ) -> list[float]:
        """The state's rate of change, or for a map the next state.

        `earlier` has the state each of `lags` ago. Without it, the past is like the present.
        """
        coordinates = self._coordinates(state, earlier)
        for u, floor in zip(coordinates, self._float_floors, strict=True):
            if LOG_OF_ZERO / 2 < u < floor:
                quick = self._has_limits and self._at_limits(t, coordinates)
                return quick or self._in_decimals(t, coordinates)
        return self._in_floats(t, coordinates) or self._in_decimals(t, coordinates)

    def fed(self, t: float, state: np.ndarray, earlier: Sequence[np.ndarray] = ()) -> np.ndarray:
        """Which absent populations of a flow have an inflow."""
        rates = self._in_decimals(t, self._coordinates(state, earlier), hold_absent=False)
        return self.logged & (state < LOG_OF_ZERO / 2) & (np.array(rates) >= FASTEST)

    def _coordinates(self, state: np.ndarray, earlier: Sequence[np.ndarray]) -> list[float]:
        coordinates = state.tolist()
        for k, i in self._sources:
            coordinates.append(float(earlier[k - 1][i]) if k and earlier else coordinates[i])
        return coordinates

    def _raised_together(self, state: list[float], floors: list[float]) -> list[float] | None:
        """Raise each population to its floor, keeping the ratios of its present and delayed
        values. Gives None if those are so far apart that the largest would cease to be rare."""
        if not self._sources:
            return list(map(_raised, state, floors))
        lowest = [math.inf] * len(self.logged)
        for i, u, floor in zip(self._owners, state, floors, strict=True):
            if LOG_OF_ZERO / 2 < u < floor:
                lowest[i] = min(lowest[i], u)
        raised = []
        for i, u, floor in zip(self._owners, state, floors, strict=True):
            if u - lowest[i] > _ALIKE:
                return None
            raised.append(floor + (u - lowest[i]) if u >= lowest[i] else u)
        return raised

    def _at_limits(self, t: float, state: list[float]) -> list[float] | None:
        """With the rarest populations no rarer than floats allow. In most models the per-capita
        rates have reached their limits by then."""
        raised = self._raised_together(state, self._float_floors)
        found = raised and self._in_floats(t, raised)
        if raised and found and self.discrete:
            return [v + (u - r) for v, u, r in zip(found, state, raised, strict=True)]
        return found

    def _in_floats(self, t: float, state: list[float]) -> list[float] | None:
        try:
            xs = [math.exp(u) if log else u for u, log in zip(state, self._logged, strict=True)]
            held = self._floats.run([*xs, float(t)])
            rows = zip(self._results, xs, self._logged, strict=False)
            if self.discrete:
                found = [_map_log(held[i], x) if log else held[i] for i, x, log in rows]
            else:
                found = [(x and held[i] / x) if log else held[i] for i, x, log in rows]
        except (ArithmeticError, ValueError):
            return None
        return found if sum(map(abs, found)) < FASTEST else None

    def _in_decimals(self, t: float, state: list[float], hold_absent: bool = True) -> list[float]:
        found = []
        with decimal.localcontext(self._context):
            floors = self._decimal_floors
            raised = self._raised_together(state, floors) or list(map(_raised, state, floors))
            pairs = zip(raised, self._logged, strict=True)
            xs = [exponential(u) if log else Decimal(u) for u, log in pairs]
            held = self._decimals.run([*xs, Decimal(t)])
            for i, register in enumerate(self._results):
                u, value = state[i], held[register]
                if not self._logged[i]:
                    found.append(float(value))
                elif self.discrete:
                    found.append(logarithm(value) + (u - raised[i]))
                else:
                    found.append(
                        0.0 if hold_absent and u < LOG_OF_ZERO / 2 else float(value / xs[i])
                    )
        return [math.copysign(FASTEST, v) if abs(v) > FASTEST else v for v in found]

    def _choose_arithmetic(self, starts: Sequence[float]) -> None:
        """Find how rare each population can be before floats and decimals part."""
        logged, count, owners = self.logged, len(starts), self._owners
        usual = np.array(
            [math.log(abs(x) or 1) if log else x for x, log in zip(starts, logged, strict=True)]
        )
        # Delayed values differ from present ones, so that a term in their ratio is tried too.
        offsets = np.maximum(np.arange(len(owners)) - count + 1, 0) / len(owners) * logged[owners]
        self._context, self._decimal_floors = _LONG, [-math.inf] * len(owners)
        size = max(map(abs, self._in_decimals(0, (usual[owners] + offsets).tolist())))

        def alike(depths: np.ndarray, quick: Callable[..., list[float] | None]) -> bool:
            state = ((usual - depths * logged)[owners] + offsets).tolist()
            found = quick(0, state)
            return bool(
                found and np.allclose(found, self._in_decimals(0, state), 1e-11, 1e-11 * size)
            )

        floors = np.where(logged, np.maximum(usual - _FLOAT_DEPTHS[-1], -300), -np.inf)
        alone = np.eye(count)
        cancels = [not alike(_FLOAT_DEPTHS[-1] * one, self._in_floats) for one in alone] & logged
        for i in np.flatnonzero(cancels):
            safe = [alike(depth * alone[i], self._in_floats) for depth in _FLOAT_DEPTHS]
            depths = _FLOAT_DEPTHS[: safe.index(False)]
            floors[i] = usual[i] - max(depths, default=-math.inf)
        self._float_floors = floors[owners].tolist()
        self._decimal_floors = np.where(cancels, CANCELLING_FLOOR, -np.inf)[owners].tolist()
        self._context = _LONG if cancels.any() else _PLAIN
        # Inflows and ratios of two rare populations have no limit.
        draws = np.random.default_rng(0)
        subsets = np.vstack([alone, np.ones(count), draws.integers(2, size=(24, count))])
        trials = subsets * draws.uniform(200, 900, subsets.shape)
        self._has_limits = not cancels.any() and all(alike(d, self._at_limits) for d in trials)


def _raised(u: float, floor: float) -> float:
    return floor if LOG_OF_ZERO / 2 < u < floor else u


def _decimal(node: Expression, values: Mapping[str, float]) -> Decimal:
    """A number by its shortest spelling, so that 0.3 + 0.7 is exactly 1."""
    if isinstance(node, Call):
        return Decimal(0)
    return Decimal(
        repr(float(node.value if isinstance(node, Number) else values.get(node.name, 0)))
    )


def _map_log(following: float, present: float) -> float:
    """NaN, which calls for decimals, where a map's next value may have underflowed."""
    if following > 1e-290:
        return math.log(following)
    return LOG_OF_ZERO if following == present == 0 else math.nan
