"""What the user must be told about an assessment."""

from collections.abc import Iterable, Iterator, Sequence

import xarray as xr

from gpumse.assessment.method import Method
from gpumse.assessment.prepare import Prepared
from gpumse.data.labels import labels_where
from gpumse.errors import InputError, brief
from gpumse.variables import Status

DIAGNOSED = ("catchability", "untuned")
"""The variables that `index_notes` reads, where a method returns them."""
_OUTCOMES = {
    Status.CAPPED: "ended on a bound;",
    Status.CLOSED: "failed:",
    Status.NOT_CONVERGED: "did not converge;",
}


def check_determined(status: xr.DataArray, methods: Iterable[Method]) -> None:
    """Refuse a result that holds no stock at all."""
    if (status.to_numpy() == Status.CLOSED).all():
        raise InputError(_advice(methods, Status.CLOSED))


def failure_notes(status: xr.DataArray, methods: Sequence[Method]) -> Iterator[str]:
    """Count the fits that failed in each way, and give their methods' advice."""
    codes = status.to_numpy()
    for outcome, phrase in _OUTCOMES.items():
        if count := int((codes == outcome).sum()):
            yield f"{count:,} of {(codes >= 0).sum():,} fits {phrase} {_advice(methods, outcome)}"


def index_notes(results: xr.Dataset, data: Iterable[Prepared]) -> Iterator[str]:
    """Name the fleets that no fit used, and the ages that in some fit no index reached."""
    if "catchability" in results:
        used = labels_where(results["catchability"].notnull(), "fleet")
        offered = (one.layout.fleets[fleet] for one in data for fleet in one.layout.cells[0])
        for name in dict.fromkeys(offered):
            if used and name not in used:
                yield f"{name} is not used: it has too few weighted values at the tuned ages"
    if "untuned" in results:
        is_determined = results.variables["status"] != int(Status.CLOSED)
        if ages := labels_where((results["untuned"] > 0) & is_determined, "age"):
            yield (
                f"no index bears on age {brief(ages)} in the last year, so F there rests on the "
                "recent selection, on initial_f or on shrinkage, and its uncertainty is understated"
            )


def _advice(methods: Iterable[Method], outcome: Status) -> str:
    return "; or ".join(dict.fromkeys(method.failures[outcome] for method in methods))
