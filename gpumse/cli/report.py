"""`gpumse report`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from gpumse.cli.startup import load_for_good
from gpumse.errors import GpumseError, InputError


def report(
    results: Annotated[Path, Argument(help="A folder of finished results.")],
    out: Annotated[
        Path | None, Option(help="Another folder, or a FILE.html; by default their own folder.")
    ] = None,
    force: Annotated[bool, Option("--force", help="Replace a report in OUT.")] = False,
    code: Annotated[Path | None, Option(help="The Python file that the run was given.")] = None,
) -> None:
    """Write the report of stored results again, without the study file or its data."""
    load_for_good("gpumse.study.reporting")
    from gpumse.ensemble.store.reading import store_path
    from gpumse.study import reporting
    from gpumse.study.file import run_code

    if code:
        run_code(code)
    own = results.parent if store_path(results) == results.absolute() else results
    try:
        page = reporting.report(results, out or own, overwrite=force or out is None)
    except InputError as error:
        raise GpumseError(f"{results}: {error}") from error
    typer.echo(f"Report:  {page}")
