import pytest

from tests.ensemble.jobs import Walk


@pytest.fixture(autouse=True)
def forget_calls():
    Walk.calls.clear()
