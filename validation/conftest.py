import os
from pathlib import Path

import pytest

from tests.assessment.monte_carlo.conftest import advise, hake, table_1  # noqa: F401
from tests.conftest import (  # noqa: F401
    backend_name,
    gpumse,
    precision,
)


def pytest_itemcollected(item):
    item.add_marker(pytest.mark.slow)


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
