"""A row that is not met fails, and the page is written from the rows."""

import re
from pathlib import Path

import numpy as np
import pytest

from validation.comparisons import Agreement, Figure, Finding, faults, markdown
from validation.page import PAGE, TABLE, with_tables


@pytest.mark.parametrize(
    "row",
    [
        Figure("a figure", 100, 102.1, 2),
        Figure("a share", 100, 97.9, 0.02, is_relative=True),
        Figure("a range", (35, 55), 32, 2),
        Figure("no number", 1, np.nan, 2),
        Figure("a mismatch that has gone", 1, 1, 0.1, mismatch="Why."),
        Finding("words", "rare", "common", False),
        Agreement("one of many", [1, 2], [1, 2.1], 0.04),
        Agreement("a gap", [1, 2], [1, np.nan], 0.04),
        Agreement("a zero", [0, 2], [1e-9, 2], 0.04),
        Agreement("other shapes", [1, 1], [1], 0.04),
        Agreement("nothing", [], [], 0.04),
    ],
    ids=lambda row: row.quantity,
)
def test_a_fault_is_named(row):
    assert [fault.partition(":")[0] for fault in faults([row])] == [row.quantity]


def test_a_table_replaces_its_own_place_alone():
    rows = [
        Figure("Catch (t)", 7834, 7832.79, 0.001, is_relative=True),
        Figure("Risk (%)", (35, 55), 31.84, 2, mismatch="It is read from a curve."),
        Agreement("SSB", [1, 2, np.nan], [1, 2 + 5e-7, np.nan], 1e-6),
    ]
    assert faults(rows) == []
    before = "<!-- table: a -->\nold\n<!-- end -->\n<!-- table: b -->\nkept\n<!-- end -->"
    assert with_tables(before, {"a": markdown("Paper", rows)}).splitlines() == [
        "<!-- table: a -->",
        "",
        "| Quantity | Paper | gpumse | Tolerance |",
        "| --- | --- | --- | --- |",
        "| Catch (t) | 7,834 | 7,833 | 0.1% |",
        "| Risk (%) | 35 to 55 | **31.8** (1) | 2 |",
        "| SSB | 2 values | within 3e-7 | 1e-6 relative |",
        "",
        "1. It is read from a curve.",
        "",
        "<!-- end -->",
        "<!-- table: b -->",
        "kept",
        "<!-- end -->",
    ]


def test_every_table_of_the_page_is_published_by_one_test():
    page = PAGE.read_text(encoding="utf-8")
    tests = "".join(
        path.read_text(encoding="utf-8") for path in Path(__file__).parent.glob("*/test_*.py")
    )
    published = re.findall(r'publish\("(\w+)"', tests)
    assert sorted(place[2] for place in TABLE.finditer(page)) == sorted(published)
    assert "|" not in TABLE.sub("", page)
