"""The Laurec-Shepherd tuning."""

from typing import Any, ClassVar

import numpy as np

from gpumse.assessment.inputs import Fit, Inputs, Series
from gpumse.assessment.vpa.base import FAtAge, launch_fit
from gpumse.assessment.vpa.cohorts import mean_alive
from gpumse.assessment.vpa.laurec_shepherd_rounds import LINEAR_REACH, Rounds
from gpumse.assessment.vpa.tuned import (
    TUNING_INPUTS,
    TUNING_INTEGERS,
    TUNING_OUTPUTS,
    TUNING_SCRATCH,
    Tolerance,
    TunedVpa,
    TuningIndices,
    example_tuning,
    guess_arguments,
    no_earlier_year,
)
from gpumse.compute import Array, Backend, Kernel, Reals
from gpumse.parameters import Count, Parameter, Positive
from gpumse.variables import Status


class LaurecShepherd(TunedVpa):
    """A VPA tuned by Laurec and Shepherd's method.

    Each fleet's past catchability predicts the last year's F, and precise fleets count for more.

    >>> LaurecShepherd(plus_group="lifetime").oldest_ages
    3
    """

    kind: ClassVar[str] = "laurec_shepherd"

    initial_f: FAtAge | None = None
    """The last year's F by age to start from, per year, which an age without an index keeps. By
    default the start is 0.5, and such an age keeps its selection of the three years before."""
    oldest_ages: Count = 3
    """How many ages below the oldest true age set its F, by their mean."""
    oldest_ratio: Positive = Parameter(1)
    """F at the oldest true age, as a multiple of that mean."""
    tolerance: Tolerance = 1e-4
    """The fit ends when no log unknown moves by more. In float32 it is at least 3e-5."""

    def survey_timing(self, series: Series) -> tuple[float, float]:
        """Take every index to follow the year's mean numbers."""
        return 0.0, 1.0

    def fit(
        self, backend: Backend, inputs: Inputs, start: Fit | None = None, *, residuals: bool = False
    ) -> Fit:
        arguments = self._tuning_arguments(backend, inputs, start, residuals) | {
            "oldest_ratio": inputs.take(backend, self.oldest_ratio),
            "mean_ages": min(self.oldest_ages, self.oldest(inputs.layout)),
        }
        arguments |= guess_arguments(backend, inputs, self.initial_f, arguments["first"])
        arguments |= _kept(backend, inputs, start)
        return launch_fit(backend, LAUREC_SHEPHERD, inputs, arguments)


def _kept(backend: Backend, inputs: Inputs, start: Fit | None) -> dict[str, Any]:
    """An earlier fit's numbers; and its catchabilities and SDs, unless it had other series."""
    q, sd = (start.catchability, start.index_sd) if start else (None, None)
    if q is None or sd is None or len(q) != len(inputs.index):
        q = sd = backend.asarray(np.empty((0, 1)))
    return {
        "earlier_n": start.numbers if start else no_earlier_year(backend, inputs.layout),
        "earlier_q": q,
        "earlier_sd": sd,
        "earlier_shift": inputs.first_year - start.first_year if start else 0,
    }


def _twin(
    earlier_f: Array,
    earlier_status: Array,
    earlier_n: Array,
    earlier_q: Array,
    earlier_sd: Array,
    initial_f: Array,
    oldest_ratio: Array,
    tolerance: float,
    max_iterations: int,
    mean_ages: int,
    selection_years: int,
    earlier_shift: int,
    **data: Any,
) -> tuple[Array, ...]:
    tuning = TuningIndices(**data)
    tuner = Rounds(tuning, initial_f, oldest_ratio, mean_ages, selection_years)
    stock = tuning.stock
    level = tuner.first_level(earlier_n[-1], earlier_f[-1], earlier_status, earlier_q, earlier_sd)
    active = stock.determined.copy()
    if earlier_shift >= 0:
        earlier = earlier_n[earlier_shift:], earlier_f[earlier_shift:]
        warm = active & (earlier_status == Status.SOLVED)
        level = tuner.rehearse(level, *earlier, warm, tolerance)
    count = 0
    least_move = LINEAR_REACH
    for iteration in range(1, max_iterations + 1):
        found = tuner.round(level, tuner.sweep(level))
        count = count + active
        active = active & (found.moved > tolerance)
        if iteration == max_iterations or not active.any():
            break
        closes_in = active & (found.moved < least_move)
        least_move = np.fmin(found.moved, least_move)
        respond = tuner.response(found, tuner.slopes())
        level = np.where(active, tuner.improve(found, respond, closes_in, tolerance), level)
    stock.sweep(tuning.first, 0, mean_ages, oldest_ratio)
    stock.fish_plus_group()
    stock.determined &= found.tuned.any(axis=0) & (found.tuned | (tuner.caught > 0)).all(axis=0)
    capped = found.capped.any(axis=0)
    status = np.select([active, capped], [Status.NOT_CONVERGED, Status.CAPPED], Status.SOLVED)
    untuned = np.pad(~found.tuned, ((0, stock.ages - stock.oldest), (0, 0)))
    diagnostics = tuning.outputs(found.log_q, found.variance, found.residuals)
    return *stock.outputs(status), count, untuned, *diagnostics


def _example(rng: np.random.Generator, lanes: int) -> dict[str, Any]:
    """Two lanes in three start from a rough fit of the year before."""
    arguments = example_tuning(rng, lanes, ages=5)
    caught, m = (arguments[name][:-1] for name in ("catch_numbers", "natural_mortality"))
    f = np.array([0.3, 0.7, 1, 1, 1, 1, 1])[:, None] * rng.uniform(0.5, 0.7, caught.shape)
    return arguments | {
        "earlier_f": f,
        "earlier_status": np.where(np.arange(lanes) % 3 == 2, Status.CLOSED, Status.SOLVED),
        "earlier_n": caught / (f * mean_alive(f + m)),
        "earlier_q": rng.lognormal(0, 0.1, (10, lanes)),
        "earlier_sd": rng.uniform(0.2, 0.4, (10, lanes)),
        "earlier_shift": 0,
        "initial_f": np.full((7, 1), 0.5),
        "oldest_ratio": np.ones(1),
        "mean_ages": 3,
        "selection_years": 3,
        "max_iterations": 2,
    }


LAUREC_SHEPHERD = Kernel(
    "laurec_shepherd",
    "assessment/laurec_shepherd.h",
    inputs=TUNING_INPUTS
    | {
        "earlier_n": Reals("earlier_years", "ages"),
        "earlier_q": Reals("earlier_series"),
        "earlier_sd": Reals("earlier_series"),
        "initial_f": Reals("ages"),
        "oldest_ratio": Reals(),
    },
    outputs=TUNING_OUTPUTS,
    integers=(*TUNING_INTEGERS, "mean_ages", "selection_years", "earlier_shift"),
    scratch=TUNING_SCRATCH
    | {
        "work": lambda n: n["ages"] * (5 + 2 * n["span"]),
        "slopes": lambda n: n["ages"] * (5 + 3 * n["span"]),
        "boundary": lambda n: 2 * n["ages"],
    },
    twin=_twin,
    example=_example,
    tolerance=(1e-11, 1e-4),
)
