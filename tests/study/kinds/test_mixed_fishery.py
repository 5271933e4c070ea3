"""A mixed fishery from a study file, and a plan that is followed from one."""

import shutil

import numpy as np
import pandas as pd
import pytest

import gpumse as gm
from gpumse.resources import EXAMPLES
from gpumse.study.file import parse_override, read_study

SMALL = ["years=5", "statistics.windows={long=[2029,2030]}", "run.replicates=20"]
FROM_DATA = """
years = 3
run.replicates = 12
fishery.behaviour = "north"
statistics.limit = { point = "blim" }
procedure.rule = { kind = "constant_f", f = { point = "f" }, control = "catch" }
points.north = { f = 0.1, blim = "lowest_ssb" }
points.south = { f = 0.3, blim = 1000 }
fleets.trawl.f_share = { north = 1, south = 1 }

[stocks.north]
data.path = "hake_like"
assessment = { method = "adapt", peels = 0 }
conditioning.recruitment.bootstrap = true

[stocks]
south = { same_as = "stocks.north" }
"""


@pytest.fixture
def study(tmp_path):
    shutil.copytree(EXAMPLES / "mixed_fishery", tmp_path / "mixed_fishery")
    return shutil.copy(EXAMPLES / "mixed_fishery.toml", tmp_path / "study.toml")


def read(path, *changes):
    return read_study(path, list(map(parse_override, [*SMALL, *changes])))


def flags(*changes):
    return [word for change in (*SMALL, *changes) for word in ("--set", change)]


def test_each_stock_has_the_shared_procedure_with_its_own_points_and_keys(study):
    job = read(
        study,
        "procedures.gadoid.rule.trigger=7",
        'procedures.flatfish={rule={kind="constant_catch",tac=5},advice_lag=2}',
        "fleets.seine.behaviour=max",
    ).job
    roundfish, gadoid, flatfish = job.procedures.values()
    assert float(roundfish.rule.trigger) == pytest.approx(14_000 * np.exp(1.645 * 0.2))
    assert (roundfish.rule.f_target, gadoid.rule.f_target, gadoid.rule.trigger) == (0.25, 0.3, 7)
    assert (flatfish.rule.tac, flatfish.advice_lag, flatfish.data_lag) == (5, 2, 1)
    assert job.statistics.limit.sel(stock="flatfish") == 35_000
    seine = job.fishery.fleets["seine"]
    assert (seine.behaviour, seine.capacity, seine.f_share["gadoid"]) == ("max", 2.5, 9 / 35)


def test_a_stocks_own_keys_reach_into_tables_and_take_them_away(study):
    job = read(
        study,
        "procedure.cap={lower=0.8,upper=1.2}",
        'procedure.estimator={kind="short_cut",noise={kind="lognormal",sigma=0.2,rho=0.5}}',
        "procedures.gadoid={cap=false,estimator={noise={sigma=0.4}}}",
    ).job
    roundfish, gadoid, _ = job.procedures.values()
    assert (roundfish.cap.lower, gadoid.cap) == (0.8, None)
    assert (gadoid.estimator.noise.sigma, gadoid.estimator.noise.rho) == (0.4, 0.5)


def test_an_own_statistic_takes_each_stocks_point(study):
    own = 'statistics.own.low={kind="probability",of="ssb",limit={point="blim"}}'
    assert read(study, own).job.statistics.own["low"].limit.sel(stock="flatfish") == 35_000


def test_the_fishery_overrules_the_table_which_may_be_a_grid(study):
    changes = "fishery.behaviour=min", "fishery.capacity=1.1", "fleets.seine.capacity=4"
    job = read(study, *changes, 'fleet_table.quota_by={each=["catch","landings"]}').job
    by_catch, by_landings = (case.fishery for case in job.grid().cases(job))
    assert [by_catch.setting(name, "capacity") for name in ("gill nets", "seine")] == [1.1, 4]
    assert by_catch.fleets["seine"].quota_share["gadoid"] == 9 / 35
    assert by_landings.fleets["seine"].quota_share["gadoid"] != 9 / 35


def test_a_tuning_draws_the_bootstraps_again_for_its_confirmation(tmp_path):
    shutil.copytree(EXAMPLES / "hake_like", tmp_path / "hake_like")
    (tmp_path / "study.toml").write_text(FROM_DATA)
    changes = "points.north.f={each=[0.1,0.2]}", "tuning.maximise=mean_total_catch"
    assert read_study(tmp_path / "study.toml", list(map(parse_override, changes))).tuner.redraw


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("fleets.sein.behaviour=max", r"fleets\.sein: is not in the table; did you mean 'seine'"),
        ("fleets.seine.quota_share.gadoid=0.9", "the quota shares of gadoid add up to 1.64"),
        ("procedures.ling.advice_lag=2", r"procedures\.ling: there is no stock 'ling'"),
        ("points.ling.f=2", r"points\.ling: there is no stock 'ling'"),
        ("points.gadoid={f=0.3}", r"procedures\.gadoid\.rule\.trigger: \[points\.gadoid\] has no"),
        ("points.gadoid.blim=lowest_ssb", r"points\.gadoid\.blim: needs the past ssb"),
        ("stocks.gadoid.maturity=2", r"stocks\.gadoid\.maturity: must be at most 1"),
        ("stocks.gadoid.conditioning.max_f=2", r"stocks\.gadoid"),
        ("fishery.behaviour=ling", r"fishery\.behaviour: 'ling' is no behaviour and no stock"),
        ("fleet_table.path=none.csv", r"fleet_table\.path: .*none\.csv: does not exist"),
        ("fleet_table.year=[1]", r"fleet_table\.year: "),
        ("fleet_table=3", r"fleet_table: "),
    ],
)
def test_a_mistake_is_named_by_its_key(study, change, message):
    with pytest.raises(gm.InputError, match=message):
        _ = read(study, change).job


def test_a_stock_of_the_table_must_be_in_the_study_or_be_left_out(study):
    with (study.parent / "mixed_fishery/fleets.csv").open("a") as table:
        table.write("seine,ling,3000,7500,10,10,900,5500000,2500000\n")
    with pytest.raises(gm.InputError, match="the table's 'ling' is no stock"):
        read(study)
    job = read(study, 'fleet_table.stocks=["roundfish","gadoid","flatfish"]').job
    assert job.fishery.fleets["seine"].stocks == ["roundfish", "gadoid"]


@pytest.mark.slow
def test_the_tables_and_the_report_hold_the_results(study, gpumse):
    table = study.parent / "mixed_fishery/fleets.csv"
    table.write_text(table.read_text().replace("seine", "=<b>$seine$"))
    out = study.parent / "out"
    code, said, _ = gpumse("run", study, "--out", out, *flags())
    assert code == 0
    assert "With behaviour min:" in said
    results = gm.open_results(out)
    summary = pd.read_csv(out / "summary.csv", index_col="behaviour")
    np.testing.assert_allclose(summary["mean_catch_long_gadoid"], results.mean_catch_long[:, 1])
    assert (summary.loc["min"].filter(regex="catch_over_tac.*[^e]$") <= 1 + 1e-9).all()
    assert (summary.loc["max"].filter(regex="catch_over_tac.*[^e]$") >= 0.99).all()
    chokes = pd.read_csv(next(out.glob("tables/*chokes*"))).set_index(["behaviour", "fleet"])
    expected = results.prob_choke_long.sel(behaviour="min", fleet="gill nets", stock="roundfish")
    assert chokes.loc[("min", "gill nets"), "roundfish (%)"] == pytest.approx(100 * float(expected))
    assert "'=<b>$seine$" in pd.read_csv(out / "tables/quotas.csv")["fleet"].values
    page = (out / "report.html").read_text()
    assert "Catch against the TACs, 2027" in page
    assert "<b>$seine" not in page
    points = pd.read_csv(next(out.glob("tables/*named-points*"))).set_index(["stock", "point"])
    assert points.loc[("flatfish", "blim"), "value"] == 35_000
    assert gpumse("inspect", out)[0] == 0

    table.write_text(table.read_text().replace("7400", "7500"))
    code, _, error = gpumse("run", study, "--out", out, "--resume", *flags())
    assert code == 2
    assert "fleet table has changed" in error


@pytest.mark.slow
def test_tuning_from_a_study_file(study, gpumse):
    ranges = (f'points.{s}.f={{each=[0.1,0.4],dimension="f_{s}"}}' for s in ("roundfish", "gadoid"))
    goal = (
        'tuning={maximise="mean_total_revenue",window="long",refinements=1,'
        'subject_to=[{statistic="mean_fbar",window="long",at_most=0.3}]}'
    )
    changes = flags(*ranges, 'fishery.behaviour={each=["min","value"]}', goal)
    code, said, error = gpumse("run", study, "--out", study.parent / "out", *changes)
    assert code == 0, error
    assert "at worst on behaviour value, stock roundfish" in said
    table = pd.read_csv(study.parent / "out/tables/tuned_rule.csv")
    assert {"f_roundfish", "f_gadoid", "behaviour", "mean_fbar_long_flatfish"} <= set(table)


@pytest.mark.slow
def test_stocks_from_data_have_their_own_points_and_resamples(tmp_path, gpumse):
    shutil.copytree(EXAMPLES / "hake_like", tmp_path / "hake_like")
    (tmp_path / "study.toml").write_text(FROM_DATA)
    lean = "--set", "stocks.north.conditioning.recruitment.multiplier=0.1"
    code, said, error = gpumse("run", tmp_path / "study.toml", "--out", tmp_path / "out", *lean)
    assert code == 0, error
    assert "For south: Simulated recruitment disagrees with the past" in said
    assert "For north, south: Every replicate starts from one state" in said
    assert said.count("Caution: ") == 3
    assert "The report has 2 more cautions." in said
    flags = "--out", tmp_path / "out", "--resume", "--no-report", *lean
    assert gpumse("run", tmp_path / "study.toml", *flags)[1].count("Caution: ") == 5
    results = gm.open_results(tmp_path / "out")
    np.testing.assert_allclose(results.fbar, 0.1, rtol=1e-9)
    north, south = read_study(tmp_path / "study.toml").job.fishery.stocks.values()
    assert north.recruitment.curve.a != south.recruitment.curve.a


@pytest.mark.slow
def test_a_plan_is_followed_from_a_study_file(tmp_path, gpumse):
    changes = ["years=3", "plan.control=constant", "plan.targets={haddock={level=290000}}"]
    arguments = ["run", EXAMPLES / "georges_bank.toml", "--out", tmp_path, "--no-report"]
    arguments += [word for change in changes for word in ("--set", change)]
    code, said, _ = gpumse(*arguments, "--replicates", 50)
    assert code == 0
    assert "Followed under uncertainty with bycatch true, behaviour effort" in said
    table = pd.read_csv(tmp_path / "tables/following.csv")
    stored = gm.open_results(tmp_path).followed_prob_missed_haddock
    np.testing.assert_allclose(table["prob_missed_haddock"], stored.values.ravel())
    assert gpumse(*arguments, "--replicates", 50, "--resume")[0] == 0
    assert gpumse(*arguments, "--replicates", 90, "--resume")[0] == 2
