"""`gpumse export`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from gpumse.errors import InputError


def export(
    results: Annotated[Path, Argument(help="The folder of a simulation's or a tuning's results.")],
    out: Annotated[Path, Option(help="The CSV file to write.")],
    at: Annotated[
        list[str] | None, Option(help="DIMENSION=LABEL, for each dimension of the grid.")
    ] = None,
    replicates: Annotated[int | None, Option(help="How many replicates; by default all.")] = None,
    force: Annotated[bool, Option("--force", help="Replace OUT.")] = False,
    backend: Annotated[str | None, Option(help="By default that of the run.")] = None,
    code: Annotated[Path | None, Option(help="The Python file that the run was given.")] = None,
) -> None:
    """Write one strategy's replicates as the table that FLR's as.FLStock takes."""
    from gpumse.study.file import run_code
    from gpumse.study.results import open_results
    from gpumse.study.to_flr import write_flr
    from gpumse.tuning.outcome import searched_grid

    if code:
        run_code(code)
    stored = searched_grid(open_results(results))
    for text in at or []:
        dim, _, written = (part.strip() for part in text.partition("="))
        if dim not in stored.attrs.get("grid", ()):
            known = ", ".join(stored.attrs.get("grid", ())) or "there are none"
            raise InputError(f"--at {text}: expected DIMENSION=LABEL, of the grid's ({known})")
        labels = stored.indexes[dim].tolist() if dim in stored.indexes else []
        if not (found := [label for label in labels if _is_written(label, written)]):
            raise InputError(
                f"--at {text}: give {dim} once, as one of {', '.join(map(str, labels))}"
            )
        stored = stored.sel({dim: found[0]})
    options = {"replicates": replicates, "overwrite": force, "backend": backend}
    write_flr(stored, out, **options)  # type: ignore[arg-type]
    typer.echo(f"Wrote {out}.")


def _is_written(label: object, text: str) -> bool:
    """Say whether some text spells a label, as 1 and 1.0 both spell the same number."""
    from gpumse.formats.text import to_number

    return str(label) == text or to_number(text) == label
