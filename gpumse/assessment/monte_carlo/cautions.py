"""What the user must be told about a Monte Carlo assessment."""

from collections.abc import Iterator

import xarray as xr

from gpumse.assessment.fit_warnings import idle_weights
from gpumse.assessment.monte_carlo.job import MonteCarlo
from gpumse.assessment.monte_carlo.outputs import DETERMINISTIC
from gpumse.assessment.vpa.tuned import TunedVpa
from gpumse.errors import brief
from gpumse.variables import Status

_CAUSES = {
    Status.CAPPED: "ended on a bound (check the indices, and initial_f)",
    Status.CLOSED: "had data that cannot fix every cohort",
    Status.NOT_CONVERGED: "did not converge or overflowed (raise max_iterations)",
}


def cautions(job: MonteCarlo, results: xr.Dataset) -> list[str]:
    """Phrases, each once, for all the cases of the grid."""
    cases = list(job.grid().cases(job))
    notes = [*_of_failures(results), *_of_the_fit(results)]
    notes += [note for case in cases for note in _of_data(case)]
    return list(dict.fromkeys(notes))


def _of_data(case: MonteCarlo) -> Iterator[str]:
    yield from case.data.notes
    yield from idle_weights(case.data.prepared, case.assessment)
    if case.uncertainty and case.uncertainty.index and not isinstance(case.assessment, TunedVpa):
        yield f"{case.assessment.kind} reads no index, so no chance reflects the indices' errors"
    youngest = case.data.maturity.array.isel(age=0)
    if case.has_immature_recruits and youngest.any():
        yield f"maturity at age {int(youngest['age'])} is set to 0, as recruits have a lag of 0"


def _of_failures(results: xr.Dataset) -> Iterator[str]:
    share = results["failed_share"]
    replicates = results.attrs["replicates"]
    if failed := round(float(share.sum()) * replicates):
        phrase = f"{failed:,} of {share.size * replicates:,} replicates failed and are left out"
        counts = _causes(results["status"]) if "status" in results else []
        yield "; ".join([phrase, *counts])
    if causes := _causes(results[DETERMINISTIC + "status"]):
        yield f"of the deterministic runs, {', '.join(causes)}"


def _causes(status: xr.DataArray) -> list[str]:
    codes = status.to_numpy()
    counts = {cause: int((codes == code).sum()) for code, cause in _CAUSES.items()}
    return [f"{count:,} {cause}" for cause, count in counts.items() if count]


def _of_the_fit(results: xr.Dataset) -> Iterator[str]:
    if (untuned := results.get(DETERMINISTIC + "untuned")) is not None:
        if ages := _labels_where(untuned > 0, "age"):
            yield (
                f"no index bears on age {brief(ages)} in the last year, so F there rests on the "
                "recent selection, on initial_f or on shrinkage, and its uncertainty is understated"
            )
        catchability = results[DETERMINISTIC + "catchability"]
        if used := _labels_where(catchability.notnull(), "fleet"):
            for fleet in (fleet for fleet in catchability["fleet"].values if fleet not in used):
                yield f"{fleet} is not used: it has too few weighted values at the tuned ages"
    if (share := results.get("negative_ricker_b_share")) is not None and (share > 0).any():
        extent = "up to " if share.size > 1 else ""
        yield (
            f"the Ricker b is negative in {extent}{100 * float(share.max()):.3g}% of replicates; "
            "they are kept, but Ricker recruitment there rises without bound as SSB does"
        )


def _labels_where(found: xr.DataArray, dim: str) -> list[object]:
    return list(found[dim].values[found.any(set(found.dims) - {dim}).values])
