"""The command as a user meets it: examples, flags, files and refusals."""

import re
import shlex
import shutil
import subprocess
import sys

import pandas as pd
import pytest
import xarray as xr

from gpumse import open_results, replay
from gpumse.cli import main
from gpumse.resources import EXAMPLES

COD = EXAMPLES / "celtic_cod.toml"
SMALL = ["--replicates", "4", "--set", "years=5", "--set", "procedure.rule.period=5", "--no-report"]


def quick_flags(study):
    return shlex.split(re.search(r"^# quick:(.*)", study.read_text(), re.M)[1])


@pytest.mark.parametrize(
    "name", ["celtic_cod_methods", "advice_rule", "tuned_rule", "reference_points"]
)
@pytest.mark.slow
def test_an_example_copied_out_runs(gpumse, tmp_path, name):
    assert name in gpumse("examples")[1]
    assert gpumse("examples", name, "--to", tmp_path)[0] == 0
    study = tmp_path / f"{name}.toml"
    assert gpumse("run", study, "--out", tmp_path / "out", *quick_flags(study))[0] == 0
    expected = {"advice_rule": "prob3_long", "tuned_rule": "prob3_long", "reference_points": "fp05"}
    assert expected.get(name, "method") in pd.read_csv(tmp_path / "out" / "summary.csv")
    assert "data:image/png" in (tmp_path / "out" / "report.html").read_text()


def test_examples_are_listed_by_title_alone(gpumse):
    assert '"' not in gpumse("examples")[1]


def test_copying_an_example_overwrites_no_edit(gpumse, tmp_path):
    (tmp_path / "celtic_cod.toml").write_text("mine")
    assert gpumse("examples", "celtic_cod", "--to", tmp_path)[0] == 2
    assert (tmp_path / "celtic_cod.toml").read_text() == "mine"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("stock.maturty=1", "stock.maturty: unknown key; did you mean 'maturity'?"),
        (
            "stock.catch_weight=[1,2,-3,4,5,6,7]",
            "stock.catch_weight: must be at least 0, but is -3 at position 3",
        ),
        (
            "stock.natural_mortality=nan",
            "stock.natural_mortality: must be a finite number, but is nan",
        ),
        ("stock.maturity=[0,1]", "stock.maturity: has 2 values, but there are 7 ages (1-7)"),
        (
            "stock.maturity={age=[2,3,4,5,6,7,8],values=[1,1,1,1,1,1,1]}",
            "has age 2-8, which does not line up with age 1-7",
        ),
        ("stock.recruitment.noise.sigma=80", "sigma: must be at most 5, but is 80"),
        ("procedure.estimator.cv=[0.1,0.2]", "procedure.estimator.cv: has 2 values"),
        ("procedure.rule.kind=multianual_tac", "did you mean 'multiannual_tac'?"),
        (
            "procedure.rule.period={each=[1,0]}",
            "procedure.rule.period.each.0: should be greater than or equal to 1",
        ),
        (
            "procedure.rule.target_ssb=200000",
            "stock.start.ssb: no equilibrium has this SSB, which is above the unfished",
        ),
        ("stock.start.ssb={same_as='stock.start.ssb'}", "is the same as itself"),
        ("statistics.windows.w={each=[[1,2],[3,4]]}", "windows.w: cannot be a grid by itself"),
        ("stock.fbar_ages=[2,{each=[4,5]}]", "fbar_ages.1: cannot be a grid by itself"),
        ("report={each={a={},b={}}}", "report: cannot be a grid"),
        ("report.feature={each={a=[],b=[]}}", "report.feature: cannot be a grid"),
        ("stock.max_f={each=[1,2],labels=[1,nan]}", "a label must be text or a finite number"),
        ("stock.max_f={day=[2020-01-01],values=[1]}", "a label must be text or a finite number"),
        ("years.x=1", "years: is not a section"),
        ("run.precision=16", "run.precision: should be 64 or 32"),
        ("stock.ages=[1,7]", "stock.ages: must list every age in order"),
    ],
)
def test_bad_input_gets_one_message(gpumse, tmp_path, change, message):
    code, _, error = gpumse("run", COD, "--out", tmp_path, *SMALL, "--set", change)
    assert code == 2
    assert error.startswith(f"Error: {COD}: ")
    assert message in error
    assert error.count("\n") == 1
    assert not list(tmp_path.iterdir())


def test_broken_or_missing_files_are_named(gpumse, tmp_path):
    study = tmp_path / "study.toml"
    assert "cannot read" in gpumse("run", study, "--out", tmp_path / "out")[2]
    study.write_text("years = 3\n[stock\n")
    assert "line 2" in gpumse("run", study, "--out", tmp_path / "out")[2]


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_a_study_in_another_encoding_is_told_how_to_be_saved(gpumse, tmp_path, encoding):
    study = tmp_path / "study.toml"
    study.write_text(f'years = 3\ntitle = "{"Cod" if "le" in encoding else "Pêche"}"', encoding)
    code, _, error = gpumse("run", study, "--out", tmp_path / "out")
    assert code == 2
    assert "study.toml" in error
    assert "save the file again as UTF-8" in error
    assert ("line 2" if encoding == "cp1252" else "line 1") in error


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-8"])
def test_a_study_as_windows_saves_it(gpumse, tmp_path, encoding):
    study = tmp_path / "study.toml"
    study.write_text(COD.read_text().replace("Multi-annual", "Pêche"), encoding, newline="\r\n")
    assert gpumse("run", study, "--out", tmp_path / "a", *SMALL)[0] == 0
    assert gpumse("run", COD, "--out", tmp_path / "b", *SMALL)[0] == 0
    assert (tmp_path / "a/summary.csv").read_text() == (tmp_path / "b/summary.csv").read_text()


def test_a_users_rule_runs_only_from_a_named_file(gpumse, tmp_path):
    rule = [
        "--set",
        "procedure.rule={kind='slow_up', cut={each=[0.1, 0.2]}}",
        "--set",
        "stock.start.ssb=2e4",
    ]
    flags = ["run", COD, "--out", tmp_path / "out", *SMALL, *rule]
    assert "'slow_up' is unknown" in gpumse(*flags)[2]
    code = tmp_path / "mine.py"
    code.write_text(
        "import gpumse\n@gpumse.rule\ndef slow_up(outlook, cut):\n    return cut * outlook.ssb\n"
    )
    assert gpumse(*flags, "--code", code)[0] == 0
    assert pd.read_csv(tmp_path / "out/summary.csv").cut.tolist() == [0.1, 0.2]
    code.write_text("x = 1\ny = 1 / 0\n")
    assert "mine.py, line 2: ZeroDivisionError" in gpumse(*flags, "--code", code, "--force")[2]


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """Results whose title and labels look like markup, mathematics and formulas."""
    out = tmp_path_factory.mktemp("awkward")
    labels = "{each={'=1+1'=0.1, '<b>$x^$'=0.3}, dimension='@level'}"
    changes = [
        "title='<script>alert(1)</script> & co'",
        f"procedure.estimator.cv={labels}",
        "procedure.rule.target_ssb=2e4",
    ]
    with pytest.raises(SystemExit) as stop:
        main(
            [
                "run",
                str(COD),
                "--out",
                str(out),
                *SMALL[:-1],
                *(x for c in changes for x in ("--set", c)),
            ]
        )
    assert stop.value.code == 0
    return out


def test_users_text_stays_text(awkward):
    page = (awkward / "report.html").read_text()
    assert "<script>" not in page
    assert "<b>" not in page
    assert "&lt;b&gt;$x^$" in page
    assert pd.read_csv(awkward / "summary.csv")["'@level"].tolist() == ["'=1+1", "<b>$x^$"]


def test_a_browser_shows_the_report(awkward, tmp_path):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if not browser:
        pytest.skip("Chromium is not installed")
    flags = [
        "--headless",
        "--no-sandbox",
        "--disable-background-networking",
        f"--user-data-dir={tmp_path}",
    ]
    page = (awkward / "report.html").as_uri()
    shown = subprocess.run(
        [browser, *flags, "--dump-dom", page],
        capture_output=True,
        text=True,
        check=True,
        timeout=120,
    ).stdout
    assert "<h1>&lt;script&gt;alert(1)&lt;/script&gt; &amp; co</h1>" in shown
    assert shown.index('class="findings"') < shown.index("<img")


def test_help_imports_nothing_heavy():
    check = "import sys, gpumse.cli; print({'numpy', 'xarray', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", check], text=True) == "set()\n"


def test_a_replicate_of_a_study_from_data_replays(gpumse, tmp_path):
    study = EXAMPLES / "advice_rule.toml"
    flags = [*quick_flags(study), "--save", "ssb", "--no-report"]
    assert gpumse("run", study, "--out", tmp_path, *flags)[0] == 0
    xr.testing.assert_equal(replay(tmp_path, 3).ssb, open_results(tmp_path).ssb.sel(replicate=3))


def test_grids_in_two_items_of_a_list_are_not_tied_by_chance(gpumse, tmp_path):
    terms = ",".join(f'{{kind="{k}",weight={{each=[1,2]}}}}' for k in ("max_harvest", "smoothing"))
    study = EXAMPLES / "georges_bank.toml"
    done = gpumse("run", study, "--out", tmp_path, f"--set=plan.objective=[{terms}]")
    assert "would vary together with plan.objective.0.weight" in " ".join(done[2].split())


def test_grids_on_two_keys_of_one_name_vary_together_only_if_asked(gpumse, tmp_path):
    first = "--set=stock.recruitment.noise.sigma={each=[0.3,0.6]}"
    for more, code, rows in (("", 2, 0), (',dimension="sigma"', 0, 2), (',dimension="s"', 0, 4)):
        second = f'--set=stock.start.noise={{kind="lognormal",sigma={{each=[0.3,0.6]{more}}}}}'
        done = gpumse("run", COD, "--out", tmp_path, "--force", *SMALL, first, second)
        assert done[0] == code
        if code:
            assert "would vary together with" in " ".join(done[2].split())
        else:
            assert len(pd.read_csv(tmp_path / "summary.csv")) == 39 * rows


def test_inspect_fails_on_data_that_cannot_be_read(gpumse, tmp_path):
    (tmp_path / "catage.csv").write_text("Year,1,2\n2001,5,three\n")
    code, out, _ = gpumse("inspect", tmp_path)
    assert code == 2
    assert "three" in out
