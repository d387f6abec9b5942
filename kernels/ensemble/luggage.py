"""What a cell takes from one pool to the next, beyond its checkpoint.

Few cells take any, and some take much. So luggage is a list of entries of equal width, which
travels beside the table and the ledger, in an archive with a row for each entry. A cell's own
column says where its rows begin, and how many they are.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array, lax

from ..compile.hints import tickets
from ..state import Context


class Luggage(Protocol):
    def entries(self, context: Context, lane: Any) -> Array:
        """How many each lane would take, if it were finished."""
        ...

    def entry(self, context: Context, lane: Any, number: Array) -> Array:
        """One of them, as [width, lanes]."""
        ...

    def unpacked(self, context: Context, lane: Any, where: Array, entry: Array) -> Any:
        """Lanes that have just been loaded, with their next entry added."""
        ...


@dataclass(frozen=True)
class Memories:
    """The stepper's memory."""

    travels: Callable[[Any], Array | bool]
    """Which lanes' cells may go on in another pass."""

    def entries(self, context: Context, lane: Any) -> Array:
        return jnp.where(self.travels(lane), context.plan.stepper.entries(lane.orbit.memory), 0)

    def entry(self, context: Context, lane: Any, number: Array) -> Array:
        return context.plan.stepper.entry(context, lane.orbit.memory, number)

    def unpacked(self, context: Context, lane: Any, where: Array, entry: Array) -> Any:
        return with_memory(lane, context.plan.stepper.recalled(context, lane.orbit, where, entry))


def with_memory(lane: Any, memory: Any) -> Any:
    return lane._replace(orbit=lane.orbit._replace(memory=memory))


class Archive(NamedTuple):
    """The luggage that leaves a pool in one call."""

    reserved: Array
    """The rows that have been asked for. Those beyond the last are not given."""
    entries: Array


def unpack(
    luggage: Luggage, context: Context, lane: Any, entries: Array, first: Array, count: Array
) -> Any:
    def add(loop: tuple[Array, Any]) -> tuple[Array, Any]:
        k, lane = loop
        entry = entries.at[first + k].get(mode="clip").T
        return k + 1, luggage.unpacked(context, lane, k < count, entry)

    return lax.while_loop(lambda loop: jnp.any(loop[0] < count), add, (jnp.int32(0), lane))[1]


def pack(
    luggage: Luggage, context: Context, lane: Any, leaving: Array, archive: Archive
) -> tuple[Archive, Array, Array, Array]:
    """The archive, each lane's first row and count, and the lanes for which there was no room."""
    room, count = len(archive.entries), jnp.where(leaving, luggage.entries(context, lane), 0)
    last, reserved = tickets(archive.reserved, count)
    first, refused = last + 1 - count, (count > 0) & (last >= room)
    count = jnp.where(refused, 0, count)

    def add(loop: tuple[Array, Array]) -> tuple[Array, Array]:
        k, entries = loop
        row = jnp.where(k < count, first + k, room)
        return k + 1, entries.at[row].set(luggage.entry(context, lane, k).T, mode="drop")

    start = jnp.int32(0), archive.entries
    _, entries = lax.while_loop(lambda loop: jnp.any(loop[0] < count), add, start)
    return Archive(reserved, entries), first, count, refused
