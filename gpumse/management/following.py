"""A plan that is followed in the closed loop, in futures that the planner did not foresee."""

import functools
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Unpack

import numpy as np
import xarray as xr

from gpumse.compute import Lanes, get_backend
from gpumse.ensemble import Run, RunOptions, read_options, run, takes_run_options
from gpumse.ensemble.statistics.general import YearlyMean
from gpumse.errors import InputError, brief, section
from gpumse.management.mixed_simulation import MixedSimulation
from gpumse.management.performance.catalogue import Performance
from gpumse.management.performance.statistics import TargetMissed
from gpumse.management.procedure import Procedure
from gpumse.management.rules.base import ConstantCatch, ConstantF
from gpumse.parameters import Grid, GridPoint, Parameter, Positive, Spec, to_data
from gpumse.parameters.idle import IdleKeys, allowing_idle_keys
from gpumse.parameters.tree import leaves, with_parameters
from gpumse.planning.cautions import described
from gpumse.planning.constraints import TOLERANCE
from gpumse.planning.job import Planning, planning_of
from gpumse.planning.plan_model import MIN_F, OwnBycatch, Pattern, PlanModel, fleet_of
from gpumse.planning.spec import Rebuilding
from gpumse.planning.tables import fixed_f
from gpumse.population.mixed.correlation import RecruitmentCorrelation
from gpumse.population.mixed.fishery import MixedFishery
from gpumse.population.mixed.fleet import Fleet
from gpumse.population.noise import Noise
from gpumse.population.stock import Stock

_OWN_TO_A_PLAN = (
    *("predation", "recruit_classes", "foresight", "bycatch_noise"),
    *("start_bias", "implementation_bias", "implementation_noise"),
)


class Following(Spec):
    """How the fisheries follow a plan, and what the plan did not foresee."""

    behaviour: Literal["effort", "own_stock", "min", "max"] = "effort"
    """Each fishery has its planned "effort". Or each stock's planned catch is its TAC, shared as
    planned, and a fishery stops at the quota of its "own_stock", at the first quota that runs out
    ("min"), or at the last ("max")."""
    capacity: Positive | None = None
    """The greatest effort under TACs, over the planned one; by default as a `Fleet`'s."""
    recruitment_noise: Noise | None = None
    """A noise on every stock's recruits, in place of its own; by default each keeps its own."""
    recruitment_correlation: RecruitmentCorrelation = Parameter(0)
    """As in a `MixedFishery`."""
    start_noise: Noise | None = None
    """A noise on each age of the starting numbers; by default each stock keeps its own."""
    catchability_noise: Noise | None = None
    """A noise on the F that each fishery's effort brings to each stock; by default none."""

    def idle_keys(self) -> IdleKeys:
        if self.behaviour == "effort":
            yield ("capacity",), 'on the planned effort; set behaviour = "min"'


def check_can_follow(planning: Planning, following: Following) -> None:
    """Raise `InputError` if any case of a plan has something that the closed loop lacks."""
    for case in planning.grid().cases(planning):
        for name in _OWN_TO_A_PLAN:
            if getattr(case.plan, name) != getattr(Rebuilding(), name):
                message = "is not in the closed loop, so such a plan cannot be followed; remove it"
                raise InputError(message, ("plan", name))
        for name, stock in case.named_stocks.items():
            if not isinstance(stock, Stock):
                raise InputError("has no ages, which the closed loop needs", ("stocks", name))
        for key, leaf in leaves(following, ("following",)):
            if isinstance(leaf, Parameter) and "year" in leaf.dims:
                years = case.planned if leaf.labels("year") else case.axes()["year"]
                with section(*key):
                    leaf.positions("year", years)


def following_job(planning: Planning, planned: xr.Dataset, following: Following) -> MixedSimulation:
    """Return the simulation in which every plan of some results is followed."""
    check_can_follow(planning, following)
    _check_is_of(planning, planned)
    both: Any = planning, following
    whole = Grid.of(both)
    plans = planning.grid().labels
    structural = tuple(dict.fromkeys([*plans, *whole.structural]))
    grid = Grid({dim: whole.labels[dim] for dim in structural}, structural, None)

    @functools.cache
    def case(*labels: tuple[str, Any]) -> dict[str, Any]:
        point = dict(labels)
        own, how = Grid.select(both, point)
        return _Followed(own, _at(planned, own, {d: point[d] for d in plans}), how).fields()

    def field(name: str) -> Any:
        return grid.build(lambda point: case(*point.items())[name])

    return MixedSimulation(**{name: field(name) for name in MixedSimulation.model_fields})


@takes_run_options
def follow_plan(
    stocks: Stock | Mapping[str, Stock],
    rebuilding: Rebuilding,
    planned: xr.Dataset,
    following: Following | None = None,
    *,
    years: int,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """Follow the results of `plan` in the closed loop, with each fishery as a fleet.

    `stocks`, `rebuilding` and `years` are as `plan` had them. The results are those of a mixed
    fishery, over the plan's grid and any of `following`, with `prob_missed_NAME` for each target.
    The other keywords are the `RunOptions`.

    >>> import gpumse as gm
    >>> stock = gm.Stock(
    ...     ages=[1, 2, 3], natural_mortality=0.2, stock_weight=[1, 2, 3], maturity=[0, 1, 1],
    ...     selectivity=1, recruitment=gm.Recruitment(curve=gm.Constant(recruits=1000)),
    ... )
    >>> rebuilding = gm.Rebuilding(targets={"safe": gm.RebuildingTarget(level=5000)})
    >>> planned = gm.plan(stock, rebuilding, years=5)
    >>> float(follow_plan(stock, rebuilding, planned, years=5, replicates=1).prob_missed_safe)
    0.0
    """
    planning = planning_of(stocks, rebuilding, years)
    job = following_job(planning, planned, following or Following())
    settings, execution = read_options(options)
    with allowing_idle_keys():
        return run(job, settings, execution)


def _check_is_of(planning: Planning, planned: xr.Dataset) -> None:
    """Refuse results whose numbers mean something else than this planning's would."""
    study = json.loads(planned.attrs.get("study", "{}"))
    given = to_data(planning, lambda _: None)
    pairs = {"years": (study.get("years"), given["years"])}
    for key in ("quantity", "scale"):
        pairs[key] = study.get("plan", {}).get(key), given["plan"].get(key)
    for key, (had, has) in pairs.items():
        if isinstance(had, int | str) and type(had) is type(has) and had != has:
            raise InputError(f"was made with {key} = {had}, not {has}", ("planned",))


def _at(planned: xr.Dataset, planning: Planning, point: GridPoint) -> xr.Dataset:
    """Return the tables of one plan, in its planned years."""
    tables = {}
    for name in ("directed_f", "tac", *["deadline"] * bool(planning.plan.targets)):
        if (values := described(planned, name)) is None:
            raise InputError(f"lacks {name}; pass what `plan` returned", ("planned",))
        tables[name] = values.isel(replicate=0, drop=True)
    axes = planning.axes()
    labels = {"year": planning.planned, "fishery": axes["fishery"], "stock": axes["stock"]}
    try:
        found = xr.Dataset(tables).sel({**point, **labels}).compute()
    except KeyError:
        found = None
    if found is None or found["tac"].ndim > 2 or found["tac"].isnull().any():
        message = f"is not a plan of these stocks and fisheries for {brief(planning.planned)}"
        raise InputError(message, ("planned",))
    return found


@dataclass(frozen=True)
class _Followed:
    """One plan as a mixed fishery. Each fleet's effort is 1 where it fishes as planned."""

    planning: Planning
    planned: xr.Dataset
    following: Following

    def fields(self) -> dict[str, Any]:
        fleets = self._all_fleets()
        return self._fields(fleets and self._with_planned_shares(fleets))

    def _fields(self, fleets: dict[str, Fleet]) -> dict[str, Any]:
        stocks = {name: self._stock(stock) for name, stock in self.planning.named_stocks.items()}
        fishery = MixedFishery(
            stocks=stocks,
            fleets=fleets,
            recruitment_correlation=self.following.recruitment_correlation,
        )
        return {
            "fishery": fishery,
            "procedures": {name: self._procedure(name) for name in stocks},
            "years": len(self._years),
            "statistics": self._statistics(),
        }

    def _all_fleets(self) -> dict[str, Fleet]:
        return self._earlier_fleets() | self._fleets()

    def _with_planned_shares(self, fleets: dict[str, Fleet]) -> dict[str, Fleet]:
        """Give each fleet the share of each year's TAC that it takes at its planned effort."""
        planning = self.planning
        taken = {"taken": YearlyMean(of=f"fleet_{planning.plan.quantity}")}
        as_planned = replace(self, following=Following())
        fields = as_planned._fields(as_planned._all_fleets())
        job = MixedSimulation(**fields | {"statistics": Performance(names=(), own=taken)})
        count = planning.plan.training_draws if planning.has_replicates else 1
        count = min(count, len(planning.grid().replicates or range(count)))
        with allowing_idle_keys():
            caught = run(job, Run(replicates=count, backend="numpy", save=()))["taken"]
        holds = [[stock in fleets[f].stocks for stock in planning.named_stocks] for f in fleets]
        caught = caught.where(caught.sum("fleet") > 0, xr.DataArray(holds, dims=("fleet", "stock")))
        shares = caught / caught.sum("fleet")
        return {
            name: fleet.replace(
                quota_share={s: shares.sel(fleet=name, stock=s, drop=True) for s in fleet.stocks}
            )
            for name, fleet in fleets.items()
        }

    @functools.cached_property
    def _deadlines(self) -> dict[str, int]:
        last = self.planning.planned.stop
        targets = self.planning.plan.targets
        due = {name: float(self.planned["deadline"].sel(target=name)) for name in targets}
        return {name: int(min(year, last)) for name, year in due.items()}

    @functools.cached_property
    def _years(self) -> range:
        """Those before the plan, its own, and the year after them if a target is due then."""
        years = self.planning.axes()["year"]
        return range(years[0], max([years[-1], *self._deadlines.values()]) + 1)

    @functools.cached_property
    def _model(self) -> PlanModel:
        replicates = np.array(self.planning.grid().replicates or [0])
        backend = get_backend("numpy", 64)
        return self.planning.model(Lanes(backend, self.planning.axes(), {}, replicates, seed=0))

    def _by_year(self, values: Any) -> xr.DataArray:
        """Label values over (year, lane) that start in the first year."""
        array = xr.DataArray(values[: len(self._years)], dims=("year", "replicate"))
        if array.sizes["replicate"] == 1:
            return array.squeeze("replicate").assign_coords(year=list(self._years))
        return array.assign_coords(year=list(self._years), replicate=self._model.lanes.replicates)

    def _in_all_years(self, planned: xr.DataArray) -> xr.DataArray:
        """Return a plan's values with 0 before them, and the last again after them."""
        values = planned.reset_coords(drop=True).reindex(year=list(self._years), method="ffill")
        return values.fillna(0).clip(min=0)

    def _per_f(self, stock: str, pattern: Pattern) -> xr.DataArray:
        """Return the multiplier on a selectivity that makes an F of 1, on the plan's scale."""
        unit = self._model.stocks[stock].f_per_effort(pattern)
        rows = np.broadcast_to(unit, (len(self._model.years), unit.shape[-1]))
        return self._by_year(1 / np.maximum(rows, MIN_F))

    def _gear(self, stock: str, pattern: Pattern) -> dict[str, Any]:
        gears = self._model.stocks[stock].outset.lanes.axes["fleet"]
        fleet = fleet_of(pattern)
        return {} if fleet is None else {stock: gears[fleet]}

    def _fleets(self) -> dict[str, Fleet]:
        """Return the fisheries that the plan ever opens."""
        following = self.following
        planned = self.planning.planned
        fleets = {}
        for name, fishery in self._model.fisheries.items():
            directed = self._in_all_years(self.planned["directed_f"].sel(fishery=name))
            behaviours = {"effort": "status_quo", "own_stock": fishery.stock}
            own = {stock: one for stock, one in fishery.shares if isinstance(one, OwnBycatch)}
            if directed.any():
                fleets[f"{name} fishery"] = Fleet(
                    catchability={
                        stock: directed
                        * self._held(share, planned).array
                        * self._per_f(stock, pattern)
                        for (stock, pattern), share in fishery.shares.items()
                    },
                    catchability_at_age={
                        stock: self._held(one.at_age, planned)
                        for stock, one in own.items()
                        if one.at_age
                    },
                    abundance_effect={
                        stock: one.effect for stock, one in own.items() if one.effect
                    },
                    gear=self._gear(*fishery.aim),
                    behaviour=behaviours.get(following.behaviour, following.behaviour),
                    capacity=1 if following.behaviour == "effort" else following.capacity,
                    over_quota="landed" if following.behaviour == "effort" else None,
                    catchability_noise=with_parameters(following.catchability_noise, self._held),
                )
        return fleets

    def _earlier_fleets(self) -> dict[str, Fleet]:
        """Return what fishes each stock in the years before the plan."""
        fleets = {}
        for name, stock in self._model.stocks.items():
            for pattern, f in zip(stock.patterns, fixed_f(self._model, name), strict=False):
                gear = self._gear(name, pattern)
                if f.any():
                    fleets[" ".join([name, *map(str, gear.values()), "before the plan"])] = Fleet(
                        catchability={name: self._by_year(f) * self._per_f(name, pattern)},
                        gear=gear,
                        behaviour="status_quo",
                        capacity=1,
                        over_quota="landed",
                    )
        return fleets

    def _stock(self, stock: Any) -> Stock:
        following = self.following
        if following.recruitment_noise:
            recruitment = stock.recruitment.replace(noise=following.recruitment_noise)
            stock = stock.replace(recruitment=recruitment)
        if following.start_noise:
            stock = stock.replace(start=stock.start.replace(noise=following.start_noise))
        held: Stock = with_parameters(stock, self._held)
        return held.replace(name=None)

    def _held(self, value: Parameter, years: Sequence[int] = ()) -> Parameter:
        """Give each simulated year the nearest value. A plain list is of some `years`, or all."""
        if "year" not in value.dims:
            return value
        labels = value.labels("year") or list(years or self.planning.axes()["year"])
        labelled = value.array.assign_coords(year=labels)
        return Parameter(labelled.reindex(year=sorted({*labels, *self._years}), method="nearest"))

    def _procedure(self, name: str) -> Procedure:
        """Return the planned TACs. Under effort they are only what the catch is measured by."""
        tac = self._in_all_years(self.planned["tac"].sel(stock=name))
        return Procedure(
            rule=ConstantCatch(tac=tac, quantity=self.planning.plan.quantity),
            first_year=self.planning.planned[0],
            interim=ConstantF(f=0),
        )

    def _statistics(self) -> Performance:
        planning = self.planning
        plan = planning.plan
        window = planning.planned[0], planning.planned[-1]
        own: dict[str, Any] = {
            f"prob_missed_{name}": TargetMissed(
                of=target.of,
                stocks=plan.stocks_of(name, planning.named_stocks),
                level=target.level * (1 - TOLERANCE),
                years=(self._deadlines[name],) * 2,
            )
            for name, target in plan.targets.items()
        }
        names = ("mean_total_catch", "mean_catch", "catch_over_tac", "mean_fbar", "mean_ssb")
        whole = Performance(names=names).statistics()
        return Performance(names=(), own={n: whole[n].replace(years=window) for n in names} | own)
