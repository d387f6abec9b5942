"""Filippov's rule for a field that jumps across surfaces s(u) = 0.

Let F0 and F1 be the rates below and above a surface, and σ0 and σ1 how fast they raise s.
Where σ0 > 0 > σ1, both sides push towards it, and the orbit slides along it with the rates

    F0 + α (F1 - F0),    α = σ0 / (σ0 - σ1).

It leaves at a tangency, where α reaches 0 or 1.

A `Mode` says which of these smooth fields is meant. It is passed to the field after the constants.
"""

from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..rows import largest, pick, position_of_largest, some, total
from .marks import gone

if TYPE_CHECKING:
    from .field import Field

NOWHERE = -1
"""The surface of an orbit that does not slide."""
SLIDING_BAND = 10.0
"""An orbit slides if it is pushed from both sides and is within so many tolerances of the surface.
A step along a curved surface drifts off it by about one."""


class Mode(NamedTuple):
    surface: Array
    """The one along which the orbit slides, or `NOWHERE`."""
    pull: Array
    """A rate κ at which s decays. It makes a pseudo-equilibrium an isolated root of the field."""
    sides: tuple[Array, ...] = ()
    """For each surface, 1 above it and 0 below. Without these, each is the side that u is on."""

    def after(self, constants: Any) -> list[Array]:
        return [*constants, 1.0 * self.surface, self.pull, *self.sides]


class Place(NamedTuple):
    """Where the field is asked about."""

    field: "Field"
    constants: Any
    u: Array
    lagged: list[Array]
    t: Any

    @property
    def levels(self) -> Array:
        return self.field.levels(self.constants, self.u, self.t)

    def speeds(self, rates: Array, clock: float = 1.0) -> Array:
        """At which these rates raise each level. A surface may move with the seasons."""
        t, rates = self.t + jnp.zeros_like(self.u[0]), jnp.where(gone(self.u), 0.0, rates)
        levels = partial(self.field.levels, self.constants)
        return jax.jvp(levels, (self.u, t), (rates, jnp.full_like(t, clock)))[1]

    def steepness(self, unit: Array) -> Array:
        """The most that each level changes when the state does by one unit."""
        columns = np.eye(self.field.n)[:, :, None]
        return total(jnp.stack([jnp.abs(self.speeds(unit * one, 0.0)) for one in columns])) + 1e-300

    def on_sides(self, sides: Array) -> Array:
        return self.field.on_sides(self.constants, self.u, self.lagged, self.t, sides)

    def either_side(self, sides: Array, surface: Array | int) -> tuple[Array, Array]:
        """F0 and F1. An equation that is undefined beyond the surface takes the other's value."""
        own = np.arange(len(sides))[:, None] == surface
        below = self.on_sides(jnp.where(own, 0.0, sides))
        # With no such surface, the second value is that of the side which the state is on.
        above = self.on_sides(jnp.where(own, 1.0, jnp.where(some(own), sides, self.levels > 0)))
        return jnp.where(jnp.isnan(below), above, below), jnp.where(jnp.isnan(above), below, above)

    def speeds_beside(self, sides: Array) -> tuple[Array, Array]:
        """σ0 and σ1 of each surface."""
        speeds = [
            [self.speeds(g)[k] for g in self.either_side(sides, k)] for k in range(len(sides))
        ]
        up, down = (jnp.stack(side) for side in zip(*speeds, strict=True))
        return up, down

    def rates(self, mode: Mode) -> Array:
        levels, surface = self.levels, mode.surface.astype(jnp.int32)
        sides = jnp.stack(mode.sides) if mode.sides else 1.0 * (levels > 0)
        below, above = self.either_side(sides, surface)
        up, down = (pick(self.speeds(rates), surface) for rates in (below, above))
        share = (up + mode.pull * pick(levels, surface)) / jnp.where(up > down, up - down, 1.0)
        share = jnp.where(up > down, jnp.clip(share, 0.0, 1.0), pick(sides, surface))
        mixed = below + share * (above - below)
        # A variable that is held on the surface has no rate at all, and so no peaks of rounding.
        held = jnp.abs(mixed) < 1e-14 * jnp.abs(below)
        mixed -= jax.lax.stop_gradient(jnp.where(held, mixed, 0.0))
        return jnp.where(surface >= 0, mixed, below)

    def mode(self, unit: Array, tolerance: Array) -> tuple[Mode, Array]:
        """In which the orbit goes on from here, and whether it would slide on two surfaces."""
        levels, zero, count = self.levels, jnp.zeros_like(tolerance), self.field.surfaces
        distances, sides = jnp.abs(levels) / self.steepness(unit), 1.0 * (levels > 0)
        up, down = self.speeds_beside(sides)
        sliding = (up > 0) & (down < 0) & (distances < SLIDING_BAND * tolerance)
        nearest = position_of_largest(jnp.where(sliding, -distances, -jnp.inf))
        surface = jnp.where(some(sliding), nearest, NOWHERE)
        if count > 1:  # Another surface is met with the rates along the first.
            own = np.eye(count, dtype=bool)[:, :, None]
            modes = [
                [Mode(surface, zero, tuple(jnp.where(k, x, sides))) for x in (0.0, 1.0)]
                for k in own
            ]
            speeds = [[self.speeds(self.rates(x))[k] for x in pair] for k, pair in enumerate(modes)]
            up, down = (jnp.stack(side) for side in zip(*speeds, strict=True))
        met = (distances <= tolerance) & (np.arange(count)[:, None] != surface)
        sides = jnp.where(met & (up * down > 0), up > 0, sides)
        return Mode(surface, zero, tuple(sides)), some(met & (up > 0) & (down < 0)) & (surface >= 0)

    def nearest(self, unit: Array) -> tuple[Array, Array]:
        """The nearest surface, and the distance to it."""
        distances = jnp.abs(self.levels) / self.steepness(unit)
        distances = jnp.where(jnp.isnan(distances), jnp.inf, distances)
        return position_of_largest(-distances), -largest(-distances)

    def pace(self, unit: Array) -> Array:
        """A rate that is as fast as the equations are here."""
        terms = self.field.gross(self.constants, self.u) / unit
        return jax.lax.stop_gradient(largest(jnp.where(gone(self.u) | (self.u < -200), 0.0, terms)))
