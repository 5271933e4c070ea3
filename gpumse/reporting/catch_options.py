"""Catch options in words and as tables, from their results alone."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gpumse.advice.job import ASSUMPTIONS
from gpumse.ensemble.statistics.columns import with_errors
from gpumse.reporting import words
from gpumse.reporting.grids import combinations
from gpumse.reporting.page import Conclusions, Table
from gpumse.reporting.tables import to_frame
from gpumse.variables import Status

_MAX_MODELS = 4
_MAX_SENTENCES = 6
_MAX_CAUTIONS = 10
_OFTEN = 0.05
_SHORTFALLS = {
    Status.CAPPED: "it needs more fishing than the cap on F allows",
    Status.CLOSED: "the SSB falls short even with no fishing",
    Status.NOT_CONVERGED: "its solve failed",
}


def forecasts(results: xr.Dataset, most: int | None = None) -> Iterator[tuple[str, xr.Dataset]]:
    """Yield the results at each of the first grid points, with its labels in words."""
    for labels in itertools.islice(combinations(results, results.attrs["grid"]), most):
        yield words.point(labels), results.sel(labels)


def options_frame(results: xr.Dataset) -> Any:
    """Return a row for each option at each grid point, with whether it can be reached."""
    dims = [*results.attrs["grid"], "option"]
    names = [name for name in with_errors(results.attrs["statistics"]) if name in results]
    frame = to_frame(results, ["basis", *names, "status", "intermediate_status"], dims)
    statuses = frame.pop("status")
    pairs = zip(statuses, frame.pop("intermediate_status"), strict=True)
    return frame.assign(reached=statuses == Status.SOLVED, note=[_note(*pair) for pair in pairs])


def assumptions_frame(results: xr.Dataset) -> Any:
    """Return a row for each grid point, with its intermediate year and what that leaves."""
    names = with_errors([*ASSUMPTIONS, "intermediate_prob_capped"])
    names = [name for name in names if name in results]
    frame = to_frame(results, [*names, "intermediate_status"], results.attrs["grid"])
    return frame.assign(reached=frame["intermediate_status"] == Status.SOLVED).drop(
        columns="intermediate_status"
    )


def _note(status: int, intermediate: int) -> str:
    subjects = {
        "Cannot be reached": status,
        "The intermediate year cannot be reached": intermediate,
    }
    return " ".join(
        f"{subject}: {_SHORTFALLS[Status(code)]}."
        for subject, code in subjects.items()
        if code != Status.SOLVED
    )


def option_findings(results: xr.Dataset) -> Conclusions:
    """Say what is assumed, what the first options give, and which cannot be reached."""
    sentences = []
    shown = min(results["last_tac"].size, _MAX_MODELS)
    options = results["option"].values[: _MAX_SENTENCES // shown]
    for place, one in forecasts(results, shown):
        said = [_assumed(one), *(_outcome(one.sel(option=name)) for name in options)]
        sentences += [f"{place}: {sentence}" if place else sentence for sentence in said]
    if (left := results["catch"].size - shown * len(options)) > 0:
        sentences.append(f"summary.csv has these and {left:,} more.")
    if (count := results.attrs["replicates"]) > 1:
        sentences.append(
            f"Each option is one TAC, taken in all {count:,} replicates; the figures are medians."
        )
    cautions = list(itertools.islice(_cautions(results), _MAX_CAUTIONS + 1))
    if len(cautions) > _MAX_CAUTIONS:
        cautions[-1] = "There are more such cautions; see summary.csv."
    return Conclusions(sentences, cautions)


def _amount(value: xr.DataArray) -> str:
    return f"{words.number(float(value))} {value.attrs['units']}"


def _signed(change: Any) -> str:
    """Return a change as a percentage.

    >>> [_signed(change) for change in (0.15, -1e-16, -0.0234, np.nan)]
    ['+15%', '0%', '-2.3%', 'n/a']
    """
    percent = round(100 * float(change), 1)
    if np.isnan(percent):
        return "n/a"
    return f"{percent:+,.10g}%" if percent else "0%"


def _assumed(one: xr.Dataset) -> str:
    year = one.attrs["advice_year"]
    return (
        f"A catch of {_amount(one['intermediate_catch'])} in {year - 1}, at an Fbar of "
        f"{words.number(float(one['intermediate_fbar']))}, leaves an SSB of "
        f"{_amount(one['status_quo_ssb'])} in {year}."
    )


def _named(row: xr.Dataset) -> str:
    return f"{row['option'].values.item()} ({row['basis'].values.item()})"


def _outcome(row: xr.Dataset) -> str:
    year = row.attrs["advice_year"]
    verb = "gives" if row["status"] == Status.SOLVED else "cannot be reached; the nearest is"
    sentence = (
        f"Option {_named(row)} {verb} a catch of {_amount(row['catch'])} in {year} "
        f"(TAC {_signed(row['tac_change'])}), an Fbar of {words.number(float(row['fbar']))}, and "
        f"an SSB of {_amount(row['ssb_after'])} in {year + 1} ({_signed(row['ssb_change'])})"
    )
    if "prob_below" not in row or row["prob_below"].isnull():
        return f"{sentence}."
    if "prob_below_se" in row:
        chance = words.percent(row["prob_below"])
        return f"{sentence}. The chance that this is below the limit is {chance}."
    return f"{sentence}, which is {'' if row['prob_below'] else 'not '}below the limit."


def _cautions(results: xr.Dataset) -> Iterator[str]:
    year = results.attrs["advice_year"]
    if results.attrs["is_uncertain"] and results.attrs["replicates"] == 1:
        yield "These figures are of one random future; run more replicates, or remove the noise."
    for place, one in _where(results, results["intermediate_status"] != Status.SOLVED):
        yield (
            f"{place}The intermediate year cannot be reached: "
            f"{_SHORTFALLS[Status(int(one['intermediate_status']))]}. Every option follows a catch "
            f"of {_amount(one['intermediate_catch'])} in {year - 1}."
        )
    for place, row in _where(results, results["status"] != Status.SOLVED):
        yield (
            f"{place}Option {_named(row)} cannot be reached: "
            f"{_SHORTFALLS[Status(int(row['status']))]}. Its row shows a catch of "
            f"{_amount(row['catch'])}, which leaves an SSB of {_amount(row['ssb_after'])}."
        )
    if results["prob_failed"].max() > 0:
        yield "Some solves failed; see prob_failed in summary.csv."
    if "prob_capped" not in results:
        return
    chance = results["intermediate_prob_capped"]
    for place, one in _where(results, (chance >= _OFTEN) & (chance < 0.5)):
        share = words.percent(one["intermediate_prob_capped"])
        yield f"{place}The cap on F holds back the catch of {year - 1} in {share} of replicates."
    is_often = (results["prob_capped"] >= _OFTEN) & (results["status"] == Status.SOLVED)
    for place, row in _where(results, is_often):
        share = words.percent(row["prob_capped"])
        yield f"{place}The cap on F holds back option {_named(row)} in {share} of replicates."


def _where(results: xr.Dataset, mask: xr.DataArray) -> Iterator[tuple[str, xr.Dataset]]:
    """Yield the results wherever a mask holds, with words for any grid point to open a sentence."""
    for cell in np.argwhere(mask.values):
        one = results.isel(dict(zip(mask.dims, cell, strict=True)))
        place = words.point({dim: one[dim].values.item() for dim in results.attrs["grid"]})
        yield f"{place}: " if place else "", one


def option_tables(results: xr.Dataset) -> Iterator[Table]:
    """Yield the two tables of an advice sheet, under plain headings."""
    yield _scenarios(results)
    yield _assumptions(results)


def _scenarios(results: xr.Dataset) -> Table:
    year = results.attrs["advice_year"]
    mass = results["catch"].attrs["units"]
    frame = options_frame(results)
    columns = {"Option": frame["option"], "Basis": frame["basis"]}
    columns[f"Catch in {year} ({mass})"] = frame["catch"]
    if frame["discards"].any():
        columns[f"Landings ({mass})"] = frame["landings"]
        columns[f"Discards ({mass})"] = frame["discards"]
    columns[f"Fbar in {year}"] = frame["fbar"]
    if not np.allclose(results["ssb_advice"], results["ssb_advice"].isel(option=[0]), rtol=1e-6):
        columns[f"SSB in {year} ({mass})"] = frame["ssb_advice"]  # after fishing before spawning
    columns[f"SSB in {year + 1} ({mass})"] = frame["ssb_after"]
    for heading, name in (("SSB change (%)", "ssb_change"), ("TAC change (%)", "tac_change")):
        columns[heading] = (100 * frame[name]).round(1) + 0  # and so never -0
    if "prob_below_se" in frame:
        columns["Chance of being below the limit (%)"] = 100 * frame["prob_below"]
    elif "prob_below" in frame:
        columns["Below the limit"] = frame["prob_below"].map({0: "no", 1: "yes"})
    if not frame["reached"].all():
        columns["Can be reached"] = frame["reached"].map({False: "no", True: "yes"})
    caption = (
        f"The SSB change is from {year} to {year + 1}, at spawning time, with the Fbar of {year} "
        f"carried on. The TAC change is in the {results.attrs['quantity']}."
    )
    if not frame["reached"].all():
        caption += " An option that cannot be reached shows the nearest that can."
    if "catch_se" in frame:
        caption += " The figures are medians, whose standard errors are in summary.csv."
    return _table(f"Catch options for {year}", results, frame, columns, caption)


def _assumptions(results: xr.Dataset) -> Table:
    year = results.attrs["advice_year"]
    headings = {
        "intermediate_fbar": f"Fbar in {year - 1}",
        "intermediate_catch": f"Catch in {year - 1}",
        "intermediate_landings": f"Landings in {year - 1}",
        "intermediate_discards": f"Discards in {year - 1}",
        "intermediate_recruits": f"Recruits in {year - 1}",
        "advice_recruits": f"Recruits in {year}",
        "intermediate_ssb": f"SSB in {year - 1}",
        "status_quo_ssb": f"SSB in {year}",
        "last_tac": "Last TAC",
        "ssb_limit": "Limit of SSB",
    }
    if not results["intermediate_discards"].any():
        del headings["intermediate_landings"], headings["intermediate_discards"]
    names = [name for name in headings if name in results]
    frame = to_frame(results, names, results.attrs["grid"])
    columns = {words.with_unit(headings[n], results[n].attrs["units"]): frame[n] for n in names}
    caption = f"The SSB of {year} counts any fishing before spawning at the Fbar of {year - 1}."
    return _table("The intermediate year", results, frame, columns, caption)


def _table(
    title: str, results: xr.Dataset, frame: Any, columns: dict[str, Any], caption: str
) -> Table:
    """Return a table of some columns, after those of the grid."""
    grid = results.attrs["grid"]
    labels = [words.dimension_label(dim) for dim in grid]
    shown = pd.concat([frame[grid], *columns.values()], axis=1)
    return Table(title, shown.set_axis([*labels, *columns], axis=1), caption, labels)
