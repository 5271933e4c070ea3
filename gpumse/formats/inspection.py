"""A look over a data set, in which a fault is a finding rather than an error."""

from collections.abc import Iterator
from contextlib import suppress
from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr

from gpumse.errors import InputError
from gpumse.formats.contents import Contents, Fleet, present, union
from gpumse.formats.findings import Findings, FleetFinding, Labels, LeftOut, TableFinding
from gpumse.formats.fleet_tables import fleet_tables
from gpumse.formats.lowestoft_index import Source
from gpumse.formats.lowestoft_lines import kind_of
from gpumse.formats.names import TABLES
from gpumse.formats.plus_group import check_oldest_age, propose_plus_group
from gpumse.formats.reading import read_source
from gpumse.formats.sources import find_sources, is_folder, kinds_in, table_name
from gpumse.formats.stock_tables import stock_tables
from gpumse.formats.tables import names_in


def inspect_data(path: str | PathLike[str]) -> Findings:
    r"""Describe an index file, a folder or a table. Only a path that is unreadable raises.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "catage.csv").write_text("Year,1,2+\n2001,5,3\n2003,6,2\n")
    ...     inspect_data(folder).tables[0].gap_years
    (2002,)
    """
    path = Path(path)
    folder = is_folder(path)
    suite = folder or kind_of(path) == "index"
    contents, problems = Contents(), list[str]()
    try:
        sources = find_sources(path, contents.notes)
    except InputError as error:
        sources, problems = [], [str(error)]
    files: dict[str, Path] = {}
    for source in sources:
        try:
            part = read_source(source)
        except InputError as error:
            problems.append(str(error))
            continue
        contents.update(part)
        files |= dict.fromkeys(part.tables, source.path)
    is_readable = not problems
    if is_readable and (suite or len(contents.tables) > 1):
        is_readable = _try_loading(contents, problems)
    catch = contents.tables.get("catch_numbers", xr.DataArray())
    return Findings(
        path=path,
        years=_labels(catch, "year"),
        ages=_labels(catch, "age"),
        tables=tuple(_table(name, files[name], contents) for name in TABLES if name in files),
        fleets=tuple(_fleet(fleet, contents) for fleet in contents.fleets.values()),
        left_out=tuple(_left_out(path, sources)) if suite else (),
        uncaught_ages=_where(catch.max("year") == 0, "age") if catch.dims else (),
        sum_of_products=_sum_of_products(contents),
        plus_group=propose_plus_group(catch.to_dataset(name="catch_numbers"))
        if catch.dims
        else None,
        problems=tuple(problems),
        is_readable=is_readable,
        notes=tuple(contents.notes),
    )


def _try_loading(contents: Contents, problems: list[str]) -> bool:
    """Note what loading and assessing would say, and return whether the data load."""
    is_loaded = False
    try:
        stock = stock_tables(contents.tables, None, None, None, contents.notes)
        fleet_tables(contents, stock, None, cut=False)
        is_loaded = True
        if "catch_numbers" in stock:
            check_oldest_age(stock)
    except InputError as error:
        problems.append(str(error))
    return is_loaded


def _labels(table: xr.DataArray, dim: str) -> Labels:
    return tuple(table[dim].values.tolist()) if dim in table.dims else ()


def _where(marked: xr.DataArray, dim: str) -> Labels:
    return tuple(present(marked.where(marked), dim)) if dim in marked.dims else ()


def _table(name: str, path: Path, contents: Contents) -> TableFinding:
    table = contents.tables[name]
    years, ages = _labels(table, "year"), _labels(table, "age")
    gaps = _where(table.isnull(), "year"), _where(table.isnull(), "age")
    return TableFinding(name, path, years, ages, table.sizes.get("replicate", 1), *gaps)


def _fleet(fleet: Fleet, contents: Contents) -> FleetFinding:
    years, held = _labels(fleet.index, "year"), set(present(fleet.index, "year"))
    timing = contents.timing.get(fleet.name, (fleet.start, fleet.end))
    return FleetFinding(
        name=fleet.name,
        years=years,
        ages=_labels(fleet.index, "age"),
        timing=None if np.isnan(timing).any() else timing,
        parked=fleet.parked,
        gap_years=tuple(year for year in years if year not in held),
    )


def _sum_of_products(contents: Contents) -> tuple[tuple[int, float], ...]:
    names = ("catch_numbers", "catch_weight", "reported_catch")
    if not all(name in contents.tables for name in names):
        return ()
    numbers, weights, reported = xr.align(*(contents.tables[name] for name in names), join="left")
    products = (numbers * weights).where(numbers != 0, 0).sum("age", skipna=False)
    ratios = (products / reported.where(reported > 0)).dropna("year")
    return tuple(zip(ratios["year"].values.tolist(), ratios.values.tolist(), strict=True))


def _left_out(path: Path, sources: list[Source]) -> Iterator[LeftOut]:
    used = {path, *(source.path for source in sources)}
    kinds: dict[Path, str] = {}
    with suppress(InputError):  # an index file may be readable in a folder that is not
        kinds = kinds_in(path if is_folder(path) else path.parent)
    for file, kind in kinds.items():
        if file in used or (kind == "index" and is_folder(path) and sources):
            continue
        if kind == "index":
            yield LeftOut(file, ("index_file",))
        elif kind == "sheet":
            yield _described(file, tuple(names_in(file)), None)
        else:
            name = table_name(file) if kind == "table" else "index"
            yield _described(file, (name,) if name else (), name)


def _described(file: Path, holds: tuple[str, ...], name: str | None) -> LeftOut:
    if not holds:
        return LeftOut(file, ())
    try:
        contents = read_source(Source(name, file))
    except InputError as error:
        return LeftOut(file, holds, problem=str(error))
    years, ages = (tuple(union(contents.tables.values(), dim).tolist()) for dim in ("year", "age"))
    fleets = tuple(_fleet(fleet, contents) for fleet in contents.fleets.values())
    return LeftOut(file, holds, years, ages, fleets)
