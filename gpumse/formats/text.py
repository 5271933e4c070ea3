"""Files as text, whatever saved them, and the limits on what they may declare."""

import math
import re
from pathlib import Path

import charset_normalizer

from gpumse.errors import InputError

MAX_BYTES = 200_000_000
MAX_YEARS = 1000
MAX_AGES = 200
MAX_FLEETS = 500
LAST_YEAR = 9999
CALENDAR = range(1800, 2200)
"""The numbers that pass for years, where nothing else tells."""

_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "-", "--", "."}
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([ed][+-]?\d+)?", re.ASCII)
# Left free to choose among all encodings, the library misreads Nordic and Spanish names.
_ENCODINGS = "utf_8 utf_32 utf_16 cp1252 utf_32_le utf_32_be utf_16_le utf_16_be"
"""In order of preference."""
# DOS's end-of-file mark, stray byte-order marks, typeset spaces, dashes and full-width digits.
_PLAIN = str.maketrans(
    {"\x1a": "", "\ufeff": "", "\u200b": ""}
    | dict.fromkeys("\xa0\u2009\u202f\f", " ")
    | dict.fromkeys("\u2212\u2013\u2014", "-")
    | {chr(0xFEE0 + code): chr(code) for code in range(0x21, 0x7F)}
)


def fault(source: object, line: int | None, message: str) -> InputError:
    """An error that names the file and the line."""
    return InputError(f"{source}{f', line {line}' if line else ''}: {message}")


def shown(text: str) -> str:
    """A user's text, short and printable, for a message."""
    text = " ".join(text.split())
    return repr(text if len(text) <= 50 else text[:47] + "...")


def plain(text: str) -> str:
    """Replace typeset spaces, dashes and digits by ASCII ones, and drop invisible marks."""
    return text if text.isascii() and "\x1a" not in text else text.translate(_PLAIN)


def read_bytes(path: Path, most: int | None = None) -> bytes:
    """A file's content, or only its first `most` bytes."""
    try:
        if not path.is_file():
            what = "is not a file" if path.exists() else "does not exist"
            raise fault(path, None, f"{what}; check the name")
        if most is None and path.stat().st_size > MAX_BYTES:
            raise fault(path, None, f"is over {MAX_BYTES // 10**6} MB, the most that is read")
        with path.open("rb") as file:
            return file.read(most)
    except OSError as error:
        raise fault(path, None, f"cannot be read ({error.strerror})") from None


def read_text(path: Path) -> str:
    """Return the text of a file in UTF-8, UTF-16, UTF-32 or cp1252, with plain line ends."""
    # The library expects prose, so it judges tables mildly, and its own ranking is not used.
    encodings = _ENCODINGS.split()
    matches = charset_normalizer.from_bytes(read_bytes(path), cp_isolation=encodings, threshold=0.5)
    match = min(matches, key=lambda one: encodings.index(one.encoding), default=None)
    if match is None:
        raise fault(path, None, "is not text in a known encoding; save it as UTF-8, or as xlsx")
    text = str(match).rstrip("\0")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise fault(path, line, "has a NUL byte, so it is not text; save it as text, CSV or xlsx")
    if not text.strip():
        raise fault(path, None, "is empty; check that it was saved in full")
    return plain(text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"))


def read_start(path: Path) -> str:
    """Return the ASCII characters among a file's first bytes, which tell its format."""
    return read_bytes(path, 8192).decode("ascii", "ignore").replace("\0", "").replace("\r", "\n")


def words_of(line: str, source: object, number: int) -> list[str]:
    """Return the values of a line in a file whose values go by their order."""
    words = line.replace('"', " ").replace(";", " ").split()
    if len(words) > 1 and (odd := [word for word in words if re.search(r"\d,\d", word)]):
        message = "has a comma inside a number; write 1234.5, with a point and no grouping"
        raise fault(source, number, f"{shown(odd[0])} {message}")
    return [part for word in words for part in word.split(",") if part]


def to_number(cell: str) -> float | None:
    """A cell's finite value, NaN if it is marked as missing, or None if it is neither."""
    cell = cell.lower()
    if _NUMBER.fullmatch(cell):
        value = float(cell.replace("d", "e"))
        return value if math.isfinite(value) else None
    return math.nan if cell in _MISSING else None


def span(first: float, last: float, what: str, source: object, line: int | None) -> range:
    """The years or ages from first to last, unless they are absurd."""
    highest, most = (LAST_YEAR, MAX_YEARS) if what == "year" else (MAX_AGES, MAX_AGES)
    if first % 1 or last % 1 or not 0 <= first <= last <= highest or last - first >= most:
        raise fault(
            source,
            line,
            f"{what}s {first:g} to {last:g} cannot be right; expected whole numbers in rising "
            f"order, from 0 to {highest}, and at most {most} {what}s",
        )
    return range(int(first), int(last) + 1)
