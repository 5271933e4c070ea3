"""Which further results a study gets, and adding them to its own."""

from collections.abc import Sequence
from dataclasses import replace

import xarray as xr

from gpumse.evaluation.curves import EQUILIBRIUM, OVER_TARGET, TRADE_OFF
from gpumse.evaluation.recruitment import RECRUITMENT
from gpumse.evaluation.strategies import Derivation, Evaluation
from gpumse.evaluation.transition import BEST_BLEND, BREAK_EVEN, YIELD_CURVE
from gpumse.evaluation.variability import ERROR_SHARE, FROM_ERRORS
from gpumse.management.rules.multiannual_tac import MultiannualTac
from gpumse.management.rules.transition import Transition
from gpumse.management.simulation import Simulation
from gpumse.parameters import leaves
from gpumse.parameters.idle import allowing_idle_keys

FOR_CAUTIONS = (RECRUITMENT,)
FOR_TABLES = (ERROR_SHARE, FROM_ERRORS, BEST_BLEND, BREAK_EVEN)
_OF_ANY_RULE = (RECRUITMENT, ERROR_SHARE, FROM_ERRORS, EQUILIBRIUM, TRADE_OFF)
_BY_KIND_OF_RULE = {
    Transition: (BEST_BLEND, BREAK_EVEN, YIELD_CURVE),
    MultiannualTac: (OVER_TARGET,),
}


def derivations_for(job: Simulation) -> list[Derivation]:
    """Return those that suit a simulation's rules."""
    found = [*_OF_ANY_RULE]
    for kind, own in _BY_KIND_OF_RULE.items():
        if any(isinstance(leaf, kind) for _, leaf in leaves(job.procedure)):
            found += own
    return found


@allowing_idle_keys()
def with_derived(evaluation: Evaluation, derivations: Sequence[Derivation]) -> xr.Dataset:
    """Return the results with their statistics described, and with these derived afresh."""
    case = evaluation.first
    results = evaluation.results
    stored = [name for one in derivations for name in one.stored_names(results).values()]
    results = results.drop_vars(stored, errors="ignore")
    results = case.statistics.described(results, **case.units())
    evaluation = replace(evaluation, results=results)
    for derivation in derivations:
        results = results.assign(derivation.to_store(evaluation))
    return results
