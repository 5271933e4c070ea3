"""The best rule of each option: a short table for managers, and the options side by side."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gpumse.ensemble.statistics.base import SHARE
from gpumse.ensemble.statistics.general import Variability
from gpumse.evaluation.best_rules import BestRule, best_rules, key_statistics, over_terms
from gpumse.evaluation.strategies import Evaluation, greatest
from gpumse.reporting import words
from gpumse.reporting.grids import combinations
from gpumse.reporting.page import Mark, Table
from gpumse.variables import VARIABLES

_BY_OPTION = "best_by_option"
_MOST_MODELS = 6


def best_rule_tables(evaluation: Evaluation) -> Iterator[Table]:
    """Yield the managers' table, and the options side by side if there are several."""
    rules = [] if evaluation.questions else best_rules(evaluation)
    if rules:
        yield _for_managers(evaluation, rules)
    if len(rules) > 1:
        yield _side_by_side(evaluation, rules)


def best_rule_frames(evaluation: Evaluation) -> dict[str, Any]:
    """Return `best_by_option`: every statistic of each option's best rule, on each model."""
    rules = best_rules(evaluation)
    if evaluation.questions or not any(best.point for best in rules):
        return {}
    dims = list(rules[0].point)
    rows = []
    for best in rules:
        labels = best.option | (best.rule if best.is_safe else {})
        for model in combinations(evaluation.results, evaluation.models):
            found = evaluation.statistics.sel(best.point | model).values()
            figures = (float(one) if best.is_safe else np.nan for one in found)
            rows.append([*map(labels.get, dims), *model.values(), best.is_safe, *figures])
    columns = [*dims, *evaluation.models, "has_safe_rule", *evaluation.statistics]
    return {_BY_OPTION: pd.DataFrame(rows, columns=columns)}


def _for_managers(evaluation: Evaluation, rules: Sequence[BestRule]) -> Table:
    shown = [
        for_reading(evaluation, one)
        for statistic in key_statistics(evaluation)
        for one in over_terms(evaluation, statistic)
    ]
    options = _option_dims(evaluation)
    rows: list[list[Any]] = []
    marks: dict[tuple[int, int], Mark] = {}
    for best in rules:
        for model in _models_shown(evaluation, best) if _has_figures(best) else [{}]:
            if mark := _mark(evaluation, best, rules):
                marks[len(rows), len(options)] = mark
            chosen = [
                *(best.option.get(dim, "") for dim in options),
                _rule_in_words(evaluation, best),
            ]
            where = (model.get(dim, "") for dim in evaluation.models)
            rows.append([*chosen, *where, *_figures(shown, best, model)])
    labels = [
        *map(words.dimension_label, options),
        "Rule",
        *map(words.dimension_label, evaluation.models),
    ]
    frame = pd.DataFrame(rows, columns=[*labels, *map(words.axis_label, shown)])
    caption = safety(evaluation)
    if any(best.rule and best.is_safe for best in rules):
        caption = f"The best safe rule{' of each option' if options else ''}. {caption}"
    if evaluation.verdict:
        caption += " The figures are those of the search, and not of a confirmation."
    if evaluation.risk is not None and len(_all_models(evaluation)) > _MOST_MODELS:
        caption += " Only the leading operating model and the riskiest are shown."
    return Table("Summary for managers", frame, caption, labels, marks, name="for_managers")


def _side_by_side(evaluation: Evaluation, rules: Sequence[BestRule]) -> Table:
    shown = leading_figures(evaluation)
    options = _option_dims(evaluation)
    rows = [
        [
            *(best.option.get(dim, "") for dim in options),
            _rule_in_words(evaluation, best),
            *_figures(shown, best, {}),
        ]
        for best in rules
    ]
    labels = [*map(words.dimension_label, options), "Rule"]
    frame = pd.DataFrame(rows, columns=[*labels, *map(words.axis_label, shown)])
    marked = enumerate(_mark(evaluation, best, rules) for best in rules)
    marks = {(row, len(options)): mark for row, mark in marked if mark}
    said = ["Each option is judged alone.", safety(evaluation)]
    caption = " ".join([*said, *about_models(evaluation)])
    return Table("The best rule for each option", frame, caption, labels, marks, name=_BY_OPTION)


def leading_figures(evaluation: Evaluation) -> list[xr.DataArray]:
    """Return the worst operating model's risk, and the leading model's other key statistics."""
    risk = evaluation.risk
    first = _leading_model(evaluation)
    return [
        for_reading(
            evaluation, risk if risk is not None and one.name == risk.name else one.sel(first)
        )
        for one in key_statistics(evaluation)
    ]


def about_models(evaluation: Evaluation) -> list[str]:
    """Say which operating models the `leading_figures` are of, if there are several."""
    if not evaluation.models:
        return []
    first = words.point(_leading_model(evaluation))
    return [
        f"Risk is that of the worst operating model, and the other figures are those of the "
        f"leading one ({first}). The best rule is chosen on all of them."
    ]


def safety(evaluation: Evaluation) -> str:
    """Say what makes a rule safe."""
    assert evaluation.judged is not None
    if not evaluation.judged.bound:
        return "No bound is set, so every rule counts as safe."
    return f"To be safe: {evaluation.judged.bound}."


def for_reading(evaluation: Evaluation, values: xr.DataArray) -> xr.DataArray:
    """Return a statistic as managers read it: a risk or a relative change as a percentage."""
    statistic = evaluation.declared[str(values.name)]
    unit = statistic.unit_given(VARIABLES)
    if unit == SHARE or (isinstance(statistic, Variability) and not unit):
        return values.copy(data=np.round(100 * values.values, 10)).assign_attrs(units="%")
    return values


def _leading_model(evaluation: Evaluation) -> dict[str, Any]:
    """Return the model that the figures lead with: the first, unless another is featured."""
    return {dim: evaluation.featured[0][dim] for dim in evaluation.models}


def _option_dims(evaluation: Evaluation) -> Sequence[str]:
    return evaluation.judged.options if evaluation.judged else ()


def _has_figures(best: BestRule) -> bool:
    """Whether to show them: an unsafe rule's only where there was no other to choose."""
    return best.is_safe or not best.rule


def _figures(shown: Sequence[xr.DataArray], best: BestRule, model: dict[str, Any]) -> list[float]:
    return [float(one.sel(best.point | model)) if _has_figures(best) else np.nan for one in shown]


def _rule_in_words(evaluation: Evaluation, best: BestRule) -> str:
    if not best.rule:
        return "As given" if best.is_safe else "As given, which is not safe"
    # Halving leaves a tuned label more digits than a simulation can vouch for.
    rule = {
        dim: words.rounded(label, 4) if evaluation.verdict and isinstance(label, float) else label
        for dim, label in best.rule.items()
    }
    return words.heading(words.point(rule)) if best.is_safe else "No safe rule"


def _mark(evaluation: Evaluation, best: BestRule, rules: Sequence[BestRule]) -> Mark | None:
    if not best.is_safe:
        return "unsafe"
    is_best_of_all = best.point.items() <= evaluation.completed(evaluation.safe_best or {}).items()
    return "winner" if is_best_of_all and len(rules) > 1 else None


def _all_models(evaluation: Evaluation) -> list[dict[str, Any]]:
    return list(combinations(evaluation.results, evaluation.models))


def _models_shown(evaluation: Evaluation, best: BestRule) -> list[dict[str, Any]]:
    models = _all_models(evaluation)
    if len(models) <= _MOST_MODELS or evaluation.risk is None:
        return models
    riskiest = greatest(evaluation.statistics[evaluation.risk.name].sel(best.point))
    return [model for model in models if model in (_leading_model(evaluation), riskiest)]
