"""The curves behind the figures of a Monte Carlo assessment, at the grid points that are drawn."""

import json
from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from gpumse.assessment.monte_carlo.distributions import by_row, exact_histograms, exact_quantiles
from gpumse.assessment.monte_carlo.job import MonteCarlo
from gpumse.assessment.monte_carlo.outputs import DETERMINISTIC, PERTURBED, QUANTITIES
from gpumse.assessment.stock_recruit import fitted_recruits
from gpumse.ensemble.statistics.exact import Sample
from gpumse.parameters import Grid, GridPoint
from gpumse.population.curves import Form

SHARES = np.linspace(0, 1, 401)[1:]
"""Those at which a profile is drawn."""
RICKER = ("ssb", "recruits", "ricker_log_a", "ricker_b")
"""What must be saved for the replicates' curves."""
RICKER_CURVES = 40
_INPUT_REPLICATES = 2000


def distributions(results: xr.Dataset) -> xr.Dataset:
    """Return the exact quantiles and histograms of every saved quantity."""
    return exact_quantiles(results).assign(exact_histograms(results))


def featured_curves(
    job: MonteCarlo, results: xr.Dataset, points: Sequence[GridPoint]
) -> xr.Dataset:
    """Return them along `featured_point`. Each variable lists the points as JSON, in `at`."""
    each = [xr.Dataset(_at_point(Grid.select(job, point), results, point)) for point in points]
    found = xr.concat([one.expand_dims("featured_point") for one in each], "featured_point")
    for values in found.values():
        values.attrs["at"] = json.dumps(list(points))
    return found


def first_solved(status: xr.DataArray, count: int) -> list[int]:
    """Return the positions of the first replicates that did not fail."""
    return list(np.flatnonzero(status.values == 0)[:count])


def _at_point(case: MonteCarlo, results: xr.Dataset, point: GridPoint) -> dict[str, xr.Variable]:
    positions = {dim: results.indexes[dim].get_loc(label) for dim, label in point.items()}
    here = results.isel(positions, drop=True)
    found = {}
    if any(name in here for name in QUANTITIES):
        curves = by_row(results, positions, lambda rows, _: rows.quantiles(SHARES), SHARES.shape)
        meaning = {"long_name": f"Quantiles at {len(SHARES)} even steps, of which the last is 1"}
        found["featured_profiles"] = xr.Variable(
            ("exact_quantity", "featured_share"), curves, meaning
        )
    if all(name in here for name in RICKER):
        found |= _ricker_curves(here)
    for name in (name for name in PERTURBED if name in here):
        bins = Sample.of(_factors(case, here[name], name)).histogram()
        meaning = {"long_name": f"Histogram of the factors on the nominal {name}"}
        found[f"featured_{name}"] = xr.Variable(("exact_bin", "exact_bin_measure"), bins, meaning)
    return found


def _factors(case: MonteCarlo, drawn: xr.DataArray, name: str) -> ArrayLike:
    """Return the first replicates' factors on an input, or none if it is exact."""
    if not getattr(case.uncertainty, name):
        return ()
    nominal = case.data.table(name)
    return drawn.isel(replicate=slice(_INPUT_REPLICATES)).compute() / nominal.where(nominal > 0)


def _ricker_curves(here: xr.Dataset) -> dict[str, xr.Variable]:
    """Evaluate the deterministic curve, and then those of the first solved replicates."""
    names = ["ssb", "ricker_log_a", "ricker_b"]
    fixed = xr.Dataset({name: here[DETERMINISTIC + name] for name in names})
    some = here[names].isel(replicate=first_solved(here["status"], RICKER_CURVES))
    some = some.drop_vars("replicate", errors="ignore")
    fits = xr.concat([fixed.expand_dims("replicate"), some], "replicate").compute()
    fits = fits.pad(replicate=(0, 1 + RICKER_CURVES - fits.sizes["replicate"]))
    fits = fits.rename_dims(replicate="featured_curve")
    fit = xr.Dataset({"form": int(Form.RICKER), "a": np.exp(fits["ricker_log_a"])})
    fit["b"] = fits["ricker_b"]
    ssb = fits["ssb"].max("year") * xr.DataArray(np.linspace(0, 1, 60), dims="featured_step")
    curves = {"ssb": ssb, "recruits": fitted_recruits(fit, ssb)}
    return {
        f"featured_ricker_{name}": xr.Variable(values.dims, values.values, here[name].attrs)
        for name, values in curves.items()
    }
