"""The one runner of every ensemble."""

import math
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Annotated, Any, cast

import numpy as np
import xarray as xr
from dask.system import cpu_count
from pydantic import Field

from gpumse.compute import Array, BackendName, Precision, card_in_use, get_backend
from gpumse.ensemble.blocks import Blocks, Computed
from gpumse.ensemble.chunking import Chunk, Chunking
from gpumse.ensemble.fetching import fetch
from gpumse.ensemble.job import Job
from gpumse.ensemble.schedulers import (
    cluster_sharers,
    cluster_threads,
    on_a_worker,
    on_cluster,
    on_threads,
)
from gpumse.ensemble.sizing import affordable_lanes, check_memory, choose_chunking
from gpumse.ensemble.statistics.summary import Summary, coordinates
from gpumse.ensemble.store.folder import ResultFolder
from gpumse.ensemble.store.provenance import Engine, Request
from gpumse.ensemble.store.publishing import STAGES, STORE
from gpumse.ensemble.store.reading import open_store
from gpumse.ensemble.store.resuming import find_checkpoint, find_start
from gpumse.ensemble.store.writing import Store
from gpumse.ensemble.workload import Workload
from gpumse.errors import InputError
from gpumse.parameters import Count, Each, Spec

Replicates = Annotated[Count, Field(le=2**32)]
Progress = Callable[[int, int], None]
"""Told the lanes that are done, and all of them."""
Derive = Callable[[Job, xr.Dataset], xr.Dataset]
"""Given the job as it was run and its statistics, it returns those with further results."""


class Run(Spec):
    """How many replicates to compute, on what, and which variables to keep."""

    replicates: Replicates | None = None
    """How many random futures to run; by default 1,000, or as many as the parameters bring."""
    seed: Annotated[int, Field(strict=True, ge=0, lt=2**63)] = 1
    """The key of every random number."""
    backend: BackendName = "auto"
    """Where to compute; "auto" takes the first that works."""
    precision: Precision = 64
    """The bits of a real number."""
    workers: Annotated[Count, Field(le=4096)] | None = None
    """Threads; by default one for each core, or one for a GPU. They change no trajectory."""
    block: Count | None = None
    """Replicates computed at once; by default as memory allows. It changes no trajectory."""
    save: tuple[str, ...] | None = None
    """The variables to keep of every replicate; by default those usual for the job."""

    def __init__(self, /, **fields: Any) -> None:
        if isinstance(save := fields.get("save"), str):
            fields["save"] = () if save == "none" else tuple(save.replace(",", " ").split())
        super().__init__(**fields)
        for name, value in self:
            if isinstance(value, Each):
                raise InputError("cannot be a grid", (name,))


@dataclass(frozen=True)
class Execution:
    """Where a run happens and where its results go. None of it changes a number."""

    folder: ResultFolder | None = None
    client: Any = None
    progress: Progress | None = None
    on_device: bool = False
    code: Mapping[str, str] = field(default_factory=dict)
    """Digests of the user's files, which a resumed run must share."""
    of_study: Mapping[str, str] = field(default_factory=dict)
    """Attributes of the study that made the job: its `kind`, `given` and any `goal`."""
    stage: str = ""
    """Where in the folder the run lies, if the study's answer is drawn from it."""


def run(
    job: Job,
    settings: Run,
    execution: Execution | None = None,
    only: int | None = None,
    beside: xr.Dataset | None = None,
    derive: Derive | None = None,
) -> xr.Dataset:
    """Saved variables over (*grid, replicate, *dims), and statistics over the grid.

    A run that is stored, or saves nothing, also keeps yearly bands and a few samples.
    `only` names one replicate to run alone. Whatever `beside` holds joins the results, and so does
    whatever `derive` adds. A store that was finished already stays as it is.
    """
    execution = execution or Execution()
    folder = execution.folder
    summarise = folder is not None or settings.save == ()
    workload = _workload(job, settings, summarise, only)
    runner = _Runner(workload, settings, execution, beside, must_dry_run=folder is not None)
    if folder:
        return runner.stored(folder, derive)
    return derive(job, runner.in_memory()) if derive else runner.in_memory()


def run_stage(job: Job, settings: Run, execution: Execution, name: str) -> xr.Dataset:
    """The statistics alone of a study's later run. Any folder keeps its totals, to resume from."""
    execution = replace(execution, of_study={}, stage=f"{STAGES}/{name}")
    runner = _Runner(_workload(job, settings.replace(save=()), False), settings, execution)
    return runner.checkpointed(execution.folder) if execution.folder else runner.in_memory()


def dry_run(job: Job, settings: Run, execution: Execution) -> None:
    """Raise now whatever `run_stage` could refuse before it computes."""
    workload = _workload(job, settings.replace(save=()), False)
    _Runner(workload, settings, execution, must_dry_run=True)


def _workload(job: Job, settings: Run, summarise: bool, only: int | None = None) -> Workload:
    grid = job.grid() if only is None else replace(job.grid(), replicates=[only])
    return Workload(
        job, grid, settings.replicates, settings.seed, settings.precision, settings.save, summarise
    )


class _Runner:
    """A run that has passed its checks, and has its backend and the size of its chunks."""

    def __init__(
        self,
        workload: Workload,
        settings: Run,
        execution: Execution,
        beside: xr.Dataset | None = None,
        must_dry_run: bool = False,
    ) -> None:
        folder = execution.folder
        client = execution.client
        if execution.on_device and (folder or client):
            raise InputError("cannot be combined with a store or a cluster", ("on_device",))
        check_memory(workload, with_saved=not (folder or execution.on_device))
        card = partial(card_in_use, settings.backend, settings.precision)
        sharers = cluster_sharers(card, client) if client else settings.workers or 1
        choose = partial(_choose, settings, workload, sharers, must_dry_run)
        # On a cluster a worker chooses, since the driver's machine may have no GPU or compiler.
        self._engine, self._lanes, threads = on_a_worker(choose, client) if client else choose()
        self._workers = settings.workers or (cluster_threads(client) if client else threads)
        self._chunking = choose_chunking(
            workload, self._engine.backend, self._lanes, settings.block, self._workers
        )
        self._workload = workload
        self._settings = settings
        self._execution = execution
        self._beside = beside

    def in_memory(self) -> xr.Dataset:
        arrays = _allocate(self._workload, self._engine, self._execution.on_device)
        summary = self._compute(None, arrays)
        request = self._request()
        results = _labelled(self._workload, arrays).merge(summary).assign_attrs(request.attributes)
        results.encoding["inputs"] = request.inputs
        return results

    def stored(self, folder: ResultFolder, derive: Derive | None) -> xr.Dataset:
        stage = self._execution.stage
        with folder:
            start = find_start(folder, stage, self._request())
            job = cast(Job, start.request.spec)
            if not start.is_finished:
                if job is not self._workload.job:
                    self._workload = _workload(job, self._settings, summarise=True)
                with Store.begin(folder, stage, self._workload, self._chunking, start) as store:
                    summary = self._compute(store, {}).assign_attrs(start.request.attributes)
                    summary = derive(job, summary) if derive else summary
                    store.finish(summary)
        results = open_store(folder.work / stage / STORE)
        if derive is None:
            return results
        return derive(job, results) if start.is_finished else results.assign(summary)

    def checkpointed(self, folder: ResultFolder) -> xr.Dataset:
        stage = self._execution.stage
        with folder:
            start = find_checkpoint(folder, stage, self._request())
            with Store.begin_checkpoint(
                folder, stage, self._workload, self._chunking, start
            ) as store:
                return self._compute(store, {}).assign_attrs(start.request.attributes)

    def _request(self) -> Request:
        workload = self._workload
        more = {"kind": getattr(workload.job, "kind", ""), **self._execution.of_study}
        more |= {} if self._beside is None else self._beside.attrs
        return Request.of(
            workload.job,
            workload.seed,
            self._engine,
            self._execution.code,
            replicates=workload.replicates,
            grid=list(workload.grid.labels),
            saved=sorted(workload.saved),
            statistics=list(workload.statistics),
            **more,
        )

    def _compute(self, store: Store | None, arrays: Mapping[str, Array]) -> xr.Dataset:
        """Put the saved variables in the store or the arrays, and return all else."""
        workload = self._workload
        chunking = store.chunking if store else self._chunking
        block = chunking.replicates
        if chunking != self._chunking:  # a run from another machine
            block = max(self._lanes // math.prod(chunking.tile), 1)
        blocks = Blocks(workload, self._settings.block or block, self._execution.on_device)
        task = _Task(
            blocks, list(chunking.chunks(workload.grid, workload.replicates)), self._engine, store
        )
        summary = _gather(task, arrays, chunking, self._execution, self._workers)
        if self._beside is None:
            return summary
        return summary.merge(self._beside, join="exact", compat="equals")


@dataclass(frozen=True)
class _Task:
    blocks: Blocks
    chunks: list[Chunk]
    engine: Engine
    store: Store | None

    def __call__(self, number: int, stop: threading.Event) -> Computed:
        chunk = self.chunks[number]
        if self.store and (totals := self.store.totals(chunk)) is not None:
            return Computed({}, totals)
        computed = self.blocks.compute(chunk, self.engine.here().stopped_by(stop))
        if not self.store:
            return computed
        self.store.write(chunk, computed)
        return replace(computed, saved={})

    def for_driver(self, number: int, stop: threading.Event) -> Computed:
        """Compute a chunk on a cluster's worker, whose driver may have no GPU."""
        return self(number, stop).on_host()


def _gather(
    task: _Task, arrays: Mapping[str, Array], chunking: Chunking, execution: Execution, workers: int
) -> xr.Dataset:
    workload = task.blocks.workload
    summary = Summary(workload)
    done = 0
    report = execution.progress or (lambda done, lanes: None)

    def place(number: int, computed: Computed) -> Computed:
        chunk = task.chunks[number]
        for name, values in computed.saved.items():
            target = arrays[name][chunk.region]
            if execution.on_device:
                target[...] = values
            else:
                fetch(
                    [(target[part], values[part]) for _, part in chunking.files(chunk)], np.copyto
                )
        return replace(computed, saved={})

    def take(number: int, computed: Computed) -> None:
        nonlocal done
        summary.add(task.chunks[number], place(number, computed).totals)
        done += task.chunks[number].lanes
        report(done, workload.grid.size * workload.replicates)

    report(0, workload.grid.size * workload.replicates)
    if execution.client is None:  # each thread places its own values, without waiting its turn
        backend = task.engine.here()
        device = backend.device

        def compute(number: int, stop: threading.Event) -> Computed:
            with backend.using(device):
                return place(number, task(number, stop))

        on_threads(compute, len(task.chunks), take, workers)
    else:
        on_cluster(task.for_driver, len(task.chunks), take, execution.client)
    return summary.dataset()


def _choose(
    settings: Run, workload: Workload, sharers: int, dry_run: bool
) -> tuple[Engine, int, int]:
    """The backend, chosen once for the whole run, with its lanes in a block and its threads."""
    backend = get_backend(settings.backend, settings.precision)
    lanes = backend.block_lanes(workload.working_bytes(), sharers)
    lanes = backend.within_time_limit(lanes, workload.cost().step_seconds)
    threads = 1
    if backend.xp is np:
        threads = cpu_count()
        lanes = min(lanes, affordable_lanes(workload, settings.workers or threads))
    with backend.checked():  # also waits for the caller's stream, which no thread shares
        for chunk in (
            Chunking.fit(workload.grid, 1, lanes).chunks(workload.grid, 1) if dry_run else ()
        ):
            workload.case(chunk).job.dry_run(workload.lanes(chunk, backend))
    return Engine.of(backend), lanes, threads


def _allocate(workload: Workload, engine: Engine, on_device: bool) -> dict[str, Array]:
    xp = engine.here().xp if on_device else np
    lanes = (*workload.grid.shape, workload.replicates)
    return {n: xp.empty((*lanes, *workload.shape(n)), workload.dtype(n)) for n in workload.saved}


def _labelled(workload: Workload, arrays: Mapping[str, Array]) -> xr.Dataset:
    variables = {}
    axes = dict[str, Any](workload.grid.labels)
    for name, array in arrays.items():
        variable = workload.variables[name]
        dims = (*workload.grid.labels, "replicate", *variable.dims)
        variables[name] = (dims, array, workload.attributes(name))
        axes |= {dim: workload.axes[dim] for dim in variable.dims}
    if not arrays:
        return xr.Dataset()
    axes["replicate"] = workload.replicate_labels(range(workload.replicates))
    dataset = xr.Dataset(variables, coords=coordinates(axes))
    return dataset if workload.has_replicates else dataset.squeeze("replicate", drop=True)
