"""What a result was made from: enough to repeat it, and to refuse to resume anything else."""

import hashlib
import json
import platform
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.metadata import version
from typing import Any, Self

import numpy as np
import xarray as xr

from gpumse.compute import Backend, get_backend
from gpumse.errors import BackendError
from gpumse.parameters import Parameter, Spec, leaves, to_data
from gpumse.version import __version__

FORMAT_VERSION = 2
_MAX_INLINE = 2000


@dataclass(frozen=True)
class Machine:
    """What computes a run, in a form that can travel between machines."""

    backend: str
    precision: int
    description: str
    version: str
    passed_over: str
    """Why no faster backend was chosen."""

    @classmethod
    def of(cls, backend: Backend) -> Self:
        reasons = (f"{name} ({why.partition(';')[0]})" for name, why in backend.passed_over.items())
        passed_over = ", ".join(reasons)
        return cls(backend.name, backend.precision, backend.describe(), __version__, passed_over)

    def here(self) -> Backend:
        """The same backend on this machine."""
        if self.version != __version__:
            raise BackendError(f"a worker has gpumse {__version__}, not {self.version}")
        return get_backend(self.backend, self.precision)


@dataclass(frozen=True)
class Request:
    """What a run is asked to compute, as its results record it."""

    spec: Spec
    settings: Mapping[str, Any]
    """The attributes that do not come from the spec's values."""

    @classmethod
    def of(
        cls, spec: Spec, seed: int, machine: Machine, code: Mapping[str, str], **more: Any
    ) -> Self:
        settings = {
            "format_version": FORMAT_VERSION,
            "gpumse_version": __version__,
            "library_versions": _library_versions(),
            "code": json.dumps(code_digests(spec) | dict(code)),
            "seed": seed,
            "backend": machine.backend,
            "machine": machine.description,
            "processor": _processor(),
            "passed_over": machine.passed_over,
            "precision": machine.precision,
        }
        return cls(spec, settings | more)

    @property
    def attributes(self) -> dict[str, Any]:
        return {**self.settings, "study": self._serialised[0]}

    @property
    def inputs(self) -> dict[str, xr.DataArray]:
        """The parameters that are too large for the attributes, by their digests."""
        return self._serialised[1]

    @cached_property
    def _serialised(self) -> tuple[str, dict[str, xr.DataArray]]:
        large: dict[str, xr.DataArray] = {}

        def write(parameter: Parameter) -> Any:
            if parameter.values.size <= _MAX_INLINE:
                return parameter.to_data()
            name = input_digest(parameter)
            large[name] = parameter.array
            return {"stored": name}

        return json.dumps(to_data(self.spec, write)), large


def input_digest(parameter: Parameter) -> str:
    labels = repr([(dim, parameter.labels(dim)) for dim in parameter.dims])
    return digest(labels.encode(), np.ascontiguousarray(parameter.values).data)


def code_digests(spec: Spec) -> dict[str, str]:
    """Digest the user's own code inside a spec, by the name of its class."""
    texts: dict[str, dict[str, None]] = {}
    for _, leaf in leaves(spec):
        if isinstance(leaf, Spec) and (text := leaf.user_code()):
            texts.setdefault(type(leaf).__name__, {})[text] = None
    return {name: digest("".join(found).encode()) for name, found in texts.items()}


def digest(*parts: bytes | memoryview) -> str:
    """Digest some parts in turn, without the copy that joining them would take."""
    found = hashlib.sha256()
    for part in parts:
        found.update(part)
    return found.hexdigest()[:24]


@cache
def _library_versions() -> str:
    return json.dumps({n: version(n) for n in ("numpy", "scipy", "xarray", "zarr", "dask")})


def _processor() -> str:
    """This computer's instructions, which decide how NumPy rounds a fit."""
    extensions = np.show_config(mode="dicts")["SIMD Extensions"]
    return " ".join([platform.machine(), *extensions.get("found", [])])
