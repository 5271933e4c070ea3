"""A study file's table, from which mistakes are taken out one by one so that others can show."""

import copy
from collections.abc import Iterator
from typing import Any

from gpumse.ensemble import Run
from gpumse.errors import Key
from gpumse.parameters.alternatives import is_grid

_GONE = object()
"""Keeps the place of a list's item, so that the later ones keep the numbers that the user sees."""


class StudyDraft:
    """A table whose values are found and changed by the keys that errors name."""

    def __init__(self, table: dict[str, Any]) -> None:
        self._root = copy.deepcopy(table)

    def table(self) -> dict[str, Any]:
        """Return a copy of the table as it now stands."""
        return dict(_standing(self._root))

    def get(self, key: Key) -> Any:
        """Return the value at a key, or None."""
        value: Any = self._root
        for name in key:
            value = _items(value).get(name)
        return value

    def put(self, key: Key, value: Any) -> None:
        """Set a value, in a table or list that is there."""
        self.get(key[:-1])[key[-1]] = copy.deepcopy(value)

    def remove(self, key: Key) -> None:
        """Take out a value that is there."""
        holder = self.get(key[:-1])
        if isinstance(holder, list):
            holder[int(key[-1])] = _GONE
        else:
            del holder[key[-1]]

    def values(self, key: Key = ()) -> Iterator[tuple[Key, Any]]:
        """Yield the value at a key and every one inside it, each with its key."""
        pending = [(key, self.get(key))]
        while pending:
            place, value = pending.pop()
            yield place, value
            pending += [((*place, name), item) for name, item in _items(value).items()]

    def written_at(self, key: Key) -> Key:
        """Return where the file has, or lacks, what an error about the study's objects names."""
        if len(key) == 1 and key[0] in Run.model_fields and key[0] not in self._root:
            return ("run", *key)
        is_shared = key[:1] == ("procedures",) and len(key) > 2 and "procedure" in self._root
        if is_shared and self._depth(("procedure", *key[2:])) + 1 > max(self._depth(key), 2):
            key = ("procedure", *key[2:])
        if key[:1] == ("statistics",) and len(key) > 1 and self._depth(key) == 1:
            for own in sorted(_items(self.get(("statistics", "own"))), key=len, reverse=True):
                if f"{key[1]}_".startswith(f"{own}_"):
                    return ("statistics", "own", own, *key[2:])
        found: Key = ()
        for name in key:
            holder = self.get(found)
            places = list(_items(holder)) if isinstance(holder, list) else []
            found = (*found, places[name] if name in range(len(places)) else name)  # type: ignore[index]
        return found

    def original(self, key: Key) -> Key:
        """Return the key from which a value is copied by `same_as`; or else its own."""
        depth = self._depth(key)
        source = self.source(key[:depth])
        return (*source, *key[depth:]) if source and self.get(source) is not None else key

    def source(self, key: Key) -> Key:
        """Return the key that a `same_as` names, if one stands at this key."""
        named = _items(self.get(key)).get("same_as")
        return tuple(named.split(".")) if isinstance(named, str) else ()

    def nearest(self, key: Key) -> Key:
        """Return a key if it can be given or taken out, and else the nearest above it that can."""
        depth = self._depth(key)
        for place in range(depth):
            if is_grid(self.get(key[:place])) and (
                depth < place + 2 or not isinstance(self.get(key[: place + 1]), dict)
            ):
                return key[:place]
        holder = self.get(key[:depth])
        has_keys = isinstance(holder, dict) and not (is_grid(holder) or "same_as" in holder)
        return key if has_keys and depth == len(key) - 1 else key[:depth]

    def _depth(self, key: Key) -> int:
        """Count the names at the start of a key that are there."""
        return next((n for n in range(len(key)) if self.get(key[: n + 1]) is None), len(key))


def _items(value: Any) -> dict[Any, Any]:
    if isinstance(value, list):
        return {place: item for place, item in enumerate(value) if item is not _GONE}
    return value if isinstance(value, dict) else {}


def _standing(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _standing(item) for name, item in value.items()}
    return list(map(_standing, _items(value).values())) if isinstance(value, list) else value
