"""Density-dependent growth of your own, and what it does to the yield of each F."""

import numpy as np

import gpumse as gm


@gm.biology
def crowded_growth(stock, strength=0.3, usual_biomass=30_000):
    """Each cohort adds its usual weight for the year, times (biomass / usual)^-strength.

    Arrays are by (age, replicate). So a cohort that was once crowded stays light all its life.
    """
    usual = stock.base.stock_weight
    growth = (np.maximum(stock.biomass, 1000) / usual_biomass) ** -strength
    older = stock.last.stock_weight[:-1] + (usual[1:] - usual[:-1]) * growth
    weight = np.concatenate([usual[:1], older])
    return {"stock_weight": weight, "catch_weight": stock.base.catch_weight * weight / usual}


def compare(replicates=2000, backend="auto"):
    # Celtic Sea cod as in Marchal and Horwood (1995), with an assumed breakpoint and crowding.
    cod = gm.Stock(
        ages=range(1, 8),
        natural_mortality=0.2,
        selectivity=[0.175, 0.995, 0.969, 1.0, 0.806, 0.825, 0.825],
        catch_weight=[0.882, 2.092, 4.815, 7.123, 9.371, 11.515, 15.06],
        stock_weight=[0.647, 1.565, 4.547, 6.883, 9.22, 11.161, 14.4],
        maturity=[0, 0.05, 1, 1, 1, 1, 1],
        recruitment=gm.Recruitment(
            curve=gm.HockeyStick(a=3000, b=6000), noise=gm.Lognormal(sigma=0.813)
        ),
        feedback=crowded_growth(strength=gm.each("strength", [0, 0.3])),
        start=gm.Equilibrium(f=0.4),
    )
    rule = gm.AdviceRule(f_target=gm.each("f_target", [0.15, 0.25, 0.35, 0.45]), trigger=12_000)
    estimator = gm.ShortCut(noise=gm.Lognormal(sigma=0.25, rho=0.5))
    procedure = gm.Procedure(estimator=estimator, rule=rule, data_lag=1, advice_lag=1)
    statistics = gm.Performance(limit=6000, names=["prob3", "mean_catch", "median_ssb"])
    return gm.simulate(
        cod, procedure, years=40, replicates=replicates, statistics=statistics, backend=backend
    )


if __name__ == "__main__":
    results = compare()
    print(results[["prob3", "mean_catch", "median_ssb"]].to_dataframe().round(3))
