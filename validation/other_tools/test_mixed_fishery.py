"""Five North Sea stocks and 40 fleets, against an independent calculation."""

import functools
import io

import numpy as np
import pandas as pd
import pytest

from validation import north_sea_mixed
from validation.north_sea_mixed import main, project

TARGETS = {"HAD": 0.17, "POK": 0.32, "WIT": 0.15, "PLE-NS": 0.15, "PLE-EC": 0.25}
CASES = [
    *((behaviour, "catch") for behaviour in ("min", "max", "status_quo", "POK")),
    *((behaviour, "landings") for behaviour in ("min", "max")),
]


@pytest.fixture(scope="module", autouse=True)
def _each_stock_is_read_once():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(north_sea_mixed, "read_stock", functools.cache(north_sea_mixed.read_stock))
        yield


@pytest.fixture(scope="module")
def expected(reference):
    table = pd.read_csv(reference("methods/mixed-fishery-reference.csv"))
    cases = dict(list(table.groupby(["behaviour", "quota_by"])))
    assert set(cases) == set(CASES)
    return {case: rows.reset_index(drop=True) for case, rows in cases.items()}


@pytest.mark.parametrize(("behaviour", "quota_by"), CASES)
def test_the_script_prints_every_row(reference, expected, capsys, behaviour, quota_by):
    targets = ",".join(f"{name}={f}" for name, f in TARGETS.items())
    flags = f"--behaviour {behaviour} --quota-by {quota_by} --years 10 --capacity 5"
    main([str(reference("data/north-sea-mixed")), *flags.split(), "--targets", targets])
    found = pd.read_csv(io.StringIO(capsys.readouterr().out))
    pd.testing.assert_frame_equal(
        found, expected[behaviour, quota_by], check_dtype=False, rtol=1e-6, atol=0
    )


@pytest.mark.parametrize(
    ("options", "tolerance"), [({"backend": "numpy"}, 1e-6), ({"precision": 32}, 1e-4)]
)
def test_numpy_and_float32_agree(reference, expected, options, tolerance):
    found = project(reference("data/north-sea-mixed"), TARGETS, "max", "landings", 10, 5, **options)
    columns = ["tac", "catch", "fbar", "ssb"]
    np.testing.assert_allclose(found[columns], expected["max", "landings"][columns], rtol=tolerance)
