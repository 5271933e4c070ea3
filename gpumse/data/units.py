"""The units that a data set states for its masses and counts."""

from collections.abc import Mapping
from typing import Any

from gpumse.errors import InputError

_USUAL_UNITS = {"mass_unit": "t", "count_unit": "thousands"}
"""Labels only, since nothing is converted. The mass is that of numbers times weights."""


def stated_units(attributes: Mapping[Any, Any]) -> dict[str, str]:
    """Return the units that are stated among some attributes or keys."""
    stated = {key: attributes[key] for key in _USUAL_UNITS if attributes.get(key) is not None}
    for key, unit in stated.items():
        if not isinstance(unit, str):
            raise InputError(f'must be text, such as "kt" or "millions", but is {unit}', (key,))
    return stated


def unit_labels(attributes: Mapping[Any, Any]) -> dict[str, str]:
    """Return the `mass` and `count` of `Variable.attributes`: as stated, or else as usual."""
    units = _USUAL_UNITS | stated_units(attributes)
    return {"mass": units["mass_unit"], "count": units["count_unit"]}
