"""Normal errors in the logs of a year's observations, which may be correlated between ages."""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np

from gpumse.compute import Array, Lanes, total
from gpumse.errors import InputError
from gpumse.parameters import Parameter, Values
from gpumse.population.stock import SamplingDraws

Correlation = Annotated[Parameter, Values(over=("age", "other_age"), least=-1, most=1)]

_PAIR = ("age", "other_age")
_ROUNDING = 1e-9


def check_correlation(correlation: Parameter) -> None:
    """Raise `InputError` unless this is one share, or a matrix that a correlation can be."""
    array = correlation.array
    if not set(_PAIR) & set(array.dims):
        if (correlation.values < 0).any():
            raise InputError(f"must be at least 0, but is {correlation.values.min():g}")
        return
    if not set(_PAIR) <= set(array.indexes) or set(array.indexes["age"]) != set(
        array.indexes["other_age"]
    ):
        raise InputError("must be one number, or a matrix with the same ages as age and other_age")
    matrix = array.sortby(list(_PAIR)).transpose(..., *_PAIR).values
    ones = np.diagonal(matrix, axis1=-2, axis2=-1)
    if max(abs(matrix - matrix.mT).max(), abs(ones - 1).max()) > _ROUNDING:
        raise InputError("must be symmetric, with 1 on its diagonal")
    if np.linalg.eigvalsh(matrix).min() <= 0:
        raise InputError("must be positive definite, as a correlation is")


class LogErrors:
    """Draws the errors of a year by (age, lane), changed as any `drawn` says."""

    def __init__(
        self,
        lanes: Lanes,
        stream: str,
        sigma: Parameter,
        correlation: Parameter,
        drawn: SamplingDraws | None,
    ) -> None:
        self._lanes = lanes
        self._stream = stream
        self._ages = len(lanes.axes["age"])
        self._factors = []
        """Each by (age, lane), or a matrix by (other age, age, lane). They act in turn."""
        self._shared = None
        scale = lanes.take(sigma, "age")
        if "other_age" in correlation.dims:
            root = np.linalg.cholesky(np.moveaxis(self._matrix(correlation), -1, 0)).T
            self._factors.append(lanes.backend.asarray(root))
        else:
            share = lanes.take(correlation)
            parts = lanes.xp.sqrt(share), lanes.xp.sqrt(1 - share)
            self._shared = parts if drawn else (scale * parts[0], scale * parts[1])
        if drawn and "other_age" in drawn.errors.dims:
            self._factors.append(lanes.backend.asarray(self._matrix(drawn.errors)))
        elif drawn:
            self._factors.append(lanes.take(drawn.errors, "age"))
        if self._factors:
            self._factors.append(scale)

    def _matrix(self, given: Parameter) -> Any:
        lanes = self._lanes
        both = replace(lanes, axes={**lanes.axes, "other_age": lanes.axes["age"]})
        return both.on_host(given, "other_age", "age")

    def __call__(self, year: int) -> Array:
        normal = self._lanes.normal(self._stream, year, 1 + self._ages)
        errors = normal[1:]
        if self._shared:
            errors = self._shared[0] * normal[0] + self._shared[1] * errors
        for factor in self._factors:
            errors = total(factor * errors[:, None]) if factor.ndim == 3 else factor * errors
        return errors
