"""From equations to instructions: which arrays are kept in registers, and which in memory.

An array of a few rows has instructions for each. That would take too long to compile for a large
model's matrices, so arithmetic on those is put off until it is read, within the reader's loop, and
is stored only if it would otherwise be done twice.
"""

from collections import Counter
from collections.abc import Sequence

from . import primitives, views
from .equations import Body, Equation, Variable
from .instructions import Node
from .memory import Buffer, Target, pointer
from .tensors import Constant, Rows, Stored, Tensor, in_vectors

_HIGHEST = 50
"""The longest chain of arithmetic that is put off. Reading it recurses that deep."""


def translate(body: Body, code: Target, donated: Sequence[int]) -> None:
    """Write the function `program`. The first outputs overwrite the donated arguments, in order."""

    def array(number: int, like: Variable | Tensor, *, writable: bool) -> Stored:
        where = code.array(number, like.shape, writable=writable)
        return Stored(code, like.shape, like.dtype, *where)

    with code.function("program", code.parameters):
        arguments = [array(i, x, writable=i in donated) for i, x in enumerate(body.inputs)]
        outputs = _Translator(code).run(body, arguments)
        for number, x in enumerate(outputs[len(donated) :], len(arguments)):
            x.write(array(number, x, writable=True))
        _bring_home([(x, arguments[i]) for i, x in zip(donated, outputs, strict=False)])


class _Translator:
    def __init__(self, code: Target) -> None:
        self._code = code
        self._live: dict[Variable, Tensor] = {}
        """The variables that are still to be read."""
        self._uses: Counter[Variable] = Counter()
        self._subroutines: dict[Body, str] = {}

    def run(self, body: Body, given: Sequence[Tensor]) -> list[Tensor]:
        self._uses.update(body.outputs)
        self._uses.update(variable for equation in body.equations for variable in equation.inputs)
        self._bind(body.inputs, given)
        for equation in body.equations:
            if equation.name == "while":
                self._bind(equation.outputs, self._loop(equation))
                continue
            inputs = list(map(self._take, equation.inputs))
            if equation.name == "tickets":
                found = self._tickets(equation.params["body"], *inputs)
            elif equation.name == "call":
                found = self._call(equation.params["body"], inputs)
            else:
                found = primitives.results(self._code, equation, inputs, self._own)
            self._bind(equation.outputs, found)
        return list(map(self._take, body.outputs))

    def _bind(self, variables: Sequence[Variable], tensors: Sequence[Tensor]) -> None:
        for variable, x in zip(variables, tensors, strict=True):
            if uses := self._uses[variable]:
                once = uses == 1 and x.height < _HIGHEST and not x.small
                self._live[variable] = x if once else x.computed()

    def _take(self, variable: Variable) -> Tensor:
        if variable.value is not None:
            return Constant(self._code, variable.value)
        self._uses[variable] -= 1
        return self._live[variable] if self._uses[variable] else self._live.pop(variable)

    def _own(self, x: Tensor, others: Sequence[Tensor]) -> Stored:
        """In memory that may be overwritten: its own, if nothing else will read that."""
        if isinstance(x, Stored) and x.buffer.writable:
            readers = (*others, *self._live.values())
            if not any(x.buffer in reader.buffers for reader in readers):
                return x
        return x.copied()

    def _tickets(self, body: Body, counter: Tensor, wanted: Tensor) -> list[Tensor]:
        if not (isinstance(counter, Stored) and counter.buffer.shared):
            return self.run(body, [counter, wanted])
        ticket = self._code.tickets(counter.address, *wanted.rows())
        return [Rows(self._code, wanted.shape, ticket.dtype, iter([ticket])), counter.overwritten()]

    def _call(self, body: Body, given: list[Tensor]) -> list[Tensor]:
        """A subroutine is given the addresses of its inputs, and then of its outputs."""
        code, count = self._code, len(given)
        if code.inlines:
            return self.run(body, given)
        if body not in self._subroutines:
            name = self._subroutines[body] = f"subroutine{len(self._subroutines)}"
            arrays = [
                Stored(code, x.shape, x.dtype, pointer(f"%array{i}"), Buffer(writable=False))
                for i, x in enumerate(body.inputs + body.outputs)
            ]
            with code.function(name, [code.scratch, *(x.address for x in arrays)]):
                for x, target in zip(self.run(body, arrays[:count]), arrays[count:], strict=True):
                    x.write(target)
        outputs = [Stored.empty(code, x.shape, x.dtype) for x in body.outputs]
        addresses = [code.scratch, *(x.in_memory().address for x in [*given, *outputs])]
        listed = ", ".join(f"ptr {{{i}}}" for i in range(len(addresses)))
        code.effect(f"call void @{self._subroutines[body]}({listed})", *addresses)
        return list(outputs)

    def _loop(self, equation: Equation) -> list[Tensor]:
        """Small arrays are carried in registers, and each large one in memory of its own."""
        code, test, turn = self._code, equation.params["test"], equation.params["turn"]
        count = len(turn.inputs)
        around = [variable for variable in equation.inputs[count:] if variable.value is None]
        for variable in around:
            self._live[variable] = self._live[variable].computed()
        starts = list(map(self._take, equation.inputs[:count]))
        first = self._in_registers([x for x in starts if x.small])
        homes: dict[int, Stored] = {}
        for i, x in enumerate(starts):
            if not x.small:
                homes[i] = self._own(x, [*homes.values(), *starts[i + 1 :]])

        def state(rows: list[Node]) -> list[Tensor]:
            rest = iter(rows)
            return [
                Rows(code, x.shape, x.dtype, rest) if x.small else homes[i].overwritten()
                for i, x in enumerate(starts)
            ]

        with code.loop(first, equation.params["name"]) as loop:
            loop.go_on_if(self.run(test, list(map(_read_only, state(loop.carried))))[0].at(()))
            ends = self.run(turn, state(loop.carried))
            loop.carry(self._in_registers([x for i, x in enumerate(ends) if i not in homes]))
            _bring_home([(ends[i], home) for i, home in homes.items()])
        found = state(loop.carried)
        for variable in around:
            self._take(variable)
        return found

    def _in_registers(self, tensors: Sequence[Tensor]) -> list[Node]:
        code = self._code
        return [
            code.widened(row, code.width * in_vectors(code, x.shape))
            for x in tensors
            for row in x.rows()
        ]


def _bring_home(moves: list[tuple[Tensor, Stored]]) -> None:
    """Whatever reads from memory that is about to be overwritten goes by way of a copy."""
    for x, home in moves:
        if (x.shape, x.dtype) != (home.shape, home.dtype):
            raise TypeError(f"{x.dtype}{x.shape} cannot replace {home.dtype}{home.shape}.")
    moves = [(x, home) for x, home in moves if getattr(x, "buffer", None) is not home.buffer]
    changing = {home.buffer for _, home in moves}
    if any(buffer.shared for buffer in changing):
        raise NotImplementedError("a shared array that is not changed in place")
    for x, home in [(x.copied() if x.buffers & changing else x, home) for x, home in moves]:
        x.write(home)


def _read_only(x: Tensor) -> Tensor:
    return views.view(x, x.shape, lambda index: index)
