"""A private folder of compiled kernels. It only saves time, so trouble with it is no error."""

import contextlib
import hashlib
import os
import platform
import re
import sys
import time
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

from ..atomic import replacing

_PACKAGE = Path(__file__).parents[2]
_MOST_BYTES = 2**28
_LONGEST_WAIT_SECONDS = 300
_RELATIVE_IMPORT = re.compile(r"from (\.+)([\w.]*) import (\([^)]*|.*)")
_PROCESSOR = re.compile(r"^(?:model name|flags|Features|CPU part)\s*:.*", re.MULTILINE)


class KernelCache:
    def __init__(self, folder: Path, most_bytes: int = _MOST_BYTES) -> None:
        self._folder, self._most_bytes = folder, most_bytes
        versions = [sys.version, *map(version, ["jax", "jaxlib", "diffrax", "llvmlite", "numpy"])]
        self._digest = hashlib.sha256(repr([versions, _processor()]).encode())
        for _, content in sorted(_kernel_sources().items()):
            self._digest.update(content)

    def _path(self, key: str) -> Path:
        digest = self._digest.copy()
        digest.update(key.encode())
        return self._folder / f"{digest.hexdigest()}.kernel"

    def get(self, key: str) -> bytes | None:
        """None unless the entry is whole: it begins with the checksum of the rest."""
        try:
            entry = self._path(key).read_bytes()
            os.utime(self._path(key))
        except OSError:
            return None
        return entry[32:] if hashlib.sha256(entry[32:]).digest() == entry[:32] else None

    def put(self, key: str, content: bytes) -> None:
        """Add an entry, and remove the least recently used ones beyond the size limit."""
        with contextlib.suppress(OSError):
            with replacing(self._path(key)) as scratch:
                scratch.write_bytes(hashlib.sha256(content).digest() + content)
            files, size = [(path.stat(), path) for path in self._folder.iterdir()], 0
            for found, path in sorted(files, key=lambda file: -file[0].st_mtime_ns):
                if (size := size + found.st_size) > self._most_bytes:
                    path.unlink()

    @contextlib.contextmanager
    def lock(self, key: str) -> Iterator[None]:
        """Wait, but not for ever, while another process compiles this entry."""
        with contextlib.ExitStack() as stack:
            with contextlib.suppress(OSError):
                file = stack.enter_context(self._path(key).with_suffix(".lock").open("wb"))
                deadline = time.monotonic() + _LONGEST_WAIT_SECONDS
                while not try_lock(file.fileno()) and time.monotonic() < deadline:
                    time.sleep(0.05)
            yield


def try_lock(descriptor: int) -> bool:
    """Lock a file until it is closed or the process ends. False if another process holds it."""
    with contextlib.suppress(ImportError):
        import fcntl

        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
    return True


def _kernel_sources() -> dict[str, bytes]:
    """The content of each file of the kernels' layer, and of all that they import in turn."""
    found: dict[str, bytes] = {}
    waiting = list(map(str, _PACKAGE.glob("kernels/**/*.py")))
    while waiting:
        if (path := waiting.pop()) not in found and os.path.isfile(path):
            found[path] = Path(path).read_bytes()
            for dots, module, names in _RELATIVE_IMPORT.findall(found[path].decode()):
                source = os.path.join(path, *[".."] * len(dots), *module.split("."))
                if os.path.isdir(source := os.path.normpath(source)):
                    members = ["__init__", *re.findall(r"\w+", names)]
                    waiting += [os.path.join(source, f"{name}.py") for name in members]
                waiting.append(f"{source}.py")
    return found


def _processor() -> list[str]:
    """Code is compiled for this processor's instructions, and nodes may share a folder."""
    try:
        return sorted(set(_PROCESSOR.findall(Path("/proc/cpuinfo").read_text())))
    except OSError:
        return [platform.machine(), platform.node()]
