"""Which further results a study gets, and adding them to its own."""

from collections.abc import Sequence
from dataclasses import replace

import xarray as xr

from gpumse.ensemble.statistics.columns import with_errors
from gpumse.errors import InputError
from gpumse.evaluation.curves import EQUILIBRIUM, OVER_TARGET, TRADE_OFF
from gpumse.evaluation.recruitment import RECRUITMENT
from gpumse.evaluation.strategies import Derivation, Evaluation
from gpumse.evaluation.transition import BEST_BLEND, BREAK_EVEN, LONG_RUNS, YIELD_CURVE
from gpumse.evaluation.variability import ERROR_SHARE
from gpumse.management.rules.multiannual_tac import MultiannualTac
from gpumse.management.rules.transition import Transition
from gpumse.management.simulation import Simulation
from gpumse.parameters import Grid, leaves
from gpumse.parameters.idle import allowing_idle_keys

FOR_CAUTIONS = (RECRUITMENT,)
FOR_TABLES = (ERROR_SHARE, BEST_BLEND, BREAK_EVEN)
_OF_ANY_RULE = (RECRUITMENT, ERROR_SHARE, EQUILIBRIUM, TRADE_OFF)
_BY_KIND_OF_RULE = {
    Transition: (BEST_BLEND, BREAK_EVEN, YIELD_CURVE, LONG_RUNS),
    MultiannualTac: (OVER_TARGET,),
}


def derivations_for(job: Simulation) -> list[Derivation]:
    """Return those that suit a simulation's rules. A name that one of them needs is refused."""
    found = [*_OF_ANY_RULE]
    for kind, own in _BY_KIND_OF_RULE.items():
        if any(isinstance(leaf, kind) for _, leaf in leaves(job.procedure)):
            found += own
    statistics = next(Grid.of(job.statistics).cases(job.statistics)).statistics()
    given = {*job.grid().labels, *with_errors(statistics)}
    for name in given.intersection(_stored_names(found)):
        raise InputError(f"the name '{name}' cannot be used in the results; choose another")
    return found


@allowing_idle_keys()
def with_derived(evaluation: Evaluation, derivations: Sequence[Derivation]) -> xr.Dataset:
    """Return the results with their statistics described, and with these derived afresh."""
    case = evaluation.first
    results = evaluation.results.drop_vars(_stored_names(derivations), errors="ignore")
    results = case.statistics.described(results, **case.units())
    evaluation = replace(evaluation, results=results)
    for derivation in derivations:
        results = results.assign(derivation.to_store(evaluation))
    return results


def _stored_names(derivations: Sequence[Derivation]) -> list[str]:
    return [name for one in derivations for name in one.stored_names.values()]
