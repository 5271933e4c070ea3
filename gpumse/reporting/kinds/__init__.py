"""The report of each kind of results."""

import json
from typing import Any

import xarray as xr

from gpumse.errors import InputError
from gpumse.reporting.kinds.assessment import AssessmentReport
from gpumse.reporting.kinds.base import Report
from gpumse.reporting.kinds.catch_options import CatchOptionReport
from gpumse.reporting.kinds.mixed import MixedReport
from gpumse.reporting.kinds.monte_carlo import MonteCarloReport
from gpumse.reporting.kinds.planning import PlanReport
from gpumse.reporting.kinds.simulation import SimulationReport
from gpumse.reporting.kinds.stochastic_points import ReferencePointReport
from gpumse.reporting.kinds.tuning import TuningReport

REPORTS: dict[str, type[Report[Any]]] = {
    "assess": AssessmentReport,
    "assessment": AssessmentReport,
    "catch_options": CatchOptionReport,
    "mixed_fishery": MixedReport,
    "mixed_simulation": MixedReport,
    "monte_carlo": MonteCarloReport,
    "plan": PlanReport,
    "planning": PlanReport,
    "reference_points": ReferencePointReport,
    "simulation": SimulationReport,
    "tuning": TuningReport,
}
"""By the `kind` of the study that made the results, or from Python by that of the job."""


def report_class(results: xr.Dataset) -> type[Report[Any]]:
    """Return the class of report that suits some results."""
    attributes = results.attrs
    kind = attributes.get("kind") or json.loads(attributes.get("study", "{}")).get("kind")
    if kind == "tuning" and "stock" in results.dims:
        kind = "mixed_fishery"
    if kind == "simulation" and "fmsy_upper_uncapped" in results:  # as they come in memory
        kind = "reference_points"
    if kind not in REPORTS:
        makers = "simulate, tune, catch_options, plan, assess, monte_carlo or the like"
        raise InputError(f"these results have no report; pass those of a study, or of {makers}")
    return REPORTS[kind]
