"""Made the store beside this file, which every later release must open. Never make it again."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

import gpumse as gm


def main():
    stock = gm.Stock(
        ages=[1, 2, 3],
        # So many values go in the store, not in its attributes.
        natural_mortality=xr.DataArray(np.linspace(0.2, 0.3, 2001), dims="replicate"),
        stock_weight=[1, 2, 3],
        maturity=[0, 1, 1],
        selectivity=1,
        recruitment=gm.Recruitment(curve=gm.Constant(recruits=1000), noise=gm.Lognormal(sigma=0.6)),
        start=gm.Equilibrium(f=0.3),
        first_year=2001,
    )
    with tempfile.TemporaryDirectory() as out:
        gm.simulate(
            stock,
            gm.Procedure(rule=gm.ConstantF(f=gm.each("f", low=0.1, high=0.5))),
            years=4,
            replicates=7,
            seed=7,
            statistics=gm.Performance(limit=3000, names=["prob_below", "median_catch"]),
            save=["ssb", "catch", "numbers", "fishing_status"],
            backend="numpy",
            out=out,
        )
        shutil.copytree(Path(out, "results.zarr"), Path(__file__).with_name("results.zarr"))


if __name__ == "__main__":
    main()
