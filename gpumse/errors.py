"""The errors and the warning that gpumse raises."""

import difflib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

Key = tuple[str | int, ...]


class GpumseError(Exception):
    """A failure that the user can cure. Its message says how."""


class InputError(GpumseError, ValueError):
    """Bad input. `key` is the path to the offending value, such as ("stock", "maturity").

    `others` are the independent mistakes that were found with it.
    """

    def __init__(self, message: str, key: Key = (), others: Sequence["InputError"] = ()) -> None:
        super().__init__(message, key)
        self.message = message
        self.key = key
        self.others = tuple(others)

    @staticmethod
    def together(errors: Iterable["InputError"]) -> "InputError":
        """The first of some errors, with the rest as its `others`."""
        first, *others = (one for error in errors for one in error.each())
        return InputError(first.message, first.key, others)

    def each(self) -> list["InputError"]:
        """This error and its `others`, each alone."""
        return [InputError(self.message, self.key), *self.others]

    def reworded(self, change: Callable[["InputError"], "InputError"]) -> "InputError":
        """The same errors, each of them changed."""
        return self.together(map(change, self.each()))

    def __str__(self) -> str:
        path = ".".join(map(str, self.key))
        return f"{path}: {self.message}" if path else self.message

    def under(self, *parents: str | int) -> "InputError":
        """The same error, as seen from the section that holds the value."""
        return self.reworded(lambda one: InputError(one.message, (*parents, *one.key)))


class BackendError(GpumseError):
    """A backend cannot run on this machine."""


class StoreError(GpumseError):
    """Results cannot be written, resumed or read."""


class GpumseWarning(UserWarning):
    """Something that the user should know, though the work goes on."""


@contextmanager
def section(*key: str | int) -> Iterator[None]:
    """Name the section of the input to which any `InputError` raised within belongs."""
    try:
        yield
    except InputError as error:
        raise error.under(*key) from None


def suggest(word: object, choices: Iterable[str], most: int | None = None) -> str:
    """The cure for an unknown name: the nearest choice, or all of them up to the `most`."""
    names = list(choices)
    folded = {str(name).lower(): name for name in names}
    nearest = difflib.get_close_matches(str(word).lower(), folded, n=1)
    if nearest:
        return f"did you mean '{folded[nearest[0]]}'?"
    more = f" and {len(names) - most} more" if most and len(names) > most else ""
    return f"choose from {', '.join(names[:most])}{more}" if names else "none is expected here"


def brief(labels: Iterable[object]) -> str:
    """Labels for a message, with runs of whole numbers shortened.

    >>> brief([1, 2, 3, 7])
    '1-3, 7'
    """
    runs: list[list[str]] = []
    for label in map(str, labels):
        follows = runs and (runs[-1][-1] + label).isdigit() and int(label) == int(runs[-1][-1]) + 1
        if follows:
            runs[-1][1:] = [label]
        else:
            runs.append([label])
    parts = ["-".join(run) for run in runs]
    return ", ".join([*parts[:12], "..."] if len(parts) > 12 else parts)
