"""`refugia portrait`."""

from typing import Annotated

from ...schemas.errors import Argument, InputError
from ..commands.equilibria import OneCell
from ..cube_options import Caption, Cube, Exact, Picture, Title, comma_separated, text_option
from ..terminal import say


def command(
    cube: Cube,
    out: Picture,
    at: OneCell = None,
    species: Annotated[
        list[str] | None, text_option("--species", "NAMES", "Two species, or three for a 3-D view.")
    ] = None,
    start: Annotated[
        list[str] | None,
        text_option("--start", "NAME=VALUE,...", "Draw the orbit from here. May be repeated."),
    ] = None,
    until: Annotated[
        float | None, text_option("--until", "TIME", "By default, until the fate can be seen.")
    ] = None,
    exact: Exact = False,
    title: Title = None,
    caption: Caption = True,
) -> None:
    """Draw one cell's phase portrait: nullclines, equilibria, the flow and several orbits."""
    from ...sweeps.execution import runtime

    runtime.claim_process()
    from ...analysis import draw_portrait
    from ...analysis.selection.slicing import parse_at

    figure = draw_portrait(
        cube,
        out,
        at=parse_at(at),
        species=comma_separated(species),
        starts=[_densities(text) for text in start or ()],
        until=until,
        exact=exact,
        title=title,
        caption=caption,
    )
    say(f"{figure.get_label()}\nWrote {out}")


def _densities(text: str) -> dict[str, str]:
    pairs = [[word.strip() for word in part.split("=")] for part in comma_separated([text])]
    if not pairs or any(len(pair) != 2 for pair in pairs) or len(dict(pairs)) < len(pairs):  # pyright: ignore
        problem = ": name each species once, with a decimal point, as in prey=0.5,predator=2."
        raise InputError(Argument("starts", text), problem)
    return {name: value for name, value in pairs}  # noqa: C416
