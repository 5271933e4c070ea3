"""Choosing which points of a grid to show."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
import xarray as xr

T = TypeVar("T")


def combinations(data: xr.Dataset | xr.DataArray, dims: Sequence[Any]) -> Iterator[dict[str, Any]]:
    """In the order of a table's rows."""
    for labels in itertools.product(*(data.indexes[dim].tolist() for dim in dims)):
        yield dict(zip(dims, labels, strict=True))


def first_labels(data: xr.Dataset, dims: Sequence[str]) -> dict[str, Any]:
    return next(combinations(data, dims))


def spread(items: Sequence[T], most: int) -> list[T]:
    """No more than can be told apart, evenly from the first to the last.

    >>> spread(range(11), 3)
    [0, 5, 10]
    """
    places = np.linspace(0, len(items) - 1, min(len(items), most))
    return [items[round(place)] for place in places]
