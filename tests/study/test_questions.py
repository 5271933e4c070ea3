"""A study's own questions, tables and charts, through the command and from Python."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpumse as gm
from gpumse.resources import EXAMPLES
from tests.cli.test_command import quick_flags
from tests.stocks import cod
from tests.study.small_study import STUDY

ASKED = """
[report]
source = "<b>Others</b>"
inputs = "The stock is made up."
omit = ["statistics", "futures", "one_replicate", "equilibrium", "risk"]

[[report.questions]]
name = "gentlest"
ask = "Which <i>F</i> leaves most?"
least = "median_catch_long"
subject_to = [{ statistic = "prob3", window = "long", at_most = 0.2 }]
published = "The least."

[[report.charts]]
title = "Two futures"
x = "year"
y = "ssb"
at = { f_target = 0.3, replicate = [4, 7] }
"""


def run(gpumse, folder, text, *flags):
    (folder / "study.toml").write_text(STUDY + text)
    return gpumse("run", folder / "study.toml", "--out", folder / "out", *flags)


def test_a_report_opens_with_the_answer_and_can_be_written_again(gpumse, tmp_path):
    code, out, _ = run(gpumse, tmp_path, ASKED)
    assert code == 0
    assert "the least long-term catch (t) is at F target 0.1, with " in out
    assert "<b>Others</b>: The least.\nThe stock is made up." in out
    assert "greatest yield" not in out
    page = (tmp_path / "out/report.html").read_text()
    assert (
        page.index("Which &lt;i&gt;F") < page.index("&lt;b&gt;Others") < page.index("Two futures")
    )
    assert "Summary for managers" not in page
    assert pd.read_csv(tmp_path / "out/tables/gentlest.csv").f_target.tolist() == [0.1]
    assert gm.report(tmp_path / "out", tmp_path / "again").read_text() == page
    assert list(gm.figures(tmp_path / "out")) == ["two_futures"]
    ssb = xr.open_zarr(tmp_path / "out/results.zarr").ssb.sel(f_target=0.3, replicate=[4, 7])
    lines = gm.plot(tmp_path / "out", "two_futures").lines
    np.testing.assert_array_equal([line.get_ydata() for line in lines], ssb)


def test_check_finds_a_misspelt_name(gpumse, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY + ASKED.replace("median_catch_", "median_cach_"))
    code, _, error = gpumse("check", tmp_path / "study.toml")
    assert code == 2
    assert "questions.0.least: 'median_cach_long' is unknown; did you mean 'median_catch_l" in error


def test_a_risk_that_nothing_reads_is_refused(gpumse, tmp_path):
    study = EXAMPLES / "reference_points.toml"
    code, _, error = gpumse("run", study, "--out", tmp_path, "--set", "report.accepted_risk=0.1")
    assert code == 2
    assert "has no effect, as the points follow equilibrium.accepted_risk" in error


def test_what_cannot_be_had_costs_no_results(gpumse, tmp_path):
    unknown = ASKED.replace('name = "gentlest"', 'table = "nothing"')
    code, out, _ = run(gpumse, tmp_path, unknown, "--save", "none", "--no-report")
    assert code == 0
    assert "report.questions.0.table: 'nothing' is unknown" in out
    assert "report.charts.0.y: 'ssb' was not saved" in out
    assert "The greatest yield is at F target 0.3" in out
    assert run(gpumse, tmp_path, ASKED, "--save", "none", "--no-report", "--resume")[0] == 0
    assert (tmp_path / "out/tables/gentlest.csv").exists()


@pytest.fixture(scope="module")
def results():
    rule = gm.ConstantF(f=gm.each("f", np.arange(1, 9) / 10))
    stock = cod(natural_mortality=gm.each("m", [0.2, 0.3]))
    risk = gm.Performance(limit=9000, names=["prob3", "mean_catch"])
    return gm.simulate(stock, gm.Procedure(rule=rule), years=12, replicates=60, statistics=risk)


def test_the_accepted_risk_decides_what_is_safe(results):
    risk = 0.5
    is_safe = (results.prob3 <= risk).all("m")
    best = results.mean_catch.mean("m").where(is_safe).idxmax()
    assert gm.tables(results)["best_by_option"].f[0] < best
    assert gm.tables(results, accepted_risk=risk)["best_by_option"].f[0] == best
    safe = gm.Bound(statistic="prob3", at_most=risk)
    asked = [gm.Question(ask="?", greatest="mean_catch", subject_to=[safe])]
    assert gm.tables(results, questions=asked)["answer"].f[0] == best
    for options in ({"accepted_risk": risk}, {"questions": asked}):
        assert gm.plot(results, "risk", **options).lines[-1].get_ydata()[0] == risk


def test_a_table_spreads_a_dimension_over_its_columns(results):
    table = gm.ReportTable(title="Catches", show="mean_catch", across="m", at={"f": [0.3, 0.1]})
    found = gm.tables(results, tables=[table])["catches"]
    expected = results.mean_catch.sel(f=[0.3, 0.1]).transpose("f", "m")
    np.testing.assert_array_equal(found[["0.2_mean_catch", "0.3_mean_catch"]], expected)


def test_a_chart_joins_its_points_along_a_dimension(results):
    chart = gm.Chart(title="Front", x="prob3", y="mean_catch", along="f")
    first, _ = gm.plot(results, "front", charts=[chart]).lines
    expected = results[["prob3", "mean_catch"]].sel(m=0.2).to_dataarray()
    np.testing.assert_array_equal(first.get_data(), expected)


def test_python_is_told_of_its_mistake(results):
    with pytest.raises(gm.InputError, match=r"^charts.0.y: 'catsh' is unknown; did you mean"):
        gm.figures(results, charts=[gm.Chart(title="A", x="year", y="catsh")])


def test_the_inputs_at_age_are_listed():
    stock = cod(maturity=1, natural_mortality=0, plus_group="none", catch_weight=None)
    found = gm.simulate(stock, gm.Procedure(rule=gm.ConstantF(f=0.2)), years=2, replicates=2)
    table = gm.tables(found)["at_age"].set_index("age")
    assert table.loc[4].tolist() == [0, 1, 6.883, 6.883, 1]


def test_a_plan_is_chosen_for_the_worst_stock_and_overrun():
    plan = gm.Rebuilding(
        fisheries={"trawl": gm.Fishery(max_f=gm.each("most", [0.05, 0.2]))},
        implementation_bias=gm.each("overrun", [1, 1.5]),
    )
    found = gm.plan(cod(noise=None, natural_mortality=gm.each("m", [0.2, 0.3])), plan, years=3)
    catch = gm.tables(found)["summary"].groupby("most").total_catch
    # Only the best case of the lower limit catches so much.
    bound = gm.Bound(statistic="total_catch", at_least=0.999 * catch.max()[0.05])
    asked = gm.Question(ask="?", least="most", subject_to=[bound])
    (row,) = gm.tables(found, questions=[asked])["answer"].itertuples()
    assert catch.min()[0.05] < bound.at_least < catch.min()[0.2]
    assert (row.most, row.total_catch) == (0.2, catch.min()[0.2])


def test_a_catch_option_is_chosen_for_the_worst_stock():
    options = {"fixed": {"f": gm.each("level", [0.1, 0.3])}}
    stock = cod(natural_mortality=gm.each("m", [0.2, 0.3]))
    found = gm.catch_options(stock, options, replicates=4)
    asked = gm.Question(ask="?", greatest="catch")
    (row,) = gm.tables(found, questions=[asked])["answer"].itertuples()
    assert row.level == 0.3
    assert row.catch == pytest.approx(found.catch.sel(level=0.3).mean().item())


SAFE = gm.Bound(statistic="prob3", at_most=0.5)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"least": "f", "for_each": "m"}, "is 0.1 for M 0.2; 0.1 for M 0.3."),
        ({"greatest": "mean_catch", "for_each": "f"}, "is at M 0.2 in every case."),
        ({"subject_to": [SAFE]}, "Only cases with risk (Prob3) at most 0.5 are given."),
        ({"least": "mean_catch", "subject_to": [SAFE], "at": {"f": 0.1}}, "nothing to choose"),
        ({"least": "f", "subject_to": [SAFE], "at": {"f": 0.8}}, "at most 0.5 for every M."),
        ({"least": "f", "note": "<i>Ours.</i>"}, "&lt;i&gt;Ours."),
    ],
)
def test_an_answer_says_no_more_than_it_found(results, tmp_path, keys, said):
    omit = list(gm.figures(results))
    page = gm.report(results, tmp_path, questions=[gm.Question(ask="?", **keys)], omit=omit)
    assert said in page.read_text()


def test_a_question_reads_every_replicate(results):
    lowest = results.ssb.min(["m", "replicate", "year"])
    level = 1.001 * float(lowest.sel(f=0.4))
    assert results.ssb.sel(f=0.4, replicate=slice(4)).min() > level
    asked = gm.Question(
        ask="?", greatest="f", subject_to=[gm.Bound(statistic="ssb", at_least=level)], show="catch"
    )
    (row,) = gm.tables(results, questions=[asked])["answer"].itertuples()
    assert (row.f, row.ssb) == (0.3, lowest.sel(f=0.3))
    assert row.catch == pytest.approx(results.catch.sel(f=0.3).mean().item())


def test_a_strategy_with_no_shortfall_keeps_a_bound_on_severity():
    rule = gm.ConstantF(f=gm.each("f", [0.05, 0.9]))
    risk = gm.Performance(limit=9000, names=["severity", "prob_below"])
    found = gm.simulate(cod(), gm.Procedure(rule=rule), years=12, replicates=20, statistics=risk)
    assert found.prob_below[0] == found.severity[0] == found.severity_se[0] == 0
    bound = gm.Bound(statistic="severity", at_most=1)
    asked = gm.Question(ask="?", greatest="f", subject_to=[bound])
    assert gm.tables(found, questions=[asked])["answer"].f.tolist() == [0.05]


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"subject_to": [{"statistic": "prob3", "at_most": 5}]}, "write 5% as 0.05"),
        ({"without": {"f": 0.66}}, "without.0.f: no row has f 0.66"),
        ({"at": {"f": "0.1"}}, "which is given as text"),
        ({"for_each": ["m", "m"]}, "has m twice"),
    ],
)
def test_a_slip_that_would_change_the_answer_is_refused(results, keys, said):
    with pytest.raises(gm.InputError, match=said):
        gm.tables(results, questions=[gm.Question(ask="?", greatest="f", **keys)])


def test_check_finds_a_risk_in_per_cent(gpumse, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY + ASKED.replace("at_most = 0.2", "at_most = 20"))
    code, _, error = gpumse("check", tmp_path / "study.toml")
    assert code == 2
    assert "write 5% as 0.05" in error


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "shown"),
    [
        ("catch_options", "catch"),
        ("reference_points", "fmsy"),
        ("assess_hake_like", "ssb"),
        ("mixed_fishery", "mean_total_catch_long"),
        ("tuned_rule", "prob3_long"),
    ],
)
def test_every_kind_of_study_answers_a_question(gpumse, tmp_path, example, shown):
    study = EXAMPLES / f"{example}.toml"
    quick = quick_flags(study)
    asked = f"report.questions=[{{ask='?', show='{shown}'}}]"
    code, _, error = gpumse("run", study, "--out", tmp_path, *quick, "--set", asked, "--no-report")
    assert code == 0, error
    assert shown in pd.read_csv(tmp_path / "tables/answer.csv")


def test_reference_points_refuse_a_risk_in_per_cent_too(gpumse, tmp_path):
    study = EXAMPLES / "reference_points.toml"
    bound = "{statistic='prob_below_kept', at_most=5}"
    asked = f"report.questions=[{{ask='?', table='curves', subject_to=[{bound}]}}]"
    flags = [*quick_flags(study), "--set", asked, "--no-report"]
    assert "write 5% as 0.05" in gpumse("run", study, "--out", tmp_path, *flags)[1]
