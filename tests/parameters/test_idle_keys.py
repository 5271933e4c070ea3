"""A key is refused only if it changes nothing, and only if that holds throughout the grid."""

import re

import numpy as np
import pytest
import xarray as xr

import gpumse as gm
from gpumse.cli import main
from gpumse.parameters.idle import allowing_idle_keys
from gpumse.resources import EXAMPLES
from tests.conditioning.pasts import simulated_past
from tests.stocks import cod

pytestmark = pytest.mark.filterwarnings("ignore::gpumse.GpumseWarning")

HAKE = gm.read_lowestoft(EXAMPLES / "hake_like")
PAST, _ = simulated_past(sigma=0.4)
SKATE = {"growth_rate": 0.5, "carrying_capacity": 1000, "biomass": 100}
BY_TAC = {"kind": "constant_f", "f": 0.3, "control": "catch"}
SURVEY = {"catchability": 0.1, "sigma": 0.2}
FITTED = {
    "rule": BY_TAC,
    "first_year": 5,
    "observer": {"kind": "catch_at_age", "surveys": {"autumn": SURVEY}},
    "estimator": {"kind": "full_assessment", "method": "laurec_shepherd", "recruits": "curve"},
}


def plan(**fields):
    stocks = {name: SKATE | fields.get("stocks", {}).get(name, {}) for name in ("ray", "skate")}
    return gm.plan(stocks, gm.Rebuilding(**fields.get("plan", {})), years=4)


def simulate(stock=None, procedure=None, statistics=None, **options):
    procedure = gm.Procedure(**procedure or {"rule": BY_TAC})
    statistics = gm.Performance(**statistics or {})
    options = {"years": 7, "replicates": 2, "backend": "numpy"} | options
    return gm.simulate(cod(**stock or {}), procedure, statistics=statistics, **options)


def assess(kind, **fields):
    return gm.assess(HAKE, {"kind": kind, **fields})


def advise(uncertainty=None, predictions=None):
    errors = gm.Uncertainty(**uncertainty or {"index": {"cv": 0.3}})
    return gm.monte_carlo(HAKE, errors, None, gm.Predictions(**predictions or {}), replicates=2)


def condition(**fields):
    stock = gm.condition(PAST, gm.Conditioning(**fields))
    procedure = gm.Procedure(rule=gm.ConstantF(f=0.3))
    return gm.simulate(stock, procedure, years=4, replicates=2, backend="numpy")


def with_key(table, path, value):
    name, *rest = path
    if isinstance(table, list):
        return [with_key(table[0], rest, value)]
    return table | {name: with_key(table.get(name, {}), rest, value) if rest else value}


def ruled(**rule):
    return {"procedure": {"rule": rule}}


def aiming(*objective, **fields):
    return {"plan": {"objective": list(objective), **fields}}


SEEN_AHEAD = {"rule": BY_TAC, "data_lag": 1, "recruit_index": {}}
MEAN_RECRUITS = {"estimator": FITTED["estimator"] | {"recruits": "mean"}}
WRONG_M = {"assumes": {"natural_mortality": 0.3}}
BOTH = {"plan": {"fisheries": {"ray": {}, "skate": {}}}}
IDLE = [
    (plan, {}, "plan.prices.ray", 3),
    (plan, aiming({"kind": "revenue", "stocks": ["skate"]}), "plan.prices.ray", 3),
    (plan, BOTH, "plan.fisheries.ray.cost", 3),
    (plan, BOTH, "plan.fisheries.ray.current_f", 0.3),
    (plan, {}, "stocks.ray.f", 0.3),
    (plan, {}, "plan.target_f", "fmsy"),
    (plan, aiming("target_biomass"), "plan.discount_rate", 0.1),
    (plan, aiming({"kind": "revenue"}), "plan.objective.0.one_market", True),
    (plan, {}, "plan.training_draws", 7),
    (plan, {"plan": {"profile": {"most": 1}}}, "plan.profile.penalty", 3),
    (plan, {"plan": {"targets": {"ray": {"level": 150}}}}, "plan.targets.ray.grace", 1),
    (assess, {"kind": "adapt"}, "taper_power", 2),
    (assess, {"kind": "vpa", "terminal_f": 0.3}, "oldest_f", 2),
    (assess, {"kind": "vpa", "terminal_f": 0.3, "oldest_rule": "linked"}, "oldest_ratio", 2),
    (assess, {"kind": "vpa", "terminal_f": 0.3, "oldest_rule": "linked"}, "oldest_ages", 2),
    (advise, {}, "predictions.recruit_cv", 0.5),
    (
        advise,
        {"uncertainty": {"index": {"cv": 0.3, "distribution": "uniform"}}},
        "uncertainty.index.centre",
        "median",
    ),
    (condition, {"recruitment": {"curve": "ricker"}}, "recruitment.breakpoint", 500),
    (condition, {}, "recruitment.block", 3),
    (condition, {"recruitment": {"residuals": "resampled"}}, "recruitment.sigma", 0.9),
    (condition, {"recruitment": {"residuals": "resampled"}}, "recruitment.clip", 1),
    (condition, {"recruitment": {"residuals": "none"}}, "recruitment.rho", 0.9),
    (simulate, {}, "stock.discard_weight", 0.1),
    (simulate, {"stock": {"start": {"kind": "equilibrium"}}}, "stock.start.scale", "apical"),
    (
        simulate,
        {"stock": {"start": {"kind": "numbers", "numbers": 900}}},
        "stock.start.scale",
        "apical",
    ),
    (simulate, ruled(kind="escapement", escapement=9000), "procedure.rule.scale", "apical"),
    (simulate, ruled(kind="index_rule", target=9000), "procedure.rule.earlier", 1),
    (
        simulate,
        ruled(kind="replanning", objective="max_harvest", horizon=2),
        "procedure.rule.target_f",
        "fmsy",
    ),
    (
        simulate,
        {"procedure": {"rule": BY_TAC, "estimator": {"kind": "short_cut"}}},
        "procedure.estimator.survey",
        0.3,
    ),
    (
        simulate,
        {"procedure": {"rule": BY_TAC, "data_lag": 1}},
        "procedure.intermediate_year",
        "status_quo",
    ),
    (simulate, ruled(**BY_TAC), "procedure.assumes.recruitment_factor", 0.5),
    (simulate, ruled(**BY_TAC), "procedure.assumes.real_years", "assumed"),
    (simulate, ruled(**BY_TAC), "procedure.misreporting", {"factor": 0.5}),
    (simulate, ruled(**BY_TAC), "procedure.recruit_index", {"bias": 0.5}),
    (simulate, {"procedure": FITTED | MEAN_RECRUITS}, "procedure.assumes.recruitment_factor", 0.5),
    (simulate, {"procedure": SEEN_AHEAD}, "procedure.recruit_index.years_ahead", 2),
    (simulate, {"procedure": FITTED | SEEN_AHEAD}, "procedure.estimator.recruits", "mean"),
    (simulate, {"procedure": FITTED | WRONG_M}, "procedure.observer.natural_mortality", 0.1),
    (simulate, ruled(**BY_TAC), "procedure.interim", {"kind": "constant_catch", "tac": 9}),
    (simulate, {"procedure": FITTED}, "procedure.estimator.recruit_years", 2),
    (simulate, {"procedure": FITTED}, "procedure.observer.recruit_cv", 0.3),
    (simulate, {"procedure": FITTED}, "procedure.observer.effort_cv", 0.3),
    (
        simulate,
        {"statistics": {"windows": {"all": (1, 7)}}},
        "statistics.change_windows",
        {"all": (3, 7)},
    ),
]


@pytest.mark.parametrize(("run", "fields", "key", "value"), IDLE, ids=[row[2] for row in IDLE])
def test_a_key_that_changes_nothing_is_refused_by_name(run, fields, key, value):
    given = with_key(fields, key.split("."), value)
    with pytest.raises(gm.InputError, match=rf"^{re.escape(key)}: has no effect .*; .*remove"):
        run(**given)
    with allowing_idle_keys():
        xr.testing.assert_equal(run(**given), run(**fields))


def test_a_key_may_matter_at_only_one_grid_point():
    objective = gm.each("aim", catch="max_harvest", money="revenue")
    result = plan(plan={"objective": objective, "prices": {"ray": 3, "skate": 3}})
    assert result.loss.sel(aim="money") == pytest.approx(3 * float(result.loss.sel(aim="catch")))


def test_an_earlier_f_by_year_may_have_no_years_at_one_grid_point():
    fisheries = {"skate": {"current_f": [0.1, 0.2]}}
    result = plan(plan={"first_year": gm.each("start", [1, 3]), "fisheries": fisheries})
    np.testing.assert_allclose(result.fbar.sel(start=3, stock="skate", year=[1, 2]), [0.1, 0.2])


def test_a_grid_of_curves_and_residuals_may_share_their_keys():
    recruitment = {
        "curve": gm.each("curve", ["hockey_stick", "ricker"]),
        "residuals": gm.each("residuals", ["lognormal", "resampled"]),
        "breakpoint": 500,
        "sigma": 0.9,
        "block": 3,
    }
    stocks = gm.condition(PAST, gm.Conditioning(recruitment=recruitment))
    hockey, ricker = stocks.alternatives
    assert hockey.alternatives[0].recruitment.curve.b.values == pytest.approx(500)
    assert ricker.alternatives[0].recruitment.noise.sigma.values == 0.9
    assert ricker.alternatives[1].recruitment.noise.block == 3


def test_a_key_of_the_same_name_in_another_kind_is_no_excuse():
    methods = gm.each("method", xsa=gm.Xsa(), adapt=gm.Adapt(taper_power=2))
    with pytest.raises(gm.InputError, match="taper_power: has no effect"):
        gm.assess(HAKE, methods)


def test_a_value_that_equals_the_default_is_accepted():
    fisheries = {"ray": {"cost": [0, 0, 0, 0]}, "skate": {}}
    spelt_out = {"fisheries": fisheries, "prices": {"ray": 1}, "target_f": {"at": "f0.1"}}
    xr.testing.assert_equal(plan(plan=spelt_out), plan())


def test_a_term_of_the_users_own_may_read_the_prices():
    class Takings(gm.Term):
        def evaluate(self, paths, setting):
            weights = self.weights(setting)
            return -setting.total(weights * paths.revenue), gm.Slopes(revenue=-weights)

    result = plan(plan={"objective": Takings(), "prices": {"ray": 3, "skate": 3}})
    assert result.loss == pytest.approx(-3 * float(result.total_catch))


def test_a_refusal_leaves_earlier_results_whole(tmp_path):
    before = simulate(out=tmp_path).load()
    with pytest.raises(gm.InputError, match="discard_weight"):
        simulate({"discard_weight": 0.1}, out=tmp_path, force=True)
    xr.testing.assert_equal(gm.open_results(tmp_path), before)


CAPPED = {"kind": "escapement", "escapement": 9000, "scale": "apical"}
CAPPED["f_cap"] = gm.each("cap", without=None, tight=0.01)


def test_a_replay_may_narrow_the_grid_to_where_a_key_is_idle():
    results = simulate(**ruled(**CAPPED))
    again = gm.replay(results, 1, cap="without")
    np.testing.assert_array_equal(again.catch, results.catch.sel(cap="without", replicate=1))


def test_a_tunings_winner_may_have_an_idle_key():
    tuning = gm.Tuning(maximise="mean_catch")
    options = {"years": 4, "replicates": 2, "statistics": gm.Performance(), "backend": "numpy"}
    assert gm.tune(cod(), gm.Procedure(rule=CAPPED), tuning, **options).best_cap == "without"


def run_study(tmp_path, capsys, study, *flags):
    if isinstance(study, str):
        (tmp_path / "study.toml").write_text(study, encoding="utf-8")
        study = tmp_path / "study.toml"
    with pytest.raises(SystemExit) as stopped:
        main(["run", str(study), "--out", str(tmp_path / "out"), *flags])
    return stopped.value.code or 0, " ".join("".join(capsys.readouterr()).split())


def test_a_report_may_draw_a_point_at_which_a_key_is_idle(tmp_path, capsys):
    study = """
        years = 3
        run.replicates = 2
        report.feature = [{ start = "unfished" }]
        procedure.rule = { kind = "transition" }
        [stock]
        ages = [1, 2, 3]
        natural_mortality = 0.2
        selectivity = 1
        stock_weight = [1, 4, 9]
        maturity = 1
        recruitment.curve = { kind = "constant", recruits = 1000 }
        start.each.unfished = { kind = "equilibrium", scale = "apical" }
        start.each.fished = { kind = "equilibrium", scale = "apical", f = 0.5 }
    """
    code, printed = run_study(tmp_path, capsys, study)
    assert code == 0, printed
    assert "The yield curve" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_a_study_judges_its_assessments_together(tmp_path, capsys):
    flags = ["--no-report", "--set"]
    study = EXAMPLES / "assess_hake_like.toml"
    linked = 'assessment.method={kind="vpa",terminal_f=0.3,oldest_ratio=2,oldest_rule="linked"}'
    code, printed = run_study(tmp_path, capsys, study, *flags, linked)
    assert code == 2
    assert "assessment.method.oldest_ratio: has no effect" in printed
    assert not (tmp_path / "out").exists()
    both = linked.replace('"linked"', '{each=["linked","mean"]}')
    assert run_study(tmp_path, capsys, study, *flags, both)[0] == 0


@pytest.mark.parametrize(
    ("example", "key", "value"),
    [
        ("assess_hake_like", "conditioning.recruitment.bootstrap", "true"),
        ("advice_rule", "points.fmsy.spr", "0.4"),
        ("advice_rule", "conditioning.recruitment.block", "3"),
        ("georges_bank", "plan.prices.haddock", "2"),
    ],
)
def test_a_study_is_refused_before_it_writes(tmp_path, capsys, example, key, value):
    study = EXAMPLES / f"{example}.toml"
    code, printed = run_study(tmp_path, capsys, study, "--set", f"{key}={value}")
    assert code == 2
    assert f"{key}: has no effect" in printed
    assert not (tmp_path / "out").exists()
