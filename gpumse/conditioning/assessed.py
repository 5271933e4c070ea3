"""The `[assessment]` section, and a data set that has been read and assessed as it says."""

import functools
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import xarray as xr

from gpumse.assessment import Method, assess, retrospective
from gpumse.compute import BackendName, Precision
from gpumse.ensemble.store.provenance import digest
from gpumse.errors import GpumseWarning, InputError
from gpumse.formats import Data
from gpumse.parameters import Spec, Whole
from gpumse.parameters.idle import allowing_idle_keys


class Assessment(Spec):
    """`peels` is the number of years that the retrospective takes off; 0 for none."""

    method: Method
    fbar_ages: tuple[Whole, Whole] | None = None
    peels: Whole = 5


@dataclass(frozen=True, eq=False)
class Assessed:
    """Without an `assessment`, the data hold another tool's numbers and F."""

    data: xr.Dataset
    assessment: Assessment | None
    backend: BackendName
    precision: Precision

    @functools.cached_property
    def fit(self) -> xr.Dataset | None:
        if self.assessment is None:
            return None
        with _as_a_section():
            return assess(
                self.data,
                self.assessment.method,
                fbar_ages=self.assessment.fbar_ages,
                backend=self.backend,
                precision=self.precision,
            )

    @functools.cached_property
    def retrospective(self) -> xr.Dataset | None:
        if self.assessment is None or not self.assessment.peels:
            return None
        with _as_a_section():
            return retrospective(
                self.data,
                self.assessment.method,
                self.assessment.peels,
                fbar_ages=self.assessment.fbar_ages,
                backend=self.backend,
                precision=self.precision,
            )

    def source(self) -> list[xr.Dataset]:
        """What `condition` takes."""
        if self.fit is not None:
            return [self.data, self.fit]
        if not {"numbers", "fishing_mortality"} <= set(self.data.data_vars):
            raise InputError(
                "is required, unless [data] names another tool's numbers and fishing_mortality",
                ("assessment",),
            )
        return [self.data]

    def cautions(self) -> list[str]:
        fit_notes = [] if self.fit is None else self.fit.attrs["notes"]
        cautions = [f"In the assessment, {note}." for note in fit_notes]
        if self.fit is not None and "numbers" in self.data:
            cautions.append("The numbers and F in the data give way to those of [assessment].")
        if notes := self.data.attrs["notes"]:
            cautions.append(f"In the data: {' '.join(notes)}")
        return cautions


def assessed(
    data: Data, assessment: Assessment | None, backend: BackendName, precision: Precision = 64
) -> Assessed:
    """For one case of a grid. The many operating models of a study often share it."""
    return _assessed(data, assessment, backend, precision, tuple(file_digests(data).items()))


def file_digests(data: Data) -> dict[str, str]:
    """By file name, so that a folder of data may move between a run and its resumption."""
    digests: dict[str, str] = {}
    try:
        for file in data.files():
            name = f"data file {file.name}"
            digests[name] = digests.get(name, "") + digest(file.read_bytes())
    except InputError as error:
        raise error.under("data") from None
    except OSError:
        return {}  # loading says which key names the file, and what is wrong with it
    return digests


@functools.lru_cache(maxsize=16)
def _assessed(
    data: Data,
    assessment: Assessment | None,
    backend: BackendName,
    precision: Precision,
    _contents: object,
) -> Assessed:
    try:
        return Assessed(data.load(), assessment, backend, precision)
    except InputError as error:
        raise error.under("data") from None


@contextmanager
def _as_a_section() -> Iterator[None]:
    """Errors name the study's keys. Warnings are in the result's notes, and become cautions."""
    with warnings.catch_warnings(), allowing_idle_keys():
        warnings.simplefilter("ignore", GpumseWarning)
        try:
            yield
        except InputError as error:
            first = error.key[0] if error.key else "method"
            if first in Assessment.model_fields:
                raise error.under("assessment") from None
            section = ("data",) if first in Data.model_fields else ("assessment", "method")
            raise error.under(*section) from None
