"""The family of assessment methods."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal

import numpy as np

from gpumse.assessment.inputs import Fit, Inputs, Layout
from gpumse.assessment.vpa.cohorts import PLUS_GROUPS
from gpumse.compute import Backend, Kernel
from gpumse.errors import InputError, brief, section
from gpumse.parameters import Axes, Choice, Parameter, Positive, Values

FAtAge = Annotated[Parameter, Values(over=("age",), above=0)]


class Method(Choice):
    """A way to rebuild a stock from its catches at age.

    The last age is a plus group that is `accumulating`, one whose `lifetime` catch is booked in
    a single year, or `none`: a true age. A zero catch at the oldest true age would erase a
    cohort, so it fails the fit unless `zero_catch_stand_in` takes its place.
    """

    catch_equation: Literal["exact", "pope"] = "exact"
    plus_group: Literal["accumulating", "lifetime", "none"] = "accumulating"
    zero_catch_stand_in: Positive | None = None

    def fit(
        self, backend: Backend, inputs: Inputs, start: Fit | None = None, *, residuals: bool = False
    ) -> Fit:
        """Assess every lane in one launch. `start` is an earlier fit of the same lanes and ages."""
        raise InputError(f"choose a method: {', '.join(Method.kinds)}")

    def check_labels(self, layout: Layout, years: range) -> None:
        """Raise `InputError`, with the setting's name, unless each lines up with the data."""
        axes: Axes = {"age": layout.ages, "fleet": layout.fleets, "year": years}
        for name, value in self:
            for dim in set(value.dims) & set(axes) if isinstance(value, Parameter) else ():
                # Weights need name only the years and fleets that they change.
                if not (name.endswith("_weights") and value.labels(dim)):
                    with section(name):
                        value.positions(dim, axes[dim])

    def oldest(self, layout: Layout) -> int:
        """The position of the oldest true age."""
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


def plus_groups(methods: Iterable[Method]) -> str:
    """For a result's attributes, from which `condition` learns what the last age holds."""
    return " or ".join(dict.fromkeys(method.plus_group for method in methods))
