"""A harvest rule and a statistic of your own, set against the ICES advice rule."""

import numpy as np

import gpumse as gm


@gm.rule
def slow_up_fast_down(outlook, f_target=0.25, trigger=12_000, rise=0.1):
    """Follow the target F down at once, but let the TAC rise only a little each year.

    Each array has one value per replicate. With np.where in place of `if`, it runs on a GPU too.
    """
    f = f_target * np.minimum(1, outlook.ssb / trigger)
    tac = outlook.catch_at(f)
    ceiling = outlook.last_tac * (1 + rise)
    return np.where(outlook.last_tac > 0, np.minimum(tac, ceiling), tac)


@gm.statistic
def lean_years(catch, below=5000):
    """How many years of each replicate have a poor catch."""
    return (catch < below).sum(axis=0)


def compare(replicates=2000, backend="auto"):
    # Celtic Sea cod as in Marchal and Horwood (1995), with an assumed breakpoint at 6,000 t.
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
        start=gm.Equilibrium(f=0.4),
    )
    f_target = gm.each("f_target", [0.25, 0.4])
    rules = gm.each(
        "rule",
        ices=gm.AdviceRule(f_target=f_target, trigger=12_000),
        own=slow_up_fast_down(f_target=f_target),
    )
    estimator = gm.ShortCut(noise=gm.Lognormal(sigma=0.25, rho=0.5))
    procedure = gm.Procedure(estimator=estimator, rule=rules, data_lag=1, advice_lag=1)
    statistics = gm.Performance(
        limit=6000,
        names=["prob3", "mean_catch", "tac_variability"],
        own={"lean_years": lean_years()},
    )
    return gm.simulate(
        cod, procedure, years=20, replicates=replicates, statistics=statistics, backend=backend
    )


if __name__ == "__main__":
    results = compare()
    print(results[["prob3", "mean_catch", "tac_variability", "lean_years"]].to_dataframe().round(3))
    gain = gm.differences(results, rule="ices").sel(rule="own", drop=True)
    print("\nOwn rule less the ICES rule:")
    print(gain[["mean_catch", "mean_catch_se"]].to_dataframe().round(1))
