"""How much of the variability of yield and of F is due to errors in the data.

A study asks for this by taking such a variability over a grid that has one label without errors.
"""

from typing import Any

import xarray as xr

from gpumse.ensemble.differences import differences
from gpumse.ensemble.statistics.base import jackknife_error
from gpumse.ensemble.statistics.general import Change
from gpumse.evaluation.strategies import Derivation, Evaluation
from gpumse.management.estimators.full_assessment import FullAssessment
from gpumse.management.observation.catch_at_age import CatchAtAge
from gpumse.management.procedure import Procedure
from gpumse.parameters import leaves


def variabilities(evaluation: Evaluation, of: tuple[str, ...] = ("catch", "fbar")) -> list[str]:
    """Return the names of the statistics that are the root mean square of a yearly change."""
    return [
        name
        for name, one in evaluation.declared.items()
        if isinstance(one, Change) and one.of in of and one.size == "root_mean_square"
    ]


def _from_errors(evaluation: Evaluation) -> xr.Dataset | None:
    """Find the variability with errors less that without, and its paired standard error."""
    names = variabilities(evaluation)
    if not names or (exact := _without_errors(evaluation)) is None:
        return None
    added = differences(evaluation.results, **exact).transpose(*evaluation.grid, ...)
    meanings = {"": "Variability that errors add", "_se": "Its paired standard error"}
    found = {}
    for suffix, meaning in meanings.items():
        values = added[[name + suffix for name in names]].to_dataarray("statistic")
        values = values.assign_coords(statistic=names).transpose(..., "statistic")
        found[f"variability{suffix}"] = evaluation.described(values, meaning)
    return xr.Dataset(found, attrs={"at": [exact]})


def _error_shares(evaluation: Evaluation) -> xr.Dataset | None:
    """Find 1 - the variability without errors / that with them, and its paired standard error."""
    names = variabilities(evaluation)
    if not names or (exact := _without_errors(evaluation)) is None:
        return None

    def share(values: xr.DataArray) -> xr.DataArray:
        noisy = values.drop_sel(exact)
        found = 1 - values.sel(exact, drop=True) / noisy.where(noisy > 0)
        return found.transpose(*evaluation.grid, "statistic", ...)

    results = evaluation.results
    value = share(evaluation.statistics[names].to_dataarray("statistic"))
    left_out = share(results["jackknife"].sel(statistic=names))
    error = jackknife_error(value.values, left_out.values, results["group_size"].values)
    found = {
        "share": evaluation.described(value, "Share of the variability that is due to errors"),
        "share_se": evaluation.described(value.copy(data=error), "Its paired standard error"),
    }
    return xr.Dataset(found, attrs={"at": [exact]})


def _without_errors(evaluation: Evaluation) -> dict[str, Any] | None:
    """Find the dimension along which the errors vary, and its one label without any."""
    if not any(isinstance(leaf, CatchAtAge) for _, leaf in leaves(evaluation.job)):
        return None
    for dim in evaluation.grid:
        points = [{dim: label} for label in evaluation.results.indexes[dim].tolist()]
        for start in ({}, evaluation.featured[0]):
            exact = [p for p in points if _is_exact(evaluation.case({**start, **p}).procedure)]
            if len(exact) == 1 < len(points):
                return exact[0]
    return None


def _is_exact(procedure: Procedure) -> bool:
    return (
        isinstance(procedure.observer, CatchAtAge)
        and isinstance(procedure.estimator, FullAssessment)
        and procedure.observer.is_exact
        and procedure.estimator.recruits == "observed"
        and not (procedure.assumes or procedure.misreporting or procedure.recruit_index)
    )


FROM_ERRORS = Derivation(
    "from_errors", ("variability", "variability_se", "statistic"), _from_errors
)
ERROR_SHARE = Derivation("error", ("share", "share_se", "statistic"), _error_shares)
