"""`gpumse examples`."""

import json
import re
import shutil
import tomllib
from pathlib import Path
from typing import Annotated

import typer

from gpumse.errors import GpumseError, suggest
from gpumse.resources import EXAMPLES

_COMMANDS = {
    ".py": "python {file}",
    ".ipynb": "jupyter lab {file}",
    ".toml": "gpumse run {file} --out {out}",
}


def examples(
    name: Annotated[str | None, typer.Argument(help="The example to copy out.")] = None,
    to: Annotated[Path, typer.Option(help="The folder to copy it to.")] = Path(),
) -> None:
    """List the examples, or copy one out with the files that it needs."""
    found = {path.stem: path for kind in _COMMANDS for path in sorted(EXAMPLES.glob(f"*{kind}"))}
    if name is None:
        for stem, path in sorted(found.items()):
            typer.echo(f"{stem:28} {_title(path)}")
        return
    if (example := found.get(Path(name).stem)) is None:
        raise GpumseError(f"there is no example '{name}'; {suggest(name, found)}")
    copies = {source: to / source.relative_to(EXAMPLES) for source in _files(example)}
    for source, copy in copies.items():
        if copy.exists() and not (copy.is_file() and copy.read_bytes() == source.read_bytes()):
            raise GpumseError(f"{copy} exists and differs; copy to another folder")
    try:
        for source, copy in copies.items():
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, copy)
    except OSError as error:
        raise GpumseError(f"cannot write to {to}: {error.strerror}") from None
    copy = copies[example]
    command = _COMMANDS[copy.suffix].format(file=copy, out=to / "results")
    typer.echo(f"Copied. Run it with: {command}")


def _title(path: Path) -> str:
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".toml":
        return str(tomllib.loads(text)["title"])
    if path.suffix == ".ipynb":
        return str(json.loads(text)["cells"][0]["source"][0].strip("# \n"))
    return text.splitlines()[0].strip('".')


def _files(example: Path) -> list[Path]:
    """The example, and every file or folder beside it that it names in quotes."""
    named = set(re.findall(r'"([\w.-]+)[/"]', example.read_text(encoding="utf-8")))
    needed = [path for path in EXAMPLES.iterdir() if path.name in named]
    inside = [file for path in needed for file in (path, *path.rglob("*")) if file.is_file()]
    return [example, *inside]
