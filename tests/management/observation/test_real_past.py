"""Where a stock's real past meets its simulated future, the manager's series go on unbroken."""

import numpy as np
import pytest
import xarray as xr

import gpumse as gm
from tests.conditioning.pasts import simulated_past
from tests.management.estimators.test_full_assessment import Spy

pytestmark = pytest.mark.filterwarnings("ignore::gpumse.GpumseWarning")

PAST, _ = simulated_past(sigma=0.4)
MORTALITY = PAST.fishing_mortality + PAST.natural_mortality
PAST_SSB = (PAST.numbers * PAST.maturity * PAST.stock_weight * np.exp(-MORTALITY / 4)).sum("age")
CAUGHT = PAST.numbers * PAST.fishing_mortality * -np.expm1(-MORTALITY) / MORTALITY
CATCHABILITY = xr.DataArray([0.1, 0.2, 0.3, 0.3, 0], {"age": PAST.age})
INDEX = CATCHABILITY * PAST.numbers * np.exp(-0.5 * MORTALITY)
STOCK = gm.condition(PAST, gm.Conditioning(recruitment={"residuals": "none"}))
ADAPT = gm.FullAssessment(method=gm.Adapt(oldest_ages=2))


def surveyed(lag):
    """Exact real catches, and a mid-year survey whose real values end `lag` years before them."""
    real = INDEX.where(INDEX > 0, -1).sel(year=slice(None, 2019 - lag))
    survey = gm.Survey(
        catchability=CATCHABILITY, timing=(0.5, 0.5), lag=lag, past=real.rename(year="past_year")
    )
    tables = {"catch_numbers": CAUGHT, "stock_weight": PAST.stock_weight}
    past = gm.Past(**{name: table.rename(year="past_year") for name, table in tables.items()})
    return gm.CatchAtAge(past=past, surveys={"summer": survey})


def run(*save, stock=STOCK, years=8, **procedure):
    save = save or None
    result = gm.simulate(stock, gm.Procedure(**procedure), years=years, replicates=1, save=save)
    return result.isel(replicate=0, drop=True)


@pytest.mark.parametrize(
    "stages",
    [
        {"data_lag": 1},
        {"data_lag": 3},
        {"data_lag": 2, "observer": surveyed(0), "estimator": ADAPT},
    ],
    ids=["lag_1", "lag_3", "adapt"],
)
def test_an_index_rule_reads_the_real_years_and_then_the_simulated(stages):
    interim = gm.ConstantCatch(tac=300)
    timing = {"interim": interim, "advice_lag": 1} | stages
    result = run("tac", "ssb", rule=gm.IndexRule(), **timing)
    ssb = xr.concat([PAST_SSB, result.ssb], "year")
    for year in range(2021, 2028):
        known = ssb.sel(year=slice(None, year - 1 - stages["data_lag"])).values[-5:]
        change = result.tac.sel(year=year) / result.tac.sel(year=year - 1)
        assert change == pytest.approx(known[3:].mean() / known[:3].mean(), rel=1e-5), year


@pytest.mark.parametrize(
    "estimator", [gm.ShortCut(bias=2), gm.TrueNumbers(survey=3 * PAST.maturity.values[0])]
)
def test_an_index_on_another_scale_makes_no_step_where_the_past_meets_the_future(estimator):
    stock = STOCK.replace(f_before_spawning=0)
    stages = {"rule": gm.IndexRule(), "interim": gm.ConstantCatch(tac=300), "stock": stock}
    exact = run("tac", **stages)
    np.testing.assert_allclose(run("tac", estimator=estimator, **stages).tac, exact.tac)
    known = [*PAST_SSB.values[-4:], run("ssb", **stages).ssb[0]]
    assert exact.tac[0] == pytest.approx(300 * np.mean(known[3:]) / np.mean(known[:3]))


@pytest.mark.parametrize(("lag", "data_lag"), [(1, 1), (2, 1), (2, 2), (3, 1)])
def test_a_late_survey_shows_the_last_real_years_when_they_are_due(lag, data_lag):
    Spy.shown.clear()
    stages = {"observer": surveyed(lag), "estimator": Spy(), "data_lag": data_lag}
    run(rule=gm.ConstantF(f=0.3), years=6, **stages)
    for year, (_, index) in Spy.shown.items():
        due = max(year - data_lag - lag, 2019 - lag)
        seen = np.isfinite(index[..., 0]).all(axis=0)
        np.testing.assert_array_equal(seen, np.arange(1990, 2026) <= due)
    true = INDEX.sel(age=slice(1, 4)).transpose("age", "year")
    np.testing.assert_allclose(index[:, :30, 0], true, rtol=1e-6)


@pytest.mark.parametrize("plus_group", ["none", "lifetime"])
def test_a_late_survey_is_worked_back_without_an_accumulating_plus_group(plus_group):
    """At an equilibrium, the last real years' index is that of every other year."""
    f = np.array([0.2, 0.6, 0.9, 0.9])
    z = f + 0.2
    numbers = 1000 * np.exp(-np.r_[0, z[:-1].cumsum()])
    caught = numbers * f / z * -np.expm1(-z)
    if plus_group == "lifetime":
        caught[-1] = numbers[-1] * f[-1] / z[-1]

    def real(values, years):
        return {"year": list(years), "age": [1, 2, 3, 4], "values": [list(values)] * len(years)}

    stock = gm.Stock(
        ages=[1, 2, 3, 4],
        natural_mortality=0.2,
        stock_weight=1,
        maturity=1,
        selectivity=f,
        plus_group=plus_group,
        recruitment=gm.Recruitment(curve=gm.Constant(recruits=1000)),
        start=gm.Numbers(numbers=numbers),
    )
    survey = gm.Survey(catchability=1, timing=(0, 0), lag=2, past=real(numbers, range(-4, -1)))
    past = gm.Past(catch_numbers=real(caught, range(-4, 1)))
    observer = gm.CatchAtAge(past=past, surveys={"new_year": survey})
    run(stock=stock, rule=gm.ConstantF(f=0.3), observer=observer, estimator=Spy(), years=3)
    index = Spy.shown[3][1][:, :5, 0]
    np.testing.assert_allclose(index / numbers[: len(index), None], 1, rtol=1e-6)


def test_an_assessment_caps_its_first_tac_against_the_last_real_catch():
    stages = {"observer": surveyed(0), "estimator": ADAPT, "cap": gm.TacCap()}
    result = run("tac", rule=gm.ConstantCatch(tac=1), years=1, **stages)
    real = (CAUGHT * PAST.catch_weight).sel(year=2019).sum()
    assert result.tac.item() == pytest.approx(0.8 * real.item())
