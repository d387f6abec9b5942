"""What a kernel is compiled for, and what a lane holds of its orbit.

A lane works on one cell at a time. Lanes are the last axis of every array.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .compile.hints import Tree, barrier
from .vector_field.field import Field

if TYPE_CHECKING:
    from .integrate.interface import Section, Stepper
    from .kinds import Kind


@dataclass(frozen=True)
class Plan:
    """Everything that is compiled in."""

    kind: "Kind"
    field: Field
    lanes: int
    planar: bool = False
    """Whether the quicker detectors may be used that hold only in the plane."""
    implicit: bool = False
    tangents: int = 0
    """The tangent vectors that are carried along with the state."""
    floored: bool = False
    """Whether there is an extinction threshold."""
    shooting: bool = False
    """Whether a lane follows a proposed cycle to confirm it, with no detectors."""
    chaotic: bool = False
    """Whether its orbits seem chaotic, and are only to be followed until that is certain. It then
    looks for no other outcome, and has no use for the orbit between the ends of its steps."""

    @property
    def rows(self) -> int:
        return self.field.n * (1 + self.tangents)

    @property
    def stepper(self) -> "Stepper":
        return self.kind.stepper(self)

    @property
    def section(self) -> "Section":
        return self.kind.section(self)

    @property
    def may_leave_zero(self) -> bool:
        """Whether a population can flow to or from zero, where its logarithm cannot follow."""
        return self.kind.continuous and not self.field.regular

    @property
    def averages(self) -> bool:
        """Whether any verdict takes its time means from this kernel's own spans."""
        return self.planar or self.tangents > 0

    @property
    def counts_turns(self) -> bool:
        """Whether `period_count` needs the peaks of other species than the section's."""
        if self.planar:
            return self.field.section_variable != self.field.n - 1
        return self.kind.free_phase and self.shooting


class Settings(NamedTuple):
    """What may change without a new compile."""

    tolerance: Array
    max_steps: Array
    may_switch: Array
    """Whether a stiff cell may be handed to the implicit method before its budget is spent."""
    may_perturb: Array
    """Whether an orbit may be moved in the ways that could take it out of its basin."""
    was_transient: Array
    """Whether the cells have been back from the kernel for chaos. None goes there twice."""
    floor: Array
    """The logarithm of each extinction threshold, [species, 1]."""


class Context(NamedTuple):
    """What stays fixed while a lane works on a cell."""

    plan: Plan
    settings: Settings
    constants: list[Array]

    @property
    def field(self) -> Field:
        return self.plan.field

    @property
    def kind(self) -> "Kind":
        return self.plan.kind


class Span(NamedTuple):
    """A stretch of orbit."""

    low: Array
    high: Array
    area: Any
    """The integral of each density over time, or None unless the plan `averages`."""
    time: Array
    turns: Array | None = None
    """How often each variable changed direction, if the plan counts that."""

    def restarted(self, u: Array) -> "Span":
        """A span of no length, at this state."""
        return jax.tree.map(jnp.zeros_like, self)._replace(low=u, high=u)

    def then(self, later: "Span") -> "Span":
        summed = jax.tree.map(jnp.add, self, later)
        low, high = jnp.minimum(self.low, later.low), jnp.maximum(self.high, later.high)
        return summed._replace(low=low, high=high)


class Stretch(NamedTuple):
    """The growth of a tangent vector, as logarithms: see `integrate.tangent`."""

    total: Array
    """From the start to the latest return."""
    removed: Array
    """All that the vector has been divided by, to keep it in range."""
    top: Array
    """The highest that each variable has been."""


class Orbit(NamedTuple):
    u: Array
    """The state and then any tangent vectors, [rows, lanes]."""
    g: Array
    """Their rates, unless `stale`."""
    stale: Array
    h: Array
    """The next step to try; NaN has one chosen afresh."""
    steps: Array
    tolerance: Array
    unit: Array
    """What a change of 1 means: 1 for a logarithm, its largest size so far for a signed value."""
    epoch: Array
    """The time of the last return to the section."""
    span: Span
    """The orbit since then."""
    span_tolerance: Array
    """The tolerance with which that span began."""
    variable: Array
    """The variable whose peaks are the section."""
    armed: Array
    """Whether it has fallen by more than noise since its last peak."""
    strictness: Array
    """How closely the orbit must repeat to be proposed as a cycle. A refusal raises it."""
    direction: Array | None = None
    """The sign of each variable's last clear move, if the plan counts turns."""
    stretch: Stretch | None = None
    memory: Any = None
    """The stepper's own state."""

    @property
    def state(self) -> Array:
        return self.u[: len(self.unit)]

    @property
    def rates(self) -> Array:
        return self.g[: len(self.unit)]

    @property
    def t(self) -> Array:
        return self.epoch + self.span.time


class Checkpoint(NamedTuple):
    """What another kernel needs to go on with an orbit, beside its stepper's memory."""

    u: Any
    unit: Any
    t: Any
    steps: Any
    tolerance: Any
    variable: Any
    strictness: Any

    @classmethod
    def of(cls, orbit: Orbit) -> "Checkpoint":
        fields = {name: getattr(orbit, name) for name in cls._fields}
        return cls(**fields | {"u": orbit.state})


def update(old: Any, where: Array, **fields: Any) -> Any:
    """A named tuple with these fields replaced in the chosen lanes."""
    where = barrier(where)
    return old._replace(**{k: select(where, new, getattr(old, k)) for k, new in fields.items()})


def select(where: Array, new: Tree, old: Tree) -> Tree:
    return jax.tree.map(lambda a, b: jnp.where(where, a, b).astype(b.dtype), new, old)


def first_of(cases: Sequence[tuple[Array, int]]) -> Array:
    """In each lane, the code of the first case whose condition holds, or 0."""
    found = jnp.zeros(cases[0][0].shape, jnp.int32)
    for condition, code in reversed(cases):
        found = jnp.where(condition, int(code), found)
    return found
