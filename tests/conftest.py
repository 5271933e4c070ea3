import os
from pathlib import Path

import pytest
from hypothesis import settings

from gpumse.compute import Backend, get_backend

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference():
    """Finds another party's file by its path under GPUMSE_REFERENCE_DATA."""
    root = os.environ.get("GPUMSE_REFERENCE_DATA")
    if not root:
        pytest.skip("set GPUMSE_REFERENCE_DATA to the folder of reference data to run this test")

    def find(name):
        path = Path(root, name)
        assert path.exists(), f"{path} is missing"
        return path

    return find


@pytest.fixture(params=["native", "numpy"])
def backend_name(request):
    return request.param


@pytest.fixture(params=[64, 32])
def precision(request):
    return request.param


@pytest.fixture
def backend(backend_name, precision):
    return get_backend(backend_name, precision)


@pytest.fixture
def small_chunks(monkeypatch):
    """Chunks of 100 lanes, so that a small run has many."""
    monkeypatch.setattr(Backend, "block_lanes", lambda self, bytes_per_lane, sharers=1: 100)
