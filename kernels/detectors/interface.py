"""What a detector must offer, and the requests with which it answers.

A detector changes nothing but its own state. The driver carries out its requests, in the lanes
that each names and that are still at work.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

from jax import Array

from ..state import Context, Orbit, Plan

State = TypeVar("State")


@dataclass(frozen=True)
class Verdict:
    """Finish the cell with this `Reason`, or hand it on with this `Handover`."""

    where: Array
    reason: Any
    values: Mapping[str, Any] = field(default_factory=dict)
    """Fields of the `Result`."""


@dataclass(frozen=True)
class Measurement:
    """Fill in fields of the `Result`, ahead of a verdict."""

    where: Array
    values: Mapping[str, Any]


@dataclass(frozen=True)
class Examine:
    """Pause the lane until every detector's `examine` has seen it."""

    where: Array


@dataclass(frozen=True)
class SetTolerance:
    where: Array
    tolerance: Array | float


@dataclass(frozen=True)
class Perturb:
    """Move an orbit that is on the section to this state."""

    where: Array
    state: Array


@dataclass(frozen=True)
class SetSpecies:
    """Take populations to or from zero. `where` has a row for each species."""

    where: Array
    value: Array | float


@dataclass(frozen=True)
class Disregard:
    """Leave dying populations out of the tangent vector's length. `where` has a row for each."""

    where: Array


@dataclass(frozen=True)
class ChangeSection:
    """Use this variable's peaks from now on. The detectors that depend on the section restart."""

    where: Array
    variable: Array


Request = (
    Verdict
    | Measurement
    | Examine
    | SetTolerance
    | Perturb
    | SetSpecies
    | Disregard
    | ChangeSection
)


class Moment(NamedTuple):
    """The end of a round of steps."""

    orbit: Orbit
    moved: Array
    """The lanes that took part in the round. A detector's state must not change in any other."""
    returned: Array
    """Those that ended it on the section. Their `orbit.span` runs from one return to the next."""


class Detector(Generic[State]):
    """Gathers cheap evidence in `update`, and costly evidence in `examine`."""

    uses_section = False
    """Whether its state is void once the section changes."""
    outlasts_refusal = False
    """Whether its state is kept while a proposed cycle is tried, if there is a tangent vector."""

    def applies(self, plan: Plan) -> bool:
        return True

    def init(self, context: Context, orbit: Orbit) -> State:
        """Its state at the start of a cell: None, or arrays with lanes on their last axis."""
        return None  # pyright: ignore[reportReturnType]

    def update(self, context: Context, state: State, now: Moment) -> tuple[State, list[Request]]:
        """Called after every round of steps."""
        return state, []

    def examine(
        self, context: Context, state: State, orbit: Orbit, paused: Array
    ) -> tuple[State, list[Request]]:
        """Called for the lanes that some detector has asked to `Examine`, many at a time."""
        return state, []

    def doubts(self, state: State, reason: Array) -> Array | bool:
        """Where its own `Perturb` may have led to this reason, so that the cell must be rerun."""
        return False
