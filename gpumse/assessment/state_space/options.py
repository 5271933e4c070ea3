"""The choices that make a state-space model, and how SAM's configuration states them."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

import numpy as np
from pydantic import Field, PlainValidator, StrictBool, StrictInt, TypeAdapter

from gpumse.assessment.inputs import CATCH, BiomassMeasure, Layout
from gpumse.errors import InputError, brief, section, suggest
from gpumse.formats.r import reader as r_files
from gpumse.formats.readers import reader_of
from gpumse.formats.sam.configuration import (
    Configuration,
    checked_configuration,
    parsed_configuration,
)
from gpumse.formats.text import fault, read_text
from gpumse.parameters import FilePath, Spec, Whole, to_data

KeyNumber = Annotated[int, Field(strict=True, ge=-1, le=1_000_000)]
Keys = tuple[KeyNumber, ...]
StepCorrelation = Literal["independent", "equal", "ar"]
ErrorCorrelation = Literal["independent", "ar", "unstructured"]
RecruitmentModel = Literal["random_walk", "ricker", "beverton_holt", "levels"]

SAM_KEYS = {
    "f_states": "keyLogFsta",
    "f_correlation": "corFlag",
    "f_sd_keys": "keyVarF",
    "process_sd_keys": "keyVarLogN",
    "recruitment": "stockRecruitmentModelCode",
    "recruitment_breaks": "constRecBreaks",
    "catchability_keys": "keyLogFpar",
    "power_keys": "keyQpow",
    "sd_keys": "keyVarObs",
    "correlation": "obsCorStruct",
    "correlation_keys": "keyCorObs",
    "plus_groups": "maxAgePlusGroup",
    "biomass_measures": "keyBiomassTreat",
    "weights_are_variances": "fixVarToWeight",
    "catch_scaling": "keyParScaledYA",
    "extra_sd": "keyXtraSd",
    "fbar_ages": "fbarRange",
}
"""SAM's name for each plain key."""
_THE_CATCH, _AT_AGE, _WITHOUT_AGES = "the catch", "an index at age", "an index without ages"
_APPLY_TO: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("catchability_keys", "power_keys"), (_AT_AGE, _WITHOUT_AGES)),
    **dict.fromkeys(("correlation", "correlation_keys"), (_THE_CATCH, _AT_AGE)),
    "plus_groups": (_AT_AGE,),
    "biomass_measures": (_WITHOUT_AGES,),
}
_CODES: dict[str, dict[Any, Any]] = {
    "f_correlation": dict(enumerate(get_args(StepCorrelation))),
    "recruitment": dict(enumerate(get_args(RecruitmentModel))),
    "correlation": dict(zip(("ID", "AR", "US"), get_args(ErrorCorrelation), strict=True)),
    "biomass_measures": dict(zip((0, 1, 2, 5, 6, 10), get_args(BiomassMeasure), strict=True)),
    "plus_groups": {0: False, 1: True},
    "weights_are_variances": {0: False, 1: True},
}


def _configuration(given: Any) -> Configuration | None:
    if isinstance(given, str | Path):
        path = TypeAdapter(FilePath).validate_python(given)
        if reader_of(path) is not r_files:
            return parsed_configuration(read_text(path), path)
        if text := r_files.read(path, None).attributes.get("sam_configuration"):
            return parsed_configuration(text, path)
        raise fault(path, None, "holds no fit of SAM; name one, or a model.cfg")
    if given is not None and not isinstance(given, Mapping):
        raise InputError("expected the name of SAM's model.cfg, or a table of its keys")
    return None if given is None else checked_configuration(given)


class ModelOptions(Spec):
    """The options of a state-space model. A key that is given prevails over the `config`."""

    config: Annotated[Configuration | None, PlainValidator(_configuration)] = None
    """SAM's file `model.cfg`, an R file with its fit, or a table of its keys; by default none. Its
    rows are the catch and then the data's fleets, in order."""
    fbar_ages: tuple[Whole, Whole] | None = None
    """The first and last age of Fbar, unless the assessment names its own."""
    f_states: Keys | None = None
    """At each age, the state that is its F, or -1 for none. By default each age that has catches
    has its own, but the last two share one."""
    f_correlation: StepCorrelation | None = None
    """How the yearly steps of log F are correlated between states: not at all, all by rho, or
    by default "ar", as rho to the power of their distance."""
    f_sd_keys: Keys | None = None
    """At each age, the parameter for the SD of those steps. By default there is one."""
    process_sd_keys: Keys | None = None
    """At each age, the parameter for the SD of the process error in log N. By default the
    recruits have one, and all other ages another."""
    recruitment: RecruitmentModel | None = None
    """What predicts log recruits: by default last year's, or a curve of SSB, or a level for each
    period."""
    recruitment_breaks: tuple[StrictInt, ...] | None = None
    """The last year of each period of "levels" but the latest. By default there is one period."""
    catchability_keys: dict[str, Keys] = {}  # noqa: RUF012 (pydantic copies it)
    """By fleet, the parameter for catchability at each age, or -1 for a catchability of 1. By
    default each age has its own, but a fleet's last two share one."""
    power_keys: dict[str, Keys] = {}  # noqa: RUF012
    """By fleet, the parameter for a power of N at each age, or -1 as by default for none."""
    sd_keys: dict[str, Keys] = {}  # noqa: RUF012
    """By fleet or "catch", the parameter for the SD of log errors at each age. By default each
    has one."""
    correlation: dict[str, ErrorCorrelation] = {}  # noqa: RUF012
    """By fleet or "catch", how one year's errors are correlated between ages; by default not."""
    correlation_keys: dict[str, Keys] = {}  # noqa: RUF012
    """By fleet or "catch", the parameter for each gap between two ages under "ar". By default
    each has one."""
    plus_groups: dict[str, StrictBool] = {}  # noqa: RUF012
    """By fleet, whether its last age holds all older fish. By default it does if it is the
    stock's plus group, or if its file says so."""
    biomass_measures: dict[str, BiomassMeasure] = {}  # noqa: RUF012
    """By fleet, what an index without ages follows; by default "ssb"."""
    weights_are_variances: dict[str, StrictBool] = {}  # noqa: RUF012
    """By fleet or "catch", whether the weight of an observation is its variance. By default it
    divides the variance."""
    catch_scaling: dict[int, Keys] | None = None
    """By year, the parameter at each age by which the reported catch falls short of the true one,
    or -1 for none. By default no year is scaled."""
    extra_sd: tuple[tuple[str, StrictInt, StrictInt, Whole], ...] | None = None
    """Rows of a fleet or "catch", a year, an age and a parameter, which multiplies the SD of that
    observation unless it has a weight. By default there are none."""

    def __hash__(self) -> int:
        return hash(json.dumps(to_data(self)))

    def file_content(self) -> str:
        return "" if self.config is None else json.dumps(to_data(self.config))


class Chosen:
    """The options for one data set, under their plain keys, wherever each was given."""

    def __init__(self, options: ModelOptions, layout: Layout) -> None:
        if CATCH in layout.fleets:
            raise InputError(f'a fleet is called "{CATCH}", as the catch is; rename it')
        self._options = options
        self._layout = layout
        self._fleets = (CATCH, *layout.fleets)
        with section("config"):
            self._of_config = self._translated(options.config or {})
        for name in SAM_KEYS:
            given = getattr(options, name)
            is_by_fleet = isinstance(given, dict) and name != "catch_scaling"
            rows = [row[0] for row in given or ()] if name == "extra_sd" else ()
            for fleet in given if is_by_fleet else rows:
                if fleet not in self._fleets:
                    message = f"'{fleet}' is no fleet; {suggest(fleet, self._fleets)}"
                    raise InputError(message, (name,))
                if self._kind(fleet) not in _APPLY_TO.get(name, self._kind(fleet)):
                    message = f"has no effect on {self._kind(fleet)}; remove this key"
                    raise InputError(message, (name, fleet))

    def _kind(self, fleet: str) -> str:
        layout = self._layout
        is_whole = any(
            not one.has_ages for one in layout.series if layout.fleets[one.fleet] == fleet
        )
        return _THE_CATCH if fleet == CATCH else _WITHOUT_AGES if is_whole else _AT_AGE

    def get(self, name: str, fleet: str | None = None) -> Any:
        """Return an option, or its value for one fleet; None if it is left at its default."""
        plain, of_config = getattr(self._options, name), self._of_config.get(name)
        if fleet is None:
            return of_config if plain is None else plain
        of_config = of_config or {}
        if fleet in plain and name.endswith("_keys"):  # these share nothing with the file's
            first = max((key for row in of_config.values() for key in row), default=-1) + 1
            return [key + first if key >= 0 else -1 for key in plain[fleet]]
        if name == "correlation_keys" and fleet in self._options.correlation:
            return of_config[fleet] if max(of_config.get(fleet, [-1])) >= 0 else None
        return plain.get(fleet, of_config.get(fleet))

    def every(self, name: str) -> list[int]:
        """Return all the numbers that an option gives its parameters."""
        return [key for fleet in self._fleets for key in self.get(name, fleet) or ()]

    def fault(self, message: str, name: str, fleet: str | None = None) -> InputError:
        """Return an error that names an option as the user did."""
        plain = getattr(self._options, name)
        is_plain = plain is not None and (fleet is None or fleet in plain)
        key = (name,) if is_plain or name not in self._of_config else ("config", SAM_KEYS[name])
        return InputError(message if fleet is None else f"for {fleet}, {message}", key)

    def _translated(self, config: Configuration) -> dict[str, Any]:
        ages = self._layout.ages
        span = config.get("minAge", ages[:1])[0], config.get("maxAge", ages[-1:])[0]
        if span != (ages[0], ages[-1]):
            raise InputError(
                f"has the ages {span[0]}-{span[1]}, but the data have {brief(ages)}; "
                f"give the data ages = [{span[0]}, {span[1]}] and plus_group = {span[1]}, or "
                "change minAge and maxAge"
            )
        years = config.get("keyScaledYears", ())
        if config.get("noScaledYears", (0,))[0] != len(years):
            raise InputError(f"must count keyScaledYears, {len(years)}", ("noScaledYears",))
        if years and "keyParScaledYA" not in config:
            raise InputError("is required with keyScaledYears", ("keyParScaledYA",))
        options = {}
        for name, key in SAM_KEYS.items():
            if key in config:
                with section(key):
                    options[name] = self._value(name, config[key], years)
        return options

    def _value(self, name: str, values: tuple[Any, ...], scaled_years: tuple[Any, ...]) -> Any:
        ages = len(self._layout.ages)
        fleets = self._fleets
        if name in ("f_correlation", "recruitment"):
            return _CODES[name][values[0]]
        if name in ("process_sd_keys", "recruitment_breaks", "fbar_ages"):
            return values
        if name == "catch_scaling":
            return dict(zip(scaled_years, _rows(values, scaled_years, ages), strict=True))
        if name == "extra_sd":
            rows = _rows(values, range(-(-len(values) // 4)), 4)
            if any(not 1 <= row[0] <= len(fleets) or row[3] < 0 for row in rows):
                raise InputError(f"each row needs a fleet from 1 to {len(fleets)}, and a parameter")
            return [(fleets[row[0] - 1], *row[1:]) for row in rows]
        if name == "plus_groups" and len(values) == 1:
            return {}
        if name in _CODES:
            values *= len(fleets) if len(values) == 1 else 1
            pairs = zip(fleets, _rows(values, fleets, 1), strict=True)
            return {fleet: _CODES[name].get(code, "none") for fleet, (code,) in pairs}
        rows = _rows(values, fleets, ages - (name == "correlation_keys"))
        if name == "f_states" and max(values[ages:], default=-1) >= 0:
            raise InputError("gives F to several catch fleets, which is not supported")
        return (
            rows[0] if name in ("f_states", "f_sd_keys") else dict(zip(fleets, rows, strict=True))
        )


def _rows(values: tuple[Any, ...], labels: Any, width: int) -> list[tuple[Any, ...]]:
    if len(values) != len(labels) * width:
        of_each = f" for each of: {brief(labels)}" if len(labels) and labels[0] else " in each row"
        raise InputError(f"has {len(values)} values, but needs {width}{of_each}")
    return [tuple(row) for row in np.array(values, object).reshape(len(labels), width).tolist()]
