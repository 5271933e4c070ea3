"""Rounds of the Laurec-Shepherd tuning: the NumPy twin of kernels/assessment/laurec_shepherd_*.h.

The unknowns, or levels, are the logs of the last year's mean numbers, C / F.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpumse.assessment.vpa.cohorts import mean_alive
from gpumse.assessment.vpa.tuned import TuningIndices, recent_selection_f, warm_f
from gpumse.compute import Array, total
from gpumse.variables import Status

LINEAR_REACH = 0.5

_MIN_F = 1e-4
_MAX_F = 5
_MIN_VARIANCE = 1e-6
_MAX_LINEAR_ROUNDS = 12
_PREDICTION_REACH = 1.5
_SOLVED_YEARS = 3
_LEAST_REVISION = 0.1

Response = Callable[[Array], Array]
"""How a step in the levels moves their proposals, to first order."""


@dataclass(frozen=True)
class Round:
    """What the indices make of one VPA."""

    level: Array
    log_q: Array
    variance: Array
    residuals: Array
    say: Array
    """Each series' weight in its age's prediction."""
    tuned: Array
    prediction: Array
    proposal: Array

    @property
    def moved(self) -> Array:
        return abs(self.proposal - self.level).max(axis=0)

    @property
    def capped(self) -> Array:
        return self.tuned & (self.proposal != self.prediction)


@dataclass
class SurvivorSlopes:
    """By the log survivors of each (tuning year, age), those of the log mean numbers and of -F."""

    rises: Array
    falls: Array
    to_oldest: Array
    mean_ages: int

    def carry_back(self, change: Array, years: int) -> Array:
        """The change in the survivors of so many years, from that in the last of them."""
        changes = [change]
        for t in range(years - 1, 0, -1):
            fall = self.falls[t] * changes[-1]
            oldest = self.to_oldest[t] * total(fall[-self.mean_ages :])
            changes.append(np.concatenate([(changes[-1] - fall)[1:], oldest[None]]))
        return np.stack(changes[::-1])


class Rounds:
    """The data of a fit, and each thing that a round does with them."""

    def __init__(
        self,
        tuning: TuningIndices,
        initial_f: Array,
        oldest_ratio: Array,
        mean_ages: int,
        selection_years: int,
    ) -> None:
        self.tuning = tuning
        self.stock = stock = tuning.stock
        self.young = slice(stock.oldest)
        self.guess = initial_f[self.young]
        self.oldest_ratio = oldest_ratio
        self.mean_ages = mean_ages
        self.selection_years = selection_years
        self.caught = stock.caught[-1, self.young]
        self.scale = np.where(self.caught > 0, self.caught, stock.caught[-1, stock.oldest])
        self.age = np.minimum(tuning.age, stock.oldest - 1)
        has_a_past = (tuning.weight[:-1] > 0).sum(axis=0) > 1
        tuning.admit((tuning.age < stock.oldest)[:, None] & has_a_past)
        self.past = tuning.weight[:-1]
        self.freedom = total(self.past) - total(self.past**2) / total(self.past)

    def by_age(self, values: Array) -> Array:
        """Sums over each age's series, from values by (series, ..., lane)."""
        sums = np.zeros((self.stock.oldest, *values.shape[1:]), values.dtype)
        for age, row in zip(self.age, values, strict=True):
            sums[age] += row
        return sums

    def within_bounds(self, level: Array) -> Array:
        held = np.clip(level, np.log(self.scale / _MAX_F), np.log(self.scale / _MIN_F))
        return np.where(self.caught > 0, held, level)

    def first_level(self, n: Array, f: Array, status: Array, q: Array, sd: Array) -> Array:
        """What an earlier fit's catchabilities predict, or else the level of its last N and F."""
        warm = status == Status.SOLVED
        same = np.log(self.scale / warm_f(f[self.young], status, self.guess))
        same = np.where(warm & ~(self.caught > 0), np.log(n[self.young]), same)
        if not len(q):
            return same
        say = np.where(warm & (sd > 0), self.tuning.prior * self.tuning.weight[-1] / sd**2, 0)
        each = np.where(say > 0, self.tuning.value[-1] - np.log(q), 0)
        predicted = self.by_age(say * each) / self.by_age(say)
        is_near = abs(predicted - same) < _PREDICTION_REACH
        return np.where(is_near, self.within_bounds(predicted), same)

    def sweep(self, level: Array, until: int = 0) -> Array:
        """The VPA back to a tuning year. Returns the log mean numbers from then, but the last."""
        stock = self.stock
        first = self.tuning.first + until
        stock.f[-1, self.young] = f = self.caught / np.exp(level)
        stock.n[-1, self.young] = np.exp(level) / mean_alive(f + stock.m[-1, self.young])
        stock.fish_oldest(stock.last, self.mean_ages, self.oldest_ratio)
        stock.sweep(stock.last, first, self.mean_ages, self.oldest_ratio)
        return np.log(self._means(slice(first, -1), stock.n[first:-1]))

    def _means(self, years: slice, n: Array) -> Array:
        f, m, caught = (
            x[years, self.young] for x in (self.stock.f, self.stock.m, self.stock.caught)
        )
        return np.where((caught > 0) & (f > 0), caught / f, n[:, self.young] * mean_alive(f + m))

    def round(self, level: Array, log_means: Array) -> Round:
        tuning = self.tuning
        raw = tuning.value - np.concatenate([log_means, level[None]])[:, self.age]
        log_q = tuning.mean(raw[:-1], self.past)
        residuals = raw - log_q
        variance = np.fmax(total(self.past * residuals[:-1] ** 2) / self.freedom, _MIN_VARIANCE)
        say = tuning.prior * tuning.weight[-1] / variance
        tuned = self.by_age(say) > 0
        prediction = level + self.by_age(say * residuals[-1]) / self.by_age(say)
        untuned_f = recent_selection_f(self.stock, tuned, self.selection_years, self.guess)
        proposal = np.where(tuned, self.within_bounds(prediction), np.log(self.scale / untuned_f))
        return Round(level, log_q, variance, residuals, say, tuned, prediction, proposal)

    def slopes(self) -> SurvivorSlopes:
        stock = self.stock
        f = stock.f[self.tuning.first :]
        z = f + stock.m[self.tuning.first :]
        acting = np.concatenate([f[:-1], z[-1:]]) if stock.pope else z
        rises = 1 / (1 + f * _year_left(acting))[:, self.young]
        by_fall = (1 / f + _year_left(z) - 1)[:, stock.oldest]
        to_oldest = by_fall * self.oldest_ratio / self.mean_ages
        return SurvivorSlopes(rises, f[:, self.young] * rises, to_oldest, self.mean_ages)

    def response(self, found: Round, slopes: SurvivorSlopes) -> Response:
        """A log mean moves each catchability, and also the variance that sets each say."""
        is_free = (found.tuned & ~found.capped)[self.age] & (found.say > 0)
        share = found.say / self.by_age(found.say)[self.age]
        dissent = found.residuals[-1] - (found.prediction - found.level)[self.age]
        by_residual = 2 * dissent / (self.freedom * found.variance)
        by_residual = np.where(found.variance > _MIN_VARIANCE, by_residual, 0)
        by_mean = share * self.past * (1 / total(self.past) + by_residual * found.residuals[:-1])
        gains = self.by_age(np.where(is_free, by_mean, 0).swapaxes(0, 1)).swapaxes(0, 1)
        gains = gains * slopes.rises[:-1]
        follow = self._selection_response(found.tuned)

        def respond(step: Array) -> Array:
            changes = slopes.carry_back(step / slopes.rises[-1], self.tuning.span)
            return total(gains * changes[:-1]) + follow(slopes.falls * changes)

        return respond

    def _selection_response(self, tuned: Array) -> Response:
        """How falls in F move the levels of the ages that keep their selection."""
        years = self.selection_years
        if not years:
            return lambda falls: np.zeros_like(falls[0])
        f = self.stock.f[:, self.young].copy()
        follows = ~tuned & (recent_selection_f(self.stock, tuned, years, np.zeros_like(f[0])) > 0)

        def parts(f: Array) -> tuple[Array, Array, Array]:
            before = total(f[-1 - years : -1])
            return before, total(np.where(tuned, f[-1], 0)), total(np.where(tuned, before, 0))

        def respond(falls: Array) -> Array:
            own, now, before = (x / y for x, y in zip(parts(falls), parts(f), strict=True))
            return np.where(follows, own + now - before, 0)

        return respond

    def improve(self, found: Round, respond: Response, chosen: Array, tolerance: float) -> Array:
        """The proposal after linear rounds in the chosen lanes."""
        enough = np.maximum(found.moved**2 / 2, tolerance)
        step = plain = found.proposal - found.level
        active = chosen
        for _ in range(_MAX_LINEAR_ROUNDS):
            if not active.any():
                break
            following = plain + respond(step)
            active = active & (abs(following) < LINEAR_REACH).all(axis=0)
            gained = abs(following - step).max(axis=0)
            step = np.where(active, following, step)
            active = active & (gained > enough)
        aim = found.level + step
        aim = np.where(found.tuned, self.within_bounds(aim), aim)
        return np.where(chosen, aim, found.proposal)

    def rehearse(
        self, level: Array, earlier_n: Array, earlier_f: Array, warm: Array, tolerance: float
    ) -> Array:
        """The level after two rounds that solve the latest years, and only revise the others.

        The earlier numbers and F begin in the first year of the catches.
        """
        stock = self.stock
        adopted = max(self.tuning.span - 1 - _SOLVED_YEARS, 0)
        if not warm.any() or len(earlier_f) < stock.last - _SOLVED_YEARS:
            return level
        old = slice(self.tuning.first, self.tuning.first + adopted)
        stock.f[old] = earlier_f[old]
        older = self._means(old, earlier_n[old])
        carried = left = (earlier_n[old] * np.exp(-stock.f[old] - stock.m[old]))[-1:, self.young]
        for is_first in (True, False):
            latest = self.sweep(level, adopted)
            if is_first:
                slopes = self.slopes()
            if adopted:
                n = stock.n[old.stop, 1 : stock.oldest + 1].copy()
                rise = slopes.rises[:adopted] * slopes.carry_back(
                    ((n - carried) / left)[0], adopted
                )
                carried = n
                if is_first:
                    revision = np.fmax(1 + rise, _LEAST_REVISION)
                    slopes.rises[:adopted] /= revision
                older = np.log(older * revision) if is_first else older + rise - rise**2 / 2
            found = self.round(level, np.concatenate([older, latest]))
            if is_first:
                respond = self.response(found, slopes)
            is_near = warm & (found.moved < _PREDICTION_REACH)
            level = np.where(is_near, self.improve(found, respond, is_near, tolerance), level)
        return level


def _year_left(z: Array) -> Array:
    """Roughly, the mean share of the year that is left when a fish dies."""
    z = np.minimum(z, 4)
    return 0.5 + z / 12 - z**3 / 810
