"""The errors of the start and of later assessments that `gpumse init` measures, or assumes."""

from typing import Any

import numpy as np
import xarray as xr

from gpumse.assessment import StateSpace
from gpumse.conditioning.measured_error import measured_error
from gpumse.data.tables import ERRORS
from gpumse.ensemble import Execution
from gpumse.errors import InputError
from gpumse.management.estimators.full_assessment import FullAssessment
from gpumse.management.estimators.short_cut import ShortCut
from gpumse.management.observation.from_fit import RealHistory
from gpumse.population.noise import AssessmentError
from gpumse.population.stock import Stock
from gpumse.study.init.data import has_estimates
from gpumse.study.init.management import STEPS_TO_FMSY, YEARS, f_step
from gpumse.study.init.proposal import Proposal
from gpumse.study.init.source import Source
from gpumse.study.kinds import SimulationStudy

_ASSUMED_START = {"sigma": 0.25, "correlation": 0.6}
"""They give SSB a log SD of about 0.2, which is the usual one behind Bpa."""
_ASSUMED_SHORT_CUT = {"bias": 1, "sigma": 0.2, "rho": 0.5}
_CATCH_CV = 0.1
_RECRUIT_YEARS = 10
_TRIAL_REPLICATES = 48
_MAX_FAILED = 0.05


def choose_start_error(proposal: Proposal, source: Source) -> None:
    """Propose an error for the starting numbers, unless the files or the fit give their own."""
    data = source.data
    fit = source.assessed.fit if source.assessed else None
    if "replicate" in source.past[-1]["numbers"].dims or ERRORS["numbers"] in data:
        return
    if fit is None or "sd_log_survivors" not in fit or "replicate" in fit.dims:
        why = "nothing measures the error of the last numbers, so a usual one is assumed"
        proposal.guess(
            "conditioning.start_noise", {"kind": AssessmentError.kind} | _ASSUMED_START, why
        )
    elif has_estimates(data):
        noise = {"kind": AssessmentError.kind} | _start_error(data, fit)
        why = f"N and F come without errors, so these are those of {source.name} on the same data."
        proposal.add("conditioning.start_noise", noise, why)


def _start_error(data: xr.Dataset, fit: xr.Dataset) -> dict[str, Any]:
    """Return the survivors' log SDs, and the correlation that gives the last SSB its own SD."""
    last = fit.isel(year=-1, drop=True)
    spawners = last["numbers"] * (data["stock_weight"] * data["maturity"]).isel(year=-1, drop=True)
    parts = (last["sd_log_numbers"] * spawners / spawners.sum()).values
    apart = np.nansum(parts**2)
    together = np.nansum(parts) ** 2
    correlation = (float(last["sd_log_ssb"]) ** 2 - apart) / max(together - apart, 1e-12)
    sigma = fit["sd_log_survivors"].fillna(_ASSUMED_START["sigma"]).clip(max=1)
    return {
        "sigma": sigma.values.round(2).tolist(),
        "correlation": round(float(np.clip(np.nan_to_num(correlation), 0, 1)), 2),
    }


def assume_short_cut(proposal: Proposal, reason: str) -> None:
    """Propose a usual error for the later assessments, and say why none is measured."""
    why = f"{reason}, so an unbiased but persistent error is assumed for each year's assessment"
    proposal.guess("procedure.estimator", _short_cut(**_ASSUMED_SHORT_CUT), why)


def measure_short_cut_error(proposal: Proposal, source: Source, stock: Stock) -> dict[str, Any]:
    """Propose the short cut that errs as the assessment does, and return the full loop's stages.

    A trial of the full loop shows only the errors of a model that is right. The retrospective can
    show that it is wrong, so the greater bias and SD of the two are taken.
    """
    stages = _full_loop(source)
    error = _in_the_loop(proposal, stages, stock)
    seen = _in_retrospect(source)
    error |= {name: max(error[name], seen[name]) for name in ("bias", "sigma") if name in seen}
    error = {name: round(value, 2) for name, value in error.items()}
    why = (
        f"The error of {source.name}, measured in {_TRIAL_REPLICATES} replicates of the full loop. "
        "Where its retrospective shows a greater bias or SD, that is taken."
    )
    proposal.add("procedure.estimator", _short_cut(**error), why)
    return stages


def _short_cut(bias: float, sigma: float, rho: float) -> dict[str, Any]:
    noise = {"kind": "lognormal", "sigma": sigma, "rho": rho, "centre": "median"}
    return {"kind": ShortCut.kind, "bias": bias, "noise": noise}


def _full_loop(source: Source) -> dict[str, Any]:
    assert source.method is not None
    observer: dict[str, Any] = {"kind": RealHistory.kind}
    if source.method["kind"] != StateSpace.kind:  # a VPA has no error in the catches to carry on
        observer["catch_cv"] = _CATCH_CV
    estimator = {"kind": FullAssessment.kind, "method": source.method}
    return {"observer": observer, "estimator": estimator | {"recruit_years": _RECRUIT_YEARS}}


def _in_the_loop(proposal: Proposal, stages: dict[str, Any], stock: Stock) -> dict[str, float]:
    """Measure the error under the advice rule at about Fmsy, and refuse a method that fails."""
    table = proposal.table("data", "assessment", "conditioning", "points", "procedure")
    f_target = STEPS_TO_FMSY * f_step(stock)
    rule = {"kind": "advice_rule", "f_target": f_target, "trigger": {"point": "btrigger"}}
    table["procedure"] |= stages | {"rule": rule}
    names = {name: f"short_cut_{name}" for name in _ASSUMED_SHORT_CUT}
    results = SimulationStudy(
        **table,
        years=YEARS,
        statistics={"names": list(names.values())},
        run={"replicates": _TRIAL_REPLICATES, "save": []},
    ).execute(Execution())
    if (failed := float(results["prob_failed"].max())) > _MAX_FAILED:
        raise InputError(f"fails in {failed:.0%} of the years when it is in the loop")
    error = {name: float(results[column].mean()) for name, column in names.items()}
    if not np.isfinite(list(error.values())).all():
        raise InputError("gives no estimate of SSB when it is in the loop")
    return error | {"rho": float(np.clip(error["rho"], 0, 0.95))}


def _in_retrospect(source: Source) -> dict[str, float]:
    assert source.assessed is not None
    try:
        assert source.assessed.retrospective is not None
        error = measured_error(source.assessed.retrospective)
    except InputError:  # too few years, or too few peels that converge
        return {}
    return {name: float(value.median()) for name, value in error.items()}
