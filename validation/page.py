"""Writing the tables of docs/validation.md, each between its two markers."""

import re
from collections.abc import Mapping
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs" / "validation.md"
TABLE = re.compile(r"(<!-- table: (\w+) -->\n).*?(<!-- end -->)", re.S)


def with_tables(page: str, tables: Mapping[str, str]) -> str:
    """Return a page with these tables in their places. The others, of skipped tests, stay."""

    def filled(place: re.Match[str]) -> str:
        opening, name, closing = place.groups()
        return f"{opening}\n{tables[name]}\n\n{closing}" if name in tables else place[0]

    return TABLE.sub(filled, page)


def rewrite(tables: Mapping[str, str]) -> None:
    page = PAGE.read_text(encoding="utf-8")
    PAGE.write_text(with_tables(page, tables), encoding="utf-8")
