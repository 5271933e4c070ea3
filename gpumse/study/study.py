"""What every kind of study does, and how one is run into a folder."""

import json
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from gpumse.ensemble import Execution, Run
from gpumse.management.tuning.goal import MAY_VARY
from gpumse.parameters import Choice, refuse_alternatives
from gpumse.parameters.idle import refuse_idle_keys
from gpumse.report.page import Findings, Part, write_page
from gpumse.report.tables import summary_frame, write_csv

_ONE_FOR_ALL = ("title", "description", "run", "report", "guesses", "tuning", "equilibrium")


class Study(Choice):
    """The top level of a study file."""

    title: str = ""
    description: str = ""
    run: Run = Run()

    def __init__(self, /, **fields: Any) -> None:
        super().__init__(**fields)
        sections = {name: value for name, value in self if name in _ONE_FOR_ALL}
        refuse_alternatives(sections, but=[("tuning", *key) for key in MAY_VARY])
        for name, section in self:
            # A tuning may add statistics, so those are judged with the job.
            if name != "statistics":
                refuse_idle_keys({name: section})

    @abstractmethod
    def execute(self, execution: Execution) -> xr.Dataset:
        """Compute the results, and store them in the execution's folder."""

    @abstractmethod
    def findings(self, results: xr.Dataset) -> Findings: ...

    @abstractmethod
    def parts(self, results: xr.Dataset) -> Iterator[Part]:
        """The report's figures and tables. Import Matplotlib no earlier than here."""

    def summary(self, results: xr.Dataset) -> Any:
        """The DataFrame for summary.csv."""
        return summary_frame(results)

    def tables(self, results: xr.Dataset) -> Mapping[str, Any]:
        """Further DataFrames for tables/NAME.csv, written even without a report."""
        return {}


@dataclass(frozen=True)
class Finished:
    results: xr.Dataset
    findings: Findings
    report: Path | None


def carry_out(study: Study, execution: Execution, report: bool) -> Finished:
    """Run a study, and write its store, tables and report to the execution's folder."""
    assert execution.folder is not None
    with execution.folder as folder:
        results = study.execute(execution)
        findings, page = study.findings(results), None
        with folder.deriving():
            write_csv(study.summary(results), folder.path / "summary.csv")
            for name, frame in study.tables(results).items():
                write_csv(frame, folder.path / "tables" / f"{name}.csv")
            if report:
                parts, about = study.parts(results), details(results.attrs)
                page = write_page(
                    folder.path, study.title, study.description, findings, parts, about
                )
    return Finished(results, findings, page)


def details(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """How a result was made."""
    libraries = json.loads(attributes["library_versions"])
    return {
        "Replicates": f"{attributes.get('replicates', 1):,}",
        "Seed": attributes["seed"],
        "Backend": "{backend} ({machine}), float{precision}".format_map(attributes),
        "gpumse": attributes["gpumse_version"],
        "Libraries": ", ".join(f"{name} {version}" for name, version in libraries.items()),
    }
