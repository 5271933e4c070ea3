"""Numbers as spreadsheets spell them: decimal commas, grouped digits and percentages."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from gpumse.formats.text import fault, shown, to_number

_SPELLED = re.compile(r"[+-]?[\d.,' ]*\d[.,]?([eE][+-]?\d+)? ?%?", re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{group}' ]\d{{3}})+([{mark}]\d*)?", re.ASCII)
    for mark, group in (".,", ",.")
}
_FROM_WORKBOOK = re.compile(r"-?\d\.\d{17}e[+-]\d+", re.ASCII)


@dataclass(frozen=True)
class Spelling:
    """The decimal mark of one table."""

    mark: str

    @classmethod
    def of(
        cls, cells: Iterable[tuple[int, str]], delimiter: str, source: str, notes: list[str]
    ) -> Self:
        """Judge by the cells that can be read only one way. 1,234 alone could be either."""
        sure: dict[str, tuple[int, str]] = {}
        unsure: dict[str, tuple[int, str]] = {}
        for line, cell in cells:
            if ("," not in cell and ("." in sure or "." not in cell)) or len(cell) > 60:
                continue
            if _EITHER.fullmatch(cell):
                unsure.setdefault(cell[-4], (line, cell))
            elif _SPELLED.fullmatch(cell) and not _FROM_WORKBOOK.fullmatch(cell):
                marks = [mark for mark in ".," if cls(mark).number(cell) is not None]
                if len(marks) == 1:
                    sure.setdefault(marks[0], (line, cell))
        if len(sure) > 1:
            (_, first), (line, second) = sure.values()
            message = f"{shown(second)} and {shown(first)} have different decimal marks; use one"
            raise fault(source, line, message)
        if sure:
            return cls(next(iter(sure)))
        if "," in unsure and (delimiter != ";" or "." in unsure):
            line, cell = unsure[","]
            message = "may have a decimal comma or grouped thousands; write it as 1.234 or 1234"
            raise fault(source, line, f"{shown(cell)} {message}")
        if unsure and delimiter == ";":
            ((mark, (_, cell)),) = unsure.items()
            notes.append(f"{source}: the '{mark}' in {cell} is read as a decimal mark.")
            return cls(mark)
        return cls(".")

    def number(self, cell: str) -> float | None:
        """A cell's value, NaN if it is missing, or None if it is not a number."""
        if self.mark == "." and (number := to_number(cell)) is not None:
            return number
        if len(cell) > 60 or not _SPELLED.fullmatch(cell) or _FROM_WORKBOOK.fullmatch(cell):
            return to_number(cell)
        scale, cell = (100, cell[:-1].strip()) if cell.endswith("%") else (1, cell)
        other = "," if self.mark == "." else "."
        if _GROUPED[self.mark].fullmatch(cell):
            cell = re.sub(f"[{other}' ]", "", cell)
        number = None if other in cell else to_number(cell.replace(",", "."))
        return None if number is None else number / scale
