"""A study's own questions, tables and charts, as sentences and as parts of its page."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import pandas as pd

from gpumse.errors import InputError, Key, brief, section
from gpumse.evaluation.questions import Answer, Query, Question
from gpumse.evaluation.selection import ResultTables, Selected, Selection
from gpumse.reporting import words
from gpumse.reporting.headings import plain_heading
from gpumse.reporting.options import Chart, ReportOptions, ReportTable
from gpumse.reporting.page import Figure, Part, Reply, Table, unused
from gpumse.reporting.replies import WordedAnswer


@dataclass(frozen=True)
class Answers:
    """Whatever a `[report]` asks of some results. What cannot be had becomes a caution."""

    options: ReportOptions
    source: ResultTables
    headings: Mapping[str, str] = field(default_factory=dict)
    """The words for the columns that the results do not describe."""
    table_headings: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """By table, those for the columns that mean something else there."""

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
            return self._worded(selection, selection.answer(self.source)).table(selection)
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
        answered = self.answered.items()
        return [self._worded(asked, found).reply(asked, name) for name, (asked, found) in answered]

    def parts(self) -> Iterator[Part]:
        """Yield the study's own tables and charts."""
        from gpumse.reporting.plots.charts import chart_caption, draw_chart

        for key, selection in self.options.selections():
            found = self.found[key]
            if isinstance(found, Table):
                yield found
            elif isinstance(found, Selected) and isinstance(selection, Chart):
                given = self._headings(selection)
                heading = partial(plain_heading, results=self.source.results, given=given)
                draw = partial(draw_chart, selection, found, heading)
                yield Figure(selection.title, draw, chart_caption(selection, found))

    def cautions(self) -> Iterator[str]:
        """Say what could not be had, and which answers more replicates might change."""
        if errors := self.errors:
            more = f" The last cautions name {len(errors) - 1} more." * (len(errors) > 1)
            yield _left_out(errors[0]) + more
        for question, answer in self.answered.values():
            yield from self._worded(question, answer).doubts(question)

    def remarks(self) -> Iterator[str]:
        """Name all else that was asked for, and that the results lack."""
        yield from map(_left_out, self.errors[1:])
        for (kind, place), found in self.found.items():
            for dim, labels in (getattr(found, "absent", None) or {}).items():
                lacking = f"{words.dimension(dim)} {brief(labels)}"
                yield f"report.{kind}.{place} names {lacking}, which the results lack."

    def _headings(self, selection: Selection) -> Mapping[str, str]:
        return {**self.headings, **self.table_headings.get(selection.table or "", {})}

    def _worded(self, query: Query, answer: Answer) -> WordedAnswer:
        return WordedAnswer(query, answer, self.source.results, self._headings(query))


def _left_out(error: InputError) -> str:
    return f"This is left out of the report: {error}" + "." * (not error.message.endswith("?"))
