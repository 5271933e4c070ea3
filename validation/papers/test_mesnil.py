"""Against a separate calculation with SciPy. `pytest -s` prints our side of docs/validation.md."""

import numpy as np
import pandas as pd
import pytest

import gpumse as gm
from validation.other_tools.test_assessments import adapt_case

pytestmark = pytest.mark.filterwarnings("ignore::gpumse.errors.GpumseWarning")
REPLICATES = 20_000


@pytest.fixture(scope="module")
def result(advise):
    return advise(replicates=REPLICATES)


def ahead(result, name, year):
    return result[f"forecast_{name}"].sel(option="status quo", forecast_year=year)


def test_the_medians_that_the_stock_was_fitted_to(result):
    for name, values, expected, tolerance in [
        ("GM recruits", result.geometric_mean_recruits, 399e3, 0.025),
        ("recruits 1993", ahead(result, "recruits", 1993), 341e3, 0.025),
        ("SSB 1991", result.last_ssb, 278e3, 0.02),
        ("SSB 1992", ahead(result, "ssb", 1992), 279e3, 0.02),
        ("SSB 1987-91", result.recent_ssb, 317e3, 0.02),
        ("landings 1993", ahead(result, "landings", 1993), 59.8e3, 0.01),
        ("Fmax", result.fmax_factor, 0.737, 0.02),
        ("F0.1", result.f01_factor, 0.501, 0.02),
        ("30% SPR", result.spr_factor, 0.697, 0.02),
        ("SSB ratio", result.spr_ratio, 0.196, 0.02),
        ("SSB 1997, not fitted", ahead(result, "ssb", 1997), 227e3, 0.025),
    ]:
        print(f"{name}: {np.median(values):.4g}")
        assert np.median(values) == pytest.approx(expected, rel=tolerance), name


def test_the_probabilities(result):
    factor = result.tac_factor
    by_tac = zip(range(56_000, 66_000, 2000), (68.6, 58.9, 49.2, 40.1, 32.1), strict=True)
    by_year = zip((1992, 1994, 1995, 1996), (39.9, 63.4, 64.6, 72.3), strict=True)
    for name, shares, expected, points in [
        ("above Fmax", result.prob_above_fmax, 84.6, 2),
        ("above F0.1", result.prob_above_f01, 97.8, 1),
        ("median gain", result.fmax_gain.median(), 3.7, 0.5),
        ("mean gain", result.fmax_gain, 6.4, 0.5),
        ("no gain at F0.1", result.f01_gain < 0, 57.2, 2),
        *((f"x < 1 for {tac}", factor.sel(tac=tac) < 1, share, 2) for tac, share in by_tac),
        ("x < 1.1", factor.sel(tac=60_000) < 1.1, 72.4, 2),
        ("SSB 1991", result.prob_last_ssb_below, 60.2, 2),
        *((f"landings {y}", ahead(result, "landings", y) < 60e3, share, 2) for y, share in by_year),
        ("SSB 1997", result.prob_forecast_ssb_below[0].sel(forecast_year=1997), 73.8, 2),
        ("failed", result.failed_share, 0, 0.1),
    ]:
        print(f"{name}: {100 * float(shares.mean()):.1f}")
        assert 100 * float(shares.mean()) == pytest.approx(expected, abs=points), name


def test_the_quantiles(result, reference):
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
    print(f"largest gap: {100 * abs(gaps).max():.2f} points")
    assert (abs(gaps) < 4 * np.sqrt(2 * shares * (1 - shares) / REPLICATES)).all()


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
    print(f"{len(gaps)} values within {max(gaps):.2g}")
    assert len(gaps) >= 37
    assert np.max(gaps) < (1e-5 if precision == 64 else 2e-3)
    assert any("Ricker b is negative" in n for n in result.notes) == (stock == "north-sea-cod")
