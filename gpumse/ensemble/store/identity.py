"""Whether a stored run is the one that is asked for now.

What was fitted to data is rounded differently on another processor, and has more replicates in a
longer run. Neither makes it another run, so the values that were stored are taken up again.
"""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from gpumse.ensemble.store.provenance import Request, input_digest
from gpumse.ensemble.store.reading import read_input
from gpumse.errors import InputError, StoreError
from gpumse.parameters import Parameter, to_data
from gpumse.parameters.tree import with_parameters

_SETTINGS = ("seed", "backend", "precision")
_OUTPUTS = ("saved", "grid")
"""They may follow from the study, whose own changes say more."""
_COMPUTER = ("processor", "machine", "library_versions")
_ROUNDING = 1e-9
_REFITTING = 1e-6
"""How far the same data may move a fit that is iterated to a tolerance."""


class Mismatch(Exception):
    """The ways in which a stored run is another one."""


def reconciled(request: Request, store: Path, stored: Mapping[str, Any]) -> Request | None:
    """The request with the stored run's inputs, or None if only computing again will serve it.

    Raises `Mismatch` if the user asks for another run.
    """
    now = request.attributes
    if (release := stored.get("gpumse_version")) != now["gpumse_version"]:
        raise Mismatch(
            f"gpumse {release} made it, and {now['gpumse_version']} may compute other numbers"
        )
    if stored.get("kind") != now.get("kind"):
        raise Mismatch(_change("kind", stored.get("kind"), now.get("kind")))
    if found := [*_settings_that_differ(stored, now)]:
        raise Mismatch("; ".join(found[:4]))
    is_as_given = bool(now.get("given")) and now["given"] == stored.get("given")
    inputs = _Inputs(store, _tolerance(stored, now, is_as_given), is_as_given)
    changed: list[str] = []
    if not is_as_given:
        before, goal = (json.loads(held.get("goal", "{}")) for held in (stored, now))
        changed += _differences("study", before, goal)
    if stored["study"] != now["study"]:
        spec = to_data(request.spec, lambda parameter: parameter)
        changed += _differences("study", json.loads(stored["study"]), spec, inputs.agree)
    outputs = [found for n in _OUTPUTS for found in _differences(n, stored.get(n), now.get(n))]
    if outputs or (changed and not is_as_given):
        raise Mismatch("; ".join([*changed, *outputs][:4]))
    if changed:
        return None
    if not inputs.adopted:
        return request
    adopted = with_parameters(request.spec, lambda own: inputs.adopted.get(id(own), own))
    return replace(request, spec=adopted)


def _settings_that_differ(stored: Mapping[str, Any], now: Mapping[str, Any]) -> Iterator[str]:
    for name in _SETTINGS:
        yield from _differences(name, stored.get(name), now.get(name))
    code = json.loads(stored["code"])
    now_code = json.loads(now["code"])
    for name in code | now_code:
        if code.get(name) != now_code.get(name):
            yield f"code.{name} has changed"
    if stored.get("replicates", 1) > now.get("replicates", 1):
        yield f"it has {stored['replicates']} replicates, more than {now.get('replicates', 1)}"


def _tolerance(stored: Mapping[str, Any], now: Mapping[str, Any], is_as_given: bool) -> float:
    if is_as_given:
        return _REFITTING
    return _ROUNDING if any(stored.get(name) != now[name] for name in _COMPUTER) else 0


@dataclass
class _Inputs:
    """Compares parameters with the stored ones, and notes those to take up by their `id`."""

    store: Path
    tolerance: float
    is_as_given: bool
    adopted: dict[int, Parameter] = field(default_factory=dict)

    def agree(self, data: Any, parameter: Parameter) -> bool:
        """Whether the two are the same, as far as the stored replicates go."""
        if isinstance(data, dict) and data.get("stored") == input_digest(parameter):
            return True
        if (old := self._load(data)) is None:
            return False
        stored = {"replicate": slice(old.sizes["replicate"])} if "replicate" in old.dims else {}
        new = parameter.array.isel(stored, missing_dims="ignore")
        if not _have_one_frame(old, new):
            return False
        gaps = abs(new.variable - old.variable)
        if not gaps.any():
            return True
        if stored and self.is_as_given:  # rounding may tip a few fits to another optimum
            gaps = gaps.median("replicate")
        if gaps.max() > self.tolerance * abs(old.variable).max():
            return False
        values = parameter.array.copy()
        values[stored] = old.values
        self.adopted[id(parameter)] = Parameter(values)
        return True

    def _load(self, data: Any) -> xr.DataArray | None:
        """The stored parameter, or None if it is lost or something else stood there."""
        with suppress(InputError, StoreError):
            if isinstance(data, dict) and set(data) == {"stored"}:
                return read_input(self.store, data["stored"])
            return Parameter(data).array
        return None


def _have_one_frame(old: xr.DataArray, new: xr.DataArray) -> bool:
    """Whether two arrays have the same dimensions and labels."""
    if (old.dims, old.shape) != (new.dims, new.shape):
        return False
    return all(old[dim].values.tolist() == new[dim].values.tolist() for dim in old.dims)


def _differences(
    key: str, old: Any, new: Any, agree: Callable[[Any, Parameter], bool] | None = None
) -> Iterator[str]:
    inner = partial(_differences, agree=agree)
    if agree and isinstance(new, Parameter):
        if not agree(old, new):
            yield _change(key, old, {} if new.dims else new.to_data())
    elif isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from inner(f"{key}.{name}", old.get(name), new.get(name))
    elif agree and isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for position, (before, now) in enumerate(zip(old, new, strict=True)):
            yield from inner(f"{key}.{position}", before, now)
    elif old != new:
        yield _change(key, old, new)


def _change(key: str, old: Any, new: Any) -> str:
    is_plain = not isinstance(old, dict) and not isinstance(new, dict)
    is_short = is_plain and len(f"{old}{new}") < 80
    return f"{key} was {old} and is now {new}" if is_short else f"{key} has changed"
