"""Which statistics a mixed fishery gets unasked."""

from collections.abc import Collection

from gpumse.ensemble import Statistic
from gpumse.ensemble.statistics.general import YearlyMean, YearlyProbability
from gpumse.management.performance.catalogue import CATALOGUE, Performance

_USUAL = (
    *("prob3", "prob_ever_below", "prob_any_below", "prob3_any"),
    *("mean_ssb", "mean_fbar", "mean_catch", "catch_over_tac", "mean_total_catch"),
    *("mean_effort", "prob_at_capacity", "quota_uptake", "prob_choke"),
    *("mean_revenue", "mean_profit", "mean_total_revenue", "mean_total_profit"),
)


def usual_for(performance: Performance, variables: Collection[str]) -> tuple[str, ...]:
    """Return the names of the usual statistics that these variables and any limit allow."""
    entries = ((name, CATALOGUE[name]) for name in _USUAL)
    return tuple(
        name
        for name, entry in entries
        if entry.fields["of"] in variables and (performance.limit or not entry.uses)
    )


def always_for(performance: Performance) -> dict[str, Statistic]:
    """Return the yearly statistics that the report draws."""
    found: dict[str, Statistic] = {
        "yearly_tac": YearlyMean(of="tac"),
        "yearly_counted_catch": YearlyMean(of="counted_catch"),
    }
    if performance.limit is not None:
        found["risk_any"] = YearlyProbability(of="ssb", limit=performance.limit, of_any="stock")
    return found
