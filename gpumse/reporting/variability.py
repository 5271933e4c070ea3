"""The tables of the variability that is due to errors in the data."""

from collections.abc import Iterator
from typing import Any

import xarray as xr

from gpumse.evaluation.variability import ERROR_SHARE, FROM_ERRORS
from gpumse.reporting import words
from gpumse.reporting.page import Table
from gpumse.reporting.tables import SE_CAPTION, grid_frame


def error_frames(results: xr.Dataset) -> dict[str, Any]:
    """Return each table of the variability due to errors, by the name of its file.

    The first is of the last label with errors alone, so it has one row for each strategy.
    """
    frames = {}
    if added := FROM_ERRORS.read(results):
        (dim,) = added.attrs["at"][0]
        every = _columns(added, "variability", _brief_names(added, results))
        last = grid_frame(every.isel({dim: -1}), results)
        last.insert(len(every.dims) - 1, dim, every.indexes[dim][-1])
        frames["variability_from_errors"] = last
        if every.sizes[dim] > 1:
            frames["variability_from_each_error"] = grid_frame(every, results)
    if shares := ERROR_SHARE.read(results):
        names = {name: name for name in shares["statistic"].values.tolist()}
        frames["error_share"] = grid_frame(_columns(shares, "share", names), results)
    return frames


def error_headings(results: xr.Dataset) -> dict[str, dict[str, str]]:
    """Return the words for the columns of each table of the variability due to errors."""
    if (found := FROM_ERRORS.read(results)) is None:
        return {}
    added = {}
    shares = {}
    for name, brief in _brief_names(found, results).items():
        what = words.meaning(results[name])
        added[brief] = words.with_unit(f"{what}, added by errors", results[name].attrs["units"])
        shares[name] = f"{what}, share due to errors"
    return {
        "variability_from_errors": added,
        "variability_from_each_error": added,
        "error_share": shares,
    }


def error_tables(results: xr.Dataset) -> Iterator[Table]:
    """Yield the page's table of the variability that errors add, if the results hold that."""
    if (added := FROM_ERRORS.read(results)) is None:
        return
    name = "variability_from_errors"
    caption = f"Each variability less its value at {words.point(added.attrs['at'][0])}."
    yield Table(
        "The variability that errors add",
        error_frames(results)[name],
        f"{caption} {SE_CAPTION}",
        results.attrs["grid"],
        headings=error_headings(results)[name],
        name=name,
    )


def _columns(found: xr.Dataset, variable: str, names: dict[str, str]) -> xr.Dataset:
    """Return a column for each statistic and its error, at the labels that have errors."""
    noisy = found.drop_sel(found.attrs["at"][0])
    return xr.Dataset(
        {
            column + suffix: noisy[variable + suffix].sel(statistic=name, drop=True)
            for name, column in names.items()
            for suffix in ("", "_se")
        }
    )


def _brief_names(added: xr.Dataset, results: xr.Dataset) -> dict[str, str]:
    """Return each statistic's name without the word "variability", unless that one is taken."""
    names: dict[str, str] = {}
    for name in added["statistic"].values.tolist():
        brief = name.replace("_variability", "")
        names[name] = name if brief in results.variables or brief in names.values() else brief
    return names
