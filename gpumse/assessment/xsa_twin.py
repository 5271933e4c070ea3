"""The NumPy twin of kernels/xsa.h.

A cohort is named by the year in which it reaches the oldest true age. Each index value's estimate
of the log survivors is the present one plus its residual.
"""

from typing import Any

import numpy as np

from gpumse.assessment.cohorts import Cohorts, survivors_at
from gpumse.assessment.tuning import Tuning, log_available
from gpumse.compute import Array, total
from gpumse.variables import Status

_FIRST_POWER_ROUND = 6


def xsa_twin(
    earlier_f: Array,
    earlier_status: Array,
    timing: Array,
    plateau: Array,
    taper: Array,
    minimum_se: Array,
    shrinkage_se: Array,
    tolerance: float,
    max_iterations: int,
    earlier_shift: int,
    shrinkage_years: int,
    shrinkage_ages: int,
    power_ages: int,
    shrunk_ages: int,
    **data: Any,
) -> tuple[Array, ...]:
    tuning = Tuning(**data)
    stock, oldest = tuning.stock, tuning.stock.oldest
    curved = (tuning.age < power_ages)[:, None]
    tuning.admit((tuning.age <= oldest)[:, None] & (total(tuning.weight) > 1 + curved))
    cohorts = np.arange(stock.years + oldest)
    year = np.minimum(cohorts, stock.last)
    age = oldest - (cohorts - year)
    caught, m, warm = stock.caught[year, age], stock.m[year, age], earlier_status == Status.SOLVED
    then = np.clip(year + earlier_shift, 0, len(earlier_f) - 1)
    left = survivors_at(caught, earlier_f[then, age], m)
    left = np.where(warm & (left > 0) & np.isfinite(left), left, np.maximum(1, caught))
    active, count = stock.determined.copy(), 0
    for iteration in range(1, max_iterations + 1):
        _rebuild(stock, left)
        regress = warm | (iteration >= _FIRST_POWER_ROUND or not power_ages)
        log_q, power, variance, residuals, error = _regress(
            tuning, timing, plateau, curved & regress
        )
        weight = tuning.prior * tuning.weight / np.fmax(error, minimum_se**2)
        pull, precision = _by_cohort(tuning, weight * residuals), _by_cohort(tuning, weight)
        untuned = np.pad(
            precision[: stock.last - 1 : -1] == 0, ((0, stock.ages - oldest - 1), (0, 0))
        )
        ratio = survivors_at(caught, _mean_f(stock, shrinkage_years, shrinkage_ages), m) / left
        pull += np.where(ratio > 0, np.log(ratio) / shrinkage_se**2, 0)
        precision += np.where(ratio > 0, 1 / shrinkage_se**2, 0)
        for young in range(shrunk_ages):
            gap = np.log(stock.n[:, young + 1] / left[-1 - young])
            mean = tuning.mean(gap, taper)
            squares = np.maximum(total(taper * (gap - mean) ** 2), np.finfo(gap.dtype).eps)
            strength = np.maximum(total(taper) - 1, 0) / squares
            pull[-1 - young] += strength * mean
            precision[-1 - young] += strength
        stock.determined &= (precision != 0).all(axis=0)
        count = count + active
        moved = abs(pull / precision).max(axis=0)
        active = active & stock.determined & ((moved > tolerance) | ~regress)
        if not active.any():
            break
        left = np.where(active, left * np.exp(pull / precision), left)
    stock.fish_plus_group()
    status = np.where(active, Status.NOT_CONVERGED, Status.SOLVED)
    power = np.where(total(tuning.weight) > 0, power, np.nan)
    return (
        *stock.outputs(status),
        count,
        untuned,
        *tuning.outputs(log_q, variance, residuals),
        power,
    )


def _rebuild(stock: Cohorts, left: Array) -> None:
    stock.step_back(stock.last, left[stock.last :][::-1])
    for year in reversed(range(stock.last)):
        older = stock.n[year + 1, 1 : stock.oldest + 1]
        stock.step_back(year, np.concatenate([older, left[year : year + 1]]))


def _regress(tuning: Tuning, timing: Array, plateau: Array, curved: Array) -> tuple[Array, ...]:
    """Each series' line, its residuals in log N, and the variance of each prediction."""
    stock, weight = tuning.stock, tuning.weight
    cells = slice(tuning.first, None), np.minimum(tuning.age, stock.oldest)
    n, z = stock.n[cells], stock.f[cells] + stock.m[cells]
    raw = tuning.value - log_available(n, z, timing[:, 0], timing[:, 1])
    size, level, mean_n = total(weight), tuning.mean(raw, weight), tuning.mean(np.log(n), weight)
    level = np.where(size[plateau] > 0, level[plateau], level)
    x = np.log(n) - mean_n
    spread = np.maximum(total(weight * x**2), np.finfo(x.dtype).tiny)
    excess = np.where(curved, total(weight * x * (raw - level)) / spread, 0)
    residuals = (raw - level - excess * x) / (1 + excess)
    squares = total(weight * residuals**2)
    variance = squares / (size - 1 - curved)
    leverage = 1 / size + np.where(curved, (x + residuals) ** 2 / (spread + squares), 0)
    return level - excess * mean_n, 1 + excess, variance, residuals, variance * (1 + leverage)


def _by_cohort(tuning: Tuning, values: Array) -> Array:
    """Sums along cohorts, which fade by exp(-F) at each age that they pass through."""
    stock = tuning.stock
    sums = np.zeros((stock.years + stock.oldest, values.shape[-1]), values.dtype)
    for age in range(stock.oldest + 1):
        passing = sums[tuning.first + stock.oldest - age :][: tuning.span]
        for series in np.flatnonzero(tuning.age == age):
            passing += values[:, series]
        passing *= np.exp(-stock.f[tuning.first :, age])
    return sums


def _mean_f(stock: Cohorts, years: int, ages: int) -> Array:
    """The F that each cohort's last catch is shrunk towards. Zero Fs are left out."""
    younger = stock.f[:, stock.oldest - ages : stock.oldest].swapaxes(0, 1)
    earlier = stock.f[-1 - years : -1, : stock.oldest][:, ::-1]
    return np.concatenate([total(f) / (f > 0).sum(0, f.dtype) for f in (younger, earlier)])
