"""`refugia dispersion`."""

from ..commands.equilibria import OneCell
from ..cube_options import Caption, Cube, Exact, Picture, Title
from ..terminal import say


def command(
    cube: Cube,
    out: Picture,
    at: OneCell = None,
    exact: Exact = False,
    title: Title = None,
    caption: Caption = True,
) -> None:
    """Draw how fast a spatial perturbation grows in one steady cell, by its wavenumber."""
    from ...sweeps.execution import runtime

    runtime.claim_process()
    from ...analysis import draw_dispersion
    from ...analysis.selection.slicing import parse_at

    figure = draw_dispersion(cube, out, at=parse_at(at), exact=exact, title=title, caption=caption)
    say(f"{figure.get_label()}\nWrote {out}")
