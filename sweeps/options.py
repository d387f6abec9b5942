"""How and where a sweep is run. Only `retry_undecided` and `reuse` can change a result."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..schemas.errors import Argument, InputError, Part
from ..schemas.limits import MAX_STEPS
from ..schemas.specs.spec import Spec
from .execution.devices import DEVICES, count_gpus
from .execution.runtime import usable_cores

BATCH_SYSTEMS = ("slurm", "pbs")
_MOST_WORKERS = 10_000


@dataclass(frozen=True)
class Options:
    workers: int | None = None
    scheduler: str | None = None
    client: Any = None
    job_options: Mapping[str, Any] | None = None
    device: str = "auto"
    shard: tuple[int, int] | None = None
    overwrite: bool = False
    retry_undecided: int | None = None
    reuse: str | None = None

    def __post_init__(self) -> None:
        _check_count("workers", self.workers, _MOST_WORKERS)
        _check_count("retry_undecided", self.retry_undecided, MAX_STEPS)
        if self.device not in DEVICES:
            raise InputError(Argument("device", self.device), ": choose auto, cpu or gpu.")
        for clash, *message in self._clashes():
            if clash:
                raise InputError(*message)

    def for_spec(self, spec: Spec) -> "Options":
        """Settle the device "auto" for this machine. A cluster's workers each settle their own."""
        if self.device != "auto" or self.scheduler is not None or self.client is not None:
            return self
        if not (gpus := count_gpus("auto")):
            return replace(self, device="cpu")
        from .execution.race import Contest, race_on_this_machine

        cells = -(-spec.cells // (self.shard[1] if self.shard else 1))
        size = Contest(cells, self.workers or usable_cores(), min(self.workers or gpus, gpus))
        return replace(self, device=race_on_this_machine(spec, size))

    def _clashes(self) -> list[tuple[Any, *tuple[Part, ...]]]:
        """Each combination that is refused: whether it was given, and then the message."""
        batch = self.scheduler in BATCH_SYSTEMS
        foreign = self.client is not None or (self.scheduler is not None and not batch)
        workers, overwrite = Argument("workers"), Argument("overwrite", True)
        scheduler, retry = Argument("scheduler"), Argument("retry_undecided")
        return [
            (self.client and self.scheduler, "Give a scheduler or a client, not both."),
            (
                foreign and self.workers,
                workers,
                " cannot be set for a cluster that is already running: all its workers are used. "
                "Leave it out.",
            ),
            (batch and not self.workers, "A batch system needs ", workers, ", the number of jobs."),
            (
                self.job_options and not batch,
                *(Argument("job_options"), " needs ", scheduler, " to be slurm or pbs."),
            ),
            (
                self.overwrite and self.shard and self.shard[1] > 1,
                overwrite,
                " would make each shard destroy the work of the others. Remove the cube before the "
                "shards start.",
            ),
            (
                self.overwrite and self.retry_undecided,
                *(retry, " adds to a cube and ", overwrite, " replaces it. Give only one."),
            ),
            (
                self.reuse is not None and self.retry_undecided,
                Argument("reuse"),
                " computes the undecided cells again anyway. Raise solver.max_steps in the spec, "
                "and leave out ",
                *(retry, "."),
            ),
        ]


def _check_count(name: str, value: Any, most: int) -> None:
    whole = isinstance(value, int | np.integer) and not isinstance(value, bool)
    if value is not None and not (whole and 1 <= value <= most):
        raise InputError(Argument(name, value), f": give a whole number from 1 to {most:,}.")


def parse_shard(shard: str | tuple[int, int] | None) -> tuple[int, int] | None:
    if shard is None:
        return None
    text = "/".join(map(str, shard)) if isinstance(shard, tuple | list) else str(shard)
    found = re.fullmatch(r"\s*([0-9]{1,9})\s*/\s*([0-9]{1,9})\s*", text)
    if not found or int(found[1]) >= int(found[2]):
        raise InputError(
            Argument("shard", text[:40]), ": give I/N, where shards count from 0, as in 0/8 to 7/8."
        )
    return int(found[1]), int(found[2])
