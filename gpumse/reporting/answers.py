"""A study's own questions, tables and charts, as sentences and as parts of its page."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import pandas as pd
import xarray as xr

from gpumse.errors import InputError, Key, brief, section
from gpumse.evaluation.questions import Answer, Query, Question
from gpumse.evaluation.selection import ResultTables, Selected
from gpumse.reporting import words
from gpumse.reporting.headings import plain_heading
from gpumse.reporting.options import Chart, ReportOptions, ReportTable
from gpumse.reporting.page import Figure, Part, Reply, Table, slug, unused
from gpumse.reporting.tables import SE_CAPTION

_MAX_ROWS_IN_WORDS = 3
_MAX_LABELS_IN_WORDS = 12
_MAX_RIVALS = 6


@dataclass(frozen=True)
class Answers:
    """Whatever a `[report]` asks of some results. What cannot be had becomes a caution."""

    options: ReportOptions
    source: ResultTables
    headings: Mapping[str, str] = field(default_factory=dict)
    """The words for the columns that the results do not describe."""

    @cached_property
    def found(self) -> dict[Key, Answer | Selected | Table | InputError]:
        """The outcome of each question, table and chart, by its key."""
        outcomes: dict[Key, Answer | Selected | Table | InputError] = {}
        for key, selection in self.options.selections():
            try:
                with section("report", *key):
                    outcomes[key] = self._outcome(selection)
            except InputError as error:
                outcomes[key] = error
        return outcomes

    def _outcome(self, selection: Any) -> Answer | Selected | Table:
        if isinstance(selection, ReportTable):
            return self._own_table(selection, selection.answer(self.source))
        if isinstance(selection, Question):
            if selection.name in self.source.frames:
                raise InputError("is that of one of the report's tables; choose another", ("name",))
            return selection.answer(self.source)
        rows: Selected = selection.selected(self.source)
        for name in (name for panel in selection.y for name in panel):
            if not pd.api.types.is_numeric_dtype(rows.frame[name]):
                raise InputError(f"'{name}' holds words, which cannot be drawn", ("y",))
        return rows

    @property
    def errors(self) -> list[InputError]:
        return [outcome for outcome in self.found.values() if isinstance(outcome, InputError)]

    @cached_property
    def answered(self) -> dict[str, tuple[Question, Answer]]:
        """By the name of the answer's table."""
        named = {*self.source.frames, *(question.name or "" for question in self.options.questions)}
        answered: dict[str, tuple[Question, Answer]] = {}
        for place, question in enumerate(self.options.questions):
            if isinstance(answer := self.found["questions", place], Answer):
                answered[question.name or unused("answer", {*named, *answered})] = question, answer
        return answered

    def frames(self) -> dict[str, Any]:
        """Return the table of each answer, by its name."""
        return {name: answer.frame for name, (_, answer) in self.answered.items()}

    def replies(self) -> list[Reply]:
        """Return each question with its answer in words, and any table that this needs."""
        replies = []
        for name, (question, answer) in self.answered.items():
            is_brief = len(answer.frame) <= (1 if answer.chosen else _MAX_ROWS_IN_WORDS)
            said = self._in_words(question, answer, name, is_brief)
            labels = [*answer.dims, *answer.chosen]
            caption = self._caption(question, answer)
            table = Table(question.ask, answer.frame, caption, labels, {}, self.headings, name)
            if is_brief:
                said = " ".join([said, *_pooling(question, answer)])
            shown = None if is_brief else table
            replies.append(Reply(question.ask, said, question.published, shown))
        return replies

    def parts(self) -> Iterator[Part]:
        """Yield the study's own tables and charts."""
        from gpumse.reporting.plots.charts import chart_caption, draw_chart

        for key, selection in self.options.selections():
            found = self.found[key]
            if isinstance(found, Table):
                yield found
            elif isinstance(found, Selected) and isinstance(selection, Chart):
                draw = partial(draw_chart, selection, found, self._heading)
                yield Figure(selection.title, draw, chart_caption(selection, found))

    def cautions(self) -> Iterator[str]:
        """Say what could not be had, and which answers more replicates might change."""
        if errors := self.errors:
            more = f" The last cautions name {len(errors) - 1} more." * (len(errors) > 1)
            yield _left_out(errors[0]) + more
        for question, answer in self.answered.values():
            if answer.rivals:
                yield self._rivals(question, answer)

    def remarks(self) -> Iterator[str]:
        """Name all else that was asked for, and that the results lack."""
        yield from map(_left_out, self.errors[1:])
        for (kind, place), found in self.found.items():
            for dim, labels in (getattr(found, "absent", None) or {}).items():
                lacking = f"{words.dimension(dim)} {brief(labels)}"
                yield f"report.{kind}.{place} names {lacking}, which the results lack."

    def _heading(self, column: str) -> str:
        return plain_heading(column, self.source.results, self.headings)

    def _phrase(self, column: str) -> str:
        return words.phrase(xr.DataArray(0, attrs={"long_name": self._heading(column)}))

    def _bounds(self, query: Query) -> str:
        return " and ".join(
            f"{self._phrase(bound.column)} at {'most' if bound.at_least is None else 'least'} "
            f"{words.label(bound.bound)}"
            for bound in query.subject_to
        )

    def _in_words(self, question: Question, answer: Answer, name: str, is_brief: bool) -> str:
        rows = answer.frame.to_dict("records")
        bounds = self._bounds(question)
        if not rows or (question.sought and answer.frame[question.sought].isna().all()):
            return f"Nothing that was tried has {bounds or 'a value to compare'}."
        if not question.sought:
            if not is_brief:
                return f"The {len(rows):,} rows of the answer are in tables/{name}.csv."
            return " ".join(self._row(row, answer.dims, answer.figures) for row in rows)
        sought = f"{'least' if question.least else 'greatest'} {self._phrase(question.sought)}"
        opening = f"With {bounds}, the {sought} is" if bounds else f"The {sought} is"
        if len(rows) > _MAX_LABELS_IN_WORDS:
            return f"{opening} in tables/{name}.csv, for each of {len(rows):,} cases."
        said = "; ".join(self._choice(question.sought, answer, row) for row in rows)
        others = [figure for figure in answer.figures if figure != question.sought]
        more = f" {self._row(rows[0], (), others)}" if is_brief and others else ""
        return f"{opening} {said}.{more}"

    def _choice(self, sought: str, answer: Answer, row: Mapping[str, Any]) -> str:
        case = f" for {words.point({dim: row[dim] for dim in answer.dims})}" * bool(answer.dims)
        if pd.isna(row[sought]):
            return f"none{case}"
        others = {dim: row[dim] for dim in answer.chosen if dim != sought}
        where = f"at {words.point(others)}"
        if sought in answer.chosen:
            return words.label(row[sought]) + case + f", {where}" * bool(others)
        value = _value(row, sought)
        return f"{where}{case}, with {value}" if others else value + case

    def _row(self, row: Mapping[str, Any], dims: Sequence[str], figures: Sequence[str]) -> str:
        said = "; ".join(f"{self._phrase(name)} {_value(row, name)}" for name in figures)
        case = words.point({dim: row[dim] for dim in dims})
        return words.heading(f"{case}: {said}." if case else f"{said}.")

    def _caption(self, query: Query, answer: Answer) -> str:
        said = [*_pooling(query, answer)]
        if answer.chosen and answer.frame[list(answer.chosen)].isna().any(axis=None):
            said.append("A row of n/a has no choice that qualifies.")
        if any(f"{name}_se" in answer.frame for name in answer.figures):
            said.append(SE_CAPTION)
        return " ".join(said)

    def _rivals(self, question: Question, answer: Answer) -> str:
        def named(choice: Mapping[str, Any] | None) -> str:
            if choice is None:
                return "none"
            is_plain = list(choice) == [question.sought]
            return words.label(*choice.values()) if is_plain else words.point(choice) or "this one"

        said = (
            " or ".join(map(named, choices)) + f" for {words.point(case)}" * bool(case)
            for case, choices in answer.rivals[:_MAX_RIVALS]
        )
        more = "; and so on" * (len(answer.rivals) > _MAX_RIVALS)
        return (
            f'With more replicates, the answer to "{question.ask}" may be {"; ".join(said)}{more}, '
            "since a bound is within two standard errors."
        )

    def _own_table(self, table: ReportTable, answer: Answer) -> Table:
        caption = f"{table.caption} {self._caption(table, answer)}".strip()
        labels = [*answer.dims, *answer.chosen]
        frame = answer.frame
        headings = dict(self.headings)
        if table.across and table.across in answer.dims:
            frame, spread = _spread(answer, table.across, self._heading)
            headings |= spread
        elif table.across and table.sought:
            raise InputError("must also be one of for_each", ("across",))
        return Table(table.title, frame, caption, labels, {}, headings, slug(table.title))


def _left_out(error: InputError) -> str:
    return f"This is left out of the report: {error}" + "." * (not error.message.endswith("?"))


def _pooling(query: Query, answer: Answer) -> Iterator[str]:
    if answer.across:
        over = " and ".join(map(words.dimension, answer.across))
        worst = ", but one with a bound is the worst" * bool(query.subject_to)
        yield f"Each figure is the mean over every {over}{worst}."


def _value(row: Mapping[str, Any], name: str) -> str:
    error = float(row.get(f"{name}_se", 0))
    return words.number(row[name]) + f" (s.e. {words.number(words.rough(error))})" * (error > 0)


def _spread(answer: Answer, dim: str, heading: Callable[[str], str]) -> tuple[Any, dict[str, str]]:
    """Return an answer with its columns repeated for each label of a dimension, and their words."""
    down = [other for other in answer.dims if other != dim]
    repeated = [name for name in answer.frame if name not in answer.dims]
    is_alone = len(answer.chosen) + len(answer.figures) == 1
    wide = answer.frame[down].drop_duplicates() if down else pd.DataFrame(index=[0])
    headings: dict[str, str] = {}
    for label, rows in answer.frame.groupby(dim, sort=False):
        names = {name: f"{words.label(label)}_{name}" for name in repeated}
        block = rows.drop(columns=dim).rename(columns=names)
        wide = wide.merge(block, "left", down) if down else wide.merge(block, "cross")
        case = words.heading(words.point({dim: label}))
        headings |= {new: case + f": {heading(old)}" * (not is_alone) for old, new in names.items()}
    return wide, headings
