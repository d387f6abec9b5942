"""`refugia curves`."""

from typing import Annotated

from ..cube_options import Cube, Exact, Table, text_option
from ..terminal import say
from .boundaries import give_notices


def command(
    cube: Cube,
    x: Annotated[str | None, text_option("--x", "NAME", "One parameter.")] = None,
    y: Annotated[str | None, text_option("--y", "NAME", "The other parameter.")] = None,
    at: Annotated[
        list[str] | None,
        text_option(
            "--at",
            "NAME=VALUE",
            "Hold another axis at its nearest value, or keep to LOW:HIGH. May be repeated.",
        ),
    ] = None,
    exact: Exact = False,
    out: Table = None,
) -> None:
    """Follow the curves of bifurcation in two parameters, and locate the points where they meet."""
    from ...sweeps.execution import runtime

    runtime.claim_process()
    from ...analysis import curves
    from ...analysis.selection.slicing import parse_at

    table = curves(cube, x, y, at=parse_at(at), exact=exact, out=out)
    x, y, number, kind = table.columns[:4]
    held = ", ".join(f"{name} = {value:g}" for name, value in table.attrs["held"].items())
    where = f"{x} and {y} at {held}" if held else f"{x} and {y}"
    say(f"Curves in {where}: {table[number].nunique() or 'none'}.")
    for label, rows in table.groupby(number):
        usual = rows[kind].mode()[0]
        (first, last), special = rows.iloc[[0, -1], :2].to_numpy(), rows[rows[kind] != usual]
        say(f"{label}. {usual}, from {_place(*first)} to {_place(*last)}")
        for row in special.itertuples(index=False):
            say(f"   {row[3]} at {_place(*row[:2])}")
    give_notices(unfollowed=table.attrs["unfollowed"])
    if out:
        say(f"Wrote {out}")


def _place(x: float, y: float) -> str:
    return f"({x:.7g}, {y:.7g})"
