"""The boundaries of a cube as a table."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from ...schemas.regimes import Regime
from ...sweeps.store.cubes import spec_of
from ..exporting.outputs import TABLE_SUFFIXES, CubeLike, PathLike, check_output
from ..exporting.tables import write_batches
from ..selection.exact import at_exact_values
from ..selection.opening import checked_cube
from ..selection.slicing import At
from .changes.search import all_boundaries
from .choices import choose_axis, choose_cells, finished_counts
from .findings import with_bifurcations
from .samples import Boundary
from .transect import Transect


@dataclass
class BoundaryCounts:
    """What a table of boundaries holds, and what it could not use."""

    along: str
    without_verdict: int
    """Undecided and failed cells, which were passed over."""
    kinds: Counter[str] = field(default_factory=Counter)
    unresolved: int = 0
    """Rows that were not located to 1e-6 of the axis's range."""
    unfollowed: int = 0
    """Equilibria and cycles in the cube's cells that lie on none of the branches followed."""


def boundaries(
    cube: CubeLike,
    along: str | None = None,
    *,
    at: At | None = None,
    all: bool = False,
    exact: bool = False,
) -> pd.DataFrame:
    """Every change of regime, or of the surviving species, between neighbouring cells of an axis.

    There is a column for each swept name. `regime_below` and `regime_above` hold the regimes at
    smaller and larger values of `along`, `survivors_below` and `survivors_above` the species that
    persist there, and `kind` names the bifurcation, or is global. The change lies within
    `uncertainty` of the value given; `resolved` says whether that is 1e-6 of the axis's range or
    less. `at` restricts the search to some values or ranges of any axis. `attrs` counts the
    cells passed over as `without_verdict`, and the `unresolved` rows.

    `all` adds the bifurcations that change no regime, on every branch of equilibria and cycles that
    can be found, and five columns: `criticality`, the species present on the `branch`, the `period`
    of a cycle that bifurcates or is born, whether the state is otherwise `stable`, and the angular
    `frequency` at a Hopf point. `attrs["unfollowed"]` counts the cells whose equilibrium or cycle
    lies on none of those branches. With `exact`, the values in `at` are not moved to swept ones.
    """
    summary, batches = _search(checked_cube(cube), along, at, all, exact)
    table = pa.concat_tables(batches).to_pandas()
    table.attrs = {"without_verdict": summary.without_verdict, "unresolved": summary.unresolved}
    table.attrs |= {"unfollowed": summary.unfollowed} if all else {}
    return table


def write_boundaries(
    cube: CubeLike,
    out: PathLike,
    along: str | None = None,
    *,
    at: At | None = None,
    all: bool = False,
    exact: bool = False,
    progress: Callable[[BoundaryCounts], None] | None = None,
) -> BoundaryCounts:
    """Write the table of `boundaries` as CSV or Parquet, without ever holding all of it."""
    cube = checked_cube(cube)
    check_output(out, TABLE_SUFFIXES, cube)
    summary, batches = _search(cube, along, at, all, exact)

    def reported() -> Iterator[pa.Table]:
        for batch in batches:
            yield batch
            if progress:
                progress(summary)

    write_batches(reported(), out)
    return summary


def _search(
    cube: xr.Dataset, along: str | None, at: At | None, everything: bool, exact: bool
) -> tuple[BoundaryCounts, Iterator[pa.Table]]:
    """The batches of the table, and a summary that grows as they are taken."""
    along = choose_axis(cube, along)
    cube, at = at_exact_values(cube, at) if exact else (cube, at)
    chosen = choose_cells(cube, along, at)
    counts = finished_counts(chosen)
    summary = BoundaryCounts(along, int(counts[Regime.undecided] + counts[Regime.failed]))
    # Branches are followed only over the chosen range, so their precision is a share of that.
    transect, swept = Transect.of(chosen if everything else cube, along), list(spec_of(cube).axes)

    def batches() -> Iterator[pa.Table]:
        yield _table([], transect, swept, everything)
        changes = ((found, 0) for found in all_boundaries(chosen, transect))
        for found, unfollowed in with_bifurcations(chosen, transect) if everything else changes:
            summary.unfollowed += unfollowed
            summary.kinds.update(boundary.kind.name for boundary in found)
            summary.unresolved += sum(not _resolved(boundary, transect) for boundary in found)
            yield _table(found, transect, swept, everything)

    return summary, batches()


def _table(
    found: Sequence[Boundary], transect: Transect, swept: Sequence[str], everything: bool
) -> pa.Table:
    def listed(present: Sequence[bool]) -> str:
        return " ".join(np.compress(present, transect.species))

    names = [*transect.others, transect.along]
    places = np.array([(*b.line, b.at) for b in found]).reshape(len(found), len(names))
    columns = {name: pa.array(places[:, names.index(name)], pa.float64()) for name in swept}
    findings = {
        "regime_below": pa.array([b.below.regime.name for b in found], pa.string()),
        "regime_above": pa.array([b.above.regime.name for b in found], pa.string()),
        "kind": pa.array([b.kind.name for b in found], pa.string()),
        "survivors_below": pa.array([listed(b.below.survivors) for b in found], pa.string()),
        "survivors_above": pa.array([listed(b.above.survivors) for b in found], pa.string()),
        "uncertainty": pa.array([b.uncertainty for b in found], pa.float64()),
        "resolved": pa.array([_resolved(b, transect) for b in found], pa.bool_()),
    }
    if everything:
        findings["criticality"] = pa.array([b.criticality for b in found], pa.string())
        findings["branch"] = pa.array([listed(b.branch) for b in found], pa.string())
        findings["period"] = pa.array([b.period for b in found], pa.float64(), from_pandas=True)
        findings["stable"] = pa.array([b.stable for b in found], pa.bool_())
        findings["frequency"] = pa.array(
            [b.frequency for b in found], pa.float64(), from_pandas=True
        )
    for name, column in findings.items():
        columns[f"boundary_{name}" if name in swept else name] = column
    return pa.table(columns)


def _resolved(boundary: Boundary, transect: Transect) -> bool:
    return bool(boundary.uncertainty <= transect.resolution(boundary.at))
