"""The example against Mesnil (1993), and its machinery against a calculation with SciPy."""

import math

import numpy as np
import pandas as pd
import pytest

import gpumse as gm
from gpumse.assessment.monte_carlo.driver import run_monte_carlo
from gpumse.ensemble import Execution
from gpumse.resources import EXAMPLES
from gpumse.study.file import read_study
from validation.comparisons import Figure, Finding
from validation.other_tools.test_assessments import adapt_case

pytestmark = pytest.mark.filterwarnings("ignore::gpumse.errors.GpumseWarning")
REPLICATES = 8000
THEIR_REPLICATES = 500
SCIPY_REPLICATES = 20_000
YEARS = list(range(1992, 1997))


def run_example(replicates, **predictions):
    study = read_study(EXAMPLES / "hake_like_monte_carlo.toml")
    job = study.job.replace(predictions=study.predictions.replace(**predictions))
    return run_monte_carlo(job, study.run.replace(replicates=replicates), Execution())


@pytest.fixture(scope="module")
def result():
    return run_example(REPLICATES)


def ahead(result, name, year):
    return result[f"forecast_{name}"].sel(option="status quo", forecast_year=year)


def chance(quantity, theirs, ours, mismatch=""):
    """In per cent, within two standard errors of the difference between the two runs."""
    error = math.sqrt(theirs * (100 - theirs) * (1 / THEIR_REPLICATES + 1 / REPLICATES))
    ours = 100 * float(ours.mean())
    return Figure(f"{quantity} (%)", theirs, ours, round(2 * error, 1), mismatch=mismatch)


def median_ssb(quantity, ssb, mismatch):
    """The paper reads 280 kt from its profiles, to the nearest 10; its Monte Carlo error is 5."""
    return Figure(f"{quantity} (kt)", 280, ssb.median() / 1000, 5 + 2 * 5, mismatch=mismatch)


def cause_of_the_decline(result):
    """Also tries the reading of the paper in which a residual adds to the corrected curve."""
    twice = float(np.exp(result.ricker_variance / 2).median())
    both = run_example(500, recruit_multiplier=gm.each("counted", once=1.0, twice=twice))
    ssb = ahead(both, "ssb", [1994, 1997]).median("replicate")
    gains = (ssb.sel(counted="twice") - ssb.sel(counted="once")).values / 1000
    recruits = ahead(result, "recruits", YEARS).mean("forecast_year")
    lasting = float((recruits * result.yield_per_recruit).median()) / 1000
    return (
        "The simulated stock goes on declining, where the paper's has been level since 1988. Its "
        f"weights are invented, and its recruits can sustain {lasting:.0f} kt a year at status quo "
        "F, against the paper's 60. The bias correction is not the cause: counted twice, as the "
        f"paper may have done, it adds {gains[0]:.0f} kt to the SSB of 1994 and {gains[1]:.0f} kt "
        "to that of 1997."
    )


def test_the_example_against_the_paper(result, publish):
    declines = cause_of_the_decline(result)
    narrower = "The stock was fitted only to medians, and our factors have shorter upper tails."
    factor = result.tac_factor
    lands_less = result.prob_landings_below_tac.sel(tac=60_000, forecast_year=YEARS)
    passes = result.prob_forecast_above_status_quo_f.sel(forecast_year=YEARS)
    simulated = passes.sel(option="58,000 t a year").max()
    inferred = result.prob_landings_below_tac.sel(tac=58_000, forecast_year=YEARS).max()
    below_recent = result.prob_forecast_ssb_below_recent.sel(option="status quo")[1:]
    views = (factor < 1).mean("replicate") + result.prob_landings_below_tac.sel(forecast_year=1993)
    rows = [
        chance("Status quo F is above Fmax", 80, result.prob_above_fmax, narrower),
        chance("Status quo F is above F0.1", 94, result.prob_above_f01, narrower),
        Figure("Median gain in landings at Fmax (%)", 4, 100 * result.fmax_gain.median(), 1),
        Figure("Mean gain in landings at Fmax (%)", 7, 100 * result.fmax_gain.mean(), 1),
        chance("No gain at F0.1", 60, result.f01_gain <= 0),
        *(
            chance(f"{tac} kt in 1993 needs less than status quo F", theirs, needs_less)
            for tac, theirs in {56: 69.2, 58: 58.4, 62: 39.8, 64: 33.6}.items()
            for needs_less in [factor.sel(tac=1000 * tac) < 1]
        ),
        chance("60 kt needs under 1.1 times that F", 73, factor.sel(tac=60_000) < 1.1),
        Figure("Sum of the two views of 62 kt (%)", 100.2, 100 * views.sel(tac=62_000), 1),
        chance("SSB in 1991 is under 300 kt", 60, result.last_ssb < 300_000),
        median_ssb("Median SSB in 1994 after 54 kt", result.tac_ssb.sel(tac=54_000), declines),
        median_ssb("Median SSB in 1994 after 62 kt", result.tac_ssb.sel(tac=62_000), declines),
        median_ssb("Median SSB in 1997", ahead(result, "ssb", 1997), declines),
        chance("SSB in 1997 is under 300 kt", 56, ahead(result, "ssb", 1997) < 300_000, declines),
        *(
            chance(f"Status quo F lands under 60 kt in {year}", theirs, ours, declines)
            for year, theirs in {1992: 53, 1994: 56, 1996: 52}.items()
            for ours in [lands_less.sel(forecast_year=year)]
        ),
        Finding(
            "Five years of 58 kt pass status quo F, in the worst year",
            "under 50%",
            f"{simulated:.0%}, or {inferred:.0%} by the paper's method",
            bool(max(simulated, inferred) < 0.5),
            mismatch=declines,
        ),
        *(
            chance(f"The same for {tac} kt", theirs, ours, declines)
            for tac, theirs in {60: 57, 62: 64}.items()
            for ours in [passes.sel(option=f"{tac},000 t a year").max()]
        ),
        Finding(
            "SSB of 1993-97 below its 1987-91 mean",
            "a vast majority of runs",
            f"{below_recent.min():.0%} to {below_recent.max():.0%} of runs",
            bool(below_recent.min() > 0.75),
        ),
    ]
    publish("mesnil", "Paper", rows)


def test_the_quantiles_meet_scipy(advise, reference):
    result = advise(replicates=REPLICATES)
    ours = {
        "GM_recruits": result.geometric_mean_recruits,
        "SSB_1991": result.last_ssb,
        "SSB_1992": ahead(result, "ssb", 1992),
        "SSB_mean_1987_1991": result.recent_ssb,
        "SSB_1997": ahead(result, "ssb", 1997),
        "recruits_1993": ahead(result, "recruits", 1993),
        "landings_1993": ahead(result, "landings", 1993),
        "landings_1996": ahead(result, "landings", 1996),
        "factor_Fmax": result.fmax_factor,
        "factor_F01": result.f01_factor,
        "factor_SPR30": result.spr_factor,
        "SPR_ratio_status_quo": result.spr_ratio,
        "factor_for_60000t": result.tac_factor.sel(tac=60_000),
        "Fbar_1991": result.last_fbar,
    }
    shares = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
    table = pd.read_csv(reference("methods/hake-like-simulated-quantiles.csv"), index_col=0)
    gaps = (
        np.array([(ours[n].values[:, None] < table.loc[n].values).mean(0) for n in ours]) - shares
    )
    errors = np.sqrt(shares * (1 - shares) * (1 / REPLICATES + 1 / SCIPY_REPLICATES))
    assert (abs(gaps) < 4 * errors).all()


def test_the_two_views_of_a_tac_agree_in_every_replicate(result):
    needs_less_f = result.tac_factor < 1
    lands_less = ahead(result, "landings", 1993) < result.tac
    assert (needs_less_f.astype(int) + lands_less == 1).all()
    assert 0.2 < needs_less_f.mean() < 0.8
    np.testing.assert_allclose(result.prob_above_status_quo_f, lands_less.mean("replicate"))


def test_the_deterministic_run_of_the_example(advise, backend_name, precision):
    result = advise(replicates=1, backend=backend_name, precision=precision)
    for name, at, expected in [
        ("fmax_factor", (), 0.8224584),
        ("f01_factor", (), 0.5620061),
        ("spr_factor", (), 0.7816385),
        ("ricker_b", (), 2.045694e-06),
        ("tac_factor", 3, 1.001764),
        ("tac_ssb", 3, 288025.2),
        ("forecast_ssb", (0, 5), 260256.7),
        ("forecast_landings", (1, 4), 50008.82),
    ]:
        ours = result[f"deterministic_{name}"].values[at]
        assert ours == pytest.approx(expected, rel=1e-5 if precision == 64 else 2e-3), name


@pytest.mark.parametrize(
    ("stock", "reference_years", "recruit_years"),
    [
        ("north-sea-cod", (2012, 2014), (1998, 2012)),
        ("southern-hake", (2004, 2006), (1989, 2004)),
        ("hake-like-simulated", (1988, 1990), (1978, 1988)),
    ],
)
def test_deterministic_runs_meet_scipy(
    reference, hake, table_1, precision, stock, reference_years, recruit_years
):
    rows = pd.read_csv(reference("methods/adapt-reference.csv"))
    rows = rows[(rows.stock == stock) & (rows.variant == "base")]
    data, options, fbar_ages = adapt_case(stock, reference, hake)
    predictions = table_1["predictions"].replace(
        reference_years=reference_years,
        recruit_years=recruit_years,
        tacs=rows[rows.quantity == "factor_for_landings"].key.astype(float).tolist(),
        **({} if data is hake else {"landed_share": None}),
    )
    method = gm.Adapt(taper_years=15, tolerance=1e-8, **options)
    result = gm.monte_carlo(
        data,
        gm.Uncertainty(),
        method,
        predictions,
        fbar_ages=fbar_ages,
        replicates=1,
        precision=precision,
    )
    ours = {
        "F_status_quo": result.deterministic_status_quo_f,
        "landings_status_quo": result.deterministic_forecast_landings[0],
        "SSB_status_quo": result.deterministic_forecast_ssb[0],
        "landings_second_option": result.deterministic_forecast_landings[1],
        "factor_for_landings": result.deterministic_tac_factor,
        "SSB_after_landings": result.deterministic_tac_ssb,
        "GM_recruits": result.deterministic_geometric_mean_recruits,
        "ricker_a": result.deterministic_ricker_log_a,
        "ricker_b": result.deterministic_ricker_b,
        "ricker_s2": result.deterministic_ricker_variance,
        "factor_Fmax": result.deterministic_fmax_factor,
        "factor_F01": result.deterministic_f01_factor,
        "factor_SPR30": result.deterministic_spr_factor,
        "SPR_ratio_status_quo": result.deterministic_spr_ratio,
        "YPR_status_quo": result.deterministic_yield_per_recruit,
    }
    gaps = [
        abs((ours[name].loc[int(key)] if ours[name].dims else ours[name]).item() - value)
        / max(abs(value), 1e-30)
        for name, key, value in rows[["quantity", "key", "value"]].values
        if name in ours
    ]
    assert len(gaps) >= 37
    assert np.max(gaps) < (1e-5 if precision == 64 else 2e-3)
    assert any("Ricker b is negative" in n for n in result.notes) == (stock == "north-sea-cod")
