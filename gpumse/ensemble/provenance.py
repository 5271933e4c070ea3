"""What a result was made from: enough to repeat it, and to refuse to resume anything else."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any, Self

import xarray as xr

from gpumse import __version__
from gpumse.compute import Backend, get_backend
from gpumse.errors import BackendError
from gpumse.parameters import Parameter, Spec, leaves, to_data

FORMAT_VERSION = 1
_MOST_INLINE = 2000
_IDENTITY = ("gpumse_version", "seed", "backend", "precision", "saved", "study", "code", "grid")


@dataclass(frozen=True)
class Engine:
    """What computes a run, in a form that can travel between machines."""

    backend: str
    precision: int
    machine: str
    version: str
    passed_over: str
    """Why no faster backend was chosen."""

    @classmethod
    def of(cls, backend: Backend) -> Self:
        reasons = (f"{name} ({why.partition(';')[0]})" for name, why in backend.passed_over.items())
        machine, release = backend.describe(), __version__
        return cls(backend.name, backend.precision, machine, release, ", ".join(reasons))

    def here(self) -> Backend:
        """The same backend on this machine."""
        if self.version != __version__:
            raise BackendError(f"a worker has gpumse {__version__}, not {self.version}")
        return get_backend(self.backend, self.precision)


def serialised(spec: Spec) -> tuple[str, dict[str, xr.DataArray]]:
    """A spec as JSON, and the inputs that are too large for that, by their digests."""
    large: dict[str, xr.DataArray] = {}

    def write(parameter: Parameter) -> Any:
        if parameter.values.size <= _MOST_INLINE:
            return parameter.to_data()
        labels = repr([(dim, parameter.labels(dim)) for dim in parameter.dims])
        name = digest(labels.encode() + parameter.values.tobytes())
        large[name] = parameter.array
        return {"stored": name}

    return json.dumps(to_data(spec, write)), large


def describe(
    spec: Spec, seed: int, engine: Engine, code: Mapping[str, str] | None = None
) -> tuple[dict[str, Any], dict[str, xr.DataArray]]:
    """A result's attributes, and the inputs that are too large for them."""
    study, large = serialised(spec)
    libraries = {name: version(name) for name in ("numpy", "scipy", "xarray", "zarr", "dask")}
    attributes = {
        "format_version": FORMAT_VERSION,
        "gpumse_version": __version__,
        "library_versions": json.dumps(libraries),
        "study": study,
        "code": json.dumps(code_digests(spec) | dict(code or {})),
        "seed": seed,
        "backend": engine.backend,
        "machine": engine.machine,
        "passed_over": engine.passed_over,
        "precision": engine.precision,
    }
    return attributes, large


def code_digests(spec: Spec) -> dict[str, str]:
    """Of the user's own code inside a spec, by the name of its class."""
    texts: dict[str, dict[str, None]] = {}
    for _, leaf in leaves(spec):
        if isinstance(leaf, Spec) and (text := leaf.user_code()):
            texts.setdefault(type(leaf).__name__, {})[text] = None
    return {name: digest("".join(found).encode()) for name, found in texts.items()}


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]


def differences(stored: Mapping[str, Any], now: Mapping[str, Any]) -> Iterator[str]:
    """Each way in which two results' attributes show that they are not the same run."""
    for name in _IDENTITY:
        old, new = stored.get(name), now.get(name)
        if name in ("study", "code"):
            old, new = json.loads(old or "{}"), json.loads(new or "{}")
        yield from _differences(name, old, new)


def _differences(key: str, old: Any, new: Any) -> Iterator[str]:
    is_parameter = isinstance(old, dict) and ("values" in old or "stored" in old)
    if isinstance(old, dict) and isinstance(new, dict) and not is_parameter:
        for name in old | new:
            yield from _differences(f"{key}.{name}", old.get(name), new.get(name))
    elif old != new:
        is_short = len(str(old) + str(new)) < 80 and not key.startswith("code") and not is_parameter
        yield f"{key} was {old} and is now {new}" if is_short else f"{key} has changed"
