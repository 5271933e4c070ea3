"""Recruitment that is correlated between stocks."""

import functools
import itertools
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import PlainValidator, ValidationInfo

from gpumse.compute import Array, Lanes, total
from gpumse.errors import InputError, section
from gpumse.parameters import Parameter, Values
from gpumse.parameters.by_name import with_grids
from gpumse.population.noise import Innovations, Lognormal
from gpumse.population.production import named_stock
from gpumse.population.stock import Stock

_BOUNDS = Values(least=-1, most=1)


def _number_or_table(value: Any, info: ValidationInfo) -> Any:
    if not isinstance(value, Mapping) or "values" in value:
        return _BOUNDS.validate(value, info)
    table: dict[str, dict[str, Parameter]] = {}
    for one, row in value.items():
        if not isinstance(row, Mapping):
            raise InputError("expected a table of other stocks, such as { haddock = 0.5 }", (one,))
        with section(one):
            for other, cell in with_grids(row, f"correlation_{one}_").items():
                with section(other):
                    table.setdefault(one, {})[other] = _BOUNDS.validate(cell, info)
    return table


RecruitmentCorrelation = Annotated[
    Parameter | dict[str, dict[str, Parameter]], PlainValidator(_number_or_table)
]
Pairs = dict[tuple[str, str], Parameter]


def _pairs(table: RecruitmentCorrelation, stocks: Mapping[str, Stock]) -> Pairs:
    """Return each correlation that is not always 0, by its stocks' names in their order."""
    if isinstance(table, Parameter):
        every = itertools.combinations(sorted(stocks), 2)
        return dict.fromkeys(every, table) if table.values.any() else {}
    pairs: Pairs = {}
    for one, row in table.items():
        for other, value in row.items():
            with section(one, other):
                named_stock(stocks, one)
                named_stock(stocks, other)
                pair = min(one, other), max(one, other)
                if one == other and not np.allclose(value.values, 1):
                    raise InputError("must be 1, as a stock's correlation with itself is")
                if one != other and not np.allclose(pairs.setdefault(pair, value), value):
                    raise InputError(f"differs from that of {other} with {one}; give one of them")
    return {pair: value for pair, value in pairs.items() if value.values.any()}


def _factor(pairs: Mapping[tuple[str, str], Any]) -> tuple[list[str], Any]:
    """Return the stocks, and by (stock, stock, ...) the Cholesky factor of their correlations."""
    names = sorted({name for pair in pairs for name in pair})
    shape = np.broadcast_shapes(*map(np.shape, pairs.values()))
    matrix = np.zeros((*shape, len(names), len(names))) + np.eye(len(names))
    for (one, other), values in pairs.items():
        matrix[..., names.index(other), names.index(one)] = values
    return names, np.moveaxis(np.linalg.cholesky(matrix), (-2, -1), (0, 1))


def check_correlations(table: RecruitmentCorrelation, stocks: Mapping[str, Stock]) -> None:
    """Raise `InputError` unless the stocks' recruitment can have these correlations."""
    pairs = _pairs(table, stocks)
    for name in dict.fromkeys(name for pair in pairs for name in pair):
        if not isinstance(stocks[name].recruitment.noise, Lognormal):
            raise InputError(f"needs a lognormal noise on the recruitment of {name}")
    aligned = xr.broadcast(*(value.array for value in pairs.values()))
    try:
        _factor({pair: values.values for pair, values in zip(pairs, aligned, strict=True)})
    except np.linalg.LinAlgError:
        message = "is not positive definite, so no recruitment can have it; move it towards 0"
        raise InputError(message) from None


def correlated_innovations(
    table: RecruitmentCorrelation, stocks: Mapping[str, Stock], lanes: Lanes
) -> dict[str, Innovations]:
    """Return the innovations of each stock that is correlated with any, from their own draws."""
    pairs = _pairs(table, stocks)
    names, factor = _factor({pair: lanes.on_host(value) for pair, value in pairs.items()})
    own = [lanes.of_stock(name) for name in names]

    @functools.lru_cache(maxsize=2)  # every stock asks for the same year
    def draws(year: int) -> list[Array]:
        return [one.normal("recruitment", year, 1) for one in own]

    def mixed(row: int) -> Innovations:
        weights = lanes.backend.asarray(factor[row, : row + 1])
        return lambda year: total(weights * lanes.xp.concatenate(draws(year)[: row + 1]))[None]

    return {name: mixed(row) for row, name in enumerate(names)}
