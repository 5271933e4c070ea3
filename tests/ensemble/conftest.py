import pytest

from gpumse.compute import Backend
from tests.ensemble.jobs import Walk


@pytest.fixture(autouse=True)
def forget_calls():
    Walk.calls.clear()


@pytest.fixture
def small_chunks(monkeypatch):
    """Chunks of 100 lanes, so that a small run has many."""
    monkeypatch.setattr(Backend, "block_lanes", lambda self, bytes_per_lane, sharers=1: 100)
