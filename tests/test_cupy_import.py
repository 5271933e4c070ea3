"""However CuPy fails on import, and whoever imports it, only the cuda backend is lost."""

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from gpumse.caches import give_cupy_a_cache
from gpumse.resources import EXAMPLES

ROOT = Path(__file__).parents[1]


def python(*arguments, **environment):
    done = subprocess.run(
        [sys.executable, *arguments],
        env=os.environ | environment,
        cwd=ROOT,
        capture_output=True,
        text=True,
        check=False,
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done


@pytest.fixture
def broken_cupy(tmp_path):
    """A folder with a CuPy that fails halfway, and in another way if it is tried again."""
    (tmp_path / "cupy").mkdir()
    (tmp_path / "cupy" / "part.py").touch()
    (tmp_path / "cupy" / "__init__.py").write_text(
        "import sys, cupy.part\n"
        "assert not hasattr(sys, 'tried')\n"
        "sys.tried = True\n"
        "raise OSError('libcudart is damaged')\n"
    )
    return str(tmp_path)


def test_a_stored_run_goes_on_and_says_why_cuda_was_passed_over(broken_cupy, tmp_path):
    command = ["-m", "gpumse", "run", EXAMPLES / "celtic_cod.toml", "--out", tmp_path / "out"]
    small = ["--replicates", "2", "--set", "years=5", "--set", "procedure.rule.period=1"]
    done = python(*command, *small, "--no-report", PYTHONPATH=broken_cupy)
    assert done.returncode == 0
    assert "Ran on native" in done.stdout
    assert "cuda (CuPy cannot be imported (OSError: libcudart is damaged))" in done.stdout


def test_no_part_of_a_broken_cupy_can_be_imported(broken_cupy):
    script = """
import importlib, gpumse
for name in ("cupy", "cupy.part"):
    try:
        importlib.import_module(name)
    except ImportError as error:
        print(error)
"""
    done = python("-c", script, PYTHONPATH=broken_cupy)
    assert done.stdout == "OSError: libcudart is damaged\n" * 2


@pytest.mark.skipif(find_spec("cupy") is not None, reason="a whole CuPy would be found first")
def test_what_is_left_of_a_removed_cupy_costs_only_the_cuda_backend(tmp_path):
    (tmp_path / "cupy").mkdir()
    script = f"""
import gpumse, sys
sys.path.insert(0, {str(tmp_path)!r})
import dask.array
from gpumse.compute import get_backend
print(get_backend("auto").passed_over["cuda"])
"""
    assert f"{tmp_path / 'cupy'} holds no package" in python("-c", script).stdout


def test_importing_gpumse_loads_no_library():
    done = python("-c", "import sys, gpumse; print(*sys.modules)")
    loaded = set(done.stdout.split())
    assert "gpumse" in loaded
    assert not loaded & {"cupy", "numpy", "platformdirs", "zarr"}


@pytest.fixture
def cupy_cache(tmp_path, monkeypatch):
    """Gives the folder that CuPy gets. Nothing can be made under `file`, even by root."""
    (tmp_path / "file").touch()

    def chosen(home, cache, named=""):
        monkeypatch.setenv("HOME", str(tmp_path / home))
        monkeypatch.setenv("GPUMSE_CACHE", str(tmp_path / cache))
        monkeypatch.setenv("CUPY_CACHE_DIR", named)
        give_cupy_a_cache()
        return Path(os.environ["CUPY_CACHE_DIR"])

    return chosen


def test_cupy_keeps_its_own_cache_or_the_users_choice(cupy_cache, tmp_path):
    assert cupy_cache("home", "cache") == tmp_path / "home" / ".cupy" / "kernel_cache"
    assert cupy_cache("file", "cache", named="chosen") == Path("chosen")


def test_without_a_writable_home_cupy_shares_gpumses_cache(cupy_cache, tmp_path):
    assert cupy_cache("file", "cache") == tmp_path / "cache" / "cupy"


def test_without_any_cache_cupy_gets_a_private_folder(cupy_cache):
    folder = cupy_cache("file", "file")
    assert folder.is_dir()
    assert folder.parent.stat().st_mode & 0o077 == 0
