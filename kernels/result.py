"""What a lane finds out about its cell, and the rows of numbers in which that travels."""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..schemas.regimes import Reason

Fields = TypeVar("Fields", bound=tuple)


class Handover(IntEnum):
    """Codes that stand in place of a `Reason` for a cell that another pass must finish."""

    unperturbed = 100
    """Run it again from the start, without the moves that could change its basin."""
    periodic = 101
    """It nearly repeats. The cycle is to be confirmed or refused."""
    chaotic = 103
    """It seems chaotic. A quicker kernel is to follow it until that is certain."""
    transient = 104
    """It may have left its chaos, and goes back to the kernel that can tell for what."""


MAY_GO_ON = Reason.stiff, Reason.irregular, Handover.periodic, Handover.chaotic, Handover.transient
"""The codes with which another pass may take up a cell where it stopped."""


class Result(NamedTuple):
    """A lane is finished once it has a reason. `ensemble.outcomes` names its regime."""

    reason: Any
    low: Any
    """Of each species on the attractor, in the kernel's coordinates. A lost one has its mark."""
    high: Any
    mean: Any
    """Of each density."""
    period: Any
    period_count: Any
    eigenvalue_real: Any
    eigenvalue_imag: Any
    multiplier: Any
    multiplier_angle: Any
    """In radians, from 0 to pi."""
    invasion_rate: Any
    lyapunov_exponent: Any

    @classmethod
    def blank(cls, u: Any, xp: Any) -> "Result":
        """For states like these, in NumPy or jax.numpy."""
        fields = {
            name: xp.full(u.shape if name in _PER_SPECIES else u.shape[1:], np.nan)
            for name in cls._fields
        }
        return cls(**fields | {"reason": xp.zeros(u.shape[1:], np.int32)})

    @property
    def open(self) -> Any:
        return self.reason == 0


_PER_SPECIES = {"low", "high", "mean", "u", "unit", "lost"}


def rows_of(fields: Sequence[Any]) -> list[Any]:
    return [row for field in fields for row in (field if np.ndim(field) == 2 else [field])]


def from_rows(kind: type[Fields], rows: Iterator[Any], n: int, xp: Any) -> Fields:
    """The inverse of `rows_of` for a named tuple such as a `Result`."""
    names: tuple[str, ...] = kind._fields  # pyright: ignore[reportAttributeAccessIssue]
    return kind(
        *(
            xp.stack([next(rows) for _ in range(n)]) if f in _PER_SPECIES else next(rows)
            for f in names
        )
    )


def width(kind: Any, n: int) -> int:
    return sum(n if name in _PER_SPECIES else 1 for name in kind._fields)


def chosen(fields: Fields, cells: Any) -> Fields:
    """The same named tuple of NumPy arrays, for some of its cells."""
    if isinstance(cells, np.ndarray) and cells.dtype == bool:
        cells = np.flatnonzero(cells)  # Once, and not for each field.
    return type(fields)(*(field[..., cells] for field in fields))


def joined(parts: Sequence[Fields]) -> Fields:
    return type(parts[0])(*(np.concatenate(same, axis=-1) for same in zip(*parts, strict=True)))


def peak_count(turns: Any, lost: Any) -> Any:
    """The peaks of the last species that survives and oscillates, from the turns of each."""
    count = 1
    for own, missing in zip(turns, lost, strict=True):
        peaks = (own + 1) // 2
        count = count + ((peaks > 0) & ~missing) * (peaks - count)
    return count
