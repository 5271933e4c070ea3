"""SAM's configuration file, `model.cfg`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gpumse.errors import InputError, suggest
from gpumse.formats.text import fault, shown, to_number

Configuration = dict[str, tuple[int | str, ...]]
"""The values of each key in use, row after row, with -1 for NA."""

_NUMBERED = (
    *("minAge", "maxAge", "maxAgePlusGroup", "fbarRange", "keyLogFsta", "corFlag", "keyLogFpar"),
    *("keyQpow", "keyVarF", "keyVarLogN", "keyVarObs", "keyCorObs", "stockRecruitmentModelCode"),
    *("constRecBreaks", "noScaledYears", "keyScaledYears", "keyParScaledYA", "keyBiomassTreat"),
    *("fixVarToWeight", "keyXtraSd"),
)
_ALLOWED: dict[str, tuple[int | str, ...]] = {
    "corFlag": (0, 1, 2),
    "stockRecruitmentModelCode": (0, 1, 2, 3),
    "keyBiomassTreat": (-1, 0, 1, 2, 5, 6, 10),
    "maxAgePlusGroup": (0, 1),
    "fixVarToWeight": (0, 1),
    "obsCorStruct": ("ID", "AR", "US"),
}
_SINGLE = ("minAge", "maxAge", "corFlag", "stockRecruitmentModelCode", "noScaledYears")
_BIOLOGY_MODELS = ("stockWeightModel", "catchWeightModel", "matureModel", "mortalityModel")
_SWITCHED_OFF: dict[str, tuple[int | str, str]] = {
    **dict.fromkeys(("fracMixF", "fracMixN", "fracMixObs"), (0, "heavy-tailed errors")),
    **dict.fromkeys(_BIOLOGY_MODELS, (0, "a model of the biology")),
    "logNMeanAssumption": (0, "a process about the mean or the mode"),
    "initState": (0, "a prior on the first year"),
    "predVarObsLink": (-1, "a variance that follows the prediction"),
    "obsLikelihoodFlag": ("LN", "errors that are not lognormal"),
    "keyVarLogP": (-1, "surveys of a stock's components"),
}
"""Keys that may hold only one value, and what any other asks for."""
_IGNORED = (
    *("keyStockWeightMean", "keyStockWeightObsVar", "keyCatchWeightMean", "keyCatchWeightObsVar"),
    *("keyMatureMean", "keyMatureObsVar", "keyMortalityMean", "keyMortalityObsVar"),
    "hockeyStickCurve",
)
_KNOWN = (*_NUMBERED, "obsCorStruct", *_SWITCHED_OFF, *_IGNORED)
_MAX_WHOLE = 1_000_000


def parsed_configuration(text: str, path: Path) -> Configuration:
    """Parse a `model.cfg`, and refuse by name whatever the state-space model cannot do."""
    keys: dict[str, list[Any]] = {}
    values = None
    for number, line in enumerate(text.split("\n"), start=1):
        words = line.partition("#")[0].replace('"', " ").replace("'", " ").split()
        if words and words[0].startswith("$"):
            name = words.pop(0)[1:]
            if name in keys:
                raise fault(path, number, f"{shown(name)} is given twice; keep one")
            values = keys[name] = []
        if values is None and words:
            message = "comes before any key; expected SAM's model.cfg, with lines such as $minAge"
            raise fault(path, number, f"{shown(line)} {message}")
        for word in words:
            assert values is not None
            values.append(word if (value := to_number(word)) is None else value)
    try:
        return checked_configuration(keys)
    except InputError as error:
        raise fault(path, None, str(error)) from None


def checked_configuration(keys: Mapping[str, Any]) -> Configuration:
    """Return the keys that bear on a fit, from a table of SAM's keys with values of any shape."""
    checked = Configuration()
    for name, given in keys.items():
        if name not in _KNOWN:
            raise InputError(f"unknown key; {suggest(name, _KNOWN)}", (name,))
        values = [-1 if value != value else value for value in np.array(given, object).flat]
        if name in _SWITCHED_OFF:
            only, meaning = _SWITCHED_OFF[name]
            # SAM writes an unused key as NA, or leaves it empty.
            if others := [value for value in values if value not in (only, -1)]:
                message = f"is {_as_text(others[0])}, which asks for {meaning}"
                raise InputError(f"{message}; that is not supported, so remove the key", (name,))
        elif name not in _IGNORED and values:
            checked[name] = tuple(_checked_value(name, value) for value in values)
            if name in (*_SINGLE, "fbarRange") and len(values) != 1 + (name == "fbarRange"):
                expected = "one value" if name in _SINGLE else "a first and a last age"
                raise InputError(f"expected {expected}, but has {len(values)} values", (name,))
    return checked


def _checked_value(name: str, value: Any) -> int | str:
    if name in _ALLOWED and value not in _ALLOWED[name]:
        choices = ", ".join(map(str, _ALLOWED[name]))
        message = f"{_as_text(value)} is not supported; choose from {choices}"
        raise InputError(message, (name,))
    if name not in _NUMBERED:
        return str(value)
    if not isinstance(value, int | float) or value % 1 or not -1 <= value <= _MAX_WHOLE:
        raise InputError(f"expected whole numbers from -1 up, but has {_as_text(value)}", (name,))
    return int(value)


def _as_text(value: Any) -> str:
    return f"{value:g}" if isinstance(value, int | float) else shown(str(value))
