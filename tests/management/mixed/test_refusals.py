"""A mistake in a mixed fishery is refused by name."""

import pytest

import gpumse as gm
from tests.fisheries import ADVICE, GEARS, two_stocks
from tests.stocks import CURVES, cod

TRAWL = {"f_share": {"cod": 0.7, "sprat": 1}}
NETS = {"f_share": {"cod": 0.3}}


def nets(**changes):
    return {"fleets": {"trawl": TRAWL, "nets": NETS | changes}}


def metier(share):
    return {"effort_share": share, "catchability": {"cod": 0.1}}


def sprat(**changes):
    return {"stocks": {"cod": cod(), "sprat": cod(**changes)}}


THREE = {"stocks": {name: cod() for name in ("cod", "sprat", "hake")}}
MISTAKES = [
    (nets(f_share={}), r"fleets\.nets: catches no stock"),
    (nets(f_share={"cod": 0}), r"fleets\.nets: catches no stock"),
    (nets(f_share={"cot": 0.3}), r"fleets\.nets\.f_share\.cot: there is no stock 'cot'; .* 'cod'"),
    (nets(quota_share={"ling": 1}), r"fleets\.nets\.quota_share\.ling: there is no stock 'ling'"),
    (nets(quota_share={"sprat": 1}), r"fleets\.nets\.quota_share\.sprat: .* does not catch"),
    (nets(unrestricted=["ling"]), r"fleets\.nets\.unrestricted: there is no stock 'ling'"),
    (nets(behaviour="ling"), r"fleets\.nets\.behaviour: 'ling' is no behaviour and no stock"),
    ({"behaviour": "minimum"}, r"^behaviour: 'minimum' is no behaviour"),
    (nets(f_share={"cod": 0.2}), r"the F shares of cod add up to 0\.9, but must add up to 1"),
    (nets(f_share={"cod": gm.each("x", [0.3, 0.4])}), r"the F shares of cod add up to 1\.1,"),
    (nets(quota_share={"cod": 0.5}), r"the quota shares of cod add up to 0\.5,"),
    (nets(f_share={"cod": 30}), r"fleets\.nets\.f_share\.cod: must be at most 1"),
    (
        nets(f_share={}, metiers={"a": metier(0.5), "b": metier(0.6)}),
        r"fleets\.nets\.metiers: the effort shares add up to 1\.1,",
    ),
    (nets(metiers={"a": metier(1)}), r"fleets\.nets\.metiers: cannot be combined"),
    (nets(f_share={}, catchability={"cod": 1}), "some have an f_share of cod, and some a catch"),
    (nets(gear={"cod": "pots"}), r"fleets\.nets\.gear\.cod: 'pots' is no fleet"),
    (
        {"stocks": {"cod": cod(selectivity=GEARS), "sprat": cod()}},
        "F shares of cod by trawl add up to 0.7",
    ),
    (nets(price={"cod": 1}), r"fleets\.trawl\.price\.cod: is required for revenue"),
    (nets(behaviour="value"), r"fleets\.nets\.price\.cod: is required under the behaviour"),
    (
        nets(effort={"year": [1], "values": [1]}, behaviour="status_quo"),
        r"fleets\.nets\.effort: has year 1, which does not",
    ),
    (nets(effort=2), r"fleets\.nets\.effort: has no effect as quotas guide it"),
    (
        {"fleets": {"a": {"f_share": {"cod": 1}, "price": {"cod": 0}, "behaviour": "value"}}},
        r"fleets\.a\.price: is 0 for every stock",
    ),
    (
        {
            "stocks": {"cod": cod(selectivity=GEARS)},
            "fleets": {"Nets": {"catchability": {"cod": 1}}},
        },
        r"fleets\.Nets\.gear\.cod: is required, as the name is not quite",
    ),
    ({"price_at_age": {"cod": 2}}, r"price_at_age\.cod: has no effect without prices"),
    (sprat(first_year=5), r"stocks\.sprat\.first_year: must be the same for every stock"),
    (sprat(name="cod"), r"stocks\.sprat\.name: differs from the stock's key"),
    (sprat(start=gm.Equilibrium()), r"fleets\.trawl\.f_share\.sprat: .* sprat starts unfished"),
    (sprat(start=gm.Equilibrium(ssb=1e9)), r"stocks\.sprat\.start\.ssb: no equilibrium"),
    (
        sprat(curve=CURVES["ricker"], lag=0, f_before_spawning=0.2),
        r"stocks\.sprat\.recruitment\.lag: .* circular",
    ),
    (
        sprat(noise=None) | {"recruitment_correlation": 0.5},
        "lognormal noise on the recruitment of sprat",
    ),
    (
        THREE | {"recruitment_correlation": -0.6},
        "recruitment_correlation: is not positive definite",
    ),
    ({"recruitment_correlation": {"cod": {"ling": 0.5}}}, "there is no stock 'ling'"),
    (
        {"recruitment_correlation": {"cod": {"sprat": 0.5}, "sprat": {"cod": 0.4}}},
        "differs from that",
    ),
    ({"fleets": dict.fromkeys(map(str, range(1001)), NETS)}, "fleets: has 1,001, but the most is"),
]


@pytest.mark.parametrize(("changes", "message"), MISTAKES)
def test_a_mistake_in_the_fishery(changes, message):
    with pytest.raises(gm.InputError, match=message):
        gm.simulate(two_stocks(**changes), ADVICE, years=3, replicates=2)


CONTROLLED = gm.Procedure(rule=gm.ConstantF(f=0.2, control={"trawl": "catch", "nets": "effort"}))
BY_FLEET = gm.Procedure(rule=gm.ConstantF(f={"fleet": ["all"], "values": [0.2]}))


@pytest.mark.parametrize(
    ("procedures", "message"),
    [
        ({"cod": ADVICE}, r"procedures\.sprat: is required"),
        ({"cod": ADVICE, "sprat": ADVICE, "ling": ADVICE}, "there is no stock 'ling'"),
        ({"cod": ADVICE, "sprat": BY_FLEET}, r"procedures\.sprat: gives advice by fleet"),
        ({"cod": CONTROLLED, "sprat": ADVICE}, r"procedures\.cod\.rule: has a control by fleet"),
        ({"cod": ADVICE, "sprat": ADVICE.replace(first_year=9)}, r"procedures\.sprat\.first_year"),
    ],
)
def test_a_mistake_in_the_procedures(procedures, message):
    with pytest.raises(gm.InputError, match=message):
        gm.simulate(two_stocks(), procedures, years=3, replicates=2)


def test_a_limit_is_needed_for_every_stock():
    with pytest.raises(gm.InputError, match=r"statistics\.limit: has stock cod, which does not"):
        gm.simulate(two_stocks(), ADVICE, years=3, statistics=gm.Performance(limit={"cod": 1}))


def test_one_stock_has_no_other_to_be_any_of():
    statistics = gm.Performance(limit=1, names=["prob_any_below"])
    with pytest.raises(gm.InputError, match="prob_any_below is taken only in a mixed fishery"):
        gm.simulate(cod(), ADVICE, years=3, statistics=statistics)
    own = {"low": gm.Probability(of="ssb", limit=1, of_any="stock")}
    with pytest.raises(gm.InputError, match=r"low\.of_any: needs variables by year and stock"):
        gm.simulate(cod(), ADVICE, years=3, statistics=gm.Performance(own=own))
