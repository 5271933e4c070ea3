"""TOML's syntax errors, in words that say what to type instead."""

import re

# A pattern in the parser's message followed by the faulty line, and its cure.
_CURES = {
    r"Cannot (declare|overwrite)": "give each section and key once; add to the first",
    r'"[^"]*\\': "write a path with / between its folders",
    r"\b(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"= *-?\d+,\d": "write numbers with a decimal point, and no commas",
    r"[=,\[] *-?\.\d": "write a 0 before the decimal point",
    r"\d%": "write a share as a fraction, such as 0.05",
    r"\bc\(|= *\d+[-:]\d": "write a list in square brackets, and a span as [first, last]",
    r"[“”]": "use straight quotes",
    r"= *(?!true|false)[A-Za-z]": "put text in quotes",
}
_LONGEST_QUOTE = 200


def explained(fault: str, text: str) -> str:
    r"""The parser's message, with the line that it names and a cure for the usual slips.

    >>> explained("Invalid value (at line 1, column 5)", "a = True")
    'Invalid value (at line 1, column 5) in `a = True`; write true and false in lower case'
    >>> explained("Invalid value (at line 1, column 4)", "a =\xa01")
    'Invalid value (at line 1, column 4); the line has a no-break space, so type its spaces again'
    """
    place = re.search(r"at line (\d+)", fault)
    if place is None:
        return fault
    line = text.split("\n")[int(place[1]) - 1]
    if "\N{NO-BREAK SPACE}" in line:  # pasted from a page or a document, and invisible
        return f"{fault}; the line has a no-break space, so type its spaces again"
    line = line.strip()[:_LONGEST_QUOTE]
    if not line or not line.expandtabs().isprintable():
        return fault
    seen = f"{fault} in `{line}`"
    cure = next((cure for slip, cure in _CURES.items() if re.search(slip, seen)), None)
    return f"{seen}; {cure}" if cure else seen
