"""Opening stored results, taking new statistics from them, and replaying a replicate."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import xarray as xr

import gpumse.study.kinds  # noqa: F401 (a stored study may name any of them)
from gpumse.compute import BackendName
from gpumse.ensemble import Job, Run, run
from gpumse.ensemble.store.provenance import code_digests
from gpumse.ensemble.store.reading import finished, open_answer, read_input
from gpumse.errors import InputError, StoreError, brief, suggest
from gpumse.management.performance.catalogue import Performance
from gpumse.parameters import Grid
from gpumse.parameters.idle import allowing_idle_keys
from gpumse.study.saved import Saved
from gpumse.tuning.outcome import FINALIST, labels_along, recorded_tuning
from gpumse.tuning.space import Space
from gpumse.version import __version__

_EARLIER_RELEASES = ("0.1.0", "0.2.0", "0.3.0", "0.4.0", "0.5.0", "0.6.0", "0.7.0", "0.8.0")
_REDEFINED = ("f01",)
"""Variables that had another meaning in some of those releases, and so cannot check a replay."""
_DEFINE = "define or import any rule or statistic of your own first, as it was for the run"


def open_results(path: str | Path) -> xr.Dataset:
    """The results in a folder, as a lazy Dataset on Dask. An unfinished run is refused.

    >>> import tempfile, gpumse as gm
    >>> stock = gm.Stock(
    ...     ages=[1, 2, 3], natural_mortality=0.2, stock_weight=[1, 2, 3], maturity=[0, 1, 1],
    ...     selectivity=1, recruitment=gm.Recruitment(curve=gm.Constant(recruits=1000)),
    ... )
    >>> procedure = gm.Procedure(rule=gm.ConstantF(f=0.3))
    >>> with tempfile.TemporaryDirectory() as out:
    ...     _ = gm.simulate(stock, procedure, years=30, replicates=10, out=out)
    ...     gm.open_results(out).ssb.shape
    (10, 30)
    """
    return open_answer(path)


def summarise(results: xr.Dataset | str | Path, statistics: Performance) -> xr.Dataset:
    """Statistics of saved trajectories, say for another limit or window, a block at a time.

    >>> import gpumse as gm
    >>> stock = gm.Stock(
    ...     ages=[1, 2, 3], natural_mortality=0.2, stock_weight=[1, 2, 3], maturity=[0, 1, 1],
    ...     selectivity=1, recruitment=gm.Recruitment(curve=gm.Constant(recruits=1000)),
    ... )
    >>> results = gm.simulate(stock, gm.Procedure(rule=gm.ConstantF(f=0.3)), years=9, replicates=4)
    >>> limits = gm.each("limit", [100, 100_000])
    >>> gm.summarise(results, gm.Performance(limit=limits, names=["prob3"])).prob3.values
    array([0., 1.])
    """
    results = finished(results)
    settings = Run(backend="numpy", precision=results.attrs.get("precision", 64), save=())
    summary = run(Saved.of(results, statistics), settings)
    summary.attrs = {name: summary.attrs[name] for name in ("replicates", "grid", "statistics")}
    return summary


@allowing_idle_keys()
def replay(
    results: xr.Dataset | str | Path,
    replicate: int,
    /,
    backend: BackendName | None = None,
    **point: Any,
) -> xr.Dataset:
    """One replicate run again alone, with every variable, at the grid labels that are named.

    On the machine and backend that made the results, it repeats them bit for bit. An earlier
    release's replicate is refused unless it comes out as it was stored.

    >>> import gpumse as gm
    >>> stock = gm.Stock(
    ...     ages=[1, 2, 3], natural_mortality=0.2, stock_weight=[1, 2, 3], maturity=[0, 1, 1],
    ...     selectivity=1, recruitment=gm.Recruitment(curve=gm.Constant(recruits=1000)),
    ... )
    >>> procedure = gm.Procedure(rule=gm.ConstantF(f=gm.each("f", [0.1, 0.3])))
    >>> results = gm.simulate(stock, procedure, years=9, replicates=40, save=[])
    >>> gm.replay(results, 17, f=0.3).numbers.dims
    ('year', 'age')
    """
    rerun = Rerun.of(finished(results), point)
    if getattr(replicate, "size", 1) != 1 or replicate not in rerun.replicates:
        first, last = rerun.replicates[0], rerun.replicates[-1]
        raise InputError(f"must be one of those from {first} to {last}", ("replicate",))
    job = rerun.job
    names = list({name: None for case in job.grid().cases(job) for name in case.variables()})
    replayed = rerun.computed([int(replicate)], names, backend)
    return replayed.squeeze("replicate", drop=not rerun.has_replicates)


@dataclass(frozen=True, eq=False)
class Rerun:
    """The job that made some results, at some labels of its grid."""

    results: xr.Dataset
    job: Job
    point: dict[str, Any]
    replicates: Sequence[int]
    """The labels of all that the results were made from."""
    has_replicates: bool

    @classmethod
    def of(cls, results: xr.Dataset, point: Mapping[str, Any]) -> Self:
        """Rebuild the job, at the named labels and any to which the results were narrowed."""
        job = job_of(results)
        if FINALIST in results.dims:
            job = _as_searched(job, results)
        grid = job.grid()
        count = results.attrs["replicates"]
        chosen = {dim: results[dim] for dim in grid.labels if dim in results.coords}
        point = {dim: label for dim, label in chosen.items() if not label.dims} | dict(point)
        point = {dim: at.item() if hasattr(at, "item") else at for dim, at in point.items()}
        for dim, label in point.items():
            if dim not in grid.labels:
                cure = suggest(dim, grid.labels)
                raise InputError(f"is no dimension of the grid; {cure}", (dim,))
            if label not in grid.labels[dim]:
                raise InputError(f"{label} is not one of {brief(grid.labels[dim])}", (dim,))
        job = Grid.select(job, point)
        known = range(count) if grid.replicates is None else grid.replicates[:count]
        return cls(results, job, point, known, job.is_random or grid.replicates is not None)

    def computed(
        self, replicates: Sequence[int], names: list[str], backend: BackendName | None
    ) -> xr.Dataset:
        """Run some replicates again for some variables. An earlier release's first is checked."""
        attributes = self.results.attrs
        settings = Run(
            seed=attributes["seed"],
            backend=backend or attributes["backend"],
            precision=attributes["precision"],
            save=names,
        )
        again = run(self.job, settings, only=replicates)[names].assign_coords(self.point)
        again.attrs = {}
        first = again.isel(replicate=0, drop=not self.has_replicates)
        _check_repeated(first, self.results, self.replicates.index(replicates[0]))
        return again


def _as_searched(job: Any, results: xr.Dataset) -> Job:
    """Return a tuning's job with the further labels that its search has run."""
    space = Space(job, recorded_tuning(results))
    labels = {}
    for dim in space.continuous:
        held = labels_along(results, dim) if dim in results.dims else [results[dim].item()]
        if set(held) - set(space.labels[dim]):
            labels[dim] = sorted({*space.labels[dim], *held})
    return space.at(labels).job


def job_of(results: xr.Dataset) -> Job:
    """Rebuild the job that made the results. Refuse if its code or release is another."""
    attributes = results.attrs
    study = json.loads(attributes.get("study", "{}"))
    if study.get("kind") not in Job.kinds or "replicates" not in attributes:
        raise InputError("these are not the results of a run of replicates, as it returned them")
    if attributes["gpumse_version"] not in (__version__, *_EARLIER_RELEASES):
        raise _refusal(results, f"{__version__} does not know how that release computes")
    # The digests of whole files guard a resume; the stored study already holds what they gave.
    digests = json.loads(attributes["code"]).items()
    code = {name: text for name, text in digests if name != "file" and name.isidentifier()}
    try:
        job = Job.from_table(_with_inputs(study, results))
    except InputError as error:
        raise InputError(f"{error}; {_DEFINE}") if code else error from None
    found = code_digests(job)
    if changed := [name for name in code | found if code.get(name) != found.get(name)]:
        raise InputError(f"{', '.join(changed)} is not the code that made these results; {_DEFINE}")
    return job


def _with_inputs(value: Any, results: xr.Dataset) -> Any:
    """Put back the inputs that were too large for the attributes."""
    if isinstance(value, list):
        return [_with_inputs(item, results) for item in value]
    if not isinstance(value, dict):
        return value
    if set(value) != {"stored"}:
        return {name: _with_inputs(item, results) for name, item in value.items()}
    if "inputs" in results.encoding:
        return results.encoding["inputs"][value["stored"]]
    if "source" not in results.encoding:
        raise InputError("these results have lost their inputs; pass them as they were opened")
    return read_input(Path(results.encoding["source"]), value["stored"])


def _check_repeated(replayed: xr.Dataset, results: xr.Dataset, position: int) -> None:
    """Refuse an earlier release's replicate, unless it has come out as it was stored."""
    if results.attrs["gpumse_version"] == __version__:
        return
    held = dict(_held(replayed, results, position))
    if not held:
        raise _refusal(results, "they hold no values of this replicate to check a replay by")
    tolerance = 1e-7 if results.attrs["precision"] == 64 else 1e-3
    for name, values in held.items():
        old, new = xr.align(values.compute(), replayed[name], join="inner")
        is_close = abs(new - old) <= tolerance * abs(old).max()
        if not (is_close | (old.isnull() & new.isnull())).all():
            raise _refusal(results, f"{__version__} computes their {name} differently")


def _held(
    replayed: xr.Dataset, results: xr.Dataset, position: int
) -> Iterator[tuple[str, xr.DataArray]]:
    """The real variables that the results hold of a replicate, saved or as a sample."""
    named = (dim for dim in results.attrs["grid"] if dim in results.dims)
    results = results.sel({d: replayed[d].item() for d in named if d not in replayed.dims})
    replicate = replayed["replicate"].item() if "replicate" in replayed.coords else None
    real = (str(name) for name, values in replayed.items() if values.dtype.kind == "f")
    for name in (name for name in real if name not in _REDEFINED):
        if name in results and replicate is None:
            yield name, results[name]
        elif name in results and replicate in results.indexes.get("replicate", ()):
            yield name, results[name].sel(replicate=replicate)
        elif f"{name}_sample" in results and position in results.indexes.get("sample", ()):
            yield name, results[f"{name}_sample"].sel(sample=position)


def _refusal(results: xr.Dataset, reason: str) -> StoreError:
    release = results.attrs["gpumse_version"]
    cure = f"replay them with gpumse {release}, or run the study again"
    return StoreError(f"gpumse {release} made these results, and {reason}; {cure}")
