"""The variables and the statistics of a plan."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from gpumse.ensemble import Statistic
from gpumse.ensemble.statistics.general import (
    Mean,
    Probability,
    Severity,
    StatusShare,
    YearlyMean,
    YearlyProbability,
    YearlySeverity,
)
from gpumse.planning.spec import Rebuilding
from gpumse.population.reference_f import ReferenceName
from gpumse.variables import VARIABLES, Variable

_BY_STOCK = ("year", "stock")
_BY_FISHERY = ("year", "fishery")
_BY_TARGET = ("target",)

REFERENCE_FS: dict[str, ReferenceName] = {
    "f01": "f0.1",
    "f01_total": "f0.1_total",
    "fmsy": "fmsy",
    "fcrash": "fcrash",
}
"""The variables that hold the Fbar at a reference point."""

ALWAYS = {
    **{
        n: replace(VARIABLES[n], dims=_BY_STOCK)
        for n in ("ssb", "biomass", "recruits", "catch", "fbar")
    },
    "tac": Variable(_BY_STOCK, "mass", "Catch that the planner expects"),
    "unfished_ssb": Variable(_BY_STOCK, "mass", "SSB with every fishery closed"),
    "directed_f": Variable(_BY_FISHERY, "rate", "Directed F as planned"),
    "effort": Variable(_BY_FISHERY, "", "Effort as planned"),
    "total_f": Variable(_BY_FISHERY, "rate", "F on the fishery's stock, bycatch included"),
    "f_limit": Variable(_BY_FISHERY, "rate", "Limit on F"),
    "start_numbers": Variable(("stock", "age"), "count", "Numbers on the first 1 January"),
    "f01": Variable(("stock",), "rate", "Fbar at F0.1"),
    "f01_total": Variable(("stock",), "rate", "Fbar at F0.1 of total yield"),
    "fmsy": Variable(("stock",), "rate", "Fbar of the greatest equilibrium yield"),
    "fcrash": Variable(("stock",), "rate", "Least Fbar at which the stock collapses"),
    "loss": Variable((), "", "Value of the objective, penalties included"),
    "evaluations": Variable((), "", "Projections that the optimiser made"),
    "status": Variable((), "status", "How the search ended; capped if a constraint cannot be met"),
}
WITH_GOAL = {
    "goal_f": Variable(_BY_FISHERY, "rate", "F of the target equilibrium"),
    "goal_ssb": Variable(("stock",), "mass", "SSB of the target equilibrium"),
    "goal_catch": Variable(("stock",), "mass", "Catch of the target equilibrium"),
    "years_to_goal": Variable(("stock",), "years", "Closure that brings the SSB to the goal's"),
    "end_miss": Variable(("stock",), "", "Relative distance of the final numbers from the goal's"),
}
WITH_TARGETS = {
    "target_level": Variable(_BY_TARGET, "mass", "Level to be reached"),
    "deadline": Variable(_BY_TARGET, "", "Year in which it is to be reached"),
    "reached": Variable(_BY_TARGET, "", "Share of the level that the plan expects by then"),
    "achieved": Variable(_BY_TARGET, "", "Share of the level by then, as the plan turns out"),
    "shortest_time": Variable(_BY_TARGET, "years", "Closure that reaches the level"),
}
VERDICTS = {"falls_short": Variable(_BY_TARGET, "", "1 if short of the level at the deadline")}
WITH_CHANGE = {
    "worst_change": Variable(
        ("stock",), "", "Catch over last year's where the limit is most tried"
    ),
    "change_missed": Variable(("stock",), "", "1 if the limit on the change of catch is broken"),
}
WITH_BYCATCH = {
    "bycatch_share": Variable(
        ("fishery", "stock"), "", "Mean F on the stock per unit of directed F"
    )
}
WITH_PROFILE = {"profile": Variable(("multiplier",), "", "Minus the loss, with all F multiplied")}

TABLES = ALWAYS | WITH_GOAL | WITH_TARGETS | VERDICTS | WITH_CHANGE | WITH_BYCATCH | WITH_PROFILE
ESSENTIAL = ("ssb", "catch", "tac", "directed_f", "status", *WITH_TARGETS, *WITH_CHANGE)
BANDED = ("ssb", "biomass", "recruits", "catch", "tac", "total_f", "directed_f")
_AS_EFFORT = {
    "directed_f": "Directed effort as planned",
    "total_f": "Effort on the stock",
    "f_limit": "Limit on effort",
    "goal_f": "Effort of the target equilibrium",
}
"""What these are if the plan's scale is a multiplier, which is no rate."""

_TALLIED = {
    "harvest": Variable(("year",), "mass", "Catch of all stocks"),
    "summed_harvest": Variable((), "mass", "Catch of all stocks and planned years"),
    "summed_catch": Variable(("stock",), "mass", "Catch of all planned years"),
    "harvest_cv": Variable((), "%", "CV of the harvest over the planned years"),
    "years_closed": Variable((), "years", "Planned years with every fishery closed"),
    "first_closure": Variable((), "years", "Closed years before the first fishing"),
}
CATCHES_BY_FISHERY = {
    "summed_directed_catch": Variable(("fishery",), "mass", "Its catch of its own stock"),
    "summed_bycatch": Variable(("fishery",), "mass", "Its catch of other stocks"),
    "summed_stock_catch": Variable(("fishery",), "mass", "All fisheries' catch of its stock"),
}
_BY_FISHERY_TALLIED = CATCHES_BY_FISHERY | {
    "fishery_years_closed": Variable(("fishery",), "years", "Planned years in which it is closed"),
}
_SHORTFALLS = {
    "shortfall": Variable(("year", "target"), "mass", "Shortfall from the level"),
    "final_shortfall": Variable(_BY_TARGET, "mass", "Shortfall at the deadline"),
}


def tables_of(plan: Rebuilding) -> dict[str, Variable]:
    """Return the variables that describe each plan."""
    optional = [
        (plan.needs_goal, WITH_GOAL),
        (plan.targets, WITH_TARGETS | VERDICTS),
        (plan.catch_change, WITH_CHANGE),
        (any(fishery.bycatch for fishery in plan.fisheries.values()), WITH_BYCATCH),
        (plan.profile, WITH_PROFILE),
    ]
    tables = ALWAYS | {name: v for given, group in optional if given for name, v in group.items()}
    for name in tables.keys() & _AS_EFFORT if plan.scale == "multiplier" else ():
        tables[name] = replace(tables[name], unit="", meaning=_AS_EFFORT[name])
    return tables


def variables_of(plan: Rebuilding) -> dict[str, Variable]:
    """Return a plan's tables, and the variables that only its statistics need."""
    return tables_of(plan) | _TALLIED | _BY_FISHERY_TALLIED | (_SHORTFALLS if plan.targets else {})


def statistics_of(
    plan: Rebuilding, stocks: Sequence[str], planned: range, is_random: bool
) -> dict[str, Statistic]:
    """Return the statistics. One of a stock or a target is a column of its own in the summary."""
    window = (planned[0], planned[-1])
    found: dict[str, Statistic] = {"total_catch": Mean(of="summed_harvest")}
    for name in stocks if len(stocks) > 1 else ():
        found[f"catch_{name}"] = Mean(of="summed_catch", at={"stock": name})
    found |= {
        "mean_harvest": Mean(of="harvest", years=window),
        "cv_harvest": Mean(of="harvest_cv"),
        "closed_years": Mean(of="years_closed"),
        "initial_closure": Mean(of="first_closure"),
        "mean_loss": Mean(of="loss"),
    }
    if len(fisheries := plan.fisheries_for(stocks)) > 1:
        for name in fisheries:
            found[f"closed_years_{name}"] = Mean(of="fishery_years_closed", at={"fishery": name})
        found |= {
            "fishery_closed_years": Mean(of="fishery_years_closed"),
            "mean_directed_f": Mean(of="directed_f", years=window),
            "mean_total_f": Mean(of="total_f", years=window),
            "directed_catch": Mean(of="summed_directed_catch"),
            "bycatch_taken": Mean(of="summed_bycatch"),
            "stock_catch": Mean(of="summed_stock_catch"),
        }
    for name in plan.targets if is_random else ():
        at = {"target": name}
        short: dict[str, Any] = {"at": at, "limit": 0, "side": "above"}
        found |= {
            f"mean_risk_{name}": Mean(of="shortfall", at=at, years=window),
            f"mean_prob_below_{name}": Probability(of="shortfall", years=window, **short),
            f"mean_severity_{name}": Severity(of="shortfall", years=window, **short),
            f"final_risk_{name}": Mean(of="final_shortfall", at=at),
            f"prob_missed_{name}": Mean(of="falls_short", at=at),
            f"final_severity_{name}": Severity(of="final_shortfall", **short),
            f"risk_{name}": YearlyMean(of="shortfall", at=at),
            f"prob_below_{name}": YearlyProbability(of="shortfall", **short),
            f"severity_{name}": YearlySeverity(of="shortfall", **short),
        }
    found["prob_infeasible"] = StatusShare(of="status", status="capped")
    found["prob_not_converged"] = StatusShare(of="status", status="not_converged")
    return found
