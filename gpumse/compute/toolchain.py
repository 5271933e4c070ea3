"""The host's C++ compiler, and the disk cache of what it builds."""

import ctypes
import hashlib
import os
import shlex
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from gpumse.caches import cache_folders
from gpumse.errors import BackendError

# No fast maths and no implicit fusing: a lane's bits must not depend on the optimiser.
_FLAGS = ("-O2", "-std=c++17", "-ffp-contract=off", "-fno-math-errno", "-fvisibility=hidden")
_LINK = ("-shared", "-fPIC", "-Wno-psabi")
_ON_WINDOWS = os.name == "nt"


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
                done = _run([*command, "-dM", "-E"], "")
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
        problem: OSError | None = None
        for folder in cache_folders():
            library = folder / self._file_name(source)
            try:
                if not _is_whole(library):
                    self._build(source, library)
                return ctypes.CDLL(str(library))
            except OSError as error:  # read-only, full, or mounted without execution
                problem = error
        raise BackendError(f"no folder can hold compiled kernels ({problem}); set GPUMSE_CACHE")

    def has_built(self, source: str) -> bool:
        """Whether the user's cache holds a source's library."""
        return (next(cache_folders()) / self._file_name(source)).is_file()

    def _file_name(self, source: str) -> str:
        digest = hashlib.sha256("\0".join([*self.command, self.identity, source]).encode())
        return f"{digest.hexdigest()[:32]}.so"

    def _build(self, source: str, library: Path) -> None:
        library.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        # Racing processes each build their own copy, and the rename is atomic.
        with tempfile.TemporaryDirectory(dir=library.parent) as private:
            built = Path(private, library.name)
            done = _run([*self.command, *_LINK, "-o", str(built)], source)
            if "No space left" in done.stderr:
                raise OSError(f"{library.parent} is full")
            if done.returncode != 0:
                raise BackendError(
                    f"{self.version} could not build a kernel:\n{done.stderr[:4000]}"
                )
            code = built.read_bytes()
            built.write_bytes(code + hashlib.sha256(code).digest())
            built.replace(library)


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
        return subprocess.run(
            [*command, "-x", "c++", "-"], input=source, capture_output=True, text=True, check=False
        )
    except OSError as error:
        raise BackendError(f"{command[0]} cannot be run: {error}") from None
