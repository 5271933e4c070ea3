"""Stocks that many tests share."""

import numpy as np

import gpumse as gm

COD = {
    "selectivity": np.array([0.175, 0.995, 0.969, 1.0, 0.806, 0.825, 0.825]),
    "catch_weight": np.array([0.882, 2.092, 4.815, 7.123, 9.371, 11.515, 15.06]),
    "stock_weight": np.array([0.647, 1.565, 4.547, 6.883, 9.22, 11.161, 14.4]),
    "maturity": np.array([0, 0.05, 1, 1, 1, 1, 1]),
}
NOISE = gm.Lognormal(sigma=0.813)
CONSTANT = gm.Constant(recruits=3000)
CURVES = {
    "beverton_holt": gm.BevertonHolt(a=3500, b=5000),
    "ricker": gm.Ricker(a=0.4, b=4e-5),
    "hockey_stick": gm.HockeyStick(a=3000, b=8000),
    "shepherd": gm.Shepherd(a=0.4, b=15_000, c=1.4),
}


def cod(ages=7, noise=NOISE, curve=CONSTANT, lag=None, **changes):
    """Celtic Sea cod, with its last age repeated or cut to give so many."""
    rows = np.minimum(np.arange(ages), 6)
    fields = {
        "ages": range(1, ages + 1),
        "natural_mortality": 0.2,
        **{name: values[rows] for name, values in COD.items()},
        "recruitment": gm.Recruitment(curve=curve, noise=noise, lag=lag),
        "start": gm.Equilibrium(f=0.25, noise=noise),
    }
    return gm.Stock(**fields | changes)


def multiannual(period=5, target=30_000, cv=0.3, **fields):
    rule = gm.MultiannualTac(period=period, target_ssb=target, **fields)
    return gm.Procedure(estimator=gm.NoisyNumbers(cv=cv), rule=rule)


def baranov(numbers, f, m, weight=1):
    z = f + m
    return np.sum(weight * numbers * f * np.where(z > 0, -np.expm1(-z) / np.where(z > 0, z, 1), 1))
