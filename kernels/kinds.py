"""The kinds of model, and all that the kernel needs to know of each.

Code outside `vector_field` never asks whether a model is a map, is forced or has delays. It asks
the model's `Kind` the question that it really has. No answer has a default, and `kind_of` refuses
a model that it does not know, so a new kind cannot be mistaken for an old one.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

from .floquet.confirmation import NewtonsMethod
from .floquet.delayed_confirmation import TangentLaps
from .floquet.interface import Confirmation
from .integrate.interface import Section, Stepper
from .integrate.method_of_steps import MethodOfSteps
from .integrate.sections import Countdown, Iterates, Peaks, PeaksInPassing, Stroboscope
from .integrate.steppers import Iteration, RungeKutta
from .integrate.switching import switching
from .stability import newton
from .vector_field.field import Field

if TYPE_CHECKING:
    from .state import Plan

_CHAOTIC_ITERATES = 16
"""A seemingly chaotic map is looked at only once in so many iterates."""


class Rounds(NamedTuple):
    """How a pool steps between two counts of its idle lanes. The values were set by timing."""

    steps: int
    """In a round. A lane idles from its return to the end of the round."""
    rounds: int


class Wait(NamedTuple):
    """The least that an orbit must stay irregular for to be called chaotic, if the budget allows.

    A periodic window's basin is entered with some chance at each return, so the share of the
    transients that are missed falls as 1 / returns. Where returns are cheap, more are asked for.
    """

    returns: int
    steps: int


@dataclass(frozen=True, kw_only=True, repr=False)
class Kind:
    name: str
    stepper: Callable[["Plan"], Stepper]
    section: Callable[["Plan"], Section]
    confirmation: Confirmation
    """How a proposed cycle is confirmed."""
    leading_rate: newton.LeadingRate | None
    """The stability of an equilibrium. A map's fixed points are confirmed as cycles instead."""

    continuous: bool
    """Whether time flows. Steps then have an error and may be stiff, and rates may diverge."""
    free_phase: bool
    """Whether an orbit that is shifted in time is another orbit. Its returns are then peaks, its
    period is unknown, and an equilibrium has no returns at all."""
    seasonal: bool
    """Whether the rates depend on the time within a forcing period."""
    has_history: bool
    """Whether two orbits can share their present state and yet part."""
    planar: bool
    """Whether orbits are confined to a plane, where they cannot cross."""
    often_irregular: bool
    """Whether it pays to carry a tangent vector from the start."""

    rounds: Rounds
    chaotic_rounds: Rounds
    shooting_rounds: Rounds
    wait_for_chaos: Wait
    first_torus_window: int
    """In returns."""

    def __repr__(self) -> str:
        return self.name


FLOW = Kind(
    name="flow",
    stepper=lambda plan: RungeKutta(plan.implicit),
    section=lambda plan: PeaksInPassing() if plan.chaotic else Peaks(),
    confirmation=NewtonsMethod(),
    leading_rate=newton.leading_rate_of_a_flow,
    continuous=True,
    free_phase=True,
    seasonal=False,
    has_history=False,
    planar=False,
    often_irregular=False,
    rounds=Rounds(steps=8, rounds=1),
    chaotic_rounds=Rounds(steps=16, rounds=1),
    shooting_rounds=Rounds(steps=8, rounds=2),
    wait_for_chaos=Wait(returns=1536, steps=60_000),
    first_torus_window=64,
)
PLANAR_FLOW = replace(FLOW, name="planar flow", planar=True)
FORCED_FLOW = replace(
    FLOW,
    name="forced flow",
    section=lambda plan: Stroboscope(),
    free_phase=False,
    seasonal=True,
    often_irregular=True,
    rounds=Rounds(steps=4, rounds=2),
    chaotic_rounds=Rounds(steps=8, rounds=1),  # A lane stops at its return, even in chaos.
)
MAP = Kind(
    name="map",
    stepper=lambda plan: Iteration(),
    section=lambda plan: Iterates(_CHAOTIC_ITERATES if plan.chaotic else 1),
    confirmation=NewtonsMethod(),
    leading_rate=None,
    continuous=False,
    free_phase=False,
    seasonal=False,
    has_history=False,
    planar=False,
    often_irregular=True,
    rounds=Rounds(steps=1, rounds=8),
    chaotic_rounds=Rounds(steps=_CHAOTIC_ITERATES, rounds=1),
    shooting_rounds=Rounds(steps=1, rounds=4),
    wait_for_chaos=Wait(returns=0, steps=12_000),
    first_torus_window=256,  # Its returns are cheap, and its resonances are of higher order.
)


def _with_delays(kind: Kind) -> Kind:
    return replace(
        kind,
        name=f"{kind.name} with delays",
        stepper=lambda plan: MethodOfSteps(plan.implicit),
        confirmation=TangentLaps(),
        leading_rate=newton.leading_rate_with_delays,
        has_history=True,
        often_irregular=False,  # A tangent vector would double the history.
    )


def _with_thresholds(kind: Kind) -> Kind:
    """It is never planar: orbits merge where they slide, and a peak may be held on a surface."""
    return replace(
        kind,
        name=f"{kind.name} with thresholds",
        stepper=lambda plan: switching(kind.stepper(plan)),
    )


@cache
def timed(kind: Kind) -> Kind:
    """A flow that is followed for a given time, and not from peak to peak."""
    return replace(
        kind, name=f"timed {kind.name}", section=lambda plan: Countdown(), free_phase=False
    )


_KINDS = {
    frozenset[str](): FLOW,
    frozenset({"forced"}): FORCED_FLOW,
    frozenset({"discrete"}): MAP,
    frozenset({"delayed"}): _with_delays(FLOW),
    frozenset({"delayed", "forced"}): _with_delays(FORCED_FLOW),
}
_KINDS |= {
    traits | {"switching"}: _with_thresholds(kind)
    for traits, kind in _KINDS.items()
    if kind.continuous
}


def kind_of(field: Field) -> Kind:
    if field.traits not in _KINDS:
        raise NotImplementedError(f"No kind of model is {' and '.join(sorted(field.traits))}.")
    kind = _KINDS[field.traits]
    return PLANAR_FLOW if kind is FLOW and field.n <= 2 else kind
