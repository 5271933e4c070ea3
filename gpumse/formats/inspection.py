"""A look over a data set, in which a fault is a finding rather than an error."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr

from gpumse.data.labels import labels_where, present
from gpumse.data.plus_group import check_oldest_age, propose_plus_group
from gpumse.data.selection import select_stock
from gpumse.errors import InputError, brief
from gpumse.formats.contents import Contents, SourceFile, TuningFleet, union
from gpumse.formats.fleet_tables import fleet_tables
from gpumse.formats.names import TABLES
from gpumse.formats.readers import Reader
from gpumse.formats.reading import read_source
from gpumse.formats.sources import find_sources, is_folder, is_index_file, readers_in

YearsOrAges = tuple[int, ...]
_TOLERANCE = 0.05
_KINDS = {
    "index": "a tuning file",
    "index_file": "an index file",
    "numbers": "an assessment's numbers",
    "fishing_mortality": "an assessment's fishing_mortality",
}


@dataclass(frozen=True)
class TableFinding:
    """A table that was read. One value for all years or all ages leaves those labels empty."""

    name: str
    path: Path
    years: YearsOrAges
    ages: YearsOrAges
    replicates: int
    gap_years: YearsOrAges
    """The years in which a value is missing."""
    gap_ages: YearsOrAges
    """The ages at which a value is missing."""


@dataclass(frozen=True)
class FleetFinding:
    """A tuning series. A biomass index has no ages."""

    name: str
    years: YearsOrAges
    ages: YearsOrAges
    timing: tuple[float, float] | None
    parked: bool
    gap_years: YearsOrAges
    """The years without any value."""


@dataclass(frozen=True)
class LeftOut:
    """A data file that lies beside the others, but is not read.

    `holds` has the keys of `Data` that it appears to suit, with "index" for tuning data and
    "index_file" for an index file. It is empty where nothing tells.
    """

    path: Path
    holds: tuple[str, ...]
    years: YearsOrAges = ()
    ages: YearsOrAges = ()
    fleets: tuple[FleetFinding, ...] = ()
    problem: str | None = None


@dataclass(frozen=True)
class Findings:
    """What a data set holds, and what is wrong with it."""

    path: Path
    """The index file, folder or table that was inspected."""
    years: YearsOrAges
    """The years of the catches."""
    ages: YearsOrAges
    """The ages of the catches."""
    tables: tuple[TableFinding, ...]
    """Each table that was read."""
    fleets: tuple[FleetFinding, ...]
    """Each tuning fleet that was read, parked or not."""
    left_out: tuple[LeftOut, ...]
    """The data files that lie beside these, but are not read."""
    uncaught_ages: YearsOrAges
    """The ages with no catch in any year."""
    sum_of_products: tuple[tuple[int, float], ...]
    """Each year with its sum of catch numbers times weights, over the reported catch."""
    plus_group: int | None
    """The plus group that an assessment needs, or None if it can use the oldest age."""
    problems: tuple[str, ...]
    """Whatever stands in the way of an assessment."""
    is_readable: bool
    """Whether the data load, even if they need a plus group to be assessed."""
    notes: tuple[str, ...]
    """What was assumed or passed over in reading."""

    def lines(self) -> list[str]:
        """Return the findings as the plain text that `gpumse inspect` prints."""
        lines = [str(self.path)]
        if self.years:
            lines.append(f"Catches: years {brief(self.years)}, ages {brief(self.ages)}")
        if self.uncaught_ages:
            lines.append(f"Never caught: ages {brief(self.uncaught_ages)}")
        for heading, items in (
            ("Tables", [_table_line(table) for table in self.tables]),
            ("Fleets", [_fleet_line(fleet) for fleet in self.fleets if not fleet.parked]),
            (
                "Parked fleets, used only if named",
                [_fleet_line(f) for f in self.fleets if f.parked],
            ),
            ("Sum of products over reported catch", list(self._products())),
            ("In the folder, but not read", [_left_out_line(file) for file in self.left_out]),
            ("Notes", self.notes),
            ("Problems", self.problems or ["none"]),
        ):
            lines += ["", heading, *(f"  {item}" for item in items)] if items else []
        # Names from files must not steer the terminal.
        return ["".join(c if c.isprintable() else "?" for c in line) for line in lines]

    def _products(self) -> Iterator[str]:
        if not self.sum_of_products:
            return
        ratios = sorted(ratio for _, ratio in self.sum_of_products)
        median = ratios[len(ratios) // 2]
        yield f"{ratios[0]:.4g} to {ratios[-1]:.4g}, median {median:.4g}"
        unit = next((unit for unit in (1e-6, 1e-3, 1e3, 1e6) if 0.5 < median / unit < 2), 1)
        if unit != 1:
            yield f"the units appear to differ by a factor of {unit:g}"
        off = [year for year, ratio in self.sum_of_products if abs(ratio / unit - 1) > _TOLERANCE]
        if off:
            yield f"more than {_TOLERANCE:.0%} apart in {brief(off)}"
        if median / unit > 1 + _TOLERANCE:
            yield "the reported catch may be landings, where the numbers include discards"


def _extent(years: YearsOrAges, ages: YearsOrAges) -> list[str]:
    return [
        f"{dim} {brief(labels)}" for dim, labels in (("years", years), ("ages", ages)) if labels
    ]


def _table_line(table: TableFinding) -> str:
    parts = _extent(table.years, table.ages)
    if table.replicates > 1:
        parts.append(f"{table.replicates} replicates")
    if gaps := _extent(table.gap_years, table.gap_ages):
        parts.append(f"gaps in {' at '.join(gaps)}")
    return f"{table.name:<18} {table.path.name}: {'; '.join(parts)}"


def _fleet_line(fleet: FleetFinding) -> str:
    parts = _extent(fleet.years, fleet.ages) + ([] if fleet.ages else ["biomass"])
    parts.append("timing {:g}-{:g}".format(*fleet.timing) if fleet.timing else "no timing")
    if fleet.gap_years:
        parts.append(f"no values in {brief(fleet.gap_years)}")
    return f"{fleet.name}: {'; '.join(parts)}"


def _left_out_line(file: LeftOut) -> str:
    holds = ", ".join(_KINDS.get(name, name) for name in file.holds)
    parts = [f"appears to be {holds}" if holds else "not recognised"]
    parts += _extent(file.years, file.ages)
    if file.fleets:
        parts.append(f"fleets {brief(fleet.name for fleet in file.fleets)}")
    if file.problem:
        parts.append(file.problem)
    return f"{file.path.name}: {'; '.join(parts)}"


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
    suite = folder or is_index_file(path)
    contents = Contents()
    problems = list[str]()
    try:
        sources = find_sources(path, contents.notes)
    except InputError as error:
        sources = []
        problems = [str(error)]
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
        stock = select_stock(contents.tables, None, None, None, contents.notes)
        fleet_tables(contents, stock, None, cut=False)
        is_loaded = True
        if "catch_numbers" in stock:
            check_oldest_age(stock)
    except InputError as error:
        problems.append(str(error))
    return is_loaded


def _labels(table: xr.DataArray, dim: str) -> YearsOrAges:
    return tuple(table[dim].values.tolist()) if dim in table.dims else ()


def _where(marked: xr.DataArray, dim: str) -> YearsOrAges:
    return tuple(labels_where(marked, dim)) if dim in marked.dims else ()


def _table(name: str, path: Path, contents: Contents) -> TableFinding:
    table = contents.tables[name]
    years = _labels(table, "year")
    ages = _labels(table, "age")
    gaps = (_where(table.isnull(), dim) for dim in ("year", "age"))
    return TableFinding(name, path, years, ages, table.sizes.get("replicate", 1), *gaps)


def _fleet(fleet: TuningFleet, contents: Contents) -> FleetFinding:
    years = _labels(fleet.index, "year")
    held = set(present(fleet.index, "year"))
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
    ratios = products / reported.where(reported > 0)
    ratios = ratios.mean([dim for dim in ratios.dims if dim != "year"]).dropna("year")
    return tuple(zip(ratios["year"].values.tolist(), ratios.values.tolist(), strict=True))


def _left_out(path: Path, sources: list[SourceFile]) -> Iterator[LeftOut]:
    used = {path, *(source.path for source in sources)}
    readers: dict[Path, Reader] = {}
    with suppress(InputError):  # an index file may be readable in a folder that is not
        readers = readers_in(path if is_folder(path) else path.parent)
    for file, reader in readers.items():
        if file in used:
            continue
        holds = tuple(reader.names_in(file))
        if holds != ("index_file",):
            yield _described(file, holds)
        elif not (is_folder(path) and sources):
            yield LeftOut(file, holds)


def _described(file: Path, holds: tuple[str, ...]) -> LeftOut:
    if not holds:
        return LeftOut(file, ())
    try:
        contents = read_source(SourceFile(holds[0] if len(holds) == 1 else None, file))
    except InputError as error:
        return LeftOut(file, holds, problem=str(error))
    years, ages = (tuple(union(contents.tables.values(), dim).tolist()) for dim in ("year", "age"))
    fleets = tuple(_fleet(fleet, contents) for fleet in contents.fleets.values())
    return LeftOut(file, holds, years, ages, fleets)
