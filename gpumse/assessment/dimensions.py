"""The extra dimensions of a caller's arrays, through a run and back as they were given."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gpumse.ensemble.workload import is_folder_name
from gpumse.errors import InputError
from gpumse.parameters import MODEL_DIMENSIONS
from gpumse.parameters.parameter import is_number

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)


@dataclass(frozen=True)
class ExtraDimensions:
    """Dimensions that may have any name and any labels, which those of a `Parameter` may not.

    A run sorts replicates and needs whole numbers for them, knows only text and numbers as
    labels, and has its own meaning for a name such as `stock`. Where a dimension does not suit
    it, the run gets replicates by position, labels as text, or the name with an underscore.
    """

    labels: Mapping[str, NDArray[Any] | None]
    """In the order of the results. None where no array has labels."""
    stand_ins: Mapping[str, str]
    """The run's names for the dimensions that it cannot take under their own."""

    @classmethod
    def of(cls, arrays: Iterable[xr.DataArray], but: Collection[str]) -> Self:
        """Find them in order. The first array with labels along one sets the order of those."""
        labels: dict[str, NDArray[Any] | None] = {}
        for array in arrays:
            for dim in map(str, array.dims):
                if dim not in but and labels.get(dim) is None:
                    labels[dim] = array[dim].values if dim in array.coords else None
        stand_ins: dict[str, str] = {}
        for dim in labels:
            if dim in MODEL_DIMENSIONS or not is_folder_name(dim):
                name = re.sub(r"\W", "_", dim) + "_"
                while name in (*labels, *but, *stand_ins.values()):
                    name += "_"
                stand_ins[dim] = name
        return cls(labels, stand_ins)

    @property
    def unlabelled(self) -> list[str]:
        """Those that came without labels, which a run numbers from 0."""
        return [dim for dim, labels in self.labels.items() if labels is None]

    def for_run(self, given: Labelled) -> Labelled:
        """Return an array or a data set with names and labels that a run takes."""
        for dim, labels in self.labels.items():
            if labels is None or dim not in given.dims:
                continue
            if dim not in given.coords:
                if given.sizes[dim] != len(labels):
                    raise InputError(f"has {given.sizes[dim]} along {dim}, not {len(labels)}")
                given = given.assign_coords({dim: labels})
            if _are_whole(labels) if dim == "replicate" else _are_plain(labels):
                continue
            plain: list[Any] = list(map(str, given[dim].values))
            if dim == "replicate":
                position = {str(label): at for at, label in enumerate(labels)}
                plain = [position.get(label, -1) for label in plain]
            given = given.drop_vars(list(given[dim].coords)).assign_coords({dim: plain})
        names = {dim: name for dim, name in self.stand_ins.items() if dim in given.dims}
        return given.rename(names) if names else given

    def restored(self, results: xr.Dataset) -> xr.Dataset:
        """Return a run's results with the names and labels that were given, in their order."""
        if names := {name: dim for dim, name in self.stand_ins.items() if name in results.dims}:
            results = results.rename(names)
        for dim, labels in self.labels.items():
            if labels is None or dim not in results.dims:
                continue
            if dim == "replicate" and _are_whole(labels):
                labels = labels[np.isin(labels, results[dim])]
                if (labels != results[dim].values).any():
                    results = results.sel({dim: labels})
            # The option `replicates` may have asked for fewer than were given.
            results = results.assign_coords({dim: labels[: results.sizes[dim]]})
        return results


def _are_whole(labels: NDArray[Any]) -> bool:
    return labels.dtype.kind in "iuf" and not (labels % 1).any()


def _are_plain(labels: NDArray[Any]) -> bool:
    """Whether labels are all text or all finite numbers, and not dates or tuples."""
    if labels.dtype.kind in "biuf":
        return bool(np.isfinite(labels).all())
    return all(isinstance(label, str) for label in labels) or all(map(is_number, labels))
