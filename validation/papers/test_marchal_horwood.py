"""Marchal and Horwood's study, against their paper and against an independent calculation."""

import numpy as np
import pytest
import xarray as xr

import gpumse as gm
from gpumse.resources import EXAMPLES
from tests.stocks import NOISE, cod, multiannual
from validation.comparisons import Figure, Finding

REPLICATES = 16_384
INDEPENDENT = {
    (1, 7): {"mean_catch": 7462, "prob_ever_below": 0.030, "sd_catch": 7929, "prob_closed": 0.214},
    (5, 7.5): {
        "mean_catch": 7843, "prob_ever_below": 0.645, "prob_below": 0.0103, "mean_ssb": 30_193,
        "prob_capped": 0.0034,
    },
    (10, 9.5): {"mean_catch": 7299, "prob_below": 0.060},
    (1, 4): {"prob_ever_below": 0.644},
    (1, 5): {"prob_ever_below": 0.291},  # from benchmarks/peers/numba_cod.py
    (10, 14): {"prob_ever_below": 0.039},
    (1, 2): {"prob_below": 0.074},
    (5, 6): {"prob_below": 0.041},
    (10, 10): {"prob_below": 0.045, "sd_catch": 2300},
    (1, 1): {"prob_below": 0.52},
    (5, 1): {"prob_below": 0.43},
    (10, 1): {"prob_below": 0.32},
    (1, 10): {"sd_catch": 8846},
    (5, 10): {"prob_below": 0.002, "sd_catch": 4181},
}  # fmt: skip
LAST_DIGIT = {0.030: 1e-3, 0.060: 1e-3}


def study(period, ratio, replicates=REPLICATES, method="II", **options):
    stock = cod(start=gm.Equilibrium(ssb=4000 * ratio, noise=NOISE))
    procedure = multiannual(period, 4000 * ratio, method=method)
    statistics = gm.Performance(limit=4000)
    return gm.simulate(
        stock, procedure, years=200, replicates=replicates, statistics=statistics, **options
    )


def example(gpumse, folder, name, *changes):
    """Run an example with ten times the paper's replicates, and return its results."""
    flags = [flag for change in changes for flag in ("--set", change)]
    flags += ["--replicates", "2000", "--save", "none", "--no-report"]
    code, _, error = gpumse("run", EXAMPLES / f"{name}.toml", "--out", folder / name, *flags)
    assert code == 0, error
    return xr.open_zarr(folder / name / "results.zarr", chunks=None)


def crossing(risk, level):
    """The ratio at which a falling risk passes a level."""
    return np.interp(-level, -risk.values, risk.target_ratio)


def equilibrium_rows():
    points = gm.reference_points(cod(), spr=4000 / float(gm.equilibrium(cod(), 0).ssb))
    at_limit = points.sel(point="spr")
    best = points.sel(point="msy")
    return [
        Figure("Equilibrium catch at the limit (t)", 5577, at_limit.catch, 0.5),
        Figure("Mean F there", 0.93, at_limit.fbar, 0.005),
        Figure("Greatest equilibrium catch (t)", 7834, best.catch, 0.001, is_relative=True),
        Figure("SSB / limit there", 7.2, best.ssb / 4000, 0.05),
        Figure("Unfished SSB (t)", 117_000, gm.equilibrium(cod(), 0).ssb, 500),
    ]


def out_of_reach_rows():
    """Their third failure is of a stock that is too large, so see what size ours are."""
    save = ["out_of_reach", "new_advice", "estimated_ssb"]
    runs = {
        7.5: study(gm.each("period", [10]), 7.5, 1000, save=save),
        1: study(gm.each("period", [4, 5, 10]), 1, 1000, save=save),
    }
    large = sum(
        float(run.out_of_reach.where(run.estimated_ssb > 4000 * ratio).sum())
        for ratio, run in runs.items()
    ) / sum(float(run.out_of_reach.sum()) for run in runs.values())
    cause = (
        f"They describe only a stock that is too large to be fished down, and {large:.1%} of these "
        "periods start above the target. In the others the forecast stock is too small to yield "
        "the constant TAC in every year."
    )
    names = {
        7.5: "Periods in which no TAC meets the target (β3): period 10, ratio 7.5",
        1: "The same: periods 4, 5 and 10, ratio 1",
    }
    for ratio, run in runs.items():
        years = ["replicate", "year"]
        missed = (run.out_of_reach.sum(years) / run.new_advice.sum(years)).values
        said = ", ".join(f"{share:.0%}" for share in missed)
        yield Finding(names[ratio], "rare", said, missed.max() < 0.02, mismatch=cause)


def failure_rows():
    """Figure 3, whose trends are known only from the text."""
    ratio = xr.DataArray([1, 5], coords={"ratio": [1, 5]})
    save = ["fishing_status", "advice_status"]
    run = study(gm.each("period", [1, 5, 10]), ratio, 1000, save=save)
    is_second = (run.fishing_status == gm.Status.CAPPED) & (run.advice_status == gm.Status.SOLVED)
    strict = is_second.mean(["replicate", "year"]).sel(ratio=5).values
    cause = (
        "The paper's text seems to have the period the wrong way round in both trends: it explains "
        "closures by a period too short for recovery, and later has the F cap bind at a low ratio "
        "and a long period. Its curves are not in the text at hand. Without the years of a β3 "
        f"failure, β2 still rises, from {strict[0]:.1%} to {strict[-1]:.1%}."
    )
    for name, what, sign in (
        ("prob_closed", "Years closed (β1)", 1),
        ("prob_capped", "Years at the F cap (β2)", -1),
    ):
        for quantity, shares, mismatch in (
            (f"{what} at period 1: ratios 1 and 5", run[name].sel(period=1), ""),
            ("The same at ratio 5: periods 1, 5 and 10", run[name].sel(ratio=5), cause),
        ):
            said = ", ".join(f"{share:.1%}" for share in shares.values)
            is_met = (sign * np.diff(shares) > 0).all()
            yield Finding(quantity, "rise" if sign > 0 else "fall", said, is_met, mismatch=mismatch)


def test_the_paper(gpumse, tmp_path, publish):
    """Their ratios are whole numbers read from curves, and their catches have an s.e. of 0.5%."""
    grid = "procedure.rule.target_ssb={from=1,to=%s,by=%s,times=4000,dimension='target_ratio'}"
    periods = "procedure.rule.period={each=[1,5,10]}"
    found = example(gpumse, tmp_path, "celtic_cod", periods, grid % (15, 0.5))
    methods = example(gpumse, tmp_path, "celtic_cod_methods", grid % (10, 9))
    rows = equilibrium_rows()
    for what, name, level, theirs in [
        ("5% of years below the limit", "prob_below", 0.05, {1: 2, 5: 6, 10: 10}),
        ("a 50% chance of ever falling below", "prob_ever_below", 0.5, {1: 4, 10: 11}),
        ("a 5% chance of that", "prob_ever_below", 0.05, {1: 7, 10: 14}),
    ]:
        for period, ratio in theirs.items():
            ours = crossing(found[name].sel(period=period), level)
            rows.append(Figure(f"Ratio for {what}: period {period}", ratio, ours, 1, digits=2))
    for period, catch in {1: 7480, 5: 7857, 10: 7340}.items():
        ours = found.mean_catch.sel(period=period).max()
        name = f"Greatest mean catch (t): period {period}"
        rows.append(Figure(name, catch, ours, 0.01, is_relative=True))
    at_limit = 100 * found.prob_below.sel(target_ratio=1)
    low = (
        "The paper does not say which TAC it sets where no constant one can be taken. Ours is at "
        "most the first year's catch at the F cap, which spares a small stock."
    )
    spread = found.sd_catch.sel(target_ratio=10)
    one, two = methods.prob_below.sel({"target_ratio": 10, "method": ["I", "II"]}).values
    rows += [
        Figure("Years below the limit at ratio 1 (%): period 1", (35, 55), at_limit[0], 2),
        Figure("The same: period 10", (35, 55), at_limit[-1], 2, mismatch=low),
        Figure("SD of catch at ratio 10: period 10 / period 1", 0.25, spread[-1] / spread[0], 0.03),
        Finding(
            "Years below the limit at period 5, ratio 10",
            "often under Method I",
            f"{one:.0%}, and {two:.1%} under Method II",
            one > 0.1 > 10 * two,
        ),
    ]
    publish("marchal_horwood", "Paper", [*rows, *failure_rows(), *out_of_reach_rows()])


def test_equilibrium(backend_name, precision):
    options = {"backend": backend_name, "precision": precision}
    points = gm.reference_points(cod(), spr=4000 / 117_194.9, **options)
    best = points.sel(point="msy")
    at_limit = points.sel(point="spr")
    assert gm.equilibrium(cod(), 0, **options).ssb == pytest.approx(117_195, abs=0.5)
    assert best.catch == pytest.approx(7832.79, abs=0.006)
    assert best.ssb / 4000 == pytest.approx(7.213, abs=5e-4)
    assert best.fbar == pytest.approx(0.2474, abs=5e-5)
    assert at_limit.fbar == pytest.approx(0.9255, abs=5e-5)
    stock = cod(noise=None, start=gm.Equilibrium(ssb=4000))
    steady = gm.simulate(stock, multiannual(5, 4000, cv=0), years=5, replicates=1, **options)
    np.testing.assert_allclose(steady.catch, 5576.65, atol=0.006)


@pytest.mark.parametrize(("period", "ratio"), INDEPENDENT)
def test_method_two(precision, period, ratio):
    result = study(period, ratio, precision=precision, save=["fishing_status"])
    assert result.prob_failed == 0
    for name, expected in INDEPENDENT[period, ratio].items():
        if name.startswith("prob"):
            # Both sides have Monte Carlo error, and theirs is rounded.
            rounding = LAST_DIGIT.get(expected, 10.0 ** -len(str(expected)[2:])) / 2
            tolerance = 3 * np.sqrt(2) * float(result[f"{name}_se"]) + rounding
        else:
            tolerance = expected * (0.015 if name == "sd_catch" else 0.007)
        assert result[name] == pytest.approx(expected, abs=tolerance), name


def test_method_one_fails_as_the_paper_reports(precision):
    result = study(5, 10, 4000, "I", precision=precision)
    assert result.prob_below == pytest.approx(0.24, abs=0.008)
    assert result.sd_catch == pytest.approx(13_400, rel=0.015)


def test_float32_follows_float64():
    ratio = xr.DataArray([1, 7.5], coords={"ratio": [1, 7.5]})
    double, single = (study(gm.each("period", [1, 5]), ratio, 2048, precision=p) for p in (64, 32))
    for name in ("prob_below", "mean_ssb", "mean_catch", "sd_catch"):
        assert (abs(single[name] - double[name]) <= 0.1 * double[f"{name}_se"]).all()
    drift = abs(single.ssb / double.ssb - 1).quantile([0.5, 0.999], ["replicate", "year"])
    assert (drift.max(["period", "ratio"]) < [2e-6, 2e-3]).all()


def test_native_follows_numpy():
    native, twin = (study(5, 7.5, 64, backend=name) for name in ("native", "numpy"))
    assert (np.quantile(abs(native.ssb / twin.ssb - 1), [0.5, 0.999]) < [1e-14, 1e-11]).all()
