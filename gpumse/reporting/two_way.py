"""Tables of F target by trigger, or of whatever two numbers the strategies differ in."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpumse.evaluation.best_rules import BestRule, best_rules
from gpumse.evaluation.strategies import Evaluation
from gpumse.parameters import Each, Parameter, leaves
from gpumse.reporting import words
from gpumse.reporting.best_rules import about_models, leading_figures, safety
from gpumse.reporting.page import Mark, Table, slug

_MOST_OPTIONS = 8


def two_way_tables(evaluation: Evaluation) -> Iterator[Table]:
    """Yield each option's risk, catch, SSB and variability over the numbers of its rule.

    They are a working group's tables, so a study needs an F target or a trigger that varies,
    Prob3, or a tuning.
    """
    targets = _dims_of(evaluation, "f_target") | _dims_of(evaluation, "f")
    triggers = _dims_of(evaluation, "trigger")
    if not (targets or triggers or evaluation.verdict) and evaluation.statistic("prob3") is None:
        return
    rules = best_rules(evaluation)
    notes = about_models(evaluation)
    if len(rules) > _MOST_OPTIONS:
        notes.append(f"Only the first {_MOST_OPTIONS} options have such tables.")
    for best in rules[:_MOST_OPTIONS]:
        if dims := _down_and_across(evaluation, best, targets, triggers):
            yield from _tables(evaluation, best, dims, notes)


def _dims_of(evaluation: Evaluation, name: str) -> set[str]:
    """Return the dimensions along which the rule's key of some name varies."""
    dims: set[str] = set()
    for key, leaf in leaves(evaluation.job.procedure):
        if "rule" in key and name in key and isinstance(leaf, Each | Parameter):
            dims.update([leaf.dimension] if isinstance(leaf, Each) else leaf.dims)
    return dims.intersection(evaluation.grid).difference(evaluation.models)


def _down_and_across(
    evaluation: Evaluation, best: BestRule, targets: set[str], triggers: set[str]
) -> list[str]:
    """Choose up to two numeric dimensions: an F target and a trigger, or else the longest."""
    indexes = evaluation.results.indexes
    numeric = (dim for dim in best.rule if indexes[dim].dtype.kind in "iuf")
    by_length = sorted(numeric, key=lambda dim: -len(indexes[dim]))
    varied = [dim for dim in by_length if len(indexes[dim]) > 1]
    chosen = sorted(varied, key=lambda dim: (dim not in targets, dim not in triggers))[:2]
    return sorted(chosen, key=lambda dim: dim in triggers - targets)


def _tables(
    evaluation: Evaluation, best: BestRule, dims: list[str], notes: Sequence[str]
) -> Iterator[Table]:
    """Yield a table for each statistic; or, along one dimension, one with a column for each."""
    assert evaluation.judged is not None
    held = {dim: label for dim, label in best.point.items() if dim not in dims}
    labels = {dim: sorted(evaluation.results.indexes[dim].tolist()) for dim in dims}
    whole = (evaluation.judged.is_safe, *leading_figures(evaluation))
    is_safe, *shown = (one.sel(held | labels).transpose(*dims) for one in whole)
    if not shown:
        return
    cells = np.where(is_safe, "", "unsafe").astype(object)
    cells[np.isnan(shown).all(axis=0)] = ""  # a rule that was not run is not known to be unsafe
    for winner in evaluation.answers if evaluation.questions else [best.point] * best.is_safe:
        if held.items() <= (point := evaluation.completed(winner)).items():
            cells[tuple(labels[dim].index(point[dim]) for dim in dims)] = "winner"
    caption = " ".join([*_how_to_read(evaluation, best, dims), *notes])
    by = " and ".join(map(words.dimension, dims))
    ending = f"by {by}, with {words.point(best.option)}" if best.option else f"by {by}"
    option = "".join(f" {words.label(label)}" for label in best.option.values())
    down = pd.Index(labels[dims[0]], name=words.dimension_label(dims[0]))
    if len(dims) == 1:
        frame = pd.DataFrame(np.stack(shown, axis=1), down, list(map(words.axis_label, shown)))
        marks = np.tile(cells[:, None], len(shown))
        yield _table(f"Results {ending}", f"results{option}", frame, marks, caption)
        return
    headings = [f"{words.dimension_label(dims[1])} {words.label(at)}" for at in labels[dims[1]]]
    for one in shown:
        frame = pd.DataFrame(one.values, down, headings)
        yield _table(
            f"{words.axis_label(one)} {ending}", f"{one.name}{option}", frame, cells, caption
        )


def _how_to_read(evaluation: Evaluation, best: BestRule, dims: Sequence[str]) -> list[str]:
    said = [] if best.is_safe else ["No rule here qualifies."]
    if others := {dim: label for dim, label in best.rule.items() if dim not in dims}:
        whose = "best" if best.is_safe else "safest"
        said.append(f"All have {words.point(others)}, as the {whose} rule has.")
    return [*said, safety(evaluation)]


def _table(title: str, name: str, frame: Any, cells: Any, caption: str) -> Table:
    """Return a frame with its index as the first column, and with the mark of each other cell."""
    marks: dict[tuple[int, int], Mark] = {
        (row, column + 1): mark for (row, column), mark in np.ndenumerate(cells) if mark
    }
    whole = frame.reset_index(allow_duplicates=True)
    return Table(title, whole, caption, [frame.index.name], marks, name=slug(name))
