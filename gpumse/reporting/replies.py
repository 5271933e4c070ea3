"""The answer to a study's question, in words and as a table."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import pandas as pd
import xarray as xr

from gpumse.errors import InputError
from gpumse.evaluation.questions import Answer, Query, Question
from gpumse.reporting import words
from gpumse.reporting.headings import plain_heading
from gpumse.reporting.options import ReportTable
from gpumse.reporting.page import Reply, Table, slug
from gpumse.reporting.tables import SE_CAPTION

_MAX_FIGURES_IN_WORDS = 4
_MAX_ROWS_IN_WORDS = 12
_MAX_REPEATS = 3
_MAX_RIVALS = 6
Row = Mapping[str, Any]


@dataclass(frozen=True)
class WordedAnswer:
    """Puts the answer to a question, or the rows of a study's own table, into words."""

    query: Query
    answer: Answer
    results: xr.Dataset
    headings: Mapping[str, str]
    """The words for the columns that the results do not describe."""

    def reply(self, question: Question, name: str) -> Reply:
        """Return it with its question. `name` is that of its table."""
        reply = partial(Reply, question.ask, published=question.published, note=question.note)
        rows = self._rows
        sought = question.sought
        if not rows or (sought and self.answer.frame[sought].isna().all()):
            return reply(f"Nothing that was tried has {self._bounds() or 'a value to compare'}.")
        is_few = not sought and len(rows) * len(self.answer.figures) <= _MAX_FIGURES_IN_WORDS
        is_listed = len(rows) <= _MAX_ROWS_IN_WORDS
        said = self._choices(sought) if sought and is_listed else self._kept()
        if len(rows) == 1 or is_few:
            sentences = [said, *self._figures(), *self._close_calls(), *self._pooling()]
            return reply(" ".join(filter(None, sentences)))
        table = Table(
            question.ask, self.answer.frame, self._caption(), self._labels, {}, self.headings, name
        )
        lines = list(self._figures()) if is_listed else [f"It is in tables/{name}.csv."]
        is_said = sought and is_listed and not self._is_common
        return reply(said, table=table, rows=() if is_said else lines)

    def table(self, asked: ReportTable) -> Table:
        """Return it as a table of the study's own."""
        caption = " ".join(filter(None, [asked.caption, self._kept(), self._caption()]))
        frame = self.answer.frame
        headings = dict(self.headings)
        if asked.across and asked.across in self.answer.dims:
            frame, spread = self._spread(asked.across)
            headings |= spread
        elif asked.across and asked.sought:
            raise InputError("must also be one of for_each", ("across",))
        return Table(asked.title, frame, caption, self._labels, {}, headings, slug(asked.title))

    def doubts(self, question: Question) -> Iterator[str]:
        """Say which choices could not be judged, and which answers more replicates might give."""

        def named(choice: Row | None) -> str:
            if choice is None:
                return "none"
            is_plain = list(choice) == [question.sought]
            return words.label(*choice.values()) if is_plain else words.point(choice) or "this one"

        if blank := self.answer.blank:
            yield (
                f'The answer to "{question.ask}" passes over {blank:,} of the choices, for which a '
                "figure that it needs is blank."
            )
        if rivals := self.answer.rivals:
            said = "; ".join(
                " or ".join(map(named, choices)) + _for(case)
                for case, choices in rivals[:_MAX_RIVALS]
            )
            more = "; and so on" if len(rivals) > _MAX_RIVALS else ""
            yield (
                f'With more replicates, the answer to "{question.ask}" may be {said}{more}, '
                "since a bound is within two standard errors."
            )

    @cached_property
    def _rows(self) -> list[Row]:
        return list(self.answer.frame.to_dict("records"))

    @property
    def _labels(self) -> list[str]:
        return [*self.answer.dims, *self.answer.chosen]

    def _heading(self, column: str) -> str:
        return plain_heading(column, self.results, self.headings)

    def _phrase(self, column: str) -> str:
        return words.in_sentence(self._heading(column))

    def _bounds(self) -> str:
        said = " and ".join(
            f"{self._phrase(bound.column)} at {'most' if bound.at_least is None else 'least'} "
            f"{words.label(bound.bound)}"
            for bound in self.query.subject_to
        )
        return f"{said} for every {self._across}" if said and self._across else said

    @property
    def _across(self) -> str:
        return " and ".join(map(words.dimension, self.answer.across))

    def _kept(self) -> str:
        """Say which rows are given, if bounds have only sifted them."""
        is_sifted = self.query.subject_to and not self.query.sought
        return f"Only cases with {self._bounds()} are given." if is_sifted else ""

    def _choices(self, sought: str) -> str:
        what = self._phrase(sought)
        if self.answer.chosen:
            what = f"the {'least' if self.query.least else 'greatest'} {what}"
        if self._is_common:
            found = f"at {words.point(_only(self._rows[0], self.answer.chosen))} in every case"
        else:
            found = "; ".join(self._choice(sought, row) for row in self._rows)
        said = f"{what} is {found}."
        said = f"With {bounds}, {said}" if (bounds := self._bounds()) else words.heading(said)
        return said if self.answer.chosen else f"There was nothing to choose. {said}"

    @property
    def _is_common(self) -> bool:
        """Whether many rows made one choice, which is then named only once."""
        chosen = self.answer.frame[list(self.answer.chosen)]
        if len(chosen) <= _MAX_REPEATS or chosen.empty or self.query.sought in chosen:
            return False
        return bool(chosen.notna().all(axis=None) and chosen.nunique().max() == 1)

    def _choice(self, sought: str, row: Row) -> str:
        case = _for(_only(row, self.answer.dims))
        if pd.isna(row[sought]):
            return f"none{case}"
        where = words.point(_only(row, [dim for dim in self.answer.chosen if dim != sought]))
        if sought in self.answer.chosen:
            return f"{words.label(row[sought])}{case}" + (f", at {where}" if where else "")
        if len(self._rows) > 1:
            return words.number(row[sought]) + (f" at {where}" if where else "") + case
        value = _value(row, sought)
        return f"at {where}{case}, with {value}" if where else value + case

    def _figures(self) -> Iterator[str]:
        """Yield a sentence for each row, with whatever `_choices` has not said."""
        sought = None if self._is_common else self.query.sought
        names = [name for name in self.answer.figures if name != sought]
        for row in self._rows:
            figures = "; ".join(f"{self._phrase(name)} is {_value(row, name)}" for name in names)
            case = "" if sought else words.point(_only(row, self.answer.dims))
            if said := ": ".join(filter(None, [case, figures])):
                yield words.heading(f"{said}.")

    def _close_calls(self) -> Iterator[str]:
        if close := self.answer.close:
            listed = "; ".join(map(words.point, close[:_MAX_RIVALS]))
            more = "; and more" if len(close) > _MAX_RIVALS else ""
            yield f"These come within one standard error of the best: {listed}{more}."

    def _pooling(self) -> Iterator[str]:
        if self._across:
            worst = ", but one with a bound is the worst" if self.query.subject_to else ""
            yield f"Each figure is the mean over every {self._across}{worst}."

    def _caption(self) -> str:
        answer = self.answer
        said = list(self._pooling())
        if answer.frame[list(answer.chosen)].isna().any(axis=None):
            said.append("A row of n/a has no choice that qualifies.")
        if any(f"{name}_se" in answer.frame for name in answer.figures):
            said.append(SE_CAPTION)
        return " ".join(said)

    def _spread(self, dim: str) -> tuple[Any, dict[str, str]]:
        """Return the rows with their columns once for each label of a dimension, and headings."""
        answer = self.answer
        down = [other for other in answer.dims if other != dim]
        repeated = [name for name in answer.frame if name not in answer.dims]
        is_alone = len(answer.chosen) + len(answer.figures) == 1
        wide = answer.frame[down].drop_duplicates() if down else pd.DataFrame(index=[0])
        headings = {}
        for label, rows in answer.frame.groupby(dim, sort=False):
            names = {name: f"{words.label(label)}_{name}" for name in repeated}
            block = rows.drop(columns=dim).rename(columns=names)
            wide = wide.merge(block, "left", down) if down else wide.merge(block, "cross")
            case = words.heading(words.point({dim: label}))
            for old, new in names.items():
                headings[new] = case if is_alone else f"{case}: {self._heading(old)}"
        return wide, headings


def _only(row: Row, names: Sequence[str]) -> Row:
    return {name: row[name] for name in names}


def _for(case: Row) -> str:
    return f" for {words.point(case)}" if case else ""


def _value(row: Row, name: str) -> str:
    error = float(row.get(f"{name}_se", 0))
    shown = words.number(row[name])
    return f"{shown} (s.e. {words.number(words.rough(error))})" if error > 0 else shown
