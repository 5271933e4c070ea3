"""Extended Survivors Analysis (Shepherd 1999)."""

from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import StrictBool

from gpumse.assessment.inputs import Fit, Inputs, Layout
from gpumse.assessment.method import launch_fit
from gpumse.assessment.tuned import Tuned, timing
from gpumse.assessment.tuning import (
    TUNING_INPUTS,
    TUNING_INTEGERS,
    TUNING_OUTPUTS,
    TUNING_SCRATCH,
    example_tuning,
)
from gpumse.assessment.xsa_twin import xsa_twin
from gpumse.compute import Backend, Indices, Kernel, Reals
from gpumse.errors import InputError
from gpumse.parameters import Count, Parameter, Positive, Whole


class Xsa(Tuned):
    """Every index value of a cohort estimates its survivors; their weighted mean is iterated.

    Ages above `plateau_age` take that age's catchability. Up to `power_age`, the index is a power
    of abundance, and `population_shrinkage` pulls survivors towards their geometric mean. No series
    counts as more precise than `minimum_se`. `f_shrinkage` pulls F, with `shrinkage_se`, towards
    the mean of `shrinkage_years` earlier years, or at the oldest true age of `shrinkage_ages`
    younger ages.

    >>> Xsa(plateau_age=3, shrinkage_se=1).shrinkage_se
    1.0
    """

    kind: ClassVar[str] = "xsa"

    catch_equation: Literal["exact", "pope"] = "pope"
    taper_years: Positive | None = Parameter(20)
    max_iterations: Count = 5000
    plateau_age: Whole | None = None
    power_age: Whole | None = None
    population_shrinkage: StrictBool = True
    minimum_se: Positive = Parameter(0.3)
    f_shrinkage: StrictBool = True
    shrinkage_se: Positive = Parameter(0.5)
    shrinkage_years: Count = 5
    shrinkage_ages: Count = 5

    def check(self) -> None:
        plateau, power = self.plateau_age, self.power_age
        if plateau is not None and power is not None and plateau <= power:
            raise InputError(f"must be above power_age, which is {power}", ("plateau_age",))

    def fit(
        self, backend: Backend, inputs: Inputs, start: Fit | None = None, *, residuals: bool = False
    ) -> Fit:
        layout, power_ages = inputs.layout, self._power_ages(inputs.layout)
        shrinkage_se = inputs.settings.take(self.shrinkage_se) if self.f_shrinkage else [np.inf]
        arguments = self._tuning_arguments(backend, inputs, start, residuals) | {
            "timing": timing(backend, layout),
            "plateau": backend.asarray(self._plateau(layout), np.int32),
            "taper": backend.asarray(self.taper(inputs, inputs.years)),
            "minimum_se": inputs.take(backend, self.minimum_se),
            "shrinkage_se": backend.asarray(shrinkage_se),
            "earlier_shift": inputs.first_year - start.first_year if start else 0,
            "shrinkage_years": min(self.shrinkage_years, len(inputs.years) - 1),
            "shrinkage_ages": min(self.shrinkage_ages, self.oldest(layout)),
            "power_ages": power_ages,
            "shrunk_ages": power_ages if self.population_shrinkage else 0,
        }
        return launch_fit(backend, XSA, inputs, arguments)

    def _power_ages(self, layout: Layout) -> int:
        oldest = layout.ages[self.oldest(layout)]
        if self.power_age is None:
            return 0
        if self.power_age >= oldest:
            raise InputError(f"must be below the oldest true age, {oldest}", ("power_age",))
        return sum(age <= self.power_age for age in layout.ages)

    def _plateau(self, layout: Layout) -> list[int]:
        """Whose catchability each series takes: its fleet's youngest on the plateau, or its own."""
        sources, youngest = list(range(len(layout.series))), dict[int, int]()
        for position, series in sorted(enumerate(layout.series), key=lambda item: item[1].age):
            if self.plateau_age is not None and layout.ages[series.age] >= self.plateau_age:
                sources[position] = youngest.setdefault(series.fleet, position)
        return sources


def _example(rng: np.random.Generator, lanes: int) -> dict[str, Any]:
    return example_tuning(rng, lanes, ages=6) | {
        "timing": np.tile([[0.0], [1.0]], (12, 1, 1)),
        "plateau": np.array([0, 1, 2, 3, 3, 3, 6, 7, 8, 9, 9, 9], np.int32),
        "taper": np.linspace(0.4, 1, 12)[:, None],
        "minimum_se": np.full(1, 0.3),
        "shrinkage_se": rng.uniform(0.5, 2, lanes),
        "earlier_shift": 0,
        "shrinkage_years": 5,
        "shrinkage_ages": 3,
        "power_ages": 1,
        "shrunk_ages": 1,
    }


XSA = Kernel(
    "xsa",
    "xsa.h",
    inputs=TUNING_INPUTS
    | {
        "timing": Reals("series", 2),
        "plateau": Indices("series"),
        "taper": Reals("years"),
        "minimum_se": Reals(),
        "shrinkage_se": Reals(),
    },
    outputs=TUNING_OUTPUTS | {"catchability_power": Reals("series")},
    integers=(
        *TUNING_INTEGERS,
        *("earlier_shift", "shrinkage_years", "shrinkage_ages", "power_ages", "shrunk_ages"),
    ),
    scratch=TUNING_SCRATCH | {"work": lambda n: 2 * n["span"] + 3 * (n["years"] + n["ages"])},
    twin=xsa_twin,
    example=_example,
    tolerance=(1e-9, 2e-3),
)
