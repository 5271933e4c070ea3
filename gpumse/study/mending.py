"""Getting past a study's mistake, and knowing which later errors are only the result of that."""

import difflib
import re
from dataclasses import dataclass, field
from typing import Any

from gpumse.conditioning.operating_model import OperatingModelSpec
from gpumse.errors import InputError, Key
from gpumse.parameters.alternatives import is_grid
from gpumse.parameters.idle import NO_EFFECT
from gpumse.study.draft import StudyDraft

_CURVE = {"kind": "constant", "recruits": 1}
_GRID = {"each": [1], "dimension": "stand_in"}
"""Leaves a tuning something to tune."""
_RULE = {"kind": "constant_f", "f": _GRID, "control": "catch"}
_STOCK = {
    "ages": [1, 2],
    "recruitment": {"curve": _CURVE},
    **dict.fromkeys(("natural_mortality", "stock_weight", "maturity", "selectivity"), 1),
}
_STAND_INS: dict[Any, Any] = {
    "years": 100,
    "rule": _RULE,
    "procedure": {"rule": _RULE},
    "curve": _CURVE,
    "recruitment": {"curve": _CURVE},
}
"""For the keys that cannot be left out, where the number 1 will not do."""
_ALSO_CALLED: dict[Any, tuple[str, ...]] = {
    "first_year": ("year", "years", "stock starts"),
    "years": ("year",),
    "ages": ("age",),
    "f": ("an f",),
    "windows": ("window",),
    "statistics": ("window", "limit"),
}
_PLAIN_WORDS = ("each", "from", "kind", "values", "over")
"""Keys whose names, like any of one or two letters, are in messages that are not about them."""
_OF_ONE_VALUE = re.compile(r"^unknown key|, but (is|got) ")
"""An error that no other key can cause."""
_WINDOWS = (("statistics", "windows"), ("statistics", "change_windows"))
_SECTIONS_OF_A_STOCK = (("stock",), ("data",), ("assessment",))
_SURE_ENOUGH = 0.75


@dataclass
class Mender:
    """Corrects a plain misspelling in a draft, and takes out or stands in for anything else."""

    draft: StudyDraft
    has_stock: bool = True
    """False once another stands in for the study's own, so that nothing can be held against it."""
    _changed: set[Key] = field(default_factory=set)
    _stood_in: set[Key] = field(default_factory=set)
    _lost_names: set[str] = field(default_factory=set)
    _lost_tables: set[Key] = field(default_factory=set)
    _lost_grids: dict[Key, str] = field(default_factory=dict)
    """The dimension of each."""

    def explains(self, error: InputError) -> bool:
        """Whether an error may be only the result of what has been mended."""
        key = self.draft.nearest(error.key) or error.key
        shared = ("procedure", *key[2:]) if key[:1] == ("procedures",) else key
        if key and any(_overlap(key, one) or _is_within(shared, one) for one in self._changed):
            return True
        cause = error.message.partition("choose from")[0]
        if _OF_ONE_VALUE.search(cause):
            return False
        said = f"{cause} {key[-1] if key else ''}"
        if any(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", said) for name in self._lost_names):
            return True
        if cause.startswith(NO_EFFECT):
            return any(table[:1] in (table, key[:1]) for table in self._lost_tables)
        if "start" in key:  # an equilibrium rests on all the rest of its stock
            return any(_is_within(one, key[: key.index("start")]) for one in self._changed)
        if key[:1] != ("tuning",) or not self._lost_grids:
            return False
        return key[1:] in ((), ("over",)) or any(dim in said for dim in self._lost_grids.values())

    def mend(self, error: InputError) -> bool:
        """Change the draft so that an error will not come again. Return whether that could be."""
        key = self.draft.nearest(error.key)
        if key and key == error.key and self._respell(key, error.message):
            return True
        if key[:2] in _WINDOWS and len(key) > 2:
            return self._refit_window(key[:3], error.message)
        if missing := re.match(r"\[points[^]]*\] has no '([^']+)'", error.message):
            self._lost_names.add(missing[1])
        if key and self.draft.get(key) is None and key not in self._stood_in:
            return self._stand_in(key)
        return self.discard(key[:-1] if key in self._stood_in else key)

    def discard(self, key: Key) -> bool:
        """Take a value out, or stand in for one that others need. Return whether that could be."""
        if key[-2:-1] == ("each",):  # other grids may share the labels
            key = key[:-2]
        if key[:1] == ("stocks",) and key[2:] in _SECTIONS_OF_A_STOCK:
            key = key[:2]
        if key in _SECTIONS_OF_A_STOCK or key[:-1] == ("stocks",):
            return self._stand_in_for_a_stock(key if len(key) > 1 else ("stock",))
        if key in ((), ("kind",)) or key in self._stood_in or self.draft.get(key) is None:
            return False
        self._lose(key)
        if key[0] == "points" and len(key) == 2 + (self.draft.get(("stocks",)) is not None):
            return self._stand_in(key)
        self.draft.remove(key)
        return True

    def _respell(self, key: Key, message: str) -> bool:
        """Correct an unknown key or word, or drop an unknown word from a list."""
        value = self.draft.get(key)
        quoted = re.findall(r"'([^']+)'", message)
        if isinstance(value, list) and quoted and quoted[0] in value:
            self.draft.remove((*key, value.index(quoted[0])))
            self._lost_names.add(quoted[0])
            return True
        if key == ("kind",) and (kind := re.search(r'write kind = "(\w+)"', message)):
            self.draft.put(key, kind[1])
            return True
        meant = re.search(r"did you mean '([^']+)'", message)
        if meant is None or self.draft.source(key):
            return False
        is_of_the_key = message.startswith("unknown key") or quoted[0] == key[-1]
        if is_of_the_key and value is not None and _are_alike(key[-1], meant[1]):
            if self.draft.get((*key[:-1], meant[1])) is None:
                self.draft.put((*key[:-1], meant[1]), value)
            self.draft.remove(key)
            return True
        if isinstance(value, str) and value != meant[1] and _are_alike(value, meant[1]):
            self.draft.put(key, meant[1])
            return True
        return False

    def _refit_window(self, key: Key, message: str) -> bool:
        """Keep a window's name, which a tuning may use, and give it all the years."""
        span = re.search(r"within the years (\d+)-(\d+)$", message)
        if span is None and key in self._changed:
            self._changed.add(("tuning",))
            return self.discard(key)
        self._changed.add(key)
        self.draft.put(key, [int(year) for year in span.groups()] if span else [-1, -1])
        return True

    def _stand_in(self, key: Key) -> bool:
        if key in _SECTIONS_OF_A_STOCK:
            return self._stand_in_for_a_stock(("stock",))
        if key[0] == "points":
            self._distrust_points()
        self._lose(key)
        self._stood_in.add(key)
        number = _GRID if "rule" in key and key in self._lost_grids else 1
        self.draft.put(key, _STAND_INS.get(key[-1], number))
        if isinstance(_STAND_INS.get(key[-1]), dict):
            self._lost_tables.add(key)
        return True

    def _stand_in_for_a_stock(self, key: Key) -> bool:
        if key in self._stood_in:
            return False
        for name in OperatingModelSpec.model_fields if key == ("stock",) else ():
            self._changed.add((name,))
            if self.draft.get((name,)) is not None:
                self._lost_names.add(f"'{name}'")
                self.draft.remove((name,))
        self._changed.add(key)
        self._stood_in.add(key)
        self.draft.put(key, _STOCK)
        points = ("points", *key[1:])
        if isinstance(named := self.draft.get(points), dict):
            self.draft.put(points, dict.fromkeys(named, 1))
        self._distrust_points()
        self.has_stock = False
        return True

    def _distrust_points(self) -> None:
        for key, value in self.draft.values():
            if isinstance(value, dict) and "point" in value and key:
                self._changed.add(key)

    def _lose(self, key: Key) -> None:
        """Note what is about to be no longer the user's own."""
        self._changed.add(key)
        if isinstance(name := key[-1], str):
            is_plain = len(name) <= 2 or name in _PLAIN_WORDS
            self._lost_names.add(f"give {name}" if is_plain else name)
            self._lost_names.update(_ALSO_CALLED.get(name, ()))
        for place, value in self.draft.values(key):
            if isinstance(value, str) and isinstance(place[-1], int):  # a label, such as a fleet's
                self._lost_names.add(f"'{value}'")
            elif is_grid(value):
                self._lost_grids[place] = str(value.get("dimension", place[-1]))
            elif isinstance(value, dict) or place[-1] == "kind":
                self._lost_tables.add(key)


def _is_within(key: Key, parent: Key) -> bool:
    return key[: len(parent)] == parent


def _overlap(one: Key, other: Key) -> bool:
    return _is_within(one, other) or _is_within(other, one)


def _are_alike(word: object, meant: str) -> bool:
    likeness = difflib.SequenceMatcher(None, str(word).lower(), meant.lower()).ratio()
    return likeness >= _SURE_ENOUGH or len(meant) == 1
