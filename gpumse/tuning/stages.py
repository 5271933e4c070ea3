"""The runs of a tuning that follow its first grid."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import xarray as xr

from gpumse.ensemble import Execution, Run, run_stage
from gpumse.management.simulation import AnySimulation
from gpumse.tuning.space import Space

_GROWTH = 4
"""So many times the replicates halve a standard error."""


class Stages:
    """Runs each job under a name of its own, by which a resumed tuning finds it again."""

    def __init__(self, execution: Execution) -> None:
        self._execution = execution
        self._counts = Counter[str]()

    def run(
        self, job: AnySimulation, settings: Run, kind: str, summarise: bool = False
    ) -> xr.Dataset:
        """Return a job's statistics, and to `summarise` also its bands and samples."""
        self._counts[kind] += 1
        name = f"{kind.replace(' ', '-')}-{self._counts[kind]}"
        return run_stage(job, settings, self._execution, name, summarise)

    def extended(
        self,
        space: Space,
        results: xr.Dataset,
        labels: Mapping[str, Sequence[Any]],
        settings: Run,
    ) -> tuple[Space, xr.Dataset]:
        """Return a space and its results with further labels. Only the new rules are run."""
        for dim, given in labels.items():
            if new := sorted(set(given) - set(space.labels[dim])):
                strip = self.run(space.at({dim: new}).job, settings, "extension", summarise=True)
                along = [name for name in results if dim in results[name].dims]
                joined = xr.concat([results[along], strip[along]], dim, join="outer").sortby(dim)
                results = results.drop_dims(dim).assign(joined)
                space = space.at({dim: results.indexes[dim].tolist()})
        return space, results


def growing(first: int, most: int) -> Iterator[int]:
    """Yield ever more replicates, up to the most.

    >>> list(growing(250, 2000))
    [250, 1000, 2000]
    """
    while first < most:
        yield first
        first *= _GROWTH
    yield most
