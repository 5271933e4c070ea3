"""From tables as files have them to complete ones on the chosen years, ages and plus group."""

from collections.abc import Collection, Iterable

import xarray as xr

from gpumse.data.agreement import check_agreement, refuse_cut_numbers
from gpumse.data.catch_parts import (
    add_catch,
    add_numbers,
    complete_numbers,
    prefer_numbers,
    split_by_weights,
)
from gpumse.data.check import (
    check_same_labels,
    check_size,
    check_tables,
    fill_gaps,
    refuse_absent,
    refuse_gaps,
)
from gpumse.data.labels import has_gaps, labels_where, on_axes, place, present
from gpumse.data.padding import plus_groups, refuse_padding, remove_padding, remove_placeholders
from gpumse.data.plus_group import fold, fold_errors
from gpumse.data.stock_data import add_defaults, with_surveyed_year
from gpumse.data.tables import (
    COUNTS,
    DECLARED,
    ERRORS,
    ESTIMATES,
    OF_THE_STOCK,
    REPORTED,
    Gap,
    NamedTables,
)
from gpumse.errors import InputError, brief

Bounds = tuple[int, int] | None


def select_stock(
    given: NamedTables,
    years: Bounds,
    ages: Bounds,
    plus_group: int | None,
    notes: list[str],
    surveyed: Collection[int] = (),
) -> xr.Dataset:
    """Return tables on consecutive years and ages, the last age a plus group.

    Each given table has its own years and ages, and a `file` attribute for messages. Only the
    catches keep any gaps, and only if there are N and F, or years that have been `surveyed`.
    """
    tables = _with_values(given, notes)
    check_same_labels(tables)
    _remove_empty_years(tables, notes)
    reported = {name: tables.pop(name) for name in REPORTED if name in tables}
    add_catch(tables, notes)
    if ages and surveyed and not _is_assessed(tables):
        _add_uncaught_ages(tables, ages[0], notes)
    lead = _leading_table(tables)
    year, is_to_the_end = _years(tables, lead, years, surveyed, notes)
    age = _axis(lead, "age", present(lead, "age"), ages, notes)
    oldest = present(lead, "age")[-1]
    plus = age[-1] if plus_group is None else plus_group
    if plus not in age:
        raise InputError(f"must be one of the ages {brief(age)}, but is {plus}", ("plus_group",))
    if plus_group is None:
        plus = _common_plus_group(tables, year, age, notes)
    check_size(len(year), oldest + 1, max(t.sizes.get("replicate", 1) for t in tables.values()))
    kept = range(age[0], plus + 1)
    following = _next_numbers(tables, year.stop, kept, notes) if is_to_the_end else None
    tables = {
        name: _on_own_ages(name, table, year, range(age[0], oldest + 1), plus, notes)
        for name, table in tables.items()
    }
    _prepare_to_fold(tables, plus, bool(surveyed), plus_group == oldest, notes)
    if plus < oldest:
        notes.append(f"Ages {plus}-{oldest} are folded into the plus group.")
    tables = fold(tables, plus)
    _complete(tables, notes)
    tables |= {name: on_axes(table, year=year) for name, table in reported.items()}
    check_agreement(tables, notes)
    ordered = {name: tables[name].drop_attrs() for name in OF_THE_STOCK if name in tables}
    if following is not None:
        ordered["next_numbers"] = following
    return xr.Dataset(ordered).transpose(..., "year", "age")


def select_errors(
    errors: NamedTables, given: NamedTables, stock: xr.Dataset, notes: list[str]
) -> NamedTables:
    """Return the errors of an assessment's N and F, where a simulation of the stock may start."""
    if not errors:
        return {}
    starts = [*stock["year"].values[-1:], *stock.get("next_year", xr.DataArray([])).values]
    years = [year for year in starts if year in errors["numbers"]["year"]]
    if starts[-1] not in years:
        notes.append(f"The assessment's uncertainty is not that of {starts[-1]}, and is not used.")
        return {}
    numbers = given["numbers"].sel(year=years)
    amounts = {"numbers": numbers, "fishing_mortality": numbers * given["fishing_mortality"]}
    ages = stock["age"].values
    return {
        ERRORS[name]: fold_errors(errors[name].sel(year=years), amounts[name], ages[-1])
        .sel(age=ages)
        .rename(year="error_year")
        for name in ESTIMATES
    }


def _with_values(tables: NamedTables, notes: list[str]) -> NamedTables:
    """Leave out the empty tables: FLR writes every slot, with NA in those it never filled."""
    empty = [name for name, table in tables.items() if table.isnull().all()]
    if empty:
        notes.append(f"{', '.join(empty)}: every value is missing, so this is taken as not given.")
    return {name: table for name, table in tables.items() if name not in empty}


def _remove_empty_years(tables: NamedTables, notes: list[str]) -> None:
    """Take a year in which N is 0 at every age for one that was never filled."""
    numbers = tables.get("numbers")
    if numbers is None or "year" not in numbers.dims or not (numbers > 0).any():
        return
    if empty := sorted({*present(numbers, "year")} - {*labels_where(numbers > 0, "year")}):
        notes.append(f"numbers are 0 at every age in {brief(empty)}, which is taken as not given.")
        tables["numbers"] = numbers.where(~numbers["year"].isin(empty))


def _add_uncaught_ages(tables: NamedTables, first: int, notes: list[str]) -> None:
    """Give a catch of 0 to the chosen ages below the first that is caught, if they have an M."""
    if "catch_numbers" not in tables or "natural_mortality" not in tables:
        return
    young = range(first, present(tables["catch_numbers"], "age")[0])
    if not young or on_axes(tables["natural_mortality"], age=young).isnull().any():
        return
    notes.append(f"There are no catches at age {brief(young)}, which are taken as 0.")
    for name in tables.keys() & set(COUNTS) - set(ESTIMATES):
        table = on_axes(tables[name], age=range(first, present(tables[name], "age")[-1] + 1))
        tables[name] = table.where((table["age"] >= young.stop) | table.isnull().all("age"), 0)


def _is_assessed(tables: NamedTables) -> bool:
    return tables.keys() >= set(ESTIMATES)


def _leading_table(tables: NamedTables) -> xr.DataArray:
    """Return the table that sets the years and ages: the catch, or else an assessment's."""
    needed = ["catch_weight"] if _is_assessed(tables) else ["catch_numbers", "catch_weight"]
    refuse_absent(tables, needed)
    if "catch_numbers" in tables:
        name = "catch_numbers"
    elif {"year", "age"} <= set(tables["fishing_mortality"].dims):
        name = "fishing_mortality"
    else:
        name = "numbers"
    return tables[name].rename(name)


def _years(
    tables: NamedTables,
    lead: xr.DataArray,
    chosen: Bounds,
    surveyed: Collection[int],
    notes: list[str],
) -> tuple[range, bool]:
    """Return the stock's years, and whether they run to the last that there is."""
    held = present(lead, "year")
    if not _is_assessed(tables) or not (assessed := _assessed_years(tables)):
        caught = range(held[0], held[-1] + 1)
        last = (
            caught[-1] if _is_assessed(tables) else with_surveyed_year(caught, tables, surveyed)[-1]
        )
        years = _axis(lead, "year", [held[0], last], chosen, notes)
        if years[-1] > held[-1]:
            notes.append(
                f"{last} has surveys but no catch. It is kept for the state-space model, and a "
                "VPA leaves it out."
            )
        return years, years[-1] >= held[-1]
    # One year beyond the catches is the intermediate year, whose numbers are the start.
    last = assessed[-1] if assessed[-1] > held[-1] + 1 else held[-1]
    years = _axis(lead, "year", [min(held[0], assessed[0]), last], chosen, notes)
    first = max(present(table, "year")[0] for table in _by_year(tables, ESTIMATES))
    if not chosen and years[0] < first <= last:
        notes.append(f"There is no N or F in {brief(range(years[0], first))}, which is left out.")
        years = range(first, years.stop)
    return years, years[-1] >= min(last, assessed[-1])


def _assessed_years(tables: NamedTables) -> range:
    """Return the years over which N, F and all the biology reach."""
    needed = [name for name in tables if DECLARED[name].gap is Gap.REFUSED]
    spans = [present(table, "year") for table in _by_year(tables, [*needed, "stock_weight"])]
    return range(max(span[0] for span in spans), min(span[-1] for span in spans) + 1)


def _by_year(tables: NamedTables, names: Iterable[str]) -> list[xr.DataArray]:
    return [tables[name] for name in names if "year" in tables[name].dims]


def _axis(lead: xr.DataArray, dim: str, held: list[int], chosen: Bounds, notes: list[str]) -> range:
    file = lead.attrs["file"]
    first, last = chosen or (held[0], held[-1])
    if first < held[0] or last > held[-1]:
        message = f"{first}-{last} go beyond {held[0]}-{held[-1]}, the {dim}s of {file}"
        raise InputError(f"{message}; choose within those", (f"{dim}s",))
    empty = [label for label in lead[dim].values if not held[0] <= label <= held[-1]]
    if empty and not chosen:
        table = f"{lead.name} ({file})"
        notes.append(f"{table} has no values at {dim} {brief(empty)}, which is left out.")
    return range(first, last + 1)


def _common_plus_group(tables: NamedTables, years: range, ages: range, notes: list[str]) -> int:
    """Return the last age, or the youngest plus group of any year if that changes."""
    name = "numbers" if _is_assessed(tables) else "catch_numbers"
    by_year = plus_groups(tables[name].sel(year=slice(None, years[-1])))
    if by_year is None:
        return ages[-1]
    by_year = by_year.sel(year=slice(years[0], None))
    youngest = int(by_year.values.min(initial=ages[-1]))
    if not ages[0] < youngest < ages[-1]:
        return ages[-1]
    notes.append(
        f"{name} has no fish above age {youngest} in "
        f"{brief(labels_where(by_year == youngest, 'year'))}, so that is taken as the plus group "
        "of every year."
    )
    return youngest


def _next_numbers(
    tables: NamedTables, year: int, ages: range, notes: list[str]
) -> xr.DataArray | None:
    """Return another tool's numbers for the year after the data, where a simulation starts."""
    numbers = tables.get("numbers")
    if numbers is None or year not in present(numbers, "year"):
        return None
    oldest = present(numbers, "age")[-1]
    rows = numbers.reindex(year=[year - 2, year - 1, year], age=range(ages[0], oldest + 1))
    earlier, last_year, row = (rows.isel(year=at, drop=True) for at in (0, 1, 2))
    # In a stock at rest, the same numbers again are no sign of a placeholder.
    is_at_rest = earlier.equals(last_year)
    # Above a younger plus group, the row is padded as the last year's is.
    row = row.where(row.notnull() | (row["age"] <= ages[-1]) | (last_year > 0), 0)
    repeats = (row == last_year) | (row == 0)
    row = fold({"numbers": row}, min(ages[-1], oldest))["numbers"].reindex(age=ages)
    older = row.isel(age=slice(1, None))
    if older.isnull().any() or (older.size and not (older > 0).any("age").all()):
        notes.append(f"numbers for {year} lack some ages, and are left out.")
        return None
    if repeats.all() and not is_at_rest:
        notes.append(f"numbers for {year} only repeat those of {year - 1}, and are left out.")
        return None
    if older.size and (row == last_year).sel(age=ages[0]).all() and not is_at_rest:
        notes.append(f"The recruits of {year} only repeat those of {year - 1}, so they are drawn.")
        row = row.where(row["age"] > ages[0])
    notes.append(f"numbers for {year} are kept as next_numbers.")
    return row.drop_attrs().expand_dims(next_year=[year])


def _on_own_ages(
    name: str, table: xr.DataArray, years: range, ages: range, plus: int, notes: list[str]
) -> xr.DataArray:
    """Return a table on the stock's years, and on its own ages from the stock's first."""
    last = present(table, "age")[-1] if "age" in table.dims else ages[-1]
    if last < plus and name in ESTIMATES:
        raise InputError(
            f"{name} ({table.attrs['file']}) ends at age {last}, but the catch goes on to age "
            f"{ages[-1]}. If the assessment's plus group is {last}+, set plus_group = {last}; "
            "otherwise its older ages are missing, so add them"
        )
    if last < plus:
        raise InputError(
            f"{name} ({table.attrs['file']}) ends at age {last}, and has nothing for "
            f"{brief(range(last + 1, plus + 1))}; add those ages, or set plus_group = {last}"
        )
    if last < ages[-1]:
        notes.append(f"{name} ends at age {last}, which is taken as its plus group.")
    elif last > ages[-1]:
        use = "added to the plus group" if name in COUNTS else "used only where N has them"
        notes.append(f"{name} has ages beyond {ages[-1]}, which are {use}.")
    table = on_axes(table, year=years, age=range(ages[0], last + 1))
    return table.copy().transpose(..., "year", "age")


def _prepare_to_fold(
    tables: NamedTables, plus: int, is_surveyed: bool, is_plus_given: bool, notes: list[str]
) -> None:
    """Check the tables and split the catch. N and F, or surveys, can bridge a gap in the catch."""
    remove_padding(tables, plus, notes)
    remove_placeholders(tables, notes)
    complete_numbers(tables)
    for name in (name for name in COUNTS if name in tables):
        table = tables[name]
        if name != "numbers" and _is_assessed(tables):
            if has_gaps(table):
                where = place(table.isnull())
                notes.append(f"{name} is missing in {where}; N and F are kept there.")
            continue
        if not (is_surveyed and is_plus_given) or name == "numbers":
            refuse_padding(name, table)
        if name == "catch_numbers" and is_surveyed:
            _note_gaps(table, notes)
        else:
            is_caught = (
                tables.get("catch_numbers", table).notnull().reindex_like(table, fill_value=True)
            )
            refuse_gaps(name, table, is_caught | (name == "numbers") | (not is_surveyed))
    if "landed_share" in tables and "catch_numbers" in tables:
        refuse_gaps("landed_share", tables["landed_share"], tables["catch_numbers"] > 0)
    check_tables(tables, plus)
    refuse_cut_numbers(tables)
    add_numbers(tables, notes)


def _note_gaps(catch: xr.DataArray, notes: list[str]) -> None:
    """Point out the gaps up to the last catch. A replicate without any catch is refused."""
    gaps = catch.sel(year=slice(None, present(catch, "year")[-1])).isnull()
    refuse_gaps("catch_numbers", catch, gaps.all(["year", "age"]))
    if gaps.any():
        notes.append(
            f"catch_numbers is missing in {place(gaps)}. The state-space model can do without, "
            "but no VPA can."
        )


def _complete(tables: NamedTables, notes: list[str]) -> None:
    """Fill the gaps in weights and shares, and add the tables that have a default."""
    _note_zeros(tables, notes)
    fill_gaps(tables, notes)
    prefer_numbers(tables, notes)
    fill_gaps(tables, notes)  # the numbers give no share where nothing was caught
    split_by_weights(tables, notes)
    add_defaults(tables, notes)


def _note_zeros(tables: NamedTables, notes: list[str]) -> None:
    """Point out the zeros that may be meant as gaps."""
    if "catch_numbers" in tables and (
        idle := labels_where(tables["catch_numbers"].sum("age", skipna=False) == 0, "year")
    ):
        notes.append(f"Nothing is caught in {brief(idle)}; if that is a gap, mark it -1.")
    for name in ("catch_weight", "stock_weight"):
        if (is_zero := tables[name] == 0).any():
            notes.append(f"{name} is 0 in {place(is_zero)}.")
