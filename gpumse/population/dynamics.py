"""How a stock moves from year to year. The truth and a manager's forecast both use it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from gpumse.compute import Array, total, weighted_sum
from gpumse.compute.joining import stack
from gpumse.errors import InputError
from gpumse.population.biology import Biology, Quantity
from gpumse.population.catch_equation import FISHING_YEAR, season_survival
from gpumse.population.curves import CurveLanes, Form
from gpumse.population.joint_tacs import fleet_efforts


@dataclass(frozen=True)
class Target:
    """What the fishery aims at: an effort, or a TAC of catch or of landings.

    A (lane) value is for all fleets together, and a (fleet, lane) value for each.
    """

    kind: Literal["effort"] | Quantity
    value: Array
    on_effort: frozenset[int] = frozenset()
    """Among TACs by fleet, the positions of any fleets whose value is an effort instead."""

    @property
    def by_fleet(self) -> bool:
        return bool(self.value.ndim == 2)

    @property
    def tac(self) -> Array | None:
        """The sum of its TACs, if it has any."""
        if self.kind == "effort":
            return None
        if not self.by_fleet:
            return self.value
        return total(self.value[row] for row in range(len(self.value)) if row not in self.on_effort)

    def with_tacs(self, tacs: Array) -> Self:
        """Return it with other TACs. A fleet on an effort keeps that."""
        return replace(self, value=tacs).with_efforts(self.value, self.on_effort)

    def with_efforts(self, efforts: Array, fleets: frozenset[int]) -> Self:
        """Return TACs by fleet with some of the fleets on an effort: their own, or a common one."""
        if not fleets:
            return self
        rows = [
            (efforts[row] if efforts.ndim == 2 else efforts) if row in fleets else self.value[row]
            for row in range(len(self.value))
        ]
        return replace(self, value=stack(np, rows), on_effort=fleets)

    def pattern(self, biology: Biology) -> tuple[Biology, Array]:
        """Return an effort target as one pattern and one multiplier on it."""
        if self.by_fleet:
            return biology.with_efforts(self.value), biology.backend.full(1, 1)
        return biology, self.value


@dataclass(frozen=True)
class Population:
    """The stock on 1 January, recruits included."""

    year: int
    numbers: Array
    past_ssb: tuple[Array, ...]
    """The SSB of the years before, oldest first: as many as the recruit lag, and at least one."""
    deviation: Array | None = None
    """This year's recruits as a multiple of the curve, if they came from it."""
    survivors: Array | None = None
    """Where the only age is a plus group, those of its fish that are not recruits."""

    @property
    def recruits(self) -> Array:
        """The fish that have entered the stock this year."""
        return self.numbers[0] if self.survivors is None else self.numbers[0] - self.survivors

    def joined_by(self, recruits: Array, deviation: Array | None = None) -> "Population":
        """Return the stock once recruits have entered it. It takes over these numbers."""
        numbers = self.numbers
        survivors = numbers[0].copy() if len(numbers) == 1 else None
        numbers[0] += recruits
        return Population(self.year, numbers, self.past_ssb, deviation, survivors)

    def with_recruits(self, recruits: Array) -> Self:
        """Return the same stock with another number of recruits."""
        numbers = self.numbers.copy()
        numbers[0] = recruits if self.survivors is None else self.survivors + recruits
        return replace(self, numbers=numbers)


@dataclass(frozen=True)
class FishedYear:
    """A year as it was fished, from the stock of its 1 January."""

    population: Population
    biology: Biology
    effort: Array
    catch: Array
    landings: Array
    ssb: Array
    status: Array
    survivors: Array
    """On the next 1 January, without recruits."""
    fleet_efforts: Array | None = None
    """If each fleet had its own; `biology` then holds the pattern that they make."""

    @property
    def applied(self) -> Target:
        """The effort, as a multiplier on the stock's own selectivity."""
        return self.as_target("effort", by_fleet=self.fleet_efforts is not None)

    def as_target(self, kind: Literal["effort"] | Quantity, by_fleet: bool) -> Target:
        """Return the target that this year has met."""
        if kind != "effort":
            summed = self.catch if kind == "catch" else self.landings
            return Target(kind, self.fleet_yield(kind) if by_fleet else summed)
        if not by_fleet:
            return Target(kind, self.effort)
        fleets = self.biology.backend.full((len(self.biology.fleet_selectivity), 1), 1)
        return Target(
            kind, self.effort * (fleets if self.fleet_efforts is None else self.fleet_efforts)
        )

    @property
    def fbar(self) -> Array:
        return self.effort * self.biology.fbar_per_effort

    @cached_property
    def fishing_mortality(self) -> Array:
        return self.biology.selectivity * self.effort

    @cached_property
    def fleet_catch_numbers(self) -> Array:
        return self._exposed * self.biology.opening_survival * self.biology.fleet_selectivity

    def fleet_yield(self, quantity: Quantity) -> Array:
        backend = self.biology.backend
        fleets = self.biology.fleet_yields[quantity]
        return backend.xp.stack([weighted_sum(backend, self._exposed, rate) for rate in fleets])

    @cached_property
    def _exposed(self) -> Array:
        biology = self.biology
        z = self.fishing_mortality + biology.season_mortality
        _, mean_survival = season_survival(biology.backend.xp, z, biology.conventions.plus_group)
        return self.population.numbers * mean_survival * self.effort


@dataclass(frozen=True)
class Dynamics:
    """Fishes a stock for a year, and recruits to it from a curve with a lag."""

    curve: CurveLanes
    lag: int
    known_recruits: Mapping[int, Array] = field(default_factory=dict)
    """By year, any that are expected in place of the curve's."""

    def fish(self, population: Population, biology: Biology, target: Target) -> FishedYear:
        if self.recruits_follow_fishing(biology):
            population = self._recruit_after_fishing(population, biology, target)
        if target.by_fleet:
            return self._fish_by_fleet(population, biology, target)
        return self._fish_together(population, biology, target, biology.max_effort)

    def fish_at(self, population: Population, biology: Biology, efforts: Array) -> FishedYear:
        """Fish at (fleet, lane) efforts that have been solved for, and that no cap holds."""
        if len(efforts) == 1:
            return self._fish_together(
                population, biology, Target("effort", efforts[0]), efforts[0]
            )
        return self._fish_each_fleet(population, biology, efforts)

    def refish(self, fished: FishedYear, population: Population) -> FishedYear:
        """Return the same year with other numbers, from which the same catch is taken."""
        again = self.fish(population, fished.biology, Target("catch", fished.catch))
        return replace(again, fleet_efforts=fished.fleet_efforts)

    def advance(
        self,
        fished: FishedYear,
        biology: Biology,
        deviation: Array | None = None,
        recruits: Array | None = None,
    ) -> Population:
        """Return the next 1 January, whose `biology` this is. It takes over `fished.survivors`.

        Recruits are as given or known, or else the curve times any deviation.
        """
        past_ssb = (*fished.population.past_ssb[1:], fished.ssb)
        survivors = Population(fished.population.year + 1, fished.survivors, past_ssb)
        recruits = self.known_recruits.get(survivors.year) if recruits is None else recruits
        if recruits is not None:
            return survivors.joined_by(recruits)
        return self.recruit(survivors, biology, fished.applied, deviation)

    def recruit(
        self, survivors: Population, biology: Biology, effort: Target, deviation: Array | None
    ) -> Population:
        """Add the curve's recruits, times any deviation, to a stock that has none yet.

        Parents of the same year are taken to be fished at `effort`. It takes over the numbers.
        """
        parents = survivors.past_ssb[0]
        if not self.lag:
            pattern, multiplier = effort.pattern(biology)
            parents = pattern.ssb(survivors.numbers, multiplier)
        recruits = self.curve.recruits(biology.backend.xp, parents)
        if deviation is not None:
            recruits = recruits * deviation
        return survivors.joined_by(recruits, deviation)

    def _fish_together(
        self, population: Population, biology: Biology, target: Target, max_effort: Array
    ) -> FishedYear:
        of_landings = target.kind == "landings"
        effort, taken, other, ssb, status, survivors = biology.backend.launch(
            FISHING_YEAR,
            numbers=population.numbers,
            target=target.value,
            max_effort=max_effort,
            other_yield=biology.yields["catch" if of_landings else "landings"],
            by_tac=target.kind != "effort",
            two_yields=biology.conventions.has_discards,
            **biology.for_kernel("landings" if of_landings else "catch"),
        )
        catch, landings = (other, taken) if of_landings else (taken, other)
        return FishedYear(population, biology, effort, catch, landings, ssb, status, survivors)

    def _fish_by_fleet(
        self, population: Population, biology: Biology, target: Target
    ) -> FishedYear:
        efforts, status = fleet_efforts(
            population.numbers, biology, target.kind, target.value, target.on_effort
        )
        # Each fleet is within the cap, so their sum is too; only rounding could say otherwise.
        return replace(self._fish_each_fleet(population, biology, efforts), status=status)

    def _fish_each_fleet(
        self, population: Population, biology: Biology, efforts: Array
    ) -> FishedYear:
        whole = Target("effort", biology.backend.full(1, 1))
        fished = self._fish_together(population, biology.with_efforts(efforts), whole, whole.value)
        return replace(fished, fleet_efforts=efforts)

    def recruits_follow_fishing(self, biology: Biology) -> bool:
        """Return whether a year's recruits depend on the F of that same year."""
        fished_first = biology.conventions.fished_before_spawning
        return self.lag == 0 and fished_first and self.curve.forms != Form.CONSTANT

    def _recruit_after_fishing(
        self, population: Population, biology: Biology, target: Target
    ) -> Population:
        """Recruit again at the year's own effort, where `advance` had to assume last year's."""
        if population.deviation is None:
            return population
        if target.kind != "effort":
            raise InputError(
                "a lag of 0 with fishing before spawning is circular under a TAC, since the "
                "recruits and the F each depend on the other; use lag = 1, or in a conditioning "
                "recruit_lag = 1",
                ("stock", "recruitment", "lag"),
            )
        xp = biology.backend.xp
        capped = replace(target, value=xp.minimum(target.value, biology.max_effort))
        pattern, effort = capped.pattern(biology)
        parents = pattern.ssb(population.numbers, effort)
        return population.with_recruits(self.curve.recruits(xp, parents) * population.deviation)
