"""What a rule sees: the estimate, its own past advice, and forecasts made from them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from gpumse.compute import Array, total
from gpumse.management.stages import Catches, Context, Estimate
from gpumse.population.biology import Biology, Quantity, Scale
from gpumse.population.dynamics import FishedYear, Population, Target
from gpumse.population.forecast import forecast

Control = Literal["effort"] | Quantity
"""How an F is put into effect: directly, or as the TAC that a forecast gives for it."""

WhichSsb = Literal["data_year", "advice_year"]
"""The estimated SSB of the last data year, or the forecast one at spawning in the advice year."""


@dataclass(frozen=True, eq=False)
class Outlook:
    """Arrays have one value a lane. A forecast is made only if it is asked for."""

    context: Context
    estimate: Estimate
    year: int
    """The first year to which the advice applies."""
    intermediate: Mapping[int, Target]
    """What the forecast assumes in each year before then; status quo where it is silent."""
    last_advice: Target
    """The advice for the year before."""
    indices: tuple[Array, ...] = ()
    """The biomass index of recent data years, oldest first; with no survey, the estimated SSB."""

    @property
    def xp(self) -> Any:
        """NumPy, or on a GPU CuPy."""
        return self.context.lanes.xp

    @property
    def ssb(self) -> Array:
        """As estimated for the last data year."""
        return self.estimate.ssb

    @property
    def last_tac(self) -> Array:
        """Of catch or of landings, as it was set."""
        return self.last("landings" if self.last_advice.kind == "landings" else "catch")

    def last(self, quantity: Quantity) -> Array:
        """The TAC of the year before, over all fleets."""
        tacs = self.last_tacs(quantity)
        return total(tacs.value) if tacs.by_fleet else tacs.value

    def last_tacs(self, quantity: Quantity) -> Target:
        """The TACs of the year before; if it had none, its catch as the manager forecasts it.

        The forecast's discards turn a TAC of one quantity into the other.
        """
        last = self.last_advice
        if last.kind == "effort":
            return Target(quantity, total(self._forecast[1](quantity)))
        if last.kind == quantity:
            return last
        fished = self.fished(last)
        wanted, given = (fished.as_target(q, last.by_fleet).value for q in (quantity, last.kind))
        return Target(quantity, last.value * (wanted / self.xp.where(given > 0, given, 1)))

    def catch_at(self, fbar: Any) -> Array:
        """The forecast catch of the advice year."""
        return self.at_f(self.context.lanes.backend.asarray(fbar), "fbar", "catch").value

    def landings_at(self, fbar: Any) -> Array:
        return self.at_f(self.context.lanes.backend.asarray(fbar), "fbar", "landings").value

    def ssb_at(self, fbar: Any) -> Array:
        """The forecast SSB at spawning time in the advice year."""
        return self.fished(
            self.at_f(self.context.lanes.backend.asarray(fbar), "fbar", "effort")
        ).ssb

    @property
    def population(self) -> Population:
        """The forecast for 1 January of the advice year."""
        return self._forecast[0]

    @cached_property
    def _forecast(self) -> tuple[Population, Catches]:
        """The stock as the advice year opens, and the catches of the year before."""
        estimate = self.estimate
        between = range(estimate.population.year, self.year)
        targets = (self.intermediate.get(year, estimate.status_quo) for year in between)
        years, population = forecast(
            self.context.dynamics, estimate.population, self.biology, targets
        )
        return population, years[-1].fleet_yield if years else estimate.last_catch

    @property
    def biology(self) -> Biology:
        """The last that the data showed."""
        return self.estimate.biology

    def fished(self, target: Target) -> FishedYear:
        """The forecast for the advice year."""
        return self.context.dynamics.fish(self.population, self.biology, target)

    def at_f(self, f: Array, scale: Scale, control: Control) -> Target:
        """The advice that brings about an F, or a (fleet, lane) array of them."""
        return self.at_effort(self.biology.effort_at(f, scale, by_fleet=f.ndim == 2), control)

    def at_effort(self, effort: Array, control: Control) -> Target:
        """The advice that brings about an effort, or a (fleet, lane) array of them."""
        target = Target("effort", effort)
        if control == "effort":
            return target
        return self.fished(target).as_target(control, target.by_fleet)
