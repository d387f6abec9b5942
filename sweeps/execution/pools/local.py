"""Worker processes on this machine, for the length of one run.

They are fed through pipes. A local dask cluster would cost seconds of imports, and would listen on
a port that every user of a login node can reach.
"""

import contextlib
import queue
import tempfile
import threading
from collections.abc import Iterator
from typing import IO

from ....schemas.errors import Argument, IfOffered, RefugiaError
from ..child import Channel, Child
from ..devices import worker_environment
from ..worker import Batch, BatchResult, Task, Worker
from . import WorkerPool
from .threads import start_task

# A run gives up after this many deaths for each worker with no chunk finished between them. It
# allows for a few chunks that kill their worker at every attempt.
_DEATHS_A_WORKER = 12


class LocalPool(WorkerPool):
    """A worker that dies is started again, and its batches are reported as failed."""

    def __init__(self, gpus: int, log: IO[bytes]) -> None:
        self._gpus, self._log = gpus, log
        self.children: dict[int, Child] = {}
        self._batches: dict[int, set[Batch]] = {}
        # A slot and its worker's message. None says that the worker has died.
        self._messages: queue.SimpleQueue[tuple[int, BatchResult | None]] = queue.SimpleQueue()
        self._lost: list[BatchResult] = []
        self._deaths = 0

    def start(self, slot: int) -> None:
        child = Child(_serve, env=worker_environment(slot, self._gpus), stderr=self._log)
        self.children[slot], self._batches[slot] = child, set()
        threading.Thread(target=self._collect, args=(slot, child), daemon=True).start()

    def workers(self) -> int:
        return len(self.children)

    def submit(self, batch: Batch, task: Task) -> None:
        slot = min(self._batches, key=lambda slot: len(self._batches[slot]))
        self._batches[slot].add(batch)
        with contextlib.suppress(EOFError):  # `finished` will learn of the death.
            self.children[slot].send((batch, task))

    def finished(self, timeout: float) -> BatchResult | None:
        if self._lost:
            return self._lost.pop()
        with contextlib.suppress(queue.Empty):
            slot, result = self._messages.get(timeout=timeout)
            if result is None:
                return self._replace(slot)
            self._batches[slot].remove(result.batch)
            self._deaths *= not result.counts
            return result

    def _collect(self, slot: int, child: Child) -> None:
        try:
            with contextlib.suppress(EOFError):
                while True:
                    self._messages.put((slot, child.receive()))
        finally:
            self._messages.put((slot, None))

    def _replace(self, slot: int) -> None:
        self.children[slot].stop()
        self._log.seek(0)
        last = "".join(self._log.read().decode(errors="replace").strip().splitlines()[-1:])
        cause = f"last output: {last}" if last else "killed, perhaps for lack of memory"
        self._deaths += 1
        if self._deaths > _DEATHS_A_WORKER * len(self.children):
            remedy = " Try fewer ", Argument("workers"), "; with 1, the sweep runs in this process."
            raise RefugiaError(f"The workers keep dying ({cause}).", IfOffered(*remedy))
        error = f"its worker died ({cause})"
        self._lost += [BatchResult(batch, error=error) for batch in self._batches[slot]]
        self.start(slot)


def _serve(parent: Channel) -> None:
    """The program of a worker process."""
    worker = Worker()
    while True:
        batch, task = parent.receive()
        start_task(worker, batch, task, parent.send)


@contextlib.contextmanager
def local_workers(count: int, gpus: int) -> Iterator[LocalPool]:
    with tempfile.TemporaryFile("a+b") as log:
        pool = LocalPool(gpus, log)
        try:
            for slot in range(count):
                pool.start(slot)
            yield pool
        finally:
            for child in pool.children.values():
                child.stop()
