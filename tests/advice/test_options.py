import numpy as np
import pytest
import xarray as xr
from scipy.optimize import brentq
from scipy.stats import norm

import gpumse as gm
from tests.stocks import COD, baranov, cod

START = np.array([3000.0, 1500, 700, 300, 120, 60, 40])
YEARS = [2025, 2026, 2027]
GROWTH = np.array([1, 1.1, 0.8])
MULTIPLIER = np.array([1, 0.5, 1.7])
SHIFT = np.array([[1] * 7, np.linspace(0.7, 1.4, 7), np.linspace(1.8, 0.9, 7)])
MATURITY = np.array([0.3, 0.6, 1, 1, 1, 1, 1])
LANDED = np.array([0.2, 0.7, 1, 1, 1, 1, 1])
POINTS = {"fmsy": 0.3, "Fpa": 0.5, "blim": 6000, "btrigger": 20_000}


def by_year(values):
    return xr.DataArray(values, {"year": YEARS, "age": range(1, 8)})


def changing(**changes):
    """A stock that has discards, is fished before it spawns, and is different in each year."""
    curve = gm.BevertonHolt(a=3500, b=5000)
    fields = {
        "stock_weight": by_year(np.outer(GROWTH, COD["stock_weight"])),
        "selectivity": by_year(SHIFT * COD["selectivity"]),
        "maturity": MATURITY,
        "landed_share": LANDED,
        "f_before_spawning": 0.3,
        "m_before_spawning": 0.25,
        "fbar_ages": [2, 4],
        "first_year": 2025,
        "start": gm.Numbers(numbers=START, f=0.45),
        "recruitment": gm.Recruitment(curve=curve, multiplier=[*MULTIPLIER, 9, 9]),
    }
    return cod(**fields | changes)


def by_hand(intermediate, advice):
    """The catch, landings and SSB of each year of `changing`, with the advice's Fbar carried on."""
    numbers = START
    years = []
    for year, fbar in enumerate([intermediate, advice, advice]):
        pattern = SHIFT[year] * COD["selectivity"]
        f = fbar * pattern / pattern[1:4].mean()
        weight = GROWTH[year] * COD["stock_weight"]
        ssb = (numbers * np.exp(-0.3 * f - 0.05) * MATURITY * weight).sum()
        caught = [baranov(numbers, f, 0.2, share * COD["catch_weight"]) for share in (1, LANDED)]
        years.append([*caught, ssb])
        alive = numbers * np.exp(-f - 0.2)
        recruits = MULTIPLIER[min(year + 1, 2)] * 3500 * ssb / (5000 + ssb)
        numbers = np.array([recruits, *alive[:-2], alive[-2:].sum()])
    return np.array(years).T


def solved(excess):
    return brentq(excess, 0, 2, xtol=1e-14)


def test_every_kind_of_option_against_a_forecast_by_hand(backend_name, precision):
    first = solved(lambda f: by_hand(f, 0)[0, 0] - 4200)

    def at(f):
        return by_hand(first, f)

    options = {
        "f": ({"f": 0.27}, 0.27),
        "nothing": ({"catch": 0}, 0),
        "same_f": ("status_quo", first),
        "less_f": ({"f_change": -0.2}, 0.8 * first),
        "catch": ({"catch": 3800}, solved(lambda f: at(f)[0, 1] - 3800)),
        "landings": ({"landings": 3000}, solved(lambda f: at(f)[1, 1] - 3000)),
        "cut": ({"tac_change": -0.15}, solved(lambda f: at(f)[0, 1] - 0.85 * 4200)),
        "ssb": ({"ssb": 9000}, solved(lambda f: at(f)[2, 2] - 9000)),
        "fall": ({"ssb_change": -0.1}, solved(lambda f: at(f)[2, 2] - 0.9 * at(f)[2, 1])),
    }
    table = gm.catch_options(
        changing(),
        {name: option for name, (option, _) in options.items()},
        intermediate={"catch": 4200},
        limit=9000,
        backend=backend_name,
        precision=precision,
    )
    fbar = [f for _, f in options.values()]
    catch, landings, ssb = np.moveaxis([at(f) for f in fbar], 0, -1)
    expected = {
        "fbar": fbar,
        "catch": catch[1],
        "landings": landings[1],
        "discards": catch[1] - landings[1],
        "ssb_advice": ssb[1],
        "ssb_after": ssb[2],
        "intermediate_fbar": first,
        "status_quo_ssb": at(first)[2, 1],
        "advice_recruits": 0.5 * 3500 * ssb[0, 0] / (5000 + ssb[0, 0]),
    }
    tolerance = 1e-11 if precision == 64 else 2e-5
    for name, values in expected.items():
        np.testing.assert_allclose(table[name], values, rtol=tolerance, err_msg=name)
    np.testing.assert_allclose(table.ssb_change, ssb[2] / ssb[1] - 1, atol=tolerance)
    np.testing.assert_allclose(table.tac_change, catch[1] / 4200 - 1, atol=tolerance)
    np.testing.assert_array_equal(table.prob_below, ssb[2] < 8999.99)
    assert not table.status.any()
    assert "catch_se" not in table


def test_what_cannot_be_reached_shows_the_nearest(backend_name):
    options = {
        "high": {"ssb": 1e6},
        "low": {"ssb": 1},
        "catch": {"catch": 1e6},
        "f": {"f": 2},
        "rule": gm.ConstantF(f=2, control="catch"),
    }
    stock = changing(max_f=1.5, max_f_scale="fbar")
    table = gm.catch_options(stock, options, intermediate={"catch": 1e6}, backend=backend_name)
    assert table.intermediate_status == gm.Status.CAPPED
    assert table.status.values.tolist() == [gm.Status.CLOSED, *[gm.Status.CAPPED] * 4]
    nearest = [by_hand(1.5, f)[2, 2] for f in (0, 1.5, 1.5, 1.5, 1.5)]
    np.testing.assert_allclose(table.ssb_after, nearest, rtol=1e-9)


def test_the_standard_list_follows_the_points():
    table = gm.catch_options(changing(), points=POINTS, last_tac=2000, quantity="landings")
    assert table.option.values.tolist() == [
        *("msy_approach", "no_fishing", "status_quo", "fmsy", "fpa", "blim", "btrigger"),
        *("ssb_unchanged", "rollover", "tac_down_15", "tac_up_15"),
    ]
    sloped = solved(lambda f: f - 0.3 * by_hand(0.45, f)[2, 1] / 20_000)
    np.testing.assert_allclose(table.fbar[:5], [sloped, 0, 0.45, 0.3, 0.5], atol=1e-6)
    np.testing.assert_allclose(table.landings[-3:], [2000, 1700, 2300])
    np.testing.assert_allclose(table.tac_change[-3:], [0, -0.15, 0.15], atol=1e-12)
    assert table.ssb_after.sel(option="blim") == pytest.approx(6000)
    assert table.ssb_limit == 6000
    assert table.status.sel(option="btrigger") == gm.Status.CLOSED


def test_the_msy_approach_closes_a_stock_that_cannot_regain_blim():
    points = {"fmsy": 0.3, "blim": 1e6, "btrigger": 2e6}
    row = gm.catch_options(changing(), points=points).sel(option="msy_approach")
    assert (row.catch, row.status) == (0, gm.Status.SOLVED)


def test_a_rule_of_ones_own_sees_the_past_and_the_last_tac():
    @gm.rule
    def follow_the_trend(outlook):
        return outlook.last_tac * outlook.ssb / outlook.indices[0]

    history = gm.History(ssb={"year": [2022, 2023, 2024], "values": [8000, 1, 6000]})
    table = gm.catch_options(changing(history=history), {"own": follow_the_trend()}, last_tac=2000)
    assert table.catch.item() == pytest.approx(1500)


def one_cohort(**changes):
    """Its only spawners in the year after the advice are the first year's lognormal recruits."""
    noise = gm.Lognormal(sigma=0.3, centre="median")
    fields = {
        "ages": [1, 2, 3],
        "natural_mortality": 0,
        "stock_weight": 1,
        "maturity": [0, 0, 1],
        "selectivity": [0, 1, 0],
        "fbar_ages": [2, 2],
        "plus_group": "none",
        "recruitment": gm.Recruitment(curve=gm.Constant(recruits=1000), noise=noise),
        "start": gm.Numbers(numbers=[0, 0, 0], recruits="drawn"),
    }
    return gm.Stock(**fields | changes)


def test_one_tac_carries_the_risk_of_the_closed_form():
    """The SSB after is R - TAC. Were the F the same in every replicate, the risk would be 4.4%."""
    count = 20_000
    options = {"f": {"f": np.log(2)}, "ssb": {"ssb": 300}, "catch": {"catch": 400}}
    table = gm.catch_options(one_cohort(), options, limit=300, replicates=count, save=["catch"])
    tacs = np.array([500, 700, 400])
    risks = norm.cdf(np.log((tacs + 300) / 1000) / 0.3)
    assert (abs(table.catch - tacs) <= 3.5 * table.catch_se + 1e-9).all()
    assert (abs(table.prob_below - risks) <= 3.5 * table.prob_below_se).all()
    np.testing.assert_allclose([table.fbar[0], table.ssb_after[1]], [np.log(2), 300], rtol=1e-6)
    taken = table.catch_by_replicate.sel(option="f")
    assert taken.quantile(0.05) == pytest.approx(float(taken.max()), rel=1e-9)
    of_the_median = 1000 * 0.3 * np.sqrt(np.pi / 2 / count)
    np.testing.assert_allclose(table.catch_se[:2], [of_the_median / 2, of_the_median], rtol=0.35)
    binomial = np.sqrt(risks[2] * (1 - risks[2]) / count)
    assert table.prob_below_se[2] == pytest.approx(binomial, rel=0.35)
    capped = norm.cdf(np.log(0.7 / -np.expm1(-3)) / 0.3)
    assert table.prob_capped[1] == pytest.approx(capped, abs=0.01)


@pytest.mark.parametrize("lag", [1, 3])
def test_each_replicate_is_that_of_a_simulation_of_the_tac(lag):
    stock = cod(curve=gm.Ricker(a=0.4, b=4e-5), lag=lag, name="cod", maturity=MATURITY)
    settings = {"replicates": 9, "seed": 4}
    table = gm.catch_options(
        stock, {"msy": {"f": 0.3}}, intermediate={"catch": 5000}, save=["ssb_after"], **settings
    )
    procedure = gm.Procedure(rule=gm.ConstantCatch(tac=[5000, table.catch.item(), 0]))
    simulated = gm.simulate(stock, procedure, years=3, **settings)
    np.testing.assert_allclose(table.ssb_after_by_replicate[:, 0], simulated.ssb[:, 2], rtol=1e-10)
    assert simulated.fbar[:, 1].median() == pytest.approx(0.3, rel=1e-10)


def test_a_stock_may_bring_its_replicates():
    recruits = np.array([600, 2000, 1000, 100, 1400, 9000])
    numbers = xr.DataArray(
        np.outer(recruits, [1, 0, 0]), {"replicate": range(3, 9), "age": [1, 2, 3]}
    )
    constant = gm.Recruitment(curve=gm.Constant(recruits=1000))
    stock = one_cohort(start=gm.Numbers(numbers=numbers), recruitment=constant)
    options = {"some": {"ssb": 700}, "none": {"ssb": 1200}}
    table = gm.catch_options(stock, options, limit=500, replicates=5)
    np.testing.assert_allclose(table.catch, [300, 0])
    np.testing.assert_allclose(table.prob_below, [0.4, 0.2])
    assert table.status.values.tolist() == [gm.Status.SOLVED, gm.Status.CLOSED]


def test_fleets_keep_their_own_fs():
    pattern = xr.DataArray([[0, 1, 0], [0, 3, 0]], {"fleet": ["net", "trawl"], "age": [1, 2, 3]})
    stock = one_cohort(
        selectivity=pattern, landed_share={"fleet": ["net", "trawl"], "values": [1, 0]}
    )
    own = {"f": {"fleet": ["trawl", "net"], "values": [0.1, 0.3]}}
    table = gm.catch_options(
        stock, {"own": own, "shared": {"f": 0.4}}, quantity="landings", replicates=9
    )
    np.testing.assert_allclose(table.fbar, 0.4)
    np.testing.assert_allclose(table.landings / table.catch, [0.75, 0.25])


def test_each_point_of_a_grid_is_as_it_would_be_alone():
    def advise(ages, m, intermediate):
        stock = gm.each("model", young=cod(5, natural_mortality=m), old=cod(natural_mortality=m))
        stock = stock if ages is None else cod(ages, natural_mortality=m)
        options = {"msy": {"f": 0.3}, "fixed": {"catch": 4000}}
        return gm.catch_options(stock, options, intermediate=intermediate, replicates=8)

    firsts = gm.each("first", same="status_quo", tac={"catch": 3000})
    whole = advise(None, gm.each("m", [0.2, 0.3]), firsts)
    alone = advise(5, 0.3, {"catch": 3000})
    xr.testing.assert_equal(whole.sel(model="young", m=0.3, first="tac", drop=True), alone)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"options": {"a": {"f": 0.2, "catch": 3}}}, "options.a: has f and catch; keep one"),
        ({"options": {"a": {}}}, "options.a: needs one of f, catch"),
        ({"options": {"a": 0.3}}, "options.a: does not say what 0.3 is"),
        ({"options": {"a": {"fbar": 0.3}}}, "options.a.fbar: unknown key"),
        ({"options": {"a": {"tac_change": -15}}}, "options.a.tac_change: must be at least -1"),
        ({"options": ["fmys"], "points": POINTS}, "options.fmys: .* did you mean 'fmsy'"),
        ({"options": ["goal"], "points": {"goal": 1}}, "options.goal: does not say whether"),
        ({"options": {"a": gm.IndexRule()}}, "options.a.rule: needs the SSB of 5 past years"),
        ({"intermediate": {"ssb": 3}}, "intermediate.ssb: unknown key"),
        ({"limit": {"point": "blim"}}, "limit: the points have no 'blim'"),
        (
            {"options": {"a": {"kind": "index_rule", "surveys": {"autumn": 1}}}},
            "options.a.rule: reads surveys",
        ),
    ],
)
def test_bad_input_names_its_key(arguments, message):
    with pytest.raises(gm.InputError, match=f"^catch_options.{message}"):
        gm.catch_options(cod(), **arguments)
