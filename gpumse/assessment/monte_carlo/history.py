"""What the predictions take from a fit: recruitment, status quo F and the mean biology."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

from gpumse.assessment.inputs import Fit
from gpumse.assessment.monte_carlo.predictions import Predictions
from gpumse.compute import Array, Lanes, total
from gpumse.population.biology import Biology, Conventions

_MAX_FACTOR = 1000.0
"""A TAC that so many times status quo F does not land counts as out of reach."""


def mean(rows: Array) -> Array:
    return total(rows) / len(rows)


def weighted_mean(xp: Any, rows: Array, weights: Array) -> Array:
    """Over the first axis; plain where all the weights are 0."""
    weight = total(weights)
    return xp.where(weight > 0, total(rows * weights) / weight, mean(rows))


@dataclass(frozen=True)
class RickerFit:
    """Least squares of ln(R / S) = ln a - b S."""

    log_a: Array
    b: Array
    residuals: Array

    @classmethod
    def of(cls, xp: Any, ssb: Array, recruits: Array, lag: int) -> Self:
        parents = ssb[: len(ssb) - lag]
        success = xp.log(recruits[lag:] / parents)
        typical = mean(parents)
        level = mean(success)
        spread = parents / typical - 1  # without units, so that its square fits in float32
        slope = total(spread * (success - level)) / total(spread * spread)
        return cls(level - slope, -slope / typical, success - level - slope * spread)

    @property
    def variance(self) -> Array:
        return total(self.residuals * self.residuals) / (len(self.residuals) - 2)


@dataclass(frozen=True)
class AssessedYears:
    """The assessed years of every lane. `table` gives its data by name, as (year, age, lane)."""

    lanes: Lanes
    fit: Fit
    ssb: Array
    table: Callable[[str], Array]

    @property
    def years(self) -> range:
        return range(self.fit.first_year, self.fit.first_year + len(self.ssb))

    def biology(self, predictions: Predictions, conventions: Conventions) -> Biology:
        """That of the predictions, in which an effort of 1 is status quo F."""
        lanes = self.lanes
        xp = self.lanes.xp
        rows = predictions.reference_rows(self.years)

        def recent(name: str) -> Array:
            return self.table(name)[rows]

        pattern = mean(self.fit.fishing_mortality[rows])
        if predictions.scale_to_last_year:
            fbar = conventions.fbar_rows
            last = self.fit.fishing_mortality[-1]
            pattern = pattern * (total(last[fbar]) / total(pattern[fbar]))
        caught = recent("catch_numbers")
        share = recent("landed_share")
        given = predictions.landed_share
        landed_share = lanes.take(given, "age") if given else weighted_mean(xp, share, caught)
        return Biology(
            lanes.backend,
            conventions,
            max_f=lanes.backend.full(1, _MAX_FACTOR),
            natural_mortality=mean(recent("natural_mortality")),
            stock_weight=weighted_mean(xp, recent("stock_weight"), self.fit.numbers[rows]),
            maturity=mean(recent("maturity")),
            f_before_spawning=mean(recent("f_before_spawning")),
            m_before_spawning=mean(recent("m_before_spawning")),
            fleet_selectivity=pattern[None],
            catch_weight=weighted_mean(xp, recent("landings_weight"), caught * share)[None],
            discard_weight=weighted_mean(xp, recent("discard_weight"), caught * (1 - share))[None],
            landed_share=landed_share[None],
        )
