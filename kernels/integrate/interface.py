"""What a stepper and a section must offer. Each is chosen once, when a kernel is planned."""

from typing import NamedTuple, Protocol

from jax import Array

from ..state import Context, Orbit
from .history import History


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
    history: History | None = None
    """With the step written in. It joins the past if the step is accepted."""


class Stepper(Protocol):
    """Advances the state, and its tangent vectors if the plan has any."""

    def prepare(self, context: Context, orbit: Orbit) -> Orbit:
        """The orbit with its rates up to date and a step size, after any change from outside."""
        ...

    def attempt(self, context: Context, orbit: Orbit, h: Array) -> Attempt:
        """A step of at most this length."""
        ...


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

    def step_size(self, context: Context, orbit: Orbit) -> Array:
        """The orbit's next step, shortened if it must end at a known time."""
        ...

    def crossing(self, context: Context, orbit: Orbit, attempt: Attempt) -> Crossing: ...

    def locate(self, context: Context, orbit: Orbit, arrived: Array, last: Attempt) -> Orbit:
        """Move the lanes that have arrived on to the section itself."""
        ...
