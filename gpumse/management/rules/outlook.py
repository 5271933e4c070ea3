"""What a rule sees: the estimate, its own past advice, and forecasts made from them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

from gpumse.compute import Array, total
from gpumse.errors import InputError
from gpumse.management.rules.controls import Controls, tac_quantity
from gpumse.management.stages import Catches, Context, Estimate, SurveyValues, unknown_survey
from gpumse.population.biology import Biology, Quantity, Scale
from gpumse.population.dynamics import FishedYear, Population, Target
from gpumse.population.forecast import forecast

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
    survey: SurveyValues = unknown_survey
    """The same for one of the observer's surveys, by its name."""
    on_effort: frozenset[int] = frozenset()
    """The positions of the fleets to which the rule gives an effort, beside the others' TACs."""

    @property
    def xp(self) -> Any:
        """NumPy, or on a GPU CuPy."""
        return self.context.lanes.xp

    @property
    def ssb(self) -> Array:
        """As estimated for the last data year."""
        self._need_stock()
        return self.estimate.ssb

    @property
    def last_tac(self) -> Array:
        """Of catch or of landings, as it was set."""
        return self.last("landings" if self.last_advice.kind == "landings" else "catch")

    def last(self, quantity: Quantity) -> Array:
        """The TAC of the year before, over all fleets that have one."""
        return self.last_tacs(quantity).tac

    def last_tacs(self, quantity: Quantity) -> Target:
        """The TACs of the year before; if it had none, its catch as the manager forecasts it.

        The forecast's discards turn a TAC of one quantity into the other.
        """
        last = self.last_advice
        if last.kind == "effort":
            caught = self._forecast[1](quantity)
            return Target(quantity, caught if self.on_effort else total(caught), self.on_effort)
        counted = last.kind
        if self.on_effort and not last.by_fleet:  # an interim TAC, which all the fleets shared
            caught = self.fished(last).fleet_yield(last.kind)
            summed = total(caught)
            last = Target(last.kind, last.value * caught / self.xp.where(summed > 0, summed, 1))
        if counted != quantity:
            wanted, given = (self._caught_under(last, q) for q in (quantity, counted))
            last = Target(quantity, last.value * (wanted / self.xp.where(given > 0, given, 1)))
        return replace(last, on_effort=self.on_effort)

    def _caught_under(self, tac: Target, quantity: Quantity) -> Array:
        """As forecast, or without an estimate as last reported."""
        if self.estimate.has_stock:
            return self.fished(tac).as_target(quantity, tac.by_fleet).value
        reported = self.estimate.last_catch(quantity)
        return reported if tac.by_fleet else total(reported)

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
        self._need_stock()
        return self._forecast[0]

    def _need_stock(self) -> None:
        if not self.estimate.has_stock:
            cause = "estimates nothing, but the rule or a limit on its TAC needs the stock's size"
            cure = "choose another, or a rule that reads only surveys"
            raise InputError(f"{cause}; {cure}", ("procedure", "estimator"))

    @cached_property
    def _forecast(self) -> tuple[Population, Catches]:
        """The stock as the advice year opens, and the catches of the year before."""
        estimate = self.estimate
        between = range(estimate.population.year, self.year) if estimate.has_stock else ()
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

    def at_f(self, f: Array, scale: Scale, control: Controls) -> Target:
        """The advice that brings about an F, or a (fleet, lane) array of them."""
        return self.at_effort(self.biology.effort_at(f, scale, by_fleet=f.ndim == 2), control)

    def at_effort(self, effort: Array, control: Controls) -> Target:
        """The advice that brings about an effort, or a (fleet, lane) array of them."""
        if isinstance(control, dict):
            effort = effort * self.context.lanes.backend.full((len(control), 1), 1)
            control = tac_quantity(control) or "effort"
        target = Target("effort", effort)
        if control == "effort":
            return target
        tacs = self.fished(target).as_target(control, target.by_fleet)
        return tacs.with_efforts(effort, self.on_effort)
