"""The equilibrium that a plan aims at, and the F at a stock's reference points."""

from dataclasses import dataclass

from gpumse.compute import Array, weighted_sum
from gpumse.planning.outset import Outset
from gpumse.population.biology import Quantity
from gpumse.population.catch_equation import season_survival
from gpumse.population.equilibrium import Equilibria
from gpumse.population.reference_f import Reference, ReferenceName, reference_effort
from gpumse.variables import Status


@dataclass(frozen=True)
class Goal:
    """The target equilibrium of some stocks. Arrays are (stock, 1, lane), or else as said."""

    effort: Array
    """The multiplier on the summed selectivity."""
    catch: Array
    ssb: Array
    late_biomass: Array
    late_spawners: Array
    numbers: Array
    """Over (cell, lane)."""
    numbers_squared: Array
    """For each cell, the sum of the squares of its stock's numbers."""


def goal_of(stock: Outset, year: int, reference: Reference, quantity: Quantity) -> Goal:
    """Return a stock's equilibrium at a reference F, under the biology expected of a year."""
    biology = stock.expected_biology(year)
    backend = stock.lanes.backend
    if stock.production:
        effort, steady_biomass = stock.production.equilibrium(stock.lanes, reference)
        numbers = steady_biomass[None]
        amounts = [effort * steady_biomass, steady_biomass, steady_biomass, steady_biomass]
    else:
        equilibria = Equilibria(biology, stock.dynamics.curve, quantity)
        effort, steady = reference.equilibrium(stock.lanes, equilibria)
        numbers = steady.numbers_per_recruit * steady.recruits
        z = biology.selectivity * effort + biology.season_mortality
        surviving, _ = season_survival(backend.xp, z, biology.conventions.plus_group)
        late = numbers * surviving * biology.opening_survival
        amounts = [
            steady.yield_per_recruit * steady.recruits,
            steady.ssb_per_recruit * steady.recruits,
            weighted_sum(backend, late, biology.stock_weight),
            weighted_sum(backend, late, biology.stock_weight * biology.maturity),
        ]
    squares = backend.xp.broadcast_to(weighted_sum(backend, numbers, numbers), numbers.shape)
    effort, catch, ssb, biomass, spawners = (row[None, None] for row in (effort, *amounts))
    return Goal(effort, catch, ssb, biomass, spawners, numbers, squares)


def reference_fbar(stock: Outset, year: int, point: ReferenceName, quantity: Quantity) -> Array:
    """Return a stock's Fbar at a reference point, or NaN where it has no such point."""
    if stock.production:
        return stock.production.reference_f(stock.lanes, point)
    biology = stock.expected_biology(year)
    xp = stock.lanes.xp
    effort, status = reference_effort(Equilibria(biology, stock.dynamics.curve, quantity), point)
    fbar = effort * biology.fbar_per_effort
    return xp.where(status == int(Status.SOLVED), fbar, xp.full_like(fbar, xp.nan))
