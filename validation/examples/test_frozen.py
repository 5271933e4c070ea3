"""Every example gives the outputs that were frozen, and a changed output is noticed."""

import numpy as np
import pandas as pd
import pytest

from tests.reports import raw_names
from validation.examples.freeze import FROZEN, NAMES, fingerprint, fingerprints, run_example

TOLERANCE = 1e-7
"""Of an array's size. Processors round differently, and feedback and searches amplify that."""
FLAT_OPTIMA = {"rehabilitation": 5e-3}
"""A century of maximum harvest has a flat optimum, on which SciPy stops where its BLAS takes it."""
FLOOR = 1e-10
"""For what is zero but for rounding, such as the error of a constant."""


def changed(got, frozen, tolerance=TOLERANCE):
    """The names of the arrays whose fingerprints differ."""
    got, frozen = got.align(frozen)
    allowed = tolerance * frozen["size"] + FLOOR
    same = (got["shape"] == frozen["shape"]) & (got["exact"] == frozen["exact"])
    for figure in ("size", "mixed"):
        same &= abs(got[figure] - frozen[figure]) <= allowed
    return list(same.index[~same])


@pytest.mark.parametrize("name", NAMES)
def test_an_example_gives_its_frozen_outputs_in_plain_words(tmp_path, name):
    run_example(name, tmp_path)
    assert raw_names(tmp_path) == []
    tolerance = FLAT_OPTIMA.get(name, TOLERANCE)
    summary = pd.read_csv(tmp_path / "summary.csv")
    expected = pd.read_csv(FROZEN / f"{name}.summary.csv")
    if name in FLAT_OPTIMA:  # a year's F may then fall on either side of what counts as closed
        assert abs(summary.pop("closed_years") - expected.pop("closed_years")).max() <= 1
    pd.testing.assert_frame_equal(summary, expected, check_dtype=False, rtol=tolerance, atol=FLOOR)
    path = FROZEN / f"{name}.fingerprints.csv"
    frozen = pd.read_csv(path, index_col="name", keep_default_na=False)
    assert changed(fingerprints(tmp_path), frozen, tolerance) == []


def test_nothing_is_frozen_for_an_example_that_has_gone():
    assert sorted({path.name.partition(".")[0] for path in FROZEN.iterdir()}) == NAMES


@pytest.mark.parametrize(
    "values",
    [[1, 2, 3.0001, np.nan], [2, 1, 3, np.nan], [1, 2, 3, 0], [1, 2, 3, np.inf], ["1", "2", "3"]],
    ids=["a value", "an exchange", "a gap filled", "an infinity", "text"],
)
def test_a_change_shows(values):
    def table(values):
        return pd.DataFrame([{"shape": ""} | fingerprint(np.array(values))], index=["ssb"])

    frozen = table([1, 2, 3, np.nan])
    assert changed(frozen, frozen) == []
    assert changed(table(values), frozen) == ["ssb"]
    assert changed(frozen.rename({"ssb": "catch"}), frozen) == ["catch", "ssb"]
