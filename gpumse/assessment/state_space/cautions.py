"""What the user must be told about a state-space model and its fit."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from gpumse.assessment.prepare import Prepared
from gpumse.assessment.state_space.design import Design
from gpumse.assessment.state_space.options import Chosen
from gpumse.data.labels import labels_where
from gpumse.errors import brief
from gpumse.variables import Status

_VAGUE = 1
"""A standard error of log SSB."""


def unreached_years(chosen: Chosen, prepared: Prepared) -> Iterator[str]:
    """Name the years of the settings and of the indices that the fit does not reach."""
    reached = range(prepared.years.start, prepared.years.stop + 1)
    named = {
        "catch_scaling": list(chosen.get("catch_scaling") or ()),
        "extra_sd": [row[1] for row in chosen.get("extra_sd") or ()],
    }
    for name, given in named.items():
        if outside := sorted(set(given) - set(reached)):
            yield f"{name} names {brief(outside)}, which the data do not have"
    if unused := [year for year in prepared.index_years if year not in reached]:
        yield f"the indices of {brief(unused)} are not used: they lie outside the catches"


def doubtful_choices(chosen: Chosen, design: Design, prepared: Prepared) -> Iterator[str]:
    """Name what is legal, but is often a slip or has a consequence."""
    ages = np.array(prepared.layout.ages)
    unfished = set(np.flatnonzero(np.less(design.f_states, 0))) - set(prepared.layout.uncaught)
    if unfished:
        yield f"age {brief(ages[sorted(unfished)])} has no F, so its catches are not used"
    absolute = (one.fleet for one in design.equations if one.source >= len(ages) and not one.shift)
    for fleet in dict.fromkeys(absolute):
        yield f"{fleet} has an age without a catchability, which is then taken to be 1"
    if unseen := design.unseen_ages(prepared.is_observed):
        yield (
            f"the fish of age {brief(ages[list(unseen)])} in {prepared.years[0]} are never "
            "observed apart, so unlike in SAM they have a vague prior"
        )
    last = prepared.years[np.flatnonzero(prepared.is_observed[0].any(axis=1)).max(initial=0)]
    if last in (chosen.get("catch_scaling") or ()):
        yield f"the catch of {last} is scaled, but a simulation would take later ones as true"


def doubtful_results(results: xr.Dataset) -> Iterator[str]:
    """Name the parameters without curvature, and say if the stock's size is unknown."""
    is_solved = results["status"] == Status.SOLVED
    if "parameter_sd" in results and "parameters" in results:
        is_flat = results["parameter_sd"].isnull() & results["parameters"].notnull()
        if flat := labels_where(is_flat & is_solved, "parameter"):
            yield (
                f"the likelihood has no curvature in {brief(flat)}, so that has no standard "
                "error, and is held fixed in all the others"
            )
    if "sd_log_ssb" in results and (results["sd_log_ssb"].where(is_solved) > _VAGUE).any():
        yield "the data hardly fix the stock: an interval of SSB spans a factor of over 50"
