"""An assessment's results as sentences and tables."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from gpumse.reporting import words
from gpumse.reporting.grids import combinations
from gpumse.reporting.page import Conclusions
from gpumse.reporting.tables import to_frame

SERIES = ("ssb", "fbar", "recruits", "catch")
SUMMARY = {
    "last_ssb": "Last SSB",
    "last_fbar": "Last Fbar",
    "last_recruits": "Last recruits",
    "mohn_rho_ssb": "Mohn's rho of SSB",
    "mohn_rho_fbar": "Mohn's rho of Fbar",
    "mohn_rho_recruits": "Mohn's rho of recruits",
    "fmsy": "Fmsy",
    "ssb_msy": "SSB at MSY",
    "msy": "MSY",
    "fmax": "Fmax",
    "f01": "F0.1",
    "fspr30": "F30%SPR",
    "negative_log_likelihood": "Negative log likelihood",
    "iterations": "Iterations",
    "status": "Status",
}
"""The columns of the summary, with their headings."""
_USUAL_RHO = (-0.15, 0.2)
_MAX_SHOWN = 6


@dataclass(frozen=True)
class AssessmentResults:
    """The Dataset of an assessment study."""

    results: xr.Dataset

    @property
    def grid(self) -> list[str]:
        return list(map(str, self.results["status"].dims))

    def shown(self) -> list[tuple[str, xr.Dataset]]:
        """The first few grid points, each with its name."""
        first = itertools.islice(combinations(self.results, self.grid), _MAX_SHOWN)
        return [(words.point(point), self.results.sel(point, drop=True)) for point in first]

    def findings(self) -> Conclusions:
        sentences = []
        cautions = []
        for name, case in self.shown():
            where = f"At {name}: " if name else ""
            sentences.append(where + " ".join(_status(case)))
            rho = float(case.get("mohn_rho_ssb", 0))
            if rho < _USUAL_RHO[0] or rho > _USUAL_RHO[1]:
                cautions.append(
                    f"{where}The last year's SSB has tended to be {'over' if rho > 0 else 'under'}"
                    f"estimated: Mohn's rho is {rho:+.2f}."
                )
        if (left := self.results["status"].size - len(sentences)) > 0:
            sentences.append(f"summary.csv has these and {left:,} more.")
        return Conclusions(sentences, cautions)

    def summary(self) -> Any:
        """Return a DataFrame with a row for each grid point."""
        return to_frame(self.results, [name for name in SUMMARY if name in self.results], self.grid)

    def tables(self) -> dict[str, Any]:
        """Return DataFrames by year. Those of F and N have a column for each age."""
        rows = [*self.grid, "year"]
        tables = {"stock_summary": by_year(self.results, self.grid)}
        if "parameters" in self.results:
            tables["parameters"] = parameters(self.results, self.grid)
        for name in (name for name in ("numbers", "fishing_mortality") if name in self.results):
            by_age = self.results[name].to_dataset("age")
            by_age = by_age.rename({age: str(age) for age in by_age})
            tables[name] = to_frame(by_age, [*map(str, by_age)], rows)
        return tables


def interval(results: xr.Dataset, name: str) -> tuple[xr.DataArray, xr.DataArray] | None:
    """Return an estimate's limits at two standard errors of its log, if it has any."""
    sd = results.get(f"sd_log_{name}")
    if sd is None or sd.isnull().all():
        return None
    reach = xr.ufuncs.exp(2 * sd)
    return results[name] / reach, results[name] * reach


def by_year(results: xr.Dataset, grid: Sequence[str] = ()) -> Any:
    """Return a DataFrame of the stock's series, each with any limits beside it."""
    columns = {}
    for name in (name for name in (*SERIES, "fitted_catch", "biomass") if name in results):
        columns[name] = results[name]
        columns |= dict(
            zip((f"{name}_low", f"{name}_high"), interval(results, name) or (), strict=False)
        )
    return to_frame(xr.Dataset(columns), list(columns), [*grid, "year"])


def parameters(results: xr.Dataset, grid: Sequence[str] = ()) -> Any:
    """Return a DataFrame of the parameters and their standard errors."""
    frame = to_frame(results, ["parameters", "parameter_sd"], [*grid, "parameter"])
    return frame.dropna(subset="parameters").rename(
        columns={"parameters": "value", "parameter_sd": "sd"}
    )


def _status(case: xr.Dataset) -> list[str]:
    years = case["year"].values[case["fbar"].notnull().values]
    if not len(years):
        return ["The fit failed."]

    def number(name: str) -> str:
        return words.number(float(case[name]))

    mass = case["ssb"].attrs["units"]
    ages = ""
    if "first_fbar_age" in case:
        ages = f" (ages {number('first_fbar_age')}-{number('last_fbar_age')})"
    last = f"the SSB was {number('last_ssb')} {mass} and Fbar {number('last_fbar')}"
    sentences = [f"In {years[-1]} {last}{ages}."]
    ssb, fbar = (interval(case.sel(year=years[-1]), name) for name in ("ssb", "fbar"))
    if ssb and fbar:
        limits = [" to ".join(words.number(float(end)) for end in ends) for ends in (ssb, fbar)]
        sentences.append(f"Their 95% intervals are {limits[0]} {mass} and {limits[1]}.")
    if "fmsy" in case and case["fmsy"].notnull():
        sentences.append(
            f"Without noise, Fmsy is {number('fmsy')}, which lands {number('msy')} {mass} "
            f"from an SSB of {number('ssb_msy')} {mass}."
        )
    if "mohn_rho_ssb" in case and case["mohn_rho_ssb"].notnull():
        rho = float(case["mohn_rho_ssb"]), float(case["mohn_rho_fbar"])
        sentences.append(f"Mohn's rho is {rho[0]:+.2f} for SSB and {rho[1]:+.2f} for Fbar.")
    return sentences
