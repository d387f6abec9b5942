"""What is worked out from many cells of a cube, as JSON."""

from typing import TYPE_CHECKING

from .. import analysis
from ..analysis.selection.slicing import At
from ..schemas.regimes import Reason
from ..sweeps.open_cells import explain
from ..sweeps.store.survey import status
from . import answers
from .cubes import Cube
from .problems import for_http

if TYPE_CHECKING:
    import pandas

_MOST_ROWS = 500


def open_cells(stored: Cube) -> list[answers.OpenCells]:
    return [
        answers.OpenCells(
            reason=name, cells=cells, explanation=for_http(*explain(stored.path, Reason[name]))
        )
        for name, cells in status(stored.path).reasons.items()
    ]


def boundaries_of(stored: Cube, along: str | None, at: At, all: bool) -> answers.Rows:
    table = analysis.boundaries(stored.dataset, along, at=at, all=all)
    notes = [] if len(table) else ["No boundary was found along this axis."]
    if passed_over := table.attrs["without_verdict"]:
        notes.append(f"Undecided or failed cells that were passed over: {passed_over:,}.")
    if unresolved := table.attrs["unresolved"]:
        notes.append(
            f"Boundaries that are known only roughly: {unresolved:,}. The orbits next to them got "
            "no verdict, which a larger solver.max_steps may mend."
        )
    if unfollowed := table.attrs.get("unfollowed"):
        notes.append(f"Cells whose attractors lie on no branch that was followed: {unfollowed:,}.")
    return _rows(table, notes)


def sensitivity_of(stored: Cube, of: str) -> answers.Rows:
    table = analysis.sensitivity(stored.dataset, of)
    return _rows(table, table.attrs["notes"])


def _rows(table: "pandas.DataFrame", notes: list[str]) -> answers.Rows:
    first = table.head(_MOST_ROWS).to_dict("split")
    return answers.Rows(columns=first["columns"], rows=first["data"], total=len(table), notes=notes)
