"""Advice rests on what an observer has reported, and on nothing else of the truth."""

import itertools
from typing import ClassVar

import numpy as np
import pytest
import xarray as xr

import gpumse as gm
from gpumse.management.stages import Implementation
from tests.stocks import COD, baranov, cod

YEARS = np.arange(1, 16)
AGES = np.arange(1, 8)
FLEETS = ["trawl", "net"]
SAMPLED = gm.CatchAtAge(
    catch_cv=0.1,
    weight_cv=0.1,
    commercial_indices=True,
    surveys={"autumn": gm.Survey(catchability=[0.1] * 6 + [0], sigma=0.3)},
)


@gm.rule
def reads_everything(outlook):
    forecasts = outlook.catch_at(0.3) + outlook.landings_at(0.2) + outlook.ssb_at(0.4)
    estimates = outlook.ssb + sum(outlook.indices) + outlook.population.numbers.sum(axis=0)
    return 0.01 * (forecasts + estimates) + 0.3 * outlook.last_tac


def fitted(method, **options):
    return {"observer": SAMPLED, "estimator": gm.FullAssessment(method=method, **options)}


ESTIMATORS = {
    "true": {},
    "noisy": {"estimator": gm.NoisyNumbers(cv=0.2)},
    "short_cut": {"estimator": gm.ShortCut(bias=1.1, noise=gm.Lognormal(sigma=0.2, rho=0.5))},
    "adapt": fitted(gm.Adapt(), recruits="curve"),
    "often_failing": fitted(gm.LaurecShepherd(max_iterations=3)),
    "always_failing": fitted(gm.Xsa(max_iterations=1)),
}
SLOPED = gm.AdviceRule(f_target=0.3, trigger=25_000, limit=20_000, below_limit="rebuild")
BANKING = gm.Banking(rates=[0.1, -0.1], suspend_ssb_below=20_000, suspend_f_above=0.3)
RULES = {
    "effort": {"rule": gm.ConstantF(f=0.3)},
    "by_fleet": {"rule": gm.ConstantF(f={"fleet": FLEETS, "values": [0.1, 0.2]}, control="catch")},
    "sloped": {"rule": SLOPED.replace(control="landings")},
    "limited": {"rule": SLOPED, "cap": gm.TacCap(while_ssb_above=15_000), "banking": BANKING},
    "escapement": {"rule": gm.Escapement(escapement=20_000, f_cap=0.5)},
    "index": {"rule": gm.IndexRule(trigger=20_000), "cap": gm.TacCap()},
    "multiannual": {"rule": gm.MultiannualTac(period=3, target_ssb=25_000)},
    "transition": {"rule": gm.Transition(blend=0.5)},
    "replanning": {
        "rule": gm.Replanning(objective=["target_harvest"], horizon=3, max_evaluations=16)
    },
    "own": {"rule": reads_everything()},
}
PAIRS = [
    pair
    for family in (list(ESTIMATORS)[:3], list(ESTIMATORS)[3:])
    for pair in zip(itertools.cycle(family), RULES)
]
"""Each rule with a short cut, and with an assessment."""
ESTIMATORS["state_space"] = fitted(
    gm.StateSpace(recruitment="beverton_holt", plus_group=cod().plus_group)
)
PAIRS += [("state_space", rule) for rule in ("sloped", "index", "own")]
WRONG = {
    "assumes": gm.Assumptions(natural_mortality_factor=0.8, catch_weight_factor=1.1, maturity=0.7),
    "misreporting": gm.Misreporting(factor=0.8, noise=gm.Lognormal(sigma=0.1, rho=0.5)),
}
ESTIMATORS["misled"] = ESTIMATORS["short_cut"] | WRONG
ESTIMATORS["misled_fit"] = ESTIMATORS["adapt"] | WRONG
ESTIMATORS["surveyed"] = {"observer": gm.PerfectObserver(surveys=SAMPLED.surveys)}
ESTIMATORS["unassessed"] = {
    "observer": SAMPLED.replace(commercial_indices=None),
    "estimator": gm.NoAssessment(),
}
RULES["mixed"] = RULES["limited"] | {
    "rule": SLOPED.replace(control={"trawl": "catch", "net": "effort"})
}
RULES["surveys"] = {"rule": gm.IndexRule(surveys={"autumn": 1}, trigger=2000)}
PAIRS += itertools.product(("misled", "misled_fit"), ("mixed", "own"))
PAIRS += [(estimator, "surveys") for estimator in ("surveyed", "unassessed", "misled_fit")]
INTERIMS = [None, gm.ConstantF(f=0.4), gm.ConstantCatch(tac=4000, quantity="landings")]


class Listener(Implementation):
    """Keeps what the fishery is told, after any cap and banking."""

    told: ClassVar[dict] = {}

    def step(self, state, target, year):
        self.told[year] = target.value.copy()
        return state, target


def changing_stock(rng, changes_in):
    """A cod, each of whose rates and weights moves at random from some year on."""

    def moved(values):
        factor = xr.DataArray(rng.uniform(0.5, 1, (len(YEARS), 7)), {"year": YEARS, "age": AGES})
        return factor.where(factor.year >= changes_in, 1) * values

    shares = xr.DataArray([0.6, 0.4], {"fleet": FLEETS})
    recruitment = gm.Recruitment(
        curve=gm.BevertonHolt(a=3500, b=5000),
        noise=gm.Lognormal(sigma=0.4),
        multiplier=moved(1).sel(age=1, drop=True),
    )
    return cod(
        **{name: moved(COD[name]) for name in ("stock_weight", "catch_weight", "maturity")},
        natural_mortality=moved(0.25),
        selectivity=moved(COD["selectivity"]) * shares,
        landed_share=moved(0.8),
        discard_weight=moved(0.5),
        f_before_spawning=moved(0.2),
        m_before_spawning=moved(0.2),
        recruitment=recruitment,
    )


def advice_given(stock, procedure, years):
    Listener.told.clear()
    gm.simulate(stock, procedure, years=years, replicates=6, workers=1, save=[])
    return dict(Listener.told)


@pytest.mark.parametrize(("estimator", "rule"), PAIRS)
def test_a_change_that_no_observer_has_reported_leaves_the_advice_the_same(estimator, rule):
    rng = np.random.default_rng([list(ESTIMATORS).index(estimator), list(RULES).index(rule)])
    is_fitted = "observer" in ESTIMATORS[estimator]
    data_lag = int(rng.integers(is_fitted, 3))
    advice_lag = int(rng.integers(data_lag == 0, 3))
    first_year = 6 if is_fitted else int(rng.integers(1, 4))
    # It is still unreported at the first decision, and sometimes at the next two.
    changes_in = max(first_year - data_lag + int(rng.integers(1, 4)), 2)
    reported = changes_in + data_lag + advice_lag
    timing = {"data_lag": data_lag, "advice_lag": advice_lag, "first_year": first_year}
    if advice_lag and rng.random() < 0.3 and estimator != "unassessed":
        timing["intermediate_year"] = "status_quo"
    procedure = gm.Procedure(
        **ESTIMATORS[estimator] | RULES[rule] | timing,
        interim=INTERIMS[rng.integers(3)],
        implementation=Listener(),
    )
    steady = advice_given(changing_stock(rng, np.inf), procedure, reported - 1)
    changed = advice_given(changing_stock(rng, changes_in), procedure, reported - 1)
    assert list(steady) == list(range(first_year + advice_lag, reported))
    for year, advice in steady.items():
        assert np.isfinite(advice).all()
        np.testing.assert_array_equal(changed[year], advice, err_msg=f"in year {year}")


@gm.biology
def sudden_change(stock, since=99):
    factor = 1 - (stock.year >= since) * np.tanh(stock.biomass / 1e5)
    names = ("natural_mortality", "stock_weight", "catch_weight", "maturity")
    return {name: getattr(stock.base, name) * factor for name in names}


@pytest.mark.parametrize("estimator", ["short_cut", "adapt"])
def test_a_feedback_reaches_the_advice_with_the_data_and_no_sooner(estimator):
    timing = {"data_lag": 2, "advice_lag": 1, "first_year": 6, "implementation": Listener()}
    procedure = gm.Procedure(**ESTIMATORS[estimator] | RULES["own"] | timing)
    steady, changed = (
        advice_given(cod(feedback=sudden_change(since=year)), procedure, 9) for year in (99, 6)
    )
    assert [(changed[year] == steady[year]).all() for year in (7, 8, 9)] == [True, True, False]


def test_a_recruit_index_shows_its_own_years_and_no_later_one():
    index = gm.RecruitIndex(years_ahead=2)
    timing = {"data_lag": 1, "advice_lag": 2, "implementation": Listener()}
    procedure = gm.Procedure(**RULES["own"] | timing, recruit_index=index)
    stock = cod()
    weak = stock.recruitment.replace(multiplier=0.5, multiplier_years=(6, 99))
    steady, changed = (advice_given(one, procedure, 7) for one in (stock, cod(recruitment=weak)))
    assert [(changed[year] == steady[year]).all() for year in (5, 6, 7)] == [True, True, False]


def test_the_forecast_holds_the_biology_of_the_last_data_year():
    mortality = xr.DataArray(np.where(YEARS < 5, 0.2, 0.5), {"year": YEARS})
    procedure = gm.Procedure(rule=gm.ConstantF(f=0.3, scale="apical", control="catch"), data_lag=1)
    stock = cod(noise=None, natural_mortality=mortality)
    result = gm.simulate(stock, procedure, years=7, replicates=1, save=["tac", "numbers"])
    for year, known in {4: 0.2, 5: 0.2, 6: 0.5, 7: 0.5}.items():
        true = result.sel(year=year, replicate=0)
        catch = baranov(true.numbers.values, 0.3 * COD["selectivity"], known, COD["catch_weight"])
        assert true.tac == pytest.approx(catch, rel=1e-9)


def after_failed_fits(rule, *save, **timing):
    """The years from 5 on, with exact catches and a first fit in year 6."""
    estimator = gm.FullAssessment(method=gm.Xsa(max_iterations=1))
    procedure = gm.Procedure(
        observer=gm.CatchAtAge(), estimator=estimator, rule=rule, first_year=6, **timing
    )
    result = gm.simulate(cod(landed_share=0.8), procedure, years=8, replicates=3, save=save)
    assert result.prob_failed == pytest.approx(3 / 8)
    return result.sel(year=slice(5, None))


@pytest.mark.parametrize("quantity", ["catch", "landings"])
@pytest.mark.parametrize("advice_lag", [0, 1])
def test_after_a_failed_first_fit_the_tac_is_the_last_reported_catch(quantity, advice_lag):
    rule = gm.ConstantF(f=0.1, control=quantity)
    result = after_failed_fits(rule, "tac", quantity, advice_lag=advice_lag)
    tacs = result.tac.sel(year=slice(6 + advice_lag, None))
    np.testing.assert_allclose(tacs / result[quantity].sel(year=5), 1, rtol=1e-9)


def test_after_a_failed_first_fit_an_interim_tac_stands_in_the_rules_terms():
    rule = gm.ConstantF(f=0.1, control="landings")
    result = after_failed_fits(rule, "tac", interim=gm.ConstantCatch(tac=5000))
    np.testing.assert_allclose(result.tac.sel(year=slice(6, None)), 0.8 * 5000, rtol=1e-9)


def test_after_a_failed_first_fit_an_interim_f_stands_and_is_on_no_slope():
    rule = gm.AdviceRule(f_target=0.1, trigger=1e6, control="effort")
    result = after_failed_fits(rule, "fbar", "on_slope", interim=gm.ConstantF(f=0.4))
    np.testing.assert_allclose(result.fbar, 0.4, rtol=1e-9)
    assert not result.on_slope.any()
