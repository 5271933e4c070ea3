"""What a Monte Carlo assessment found, in sentences and as the parts of a report."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from gpumse.assessment.monte_carlo.cautions import cautions
from gpumse.assessment.monte_carlo.job import MonteCarlo
from gpumse.assessment.monte_carlo.outputs import PREDICTED
from gpumse.parameters import Grid
from gpumse.reporting import words
from gpumse.reporting.headings import plain_heading
from gpumse.reporting.monte_carlo import tables
from gpumse.reporting.monte_carlo.point import PointResults
from gpumse.reporting.page import Conclusions, Part, Table, slug
from gpumse.reporting.tables import SE_CAPTION

_HEADINGS = {
    "tac": "TAC",
    "prob_above_status_quo_f": "P(F > status quo)",
    "prob_tac_ssb_below": "P(SSB < limit)",
    "median_tac_factor": "F factor, median",
    "deterministic_tac_factor": "F factor, deterministic",
    "median_tac_ssb": "SSB, median",
    "deterministic_tac_ssb": "SSB, deterministic",
    "option": "Option",
    "year": "Year",
    "prob_forecast_ssb_below": "P(SSB < limit)",
    "median_forecast_landings": "Landings, median",
    "deterministic_forecast_landings": "Landings, deterministic",
    "median_forecast_ssb": "SSB, median",
    "deterministic_forecast_ssb": "SSB, deterministic",
} | {f"{name}_se": "s.e." for name in (*tables.TAC_CHANCES, *tables.FORECAST_CHANCES)}
_IN_THE_PAGE = {"deterministic": "Deterministic", "median": "Median", "median_se": "s.e."} | {
    f"p{percent:02}": f"{percent}%" for percent in (5, 25, 75, 95)
}


def findings(job: MonteCarlo, results: xr.Dataset, featured: Sequence[PointResults]) -> Conclusions:
    sentences = []
    for point in featured:
        if point.labels:
            sentences.append(f"With {words.point(point.labels)}:")
        sentences += _sentences(Grid.select(job, point.labels), point)
    phrases = cautions(job, results)
    return Conclusions(sentences, [f"{words.heading(phrase)}." for phrase in phrases])


def parts(job: MonteCarlo, results: xr.Dataset, featured: Sequence[PointResults]) -> Iterator[Part]:
    for point in featured:
        for part in _parts_at(Grid.select(job, point.labels), point) if _any_solved(point) else ():
            where = f" ({words.point(point.labels)})" if point.labels else ""
            yield replace(part, title=part.title + where)
    yield _summary(results)


def _summary(results: xr.Dataset) -> Table:
    """A single grid point's goes down the page."""
    frame = tables.summary(results)
    grid = results.attrs["grid"]
    headings = tables.summary_headings(results)
    if len(frame) > 1:
        return Table("Summary", frame, SE_CAPTION, grid, headings=headings, name="summary")
    row = frame.iloc[0].drop(grid)
    rows = [
        (plain_heading(name, results, headings), value, row.get(f"{name}_se", np.nan))
        for name, value in row.items()
        if not name.endswith("_se")
    ]
    frame = pd.DataFrame(rows, columns=["quantity", "value", "value_se"])
    return Table("Summary", frame, SE_CAPTION, name="summary")


def _any_solved(point: PointResults) -> bool:
    return float(point["failed_share"]) < 1


def _sentences(case: MonteCarlo, point: PointResults) -> Iterator[str]:
    if not _any_solved(point):
        yield "Every replicate failed, so there are no probabilities."
        return
    last = case.prepared.years[-1]
    mass = case.units()["mass"]
    if point.has("last_ssb"):
        ssb = point.exact("last_ssb").sel(exact_measure=["p05", "median", "p95", "deterministic"])
        low, median, high, fixed = map(words.number, ssb.values)
        yield (
            f"SSB in {last} has a median of {median} {mass}, and lies between {low} and {high} "
            f"{mass} in nine replicates of ten; the deterministic run gives {fixed} {mass}."
        )
    fmax, f01 = (words.percent(point[f"prob_above_{name}"]) for name in ("fmax", "f01"))
    yield f"Status quo F is above Fmax with a chance of {fmax}, and above F0.1 with {f01}."
    tacs = point.held("tac_factor", "tac")
    for tac in dict.fromkeys((tacs[0], tacs[len(tacs) // 2], tacs[-1])):
        exceeds, low = (words.percent(point[name].sel(tac=tac)) for name in tables.TAC_CHANCES)
        yield (
            f"Landing {words.number(float(tac))} {mass} in {last + 2} takes more than status quo F "
            f"with a chance of {exceeds}, and leaves the SSB of {last + 3} below {_limit(case)} "
            f"with {low}."
        )


def _limit(case: MonteCarlo) -> str:
    limit = case.predictions and case.predictions.ssb_limit
    if not limit:
        return "its lowest assessed level"
    if limit.dims:
        return "the limit"
    return f"{words.number(float(limit.values))} {case.units()['mass']}"


def _parts_at(case: MonteCarlo, point: PointResults) -> Iterator[Part]:
    from gpumse.reporting.plots import monte_carlo_profiles as profiles
    from gpumse.reporting.plots import monte_carlo_stock as stock

    last = case.prepared.years[-1]
    mass = case.units()["mass"]
    errors = f"Masses are in {mass}. The limit is {_limit(case)}; s.e. is the Monte Carlo error."
    yield _shown(
        "Catch options",
        tables.catch_options(point),
        f"Each TAC is landed in {last + 2}, after a year at status quo F, and SSB is that of "
        f"{last + 3}. {errors}",
    )
    yield from profiles.short_term(point, last, mass)
    yield from stock.through_time(point)
    yield from profiles.long_term(point)
    yield from profiles.medium_term(point)
    yield _shown("Medium term", tables.medium_term(point), errors)
    yield from profiles.histograms(point)
    yield from stock.stock_and_recruits(point, case)
    yield from stock.perturbed_inputs(point, case)
    yield from _quantiles(point)


def _shown(title: str, frame: pd.DataFrame, caption: str) -> Table:
    shown = frame[[column for column in frame if column in _HEADINGS]]
    return Table(title, shown, caption, headings=_HEADINGS, name=slug(title))


def _quantiles(point: PointResults) -> Iterator[Table]:
    names = [name for name, variable in PREDICTED.items() if variable.dims in ((), ("option",))]
    if not any(map(point.has, names)):
        return
    rows = tables.quantiles(point, tables.row_keys(point.results))
    rows = rows[rows["quantity"].isin(names)]
    meanings = [
        words.axis_label(point.results[name])
        + ("" if pd.isna(option) else f", {words.spoken(option)}")
        for name, option in zip(rows["quantity"], rows["option"], strict=True)
    ]
    caption = "The tables named quantiles, profiles and histograms hold every quantity."
    frame = rows.assign(Quantity=meanings)[["Quantity", *_IN_THE_PAGE]]
    yield Table("Quantiles", frame, caption, headings=_IN_THE_PAGE, name="quantiles")
