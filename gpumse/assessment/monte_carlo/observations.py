"""A data set as a frozen value, which a store can record and a resumed run can compare."""

from functools import lru_cache
from typing import Annotated, Self

import xarray as xr

from gpumse.assessment.prepare import Prepared, prepare
from gpumse.data.catch_parts import add_weights, landed_share
from gpumse.errors import section
from gpumse.parameters import Parameter, Spec, Values

_AT_AGE = ("past_year", "age")
ObservedAtAge = Annotated[Parameter, Values(over=_AT_AGE, least=0)]
ObservedShare = Annotated[Parameter, Values(over=_AT_AGE, least=0, most=1)]
BySeries = Annotated[Parameter, Values(over=(*_AT_AGE, "fleet"))]
BySurvey = Annotated[Parameter, Values(over=("fleet",))]

_BY_SERIES = ("index", "index_weight")
_PART_WEIGHTS = ("landings_weight", "discard_weight")
_MISSING = -1.0


class Observations(Spec):
    """Complete tables by `past_year` and age. A missing index value is negative."""

    catch_numbers: ObservedAtAge
    natural_mortality: ObservedAtAge
    catch_weight: ObservedAtAge
    stock_weight: ObservedAtAge
    maturity: ObservedShare
    f_before_spawning: ObservedShare
    m_before_spawning: ObservedShare
    landed_share: ObservedShare
    landings_weight: ObservedAtAge
    discard_weight: ObservedAtAge
    index: BySeries | None = None
    index_weight: BySeries | None = None
    survey_start: BySurvey | None = None
    survey_end: BySurvey | None = None
    notes: tuple[str, ...] = ()
    mass_unit: str | None = None
    count_unit: str | None = None

    @classmethod
    def of(cls, data: xr.Dataset) -> Self:
        """From what `Data.load` or `read_lowestoft` returns."""
        prepared = prepare(data)
        tables = dict(prepared.tables)
        layout = prepared.layout
        tables |= _landings(data.as_numpy(), tables)
        if layout.series:
            for name in tables.keys() & _BY_SERIES:
                table = tables[name].rename(index_year="year").fillna(_MISSING)
                tables[name] = table.assign_coords(fleet=list(layout.fleets))
            series = {series.fleet: series for series in layout.series}
            for end, unused in (("start", 0.0), ("end", 1.0)):
                times = [getattr(series.get(i), end, unused) for i in range(len(layout.fleets))]
                tables[f"survey_{end}"] = xr.DataArray(times, {"fleet": list(layout.fleets)})
        else:
            tables = {name: table for name, table in tables.items() if name not in _BY_SERIES}
        with section("data"):
            return cls(**tables, **prepared.units, notes=prepared.notes)

    @property
    def prepared(self) -> Prepared:
        return _prepared(self)

    def dataset(self) -> xr.Dataset:
        tables = {name: value.array for name, value in self if isinstance(value, Parameter)}
        for name, table in tables.items():
            if name in _BY_SERIES:
                tables[name] = table.where(table >= 0).rename(past_year="index_year")
            elif "past_year" in table.dims:
                tables[name] = table.rename(past_year="year")
        return xr.Dataset(tables)


@lru_cache(maxsize=16)
def _prepared(observations: Observations) -> Prepared:
    return prepare(observations.dataset())


def _landings(data: xr.Dataset, tables: dict[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    """What splits the catch. Where the data do not, all of it is landed."""
    catch = tables["catch_numbers"]

    def placed(table: xr.DataArray) -> xr.DataArray:
        table = table.broadcast_like(data["catch_numbers"])
        return table.reindex(year=catch["year"], age=catch["age"])

    found = landed_share(data)
    share = xr.ones_like(catch) if found is None else placed(found)
    whole = tables["catch_weight"]
    split = {"catch_weight": whole, "landed_share": share.fillna(share.mean("year")).fillna(1)}
    split |= {name: placed(data[name]).fillna(whole) for name in _PART_WEIGHTS if name in data}
    add_weights(split, [])
    return split
