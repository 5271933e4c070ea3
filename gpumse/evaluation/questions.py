"""A study's own question, and its answer from the results."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from gpumse.errors import InputError, section
from gpumse.evaluation.selection import Names, ResultTables, Selected, Selection
from gpumse.tuning.goal import DECIDING_ERRORS, Bound

_NEVER_CHOSEN = ("stock", "fleet", "fishery", "target", "year", "replicate")


@dataclass(frozen=True)
class Answer:
    """The rows that answer a query: labels first, and then figures, each with any error."""

    frame: Any
    dims: Sequence[str]
    """The columns that say what each row is about."""
    chosen: Sequence[str] = ()
    """The columns of the labels that were chosen. They are blank where no choice qualifies."""
    across: Sequence[str] = ()
    """The dimensions on every label of which the bounds hold, and over which figures are means."""
    rivals: Sequence[tuple[dict[str, Any], list[dict[str, Any] | None]]] = ()
    """The labels of a row, and its other choices if each bound moves by Monte Carlo error."""
    close: Sequence[dict[str, Any]] = ()
    """The other choices that qualify, and whose figure is within a standard error of the best."""
    blank: int = 0
    """How many choices were passed over, since they lack a value that decides."""
    absent: Mapping[str, list[Any]] | None = None
    """The labels that were asked for, and that the results lack."""

    @property
    def figures(self) -> list[str]:
        """The columns that are neither labels nor errors."""
        errors = {f"{name}_se" for name in self.frame}
        return [name for name in self.frame if name not in {*self.dims, *self.chosen, *errors}]

    def points(self) -> list[dict[str, Any]]:
        """Return the labels of each choice that was made."""
        made = self.frame.dropna(subset=list(self.chosen))[[*self.dims, *self.chosen]]
        return list(made.to_dict("records")) if self.chosen else []


class Query(Selection):
    """Some figures of the results, or the choice that gives the least or the greatest of one."""

    least: str | None = None
    """The dimension or the statistic to make least. With neither this nor `greatest`, the rows
    are only read off."""
    greatest: str | None = None
    """The dimension or the statistic to make greatest."""
    for_each: Names = ()
    """The dimensions for each label of which there is an answer. The choice is among the other
    dimensions, but never among operating models, stocks, fleets or years."""
    subject_to: tuple[Bound, ...] = ()
    """The bounds that a choice must keep on every operating model, stock, fleet and year."""
    show: Names = ()
    """Further statistics to give with each answer."""

    def check(self) -> None:
        if self.least and self.greatest:
            raise InputError("give either least or greatest, and not both")
        if not (self.sought or self.show or self.subject_to):
            raise InputError("asks for nothing; give least, greatest or show")
        for dim in {dim for dim in self.for_each if self.for_each.count(dim) > 1}:
            raise InputError(f"has {dim} twice; name it once", ("for_each",))
        if self.sought in self.for_each:
            message = f"has {self.sought}, which is to be chosen; leave it out"
            raise InputError(message, ("for_each",))

    @property
    def sought(self) -> str | None:
        """Whichever of `least` and `greatest` is given."""
        return self.least or self.greatest

    def columns(self) -> dict[str, str]:
        """Return the name of each column that it reads, with the key that names it."""
        named = {
            "for_each": self.for_each,
            "least" if self.least else "greatest": [self.sought] if self.sought else [],
            "subject_to": [bound.column for bound in self.subject_to],
            "show": self.show,
        }
        return {name: key for key, names in named.items() for name in names} | super().columns()

    def answer(self, source: ResultTables) -> Answer:
        """Return the rows that answer it."""
        self.check_shares(source.shares)
        rows = self.selected(source)
        self._check_numbers(rows)
        answer = self._choose(rows, source) if self.sought else self._read_off(rows)
        return replace(answer, absent=rows.absent)

    def check_shares(self, shares: Collection[str]) -> None:
        """Raise `InputError` if a bound on one of these fractions is no fraction."""
        for place, bound in enumerate(self.subject_to):
            if bound.column in shares:
                with section("subject_to", place):
                    bound.check_share()

    def _check_numbers(self, rows: Selected) -> None:
        for name in filter(None, [self.sought, *(bound.column for bound in self.subject_to)]):
            if not pd.api.types.is_numeric_dtype(rows.frame[name]):
                with section(self.columns()[name]):
                    raise InputError(f"'{name}' holds words, which have no order; name a number")

    def _figures(self, rows: Selected) -> list[str]:
        """Return the columns to give beside the labels, each followed by any error."""
        names = [self.sought, *(bound.column for bound in self.subject_to), *self.show]
        own = [name for name in names if name and name not in (*rows.dims, *self.for_each)]
        paired = (column for name in own for column in (name, f"{name}_se"))
        return [column for column in dict.fromkeys(paired) if column in rows.frame]

    def _varying(self, rows: Selected) -> list[str]:
        """Return the dimensions that are not `for_each`, and that have not been fixed."""
        others = (dim for dim in rows.dims if dim not in self.for_each)
        named = (self.sought, *self.show)
        return [dim for dim in others if dim in named or rows.frame[dim].nunique(dropna=False) > 1]

    def _read_off(self, rows: Selected) -> Answer:
        dims = [*self.for_each, *self._varying(rows)]
        frame = rows.frame[self._qualifies(rows.frame)]
        if self.for_each:
            groups = frame.groupby(list(self.for_each), sort=False, dropna=False).ngroup()
            frame = frame.iloc[np.argsort(groups.to_numpy(), kind="stable")]
        return Answer(frame[[*dims, *self._figures(rows)]].reset_index(drop=True), dims)

    def _choose(self, rows: Selected, source: ResultTables) -> Answer:
        assert self.sought is not None
        varying = self._varying(rows)
        fixed = {*source.models, *_NEVER_CHOSEN} - {self.sought}
        across = [dim for dim in varying if dim in fixed]
        # With nothing to choose and no bound to keep, it asks which of those is the extreme.
        if across == varying and not self.subject_to:
            across = []
        chosen = sorted(set(varying) - set(across), key=varying.index)
        dims = list(self.for_each)
        columns = [*dims, *chosen, *self._figures(rows)]
        margins = (0, -DECIDING_ERRORS, DECIDING_ERRORS)
        candidates = self._pooled(rows.frame[columns], [*dims, *chosen])
        is_kept = [self._on_all(rows.frame, [*dims, *chosen], errors) for errors in margins]
        found = []
        rivals = []
        close = []
        for group in _groups(candidates, dims):
            labels = {dim: candidates[dim].iloc[group[0]] for dim in dims}
            best, *others = (self._best(candidates, group[kept[group]]) for kept in is_kept)
            found.append(labels if best is None else best)
            if best is not None:
                rest = self._close_to(best, candidates.iloc[group[is_kept[0][group]]])
                close += rest[chosen].to_dict("records")
            made, *nearby = (row and {dim: row[dim] for dim in chosen} for row in (best, *others))
            if differing := [choice for choice in nearby if choice != made]:
                rivals.append((labels, differing))
        frame = pd.DataFrame(found, columns=candidates.columns)
        deciding = [self.sought, *(bound.column for bound in self.subject_to)]
        blank = int(candidates[deciding].isna().any(axis=1).sum())
        return Answer(frame, dims, chosen, across, rivals, close, blank)

    def _qualifies(self, frame: Any, errors: float = 0) -> Any:
        """Return where every bound is kept by so many standard errors. A blank keeps none."""
        is_kept = pd.Series(True, frame.index)
        for bound in self.subject_to:
            error = frame.get(f"{bound.column}_se", pd.Series(0, frame.index)).fillna(0)
            is_kept &= bound.beyond(frame[bound.column]) + errors * error <= 0
        return is_kept

    def _on_all(self, frame: Any, dims: Sequence[str], errors: float) -> Any:
        """Return whether each combination of labels qualifies in all of its rows."""
        is_kept = self._qualifies(frame, errors).to_numpy()
        return np.array([is_kept[group].all() for group in _groups(frame, dims)], bool)

    def _pooled(self, frame: Any, dims: Sequence[str]) -> Any:
        """Return a row for each combination of labels: a bound's worst figure, any other's mean."""
        groups = _groups(frame, dims)
        pooled = frame.iloc[[group[0] for group in groups]].reset_index(drop=True)
        if len(groups) == len(frame):
            return pooled
        numbers = [name for name in frame.select_dtypes("number") if name not in dims]
        means = [name for name in numbers if name.removesuffix("_se") not in set(numbers) - {name}]
        found = {name: [frame[name].to_numpy()[rows].mean() for rows in groups] for name in means}
        for bound in (bound for bound in self.subject_to if bound.column not in dims):
            beyond = bound.beyond(frame[bound.column]).to_numpy()
            worst = frame.iloc[[rows[beyond[rows].argmax()] for rows in groups]]
            pair = worst.filter([bound.column, f"{bound.column}_se"])
            found |= {name: values.to_numpy() for name, values in pair.items()}
        return pooled[list(dims)].assign(**found)[[n for n in frame if n in (*dims, *found)]]

    def _best(self, candidates: Any, rows: Any) -> dict[str, Any] | None:
        values = candidates[self.sought].iloc[rows].dropna()
        if values.empty:
            return None
        place = values.idxmin() if self.least else values.idxmax()
        return dict(candidates.loc[[place]].to_dict("records")[0])

    def _close_to(self, best: Mapping[str, Any], candidates: Any) -> Any:
        """Return the other candidates within a standard error of the best, the nearest first."""
        gaps = abs(candidates[self.sought] - best[str(self.sought)]).sort_values(kind="stable")
        return candidates.loc[gaps.index[gaps < best.get(f"{self.sought}_se", 0)][1:]]


def _groups(frame: Any, dims: Sequence[str]) -> list[Any]:
    """Return the positions of the rows that share their labels, in the order of the frame."""
    if not dims:
        return [np.arange(len(frame))]
    number = frame.groupby(list(dims), sort=False, dropna=False).ngroup().to_numpy()
    return list(np.split(np.argsort(number, kind="stable"), np.bincount(number).cumsum()[:-1]))


class Question(Query):
    """A question with which a report opens, and how to answer it from the results.

    >>> safe = {"statistic": "prob3", "at_most": 0.1}
    >>> Question(ask="How hard may we fish?", greatest="f", subject_to=[safe]).sought
    'f'
    """

    ask: Annotated[str, Field(min_length=1)]
    """The question in words."""
    name: Annotated[str, Field(pattern=r"^[a-z][a-z0-9_]{0,59}$")] | None = None
    """The name of its answer's table, as in tables/NAME.csv, in small letters, digits and
    underscores. By default it is answer, answer_2 and so on."""
    published: str = ""
    """Another's answer, such as a paper's, to stand beside this one."""
    note: str = ""
    """A remark of the study's own, such as why the two answers differ."""
