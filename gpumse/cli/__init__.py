"""The `gpumse` command. Heavy imports wait for the command that needs them."""

import sys
import warnings
from collections.abc import Sequence

import typer

import gpumse
from gpumse.cli.doctor import doctor
from gpumse.cli.examples import examples
from gpumse.cli.init import init
from gpumse.cli.inspect import inspect
from gpumse.cli.run import run
from gpumse.errors import GpumseError, GpumseWarning

# Plain help, since importing Rich would double the wait for it.
app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (run, init, examples, inspect, doctor):
    app.command(short_help=(command.__doc__ or "").partition("\n")[0])(command)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"gpumse {gpumse.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Show the version."
    ),
) -> None:
    """Fisheries management strategy evaluation on GPUs and CPUs."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Exits with 0 on success, 2 on bad input and 130 if interrupted."""
    with warnings.catch_warnings():
        show = warnings.showwarning
        warnings.showwarning = lambda message, category, *rest, **named: (
            typer.echo(f"Note: {message}", err=True)
            if issubclass(category, GpumseWarning)
            else show(message, category, *rest, **named)
        )
        try:
            app(args=arguments, prog_name="gpumse")
        except GpumseError as error:
            typer.echo(f"Error: {error}", err=True)
            sys.exit(2)
