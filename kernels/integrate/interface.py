"""What a stepper and a section must offer. Each is chosen once, when a kernel is planned."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array

from ..state import Context, Orbit, Plan

REJECTED = 4.0
"""A step aims at one tolerance of error, and is tried again if it makes this many."""


class Attempt(NamedTuple):
    """One step, before it is accepted or rejected."""

    h: Array
    end: Array
    slope: Array
    """The rates at the end."""
    correction: Array
    """With both ends, this gives the dense output: see `dense_output.polynomial`."""
    error: Array
    """As a share of what is allowed."""
    low: Array
    high: Array
    mean: Array
    """Of each density during the step."""
    memory: Any = None
    """What the stepper would remember of it: see `Stepper.committed`."""
    planned: Any = None
    """If the step may have been shortened at a corner, the length that its error is of."""


class Point(NamedTuple):
    """All that the rates depend on: a row for each variable, and then for each lagged value."""

    state: Array
    rates: Array
    tangent: Array


class Stepper(ABC):
    """Advances the state, and its tangent vectors if the plan has any.

    A stepper may keep a state of its own in `Orbit.memory`, which nothing else reads or changes.
    The methods that are not abstract are right for one that keeps none.
    """

    turns_corners = False
    """Whether the rates may jump at the end of a step, as `settled` then has them do."""

    @abstractmethod
    def prepare(self, context: Context, orbit: Orbit) -> Orbit:
        """The orbit with its rates up to date and a step size, after any change from outside."""

    @abstractmethod
    def attempt(self, context: Context, orbit: Orbit, h: Array) -> Attempt:
        """A step of at most this length."""

    def settled(self, context: Context, orbit: Orbit, before: Orbit, taken: Array) -> Orbit:
        """The orbit as it goes on, after these lanes have taken a step from `before`."""
        return orbit

    def locally(self, context: Context, orbit: Orbit) -> tuple[Context, Array]:
        """A context whose field is the smooth one that the orbit follows, and whether it slides."""
        return context, jnp.zeros_like(orbit.armed)

    def blank(self, plan: Plan) -> Any:
        """The memory of a new pool."""
        return None

    def forgotten(self, memory: Any, where: Array) -> Any:
        """With these lanes ready for new cells. It may be too large to select from."""
        return memory

    def committed(self, memory: Any, attempt: Attempt, taken: Array) -> Any:
        """After an attempt, which these lanes have taken."""
        return memory

    def cut_short(self, memory: Any, where: Array) -> Any:
        """After these lanes have taken the first part of their last attempt."""
        return memory

    def overflows(self, orbit: Orbit) -> Array:
        """The lanes that need more memory than it has."""
        return jnp.zeros_like(orbit.armed)

    def lagged(self, context: Context, orbit: Orbit) -> list[Array]:
        """What each delay sees now."""
        return []

    def point(self, context: Context, orbit: Orbit) -> Point:
        """Where the orbit is, in a plan with one tangent vector."""
        return Point(orbit.state, orbit.rates, orbit.u[context.field.n :])

    def rescaled(
        self, orbit: Orbit, where: Array, normalised: Array, length: Array
    ) -> tuple[Orbit, Array]:
        """The orbit with its tangent vector divided by its length, and the lanes in which it was.

        A stepper without memory takes the `normalised` vector in all the lanes that are named.
        """
        u = jnp.where(where, jnp.concatenate([orbit.state, normalised]), orbit.u)
        return orbit._replace(u=u, stale=orbit.stale | where), where

    # A cell takes its memory from pass to pass, as a list of entries of equal width.

    def entries(self, memory: Any) -> Array:
        """How many each lane has."""
        raise NotImplementedError

    def entry(self, context: Context, memory: Any, number: Array) -> Array:
        """One of them, as [width, lanes]."""
        raise NotImplementedError

    def recalled(self, context: Context, orbit: Orbit, where: Array, entry: Array) -> Any:
        """The memory of orbits that have just been loaded, with their next entry added."""
        raise NotImplementedError


class Crossing(NamedTuple):
    """What an accepted step means for the section."""

    time: Array
    """Since the last return, at the end of the step."""
    arrived: Array
    passed_over: Array
    """Whether the section lies within the step, which is then left for `locate` to finish."""
    armed: Array


class Section(Protocol):
    """Says when the orbit has returned, and so turns it into a return map."""

    @property
    def halts(self) -> bool:
        """Whether a lane that has arrived takes no more steps in its round."""
        ...

    def phase(self, context: Context, t: Array) -> Array:
        """For an orbit that is taken up at this time, the time since its last return, or 0."""
        ...

    def step_size(self, context: Context, orbit: Orbit) -> Array:
        """The orbit's next step, shortened if it must end at a known time."""
        ...

    def crossing(self, context: Context, orbit: Orbit, attempt: Attempt) -> Crossing: ...

    def at_corner(self, context: Context, orbit: Orbit, attempt: Attempt) -> Array:
        """Whether a jump in the rates at the end of this step has put the orbit on the section."""
        ...

    def locate(self, context: Context, orbit: Orbit, arrived: Array, last: Attempt) -> Orbit:
        """Move the lanes that have arrived on to the section itself."""
        ...
