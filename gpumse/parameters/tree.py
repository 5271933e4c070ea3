"""Walks over a nested `Spec`."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar, cast

from gpumse.errors import InputError, Key, section
from gpumse.parameters.alternatives import Each, for_each
from gpumse.parameters.parameter import MODEL_DIMENSIONS, Axes, Parameter
from gpumse.parameters.spec import Choice, Spec

T = TypeVar("T")


def children(value: object) -> dict[Any, Any]:
    """What a spec, table or list holds, by key."""
    if isinstance(value, Spec | dict):
        return dict(value)
    return dict(enumerate(value)) if isinstance(value, tuple) else {}


def leaves(value: object, key: Key = ()) -> Iterator[tuple[Key, Any]]:
    """Every value inside, with its key: alternatives too, each after the `Each` that holds it."""
    yield key, value
    if isinstance(value, Each):
        for label, alternative in zip(value.labels, value.alternatives, strict=True):
            yield from leaves(alternative, (*key, "each", label))
    for name, child in children(value).items():
        yield from leaves(child, (*key, name))


def rebuilt(value: Any, change: Callable[[Any], Any]) -> Any:
    """A spec, table or list with each child changed, validated again; itself if none differs."""
    before = children(value)
    after = {}
    for name, child in before.items():
        with section(name):
            after[name] = change(child)
    if all(after[name] is before[name] for name in before):
        return value
    if isinstance(value, Spec):
        return type(value)(**after)
    return after if isinstance(value, dict) else tuple(after.values())


def with_parameters(value: T, change: Callable[[Parameter], Parameter]) -> T:
    """The same spec with every parameter inside it changed."""

    def changed(part: Any) -> Any:
        if isinstance(part, Each):
            return for_each(part, changed)
        return change(part) if isinstance(part, Parameter) else rebuilt(part, changed)

    return cast(T, changed(value))


def _is_under(key: Key, parents: Sequence[Key]) -> bool:
    return any(key[: len(parent)] == parent for parent in parents)


def refuse_alternatives(spec: Spec | dict[str, Any], but: Sequence[Key] = ()) -> None:
    """Raise `InputError` for any alternatives inside, except under the keys in `but`."""
    for key, leaf in leaves(spec):
        if isinstance(leaf, Each) and not _is_under(key, but):
            raise InputError("cannot be a grid", key)


def check_labels(value: object, axes: Axes, but: Sequence[Key] = (), key: Key = ()) -> None:
    """Raise `InputError` unless every parameter inside lines up with the axes that it uses."""
    for place, leaf in leaves(value, key):
        if not isinstance(leaf, Parameter) or _is_under(place, but):
            continue
        for dim in leaf.dims:
            if dim in MODEL_DIMENSIONS and dim in axes:
                with section(*place):
                    leaf.positions(dim, axes[dim])


def to_data(value: Any, write: Callable[[Parameter], Any] = Parameter.to_data) -> Any:
    """A spec as a study file would hold it: tables, lists, numbers and text."""
    if isinstance(value, Parameter):
        return write(value)
    if isinstance(value, Each):
        options = [to_data(option, write) for option in value.alternatives]
        return {"each": options, "dimension": value.dimension, "labels": list(value.labels)}
    if isinstance(value, tuple):
        return [to_data(item, write) for item in value]
    if isinstance(value, Spec | dict):
        kind = {"kind": value.kind} if isinstance(value, Choice) else {}
        return kind | {name: to_data(child, write) for name, child in children(value).items()}
    return value if isinstance(value, str | int | float | None) else str(value)
