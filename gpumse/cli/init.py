"""`gpumse init`."""

from pathlib import Path
from typing import Annotated

import typer


def init(
    data: Annotated[Path, typer.Argument(help="A data folder, an index file or a table.")],
    out: Annotated[Path, typer.Option(help="The study file to write. It must be new.")],
) -> None:
    """Write a commented study that tunes the ICES advice rule on a stock's data."""
    from gpumse.study.init.writer import write_study

    guesses = write_study(data, out)
    typer.echo(f"Wrote {out}. It marks {len(guesses)} guesses for you to check, and says why.")
    typer.echo(f"Run it with: gpumse run {out} --out results")
