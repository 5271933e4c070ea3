"""The `[data]` section of a study: which files, and which part of them."""

from pathlib import Path
from typing import Annotated

import xarray as xr
from pydantic import BeforeValidator

from gpumse.data.units import stated_units
from gpumse.errors import InputError, section
from gpumse.formats.contents import Contents
from gpumse.formats.fleet_tables import fleet_tables
from gpumse.formats.lowestoft.index import SourceFile
from gpumse.formats.lowestoft.lines import kind_of
from gpumse.formats.names import TABLES
from gpumse.formats.reading import read_shared, read_source
from gpumse.formats.sources import find_sources, is_folder, kinds_in
from gpumse.formats.stock_tables import stock_tables
from gpumse.parameters import FilePath, Spec, Whole

_ONE_OR_SEVERAL = BeforeValidator(
    lambda value: (value,) if isinstance(value, str | Path) else value
)


class Data(Spec):
    r"""A stock's data files, and the years, ages and fleets to use.

    `path` is an index file, a folder, or a CSV or xlsx file. A table that is named adds to or
    replaces what `path` gives, and so do the fleets of `indices`, by name. Ages above the last
    of `ages`, or above `plus_group`, are folded into it. `mass_unit` and `count_unit` label the
    results, and convert nothing.

    >>> import tempfile
    >>> rows = "year,age,catch_n,catch_wt,stock_wt,m,mat\n"
    >>> rows += "2001,1,50,1,1,0.2,0\n2001,2,30,2,2,0.2,1\n2001,3,10,6,6,0.2,1\n"
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "cod.csv").write_text(rows)
    ...     cod = Data(path=folder, plus_group=2).load()
    >>> cod.catch_numbers.values.tolist(), cod.catch_weight.values.tolist()
    ([[50.0, 40.0]], [[1.0, 3.0]])
    """

    path: FilePath | None = None
    catch_numbers: FilePath | None = None
    catch_weight: FilePath | None = None
    stock_weight: FilePath | None = None
    natural_mortality: FilePath | None = None
    maturity: FilePath | None = None
    f_before_spawning: FilePath | None = None
    m_before_spawning: FilePath | None = None
    landings_numbers: FilePath | None = None
    landings_weight: FilePath | None = None
    discard_numbers: FilePath | None = None
    discard_weight: FilePath | None = None
    landed_share: FilePath | None = None
    numbers: FilePath | None = None
    fishing_mortality: FilePath | None = None
    reported_catch: FilePath | None = None
    indices: Annotated[tuple[FilePath, ...], _ONE_OR_SEVERAL] = ()
    years: tuple[Whole, Whole] | None = None
    ages: tuple[Whole, Whole] | None = None
    fleets: Annotated[tuple[str, ...], _ONE_OR_SEVERAL] | None = None
    plus_group: Whole | None = None
    mass_unit: str | None = None
    count_unit: str | None = None

    def check(self) -> None:
        if self.path is None and not any(getattr(self, name) for name in TABLES):
            raise InputError("is required, unless the tables are named one by one", ("path",))
        for key, bounds in (("years", self.years), ("ages", self.ages)):
            if bounds and bounds[0] > bounds[1]:
                raise InputError("expected [first, last], in rising order", (key,))
        if self.fleets and len(set(self.fleets)) < len(self.fleets):
            raise InputError("names a fleet twice", ("fleets",))

    def files(self) -> list[Path]:
        """Every file on which the loaded data depend."""
        files = [
            source.path
            for _, source in self._sources([])
            if source.name in (None, "index", *TABLES)
        ]
        return list(dict.fromkeys([*self._index_files(), *files]))

    def load(self) -> xr.Dataset:
        """The data, ready to assess. `attrs["notes"]` says whatever was assumed.

        The stock's tables are complete, on consecutive years and ages; the last age is the plus
        group. Fleets, if there are any, lie on those ages and on their own `index_year`.
        """
        contents = Contents()
        sources = self._sources(contents.notes)
        shared = read_shared(source for _, source in sources)
        for key, source in sources:
            with section(key):
                contents.update(shared.get(source) or read_source(source))
        notes = contents.notes
        stock = stock_tables(contents.tables, self.years, self.ages, self.plus_group, notes)
        stock.update(fleet_tables(contents, stock, self.fleets, cut=bool(self.years)))
        return stock.assign_attrs(notes=notes, **stated_units(dict(self)))

    def _sources(self, notes: list[str]) -> list[tuple[str, SourceFile]]:
        """Each file to read, with the key that names it."""
        named = {name: SourceFile(name, path) for name in TABLES if (path := getattr(self, name))}
        with section("path"):
            found = find_sources(self.path, notes) if self.path else []
        return [
            *(("path", source) for source in found if source.name not in named),
            *named.items(),
            *(("indices", SourceFile("index", path)) for path in self.indices),
        ]

    def _index_files(self) -> list[Path]:
        if self.path is None:
            return []
        if is_folder(self.path):
            return [file for file, kind in kinds_in(self.path).items() if kind == "index"]
        return [self.path] if kind_of(self.path) == "index" else []
