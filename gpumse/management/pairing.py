"""A stock with its procedure, as a user gives them: whether they fit, and what they cost."""

from dataclasses import dataclass, replace

from gpumse.compute import Lanes
from gpumse.ensemble import LaneCost
from gpumse.errors import InputError, section
from gpumse.management.observation.catch_at_age import CatchAtAge
from gpumse.management.procedure import Procedure
from gpumse.management.rules.controls import fleets_on_effort
from gpumse.parameters import Axes, Parameter, check_labels, leaves
from gpumse.parameters.idle import IdleKeys
from gpumse.population.stock import Stock


@dataclass(frozen=True)
class Pairing:
    """A stock under a procedure for some years. Its keys begin with "stock" or "procedure"."""

    stock: Stock
    procedure: Procedure
    years: int

    @property
    def axes(self) -> Axes:
        stock = self.stock
        years = range(stock.first_year, stock.first_year + self.years)
        return {"year": years, "age": stock.ages, "fleet": stock.fleets}

    @property
    def interim_years(self) -> int:
        """How many years pass before advice applies."""
        first_decision = self.procedure.first_decision
        wait = 0 if first_decision is None else first_decision - self.stock.first_year
        return wait + self.procedure.advice_lag

    def lanes(self, block: Lanes) -> Lanes:
        """Return a block's lanes with the stock's own labels and random numbers."""
        return replace(block.of_stock(self.stock.name), axes=self.axes)

    def check(self) -> None:
        years = self.axes["year"]
        procedure = self.procedure
        if (first := procedure.first_decision) is not None and first not in years:
            message = f"must be one of the simulated years, {years[0]} to {years[-1]}"
            if procedure.advice_years is None:
                raise InputError(message, ("procedure", "first_year"))
            message = f"the first is decided in {first}, which {message}"
            raise InputError(message, ("procedure", "advice_years"))
        self.stock.check_years(years)
        # A function's controls are no key of its rule.
        with section("procedure", "rule", *["control"] * hasattr(procedure.rule, "control")):
            fleets_on_effort(procedure.rule.fleet_controls, self.stock.fleets)
        if procedure.assumes:
            with section("procedure", "assumes"):
                procedure.assumes.check_against(self.stock)

    def idle_keys(self) -> IdleKeys:
        observer = self.procedure.observer
        # The efforts of several fleets also set the pattern of the forecast.
        is_one_fleet = len(self.stock.fleets) == 1
        if isinstance(observer, CatchAtAge) and is_one_fleet and not observer.uses_fleets:
            reason = "as catch per effort is no index; set commercial_indices = true"
            yield ("procedure", "observer", "effort_cv"), reason

    def check_labels(self) -> None:
        """An assessment method checks its own, since its fleets and years are the data's."""
        axes = self.axes
        procedure = self.procedure
        interim = ("procedure", "interim")
        given = {"stock": self.stock, "procedure": procedure}
        check_labels(given, axes, but=[("procedure", "estimator", "method"), interim])
        for key, leaf in leaves(procedure.interim, interim):
            if isinstance(leaf, Parameter):
                years = {"year": axes["year"][: self.interim_years]} if leaf.labels("year") else {}
                check_labels(leaf, {**axes, **years}, key=key)

    def working_values(self) -> int:
        """Roughly how many numbers a lane holds."""
        at_age = 30 * len(self.stock.ages) * len(self.stock.fleets)
        start = self.stock.first_year
        longest = max(self.procedure.periods(range(start, start + self.years)).values())
        return at_age + 2 * longest + self._observed_values() + self._fit_cost()[0]

    def cost(self) -> LaneCost:
        return LaneCost(self.years, self._observed_values(), fit_seconds=self._fit_cost()[1])

    def _fit_cost(self) -> tuple[int, float]:
        sizes = len(self.stock.ages), len(self.stock.fleets)
        return self.procedure.estimator.fit_cost(
            *self.procedure.observer.data_sizes(self.years, *sizes)
        )

    def _observed_values(self) -> int:
        sizes = len(self.stock.ages), len(self.stock.fleets)
        return self.procedure.observer.working_values(self.years, *sizes)
