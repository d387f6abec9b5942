"""A stepper's memory, on its way out of one pool and into the next.

It is a list of entries, whose length differs from cell to cell. So it travels beside the table and
the ledger, in an archive with a row for each entry. A cell's own column says where its rows begin,
and how many they are.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..compile.hints import tickets
from ..state import Context, Orbit


class Archive(NamedTuple):
    """The memories that leave a pool in one call."""

    reserved: Array
    """The rows that have been asked for. Those beyond the last are not given."""
    entries: Array


def recall(context: Context, orbit: Orbit, entries: Array, first: Array, count: Array) -> Orbit:
    """The orbits with so many entries added to their memories."""
    stepper = context.plan.stepper

    def add(loop: tuple[Array, Any]) -> tuple[Array, Any]:
        k, memory = loop
        entry = entries.at[first + k].get(mode="clip").T
        return k + 1, stepper.recalled(context, orbit._replace(memory=memory), k < count, entry)

    start = jnp.int32(0), orbit.memory
    return orbit._replace(memory=lax.while_loop(lambda x: jnp.any(x[0] < count), add, start)[1])


def store(
    context: Context, orbit: Orbit, leaving: Array, archive: Archive
) -> tuple[Archive, Array, Array, Array]:
    """The archive, each lane's first row and count, and the lanes for which there was no room."""
    stepper, room = context.plan.stepper, len(archive.entries)
    count = jnp.where(leaving, stepper.entries(orbit.memory), 0)
    last, reserved = tickets(archive.reserved, count)
    first, refused = last + 1 - count, (count > 0) & (last >= room)
    count = jnp.where(refused, 0, count)

    def add(loop: tuple[Array, Array]) -> tuple[Array, Array]:
        k, entries = loop
        row, entry = jnp.where(k < count, first + k, room), stepper.entry(context, orbit.memory, k)
        return k + 1, entries.at[row].set(entry.T, mode="drop")

    _, entries = lax.while_loop(
        lambda x: jnp.any(x[0] < count), add, (jnp.int32(0), archive.entries)
    )
    return Archive(reserved, entries), first, count, refused
