"""Mixed fisheries that many tests share."""

import numpy as np
import xarray as xr

import gpumse as gm
from tests.stocks import COD, cod

ADVICE = gm.Procedure(
    estimator=gm.ShortCut(noise=gm.Lognormal(sigma=0.2, rho=0.5)),
    rule=gm.AdviceRule(f_target=0.25, trigger=20_000),
    data_lag=1,
    advice_lag=1,
)
LANDED = np.array([0.2, 0.7, 1, 1, 1, 1, 1])
GEARS = xr.DataArray(
    [COD["selectivity"] * np.linspace(0.9, 0.2, 7), COD["selectivity"] * np.linspace(0.1, 0.8, 7)],
    {"fleet": ["trawl", "nets"], "age": range(1, 8)},
)


def two_stocks(**changes):
    """Cod is shared by two fleets, of which one also takes all the sprat."""
    fields = {
        "stocks": {"cod": cod(), "sprat": cod(ages=4, start=gm.Equilibrium(f=0.1))},
        "fleets": {
            "trawl": {"f_share": {"cod": 0.7, "sprat": 1}},
            "nets": {"f_share": {"cod": 0.3}},
        },
    }
    return gm.MixedFishery(**fields | changes)


def random_fishery(seed):
    """Three stocks and five fleets with most options, and a procedure for each stock."""
    rng = np.random.default_rng(seed)
    stocks = {
        "cod": cod(selectivity=GEARS, landed_share=LANDED, season=(0.2, 0.9)),
        "hake": cod(landed_share=LANDED**2, discard_weight=0.4, f_before_spawning=0.3),
        "sprat": cod(ages=4, plus_group="lifetime", natural_mortality=0.5),
    }
    behaviours = rng.permutation(["min", "max", "value", "hake", "status_quo"])
    fleets = {}
    for number, name in enumerate(["trawl", "nets", "seine", "lines", "pots"]):
        caught = [stock for stock in stocks if number < 2 or stock == "cod" or rng.random() < 0.6]

        def catchability(caught=caught):
            return {stock: rng.uniform(0.02, 0.12) for stock in caught}

        metiers = {
            "nets": {"effort_share": 0.4, "catchability": catchability()},
            "other": {
                "effort_share": 0.6,
                "catchability": catchability(),
                "gear": {"cod": "trawl"},
            },
        }
        fleets[name] = {
            **({"metiers": metiers} if name == "lines" else {"catchability": catchability()}),
            "quota_share": {stock: rng.uniform(0.5, 1) for stock in caught},
            "price": {stock: rng.uniform(1, 4) for stock in caught},
            "behaviour": str(behaviours[number]),
            "capacity": rng.uniform(1, 4),
            "effort": rng.uniform(0.5, 1),
            "unrestricted": ["sprat"] * (rng.random() < 0.3),
            "over_quota": [None, None, "landed", "discarded"][rng.integers(4)],
            "variable_cost": rng.uniform(500, 2000),
            "fixed_cost": 300,
        }
        if behaviours[number] != "status_quo":
            del fleets[name]["effort"]
    for stock in stocks:
        shares = [
            fleet["quota_share"] for fleet in fleets.values() if stock in fleet["quota_share"]
        ]
        whole = sum(share[stock] for share in shares)
        for share in shares:
            share[stock] /= whole
    fishery = gm.MixedFishery(
        stocks=stocks, fleets=fleets, price_at_age={"hake": np.linspace(0.5, 2, 7)}
    )
    controls = rng.permutation(["catch", "landings", "landings"])
    procedures = {
        name: gm.Procedure(rule=gm.ConstantF(f=rng.uniform(0.1, 0.5), control=str(control)))
        for name, control in zip(stocks, controls, strict=True)
    }
    return fishery, procedures
