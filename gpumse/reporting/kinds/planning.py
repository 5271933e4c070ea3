"""The report of rebuilding plans."""

from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from typing import Any, ClassVar

import xarray as xr

from gpumse.evaluation.bands import with_bands
from gpumse.parameters import Grid, leaves
from gpumse.planning.job import Planning
from gpumse.planning.spec import Rebuilding
from gpumse.reporting.biology import biology_table
from gpumse.reporting.following import (
    following_headings,
    following_sentences,
    following_table,
    is_followed,
)
from gpumse.reporting.kinds.base import Report
from gpumse.reporting.page import Conclusions, Part, Table
from gpumse.reporting.planning import Plans
from gpumse.reporting.tables import SE_CAPTION

_NOT_CHOSEN = (
    *("bycatch_noise", "start_bias", "implementation_bias", "implementation_noise"),
    *("predation", "recruit_classes", "prices"),
)


class PlanReport(Report[Planning]):
    """Gives each plan, and how it fares if it was followed under uncertainty."""

    usual_title: ClassVar[str] = "Rebuilding plans"

    @cached_property
    def plans(self) -> Plans:
        return Plans(self.job, self.results, self.chosen)

    def findings(self) -> Conclusions:
        found = self.plans.findings()
        followed = following_sentences(self.results) if is_followed(self.results) else ()
        return Conclusions([*found.results, *followed], found.cautions)

    def models(self) -> Collection[str]:
        job = self.job
        plans = (leaf for _, leaf in leaves(job.plan) if isinstance(leaf, Rebuilding))
        given = tuple(getattr(plan, name) for plan in plans for name in _NOT_CHOSEN)
        return list(Grid.of((job.stock, job.stocks, given)).labels)

    def summary(self) -> Any:
        return self.plans.summary()

    def tables(self) -> Mapping[str, Any]:
        tables = self.plans.tables()
        if len(fisheries := self.plans.fisheries()):
            tables["fisheries"] = fisheries
        if is_followed(self.results):
            tables["following"] = following_table(self.results)
        return tables

    def headings(self) -> Mapping[str, str]:
        return self.plans.headings()

    def parts(self) -> Iterator[Part]:
        from gpumse.reporting.plots.planning import plan_parts

        yield from plan_parts(self.plans)
        if len(fisheries := self.plans.fisheries()):
            total = f"Total {self.plans.fishing(self.plans.points[:1])}"
            caption = f"Catches are of all the planned years. {total} includes bycatch."
            labels = [*self.results.attrs["grid"], "fishery"]
            yield Table(
                "Each fishery",
                fisheries,
                caption,
                labels,
                headings=self.headings(),
                name="fisheries",
            )
        if is_followed(self.results):
            yield Table(
                "The plans under uncertainty",
                following_table(self.results, brief=True),
                f"The table named following has each stock's own figures too. {SE_CAPTION}",
                self.results.attrs["grid"],
                headings=following_headings(self.results),
                name="following",
            )
        point = self.plans.groups[0][1][0]
        if aged := self.plans.case(point).aged_stocks:
            dims = Grid.of((self.job.stock, self.job.stocks)).labels
            yield biology_table(aged, {dim: point[dim] for dim in point if dim in dims})

    def completed(self) -> xr.Dataset:
        return with_bands(self.job, self.results)
