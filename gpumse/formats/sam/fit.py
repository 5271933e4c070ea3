"""A fit of SAM as named tables and fleets, with its configuration and its uncertainty."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gpumse.data.check import check_size
from gpumse.data.tables import NamedTables
from gpumse.formats.contents import Contents, TuningFleet, masked, year_by_age
from gpumse.formats.fisheries import mean_over_fleets
from gpumse.formats.r.value import RValue
from gpumse.formats.text import MAX_FLEETS, shown, span

_CATCH = 0
_SURVEY = 2
_WITHOUT_AGES = 3
_NOT_OF_THE_STOCK = (1, 3, 4, 10)
"""The codes of `keyBiomassTreat` for a series of the catch or of F."""
_BIOLOGY = {
    "stock_weight": "stockMeanWeight",
    "natural_mortality": "natMor",
    "maturity": "propMat",
    "m_before_spawning": "propM",
    "f_before_spawning": "propF",
    "catch_weight": "catchMeanWeight",
    "landed_share": "landFrac",
    "landings_weight": "landMeanWeight",
    "discard_weight": "disMeanWeight",
}
_MODELLED = {
    "stock_weight": ("stockWeightModel", "logSW"),
    "catch_weight": ("catchWeightModel", "logCW"),
    "natural_mortality": ("mortalityModel", "logNM"),
    "maturity": ("matureModel", "logitMO"),
}


def is_fit(value: RValue) -> bool:
    """Say whether an object is what `sam.fit` returns."""
    return "sam" in value.classes


def fit_contents(fit: RValue) -> Contents:
    """Return the data of a fit, its N, F and SSB, and the errors of its last two years."""
    contents = Contents()
    states = _SamStates.of(fit)
    observed = _by_fleet(np.exp(fit["data"]["logobs"].numbers()), fit["data"], states.years)
    types = fit["data"]["fleetTypes"].integers(len(states.keys))
    tables = _biology(fit, states, states.fleet_f[types == _CATCH], contents.notes)
    tables["numbers"] = year_by_age(np.exp(states.log_numbers), states.years, states.ages)
    tables["fishing_mortality"] = tables["numbers"].copy(data=states.fleet_f.sum(0))
    tables["catch_numbers"] = _catch(observed, states, np.flatnonzero(types == _CATCH))
    values = fit["sdrep"]["value"]
    log_ssb = values.numbers(len(values.names))[np.array(values.names) == "logssb"]
    if len(log_ssb) == len(states.years):
        tables["reported_ssb"] = xr.DataArray(np.exp(log_ssb), {"year": np.array(states.years)})
    contents.tables = tables
    if (types == _CATCH).sum() > 1:
        contents.notes.append(f"The catches of {(types == _CATCH).sum()} fleets are added up.")
    weights = _weights(fit["data"], states.years)
    if (types == _CATCH).sum() == 1 and (catch := int((types == _CATCH).argmax())) in weights:
        contents.observation_weights[1] = weights[catch]
    _add_surveys(contents, fit, observed, weights, types)
    configuration = fit["conf"]
    contents.state_fbar_ages(*configuration["fbarRange"].numbers(2))
    if configuration["maxAgePlusGroup"].numbers()[:1].tolist() == [0]:
        contents.attributes["plus_group"] = "none"
    contents.attributes["sam_configuration"] = _as_text(configuration)
    contents.errors = _errors(fit["sdrep"], states, contents.notes)
    if fit.has("opt") and fit["opt"]["convergence"].number() != 0:
        contents.notes.append("SAM says that this fit has not converged.")
    return contents


@dataclass(frozen=True)
class _SamStates:
    """The estimated states of a fit, by year."""

    years: range
    ages: range
    log_numbers: NDArray[np.float64]
    log_f: NDArray[np.float64]
    keys: NDArray[np.int64]
    """For each fleet and age, its column of `log_f`, or -1 where it does not fish."""

    @classmethod
    def of(cls, fit: RValue) -> Self:
        configuration = fit["conf"]
        labels = fit["data"]["years"].numbers()
        years = span(labels.min(initial=np.inf), labels.max(initial=0), "year", fit.name, None)
        first, last = (configuration[key].number() for key in ("minAge", "maxAge"))
        ages = span(first, last, "age", fit.name, None)
        log_f = fit["pl"]["logF"].array(None, len(years)).T
        coupling = configuration["keyLogFsta"]
        keys = coupling.integers().reshape(coupling.array(None, len(ages)).shape, order="F")
        if len(keys) > MAX_FLEETS or keys.max(initial=-1) not in range(log_f.shape[1]):
            raise coupling.fault("does not match the fit's states of F")
        check_size(len(keys), len(years), len(ages), source=fit.name)
        return cls(years, ages, fit["pl"]["logN"].array(len(ages), len(years)).T, log_f, keys)

    @property
    def fleet_f(self) -> NDArray[np.float64]:
        """F over fleet, year and age."""
        rates = np.exp(self.log_f[:, self.keys.clip(min=0)]).swapaxes(0, 1)
        return np.where(self.keys[:, None] >= 0, rates, 0)


def _biology(
    fit: RValue, states: _SamStates, f: NDArray[np.float64], notes: list[str]
) -> NamedTables:
    """Return the weights, shares and M that the fit used. `f` is that of each catch fleet."""
    tables = NamedTables()
    by_fleet = xr.DataArray(
        f, {"year": np.array(states.years), "age": np.array(states.ages)}, ("fleet", "year", "age")
    )
    for name, key in _BIOLOGY.items():
        if (value := fit["data"].get(key)) is None:
            continue
        shape = (None, None, len(f))[: max(len(value["dim"].numbers()), 2)]
        axes = {dim: value.years_or_ages(axis, dim) for axis, dim in enumerate(("year", "age"))}
        dims = ("year", "age", "fleet")[: len(shape)]
        table = xr.DataArray(masked(value.array(*shape), value.name, notes), axes, dims)
        model, estimate = _MODELLED.get(name, ("", ""))
        if fit["conf"].has(model) and fit["conf"][model].number() > 0:
            table = _modelled(fit["pl"][estimate], table)
            notes.append(f"{name} is SAM's estimate, and not as it was observed.")
        tables[name] = table
    rates = dict.fromkeys(tables, by_fleet)
    if "landed_share" in tables:
        rates["landings_weight"] = by_fleet * tables["landed_share"]
        rates["discard_weight"] = by_fleet * (1 - tables["landed_share"])
    return {name: mean_over_fleets(table, rates[name]) for name, table in tables.items()}


def _modelled(estimate: RValue, observed: xr.DataArray) -> xr.DataArray:
    """Return the estimates of a table, which run on for some years after it."""
    values = np.exp(estimate.array(None, *observed.shape[1:]))[: len(observed)]
    if values.shape != observed.shape:
        raise estimate.fault("has fewer years than the data")
    return observed.copy(data=values / (1 + values) if "logit" in estimate.name[-7:] else values)


def _by_fleet(values: NDArray[np.float64], data: RValue, years: range) -> dict[int, xr.DataArray]:
    """Lay a value of each observation over year and age, by its fleet's row in `conf`."""
    labels = data["aux"].array(len(values), None)[:, :3]
    if labels.shape[1] < 3 or not np.isin(labels[:, 0], years).all() or (labels[:, 1:] % 1).any():
        raise data["aux"].fault("should give the year, fleet and age of each observation")
    observed = {}
    for fleet in np.unique(labels[:, 1])[:MAX_FLEETS]:
        is_own = labels[:, 1] == fleet
        year, _, age = labels[is_own].T
        age = age.clip(min=0)  # a series without ages has the age -1
        ages = span(age.min(), age.max(), "age", data["aux"].name, None)
        table = np.full((len(years), len(ages)), np.nan)
        table[(year - years[0]).astype(int), (age - ages[0]).astype(int)] = values[is_own]
        own_years = slice(int(year.min()), int(year.max()))
        observed[int(fleet) - 1] = year_by_age(table, years, ages).sel(year=own_years)
    return observed


def _weights(data: RValue, years: range) -> dict[int, xr.DataArray]:
    """Return the weights of single observations, for the fleets that have any."""
    if not data.has("weight"):
        return {}
    tables = _by_fleet(data["weight"].numbers(len(data["logobs"].numbers())), data, years)
    return {fleet: table.where(table >= 0) for fleet, table in tables.items() if (table >= 0).any()}


def _catch(
    observed: dict[int, xr.DataArray], states: _SamStates, fleets: NDArray[np.intp]
) -> xr.DataArray:
    """Return the catch of all fleets. SAM keeps no zeros, so those are missing."""
    total = year_by_age(np.zeros(states.log_numbers.shape), states.years, states.ages)
    is_observed = xr.zeros_like(total["year"], bool)
    for fleet in fleets.tolist():
        own = observed.get(fleet, total * np.nan).reindex_like(total)
        is_observed = is_observed | own.notnull().any("age")
        total = total + own.where(states.keys[fleet] >= 0, 0)
    return total.where(is_observed)


def _add_surveys(
    contents: Contents,
    fit: RValue,
    observed: dict[int, xr.DataArray],
    weights: dict[int, xr.DataArray],
    types: NDArray[np.int64],
) -> None:
    data = fit["data"]
    count = len(types)
    numbered = [f"Fleet {fleet + 1}" for fleet in range(count)]
    names = data["fleetNames"].texts(count) if data.has("fleetNames") else numbered
    times = data["sampleTimes"].numbers(count).tolist()
    has_plus = dict(enumerate(fit["conf"]["maxAgePlusGroup"].numbers()))
    treatments = fit["conf"].get("keyBiomassTreat")
    treatment = dict(enumerate(treatments.numbers() if treatments else []))
    for fleet in (fleet for fleet in range(count) if types[fleet] != _CATCH and fleet in observed):
        index = observed[fleet]
        name = contents.unused_name(names[fleet].strip())
        is_biomass = types[fleet] == _WITHOUT_AGES and treatment.get(fleet) not in _NOT_OF_THE_STOCK
        if types[fleet] != _SURVEY and not is_biomass:
            contents.notes.append(
                f"{shown(name)} is no index of numbers or biomass, and is not read."
            )
            continue
        plus_age = int(index["age"][-1]) if has_plus.get(fleet) and not is_biomass else None
        index = index.isel(age=0, drop=True) if is_biomass else index
        contents.fleets[name] = TuningFleet.of_index(
            name, index, times[fleet], times[fleet], plus_age=plus_age
        )
        if fleet in weights:
            contents.observation_weights[name] = weights[fleet]


def _errors(report: RValue, states: _SamStates, notes: list[str]) -> NamedTables:
    """Return the errors of log N and log F in the last two years, each year's on their own."""
    ages = len(states.ages)
    size = ages + states.log_f.shape[1]
    rows = {"covYm1": -2, "covY": -1}
    try:
        covariances = [
            report[key].array(None, None)[:size, :size] for key in rows if report.has(key)
        ]
        if [part.shape for part in covariances] != 2 * [(size, size)] or len(states.years) < 2:
            raise np.linalg.LinAlgError
        roots = np.linalg.cholesky(np.array(covariances))
    except np.linalg.LinAlgError:
        roots = np.array(np.nan)
    if not np.isfinite(roots).all():
        notes.append("The fit has no valid covariance of its last states, so none is drawn from.")
        return {}
    f = states.fleet_f[:, -2:]
    shares = np.nan_to_num(f / f.sum(0))
    of_f = np.einsum("fya,yfam->yma", shares, roots[:, ages + states.keys.clip(min=0)])
    coords = {"year": np.array(states.years[-2:]), "age": np.array(states.ages)}
    dims = ("year", "mode", "age")
    return {
        "numbers": xr.DataArray(roots[:, :ages].swapaxes(1, 2), coords, dims),
        "fishing_mortality": xr.DataArray(of_f, coords, dims),
    }


def _as_text(configuration: RValue) -> str:
    """Return a configuration as SAM's file `model.cfg` has it."""
    sections = []
    for key, value in configuration.items():
        if value.type not in ("numeric", "character"):
            continue
        is_text = value.type == "character" or value.has("levels")
        cells = [f'"{text}"' if is_text else text for text in value.texts()]
        count = max(int(value["dim"].integers()[:1].sum()), 1) if value.has("dim") else 1
        rows = [" ".join(cells[row::count]) for row in range(min(count, len(cells)))]
        sections.append("\n".join([f"${key}", *rows, ""]))
    return "\n".join(sections)
