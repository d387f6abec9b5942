"""`refugia map`."""

from typing import Annotated

import typer

from ..cube_options import Caption, Cube, Exact, Picture, Title, text_option
from ..terminal import say


def command(
    cube: Cube,
    out: Picture,
    x: Annotated[str | None, text_option("--x", "NAME", "The horizontal axis.")] = None,
    y: Annotated[str | None, text_option("--y", "NAME", "The vertical axis.")] = None,
    at: Annotated[
        list[str] | None,
        text_option(
            "--at",
            "NAME=VALUE",
            "Hold an axis at its nearest value, or zoom in on LOW:HIGH. May be repeated.",
        ),
    ] = None,
    of: Annotated[
        str, typer.Option("--of", metavar="VARIABLE", help="What to show, such as period.")
    ] = "regime",
    col: Annotated[
        str | None, text_option("--col", "NAME", "A column of panels for each of several values.")
    ] = None,
    row: Annotated[
        str | None, text_option("--row", "NAME", "A row of panels for each of several values.")
    ] = None,
    overlay: Annotated[
        bool, typer.Option("--overlay", help="Add the model's closed-form curves.")
    ] = False,
    boundaries: Annotated[
        bool, typer.Option("--boundaries", help="Locate the boundaries between cells and add them.")
    ] = False,
    everything: Annotated[
        bool, typer.Option("--all", help="Also add the bifurcations that change no regime.")
    ] = False,
    log: Annotated[
        bool, typer.Option("--log", help="Show the variable on a logarithmic scale.")
    ] = False,
    exact: Exact = False,
    title: Title = None,
    caption: Caption = True,
) -> None:
    """Draw the regimes, or any variable, over one or two axes of a cube."""
    from ...analysis import draw_map
    from ...analysis.selection.slicing import parse_at

    figure = draw_map(
        cube,
        out,
        x=x,
        y=y,
        at=parse_at(at),
        of=of,
        col=col,
        row=row,
        overlay=overlay,
        boundaries="all" if everything else boundaries,
        log=log,
        exact=exact,
        title=title,
        caption=caption,
    )
    say(f"{figure.get_label()}\nWrote {out}")
