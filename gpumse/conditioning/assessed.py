"""The `[assessment]` section, and a data set that has been read and assessed as it says."""

import functools
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import xarray as xr
from pydantic import StrictBool

from gpumse.assessment import Method, assess, retrospective
from gpumse.compute import BackendName, Precision
from gpumse.data import StockData
from gpumse.data.tables import DECLARED
from gpumse.ensemble.store.provenance import digest
from gpumse.errors import GpumseWarning, InputError, section
from gpumse.formats import Data
from gpumse.parameters import Grid, GridPoint, Spec, Whole
from gpumse.parameters.idle import allowing_idle_keys


class Assessment(Spec):
    """How a study's data are assessed."""

    method: Method
    """The method and its settings: `vpa`, `laurec_shepherd`, `xsa`, `adapt` or `state_space`."""
    fbar_ages: tuple[Whole, Whole] | None = None
    """The first and last age of Fbar; by default the method's, or else all ages but the youngest
    and the last."""
    peels: Whole = 5
    """The most years that the retrospective takes off; 0 for none."""
    leave_one_out: StrictBool | None = None
    """Whether an assessment study also fits without each tuning fleet in turn. By default it does
    for the state-space model, if there are several."""


@dataclass(frozen=True, eq=False)
class Assessed:
    """A data set with its fit. Without an `assessment`, it holds another tool's numbers and F."""

    data: xr.Dataset
    assessment: Assessment | None
    backend: BackendName
    precision: Precision

    @functools.cached_property
    def fit(self) -> xr.Dataset | None:
        """What `assess` returns, if there is an assessment."""
        if self.assessment is None:
            return None
        with as_a_section():
            return assess(
                self.data,
                self.assessment.method,
                fbar_ages=self.assessment.fbar_ages,
                backend=self.backend,
                precision=self.precision,
            )

    @functools.cached_property
    def retrospective(self) -> xr.Dataset | None:
        """What `retrospective` returns, if there is an assessment with peels."""
        if self.assessment is None or not self.assessment.peels:
            return None
        with as_a_section():
            return retrospective(
                self.data,
                self.assessment.method,
                self.assessment.peels,
                fbar_ages=self.assessment.fbar_ages,
                backend=self.backend,
                precision=self.precision,
            )

    def source(self) -> list[xr.Dataset]:
        """Return what `condition` takes: the data, and then any fit."""
        if self.fit is not None:
            return [self.data, self.fit]
        if not {"numbers", "fishing_mortality"} <= set(self.data.data_vars):
            raise InputError(
                "is required, unless [data] names another tool's numbers and fishing_mortality",
                ("assessment",),
            )
        return [self.data]

    def cautions(self) -> list[str]:
        """Return the notes of the fit and of the data, as sentences for a report."""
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
    """Read and assess one case of a grid, once for all the operating models that share it."""
    return _assessed(data, assessment, backend, precision, tuple(file_digests(data).items()))


def load(data: Data) -> xr.Dataset:
    """Read one case of a grid of data, once."""
    return assessed(data, None, "auto").data


def job_fields(data: Data, assessment: Assessment) -> dict[str, Any]:
    """Return the `data` and each key of the `assessment` for a job. Either may be alternatives."""

    def tables(labels: GridPoint) -> StockData:
        loaded = load(Grid.select(data, labels))
        with section("data"):
            return StockData.of(loaded)

    def key(name: str) -> Any:
        return Grid.of(assessment).build(lambda at: getattr(Grid.select(assessment, at), name))

    return {"data": Grid.of(data).build(tables)} | {n: key(n) for n in Assessment.model_fields}


def file_digests(data: Data) -> dict[str, str]:
    """Digest the files by name, so that their folder may move before a run is resumed."""
    digests: dict[str, str] = {}
    try:
        with section("data"):
            for file in data.files():
                name = f"data file {file.name}"
                digests[name] = digests.get(name, "") + digest(file.read_bytes())
    except OSError:
        return {}  # loading says which key names the file, and what is wrong with it
    return digests


@functools.lru_cache(maxsize=16)
def _assessed(
    data: Data,
    assessment: Assessment | None,
    backend: BackendName,
    precision: Precision,
    _digests: object,
) -> Assessed:
    """Read the data. Their digests are in the cache's key, so that a changed file is read again."""
    with section("data"):
        return Assessed(data.load(), assessment, backend, precision)


@contextmanager
def as_a_section() -> Iterator[None]:
    """Make errors name the study's keys, and leave warnings to the result's notes."""
    with warnings.catch_warnings(), allowing_idle_keys():
        warnings.simplefilter("ignore", GpumseWarning)
        try:
            yield
        except InputError as error:
            first = error.key[0] if error.key else "method"
            if first in Assessment.model_fields:
                raise error.under("assessment") from None
            if first in Data.model_fields or first in DECLARED:
                raise error.under("data") from None
            raise error.under("assessment", "method") from None
