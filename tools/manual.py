"""Runs the code blocks of a page of the manual, in order, in the current folder.

CONTRIBUTING.md has the rules, under "Code blocks".
"""

import re
import shlex
import shutil
import textwrap
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin

import xarray as xr

import gpumse as gm
from gpumse.cli import main
from gpumse.parameters import Choice, Spec
from gpumse.resources import EXAMPLES
from gpumse.study.file import read_study
from gpumse.study.kinds.base import Study
from tools import r_files
from tools.reference.pages import GENERATED
from tools.reference.public import kinds, specs_in

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
GPU_PAGE = ROOT / "docs/gpu.md"
"""It runs in tests/cuda."""

_NOT_CODE = ("text", "csv")
_NOT_AT_HAND = ("r", "cpp")
_OTHER_PROGRAMS = ("pip", "conda", "pytest", "python", "ncu", "sbatch", "dask", ".ci/run")
"""They install, test or time gpumse, or need a GPU or a cluster."""
_READERS_FILES = {
    "my_stock": EXAMPLES / "hake_like",
    "cod": EXAMPLES / "hake_like",
    "study.toml": EXAMPLES / "celtic_cod.toml",
    "examples": EXAMPLES,
}
"""What stands in for a file that a command expects the reader to have."""
_FEW_REPLICATES = 8
_BLOCK = re.compile(
    r"^(?P<excuse><!-- not run: [^\n]+ -->\n+)? *```(?P<language>\w*)\n(?P<code>.*?)^ *```",
    re.MULTILINE | re.DOTALL,
)


@dataclass(frozen=True)
class Block:
    """A fenced block. `line` is that of its opening fence."""

    line: int
    language: str
    code: str


def blocks(page: Path) -> list[Block]:
    """Those of a page that are to be run. The generated pages' examples are run as doctests."""
    text = "" if page in GENERATED else page.read_text(encoding="utf-8")
    return [
        Block(text.count("\n", 0, at.start("code")), at["language"], textwrap.dedent(at["code"]))
        for at in _BLOCK.finditer(text)
        if not at["excuse"] and at["language"] not in (*_NOT_CODE, *_NOT_AT_HAND)
    ]


class Reader:
    """Someone who follows one page. `names` are the variables of their Python session."""

    def __init__(self, page: Path) -> None:
        self.page = page
        self.names: dict[str, Any] = {"__name__": "__main__"}
        self._edits: dict[str, list[str]] = {}
        self._replicates = _FEW_REPLICATES

    def follow(self) -> None:
        """Run every block. A failure says which one it was."""
        ways = {"python": self._python, "sh": self._shell, "toml": self._toml}
        for block in blocks(self.page):
            try:
                assert block.language in ways, f"label it {', '.join([*ways, *_NOT_CODE])}"
                ways[block.language](block)
            except Exception as error:
                error.add_note(f"in the block at {self.page.name}:{block.line}")
                raise

    def _python(self, block: Block) -> None:
        exec(compile("\n" * block.line + block.code, self.page, "exec"), self.names)

    def _shell(self, block: Block) -> None:
        for line in block.code.replace("\\\n", " ").splitlines():
            without_variables = re.sub(r"^(\w+=\S+ )*", "", line)
            match shlex.split(without_variables, comments=True):
                case ["gpumse", *arguments]:
                    self._command(arguments)
                case ["make", target, *_]:
                    assert f"\n{target}:" in (ROOT / "Makefile").read_text(), line
                case [program, *_]:
                    assert program in _OTHER_PROGRAMS, f"cannot run: {line}"

    def _command(self, arguments: list[str]) -> None:
        if arguments[0] in ("run", "check", "init", "inspect"):
            _supply(Path(arguments[1]))
        if arguments[0] == "run":
            arguments += [*self._edits.get(arguments[1], []), *self._small(arguments)]
        try:
            main(arguments)
        except SystemExit as stopped:
            if stopped.code:
                raise AssertionError(f"failed: gpumse {shlex.join(arguments)}") from None

    def _small(self, arguments: Sequence[str]) -> list[str]:
        """The flags that make a run small. Each run that sets its size is larger than the last."""
        study = Path(arguments[1]).read_text(encoding="utf-8")
        quick = re.search(r"^# quick:(.*)", study, re.MULTILINE)
        flags = shlex.split(quick[1]) if quick else []
        if "[tuning]" in study and not quick:
            flags += ["--set", "tuning.refinements=1"]
            flags += ["--set", f"tuning.confirm_replicates={_FEW_REPLICATES}"]
        if "--replicates" in arguments or not quick:
            flags += ["--replicates", str(self._replicates)]
            self._replicates += _FEW_REPLICATES
        return flags

    def _toml(self, block: Block) -> None:
        table = tomllib.loads(block.code)
        assert not (unknown := list(unknown_keys(table, Study))), f"unknown: {', '.join(unknown)}"
        if table.keys() & {"kind", "years"}:
            _read_whole(block, table)
        elif edited := re.match(r"# In (\S+\.toml)\n", block.code):
            self._edits.setdefault(edited[1], []).extend(_as_flags(block.code))


def _supply(path: Path) -> None:
    """Put a stand-in where a command expects a file of the reader's own."""
    name = path.parts[0]
    if Path(name).exists():
        return
    if name == "cod.RData":
        r_files.save(Path(name), stock=r_files.flstock(_assessed_hake()))
    elif (source := _READERS_FILES.get(name)) is not None:
        (shutil.copytree if source.is_dir() else shutil.copy)(source, name)


def _assessed_hake() -> xr.Dataset:
    """The simulated hake with its N and F."""
    hake = gm.Data(path=EXAMPLES / "hake_like").load()
    return hake.assign(gm.assess(hake, gm.Adapt())[["numbers", "fishing_mortality"]].data_vars)


def _read_whole(block: Block, table: dict[str, Any]) -> None:
    """Read a study. A number stands in for each point that it would derive from data."""
    path = Path(f"line_{block.line}.toml")
    path.write_text(block.code, encoding="utf-8")
    points = table.get("points", {})
    given = {name: point for name, point in points.items() if isinstance(point, int | float)}
    stand_in = max(given.values(), default=1)
    read_study(path, [(f"points.{name}", stand_in) for name in points.keys() - given.keys()])


def _as_flags(code: str) -> Iterator[str]:
    """The `--set` flags that add a block's lines to a study."""
    section = ""
    for line in code.splitlines():
        if header := re.fullmatch(r"\[(.*)\]", line):
            section = f"{header[1]}."
        elif line and not line.startswith("#"):
            yield "--set"
            yield section + re.sub(r"^replicates = \d+", f"replicates = {_FEW_REPLICATES}", line)


def unknown_keys(value: Any, annotation: Any, key: str = "") -> Iterator[str]:
    """The dotted keys and kinds in part of a study that no value of the given type could have."""
    if get_origin(annotation) is Annotated:
        annotation = get_args(annotation)[0]
    specs = list(specs_in(annotation))
    if isinstance(value, str) and any(issubclass(spec, Choice) for spec in specs):
        value = {"kind": value}
    if isinstance(value, list):
        for item in value:
            yield from unknown_keys(item, annotation, key)
    elif not specs or not isinstance(value, dict) or "same_as" in value:
        return
    elif value.keys() & {"each", "from"}:
        options = value.get("each", [])
        listed = list(options.values()) if isinstance(options, dict) else options
        yield from unknown_keys(listed, annotation, key)
    elif get_origin(annotation) is dict:
        for name, item in value.items():
            yield from unknown_keys(item, get_args(annotation)[1], f"{key}{name}.")
    else:
        yield from _unknown_in_table(value, specs, key)


def _unknown_in_table(table: dict[str, Any], specs: list[type[Spec]], key: str) -> Iterator[str]:
    if "kind" in table:
        families = [spec.kinds for spec in specs if issubclass(spec, Choice)]
        specs = [family[table["kind"]] for family in families if table["kind"] in family]
        if not specs:
            yield f"{key}kind"
            return
    else:
        specs = [member for spec in specs for member in (spec, *kinds(spec).values())]
    for name in table.keys() - {"kind"}:
        types = [spec.model_fields[name].annotation for spec in specs if name in spec.model_fields]
        types = [one for one in types if any(specs_in(one))] or types  # else any key would pass
        faults = [list(unknown_keys(table[name], one, f"{key}{name}.")) for one in types]
        yield from min(faults, key=len, default=[f"{key}{name}"])
