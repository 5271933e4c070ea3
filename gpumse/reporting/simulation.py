"""A simulation's outcome in words and as tables."""

from collections.abc import Iterator
from typing import Any

import xarray as xr

from gpumse.ensemble.statistics.base import SHARE
from gpumse.ensemble.statistics.general import Variability
from gpumse.evaluation.best_rules import best_rules
from gpumse.evaluation.recruitment import RECENT_YEARS, RECRUITMENT, typical
from gpumse.evaluation.strategies import Comparison, Evaluation, greatest
from gpumse.parameters import GridPoint
from gpumse.reporting import words
from gpumse.reporting.transition import best_blends
from gpumse.variables import GAPPY, VARIABLES

_FAR_BEYOND = 1.5
_MOST_OPTIONS = 8
_DISAGREEMENTS = {
    "future": "its median is {ratio:.2g} times the past's",
    "past": "at the past's SSBs its mean would be {ratio:.2g} times what was seen",
    "recent": "in the last {years} years it would be {ratio:.2g} times what was seen",
}


def sentences(evaluation: Evaluation) -> list[str]:
    """Say which strategy is best."""
    return [*_results(evaluation), *best_blends(evaluation)]


def _results(evaluation: Evaluation) -> list[str]:
    harvest = evaluation.harvest
    risk = evaluation.risk
    best = None if harvest is None else greatest(harvest)
    if evaluation.grid == evaluation.models:
        names = (name for name in evaluation.declared if name != "prob_failed")
        return [f"{words.heading(_value(evaluation, name, {}))}." for name in names]
    if harvest is None or best is None:
        return [f"{evaluation.job.grid().size} strategies were simulated; see their table below."]
    said = [f"The greatest yield is at {_verdict(evaluation, best)}."]
    if risk is None:
        return said
    bound = f"the {words.phrase(risk)} at or below {words.percent(evaluation.accepted_risk)}"
    bound += " on every model" if evaluation.models else ""
    if evaluation.safe_best is None:
        safest = _verdict(evaluation, greatest(-risk) or best)
        return [*said, f"No strategy keeps {bound}. The safest is {safest}."]
    if evaluation.safe_best == best:
        said.append(f"That keeps {bound}.")
    else:
        said.append(f"With {bound}, it is at {_verdict(evaluation, evaluation.safe_best)}.")
    return [*said, *_of_each_option(evaluation, [str(harvest.name), str(risk.name)])]


def _of_each_option(evaluation: Evaluation, names: list[str]) -> list[str]:
    rules = best_rules(evaluation)
    if len(rules) > _MOST_OPTIONS:
        return [f"The best rule of each of {len(rules)} options is in tables/best_by_option.csv."]
    said = []
    for best in rules if len(rules) > 1 else ():
        found = "no rule is safe"
        if best.is_safe:
            rule = f"the best safe rule is {words.point(best.rule)}"
            figures = "; ".join(_value(evaluation, name, best.point) for name in names)
            found = f"{rule if best.rule else 'the rule is safe'}: {figures}"
        said.append(f"With {words.point(best.option)}, {found}.")
    return said


def _verdict(evaluation: Evaluation, point: GridPoint) -> str:
    ever = evaluation.statistic("prob_ever_below", "prob2")
    shown = dict.fromkeys(
        str(s.name) for s in (evaluation.harvest, evaluation.risk, ever) if s is not None
    )
    return f"{words.point(point)}: " + "; ".join(_value(evaluation, name, point) for name in shown)


def _value(evaluation: Evaluation, name: str, point: GridPoint) -> str:
    values, errors = (evaluation.statistics[key].sel(point).values for key in (name, f"{name}_se"))
    is_share = evaluation.declared[name].unit_given(VARIABLES) == SHARE
    shown = words.percent if is_share else words.number
    unit = f" {evaluation.statistics[name].attrs['units']}".rstrip()
    what = words.phrase(evaluation.statistics[name])
    if values.size > 1:
        span = " to ".join(dict.fromkeys([shown(values.min()), shown(values.max())]))
        return f"{what} {span}{unit} over the models"
    return f"{what} {shown(values.item())}{unit} (s.e. {shown(words.rough(errors.item()))})"


def cautions(evaluation: Evaluation) -> list[str]:
    """Say what could change which strategy is best."""
    check = RECRUITMENT.read(evaluation.results)
    return [
        *_unseen_ssb(evaluation),
        *(recruitment_cautions(evaluation.results) if _is_misleading(check) else ()),
        *prob3_cautions(evaluation),
    ]


def remarks(evaluation: Evaluation) -> list[str]:
    """Say what else makes the statistics doubtful or blank."""
    found = recruitment_cautions(evaluation.results)
    for name, statistic in evaluation.first.named_statistics().items():
        gappy = sorted(statistic.needs() & set(GAPPY))
        is_blank = name in evaluation.statistics and evaluation.statistics[name].isnull().any()
        what = words.meaning(evaluation.results[name])
        if is_blank and isinstance(statistic, Variability):
            lacking = words.dimension(statistic.of)
            found.append(f"{what} is blank where its years have no {lacking} at all.")
        elif is_blank and gappy:
            found.append(
                f"{what} is blank where its years lack {words.dimension(gappy[0])}, as before the "
                "first advice, after the last data or where a fit failed."
            )
    return found


def _is_misleading(check: xr.Dataset | None) -> bool:
    """Whether recruitment is unlike that of late. A regime is meant to be unlike the rest."""
    return check is not None and bool(check["differs"].sel(period="recent"))


def _unseen_ssb(evaluation: Evaluation) -> Iterator[str]:
    """Say if the chosen strategy ends at a far larger SSB than the past has had."""
    point = evaluation.recommended
    history = evaluation.case(point).stock.history
    if history is None or history.ssb is None or "ssb_band" not in evaluation.results:
        return
    if (seen := typical(history.ssb.array)).size < RECENT_YEARS:
        return
    medians = evaluation.results["ssb_band"].sel({**point, "quantile": 0.5}).dropna("year")
    if (ratio := float(medians[-1] / seen.max())) > _FAR_BEYOND:
        where = f" at {words.point(point)}" if point else ""
        yield (
            f"SSB{where} grows to {ratio:.2g} times the highest ever seen. Nothing shows that "
            "growth, survival and recruitment would hold up in so large a stock, so its yield may "
            "be overstated."
        )


def failure_cautions(evaluation: Comparison[Any]) -> list[str]:
    """Say how often a solve or a fit failed, if any did."""
    failed = evaluation.statistics["prob_failed"]
    if not failed.max() > 0:
        return []
    where = words.point(greatest(failed) or {})
    return [
        f"A solve or a fit failed in up to {words.percent(failed.max())} of replicate-years"
        f"{f' ({where})' if where else ''}."
    ]


def prob3_cautions(evaluation: Comparison[Any]) -> list[str]:
    """Say if there are too few replicates for any Prob3."""
    replicates = evaluation.results.attrs["replicates"]
    if evaluation.statistic("prob3") is None or replicates >= 1000:
        return []
    return [
        f"With only {replicates} replicates, the risks are rough, and Prob3 tends to be overstated."
    ]


def recruitment_cautions(results: xr.Dataset) -> list[str]:
    """Say how the simulated recruitment disagrees with the past, if it does."""
    check = RECRUITMENT.read(results)
    return [] if check is None else disagreements(check, check.attrs["at"][0])


def disagreements(check: xr.Dataset | None, point: GridPoint) -> list[str]:
    """Return the caution, if there is one, from a check of recruitment at a point."""
    if check is None or not check["differs"].any():
        return []
    years = min(check.sizes["year"], RECENT_YEARS)
    ratios = check["ratio"][check["differs"] == 1].to_series().items()
    found = (_DISAGREEMENTS[period].format(ratio=ratio, years=years) for period, ratio in ratios)
    where = f" at {words.point(point)}" if point else ""
    return [
        f"Simulated recruitment{where} disagrees with the past: {'; '.join(found)}. "
        "Check the curve, its years and its residuals."
    ]
