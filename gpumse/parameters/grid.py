"""The grid of strategies and scenarios that the inputs of a spec span."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self, TypeVar, cast

from gpumse.errors import InputError, Key, brief
from gpumse.parameters.alternatives import MAX_ALTERNATIVES, Each
from gpumse.parameters.parameter import MODEL_DIMENSIONS, Parameter
from gpumse.parameters.tree import leaves, rebuilt

GridPoint = Mapping[str, Any]
"""A label along each of some dimensions."""
T = TypeVar("T")


@dataclass(frozen=True)
class Grid:
    """Labels by dimension, structural dimensions first.

    A structural dimension holds alternatives, so each of its labels is a case of its own. The
    others hold only real numbers, and vary along the lanes of one case.
    """

    labels: Mapping[str, list[Any]]
    structural: tuple[str, ...]
    replicates: list[int] | None
    """The replicates that the parameters bring with them, if any."""

    @classmethod
    def of(cls, value: object) -> Self:
        """Return the grid of a spec, or of any table or list of them."""
        found: dict[str, tuple[Key, list[Any]]] = {}
        structural: dict[str, None] = {}
        for key, leaf in leaves(value):
            if isinstance(leaf, Each):
                structural[leaf.dimension] = None
                _note(found, key, leaf.dimension, list(leaf.labels))
            elif isinstance(leaf, Parameter):
                for dim in leaf.dims:
                    if dim not in MODEL_DIMENSIONS:
                        _note(found, key, dim, leaf.labels(dim) or [])
        replicates = found.pop("replicate")[1] if "replicate" in found else None
        labels = {dim: found[dim][1] for dim in (*structural, *found)}
        return cls(labels, tuple(structural), replicates)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.labels.values()))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def case_labels(self) -> Iterator[dict[str, Any]]:
        """Every combination of structural labels in turn."""
        if (count := math.prod(self.shape[: len(self.structural)])) > MAX_ALTERNATIVES:
            dims = ", ".join(self.structural)
            raise InputError(f"the grid over {dims} has {count:,} cases; narrow it")
        for labels in itertools.product(*(self.labels[dim] for dim in self.structural)):
            yield dict(zip(self.structural, labels, strict=True))

    def cases(self, spec: T) -> Iterator[T]:
        """The spec with plain values, at each of `case_labels`."""
        return (self.select(spec, labels) for labels in self.case_labels())

    def build(self, make: Callable[[Mapping[str, Any]], T]) -> T:
        """What `make` returns for each of `case_labels`, as nested alternatives."""
        made: list[Any] = list(map(make, self.case_labels()))
        for dim in reversed(self.structural):
            labels = tuple(self.labels[dim])
            starts = range(0, len(made), len(labels))
            made = [Each(dim, labels, tuple(made[i : i + len(labels)])) for i in starts]
        return cast(T, made[0])

    @classmethod
    def select(cls, value: T, labels: Mapping[str, Any]) -> T:
        """A spec at some labels. Dimensions that are not named stay."""
        chosen: Any = value
        if isinstance(value, Each) and value.dimension in labels:
            option = value.alternatives[value.labels.index(labels[value.dimension])]
            chosen = cls.select(option, labels)
        elif isinstance(value, Each):
            options = tuple(cls.select(option, labels) for option in value.alternatives)
            chosen = Each(value.dimension, value.labels, options)
        elif isinstance(value, Parameter):
            at = {d: value.array.indexes[d].get_loc(labels[d]) for d in value.dims if d in labels}
            chosen = Parameter(value.array.isel(at, drop=True)) if at else value
        else:
            chosen = rebuilt(value, lambda child: cls.select(child, labels))
        return chosen  # type: ignore[no-any-return]


def _note(found: dict[str, tuple[Key, list[Any]]], key: Key, dim: str, labels: list[Any]) -> None:
    first, known = found.setdefault(dim, (key, labels))
    if known is not labels and set(known) != set(labels):
        raise InputError(
            f"has {dim} {brief(labels)}, but {'.'.join(map(str, first))} has {dim} {brief(known)}; "
            "inputs that share a dimension need the same labels",
            key,
        )
