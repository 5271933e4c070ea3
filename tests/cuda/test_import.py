"""Real CuPy makes its cache when it is imported, which Zarr and Dask both do."""

from pathlib import Path

import pytest

from tests.test_cupy_import import python

SCRIPT = """
import os, gpumse, zarr, dask.array
from gpumse.compute import get_backend
print(os.environ["CUPY_CACHE_DIR"])
print(get_backend("auto").passed_over["cuda"])
"""


@pytest.fixture
def file(tmp_path):
    """Nothing can be made under a file, even by root."""
    (tmp_path / "file").touch()
    return str(tmp_path / "file")


def test_cupy_is_imported_without_a_writable_home(file, tmp_path):
    nowhere = {"HOME": file, "GPUMSE_CACHE": file, "CUPY_CACHE_DIR": ""}
    done = python("-c", SCRIPT, CUDA_VISIBLE_DEVICES="", **nowhere)
    cache, reason = done.stdout.splitlines()
    assert reason.startswith(("no NVIDIA driver", "no GPU can be used"))
    assert not Path(cache).exists(), "the private folder outlived its process"


def test_an_unwritable_cache_that_the_user_named_costs_only_the_cuda_backend(file):
    done = python("-c", SCRIPT, CUPY_CACHE_DIR=f"{file}/cache")
    _, reason = done.stdout.splitlines()
    assert reason.startswith("CuPy cannot be imported (NotADirectoryError")
    assert f"{file}/cache" in reason
    assert "set CUPY_CACHE_DIR" in reason
