"""Joint draws from a fit, as the labelled tables from which a stock is conditioned."""

import math
from collections.abc import Callable

import numpy as np
import xarray as xr

from gpumse.assessment.inputs import CATCH
from gpumse.assessment.state_space.errors import FleetErrors, process_sd
from gpumse.assessment.state_space.results import Analysis, sees_next_recruits
from gpumse.assessment.state_space.uncertainty import JointDraws
from gpumse.compute import Array

_BATCH = 256
"""Every batch is whole, so that no draw depends on the number of replicates."""


def joint_draws(
    analysis: Analysis, normals: Callable[[range, int], Array], replicates: int
) -> xr.Dataset:
    """Return what `Method.draws` does, for a fit of one lane."""
    drawn = JointDraws(analysis.curvature, analysis.design)
    ages = analysis.design.ages
    tables: dict[str, tuple[tuple[str, ...], Array]] = {}
    for first in range(0, replicates, _BATCH):
        standard = normals(range(first, first + _BATCH), drawn.size + ages)
        parameters, states = drawn(standard[ages:])
        batch = _stock(analysis, parameters, states, standard[:ages].T)
        for name, (dims, values) in (batch | _sampling(analysis, parameters)).items():
            if name not in tables:
                tables[name] = ("replicate", *dims), np.empty((replicates, *values.shape[1:]))
            tables[name][1][first : first + _BATCH] = values[: replicates - first]
    layout = analysis.inputs.layout
    labels = {
        "replicate": range(replicates),
        "year": analysis.inputs.years,
        "fleet": _sampled(analysis),
        **dict.fromkeys(("age", "other_age"), layout.ages),
    }
    return xr.Dataset(tables, {dim: list(at) for dim, at in labels.items()})


def _sampled(analysis: Analysis) -> list[str]:
    layout = analysis.inputs.layout
    return [CATCH, *(layout.fleets[at] for at in sorted(set(layout.cells[0])))]


def _stock(
    analysis: Analysis, parameters: Array, states: Array, normals: Array
) -> dict[str, tuple[tuple[str, ...], Array]]:
    design = analysis.design
    inputs = analysis.inputs
    years = len(inputs.years)
    numbers = np.exp(states[..., : design.ages])
    f = np.exp(states @ design.of_f.T) * design.of_f.any(axis=1)
    sd = process_sd(design, parameters)
    following = numbers[:, -1].copy()
    if states.shape[1] == years:
        mortality = analysis.backend.to_host(inputs.natural_mortality)[-1, :, 0]
        alive = following * np.exp(-f[:, -1] - mortality)
        for age in range(1, design.ages):
            following[:, age] = alive[:, design.equations[age].sums[0].ages].sum(axis=1)
        following *= np.exp(sd * normals)
    if not sees_next_recruits(inputs):
        following[:, 0] = math.nan
    return {
        "numbers": (("year", "age"), numbers[:, :years]),
        "fishing_mortality": (("year", "age"), f[:, :years]),
        "survivors": (("age",), following),
        "process_sd": (("age",), sd),
    }


def _sampling(analysis: Analysis, parameters: Array) -> dict[str, tuple[tuple[str, ...], Array]]:
    """Return how each draw's observations differ from those at the estimates."""
    catchability, power, errors = [], [], []
    for fleet in _sampled(analysis):
        drawn = FleetErrors(analysis.design, parameters, fleet)
        best = FleetErrors(analysis.design, analysis.curvature.parameters, fleet)
        catchability.append(np.exp(drawn.log_catchability - best.log_catchability))
        # Linear, since a power must offset its catchability as closely as it does in the fit.
        power.append(1 + drawn.log_power - best.log_power)
        mixing = np.linalg.cholesky(drawn.correlation) @ np.linalg.inv(
            np.linalg.cholesky(best.correlation)
        )
        is_fixed = any(analysis.design.equations[row].is_fixed for row in best.rows.values())
        errors.append(mixing if is_fixed else (drawn.sd / best.sd)[..., None] * mixing)
    return {
        "catchability_factor": (("fleet", "age"), np.stack(catchability, axis=1)),
        "power_factor": (("fleet", "age"), np.stack(power, axis=1)),
        "error_factor": (("fleet", "age", "other_age"), np.stack(errors, axis=1)),
    }
