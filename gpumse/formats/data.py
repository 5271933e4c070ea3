"""The `[data]` section of a study: which files, and which part of them."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import xarray as xr
from pydantic import BeforeValidator

from gpumse.data.units import stated_units
from gpumse.errors import InputError, section
from gpumse.formats.contents import Contents, SourceFile
from gpumse.formats.loading import selected
from gpumse.formats.names import TABLES
from gpumse.formats.readers import read_shared, read_source
from gpumse.formats.sources import find_sources
from gpumse.formats.text import read_text
from gpumse.parameters import FilePath, Spec, Whole

_ONE_OR_SEVERAL = BeforeValidator(
    lambda value: (value,) if isinstance(value, str | Path) else value
)


class Data(Spec):
    r"""A stock's data files, and the years, ages and fleets to use.

    A table that is named adds to or replaces what `path` gives. Its file may be in any format,
    and several tables may name the same one. Tables are converted only where their
    files state units that differ.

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
    """A folder, or a file: an index file, CSV, xlsx, R data, or one of ASAP or NOAA's VPA.

    It is optional if the tables are named singly.
    """
    object: Annotated[tuple[str, ...], _ONE_OR_SEVERAL] = ()
    """The stock to take from the R file `path`, or a list of the stock and its indices.

    By default it is the file's only stock, with all its indices.
    """
    catch_numbers: FilePath | None = None
    """The file of numbers caught. By default `path`'s, or else landings plus discards."""
    catch_weight: FilePath | None = None
    """The file of mean weights in the catch. By default `path`'s, or the mean of its parts'."""
    stock_weight: FilePath | None = None
    """The file of mean weights in the stock. By default `path`'s."""
    natural_mortality: FilePath | None = None
    """The file of instantaneous natural mortality, per year. By default `path`'s."""
    maturity: FilePath | None = None
    """The file of the share mature, from 0 to 1. By default `path`'s."""
    f_before_spawning: FilePath | None = None
    """The file of the share of F that comes before spawning. By default `path`'s, or else 0."""
    m_before_spawning: FilePath | None = None
    """The file of the share of M that comes before spawning. By default `path`'s, or else 0."""
    landings_numbers: FilePath | None = None
    """The file of numbers landed. By default `path`'s, or what another split implies."""
    landings_weight: FilePath | None = None
    """The file of mean weights landed. By default `path`'s, or what `catch_weight` implies."""
    discard_numbers: FilePath | None = None
    """The file of numbers discarded. By default `path`'s, or what another split implies."""
    discard_weight: FilePath | None = None
    """The file of mean weights discarded. By default `path`'s, or what `catch_weight` implies."""
    landed_share: FilePath | None = None
    """The file of the share of the numbers caught that is landed. By default `path`'s, if any."""
    numbers: FilePath | None = None
    """The file of an assessment's numbers on 1 January. By default `path`'s, if any."""
    fishing_mortality: FilePath | None = None
    """The file of an assessment's F, per year. By default `path`'s, if any."""
    reported_catch: FilePath | None = None
    """The file of the official total catch by year, as a mass. By default `path`'s, if any."""
    reported_ssb: FilePath | None = None
    """The file of an assessment's SSB by year, to check N and F by. By default `path`'s, if any."""
    indices: Annotated[tuple[FilePath, ...], _ONE_OR_SEVERAL] = ()
    """A tuning file or index table, or a list of them. A fleet replaces one of the same name."""
    observation_weights: FilePath | None = None
    """A table with the columns fleet, year, age and weight, for single catches and indices.

    A fleet is given by its name, or by its number: the catch is 1. By default it is any
    `weights.csv` beside SAM's files and its `model.cfg`.
    """
    years: tuple[Whole, Whole] | None = None
    """The first and last year to use. By default, the years of the catches or of N and F."""
    ages: tuple[Whole, Whole] | None = None
    """The first and last age to use, by default all. Younger ones are left out, and older ones
    are folded into the last."""
    fleets: Annotated[tuple[str, ...], _ONE_OR_SEVERAL] | None = None
    """The tuning fleets to use, by name. By default, all that are not parked."""
    plus_group: Whole | None = None
    """The age into which all older ones are folded.

    By default it is the last age, or the youngest plus group of any year if that changes.
    """
    mass_unit: str | None = None
    """The label of masses, which are numbers times weights, in all results.

    By default it follows the units that the files state, or else is "t".
    """
    count_unit: str | None = None
    """The label of numbers of fish in all results. By default the files', or "thousands"."""

    def check(self) -> None:
        if self.path is None and not any(getattr(self, name) for name in TABLES):
            raise InputError("is required, unless the tables are named one by one", ("path",))
        if self.object and self.path is None:
            raise InputError("names an object of the file `path`; add that", ("object",))
        for key, bounds in (("years", self.years), ("ages", self.ages)):
            if bounds and bounds[0] > bounds[1]:
                raise InputError("expected [first, last], in rising order", (key,))
        if self.fleets and len(set(self.fleets)) < len(self.fleets):
            raise InputError("names a fleet twice", ("fleets",))

    def files(self) -> list[Path]:
        """Return every file on which the loaded data depend."""
        read = (None, "index_file", "index", "observation_weights", *TABLES)
        return list(dict.fromkeys(file.path for _, file in self._sources([]) if file.name in read))

    def load(self) -> xr.Dataset:
        """Read the data, ready to assess. `attrs["notes"]` says whatever was assumed.

        The stock's tables are complete, on consecutive years and ages; the last age is the plus
        group. Only the catches may have gaps, if there are surveys or N and F, and a last year
        with surveys may have no catch. Fleets, if there are any, lie on those ages and on their
        own `index_year`. A file of indices alone gives only fleets.
        """
        contents = Contents()
        sources = self._sources(contents.notes)
        shared = read_shared(source for _, source in sources)
        for key, source in sources:
            with section(key):
                contents.update(shared.get(source) or read_source(source))
        contents.settle(self.count_unit)
        if self.path and os.path.isfile(beside := self.path / "model.cfg"):  # noqa: PTH113
            with suppress(InputError):  # it is reported if it is used
                contents.attributes.setdefault("sam_configuration", read_text(beside))
        stock = selected(contents, self.years, self.ages, self.plus_group, self.fleets)
        return stock.assign_attrs(**stated_units(dict(self)))

    def _sources(self, notes: list[str]) -> list[tuple[str, SourceFile]]:
        """Each file to read, with the key that names it."""
        named = {
            name: SourceFile(name, path)
            for name in (*TABLES, "observation_weights")
            if (path := getattr(self, name))
        }
        with section("path"):
            found = find_sources(self.path, notes, self.object) if self.path else []
        replaced = [*named, *(["index"] if self.fleets == () else [])]
        return [
            *(("path", source) for source in found if source.name not in replaced),
            *named.items(),
            *(("indices", SourceFile("index", path)) for path in self.indices),
        ]
