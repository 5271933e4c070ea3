import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpumse as gm
from gpumse.ensemble import Execution, ResultFolder
from gpumse.resources import EXAMPLES
from gpumse.study.file import parse_override, read_study
from gpumse.study.kinds.base import run_study

EXAMPLE = EXAMPLES / "assess_hake_like.toml"
QUICK = ('assessment.method="xsa"', "assessment.peels=1")


def run(out, *overrides, report=False, study=EXAMPLE, **folder):
    loaded = read_study(study, [parse_override(text) for text in overrides])
    return run_study(loaded, Execution(ResultFolder(out, **folder)), report)


def test_the_example_writes_tables_that_fit_its_catches(tmp_path):
    finished = run(tmp_path, "conditioning.mass_unit=kg", report=True)
    n, f, stock = (
        pd.read_csv(tmp_path / "tables" / f"{name}.csv", index_col="year")
        for name in ("numbers", "fishing_mortality", "stock_summary")
    )
    hake = gm.read_lowestoft(EXAMPLES / "hake_like")
    z = f + hake.natural_mortality.values
    np.testing.assert_allclose(n * f / z * (1 - np.exp(-z)), hake.catch_numbers, 1e-8)
    np.testing.assert_allclose(stock.fbar, f[["1", "2", "3", "4"]].mean(axis=1))
    np.testing.assert_allclose(stock.recruits, n["0"])
    summary = pd.read_csv(tmp_path / "summary.csv").iloc[0]
    assert summary.last_ssb == pytest.approx(stock.ssb[1991])
    assert summary.f01 < summary.fmax
    stored = xr.open_zarr(tmp_path / "results.zarr")
    peeled = [stored.retrospective_ssb.values[peel, -1 - peel] for peel in (1, 2, 3)]
    assert summary.mohn_rho_ssb == pytest.approx(np.mean(peeled / stock.ssb.values[-2:-5:-1]) - 1)
    page = finished.report.read_text(encoding="utf-8")
    assert "kg and Fbar 0.172 (ages 1-4)" in page
    for title in ("Residuals by fleet", "Retrospective", "Stock and recruitment", "Yield curve"):
        assert f"<h2>{title}</h2>" in page


def test_every_section_may_be_a_grid(tmp_path):
    grids = (
        "data.plus_group={each=[7, 8]}",
        'assessment.method={kind="xsa", shrinkage_se={each=[0.5, 1]}}',
        "conditioning.recruitment={breakpoint={each=[4e5, 5e5]}}",
    )
    run(tmp_path / "all", *QUICK, *grids)
    rows = pd.read_csv(tmp_path / "all" / "summary.csv")
    row = rows.query("plus_group == 7 and shrinkage_se == 0.5 and breakpoint == 5e5")
    run(tmp_path / "one", *QUICK, "data.plus_group=7", "conditioning.recruitment={breakpoint=5e5}")
    alone = pd.read_csv(tmp_path / "one" / "summary.csv")
    assert len(rows) == 8
    np.testing.assert_allclose(row[list(alone)], alone, 1e-9)


def test_cases_with_and_without_fleets_or_peels_share_one_result(tmp_path):
    vpa = 'vpa={method={kind="vpa", terminal_f=0.2}, peels=0}'
    results = run(tmp_path, f'assessment={{each={{{vpa}, xsa={{method="xsa", peels=1}}}}}}').results
    results = results.compute()
    assert results.last_fbar.sel(assessment="vpa").item() == pytest.approx(0.2)
    assert results.mohn_rho_ssb.notnull().values.tolist() == [False, True]
    assert results.residuals.notnull().any(["fleet", "index_year", "age"]).values.tolist() == [0, 1]


def test_a_setting_by_replicate_has_a_row_for_each(tmp_path):
    method = 'assessment.method={kind="vpa", terminal_f={replicate=[3, 7], values=[0.2, 0.3]}}'
    run(tmp_path, method, "assessment.peels=0")
    rows = pd.read_csv(tmp_path / "summary.csv")
    np.testing.assert_allclose(rows[["replicate", "last_fbar"]], [[3, 0.2], [7, 0.3]])
    assert rows.fmax.notnull().all()


def test_a_failed_peel_is_a_caution(tmp_path):
    hurried = 'assessment.method={kind="xsa", max_iterations=2}'
    cautions = run(tmp_path, *QUICK, hurried).findings.cautions
    assert any("In the retrospective, 2 of 2 fits did not converge" in c for c in cautions)


def test_resume_does_not_replace_another_run(tmp_path):
    run(tmp_path, *QUICK)
    run(tmp_path, *QUICK, resume=True)
    with pytest.raises(gm.StoreError, match="peels was 1 and is now 0"):
        run(tmp_path, *QUICK, "assessment.peels=0", resume=True)
    assert "mohn_rho_ssb" in gm.open_results(tmp_path)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("assessment.peels=30", "assessment.peels: must be"),
        ("assessment.fbar_ages=[1, 40]", "assessment.fbar_ages: expected"),
        (
            'assessment.method={kind="vpa", terminal_f=[1, 2]}',
            "assessment.method.terminal_f: has 2",
        ),
        ("conditioning.fbar_ages=[2, 3]", "conditioning.fbar_ages: must be those of"),
        ("conditioning.selectivity_years=[1950, 1960]", "conditioning.selectivity_years: "),
    ],
)
def test_refusals_name_their_keys(tmp_path, override, message):
    with pytest.raises(gm.InputError, match=message):
        run(tmp_path, *QUICK, override)


def test_an_assessment_stands_where_no_curve_can_be_fitted(tmp_path):
    study = tmp_path / "study.toml"
    study.write_text('kind = "assessment"\nassessment = { method = "xsa", peels = 0 }')
    (tmp_path / "maturity.csv").write_text("age,mat\n" + "".join(f"{a},0\n" for a in range(9)))
    hake = f'data={{path="{(EXAMPLES / "hake_like").as_posix()}", maturity="maturity.csv"}}'
    finished = run(tmp_path / "out", hake, study=study)
    assert any("no stock-recruit fit" in caution for caution in finished.findings.cautions)
    assert (finished.results.fbar > 0).all()


def test_the_stock_recruit_pairs_residuals_and_curve_are_stored(tmp_path):
    fit = 'conditioning.recruitment={curve="ricker", excluded_years=[1985]}'
    results = run(tmp_path, *QUICK, fit).results.load()

    def ricker(ssb):
        return results.recruitment_a * ssb * np.exp(-results.recruitment_b * ssb)

    year = results.sel(year=1984, recruit_year=1984)  # the lag is 0
    assert float(year.recruitment_parents) == pytest.approx(float(year.ssb))
    residual = np.log(year.recruits / ricker(year.ssb))
    assert float(year.recruitment_residuals) == pytest.approx(float(residual))
    assert results.recruitment_residuals.sel(recruit_year=1985).isnull()
    curve = ricker(results.recruitment_curve_ssb)
    np.testing.assert_allclose(results.recruitment_curve_recruits, curve)
