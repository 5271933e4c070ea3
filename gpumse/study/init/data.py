"""What `gpumse init` proposes for the `[data]` section: files, years and ages."""

import bisect
from pathlib import Path

import xarray as xr

from gpumse.data.labels import has_gaps, present
from gpumse.data.tables import ESTIMATES, REPORTED
from gpumse.errors import InputError, brief
from gpumse.formats import Findings
from gpumse.study.init.proposal import Proposal

_CATCH_PARTS = ("landings_numbers", "landings_weight", "discard_numbers", "discard_weight")
_NEEDED = ("catch_weight", "stock_weight", "natural_mortality", "maturity")
_MIN_PLUS_SHARE = 0.02
_MIN_YEARS = 10


def choose_files(proposal: Proposal, findings: Findings) -> xr.Dataset:
    """Propose the files that lie beside the data and belong to them, and return the data."""
    _choose_tuning_file(proposal, findings)
    catch = () if findings.tables.keys() >= set(ESTIMATES) else ("catch_numbers",)
    needed = () if findings.is_readable else (*catch, *_NEEDED)
    for name, file in beside(findings, needed).items():
        proposal.guess(f"data.{name}", file, "the data lack it, and it lies beside them")
    try:
        data = proposal.load()
    except InputError as error:
        fault = error.message if error.key == ("path",) else str(error)  # the user gave no key
        whole = _with_estimates(proposal, findings)
        data = _complete_part(proposal, findings, fault) if whole is None else whole
    if not has_estimates(data):
        whole = _with_estimates(proposal, findings)
        data = data if whole is None else whole
    parts = beside(findings, _CATCH_PARTS)
    try:
        data = proposal.load(**parts) if parts else data
    except InputError as error:
        proposal.offer(parts, f"These lie beside the data, but cannot be added: {error}.")
        return data
    for name, file in parts.items():
        proposal.guess(f"data.{name}", file, "not listed, but it lies beside the data")
    return data


def assessed_files(findings: Findings) -> list[Path]:
    """Return the files beside a stock without N and F that hold a whole assessment of it."""
    if findings.tables.keys() >= set(ESTIMATES) or not findings.is_readable:
        return []
    whole = [file for file in findings.left_out if file.is_whole_stock and not file.problem]
    assessed = [file for file in whole if set(file.holds) >= set(ESTIMATES)]
    # One that has stored its uncertainty comes first.
    return [file.path for file in sorted(assessed, key=lambda file: not file.contents.errors)]


def has_estimates(data: xr.Dataset) -> bool:
    """Whether the data hold another tool's N and F."""
    return set(ESTIMATES) <= data.keys()


def has_gaps_in_catch(data: xr.Dataset) -> bool:
    """Whether a stock without N and F lacks a catch before the end of its last year of catches."""
    if "catch_numbers" not in data or has_estimates(data):
        return False
    catch = data["catch_numbers"]
    return has_gaps(catch.sel(year=slice(present(catch, "year")[-1])))


def beside(findings: Findings, names: tuple[str, ...]) -> dict[str, Path]:
    """The tables that one file each in the folder appears to hold, though nothing lists them."""
    tables = [file for file in findings.left_out if not file.problem and not file.is_whole_stock]
    files = {
        name: [file.path for file in tables if name in file.holds]
        for name in names
        if name not in findings.tables
    }
    return {name: paths[0] for name, paths in files.items() if len(paths) == 1}


def _choose_tuning_file(proposal: Proposal, findings: Findings) -> None:
    if any(fleet.ages for fleet in findings.fleets.values()):
        return
    reach = {}
    for file in (f for f in findings.left_out if not f.is_whole_stock or f.holds == ("index",)):
        fleets = file.contents.fleets.values()
        if ends := [fleet.years[-1] for fleet in fleets if fleet.ages and not fleet.parked]:
            reach[file.path] = max(ends), len(ends)
    if reach:
        why = f"of {', '.join(path.name for path in reach)}, it has the latest and most fleets"
        proposal.guess("data.indices", max(reach, key=reach.__getitem__), why)


def _with_estimates(proposal: Proposal, findings: Findings) -> xr.Dataset | None:
    """Propose any N and F that lie beside the data, and return the data with them."""
    estimates = beside(findings, ESTIMATES)
    if not estimates or not {*estimates, *findings.tables} >= set(ESTIMATES):
        return None
    try:
        data = proposal.load(**estimates)
    except InputError as error:
        proposal.offer(estimates, f"These lie beside the data, but cannot be added: {error}.")
        return None
    for name, file in estimates.items():
        proposal.guess(f"data.{name}", file, "it lies beside the data, as the group's own result")
    return data


def _complete_part(proposal: Proposal, findings: Findings, fault: str) -> xr.Dataset:
    """The longest run of years, up to the last that the tables share, that can be loaded."""
    tables = [table for name, table in findings.tables.items() if name not in REPORTED]
    last = min((int(table["year"][-1]) for table in tables if "year" in table.dims), default=0)
    oldest = min((int(table["age"][-1]) for table in tables if "age" in table.dims), default=None)
    firsts = [year for year in findings.years if year <= last - _MIN_YEARS + 1]

    def loads(first: int) -> bool:
        try:
            proposal.load(years=[first, last], plus_group=oldest)
        except InputError:
            return False
        return True

    if not firsts or not loads(firsts[-1]):
        raise InputError(fault)
    first = firsts[bisect.bisect_left(firsts, True, key=loads)]
    if (first, last) != (findings.years[0], findings.years[-1]):
        why = f"the longest recent run without a gap. With all years, {fault.partition(';')[0]}"
        proposal.guess("data.years", [first, last], why)
    proposal.guess("data.plus_group", oldest, "the last age that every table has")
    return proposal.load()


def choose_ages(proposal: Proposal, data: xr.Dataset) -> xr.Dataset:
    """Propose a first age and a plus group that a VPA can use, and return the data on them."""
    catch = data["catch_numbers"].dropna("year", how="all")  # a VPA leaves such a last year out
    ages = data["age"].values.tolist()
    always = [age for age in ages if (catch.sel(age=age) > 0).all()]
    if len(ages) < 3 or not (plus_groups := [age for age in ages[2:] if age - 1 in always]):
        raise InputError(
            "a VPA needs an age, above the first and below the last, that is caught in every year; "
            "choose `years` in which one is, or supply an assessment's N and F tables"
        )
    first = next(age for age in ages if (catch.sel(age=age) > 0).any())
    if first > ages[0]:
        why = f"age {brief(range(ages[0], first))} is never caught, so a VPA cannot see it"
        proposal.guess("data.ages", [first, ages[-1]], why)
    if ages[-1] in plus_groups:
        proposal.guess("data.plus_group", ages[-1], "the last age that every table has")
    else:
        weight = (catch * data["catch_weight"]).sum("year")
        held = {
            age: float(weight.sel(age=slice(age, None)).sum() / weight.sum()) for age in plus_groups
        }
        age = max((a for a in held if held[a] >= _MIN_PLUS_SHARE), default=plus_groups[0])
        why = (
            f"a VPA starts from the oldest true age, but age {ages[-2]} is not caught in every "
            f"year. Age {age - 1} is, and {age}+ still holds {held[age]:.1%} of the catch in weight"
        )
        proposal.guess("data.plus_group", age, why)
    return proposal.load() if first > ages[0] or ages[-1] not in plus_groups else data
