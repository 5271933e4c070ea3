"""The `[uncertainty]` section: a study's data and assessment as a Monte Carlo job."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import xarray as xr

from gpumse.assessment.monte_carlo import Predictions, Uncertainty
from gpumse.assessment.monte_carlo.driver import run_monte_carlo
from gpumse.assessment.monte_carlo.job import MonteCarlo
from gpumse.assessment.replicates import solved_replicates
from gpumse.conditioning.assessed import Assessment, job_fields
from gpumse.ensemble import Execution, Run
from gpumse.ensemble.workload import DEFAULT_REPLICATES
from gpumse.errors import InputError, StoreError
from gpumse.formats import Data


def monte_carlo_job(
    data: Data, assessment: Assessment, uncertainty: Uncertainty, predictions: Predictions | None
) -> MonteCarlo:
    """Make the job from a study's sections, any of which may hold alternatives."""
    fields = job_fields(data, assessment)
    return MonteCarlo(
        data=fields["data"],
        assessment=fields["method"],
        fbar_ages=fields["fbar_ages"],
        uncertainty=uncertainty,
        predictions=predictions,
    )


@contextmanager
def study_keys() -> Iterator[None]:
    """Make the job's errors name the keys of a study file."""
    try:
        yield
    except InputError as error:
        if error.key[:1] == ("assessment",):
            raise InputError(error.message, ("assessment", "method", *error.key[1:])) from None
        if error.key[:1] == ("fbar_ages",):
            raise error.under("assessment") from None
        raise


def assessed_replicates(
    data: Data, assessment: Assessment | None, uncertainty: Uncertainty, run: Run, client: Any
) -> tuple[xr.Dataset, list[str]]:
    """Return the numbers, F, M and catches from which replicates start, and any caution.

    They are those of the first replicates whose fits succeed under every case of the grid.
    """
    if assessment is None:
        raise InputError("is required with [uncertainty], which repeats it", ("assessment",))
    wanted = tried = run.count or DEFAULT_REPLICATES
    with study_keys():
        job = monte_carlo_job(data, assessment, uncertainty, None)
        while True:
            settings = run.replace(replicates=tried, precision=64, save=["numbers"])
            try:
                results = run_monte_carlo(job, settings, Execution(client=client))
            except StoreError:
                message = f"{tried:,} assessments do not fit in memory; run fewer replicates"
                raise InputError(message, ("uncertainty",)) from None
            solved = solved_replicates(results["status"])[:wanted]
            if len(solved) == wanted:
                break
            tried = _next_attempt(tried, wanted, len(solved))
    last = solved[-1] + 1
    caution = (
        f"{last - wanted:,} of the first {last:,} perturbed assessments failed and are left "
        f"out; the simulation starts from the other {wanted:,}."
    )
    tables = results[results.attrs["saved"]].sel(replicate=solved)
    return tables.drop_attrs(), [caution] if last > wanted else []


def _next_attempt(tried: int, wanted: int, solved: int) -> int:
    """Return how many replicates make up for the failures, unless so many fail as to mislead."""
    if tried >= 20 and solved < tried / 2:
        raise InputError(
            f"{tried - solved:,} of {tried:,} perturbed assessments failed; see why with a study "
            'of kind "monte_carlo", and mend the assessment or lower the CVs',
            ("uncertainty",),
        )
    return math.ceil(wanted * tried / max(solved, 1) * 1.02) + 10
