"""Labelled arrays in, lanes through a kernel, labelled arrays out."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gpumse.compute.backend import Backend, on_device
from gpumse.compute.kernel import Array
from gpumse.errors import InputError, brief
from gpumse.parameters import Parameter


class Broadcast:
    """Aligns inputs by label, and flattens all but their core dimensions into lanes.

    Each input comes with the core dimensions that the kernel expects of it. A plain list lies
    along them. Unlike `Lanes`, it takes arrays that are on the device, and then leaves its
    results there. The order of its lanes is that of `Lanes`: the replicate varies fastest.
    """

    def __init__(self, backend: Backend, inputs: Mapping[str, tuple[Any, tuple[str, ...]]]) -> None:
        self._backend = backend
        self._core = {name: core for name, (_, core) in inputs.items()}
        self._inputs = {name: _labelled(name, *given) for name, given in inputs.items()}
        self._stays = any(on_device(array.data) for array in self._inputs.values())
        self.sizes: dict[str, int] = {}
        self.labels: dict[str, Any] = {}
        for name in inputs:
            self._align(name)
        core = {dim for dims in self._core.values() for dim in dims}
        self._outer = tuple(dim for dim in self.sizes if dim not in core)
        self.lane_dims = tuple(sorted(self._outer, key=lambda dim: dim == "replicate"))
        self.lane_labels = {d: self.labels.get(d, range(self.sizes[d])) for d in self.lane_dims}
        self.lanes = math.prod(map(len, self.lane_labels.values()))

    def __getitem__(self, name: str) -> Array:
        """An input as an array of shape (*core, lane), with one lane if all lanes share it."""
        array = self._inputs[name]
        core = self._core[name]
        if stray := set(array.dims) - {*core, *self.lane_dims}:
            raise InputError(f"cannot vary by {stray.pop()}", (name,))
        shared = set(array.dims) <= set(core)
        dims = core if shared else core + self.lane_dims
        sizes = {dim: self.sizes.get(dim, 1) for dim in dims}
        present = [dim for dim in dims if dim in array.dims]
        values = self._backend.asarray(array.transpose(*present).data)
        values = values.reshape([size if dim in present else 1 for dim, size in sizes.items()])
        values = self._backend.xp.broadcast_to(values, tuple(sizes.values()))
        return self._backend.asarray(values.reshape(*(sizes[dim] for dim in core), -1))

    def label(self, values: Array, *core: str) -> xr.DataArray:
        """A result of shape (*core, lane), over the lane dimensions and then the core ones."""
        xp = self._backend.xp
        sizes = values.shape[:-1]
        if values.shape[-1] != self.lanes:
            values = xp.broadcast_to(values, (*sizes, self.lanes))
        values = values.reshape((*sizes, *(self.sizes[dim] for dim in self.lane_dims)))
        dims = core + self.lane_dims
        return xr.DataArray(
            values if self._stays else self._backend.to_host(values),
            dims=dims,
            coords={dim: self.labels[dim] for dim in dims if dim in self.labels},
        ).transpose(*self._outer, *core)

    def _align(self, name: str) -> None:
        array = self._inputs[name]
        for dim in map(str, array.dims):
            index = array.indexes.get(dim)
            if index is not None:
                if index.has_duplicates:
                    raise InputError(f"has {dim} {brief(index[index.duplicated()])} twice", (name,))
                order = index.sort_values() if dim in ("age", "year") else index
                known = self.labels.setdefault(dim, order)
                positions = index.get_indexer(known)
                if len(index) != len(known) or (positions < 0).any():
                    raise InputError(
                        f"has {dim} {brief(index)}, which does not line up with "
                        f"{dim} {brief(known)}; give the same labels",
                        (name,),
                    )
                if not index.equals(known):
                    array = array.isel({dim: positions})
            size = self.sizes.setdefault(dim, array.sizes[dim])
            if array.sizes[dim] != size or not size:
                expected = size or "some"
                raise InputError(f"has {array.sizes[dim]} along {dim}, not {expected}", (name,))
        self._inputs[name] = array


def _labelled(name: str, value: Any, core: tuple[str, ...]) -> xr.DataArray:
    if isinstance(value, Parameter):
        return value.labelled
    if isinstance(value, xr.DataArray):
        return value
    values = value if on_device(value) else np.asarray(value)
    if values.dtype.kind not in "iuf":
        raise InputError("expected numbers", (name,))
    if values.ndim > len(core):
        raise InputError("has dimensions without names; give it as a DataArray", (name,))
    return xr.DataArray(values, dims=core[len(core) - values.ndim :])
