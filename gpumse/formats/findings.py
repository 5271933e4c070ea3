"""A description of a data set, and its plain-text form."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from gpumse.errors import brief

Labels = tuple[int, ...]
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
    years: Labels
    ages: Labels
    replicates: int
    gap_years: Labels
    """The years, and below the ages, in which a value is missing."""
    gap_ages: Labels


@dataclass(frozen=True)
class FleetFinding:
    """A tuning series. A biomass index has no ages."""

    name: str
    years: Labels
    ages: Labels
    timing: tuple[float, float] | None
    parked: bool
    gap_years: Labels
    """The years without any value."""


@dataclass(frozen=True)
class LeftOut:
    """A data file that lies beside the others, but is not read.

    `holds` has the keys of `Data` that it appears to suit, with "index" for tuning data and
    "index_file" for an index file. It is empty where nothing tells.
    """

    path: Path
    holds: tuple[str, ...]
    years: Labels = ()
    ages: Labels = ()
    fleets: tuple[FleetFinding, ...] = ()
    problem: str | None = None


@dataclass(frozen=True)
class Findings:
    """What a data set holds, and what is wrong with it."""

    path: Path
    years: Labels
    """The years, and below the ages, of the catches."""
    ages: Labels
    tables: tuple[TableFinding, ...]
    fleets: tuple[FleetFinding, ...]
    left_out: tuple[LeftOut, ...]
    uncaught_ages: Labels
    """The ages with no catch in any year."""
    sum_of_products: tuple[tuple[int, float], ...]
    """Each year with its sum of catch numbers times weights, over the reported catch."""
    plus_group: int | None
    """The plus group that an assessment needs, if it cannot use the oldest age."""
    problems: tuple[str, ...]
    """Whatever stands in the way of an assessment."""
    is_readable: bool
    """Whether the data load, even if they need a plus group to be assessed."""
    notes: tuple[str, ...]

    def lines(self) -> list[str]:
        """The findings as plain text."""
        lines = [str(self.path)]
        if self.years:
            lines.append(f"Catches: years {brief(self.years)}, ages {brief(self.ages)}")
        if self.uncaught_ages:
            lines.append(f"Never caught: ages {brief(self.uncaught_ages)}")
        for heading, items in (
            ("Tables", [_table(table) for table in self.tables]),
            ("Fleets", [_fleet(fleet) for fleet in self.fleets if not fleet.parked]),
            ("Parked fleets, used only if named", [_fleet(f) for f in self.fleets if f.parked]),
            ("Sum of products over reported catch", list(self._products())),
            ("In the folder, but not read", [_left_out(file) for file in self.left_out]),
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


def _extent(years: Labels, ages: Labels) -> list[str]:
    return [
        f"{dim} {brief(labels)}" for dim, labels in (("years", years), ("ages", ages)) if labels
    ]


def _table(table: TableFinding) -> str:
    parts = _extent(table.years, table.ages)
    if table.replicates > 1:
        parts.append(f"{table.replicates} replicates")
    if gaps := _extent(table.gap_years, table.gap_ages):
        parts.append(f"gaps in {' at '.join(gaps)}")
    return f"{table.name:<18} {table.path.name}: {'; '.join(parts)}"


def _fleet(fleet: FleetFinding) -> str:
    parts = _extent(fleet.years, fleet.ages) + ([] if fleet.ages else ["biomass"])
    parts.append("timing {:g}-{:g}".format(*fleet.timing) if fleet.timing else "no timing")
    if fleet.gap_years:
        parts.append(f"no values in {brief(fleet.gap_years)}")
    return f"{fleet.name}: {'; '.join(parts)}"


def _left_out(file: LeftOut) -> str:
    holds = ", ".join(_KINDS.get(name, name) for name in file.holds)
    parts = [f"appears to be {holds}" if holds else "not recognised"]
    parts += _extent(file.years, file.ages)
    if file.fleets:
        parts.append(f"fleets {brief(fleet.name for fleet in file.fleets)}")
    if file.problem:
        parts.append(file.problem)
    return f"{file.path.name}: {'; '.join(parts)}"
