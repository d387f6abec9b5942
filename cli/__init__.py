"""The `refugia` command, made from the modules in `commands` and `pictures`."""

import importlib
import sys
from typing import Annotated

import typer

from ..schemas.errors import InputError, RefugiaError
from .terminal import warn

__all__ = ["main"]

_COMMANDS = (
    "run check status models map orbit boundaries curves diagram attractors equilibria "
    "portrait dispersion sensitivity shares export audit serve"
)
_PICTURES = ("map", "orbit", "diagram", "portrait", "dispersion")


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit: with 0 when it is done, 2 for bad input and 1 for anything else."""
    try:
        _application()(args=arguments, prog_name="refugia")
    except (RefugiaError, OSError) as error:
        warn("error: ", error)
        sys.exit(2 if isinstance(error, InputError) else 1)


def _application() -> typer.Typer:
    application = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    application.callback()(_options)
    for name in _COMMANDS.split():
        folder = "pictures" if name in _PICTURES else "commands"
        application.command(name)(importlib.import_module(f".{folder}.{name}", __name__).command)
    return application


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"refugia {version('refugia')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Sweep the parameters of a predator-prey model, and label each cell's long-run regime."""
