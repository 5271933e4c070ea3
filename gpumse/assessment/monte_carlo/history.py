"""What the predictions take from a fit: status quo F and the mean biology."""

from collections.abc import Callable
from dataclasses import dataclass

from gpumse.assessment.inputs import Fit
from gpumse.assessment.monte_carlo.predictions import Predictions
from gpumse.compute import Array, Lanes, total
from gpumse.population.biology import Biology, Conventions
from gpumse.population.future_biology import future_biology
from gpumse.population.stock import BIOLOGY_FIELDS

_MAX_FACTOR = 1000.0
"""A TAC that so many times status quo F does not land counts as out of reach."""


def mean(rows: Array) -> Array:
    return total(rows) / len(rows)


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
        pattern = mean(self.fit.fishing_mortality[rows])
        if predictions.scale_to_last_year:
            fbar = conventions.fbar_rows
            last = self.fit.fishing_mortality[-1]
            pattern = pattern * (total(last[fbar]) / total(pattern[fbar]))
        names = (*BIOLOGY_FIELDS, "discard_weight", "landed_share")
        recent = {name: self.table(name)[rows] for name in names}
        recent["catch_weight"] = self.table("landings_weight")[rows]
        caught = self.table("catch_numbers")[rows]
        means = future_biology(xp, recent, self.fit.numbers[rows], caught)
        if predictions.landed_share:
            means["landed_share"] = lanes.take(predictions.landed_share, "age")
        for name in means.keys() - BIOLOGY_FIELDS:  # those of the one fleet
            means[name] = means[name][None]
        return Biology(
            lanes.backend,
            conventions,
            max_f=lanes.backend.full(1, _MAX_FACTOR),
            fleet_selectivity=pattern[None],
            **means,
        )
