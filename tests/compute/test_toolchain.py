import os
import shutil
import subprocess
import sys
import warnings

import pytest

from gpumse.compute import choose, get_backend, weighted_sum
from gpumse.compute.toolchain import Toolchain
from gpumse.errors import BackendError, GpumseWarning, InputError

ANSWER = 'extern "C" __attribute__((visibility("default"))) int answer() { return 42; }'
# Says when it is ready, and starts when its input closes.
RACER = f"""
import sys
from gpumse.compute.toolchain import Toolchain
toolchain = Toolchain.find()
print("ready", flush=True)
sys.stdin.read()
print(toolchain.load({ANSWER!r}).answer())
"""


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("GPUMSE_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def no_compiler(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CXX", raising=False)
    monkeypatch.setitem(sys.modules, "cupy", None)
    choose._warn_once.cache_clear()
    get_backend.cache_clear()
    yield
    choose._warn_once.cache_clear()
    get_backend.cache_clear()


def test_a_library_is_built_once_for_its_source_and_flags(cache, monkeypatch):
    Toolchain.find().load(ANSWER)
    (library,) = cache.iterdir()
    built = library.stat()
    assert Toolchain.find().load(ANSWER).answer() == 42
    assert (library.stat().st_ino, library.stat().st_mtime_ns) == (built.st_ino, built.st_mtime_ns)
    for number in (7, 8):
        monkeypatch.setenv("GPUMSE_CXXFLAGS", f"-DNUMBER={number}")
        assert Toolchain.find().load(ANSWER.replace("42", "NUMBER")).answer() == number


def test_racing_processes_all_succeed_and_leave_one_file(cache):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    racers = [subprocess.Popen([sys.executable, "-c", RACER], **pipes) for _ in range(3)]
    assert [racer.stdout.readline() for racer in racers] == ["ready\n"] * 3
    for racer in racers:
        racer.stdin.close()
    for racer in racers:
        with racer:
            assert racer.stdout.read() == "42\n"
    assert [path.suffix for path in cache.iterdir()] == [".so"]


@pytest.mark.parametrize("kept", [0, 20, 5000, -1])
def test_a_truncated_library_is_rebuilt(cache, tmp_path, monkeypatch, kept):
    toolchain = Toolchain.find()
    toolchain.load(ANSWER)
    (library,) = cache.iterdir()
    # In another folder, or the process would reuse the copy that it has loaded.
    damaged = tmp_path / library.name
    damaged.write_bytes(library.read_bytes()[:kept])
    monkeypatch.setenv("GPUMSE_CACHE", str(tmp_path))
    assert toolchain.load(ANSWER).answer() == 42
    assert damaged.stat().st_size == library.stat().st_size


def test_an_unwritable_cache_gives_way_to_a_temporary_one(tmp_path, monkeypatch):
    (tmp_path / "file").write_text("kept")
    monkeypatch.setenv("GPUMSE_CACHE", str(tmp_path / "file" / "cache"))
    assert Toolchain.find().load(ANSWER).answer() == 42
    assert (tmp_path / "file").read_text() == "kept"


def test_a_failed_build_shows_the_compilers_words_and_leaves_nothing(cache):
    with pytest.raises(BackendError, match=r"(?s)could not build a kernel.*undeclared_thing"):
        Toolchain.find().load("int x = undeclared_thing;")
    assert not list(cache.iterdir())


@pytest.mark.parametrize(
    ("on_windows", "text", "words"),
    [
        (True, r"C:\tools\g++", [r"C:\tools\g++"]),
        (True, r"C:\O'Neil\g++ -IC:\include", [r"C:\O'Neil\g++", r"-IC:\include"]),
        (True, r'"C:\Program Files\g++" -w', [r"C:\Program Files\g++", "-w"]),
        (True, r"C:\Program Files\g++", [r"C:\Program Files\g++"]),
        (False, r"my\ g++ '-DA=1 + #'", ["my g++", "-DA=1 + #"]),
    ],
)
def test_cxx_is_read_as_the_systems_shell_would(tmp_path, monkeypatch, on_windows, text, words):
    compiler = tmp_path / words[0]
    compiler.write_text(f'#!/bin/sh\nexec {shutil.which("g++")} "$@"\n')
    compiler.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setenv("CXX", text)
    monkeypatch.setattr("gpumse.compute.toolchain._ON_WINDOWS", on_windows)
    assert list(Toolchain.find().command[: len(words)]) == words


def test_an_unclosed_quote_in_cxx_is_reported(monkeypatch):
    monkeypatch.setenv("CXX", '"g++')
    with pytest.raises(BackendError, match=r"CXX cannot be read .*check its quotes"):
        Toolchain.find()


def test_bad_flags_are_reported(monkeypatch):
    monkeypatch.setenv("GPUMSE_CXXFLAGS", "--no-such-flag")
    with pytest.raises(BackendError, match=r"does not work.*no-such-flag"):
        Toolchain.find()


@pytest.mark.usefixtures("no_compiler")
def test_without_a_compiler_auto_is_numpy_with_one_notice():
    with warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always")
        backends = [get_backend(), get_backend("auto"), get_backend("auto", 64)]
        backends.append(get_backend("auto", 32))
    (notice,) = notices
    assert notice.category is GpumseWarning
    assert "install g++ or clang++" in str(notice.message)
    for backend in backends:
        assert (backend.name, list(backend.passed_over)) == ("numpy", ["cuda", "native"])
        assert weighted_sum(backend, backend.full((3, 1), 2), backend.full((3, 1), 5)) == 30


@pytest.mark.usefixtures("no_compiler")
@pytest.mark.parametrize(
    ("name", "cure"),
    [("native", r"no C\+\+ compiler.*install g\+\+"), ("cuda", "CuPy is not installed.*cuda12")],
)
def test_a_named_backend_never_falls_back(name, cure):
    with pytest.raises(BackendError, match=f"the {name} backend cannot run: {cure}"):
        get_backend(name)


def test_an_unknown_backend_or_precision_is_refused():
    with pytest.raises(InputError, match="did you mean 'native'"):
        get_backend("nativ")
    with pytest.raises(InputError, match="precision: must be 64 or 32"):
        get_backend("numpy", 16)
