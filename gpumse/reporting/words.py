"""Numbers and grid points in words."""

import math
import re
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

_INITIALS = ("F", "M", "SSB", "TAC", "CV", "SD", "MSY", "SPR")
_POINTS = ("Fbar", "Fmsy", "Fmax", "Blim", "Bpa", "Bmsy", "Btrigger")
_SPELLINGS = {word.lower(): word for word in (*_INITIALS, *_POINTS)}
_METHODS = {
    "vpa": "an untuned VPA",
    "laurec_shepherd": "Laurec-Shepherd",
    "xsa": "XSA",
    "adapt": "ADAPT",
    "state_space": "the state-space model",
}
_KEEPS_ITS_CAPITAL = re.compile("|".join([r"[A-Z][A-Z\d]|[FM]\b|Prob\d", *_POINTS]))


def number(value: Any) -> str:
    """Three significant figures, or every digit before the point.

    >>> [number(x) for x in (7843.2, 0.010342, 5, "a")]
    ['7,843', '0.0103', '5', 'a']
    """
    if not isinstance(value, float | np.floating):
        return str(value)
    if math.isnan(value):
        return "n/a"
    return f"{value:,.0f}" if 100 <= abs(float(value)) < 1e15 else f"{value:.3g}"


def rounded(value: float, figures: int) -> float:
    """To so many significant figures, but no further than to a whole number.

    >>> rounded(0.12578125, 4), rounded(41234.56, 4)
    (0.1258, 41235.0)
    """
    return float(f"{value:.0f}" if abs(value) >= 10**figures else f"{value:.{figures}g}")


def rough(error: float) -> float:
    """A standard error is itself known to two figures at best."""
    return float(f"{error:.2g}")


def percent(share: Any) -> str:
    """A share to three figures.

    >>> [percent(x) for x in (0.01234, 0.9999, 12.5)]
    ['1.23%', '100%', '1,250%']
    """
    if math.isnan(float(share)):
        return "n/a"
    return f"{number(100 * float(share))}%"


def label(value: Any) -> str:
    """A grid label, in full. It may be a year, which has no comma.

    >>> [label(x) for x in (0.1275, 2025, 350000.0, True)]
    ['0.1275', '2025', '350,000', 'true']
    """
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if not isinstance(value, int | float | np.number):
        return str(value)
    if math.isnan(value):
        return "n/a"
    return f"{value:,.10g}" if abs(float(value)) >= 10_000 else f"{value:.10g}"


def dimension(name: str) -> str:
    """A dimension's name as it reads in a sentence.

    >>> [dimension(name) for name in ("f_target", "trigger_ratio", "catch_cv")]
    ['F target', 'trigger ratio', 'catch CV']
    """
    parts = (_SPELLINGS.get(part.lower(), part) for part in name.split("_"))
    return " ".join(parts).strip() or name


def method(kind: str) -> str:
    """An assessment method's name as it reads in a sentence.

    >>> method("xsa"), method("state_space")
    ('XSA', 'the state-space model')
    """
    return _METHODS.get(kind, kind)


def heading(text: str) -> str:
    """The text with a capital first, and the rest as it was."""
    return text[:1].upper() + text[1:]


def spoken(value: Any) -> str:
    """A grid label as it reads in a sentence or a figure. A table has it as it was written.

    >>> spoken("status_quo")
    'status quo'
    """
    return re.sub(r"(?<=\w)_(?=\w)", " ", label(value))


def point(labels: Mapping[str, Any]) -> str:
    return ", ".join(f"{dimension(dim)} {spoken(value)}" for dim, value in labels.items())


def wrapped(text: str, width: int) -> str:
    """Matplotlib's own wrapping would read a user's dollar signs as mathematics."""
    return textwrap.fill(text, width)


def with_unit(text: str, unit: str) -> str:
    return f"{text} ({unit})" if unit else text


def meaning(variable: xr.DataArray) -> str:
    """What a variable is, with any name of the user's own in words.

    >>> meaning(xr.DataArray(1, attrs={"long_name": "Long-term low_ssb"}))
    'Long-term low SSB'
    """
    text = variable.attrs.get("long_name", str(variable.name))
    return heading(re.sub(r"\w*_\w+", lambda name: dimension(name[0]), text))


def phrase(variable: xr.DataArray) -> str:
    """Its meaning, as it reads inside a sentence.

    >>> [phrase(xr.DataArray(1, name=name)) for name in ("mean_catch", "ssb_bias", "Fbar")]
    ['mean catch', 'SSB bias', 'Fbar']
    """
    return in_sentence(meaning(variable))


def in_sentence(text: str) -> str:
    """A heading as it reads inside a sentence."""
    return text if _KEEPS_ITS_CAPITAL.match(text) else text[:1].lower() + text[1:]


def axis_label(variable: xr.DataArray) -> str:
    return with_unit(meaning(variable), variable.attrs.get("units", ""))


def dimension_label(name: str) -> str:
    """A dimension's name as it reads on an axis or over a legend."""
    return heading(dimension(name))
