"""The results of a state-space fit. Each is worked out only if it is asked for."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpumse.assessment.inputs import Fit, Inputs
from gpumse.assessment.state_space.design import Design
from gpumse.assessment.state_space.errors import FleetErrors, process_sd
from gpumse.assessment.state_space.kernel import Optimum
from gpumse.assessment.state_space.laplace import Expansion
from gpumse.assessment.state_space.likelihood import lanes_first
from gpumse.assessment.state_space.uncertainty import Curvature
from gpumse.compute import Array, Backend
from gpumse.variables import ASSESSMENT_VARIABLES, Variable

_OF_STATES = {
    "sd_log_ssb": Variable(("year",), "", "Standard error of log SSB"),
    "sd_log_fbar": Variable(("year",), "", "Standard error of log Fbar"),
    "sd_log_recruits": Variable(("year",), "", "Standard error of log recruits"),
    "sd_log_biomass": Variable(("year",), "", "Standard error of log biomass"),
    "sd_log_fitted_catch": Variable(("year",), "", "Standard error of the log fitted catch"),
    "sd_log_numbers": Variable(("year", "age"), "", "Standard error of log N"),
    "sd_log_fishing_mortality": Variable(("year", "age"), "", "Standard error of log F"),
    "sd_log_survivors": Variable(("age",), "", "Standard error of log survivors"),
}
_OF_RESIDUALS = {
    "fitted_catch": Variable(("year",), "mass", "Fitted catch"),
    "residuals": ASSESSMENT_VARIABLES["residuals"],
    "catch_residuals": Variable(("year", "age"), "", "Observed less fitted log catch"),
    "process_residuals": Variable(("year", "age"), "", "Log N less its prediction"),
}
_OF_PARAMETERS = {
    "parameters": Variable(("parameter",), "", "Parameters, on SAM's scales"),
    **{n: ASSESSMENT_VARIABLES[n] for n in ("catchability", "catchability_power")},
    "index_sd": Variable(("fleet", "age"), "", "SD of the log errors of an index of weight 1"),
    "index_correlation": Variable(("fleet", "other_age", "age"), "", "Correlation of those errors"),
    "catch_sd": Variable(("age",), "", "SD of the log errors of a catch of weight 1"),
    "catch_correlation": Variable(("other_age", "age"), "", "Correlation of those errors"),
    "process_sd": Variable(("age",), "", "SD of the process error in log N"),
    "largest_gradient": Variable((), "", "Largest gradient of the negative log likelihood"),
    "negative_log_likelihood": Variable((), "", "Negative log likelihood"),
}
RESULTS = {
    **_OF_STATES,
    **_OF_RESIDUALS,
    **_OF_PARAMETERS,
    "parameter_sd": Variable(("parameter",), "", "Standard error of each parameter"),
    "iterations": Variable((), "", "Evaluations of the likelihood"),
}


@dataclass(frozen=True)
class Analysis:
    """A solution with all that it was made from. Its own arrays have their lanes first."""

    backend: Backend
    design: Design
    inputs: Inputs
    fbar: range
    solution: Optimum
    curvature: Curvature

    @np.errstate(all="ignore")  # failed lanes may hold anything
    def __getitem__(self, name: str) -> Array:
        if name in _OF_STATES:
            return self._of_states[name]
        if name in _OF_RESIDUALS:
            return self._of_residuals[name]
        return self.curvature.parameter_sd if name == "parameter_sd" else self._of_parameters[name]

    def _on_host(self, values: Array) -> Array:
        return lanes_first(self.backend.to_host(values))

    @cached_property
    def _of_parameters(self) -> dict[str, Array]:
        parameters = self.curvature.parameters
        layout = self.inputs.layout
        catch = FleetErrors(self.design, parameters)
        fleets = {
            at: FleetErrors(self.design, parameters, layout.fleets[at]) for at in layout.cells[0]
        }

        def by_series(read: Callable[[FleetErrors], Array]) -> Array:
            tables = {at: read(errors) for at, errors in fleets.items()}
            rows = [tables[series.fleet][:, series.age] for series in layout.series]
            return np.stack(rows, axis=1)

        return {
            "parameters": parameters,
            "catchability": by_series(lambda errors: np.exp(errors.log_catchability)),
            "catchability_power": by_series(lambda errors: np.exp(errors.log_power)),
            "index_sd": by_series(lambda errors: errors.sd),
            "index_correlation": by_series(lambda errors: errors.correlation),
            "catch_sd": np.where(
                np.isin(range(self.design.ages), list(catch.rows)), catch.sd, math.nan
            ),
            "catch_correlation": catch.correlation,
            "process_sd": process_sd(self.design, parameters),
            "largest_gradient": abs(self._on_host(self.solution.gradient)).max(axis=1),
            "negative_log_likelihood": self._on_host(self.solution.negative_log_likelihood),
        }

    def _by_batch(self, part: Callable[[slice, Expansion], dict[str, Array]]) -> dict[str, Array]:
        parts = [part(lanes, expansion) for lanes, expansion in self.curvature.expansions()]
        return {name: np.concatenate([one[name] for one in parts]) for name in parts[0]}

    @cached_property
    def _of_residuals(self) -> dict[str, Array]:
        return self._by_batch(self._residuals)

    @cached_property
    def _of_states(self) -> dict[str, Array]:
        return self._by_batch(self._standard_errors)

    def _residuals(self, lanes: slice, expansion: Expansion) -> dict[str, Array]:
        design = self.design
        inputs = self.inputs
        years = len(inputs.years)
        errors = np.where(expansion.model.is_seen, expansion.predicted.errors, math.nan)
        process = np.roll(errors[..., : design.ages], 1, axis=1)  # to the year that they reach
        if design.recruits_row:
            process[..., 0] = errors[..., design.recruits_row]
        index_years = inputs.first_index_year - inputs.first_year + np.arange(inputs.index.shape[1])
        is_fitted = (index_years >= 0) & (index_years < errors.shape[1])
        sources = [residual.source for residual in design.residuals]
        rows = [sources.index(design.ages + series) for series in range(len(inputs.index))]
        of_indices = errors[..., rows][:, np.where(is_fitted, index_years, 0)].mT
        return {
            "fitted_catch": self._masses(lanes)["fitted_catch"][0].sum(-1),
            "residuals": np.where(is_fitted, of_indices, math.nan),
            "catch_residuals": errors[:, :years, design.states : design.states + design.ages],
            "process_residuals": process[:, :years],
        }

    def _masses(self, lanes: slice) -> dict[str, tuple[Array, Array]]:
        """Return each sum's terms by (lane, year, age), and the slope of their logs by log F."""

        def table(values: Array) -> Array:
            values = values[: len(self.inputs.years)]
            return self._on_host(values if values.shape[-1] == 1 else values[..., lanes])

        biology = {name: table(values) for name, values in self.inputs.biology.items()}
        f = table(self.solution.fishing_mortality)
        mortality = table(self.inputs.natural_mortality)
        numbers = table(self.solution.numbers)
        z = np.maximum(f + mortality, 1e-12)
        fished = biology["f_before_spawning"] * f
        spawners = np.exp(-fished - biology["m_before_spawning"] * mortality) * biology["maturity"]
        caught = numbers * f / z * -np.expm1(-z)
        return {
            "ssb": (numbers * biology["stock_weight"] * spawners, -fished),
            "biomass": (numbers * biology["stock_weight"], 0 * f),
            "fitted_catch": (caught * biology["catch_weight"], 1 + f / np.expm1(z) - f / z),
            "fbar": (f * np.isin(range(f.shape[-1]), self.fbar), 1 + 0 * f),
        }

    def _standard_errors(self, lanes: slice, expansion: Expansion) -> dict[str, Array]:
        design = self.design
        years = len(self.inputs.years)
        covariance = self.curvature.state_covariance(lanes, expansion)
        of_numbers = np.eye(design.ages, design.states)

        def sd(slopes: Array, of: Array = covariance[:, :years]) -> Array:
            return np.sqrt((slopes @ of * slopes).sum(-1))

        sd_log_numbers = sd(of_numbers)
        found = {
            "sd_log_numbers": sd_log_numbers,
            "sd_log_recruits": sd_log_numbers[..., 0],
            "sd_log_fishing_mortality": np.where(design.of_f.any(1), sd(design.of_f), math.nan),
        }
        for name, (terms, by_f) in self._masses(lanes).items():
            shares = terms / terms.sum(-1, keepdims=True)
            slopes = (shares * by_f) @ design.of_f + (name != "fbar") * shares @ of_numbers
            found[f"sd_log_{name}"] = sd(slopes[..., None, :])[..., 0]
        survivors = sd(of_numbers, covariance[:, -1])
        if years == covariance.shape[1]:  # then they are a forecast
            known = sd(expansion.predicted.jacobian[:, -1, : design.ages], covariance[:, -1])
            survivors = np.hypot(known, process_sd(design, expansion.parameters))
        if not sees_next_recruits(self.inputs):
            survivors[:, 0] = math.nan
        return found | {"sd_log_survivors": survivors}


def sees_next_recruits(inputs: Inputs) -> bool:
    """Whether a survey counts the recruits of the year after the catch table."""
    return any(one.is_ahead and one.has_ages and one.age == 0 for one in inputs.layout.series)


@dataclass(frozen=True, kw_only=True)
class StateSpaceFit(Fit):
    """A fit of the state-space model."""

    solution: Optimum
    """All that the next fit starts from."""
    analyse: Callable[[], Analysis] | None = None
    """Gives its further results. A fit in a closed loop has none."""
    backend: Backend | None = None
    """On which those results are returned."""

    def result(self, name: str) -> Array:
        if name not in RESULTS or name == "iterations":
            return super().result(name)
        assert self.analyse is not None
        assert self.backend is not None
        return self.backend.asarray(np.moveaxis(self.analyse()[name], 0, -1))
