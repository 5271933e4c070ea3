"""What the user must be told about a Monte Carlo assessment."""

from collections.abc import Iterator, Sequence

import xarray as xr

from gpumse.assessment.fit_warnings import DIAGNOSED, failure_notes, index_notes
from gpumse.assessment.method import Method
from gpumse.assessment.monte_carlo.job import MonteCarlo
from gpumse.assessment.monte_carlo.outputs import DETERMINISTIC


def cautions(job: MonteCarlo, results: xr.Dataset) -> list[str]:
    """Return phrases, each once, for all the cases of the grid."""
    cases = list(job.grid().cases(job))
    names = [name for name in (*DIAGNOSED, "status") if DETERMINISTIC + name in results]
    deterministic = xr.Dataset({name: results[DETERMINISTIC + name] for name in names})
    notes = [
        *_of_failures(results, [case.assessment for case in cases]),
        *index_notes(deterministic, [case.prepared for case in cases]),
        *_of_the_curve(results, cases),
        *(note for case in cases for note in _of_data(case)),
    ]
    return list(dict.fromkeys(notes))


def _of_data(case: MonteCarlo) -> Iterator[str]:
    yield from case.data.notes
    yield from case.assessment.cautions(case.prepared)
    if case.perturbs("index") and not case.assessment.accepts.index:
        yield f"{case.assessment.kind} reads no index, so no chance reflects the indices' errors"
    youngest = case.data.table("maturity").isel(age=0)
    if case.has_immature_recruits and youngest.any():
        yield f"maturity at age {int(youngest['age'])} is set to 0, as recruits have a lag of 0"


def _of_failures(results: xr.Dataset, methods: Sequence[Method]) -> Iterator[str]:
    share = results["failed_share"]
    replicates = results.attrs["replicates"]
    if failed := round(float(share.sum()) * replicates):
        phrase = f"{failed:,} of {share.size * replicates:,} replicates failed and are left out"
        causes = failure_notes(results["status"], methods) if "status" in results else ()
        yield "; ".join([phrase, *causes])
    for note in failure_notes(results[DETERMINISTIC + "status"], methods):
        yield f"of the deterministic runs, {note}"


def _of_the_curve(results: xr.Dataset, cases: Sequence[MonteCarlo]) -> Iterator[str]:
    used = {case.predictions.recruitment for case in cases if case.predictions}
    if "ricker" in used and (share := _share(results, "negative_ricker_b_share")):
        yield (
            f"the Ricker b is negative in {share}; they are kept, but Ricker recruitment there "
            "rises without bound as SSB does"
        )
    if share := _share(results, "curve_on_bound_share"):
        yield (
            f"the stock-recruit fit ends on a bound in {share}; they are kept, but their pairs "
            "do not fix the curve's shape"
        )


def _share(results: xr.Dataset, name: str) -> str:
    """Put a share of replicates in words, unless it is 0 throughout."""
    if (share := results.get(name)) is None or not (share > 0).any():
        return ""
    return f"{'up to ' * (share.size > 1)}{100 * float(share.max()):.3g}% of replicates"
