"""`refugia boundaries`."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from ..cube_options import Cube, Exact, Restriction, Table, text_option
from ..terminal import say, warn

if TYPE_CHECKING:
    from ...analysis.bifurcations.table import BoundaryCounts

Along = Annotated[
    str | None, text_option("--along", "NAME", "The axis to follow, if the cube has several.")
]


def command(
    cube: Cube,
    along: Along = None,
    out: Table = None,
    at: Restriction = None,
    everything: Annotated[
        bool, typer.Option("--all", help="Also the bifurcations that change no regime.")
    ] = False,
    exact: Exact = False,
) -> None:
    """Locate every change of regime between neighbouring cells, and name its bifurcation."""
    from ...sweeps.execution import runtime

    runtime.claim_process()
    from ...analysis import boundaries, write_boundaries
    from ...analysis.selection.slicing import parse_at

    if out is None:
        table = boundaries(cube, along, at=parse_at(at), all=everything, exact=exact)
        shown = table.to_string(index=False, na_rep="", float_format="{:.7g}".format)
        say(shown if len(table) else "No boundary was found between these cells.")
        give_notices(**{str(name): count for name, count in table.attrs.items()})
        return
    progress = _show_progress if sys.stderr.isatty() else None
    summary = write_boundaries(
        cube, out, along, at=parse_at(at), all=everything, exact=exact, progress=progress
    )
    kinds = ", ".join(f"{count:,} {kind}" for kind, count in sorted(summary.kinds.items()))
    say(f"Boundaries along {summary.along}: {kinds or 'none'}.")
    give_notices(summary.without_verdict, summary.unresolved, summary.unfollowed)
    say(f"Wrote {out}")


def give_notices(without_verdict: int = 0, unresolved: int = 0, unfollowed: int = 0) -> None:
    if without_verdict:
        warn(f"note: undecided or failed cells passed over: {without_verdict:,}.")
    if unresolved:
        warn(
            f"note: boundaries not located to 1e-6 of the axis's range: {unresolved:,}. "
            "The orbits next to them got no verdict. See the columns uncertainty and resolved, "
            "or sweep again with a larger solver.max_steps."
        )
    if unfollowed:
        from ...analysis.bifurcations.findings import unfollowed_note

        note = unfollowed_note(unfollowed)
        warn(f"note: {note[0].lower()}{note[1:]}")


def _show_progress(summary: "BoundaryCounts") -> None:
    # The line that follows is always longer, and writes over this one.
    print(f"{summary.kinds.total():,} located", end="\r", file=sys.stderr, flush=True)
