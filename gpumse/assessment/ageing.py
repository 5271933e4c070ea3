"""Ageing error: an age composition that comes from reading a sample of fish."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from gpumse.compute import Array, Lanes, total
from gpumse.compute.multinomial import multinomial
from gpumse.errors import InputError, brief, section
from gpumse.parameters import Parameter, Spec, Values

_PAIR = ("age", "other_age")
_ROUNDING = 0.011
"""A published matrix has rounded entries, so its rows may miss 1 by so much."""


class AgeingError(Spec):
    """Error in a year's numbers at age, from misread ages and a multinomial sample.

    It moves fish between ages and keeps their total. Zeros and missing values stay as they are,
    and a fish that would be misread as such an age keeps its own.

    >>> AgeingError(sample_size=200, sd=[0.2, 0.3, 0.5]).matrix is None
    True
    """

    sample_size: Annotated[Parameter, Values(over=("year", "fleet"), least=1, most=1e6)] | None = (
        None
    )
    """The effective number of fish that are aged each year, from each fleet. One more fish is
    spread over the ages as expected, so that none is left empty. By default there is no sampling
    error."""
    sd: Annotated[Parameter, Values(over=("age",), least=0, most=20)] | None = None
    """The SD of a reading in years, by true age. A reading is normal about that age, and goes to
    the nearest age of the data. By default ages are read correctly."""
    matrix: Annotated[Parameter, Values(over=_PAIR, least=0, most=1)] | None = None
    """In place of `sd`, the chance that a fish of each true `age` is read as each `other_age`."""

    def check(self) -> None:
        if not (self.sample_size or self.sd or self.matrix):
            raise InputError("has no error; give sample_size, sd or matrix, or leave it out")
        if self.sd and self.matrix:
            raise InputError("is a short form of matrix; give only one of them", ("sd",))
        if self.sample_size and (self.sample_size.values % 1).any():
            raise InputError("must be a whole number of fish", ("sample_size",))
        if self.matrix:
            with section("matrix"):
                _check_matrix(self.matrix)

    def check_has_no_fleets(self) -> None:
        """Raise `InputError` if it varies by fleet, for numbers that do not."""
        if self.sample_size and "fleet" in self.sample_size.dims:
            raise InputError("cannot vary by fleet here; remove that dimension", ("sample_size",))

    def readings(self, lanes: Lanes) -> NDArray[np.float64] | None:
        """Return the chances by (true age, age as read, lane), or None if no age is misread."""
        ages = lanes.axes["age"]
        if self.matrix:
            both = replace(lanes, axes={**lanes.axes, "other_age": ages})
            given = both.on_host(self.matrix, *_PAIR)
            return np.asarray(given / total(given.swapaxes(0, 1))[:, None])
        return _normal_readings(ages, lanes.on_host(self.sd, "age")) if self.sd else None


class AgeReader:
    """Applies an ageing error in a block of lanes, whose axes give the ages, years and fleets."""

    def __init__(self, error: AgeingError, lanes: Lanes, stream: str) -> None:
        self._lanes = lanes
        self._stream = stream
        readings = error.readings(lanes)
        self._readings = None if readings is None else lanes.backend.asarray(readings)
        self._sizes = lanes.by_year(error.sample_size, "fleet") if error.sample_size else None

    def __call__(self, numbers: Array, year: int, fleet: int = 0) -> Array:
        """Return one fleet's numbers by (age, lane), as they are aged."""
        lanes = self._lanes
        xp = lanes.xp
        is_seen = numbers > 0
        read = true = xp.where(is_seen, numbers, 0)
        if self._readings is not None:
            unmoved = total(xp.where(is_seen[:, None], 0, self._readings.swapaxes(0, 1)))
            read = xp.where(is_seen, total(true[:, None] * self._readings) + true * unmoved, 0)
        if self._sizes is not None:
            size = self._sizes(year)[fleet]
            counts = multinomial(lanes, f"{self._stream} {fleet}", year, read, size)
            # No VPA can cross an empty oldest age. The fish that is added leaves the mean as it is.
            read = (counts * total(true) + read) / (size + 1)
        return xp.where(is_seen, read, numbers)


def _check_matrix(matrix: Parameter) -> None:
    ages, others = (matrix.labels(dim) for dim in _PAIR)
    if ages is None or ages != others:
        raise InputError(
            "needs the same ages twice, as in { age = [..], other_age = [..], values = [[..]] }"
        )
    misses = abs(matrix.array.sum("other_age") - 1) > _ROUNDING
    wrong = misses.any([dim for dim in misses.dims if dim != "age"]).values
    if wrong.any():
        raise InputError(
            f"the chances of age {brief(np.array(ages)[wrong])} do not sum to 1; "
            "give a row for each true age"
        )


def _normal_readings(ages: Sequence[int], sd: NDArray[np.float64]) -> NDArray[np.float64]:
    from scipy.special import ndtr  # slow to import

    true = np.array(ages, float)
    edges = np.array([-np.inf, *(true[1:] + true[:-1]) / 2, np.inf])
    with np.errstate(divide="ignore"):  # an SD of 0
        below = ndtr((edges - true[:, None])[..., None] / sd[:, None])
    return np.asarray(np.diff(below, axis=1))
