"""Closed forms, reductions, the two solvers against each other, and bad input."""

import functools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import gpumse as gm
from gpumse.ensemble import Execution, ResultFolder
from gpumse.planning.solvers import single
from gpumse.planning.solvers.single import solve_single
from gpumse.reporting.planning import Plans
from gpumse.resources import EXAMPLES
from gpumse.study.file import read_study
from gpumse.study.kinds.base import run_study
from tests.planning.cases import PLAN, example, planning, posed, prey, solve, stock

SCHAEFER = gm.ProductionStock(growth_rate=0.5, carrying_capacity=1000, biomass=100)
TARGET = {"cod": gm.RebuildingTarget(level=2500)}
NOISY = stock(noise=gm.Lognormal(sigma=0.5, rho=0.4))


def plan(stocks, years=8, **fields):
    return solve(planning(stocks, years, **fields)).squeeze(drop=True)


def test_a_production_stock_settles_at_half_its_capacity():
    result = plan(SCHAEFER, 80, fisheries={"all": gm.Fishery(min_f=0.25, max_f=0.25)})
    assert result.ssb[-1] == pytest.approx(500)
    assert result.catch[-1] == pytest.approx(0.5 * 1000 / 4)


def test_an_overrun_catches_no_more_than_a_production_stock_has():
    fixed = {"all": gm.Fishery(min_f=0.8, max_f=0.8)}
    result = plan(SCHAEFER, 3, fisheries=fixed, implementation_bias=3)
    np.testing.assert_allclose(result.catch, [100 + 0.5 * 100 * (1 - 100 / 1000), 0, 0])


@pytest.mark.parametrize("solver", ["scipy", "batched"])
@settings(max_examples=5)
@given(rate=st.floats(0, 0.2))
def test_discounting_follows_the_golden_rule(solver, rate):
    """Clark's: the stock is held where its marginal growth equals the discount rate."""
    result = plan(SCHAEFER, 14, discount_rate=rate, solver=solver)
    np.testing.assert_allclose(result.ssb[7:10], 500 * (1 - rate / 0.5), 1e-3)


def test_a_last_year_is_fished_only_at_a_profit():
    """A unit of effort earns price x catchability x biomass, which is 100."""
    fishery = gm.Fishery(cost=gm.each("cost", [99, 101]), catchability=0.5, max_f=0.4)
    profit = {"objective": ["revenue", "cost"], "prices": {"stock": 2}}
    result = plan(SCHAEFER, 1, fisheries={"all": fishery}, **profit)
    np.testing.assert_allclose(result.effort, [0.8, 0])
    np.testing.assert_allclose(result.loss, [-0.8, 0])


@pytest.mark.parametrize("solver", ["scipy", "batched"])
@pytest.mark.parametrize("price", [1e-12, 1e12])
def test_the_unit_of_money_does_not_change_a_plan(solver, price):
    result = plan(SCHAEFER, 14, objective="revenue", prices={"stock": price}, solver=solver)
    np.testing.assert_allclose(result.ssb[7:10], 500, 1e-3)


def test_revenue_with_price_feedback():
    term = gm.Revenue(elasticity=0.3, reference_catch=80)
    result = plan(SCHAEFER, objective=term, prices={"stock": 3}, discount_rate=0.1)
    revenue = 3 * result.catch**0.7 * 80**0.3 / 1.1 ** np.arange(8)
    assert result.loss == pytest.approx(-float(revenue.sum()))


def test_unit_prices_without_costs_give_the_greatest_catch():
    revenue = [gm.Revenue(elasticity=0, reference_catch=100), gm.Cost()]
    ours = plan(stock(), objective=revenue, targets=TARGET)
    plain = plan(stock(), targets=TARGET)
    xr.testing.assert_allclose(ours[list(PLAN)], plain[list(PLAN)], atol=1e-6)


def test_predators_that_eat_nothing_change_nothing():
    stocks = {"cod": stock(), "sprat": prey()}
    ours = plan(stocks, targets=TARGET, predation=[gm.Predation(predator="cod", prey="sprat")])
    xr.testing.assert_allclose(
        ours[list(PLAN)], plan(stocks, targets=TARGET)[list(PLAN)], atol=1e-6
    )


@pytest.mark.parametrize("together", [False, True])
def test_two_half_areas_give_the_whole(together):
    start = stock().start
    half = stock(
        gm.BevertonHolt(a=500, b=200), start=start.replace(numbers=start.numbers.array / 2)
    )
    targets = {name: gm.RebuildingTarget(level=1250) for name in ("north", "south")}
    if together:
        targets = {"cod": gm.RebuildingTarget(level=2500, stocks=["north", "south"])}
    areas = plan({"north": half, "south": half}, targets=targets)
    whole = plan(stock(), targets=TARGET)
    assert areas.total_catch == pytest.approx(float(whole.total_catch), rel=1e-6)


@pytest.mark.parametrize("control", ["constant", "flexible"])
def test_bycatch_goes_on_during_a_closure(control):
    fisheries = {
        "cod": gm.Fishery(closed_years=[2, 3], max_f=0.4),
        "sprat": gm.Fishery(bycatch={"cod": 0.25}, catchability=0.1, max_effort=3),
    }
    result = plan({"cod": stock(), "sprat": prey()}, fisheries=fisheries, control=control)
    closed = result.sel(year=[2, 3])
    assert not closed.directed_f.sel(fishery="cod").any()
    assert (closed.catch.sel(stock="cod") > 0).any()
    bycatch = 0.25 * closed.directed_f.sel(fishery="sprat")
    np.testing.assert_allclose(closed.total_f.sel(fishery="cod"), bycatch)
    assert result.effort.sel(fishery="sprat").max() == pytest.approx(3)
    assert result.total_f.sel(fishery="cod").max() == pytest.approx(0.4)


def two_fleets(**changes):
    patterns = [[0.4, 0.2, 0, 0, 0, 0, 0], [0, 0.3, 0.8, 0.8, 0.8, 0.8, 0.8]]
    selectivity = xr.DataArray(patterns, {"fleet": ["small", "large"], "age": range(1, 8)})
    return stock(selectivity=selectivity, fbar_ages=(2, 3), **changes)


def test_a_fleets_fbar_is_over_its_own_ages_as_in_a_simulation():
    cod = two_fleets(fleet_fbar_ages={"small": (1, 1)})
    f = {"small": 0.2, "large": 0.3}
    fisheries = {k: gm.Fishery(fleet=k, min_f=v, max_f=v) for k, v in f.items()}
    result = plan(cod, 3, fisheries=fisheries)
    np.testing.assert_allclose(result.fbar, 0.2 * 0.1 / 0.4 + 0.3)
    rule = gm.ConstantF(f={"fleet": list(f), "values": list(f.values())})
    simulated = gm.simulate(cod, gm.Procedure(rule=rule), years=3, replicates=1)
    np.testing.assert_allclose(result.catch, simulated.catch.squeeze())


@pytest.mark.parametrize("solver", ["scipy", "batched"])
def test_a_fleets_limit_holds_its_part_of_the_bycatch(solver):
    """Of the stock's Fbar of 0.65 a unit of effort, the large mesh has 0.55."""
    fisheries = {
        "large": gm.Fishery(stock="cod", fleet="large", max_f=0.3),
        "sprat": gm.Fishery(bycatch={"cod": 0.5}, min_f=0.26, max_f=0.26),
    }
    result = plan({"cod": two_fleets(), "sprat": prey()}, 1, fisheries=fisheries, solver=solver)
    assert result.directed_f[0] == pytest.approx(0.3 - 0.13 * 0.55 / 0.65, abs=1e-4)
    assert result.total_f[0] == pytest.approx(0.3, abs=1e-4)


def test_the_limit_on_a_whole_stock_holds_its_fleets_too():
    fisheries = {
        "all": gm.Fishery(max_f=0.4),
        "small": gm.Fishery(fleet="small", min_f=0.1, max_f=1),
    }
    result = plan(two_fleets(), 1, fisheries=fisheries)
    assert result.fbar == pytest.approx(0.4)
    assert result.total_f[0] == pytest.approx(0.4)


def test_a_small_fishery_at_its_full_effort_is_not_closed():
    result = plan(stock(), 3, fisheries={"cod": gm.Fishery(catchability=1e-4, max_effort=5)})
    assert result.closed_years == 0


def test_values_by_year_cover_the_planned_years():
    limits = xr.DataArray([0.1, 0.2, 0.3], coords={"year": [3, 4, 5]})
    fishery = gm.Fishery(max_f=limits, current_f=[0.6, 0.7])
    term = gm.MaxHarvest(weight=[1, 0, 1])
    result = plan(stock(), 3, first_year=3, fisheries={"cod": fishery}, objective=term)
    np.testing.assert_allclose(result.fbar, [0.6, 0.7, 0.1, 0, 0.3])


def test_a_grid_of_limits():
    result = plan(SCHAEFER, 1, fisheries={"all": {"max_f": {"each": [0.1, 0.2]}}})
    np.testing.assert_allclose(result.total_catch.sel(max_f=[0.1, 0.2]), [10, 20])


def test_recruits_by_class_of_ssb():
    result = plan(stock(), recruit_classes={"stock": {"ssb": [0, 900], "recruits": [300, 1200]}})
    expected = np.where(result.ssb[:-1] >= 900, 1200, 300)
    assert len(set(expected)) == 2
    np.testing.assert_allclose(result.recruits[1:], expected)


def test_the_shortest_time_to_rebuild():
    """Unfished, the biomass runs 100, 145, 207, 289, 392, 511."""
    earliest = gm.RebuildingTarget(level=500, year="earliest", grace=gm.each("grace", [0, 2]))
    result = plan(SCHAEFER, 10, targets={"rebuilt": earliest})
    assert result.shortest_time.values.tolist() == [5, 5]
    assert result.deadline.values.tolist() == [6, 8]
    assert result.ssb.sel(grace=0, year=6) >= 500 * (1 - 1e-4)
    assert plan(SCHAEFER, objective="target_biomass", target_f="fmsy").years_to_goal == 5


@pytest.mark.parametrize("solver", ["scipy", "batched"])
def test_a_target_is_reached_though_the_first_guess_wipes_the_stock_out(solver):
    """From 2,500, half the limit on F leaves nothing, but closure leaves 625."""
    stocks = SCHAEFER.replace(biomass=gm.each("start", [300, 2500, 400]))
    result = plan(stocks, 3, targets={"kept": {"level": 500}}, solver=solver)
    assert not result.status.any()
    assert (result.ssb.sel(year=3) >= 499.9).all()
    assert result.ssb.sel(year=1).values.tolist() == [300, 2500, 400]


def test_every_reference_point_is_that_of_reference_points():
    cod = stock(max_f=9)
    result = plan(cod, 1)
    points = gm.reference_points(cod).fbar
    for name, point in {"f01": "f0.1", "fmsy": "msy", "fcrash": "crash"}.items():
        assert result[name] == pytest.approx(points.sel(point=point).item(), rel=1e-10)


@pytest.mark.parametrize(
    ("point", "variable", "curve"),
    [("f0.1", "f01", "yield_per_recruit"), ("f0.1_total", "f01_total", "catch")],
)
def test_f01_is_where_the_slope_of_its_own_curve_is_a_tenth(point, variable, curve):
    """A stock that starts there is at the target equilibrium, so the plan stays there."""
    cod = stock(start=gm.Depleted(at=point))
    result = plan(cod, 3, objective="target_biomass", target_f=point)
    f = result[variable].item()
    np.testing.assert_allclose(result.directed_f, f, 1e-6)
    values = gm.equilibrium(cod, [0, 1e-7, f, f + 1e-7])[curve].values
    assert (values[3] - values[2]) / (values[1] - values[0]) == pytest.approx(0.1, rel=1e-4)


@pytest.mark.parametrize("point", ["f0.1", "f0.1_total"])
def test_a_production_stock_has_one_f01(point):
    """Its yield is K F (1 - F / r), whose slope is a tenth of K at 0.45 r."""
    result = plan(SCHAEFER, 1, objective="target_biomass", target_f=point)
    assert result.f01 == result.f01_total == 0.45 * 0.5
    assert result.goal_ssb == pytest.approx(550)


def test_fmsy_at_the_edge_of_collapse_can_be_a_target():
    """Yield per recruit still rises where these hockey sticks reach their breakpoints."""
    breakpoints = np.linspace(4000, 6000, 9)
    cod = stock(gm.HockeyStick(a=900, b=gm.each("b", breakpoints.tolist())))
    result = plan(cod, 1, objective="target_biomass", target_f="fmsy")
    np.testing.assert_allclose(result.goal_ssb, breakpoints, 1e-9)


def test_each_stock_and_target_has_its_own_statistics_and_bands(tmp_path):
    stocks = {"cod": NOISY, "sprat": prey()}
    levels = {"cod": 1400, "sprat": 2500}
    targets = {name: {"level": level, "penalty": 1} for name, level in levels.items()}
    rebuilding = gm.Rebuilding(targets=targets, training_draws=10)
    result = gm.plan(stocks, rebuilding, years=4, replicates=40, out=tmp_path).compute()
    exact = result.ssb.quantile(result["quantile"].values, "replicate")
    np.testing.assert_allclose(result.ssb_band, exact.transpose("quantile", "year", "stock"))
    assert result.total_f_band.dims == ("quantile", "year", "fishery")
    for name, level in levels.items():
        own = result.sel(stock=name)
        short = (level - own.ssb).where(own.ssb < level * (1 - 1e-4), 0)
        assert result[f"catch_{name}"] == pytest.approx(own.catch.sum("year").mean().item())
        np.testing.assert_allclose(result[f"risk_{name}"], short.mean("replicate"))
        assert result[f"prob_missed_{name}"] == (short.sel(year=4) > 0).mean()


def test_targets_in_stages():
    targets = {"first": {"level": 1500, "year": 4}, "second": {"level": 3000, "year": 8}}
    assert (plan(stock(), targets=targets).ssb.sel(year=[4, 8]) >= [1499.9, 2999.9]).all()
    stages = [gm.TargetBiomass(level=200, years=(1, 5)), gm.TargetBiomass(share=0.5, years=(6, 9))]
    result = plan(SCHAEFER, 10, objective=stages, target_f="fmsy")
    np.testing.assert_allclose(result.ssb.sel(year=[4, 6, 7, 10]), [200, 200, 250, 250], 1e-4)


def test_an_asymmetric_loss_forgives_a_large_harvest():
    term = gm.TargetHarvest(level=100, above=gm.each("above", [0.0, 1.0]))
    result = plan(SCHAEFER.replace(biomass=900), objective=[term, gm.MaxHarvest(weight=1e-3)])
    assert result.catch.sel(above=0).max() > 200
    # At the optimum of (h / 100 - 1)^2 - h / 1000, h is 105.
    np.testing.assert_allclose(result.catch.sel(above=1), 105, 1e-4)


class SteadyEffort(gm.Term):
    """The sum of the squared steps of F. `slip` spoils its slope."""

    slip: float = 1

    def evaluate(self, paths, setting):
        steps = paths.directed_f[:, 1:] - paths.directed_f[:, :-1]
        slope = setting.xp.zeros_like(paths.directed_f)
        slope[:, 1:] += 2 * steps
        slope[:, :-1] -= 2 * steps * self.slip
        return 1e8 * setting.total(steps**2), gm.Slopes(directed_f=1e8 * slope)


def test_a_term_of_the_users_own():
    smooth = plan(stock(), objective=[gm.MaxHarvest(), SteadyEffort()], targets=TARGET)
    constant = plan(stock(), control="constant", targets=TARGET)
    np.testing.assert_allclose(smooth.directed_f, constant.directed_f, atol=1e-3)


def test_a_term_with_wrong_slopes_is_refused():
    class Wrong(gm.Term):
        def evaluate(self, paths, setting):
            return setting.total(paths.catch**2), gm.Slopes(catch=paths.catch)

    with pytest.raises(gm.InputError, match=r"objective\.0: the slopes that Wrong returns"):
        plan(stock(), objective=Wrong())


@functools.cache
def herring_plans(solver, precision):
    point = {"foresight": True, "catch_limit": "none", "rho": 0.56, "overrun": 1.0}
    job = example("herring_risk", {"plan.solver": solver}, **point)
    return solve(job, replicates=40, save=PLAN, precision=precision)


def test_the_batch_finds_the_optima_of_scipy(precision):
    batch = herring_plans("batched", precision)
    scipy = herring_plans("scipy", 64)
    assert not batch.status.any()
    assert 5 < (batch.ssb.sel(year=2015) < 1301).sum() < 40
    # A poor replicate can have several local optima, which lie close together.
    difference = abs(batch.loss / scipy.loss - 1)
    assert difference.quantile(0.95) < (1e-5 if precision == 64 else 2e-4)
    assert difference.max() < 2e-3


@pytest.mark.parametrize("foresight", [True, False])
def test_plans_do_not_depend_on_blocks_or_grids(foresight, backend_name):
    def run(level, **options):
        targets = {"cod": gm.RebuildingTarget(level=level, penalty=5)}
        job = planning(NOISY, 4, targets=targets, foresight=foresight, training_draws=20)
        return solve(job, backend=backend_name, save=PLAN, **options)[list(PLAN)]

    whole = run(gm.each("level", [1200, 1700]), replicates=11)
    part = run(1700, replicates=5, block=3)
    xr.testing.assert_equal(whole.sel(level=1700, replicate=range(5), drop=True), part)


def test_one_plan_has_one_f_though_the_limits_differ_by_replicate():
    limits = xr.DataArray([0.3, 0.5, 0.8], dims="replicate")
    result = plan(stock(max_f=limits), 3, scale="apical")
    assert (result.directed_f == result.directed_f[0]).all()
    assert result.directed_f.max() == pytest.approx(0.3)


def test_one_plan_keeps_to_a_constraint_on_average():
    job = planning(NOISY, 8, targets=TARGET, training_draws=3000)
    result = solve(job, replicates=3000)
    ssb = result.ssb.sel(year=8)
    np.testing.assert_allclose(result.reached, 1, 1e-6)
    assert 1e-3 < abs(ssb.mean() - 2500) < 6 * ssb.std() / np.sqrt(3000)
    shortfall = (2500 - ssb).where(ssb < 2500)
    risk = float((ssb < 2500).mean() * shortfall.mean())
    assert result.risk_cod.sel(year=8) == pytest.approx(risk, rel=1e-5)


def test_one_plan_holds_its_tacs_to_the_limit_on_change():
    job = planning(NOISY, 8, targets=TARGET, catch_change={"most": 0.15}, training_draws=50)
    tacs = solve(job, replicates=2).tac.values[0, :, 0]
    assert abs(tacs[1:] / tacs[:-1] - 1).max() == pytest.approx(0.15, abs=1e-4)


def test_one_plan_reaches_on_average_a_deadline_that_differs_by_future():
    targets = {"cod": gm.RebuildingTarget(level=2500, year="earliest", grace=1)}
    result = solve(planning(NOISY, 8, targets=targets, training_draws=50), replicates=8)
    assert len(np.unique(result.deadline)) > 1
    np.testing.assert_allclose(result.reached, 1, 1e-6)


def test_implementation_error_is_not_foreseen():
    noise = gm.Lognormal(sigma=0.2)
    job = planning(stock(), 8, targets=TARGET, implementation_noise=noise, implementation_bias=1.2)
    result = solve(job, replicates=2000, save=PLAN).squeeze()
    np.testing.assert_array_equal(result.directed_f[7], plan(stock(), targets=TARGET).directed_f)
    error = (result.total_f / result.directed_f).sel(year=8)
    assert error.mean() == pytest.approx(1.2, abs=0.02)
    assert np.log(error).std() == pytest.approx(0.2, abs=0.01)


def test_the_report_says_when_an_overrun_misses_a_target():
    job = planning(stock(), 8, targets=TARGET, implementation_bias=1.3)
    result = solve(job)
    share = result.ssb.sel(year=8).item() / 2500
    assert result.reached == pytest.approx(1)
    assert result.achieved == pytest.approx(share)
    assert f"target cod at {100 * share:.4g}%" in Plans(job, result).findings().results[0]


def test_stocks_have_their_own_draws():
    problem = posed(planning({"a": NOISY, "b": NOISY}), replicates=2000)
    first, second = np.log(problem.at(problem.guess).paths.recruits[:, 1])
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.08


@pytest.mark.parametrize("solver", ["scipy", "batched"])
def test_a_search_that_is_cut_short_says_so(solver):
    rebuilding = gm.Rebuilding(objective="target_harvest", max_evaluations=2, solver=solver)
    with pytest.warns(gm.GpumseWarning, match="did not converge"):
        assert gm.plan(stock(), rebuilding, years=8).status == gm.Status.NOT_CONVERGED


def test_a_search_that_ends_on_one_poor_step_is_taken_up_again(monkeypatch):
    fields = {"objective": ["target_harvest", "end_point"]}
    best = plan(stock(), **fields)
    minimize = single._minimize

    def hasty(loss, guess, method, options, **others):
        return minimize(loss, guess, method, options=options | {"ftol": next(haste, 0)}, **others)

    haste = iter([0.5, 0.5])
    monkeypatch.setattr(single, "_minimize", hasty)
    assert plan(stock(), **fields).loss == pytest.approx(float(best.loss), rel=1e-8)


def test_replanning_reaches_a_target_by_tac():
    rule = gm.Replanning(objective="max_harvest", target_ssb=2500, last_year=6, control="catch")
    result = gm.simulate(stock(), gm.Procedure(rule=rule), years=7, replicates=1)
    assert result.ssb.sel(year=7).item() == pytest.approx(2500, rel=1e-4)


def first_f(cod, **fields):
    procedure = gm.Procedure(rule=gm.Replanning(objective="target_harvest", horizon=5, **fields))
    return gm.simulate(cod, procedure, years=3, replicates=1).fbar.sel(year=1).item()


def test_replanning_does_not_know_the_biology_to_come():
    rising = xr.DataArray([0.2, 0.2, 0.6], {"year": [1, 2, 3]})
    assert first_f(stock(natural_mortality=rising)) == first_f(stock(natural_mortality=0.2))


def test_replanning_can_aim_at_landings():
    cod = stock(landed_share=[0, 0.3, 1, 1, 1, 1, 1])
    planned = plan(cod, 5, objective="target_harvest", quantity="landings").directed_f[0]
    assert first_f(cod, quantity="landings") == pytest.approx(float(planned), abs=1e-3)
    assert first_f(cod) != pytest.approx(float(planned), abs=1e-3)


@pytest.mark.parametrize(
    "term", [gm.MaxHarvest(years=(1, 2)), gm.TargetHarvest(level=[1, 2, 3]), gm.Cost()]
)
def test_replanning_refuses_terms_that_it_cannot_honour(term):
    with pytest.raises(gm.InputError, match=r"objective\.0.*(horizon moves|no cost)"):
        gm.Replanning(objective=term)


TWO = {"cod": stock(), "sprat": prey()}


@pytest.mark.parametrize(
    ("stocks", "fields", "message"),
    [
        (TWO, {"fisheries": {"code": {}}}, "fisheries.code.stock: .*did you mean 'cod'"),
        (TWO, {"fisheries": {"cod": {"bycatch": {"cod": 1}}}}, "own stock"),
        (TWO, {"fisheries": {"cod": {"fleet": "nets"}}}, "fleet: 'nets' is unknown"),
        (TWO, {"fisheries": {"cod": {"closed_years": [30]}}}, "not among the planned years"),
        (TWO, {"fisheries": {"cod": {"min_f": 0.5, "max_f": 0.4}}}, "cod.min_f: is above"),
        (stock(), {"fisheries": {k: {"min_f": 0.4} for k in "ab"}}, "their min_f put more F on"),
        (SCHAEFER, {"fisheries": {"all": {"max_f": 3}}}, "all.max_f: must be at most 1"),
        (TWO, {"targets": {"hake": {"level": 1}}}, "no stock 'hake'"),
        (TWO, {"targets": {"cod": {"level": 1, "year": 10}}}, "one of the years 1-8"),
        (TWO, {"objective": {"kind": "max_harvest", "stocks": ["hake"]}}, "objective.0.stocks"),
        (TWO, {"objective": {"kind": "revenue", "elasticity": 0.5}}, "reference_catch"),
        (TWO, {"objective": "max_catch"}, "choose from .*max_harvest"),
        (TWO, {"prices": {"sprat": [1, 2]}}, "prices.sprat: has 2 values, but there are 5 ages"),
        (TWO, {"catch_change": {"anchored": True}}, "needs a year before the plan"),
        (TWO, {"first_year": 0}, "first_year: must be 1"),
        (
            TWO,
            {"predation": [{"predator": "cod", "prey": "sprat", "predator_ages": [0, 3]}]},
            "1-7",
        ),
        (TWO, {"objective": "end_point", "target_f": {"times": 50}}, "for cod, .*fcrash"),
        (TWO | {"late": stock(first_year=2)}, {}, "late.first_year: must be the same"),
        ({"a/b": stock()}, {}, "cannot be used in the results"),
        ({}, {}, "give one stock"),
        (NOISY, {"solver": "batched"}, "set foresight = true"),
    ],
)
def test_bad_input(stocks, fields, message):
    with pytest.raises(gm.InputError, match=message):
        plan(stocks, **fields)


def test_a_dimension_cannot_take_the_name_of_an_unsaved_table():
    rebuilding = gm.Rebuilding(discount_rate=gm.each("ssb", [0, 0.1]))
    with pytest.raises(gm.InputError, match="'ssb' cannot be used"):
        gm.plan(stock(), rebuilding, years=3, save=[])


def test_a_study_writes_its_plans_and_can_be_replayed(tmp_path):
    changes = [("plan.control", "constant"), ("run.save", "none")]
    study = read_study(EXAMPLES / "georges_bank.toml", changes)
    finished = run_study(study, Execution(ResultFolder(tmp_path)), report=True)
    summary, yearly = (pd.read_csv(tmp_path / name) for name in ("summary.csv", "tables/plan.csv"))
    assert summary["bycatch"].tolist() == [True, False]
    np.testing.assert_allclose(summary["total_catch"], [719_308, 742_566], 1e-5)
    with_bycatch = yearly[yearly["bycatch"]]
    assert with_bycatch["year"].tolist() == list(range(2006, 2016))
    assert with_bycatch["tac_haddock"].sum() == pytest.approx(365_654, rel=1e-5)
    np.testing.assert_allclose(with_bycatch["f_haddock"], 0.2207, atol=1e-4)
    assert len(list((tmp_path / "figures").iterdir())) == 3
    assert "719,308 t" in finished.findings.results[0]
    again = gm.replay(tmp_path, 0, bycatch=True)
    assert again.summed_harvest == finished.results.total_catch.sel(bycatch=True)


FROM_DATA = """
kind = "plan"
years = 6
run.replicates = 40
data.path = '{data}'
assessment = {{ fbar_ages = [1, 4], peels = 0, method = {{ kind = "adapt", tuning_from = 1982 }} }}
conditioning = {{ selectivity = "resample", recruitment.curve = "hockey_stick" }}
points.goal = 400000

[plan]
training_draws = 100
fisheries.trawl.max_f = 0.4
targets.ssb.level = {{ point = "goal" }}
"""


def test_a_study_can_start_from_data(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text(FROM_DATA.format(data=EXAMPLES / "hake_like"), encoding="utf-8")
    results = run_study(read_study(path), Execution(ResultFolder(tmp_path / "out")), False).results
    assert (results.target_level == 400_000).all()
    np.testing.assert_allclose(results.reached, 1, 1e-4)
    assert 0.2 < results.prob_missed_ssb < 0.8
    with pytest.raises(gm.InputError, match=r"data: cannot be combined with \[stocks\]"):
        read_study(path, [("stocks.skate", dict(SCHAEFER))])


def test_one_plan_under_a_penalty_and_a_constraint_cannot_be_bettered_nearby():
    targets = {"cod": gm.RebuildingTarget(level=2500, penalty=3)}
    job = planning(NOISY, 6, targets=targets, catch_change={"most": 0.3})
    problem = posed(job, replicates=50)
    solution = solve_single(problem, 1000)
    # Scaling the F of every year keeps the catches in step, so it stays nearly feasible.
    losses = [problem.at(solution.point * m).penalised_loss.mean() for m in (1, 0.9, 1.1)]
    assert solution.converged
    assert np.argmin(losses) == 0


def one_age(recruits=1000, **recruitment):
    """Each year's SSB is that year's recruits, and the survivors of the year before."""
    return gm.Stock(
        ages=[1],
        natural_mortality=0.2,
        selectivity=1,
        stock_weight=1,
        maturity=1,
        recruitment=gm.Recruitment(curve=gm.Constant(recruits=recruits), **recruitment),
        start=gm.Numbers(numbers=2000),
    )


def test_a_plan_does_not_foresee_a_multiplier_on_recruitment():
    """To have 2,000 next year the planner leaves 1,000, and only 400 recruits come."""
    targets = {"kept": {"level": 2000, "year": 2}}
    result = plan(one_age(multiplier=0.4), 1, targets=targets)
    assert result.directed_f == pytest.approx(np.log(2000 / 1000) - 0.2, abs=1e-4)
    assert result.reached == pytest.approx(1, abs=1e-4)
    assert result.achieved == pytest.approx(1400 / 2000, abs=1e-4)
    foreseen = plan(one_age(multiplier=0.4), 1, targets=targets, foresight=True)
    assert foreseen.directed_f == pytest.approx(np.log(2000 / 1600) - 0.2, abs=1e-4)
    assert foreseen.achieved == pytest.approx(1, abs=1e-4)


def test_a_multiplier_on_recruitment_moves_neither_the_plan_nor_its_deadline():
    multiplier = gm.each("regime", usual=1, poor=0.5)
    cod = NOISY.replace(recruitment=NOISY.recruitment.replace(multiplier=multiplier))
    targets = {"cod": gm.RebuildingTarget(level=2500, year="earliest", grace=2)}
    result = solve(planning({"cod": cod}, 8, targets=targets, training_draws=50), replicates=40)
    usual, poor = (result.sel(regime=name, drop=True) for name in ("usual", "poor"))
    kept = ["directed_f", "tac", "deadline"]
    xr.testing.assert_equal(poor[kept], usual[kept])
    assert (poor.achieved < usual.achieved).all()


RESAMPLED = one_age().replace(selectivity={"past_year": [1, 2], "values": [0.5, 1.5]})
FIXED = {"fisheries": {"all": {"min_f": 0.4, "max_f": 0.4}}}


def test_a_plan_does_not_foresee_resampled_selectivity():
    """An F of 0.4 is an effort of 0.4 under the mean selectivity of 1."""
    job = planning(RESAMPLED, 3, training_draws=5, **FIXED)
    result = solve(job, replicates=20, save=[*PLAN, "fbar"]).squeeze(drop=True)
    assert set(result.fbar.values.round(12).ravel()) == {0.2, 0.6}
    np.testing.assert_allclose(result.total_f, result.fbar)
    np.testing.assert_allclose(result.directed_f, 0.4)
    f = result.fbar.sel(year=1)
    caught = 2000 * f / (f + 0.2) * (1 - np.exp(-f - 0.2))
    np.testing.assert_allclose(result.catch.sel(year=1), caught)
    procedure = gm.Procedure(rule=gm.ConstantF(f=0.4))
    simulated = gm.simulate(RESAMPLED, procedure, years=3, replicates=20)
    np.testing.assert_allclose(result.catch, simulated.catch)


def test_a_plan_with_foresight_meets_its_f_under_resampled_selectivity():
    result = solve(planning(RESAMPLED, 3, foresight=True, **FIXED), replicates=20, save=["fbar"])
    np.testing.assert_allclose(result.fbar, 0.4)


def test_a_catch_that_rises_from_nothing_has_no_ratio():
    fishery = gm.Fishery(min_f=0.2, max_f=0.2, closed_years=[1])
    rebuilding = gm.Rebuilding(fisheries={"all": fishery}, catch_change={})
    with pytest.warns(gm.GpumseWarning, match="catch of stock follows a year without any"):
        result = gm.plan(SCHAEFER, rebuilding, years=2)
    assert np.isnan(result.worst_change.item())
    assert result.change_missed == 1


def test_a_catch_does_not_change_between_closed_years():
    fisheries = {"all": gm.Fishery(min_f=[1e-12, 1e-9, 0], max_f=[1e-12, 1e-9, 0.5])}
    result = plan(SCHAEFER, 3, fisheries=fisheries, catch_change={})
    assert result.worst_change == 1


def test_recruits_carry_the_unit_of_their_own_stock():
    stocks = {"skate": SCHAEFER, "sprat": prey(count_unit="millions")}
    assert plan(stocks, 2).recruits.units == "millions"
    stocks["cod"] = stock()
    assert plan(stocks, 2).recruits.units == "millions of sprat, thousands of cod"


def test_a_start_bias_reaches_the_parents_that_a_history_lacks():
    def second_recruits(ssb_by_year):
        history = gm.History(ssb={"year": list(ssb_by_year), "values": list(ssb_by_year.values())})
        result = plan(stock(lag=2, first_year=2000, history=history), 2, start_bias=0.5)
        return result.recruits.sel(year=2001).item()

    cod = stock()
    ssb = 0.5 * np.sum(cod.start.numbers.values * cod.maturity.values * cod.stock_weight.values)
    assert second_recruits({1998: 600}) == pytest.approx(1000 * ssb / (400 + ssb))
    assert second_recruits({1999: 600}) == pytest.approx(1000 * 600 / (400 + 600))
