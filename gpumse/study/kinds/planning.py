"""A study that finds rebuilding plans."""

import json
from dataclasses import replace
from typing import Any, ClassVar

import xarray as xr
from pydantic import Field

from gpumse.conditioning.operating_model import OperatingModelSpec
from gpumse.ensemble import Execution, run, run_stage
from gpumse.ensemble.store.provenance import digest
from gpumse.errors import InputError
from gpumse.management.following import Following, check_can_follow, following_job
from gpumse.parameters import to_data
from gpumse.parameters.idle import allowing_idle_keys
from gpumse.planning.job import Horizon, Planning
from gpumse.planning.spec import Rebuilding
from gpumse.population.production import AnyStock
from gpumse.reporting.context import ReportContext
from gpumse.reporting.following import followed_variables
from gpumse.study.kinds.base import Study
from gpumse.study.kinds.with_stock import StockStudy


class PlanStudy(StockStudy):
    """Finds rebuilding plans for one stock, given or made from data, or for several by name."""

    kind: ClassVar[str] = "plan"
    years: Horizon
    """How many years are planned, up to 1,000."""
    stocks: dict[str, AnyStock] = Field(default_factory=dict)
    """Several stocks by name, in place of `[stock]` or `[data]`. One with `growth_rate`,
    `carrying_capacity` and `biomass` is a production stock."""
    plan: Rebuilding = Rebuilding()
    """The objective, the fisheries and the limits. By default, the greatest catch."""
    following: Following | None = None
    """How each plan is then tested in the closed loop; by default it is not."""

    def check_source(self) -> None:
        if not self.stocks:
            super().check_source()
            return
        for name in (*OperatingModelSpec.model_fields, "points", "guesses"):
            if getattr(self, name):
                raise InputError("cannot be combined with [stocks]; keep one of them", (name,))

    @property
    def job(self) -> Planning:
        stock = None if self.stocks else self.operating_model()
        return Planning(stock=stock, stocks=self.stocks, plan=self.plan, years=self.years)

    def rehearse(self) -> None:
        if self.following:
            check_can_follow(self.job, self.following)
        super().rehearse()

    def size(self) -> list[str]:
        after = ["Following the plans in the closed loop comes on top."] if self.following else []
        return [*super().size(), *after]

    def execute(self, execution: Execution) -> xr.Dataset:
        if not self.stocks:
            self.operating_model(execution)
            execution = self.tracked(execution)
        if self.following is None:
            return run(self.job, self.run, execution)
        following = self.following
        check_can_follow(self.job, following)

        def followed(job: Any, planned: xr.Dataset) -> xr.Dataset:
            simulation = following_job(job, planned, following)
            with allowing_idle_keys():
                results = run_stage(simulation, self.run, execution, "following")
            case = next(simulation.grid().cases(simulation))
            described = case.statistics.described(results, **case.units())
            return planned.assign(followed_variables(described))

        # The plans' job does not hold it, and a finished store of them cannot be extended.
        test = digest(json.dumps([to_data(following), self.run.replicates]).encode())
        code = {**execution.code, "[following] or its replicates": test}
        return run(self.job, self.run, replace(execution, code=code), derive=followed)

    def context(self, execution: Execution) -> ReportContext:
        return Study.context(self, execution) if self.stocks else super().context(execution)

    def reported_job(self) -> Planning:
        return self.job
