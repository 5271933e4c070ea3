"""What every kind of study does, and how one is run into a folder."""

import json
from abc import abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

import xarray as xr
from pydantic import PrivateAttr

from gpumse.ensemble import Execution, Job, Run, rehearse
from gpumse.ensemble.counting import RunSize
from gpumse.ensemble.store.provenance import digest
from gpumse.ensemble.store.reading import open_store
from gpumse.errors import InputError
from gpumse.evaluation.questions import Query
from gpumse.evaluation.selection import shares_in_results
from gpumse.parameters import Choice, Spec, leaves, refuse_alternatives
from gpumse.parameters.idle import refuse_idle_keys
from gpumse.reporting.context import ReportContext
from gpumse.reporting.files import write_page, write_tables
from gpumse.reporting.kinds import report_class
from gpumse.reporting.kinds.base import Report
from gpumse.reporting.options import ReportOptions
from gpumse.reporting.page import Conclusions
from gpumse.tuning.goal import MAY_VARY

_NOT_DECIDING = ("title", "description", "run", "report", "guesses")
"""The settings of `run` that change a number are recorded one by one."""
_ONE_FOR_ALL = (*_NOT_DECIDING, "tuning", "equilibrium")


class Study(Choice):
    """The top level of a study file."""

    judged_later: ClassVar[tuple[str, ...]] = ("statistics",)
    """The sections in which only the study's jobs can tell whether a key is idle."""
    no_accepted_risk: ClassVar[str] = "only a simulation's report judges strategies by their risk"
    """Why its report reads no `accepted_risk`; blank if it does."""

    title: str = ""
    """The heading of the report."""
    description: str = ""
    """A paragraph under that heading; by default none."""
    run: Run = Run()
    """How many replicates to compute, on what, and which variables to keep."""
    report: ReportOptions = ReportOptions()
    """The questions that the report answers, and what else it shows."""
    _given: str = PrivateAttr("")

    def __init__(self, /, **fields: Any) -> None:
        super().__init__(**fields)
        sections = {name: value for name, value in self if name in _ONE_FOR_ALL}
        refuse_alternatives(sections, but=[("tuning", *key) for key in MAY_VARY])
        for name, section in self:
            if name not in self.judged_later:
                refuse_idle_keys({name: section})
        if self.report.accepted_risk and self.no_accepted_risk:
            raise InputError(
                f"has no effect, as {self.no_accepted_risk}", ("report", "accepted_risk")
            )

    def result_names(self) -> Collection[str] | None:
        """Return the names of all that its results will hold, if those are known beforehand."""
        return None

    def check_report(self) -> None:
        """Raise `InputError` for each name in `[report]` that its results are sure to lack.

        A run goes ahead in spite of them, since `--set` may well have taken a dimension away.
        """
        direct = [(key, one) for key, one in self.report.selections() if one.table is None]
        if not direct or (known := self.result_names()) is None:
            return
        shares = shares_in_results(self.reported_job())
        errors = []
        for key, selection in direct:
            try:
                selection.check_names(known)
                if isinstance(selection, Query):
                    selection.check_shares(shares)
            except InputError as error:
                errors.append(error.under("report", *key))
        if errors:
            raise InputError.together(errors)

    def remember_given(self, table: Mapping[str, Any]) -> None:
        """Keep a digest of the file's settings, which unlike a fit is the same on any processor."""
        deciding = {name: value for name, value in table.items() if name not in _NOT_DECIDING}
        self._given = digest(json.dumps(deciding, default=str).encode())

    def attributes(self) -> dict[str, str]:
        """What its results record of it beyond the job, so that no other study resumes them."""
        return {"kind": self.kind, "given": self._given}

    def sketch(self) -> Self:
        """Return a copy that is quick to `rehearse` and to `size`, and is not to be executed."""
        engine = "eager" if self.run.engine == "auto" else self.run.engine
        return self.model_copy(update={"run": self.run.replace(engine=engine)})

    def first_settings(self) -> Run:
        """Return the settings under which the `reported_job` is first run."""
        return self.run

    def rehearse(self) -> None:
        """Raise whatever `execute` would refuse, without running a job or storing anything."""
        rehearse(self.reported_job(), self.first_settings())

    def size(self) -> list[str]:
        """Say how many points and replicate-years it has, and what work comes on top."""
        return [f"{RunSize.of(self.reported_job(), self.first_settings().count)}."]

    @abstractmethod
    def execute(self, execution: Execution) -> xr.Dataset:
        """Compute the results, and store them in the execution's folder."""

    def execute_for_report(self, execution: Execution) -> xr.Dataset:
        """Compute and store the results, with any that only the report's figures need."""
        return self.execute(execution)

    def context(self, execution: Execution) -> ReportContext:
        """Return what it adds to the report of its results."""
        return ReportContext(self.title, self.description).asking(self.report)

    @abstractmethod
    def reported_job(self) -> Job:
        """Return the job with which it begins, and which its results record."""

    def report_of(self, results: xr.Dataset, context: ReportContext | None = None) -> Report[Any]:
        """Return the report of its results."""
        return report_class(results)(
            results, context or self.context(Execution()), self.reported_job
        )


@dataclass(frozen=True)
class Finished:
    """A study whose results are in their folder."""

    folder: Path
    attributes: Mapping[str, Any]
    findings: Conclusions
    report: Path | None

    @cached_property
    def results(self) -> xr.Dataset:
        """Opened only when they are wanted, since that takes longer than a small run."""
        return open_store(self.folder)


def run_study(study: Study, execution: Execution, report: bool) -> Finished:
    """Run a study, and write its store, tables and report to the execution's folder."""
    assert execution.folder is not None
    with execution.folder as folder:
        execute = study.execute_for_report if report else study.execute
        code = {**execution.code, **_file_digests(study)}
        context = study.context(execution)
        attributes = study.attributes() | context.attributes()
        results = execute(replace(execution, of_study=attributes, code=code))
        whole = study.report_of(_with_saved(results, study.report, folder.path), context)
        findings = whole.conclusions
        with folder.drafting() as draft:
            frames = whole.frames()
            write_tables(frames, draft)
            if report:
                write_page(whole.page(), frames, draft)
    page = folder.path / "report.html" if report else None
    return Finished(folder.path, results.attrs, findings, page)


def _with_saved(results: xr.Dataset, options: ReportOptions, folder: Path) -> xr.Dataset:
    """Return the results with any stored variable that the study's own questions or charts read."""
    direct = (selection for _, selection in options.selections() if selection.table is None)
    if not (lacking := {name for one in direct for name in one.columns()} - {*results.variables}):
        return results
    stored = open_store(folder)
    return results.assign({name: stored[name] for name in lacking & {*stored.data_vars}})


def _file_digests(study: Study) -> dict[str, str]:
    """Digest what any of its settings has read from a file, which a resumed run must share."""
    specs = ((key, leaf) for key, leaf in leaves(study) if isinstance(leaf, Spec))
    return {
        f"file of {'.'.join(map(str, key))}": digest(content.encode())
        for key, spec in specs
        if (content := spec.file_content())
    }
