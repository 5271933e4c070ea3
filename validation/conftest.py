import os
from pathlib import Path

import pytest

from tests.assessment.monte_carlo.conftest import advise, hake, table_1  # noqa: F401
from tests.conftest import (  # noqa: F401
    backend_name,
    gpumse,
    precision,
)
from validation import comparisons, page

_TABLES = {}


def pytest_itemcollected(item):
    item.add_marker(pytest.mark.slow)


def pytest_runtest_logreport(report):
    if report.when == "call" and report.passed:
        _TABLES.update(report.user_properties)


def pytest_sessionfinish(session):
    is_worker = hasattr(session.config, "workerinput")  # its reports reach the main process
    if _TABLES and not is_worker:
        page.rewrite(_TABLES)


@pytest.fixture
def publish(record_property):
    """Checks the rows of a table of docs/validation.md, which is then written again."""

    def check(table, source, rows):
        written = comparisons.markdown(source, rows)
        print(f"\n{written}")
        assert rows
        assert comparisons.faults(rows) == []
        record_property(table, written)

    return check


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
