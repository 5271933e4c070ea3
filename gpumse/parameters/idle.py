"""Refusing a key that is given, but that nothing reads at any point of the grid."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from gpumse.errors import InputError, Key
from gpumse.parameters.grid import Grid
from gpumse.parameters.parameter import Parameter
from gpumse.parameters.spec import Spec
from gpumse.parameters.tree import children, leaves

NO_EFFECT = "has no effect"
IdleKeys = Iterable[tuple[Key, str]]
"""Keys, each with the words that follow "has no effect": the cause, and then a cure."""

_ALLOWED: ContextVar[bool] = ContextVar("idle keys allowed", default=False)


@contextmanager
def allowing_idle_keys() -> Iterator[None]:
    """Refuse no idle key inside. For code that runs a part of a grid that was judged whole."""
    token = _ALLOWED.set(True)
    try:
        yield
    finally:
        _ALLOWED.reset(token)


def refuse_idle_keys(value: Any, cases: Iterable[Any] | None = None) -> None:
    """Raise `InputError` for a key that is not at its default, and idle wherever it occurs.

    `value` is a spec or a table of specs. Pass the `cases` of its grid if they are at hand.

    >>> from gpumse import Adapt, each
    >>> refuse_idle_keys(Adapt(taper_years=each("taper", none=None, long=20), taper_power=2))
    >>> refuse_idle_keys(Adapt(taper_power=2))  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    gpumse.errors.InputError: taper_power: has no effect without a taper; ...
    """
    if _ALLOWED.get():
        return
    if cases is None:
        cases = Grid.of(value).cases(value)
    judged = [(case, dict(_declared(case))) for case in cases]
    needed: set[tuple[Key, type]] = set()
    for case, idle in judged:
        for key, reason in idle.items():
            holder = _at(case, key[:-1])
            if (key, type(holder)) in needed or not _is_given(holder, key[-1]):
                continue
            readers = (other for other, others_idle in judged if key not in others_idle)
            if not any(_holds(reader, key, type(holder)) for reader in readers):
                raise InputError(f"{NO_EFFECT} {reason}, or remove this key", key)
            needed.add((key, type(holder)))


def _declared(case: Any) -> IdleKeys:
    for place, leaf in leaves(case):
        if isinstance(leaf, Spec):
            for key, reason in leaf.idle_keys():
                yield (*place, *key), reason


def _at(value: Any, key: Sequence[str | int]) -> Any:
    for name in key:
        value = children(value).get(name)
    return value


def _holds(case: Any, key: Key, kind: type) -> bool:
    """Whether a case has the key. One of that name in another kind of spec is another key."""
    return type(_at(case, key[:-1])) is kind and _at(case, key) is not None


def _is_given(holder: Any, name: str | int) -> bool:
    """Whether a spec or table holds a value other than the default."""
    value = _at(holder, [name])
    if value is None or not isinstance(holder, Spec):
        return value is not None
    default = type(holder).model_fields[str(name)].get_default(call_default_factory=True)
    if isinstance(value, Parameter) and isinstance(default, Parameter):
        return bool((value.values != default.values).any())
    return bool(value != default)
