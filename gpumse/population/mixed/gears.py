"""What the fleets' factors at age, and a stock's biomass, do to the F on that stock."""

from collections.abc import Sequence

from gpumse.compute import Array, total, weighted_sum
from gpumse.compute.joining import stack
from gpumse.population.biology import Biology
from gpumse.population.dynamics import FishedYear, Population
from gpumse.population.fleets import abundance_factor
from gpumse.population.mixed.fishery import MixedFishery
from gpumse.population.mixed.layout import Gear
from gpumse.population.model import OperatingModel

_TINY = 1e-20


class StockGears:
    """The gears of one stock in a block of lanes."""

    def __init__(
        self, fishery: MixedFishery, name: str, gears: Sequence[Gear], model: OperatingModel
    ) -> None:
        lanes = model.lanes
        self._model = model
        self._gears = gears
        self._at_age = {}
        self._effects = {}
        for title, fleet in fishery.fleets.items():
            if factor := fleet.catchability_at_age.get(name):
                self._at_age[title] = lanes.by_year(factor, "age")
            if effect := fleet.abundance_effect.get(name):
                self._effects[title] = lanes.take(effect.biomass), lanes.take(effect.power)

    def of_fleets(self, biology: Biology, year: int) -> list[Biology]:
        """Return a biology for each gear that a fleet's factor at age makes."""
        return [
            biology.of_fleet(gear.base).with_factor(self._at_age[gear.fleet](year))
            for gear in self._gears
            if gear.fleet is not None
        ]

    def factors(self, numbers: Array, biology: Biology, year: int) -> dict[str, Array]:
        """Return the factor on the catchability of any fleet that has one."""
        backend = biology.backend
        xp = backend.xp
        factors = {}
        if self._effects:
            born = slice(self._model.dynamics.lag == 0, None)
            biomass = weighted_sum(backend, numbers[born], biology.stock_weight[born])
            for fleet, (reference, power) in self._effects.items():
                factors[fleet] = abundance_factor(xp, biomass / reference, power)
        # A fleet that catches no age does not catch the stock, whose quota then cannot stop it.
        for fleet, at_age in self._at_age.items():
            is_caught = (at_age(year).max(axis=0) > 0).astype(backend.dtype)
            factors[fleet] = is_caught * factors.get(fleet, 1)
        return factors

    def fish(self, population: Population, biology: Biology, efforts: Array) -> FishedYear:
        """Fish at the (gear, lane) efforts.

        The year has the stock's own gears. Each has the selectivity of all that fished with it,
        and the effort at which the plain one would give the same Fbar.
        """
        if not self._at_age:
            return self._model.dynamics.fish_at(population, biology, efforts)
        backend = biology.backend
        xp = backend.xp
        plain = biology.fleet_selectivity
        fished = [plain[base] * efforts[base] for base in range(len(plain))]
        for row, (base, fleet) in enumerate(self._gears):
            if fleet is not None:
                factor = self._at_age[fleet](population.year)
                fished[base] = fished[base] + plain[base] * factor * efforts[row]
        patterns = []
        own = []
        for base, f in enumerate(fished):
            ages = biology.conventions.fleet_fbar_rows[base]
            by_fbar, by_all = (
                total(f[rows]) / xp.maximum(total(plain[base][rows]), _TINY)
                for rows in (ages, slice(None))
            )
            own.append(xp.where(by_fbar > 0, by_fbar, by_all))
            patterns.append(xp.where(own[-1] > 0, f / xp.maximum(own[-1], _TINY), plain[base]))
        biology = biology.changed(fleet_selectivity=stack(xp, patterns))
        return self._model.dynamics.fish_at(population, biology, stack(xp, own))
