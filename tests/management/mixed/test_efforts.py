"""The fleets' efforts and catches, against the definitions solved by SciPy."""

import numpy as np
import pytest
from scipy.optimize import root

import gpumse as gm
from gpumse.population.mixed import model
from gpumse.variables import MIXED_VARIABLES
from tests.fisheries import ADVICE, GEARS, random_fishery, two_stocks
from tests.stocks import cod


class ByHand:
    """One year of a fishery whose inputs are plain numbers, with dense arrays and no iteration."""

    def __init__(self, fishery, numbers, tacs, quantities):
        self.fishery = fishery
        self.numbers = numbers
        self.quantities = quantities
        self.fleets = list(fishery.fleets.values())
        self.patterns = {
            name: np.array([self.pattern(title, name) for title in fishery.fleets])
            for name in fishery.stocks
        }
        self.quotas = self.table("quota_share") * tacs

    def table(self, key):
        stocks = self.fishery.stocks
        return np.array([[float(getattr(f, key).get(s, 0)) for s in stocks] for f in self.fleets])

    def pattern(self, title, name):
        """Return a fleet's F at age for an effort of 1."""
        fleet = self.fishery.fleets[title]
        selectivity = self.fishery.stocks[name].selectivity.values

        def of(gear):
            if name != "cod":
                return selectivity
            return GEARS.sel(fleet=gear).values if gear in GEARS.fleet else GEARS.values.sum(axis=0)

        if not fleet.metiers:
            return float(fleet.catchability.get(name, 0)) * of(title)
        return sum(
            float(metier.effort_share * metier.catchability.get(name, 0)) * of(gear)
            for metier, gear in zip(fleet.metiers.values(), ["nets", "trawl"], strict=True)
        )

    def rates(self, efforts, what):
        """Return each fleet's yield of each stock for a unit of effort."""
        columns = []
        for at, (name, stock) in enumerate(self.fishery.stocks.items()):
            m = float(stock.natural_mortality)
            opens, closes = stock.season
            z = efforts @ self.patterns[name] + m * (closes - opens)
            dying = 1 - np.exp(-z)
            dying[-1] = 1 if stock.plus_group == "lifetime" else dying[-1]
            landed = stock.landed_share.values * stock.catch_weight.values
            discard_weight = (stock.discard_weight or stock.catch_weight).values
            weights = {
                "landings": landed,
                "catch": landed + (1 - stock.landed_share.values) * discard_weight,
                "value": landed * np.asarray(self.fishery.price_at_age.get(name, 1)),
            }
            weight = weights[self.quantities[at] if what == "counted" else what]
            exposed = self.numbers[at, : len(z)] * np.exp(-m * opens) * dying / z
            columns.append(self.patterns[name] @ (exposed * weight))
        return np.transpose(columns)

    def needs(self, efforts):
        rates = self.rates(efforts, "counted")
        return self.quotas / np.where(rates > 0, rates, np.nan)

    def restricting(self, efforts):
        free = [
            [name in fleet.unrestricted for name in self.fishery.stocks] for fleet in self.fleets
        ]
        return np.where(free, np.nan, self.needs(efforts))

    def chosen(self, efforts):
        values = self.table("price") * self.quotas
        needs = self.needs(efforts)
        found = []
        for at, (fleet, own) in enumerate(zip(self.fleets, self.restricting(efforts), strict=True)):
            heeded = np.isfinite(own)
            options = {
                "min": own[heeded].min(),
                "max": own[heeded].max(),
                "value": np.average(own[heeded], weights=values[at, heeded]),
                "hake": needs[at, 1] if np.isfinite(needs[at, 1]) else float(fleet.effort),
                "status_quo": float(fleet.effort),
            }
            found.append(min(options[fleet.behaviour], float(fleet.capacity)))
        return np.array(found)

    def outcome(self):
        solved = root(lambda e: self.chosen(abs(e)) - e, np.ones(len(self.fleets)), tol=1e-13)
        efforts = solved.x
        np.testing.assert_allclose(self.chosen(efforts), efforts, rtol=1e-11)
        caught, marketable, value, counted = (
            efforts[:, None] * self.rates(efforts, what)
            for what in ("catch", "landings", "value", "counted")
        )
        discards = [
            [
                (f.over_quota or {"landings": "discarded"}.get(q)) == "discarded"
                for q in self.quantities
            ]
            for f in self.fleets
        ]
        kept = np.where(discards, np.minimum(self.quotas / np.maximum(counted, 1e-300), 1), 1)
        revenue = (self.table("price") * value * kept).sum(axis=1)
        costs = [
            float(f.variable_cost * e + f.fixed_cost)
            for f, e in zip(self.fleets, efforts, strict=True)
        ]
        restricting = self.restricting(efforts)
        first = np.minimum(np.nanmin(restricting, axis=1), efforts)
        return {
            "effort": efforts,
            "fleet_catch": caught,
            "fleet_landings": marketable * kept,
            "quota": self.quotas,
            "quota_used": counted,
            "uptake": counted / np.where(self.quotas > 0, self.quotas, np.nan),
            "need": self.needs(efforts),
            "choked": restricting <= first[:, None] * (1 + 1e-9),
            "revenue": revenue,
            "profit": revenue - costs,
            "catch": caught.sum(axis=0),
            "landings": (marketable * kept).sum(axis=0),
            "discards": (caught - marketable * kept).sum(axis=0),
            "over_quota_discards": (marketable * (1 - kept)).sum(axis=0),
            "counted_catch": counted.sum(axis=0),
            "total_catch": caught.sum(),
            "total_profit": (revenue - costs).sum(),
        }


@pytest.mark.parametrize("seed", range(6))
def test_a_random_fishery_meets_the_definitions(seed, backend_name):
    fishery, procedures = random_fishery(seed)
    results = gm.simulate(
        fishery, procedures, years=2, replicates=2, save=list(MIXED_VARIABLES), backend=backend_name
    )
    year = results.isel(replicate=1, year=1)
    quantities = [procedure.rule.control for procedure in procedures.values()]
    expected = ByHand(fishery, year.numbers.values, year.tac.values, quantities).outcome()
    for name, values in expected.items():
        np.testing.assert_allclose(year[name], values, rtol=1e-9, atol=1e-8, err_msg=name)
    np.testing.assert_allclose(year.fleet_fbar.sum("fleet"), year.fbar, rtol=1e-12)
    assert not results.prob_failed.any()


@pytest.mark.parametrize("behaviour", ["min", "max", "value", "cod"])
@pytest.mark.parametrize("rule", [ADVICE.rule, gm.ConstantCatch(tac=11_000), gm.ConstantF(f=0.4)])
def test_one_stock_with_quotas_as_its_f_is_the_single_loop(behaviour, rule):
    """The constant catch is at times more than the greatest F can take."""
    fleets = {
        name: {"f_share": {"cod": x}, "price": {"cod": 1}} for name, x in [("a", 0.8), ("b", 0.2)]
    }
    fishery = gm.MixedFishery(stocks={"cod": cod()}, fleets=fleets, behaviour=behaviour)
    options = {"years": 12, "replicates": 30, "save": ["ssb", "catch", "fbar", "fishing_status"]}
    procedure = ADVICE.replace(rule=rule)
    mixed = gm.simulate(fishery, procedure, **options).sel(stock="cod")
    alone = gm.simulate(cod(name="cod"), procedure, **options)
    for name in options["save"]:
        np.testing.assert_allclose(mixed[name], alone[name], rtol=1e-9, err_msg=name)
    assert (alone.fishing_status == gm.Status.CAPPED).any() == (rule.kind == "constant_catch")


def one_year(fishery, tacs, save=(), **options):
    procedures = {name: gm.Procedure(rule=gm.ConstantCatch(tac=tac)) for name, tac in tacs.items()}
    save = ["effort", "fleet_status", "fishing_status", "choked", "fbar", *save]
    results = gm.simulate(fishery, procedures, years=1, replicates=1, save=save, **options)
    return results.squeeze(["year", "replicate"])


def test_a_quota_that_no_effort_can_take_leaves_the_fleet_at_capacity(backend_name, precision):
    fishery = two_stocks(behaviour="max", capacity=40)
    year = one_year(fishery, {"cod": 1e30, "sprat": 1}, backend=backend_name, precision=precision)
    np.testing.assert_array_equal(year.effort, 40)
    np.testing.assert_allclose(year.fbar, [40 * 0.25, 40 * 0.1], rtol=1e-6)
    np.testing.assert_array_equal(year.fleet_status, gm.Status.CAPPED)
    np.testing.assert_array_equal(year.choked, [[0, 1], [0, 0]])


def test_a_closed_stock_stops_only_the_fleets_that_it_restricts(backend_name):
    fishery = two_stocks(unrestricted=gm.each("free", no=[], yes=["sprat"]))
    year = one_year(fishery, {"cod": 3000, "sprat": 0}, backend=backend_name)
    np.testing.assert_array_equal(year.effort > 0, [[False, True], [True, True]])
    closed = gm.Status.CLOSED
    np.testing.assert_array_equal(year.fleet_status.sel(free="no"), [closed, 0])
    np.testing.assert_array_equal(year.fishing_status.sel(free="no"), [0, closed])


def test_a_catch_without_a_quota_needs_no_effort():
    fleets = {
        "trawl": {"f_share": {"cod": 0.7, "sprat": 1}},
        "nets": {"f_share": {"cod": 0.3}, "quota_share": {"cod": 1}},
    }
    year = one_year(two_stocks(fleets=fleets), {"cod": 3000, "sprat": 500}, ["catch"])
    assert year.effort.sel(fleet="trawl") == 0
    np.testing.assert_allclose(year.catch, [3000, 0])


def test_a_catchability_of_zero_on_a_grid_does_not_choke(backend_name):
    fleets = {"trawl": {"catchability": {"cod": 0.2, "sprat": gm.each("bycatch", [0, 0.1])}}}
    year = one_year(
        two_stocks(fleets=fleets), {"cod": 3000, "sprat": 0}, ["catch"], backend=backend_name
    )
    np.testing.assert_allclose(year.catch.sel(stock="cod"), [3000, 0])


def test_a_solve_that_runs_out_of_rounds_says_so(monkeypatch, backend_name):
    monkeypatch.setattr(model, "MAX_ROUNDS", 2)
    year = one_year(two_stocks(), {"cod": 3000, "sprat": 0}, backend=backend_name)
    np.testing.assert_array_equal(year.fleet_status, [gm.Status.CLOSED, gm.Status.NOT_CONVERGED])
    np.testing.assert_array_equal(year.prob_failed, [1, 0])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_tac_that_is_no_number_closes_and_is_counted(backend_name):
    @gm.rule
    def broken(outlook):
        return outlook.ssb * np.nan

    procedures = {
        "cod": gm.Procedure(rule=gm.ConstantCatch(tac=3000)),
        "sprat": gm.Procedure(rule=broken()),
    }
    results = gm.simulate(two_stocks(), procedures, years=2, replicates=2, backend=backend_name)
    assert np.isfinite(results.ssb).all()
    assert results.prob_failed.sel(stock="sprat") == 1
    assert (results.catch.sel(stock="sprat") == 0).all()


def test_default_quotas_are_the_shares_of_the_catch_of_the_start():
    """So the catch of the base year, as a TAC, gives the efforts of the base year."""
    stock = cod(noise=None, selectivity=GEARS)
    fleets = {name: {"f_share": {"cod": 1}} for name in ("trawl", "nets")}
    steady = gm.simulate(stock, gm.Procedure(rule=gm.ConstantF(f=0.25)), years=1, replicates=1)
    fishery = gm.MixedFishery(stocks={"cod": stock}, fleets=fleets)
    np.testing.assert_allclose(one_year(fishery, {"cod": steady.catch.item()}).effort, 1)


def test_catchability_has_its_trend_and_its_noise():
    noise = gm.Lognormal(sigma=0.2, centre="median")
    fishery = two_stocks(behaviour="status_quo", catchability_trend=0.05, catchability_noise=noise)
    results = gm.simulate(fishery, ADVICE, years=3, replicates=3000, save=["fleet_fbar"])
    errors = np.log(results.fleet_fbar.sel(fleet="trawl") / [0.7 * 0.25, 0.1])
    trend = np.log(1.05) * np.array([[1], [2], [3]])
    np.testing.assert_allclose(errors.mean("replicate") - trend, 0, atol=0.012)
    np.testing.assert_allclose(errors.std("replicate"), 0.2, rtol=0.05)
    other = np.log(results.fleet_fbar.sel(fleet="nets", stock="cod", year=1))
    assert abs(np.corrcoef([*errors.sel(year=1).values.T, other]) - np.eye(3)).max() < 0.06


def test_terms_may_vary_by_year():
    def by_year(*values):
        return {"year": [1, 2], "values": list(values)}

    fleets = {
        "a": {"catchability": {"cod": by_year(0.1, 0.2)}, "quota_share": {"cod": by_year(1, 0.25)}},
        "b": {"catchability": {"cod": 0.1}, "quota_share": {"cod": by_year(0, 0.75)}},
        "c": {"catchability": {"sprat": 0.1}, "behaviour": "status_quo", "effort": by_year(2, 3)},
    }
    procedure = gm.Procedure(rule=gm.ConstantCatch(tac=2000))
    save = ["fleet_catch", "effort"]
    results = gm.simulate(two_stocks(fleets=fleets), procedure, years=2, replicates=1, save=save)
    np.testing.assert_allclose(results.fleet_catch[0, :, :2, 0], [[2000, 0], [500, 1500]])
    np.testing.assert_array_equal(results.effort[0, :, 2], [2, 3])


CREEPING = {"year": [1, 2], "values": [0.1, 0.3]}


def test_default_quotas_do_not_follow_a_catchability_that_changes():
    fleets = {"a": {"catchability": {"cod": CREEPING}}, "b": {"catchability": {"cod": 0.1}}}
    procedure = gm.Procedure(rule=gm.ConstantCatch(tac=2000))
    results = gm.simulate(
        two_stocks(fleets=fleets), procedure, years=2, replicates=1, save=["quota"]
    )
    np.testing.assert_allclose(results.quota.sel(stock="cod"), 1000)
    fleets["a"]["catchability"]["cod"] = CREEPING | {"values": [0, 0.3]}
    with pytest.raises(gm.InputError, match=r"a\.quota_share\.cod: is required, as the fleet"):
        gm.simulate(two_stocks(fleets=fleets), procedure, years=2, replicates=1)


def test_an_advised_effort_does_not_make_up_for_a_catchability_that_changes():
    fishery = two_stocks(fleets={"a": {"catchability": {"cod": CREEPING}}})
    procedure = gm.Procedure(rule=gm.ConstantF(f=0.2))
    results = gm.simulate(fishery, procedure, years=2, replicates=1)
    np.testing.assert_allclose(results.fbar.sel(stock="cod", replicate=0), [0.2, 0.6])


def test_the_order_of_a_fleets_stocks_changes_no_draw():
    def fbar(*stocks):
        fleets = {"a": {"f_share": dict.fromkeys(stocks, 1), "behaviour": "status_quo"}}
        fishery = two_stocks(fleets=fleets, catchability_noise=gm.Lognormal(sigma=0.3))
        return gm.simulate(fishery, ADVICE, years=2, replicates=3).fbar

    np.testing.assert_array_equal(fbar("cod", "sprat"), fbar("sprat", "cod"))
