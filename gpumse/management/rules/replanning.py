"""A fresh optimal plan every year, of which only the first year is used."""

from dataclasses import replace
from typing import Any, ClassVar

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


class Replanning(Rule):
    """A rule that finds a fresh optimal plan every year, and uses only its first year.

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

    def step(self, goal: Goal | None, outlook: Outlook) -> tuple[Any, Advice]:
        model = self._model(outlook, goal)
        if model.plan.needs_goal:
            goal = model.goal
        problem = build_problem(model)
        solution = solve_batch(problem, self.max_evaluations)
        planned = problem.at(solution.point)
        target = outlook.at_f(planned.paths.directed_f[0, 0].copy(), self.scale, self.control)
        return goal, Advice(target, solve_status(planned, solution)["status"])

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
