"""A batch of plans as a job for the ensemble runner."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field

from gpumse.compute import Array, Lanes
from gpumse.ensemble import Job, Statistic
from gpumse.errors import InputError, section
from gpumse.parameters import Axes, Count, Parameter, leaves
from gpumse.parameters.idle import IdleKeys
from gpumse.planning import outputs
from gpumse.planning.building import build_problem, check_problem
from gpumse.planning.outset import Outset
from gpumse.planning.plan_model import PlanModel
from gpumse.planning.problem import Iterate, Problem
from gpumse.planning.scoring import Score, solve_status
from gpumse.planning.solvers.batched import solve_batch
from gpumse.planning.solvers.single import solve_single
from gpumse.planning.spec import Rebuilding
from gpumse.population.curves import Resampled
from gpumse.population.noise import Noise
from gpumse.population.production import AnyStock, ProductionStock, Stocks
from gpumse.population.stock import Stock
from gpumse.population.together import check_together, units_of
from gpumse.variables import Variable

Horizon = Annotated[Count, Field(le=1000)]
ONLY_STOCK = "stock"
"""The name of a stock that is given alone."""


class Planning(Job):
    """A plan for some years, for one `stock` or for several `stocks` by name."""

    kind: ClassVar[str] = "planning"
    reserved: ClassVar[tuple[str, ...]] = tuple(outputs.TABLES)

    stock: AnyStock | None = None
    """The only stock. Give this or `stocks`."""
    stocks: dict[str, AnyStock] = Field(default_factory=dict)
    """Several stocks by name, all with the same first year and mass unit."""
    plan: Rebuilding = Rebuilding()
    """The objective, the fisheries and the limits. By default, the greatest catch."""
    years: Horizon
    """How many years are planned, up to 1,000."""

    @property
    def named_stocks(self) -> Stocks:
        return self.stocks if self.stock is None else {ONLY_STOCK: self.stock}

    @property
    def aged_stocks(self) -> dict[str, Stock]:
        """Those that have ages, by name."""
        return {name: one for name, one in self.named_stocks.items() if isinstance(one, Stock)}

    @property
    def planned(self) -> range:
        first = self.plan.first_year
        first = self._first_stock.first_year if first is None else first
        return range(first, first + self.years)

    @property
    def _first_stock(self) -> AnyStock:
        return next(iter(self.named_stocks.values()))

    @property
    def is_random(self) -> bool:  # type: ignore[override]
        return any(_is_drawn(leaf) for _, leaf in leaves(self))

    @property
    def has_replicates(self) -> bool:
        return self.is_random or self.grid().replicates is not None

    @property
    def saved(self) -> tuple[str, ...]:  # type: ignore[override]
        """Every table of a few plans, but only the essentials of thousands."""
        return outputs.ESSENTIAL if self.has_replicates else self.sampled

    @property
    def sampled(self) -> tuple[str, ...]:  # type: ignore[override]
        """So that a report can be drawn whatever was saved."""
        return tuple(name for name in outputs.TABLES if name != "evaluations")

    @property
    def banded(self) -> tuple[str, ...]:  # type: ignore[override]
        return outputs.BANDED if self.has_replicates else ()

    def check(self) -> None:
        if (self.stock is None) == (not self.stocks):
            raise InputError("give one stock, or several stocks by name", ("stock",))
        first = self._first_stock
        check_together(self.stocks)
        for name in (*self.stocks, *self.plan.fisheries, *self.plan.targets):
            if not name.strip(". ") or "/" in name or "\\" in name:
                raise InputError(f"the name '{name}' cannot be used in the results; choose another")
        if not 0 <= self.planned[0] - first.first_year <= 1000:
            message = f"must be {first.first_year}, when the stock starts, or a later year"
            raise InputError(message, ("plan", "first_year"))
        if self.plan.catch_change and self.years + self.plan.catch_change.anchored < 2:
            raise InputError("needs at least two years", ("plan", "catch_change"))
        with section("plan"):
            self.plan.check_against(self.named_stocks, self.planned)

    def idle_keys(self) -> IdleKeys:
        yield from self._idle_past()
        if not self._as_planned()._is_uncertain():
            yield ("plan", "training_draws"), "as nothing in the stocks is random; add a noise"

    def _idle_past(self) -> IdleKeys:
        """Name the Fs of the years before the plan, where there are no such years."""
        first = self._first_stock.first_year
        if self.planned[0] > first:
            return
        reason = f"as no year comes before the plan; set plan.first_year after {first}"
        for name in self.plan.fisheries:
            yield ("plan", "fisheries", name, "current_f"), reason
        for name, stock in self.named_stocks.items():
            if isinstance(stock, ProductionStock):
                yield (("stocks", name, "f") if self.stocks else ("stock", "f")), reason

    def check_labels(self) -> None:
        """Check that the plan's values cover the planned years, and `current_f` those before."""
        axes = self.axes()
        for key, leaf in leaves(self):
            if not isinstance(leaf, Parameter):
                continue
            years = self.planned if key[0] == "plan" else axes["year"]
            if key[-1] == "current_f":
                years = range(axes["year"][0], self.planned[0])
            with section(*key):
                for dim, labels in (("year", years), ("stock", axes["stock"])):
                    if dim in leaf.dims and labels:  # a case may have no year before the plan
                        leaf.positions(dim, labels)

    def axes(self) -> Axes:
        plan = self.plan
        stocks = list(self.named_stocks)
        ages = {age for stock in self.aged_stocks.values() for age in stock.ages}
        return {
            "age": sorted(ages) or [0],
            "year": range(self._first_stock.first_year, self.planned.stop),
            "stock": stocks,
            "fishery": list(plan.fisheries_for(stocks)),
            "target": list(plan.targets),
            "multiplier": plan.profile.multipliers if plan.profile else [],
        }

    def variables(self) -> Mapping[str, Variable]:
        return outputs.variables_of(self.plan)

    def named_statistics(self) -> Mapping[str, Statistic]:
        stocks = list(self.named_stocks)
        return outputs.statistics_of(self.plan, stocks, self.planned, self.has_replicates)

    def units(self) -> dict[str, Any]:
        return units_of(self.named_stocks)

    def working_values(self) -> int:
        axes = self.axes()
        return self.years * (50 * len(axes["fishery"]) + 30 * len(axes["stock"]))

    def dry_run(self, lanes: Lanes) -> None:
        problem = pose(self.model(lanes))
        problem.at(problem.guess)

    def model(self, lanes: Lanes) -> PlanModel:
        """Return the stocks and fisheries in a block of lanes."""
        biases = lanes.take(self.plan.start_bias, "stock")
        outsets = {}
        for (name, stock), bias in zip(self.named_stocks.items(), biases, strict=True):
            own = lanes.of_stock(name if self.stock is None else getattr(stock, "name", None))
            price = self.plan.prices.get(name)
            try:
                outsets[name] = (
                    Outset.of_production(stock, own, bias, price)
                    if isinstance(stock, ProductionStock)
                    else Outset.of_aged(stock, own, bias, price)
                )
            except InputError as error:
                key = error.key[1:] if error.key[:1] == ("stock",) else error.key
                parents = ("stocks", name) if self.stock is None else ("stock",)
                raise InputError(error.message, (*parents, *key)) from None
        return PlanModel(self.plan, outsets, lanes, self.planned)

    def compute(self, lanes: Lanes, wanted: Collection[str]) -> Mapping[str, Array]:
        if not self.has_replicates:  # or the runner would solve again, for its samples
            wanted = {*wanted, *outputs.tables_of(self.plan)}
        planner = self._as_planned()
        model = planner.model(lanes)
        problem = pose(model)
        found = planner._solve(lanes, problem)
        planned = problem.under(found.pop("directed_f"))
        truth = model if planner is self else self.model(lanes)
        found |= Score(model, truth, planned, found.pop("tac")).variables(wanted)
        return {name: lanes.xp.ascontiguousarray(found[name]) for name in wanted}

    def _as_planned(self) -> Self:
        """Return the job as the planner knows it: without foresight, no recruitment multiplier."""
        if self.plan.foresight:
            return self
        stocks = {name: _without_multiplier(stock) for name, stock in self.named_stocks.items()}
        if all(stocks[name] is stock for name, stock in self.named_stocks.items()):
            return self
        if self.stock is None:
            return self.replace(stocks=stocks)
        return self.replace(stock=stocks[ONLY_STOCK])

    def _solve(self, lanes: Lanes, problem: Problem) -> dict[str, Array]:
        """Solve by a solver that rests on the case alone, so that no block or grid changes it."""
        plan = self.plan
        uncertain = self._is_uncertain()
        own_plans = uncertain and plan.foresight
        if uncertain and not own_plans:
            if plan.solver == "batched":
                message = "one plan for all replicates is a single problem; set foresight = true"
                raise InputError(f'{message}, or use "scipy"', ("plan", "solver"))
            trained = (self._training(lanes, point) for point in range(lanes.point_count))
            return _joined(lanes, [self._alone(one) for one in trained])
        if plan.solver == "batched" or (plan.solver == "auto" and own_plans):
            solution = solve_batch(problem, plan.max_evaluations)
            return solve_status(problem.at(solution.point), solution)
        firsts = range(0, lanes.size, 1 if own_plans else len(lanes.replicates))
        alone = (problem.only(lanes.backend.asarray([lane], np.int64)) for lane in firsts)
        return _joined(lanes, [self._alone(one) for one in alone])

    def _is_uncertain(self) -> bool:
        """Return whether replicates differ in anything that the planner could see."""
        foreseen = self.plan.replace(implementation_noise=None, implementation_bias=1)
        return self.replace(plan=foreseen).has_replicates

    def _training(self, lanes: Lanes, point: int) -> Problem:
        """Pose a grid point under futures of its own. Parameters keep their first replicates."""
        count = self.plan.training_draws
        labels = self.grid().replicates
        replicates = np.arange(count) if labels is None else np.array(labels[:count])
        points = {dim: values[point : point + 1] for dim, values in lanes.points.items()}
        training = replace(lanes.own_draws("training"), points=points, replicates=replicates)
        return pose(self.model(training)).common()

    def _alone(self, problem: Problem) -> dict[str, Array]:
        solution = solve_single(problem, self.plan.max_evaluations)
        return solve_status(_on_average(problem.at(solution.point)), solution)


def planning_of(stocks: Any, rebuilding: Rebuilding, years: int) -> Planning:
    """Return the job of one stock, or of a table of them."""
    given = {"stocks": dict(stocks)} if isinstance(stocks, Mapping) else {"stock": stocks}
    return Planning(**given, plan=rebuilding, years=years)


def pose(model: PlanModel) -> Problem:
    """Return a plan's problem, once it has passed its checks."""
    problem = build_problem(model)
    check_problem(model, problem)
    return problem


def _without_multiplier(stock: AnyStock) -> AnyStock:
    if not isinstance(stock, Stock) or stock.recruitment.multiplier is None:
        return stock
    recruitment = stock.recruitment.replace(multiplier=None, multiplier_years=None)
    return stock.replace(recruitment=recruitment)


def _is_drawn(leaf: object) -> bool:
    return leaf.is_resampled if isinstance(leaf, Stock) else isinstance(leaf, Noise | Resampled)


def _on_average(at: Iterate) -> Iterate:
    """Return the mean over the futures that one plan serves."""

    def mean(values: Array) -> Array:
        return values.mean(axis=-1, keepdims=True)

    paths = replace(at.paths, **{name: mean(values) for name, values in vars(at.paths).items()})
    return replace(at, paths=paths, excesses=tuple(map(mean, at.excesses)))


def _joined(lanes: Lanes, plans: list[dict[str, Array]]) -> dict[str, Array]:
    """Join plans for runs of consecutive lanes into arrays over all the lanes."""
    xp = lanes.xp
    repeats = lanes.size // len(plans)
    joined = {}
    for name in plans[0]:
        parts = [plan[name] for plan in plans]
        parts = [p if p.shape[-1] == 1 else p.mean(axis=-1, keepdims=True) for p in parts]
        joined[name] = xp.concatenate(parts, axis=-1).repeat(repeats, axis=-1)
    return joined
