"""Each of several stocks has its own random numbers, ages and procedure."""

import numpy as np
import pytest
import xarray as xr

import gpumse as gm
from gpumse.variables import MIXED_VARIABLES, VARIABLES
from tests.engines.comparing import assert_same_values, on_both_engines
from tests.fisheries import ADVICE, GEARS, random_fishery, two_stocks
from tests.stocks import COD, CURVES, cod, multiannual

OF_A_STOCK = [name for name, variable in VARIABLES.items() if "fleet" not in variable.dims]
RESAMPLED = xr.DataArray(np.outer([0.9, 1.1], COD["stock_weight"]), dims=["past_year", "age"])
STOCKS = {
    "cod": cod(curve=CURVES["ricker"], stock_weight=RESAMPLED),
    "sprat": cod(ages=4).replace(ages=[3, 4, 5, 6]),
}
PROCEDURES = {"cod": ADVICE, "sprat": multiannual(2, 15_000)}


def simulate(stock, procedure, save, **options):
    results = gm.simulate(stock, procedure, years=6, replicates=9, save=save, **options)
    return results[save]


def test_a_stock_without_fleets_has_the_bits_that_it_has_alone(backend_name):
    both = simulate(gm.MixedFishery(stocks=STOCKS), PROCEDURES, OF_A_STOCK, backend=backend_name)
    for name, stock in STOCKS.items():
        alone = simulate(
            stock.replace(name=name), PROCEDURES[name], OF_A_STOCK, backend=backend_name
        )
        assert_same_values(both.sel(stock=name, age=list(stock.ages), drop=True), alone)
    assert both.numbers.sel(stock="sprat", age=[1, 2, 7]).isnull().all()


def test_stocks_that_share_no_fleet_have_the_bits_that_each_has_alone(backend_name, precision):
    def fleets(name):
        return {
            f"{name} {share}": {"f_share": {name: share}, "quota_share": {name: 1 - share}}
            for share in (0.25, 0.75)
        }

    def run(*names):
        fishery = gm.MixedFishery(
            stocks={name: STOCKS[name] for name in names},
            fleets={title: fleet for name in names for title, fleet in fleets(name).items()},
            catchability_noise=gm.Lognormal(sigma=0.1),
        )
        procedures = {name: PROCEDURES[name] for name in names}
        save = ["ssb", "catch", "effort", "fleet_catch"]
        return simulate(fishery, procedures, save, backend=backend_name, precision=precision)

    both = run("sprat", "cod")
    for name in STOCKS:
        assert_same_values(both.sel(stock=[name], fleet=list(fleets(name))), run(name))


def test_a_name_keys_the_draws():
    recruits = [
        simulate(cod(name=name), ADVICE, ["recruits"]).recruits for name in (None, "a", "b")
    ]
    assert len({float(one[0, 3]) for one in recruits}) == 3


def test_recruitment_has_the_correlations_that_are_given():
    noise = gm.Lognormal(sigma=0.5, rho=0.6)
    stocks = {name: cod(noise=noise) for name in "dcba"}
    given = {"a": {"b": gm.each("ab", [0, 0.7]), "c": -0.4}}
    fishery = gm.MixedFishery(stocks=stocks, recruitment_correlation=given)
    options = {"years": 4, "replicates": 4000, "save": ["recruits"]}
    recruits = gm.simulate(fishery, ADVICE, **options).recruits
    logs = np.log(recruits.sel(ab=0.7, year=4, stock=list("abcd")))
    expected = [[1, 0.7, -0.4, 0], [0.7, 1, 0, 0], [-0.4, 0, 1, 0], [0, 0, 0, 1]]
    np.testing.assert_allclose(np.corrcoef(logs.T), expected, atol=0.045)
    np.testing.assert_allclose(logs.std("replicate"), 0.5, rtol=0.04)
    earlier = np.log(recruits.sel(ab=0.7, year=3, stock="b"))
    assert np.corrcoef(earlier, logs[:, 1])[0, 1] == pytest.approx(0.6, abs=0.03)
    alone = gm.simulate(cod(noise=noise, name="b"), ADVICE, **options).recruits
    np.testing.assert_array_equal(recruits.sel(ab=0, stock="b"), alone)


def test_a_grid_point_and_a_block_change_no_bit(small_chunks, backend_name):
    save = ["ssb", "effort", "recruits"]
    options = {"years": 4, "save": save, "backend": backend_name}
    grids = {
        "capacity": gm.each("capacity", [0.8, 3]),
        "catchability_trend": gm.each("trend", [0, 0.1]),
    }
    grid = gm.simulate(
        two_stocks(**grids, recruitment_correlation=0.5), ADVICE, replicates=70, **options
    )
    fishery = two_stocks(capacity=3, catchability_trend=0.1, recruitment_correlation=0.5)
    one = gm.simulate(fishery, ADVICE, replicates=3, block=1, **options)
    assert_same_values(
        grid[save].sel(capacity=3, trend=0.1, replicate=[0, 1, 2], drop=True), one[save]
    )


def test_an_assessment_is_given_the_catch_of_all_fleets():
    seen = []

    @gm.estimator(all_replicates=True)
    def looking(data):
        seen.append(data["catch_numbers"])
        return gm.assess(data, gm.Adapt())

    observer = gm.CatchAtAge(surveys={"survey": {"catchability": [0.1] * 6 + [0]}})
    assessed = gm.Procedure(observer=observer, estimator=looking(), rule=ADVICE.rule, first_year=8)
    fleets = {"trawl": {"f_share": {"cod": 1, "sprat": 1}}, "nets": {"f_share": {"cod": 1}}}
    fishery = two_stocks(
        stocks={"cod": cod(selectivity=GEARS), "sprat": cod(ages=4)}, fleets=fleets
    )
    options = {"years": 10, "replicates": 3, "save": ["catch_numbers", "effort"]}
    results = gm.simulate(fishery, {"cod": assessed, "sprat": ADVICE}, **options)
    true = results.catch_numbers.sel(stock="cod", year=seen[-1].year)
    np.testing.assert_allclose(seen[-1], true, rtol=1e-12)
    assert (results.effort[:, 8, 0] != results.effort[:, 8, 1]).any()
    assert not results.prob_failed.any()


def check_engines(seed, **options):
    """Every variable and the usual statistics, some of which are tallied after the kernel."""
    fishery, procedures = random_fishery(seed)
    sprat = fishery.stocks["sprat"].replace(stock_weight=RESAMPLED[:, :4])
    bycatch = {"catchability": {"sprat": gm.each("bycatch", [0, 0.1])}, "price": {"sprat": 1}}
    fishery = fishery.replace(
        stocks=fishery.stocks | {"sprat": sprat},
        fleets=fishery.fleets | {"dredge": bycatch},
        recruitment_correlation=0.4,
        catchability_noise=gm.Lognormal(sigma=0.1, rho=0.5),
        catchability_trend=0.02,
    )
    results = on_both_engines(
        fishery,
        procedures | {"hake": ADVICE},
        years=4,
        replicates=21,
        statistics=gm.Performance(limit={"cod": 2e4, "hake": 1.5e4, "sprat": 3e3}),
        save=list(MIXED_VARIABLES),
        **options,
    )
    assert 0 < results.prob_any_below.min() < 1


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "bits"), [(0, 64), (1, 32)])
def test_the_fused_engine_gives_the_eager_ones_bits(seed, bits):
    check_engines(seed, backend="native", precision=bits)
