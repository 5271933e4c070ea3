"""The NumPy twin of kernels/adapt.h. It holds the Jacobian in full, with the unknown first."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpumse.assessment.cohorts import survivors_at
from gpumse.assessment.tuning import Tuning, log_available, recent_selection_f, warm_f
from gpumse.compute import Array, total
from gpumse.variables import Status

TRANSFORMS = ("log", "sqrt", "none")
_LOG_BOUND = float(np.log(1000))


@dataclass
class Residuals:
    """The residuals as a function of the log survivors."""

    tuning: Tuning
    timing: Array
    oldest_ratio: Array
    mean_ages: int
    transform: int
    weighted_catchability: int

    def __post_init__(self) -> None:
        tuning, oldest = self.tuning, self.tuning.stock.oldest
        self.fished, self.power = tuning.stock.years - tuning.first, self.transform / 2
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
        tuning, observed, share = self.tuning, self.observed, self.share[:, None]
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
        stock, tuning = self.tuning.stock, self.tuning
        n, n_slope, f_slope = self._sweep(np.exp(log_left))
        age, then = (
            np.minimum(tuning.age, stock.oldest),
            np.minimum(range(tuning.span), self.fished - 1),
        )
        z = (stock.f + stock.m)[tuning.first + then][:, age]
        start, end = self.timing[:, 0], self.timing[:, 1]
        x = (end - start) * z
        by_x = np.where(x < 0.03, x / 12 - x**3 / 720 - 0.5, 1 / np.expm1(x) - 1 / x)
        by_f = ((end - start) * by_x - start)[:, None] * f_slope[then][:, :, age]
        log_x = log_available(n[: tuning.span, age], z, start, end)
        return log_x, n_slope[: tuning.span, :, age] + by_f

    def _sweep(self, left: Array) -> tuple[Array, Array, Array]:
        """N to the year after the last, and the slopes of log N and F by (year, unknown, age)."""
        stock, first, oldest = self.tuning.stock, self.tuning.first, len(left)
        stock.step_back(stock.last, left)
        stock.fish_oldest(stock.last, self.mean_ages, self.oldest_ratio)
        stock.sweep(stock.last, first, self.mean_ages, self.oldest_ratio)
        f, m = stock.f[first:, : oldest + 1], stock.m[first:, : oldest + 1]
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
    tuning = Tuning(logs=not transform, **data)
    model = Residuals(tuning, timing, oldest_ratio, mean_ages, transform, weighted_catchability)
    stock, eps = tuning.stock, np.finfo(initial_f.dtype).eps
    nominal = survivors_at(nominal_catch, initial_f, nominal_m)
    trial, low, high = _start(model, nominal, initial_f, earlier_f[-1], earlier_status)
    active, renew, forced, settled = stock.determined.copy(), np.False_, np.True_, np.False_
    damping, count = np.full_like(minimum_sd, 1e-2), 0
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
    stock, seen = model.tuning.stock, model.seen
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
