"""What every virtual population analysis shares: its settings, and what it asks of the data."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import xarray as xr

from gpumse.assessment.inputs import Fit, Inputs, Layout
from gpumse.assessment.method import Method
from gpumse.assessment.prepare import Prepared
from gpumse.assessment.vpa.cohorts import PLUS_GROUPS
from gpumse.compute import Backend, Kernel
from gpumse.data.plus_group import check_oldest_age
from gpumse.errors import InputError, brief
from gpumse.parameters import Parameter, Positive, Values
from gpumse.variables import Status

FAtAge = Annotated[Parameter, Values(over=("age",), above=0)]


class CohortAnalysis(Method):
    """A method that takes the catches as exact, and rebuilds each cohort backwards from them.

    A plus group shares the F of the oldest true age. A setting that counts ages or years is cut
    to those that exist.
    """

    failures: ClassVar[Mapping[Status, str]] = {
        Status.CAPPED: "check the indices, and initial_f",
        Status.CLOSED: (
            "the data cannot fix every cohort. Look for a zero catch at the oldest true age or at "
            "all the ages that set its F, a last year with no index, and a cohort with no index "
            "and no last catch (or in XSA, no F shrinkage); choose other ages, years or fleets"
        ),
        Status.NOT_CONVERGED: "raise max_iterations, or tolerance",
    }

    catch_equation: Literal["exact", "pope"] = "exact"
    """How a cohort is stepped back: by the exact catch equation, or by Pope's approximation.
    Where F is known, N always comes from the exact equation."""
    zero_catch_stand_in: Positive | None = None
    """The catch, in the data's count unit, that takes the place of a zero at the oldest true age.
    By default such a zero fails the fit, since it would erase a cohort. One such cell can move the
    survivors a long way; a younger plus group is safer."""

    def check_against(self, prepared: Prepared) -> None:
        """Also refuse an oldest true age that in some year no lane has caught."""
        super().check_against(prepared)
        catch = prepared.table("catch_numbers")
        lacks_catch = not (catch.variable.isel(age=self.oldest(prepared.layout)).values > 0).all()
        if lacks_catch and self.zero_catch_stand_in is None and self.plus_group != "none":
            largest = catch.max(set(catch.dims) - {"year", "age"}, skipna=False)
            try:
                check_oldest_age(xr.Dataset({"catch_numbers": largest}))
            except InputError as error:
                raise InputError(f"{error}, or give the method a zero_catch_stand_in") from None

    def oldest(self, layout: Layout) -> int:
        """Return the position of the oldest true age."""
        oldest = len(layout.ages) - (1 if self.plus_group == "none" else 2)
        if oldest < 1:
            raise InputError(
                f"a VPA needs two true ages, but the ages are {brief(layout.ages)}; "
                "choose an older plus group"
            )
        return oldest

    def _stock_arguments(self, backend: Backend, inputs: Inputs) -> dict[str, Any]:
        given = self.zero_catch_stand_in
        stand_in = np.zeros(1) if given is None else inputs.settings.take(given)
        return {
            "catch_numbers": inputs.catch_numbers,
            "natural_mortality": inputs.natural_mortality,
            "stand_in": backend.asarray(stand_in),
            "plus_group": PLUS_GROUPS.index(self.plus_group),
            "pope": int(self.catch_equation == "pope"),
        }


def launch_fit(
    backend: Backend, kernel: Kernel, inputs: Inputs, arguments: Mapping[str, Any]
) -> Fit:
    """Run a kernel whose outputs are named as the fields of `Fit`."""
    outputs = dict(zip(kernel.outputs, backend.launch(kernel, **arguments), strict=True))
    if not arguments.get("residual_years"):
        outputs.pop("residuals", None)
    return Fit(inputs.first_year, **outputs)
