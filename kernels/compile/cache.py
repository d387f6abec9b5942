"""Compiled kernels kept between processes.

jax's own cache belongs to the caller. It would also save only the compile, and not the tracing and
the import of diffrax that come before it.
"""

import contextlib
import os
import pickle
import uuid
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol, TypeVar

from jax.experimental import serialize_executable
from jax.stages import Compiled

Executable = Callable[..., Any]
Kept = TypeVar("Kept")
"""One of XLA's executables, or else anything that can be pickled."""


class Store(Protocol):
    """Whatever it gives back is run, so it must be private to the user. It must also keep apart
    the entries of different source code, library versions and processors."""

    def get(self, key: str) -> bytes | None: ...

    def put(self, key: str, content: bytes) -> None: ...

    def lock(self, key: str) -> contextlib.AbstractContextManager[None]: ...


store: Store | None = None
"""Set by the layer above, which knows of files."""


def uncached(function: Callable[..., Any], *arguments: Any) -> Callable[..., Any]:
    """A partial function under a new name, which none of jax's own caches can hold.

    An executable that jax has loaded from disk is saved without its machine code.
    """
    renamed: Any = partial(function, *arguments)
    renamed.__name__ = f"refugia_{uuid.uuid4().hex}"
    return renamed


def key_of(name: str, jax_device: Any = None) -> str:
    if jax_device is None:
        return name
    setting = jax_device.client.platform_version, os.environ.get("XLA_FLAGS")
    return f"{name} on {jax_device.device_kind} {jax_device.id} with {setting}"


def cached(name: str, compile: Callable[[], Kept], jax_device: Any = None) -> Kept:
    """What `compile` makes, for this device if XLA makes it. The name must say all that it
    depends on."""
    if store is None or " at 0x" in name:  # An address says nothing of what lies there.
        return compile()
    with store.lock(key := key_of(name, jax_device)):
        # The cache only saves time, so an entry that cannot be loaded or saved is no error.
        with contextlib.suppress(Exception):
            if content := store.get(key):
                return _loaded(pickle.loads(content), jax_device)
        compiled = compile()
        with contextlib.suppress(Exception):
            store.put(key, pickle.dumps(_saved(compiled)))
        return compiled


def _saved(compiled: Any) -> Any:
    return serialize_executable.serialize(compiled) if isinstance(compiled, Compiled) else compiled


def _loaded(saved: Any, jax_device: Any) -> Any:
    if jax_device is None:
        return saved
    return serialize_executable.deserialize_and_load(
        *saved, backend=jax_device.client, execution_devices=[jax_device]
    )
