"""What the user must be told about an assessment."""

import warnings

import numpy as np
import xarray as xr

from gpumse.assessment.inputs import Fit
from gpumse.assessment.method import Method
from gpumse.assessment.prepare import Prepared
from gpumse.assessment.vpa.tuned import TunedVpa
from gpumse.compute import Backend
from gpumse.errors import GpumseWarning, InputError, brief
from gpumse.formats import check_oldest_age
from gpumse.variables import Status

_UNDETERMINED = (
    "the data cannot fix every cohort. Look for a zero catch at the oldest true age or at all the "
    "ages that set its F, a last year with no index, and a cohort with no index and no last catch "
    "(or in XSA, no F shrinkage); choose other ages, years or fleets"
)
_FAILURES = {
    Status.CAPPED: "ended on a bound; check the indices, and initial_f",
    Status.CLOSED: f"failed: {_UNDETERMINED}",
    Status.NOT_CONVERGED: "did not converge; raise max_iterations, or tolerance",
}


def check_method(prepared: Prepared, method: Method) -> None:
    """Refuse settings that do not fit the data, and an oldest true age that no lane has caught."""
    method.check_labels(prepared.layout, prepared.years)
    method.oldest(prepared.layout)
    if method.zero_catch_stand_in is None and method.plus_group != "none":
        catch = prepared.tables["catch_numbers"]
        largest = catch.max(set(catch.dims) - {"year", "age"}, skipna=False)
        try:
            check_oldest_age(xr.Dataset({"catch_numbers": largest}))
        except InputError as error:
            raise InputError(f"{error}, or give the method a zero_catch_stand_in") from None


def idle_weights(prepared: Prepared, method: Method) -> list[str]:
    """A mistyped year would leave the weight that it was meant to change at 1."""
    named = method.year_weights.labels("year") if isinstance(method, TunedVpa) else None
    idle = [year for year in named or () if year not in prepared.index_years]
    return [f"year_weights names {brief(idle)}, outside the years of the indices"] if idle else []


def check_determined(result: xr.Dataset) -> None:
    """Refuse a result that holds no stock at all."""
    if (result["status"] == Status.CLOSED).all():
        raise InputError(_UNDETERMINED)


class FitWarnings:
    """Gathers, block by block, the fleets that were used and the ages that no index reached."""

    def __init__(self, prepared: Prepared) -> None:
        self._prepared = prepared
        self._layout = prepared.layout
        self._notes = dict.fromkeys(prepared.notes)
        self._offered: set[int] = set()
        self._used: set[int] = set()
        self._untuned: set[int] = set()

    def add(self, backend: Backend, method: Method, fit: Fit) -> None:
        self._notes |= dict.fromkeys(idle_weights(self._prepared, method))
        if fit.catchability is None:
            return
        fleets = np.array(self._layout.cells[0])
        ages = np.array(self._layout.ages)
        determined = backend.to_host(fit.status) != Status.CLOSED
        self._offered.update(fleets)
        self._used.update(fleets[np.isfinite(backend.to_host(fit.catchability)).any(axis=1)])
        self._untuned.update(ages[((backend.to_host(fit.untuned) > 0) & determined).any(axis=1)])

    def report(self, result: xr.Dataset) -> xr.Dataset:
        """The result with its notes, each of which is also a warning."""
        status = result["status"]
        notes = list(self._notes)
        for outcome, meaning in _FAILURES.items():
            if count := int((status == outcome).sum()):
                notes.append(f"{count} of {status.size} fits {meaning}")
        for fleet in sorted(self._offered - self._used):
            name = self._layout.fleets[fleet]
            notes.append(f"{name} is not used: it has too few weighted values at the tuned ages")
        if self._untuned:
            notes.append(
                f"no index bears on age {brief(sorted(self._untuned))} in the last year, so F "
                "there rests on the recent selection, on initial_f or on shrinkage"
            )
        for note in notes:
            warnings.warn(note, GpumseWarning, stacklevel=3)
        return result.assign_attrs(notes=notes)
