"""A whole search on one set of replicates: refined within its grid, and widened beyond it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import xarray as xr

from gpumse.ensemble import Run
from gpumse.tuning.search import Search, Tried, searches_of
from gpumse.tuning.space import Space
from gpumse.tuning.stages import Stages

_MIN_STEPS = 2


@dataclass(frozen=True)
class Exploration:
    """What a search has found."""

    first_results: xr.Dataset
    """Of the grid as it was given."""
    space: Space
    """As it was widened."""
    results: xr.Dataset
    """Of that space's grid."""
    settings: Run
    searches: Sequence[Search]
    """One for each option."""

    @classmethod
    def of(cls, first: Space, first_results: xr.Dataset, settings: Run, stages: Stages) -> Self:
        """Refine a grid for each option, and widen it as long as a winner lies on an edge."""
        space = first
        results = first_results.drop_dims("replicate", errors="ignore")
        simulate = partial(stages.run, settings=settings, kind="refinement")
        tried: Tried = {}
        for left in reversed(range(first.tuning.widenings + 1)):
            searches = searches_of(space, results)
            # A grid that is to be widened anyway is not worth refining yet.
            if not (further := left and _beyond_edges(searches, first)):
                for search in searches:
                    search.refine(simulate, tried)
                further = left and _beyond_edges(searches, first)
            if not further:
                break
            space, results = stages.extended(space, results, further, settings)
        return cls(first_results, space, results, settings, searches)

    @property
    def is_decided(self) -> bool:
        """Whether more replicates could not give any option a clearly better rule."""
        return all(search.is_decided for search in self.searches)


def _beyond_edges(searches: Sequence[Search], first: Space) -> dict[str, list[float]]:
    """Return the labels to add past each edge on which a winner lies."""
    further: dict[str, list[float]] = {}
    for search in searches:
        space = search.space
        best = search.best
        for dim in (dim for dim in search.edges(best) if dim in space.continuous):
            steps = max(math.ceil((len(first.labels[dim]) - 1) / 2), _MIN_STEPS)
            if labels := space.beyond(dim, space.point(best)[dim], steps):
                further.setdefault(dim, []).extend(labels)
    return further
