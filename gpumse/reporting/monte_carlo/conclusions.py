"""What a Monte Carlo assessment found, in sentences and as the parts of a report."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from gpumse.assessment.monte_carlo.cautions import cautions
from gpumse.assessment.monte_carlo.job import MonteCarlo
from gpumse.assessment.monte_carlo.outputs import PREDICTED
from gpumse.assessment.monte_carlo.predictions import TacOption
from gpumse.ensemble.statistics.columns import with_errors
from gpumse.parameters import Grid
from gpumse.reporting import words
from gpumse.reporting.headings import plain_heading
from gpumse.reporting.monte_carlo import tables
from gpumse.reporting.monte_carlo.point import PointResults
from gpumse.reporting.page import Conclusions, Part, Table, slug
from gpumse.reporting.tables import SE_CAPTION

_CHANCES = {
    "prob_above_status_quo_f": "P(F > status quo)",
    "prob_tac_ssb_below": "P(SSB < limit)",
    "prob_landings_below_tac": "P(status quo F lands less)",
    "prob_forecast_ssb_below": "P(SSB < limit)",
    "prob_forecast_ssb_below_recent": "P(SSB < recent mean)",
    "prob_forecast_above_status_quo_f": "P(F > status quo)",
}
_IN_SENTENCES = {
    "prob_above_status_quo_f": "Chance of F above status quo",
    "prob_tac_ssb_below": "Chance of SSB below the limit",
    "prob_landings_below_tac": "Chance that status quo F lands less",
    "prob_forecast_ssb_below": "Chance of SSB below the limit",
    "prob_forecast_ssb_below_recent": "Chance of SSB below its recent mean",
    "prob_forecast_above_status_quo_f": "Chance of F above status quo",
    "prob_below": "Chance of less",
}
_ADVISED = {
    "tac_factor": "F factor",
    "tac_ssb": "SSB",
    "forecast_landings": "Landings",
    "forecast_ssb": "SSB",
    "forecast_factor": "F factor",
}
_HEADINGS = {"tac": "TAC", "option": "Option", "year": "Year", **_CHANCES} | {
    f"{kind}_{name}": f"{said}, {kind}"
    for name, said in _ADVISED.items()
    for kind in ("median", "deterministic")
}
_OF_TACS = [
    *with_errors(["prob_forecast_above_status_quo_f"]),
    "median_forecast_factor",
    "deterministic_forecast_factor",
]
"""The columns of the medium term that say something only of an option with TACs."""
_IN_THE_PAGE = {
    "deterministic": "Deterministic",
    "median": "Median",
    "median_se": "s.e.",
    "mean": "Mean",
    "min": "Least",
    **{f"p{percent:02}": f"{percent}%" for percent in (5, 25, 75, 95)},
    "max": "Greatest",
}


def headings(results: xr.Dataset) -> dict[str, str]:
    """Return the columns of all its tables in words."""
    return _HEADINGS | _IN_THE_PAGE | _IN_SENTENCES | tables.summary_headings(results)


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
    for option in _tac_options(case):
        chances = point["prob_forecast_above_status_quo_f"].sel(option=option)
        chances = chances.sel(forecast_year=point.held("forecast_ssb", "forecast_year")[:-1])
        yield (
            f'The option "{option}" is likeliest to take more than status quo F in '
            f"{int(chances.idxmax())}, with a chance of {words.percent(chances.max())}."
        )


def _tac_options(case: MonteCarlo) -> list[str]:
    options = case.predictions.options if case.predictions else {}
    return [name for name, option in options.items() if isinstance(option, TacOption)]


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
    yield from profiles.short_term(point, last, mass, _limit(case))
    yield from stock.through_time(point, case)
    yield from profiles.long_term(point)
    with_tacs = _tac_options(case)
    yield from profiles.medium_term(point, with_tacs)
    medium_term = tables.medium_term(point)
    if with_tacs:
        yield profiles.tac_options(point, with_tacs, _limit(case))
        yield _shown(
            "Multi-annual TACs",
            medium_term[medium_term["option"].isin(with_tacs)].filter(
                ["option", "year", *_OF_TACS]
            ),
            "Each option's TACs are landed year after year, whatever the stock. The F factor is "
            f"infinite where a TAC is out of reach. {SE_CAPTION}",
        )
    yield _shown("Medium term", medium_term.drop(columns=_OF_TACS, errors="ignore"), errors)
    yield from profiles.histograms(point)
    yield from stock.stock_and_recruits(point, case)
    yield from stock.perturbed_inputs(point, case)
    yield from _quantiles(point)


def _shown(title: str, frame: pd.DataFrame, caption: str) -> Table:
    kept = {*_HEADINGS, *with_errors(_CHANCES)}
    shown = frame[[column for column in frame if column in kept]].reset_index(drop=True)
    return Table(title, shown, caption, headings=_HEADINGS, name=slug(title))


def _quantiles(point: PointResults) -> Iterator[Table]:
    names = [name for name, variable in PREDICTED.items() if variable.dims in ((), ("option",))]
    if not any(map(point.has, names)):
        return
    rows = tables.quantiles(point, tables.row_keys(point.results))
    is_idle = (rows["quantity"] == "curve_c") & (rows["min"] == rows["max"])
    rows = rows[rows["quantity"].isin(names) & ~is_idle]
    meanings = [
        words.axis_label(point.results[name])
        + ("" if pd.isna(option) else f", {words.spoken(option)}")
        for name, option in zip(rows["quantity"], rows["option"], strict=True)
    ]
    caption = "The tables named quantiles, profiles and histograms hold every quantity."
    frame = rows.assign(Quantity=meanings)[["Quantity", *_IN_THE_PAGE]]
    yield Table("Quantiles", frame, caption, headings=_IN_THE_PAGE, name="quantiles")
