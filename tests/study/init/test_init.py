import shutil
import tomllib

import numpy as np
import pytest
import xarray as xr

import gpumse as gm
from gpumse.cli import main
from gpumse.ensemble import Execution
from gpumse.resources import EXAMPLES
from gpumse.study.file import read_study
from gpumse.study.init.regime import last_step
from tests.conditioning.pasts import PLATEAU, simulated_past

SMALL = {"run.replicates": 8, "tuning.refinements": 0, "tuning.widenings": 0}


def command(*arguments):
    with pytest.raises(SystemExit) as stopped:
        main([str(argument) for argument in arguments])
    return stopped.value.code or 0


def written(data, folder):
    assert command("init", data, "--out", folder / "study.toml") == 0
    return tomllib.loads((folder / "study.toml").read_text(encoding="utf-8"))


def ran(folder):
    """All that the command does with the study, short of the slow writing of files."""
    study = read_study(folder / "study.toml", [*SMALL.items(), ("run.save", [])])
    results = study.execute(Execution())
    report = study.report_of(results)
    assert "rule" in report.conclusions.results[0]
    summary = report.summary()
    assert (summary.prob_failed == 0).all()
    assert ((summary.median_landings_long > 0) == (summary.f_target > 0)).all()
    return report


def hake_with(folder, **changes):
    hake = gm.read_lowestoft(EXAMPLES / "hake_like")
    changed = hake.assign({name: change(hake[name]) for name, change in changes.items()})
    return gm.write_lowestoft(changed, folder / "data")


def test_a_study_runs_wherever_it_moves_with_its_data(tmp_path, capsys):
    data = shutil.copytree(EXAMPLES / "hake_like", tmp_path / "here" / "ma's hake #1 é")
    study = written(data, tmp_path / "here" / "studies")
    text = (tmp_path / "here" / "studies" / "study.toml").read_text(encoding="utf-8")
    assert text.count("# GUESS:") == len(study["guesses"]) > 8
    moved = (tmp_path / "here").rename(tmp_path / "there") / "studies" / "study.toml"
    flags = [f"--set={key}={value}" for key, value in SMALL.items()]
    assert command("run", moved, "--out", tmp_path / "out", "--no-report", *flags) == 0
    assert ", ".join(study["guesses"]) in capsys.readouterr().out


def test_nothing_is_overwritten(tmp_path, capsys):
    (tmp_path / "study.toml").write_text("mine")
    assert command("init", EXAMPLES / "hake_like", "--out", tmp_path / "study.toml") == 2
    assert (tmp_path / "study.toml").read_text() == "mine"
    assert "never overwrites" in capsys.readouterr().err


def test_ages_without_catches_are_left_out_or_folded(tmp_path):
    def holed(catch):
        return catch.where((catch.age > 0) & ((catch.age != 7) | (catch.year != 1980)), 0)

    data = written(hake_with(tmp_path, catch_numbers=holed), tmp_path)["data"]
    assert (data["ages"], data["plus_group"]) == ([1, 8], 7)
    ran(tmp_path)


@pytest.mark.parametrize(("m_share", "f_share", "lag"), [(0, 0, 0), (0.67, 0, 1), (0.2, 0.2, 1)])
def test_the_recruit_lag_follows_the_spawning_time(tmp_path, m_share, f_share, lag):
    shares = {"m_before_spawning": m_share, "f_before_spawning": f_share}
    data = hake_with(tmp_path, **{k: lambda t, v=v: 0 * t + v for k, v in shares.items()})
    assert written(data, tmp_path)["conditioning"]["recruit_lag"] == lag


def test_without_surveys_the_errors_are_assumed_and_stated(tmp_path):
    simulated_past(0.2, effort=np.full(30, 0.3))[0].to_dataframe().to_csv(tmp_path / "past.csv")
    study = written(tmp_path / "past.csv", tmp_path)
    assert "assessment" not in study
    assert "full_loop" not in study["tuning"]
    assert study["conditioning"]["recruitment"]["years"] == [1991, 2019]
    report = ran(tmp_path)
    assert "a bias factor of 1, a log SD of 0.2 and" in report.context.description
    assert "starting numbers have an error with a log SD of 0.25" in report.context.description
    assert any(text.startswith("No full loop was run") for text in report.conclusions.results)
    assert any("assumed, not measured" in text for text in report.context.cautions[:2])
    first_ssb = report.results.ssb_band.isel(year=0, f_target=0, trigger_ratio=0)
    assert first_ssb.max() > 1.3 * first_ssb.min()


def test_a_study_has_as_many_replicates_as_another_tools_results(tmp_path):
    past = simulated_past(0.2)[0]
    numbers = past.numbers.expand_dims(replicate=[1, 2, 3])
    past.assign(numbers=numbers * numbers.replicate).to_dataframe().to_csv(tmp_path / "past.csv")
    study = written(tmp_path / "past.csv", tmp_path)
    assert study["run"]["replicates"] == 3
    assert "start_noise" not in study["conditioning"]


def test_after_a_change_of_regime_the_recent_one_leads_and_both_must_be_safe(tmp_path):
    past = simulated_past(0.1, effort=np.full(30, 0.2))[0]
    is_later = past.year - past.age + 1 >= 2006
    past["numbers"] = past.numbers * xr.where(is_later, 0.4, 1)
    past.to_dataframe().to_csv(tmp_path / "past.csv")
    study = written(tmp_path / "past.csv", tmp_path)
    years = study["conditioning"]["recruitment"]["years"]["each"]
    assert list(years.items()) == [("recent", [2006, 2019]), ("whole", [1991, 2019])]
    assert study["tuning"]["models"] == {"regime": ["recent"]}
    assert "models" not in study["tuning"]["subject_to"][0]
    recruits = ran(tmp_path).results.recruits_band.sel(quantile=0.5, f_target=0, trigger_ratio=1)
    assert recruits.sel(regime="recent").mean() == pytest.approx(0.4 * PLATEAU, rel=0.15)


def test_a_step_is_found_where_it_is_and_seldom_where_there_is_none():
    noise = np.random.default_rng(1).normal(0, 0.5, (200, 40))
    assert np.mean([bool(last_step(logs)) for logs in noise]) < 0.1
    found = [last_step(logs - np.log(4) * (np.arange(40) >= 25))[-1] for logs in noise]
    assert np.mean(abs(np.subtract(found, 25)) <= 2) > 0.9
    assert last_step(np.log([10] * 20 + [40] * 7)) == (0, 17)
    collapse_and_recovery = np.log([40] * 10 + [8] * 12 + [50] * 19 + [21] * 7)
    assert last_step(collapse_and_recovery + 0.5 * noise.ravel()[:48])[1] == 41


def test_the_groups_own_numbers_come_first_and_our_model_stands_in_the_loop(tmp_path):
    data = shutil.copytree(EXAMPLES / "hake_like", tmp_path / "data")
    theirs = gm.assess(gm.read_lowestoft(data), gm.Adapt())
    for name, file in (("numbers", "natage.csv"), ("fishing_mortality", "fatage.csv")):
        theirs[name].to_pandas().to_csv(data / file)
    study = written(data, tmp_path)
    assert (study["data"]["numbers"], "assessment" in study) == ("data/natage.csv", False)
    assert study["conditioning"]["start_noise"]["kind"] == "assessment_error"
    assert study["tuning"]["full_loop"]["estimator"]["method"] == {"kind": "state_space"}
    report = ran(tmp_path)
    np.testing.assert_allclose(report.job.stock.history.ssb.values, theirs.ssb, rtol=1e-9)
    assert "full loop" in report.results.trial


def test_the_short_cut_is_as_biased_as_the_retrospective(tmp_path):
    """Catches that go ever more unreported make an assessment revise SSB down."""

    def hidden(catch):
        return catch * np.minimum(0.6 ** (catch.year - 1986), 1)

    data = hake_with(tmp_path, catch_numbers=hidden)
    study = written(data, tmp_path)
    assert study["assessment"]["method"] == {"kind": "state_space"}
    ssb = gm.retrospective(gm.Data(path=data).load(), gm.StateSpace()).ssb
    ratios = [ssb.sel(peel=n, year=1991 - n) / ssb.sel(peel=0, year=1991 - n) for n in range(1, 6)]
    bias = np.exp(np.log(ratios).mean())
    assert bias > 1.2
    assert study["procedure"]["estimator"]["bias"] == pytest.approx(bias, abs=0.005)
    cautions = read_study(tmp_path / "study.toml").context(Execution()).cautions
    assert f"Mohn's rho {np.mean(ratios) - 1:+.2f}" in cautions[0]


def test_years_before_a_gap_are_left_out_unless_too_few_remain(tmp_path, capsys):
    early = hake_with(tmp_path / "early", maturity=lambda table: table.where(table.year != 1979))
    assert written(early, tmp_path)["data"]["years"] == [1980, 1991]
    ran(tmp_path)
    late = hake_with(tmp_path / "late", maturity=lambda table: table.where(table.year != 1988))
    assert command("init", late, "--out", tmp_path / "late.toml") == 2
    assert "maturity: is missing in 1988" in capsys.readouterr().err


def test_the_latest_of_several_tuning_files_is_taken(tmp_path):
    data = shutil.copytree(EXAMPLES / "hake_like", tmp_path / "data")
    (data / "index.low").unlink()
    (data / "survey.dat").rename(data / "new.tun")
    (data / "an_old.tun").write_text("Old\n101\nA\n1980 1981\n1 1 0 1\n1 1\n1 5\n1 6\n")
    assert written(data, tmp_path)["data"]["indices"] == "data/new.tun"


def test_a_closed_fishery_and_a_failed_year_class(tmp_path):
    past = simulated_past(0.2)[0].copy(deep=True)
    past.fishing_mortality[-2:] = 0
    past.numbers[10, 0] = 0
    past.to_dataframe().to_csv(tmp_path / "past.csv")
    conditioning = written(tmp_path / "past.csv", tmp_path)["conditioning"]
    assert conditioning["selectivity_years"] == [2015, 2017]
    assert conditioning["recruitment"]["excluded_years"] == [2000]
    ran(tmp_path)


def test_catches_alone_are_not_enough(tmp_path, capsys):
    past = simulated_past()[0].rename(numbers="catch_numbers").drop_vars("fishing_mortality")
    past.to_dataframe().to_csv(tmp_path / "past.csv")
    assert command("init", tmp_path, "--out", tmp_path / "study.toml") == 2
    assert "put a tuning file" in capsys.readouterr().err
    assert not (tmp_path / "study.toml").exists()
