"""ADAPT (Gavaris 1988) as Mesnil (1993) uses it, and the NumPy twin of kernels/assessment/adapt.h.

The twin holds the Jacobian in full, with the unknown first.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import StrictBool

from gpumse.assessment.inputs import Fit, Inputs
from gpumse.assessment.vpa.base import FAtAge, launch_fit
from gpumse.assessment.vpa.cohorts import survivors_at
from gpumse.assessment.vpa.tuned import (
    TUNING_INPUTS,
    TUNING_INTEGERS,
    TUNING_OUTPUTS,
    TUNING_SCRATCH,
    TunedVpa,
    TuningIndices,
    example_tuning,
    guess_arguments,
    log_available,
    recent_selection_f,
    timing,
    warm_f,
)
from gpumse.compute import Array, Backend, Kernel, Reals, total
from gpumse.parameters import Count, NonNegative, Parameter, Positive
from gpumse.variables import ASSESSMENT_VARIABLES, Status, Variable

TRANSFORMS = ("log", "sqrt", "none")
_LOG_BOUND = float(np.log(1000))


@dataclass
class Residuals:
    """The residuals as a function of the log survivors."""

    tuning: TuningIndices
    timing: Array
    oldest_ratio: Array
    mean_ages: int
    transform: int
    weighted_catchability: int

    def __post_init__(self) -> None:
        tuning = self.tuning
        oldest = self.tuning.stock.oldest
        self.fished = tuning.stock.years - tuning.first
        self.power = self.transform / 2
        tuning.weight[self.fished :, tuning.age == 0] = 0
        positive = (tuning.weight > 0) & ((tuning.value > 0) | (self.power == 0))
        tuning.admit((tuning.age <= oldest)[:, None] & (positive.sum(axis=0) > 2))
        present = (tuning.weight > 0).astype(tuning.weight.dtype)
        self.share = tuning.weight if self.weighted_catchability else present
        self.unit = np.where(present.any(axis=0), tuning.mean(tuning.value, present), 1)
        self.observed = (tuning.value / self.unit) ** self.power if self.power else tuning.value
        cohort = tuning.age + self.fished - 1 - np.arange(tuning.span)[:, None]
        self.seen = np.stack([present[cohort == k].any(axis=0) for k in range(oldest)])

    def __call__(self, log_left: Array) -> tuple[Array, Array, Array]:
        """Log catchabilities, residuals by (year, series, lane), and their Jacobian."""
        log_x, slope = self._available(log_left)
        tuning = self.tuning
        observed = self.observed
        share = self.share[:, None]
        if not self.power:
            log_q = tuning.mean(observed - log_x, self.share)
            return log_q, observed - log_x - log_q, tuning.mean(slope, share) - slope
        v = np.exp(self.power * (log_x - log_x[-1]))
        squares = np.maximum(total(self.share * v**2), np.finfo(v.dtype).tiny)
        level = total(self.share * observed * v) / squares
        v_slope = self.power * v[:, None] * slope
        level_slope = total(share * (observed - 2 * level * v)[:, None] * v_slope) / squares
        log_q = np.log(level) / self.power + np.log(self.unit) - log_x[-1]
        return log_q, observed - level * v, -level * v_slope - v[:, None] * level_slope

    def _available(self, log_left: Array) -> tuple[Array, Array]:
        """Log mean numbers during each survey, and their slope by (year, unknown, series, lane)."""
        stock = self.tuning.stock
        tuning = self.tuning
        n, n_slope, f_slope = self._sweep(np.exp(log_left))
        age = np.minimum(tuning.age, stock.oldest)
        then = np.minimum(range(tuning.span), self.fished - 1)
        z = (stock.f + stock.m)[tuning.first + then][:, age]
        start = self.timing[:, 0]
        end = self.timing[:, 1]
        x = (end - start) * z
        by_x = np.where(x < 0.03, x / 12 - x**3 / 720 - 0.5, 1 / np.expm1(x) - 1 / x)
        by_f = ((end - start) * by_x - start)[:, None] * f_slope[then][:, :, age]
        log_x = log_available(n[: tuning.span, age], z, start, end)
        return log_x, n_slope[: tuning.span, :, age] + by_f

    def _sweep(self, left: Array) -> tuple[Array, Array, Array]:
        """N to the year after the last, and the slopes of log N and F by (year, unknown, age)."""
        stock = self.tuning.stock
        first = self.tuning.first
        oldest = len(left)
        stock.step_back(stock.last, left)
        stock.fish_oldest(stock.last, self.mean_ages, self.oldest_ratio)
        stock.sweep(stock.last, first, self.mean_ages, self.oldest_ratio)
        f = stock.f[first:, : oldest + 1]
        m = stock.m[first:, : oldest + 1]
        h = np.where(f > 0, f / (m / (f + m) - f / np.expm1(-f - m)), 0)
        if stock.pope:
            h[:, :-1] = -np.expm1(-f[:, :-1])
        n_slope, f_slope = np.zeros((2, self.fished + 1, oldest, *f.shape[1:]), f.dtype)
        n_slope[-1, range(oldest), range(1, oldest + 1)] = self.seen
        for t in reversed(range(self.fished)):
            f_slope[t, :, :-1] = -h[t, :-1] * n_slope[t + 1, :, 1:]
            n_slope[t, :, :-1] = n_slope[t + 1, :, 1:] + f_slope[t, :, :-1]
            younger = f_slope[t, :, -1 - self.mean_ages : -1].swapaxes(0, 1)
            f_slope[t, :, -1] = self.oldest_ratio * total(younger) / self.mean_ages
            n_slope[t, :, -1] = (1 - 1 / h[t, -1]) * f_slope[t, :, -1]
        ahead = np.concatenate([left[:1], left])[None]
        return np.concatenate([stock.n[first:, : oldest + 1], ahead]), n_slope, f_slope


def adapt_twin(
    earlier_f: Array,
    earlier_status: Array,
    timing: Array,
    initial_f: Array,
    nominal_catch: Array,
    nominal_m: Array,
    oldest_ratio: Array,
    minimum_sd: Array,
    tolerance: float,
    max_iterations: int,
    mean_ages: int,
    transform: int,
    reweight: int,
    weighted_catchability: int,
    selection_years: int,
    **data: Any,
) -> tuple[Array, ...]:
    tuning = TuningIndices(logs=not transform, **data)
    model = Residuals(tuning, timing, oldest_ratio, mean_ages, transform, weighted_catchability)
    stock = tuning.stock
    eps = np.finfo(initial_f.dtype).eps
    nominal = survivors_at(nominal_catch, initial_f, nominal_m)
    trial, low, high = _start(model, nominal, initial_f, earlier_f[-1], earlier_status)
    active = stock.determined.copy()
    renew = np.False_
    forced = np.True_
    settled = np.False_
    damping = np.full_like(minimum_sd, 1e-2)
    count = 0
    best: list[Array] = [trial, tuning.prior, np.inf, 0, 0]
    for _ in range(max_iterations):
        log_q, residuals, jacobian = model(trial)
        variance = tuning.mean(residuals**2, tuning.weight)
        squares = variance * total(tuning.weight)
        weight = tuning.prior / np.where(renew, np.maximum(variance, minimum_sd**2).clip(eps), 1)
        equations = _normal_equations(weight * tuning.weight, residuals, jacobian)
        count = count + active
        accept = active & (forced | (total(best[1] * squares) <= best[2] * (1 + 64 * eps)))
        found = trial, weight, total(weight * squares), *equations
        best = [np.where(accept, new, old) for new, old in zip(found, best, strict=True)]
        damping = np.maximum(np.where(accept, damping / 10, damping * 10), 1e-6)
        free = ~(((best[0] <= low) & (best[4] < 0)) | ((best[0] >= high) & (best[4] > 0)))
        step = _solve(best[3] * free * free[:, None], best[4] * free, damping)
        proposal = np.clip(best[0] + step / np.maximum(abs(step).max(axis=0), 1), low, high)
        moved = abs(proposal - best[0]).max(axis=0)
        is_near = moved < max(tolerance, 1e-3)
        begins = bool(reweight) & ~renew & is_near
        aim = _unseen_survivors(model, initial_f, selection_years)
        is_far = accept & is_near & ~model.seen & (abs(aim - best[0]) > tolerance)
        is_far &= selection_years > 0
        proposal = np.where(is_far, aim, proposal)
        forced = begins | is_far.any(axis=0)
        settled = settled | (accept & ~forced & (moved < tolerance))
        active = active & ~settled & np.isfinite(best[2])
        renew = renew | (active & begins)
        if not active.any():
            break
        trial = np.where(active, proposal, trial)
    stock.sweep(tuning.first, 0, mean_ages, oldest_ratio)
    stock.fish_plus_group()
    capped = ((best[0] <= low) | (best[0] >= high)).any(axis=0)
    status = np.select([capped, settled], [Status.CAPPED, Status.SOLVED], Status.NOT_CONVERGED)
    untuned = np.pad(~model.seen, ((0, stock.ages - stock.oldest), (0, 0)))
    diagnostics = tuning.outputs(log_q, variance, residuals)
    return *stock.outputs(status), count, untuned, *diagnostics, best[2]


def _unseen_survivors(model: Residuals, initial_f: Array, selection_years: int) -> Array:
    """Return the log survivors that the recent selection gives, for cohorts with no index."""
    stock = model.tuning.stock
    young = slice(stock.oldest)
    f = recent_selection_f(stock, model.seen, selection_years, initial_f[young])
    return np.log(survivors_at(stock.caught[-1, young], f, stock.m[-1, young]))


def _start(
    model: Residuals, nominal: Array, initial_f: Array, earlier_f: Array, earlier_status: Array
) -> tuple[Array, Array, Array]:
    """The first log survivors, and their bounds."""
    stock = model.tuning.stock
    seen = model.seen
    guess, warm = (
        survivors_at(stock.caught[-1], f, stock.m[-1])[: stock.oldest]
        for f in (initial_f, warm_f(earlier_f, earlier_status, initial_f))
    )
    guess = np.where(seen, nominal[: stock.oldest], guess)
    fished = guess > 0
    stock.determined &= (seen | fished).all(axis=0) & seen.any(axis=0) & fished.any(axis=0)
    centre = np.log(np.where(fished, guess, guess.max(axis=0)))
    reach = np.where(seen, _LOG_BOUND, np.inf).astype(centre.dtype)
    low = centre - reach
    high = centre + reach
    is_warm = seen & (warm > 0) & (earlier_status == Status.SOLVED)
    return np.clip(np.where(is_warm, np.log(warm), centre), low, high), low, high


def _normal_equations(weight: Array, residuals: Array, jacobian: Array) -> tuple[Array, Array]:
    weighted = weight[:, None] * jacobian
    curvature = total(w[:, None] * j for w, j in zip(weighted, jacobian, strict=True))
    descent = -total(weighted * residuals[:, None])
    return total(np.moveaxis(curvature, -2, 0)), total(np.moveaxis(descent, -2, 0))


def _solve(curvature: Array, descent: Array, damping: Array) -> Array:
    """The damped step, by Gauss-Jordan elimination. An unknown without effect stays put."""
    rows = np.concatenate([curvature, descent[:, None]], axis=1)
    for k in range(len(rows)):
        rows[k, k] *= 1 + damping
    for k in range(len(rows)):
        pivot = rows[k] / np.where(rows[k, k] > 0, rows[k, k], 1)
        rows -= rows[:, k, None] * pivot
        rows[k] = pivot
    return rows[:, -1]


class Adapt(TunedVpa):
    """ADAPT: the VPA whose last year's survivors fit the indices best, by weighted least squares.

    >>> Adapt(taper_years=15, transform="sqrt").reweight
    True
    """

    kind: ClassVar[str] = "adapt"
    returns: ClassVar[Mapping[str, Variable]] = {
        **TunedVpa.returns,
        "objective": ASSESSMENT_VARIABLES["objective"],
    }

    transform: Literal["log", "sqrt", "none"] = "log"
    """The scale of the residuals. For "sqrt" and "none", each series is first divided by its
    mean."""
    reweight: StrictBool = True
    """Whether each series is weighted by the inverse of its residual variance, until the weights
    settle."""
    minimum_sd: NonNegative = Parameter(0.2)
    """No series counts as more precise than this SD, or half of it for "sqrt". With 0, a short
    series can take over the fit."""
    next_year_indices: StrictBool = False
    """Whether the indices of the year after the last catch are used, with the last year's Z.
    Their youngest age is dropped."""
    weighted_catchability: StrictBool = True
    """Whether weights enter the catchabilities. If not, they enter only the sum of squares, as in
    NOAA's VPA/ADAPT."""
    initial_f: FAtAge | None = None
    """The last year's F by age to start from, per year, which a cohort without an index keeps. By
    default the start is 0.5, and such a cohort keeps its age's selection of the three years before.
    Survivors stay within a factor of 1,000 of the start, so give an age that is hardly fished a
    small value."""
    oldest_ages: Count = 3
    """How many ages below the oldest true age set its F, by their mean."""
    oldest_ratio: Positive = Parameter(1)
    """F at the oldest true age, as a multiple of that mean."""
    max_iterations: Count = 500
    """After so many iterations, the fit counts as not converged."""

    @property
    def fits_logs(self) -> bool:
        return self.transform == "log"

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
    "assessment/adapt.h",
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
    | {
        "by_year": lambda n: n["span"] * (7 + 2 * n["ages"]),
        "by_cohort": lambda n: (n["span"] + n["ages"]) * (2 + n["ages"]),
        "by_unknown": lambda n: 3 * n["ages"],
        "equations": lambda n: n["ages"] * (7 + 3 * n["ages"]),
    },
    twin=adapt_twin,
    example=_example,
    tolerance=(1e-10, 2e-4),
)
