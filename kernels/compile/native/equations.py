"""A jaxpr as a plain list of equations: calls inlined, no complex numbers, and nothing unused."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from jax.extend.core import Literal

from ..hints import STEPS, SUBROUTINE, TICKETS
from . import complexes
from .complexes import Pair

_CALLS = {"jit": "jaxpr", "closed_call": "call_jaxpr", "custom_jvp_call": "call_jaxpr"}
_IDENTITIES = {"optimization_barrier", "copy", "stop_gradient"}
_TYPES = set(map(np.dtype, ["?", "i1", "i2", "i4", "i8", "f4", "f8"]))


@dataclass(eq=False, slots=True)
class Variable:
    shape: tuple[int, ...]
    dtype: np.dtype
    value: np.ndarray | None = None
    """If it is a constant."""

    @classmethod
    def constant(cls, value: Any, dtype: Any = None) -> "Variable":
        value = np.asarray(value, dtype)
        return cls(value.shape, value.dtype, value)


class Equation(NamedTuple):
    name: str
    """That of jax's primitive."""
    inputs: list[Variable]
    outputs: list[Variable]
    params: dict[str, Any]


@dataclass(eq=False)
class Body:
    """Its equations may also read the variables around it."""

    inputs: list[Variable] = field(default_factory=list)
    equations: list[Equation] = field(default_factory=list)
    outputs: list[Variable] = field(default_factory=list)

    def prune(self) -> list[Variable]:
        """Drop the equations that no output needs. Returns the variables read from around it."""
        needed, kept = dict.fromkeys(self.outputs), []
        for equation in reversed(self.equations):
            if any(output in needed for output in equation.outputs):
                kept.append(equation)
                needed.update(dict.fromkeys(equation.inputs))
        self.equations = kept[::-1]
        own = {*self.inputs, *(output for equation in kept for output in equation.outputs)}
        return [variable for variable in needed if variable not in own]

    def emit(self, name: str, inputs: Sequence[Any], dtype: Any = None) -> Variable:
        """An elementwise equation. A number stands for a constant."""
        given = [x if isinstance(x, Variable) else Variable.constant(x) for x in inputs]
        output = Variable(np.broadcast_shapes(*(x.shape for x in given)), dtype or given[-1].dtype)
        self.equations.append(Equation(name, given, [output], {}))
        return output


Operand = Variable | Pair


def flattened(closed: Any) -> Body:
    """A loop becomes a "while" equation whose parameters `test` and `turn` are bodies. Its inputs
    are the values that it carries, and then those that the bodies read from around them. A
    subroutine becomes a "call", and `tickets` an equation of that name. Each has a `body`."""
    body = Body(inputs=_halves([_fresh(var.aval) for var in closed.jaxpr.invars]))
    body.outputs = _halves(_inline(body, closed, body.inputs))
    body.prune()
    return body


@lru_cache(maxsize=64)
def _subroutine(closed: Any) -> tuple[Body, list[bool]]:
    """Without the inputs that it does not read, which are marked false."""
    body = flattened(closed)
    read = {*body.outputs, *(x for equation in body.equations for x in equation.inputs)}
    marks = [x in read for x in body.inputs]
    body.inputs = list(itertools.compress(body.inputs, marks))
    return body, marks


def _inline(body: Body, closed: Any, given: Sequence[Operand]) -> list[Operand]:
    jaxpr = closed.jaxpr
    known = dict(zip(jaxpr.invars, given, strict=True))
    known.update(zip(jaxpr.constvars, map(_constant, closed.consts), strict=True))

    def read(var: Any) -> Operand:
        aval: Any = var.aval
        return _constant(var.val, aval.dtype) if isinstance(var, Literal) else known[var]

    for eqn in jaxpr.eqns:
        name, inputs, params = eqn.primitive.name, list(map(read, eqn.invars)), eqn.params
        if name == "jit" and params["name"] == SUBROUTINE:
            outputs = [_fresh(var.aval) for var in eqn.outvars]
            routine, read_by_it = _subroutine(params["jaxpr"])
            inputs = list(itertools.compress(inputs, read_by_it))
            _primitive(body, "call", inputs, outputs, {"body": routine})
        elif name == "jit" and params["name"] == TICKETS:
            outputs = [_fresh(var.aval) for var in eqn.outvars]
            _primitive(body, "tickets", inputs, outputs, {"body": flattened(params["jaxpr"])})
        elif name in _CALLS:
            outputs = _inline(body, params[_CALLS[name]], inputs)
        elif name in _IDENTITIES:
            outputs = inputs
        elif name in ("while", "scan"):
            outputs = (_while if name == "while" else _scan)(body, eqn, inputs)
            steps = str(eqn.source_info.name_stack).endswith(STEPS)
            body.equations[-1].params["name"] = STEPS if steps else "loop"
        else:
            outputs = _primitive(body, name, inputs, [_fresh(v.aval) for v in eqn.outvars], params)
        known.update(zip(eqn.outvars, outputs, strict=True))
    return list(map(read, jaxpr.outvars))


def _primitive(
    body: Body, name: str, inputs: list[Any], outputs: list[Any], params: dict[str, Any]
) -> list[Operand]:
    if not any(isinstance(operand, Pair) for operand in (*inputs, *outputs)):
        body.equations.append(Equation(name, inputs, outputs, params))
    elif name in complexes.HALF_BY_HALF:
        for k in (0, 1):
            half = [operand[k] if isinstance(operand, Pair) else operand for operand in inputs]
            body.equations.append(Equation(name, half, [pair[k] for pair in outputs], params))
    else:  # Either half of a result may still have to be broadcast.
        found = _halves([complexes.expand(body.emit, name, inputs)])
        for half, output in zip(found, _halves(outputs), strict=True):
            body.equations.append(Equation("convert_element_type", [half], [output], {}))
    return outputs


def _while(body: Body, eqn: Any, inputs: list[Operand]) -> list[Operand]:
    tested, turned = eqn.params["cond_nconsts"], eqn.params["body_nconsts"]
    starts, test, turn = inputs[tested + turned :], Body(), Body()
    before = [_fresh(var.aval) for var in eqn.outvars]
    test.outputs = _halves(_inline(test, eqn.params["cond_jaxpr"], [*inputs[:tested], *before]))
    after = _inline(turn, eqn.params["body_jaxpr"], [*inputs[tested : tested + turned], *before])
    return _loop(body, test, turn, starts, before, after)


def _scan(body: Body, eqn: Any, inputs: list[Operand]) -> list[Operand]:
    """Only as `fori_loop` makes it, with nothing to scan over."""
    closed, carried = eqn.params["jaxpr"], len(eqn.outvars)
    inner, outer = (closed.jaxpr.invars + closed.jaxpr.outvars), eqn.invars + eqn.outvars
    if any(a.aval.shape != b.aval.shape for a, b in zip(inner, outer, strict=True)):
        raise NotImplementedError("a scan over arrays")
    test, turn, count = Body(), Body(), Variable((), np.dtype("i8"))
    before = [_fresh(var.aval) for var in eqn.outvars]
    test.outputs = [test.emit("lt", [count, eqn.params["length"]], np.dtype(bool))]
    after = [*_inline(turn, closed, [*inputs[:-carried], *before]), turn.emit("add", [count, 1])]
    starts = [*inputs[-carried:], Variable.constant(0)]
    return _loop(body, test, turn, starts, [*before, count], after)[:-1]


def _loop(
    body: Body, test: Body, turn: Body, starts: list[Any], before: list[Any], after: list[Any]
) -> list[Operand]:
    """What a loop only hands on is not carried, but read from around it."""
    slots = list(zip(_halves(starts), _halves(before), _halves(after), strict=True))
    ends = {
        old: start if new is old else Variable(old.shape, old.dtype) for start, old, new in slots
    }
    unchanged = {old: start for start, old, new in slots if new is old}
    slots = [slot for slot in slots if slot[1] not in unchanged]
    test.inputs = turn.inputs = [old for _, old, _ in slots]
    turn.outputs = [new for _, _, new in slots]
    for inner in (test, turn):
        _substitute(inner, unchanged)
    inputs = [start for start, _, _ in slots] + test.prune() + turn.prune()
    outputs = [ends[old] for old in turn.inputs]
    body.equations.append(Equation("while", inputs, outputs, {"test": test, "turn": turn}))
    return [Pair(ends[x[0]], ends[x[1]]) if isinstance(x, Pair) else ends[x] for x in before]


def _substitute(body: Body, others: dict[Variable, Variable]) -> None:
    for variables in (body.outputs, *(equation.inputs for equation in body.equations)):
        variables[:] = [others.get(variable, variable) for variable in variables]
    for equation in body.equations:
        if equation.name == "while":
            _substitute(equation.params["test"], others)
            _substitute(equation.params["turn"], others)


def _fresh(aval: Any) -> Operand:
    if aval.dtype == np.complex128:
        return Pair(*(Variable(aval.shape, np.dtype("f8")) for _ in range(2)))
    if aval.dtype not in _TYPES:
        raise NotImplementedError(f"numbers of the type {aval.dtype}")
    return Variable(aval.shape, aval.dtype)


def _constant(value: Any, dtype: Any = None) -> Operand:
    value = np.asarray(value, dtype)
    if value.dtype.kind == "c":
        return Pair(Variable.constant(value.real), Variable.constant(value.imag))
    return Variable.constant(value)


def _halves(operands: Sequence[Any]) -> list[Variable]:
    return [half for x in operands for half in (x if isinstance(x, Pair) else [x])]
