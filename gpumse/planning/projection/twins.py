"""The projection of a plan and its adjoint in plain NumPy: the twins of kernels/planning.

A cell is one age of one stock. A pattern is a selectivity that some fishery fishes a stock with.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpumse.compute import Array, total
from gpumse.population.biology import PLUS_GROUPS
from gpumse.population.catch_equation import season_survival
from gpumse.population.curves import CurveLanes, Form
from gpumse.population.fleets import LEAST_ABUNDANCE, abundance_factor

KINDS = (*PLUS_GROUPS, "production")

# The rows of a stock's parameters.
CURVE = slice(0, 4)
GROWTH = slice(1, 3)
"""A production stock has its growth rate and its capacity in place of a curve's a and b."""
SEASON = slice(4, 6)
"""When it opens, and how long it lasts."""
CLASSES = slice(6, None)
"""The least SSB and the recruits of each class in turn."""


class StockShape(NamedTuple):
    """A stock's first and last cells, and the integers that shape its dynamics."""

    first: int
    last: int
    kind: int
    lag: int
    classes: int
    fished_first: int
    unborn: int = 0
    """1 if its first age is left out of the biomass that bycatch follows."""

    @property
    def cells(self) -> slice:
        return slice(self.first, self.last + 1)

    def counted(self, weight: Array) -> Array:
        """Return what a fish of each age adds to the biomass that bycatch follows."""
        return weight * (np.arange(len(weight)) >= self.unborn)[:, None]


class PlanBiology(NamedTuple):
    """A year's biology as the kernels read it.

    Late weights are per fish of 1 January that only the season's mortality has thinned.
    """

    season_mortality: Array
    off_season_survival: Array
    spawner_weight: Array
    f_before_spawning: Array
    m_before_spawning: Array
    weight: Array
    late_weight: Array
    late_spawner_weight: Array


class PredatorLink(NamedTuple):
    """One predation, by cell."""

    predators: Array
    """1 in the cells that eat."""
    mortality: Array
    """The M that one predator causes."""
    on_recruits: Array
    """In the prey's first cell, what one predator takes off the logarithm of its recruits."""


class _StockPaths(NamedTuple):
    """The sweep's first outputs, each over (stock, year, lane)."""

    catch: Array
    revenue: Array
    ssb: Array
    biomass: Array
    late_biomass: Array
    late_spawners: Array


@dataclass(frozen=True)
class _Year:
    """What a year does to one fish of 1 January, in each cell of a stock."""

    biology_rows: PlanBiology
    selection: Array
    f: Array
    z: Array
    spawner: Array
    opening: Array
    surviving: Array
    mean_survival: Array
    off_season: Array
    yields: Array
    values: Array


class _Projection:
    def __init__(
        self,
        directed_f: Array,
        layout: Array,
        predator_links: int,
        follows_abundance: int,
        rounding: float,
        **tables: Array,
    ) -> None:
        self.rounding = rounding
        self.follows_abundance = follows_abundance
        self.stocks = [StockShape(*row) for row in layout.tolist()]
        self.tables = tables
        links = tables["predation"][:predator_links].swapaxes(1, 2)
        self.predator_links = [PredatorLink(*link) for link in links]
        self.shares = tables["bycatch"].transpose(3, 1, 2, 0, 4)
        """Over (fishery, stock, pattern, period, lane)."""
        self.total_f = tables["fixed_f"]
        for shares, f in zip(self.shares, directed_f, strict=True):
            self.total_f = self.total_f + shares * f
        self.factors = np.ones_like(self.total_f)
        """What each stock's biomass has put on the `total_f`."""
        self.years = directed_f.shape[1]
        start = tables["start"]
        self.numbers = np.zeros((self.years + 1, *start.shape), start.dtype)
        self.numbers[0] = start
        shape = (len(_StockPaths._fields), *tables["deviation"].shape)
        self.paths = _StockPaths(*np.zeros(shape, start.dtype))
        self.pressure = np.zeros((self.years, predator_links, start.shape[-1]), start.dtype)
        self.met: dict[tuple[int, int], _Year] = {}
        self.born: dict[tuple[int, int], tuple[Array, Array]] = {}
        for y in range(self.years):
            self._run_year(y)

    def _run_year(self, y: int) -> None:
        for k, own in enumerate(self.stocks):
            if own.lag:
                self._recruit(k, y)
        for p, link in enumerate(self.predator_links):
            self.pressure[y, p] = total(link.predators * self.numbers[y])
        for k, own in enumerate(self.stocks):
            year = self.met[k, y] = self._year(k, y)
            self.paths.ssb[k, y] = total(self.numbers[y, own.cells] * year.spawner)
            if not own.lag:
                self._recruit(k, y)
            (self._produce if KINDS[own.kind] == "production" else self._fish)(k, y)

    def _year(self, k: int, y: int) -> _Year:
        own = self.stocks[k]
        period = y if len(self.tables["biology_rows"]) > 1 else 0
        biology_rows = PlanBiology(*self.tables["biology_rows"][period, own.cells].swapaxes(0, 1))
        selection = np.moveaxis(self.tables["selection"][period, own.cells], 0, 2)
        if self.follows_abundance:
            power, reference = self.tables["abundance"][k].swapaxes(0, 1)
            biomass = total(own.counted(biology_rows.weight) * self.numbers[y, own.cells])
            self.factors[k, :, y] = abundance_factor(np, biomass / reference, power)
            self.total_f[k, :, y] *= self.factors[k, :, y]
        f, yields, values = total(selection * self.total_f[k, :, y, None, None])
        eaten = np.zeros_like(f)
        for link, pressure in zip(self.predator_links, self.pressure[y], strict=True):
            eaten += link.mortality[own.cells] * pressure
        opens, lasts = self.tables["stock_parameters"][k, SEASON]
        z = f + biology_rows.season_mortality + eaten * lasts
        before_spawning = (
            biology_rows.f_before_spawning * f + biology_rows.m_before_spawning * eaten
        )
        spawner = biology_rows.spawner_weight * np.exp(-before_spawning)
        off_season = biology_rows.off_season_survival * np.exp(-eaten * (1 - lasts))
        season = season_survival(np, z, KINDS[own.kind])
        opening = np.exp(-eaten * opens)
        return _Year(
            biology_rows, selection, f, z, spawner, opening, *season, off_season, yields, values
        )

    def _recruit(self, k: int, y: int) -> None:
        own = self.stocks[k]
        stock_parameters = self.tables["stock_parameters"][k]
        given, earlier_ssb = self.tables["known"][k, y]
        parents = self.paths.ssb[k, y - own.lag] if y >= own.lag else earlier_ssb
        forms, *_ = rows = stock_parameters[CURVE]
        curve = CurveLanes(rows, Form(int(np.unique(forms).sum())))
        born = curve.recruits(np, parents)
        slope = _slope(curve, parents)
        if self.rounding > 0:
            form, a, b, _ = curve.rows
            left = 1 + self.rounding - parents / b
            share = left / (2 * self.rounding)
            within = (form == int(Form.HOCKEY_STICK)) & (share > 0) & (share < 1)
            born, slope = np.where(
                within, [a * (1 - left * share / 2), a / b * share], [born, slope]
            )
        classes = stock_parameters[CLASSES].reshape(-1, 2, len(parents))
        for least, recruits in classes[: own.classes]:
            born = np.where(parents >= least, recruits, born)
            slope = np.zeros_like(born)
        share = self.tables["deviation"][k, y]
        for p, link in enumerate(self.predator_links if y else ()):
            share = share * np.exp(-link.on_recruits[own.first] * self.pressure[y - 1, p])
        self.born[k, y] = born * share, slope * share
        self.numbers[y, own.first] += born * share + given

    def _fish(self, k: int, y: int) -> None:
        own = self.stocks[k]
        year = self.met[k, y]
        n = self.numbers[y, own.cells]
        exposed = n * year.opening * year.mean_survival
        late = n * year.opening * year.surviving
        self.paths.catch[k, y] = total(exposed * year.yields)
        self.paths.revenue[k, y] = total(exposed * year.values)
        self.paths.biomass[k, y] = total(n * year.biology_rows.weight)
        self.paths.late_biomass[k, y] = total(late * year.biology_rows.late_weight)
        self.paths.late_spawners[k, y] = total(late * year.biology_rows.late_spawner_weight)
        survivors = n * year.surviving * year.off_season
        self.numbers[y + 1, own.first + 1 : own.last + 1] = survivors[:-1]
        if KINDS[own.kind] == "accumulating":
            self.numbers[y + 1, own.last] += survivors[-1]

    def growth(self, k: int, y: int) -> Array:
        rate, capacity = self.tables["stock_parameters"][k, GROWTH]
        return (
            1 + rate * (1 - self.numbers[y, self.stocks[k].first] / capacity) - self.met[k, y].f[0]
        )

    def _produce(self, k: int, y: int) -> None:
        cell = self.stocks[k].first
        year = self.met[k, y]
        now = self.numbers[y, cell]
        growth = self.growth(k, y)
        f = year.f[0]
        later = self.numbers[y + 1, cell] = now * np.maximum(growth, 0)
        # No more is caught than the stock and its year's growth.
        exposed = now * np.where(growth > 0, 1, np.maximum(growth + f, 0) / np.where(f > 0, f, 1))
        self.paths.catch[k, y] = exposed * year.yields[0]
        self.paths.revenue[k, y] = exposed * year.values[0]
        self.paths.biomass[k, y] = now
        self.paths.late_biomass[k, y] = later
        self.paths.late_spawners[k, y] = later


def _slope(curve: CurveLanes, ssb: Array) -> Array:
    form, a, b, c = curve.rows
    share = 1 / (1 + np.exp(c * np.log(ssb / b)))
    slopes = {
        Form.BEVERTON_HOLT: np.where(b > 0, a / (b + ssb) * (b / (b + ssb)), 0),
        Form.RICKER: a * np.exp(-b * ssb) * (1 - b * ssb),
        Form.HOCKEY_STICK: np.where(ssb < b, a / b, 0),
        Form.SHEPHERD: a * share * (1 - c * (1 - share)),
    }
    return np.select([form == int(which) for which in slopes], list(slopes.values()))


def sweep(**tables: Any) -> tuple[Array, ...]:
    model = _Projection(**tables)
    recruits = model.numbers[:-1, [own.first for own in model.stocks]].swapaxes(0, 1)
    return *model.paths, model.total_f, model.numbers[-2], recruits


class _Adjoint:
    """The backward sweep. Each step undoes the step of `_Projection` with the same name."""

    def __init__(self, model: _Projection, by: dict[str, Array]) -> None:
        self.model = model
        self.by = by
        self.by_ssb = by["ssb"].copy()
        self.by_total_f = by["total_f"].copy()
        self.by_numbers = np.zeros_like(model.numbers)
        self.by_pressure = np.zeros_like(model.pressure)
        self.by_numbers[-2] = by["final_numbers"]
        for y in reversed(range(model.years)):
            for k in range(len(model.stocks)):
                self._stock_year(k, y)
            for link, slope in zip(model.predator_links, self.by_pressure[y], strict=True):
                self.by_numbers[y] += link.predators * slope
            for k, own in enumerate(model.stocks):
                if own.lag:
                    self._recruit(k, y)

    def _stock_year(self, k: int, y: int) -> None:
        own = self.model.stocks[k]
        year = self.model.met[k, y]
        undo = self._produce if KINDS[own.kind] == "production" else self._fish
        by_catch = self.by["catch"][k, y]
        by_revenue = self.by["revenue"][k, y]
        by_f, by_eaten, exposed = undo(k, y, by_catch * year.yields + by_revenue * year.values)
        self.by_numbers[y, own.cells] += self.by["biomass"][k, y] * year.biology_rows.weight
        if not own.lag:
            self._recruit(k, y)
        each = self.by_ssb[k, y] * year.spawner
        self.by_numbers[y, own.cells] += each
        spawning = each * self.model.numbers[y, own.cells]
        by_f = by_f - spawning * year.biology_rows.f_before_spawning
        by_eaten = by_eaten - spawning * year.biology_rows.m_before_spawning
        for j, (selectivity, yields, values) in enumerate(year.selection):
            taken = by_catch * yields + by_revenue * values
            self.by_total_f[k, j, y] += total(by_f * selectivity + taken * exposed)
        if self.model.follows_abundance:
            self._follow_abundance(k, y)
        for p, link in enumerate(self.model.predator_links):
            self.by_pressure[y, p] += total(by_eaten * link.mortality[own.cells])

    def _follow_abundance(self, k: int, y: int) -> None:
        model = self.model
        own = model.stocks[k]
        power, reference = model.tables["abundance"][k].swapaxes(0, 1)
        counted = own.counted(model.met[k, y].biology_rows.weight)
        biomass = total(counted * model.numbers[y, own.cells])
        power = power * (biomass > LEAST_ABUNDANCE * reference)
        by_log_biomass = total(self.by_total_f[k, :, y] * model.total_f[k, :, y] * power)
        self.by_numbers[y, own.cells] += counted * np.where(biomass, by_log_biomass / biomass, 0)

    def _fish(self, k: int, y: int, taken: Array) -> tuple[Array, ...]:
        own = self.model.stocks[k]
        year = self.model.met[k, y]
        n = self.model.numbers[y, own.cells]
        later = self.by_numbers[y + 1, own.cells]
        older = np.concatenate([later[1:], later[-1:] * (KINDS[own.kind] == "accumulating")])
        older = older * year.off_season * year.surviving
        late = self.by["late_biomass"][k, y] * year.biology_rows.late_weight
        late = late + self.by["late_spawners"][k, y] * year.biology_rows.late_spawner_weight
        taken = taken * year.opening
        late = late * year.opening * year.surviving
        in_season = taken * year.mean_survival + late
        self.by_numbers[y, own.cells] += in_season + older
        shrinking = np.where(year.z > 0, (year.surviving - year.mean_survival) / year.z, 0)
        by_f = n * (taken * shrinking - late - older)
        opens, lasts = self.model.tables["stock_parameters"][k, SEASON]
        by_eaten = lasts * by_f - n * (opens * in_season + (1 - lasts) * older)
        return by_f, by_eaten, n * year.opening * year.mean_survival

    def _produce(self, k: int, y: int, taken: Array) -> tuple[Array, ...]:
        cells = self.model.stocks[k].cells
        growth = self.model.growth(k, y)
        now = self.model.numbers[y, cells]
        rate, capacity = self.model.tables["stock_parameters"][k, GROWTH]
        late = self.by["late_biomass"][k, y] + self.by["late_spawners"][k, y]
        later = np.where(growth > 0, self.by_numbers[y + 1, cells] + late, 0)
        f = self.model.met[k, y].f
        crowding = rate * now / capacity
        # A stock that is fished out yields all that it has, whatever the F.
        of_all = taken / np.where(f > 0, f, 1) * (growth + f - crowding) * (growth + f > 0)
        taken = np.where(growth > 0, taken, of_all)
        self.by_numbers[y, cells] += later * (growth - crowding) + taken
        return -later * now, np.zeros_like(now), now * (growth > 0)

    def _recruit(self, k: int, y: int) -> None:
        own = self.model.stocks[k]
        born, slope = self.model.born[k, y]
        worth = self.by_numbers[y, own.first]
        if y >= own.lag:
            self.by_ssb[k, y - own.lag] += worth * slope
        for p, link in enumerate(self.model.predator_links if y else ()):
            self.by_pressure[y - 1, p] -= worth * born * link.on_recruits[own.first]


def adjoint(**arguments: Any) -> tuple[Array]:
    by = {name[3:]: arguments.pop(name) for name in list(arguments) if name.startswith("by_")}
    model = _Projection(**arguments)
    through = np.moveaxis(model.shares * (_Adjoint(model, by).by_total_f * model.factors), 0, 2)
    return (total(through.reshape(-1, *through.shape[2:])),)
