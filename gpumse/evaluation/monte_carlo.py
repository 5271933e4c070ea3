"""The curves behind the figures of a Monte Carlo assessment, at the grid points that are drawn."""

import json
from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from gpumse.assessment.monte_carlo.distributions import by_row, exact_histograms, exact_quantiles
from gpumse.assessment.monte_carlo.job import MonteCarlo
from gpumse.assessment.monte_carlo.outputs import DETERMINISTIC, PERTURBED, QUANTITIES
from gpumse.assessment.monte_carlo.recruitment import fit_for
from gpumse.compute import get_backend
from gpumse.ensemble.statistics.exact import Sample
from gpumse.parameters import Grid, GridPoint

SHARES = np.linspace(0, 1, 401)[1:]
"""Those at which a profile is drawn."""
PAIRS = ("ssb", "recruits")
"""What must be saved for the replicates' curves."""
DRAWN_CURVES = 40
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
    if all(name in here for name in PAIRS):
        found |= _recruitment_curves(case, here)
    for name in (name for name in PERTURBED if name in here):
        bins = Sample.of(_factors(case, here[name], name)).histogram()
        meaning = {"long_name": f"Histogram of the factors on the nominal {name}"}
        found[f"featured_{name}"] = xr.Variable(("exact_bin", "exact_bin_measure"), bins, meaning)
    return found


def _factors(case: MonteCarlo, drawn: xr.DataArray, name: str) -> ArrayLike:
    """Return the first replicates' factors on an input, or none if it is exact."""
    if not case.perturbs(name):
        return ()
    nominal = case.data.table(name)
    return drawn.isel(replicate=slice(_INPUT_REPLICATES)).compute() / nominal.where(nominal > 0)


def _recruitment_curves(case: MonteCarlo, here: xr.Dataset) -> dict[str, xr.Variable]:
    """Fit the deterministic curve again, and then those of the first solved replicates."""
    predictions = case.predictions
    assert predictions is not None
    years = case.prepared.years
    some = first_solved(here["status"], DRAWN_CURVES)
    series = np.full((len(PAIRS), len(years), 1 + DRAWN_CURVES), np.nan)
    for rows, name in zip(series, PAIRS, strict=True):
        rows[:, 0] = here[DETERMINISTIC + name].sel(year=years)
        rows[:, 1 : 1 + len(some)] = here[name].isel(replicate=some).sel(year=years).T
    ssb = np.linspace(0, 1, 60)[:, None] * series[0].max(axis=0)
    with np.errstate(all="ignore"):  # in the spare columns
        lag = predictions.lag(case.prepared)
        fit = fit_for(get_backend("numpy"), predictions, years, series[0], series[1], lag)
        recruits = np.broadcast_to(fit.predicted(predictions).recruits(np, ssb), ssb.shape)
    dims = "featured_curve", "featured_step"
    return {
        f"featured_{name}": xr.Variable(dims, values.T, here[name].attrs)
        for name, values in zip(PAIRS, (ssb, recruits), strict=True)
    }
