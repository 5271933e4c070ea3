"""What the report of a plan draws and says."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import gpumse as gm
from gpumse.reporting.planning import Plans
from gpumse.study.reporting import report_of
from tests.planning.cases import planning, prey, solve, stock
from tests.reports import raw_names

NOISY = stock(noise=gm.Lognormal(sigma=0.5))


def drawn(results, name, count):
    return gm.plot(results, name, Figure().subplots(count))


def heights(axes, **look):
    """The values of each line that has some properties."""
    lines = [one for one in axes.lines if len(one.get_ydata())]
    chosen = (one for one in lines if all(getattr(one, f"get_{k}")() == look[k] for k in look))
    return [np.asarray(one.get_ydata(), float) for one in chosen]


@pytest.fixture(scope="module")
def overrun():
    targets = {"cod": gm.RebuildingTarget(level=2500)}
    job = planning(NOISY, 5, targets=targets, training_draws=20, implementation_bias=1.2)
    return solve(job, replicates=40, save=["biomass", "recruits", "ssb", "directed_f"])


@pytest.mark.parametrize(
    ("scale", "title", "unit"),
    [("fbar", "F", "per year"), ("apical", "Apical F", "per year"), ("multiplier", "Effort", "")],
)
def test_fishing_is_named_by_the_scale(scale, title, unit):
    results = solve(planning(stock(), 3, scale=scale, profile={"most": 2, "step": 1}))
    assert drawn(results, "paths", 3)[0].get_title() == title
    assert drawn(results, "profile", 2)[0].get_xlabel().lower().endswith(f"plan's {title.lower()}")
    assert results.directed_f.attrs["units"] == unit
    if scale == "multiplier":
        parts = report_of(results).page().parts
        said = " ".join(f"{part.title} {part.caption}" for part in parts)
        assert "F" not in said.replace(",", " ").split()


def test_the_year_before_and_the_target_equilibrium_are_drawn():
    cod = stock(first_year=0, start=gm.Equilibrium(f=0.5))
    results = solve(planning(cod, 4, objective="target_spawning", first_year=1))
    fishing = drawn(results, "paths", 3)[0]
    assert fishing.lines[0].get_xydata()[0] == pytest.approx([0, 0.5])
    (goal,) = heights(fishing, label="target equilibrium")
    assert goal[1:] == pytest.approx(results.f01.item())
    assert not heights(fishing, linestyle=":")


def test_a_closed_fishery_is_drawn_beside_the_bycatch_on_its_stock():
    fisheries = {
        "cod": gm.Fishery(min_f=0.4, max_f=0.4, bycatch={"sprat": 0.5}),
        "sprat": gm.Fishery(closed_years=[1, 2, 3]),
    }
    results = solve(planning({"cod": stock(), "sprat": prey()}, 3, fisheries=fisheries))
    sprat = drawn(results, "paths", 6)[3]
    np.testing.assert_allclose(heights(sprat, linestyle="-"), [[0.2] * 3])
    np.testing.assert_allclose(heights(sprat, linestyle=":"), [[0] * 3])


def test_a_random_plan_draws_median_biomass_and_recruits(overrun):
    biomass, recruits = drawn(overrun, "biomass", 2)
    medians = overrun.squeeze()[["biomass", "ssb", "recruits"]].median("replicate")
    np.testing.assert_allclose(heights(biomass, linestyle="-"), [medians.biomass])
    np.testing.assert_allclose(heights(biomass, linestyle=":"), [medians.ssb])
    np.testing.assert_allclose(heights(recruits), [medians.recruits])
    assert raw_names(overrun) == []


def test_an_overrun_is_drawn_above_the_planned_f(overrun):
    fishing = drawn(overrun, "paths", 3)[0]
    (total,), (directed,) = (heights(fishing, linestyle=style) for style in "-:")
    np.testing.assert_allclose(total, 1.2 * directed)
    assert directed.any()


def test_results_without_the_newer_bands_draw_what_they_have(overrun):
    older = report_of(overrun).results.drop_vars(
        [f"{name}_band" for name in ("biomass", "recruits", "tac", "directed_f")]
    )
    assert "biomass" not in gm.figures(older)
    assert not heights(drawn(older, "paths", 3)[0], linestyle=":")


def test_a_stock_without_ages_has_no_figure_of_recruits():
    pool = gm.ProductionStock(growth_rate=0.5, carrying_capacity=1000, biomass=100)
    assert "biomass" not in gm.figures(solve(planning(pool, 3)))
    both = solve(planning({"pool": pool, "cod": stock()}, 3))
    assert [axes.get_title()[:4] for axes in drawn(both, "biomass", 2)] == ["cod:"] * 2


@pytest.mark.parametrize("anchored", [False, True])
@pytest.mark.parametrize("bias", [1, 1.5])
def test_the_limits_on_a_change_follow_the_tac_of_the_year_before(anchored, bias):
    change = gm.CatchChange(most=0.2, anchored=anchored)
    job = planning(stock(), 4, first_year=2, catch_change=change, implementation_bias=bias)
    results = solve(job)
    before = [results.catch.values.flat[0]] * anchored + list(results.tac.values.flat[1:-1])
    catch = drawn(results, "paths", 3)[1]
    np.testing.assert_allclose(heights(catch, marker="_"), np.outer([0.8, 1.2], before))
    assert len(heights(catch, linestyle=":")) == (bias != 1)


def test_a_plan_without_such_a_limit_has_no_bars(overrun):
    assert not heights(drawn(overrun, "paths", 3)[1], marker="_")


@pytest.mark.parametrize(
    ("closed", "said"),
    [
        ([0, 0, 0], "in 3 years."),
        ([3, 0, 3], "years, fisheries a and c closed throughout."),
        ([1, 3, 0], "years, fishery b closed throughout, fishery a closed for 1 year."),
        ([1, 2, 1], "years, 1 of them closed, fishery b closed for 2 years."),
    ],
)
def test_the_findings_name_closed_fisheries(closed, said):
    fisheries = {
        name: gm.Fishery(min_f=0.1, max_f=0.1, closed_years=list(range(1, years + 1)))
        for name, years in zip("abc", closed, strict=True)
    }
    job = planning(stock(), 3, fisheries=fisheries, limit_total_f=False)
    results = solve(job)
    assert Plans(job, results).findings().results[0].endswith(said)


def test_risk_stands_beside_its_chance_and_severity(overrun):
    short = (2500 - overrun.ssb.sel(year=5).values.ravel()).clip(0)
    (row,) = gm.tables(overrun)["risk_by_target"].itertuples()
    assert row.target == "cod"
    assert 0 < row.prob_missed == pytest.approx((short > 0).mean())
    assert row.final_severity == pytest.approx(short[short > 0].mean())
    assert row.final_risk == pytest.approx(short.mean())
    yearly = [heights(axes)[0][-1] for axes in drawn(overrun, "risk", 3)]
    assert yearly == pytest.approx([row.prob_missed, row.final_severity, row.final_risk])


def test_the_starting_numbers_are_tabled_by_each_stocks_own_ages():
    pool = gm.ProductionStock(growth_rate=0.5, carrying_capacity=1000, biomass=100)
    results = solve(planning({"cod": stock(), "pool": pool, "sprat": prey()}, 2))
    table = gm.tables(results)["numbers"]
    assert table["stock"].tolist() == ["cod"] * 7 + ["sprat"] * 5
    assert table["age"].tolist() == [*range(1, 8), *range(5)]
    given = [700, 400, 200, 90, 40, 20, 10, 9000, 4000, 1500, 600, 300]
    np.testing.assert_allclose(table["start_numbers"], given)
    assert "numbers" not in gm.tables(solve(planning(pool, 2)))


def test_recruits_that_follow_the_first_years_fishing_are_among_its_numbers():
    start = gm.Numbers(numbers=[0, 400, 200, 90, 40, 20, 10], f=0.5, recruits="drawn")
    cod = stock(ages=list(range(7)), lag=0, f_before_spawning=0.5, start=start)
    results = solve(planning(cod, 2, fisheries={"all": gm.Fishery(min_f=0.3, max_f=0.3)}))
    ssb = results.ssb.values.flat[0]
    assert results.start_numbers.values.flat[0] == pytest.approx(1000 * ssb / (400 + ssb))


def test_a_chart_has_the_target_equilibrium_behind_each_plan():
    target_f = gm.each("aim", ["f0.1", "fmsy"])
    results = solve(planning(stock(), 3, objective="target_spawning", target_f=target_f))
    chart = gm.Chart(title="F", x="year", y="total_f", guides={"total_f": "goal_f"})
    axes = np.ravel(gm.plot(results, "f", Figure().subplots(), charts=[chart]))[0]
    expected = [[results[name].values.flat[0]] * 3 for name in ("f01", "fmsy")]
    np.testing.assert_allclose(heights(axes, color="grey"), expected)
    with pytest.raises(gm.InputError, match=r"guides\.catch: is not drawn"):
        chart.replace(guides={"catch": "goal_catch"})


def test_each_stocks_inputs_are_tabled():
    stocks = {"cod": stock(natural_mortality=0.1), "hake": stock(natural_mortality=0.4)}
    table = gm.tables(solve(planning(stocks, 2)))["at_age"].groupby("stock")
    assert table.natural_mortality.mean().to_dict() == pytest.approx({"cod": 0.1, "hake": 0.4})
