"""What `gpumse init` proposes for a data set, and why."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import xarray as xr

from gpumse.errors import GpumseWarning, InputError
from gpumse.formats import inspect_data
from gpumse.reporting import words
from gpumse.study.init.assessment_errors import (
    assume_short_cut,
    choose_start_error,
    measure_short_cut_error,
)
from gpumse.study.init.data import assessed_files, choose_files, has_estimates
from gpumse.study.init.management import choose_goal, choose_timing
from gpumse.study.init.operating_models import choose_models
from gpumse.study.init.proposal import Proposal
from gpumse.study.init.source import Source, fitted, methods_for, unfitted


def propose(path: Path, objects: Sequence[str] = ()) -> Proposal:
    """The settings of a study for some data. `InputError` says what must be settled first."""
    findings = inspect_data(path, object=objects)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GpumseWarning)  # the run repeats them
        files = assessed_files(findings) if path.is_dir() else []
        for file in files:
            others = "".join(f", or {other.name}" for other in files if other != file)
            why = f"it holds an assessment's own N and F. Or name the folder{others}"
            proposal = Proposal()
            proposal.guess("data.path", file, why)
            with suppress(InputError):  # the folder's other files may still do
                return _from_best_source(proposal, choose_files(proposal, inspect_data(file)))
        proposal = Proposal()
        proposal.add("data.path", path)
        if objects:
            proposal.add("data.object", list(objects))
        return _from_best_source(proposal, choose_files(proposal, findings))


def _from_best_source(proposal: Proposal, data: xr.Dataset) -> Proposal:
    """Complete a proposal with the best method that fits the data, and works in the loop."""
    if "year" not in data.dims:
        raise InputError("the data hold only indices; give the stock, and name these as `indices`")
    faults = []
    first_fitted = None
    for method in methods_for(proposal, data):
        draft = proposal.copy()
        try:
            source = fitted(draft, data, method)
            first_fitted = first_fitted or (draft.copy(), source)
            if "replicate" in data.dims:
                return _completed(draft, source, "no one assessment can carry on several data sets")
            return _completed(draft, source)
        except InputError as error:
            faults.append(f"{words.method(method['kind'])}: {error}")
    if first_fitted:
        return _completed(*first_fitted, "no assessment of these data works in the loop")
    if has_estimates(data):
        reason = "no model fits the surveys as they are" if faults else "the files have no surveys"
        return _completed(proposal, unfitted(proposal, data), reason)
    if faults:
        raise InputError(
            f"no assessment fits these data as they are ({'; '.join(faults)}); choose the years, "
            "ages and fleets in a study of the kind assessment, or supply an assessment's N and F"
        )
    raise InputError(
        "the data have no index and no assessed numbers, so nothing says how large the stock is; "
        "put a tuning file, or an assessment's N and F tables, beside them, and give the folder"
    )


def _completed(proposal: Proposal, source: Source, why_no_loop: str = "") -> Proposal:
    """Propose all that follows from the source, with a full loop unless there is a reason."""
    stock, has_regimes = choose_models(proposal, source.past)
    choose_start_error(proposal, source)
    choose_timing(proposal)
    full_loop: dict[str, Any] = {}
    if why_no_loop:
        assume_short_cut(proposal, why_no_loop)
    else:
        full_loop = measure_short_cut_error(proposal, source, stock)
    choose_goal(proposal, stock, has_regimes)
    if full_loop:
        why = f"The winner must also pass with {source.name} fitted again in every year."
        proposal.add("tuning.full_loop.observer", full_loop["observer"], why)
        if "assessment.method" in proposal.settings:
            full_loop["estimator"]["method"] = {"same_as": "assessment.method"}
        proposal.add("tuning.full_loop.estimator", full_loop["estimator"])
    if held := source.data.sizes.get("replicate"):
        proposal.add("run.replicates", held, "As many as the data have.")
    else:
        why = "From 1,000 up, until it is clear which rules keep the constraint."
        proposal.add("run.replicates", "auto", why)
    proposal.add("run.seed", 1)
    return proposal
