"""`refugia diagram`."""

from typing import Annotated

import typer

from ..commands.boundaries import Along
from ..cube_options import Caption, Cube, Exact, Picture, Title, comma_separated, text_option
from ..terminal import say


def command(
    cube: Cube,
    out: Picture,
    along: Along = None,
    at: Annotated[
        list[str] | None,
        text_option(
            "--at",
            "NAME=VALUE",
            "Hold another axis at its nearest value, or zoom in on LOW:HIGH. May be repeated.",
        ),
    ] = None,
    species: Annotated[
        list[str] | None, text_option("--species", "NAMES", "The species to draw; by default all.")
    ] = None,
    peaks: Annotated[
        bool,
        typer.Option("--peaks", help="Draw the peaks from all starts, and the Lyapunov exponent."),
    ] = False,
    exact: Exact = False,
    title: Title = None,
    caption: Caption = True,
) -> None:
    """Draw the bifurcation diagram along one axis: equilibria, and oscillations or their peaks."""
    from ...sweeps.execution import runtime

    runtime.claim_process()
    from ...analysis import draw_diagram
    from ...analysis.selection.slicing import parse_at

    figure = draw_diagram(
        cube,
        out,
        along=along,
        at=parse_at(at),
        species=comma_separated(species),
        peaks=peaks,
        exact=exact,
        title=title,
        caption=caption,
    )
    say(f"{figure.get_label()}\nWrote {out}")
