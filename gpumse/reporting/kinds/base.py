"""What the report of any kind of results holds."""

import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Generic, TypeVar

import pandas as pd
import xarray as xr

from gpumse.evaluation.selection import SUMMARY, ResultTables, shares_in_results
from gpumse.parameters import GridPoint
from gpumse.reporting.answers import Answers
from gpumse.reporting.context import ATTRIBUTE, ReportContext
from gpumse.reporting.page import Conclusions, Figure, Page, Part, Table, slug, unused
from gpumse.reporting.tables import summary_frame
from gpumse.version import __version__

J = TypeVar("J")


@dataclass(frozen=True)
class Report(ABC, Generic[J]):
    """The sentences, tables and figures of some results, for a run and for Python alike."""

    usual_title: ClassVar[str]

    results: xr.Dataset
    context: ReportContext
    find_job: Callable[[], J]

    @abstractmethod
    def findings(self) -> Conclusions:
        """Say what the results show, and what makes them doubtful."""

    @abstractmethod
    def parts(self) -> Iterator[Part]:
        """Yield the figures and the tables of the page. Import Matplotlib no earlier than here."""

    def summary(self) -> Any:
        """Return the DataFrame for summary.csv."""
        return summary_frame(self.results)

    def tables(self) -> Mapping[str, Any]:
        """Return further DataFrames for tables/NAME.csv, which are written even without a page."""
        return {}

    def headings(self) -> Mapping[str, str]:
        """Return the words for those columns of its tables that the results do not describe."""
        return {}

    def table_headings(self) -> Mapping[str, Mapping[str, str]]:
        """Return, by table, the words for the columns that mean something else there."""
        return {}

    def models(self) -> Collection[str]:
        """Return the dimensions among whose labels nobody can choose; by default the whole grid."""
        return list(self.results.attrs["grid"])

    def completed(self) -> xr.Dataset:
        """Return the results with whatever only a study's run with a report derives."""
        return self.results

    @cached_property
    def job(self) -> J:
        """The job that made the results."""
        return self.find_job()

    @cached_property
    def chosen(self) -> list[GridPoint]:
        """The grid points that the user wants drawn in detail."""
        return self.context.featured(self.results)

    @cached_property
    def conclusions(self) -> Conclusions:
        """The answers or else the findings, and then the context's sentences.

        The lesser cautions come last.
        """
        own = self.findings()
        options = self.context.options
        replies = self.answers.replies()
        # A tuning's goal is a question too.
        found = own.results if not replies or "goal" in self.results.attrs else ()
        said = [*found, *filter(None, [options.inputs]), *self.context.sentences]
        cautions = [*self.answers.cautions(), *own.cautions, *self.context.cautions]
        cautions += self.remarks()
        return Conclusions(said, list(dict.fromkeys(cautions)), replies, options.source)

    @cached_property
    def answers(self) -> Answers:
        """To the study's own questions, tables and charts."""
        options = self.context.options
        if not any(options.selections()):
            return Answers(options, ResultTables(self.results, {}))
        job: Any = self.job
        shares = shares_in_results(job)
        source = ResultTables(self.results, self._usual_frames, self.models(), shares)
        return Answers(options, source, self.headings(), self.table_headings())

    @cached_property
    def _usual_frames(self) -> dict[str, Any]:
        return {SUMMARY: self.summary(), **self.tables()}

    def remarks(self) -> Iterator[str]:
        """Yield the lesser cautions, such as on what the page leaves out."""
        for name in self.context.absent(self.results):
            yield f"report.feature names {name}, which is not in the grid."
        yield from self.answers.remarks()
        attributes = self.results.attrs
        may_have_had_a_file = "given" in attributes or attributes["gpumse_version"] != __version__
        if may_have_had_a_file and ATTRIBUTE not in attributes:
            yield (
                f"gpumse {attributes['gpumse_version']} kept no title, named points or cautions on "
                "the data with these results, so this report has none."
            )

    def frames(self) -> dict[str, Any]:
        """Return the summary and the further DataFrames, by name."""
        return self._usual_frames | self.answers.frames()

    def all_parts(self) -> list[Part]:
        """Return the parts that the study asks for, the usual ones, and then the context's."""
        from gpumse.reporting.plots.recruitment import fit_figure

        parts = list(self.parts())
        if self.context.fit:
            parts.append(fit_figure(xr.Dataset.from_dict(self.context.fit)))
        if self.context.points:
            caption = "The values that the study's points stand for."
            parts.append(Table("Named points", pd.DataFrame(self.context.points), caption))
        omitted = self.context.options.omit
        kept = (part for part in parts if isinstance(part, Table) or part.name not in omitted)
        return [*self.answers.parts(), *kept]

    def figures(self) -> dict[str, Figure]:
        """Return the figures by name. A second of one name ends in _2."""
        found: dict[str, Figure] = {}
        for part in self.all_parts():
            if isinstance(part, Figure):
                found[unused(part.name or slug(part.title), found)] = part
        return found

    def page(self) -> Page:
        """Return all that stands on its page."""
        title = self.context.title or self.usual_title
        about = details(self.results.attrs)
        parts = self.all_parts()
        return Page(title, self.context.description, self.conclusions, parts, about, self.results)


def details(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """How a result was made."""
    libraries = json.loads(attributes["library_versions"])
    return {
        "Replicates": f"{attributes.get('replicates', 1):,}",
        "Seed": attributes["seed"],
        "Backend": "{backend} ({machine}), float{precision}".format_map(attributes),
        "Engine": attributes.get("engine", "eager"),  # the only one before 0.4.0
        "gpumse": attributes["gpumse_version"],
        "Libraries": ", ".join(f"{name} {version}" for name, version in libraries.items()),
    }
