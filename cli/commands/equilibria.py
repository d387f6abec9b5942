"""`refugia equilibria`."""

from typing import Annotated

from ..cube_options import Cube, Exact, Table, text_option
from ..terminal import say

OneCell = Annotated[
    list[str] | None,
    text_option("--at", "NAME=VALUE", "The cell nearest this value. Repeat it for each axis."),
]


def command(cube: Cube, at: OneCell = None, out: Table = None, exact: Exact = False) -> None:
    """List one cell's equilibria, on the faces too, with their eigenvalues and types."""
    from ...sweeps.execution import runtime

    runtime.claim_process()
    from ...analysis import equilibria
    from ...analysis.selection.slicing import parse_at

    table = equilibria(cube, parse_at(at), out=out, exact=exact)
    values = ", ".join(f"{name} = {value:g}" for name, value in table.attrs["values"].items())
    say(f"Equilibria at {values}: {len(table) or 'none'}.")
    if len(table) and not out:
        leading = table.loc[:, :"eigenvalue_imag"] if "eigenvalue_2_real" in table else table
        say(leading.to_string(index=False, max_rows=100, na_rep="", float_format="{:.6g}".format))
    say(table.attrs["search"])
    if out:
        say(f"Wrote {out}")
