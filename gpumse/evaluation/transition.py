"""What a study of the transition rule derives: best blends, payback and the yield curve."""

import numpy as np
import xarray as xr

from gpumse.ensemble import Run, run
from gpumse.ensemble.statistics.general import Mean, YearlyMean
from gpumse.evaluation.strategies import Derivation, Evaluation
from gpumse.evaluation.variability import variabilities
from gpumse.management.performance.statistics import years_to_break_even
from gpumse.management.rules.transition import Transition
from gpumse.parameters import GridPoint, Parameter, each, leaves
from gpumse.population.reference_points import EquilibriumCurve, ReferencePoints


def blend_dim(evaluation: Evaluation) -> str | None:
    """Return the dimension of the grid along which a transition's blend varies, if any does."""
    for _, rule in leaves(evaluation.job.procedure):
        if isinstance(rule, Transition) and isinstance(rule.blend, Parameter):
            for dim in rule.blend.dims:
                if dim in evaluation.grid and rule.blend.array.sizes[dim] > 1:
                    return dim
    return None


def first_year(evaluation: Evaluation) -> int:
    """Return the first year that is fished under the rule."""
    case = evaluation.first
    first = case.procedure.first_decision
    return (case.stock.first_year if first is None else first) + case.procedure.advice_lag


def mean_yields(evaluation: Evaluation) -> list[str]:
    """Return the names of the statistics that are a mean catch."""
    declared = evaluation.declared.items()
    return [name for name, one in declared if isinstance(one, Mean) and one.of == "catch"]


def yearly_yield(evaluation: Evaluation) -> xr.DataArray | None:
    """Return the mean catch of each year, if the study took it."""
    for name, statistic in evaluation.first.named_statistics().items():
        if isinstance(statistic, YearlyMean) and statistic.of == "catch":
            return evaluation.results[name].compute().dropna("year", how="all")
    return None


def _best_blend(evaluation: Evaluation) -> xr.Dataset | None:
    """Find the blend with the most yield, or the least variability, by each criterion."""
    if (dim := blend_dim(evaluation)) is None:
        return None
    # Beside a store's own type of text, `idxmax` can put no NaN.
    statistics = evaluation.statistics.assign_coords({dim: evaluation.results[dim].values.tolist()})
    best = {name: statistics[name].idxmax(dim) for name in mean_yields(evaluation)}
    best |= {name: statistics[name].idxmin(dim) for name in variabilities(evaluation)}
    if not best:
        return None
    labels = xr.Dataset(best).to_dataarray("criterion")
    if labels.dtype.kind != "f":  # a store holds no NaN among text
        labels = labels.fillna("").astype(str)
    return xr.Dataset({"best": evaluation.described(labels, f"The best {dim}")})


def _break_even(evaluation: Evaluation) -> xr.Dataset | None:
    """Find the years to regain and repay the yield before the rule, and that of the status quo."""
    dim = blend_dim(evaluation)
    mean = yearly_yield(evaluation)
    first = first_year(evaluation)
    if dim is None or mean is None or first - 1 not in mean["year"][:-1]:
        return None
    baselines = {"": mean.sel(year=first - 1, drop=True)}
    for label in mean.indexes[dim]:
        rule = evaluation.case({dim: label}).procedure.rule
        if isinstance(rule, Transition) and (rule.blend.values == 1).all():
            baselines["_against_status_quo"] = mean.sel({dim: label}, drop=True)
    years = {}
    for suffix, baseline in baselines.items():
        gain = (mean - baseline).sel(year=slice(first, None)).transpose("year", ...)
        for measure in ("regain", "repay"):
            found = years_to_break_even(gain.values, cumulative=measure == "repay")
            years[f"years_to_{measure}{suffix}"] = gain.isel(year=0, drop=True).copy(data=found)
    stacked = xr.Dataset(years).to_dataarray("measure").transpose(..., "measure")
    return xr.Dataset({"years": evaluation.described(stacked, "Time to break even", "years")})


def _yield_curve(evaluation: Evaluation) -> xr.Dataset | None:
    """Find the yield per recruit along F, and at F0.1, at Fmax and at the F before the rule."""
    if not (points := featured_transitions(evaluation)):
        return None
    stock = evaluation.case(points[0]).stock
    if stock.feedback:  # it has no one curve per recruit
        return None
    settings = Run(backend="numpy", replicates=1)
    fbar = evaluation.results["fbar_band"].sel(points[0]).sel(quantile=0.5)
    before = max(first_year(evaluation) - 1, stock.first_year)
    found = run(ReferencePoints(stock=stock), settings).squeeze()
    marks = {
        "F0.1": float(found["fbar"].sel(point="f0.1")),
        "Fmax": float(found["fbar"].sel(point="fmax")),
        f"F in year {before}": float(fbar.sel(year=before, method="nearest")),
    }
    at = xr.DataArray(list(marks.values()), {"point": list(marks)})
    f = np.linspace(0, 1.3 * np.nanmax([0.1, *at.values]), 200)
    curve = run(EquilibriumCurve(stock=stock, f=each("f", f)), settings).squeeze()
    height = at.copy(data=np.interp(at, curve["fbar"], curve["yield_per_recruit"]))
    marked = {
        "point_fbar": at.assign_attrs(curve["fbar"].attrs),
        "point_yield_per_recruit": height.assign_attrs(curve["yield_per_recruit"].attrs),
    }
    return curve[["fbar", "yield_per_recruit"]].assign(marked).assign_attrs(at=points[:1])


def featured_transitions(evaluation: Evaluation) -> list[GridPoint]:
    """Return the featured grid points whose rule is a transition."""
    points = evaluation.featured
    return [p for p in points if isinstance(evaluation.case(p).procedure.rule, Transition)]


BEST_BLEND = Derivation("blend", ("best", "criterion"), _best_blend)
BREAK_EVEN = Derivation("break_even", ("years", "measure"), _break_even)
YIELD_CURVE = Derivation(
    "yield_curve",
    ("fbar", "yield_per_recruit", "point_fbar", "point_yield_per_recruit", "f", "point"),
    _yield_curve,
)
