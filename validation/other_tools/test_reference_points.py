"""Projections and reference points against FLR and EqSim."""

import functools

import numpy as np
import pandas as pd
import pytest

import gpumse as gm
from gpumse.tuning.stochastic_points import with_points
from validation.comparisons import Figure, faults
from validation.pooling import pooled

EQSIM_RUNS = {"plain": "Mean biology", "advice_rule": "Resampled biology, errors and a trigger"}
EQSIM_CURVES = {
    "median_landings": "catch_p50",
    "mean_landings": "catch_mean",
    "median_ssb": "ssb_p50",
    "low_ssb": "ssb_p05",
    "prob_below": "p_below_blim",
}
STANDARD_ERRORS = 3 * np.sqrt(1.5)
"""Three of a difference, in ours: EqSim's mean of two seeds has half the variance of ours."""
FLBRP_RUNS = ["per_recruit", "bevholt", "ricker", "segreg", "bevholt_spawn", "bevholt_discards"]
F_AND_CATCH_RUNS = [
    "f_constant_rec",
    "f_bevholt",
    "catch_bevholt",
    "catch_ricker_spawn",
    "catch_too_high",
]


@pytest.fixture(scope="module")
def table(reference):
    return functools.cache(lambda name: pd.read_csv(reference(f"peer-results/{name}.csv")))


def test_projections_and_equilibria_meet_flr(table, publish):
    publish("flr", "FLR", [*flasher(table, "native"), *flbrp(table, "native")])


def test_numpy_meets_flr_too(table):
    assert faults([*flasher(table, "numpy"), *flbrp(table, "numpy")]) == []


def test_stochastic_points_meet_eqsim(table, publish):
    publish("eqsim", "EqSim", [row for name in EQSIM_RUNS for row in eqsim(table, name)])


def plaice_for_eqsim(biology, run):
    years = biology.set_index(["year", "age"]).to_xarray().rename(year="past_year")
    years["f"] = years.f / years.f.sel(age=slice(2, 6)).mean("age")
    if run.average_biology:
        years = years.mean("past_year")
    noise = gm.Lognormal(sigma=run.sigma, rho=run.rho, centre="median", clip=3)
    return gm.Stock(
        ages=years.age, natural_mortality=years.m, maturity=years.mat, stock_weight=years.stock_wt,
        catch_weight=years.catch_wt, selectivity=years.f, fbar_ages=[2, 6], max_f=10,
        recruitment=gm.Recruitment(curve=gm.HockeyStick(a=run.a * run.b, b=run.b), noise=noise),
        start=gm.Equilibrium(f=0.2),
    )  # fmt: skip


def eqsim(table, name):
    run = table("eqsim_ple4/settings").set_index("run").loc[name]
    stock = plaice_for_eqsim(table("eqsim_ple4/biology"), run)
    long_term = gm.StochasticEquilibrium(
        limit=run.blim,
        trigger=run.btrigger or None,
        highest_f=0.6,
        steps=40,
        f_cv=run.f_cv,
        f_phi=run.f_phi,
    )
    ours = gm.stochastic_reference_points(stock, long_term, replicates=500, backend="native")
    theirs = table("eqsim_ple4/result_refpts").query("run == @name").mean(numeric_only=True)
    # EqSim read its Fmsy off the one curve that it ran, which here has the trigger.
    ours = with_points(long_term.simulation(stock), ours.isel(rule=[-1]))
    points = {
        f"{EQSIM_RUNS[name]}: Fmsy": (theirs.fmsy_median_loess, ours.fmsy, 0.005),
        "The same: lower end of its range": (theirs.fmsy_lower_loess, ours.fmsy_lower, 0.005),
        "The same: upper end": (theirs.fmsy_upper_loess, ours.fmsy_upper, 0.005),
        "The same: Fp.05": (theirs.fp05, ours.fp05, STANDARD_ERRORS * float(ours.fp05_se)),
    }
    for quantity, (their, own, within) in points.items():
        yield Figure(quantity, round(their, 4), own, within, digits=4)
    curves = table("eqsim_ple4/result_curve").query("run == @name")
    curves = curves.groupby("f_target").mean(numeric_only=True)
    alive = ours.isel(rule=-1).sel(f_target=slice(0.01, 0.5))
    pairs = {}
    for own, their in EQSIM_CURVES.items():
        error = alive[f"{own}_kept_se"] + 2e-4 / STANDARD_ERRORS  # a risk of 0 has no error
        at_targets = curves[their].values[1 : alive.sizes["f_target"] + 1]
        pairs[own] = at_targets / error, alive[f"{own}_kept"] / error
    quantity = "The same: catch, SSB and risk at each F up to 0.5, in standard errors"
    yield pooled(quantity, pairs, STANDARD_ERRORS, is_relative=False)


def curve_of(run):
    if run.recruitment == "bevholt":
        return gm.BevertonHolt(a=run.a, b=run.b)
    if run.recruitment == "ricker":
        return gm.Ricker(a=run.a, b=run.b)
    if run.recruitment == "segreg":
        return gm.HockeyStick(a=run.a * run.b, b=run.b)
    return gm.Constant(recruits=1 if run.recruitment == "per_recruit" else run.a)


def flbrp_stock(table, name):
    biology = table("brp_ple4/biology").query("run == @name").set_index("age")
    selectivity = biology.landings_sel + biology.discards_sel
    return gm.Stock(
        ages=biology.index.tolist(),
        natural_mortality=biology.m,
        maturity=biology.mat,
        stock_weight=biology.stock_wt,
        catch_weight=biology.landings_wt,
        discard_weight=biology.discards_wt,
        selectivity=selectivity,
        landed_share=biology.landings_sel / selectivity,
        fbar_ages=[2, 6],
        f_before_spawning=biology.f_spwn,
        m_before_spawning=biology.m_spwn,
        recruitment=gm.Recruitment(
            curve=curve_of(table("brp_ple4/settings").set_index("run").loc[name])
        ),
    )


def flbrp(table, backend):
    stocks = {name: flbrp_stock(table, name) for name in FLBRP_RUNS}
    refpts = table("brp_ple4/result_refpts").dropna().set_index("run")
    curves = {}
    points = {}
    for name, stock in stocks.items():
        theirs = table("brp_ple4/result_curve").query("run == @name")
        ours = gm.equilibrium(stock, theirs.fbar.tolist(), backend=backend)
        for own, their in (("landings", "yield"), ("recruits", "recruits"), ("ssb", "ssb")):
            curves[name, own] = theirs[their], ours[own]
        found = gm.reference_points(stock, backend=backend).fbar
        for row in refpts.loc[name].query("refpt != 'virgin'").itertuples():
            points[name, row.refpt] = (
                row.fbar,
                float(found.sel(point=row.refpt.removesuffix(".30"))),
            )

    short = points.pop(("bevholt_spawn", "spr.30"))
    at = gm.equilibrium(stocks["bevholt_spawn"], [0, *short]).ssb_per_recruit
    left = (at[1:] / at[0]).values
    np.testing.assert_allclose(left, [0.30012, 0.3], atol=5e-6)
    why = f"FLBRP's F leaves {left[0]:.3%} of the unfished SSB per recruit, and ours {left[1]:.3%}."
    return [
        headline("FLBRP: Fmsy on a Beverton-Holt curve", *points["bevholt", "msy"], 1e-5),
        pooled(f"Landings, recruits and SSB along {len(stocks)} equilibrium curves", curves, 1e-11),
        pooled("Fmax, F0.1, F30%, Fmsy and Fcrash", points, 1e-5),
        headline("F30% with spawning within the year", *short, 1e-5, mismatch=why),
    ]


def headline(quantity, theirs, ours, within, **options):
    """Return a figure with seven digits on each side, from a relative tolerance."""
    return Figure(quantity, float(f"{theirs:.7g}"), ours, within * theirs, digits=7, **options)


def flasher_run(table, name):
    """Return a run's settings, targets and results, and the stock from which it starts."""
    run = table("fwd_ple4/settings").set_index("run").loc[name]
    biology, last = (
        table(f"fwd_ple4/{file}").set_index("age") for file in ("biology", "last_data_year")
    )
    targets, summary, at_age = (
        table(f"fwd_ple4/{file}").query("run == @name", local_dict={"name": name})
        for file in ("targets", "result_summary", "result_at_age")
    )
    alive = (last.n * np.exp(-last.f - last.m)).to_numpy()
    ssb = (last.n * np.exp(-run.spawning_time * (last.f + last.m)) * last.mat * last.stock_wt).sum()
    stock = gm.Stock(
        ages=biology.index.tolist(),
        natural_mortality=biology.m,
        maturity=biology.mat,
        stock_weight=biology.stock_wt,
        catch_weight=biology.catch_wt,
        selectivity=biology.selectivity,
        f_before_spawning=run.spawning_time,
        m_before_spawning=run.spawning_time,
        fbar_ages=[2, 6],
        max_f=4,
        max_f_scale="fbar",
        first_year=2018,
        history=gm.History(ssb={"year": [2017], "values": [ssb]}),
        start=gm.Numbers(numbers=[0, *alive[:-2], alive[-2:].sum()], recruits="drawn"),
        recruitment=gm.Recruitment(
            curve=curve_of(run), multiplier=targets.recruitment_multiplier.tolist()
        ),
    )
    return run, targets, summary, at_age, stock


def flasher(table, backend):
    projected = projections(table, backend, F_AND_CATCH_RUNS)
    theirs, ours = projected["catch_bevholt", "ssb"]
    at_their_f = projections(table, backend, ["ssb_spawn", "ssb_end"])
    return [
        headline("FLasher: SSB in 2027 under catch targets (t)", theirs.iloc[-1], ours[-1], 1e-6),
        pooled("Projections to F and catch targets: N, catch, SSB and Fbar", projected, 1e-6),
        pooled("Projections to SSB targets, fished at FLasher's F", at_their_f, 1e-6),
        pooled("Catch options for an F or a catch", dict(options(table, backend)), 1e-6),
        pooled("Catch options for an SSB", dict(ssb_options(table, backend)), 1e-6),
    ]


def projections(table, backend, names):
    save = ["recruits", "ssb", "catch", "fbar", "numbers", "catch_numbers"]
    pairs = {}
    for name in names:
        run, targets, summary, at_age, stock = flasher_run(table, name)
        # No rule here aims at FLasher's two kinds of SSB, so those runs are fished at its F.
        f = targets.target_value if run.target == "fbar" else summary.fbar
        rule = gm.ConstantF(f=f.tolist())
        if run.target == "catch":
            rule = gm.ConstantCatch(tac=targets.target_value.tolist())
        ours = gm.simulate(
            stock, gm.Procedure(rule=rule), years=10, replicates=1, save=save, backend=backend
        )
        pairs |= {(name, variable): (summary[variable], ours[variable][0]) for variable in save[:4]}
        pairs[name, "numbers"] = at_age.n, ours.numbers.values.ravel()
        pairs[name, "catch_numbers"] = at_age.catch_n, ours.catch_numbers.values.ravel()
    return pairs


def options(table, backend):
    for name in F_AND_CATCH_RUNS:
        run, targets, summary, _, stock = flasher_run(table, name)
        key = "f" if run.target == "fbar" else "catch"
        first, second = ({key: value} for value in targets.target_value[:2])
        ours = gm.catch_options(stock, {"theirs": second}, intermediate=first, backend=backend)
        ours = ours.sel(option="theirs")
        names = {
            "recruits": ["intermediate_recruits", "advice_recruits"],
            "ssb": ["intermediate_ssb", "ssb_advice"],
            "catch": ["intermediate_catch", "catch"],
            "fbar": ["intermediate_fbar", "fbar"],
        }
        if not run.spawning_time:  # or else FLasher's third year has spawned under another F
            names["ssb"].append("ssb_after")
        for variable, own in names.items():
            yield (name, variable), (summary[variable][: len(own)], ours[own].to_array())


def ssb_options(table, backend):
    for name in ("f_bevholt", "catch_bevholt", "ssb_end"):
        *_, summary, _, stock = flasher_run(table, name)
        first, second, third = summary.head(3).itertuples()
        ours = gm.catch_options(
            stock, {"theirs": {"ssb": third.ssb}}, intermediate={"f": first.fbar}, backend=backend
        )
        yield name, ([second.catch, second.fbar], [ours.catch[0], ours.fbar[0]])
