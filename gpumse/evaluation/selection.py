"""Picking rows and columns out of any results, for a study's own questions, tables and charts."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import BeforeValidator, Field

from gpumse.ensemble import Job
from gpumse.ensemble.statistics.base import SHARE
from gpumse.ensemble.statistics.columns import with_errors
from gpumse.errors import InputError, Key, brief, suggest
from gpumse.parameters import Spec
from gpumse.variables import MIXED_VARIABLES

SUMMARY = "summary"
Label = bool | int | float | str
LISTED = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])
Names = Annotated[tuple[str, ...], LISTED]
Labels = dict[str, Annotated[tuple[Label, ...], LISTED, Field(min_length=1)]]
_MAX_SUGGESTED = 12
_MAX_ROWS = 1_000_000


@dataclass(frozen=True)
class ResultTables:
    """All that may be selected from: some results, and their report's tables."""

    results: xr.Dataset
    frames: Mapping[str, Any]
    models: Collection[str] = ()
    """The dimensions among whose labels nobody can choose."""
    shares: Collection[str] = ()
    """The statistics that are fractions from 0 to 1."""


@dataclass(frozen=True)
class Selected:
    """The rows of a selection."""

    frame: Any
    dims: Sequence[str]
    """The columns whose labels tell the rows apart."""
    absent: Mapping[str, list[Label]] = field(default_factory=dict)
    """The labels that were asked for, and that no row has."""


class Selection(Spec):
    """Some rows of the results, or of one of their report's tables."""

    first_replicates: ClassVar[int | None] = None
    """How many replicates of a saved variable it reads, unless `at` names some; by default all."""

    table: str | None = None
    """The table to read, as NAME in tables/NAME.csv. By default the summary, or else the variables
    of the results. A chart draws their first five replicates, unless `at` names others."""
    at: Labels = {}  # noqa: RUF012
    """The labels to keep, in order, as in `{ method = "II", period = [1, 5] }`; by default all."""
    without: Annotated[tuple[Annotated[Labels, Field(min_length=1)], ...], LISTED] = ()
    """Combinations of labels to leave out, as in `[{ method = "I", period = [5, 10] }]`."""

    def columns(self) -> dict[str, str]:
        """Return the name of each column that it reads, with the key that names it."""
        left_out = {name: "without" for labels in self.without for name in labels}
        return left_out | dict.fromkeys(self.at, "at")

    def selected(self, source: ResultTables) -> Selected:
        """Return its rows, with all the columns that it names."""
        frame = self._frame(source)
        self.check_names([*map(str, frame)])
        dims = _label_columns(frame, source.results)
        absent = {}
        for place, combination in enumerate(self.without):
            for name, labels in combination.items():
                known = pd.Series(source.results.indexes.get(name, frame[name]))
                for label in labels:
                    _check_some(known, [label], ("without", place, name))
        for name, labels in reversed(self.at.items()):
            rows = [np.flatnonzero(is_label(frame[name], label)) for label in dict.fromkeys(labels)]
            _check_some(frame[name], labels, ("at", name))
            if lacking := [one for one, found in zip(labels, rows, strict=False) if not len(found)]:
                absent[name] = lacking
            frame = frame.iloc[np.concatenate(rows)]
        for combination in self.without:
            has = (_has_any(frame[name], labels) for name, labels in combination.items())
            frame = frame[~np.all(list(has), axis=0)]
        if self.without and frame.empty:
            raise InputError("leaves no rows; name fewer labels", ("without",))
        return Selected(frame.reset_index(drop=True), dims, absent)

    def check_names(self, known: Collection[str]) -> None:
        """Raise `InputError` if it names a column that is not among these."""
        for name, key in self.columns().items():
            if name not in known:
                choices = [one for one in known if not one.endswith("_se")]
                cure = suggest(name, choices, _MAX_SUGGESTED)
                raise InputError(f"'{name}' is unknown; {cure}", (key,))

    def _frame(self, source: ResultTables) -> Any:
        if self.table is not None and self.table not in source.frames:
            message = f"'{self.table}' is unknown; {suggest(self.table, source.frames)}"
            raise InputError(message, ("table",))
        frame = source.frames[self.table or SUMMARY]
        if self.table is not None or self.columns().keys() <= set(frame):
            return frame
        results = source.results
        for name, key in self.columns().items():
            if name in MIXED_VARIABLES and name not in results and "year" in results.dims:
                raise InputError(f"'{name}' was not saved; add it to run.save", (key,))
        self.check_names([*dict.fromkeys(map(str, [*frame, *results.variables, *results.dims]))])
        names = [name for name in self.columns() if name in results.data_vars]
        names += [f"{name}_se" for name in names if f"{name}_se" in results]
        if not names:
            return frame
        chosen = results[list(dict.fromkeys(names))].reset_coords(drop=True)
        if "replicate" in chosen.dims and "replicate" not in self.at:
            chosen = chosen.isel(replicate=slice(self.first_replicates))
        for dim in self.at.keys() & chosen.dims:
            is_kept = _has_any(chosen[dim].to_series(), self.at[dim])
            chosen = chosen.isel({dim: is_kept}) if is_kept.any() else chosen
        if (count := math.prod(chosen.sizes.values())) > _MAX_ROWS:
            cure = f"keep some labels of {', '.join(map(str, chosen.dims))} with at"
            cure += ", or name a statistic" * ("replicate" in chosen.dims)
            raise InputError(f"would read {count:,} rows, and {_MAX_ROWS:,} are the most; {cure}")
        if not chosen.dims:
            return pd.DataFrame(
                {name: [values.item()] for name, values in chosen.compute().items()}
            )
        return chosen.compute().to_dataframe().reset_index()


def names_in_results(job: Job) -> list[str]:
    """Return the name of each dimension, statistic and variable that a job's results may hold."""
    grid = job.grid()
    names = [*grid.labels, "replicate", "quantile", "sample"]
    for case in grid.cases(job):
        axes = case.axes()
        statistics = case.named_statistics()
        by_stock = (f"{name}_{stock}" for name in statistics for stock in axes.get("stock", ()))
        names += [*axes, *with_errors([*statistics, *by_stock]), *case.variables()]
        names += [f"{name}_band" for name in case.banded]
        names += [f"{name}_sample" for name in case.sampled]
    return list(dict.fromkeys(names))


def shares_in_results(job: Job) -> set[str]:
    """Return the name of each of a job's statistics that is a fraction, and of its columns."""
    names: set[str] = set()
    for case in job.grid().cases(job):
        variables = case.variables()
        for name, statistic in case.named_statistics().items():
            if statistic.unit_given(variables) == SHARE:
                names |= {name, *(f"{name}_{stock}" for stock in case.axes().get("stock", ()))}
    return names


def is_label(column: Any, label: Label) -> Any:
    """Return where a column has a label. A table may hold a switch as text, and a step rounded.

    >>> is_label(pd.Series([0.1 + 0.2, 1]), 0.3).tolist()
    [True, False]
    """
    if isinstance(label, bool):
        return (column.astype(str).str.lower() == str(label).lower()).to_numpy()
    if isinstance(label, str) or not pd.api.types.is_numeric_dtype(column):
        return (column == label).to_numpy()
    return np.isclose(column.to_numpy(float), label, rtol=1e-9, atol=0)


def _has_any(column: Any, labels: Sequence[Label]) -> Any:
    return np.any([is_label(column, label) for label in labels], axis=0)


def _check_some(column: Any, labels: Sequence[Label], key: Key) -> None:
    """Raise `InputError` unless a column has at least one of some labels."""
    if not _has_any(column, labels).any():
        is_quoted = pd.api.types.is_numeric_dtype(column) and isinstance(labels[0], str)
        cause = f"no row has {key[-1]} {brief(labels)}" + ", which is given as text" * is_quoted
        raise InputError(f"{cause}; there are {brief(column.unique())}", key)


def _label_columns(frame: Any, results: xr.Dataset) -> list[str]:
    """Return the results' dimensions, and as many leading columns as tell the rows apart."""
    dims = [name for name in frame if name in results.dims]
    for name in frame:
        if not (frame.duplicated(dims).any() if dims else len(frame) > 1):
            break
        dims += [name] * (name not in dims)
    return [name for name in frame if name in dims]
