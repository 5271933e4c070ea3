"""A mixed fishery's outcome in words and as tables."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
import xarray as xr

from gpumse.ensemble.statistics.columns import columns_by
from gpumse.errors import brief
from gpumse.evaluation.mixed import MixedEvaluation
from gpumse.evaluation.recruitment import against_the_past
from gpumse.evaluation.strategies import greatest
from gpumse.parameters import GridPoint
from gpumse.reporting import words
from gpumse.reporting.page import Conclusions, Table
from gpumse.reporting.simulation import disagreements, failure_cautions, prob3_cautions
from gpumse.reporting.tables import SE_CAPTION, summary_frame, to_frame

_TABLES = {"stocks": ("stock",), "fleets": ("fleet",), "quotas": ("fleet", "stock")}
_OVERSHOOT = 1.005
_NOTABLE = 0.05


def long_tables(results: xr.Dataset) -> dict[str, Any]:
    """Return the statistics by stock, by fleet and by both, with a row for each at each point."""
    return {
        name: to_frame(results, columns, [*results.attrs["grid"], *dims])
        for name, dims in _TABLES.items()
        if (columns := columns_by(results, *dims))
    }


def findings(evaluation: MixedEvaluation) -> Conclusions:
    """Say how each featured point fares, and which strategy is best."""
    outcomes = [_outcome(evaluation, point) for point in evaluation.featured]
    return Conclusions([*_best(evaluation), *outcomes], cautions(evaluation))


def _best(evaluation: MixedEvaluation) -> Iterator[str]:
    risk = evaluation.risk
    if evaluation.grid == evaluation.models or evaluation.harvest is None or risk is None:
        return
    bound = (
        f"every stock's {words.phrase(risk)} at or below {words.percent(evaluation.accepted_risk)}"
    )
    bound += " on every model" if evaluation.models else ""
    if evaluation.safe_best is None:
        yield f"No strategy keeps {bound}. The safest is {words.point(greatest(-risk) or {})}."
    else:
        yield f"With {bound}, the greatest total catch is at {words.point(evaluation.safe_best)}."


def _outcome(evaluation: MixedEvaluation, point: GridPoint) -> str:
    def at(*names: str) -> xr.DataArray | None:
        found = evaluation.statistic(*names)
        return None if found is None else found.sel(point)

    parts = []
    if (catch := at("mean_total_catch")) is not None:
        parts.append(
            f"the total catch is {words.number(float(catch))} {catch.attrs['units']} a year"
        )
    if (ratio := at("catch_over_tac")) is not None and (most := greatest(ratio)):
        least = greatest(-ratio) or most
        shown = most if ratio.max() > _OVERSHOOT else least
        parts.append(f"{words.percent(ratio.sel(shown))} of the TAC of {shown['stock']} is caught")
    if (chokes := at("prob_choke")) is not None and chokes.max() > 0:
        shares = chokes.fillna(0).where(chokes.notnull().any("stock")).mean("fleet")
        first = greatest(shares) or {}
        share = words.percent(shares.sel(first))
        parts.append(f"the quota of {first['stock']} runs out first in {share} of fleet-years")
    if evaluation.stock_risk is not None:
        risk = evaluation.stock_risk.sel(point)
        worst = greatest(risk) or {}
        if risk.max() > 0:
            share = words.percent(risk.sel(worst))
            parts.append(
                f"{worst['stock']} is most at risk, with a {words.phrase(risk)} of {share}"
            )
        else:
            parts.append(f"every stock's {words.phrase(risk)} is 0")
    opening = f"With {words.point(point)}" if point else "In this fishery"
    return f"{opening}: {'; '.join(parts) or 'see the tables'}."


def cautions(evaluation: MixedEvaluation) -> list[str]:
    """Say what makes the statistics doubtful."""
    found = [*failure_cautions(evaluation), *_recruitment_cautions(evaluation)]
    capped = evaluation.statistic("prob_at_capacity")
    if capped is not None and capped.max() > _NOTABLE:
        found.append(
            f"A fleet is held by its capacity in up to {words.percent(capped.max())} of years "
            f"({words.point(greatest(capped) or {})}), so the results rest on that figure."
        )
    fishery = evaluation.first.fishery
    caught = fishery.caught_stocks
    if caught and (alone := [stock for stock in fishery.stocks if stock not in caught]):
        found.append(f"No fleet catches {brief(alone)}, so each is fished as its advice says.")
    return found


def remarks(evaluation: MixedEvaluation) -> Iterator[str]:
    """Yield the lesser cautions: on too few replicates, and on what the figures leave out."""
    yield from prob3_cautions(evaluation)
    if left_out := evaluation.behaviours_left_out:
        yield f"The figures leave out the behaviours {brief(left_out)}; see the last table."


def _recruitment_cautions(evaluation: MixedEvaluation) -> Iterator[str]:
    point = evaluation.featured[0]
    bands = evaluation.results["recruits_band"].sel(point)
    for name, stock in evaluation.case(point).fishery.stocks.items():
        check = against_the_past(stock, bands.sel(stock=name))
        yield from (f"For {name}: {caution}" for caution in disagreements(check, point))


def choke_table(evaluation: MixedEvaluation) -> Iterator[Table]:
    """Yield the percentage of years in which each stock chokes each fleet."""
    if (chokes := evaluation.statistic("prob_choke")) is None:
        return
    rows = []
    for point, name in zip(evaluation.featured, evaluation.names, strict=True):
        percentages = (100 * chokes.sel(point)).to_series().unstack(sort=False)
        for fleet, shares in percentages.dropna(how="all").iterrows():
            choke = shares.idxmax() if shares.max() > 0 else "none"
            rows.append([*name.values(), fleet, choke, *shares.round(1)])
    stocks = [f"{stock} (%)" for stock in chokes["stock"].values]
    dims = list(evaluation.names[0])
    caption = (
        "Of the years with each quota, the share in which it is the first that a fleet uses up. "
        "Under the behaviour min, that stops the fleet; under the others, it fishes on."
    )
    frame = pd.DataFrame(rows, columns=[*dims, "fleet", "usual choke", *stocks])
    yield Table("Which stock chokes which fleet", frame, caption, dims, name="chokes")


def statistic_tables(evaluation: MixedEvaluation) -> Iterator[Table]:
    """Yield the statistics by stock and by fleet at the featured points, and then the summary."""
    results = evaluation.results
    for title, dim in (("Stocks", "stock"), ("Fleets", "fleet")):
        if columns := columns_by(results, dim):
            frames = [
                pd.DataFrame(name, range(results.sizes[dim])).join(
                    to_frame(evaluation.statistics.sel(point), columns, [dim])
                )
                for point, name in zip(evaluation.featured, evaluation.names, strict=True)
            ]
            yield Table(title, pd.concat(frames), SE_CAPTION, evaluation.grid, name=title.lower())
    yield Table(
        "Every strategy", summary_frame(results), SE_CAPTION, evaluation.grid, name="summary"
    )
