"""Real stocks are assessed from their raw files."""

import pytest

from gpumse.assessment import Xsa, assess
from gpumse.errors import GpumseWarning
from gpumse.formats import read_lowestoft
from gpumse.variables import Status


def test_mackerel_is_assessed_from_its_raw_files(reference):
    data = read_lowestoft(reference("data/northeast-atlantic-mackerel"))
    with pytest.warns(GpumseWarning) as caught:
        result = assess(data, Xsa())
    assert "biomass index of SSB-egg-based-survey" in str(caught[0].message)
    assert (result.status, result.year[-1]) == (Status.SOLVED, 2015)
