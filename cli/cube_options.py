"""Arguments that the commands which read a cube have in common."""

from pathlib import Path
from typing import Annotated, Any

import typer


def text_option(flag: str, metavar: str, explanation: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=explanation, show_default=False)


Cube = Annotated[str, typer.Argument(metavar="CUBE", help="A cube made by `refugia run`.")]
Picture = Annotated[
    Path, text_option("--out", "PICTURE", "A .png, .svg, .pdf, .eps or .tiff file.")
]
Table = Annotated[
    Path | None, text_option("--out", "TABLE", "Write the table to a .csv or .parquet file.")
]
Plot = Annotated[
    Path | None,
    text_option("--plot", "PICTURE", "Draw it to a .png, .svg, .pdf, .eps or .tiff file."),
]
Title = Annotated[
    str | None, text_option("--title", "TEXT", "Replace the picture's title. '' leaves it out.")
]
Caption = Annotated[
    bool, typer.Option("--caption/--no-caption", help="The notes below the picture.")
]
Exact = Annotated[
    bool, typer.Option("--exact", help="Compute at the very values in --at, not the nearest swept.")
]
Restriction = Annotated[
    list[str] | None,
    text_option("--at", "NAME=VALUE", "Keep one value, or a range LOW:HIGH. May be repeated."),
]


def table_and_plot(out: Path | None, plot: Path | None) -> tuple[Path | None, Path | None]:
    """A picture given as --out is the plot, as it would be for `refugia map`."""
    from ..analysis.exporting.outputs import PICTURE_SUFFIXES

    if out and not plot and out.suffix.lower() in PICTURE_SUFFIXES:
        return None, out
    return out, plot


def comma_separated(values: list[str] | None) -> list[str]:
    return [name.strip() for value in values or () for name in value.split(",") if name.strip()]
