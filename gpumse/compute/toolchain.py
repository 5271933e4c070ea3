"""The host's C++ compiler, and the disk cache of what it builds."""

import ctypes
import hashlib
import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self, TypeVar

from gpumse.caches import cache_folders
from gpumse.errors import BackendError

# No fast maths and no implicit fusing: a lane's bits must not depend on the optimiser.
_FLAGS = ("-O2", "-std=c++17", "-ffp-contract=off", "-fno-math-errno", "-fvisibility=hidden")
_LINK = ("-shared", "-fPIC", "-Wno-psabi")
_FROM_INPUT = ("-x", "c++", "-")
_ON_WINDOWS = os.name == "nt"

T = TypeVar("T")


class Part(NamedTuple):
    """A source text that is compiled on its own, and if it `is_light` with less optimising."""

    source: str
    is_light: bool


@dataclass(frozen=True)
class Toolchain:
    command: tuple[str, ...]
    identity: str
    """The compiler's predefined macros, which name its version and this CPU's features."""

    @classmethod
    def find(cls) -> Self:
        """The compiler named by CXX, or else g++ or clang++, for GPUMSE_CXXFLAGS or this CPU."""
        named = _words("CXX")
        flags = _words("GPUMSE_CXXFLAGS")
        compilers = [named] if named else [["g++"], ["clang++"], ["c++"]]
        targets = [flags] if flags else [["-march=native"], ["-mcpu=native"], []]
        reason = f"no C++ compiler ({', '.join(compiler[0] for compiler in compilers)}) was found"
        for compiler in compilers:
            for target in targets if shutil.which(compiler[0]) else []:
                command = (*compiler, *_FLAGS, *target)
                done = _run([*command, "-dM", "-E", *_FROM_INPUT], "")
                if done.returncode == 0:
                    return cls(command, "\n".join(sorted(done.stdout.splitlines())))
                reason = f"{compiler[0]} does not work: {done.stderr.strip()[-300:]}"
        raise BackendError(f"{reason}; install g++ or clang++, or name one in CXX")

    @property
    def version(self) -> str:
        macro = self.identity.partition("#define __VERSION__ ")[2].partition("\n")[0]
        return f"{Path(self.command[0]).name} {macro.strip(chr(34))}"

    def load(self, source: str) -> ctypes.CDLL:
        """Build a library, or find it in the cache. Calls into it release the GIL."""
        return _in_a_cache(lambda folder: self._library(folder, source))

    def load_linked(self, libraries: Sequence[Sequence[Part]]) -> list[ctypes.CDLL]:
        """As `load`, for libraries of several parts. Each part is cached, and all build at once."""
        return _in_a_cache(lambda folder: self._linked(folder, libraries))

    def has_linked(self, parts: Sequence[Part]) -> bool:
        """Whether the user's cache holds the library of some parts."""
        return os.path.isfile(self._place(next(cache_folders()), repr(parts), ".so"))  # noqa: PTH113

    def _library(self, folder: Path, source: str) -> ctypes.CDLL:
        library = self._place(folder, source, ".so")
        if not _is_whole(library):
            self._build(library, [*_LINK, *_FROM_INPUT], source)
        return ctypes.CDLL(str(library))

    def _linked(self, folder: Path, libraries: Sequence[Sequence[Part]]) -> list[ctypes.CDLL]:
        places = [self._place(folder, repr(parts), ".so") for parts in libraries]
        new = {at: parts for at, parts in zip(places, libraries, strict=True) if not _is_whole(at)}
        objects = {p: self._place(folder, repr(p), ".o") for parts in new.values() for p in parts}

        def build(part: Part) -> None:
            if not _is_whole(objects[part]):
                options = ["-c", "-fPIC", "-Wno-psabi", *["-O1"] * part.is_light, *_FROM_INPUT]
                self._build(objects[part], options, part.source)

        with ThreadPoolExecutor(os.cpu_count()) as pool:
            list(pool.map(build, objects))
        for library, parts in new.items():
            self._build(library, [*_LINK, *(str(objects[part]) for part in parts)], "")
        return [ctypes.CDLL(str(library)) for library in places]

    def _place(self, folder: Path, source: str, suffix: str) -> Path:
        digest = hashlib.sha256("\0".join([*self.command, self.identity, source]).encode())
        return folder / f"{digest.hexdigest()[:32]}{suffix}"

    def _build(self, target: Path, options: list[str], source: str) -> None:
        target.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        # Racing processes each build their own copy, and the rename is atomic.
        with tempfile.TemporaryDirectory(dir=target.parent) as private:
            built = Path(private, target.name)
            done = _run([*self.command, "-o", str(built), *options], source)
            if "No space left" in done.stderr:
                raise OSError(f"{target.parent} is full")
            if done.returncode != 0:
                raise BackendError(
                    f"{self.version} could not build a kernel:\n{done.stderr[:4000]}"
                )
            code = built.read_bytes()
            built.write_bytes(code + hashlib.sha256(code).digest())
            built.replace(target)


def _in_a_cache(load: Callable[[Path], T]) -> T:
    problem: OSError | None = None
    for folder in cache_folders():
        try:
            return load(folder)
        except OSError as error:  # read-only, full, or mounted without execution
            problem = error
    raise BackendError(f"no folder can hold compiled kernels ({problem}); set GPUMSE_CACHE")


def _words(variable: str) -> list[str]:
    """Split an environment variable as this system's shell would. A program's path stays whole."""
    text = os.environ.get(variable, "")
    if text and shutil.which(text):
        return [text]
    lexer = shlex.shlex(text, posix=True)
    lexer.whitespace_split = True
    lexer.commenters = ""
    if _ON_WINDOWS:  # where backslashes and apostrophes are parts of a path
        lexer.escape = ""
        lexer.quotes = '"'
    try:
        return list(lexer)
    except ValueError as error:
        raise BackendError(f"{variable} cannot be read ({error}); check its quotes") from None


def _is_whole(library: Path) -> bool:
    """Whether a library ends with its checksum. Loading a truncated one would crash Python."""
    content = library.read_bytes() if library.exists() else b""
    return hashlib.sha256(content[:-32]).digest() == content[-32:]


def _run(command: list[str], source: str) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(command, input=source, capture_output=True, text=True, check=False)
    except OSError as error:
        raise BackendError(f"{command[0]} cannot be run: {error}") from None
