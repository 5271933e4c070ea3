"""The curves behind a report's figures: the equilibrium, and yield against risk."""

import numpy as np
import xarray as xr

from gpumse.ensemble import Run, run
from gpumse.evaluation.strategies import Derivation, Evaluation
from gpumse.parameters import Parameter, each
from gpumse.population.reference_points import EquilibriumCurve

_MAX_REPLICATES = 200


def _equilibrium(evaluation: Evaluation) -> xr.Dataset | None:
    """Find that of the first featured point's stock; of its replicates, the median."""
    point = evaluation.featured[0]
    job = EquilibriumCurve(stock=evaluation.case(point).stock, f=each("f", np.arange(301) / 200))
    replicates = min(len(job.grid().replicates or [0]), _MAX_REPLICATES)
    # A few hundred lanes need no compiler, and a cluster's driver may have none.
    curve = run(job, Run(backend="numpy", replicates=replicates, save=("fbar", "catch", "ssb")))
    if "replicate" in curve.dims:
        curve = curve.median("replicate", keep_attrs=True)
    curve = curve.dropna("f")  # where a feedback has no equilibrium
    if not curve.sizes["f"]:
        return None
    # Past the collapse there is nothing to see.
    return curve.isel(f=slice(int((curve["ssb"] > 0).sum()) + 2)).assign_attrs(at=[point])


def _trade_off(evaluation: Evaluation) -> xr.Dataset | None:
    """Find the strategies that no other beats in both yield and risk."""
    harvest = evaluation.harvest
    risk = evaluation.risk
    if harvest is None or risk is None or harvest.size < 3:
        return None
    harvest = harvest.transpose(*risk.dims)
    # A tuning may have ruled out a rule whose risk looks small.
    chosen = harvest.where(evaluation.verdict.is_safe) if evaluation.verdict else harvest
    yields = chosen.values.ravel()
    order = np.lexsort((-yields, risk.values.ravel()))
    is_best = np.zeros(len(order), np.int8)
    is_best[order] = yields[order] >= np.fmax.accumulate(yields[order])
    meaning = "1 where no strategy has more yield for less risk"
    front = evaluation.described(risk.copy(data=is_best.reshape(risk.shape)), meaning)
    risk = evaluation.described(risk, risk.attrs["long_name"])
    return xr.Dataset({"yield": harvest, "risk": risk, "front": front})


def _over_target(evaluation: Evaluation) -> xr.Dataset | None:
    """Set the mean SSB against the one at which a multi-annual TAC aims."""
    rule = getattr(evaluation.job.procedure, "rule", None)
    target = getattr(rule, "target_ssb", None)
    if not isinstance(target, Parameter) or "mean_ssb" not in evaluation.statistics:
        return None
    aim = target.array.mean([dim for dim in target.dims if dim not in evaluation.grid])
    ratio, error = (evaluation.statistics[name] / aim for name in ("mean_ssb", "mean_ssb_se"))
    return xr.Dataset(
        {
            "ratio": evaluation.described(ratio, "Mean SSB / target"),
            "ratio_se": evaluation.described(error, "Standard error: Mean SSB / target"),
        }
    )


EQUILIBRIUM = Derivation("equilibrium", ("fbar", "catch", "ssb", "f"), _equilibrium)
TRADE_OFF = Derivation("trade_off", ("yield", "risk", "front"), _trade_off)
OVER_TARGET = Derivation("ssb_to_target", ("ratio", "ratio_se"), _over_target)
