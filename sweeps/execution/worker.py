"""What the tasks of one process share: its device, and their turns in the kernel."""

import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ...schemas.errors import RefugiaError
from ...schemas.models.model import Model
from ...schemas.solver import Solver
from .devices import count_gpus, own_device
from .runtime import release_memory

Batch = tuple[int, ...]
"""The numbers of the chunks that one kernel call computes."""

# A call as long as this may have compiled a kernel, which leaves much freed memory behind.
_COMPILING_SECONDS = 5.0
# A cluster's worker cannot know how many cells it will be given, and expects many.
_A_LONG_SWEEP = 10**9


@dataclass
class BatchResult:
    batch: Batch
    counts: dict[int, list[int]] = field(default_factory=dict)
    """The cells by regime of each chunk that is now finished."""
    error: str = ""
    """Why the batch's other chunks are not. They are tried again."""
    fatal: RefugiaError | None = None
    """A reason to end the whole run."""
    seconds: float = 0.0
    """The time spent in the kernel."""
    on_gpu: bool = False
    least_cells: int = 0
    """The fewest cells with which a kernel call keeps this worker's device busy."""
    notices: list[str] = field(default_factory=list)
    """What a worker in another process has logged, where the user cannot see it."""
    computed: int = 0
    """The cells that went through the kernel."""
    copied: int = 0
    """The cells that came from an old cube."""
    cells: dict[str, np.ndarray] = field(default_factory=dict)
    """The results themselves, if the sweep has no store."""


Task = Callable[["Worker", BatchResult], None]
"""Does the work of a batch, and fills in its result. It must survive pickling."""


class Worker:
    """Lets tasks on several threads share a device: one computes while another stores."""

    def __init__(self) -> None:
        # On a GPU, the host's part of one call overlaps the device's part of another.
        self._turns = {"cpu": threading.Semaphore(1), "gpu": threading.Semaphore(2)}
        self._starting = threading.Lock()
        self._winners: dict[Model, str] = {}
        self.stopped = False

    def perform(self, batch: Batch, task: Task) -> BatchResult:
        """Trouble is reported in the result, never raised."""
        result = BatchResult(batch)
        try:
            task(self, result)
        except RefugiaError as error:
            result.fatal = error
        except Exception as error:
            result.error = f"{type(error).__name__}: {error}"
        return result

    def classify(
        self,
        model: Model,
        solver: Solver,
        device: str,
        values: Mapping[str, ArrayLike],
        result: BatchResult,
    ) -> dict[str, np.ndarray]:
        with self._starting:
            from ...kernels import least_batch
            from ...kernels.compile.notices import notices
            from .gpu_guard import guard_of

            if device == "auto":
                device = self._winner(model, solver, values)
            guard = guard_of(own_device(device))
        with self._turns[guard.device_for(model).platform]:
            self.exit_if_stopped()
            started = time.perf_counter()
            found = guard.classify(model, values, solver, pause=self.exit_if_stopped)
            result.seconds = time.perf_counter() - started
        platform = guard.device_for(model).platform  # No longer a GPU, if that failed its check.
        result.on_gpu, result.least_cells = platform == "gpu", least_batch(model, platform)
        result.computed = len(found["regime"])
        result.notices = list(notices)
        if result.seconds > _COMPILING_SECONDS:
            release_memory()
        return found

    def _winner(self, model: Model, solver: Solver, values: Mapping[str, ArrayLike]) -> str:
        """A cluster's worker races its GPU against its one core, on its first batch's cells."""
        if not count_gpus("auto"):
            return "cpu"
        if model not in self._winners:
            from ...kernels.compile.notices import notify
            from .race import Contest, race
            from .timing import cells_like

            size = Contest(cells=_A_LONG_SWEEP, cores=1, gpus=1)
            winner = race(model, solver, cells_like(model, values), size, self.exit_if_stopped)
            self._winners[model] = winner.device
            if winner.note:
                notify(winner.note)
        return self._winners[model]

    def exit_if_stopped(self) -> None:
        """SystemExit ends a task's thread without a traceback."""
        if self.stopped:
            raise SystemExit
