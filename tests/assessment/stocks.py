"""Data sets for the tests: simulated ones whose truth is known, and other parties' tables."""

import numpy as np
import pandas as pd
import xarray as xr

COLUMNS = {
    "catch_numbers": ("catch_n", "catch_thousands"),
    "natural_mortality": ("m", "M"),
    "catch_weight": ("catch_wt", "catch_weight_kg"),
    "stock_weight": ("stock_wt", "stock_weight_kg"),
    "maturity": ("mat", "maturity"),
}


def grid(frame, *dims):
    return frame.set_index(list(dims)).to_xarray()


def from_tables(stock, indices=None):
    """A data set from long tables. Each row of the indices has its fleet's start and end."""
    table = grid(stock, "year", "age")
    found = {name: table[key] for name, keys in COLUMNS.items() for key in keys if key in table}
    if indices is not None:
        indices = indices.rename(columns={"alpha": "start", "beta": "end", "year": "index_year"})
        times = indices.groupby("fleet").first().to_xarray()
        index = grid(indices, "fleet", "index_year", "age")["index"].reindex(age=table.age)
        found |= {"index": index, "survey_start": times.start, "survey_end": times.end}
    return xr.Dataset(found)


def peer_case(folder):
    indices = pd.read_csv(folder / "indices.csv").merge(pd.read_csv(folder / "fleets.csv"))
    return from_tables(pd.read_csv(folder / "stock.csv"), indices)


def simulated(seed=1, plus_group="accumulating", timing=((0, 1), (0, 1)), steady=False, years=14):
    """Exact data on ages 1-7, with `true_n` and `true_f`. F is flat from age 3."""
    rng = np.random.default_rng(seed)
    effort = np.full(years + 1, 0.5) if steady else rng.uniform(0.3, 0.8, years + 1)
    f = effort[:, None] * [0.2, 0.6, 1, 1, 1, 1, 1]
    m = np.broadcast_to([0.7, 0.4, 0.25, 0.2, 0.2, 0.2, 0.2], f.shape)
    f[-1] = f[-2]
    z = f + m
    n = rng.lognormal(10, 0.5, f.shape) * np.exp(-0.8 * np.arange(7))
    for year in range(years):
        left = n[year] * np.exp(-z[year])
        n[year + 1, 1:] = left[:-1]
        n[year + 1, -1] += left[-1] * (plus_group == "accumulating")
    caught = n * f / z * (1 - np.exp(-z))
    if plus_group == "lifetime":
        caught[:, -1] = (n * f / z)[:, -1]
    index = [
        q * n * ((np.exp(-a * z) - np.exp(-b * z)) / ((b - a) * z) if b > a else np.exp(-a * z))
        for q, (a, b) in zip((0.01, 3), timing, strict=True)
    ]
    at_age = ("year", "age")
    return xr.Dataset(
        {
            "catch_numbers": (at_age, caught[:-1]),
            "natural_mortality": (at_age, m[:-1].copy()),
            "catch_weight": ("age", np.arange(1.0, 8)),
            "stock_weight": ("age", np.arange(1.0, 8) - 0.5),
            "maturity": ("age", [0, 0.5, 1, 1, 1, 1, 1]),
            "index": (("fleet", "index_year", "age"), np.array(index)),
            "survey_start": ("fleet", [start for start, _ in timing]),
            "survey_end": ("fleet", [end for _, end in timing]),
            "true_n": (at_age, n[:-1]),
            "true_f": (at_age, f[:-1]),
            "true_survivors": ("age", n[-1]),
        },
        coords={
            "year": 2001 + np.arange(years),
            "index_year": 2001 + np.arange(years + 1),
            "age": np.arange(1, 8),
            "fleet": ["trawl", "survey"],
        },
    )


def noisy(data, replicates=None, seed=2):
    """Lognormal errors on catches and indices."""
    rng = np.random.default_rng(seed)
    changed = {}
    for name, sd in (("catch_numbers", 0.1), ("index", 0.3)):
        table = data[name].expand_dims(replicate=replicates) if replicates else data[name]
        changed[name] = table * rng.lognormal(0, sd, table.shape)
    return data.assign(changed)


def worst(ours, theirs):
    """The largest relative difference over all of their values."""
    ours = ours.reindex_like(theirs).transpose(*theirs.dims)
    held = theirs.notnull().values
    assert held.any()
    return float(np.max(abs(ours.values[held] / theirs.values[held] - 1)))
