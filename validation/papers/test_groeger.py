"""Groeger et al. (2007).

The tests that publish nothing take their values from a separate NumPy model, solved by SLSQP.
"""

import functools

import numpy as np
import pytest

import gpumse as gm
from gpumse.planning.cautions import problems
from tests.planning.cases import example, solve
from validation.comparisons import Figure, Finding

PAPER = "Gröger et al."
STOCKS = ["cod_gb", "cod_gom", "haddock", "yellowtail", "witch", "plaice"]
STEEP = {"stocks.cod_gb.recruitment.curve": {"kind": "beverton_holt", "a": 35899, "b": 95951}}


def of_targets(**fields):
    return {f"plan.targets.{k}.{name}": value for k in STOCKS for name, value in fields.items()}


def groundfish(control, changes=None):
    changes = {"plan.profile": None} | (changes or {})
    return solve(example("georges_bank", changes, control=control, bycatch=True))


@functools.cache
def four_plans(solver):
    return solve(example("georges_bank", {"plan.solver": solver}))


@functools.cache
def other_bycatch(factor, stocks=tuple(STOCKS)):
    """The constant plan, with all the bycatch of some stocks multiplied."""
    fisheries = example("georges_bank").plan.fisheries
    changes = {
        f"plan.fisheries.{name}.bycatch.{other}": factor * float(share)
        for name, fishery in fisheries.items()
        for other, share in fishery.bycatch.items()
        if other in stocks
    }
    return groundfish("constant", changes)


@functools.cache
def smoothed():
    objective = ["max_harvest", {"kind": "smoothing", "weight": 1e-4}]
    return groundfish("flexible", {"plan.objective": objective})


def gain(changed, base):
    return 100 * float(changed / base - 1)


def flexible_gain_rows(constant, flexible):
    """The stocks that gain from a flexible F in the paper, and not here."""
    unbound = [groundfish(name, {"plan.limit_total_f": False}) for name in ("constant", "flexible")]
    names = ("catch_haddock", "catch_witch")
    haddock, witch = (gain(unbound[1][name], unbound[0][name]) for name in names)
    used = (constant.total_f / constant.f_limit).sel(year=slice(2006, None)).min("year")
    cause = (
        f"A constant F already takes {used.sel(fishery='haddock'):.0%} of haddock's limit on total "
        f"F, and {used.sel(fishery='plaice'):.0%} of that of plaice, which is the witch fishery's "
        f"main bycatch. With limits on directed F alone, haddock gains {haddock:.0f}% and witch "
        f"{witch:.0f}%."
    )
    gains = [gain(flexible[name], constant[name]) for name in names]
    said = " and ".join(f"{one:+.1f}%" for one in gains)
    yield Finding(
        "The same for haddock and witch", "both gain", said, min(gains) > 0, mismatch=cause
    )


def test_the_groundfish_against_the_paper(publish):
    plans = four_plans("scipy")
    constant, flexible = (
        plans.sel(control=name, bycatch=True) for name in ("constant", "flexible")
    )
    free = plans.sel(bycatch=False)
    total = constant.total_catch
    inputs = (
        "The paper's stocks, recruitment and bycatch are not in the text at hand. Ours are from "
        "later assessments, or assumed."
    )
    at_limit = (
        "The assumed recruitment holds each stock at its target at the limit on F. Haddock is "
        "above its target from 2006, so it is fished at that limit. The paper's haddock declines "
        "even at a low F."
    )
    as_bycatch = (
        "Our assumed bycatch alone takes plaice to its limit on F, so its fishery is closed in "
        f"{float(flexible.closed_years_plaice):.0f} years of 10, and its catch cannot rise."
    )
    caught = plans.catch.sel(stock="yellowtail", bycatch=True, year=slice(2006, None))
    steady, varied = abs(caught.diff("year")).mean("year").values
    halved, doubled = (
        abs(gain(other_bycatch(factor, ("cod_gom", "yellowtail", "witch")).total_catch, total))
        for factor in (0.5, 2)
    )
    met = int((plans.reached >= 1 - 1e-4).all(["control", "bycatch"]).sum())
    highest = float((plans.total_f / plans.f_limit).max())
    freed = [
        gain(free.total_catch[row], one.total_catch) for row, one in enumerate([constant, flexible])
    ]
    eased = gain(flexible.total_catch, total)
    even = gain(smoothed().total_catch, total)
    plaice = free.catch_plaice.sel(control="flexible") / flexible.catch_plaice
    yellowtail = gain(flexible.catch_yellowtail, constant.catch_yellowtail)
    # The tolerances are the paper's rounding.
    rows = [
        Figure("Stocks that reach their targets", 6, met, 0),
        Finding("Total F", "within its limits", f"at most {highest:.0%} of them", highest < 1.0001),
        Figure("Multiplier at the profile's peak, constant F", 1, constant.profile.idxmax(), 0.005),
        Figure("The same, flexible F", 1, flexible.profile.idxmax(), 0.005),
        Finding("A flexible F", "raises the catch", f"by {eased:.1f}%", eased > 0),
        Finding(
            "Removing bycatch", "raises the catch", f"by {min(freed):.1f}% or more", min(freed) > 0
        ),
        Finding(
            "Yellowtail's yearly change of catch, flexible F",
            "larger than under a constant F",
            f"{varied / steady:.1f} times as large",
            varied > steady,
        ),
        Finding(
            "A smoothed flexible F",
            "catches about as a constant F",
            f"{even:+.1f}%",
            abs(even) < eased,
        ),
        Figure("Catch under a constant F (t)", 514_833, total, 0.5, mismatch=inputs),
        Figure("Gain from a flexible F (%)", 8.9, eased, 0.05, digits=2, mismatch=inputs),
        Figure("The same for yellowtail (%)", 41, yellowtail, 0.5, digits=2, mismatch=inputs),
        *flexible_gain_rows(constant, flexible),
        Figure(
            "Gain without bycatch, constant F (%)", 6.4, freed[0], 0.05, digits=2, mismatch=inputs
        ),
        Figure(
            "Change with three stocks' bycatch halved (%)",
            0.2,
            halved,
            0.05,
            digits=2,
            mismatch=inputs,
        ),
        Figure("The same, doubled (%)", 10, doubled, 0.5, digits=2, mismatch=inputs),
        Figure(
            "Directed F on haddock",
            0.07,
            constant.mean_directed_f.sel(fishery="haddock"),
            0.005,
            digits=2,
            mismatch=at_limit,
        ),
        Figure(
            "Plaice's catch without bycatch over that with it",
            4,
            plaice,
            0.5,
            digits=2,
            mismatch=as_bycatch,
        ),
    ]
    publish("groeger_groundfish", PAPER, rows)


def check(result, total, tolerance=5e-4):
    assert result.status == gm.Status.SOLVED
    assert result.total_catch == pytest.approx(total, rel=tolerance)


def check_constraints(result):
    assert (result.reached >= 1 - 1e-4).all()
    assert (result.total_f / result.f_limit).max() <= 1 + 1e-4


@pytest.mark.parametrize("solver", ["scipy", "batched"])
@pytest.mark.parametrize(
    ("control", "bycatch", "total"),
    [
        ("constant", True, 719_308),
        ("flexible", True, 740_319),
        ("constant", False, 742_566),
        ("flexible", False, 763_457),
    ],
)
def test_total_catch(control, bycatch, total, solver):
    result = four_plans(solver).sel(control=control, bycatch=bycatch)
    check(result, total, 1e-5)
    check_constraints(result)
    assert result.profile.idxmax() == 1


def test_the_constant_plan():
    result = four_plans("scipy").sel(control="constant", bycatch=True)
    parts = [float(result[f"catch_{name}"]) for name in STOCKS]
    np.testing.assert_allclose(parts, [146_103, 71_996, 365_654, 50_678, 44_788, 40_089], 5e-3)
    f = result.directed_f.sel(year=2010)
    np.testing.assert_allclose(f, [0, 0.01, 0.2207, 0.094, 0.1443, 0], atol=2e-3)
    assert result.fishery_closed_years.values.tolist() == [10, 0, 0, 0, 0, 10]
    assert result.total_f.sel(year=2010, fishery="haddock") == pytest.approx(0.263)
    haddock = result.ssb.sel(stock="haddock", year=[2007, 2015])
    np.testing.assert_allclose(haddock, [296e3, 255e3], 5e-3)


@pytest.mark.parametrize("solver", ["scipy", "batched"])
@pytest.mark.parametrize(("weight", "total"), [(10, 719_308), (1, 771_709)])
def test_penalties(weight, total, solver):
    changes = {"plan.solver": solver, "plan.profile": {"most": 5}}
    result = groundfish("constant", of_targets(penalty=weight) | changes)
    check(result, total)
    assert result.reached[0] == pytest.approx(0.886 if weight == 1 else 1, abs=5e-4)
    assert result.profile.idxmax() == (pytest.approx(3, abs=0.5) if weight == 1 else 1)


@pytest.mark.parametrize(("factor", "total"), [(0.5, 742_566), (2, 635_554)])
def test_other_bycatch(factor, total):
    check(other_bycatch(factor), total)


@pytest.mark.parametrize(
    ("changes", "constant", "flexible"),
    [(of_targets(year=2016), 756_607, 757_818), ({"plan.limit_total_f": False}, 719_850, 861_458)],
)
def test_other_readings(changes, constant, flexible):
    check(groundfish("constant", changes), constant)
    check(groundfish("flexible", changes), flexible)


def test_smoothing():
    check(smoothed(), 713_674)


def test_the_fifteen_per_cent_rule():
    result = groundfish("flexible", {"plan.catch_change": {"most": 0.15}})
    check(result, 509_294)
    check_constraints(result)
    catch = result.catch.sel(year=slice(2006, None)).values
    assert abs(catch[1:] / catch[:-1] - 1).max() <= 0.15 + 1e-4


def test_the_anchored_rule_cannot_be_kept():
    changes = {"years": 3, "plan.targets": {}, "plan.catch_change": {"anchored": True}}
    result = groundfish("flexible", changes)
    assert result.status == gm.Status.CAPPED
    assert result.worst_change.sel(stock="yellowtail") == pytest.approx(0.26, abs=0.005)
    assert "catch of yellowtail is 25.9% of the year before" in problems(result)[0]


@pytest.mark.parametrize("solver", ["scipy", "batched"])
def test_a_target_out_of_reach(solver):
    result = groundfish("constant", STEEP | {"plan.solver": solver})
    assert result.status == gm.Status.CAPPED
    assert np.isnan(result.shortest_time[0])
    assert problems(result) == [
        "No plan keeps to every constraint. "
        "In the nearest plan, target cod_gb reaches 83.93% of its level."
    ]


def herring(changes, replicates=None, save=(), **point):
    job = example("herring_risk", changes, **{"catch_limit": "none"} | point)
    return solve(job, replicates=replicates, save=save if replicates else None)


@functools.cache
def with_foresight():
    return herring({}, 4000, foresight=True).transpose("rho", "overrun", ...)


@functools.cache
def from_fewer_fish():
    """The mean SSB under a limit of 0.25, from all, 80% and 50% of the starting numbers."""
    changes = {"plan.fisheries.adults.max_f": 0.25, "plan.start_bias": {"each": [1, 0.8, 0.5]}}
    result = herring(changes, 1000, ["ssb"], foresight=True, rho=0.0, overrun=1.0)
    return result.ssb.mean("replicate").sel(stock="stock", year=slice(2006, None))


def test_the_herring_against_the_paper(publish):
    result = with_foresight()
    (white, overrun), (correlated, both) = result.mean_risk_ssb.values
    yearly = result.risk_ssb.sel(rho=0.56, overrun=1.2)
    limited = herring({}, 500, foresight=True, catch_limit="15%", rho=0.56, overrun=1.2).risk_ssb
    short = from_fewer_fish().min("year").values < 1300
    halved = from_fewer_fish().sel(start_bias=0.5)
    last = float(halved[-1])
    unit = (
        "The paper gives no unit, and in kt its greatest risk would exceed the whole target. Its "
        "weight on a shortfall is lost too: ours lets a plan with foresight meet the target."
    )
    early = (
        "From our starting numbers the SSB dips in 2008. A limit of 15% on the change of catch, "
        f"which the paper draws, takes the risk of 2008 from {float(yearly.sel(year=2008)):.0f} to "
        f"{float(limited.sel(year=2008)):.0f} kt, beside {float(limited[-1]):.0f} kt in 2015."
    )

    blind = herring({"plan.training_draws": 2000}, 4000, foresight=False, overrun=1.0)
    foreseen = (
        "Our plan foresees the recruits, and so meets the target of 2015 unless it is overrun. "
        "Without foresight, autocorrelation takes this risk from "
        f"{blind.final_risk_ssb.sel(rho=0):.1f} to {blind.final_risk_ssb.sel(rho=0.56):.0f} kt. "
        "The paper's discussion, unlike its results, has almost no risk from either error alone."
    )
    at_end = result.final_risk_ssb.sel(overrun=1).values.round(1)

    def raised(what, risk, least):
        return Finding(what, "rises steeply", f"{risk / white:.1f} times", risk > least)

    rows = [
        raised("Mean risk with an overrun of 20%", overrun, 2 * white),
        raised("The same with autocorrelated recruitment", correlated, 2 * white),
        raised("The same with both", both, max(overrun, correlated)),
        Finding(
            "Risk in 2015, from white noise to autocorrelation alone",
            "rises steeply",
            f"{at_end[0]:g} to {at_end[1]:g} kt",
            at_end[1] > 2 * at_end[0],
            mismatch=foreseen,
        ),
        Finding(
            "First year of risk, with both",
            "2008",
            str(first := int(yearly.year[yearly > 0][0])),
            first == 2008,
        ),
        Finding(
            "Year of greatest risk, with both",
            "2015",
            str(peak := int(yearly.idxmax())),
            peak == 2015,
            mismatch=early,
        ),
        Figure("Mean risk, white noise (ours in kt)", 0.62, white, 0.005, digits=2, mismatch=unit),
        Figure(
            "Risk in 2015, white noise (ours in kt)",
            2.33,
            result.final_risk_ssb[0, 0],
            0.005,
            mismatch=unit,
        ),
        Figure(
            "Risk in 2015, with both (ours in kt)",
            1649.2,
            result.final_risk_ssb[1, 1],
            0.05,
            digits=2,
            mismatch=unit,
        ),
        Finding(
            "Starting numbers that take the SSB under its target at F 0.25",
            "50%, but not 80%",
            ", ".join(f"{share:.0%}" for share in from_fewer_fish().start_bias.values[short]),
            short.tolist() == [False, False, True],
        ),
        Finding(
            "The SSB from 50%",
            "short in 2007, then recovers",
            f"least in {int(halved.idxmin())}, {last:,.0f} kt in 2015",
            halved.idxmin() == 2007 and last > 1300,
        ),
    ]
    publish("groeger_herring", PAPER, rows)


@pytest.mark.parametrize(("before", "catch", "ssb"), [(0, 5530.7, 1768.7), (0.67, 5498.1, 1300)])
def test_herring_without_noise(before, catch, ssb):
    changes = {f"stock.{rate}_before_spawning": before for rate in "fm"}
    result = herring(
        changes | {"stock.recruitment.noise": None, "plan.training_draws": 2000},
        foresight=True,
        overrun=1.0,
    )
    check(result, catch)
    assert result.ssb.sel(year=2015).item() == pytest.approx(ssb, rel=5e-4)


def test_risk_with_both_f_at_their_limits():
    changes = {"plan.fisheries.juveniles.min_f": 0.12, "plan.fisheries.adults.min_f": 0.45}
    result = herring(changes | {"plan.training_draws": 1}, 30_000, foresight=False)
    risk = result.final_risk_ssb.transpose("rho", "overrun")
    np.testing.assert_allclose(risk, [[13.5, 50.7], [69.3, 126.0]], 0.06)


def test_risk_with_foresight():
    result = with_foresight()
    assert not result.prob_not_converged.any()
    assert result.total_catch[0, 0] == pytest.approx(6160, rel=0.015)
    np.testing.assert_allclose(result.mean_risk_ssb, [[5.6, 18.8], [18.7, 42.4]], 0.2)
    assert (abs(result.final_risk_ssb - [[0, 19.7], [0, 47.4]]) <= [[0.1, 4], [0.1, 6]]).all()
    np.testing.assert_allclose(result.prob_missed_ssb[:, 1], [0.16, 0.30], atol=0.03)


def test_one_plan_for_all_replicates():
    result = herring({"plan.training_draws": 2000}, 4000, foresight=False, overrun=1.0)
    best = with_foresight().sel(overrun=1)
    score = result.total_catch - 10 * result.final_risk_ssb
    np.testing.assert_allclose(score, [6157 - 31, 6304 - 170], 0.015)
    assert (best.total_catch - 10 * best.final_risk_ssb > score).all()
    f = result.directed_f_sample.sel(year=slice(2006, None))
    assert (f == f.isel(sample=0)).all()


def test_biased_starting_numbers():
    ssb = from_fewer_fish()
    np.testing.assert_allclose(ssb.min("year"), [1723, 1379, 862], 0.01)
    assert (ssb.idxmin("year") == 2007).all()
    assert (ssb.sel(year=2006) < 1300).values.tolist() == [False, False, True]
