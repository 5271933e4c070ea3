"""Counting the workers of a cluster that share a GPU."""

from collections import Counter
from collections.abc import Mapping

from gpumse.compute.choose import get_backend


def card_in_use(backend: str, precision: int) -> str | None:
    """The identity of the GPU on which this process runs a backend, or None on a CPU."""
    return get_backend(backend, precision).card


def most_sharers(cards: Mapping[str, str | None], threads: Mapping[str, int]) -> int:
    """The most threads that compute on one GPU, from each worker's card and its threads.

    >>> most_sharers({"a": "first", "b": "first", "c": "second"}, {"a": 2, "b": 1, "c": 2})
    3
    """
    sharers = Counter[str]()
    for worker, card in cards.items():
        if card is not None:
            sharers[card] += threads.get(worker, 0)
    return max([1, *sharers.values()])
