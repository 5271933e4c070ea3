"""The Laurec-Shepherd tuning."""

from typing import Any, ClassVar

import numpy as np

from gpumse.assessment.inputs import Fit, Inputs, Series
from gpumse.assessment.vpa.base import FAtAge, launch_fit
from gpumse.assessment.vpa.cohorts import mean_alive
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
    recent_selection_f,
    warm_f,
)
from gpumse.compute import Array, Backend, Kernel, Reals, total
from gpumse.parameters import Count, Parameter, Positive
from gpumse.variables import Status

_MIN_F = 1e-4
_MAX_F = 5
_MIN_VARIANCE = 1e-6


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
        return launch_fit(backend, LAUREC_SHEPHERD, inputs, arguments)


def _catchabilities(tuning: TuningIndices) -> tuple[Array, Array, Array]:
    """Mean log catchability before the last year, its variance, and every residual."""
    stock = tuning.stock
    past = tuning.weight[:-1]
    n, f, m, caught = (x[tuning.first :] for x in (stock.n, stock.f, stock.m, stock.caught))
    mean = caught / f
    if (unfished := caught == 0).any():
        mean = np.where(unfished, n * mean_alive(m), mean)
    raw = tuning.value - np.log(mean)[:, np.minimum(tuning.age, stock.oldest)]
    log_q = tuning.mean(raw[:-1], past)
    residuals = raw - log_q
    freedom = total(past) - total(past**2) / total(past)
    return log_q, np.fmax(total(past * residuals[:-1] ** 2) / freedom, _MIN_VARIANCE), residuals


def _twin(
    earlier_f: Array,
    earlier_status: Array,
    initial_f: Array,
    oldest_ratio: Array,
    tolerance: float,
    max_iterations: int,
    mean_ages: int,
    selection_years: int,
    **data: Any,
) -> tuple[Array, ...]:
    tuning = TuningIndices(**data)
    stock = tuning.stock
    oldest = tuning.stock.oldest
    tuning.admit((tuning.age < oldest)[:, None] & ((tuning.weight[:-1] > 0).sum(axis=0) > 1))
    at_age = (tuning.age[:, None] == np.arange(oldest))[..., None]
    caught = stock.caught[-1, :oldest]
    guess = initial_f[:oldest]
    scale = np.where(caught > 0, caught, stock.caught[-1, oldest])
    # The unknowns are the logs of the last year's mean numbers, C / F.
    level = np.log(scale / warm_f(earlier_f[-1, :oldest], earlier_status, guess))
    active = stock.determined.copy()
    count = 0
    for _ in range(max_iterations):
        stock.f[-1, :oldest] = f = caught / np.exp(level)
        stock.n[-1, :oldest] = np.exp(level) / mean_alive(f + stock.m[-1, :oldest])
        stock.fish_oldest(stock.last, mean_ages, oldest_ratio)
        stock.sweep(stock.last, tuning.first, mean_ages, oldest_ratio)
        log_q, variance, residuals = _catchabilities(tuning)
        weight = tuning.prior * tuning.weight[-1] / variance
        precision = total(np.where(at_age, weight[:, None], 0))
        free = level + total(np.where(at_age, (weight * residuals[-1])[:, None], 0)) / precision
        held = np.clip(free, np.log(scale / _MAX_F), np.log(scale / _MIN_F))
        untuned_f = recent_selection_f(stock, precision > 0, selection_years, guess)
        untuned_level = np.log(scale / untuned_f)
        proposal = np.where(precision > 0, np.where(caught > 0, held, free), untuned_level)
        count = count + active
        active = active & (abs(proposal - level).max(axis=0) > tolerance)
        if not active.any():
            break
        level = np.where(active, proposal, level)
    stock.sweep(tuning.first, 0, mean_ages, oldest_ratio)
    stock.fish_plus_group()
    guessed = precision == 0
    stock.determined &= ~guessed.all(axis=0) & ~(guessed & (caught == 0)).any(axis=0)
    capped = (~guessed & (caught > 0) & (held != free)).any(axis=0)
    status = np.select([active, capped], [Status.NOT_CONVERGED, Status.CAPPED], Status.SOLVED)
    untuned = np.pad(guessed, ((0, stock.ages - oldest), (0, 0)))
    return *stock.outputs(status), count, untuned, *tuning.outputs(log_q, variance, residuals)


def _example(rng: np.random.Generator, lanes: int) -> dict[str, Any]:
    settings = {"initial_f": np.full((7, 1), 0.5), "oldest_ratio": np.ones(1), "mean_ages": 3}
    return example_tuning(rng, lanes, ages=5) | settings | {"selection_years": 3}


LAUREC_SHEPHERD = Kernel(
    "laurec_shepherd",
    "assessment/laurec_shepherd.h",
    inputs=TUNING_INPUTS | {"initial_f": Reals("ages"), "oldest_ratio": Reals()},
    outputs=TUNING_OUTPUTS,
    integers=(*TUNING_INTEGERS, "mean_ages", "selection_years"),
    scratch=TUNING_SCRATCH | {"work": lambda n: 4 * n["ages"] + n["span"] + n["series"]},
    twin=_twin,
    example=_example,
    tolerance=(1e-11, 1e-4),
)
