"""The report of any results, from Python: as a page, as tables and as figures."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from gpumse.ensemble import Job
from gpumse.ensemble.store.reading import finished
from gpumse.errors import InputError, suggest
from gpumse.parameters.idle import allowing_idle_keys
from gpumse.reporting.context import ReportContext
from gpumse.reporting.files import all_tables
from gpumse.reporting.kinds import report_class
from gpumse.reporting.kinds.base import Report
from gpumse.reporting.options import ReportOptions
from gpumse.study.report_place import writer_to
from gpumse.study.results import job_of

Results = xr.Dataset | str | Path
Features = Sequence[Mapping[str, Any]]


def report(
    results: Results,
    path: str | Path,
    *,
    title: str | None = None,
    description: str | None = None,
    feature: Features | None = None,
    overwrite: bool = False,
    **options: Any,
) -> Path:
    """Write the report of some results, or of their folder, and return the path of its page.

    A `path` that ends in .html gets the page alone. Any other is a folder, which also gets
    summary.csv, tables.xlsx, figures/ and tables/. It must be new or empty, or be the results' own.
    An earlier report is replaced only with `overwrite`.

    `feature` lists the grid points to draw in detail, as in `[{"f": 0.3}]`. It, the `title` and the
    `description` are by default those of the study file, if one made the results. So are the other
    keywords, which are the keys of `ReportOptions`, such as `questions` and `accepted_risk`.

    >>> import tempfile, gpumse as gm
    >>> stock = gm.ProductionStock(growth_rate=0.5, carrying_capacity=1000, biomass=100)
    >>> plan = gm.plan(stock, gm.Rebuilding(), years=10)
    >>> with tempfile.TemporaryDirectory() as out:
    ...     gm.report(plan, out, title="Ten years").name
    'report.html'
    """
    results = finished(results)
    write = writer_to(Path(path).expanduser(), results, overwrite)
    return write(report_of(results, feature, title, description, **options))


def tables(
    results: Results, *, feature: Features | None = None, **options: Any
) -> dict[str, pd.DataFrame]:
    """Return every table of a report by name, as in its workbook. The first is the "summary".

    >>> import gpumse as gm
    >>> stock = gm.ProductionStock(growth_rate=0.5, carrying_capacity=1000, biomass=100)
    >>> list(gm.tables(gm.plan(stock, gm.Rebuilding(), years=10))["plan"])
    ['year', 'f', 'effort', 'tac', 'ssb']
    """
    whole = report_of(results, feature, **options)
    found = all_tables(whole.frames(), whole.all_parts())
    return {name: table.frame.reset_index(drop=True) for name, table in found.items()}


def figures(results: Results, *, feature: Features | None = None, **options: Any) -> dict[str, str]:
    """Return the title of each figure of a report, by the name that `plot` takes.

    >>> import gpumse as gm
    >>> stock = gm.ProductionStock(growth_rate=0.5, carrying_capacity=1000, biomass=100)
    >>> gm.figures(gm.plan(stock, gm.Rebuilding(), years=10))
    {'paths': 'F, catch and SSB'}
    """
    return {
        name: one.title for name, one in report_of(results, feature, **options).figures().items()
    }


def plot(
    results: Results, name: str, ax: Any = None, *, feature: Features | None = None, **options: Any
) -> Any:
    """Draw one of a report's `figures`, and return its Axes, or an array of several.

    By default it is a new pyplot figure. `ax` may be an Axes for each panel, or a single subplot,
    which the panels then share. The keywords are as in `report`.

    >>> import gpumse as gm
    >>> from matplotlib.figure import Figure
    >>> stock = gm.ProductionStock(growth_rate=0.5, carrying_capacity=1000, biomass=100)
    >>> plan = gm.plan(stock, gm.Rebuilding(), years=10)
    >>> [axes.get_title() for axes in gm.plot(plan, "paths", Figure().subplots(3))]
    ['F', 'Catch (t)', 'SSB (t)']
    """
    from gpumse.reporting.plots.surfaces import draw  # Matplotlib is slow to import

    known = report_of(results, feature, **options).figures()
    if not isinstance(name, str) or name not in known:
        raise InputError(f"these results have no figure '{name}'; {suggest(name, known)}")
    return draw(known[name], ax)


@allowing_idle_keys()
def report_of(
    results: Results,
    feature: Features | None = None,
    title: str | None = None,
    description: str | None = None,
    **options: Any,
) -> Report[Any]:
    """Return the report of results alone, with any other title, description or options."""
    results = finished(results)
    kind = report_class(results)
    context = ReportContext.of(results)
    texts: dict[str, Any] = {"title": title, "description": description}
    context = replace(context, **{name: text for name, text in texts.items() if text is not None})
    context = context.asking(ReportOptions(**options))
    if feature is not None:
        context = context.asking(ReportOptions(feature=feature))
        if absent := context.absent(results):
            raise InputError(f"names {absent[0]}, which is not in the grid", ("feature",))
    _check_whole(results)
    small = results.drop_dims("replicate", errors="ignore").compute()
    draft = kind(results.assign(small), context, cache(partial(_whole_job, results)))
    whole = replace(draft, results=draft.completed())
    if errors := [error for error in whole.answers.errors if error.key[1] in options]:
        raise InputError(errors[0].message, errors[0].key[1:])
    return whole


def _check_whole(results: xr.Dataset) -> None:
    attributes = results.attrs
    lacking = [name for name in attributes["statistics"] if name not in results]
    lacking += [
        dim for dim in attributes["grid"] if dim in results.coords and not results[dim].dims
    ]
    if lacking:
        raise _narrowed(lacking[0])


def _whole_job(results: xr.Dataset) -> Job:
    job = job_of(results)
    for dim, labels in job.grid().labels.items():
        if results.sizes.get(dim) != len(labels):
            raise _narrowed(dim)
    if "replicate" in results.coords and results["replicate"].size != results.attrs["replicates"]:
        raise _narrowed("replicates")
    return job


def _narrowed(name: str) -> InputError:
    cure = "pass them whole, and choose what is drawn with feature"
    return InputError(f"these results have lost some of their {name}; {cure}")
