"""Errors in the inputs of an assessment, and the inputs of each replicate."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray

from gpumse.assessment.ageing import AgeingError, AgeReader
from gpumse.assessment.inputs import Inputs, Layout, Settings
from gpumse.assessment.prepare import Prepared
from gpumse.compute import Array, Lanes
from gpumse.errors import InputError, Key, brief, section
from gpumse.parameters import MODEL_DIMENSIONS, Axes, Parameter, Spec, Values
from gpumse.parameters.idle import IdleKeys
from gpumse.parameters.tree import check_labels

Cv = Annotated[Parameter, Values(over=("age", "year", "fleet"), least=0, most=10)]
_AGEING = {"natural_mortality": "", "catch_numbers": "ageing", "index": "index_ageing"}
"""Each input, and the key of any error in its ages."""


class Perturbation(Spec):
    """A random factor on a nominal value, which is clipped to the `brackets` and not redrawn.

    >>> poor_year = {"year": [1985], "values": [0.5]}
    >>> Perturbation(cv=0.2, exceptions=[poor_year]).brackets
    (0.05, 20.0)
    """

    cv: Cv
    """The factor's coefficient of variation, as a fraction: a number, a list with one value for
    each age, or a labelled table over age, year and, for an index, fleet."""
    exceptions: tuple[Cv, ...] = ()
    """CVs, each of which replaces `cv` at the labels that it names, as in
    `[{ year = [1985], values = [0.8] }]`. A later one wins."""
    distribution: Literal["lognormal", "normal", "uniform"] = "lognormal"
    """The factor's distribution. A normal or uniform factor has a mean of 1."""
    centre: Literal["mean", "median"] = "mean"
    """Whether a lognormal factor has a mean of 1 or a median of 1."""
    brackets: tuple[float, float] = (0.05, 20.0)
    """The least and the greatest factor."""

    def check(self) -> None:
        if not 0 < self.brackets[0] <= 1 <= self.brackets[1]:
            raise InputError(
                "are the least and greatest factor on the nominal value, such as [0.05, 20]: "
                "the first above 0 and at most 1, the second at least 1",
                ("brackets",),
            )

    def idle_keys(self) -> IdleKeys:
        if self.distribution != "lognormal":
            yield ("centre",), 'on a symmetric error; set distribution = "lognormal"'

    def check_labels(self, axes: Axes) -> None:
        """Raise `InputError` unless the CVs line up with a table's axes."""
        given: dict[Key, Parameter] = {("cv",): self.cv}
        given |= {("exceptions", i): exception for i, exception in enumerate(self.exceptions)}
        for key, cv in given.items():
            for dim in (dim for dim in cv.dims if dim in MODEL_DIMENSIONS):
                with section(*key):
                    _check_dimension(cv, dim, axes, in_full=key == ("cv",))

    def cvs(self, settings: Settings, axes: Axes) -> NDArray[np.float64]:
        """Of shape (*axes, lane), on the host."""
        cvs = settings.take(self.cv, **axes)
        for exception in self.exceptions:
            named = {dim: list(axes[dim]) for dim in axes if exception.labels(dim)}
            filled = Parameter(exception.array.reindex(named, fill_value=-1.0))
            values = settings.take(filled, **axes)
            cvs = np.where(values < 0, cvs, values)
        return cvs

    def apply(
        self,
        lanes: Lanes,
        nominal: Array,
        cvs: NDArray[np.float64],
        stream: str,
        years: Sequence[int],
        out: Array,
    ) -> None:
        """Arrays are (year, cell, lane). Rows with the same one of `years` share their draws."""
        xp = lanes.xp
        logs = self.distribution == "lognormal"
        sd = np.sqrt(np.log1p(cvs**2)) if logs else cvs
        centre = sd**2 * (-0.5 if self.centre == "mean" else 0.0) if logs else np.ones_like(sd)
        sd, centre = map(lanes.backend.asarray, (sd, centre))
        for row, year in enumerate(years):
            if row == 0 or year != years[row - 1]:
                draws = self._standard_draws(lanes, stream, year, nominal.shape[1])
            factor = sd[row] * draws
            factor += centre[row]
            if logs:
                xp.exp(factor, out=factor)
            xp.multiply(nominal[row], xp.clip(factor, *self.brackets, out=factor), out=out[row])

    def _standard_draws(self, lanes: Lanes, stream: str, year: int, count: int) -> Array:
        if self.distribution == "uniform":
            return (2 * lanes.uniform(stream, year, count) - 1) * math.sqrt(3)
        return lanes.normal(stream, year, count)


def _check_dimension(cv: Parameter, dim: str, axes: Axes, in_full: bool) -> None:
    labels = cv.labels(dim)
    if dim not in axes:
        raise InputError(f"cannot vary by {dim}; remove that dimension")
    if in_full or labels is None:
        cv.positions(dim, axes[dim])
    elif unknown := [label for label in labels if label not in axes[dim]]:
        raise InputError(f"names {dim} {brief(unknown)}, but the data have {brief(axes[dim])}")


class Uncertainty(Spec):
    """The errors in an assessment's inputs. An input that is not named is exact.

    Every catch and index value has a draw of its own. M has one for each age, which all years
    and the predictions share. Zeros and missing values stay as they are. Weights, maturity and
    landed shares are exact. Any ageing error acts on the perturbed values.

    >>> Uncertainty(catch_numbers={"cv": 0.2}, index={"cv": 0.3}).index.distribution
    'lognormal'
    """

    natural_mortality: Perturbation | None = None
    """The error in M; by default none."""
    catch_numbers: Perturbation | None = None
    """The error in the catches at age; by default none."""
    index: Perturbation | None = None
    """The error in the indices at age; by default none."""
    ageing: AgeingError | None = None
    """The error in ageing each year's catch; by default none."""
    index_ageing: AgeingError | None = None
    """The error in ageing the fish of each tuning fleet and year; by default none."""

    def check(self) -> None:
        if self.ageing:
            with section("ageing"):
                self.ageing.check_has_no_fleets()

    def changes(self, name: str) -> bool:
        """Whether an input, such as "index", has any error."""
        return bool(getattr(self, name) or getattr(self, _AGEING[name], None))

    def check_against(self, prepared: Prepared) -> None:
        """Raise `InputError` unless the errors line up with the data."""
        for name, key in _AGEING.items():
            if perturbation := getattr(self, name):
                with section(name):
                    perturbation.check_labels(_axes(name, prepared))
            if ageing := getattr(self, key, None):
                with section(key):
                    check_labels(ageing, _axes(name, prepared))

    def perturb(self, lanes: Lanes, prepared: Prepared, nominal: Inputs) -> Inputs:
        """The inputs of each lane. Every grid point has the same draws."""
        changed: dict[str, Any] = {}
        for name in filter(self.changes, _AGEING):
            axes = _axes(name, prepared)
            table = getattr(nominal, name)
            out = changed[name] = lanes.xp.empty((*table.shape[:-1], lanes.size), table.dtype)
            if name == "index":
                table = table.swapaxes(0, 1)
                out = out.swapaxes(0, 1)
            if perturbation := getattr(self, name):
                cvs = perturbation.cvs(nominal.settings, axes)
                cvs = cvs[:, *prepared.layout.cells] if name == "index" else cvs
                years = [0] * len(out) if name == "natural_mortality" else axes["year"]
                perturbation.apply(lanes, table, cvs, f"assessed {name}", years, out)
            else:
                out[...] = table
            if ageing := getattr(self, _AGEING[name], None):
                read = AgeReader(ageing, replace(lanes, axes=axes), f"assessed {name} ageing")
                for year, row in zip(axes["year"], out, strict=True):
                    if name == "index":
                        _age_indices(lanes, read, prepared.layout, year, row)
                    else:
                        row[...] = read(row, year)
        last_year = nominal.catch_numbers[-1], nominal.natural_mortality[-1]
        return replace(nominal, **changed, nominal_last_year=last_year)


def _age_indices(lanes: Lanes, read: AgeReader, layout: Layout, year: int, index: Array) -> None:
    """Age a year's indices by (series, lane) in place, a fleet at a time."""
    by_fleet = layout.by_fleet_and_age(lanes.backend, index)
    aged = [read(numbers, year, fleet) for fleet, numbers in enumerate(by_fleet)]
    for row, series in enumerate(layout.series):
        if series.has_ages:
            index[row] = aged[series.fleet][series.age]


def _axes(name: str, prepared: Prepared) -> Axes:
    layout = prepared.layout
    if name != "index":
        return {"year": prepared.years, "age": layout.ages}
    if not layout.series:
        raise InputError("the data have no index at age; add a fleet, or leave this out")
    return {"year": prepared.index_years, "fleet": layout.fleets, "age": layout.ages}
