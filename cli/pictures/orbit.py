"""`refugia orbit`."""

from typing import Annotated

import typer

from ..cube_options import Caption, Cube, Exact, Picture, Title, text_option
from ..terminal import say


def command(
    cube: Cube,
    out: Picture,
    at: Annotated[
        list[str] | None,
        text_option("--at", "NAME=VALUE", "The cell nearest this value. Repeat it for each axis."),
    ] = None,
    until: Annotated[
        float | None, text_option("--until", "TIME", "By default, until the fate can be seen.")
    ] = None,
    x: Annotated[str | None, text_option("--x", "SPECIES", "Across the phase portrait.")] = None,
    y: Annotated[str | None, text_option("--y", "SPECIES", "Up the phase portrait.")] = None,
    log: Annotated[
        bool, typer.Option("--log", help="Show densities on logarithmic scales.")
    ] = False,
    exact: Exact = False,
    title: Title = None,
    caption: Caption = True,
) -> None:
    """Draw one cell's time series and phase portrait."""
    from ...analysis import draw_orbit
    from ...analysis.selection.slicing import parse_at

    figure = draw_orbit(
        cube,
        out,
        at=parse_at(at),
        until=until,
        x=x,
        y=y,
        log=log,
        exact=exact,
        title=title,
        caption=caption,
    )
    say(f"{figure.get_label()}\nWrote {out}")
