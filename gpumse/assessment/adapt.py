"""ADAPT (Gavaris 1988), as Mesnil (1993) uses it."""

from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import StrictBool

from gpumse.assessment.adapt_twin import TRANSFORMS, adapt_twin
from gpumse.assessment.inputs import Fit, Inputs
from gpumse.assessment.method import FAtAge, launch_fit
from gpumse.assessment.tuned import Tuned, guess_arguments, timing
from gpumse.assessment.tuning import (
    TUNING_INPUTS,
    TUNING_INTEGERS,
    TUNING_OUTPUTS,
    TUNING_SCRATCH,
    example_tuning,
)
from gpumse.compute import Backend, Kernel, Reals
from gpumse.compute.kernel import Sizes
from gpumse.parameters import Count, NonNegative, Parameter, Positive


class Adapt(Tuned):
    """The survivors of the last year that fit the indices best, by weighted least squares.

    Residuals are taken after a `transform`. With `reweight`, each series is weighted by the inverse
    of its own residual variance, and none counts as more precise than `minimum_sd` (half that for
    square roots). `next_year_indices` admits the year after the last catch. Without
    `weighted_catchability`, weights enter only the sum of squares, as in NOAA's VPA/ADAPT.

    F at the oldest true age is `oldest_ratio` times the mean F of the `oldest_ages` ages below it.
    Survivors stay within 1,000 times those at `initial_f`, by default 0.5. A cohort with no index
    keeps that F if it is given, and otherwise its age's selection of the three years before.

    >>> Adapt(taper_years=15, transform="sqrt").reweight
    True
    """

    kind: ClassVar[str] = "adapt"

    transform: Literal["log", "sqrt", "none"] = "log"
    reweight: StrictBool = True
    minimum_sd: NonNegative = Parameter(0.2)
    next_year_indices: StrictBool = False
    weighted_catchability: StrictBool = True
    initial_f: FAtAge | None = None
    oldest_ages: Count = 3
    oldest_ratio: Positive = Parameter(1)
    max_iterations: Count = 500

    def fit(
        self, backend: Backend, inputs: Inputs, start: Fit | None = None, *, residuals: bool = False
    ) -> Fit:
        floor = inputs.settings.take(self.minimum_sd) / (2 if self.transform == "sqrt" else 1)
        ahead = int(self.next_year_indices)
        own = inputs.catch_numbers[-1], inputs.natural_mortality[-1]
        nominal_catch, nominal_m = inputs.nominal_last_year or own
        arguments = self._tuning_arguments(backend, inputs, start, residuals, ahead) | {
            "timing": timing(backend, inputs.layout),
            "nominal_catch": nominal_catch,
            "nominal_m": nominal_m,
            "oldest_ratio": inputs.take(backend, self.oldest_ratio),
            "minimum_sd": backend.asarray(floor),
            "mean_ages": min(self.oldest_ages, self.oldest(inputs.layout)),
            "transform": TRANSFORMS.index(self.transform),
            "reweight": int(self.reweight),
            "weighted_catchability": int(self.weighted_catchability),
        }
        arguments |= guess_arguments(backend, inputs, self.initial_f, arguments["first"])
        return launch_fit(backend, ADAPT, inputs, arguments)


def _work_rows(sizes: Sizes) -> int:
    span, ages = sizes["span"], sizes["ages"]
    return span * (4 + 2 * ages) + (span + ages + 1) * (2 + ages) + 4 * ages + 2 * sizes["series"]


def _example(rng: np.random.Generator, lanes: int) -> dict[str, Any]:
    return example_tuning(rng, lanes, ages=6) | {
        "timing": np.tile([[0.0], [1.0]], (12, 1, 1)),
        "initial_f": np.full((7, 1), 0.5),
        "nominal_catch": 300 * np.exp(-np.arange(7.0))[:, None],
        "nominal_m": np.full((7, 1), 0.3),
        "oldest_ratio": np.ones(1),
        "minimum_sd": np.full(1, 0.2),
        "mean_ages": 3,
        "transform": 0,
        "reweight": 0,
        "weighted_catchability": 1,
        "selection_years": 3,
    }


ADAPT = Kernel(
    "adapt",
    "adapt.h",
    inputs=TUNING_INPUTS
    | {
        "timing": Reals("series", 2),
        "initial_f": Reals("ages"),
        "nominal_catch": Reals("ages"),
        "nominal_m": Reals("ages"),
        "oldest_ratio": Reals(),
        "minimum_sd": Reals(),
    },
    outputs=TUNING_OUTPUTS | {"objective": Reals()},
    integers=(
        *TUNING_INTEGERS,
        *("mean_ages", "transform", "reweight", "weighted_catchability", "selection_years"),
    ),
    scratch=TUNING_SCRATCH
    | {"work": _work_rows, "equations": lambda sizes: sizes["ages"] * (7 + 3 * sizes["ages"])},
    twin=adapt_twin,
    example=_example,
    tolerance=(1e-10, 2e-4),
)
