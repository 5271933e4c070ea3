"""A method that is no VPA, defined here and nowhere else, works wherever a method can."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpumse as gm
from gpumse.assessment import Accepts, Fit, Method, prepare
from gpumse.compute import Array, get_backend, total
from gpumse.ensemble import Execution, ResultFolder
from gpumse.parameters import Positive
from gpumse.resources import EXAMPLES
from gpumse.study.file import read_study
from gpumse.study.kinds.base import run_study
from gpumse.variables import Variable
from tests.assessment.stocks import simulated

pytestmark = pytest.mark.filterwarnings("error::gpumse.errors.GpumseWarning")


@dataclass(frozen=True, kw_only=True)
class FlatFit(Fit):
    gaps: Array
    last_biomass_index: Array


class FlatF(Method):
    """One F at all ages. A missing catch is that of the year before."""

    kind: ClassVar[str] = "flat_f"
    accepts: ClassVar = Accepts(gaps=True, zero_catches=True, biomass_index=True)
    returns: ClassVar = {
        "gaps": Variable(("year",), "", "Catches that were missing"),
        "last_biomass_index": Variable((), "", "The biomass index of the last catch year"),
    }

    f: Positive

    def fit(self, backend, inputs, start=None, *, residuals=False):
        xp = backend.xp
        caught = inputs.catch_numbers
        is_gap = xp.isnan(caught)
        caught = xp.where(is_gap, xp.roll(caught, 1, axis=0), caught)
        f = inputs.take(backend, self.f) + xp.zeros_like(caught)
        z = f + inputs.natural_mortality
        numbers = caught * z / (f * -xp.expm1(-z))
        survivors = xp.roll((numbers * xp.exp(-z))[-1], 1, axis=0)
        survivors[0] = 0
        rows = [row for row, one in enumerate(inputs.layout.series) if not one.has_ages]
        seen = [inputs.index[row, inputs.years[-1] - inputs.first_index_year] for row in rows]
        return FlatFit(
            inputs.first_year,
            numbers,
            f,
            survivors,
            status=xp.zeros(numbers.shape[-1], np.int8),
            gaps=total(is_gap.swapaxes(0, 1).astype(backend.dtype)),
            last_biomass_index=seen[0] if seen else backend.full(1, np.nan),
        )


def caught(result, data):
    z = result.fishing_mortality + data.natural_mortality
    return result.numbers * result.fishing_mortality / z * (1 - np.exp(-z))


def test_it_is_given_the_data_that_it_accepts_and_a_vpa_refuses():
    data = simulated()
    data["catch_numbers"].loc[2005, 3] = np.nan
    data["catch_numbers"].loc[2008] = 0
    data["biomass_index"] = data["index"].sum("age").where(data.fleet == "survey")
    result = gm.assess(data, FlatF(f=gm.each("f", [0.2, 0.4])))
    for f in (0.2, 0.4):
        expected = data.catch_numbers.fillna(data.catch_numbers.loc[2004, 3])
        np.testing.assert_allclose(caught(result.sel(f=f), data), expected)
    assert result.gaps.sum("year").values.tolist() == [1, 1]
    assert (result.last_biomass_index == data.biomass_index.loc["survey", 2014]).all()
    assert "catchability" not in result
    with pytest.raises(gm.InputError, match="catch_numbers: is missing in 2005 at age 3"):
        gm.assess(data, gm.Adapt())


def test_it_shares_a_grid_with_a_vpa():
    result = gm.assess(simulated(), gm.each("model", flat=FlatF(f=0.3), adapt=gm.Adapt()))
    assert result.gaps.notnull().all("year").values.tolist() == [True, False]
    assert result.objective.notnull().values.tolist() == [False, True]


def test_its_retrospective_has_its_own_results():
    data = simulated()
    data["biomass_index"] = data["index"].sum("age").where(data.fleet == "survey")
    runs = gm.retrospective(data, FlatF(f=0.3), 2, save=["last_biomass_index", "mohn_rho_ssb"])
    expected = data.biomass_index.loc["survey", [2014, 2013, 2012]]
    np.testing.assert_array_equal(runs.last_biomass_index, expected)
    assert runs.mohn_rho_ssb == 0


def test_it_runs_in_a_monte_carlo():
    errors = gm.Uncertainty(catch_numbers={"cv": 0.2})
    result = gm.monte_carlo(simulated(), errors, FlatF(f=0.3), replicates=3, save=["all"])
    np.testing.assert_allclose(caught(result, simulated()), result.catch_numbers)


def test_a_study_file_names_it_by_its_kind(tmp_path):
    file = tmp_path / "study.toml"
    file.write_text(
        f"""
        kind = "assessment"
        data.path = "{(EXAMPLES / "hake_like").as_posix()}"
        assessment = {{ method = {{ kind = "flat_f", f = {{ each = [0.2, 0.3] }} }}, peels = 1 }}
        """
    )
    finished = run_study(read_study(file, []), Execution(ResultFolder(tmp_path / "out")), False)
    summary = pd.read_csv(tmp_path / "out" / "summary.csv")
    np.testing.assert_allclose(summary.last_fbar, [0.2, 0.3])
    assert (finished.results.gaps == 0).all()


@pytest.mark.parametrize(
    ("method", "ages_with_a_catch"), [(FlatF(f=1), 0), (gm.Xsa(), 2), (gm.Adapt(), 7)]
)
def test_a_closed_year_keeps_only_the_sentinel_catch_that_a_method_needs(method, ages_with_a_catch):
    inputs = prepare(simulated()).inputs(get_backend("numpy"))
    inputs = replace(inputs, catch_numbers=np.ones((14, 7, 1)))
    closed = np.zeros((14, 7, 1), bool)
    closed[4] = True
    by_year = method.with_closures(inputs, closed).catch_numbers.sum(axis=(1, 2))
    assert by_year.tolist() == [7] * 4 + [ages_with_a_catch] + [7] * 9


def test_each_replicate_is_peeled_by_its_own_last_years():
    data = simulated()
    last = int(data.year[-1])
    ends = xr.DataArray([last, last - 2], {"replicate": [0, 1]})
    data["catch_numbers"] = data.catch_numbers.where(data.year <= ends)
    gaps = gm.retrospective(data, FlatF(f=0.3), 1, save=["gaps"]).gaps.sel(peel=1)
    missing = (gaps > 0).sum("year")
    np.testing.assert_array_equal(missing, [0, 2])  # each has lost one year with catches
