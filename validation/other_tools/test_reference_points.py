"""Projections and reference points against FLR and EqSim."""

import numpy as np
import pandas as pd
import pytest

import gpumse as gm
from gpumse.tuning.stochastic_points import with_points


@pytest.fixture
def table(reference):
    return lambda name: pd.read_csv(reference(f"peer-results/{name}.csv"))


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


@pytest.mark.parametrize("name", ["plain", "advice_rule"])
def test_eqsim(table, name):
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
    ours = gm.stochastic_reference_points(stock, long_term, replicates=500)
    theirs = table("eqsim_ple4/result_refpts").query("run == @name").mean(numeric_only=True)
    # EqSim read its Fmsy off the one curve that it ran, which here has the trigger.
    ours = with_points(long_term.simulation(stock), ours.isel(rule=[-1]))
    # Theirs is the mean of two seeds, so it has half the variance of ours.
    allowed = 3 * np.sqrt(1.5)
    assert ours.fp05 == pytest.approx(theirs.fp05, abs=allowed * float(ours.fp05_se))
    for own, their in (("fmsy", "median"), ("fmsy_lower", "lower"), ("fmsy_upper", "upper")):
        # Their loess is read off a grid of 1,000 points, and smooths otherwise than our cubic.
        assert ours[own] == pytest.approx(theirs[f"fmsy_{their}_loess"], abs=0.005)
    curves = (
        table("eqsim_ple4/result_curve")
        .query("run == @name")
        .groupby("f_target")
        .mean(numeric_only=True)
    )
    names = {
        "median_landings": "catch_p50",
        "mean_landings": "catch_mean",
        "median_ssb": "ssb_p50",
        "low_ssb": "ssb_p05",
        "prob_below": "p_below_blim",
    }
    alive = ours.isel(rule=-1).sel(f_target=slice(0.01, 0.5))
    for own, their in names.items():
        miss = abs(alive[f"{own}_kept"] - curves[their].values[1 : alive.sizes["f_target"] + 1])
        assert (miss <= allowed * alive[f"{own}_kept_se"] + 2e-4).all(), own


def curve_of(run):
    if run.recruitment == "bevholt":
        return gm.BevertonHolt(a=run.a, b=run.b)
    if run.recruitment == "ricker":
        return gm.Ricker(a=run.a, b=run.b)
    if run.recruitment == "segreg":
        return gm.HockeyStick(a=run.a * run.b, b=run.b)
    return gm.Constant(recruits=1 if run.recruitment == "per_recruit" else run.a)


@pytest.mark.parametrize(
    "name", ["per_recruit", "bevholt", "ricker", "segreg", "bevholt_spawn", "bevholt_discards"]
)
def test_flbrp(table, backend_name, name):
    biology = table("brp_ple4/biology").query("run == @name").set_index("age")
    selectivity = biology.landings_sel + biology.discards_sel
    stock = gm.Stock(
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
    theirs = table("brp_ple4/result_curve").query("run == @name")
    ours = gm.equilibrium(stock, theirs.fbar.tolist(), backend=backend_name)
    for own, their in (("landings", "yield"), ("recruits", "recruits"), ("ssb", "ssb")):
        np.testing.assert_allclose(ours[own], theirs[their], rtol=1e-11)
    points = gm.reference_points(stock, backend=backend_name)
    for row in (
        table("brp_ple4/result_refpts")
        .query("run == @name and refpt != 'virgin'")
        .dropna()
        .itertuples()
    ):
        point = points.sel(point=row.refpt.removesuffix(".30"))
        if (name, row.refpt) == ("bevholt_spawn", "spr.30"):
            # FLBRP stops at 30.012% here, so its F is set against our curve instead.
            at = gm.equilibrium(stock, [0, row.fbar, float(point.fbar)]).ssb_per_recruit
            np.testing.assert_allclose(at[1:] / at[0], [0.30012, 0.3], atol=5e-6)
        else:
            assert point.fbar == pytest.approx(row.fbar, rel=1e-5), row.refpt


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


F_AND_CATCH_RUNS = [
    "f_constant_rec",
    "f_bevholt",
    "catch_bevholt",
    "catch_ricker_spawn",
    "catch_too_high",
]


@pytest.mark.parametrize("name", [*F_AND_CATCH_RUNS, "ssb_spawn", "ssb_end"])
def test_flasher(table, backend_name, name):
    run, targets, summary, at_age, stock = flasher_run(table, name)
    # No rule here aims at these two kinds of SSB, so those runs are fished at FLasher's F.
    rule = gm.ConstantF(f=(targets.target_value if run.target == "fbar" else summary.fbar).tolist())
    if run.target == "catch":
        rule = gm.ConstantCatch(tac=targets.target_value.tolist())
    save = ["recruits", "ssb", "catch", "fbar", "numbers", "catch_numbers"]
    ours = gm.simulate(
        stock, gm.Procedure(rule=rule), years=10, replicates=1, save=save, backend=backend_name
    )
    for variable in save[:4]:
        np.testing.assert_allclose(ours[variable][0], summary[variable], rtol=1e-6)
    np.testing.assert_allclose(ours.numbers.values.ravel(), at_age.n, rtol=1e-6)
    np.testing.assert_allclose(ours.catch_numbers.values.ravel(), at_age.catch_n, rtol=1e-6)


@pytest.mark.parametrize("name", F_AND_CATCH_RUNS)
def test_catch_options_against_flasher(table, backend_name, name):
    run, targets, summary, _, stock = flasher_run(table, name)
    key = "f" if run.target == "fbar" else "catch"
    first, second = ({key: value} for value in targets.target_value[:2])
    ours = gm.catch_options(stock, {"theirs": second}, intermediate=first, backend=backend_name)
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
        np.testing.assert_allclose(ours[own].to_array(), summary[variable][: len(own)], rtol=1e-6)


@pytest.mark.parametrize("name", ["f_bevholt", "catch_bevholt", "ssb_end"])
def test_an_ssb_option_finds_flashers_catch(table, backend_name, name):
    *_, summary, _, stock = flasher_run(table, name)
    first, second, third = summary.head(3).itertuples()
    ours = gm.catch_options(
        stock, {"theirs": {"ssb": third.ssb}}, intermediate={"f": first.fbar}, backend=backend_name
    )
    np.testing.assert_allclose([ours.catch[0], ours.fbar[0]], [second.catch, second.fbar], 1e-6)
