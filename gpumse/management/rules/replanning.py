"""A fresh optimal plan every year or few years, which is followed until the next."""

from dataclasses import replace
from functools import partial
from typing import ClassVar, NamedTuple

from gpumse.compute import Array
from gpumse.errors import InputError
from gpumse.management.rules.base import Rule
from gpumse.management.rules.controls import Control
from gpumse.management.rules.outlook import Outlook
from gpumse.management.stages import Advice, Context
from gpumse.parameters import NonNegative, Parameter, Positive
from gpumse.parameters.idle import IdleKeys
from gpumse.planning.building import build_problem
from gpumse.planning.goal import Goal
from gpumse.planning.job import ONLY_STOCK, Horizon
from gpumse.planning.objective import Cost, Objective, idle_target_f
from gpumse.planning.outset import Outset
from gpumse.planning.plan_model import PlanModel
from gpumse.planning.scoring import solve_status
from gpumse.planning.solvers.batched import solve_batch
from gpumse.planning.spec import Evaluations, Rebuilding, RebuildingTarget
from gpumse.population.biology import Biology, Quantity, Scale
from gpumse.population.fleets import Fishery
from gpumse.population.reference_f import NamedReference, Reference
from gpumse.population.stock import CalendarYear
from gpumse.variables import Status


class PlanInForce(NamedTuple):
    """The latest plan of each lane."""

    goal: Goal | None
    f: dict[int, Array]
    """For each year until the next plan is due."""
    status: Array
    is_void: Array | None
    """Where it rests on an assessment that failed."""


class Replanning(Rule):
    """A rule that finds a fresh optimal plan every year or few years, and follows it till then.

    It expects recruits on the curve, unless an index has seen them, and
    the last data year's biology to last.

    >>> Replanning(objective=["target_harvest", "end_point"], horizon=25).target_f.at
    'f0.1'
    """

    kind: ClassVar[str] = "replanning"
    objective: Objective
    """The terms whose sum each plan minimises."""
    horizon: Horizon = 25
    """The years of each plan."""
    plan_every: Horizon = 1
    """The years for which a plan's F is followed, whatever the stock does, before the next plan is
    made. It is at most the `horizon`."""
    last_year: CalendarYear | None = None
    """A year that no plan passes while it is still ahead; by default the horizon always recedes."""
    target_f: NamedReference = Reference()
    """The F of the target equilibrium, which is found once, at the first decision."""
    target_ssb: Positive | None = None
    """An SSB to reach in the year after the plan, in the stock's mass unit; by default none."""
    max_f: NonNegative | None = None
    """The most F in a plan, per year; by default the stock's."""
    scale: Scale = "fbar"
    """What the F is: "fbar", "apical" (the largest at any age) or "multiplier" (the effort)."""
    quantity: Quantity = "catch"
    """Whether the objective counts the "catch" or the "landings" as harvest."""
    control: Control = "effort"
    """How the F is put into effect: as the TAC of "catch" or "landings" that a short-term
    forecast gives for it, or directly, as "effort"."""
    max_evaluations: Evaluations = 2000
    """The most projections that the search for one plan may take."""

    @property
    def years_past_advice(self) -> int:
        return self.horizon

    def check(self) -> None:
        if self.plan_every > self.horizon:
            cause = f"is longer than the horizon of {self.horizon} years, when a plan runs out"
            raise InputError(f"{cause}; shorten it, or lengthen the horizon", ("plan_every",))
        for position, term in enumerate(self.objective):
            key = ("objective", position)
            if term.stocks:
                raise InputError("a simulation has one stock; remove this", (*key, "stocks"))
            if isinstance(term, Cost):
                raise InputError("a simulation has no cost of effort; remove this term", key)
            for name, value in term:
                is_dated = isinstance(value, Parameter) and "year" in value.dims
                if is_dated or (name == "years" and value):
                    message = "cannot go by year, since the horizon moves with each decision"
                    raise InputError(message, (*key, name))

    def idle_keys(self) -> IdleKeys:
        return idle_target_f(self.objective)

    def init(self, context: Context) -> None:
        context.lanes.need_values("the replanning rule, whose optimiser is steered by the host")

    def step(self, plan: PlanInForce | None, outlook: Outlook) -> tuple[PlanInForce, Advice]:
        if plan is None or outlook.year not in plan.f:
            plan = self._plan(outlook, plan.goal if plan else None)
        elif plan.is_void is not None and outlook.context.lanes.backend.to_host(plan.is_void).any():
            plan = self._mended(plan, outlook)
        target = outlook.at_f(plan.f[outlook.year], self.scale, self.control)
        return plan, Advice(target, plan.status)

    def _plan(self, outlook: Outlook, goal: Goal | None) -> PlanInForce:
        model = self._model(outlook, goal)
        if model.plan.needs_goal:
            goal = model.goal
        problem = build_problem(model)
        solution = solve_batch(problem, self.max_evaluations)
        planned = problem.at(solution.point)
        followed = enumerate(model.planned[: self.plan_every])
        f = {year: planned.paths.directed_f[0, row].copy() for row, year in followed}
        fit = outlook.estimate.status
        is_void = None if fit is None else fit != int(Status.SOLVED)
        return PlanInForce(goal, f, solve_status(planned, solution)["status"], is_void)

    def _mended(self, plan: PlanInForce, outlook: Outlook) -> PlanInForce:
        """Replace the void plans, until the next is due."""
        fresh = self._plan(outlook, plan.goal)
        choose = partial(outlook.xp.where, plan.is_void)
        f = {year: choose(fresh.f[year], plan.f[year]) for year in plan.f.keys() & fresh.f}
        status = choose(fresh.status, plan.status)
        return PlanInForce(plan.goal, f, status, choose(fresh.is_void, plan.is_void))

    def _model(self, outlook: Outlook, goal: Goal | None) -> PlanModel:
        context = outlook.context
        years = range(outlook.year, outlook.year + self.horizon)
        if self.last_year is not None and self.last_year in years:
            years = range(outlook.year, self.last_year + 1)
        targets = {}
        if self.target_ssb is not None:
            targets["ssb"] = RebuildingTarget(level=self.target_ssb, year=years.stop)
        plan = Rebuilding(
            objective=self.objective,
            scale=self.scale,
            quantity=self.quantity,
            fisheries={ONLY_STOCK: Fishery(max_f=self.max_f)},
            targets=targets,
            target_f=self.target_f,
        )
        lanes = replace(context.lanes, axes={"year": years})
        current = outlook.biology

        def biology(year: int) -> Biology:
            return current

        outset = Outset(
            lanes,
            outlook.population,
            biology,
            biology,
            context.dynamics,
            context.start_effort,
            given_recruits=dict(context.dynamics.known_recruits),
        )
        return PlanModel(plan, {ONLY_STOCK: outset}, lanes, years, goal)
