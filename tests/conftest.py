import gc

import pytest
from hypothesis import settings

from gpumse.cli import main
from gpumse.compute import Backend, get_backend

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Keep the garbage collector off the modules and the tests, which last for the whole run."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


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


@pytest.fixture
def gpumse(capsys):
    def command(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, arguments)))
        return stop.value.code, *capsys.readouterr()

    return command
