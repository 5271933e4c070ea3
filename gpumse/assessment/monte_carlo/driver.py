"""Running a Monte Carlo assessment, with the deterministic run beside it."""

import warnings
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any, Unpack

import xarray as xr

from gpumse.assessment.assess import conventions
from gpumse.assessment.fit_warnings import check_determined
from gpumse.assessment.method import Method
from gpumse.assessment.monte_carlo.cautions import cautions
from gpumse.assessment.monte_carlo.distributions import exact_quantiles
from gpumse.assessment.monte_carlo.job import MonteCarlo
from gpumse.assessment.monte_carlo.outputs import DERIVED, DETERMINISTIC, PERTURBED
from gpumse.assessment.monte_carlo.predictions import Predictions
from gpumse.assessment.monte_carlo.uncertainty import Uncertainty
from gpumse.assessment.prepare import stock_data
from gpumse.assessment.vpa.adapt import Adapt
from gpumse.ensemble import Execution, Job, Run, RunOptions, read_options, run, takes_run_options
from gpumse.ensemble.store.publishing import STORE
from gpumse.ensemble.workload import DEFAULT_REPLICATES
from gpumse.errors import GpumseWarning, InputError, section
from gpumse.parameters import Each, Parameter, Spec
from gpumse.parameters.idle import refuse_idle_keys
from gpumse.parameters.tree import children

_MAX_SORTED_POINTS = 20
_MAX_SORTED_LANES = 20_000
"""Beyond these, sorting every quantity would be felt beside a run on a GPU."""
_MAX_LOADED_BYTES = 256 << 20
"""Larger results are read one grid point at a time."""

Describe = Callable[[xr.Dataset], xr.Dataset]
"""Given results with their saved variables, it returns only the further ones."""


@takes_run_options
def monte_carlo(
    data: xr.Dataset,
    uncertainty: Uncertainty,
    assessment: Method | None = None,
    predictions: Predictions | None = None,
    *,
    fbar_ages: tuple[int, int] | None = None,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """Perturb the data, assess the stock and predict, once for each replicate.

    `assessment` is ADAPT by default. Returns the variables named in `save` over (*grid,
    replicate, ...), each probability with its standard error as `NAME_se`, and the run without
    noise as `deterministic_NAME`. A replicate that fails has a `status` other than 0 and NaN for
    its results, and no probability counts it. `attrs["notes"]` repeats every warning.
    A run of up to 20 grid points and 20,000 replicates in all also has `exact_quantiles`.

    `save` may name "default" and "all"; "numbers" keeps what `condition([data, result])` needs.
    The other keywords are the `RunOptions`.

    >>> import gpumse as gm
    >>> from gpumse.resources import EXAMPLES
    >>> hake = gm.read_lowestoft(EXAMPLES / "hake_like")
    >>> errors = gm.Uncertainty(catch_numbers={"cv": 0.2}, index={"cv": 0.3})
    >>> advice = gm.Predictions(tacs=[50_000, 70_000])
    >>> result = gm.monte_carlo(hake, errors, predictions=advice, replicates=8)
    >>> result.tac_factor.dims, result.prob_above_status_quo_f.dims
    (('replicate', 'tac'), ('tac',))
    """
    if uncertainty is None:
        raise InputError("is required; Uncertainty() takes every input as exact", ("uncertainty",))
    job = MonteCarlo(
        data=stock_data(data),
        assessment=assessment or Adapt(),
        fbar_ages=fbar_ages,
        uncertainty=uncertainty,
        predictions=predictions or Predictions(),
    )
    settings, execution = read_options(options)
    grid = job.grid()
    count = settings.count or len(grid.replicates or range(DEFAULT_REPLICATES))
    is_small = grid.size <= _MAX_SORTED_POINTS and grid.size * count <= _MAX_SORTED_LANES
    describe = exact_quantiles if is_small and not execution.on_device else None
    results = run_monte_carlo(job, settings, execution, describe)
    results.attrs["notes"] = cautions(job, results)
    for note in results.attrs["notes"]:
        warnings.warn(note, GpumseWarning, stacklevel=2)
    return results


def run_monte_carlo(
    job: MonteCarlo, settings: Run, execution: Execution, describe: Describe | None = None
) -> xr.Dataset:
    """Run the replicates, with the deterministic run beside them.

    That goes first, so data that cannot be assessed never touch a store.
    """
    fixed, settings = before_the_replicates(job, settings, execution)
    derive = describe and partial(_described, describe, execution)
    return run(job, settings, execution, beside=fixed, derive=derive)


def before_the_replicates(
    job: MonteCarlo, settings: Run, execution: Execution
) -> tuple[xr.Dataset, Run]:
    """Return the deterministic run, and the settings with their groups of variables spelt out."""
    refuse_idle_keys(job)
    nominal = _at_medians(job.replace(uncertainty=None))
    cases = list(nominal.grid().cases(nominal))
    known = list({name: None for case in cases for name in case.variables()})
    kept = [name for name in known if name not in PERTURBED]
    once = settings.replace(replicates=1, save=kept, workers=1)
    fixed = run(nominal, once, Execution(client=execution.client))[kept]
    methods = [case.assessment for case in cases]
    with section("assessment"):
        check_determined(fixed["status"], methods)
    fixed = fixed.squeeze("replicate", drop=True).rename({n: DETERMINISTIC + n for n in kept})
    data = [case.prepared for case in cases]
    fixed.attrs = conventions(methods, data, [case.chosen_fbar_ages for case in cases])
    return fixed, settings.replace(save=settings.save and _expanded(settings.save, known))


def _described(
    describe: Describe, execution: Execution, _job: Job, found: xr.Dataset
) -> xr.Dataset:
    if execution.folder and found.attrs["saved"] and "replicate" not in found.dims:
        # The store is about to be finished.
        store = execution.folder.work / execution.stage / STORE
        saved = xr.open_zarr(store, chunks=None, consolidated=False, drop_variables="replicate")
        apart = {name: saved.variables[name] for name in found.attrs["saved"]}
        return with_described(describe, found, apart)
    return with_described(describe, found)


def with_described(
    describe: Describe, found: xr.Dataset, apart: Mapping[str, xr.Variable] | None = None
) -> xr.Dataset:
    """Return results with their statistics loaded, and with their saved variables described.

    `apart` holds any saved variables that the results do not.
    """
    found = found.drop_dims("featured_point", errors="ignore").drop_vars(DERIVED, errors="ignore")
    found = found.assign(found.drop_dims("replicate", errors="ignore").compute())
    if not found.attrs["saved"]:
        return found
    whole = found.assign(apart)
    return found.assign(describe(whole.compute() if whole.nbytes < _MAX_LOADED_BYTES else whole))


def _expanded(save: Collection[str], known: list[str]) -> list[str]:
    """Spell out the groups of variables. Numbers bring all else that `condition` needs."""
    groups = {
        "all": known,
        "default": [name for name in MonteCarlo.saved if name in known],
        "numbers": ["numbers", "fishing_mortality", "natural_mortality", "catch_numbers"],
    }
    return [*(member for name in save for member in groups.get(name, [name])), "status"]


def _at_medians(value: Any) -> Any:
    """The same value, with whatever varies by replicate at its median."""
    if isinstance(value, Parameter) and "replicate" in value.dims:
        return Parameter(value.array.median("replicate"))
    if isinstance(value, Each):
        return Each(value.dimension, value.labels, tuple(map(_at_medians, value.alternatives)))
    if not isinstance(value, Spec):
        return value
    fields = {name: _at_medians(child) for name, child in children(value).items()}
    is_same = all(fields[name] is child for name, child in value)
    return value if is_same else type(value)(**fields)
