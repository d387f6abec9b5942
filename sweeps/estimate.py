"""What a sweep will cost, measured on a random sample of its own cells."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

from ..schemas.regimes import Regime
from ..schemas.solver import Solver
from ..schemas.specs.spec import Spec, SpecSource
from .execution.devices import own_device
from .execution.runtime import usable_cores
from .execution.timing import Timing, growing_samples, random_cells
from .options import Options
from .plan import plan_chunks
from .runner import read_spec
from .store.encoding import encode
from .store.layout import point_columns
from .store.survey import count_regimes

if TYPE_CHECKING:
    import xarray

    from ..kernels.compile.devices import Device


@dataclass(frozen=True)
class Estimate:
    cells: int
    chunks: int
    disk_bytes: int
    seconds: float
    """Computing time on one worker. Start-up, compiling and writing come on top of it."""
    workers: int
    """The cores here that the sweep could keep busy, or 1 on a GPU."""
    device: str
    sampled: int
    """The cells that were computed to find this out."""
    counts: dict[str, int]
    """The sampled cells by regime."""
    lower_bound: bool
    """Whether some sampled cells were stopped short of the spec's step budget."""


def check(spec: "SpecSource | xarray.Dataset") -> Estimate:
    """Validate a spec, and estimate its disk space and time. Nothing is written.

    Raises:
        InputError: The spec was refused.
    """
    resolved = read_spec(spec)
    device = own_device(Options().for_spec(resolved).device)
    # With a huge budget, one endless cell would make the estimate as slow as the sweep.
    solver = replace(resolved.solver, max_steps=min(resolved.solver.max_steps, Solver.max_steps))
    result, seconds = _timed_sample(replace(resolved, solver=solver), device)
    counts = count_regimes(result["regime"])
    scale = resolved.cells / result["regime"].size
    chunks = plan_chunks(resolved.shape, resolved.model).chunks
    return Estimate(
        cells=resolved.cells,
        chunks=chunks,
        disk_bytes=round(scale * sum(len(encode(column)) for column in result.values()))
        + _coordinate_bytes(resolved),
        seconds=scale * seconds,
        workers=min(usable_cores(), chunks) if device.platform == "cpu" else 1,
        device=device.platform,
        sampled=result["regime"].size,
        counts={regime.name: int(counts[regime]) for regime in Regime if counts[regime]},
        lower_bound=solver != resolved.solver and bool(counts[Regime.undecided]),
    )


def _timed_sample(spec: Spec, device: "Device") -> Timing:
    from ..kernels import least_batch
    from .execution.gpu_guard import guard_of

    compute = partial(guard_of(device).classify, spec.model, solver=spec.solver)
    least = least_batch(spec.model, device.platform)
    return list(growing_samples(compute, random_cells(spec), spec.cells, least))[-1]


def _coordinate_bytes(spec: Spec) -> int:
    if spec.design:
        return 8 * spec.cells * len(spec.swept)
    return sum(column.nbytes for column in (spec.axes | point_columns(spec)).values())
