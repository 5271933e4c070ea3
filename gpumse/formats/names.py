"""What the field calls each table: in column headers, file names, titles and type codes."""

import re
from pathlib import Path

from gpumse.data.tables import OF_THE_STOCK

_ALIASES = {
    "catch_numbers": "catchn cn canum caa catage catchatage catchnumber catchnumbersatage",
    "catch_weight": "catchwt cw weca wcatch catchweights catchmeanweight",
    "stock_weight": "stockwt sw west wstock stockweights stockmeanweight",
    "natural_mortality": "m nm natmor natmort",
    "maturity": "mat mo matprop propmat maturityogive proportionmature",
    "f_before_spawning": "harvestspwn fspwn pf fprop propf",
    "m_before_spawning": "mspwn pm mprop propm",
    "landings_numbers": "landingsn ln lanum landnum",
    "landings_weight": "landingswt lw wela landingsweights landmeanweight",
    "discard_numbers": "discardsn dn dinum discardsnumbers",
    "discard_weight": "discardswt dw wedi discardsweight discardweights dismeanweight",
    "landed_share": "lf landfrac landedfraction",
    "numbers": "n stockn natage stocknumbers ntable",
    "fishing_mortality": "f harvest fatage faa ftable",
    "reported_catch": "caton la catchtonnes",
    "index": "indices survey surveys cpue biomassindex",
    "effort": "",
    "survey_start": "start startf",
    "survey_end": "end endf",
}
_BY_WORD = {
    word: name
    for name, words in _ALIASES.items()
    for word in (name.replace("_", ""), *words.split())
}
FLEET_COLUMNS = ("index", "effort", "survey_start", "survey_end")
TABLES = OF_THE_STOCK
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")
SHEET_SUFFIXES = (".csv", ".tsv", *WORKBOOK_SUFFIXES)

TYPE_CODES = {
    1: "reported_catch",
    2: "catch_numbers",
    3: "catch_weight",
    4: "stock_weight",
    5: "natural_mortality",
    6: "maturity",
    7: "f_before_spawning",
    8: "m_before_spawning",
    9: "oldest_age_f",
    10: "last_year_f",
    21: "reported_discards",
    22: "discard_numbers",
    23: "discard_weight",
    24: "reported_catch",
    25: "catch_numbers",
    26: "catch_weight",
    27: "fishing_mortality",
    28: "numbers",
}
SAM_NAMES = {
    "catch_numbers": "cn",
    "catch_weight": "cw",
    "stock_weight": "sw",
    "natural_mortality": "nm",
    "maturity": "mo",
    "f_before_spawning": "pf",
    "m_before_spawning": "pm",
    "landed_share": "lf",
    "landings_weight": "lw",
    "discard_weight": "dw",
}


def squeezed(text: str) -> str:
    """A header without its case, punctuation and bracketed unit."""
    return re.sub(r"\([^()]*\)|\[[^][]*\]|[\W_]", "", text.lower())


def named(text: str) -> str | None:
    """The table that a header names.

    >>> named("Catch.wt (kg)")
    'catch_weight'
    """
    return _BY_WORD.get(squeezed(text))


def named_by_file(path: Path) -> str | None:
    """The table that a file's name suggests, as a whole or by its last word."""
    last = named(re.split(r"[\W_]+", path.stem)[-1])
    if last in ("catch_numbers", "catch_weight") and re.search("disc|land", path.stem.lower()):
        last = last.replace("catch", "discard" if "disc" in path.stem.lower() else "landings")
    return named(path.stem) or last


def hinted(path: Path) -> str | None:
    """Like `named_by_file`, but also where a stock's name is joined to one of SAM's."""
    stem = path.stem.lower()
    ending = (name for name, short in SAM_NAMES.items() if stem.endswith(short))
    return named_by_file(path) or next(ending, None)


def appears_to_be(path: Path, title: str, type_code: int) -> str | None:
    """What a Lowestoft table holds, judged without an index file."""
    name = named_by_file(path) or TYPE_CODES.get(type_code)
    if type_code in TYPE_CODES and re.search(r"[\W_][fmn]$", path.stem.lower()):
        name = TYPE_CODES[type_code]  # a last letter may as well mean females, males or north
    if name is None and type_code in (11, 12, 13):
        if re.search(r"mortality|harvest|\bf\b", title, re.IGNORECASE):
            return "fishing_mortality"
        if re.search(r"number|stock\.n|\bn\b", title, re.IGNORECASE):
            return "numbers"
        return {11: "fishing_mortality", 13: "numbers"}.get(type_code)
    if name in ("catch_numbers", "catch_weight") and not named(path.stem):
        return name.replace("catch", _part_of_catch(path.stem.lower(), title.lower()))
    return name


def _part_of_catch(stem: str, title: str) -> str:
    if re.search(r"(_t|tot|total)$", stem) or re.search(r"\btotal\b", title):
        return "catch"
    if re.search(r"dis|(_d|dn|dw)$", stem):
        return "discard"
    if re.search(r"(_l|ln|lw|land|landings)$", stem):
        return "landings"
    discards, landings = (bool(re.search(rf"\b{word}", title)) for word in ("disc", "landing"))
    if discards == landings or "catch" in title:
        return "catch"
    return "discard" if discards else "landings"
