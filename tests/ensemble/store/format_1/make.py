"""Made the store beside this file, which every later release must open. Never make it again."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

import gpumse as gm


def main():
    noise = gm.Lognormal(sigma=0.6)
    stock = gm.Stock(
        ages=[1, 2, 3],
        # So many values go in the store, not in its attributes.
        natural_mortality=xr.DataArray(np.linspace(0.2, 0.3, 2001), dims="replicate"),
        stock_weight=[1, 2, 3],
        maturity=[0, 1, 1],
        selectivity=[0.5, 1, 1],
        recruitment=gm.Recruitment(curve=gm.Constant(recruits=1000), noise=noise),
        start=gm.Equilibrium(f=0.3, noise=noise),
        first_year=2001,
    )
    target = gm.each("target", low=3000, high=5000)
    procedure = gm.Procedure(
        estimator=gm.NoisyNumbers(cv=0.2),
        rule=gm.MultiannualTac(period=gm.each("period", [1, 3]), target_ssb=target),
    )
    with tempfile.TemporaryDirectory() as out:
        gm.simulate(
            stock,
            procedure,
            years=4,
            replicates=6,
            seed=7,
            statistics=gm.Performance(limit=3500, names=["prob_below", "mean_catch"]),
            save=["ssb", "catch", "numbers", "fishing_status"],
            backend="numpy",
            out=out,
        )
        shutil.copytree(Path(out, "results.zarr"), Path(__file__).with_name("results.zarr"))


if __name__ == "__main__":
    main()
