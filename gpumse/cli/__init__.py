"""The `gpumse` command. Heavy imports wait for the command that needs them."""

import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

import gpumse
from gpumse.cli.check import check
from gpumse.cli.examples import examples
from gpumse.cli.export import export
from gpumse.cli.report import report
from gpumse.cli.run import run
from gpumse.errors import GpumseError, GpumseWarning

# Plain help, since importing Rich would double the wait for it.
app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


_Objects = Annotated[
    list[str] | None,
    typer.Option("--object", help="The stock or indices to take from an R file. May be repeated."),
]


def _init(
    data: Annotated[Path, typer.Argument(help="A data folder or file.")],
    out: Annotated[Path, typer.Option(help="The study file to write. It must be new.")],
    objects: _Objects = None,
) -> None:
    """Write a commented study that tunes the ICES advice rule on a stock's data."""
    from gpumse.study.init.writer import write_study

    guesses = write_study(data, out, objects or ())
    typer.echo(f"Wrote {out}. It marks {len(guesses)} guesses for you to check, and says why.")
    typer.echo(f"Run it with: gpumse run {out} --out results")


def _inspect(
    path: Annotated[Path, typer.Argument(help="A data file or folder, or a folder of results.")],
    objects: _Objects = None,
) -> None:
    """Say what a data set or a result holds, and what is wrong with it."""
    if any((path / name).exists() for name in ("results.zarr", "zarr.json", ".gpumse")):
        from gpumse.cli.inspect import result_lines

        for line in result_lines(path):
            typer.echo(line)
        return
    from gpumse.formats import inspect_data

    findings = inspect_data(path, object=objects or ())
    typer.echo("\n".join(findings.lines()))
    if not findings.is_readable:
        raise typer.Exit(2)


def _doctor() -> None:
    """Show which backends work, check every kernel against NumPy, and measure its speed."""
    from gpumse.cli.doctor import doctor

    doctor()


for command in (run, check, report, _init, examples, _inspect, export, _doctor):
    app.command(command.__name__.lstrip("_"), short_help=command.__doc__)(command)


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
    """Run the command. It exits with 0 on success, 2 on bad input and 130 if interrupted."""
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
