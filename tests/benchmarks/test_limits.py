"""The counters that benchmarks/limits.py patches into the headers."""

import numpy as np
import pytest

from benchmarks import limits
from gpumse.compute import get_backend


@pytest.mark.parametrize(("operation", "start"), [(0, 1.5), (1, 1.5), (2, 1.5), (3, -1.5)])
def test_a_loop_of_one_operation_counts_as_that_alone(operation, start):
    """The six chains start one apart, and the ratio's must stay within its reach."""

    def work():
        backend = get_backend("native", 64)
        backend.launch(limits.LOOP, x=backend.full(32, start), rounds=5, OPERATION=operation)

    counts = limits.count(work)
    np.testing.assert_array_equal(counts, 32 * 5 * 6 * np.eye(4)[operation])


def test_a_line_that_the_headers_have_lost_is_an_error(monkeypatch):
    monkeypatch.setitem(limits.COUNTERS, "FN Real fate(Real z) {", "{}")
    with pytest.raises(LookupError, match="fate"):
        limits.with_counters("")
