import math
import shutil

import numpy as np
import pytest
import xarray as xr

import gpumse as gm
from gpumse.ensemble import Execution, ResultFolder
from gpumse.parameters import Grid
from gpumse.reporting.tuning import TuningResults
from gpumse.resources import EXAMPLES
from gpumse.study.file import parse_override, read_study
from gpumse.study.kinds.base import run_study
from tests.conditioning.pasts import BREAKPOINT, simulated_past

PAST, _ = simulated_past()
EARLY = 0.25 * (PAST.fishing_mortality + 0.2)
SSB = (PAST.numbers * PAST.maturity * PAST.stock_weight * np.exp(-EARLY)).sum("age")
STUDY = """
years = 6
run = { replicates = 8, backend = "numpy" }
data = { path = "past.csv" }
points = { blim = "breakpoint", btrigger = "bpa" }
statistics = { limit = { point = "blim" } }
procedure.rule = { kind = "advice_rule", f_target = 0.3, trigger = { point = "btrigger" } }
"""


@pytest.fixture
def study(tmp_path):
    PAST.to_dataframe().to_csv(tmp_path / "past.csv")

    def read(*overrides, text=STUDY):
        (tmp_path / "study.toml").write_text(text, encoding="utf-8")
        return read_study(tmp_path / "study.toml", [parse_override(item) for item in overrides])

    return read


def carried_out(study, folder, report=False, **options):
    return run_study(study, Execution(ResultFolder(folder, **options)), report)


def test_a_file_gives_what_python_does(study, tmp_path):
    finished = carried_out(study('guesses=["points.blim"]'), tmp_path / "out", report=True)
    rule = gm.AdviceRule(f_target=0.3, trigger=BREAKPOINT * math.exp(1.645 * 0.2))
    stock = gm.condition(PAST)
    procedure = gm.Procedure(rule=rule)
    expected = gm.simulate(stock, procedure, years=6, replicates=8, backend="numpy")
    np.testing.assert_allclose(finished.results.ssb, expected.ssb, 1e-6)
    page = finished.report.read_text(encoding="utf-8")
    for words in ("from one state", "init: points.blim", "blim 900", "against past recruitment"):
        assert words in page


@pytest.mark.parametrize(
    ("point", "expected"),
    [
        ("1234", 1234),
        ('"lowest_ssb"', SSB.min()),
        ('{kind="lowest_ssb", years=[1990, 1994]}', SSB[:5].min()),
        ('"status_quo_f"', PAST.fishing_mortality[-1, 1:4].mean()),
    ],
)
def test_methods(study, point, expected):
    loaded = study(f"points.blim={point}", 'points.btrigger={kind="bpa", sigma=0.3}')
    assert loaded.statistics.limit.values == pytest.approx(float(expected))
    assert loaded.procedure.rule.trigger.values == pytest.approx(float(expected) * 1.638, 1e-4)


def test_an_equilibrium_point(study):
    loaded = study('points.blim={kind="equilibrium", at="spr", spr=0.4, of="ssb"}')
    unfished = gm.equilibrium(gm.condition(PAST), 0, backend="numpy").ssb
    assert loaded.statistics.limit.values == pytest.approx(0.4 * float(unfished))


@pytest.mark.parametrize(
    "written",
    [
        '{point="blim", times={each=[1, 2], dimension="ratio"}}',
        '{from=1, to=2, dimension="ratio", times={point="blim"}}',
        '{each=[{point="blim"}, {point="blim", times=2}], labels=[1, 2], dimension="ratio"}',
    ],
)
def test_grids_of_a_point(study, written):
    trigger = study(f"procedure.rule.trigger={written}").procedure.rule.trigger.array
    xr.testing.assert_allclose(trigger, xr.DataArray([900.0, 1800], coords={"ratio": [1, 2]}))


def test_the_conditioning_may_name_a_point(study):
    fixed = 'conditioning.recruitment.breakpoint={point="blim"}'
    stock = study('points.blim="lowest_ssb"', fixed).operating_model()
    assert stock.recruitment.curve.b.values == pytest.approx(float(SSB.min()))


def test_a_point_is_the_first_models_unless_each_has_its_own(study, tmp_path):
    PAST.assign(numbers=2 * PAST.numbers).to_dataframe().to_csv(tmp_path / "large.csv")
    models = 'data.path={each={small="past.csv", large="large.csv"}, dimension="model"}'
    assert study(models).statistics.limit.values == pytest.approx(900)
    own = study(models, 'points.blim={kind="breakpoint", per_model=true}')
    assert own.statistics.limit.values == pytest.approx([900, 1800])
    ssb = own.execute(Execution()).ssb
    np.testing.assert_allclose(ssb.sel(model="large"), 2 * ssb.sel(model="small"), 1e-6)


def test_a_strategy_is_judged_on_its_worst_model(study, tmp_path):
    loaded = study(
        'conditioning.recruitment.multiplier={each=[1, 0.3], dimension="regime"}',
        "procedure.rule.f_target={each=[0.01, 0.3]}",
        "procedure.rule.trigger=0",
        "points.blim=1000",
        "years=12",
        "statistics.windows={late=[2029, 2031]}",
    )
    finished = carried_out(loaded, tmp_path / "out")
    risk = finished.results.prob_below_late.sel(regime=[1, 0.3]).transpose("regime", ...)
    assert risk.values.tolist() == [[0, 0], [0, 1]]
    assert "on every model, it is at F target 0.01" in " ".join(finished.findings.results)


def test_a_written_stock_may_name_given_points(study):
    text = (EXAMPLES / "celtic_cod.toml").read_text(encoding="utf-8")
    loaded = study("points.blim=4000", 'stock.start.ssb={point="blim", times=3}', text=text)
    assert loaded.operating_model().start.ssb.values == 12_000


def test_the_retrospective_sets_the_short_cut(study, tmp_path):
    hake = shutil.copytree(EXAMPLES / "hake_like", tmp_path / "hake")
    loaded = study(
        'data.path="hake"',
        'run.backend="native"',
        'assessment={method="xsa", peels=3}',
        'points.bias={kind="retrospective", of="bias"}',
        'procedure.estimator={kind="short_cut", bias={point="bias"}}',
    )
    ssb = gm.retrospective(gm.read_lowestoft(hake), gm.Xsa(), 3).ssb.values
    expected = np.prod([ssb[peel, -1 - peel] / ssb[0, -1 - peel] for peel in (1, 2, 3)]) ** (1 / 3)
    assert loaded.procedure.estimator.bias.values == pytest.approx(expected)


def test_resume_notices_a_changed_file(study, tmp_path):
    carried_out(study(), tmp_path / "out")
    carried_out(study(), tmp_path / "out", resume=True)
    with (tmp_path / "past.csv").open("a") as file:
        file.write("\n")
    with pytest.raises(gm.StoreError, match=r"past\.csv has changed"):
        carried_out(study(), tmp_path / "out", resume=True)


@pytest.mark.parametrize(("multiplier", "warned"), [(0.8, False), (5, True)])
def test_recruitment_unlike_the_past_is_warned_of(study, tmp_path, multiplier, warned):
    loaded = study(f"conditioning.recruitment.multiplier={multiplier}")
    cautions = carried_out(loaded, tmp_path / "out").findings.cautions
    assert any("disagrees with the past" in caution for caution in cautions) == warned


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (['statistics.limit={point="blin"}'], "statistics.limit: .* did you mean 'blim'"),
        (['statistics.limit={point="blim", time=2}'], "statistics.limit.time: unknown key"),
        (['statistics.limit={point="blim", times="a"}'], "statistics.limit.times: expected"),
        (['points.blim="lowest"'], "points.blim.kind: .* did you mean 'lowest_ssb'"),
        (['points.blim={kind="bpa", of="btrigger"}'], "derived from itself"),
        (['points.unused={kind="retrospective", of="rho"}'], r"points.unused: needs an \[assess"),
        (["run={each={a={seed=1}, b={seed=2}}}"], "run: cannot be a grid"),
        (["conditioning.biology_years=99"], "conditioning.biology_years: "),
        (['data.maturity="none.csv"'], "data.maturity: .*none.csv"),
        ([f'data.path="{(EXAMPLES / "hake_like").as_posix()}"'], "assessment: is required, unless"),
        (
            [
                'points.blim={kind="equilibrium", of="ssb"}',
                'conditioning.recruitment.breakpoint={point="blim", times=1.5}',
            ],
            "points.blim: depends on a setting that names it",
        ),
    ],
)
def test_refusals(study, overrides, message):
    with pytest.raises(gm.InputError, match=message):
        study(*overrides).operating_model()


def test_reading_a_study_loads_no_data_unless_a_point_needs_them(study):
    absent = ['data.path="absent"', 'assessment.method="adapt"', 'points.unused="breakpoint"']
    assert study(*absent, "points.blim=900").statistics.limit == 900
    with pytest.raises(gm.InputError, match="absent"):
        study(*absent)


def test_a_study_has_one_source(study):
    with pytest.raises(gm.InputError, match=r"stock: is required, unless .* \[data\]"):
        study(text='years = 2\nprocedure.rule = { kind = "constant_f", f = 0 }')
    text = (EXAMPLES / "celtic_cod.toml").read_text(encoding="utf-8")
    with pytest.raises(gm.InputError, match=r"data: cannot be combined with \[stock\]"):
        study('data.path="past.csv"', text=text)


AGES = PAST.age.values
FLEETS = f"conditioning.fleets={{ young = [{AGES[0]}, 2], old = [3, {AGES[-1]}] }}"


def by_fleet(values):
    return f'procedure.rule.f_target={{ fleet = ["young", "old"], values = [{values}] }}'


def test_each_fleets_target_may_be_a_grid_of_its_own(study, tmp_path):
    grids = by_fleet('{ each = [0, 0.1] }, { from = 0.2, to = 0.3, by = 0.1, dimension = "adult" }')
    found = carried_out(study(FLEETS, grids), tmp_path / "grid").results.mean_catch
    alone = carried_out(study(FLEETS, by_fleet("0.1, 0.2")), tmp_path / "one").results.mean_catch
    assert found.shape == (2, 2)
    assert found.sel(f_target_young=0.1, adult=0.2) == pytest.approx(float(alone), rel=1e-9)


def test_values_by_label_may_mix_points_and_grids(study):
    cells = by_fleet('{ each = [0, 0.1] }, { point = "f", times = { each = [1, 2] } }')
    target = study(FLEETS, "points.f=0.2", cells).procedure.rule.f_target.array
    assert target.sel(fleet="young").max() == 0.1
    assert target.sel(fleet="old", f_target_young=0, f_target_old=[1, 2]).values.tolist() == [
        0.2,
        0.4,
    ]


def test_two_tables_may_each_have_a_grid_of_a_point_in_the_same_place(study):
    cell = '{ point = "f", times = { each = [1, 2] } }'
    interim = f'{{ kind = "constant_f", f = {{ fleet = ["young", "old"], values = [0, {cell}] }} }}'
    changes = ["points.f=0.2", "procedure.advice_lag=1", f"procedure.interim={interim}"]
    loaded = study(FLEETS, by_fleet(f"0, {cell}"), *changes)
    assert set(Grid.of(loaded.procedure).labels) == {"f_target_old", "f_old"}


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ("{ each = [0, 0.1] }", "do not fit their labels"),
        ('{ each = [0, 0.1] }, "high"', "expected numbers"),
        ('{ each = [0], dimension = "f" }, { each = [1], dimension = "f" }', "the same labels"),
    ],
)
def test_faulty_grids_among_values_are_refused(study, values, message):
    with pytest.raises(gm.InputError, match=f"procedure.rule.f_target: .*{message}"):
        study(FLEETS, by_fleet(values))


def test_a_guess_that_is_replaced_or_gone_is_not_repeated(study):
    text = 'guesses = ["points.blim", "points.btrigger", "assessment.method"]' + STUDY
    assert study("points.blim=800", text=text).guesses == ("points.btrigger",)


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("[run]\n[run]", "once"),
        (r'path = "C:\Users\me"', "with /"),
        ("bootstrap = TRUE", "lower case"),
        ("blim = 150,000", "no commas"),
        ("cv = .3", "a 0 before"),
        ("at_most = 5%", "fraction"),
        ("fbar_ages = 2:4", "first, last"),
        ("curve = ricker", "`curve = ricker`; put text in quotes"),
        ("[assessment]", 'kind = "assessment"'),
        ("[assessment]\n[uncertainty]", 'kind = "monte_carlo"'),
    ],
)
def test_the_usual_slips_are_given_their_cure(study, text, cure):
    with pytest.raises(gm.InputError, match=cure):
        study(text=text + "\n")


def test_a_tuned_rule_is_drawn_on_the_model_that_binds_it(study, tmp_path):
    tuned = study(
        "conditioning.recruitment.multiplier={ each = { usual = 1, poor = 0.3 } }",
        "procedure.rule.f_target={ each = [0.1, 0.2] }",
        'tuning={ maximise = "mean_catch", refinements = 0 }',
        'tuning.subject_to=[{ statistic = "mean_ssb", at_least = 1 }]',
    )
    results = carried_out(tuned, tmp_path / "out").results
    featured = TuningResults(tuned.tuning, results).featured()
    assert [point["multiplier"] for point in featured] == ["usual", "poor"]


def test_a_tunings_fresh_replicates_have_a_bootstrap_of_their_own(study, tmp_path):
    simulated_past(sigma=0.4)[0].to_dataframe().to_csv(tmp_path / "past.csv")
    goal = 'tuning={maximise="mean_catch", refinements=0, confirm_replicates=20}'
    changes = ['conditioning.recruitment={bootstrap=true, residuals="none"}', "points.blim=900"]
    tuning = study(goal, "procedure.rule.f_target={each=[0.2, 0.3]}", *changes)
    results = carried_out(tuning, tmp_path / "out").results
    assert not results.attrs["reuses_parameters"]
    winner = f"procedure.rule.f_target={results.best_f_target.item()}"
    anew = study(winner, "run.seed=2", "run.replicates=20", *changes).execute(Execution())
    assert results.tuned_mean_catch.sel(trial="fresh") == pytest.approx(anew.mean_catch.item())


def test_a_tuning_says_when_it_cannot_draw_its_parameters_again():
    stock = gm.condition(PAST, gm.Conditioning(recruitment={"bootstrap": True}), replicates=8)
    procedure = gm.Procedure(rule=gm.ConstantF(f=gm.each("f", [0.2, 0.3])))
    bound = gm.Constraint(statistic="mean_catch", at_most=1, margin=2)
    tuning = gm.Tuning(maximise="f", subject_to=[bound], refinements=0, widenings=0)
    tuned = TuningResults(tuning, gm.tune(stock, procedure, tuning, years=3, statistics={}))
    assert "keeps mean catch at most 1 t. The nearest" in tuned.findings().results[0]
    assert any("check only the later noise" in caution for caution in tuned.remarks())


def test_a_stock_that_is_drawn_again_keeps_the_winners_own_labels(study, tmp_path):
    simulated_past(sigma=0.4)[0].to_dataframe().to_csv(tmp_path / "past.csv")
    goal = 'tuning={maximise="mean_catch", over=["max_f"], refinements=1, widenings=1}'
    changes = ["conditioning.recruitment={bootstrap=true}", "points.blim=900"]
    tuning = study(goal, "conditioning.max_f={each=[0.02, 0.04]}", *changes)
    results = tuning.execute(Execution())
    assert results.best_max_f == 0.08
    anew = study("conditioning.max_f=0.08", "run.seed=2", *changes).execute(Execution())
    assert results.tuned_mean_catch.sel(trial="fresh") == pytest.approx(anew.mean_catch.item())
