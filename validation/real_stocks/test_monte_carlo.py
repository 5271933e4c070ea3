"""Monte Carlo assessments of real stocks, from a study file alone."""

import pandas as pd
import pytest

from tests.assessment.monte_carlo.test_study import (
    ERRORS,
)


def test_southern_hake(run, reference):
    folder = reference("data/southern-hake")
    study = f"""
        kind = "monte_carlo"
        data = {{ path = '{folder / "indexhs.low"}', indices = '{folder / "tun06.low"}' }}
        assessment.fbar_ages = [2, 5]
        assessment.method = {{ kind = "adapt", tuning_from = 1997, taper_years = 15 }}
        {ERRORS}"""
    out, printed = run(study, "--replicates", "200", "--no-report")
    (summary,) = pd.read_csv(out / "summary.csv").itertuples()
    assert summary.deterministic_last_ssb == pytest.approx(14387.75, rel=1e-4)
    assert summary.median_last_ssb == pytest.approx(14387.75, rel=0.1)
    assert (summary.failed_share, summary.prob_above_fmax) == (0, 1)
    assert "Maturity at age 0 is set to 0" in printed


def test_north_sea_cod(run, reference):
    study = f"""
        kind = "monte_carlo"
        data = {{ path = '{reference("data/north-sea-cod")}', plus_group = 7 }}
        assessment.fbar_ages = [2, 4]
        {ERRORS}"""
    out, _ = run(study, "--replicates", "200", "--no-report")
    (summary,) = pd.read_csv(out / "summary.csv").itertuples()
    assert summary.failed_share == 0
    assert summary.median_last_ssb == pytest.approx(summary.deterministic_last_ssb, rel=0.1)
