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
_RULE = {"kind": "constant_f", "f": 0.1, "control": "catch"}
_STOCK = {
    "ages": [1, 2],
    "recruitment": {"curve": _CURVE},
    **dict.fromkeys(("natural_mortality", "stock_weight", "maturity", "selectivity"), 1),
}
_STAND_INS: dict[Any, Any] = {
    "rule": _RULE,
    "procedure": {"rule": _RULE},
    "curve": _CURVE,
    "recruitment": {"curve": _CURVE},
}
"""For the keys that cannot be left out, where the number 1 will not do."""
_ALSO_CALLED: dict[Any, str] = {"first_year": "years", "ages": "age", "windows": "window"}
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
    _has_lost_a_grid: bool = False

    def explains(self, error: InputError) -> bool:
        """Whether an error may be only the result of what has been mended."""
        key = self.draft.nearest(error.key)
        if key and any(_is_within(key, one) or _is_within(one, key) for one in self._changed):
            return True
        cause = error.message.partition("choose from")[0]
        if any(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", cause) for name in self._lost_names):
            return True
        if cause.startswith(NO_EFFECT):
            return any(table[0] == key[0] for table in self._lost_tables)
        return self._has_lost_a_grid and key[:1] == ("tuning",) and "over" in (*key, "over")[:2]

    def mend(self, error: InputError) -> bool:
        """Change the draft so that an error will not come again. Return whether that could be."""
        key = self.draft.nearest(error.key)
        if key and key == error.key and self._respell(key, error.message):
            return True
        if key and self.draft.get(key) is None and key not in self._stood_in:
            return self._stand_in(key)
        return self.discard(key[:-1] if key in self._stood_in else key)

    def discard(self, key: Key) -> bool:
        """Take a value out, or stand in for one that others need. Return whether that could be."""
        if key[-1:] in (("stock",), ("data",), ("assessment",)) and key[0] == "stocks":
            key = key[:2]
        if key in (("stock",), ("data",), ("assessment",)) or key[:-1] == ("stocks",):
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
        if (meant := re.search(r"did you mean '([^']+)'", message)) is None:
            return False
        if message.startswith("unknown key") and _are_alike(key[-1], meant[1]):
            if self.draft.get((*key[:-1], meant[1])) is None:
                self.draft.put((*key[:-1], meant[1]), value)
            self.draft.remove(key)
            return True
        if isinstance(value, str) and value != meant[1] and _are_alike(value, meant[1]):
            self.draft.put(key, meant[1])
            return True
        return False

    def _stand_in(self, key: Key) -> bool:
        if key in (("stock",), ("data",), ("assessment",)):
            return self._stand_in_for_a_stock(("stock",))
        if key[0] == "points":
            self._distrust_points()
        self._lose(key)
        self._stood_in.add(key)
        self.draft.put(key, _STAND_INS.get(key[-1], 1))
        if key[-1] in _STAND_INS:
            self._lost_tables.add(key)
        return True

    def _stand_in_for_a_stock(self, key: Key) -> bool:
        if key in self._stood_in:
            return False
        for name in OperatingModelSpec.model_fields if key == ("stock",) else ():
            self._changed.add((name,))
            if self.draft.get((name,)) is not None:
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
            self._lost_names.update({name, _ALSO_CALLED.get(name, name)})
        for place, value in self.draft.values(key):
            if is_grid(value):
                self._has_lost_a_grid = True
                self._lost_names.add(str(value.get("dimension", place[-1])))
            elif isinstance(value, dict) or place[-1] == "kind":
                self._lost_tables.add(key)


def _is_within(key: Key, parent: Key) -> bool:
    return key[: len(parent)] == parent


def _are_alike(word: object, meant: str) -> bool:
    return difflib.SequenceMatcher(None, str(word).lower(), meant.lower()).ratio() >= _SURE_ENOUGH
