"""The results of a planning study as tables and sentences."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from gpumse.ensemble.statistics.columns import columns_by, with_errors
from gpumse.parameters import Grid, GridPoint
from gpumse.planning.cautions import described, grid_points, problems
from gpumse.planning.job import Planning
from gpumse.planning.outputs import REFERENCE_FS, WITH_GOAL, WITH_TARGETS
from gpumse.reporting import words
from gpumse.reporting.grids import spread
from gpumse.reporting.page import Conclusions
from gpumse.reporting.tables import summary_frame

_MAX_LINES = 6
_MAX_PANELS = 4
_MAX_SENTENCES = 8
_MAX_REPLICATES = 5
_HEADINGS = {
    "fishery_closed_years": "Closed years",
    "mean_directed_f": "Mean directed F",
    "mean_total_f": "Mean total F on its stock",
    "directed_catch": "Directed catch",
    "bycatch_taken": "Bycatch of other stocks",
    "stock_catch": "Whole catch of the stock",
    "total_catch": "Total catch",
    "mean_harvest": "Mean yearly catch",
    "cv_harvest": "CV of the catch (%)",
    "closed_years": "Closed years",
    "initial_closure": "Closed years at the start",
    "mean_loss": "Loss, with penalties",
    "prob_infeasible": "Share that break a constraint",
    "prob_not_converged": "Share not converged",
}
RISK_HEADINGS = {
    "prob_missed": "Chance of a miss",
    "final_severity": "Severity at the deadline",
    "final_risk": "Risk at the deadline",
    "mean_prob_below": "Mean yearly chance of a shortfall",
    "mean_severity": "Mean severity",
    "mean_risk": "Mean risk",
}
"""The statistics that each target of a random plan has, as NAME_TARGET."""
_MASSES = (
    *("directed_catch", "bycatch_taken", "stock_catch", "total_catch", "mean_harvest"),
    *("final_severity", "final_risk", "mean_severity", "mean_risk"),
)
_SCALES = {"fbar": "F", "apical": "apical F", "multiplier": "effort"}


@dataclass(frozen=True)
class Plans:
    """Puts a planning study's results into tables and sentences."""

    job: Planning
    results: xr.Dataset
    feature: Sequence[GridPoint] = ()
    """The grid points to draw. A dimension that one leaves out is drawn as lines."""
    _loaded: dict[str, xr.DataArray | None] = field(default_factory=dict)

    @cached_property
    def points(self) -> list[dict[str, Any]]:
        return grid_points(self.results)

    @property
    def is_random(self) -> bool:
        return bool(self.job.has_replicates)

    @cached_property
    def groups(self) -> list[tuple[GridPoint, list[GridPoint]]]:
        """The labels that the plans of one figure share, and those plans."""
        chosen = self.feature
        if not chosen:
            grid = list(self.results.attrs["grid"])
            sizes = [self.results.sizes[dim] for dim in grid]
            fixed = next(n for n in range(len(grid) + 1) if math.prod(sizes[n:]) <= _MAX_LINES)
            if fixed == len(grid) and grid:
                fixed -= 1
            keys = dict.fromkeys(tuple(point[dim] for dim in grid[:fixed]) for point in self.points)
            chosen = [dict(zip(grid, key, strict=False)) for key in keys][:_MAX_PANELS]
        return [(shared, spread(self._sharing(shared), _MAX_LINES)) for shared in chosen]

    def _sharing(self, shared: GridPoint) -> list[GridPoint]:
        return [point for point in self.points if shared.items() <= point.items()]

    def case(self, point: GridPoint) -> Planning:
        return Grid.select(self.job, point)

    def fishing(self, points: Sequence[GridPoint]) -> str:
        """Name what some plans set, by their scale: an F or an effort."""
        return " or ".join(dict.fromkeys(_SCALES[self.case(point).plan.scale] for point in points))

    def values(self, name: str) -> xr.DataArray | None:
        """A variable of the first few replicates, if the plans have it."""
        if name not in self._loaded:
            values = described(self.results, name)
            few = {"replicate": slice(_MAX_REPLICATES)}
            self._loaded[name] = None if values is None else values.isel(few).compute()
        return self._loaded[name]

    def first(self, name: str, point: GridPoint, **labels: str) -> Any:
        """Return a variable of one plan's first replicate, or None if the plans lack it."""
        values = self.values(name)
        return None if values is None else values.sel({**point, **labels}).isel(replicate=0)

    def summary(self) -> Any:
        """Return a row for each plan, with standard errors only if something is random."""
        frame = _as_in_the_study(summary_frame(self.results))
        errors = [f"{name}_se" for name in self.results.attrs["statistics"]]
        return frame if self.is_random else frame.drop(columns=errors, errors="ignore")

    def headings(self) -> dict[str, str]:
        """Return the summary's columns in words."""
        fishing = self.fishing(self.points[:1])
        case = self.case(self.points[0])
        mass = case.units()["mass"]

        def worded(column: str, text: str) -> str:
            text = text.replace(" F", f" {fishing}") if column in _HEADINGS else text
            return words.with_unit(text, mass) if column in _MASSES else text

        headings = {column: worded(column, text) for column, text in _HEADINGS.items()}
        for name in case.named_stocks:
            headings[f"catch_{name}"] = words.with_unit(f"Catch of {name}", mass)
        for name in case.axes()["fishery"]:
            headings[f"closed_years_{name}"] = f"Closed years of {name}"
        for name in case.plan.targets:
            whose = f", {name}" if len(case.plan.targets) > 1 else ""
            headings |= {
                f"{n}_{name}": worded(n, text + whose) for n, text in RISK_HEADINGS.items()
            }
        return headings

    def tables(self) -> dict[str, Any]:
        tables = {"plan": self.yearly(), "stocks": self.stocks(), "targets": self.targets()}
        if (numbers := self.values("start_numbers")) is not None:
            tables["numbers"] = self._frame({"start_numbers": numbers}, "stock", "age")
        if (profile := self.values("profile")) is not None:
            tables["profile"] = self._frame({"score": profile}, "multiplier")
        return {
            name: frame for name, frame in (tables | {"risk": self.risk()}).items() if len(frame)
        }

    def fisheries(self) -> Any:
        """Return a row for each plan and each of several fisheries."""
        names = columns_by(self.results, "fishery")
        kept = [name for name in names if self.is_random or not name.endswith("_se")]
        return self._frame({name: self.results[name] for name in kept}, "fishery")

    def yearly(self) -> Any:
        """A row for each plan and year, with the F of each fishery and the TAC of each stock."""
        columns = {}
        for name, title, dim in (
            ("directed_f", "f", "fishery"),
            ("effort", "effort", "fishery"),
            ("tac", "tac", "stock"),
            ("ssb", "ssb", "stock"),
        ):
            values = self.values(name)
            assert values is not None
            for label in values[dim].values.tolist():
                column = title if values.sizes[dim] == 1 else f"{title}_{label}"
                columns[column] = values.sel({dim: label}, drop=True)
        frame = self._frame(columns, "year")
        return frame.dropna(how="all", subset=list(columns)[: self.results.sizes["fishery"]])

    def stocks(self) -> Any:
        goal = [name for name, variable in WITH_GOAL.items() if variable.dims == ("stock",)]
        return self._of((*REFERENCE_FS, *goal, "worst_change"), "stock")

    def targets(self) -> Any:
        return self._of(tuple(WITH_TARGETS), "target")

    def risk(self) -> Any:
        yearly = [n for n in self.results.attrs["statistics"] if "year" in self.results[n].dims]
        return self._frame({name: self.results[name] for name in with_errors(yearly)}, "year")

    def risk_by_target(self) -> Any:
        """Return a row for each plan and target: a shortfall's chance, severity and risk."""
        targets = list(self.case(self.points[0]).plan.targets)
        columns = {
            name + end: xr.concat(
                [self.results[f"{name}_{target}{end}"] for target in targets],
                pd.Index(targets, name="target"),
            )
            for name in RISK_HEADINGS
            for end in ("", "_se")
            if targets and f"{name}_{targets[0]}" in self.results
        }
        return self._frame(columns, "target")

    def _of(self, names: Sequence[str], dim: str) -> Any:
        found = {name: self.values(name) for name in names}
        return self._frame({name: v for name, v in found.items() if v is not None}, dim)

    def _frame(self, columns: Mapping[str, xr.DataArray], *own: str) -> Any:
        if not columns:
            return pd.DataFrame()
        table = xr.Dataset(
            {name: c.drop_vars("replicate", errors="ignore") for name, c in columns.items()}
        )
        if not self.is_random:
            table = table.isel(replicate=0, missing_dims="ignore")
        dims = [d for d in (*self.results.attrs["grid"], "replicate", *own) if d in table.dims]
        return _as_in_the_study(table.to_dataframe(dim_order=dims).dropna(how="all").reset_index())

    def findings(self) -> Conclusions:
        shown = list({words.point(p): p for _, points in self.groups for p in points}.values())
        sentences = [self._sentence(point) for point in shown[:_MAX_SENTENCES]]
        if (more := len(self.points) - len(sentences)) > 0:
            sentences.append(f"summary.csv has {more} more plans.")
        cautions = problems(self.results)
        if any(self.case(point).plan.foresight for point in shown):
            cautions.append(
                "A plan with foresight knows its own future: it is a bound, not advice."
            )
        return Conclusions(sentences, cautions)

    def _sentence(self, point: GridPoint) -> str:
        case = self.case(point)
        at = self.results.sel(point)
        unit = case.units()["mass"]
        parts = [
            f"a catch of {words.number(float(at['total_catch']))} {unit} in {case.years} years"
        ]
        if not (self.is_random and case.plan.foresight):
            parts += _closures(at, case.years)
        for name in case.plan.targets:
            if self.is_random:
                parts.append(_miss(at, name, unit))
            elif self.first("falls_short", point, target=name):
                share = float(self.first("achieved", point, target=name))
                parts.append(f"target {name} at {100 * share:.4g}% of its level")
        return f"{f'With {words.point(point)}' if point else 'The plan'}: {', '.join(parts)}."


def _closures(at: xr.Dataset, years: int) -> Iterator[str]:
    """Say in how many years all fisheries are closed, and name those that are closed for longer."""
    if everywhere := float(at["closed_years"]):
        yield f"{words.number(everywhere)} of them closed"
    if "fishery_closed_years" not in at:
        return
    closed = at["fishery_closed_years"].to_series()
    for count in sorted(set(closed[closed > everywhere]), reverse=True):
        *others, last = closed.index[closed == count]
        who = f"fisheries {', '.join(others)} and {last}" if others else f"fishery {last}"
        span = f"for {words.number(count)} year{'s' * (count != 1)}"
        yield f"{who} closed {'throughout' if count == years else span}"


def _miss(at: xr.Dataset, target: str, unit: str) -> str:
    """Say how likely a target is missed, by how much if so, and the product of the two."""
    sizes = {
        name: float(at.get(f"final_{name}_{target}", math.nan)) for name in ("severity", "risk")
    }
    said = [f"{name} {words.number(size)} {unit}" for name, size in sizes.items() if size >= 0]
    chance = words.percent(at[f"prob_missed_{target}"])
    return f"target {target} missed with a probability of {chance} ({', '.join(said)})"


def _as_in_the_study(frame: Any) -> Any:
    """Switches are written as a study file writes them."""
    switches = frame.select_dtypes(bool)
    return frame.assign(**{name: switches[name].astype(str).str.lower() for name in switches})
