"""`gpumse check`: the size of a sound study, and every mistake of another in one go."""

import pytest

from gpumse.ensemble.blocks import Blocks
from gpumse.resources import EXAMPLES
from tests.study.small_study import STUDY

TUNING = "tuning={maximise='median_catch',window='long',subject_to=[%s]}"
SAFE = "{statistic='prob3',window='long',at_most=0.05}"
MISTAKES = {
    "procedure.cap.lowr=0.7": "procedure.cap.lowr: unknown key; did you mean 'lower'?",
    "procedure.rule.trigger=-5": "procedure.rule.trigger: must be at least 0",
    "procedure.advice_period=1.5": "procedure.advice_period: should be a valid integer",
    "stock.stock_weight=[1,2]": "stock.stock_weight: ",
    "stock.recruitment.noise.kind=lognorml": "stock.recruitment.noise.kind: 'lognorml' is unknown",
    "statistics.windows.long=[4,9]": "statistics.windows.long: the window 4-9 is not within",
    "statistics.names=['prob3','nonsense']": "statistics.names: 'nonsense' is unknown",
    "run.save=['sssb']": "run.save: 'sssb' is unknown; did you mean 'ssb'?",
    "procedure.intermediate_year=status_quo": "procedure.intermediate_year: has no effect",
    "reprot={}": "reprot: unknown key; did you mean 'report'?",
}


@pytest.fixture
def check(gpumse, tmp_path):
    def checked(*overrides, text=STUDY, flags=()):
        (tmp_path / "study.toml").write_text(text, encoding="utf-8")
        sets = (word for override in overrides for word in ("--set", override))
        status, out, err = gpumse("check", tmp_path / "study.toml", *sets, *flags)
        assert [path.name for path in tmp_path.glob("[!o]*")] == ["study.toml"]
        return status, [line.strip() for line in (out + err).splitlines()[1:]]

    return checked


@pytest.fixture
def replicates_computed(monkeypatch):
    """The most replicates of any chunk of each kind of job."""
    found = {}
    compute = Blocks.compute

    def noted(self, chunk, backend):
        kind = self.workload.job.kind
        found[kind] = max(found.get(kind, 0), len(chunk.replicates))
        return compute(self, chunk, backend)

    monkeypatch.setattr(Blocks, "compute", noted)
    return found


def assert_lists(lines, *openings):
    assert len(lines) == len(openings), lines
    for opening in openings:
        assert sum(line.startswith(opening) for line in lines) == 1, (opening, lines)


def test_a_sound_study_is_measured_and_not_run(check, replicates_computed):
    size = "2 points x 5,000 replicates x 6 years: 60,000 replicate-years."
    assert check(flags=["--replicates", "5000"]) == (0, [size])
    uneven = "4 points x 8 replicates x up to 10 years: 256 replicate-years."
    assert check("years={each=[6,10]}") == (0, [uneven])
    status, lines = check(TUNING % SAFE, flags=["--replicates", "auto"])
    assert (status, lines[0]) == (
        0,
        "2 points x 1,000 replicates x 6 years: 12,000 replicate-years.",
    )
    assert "come on top" in lines[1]
    assert not replicates_computed


def test_a_run_begins_with_the_same_size(check, gpumse, tmp_path):
    _, size = check()
    _, _, err = gpumse("run", tmp_path / "study.toml", "--out", tmp_path / "out", "--no-report")
    assert err.splitlines()[:1] == size


def test_every_mistake_is_listed_in_one_go(check):
    bound = SAFE.replace("0.05", "5")
    status, lines = check(*MISTAKES, TUNING % f"{SAFE.replace('prob3', 'prb3')},{bound}")
    assert status == 2
    tuning = "tuning.subject_to.0.statistic: 'prb3'", "tuning.subject_to.1: prob3 is a fraction"
    assert_lists(lines, *MISTAKES.values(), *tuning)


@pytest.mark.parametrize(
    "override",
    [
        "years=zero",
        "points.blim=-1",
        "stock.maturity=-1",
        "stock.first_year=soon",
        "procedure.rule.kind=unheard_of",
        "procedure.rule.f_target={from=0.3,to=0.1}",
        "statistics.limit=-1",
        "statistics.windows.long=[4]",
        "statistics.windows=3",
    ],
)
def test_what_only_follows_from_a_mistake_is_left_out(check, override):
    status, lines = check(TUNING % SAFE, override)
    assert status == 2
    mistakes = [line for line in lines if not line.startswith("Some checks must wait")]
    assert_lists(mistakes, override.partition("=")[0])


def test_a_copy_of_a_mistake_is_no_second_one(check):
    copy = "stock.start.noise={same_as='stock.recruitment.noise'}"
    assert_lists(
        check(copy, "stock.recruitment.noise.sigma=-1")[1], "stock.recruitment.noise.sigma"
    )
    assert_lists(
        check(copy, text=STUDY.replace(".noise =", ".nois ="))[1], "stock.recruitment.nois:"
    )


def test_a_line_that_is_not_toml_hides_no_other(check):
    text = STUDY.replace("= 0.2\n", "= 0,2\n").replace("lower", "lowr")
    assert_lists(check(text=text)[1], "this is not valid TOML", "procedure.cap.lowr")


def test_missing_data_hide_no_misspelling_and_it_says_what_must_wait(check):
    text = (EXAMPLES / "advice_rule.toml").read_text().replace("advice_lag", "advise_lag")
    assert_lists(check(text=text)[1], "data.path", "procedure.advise_lag", "Some checks must wait")


def test_what_only_the_first_years_reveal_is_found_in_code_of_ones_own(check, tmp_path):
    code = tmp_path / "own.py"
    rule = "@gm.rule\ndef checked_rule(outlook):\n    return outlook.survey('a')"
    code.write_text(f"import gpumse as gm\n{rule}")
    status, lines = check("procedure.rule={kind='checked_rule'}", flags=["--code", code])
    assert status == 2
    assert "survey" in lines[0]


def test_the_grid_of_an_uncertainty_counts_though_nothing_is_perturbed(gpumse, replicates_computed):
    tuned = ["check", EXAMPLES / "tuned_rule.toml", "--set", "tuning.full_loop=none"]
    errors = "uncertainty.index.cv={each=[0.1,0.3]}"
    status, out, _ = gpumse(*tuned, "--set", errors, "--set", "tuning.models={cv=[0.3]}")
    assert status == 0
    assert f"{13 * 9 * 2 * 2} points x 1,000 replicates x 20 years" in out
    assert set(replicates_computed.values()) <= {1}
    status, _, err = gpumse(*tuned, "--set", "uncertainty.index.cv={age=[99],values=[0.1]}")
    assert (status, err.count("uncertainty.index")) == (2, 1)


@pytest.mark.parametrize(
    ("name", "size"),
    [
        ("assess_hake_like", "1 point x 14 years, with no random replicates."),
        ("hake_like_monte_carlo", "1 point x 500 replicates x 14 years"),
        ("herring_risk", "16 points x 500 replicates x 11 years"),
        ("mixed_fishery", "5 points x 2,000 replicates x 20 years"),
        ("reference_points", "82 points x 1,000 replicates x 200 years"),
    ],
)
def test_every_kind_of_study_is_checked_and_measured(gpumse, name, size):
    status, out, _ = gpumse("check", EXAMPLES / f"{name}.toml")
    assert status == 0
    assert size in out
