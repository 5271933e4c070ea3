"""Options that come from named points: ICES's standard list, and a point that stands alone."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import xarray as xr

from gpumse.advice.options import STATUS_QUO, CatchOption, CatchOptions
from gpumse.conditioning.points import (
    AtEquilibrium,
    Bpa,
    Breakpoint,
    LowestSsb,
    NamedPoint,
    StatusQuo,
)
from gpumse.errors import InputError, Key, section, suggest
from gpumse.management.rules.hockey_stick import AdviceRule


class StandardPoint(NamedTuple):
    aim: str
    title: str


STANDARD_POINTS = {
    "fmsy": StandardPoint("f", "Fmsy"),
    "fmsy_lower": StandardPoint("f", "Fmsy lower"),
    "fmsy_upper": StandardPoint("f", "Fmsy upper"),
    "fpa": StandardPoint("f", "Fpa"),
    "flim": StandardPoint("f", "Flim"),
    "blim": StandardPoint("ssb", "Blim"),
    "bpa": StandardPoint("ssb", "Bpa"),
    "btrigger": StandardPoint("ssb", "MSY Btrigger"),
}
"""They are known by these names, in either case."""
_AIM_OF_METHOD = {LowestSsb: "ssb", Breakpoint: "ssb", Bpa: "ssb", StatusQuo: "f"}


def completed(given: CatchOptions, points: Mapping[str, xr.DataArray]) -> CatchOptions:
    """Return the section with what it leaves to the points: the standard list, and the limit."""
    known = {name.lower(): value for name, value in points.items()}
    for name, value in known.items():
        if name in STANDARD_POINTS and STANDARD_POINTS[name].aim == "ssb" and (value <= 0).any():
            raise InputError("must be above 0", ("points", name))
    options = dict(given.options)
    if given.standard or not options:
        options |= {name: one for name, one in _standard(known).items() if name not in options}
    return given.replace(options=options, standard=False, limit=given.limit or known.get("blim"))


def _standard(points: Mapping[str, xr.DataArray]) -> dict[str, CatchOption]:
    options = {}
    if {"fmsy", "btrigger"} <= points.keys():
        rebuilding = {"limit": points["blim"], "below_limit": "rebuild"} if "blim" in points else {}
        rule = AdviceRule(f_target=points["fmsy"], trigger=points["btrigger"], **rebuilding)
        options["msy_approach"] = CatchOption(rule=rule, basis="MSY approach")
    options["no_fishing"] = CatchOption(f=0)
    options[STATUS_QUO] = CatchOption(f_change=0)
    for name, (aim, title) in STANDARD_POINTS.items():
        if name in points:
            basis = f"{CatchOption.aims[aim]} = {title}"
            options[name] = CatchOption(basis=basis, **{aim: points[name]})
    return options | {
        "ssb_unchanged": CatchOption(ssb_change=0),
        "rollover": CatchOption(tac_change=0),
        "tac_down_15": CatchOption(tac_change=-0.15),
        "tac_up_15": CatchOption(tac_change=0.15),
    }


def with_aims(table: Any, methods: Mapping[str, NamedPoint | None]) -> Any:
    """Return the section's table, with each point that stands alone under the key that it sets.

    >>> with_aims({"options": ["blim"]}, {"blim": None})["options"]
    {'blim': {'ssb': {'point': 'blim'}, 'basis': 'SSB = Blim'}}
    """
    if not isinstance(table, dict):
        return table
    table = dict(table)
    options = table.get("options")
    if isinstance(options, list | tuple) and all(isinstance(name, str) for name in options):
        options = {name: name for name in options}
    with section("catch_options"):
        if isinstance(options, Mapping):
            table["options"] = {
                name: _with_aim(option, methods, ("options", name), described=True)
                for name, option in options.items()
            }
        if "intermediate" in table:
            table["intermediate"] = _with_aim(table["intermediate"], methods, ("intermediate",))
    return table


def _with_aim(
    given: Any, methods: Mapping[str, NamedPoint | None], key: Key, described: bool = False
) -> Any:
    if isinstance(given, str) and given != STATUS_QUO:
        given = {"point": given}
    if not (isinstance(given, dict) and "point" in given):
        return given
    name = given["point"]
    if not isinstance(name, str) or name not in methods:
        cure = suggest(name, [STATUS_QUO, *methods])
        raise InputError(f"'{name}' is no named point; {cure}", key)
    standard = STANDARD_POINTS.get(name.lower())
    aim = _aim_of(methods[name]) or (standard and standard.aim)
    if not aim:
        cure = f'write {{ f = {{ point = "{name}" }} }}, or the same with ssb or catch'
        raise InputError(f"does not say whether {name} is an F, an SSB or a catch; {cure}", key)
    reference = {part: value for part, value in given.items() if part != "basis"}
    title = standard.title if standard else name
    if (times := given.get("times")) is not None:
        title = f"{times if isinstance(times, int | float) else 'a factor'} x {title}"
    basis = given.get("basis", f"{CatchOption.aims[aim]} = {title}")
    return {aim: reference, "basis": basis} if described else {aim: reference}


def _aim_of(method: NamedPoint | None) -> str | None:
    """Return the key of an option that a method's value would set, if the method shows that."""
    if isinstance(method, AtEquilibrium):
        return "f" if method.of == "fbar" else method.of
    return next((aim for kind, aim in _AIM_OF_METHOD.items() if isinstance(method, kind)), None)
