"""A history of fixed length."""

from dataclasses import dataclass
from typing import Generic, Self, TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Recent(Generic[T]):
    """One value for each of the latest years, or None where there is none yet.

    >>> catches = Recent[float].empty(2).then(2001, 5.0).then(2002, 7.0, 9.0)
    >>> [catches.get(year) for year in range(2001, 2005)]
    [None, 7.0, 9.0, None]
    """

    values: tuple[T | None, ...]
    stop: int = 0
    """The year after the last."""

    @classmethod
    def empty(cls, length: int) -> Self:
        return cls((None,) * length)

    def get(self, year: int) -> T | None:
        back = self.stop - year
        return self.values[-back] if 0 < back <= len(self.values) else None

    def then(self, year: int, *values: T) -> Self:
        """Return the history with the next years' values, from `year` on. The oldest drop out."""
        return type(self)((*self.values, *values)[len(values) :], year + len(values))
