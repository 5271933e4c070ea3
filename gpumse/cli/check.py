"""`gpumse check`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from gpumse.cli.startup import load_for_good


def check(
    study: Annotated[Path, Argument(help="The study file, in TOML.")],
    replicates: Annotated[str | None, Option(help="How many replicates.")] = None,
    overrides: Annotated[
        list[str] | None, Option("--set", help="section.key=VALUE, in place of the file's.")
    ] = None,
    code: Annotated[Path | None, Option(help="A Python file with rules of your own.")] = None,
) -> None:
    """List every mistake in a study, or else say how large it is, without running it."""
    load_for_good("gpumse.study.mistakes")
    from gpumse.ensemble.counting import counted
    from gpumse.study.file import parse_override, run_code
    from gpumse.study.mistakes import examined

    texts = [*(overrides or []), *([f"run.replicates={replicates}"] if replicates else [])]
    changes = [parse_override(text) for text in texts]
    if code:
        run_code(code)
    found = examined(study, changes)
    if not found.mistakes:
        typer.echo("\n".join([f"{study} has no mistakes.", *found.size]))
        return
    lines = [f"Error: {study} has {counted(len(found.mistakes), 'mistake')}."]
    lines += [f"  {mistake}" for mistake in found.mistakes]
    if not found.is_complete:
        lines.append("Some checks must wait until that is mended, so then check again.")
    typer.echo("\n".join(lines), err=True)
    raise typer.Exit(2)
