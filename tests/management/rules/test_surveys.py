"""An index rule on several surveys."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import gpumse as gm
from gpumse.resources import EXAMPLES
from tests.stocks import COD, cod

YOUNG = np.array([0.3, 0.2, 0.1, 0, 0, 0, 0])
SURVEYS = {
    "young": gm.Survey(catchability=YOUNG, timing=(0, 0)),
    "eggs": gm.Survey(catchability=7, measures="ssb", lag=1),
}
RULE = gm.IndexRule(surveys={"young": 3, "eggs": 1})
OBSERVERS = {
    "short cut": lambda surveys: {"observer": gm.PerfectObserver(surveys=surveys), "data_lag": 1},
    "sampled": lambda surveys: {
        "observer": gm.CatchAtAge(surveys=surveys),
        "estimator": gm.NoAssessment(),
    },
}
every_observer = pytest.mark.parametrize("stages", OBSERVERS.values(), ids=OBSERVERS)


def simulate(rule=RULE, stock=None, years=9, replicates=2, **procedure):
    procedure = gm.Procedure(rule=rule, **procedure)
    save = ["numbers", "ssb", "tac", "catch"]
    return gm.simulate(stock or cod(), procedure, years=years, replicates=replicates, save=save)


def young_biomass(run):
    return run.numbers @ xr.DataArray(YOUNG * COD["stock_weight"], dims="age")


def mean(series, first, last):
    return series.sel(year=slice(first, last)).mean("year")


@every_observer
def test_the_ratio_is_the_weighted_geometric_mean_of_the_surveys(stages):
    run = simulate(first_year=8, **stages(SURVEYS))
    young = young_biomass(run)
    ratios = mean(young, 6, 7) / mean(young, 3, 5), mean(run.ssb, 5, 6) / mean(run.ssb, 2, 4)
    assert_allclose(
        run.tac.sel(year=8), run.catch.sel(year=7) * ratios[0] ** 0.75 * ratios[1] ** 0.25
    )


@every_observer
def test_a_target_and_a_trigger_judge_the_combined_index_at_the_assumed_weights(stages):
    rule = RULE.replace(target=9000, trigger=1e5, gain=0.5)
    run = simulate(rule, first_year=8, assumes={"stock_weight_factor": 2}, **stages(SURVEYS))
    young, eggs = 2 * young_biomass(run), 7 * run.ssb
    recent = mean(young, 6, 7) ** 0.75 * mean(eggs, 5, 6) ** 0.25
    latest = young.sel(year=7) ** 0.75 * eggs.sel(year=6) ** 0.25
    change = (recent / 9000) ** 0.5 * latest / 1e5
    assert_allclose(run.tac.sel(year=8), run.catch.sel(year=7) * change)


def test_each_survey_has_its_own_error_whoever_samples_it():
    @gm.rule
    def reports_a_survey(outlook, name="a"):
        return 1e-3 * outlook.survey(name)[-1]

    surveys = {
        n: gm.Survey(catchability=1, measures="ssb", sigma=s) for n, s in (("a", 0.1), ("b", 0.3))
    }
    rule = reports_a_survey(name=gm.each("name", ["a", "b"]))
    options = {"years": 2, "replicates": 2000, "first_year": 2}
    first, second = (simulate(rule, **options, **stages(surveys)) for stages in OBSERVERS.values())
    assert_allclose(first.tac, second.tac)
    errors = np.log(1e3 * first.tac.sel(year=2) / first.ssb.sel(year=1))
    assert_allclose(errors.std("replicate"), [0.1, 0.3], rtol=0.05)
    assert abs(np.corrcoef(errors)[0, 1]) < 0.06


def test_beside_a_short_cut_the_series_begin_with_the_history():
    history = {"ssb": {"year": range(-5, 1), "values": [1e4, 2e4, 3e4, 4e4, 5e4, 6e4]}}
    stock = cod(history=history | {"catch": {"year": [0], "values": [1000]}})
    run = simulate(stock=stock, years=1, **OBSERVERS["short cut"](SURVEYS))
    assert_allclose(run.tac, 1000 * (5.5 / 3) ** 0.75 * (4.5 / 2) ** 0.25)


def test_a_short_history_is_not_filled_up_with_the_starting_stock():
    history = {"ssb": {"year": [-2, -1, 0], "values": [1000, 1500, 2000]}}
    stock = cod(history=history | {"catch": {"year": [0], "values": [1000]}})
    surveys = {"eggs": SURVEYS["eggs"].replace(lag=0)}
    run = simulate(gm.IndexRule(surveys={"eggs": 1}), stock, 1, **OBSERVERS["short cut"](surveys))
    assert_allclose(run.tac, 1750)


@every_observer
def test_a_survey_ahead_of_the_catches_gets_its_own_years_f_once_that_is_known(stages):
    @gm.rule
    def alternates(outlook):
        shown = outlook.survey("late")
        return 1e-3 * shown[-2] + 5000 * (outlook.year % 2)

    surveys = {"late": gm.Survey(catchability=YOUNG, timing=(0.8, 0.8), lag=-1)}
    procedure = gm.Procedure(rule=alternates(), first_year=3, **stages(surveys))
    save = ["numbers", "fishing_mortality", "tac"]
    run = gm.simulate(cod(), procedure, years=6, replicates=2, save=save)
    alive = run.assign(numbers=run.numbers * np.exp(-0.8 * (run.fishing_mortality + 0.2)))
    assert_allclose(run.tac.sel(year=6), 1e-3 * young_biomass(alive).sel(year=5))


def test_a_trigger_that_cannot_be_judged_counts_as_a_failure():
    stages = OBSERVERS["sampled"](SURVEYS)
    run = simulate(RULE.replace(trigger=1e9), years=4, first_year=2, **stages)
    assert run.prob_failed == 0.25


@pytest.mark.parametrize("is_sampled", [False, True])
def test_a_missing_real_year_is_passed_over_and_so_is_a_survey_without_any(is_sampled):
    def real(values):
        years = {"past_year": range(1 - len(values), 1)}
        return xr.DataArray(np.outer(values, np.ones(7)), years, ["past_year", "age"])

    surveys = {
        "young": gm.Survey(catchability=YOUNG, past=real([2, -1, 4, 9, -1])),
        "eggs": gm.Survey(catchability=7, measures="ssb", past=real([5])),
    }
    stages = OBSERVERS["sampled" if is_sampled else "short cut"](surveys)
    if is_sampled:
        stages["observer"] = stages["observer"].replace(past={"catch_numbers": real([50] * 5)})
    run = simulate(years=1, interim=gm.ConstantCatch(tac=1000), **stages)
    assert_allclose(run.tac, 1000 * 9 / 3)


def test_without_an_assessment_the_reported_discards_turn_a_tac_of_landings_into_catch():
    interim = gm.ConstantCatch(tac=800, quantity="landings")
    stages = OBSERVERS["sampled"](SURVEYS) | {"first_year": 3, "interim": interim}
    run = simulate(RULE.replace(gain=0), cod(landed_share=0.8), years=3, **stages)
    assert_allclose(run.tac.sel(year=3), 1000)


SAMPLED = OBSERVERS["sampled"](SURVEYS) | {"first_year": 5}
REFUSED = [
    ({"rule": RULE.replace(surveys={"yong": 1})}, r"rule\.surveys\.yong: .* did you mean 'young'"),
    ({"rule": gm.IndexRule()}, r"rule\.surveys: is required without an assessment"),
    ({"rule": RULE.replace(surveys={"young": 1})}, r"surveys\.eggs: has no effect"),
    ({"cap": gm.TacCap(while_ssb_above=1)}, r"procedure\.estimator: estimates nothing"),
    ({"assumes": {"maturity": 1}}, r"assumes\.maturity: has no effect as nothing is estimated"),
    ({"first_year": None}, r"procedure\.first_year: there are no data in 1"),
    ({"estimator": gm.FullAssessment(method=gm.Adapt())}, r"surveys\.eggs: is not sampled"),
]


@pytest.mark.parametrize(("procedure", "message"), REFUSED)
def test_what_cannot_be_read_is_refused(procedure, message):
    with pytest.raises(gm.InputError, match=message):
        simulate(**SAMPLED | procedure)


@pytest.mark.filterwarnings("ignore::gpumse.GpumseWarning")
def test_a_study_follows_some_of_its_real_surveys(tmp_path, gpumse):
    (tmp_path / "study.toml").write_text(f"""
        years = 1
        data.path = '{EXAMPLES / "hake_like"}'
        assessment.method = "adapt"
        run = {{ replicates = 2, save = ["tac"] }}
        [procedure]
        observer = {{ kind = "real_history", surveys.new.catchability = 1 }}
        estimator = "no_assessment"
        interim = {{ kind = "constant_catch", tac = 1000 }}
        assumes = {{ stock_weight = 1, real_years = "assumed" }}
        rule = {{ kind = "index_rule", surveys = {{ new = 1, LESCONIL.each = [0, 1] }} }}
    """)
    assert gpumse("run", tmp_path / "study.toml", "--out", tmp_path / "out", "--no-report")[0] == 0
    index = gm.read_lowestoft(EXAMPLES / "hake_like")["index"].sel(fleet="LESCONIL")
    summed = index.sel(age=slice(index.age[-2])).sum("age").values
    tacs = gm.open_results(tmp_path / "out").tac.isel(replicate=0, year=0)
    assert_allclose(tacs, [1000, 1000 * summed[-2:].mean() / summed[-5:-2].mean()])
