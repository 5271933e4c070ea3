"""Hightower and Grossman (1987).

rehabilitation_optima.csv holds the optima of the same stocks from a separate NumPy model, solved
by L-BFGS-B. Its CVs are in per cent.
"""

import functools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpumse as gm
from gpumse.ensemble import run
from gpumse.parameters import Grid, to_data
from gpumse.resources import EXAMPLES
from gpumse.study.file import read_study
from tests.planning.cases import example, posed, solve
from validation.comparisons import Agreement, Figure, Finding
from validation.examples.freeze import FROZEN

OPTIMA = pd.read_csv(Path(__file__).with_name("rehabilitation_optima.csv"))
CASES = list(OPTIMA.groupby(["stock", "case", "years"]).groups)
TARGETS = ["max_harvest", "spawning", "biomass", "target_harvest"]
F01 = 0.5
"""The effort at f0.1, to which the example scales each selectivity."""
HEAVY = ("perch", "heavy", 100)
MODERATE = ("perch", "moderate", 100)
MENHADEN = ("menhaden", "heavy", 25)
ANCHOVY = ("anchovy", "moderate", 25)
CLOSURE = ("spawning", "initial_closure")

TABLE_1 = {
    ("anchovy", "heavy"): [0.6, 0.2, 0, 0, 0],
    ("anchovy", "moderate"): [61.5, 20.7, 6, 1.6, 0.3],
    ("menhaden", "heavy"): [0.6, 0.2, 0, 0, 0, 0, 0, 0],
    ("menhaden", "moderate"): [2.8, 1.4, 0.3, 0.1, 0, 0, 0, 0],
    ("perch", "heavy"): [
        *[28] * 6, 27, 25, 24, 22, 20, 18, 15, 13, 11, 9, 8, 7, 6, 5, 4, 4, 3, 3, 3, 2, 2, 2, 13,
    ],
    ("perch", "moderate"): [
        *[118] * 6, 111, 105, 99, 91, 83, 75, 65, 56, 48, 41, 35, 30, 27, 24, 21, 19, 17, 15, 13,
        11, 10, 9, 70,
    ],
}  # fmt: skip
TABLE_2 = {
    ("anchovy", "heavy", 25): [(74.4, 75), (72.7, 80), (72.9, 79), (72.6, 68)],
    ("anchovy", "heavy", 50): [(97.9, 47), (95.7, 49), (95.8, 49), (95.7, 43)],
    ("anchovy", "moderate", 25): [(108.8, 7), (109.8, 28), (109.9, 28), (110.2, 7)],
    ("anchovy", "moderate", 50): [(116.9, 12), (114.2, 19), (114.3, 19), (111.1, 13)],
    ("menhaden", "heavy", 25): [(433.8, 44), (435.9, 45), (435.9, 45), (427.6, 36)],
    ("menhaden", "heavy", 50): [(483, 30), (477.7, 30), (477.7, 30), (473.9, 25)],
    ("menhaden", "moderate", 25): [(513.3, 13), (500.6, 21), (500.5, 21), (500.8, 6)],
    ("menhaden", "moderate", 50): [(522.2, 7), (510, 14), (510, 14), (510.6, 4)],
    HEAVY: [(0.4, 113), (0.4, 127), (0.4, 129), (0.4, 82)],
    MODERATE: [(0.6, 39), (0.7, 68), (0.7, 69), (0.7, 35)],
}
"""The mean harvest and its CV under each of `TARGETS`."""


@functools.cache
def study():
    return example("rehabilitation")


def job(species, depletion, horizon, **point):
    labels = {"species": species, "depletion": depletion, "horizon": horizon}
    return Grid.select(study(), labels | point)


@functools.cache
def plans(*case):
    return solve(job(*case)).squeeze(["stock", "fishery"])


@pytest.mark.parametrize("case", CASES, ids=str)
def test_optima(case):
    expected = OPTIMA.set_index(["stock", "case", "years"]).sort_index().loc[case]
    for row in expected.itertuples():
        ours = plans(*case).sel(objective=row.objective)
        assert ours.status == gm.Status.SOLVED
        assert row.J - 2e-3 < ours.loss <= row.J + 1e-3
        assert ours.mean_harvest == pytest.approx(row.mean, rel=1e-3)
        assert abs(ours.initial_closure - row.initial_closure) <= 1
        assert ours.end_miss == pytest.approx(row.end_miss, abs=2e-4)
        assert ours.cv_harvest == pytest.approx(row.cv, abs=0.5)
        assert abs(ours.closed_years - row.closed_years) <= 1


@pytest.mark.parametrize("case", CASES, ids=str)
def test_how_the_objectives_compare(case):
    ours = plans(*case)
    spawning, biomass = ours.mean_harvest.sel(objective=["spawning", "biomass"]).values
    assert spawning == pytest.approx(biomass, rel=2e-3)
    problem = posed(job(*case, objective="max_harvest"))
    f = ours.directed_f.dropna("year").transpose("year", "objective")
    losses = problem.under(problem.controls.pad(f.values[None])).loss
    assert f.objective[losses.argmin()] == "max_harvest"


@pytest.mark.parametrize(
    ("species", "horizon", "fmsy", "fcrash", "msy"),
    [
        ("anchovy", 25, 0.619802, 1.534448, 121.759),
        ("menhaden", 25, 0.709942, 2.110101, 544.363),
        ("perch", 100, 0.574695, 1.259416, 1.01455),
    ],
)
def test_reference_points(species, horizon, fmsy, fcrash, msy):
    case = job(species, "heavy", horizon, objective="spawning")
    ours = plans(species, "heavy", horizon).sel(objective="spawning")
    efforts = ours[["f01_total", "fmsy", "fcrash"]] / case.stock.selectivity.values.mean()
    np.testing.assert_allclose(efforts.to_dataarray(), [0.5, fmsy, fcrash], 1e-5)
    at_msy = posed(case.replace(plan=case.plan.replace(target_f="fmsy")))
    assert at_msy.setting.goal.catch.item() == pytest.approx(msy, rel=1e-5)


def test_twice_f01_may_pass_fcrash():
    case = job("perch", "moderate", 25, objective="spawning")
    start = gm.Depleted(at="f0.1_total", times=2.6)
    with pytest.raises(gm.InputError, match=r"stock.start.times: .*fcrash"):
        solve(case.replace(stock=case.stock.replace(start=start)))


@pytest.mark.parametrize("objective", ["spawning", "target_harvest", "log_harvest"])
def test_the_batched_solver_finds_the_same_optima(objective):
    case = job("menhaden", "heavy", 25, objective=objective)
    ours = solve(case.replace(plan=case.plan.replace(solver="batched")))
    expected = plans("menhaden", "heavy", 25).sel(objective=objective)
    assert ours.status == gm.Status.SOLVED
    assert ours.loss == pytest.approx(float(expected.loss), abs=1e-4)


def test_replanning_to_a_fixed_last_year_keeps_to_the_first_plan():
    """Bellman's principle."""
    case = job("menhaden", "moderate", 25, objective="target_harvest")
    keys = {name: getattr(case.plan, name) for name in ("objective", "target_f")}
    procedure = gm.Procedure(rule=gm.Replanning(**keys, last_year=5), first_year=1)
    updated = gm.simulate(case.stock, procedure, years=6, replicates=1, save=["f_multiplier"])
    first = solve(case.replace(years=5)).total_f
    np.testing.assert_allclose(updated.f_multiplier.squeeze(), first.squeeze(), atol=2e-3)


def test_the_published_plans_are_the_examples_own():
    frozen = pd.read_csv(
        FROZEN / "rehabilitation.summary.csv",
    )
    frozen = frozen.groupby(["species", "depletion", "horizon"])
    for case in TABLE_2:
        for name in ("mean_harvest", "cv_harvest"):
            np.testing.assert_allclose(plans(*case)[name], frozen.get_group(case)[name], 1e-3)


@pytest.mark.parametrize(("species", "depletion"), TABLE_1)
def test_the_stocks_start_from_table_1(species, depletion):
    """They were fitted to it. The perch's selectivity has too few knots to meet every digit."""
    ours = plans(species, depletion, 100 if species == "perch" else 25).start_numbers
    within = 2 if species == "perch" else 0.05
    np.testing.assert_allclose(ours[0], TABLE_1[species, depletion], atol=within)


def test_both_examples_have_the_same_stocks():
    for species in ("anchovy", "menhaden"):
        updated = example("updated_plan", species=species).stock
        plain = updated.replace(first_year=0, recruitment=updated.recruitment.replace(noise=None))
        assert to_data(plain) == to_data(job(species, "moderate", 25).stock)


def one(case, objective, name):
    return float(plans(*case)[name].sel(objective=objective))


def against_table_2(species, mismatch=""):
    """The stocks are stand-ins, so means get the 5% by which the paper's own objectives differ."""
    cases = [case for case in TABLE_2 if case[0] == species]
    means, cvs = np.array([TABLE_2[case][1:] for case in cases]).transpose(2, 0, 1)
    ours = [plans(*case).sel(objective=TARGETS[1:]) for case in cases]
    is_rough = species == "perch"  # whose means have one digit
    yield Agreement(
        f"Table 2, {species}: mean harvests of the three targets (kt)",
        means,
        [plan.mean_harvest for plan in ours],
        0.05,
        is_relative=not is_rough,
        mismatch=mismatch,
    )
    ours = [plan.cv_harvest for plan in ours]
    yield Agreement(
        f"Table 2, {species}: their CVs (%)", cvs, ours, 10, is_relative=False, mismatch=mismatch
    )


def recovery(species):
    """The last year in which the plan for the spawning stock is over 5% from its final harvest."""
    ours = plans(species, "heavy", 25).sel(objective="spawning")
    return int(ours.year[abs(ours.catch / ours.goal_catch - 1) > 0.05].max())


def in_cases(quantity, theirs, holds, least, mismatch=""):
    count = sum(bool(holds(plans(*case))) for case in TABLE_2)
    said = f"in {count} of {len(TABLE_2)} cases"
    return Finding(quantity, theirs, said, count >= least, mismatch=mismatch)


def log_is_like_greatest(plan):
    both = plan[["closed_years", "cv_harvest"]].sel(objective=["log_harvest", "max_harvest"])
    gap = abs(both.diff("objective"))
    return gap.closed_years <= 1 and gap.cv_harvest <= 10


def anchovy_rows():
    """Its greatest harvest, which varies far more than the paper's."""
    stiff = posed(reading(ANCHOVY, gm.MaxHarvest(relative=True), 1e6))
    efforts, catch = steepest_ascent(stiff, F01)
    tuned = one(("anchovy_tuned", *ANCHOVY[1:]), "max_harvest", "cv_harvest")
    cause = (
        "The cause is only partly established. For the moderate case over 25 years, our optimum "
        f"closes {one(ANCHOVY, 'max_harvest', 'closed_years'):.0f} years. The paper's search, from "
        f"f0.1 with an end point of weight 1,000,000, closes {closed(efforts)} and gives a CV of "
        f"{100 * catch.std(ddof=1) / catch.mean():.0f}. The optimum of `anchovy_tuned` gives "
        f"{tuned:.0f}."
    )
    for depletion, said in (("heavy", "heavily"), ("moderate", "moderately")):
        cases = [("anchovy", depletion, horizon) for horizon in (25, 50)]
        theirs = np.array([TABLE_2[case][0][1] for case in cases])
        ours = np.array([one(case, "max_harvest", "cv_harvest") for case in cases])
        yield Finding(
            f"Greatest harvest: CV, {said} fished anchovy, over 25 and 50 years (%)",
            "{} and {}".format(*theirs),
            "{:.0f} and {:.0f}".format(*ours),
            abs(ours - theirs).max() <= 10,
            mismatch=cause,
        )


def log_closures(quantity, years, mismatch=""):
    """The paper says only that such plans are usually like those for the greatest harvest."""
    theirs = "usually like the greatest harvest"
    return Finding(quantity, theirs, f"{years:.0f}", years == 0, mismatch=mismatch)


def closed(efforts):
    return int((efforts < 0.01 * F01).sum())


def test_the_papers_findings(publish):
    tuned = one(("anchovy_tuned", "heavy", 25), "spawning", "mean_harvest")
    usual = one(("anchovy", "heavy", 25), "spawning", "mean_harvest")
    anchovy = (
        "The paper's Table 1 hardly constrains the anchovy's M, on which recovery rests. Lowering "
        f"it to suit one cell of Table 2 (`anchovy_tuned`) moves that from {usual:.1f} to "
        f"{tuned:.1f} kt."
    )
    beaten = sum(row[0][0] < row[1][0] for row in TABLE_2.values())
    search = (
        f"The paper's plans for the greatest harvest are not optimal: in {beaten} rows of its "
        "Table 2 they catch less than its plan for the spawning stock, which pays no penalty. The "
        "next table repeats its search."
    )
    log = (
        "The paper prints no result for the log harvest, and compares it with plans that are not "
        "optimal. Its plan also depends on the unit of harvest, which the paper does not give."
    )
    steadiest = sum(row[3][1] == min(cv for _, cv in row) for row in TABLE_2.values())
    long = plans("menhaden", "moderate", 50).sel(objective="max_harvest")
    at_fmsy = long.fbar.sel(year=slice(21, 30)).mean() / long.fmsy

    def greatest(quantity, case, name, theirs, within):
        ours = one(case, "max_harvest", name)
        return Figure(f"Greatest harvest: {quantity}", theirs, ours, within, mismatch=search)

    def cvs(plan):
        return plan.cv_harvest.sel(objective=TARGETS)

    rows = [
        *against_table_2("menhaden"),
        *against_table_2("perch"),
        *against_table_2("anchovy", anchovy),
        Figure("Years to rebuild heavily fished menhaden", (5, 10), recovery("menhaden"), 0),
        Figure("The same, anchovy", (5, 10), recovery("anchovy"), 0, mismatch=anchovy),
        Figure("Closed years that rebuild heavily fished perch", 60, one(HEAVY, *CLOSURE), 5),
        Figure("The same, moderately fished", 25, one(MODERATE, *CLOSURE), 5),
        in_cases(
            "The target harvest varies least",
            f"in {steadiest} of {len(TABLE_2)} cases",
            lambda plan: cvs(plan).idxmin() == "target_harvest",
            least=steadiest,
        ),
        in_cases(
            "The spawning stock or biomass varies most",
            "in all",
            lambda plan: cvs(plan).idxmax() != "max_harvest",
            least=len(TABLE_2),
            mismatch=search,
        ),
        Figure("Greatest harvest: F / Fmsy in a long plan", 1, at_fmsy, 0.01),
        greatest("closed years, heavily fished menhaden", MENHADEN, "closed_years", 0, 0),
        greatest("closed years, heavily fished perch", HEAVY, "closed_years", 0, 0),
        greatest("closed years, moderately fished perch", MODERATE, "closed_years", 0, 0),
        greatest("CV, heavily fished perch (%)", HEAVY, "cv_harvest", 113, 10),
        greatest("CV, moderately fished perch (%)", MODERATE, "cv_harvest", 39, 10),
        *anchovy_rows(),
        in_cases(
            "The log harvest is like it, to a closed year and 10 points of CV",
            "usually",
            log_is_like_greatest,
            least=len(TABLE_2) // 2 + 1,
            mismatch=log,
        ),
        log_closures(
            "Log harvest: closed years, heavily fished perch",
            one(HEAVY, "log_harvest", "closed_years"),
            mismatch=log,
        ),
        *updating(),
    ]
    publish("hightower_grossman", "Paper", rows)


def test_menhaden_has_its_peak_recruitment_after_four_closed_years():
    case = job(*MENHADEN, objective="spawning")
    a, b = (float(getattr(case.stock.recruitment.curve, name).values) for name in "ab")
    recruits = posed(case).projection.unfished.recruits[0, 5, 0]
    assert recruits == pytest.approx(a / (b * np.e), rel=0.01)


def updating():
    """Figure 4, from its example."""
    ours = run(example("updated_plan"), read_study(EXAMPLES / "updated_plan.toml").run)
    assert (ours.advice_status == gm.Status.SOLVED).all()
    updated, first = (ours.sel(update=update) for update in ("yearly", "never"))
    gap = np.sqrt(((updated.f_multiplier - first.f_multiplier) ** 2).mean(["replicate", "year"]))
    anchovy, menhaden = gap.sel(species=["anchovy", "menhaden"]).values / F01
    said = f"{anchovy:.2f} and {menhaden:.2f} of f0.1"
    quantity = "Updated less first effort, anchovy and menhaden (RMS)"
    yield Finding(quantity, "small, and greater", said, menhaden > anchovy)
    updated = updated.sel(species="menhaden")
    is_strong = updated.recruits > updated.recruits.quantile(0.9)
    effort = updated.f_multiplier
    at_once, next_year = (
        float((effort.shift(year=-years) / effort.shift(year=1) - 1).where(is_strong).mean())
        for years in (0, 1)
    )
    late = (
        "The stand-in menhaden is fully selected only at age 2, by when its effort has changed by "
        f"{next_year:.0%}."
    )
    quantity = (
        "Menhaden's effort as one of the strongest tenth of year classes arrives (our threshold "
        "is a fall of 10%)"
    )
    yield Finding(quantity, "falls sharply", f"{at_once:.0%}", at_once < -0.1, mismatch=late)


def steepest_ascent(problem, effort):
    """The paper's equation 15, until a step gains under 0.1%. Return the efforts and harvests."""
    lengths = np.geomspace(1e-9, 1, 120)
    at = problem.at(point := np.full_like(problem.guess, effort) / problem.controls.span[0])
    while True:
        slope = at.gradient()
        trials = (point - lengths * slope / abs(slope).max()).clip(0, 1)
        point = trials[:, [problem.at(trials).loss.argmin()]]
        last, at = at, problem.at(point)
        if last.loss - at.loss < 1e-3 * abs(last.loss):
            paths = at.paths.during(problem.controls.rows)
            return paths.directed_f.ravel(), paths.catch.ravel()


def reading(case, term, weight, **plan):
    """A case with another first term, another weight on the end point, or other keys."""
    usual = job(*case, objective="max_harvest")
    objective = [term, gm.EndPoint(weight=weight)]
    return usual.replace(plan=usual.plan.replace(objective=objective, **plan))


def test_other_readings_of_the_greatest_harvest(publish):
    """Each is tried on the heavily fished perch, for which the paper has no closure."""
    harvest = gm.MaxHarvest(relative=True)
    linear = "Harvest is nearly linear in effort, so the optimum rebuilds first and then pulses."
    light = "Under a light end point, steepest ascent gets most of the way to the optimum."

    def optimum(quantity, *objective, **plan):
        ours = solve(reading(HEAVY, *objective, **plan))
        return Figure(quantity, 0, ours.closed_years, 0, mismatch=linear)

    stiff = {case: posed(reading(case, harvest, 1e6)) for case in (HEAVY, MODERATE, MENHADEN)}
    starts = (F01 / 2, F01, 2 * F01)
    stalled = [steepest_ascent(problem, f)[0] for problem in stiff.values() for f in starts]
    catch = plans(*HEAVY).catch.sel(objective="max_harvest")
    cv = 100 * catch.std(ddof=1) / catch.mean()
    still_open = sum(not closed(efforts) for efforts in stalled)
    in_tonnes = solve(reading(HEAVY, gm.LogHarvest(unit=1e-3), 1000))
    up_to_f01 = {"all": {"max_f": F01}}
    rows = [
        optimum("Closed years of the optimum, with an end point of weight 10", harvest, 10),
        optimum("The same, weight 1,000,000", harvest, 1e6),
        optimum("The same, weight 1,000 and effort up to f0.1", harvest, 1000, fisheries=up_to_f01),
        log_closures("Closed years of the log harvest in tonnes", float(in_tonnes.closed_years)),
        Figure(
            "Closed years after steepest ascent from f0.1, weight 1,000",
            0,
            closed(steepest_ascent(posed(reading(HEAVY, harvest, 1000)), F01)[0]),
            0,
            mismatch=light,
        ),
        Figure("The same, weight 1,000,000", 0, closed(stalled[1]), 0),
        Finding(
            "The same for the paper's three cases, from half, once and twice f0.1",
            "none",
            f"none in {still_open} of {len(stalled)} searches",
            still_open > len(stalled) / 2,
        ),
        Figure("The optimum's CV, if Table 2 counts year 0 (%)", 113, cv, 10, mismatch=linear),
    ]
    publish("hightower_grossman_readings", "Paper", rows)
