"""Every table that a stock can have, declared once: dimensions, unit, bounds and gaps."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Annotated, get_args

import xarray as xr
from pydantic_core import CoreSchema, core_schema

from gpumse.parameters import Parameter, Spec, Values

NamedTables = dict[str, xr.DataArray]
"""Labelled tables by name, with NaN in their gaps."""

MISSING = -1.0
"""Stands for a gap in a `Parameter`, which holds only finite numbers."""
MAX_VALUE = 1e30
"""Anything larger is a misread file, and its products would overflow in float32."""


class Unit(Enum):
    """What a table's values measure."""

    COUNT = auto()
    """Fish, in the data's `count_unit`."""
    MASS = auto()
    """In the data's `mass_unit`."""
    WEIGHT = auto()
    """Of one fish, so that a count times a weight is a mass."""
    RATE = auto()
    """Instantaneous, per year."""
    SHARE = auto()
    """From 0 to 1."""
    RELATIVE = auto()
    """On any scale."""


class Gap(Enum):
    """What a missing value means."""

    REFUSED = auto()
    """Nothing can stand in for it."""
    UNOBSERVED = auto()
    """It stays missing, and each method says whether it can do without."""
    NO_FISH = auto()
    """There were no fish to measure, so the age's mean stands in. Refused if there were fish."""
    MEAN = auto()
    """The age's mean over the other years stands in."""


@dataclass(frozen=True)
class Declaration:
    """What one table holds. As an annotation, it validates a `Parameter`."""

    unit: Unit
    gap: Gap
    dims: tuple[str, ...] = ("year", "age")
    """Besides `replicate` and grid dimensions, which any table may have."""
    counted_by: str | None = None
    """The numbers of fish to which the values apply, if not the whole stock's."""

    @property
    def most(self) -> float:
        """The largest value allowed. The least is 0."""
        return 1 if self.unit is Unit.SHARE else MAX_VALUE

    def __get_pydantic_core_schema__(self, source: object, handler: object) -> CoreSchema:
        values = Values(
            over=tuple("past_year" if dim == "year" else dim for dim in self.dims),
            least=-MAX_VALUE if self.gap is Gap.UNOBSERVED else 0,
            most=self.most,
        )
        schema = values.__get_pydantic_core_schema__(source, handler)
        return core_schema.nullable_schema(schema) if type(None) in get_args(source) else schema


_COUNT = Declaration(Unit.COUNT, Gap.UNOBSERVED)
_RATE = Declaration(Unit.RATE, Gap.REFUSED)
_SHARE = Declaration(Unit.SHARE, Gap.REFUSED)
_REPORTED = Declaration(Unit.MASS, Gap.UNOBSERVED, ("year",))
_INDEX = Declaration(Unit.RELATIVE, Gap.UNOBSERVED, ("year", "age", "fleet"))
_BY_FLEET_AND_YEAR = Declaration(Unit.RELATIVE, Gap.UNOBSERVED, ("year", "fleet"))
_TIMING = Declaration(Unit.SHARE, Gap.REFUSED, ("fleet",))


def _weight(counted_by: str | None) -> Declaration:
    return Declaration(Unit.WEIGHT, Gap.NO_FISH, counted_by=counted_by)


class StockTables(Spec):
    """The tables of `StockData`, by `past_year` and age unless a field says otherwise."""

    catch_numbers: Annotated[Parameter | None, _COUNT] = None
    """Fish caught, landed or not, in `count_unit`. Only an assessed stock may lack them."""
    catch_weight: Annotated[Parameter, _weight("catch_numbers")]
    """Mean weight of a fish in the catch, in `mass_unit` per `count_unit`."""
    stock_weight: Annotated[Parameter, _weight(None)]
    """Mean weight of a fish in the stock, in `mass_unit` per `count_unit`."""
    natural_mortality: Annotated[Parameter, _RATE]
    """Instantaneous natural mortality, per year."""
    maturity: Annotated[Parameter, _SHARE]
    """Share of the fish that are mature."""
    f_before_spawning: Annotated[Parameter, _SHARE]
    """Share of the year's F that comes before spawning; 0 if a Dataset lacks it."""
    m_before_spawning: Annotated[Parameter, _SHARE]
    """Share of the year's M that comes before spawning; 0 if a Dataset lacks it."""
    landings_numbers: Annotated[Parameter | None, _COUNT] = None
    """Fish landed, in `count_unit`, if the data give them."""
    landings_weight: Annotated[Parameter, _weight("landings_numbers")]
    """Mean weight of a landed fish; what the catch's weight implies if a Dataset lacks it."""
    discard_numbers: Annotated[Parameter | None, _COUNT] = None
    """Fish discarded, in `count_unit`, if the data give them."""
    discard_weight: Annotated[Parameter, _weight("discard_numbers")]
    """Mean weight of a discarded fish; what the catch's weight implies if a Dataset lacks it."""
    landed_share: Annotated[
        Parameter, Declaration(Unit.SHARE, Gap.MEAN, counted_by="catch_numbers")
    ]
    """Share of the catch in numbers that is landed; 1 if nothing in a Dataset splits the catch."""
    numbers: Annotated[Parameter | None, Declaration(Unit.COUNT, Gap.REFUSED)] = None
    """An assessment's stock on 1 January, in `count_unit`, if the stock is assessed."""
    fishing_mortality: Annotated[Parameter | None, _RATE] = None
    """An assessment's instantaneous F, per year, if the stock is assessed."""
    reported_catch: Annotated[Parameter | None, _REPORTED] = None
    """The official total by year, in `mass_unit`, if the data give it."""
    reported_ssb: Annotated[Parameter | None, _REPORTED] = None
    """An assessment's own figure for SSB by year, in `mass_unit`, if the data give it."""
    index: Annotated[Parameter | None, _INDEX] = None
    """Catch over effort of each tuning fleet, if any, on the years in which it has values."""
    index_weight: Annotated[Parameter | None, _INDEX] = None
    """A weight for any value of an index, on top of a method's own. That of a `biomass_index`
    stands at the first age."""
    survey_weight: Annotated[Parameter | None, _INDEX] = None
    """The same, but on the scale of a fitted SD, as SAM's weights are. No VPA reads it."""
    plus_group_index: Annotated[Parameter | None, _INDEX] = None
    """Each fleet's index of its plus group, at the first age of that. No VPA can use it."""
    catch_numbers_weight: Annotated[
        Parameter | None, Declaration(Unit.RELATIVE, Gap.UNOBSERVED)
    ] = None
    """A weight for any value of `catch_numbers`, for a method that takes them as uncertain."""
    effort: Annotated[Parameter | None, _BY_FLEET_AND_YEAR] = None
    """Effort by tuning fleet and year, in each fleet's own unit, if the data give it."""
    biomass_index: Annotated[Parameter | None, _BY_FLEET_AND_YEAR] = None
    """An index without ages, by tuning fleet and year, if any fleet has one."""
    survey_start: Annotated[Parameter | None, _TIMING] = None
    """Share of the year that has passed when each tuning fleet starts to fish."""
    survey_end: Annotated[Parameter | None, _TIMING] = None
    """Share of the year that has passed when each tuning fleet stops."""


DECLARED: dict[str, Declaration] = {
    name: field.metadata[0] for name, field in StockTables.model_fields.items()
}
OF_FLEETS = tuple(name for name, table in DECLARED.items() if "fleet" in table.dims)
OF_THE_STOCK = tuple(name for name in DECLARED if name not in (*OF_FLEETS, "catch_numbers_weight"))
COUNTS = tuple(name for name, table in DECLARED.items() if table.unit is Unit.COUNT)
REPORTED = tuple(name for name, table in DECLARED.items() if table.unit is Unit.MASS)
ESTIMATES = ("numbers", "fishing_mortality")
ERRORS = {name: f"{name}_error" for name in ESTIMATES}
"""The errors in the logs of an assessment's last N and F, over `error_year`, `mode` and age.

A draw of them is the sum over the modes, each times a standard normal number of its own.
"""
CATCH_PARTS = tuple(name for name in DECLARED if name.startswith(("land", "discard")))
