"""A plus group that changes over the years, and the cells that pad a table above it.

Tables here lie over year and age, in that order and last.
"""

import itertools

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gpumse.data.labels import labels_where, place
from gpumse.data.tables import COUNTS, DECLARED, NamedTables, Unit
from gpumse.errors import InputError, brief

Cells = NDArray[np.bool_]

_MIN_PERIOD = 3
"""A shorter run of years without old fish may be chance."""
_NEVER_ZERO_WHEN_OLD = ("natural_mortality", "maturity")


def plus_groups(counts: xr.DataArray) -> xr.DataArray | None:
    """Return each year's oldest age with fish, if that changes only between periods of years.

    >>> rows = 3 * [[9, 5, 0]] + 3 * [[9, 4, 1]]
    >>> plus_groups(xr.DataArray(rows, {"year": range(6), "age": [1, 2, 3]})).values
    array([2, 2, 2, 3, 3, 3])
    """
    has_fish = (counts > 0).any(set(counts.dims) - {"year", "age"})
    oldest = counts["age"].where(has_fish).max("age").dropna("year").astype(int)
    periods = [len(list(run)) for _, run in itertools.groupby(oldest.values)]
    return oldest if len(periods) > 1 and min(periods) >= _MIN_PERIOD else None


def remove_padding(tables: NamedTables, plus_group: int, notes: list[str]) -> None:
    """Put values that are true of a year's plus group in the cells above it.

    Those ages have no fish of their own, and the plus group's weights and rates.
    """
    for name, table in tables.items():
        is_count = name in COUNTS
        padding = _lasting(_above(np.isnan(table.values)))
        if DECLARED[name].unit is Unit.WEIGHT or name in _NEVER_ZERO_WHEN_OLD:
            padding |= _above(~(table.values > 0)) & (table.values == 0)
        # In a year whose values stop short of the plus group, they cannot be folded into it.
        padding &= ~padding[..., table["age"].values <= plus_group].any(-1, keepdims=True)
        if not padding.any():
            continue
        tables[name] = _replaced(table, padding, 0 if is_count else _carried(table, padding))
        use = "are taken to be in a younger plus group" if is_count else "are as the age below"
        where = place(table.copy(data=padding))
        notes.append(f"{name} has no values in {where}; those ages {use}.")


def remove_placeholders(tables: NamedTables, notes: list[str]) -> None:
    """Give old ages without any fish the values of the age below, in place of placeholders.

    A placeholder is 0, missing, or beyond all that the age has in its years with fish.
    """
    numbers = tables.get("numbers")
    if numbers is None or not (numbers.values == 0).any():
        return
    empty = numbers.copy(data=_lasting(_above(numbers.values == 0)))
    changed = []
    for name in (name for name in tables if name not in COUNTS):
        table = tables[name]
        vacant = empty.reindex(age=table["age"], fill_value=False)
        vacant = vacant.all(set(vacant.dims) - set(table.dims)).broadcast_like(table)
        seen = table.where(~vacant)
        is_usual = (table > 0) & (table >= seen.min("year")) & (table <= seen.max("year"))
        below = _carried(table, vacant.values)
        wrong = (vacant & ~is_usual).values & (below != table.values) & ~np.isnan(below)
        if wrong.any():
            tables[name] = _replaced(table, wrong, below)
            changed.append(name)
    if changed:
        notes.append(
            f"There are no fish in {place(empty)}, so placeholders there in {', '.join(changed)} "
            "give way to the values of the age below."
        )


def refuse_padding(name: str, counts: xr.DataArray) -> None:
    """Refuse numbers that stop short in some years, and name the plus group that would do."""
    padding = counts.copy(data=_lasting(_above(np.isnan(counts.values))))
    if ages := labels_where(padding, "age"):
        raise InputError(
            f"is missing in {place(padding)} ({counts.attrs['file']}); if the plus group was "
            f"younger in {brief(labels_where(padding, 'year'))}, set plus_group = {ages[0] - 1}. "
            "Otherwise supply the values, or choose `years` without them. For the state-space "
            f"model, plus_group = {ages[-1]} makes them gaps",
            (name,),
        )


def _above(empty: Cells) -> Cells:
    """Return the empty cells above each year's last full one."""
    trailing = np.logical_and.accumulate(empty[..., ::-1], axis=-1)[..., ::-1]
    above: Cells = trailing & ~trailing[..., :1]
    return above


def _lasting(cells: Cells) -> Cells:
    """Leave out the cells of a lone year amid the others, which are a gap."""
    edge = np.ones_like(cells[..., :1, :])
    around = np.concatenate([edge, cells, edge], axis=-2)
    lasting: Cells = cells & (around[..., :-2, :] | around[..., 2:, :])
    return lasting


def _carried(table: xr.DataArray, cells: Cells) -> NDArray[np.float64]:
    """Return for each of some cells the value of the nearest younger age that is not one."""
    positions = np.where(cells, 0, np.arange(cells.shape[-1]))
    return np.take_along_axis(table.values, np.maximum.accumulate(positions, axis=-1), axis=-1)


def _replaced(
    table: xr.DataArray, cells: Cells, values: NDArray[np.float64] | float
) -> xr.DataArray:
    return table.copy(data=np.where(cells, values, table.values))
