"""The one runner of every ensemble."""

import math
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
import xarray as xr
from dask.system import cpu_count

from gpumse.compute import Array, get_backend
from gpumse.ensemble import schedulers
from gpumse.ensemble.blocks import Blocks, Computed
from gpumse.ensemble.chunking import Chunk, Chunking
from gpumse.ensemble.engine import Engine, choose_engine
from gpumse.ensemble.fetching import fetch
from gpumse.ensemble.job import Job
from gpumse.ensemble.options import Execution, Run
from gpumse.ensemble.sizing import affordable_lanes, check_memory, choose_chunking
from gpumse.ensemble.statistics.summary import Summary, coordinates, saved_axes
from gpumse.ensemble.statistics.totals import Totals
from gpumse.ensemble.store.folder import ResultFolder
from gpumse.ensemble.store.provenance import Machine, Request
from gpumse.ensemble.store.publishing import STAGES, STORE
from gpumse.ensemble.store.reading import open_store
from gpumse.ensemble.store.resuming import find_checkpoint, find_start
from gpumse.ensemble.store.writing import Store
from gpumse.ensemble.workload import Workload
from gpumse.errors import InputError

Derive = Callable[[Job, xr.Dataset], xr.Dataset]
"""Given the job as it was run and its statistics, it returns those with further results."""


def run(
    job: Job,
    settings: Run,
    execution: Execution | None = None,
    only: Sequence[int] | None = None,
    beside: xr.Dataset | None = None,
    derive: Derive | None = None,
) -> xr.Dataset:
    """Run a job. Return its saved variables over (*grid, replicate, *dims), and its statistics.

    A run that is stored, or saves nothing, also keeps yearly bands and a few samples.
    `only` names the replicates to run alone. Whatever `beside` holds joins the results, and so does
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


def run_stage(
    job: Job, settings: Run, execution: Execution, name: str, summarise: bool = False
) -> xr.Dataset:
    """Run a study's later job for its statistics, and to `summarise` for its bands and samples.

    Any folder keeps totals to resume from.
    """
    execution = replace(execution, of_study={}, stage=f"{STAGES}/{name}")
    runner = _Runner(_workload(job, settings.replace(save=()), summarise), settings, execution)
    return runner.checkpointed(execution.folder) if execution.folder else runner.in_memory()


def dry_run(job: Job, settings: Run, execution: Execution) -> None:
    """Raise now whatever `run_stage` could refuse before it computes."""
    workload = _workload(job, settings.replace(save=()), False)
    _Runner(workload, settings, execution, must_dry_run=True)


def _workload(
    job: Job, settings: Run, summarise: bool, only: Sequence[int] | None = None
) -> Workload:
    if settings.replicates == "auto":
        cause = '"auto" adds replicates until the constraints of a tuning are decided'
        raise InputError(f"{cause}, and this is no tuning; give a number", ("replicates",))
    grid = job.grid() if only is None else replace(job.grid(), replicates=list(only))
    return Workload(
        job, grid, settings.replicates, settings.seed, settings.precision, settings.save, summarise
    )


@dataclass
class _Runner:
    """A run that has passed its checks, and has its backend and the size of its chunks."""

    workload: Workload
    settings: Run
    execution: Execution
    beside: xr.Dataset | None = None
    must_dry_run: bool = False

    def __post_init__(self) -> None:
        settings = self.settings
        execution = self.execution
        client = execution.client
        if execution.on_device and (execution.folder or client):
            raise InputError("cannot be combined with a store or a cluster", ("on_device",))
        check_memory(self.workload, with_saved=not (execution.folder or execution.on_device))
        choose = partial(_choose, settings, self.workload, self.must_dry_run)
        if client:  # a worker chooses, since the driver's machine may have no GPU or compiler
            sharers = schedulers.cluster_sharers(settings.backend, settings.precision, client)
            chosen = schedulers.on_a_worker(partial(choose, sharers), client)
            self.machine, self.engine, self.lanes, _ = chosen
            self.workers = settings.workers or schedulers.cluster_threads(client)
        else:
            self.machine, self.engine, self.lanes, self.workers = choose(settings.workers or 1)
        self.engine.warn()
        self.chunking = choose_chunking(
            self.workload, self.machine.backend, self.lanes, settings.block, self.workers
        )

    def in_memory(self) -> xr.Dataset:
        workload = self.workload
        xp = self.machine.here().xp if self.execution.on_device else np
        lanes = (*workload.grid.shape, workload.replicates)
        saved = {
            n: xp.empty((*lanes, *workload.shape(n)), workload.dtype(n)) for n in workload.saved
        }
        summary = self._compute(None, saved)
        request = self._request()
        results = _labelled(workload, saved).merge(summary).assign_attrs(request.attributes)
        results.encoding["inputs"] = request.inputs
        return results

    def stored(self, folder: ResultFolder, derive: Derive | None) -> xr.Dataset:
        stage = self.execution.stage
        with folder:
            start = find_start(folder, stage, self._request())
            job = cast(Job, start.request.spec)
            if not start.is_finished:
                if job is not self.workload.job:
                    self.workload = _workload(job, self.settings, summarise=True)
                    self.engine = self.engine.for_workload(self.workload)
                store = Store.planned(folder.work / stage, self.workload, self.chunking, start)
                with store.begin(folder, start):
                    summary = self._compute(store, {}).assign_attrs(start.request.attributes)
                    summary = derive(job, summary) if derive else summary
                    store.finish(summary)
        if derive and not (start.is_finished or self.execution.reads_saved):
            return summary  # opening the store takes longer than a small run
        results = open_store(folder.work / stage / STORE)
        if derive is None:
            return results
        return derive(job, results) if start.is_finished else results.assign(summary)

    def checkpointed(self, folder: ResultFolder) -> xr.Dataset:
        stage = self.execution.stage
        with folder:
            start = find_checkpoint(folder, stage, self._request())
            store = Store.planned(folder.work / stage, self.workload, self.chunking, start)
            with store.begin_checkpoint(folder, start):
                results = self._compute(store, {}).assign_attrs(start.request.attributes)
        results.encoding["inputs"] = start.request.inputs
        return results

    def _request(self) -> Request:
        workload = self.workload
        more = {
            "replicates": workload.replicates,
            "grid": list(workload.grid.labels),
            "saved": sorted(workload.saved),
            "statistics": list(workload.statistics),
            "kind": workload.job.kind,
            **self.engine.attributes,
            **self.execution.of_study,
            **({} if self.beside is None else self.beside.attrs),
        }
        return Request.of(workload.job, workload.seed, self.machine, self.execution.code, **more)

    def _compute(self, store: Store | None, saved: Mapping[str, Array]) -> xr.Dataset:
        """Put the saved variables in the store or in their arrays, and return all else."""
        workload = self.workload
        execution = self.execution
        chunking = store.chunking if store else self.chunking
        block = chunking.replicates
        if chunking != self.chunking:  # a run from another machine
            block = max(self.lanes // math.prod(chunking.tile), 1)
        size = self.settings.block or block
        blocks = Blocks(workload, size, execution.on_device, self.engine.fusion)
        chunks = list(chunking.chunks(workload.grid, workload.replicates))
        task = partial(_compute_chunk, blocks, self.machine, store)
        summary = Summary(workload, execution.progress)

        def place(chunk: Chunk, computed: Computed) -> Totals:
            for name, values in computed.saved.items():
                target = saved[name][chunk.region]
                if execution.on_device:
                    target[...] = values
                else:
                    parts = [(target[part], values[part]) for _, part in chunking.files(chunk)]
                    fetch(parts, np.copyto)
            return computed.totals

        if execution.client:  # only a worker is sure to have a GPU
            schedulers.on_cluster(
                lambda chunk, stop: task(chunk, stop).on_host(),
                chunks,
                lambda chunk, computed: summary.add(chunk, place(chunk, computed)),
                execution.client,
            )
        else:  # each thread places its own values, without waiting its turn
            backend = self.machine.here()
            device = backend.device
            # One more thread fetches and writes a GPU's last chunk while it computes the next.
            is_fetched = device is not None and workload.saved and not execution.on_device
            turn = threading.Semaphore(self.workers)

            def compute(chunk: Chunk, stop: threading.Event) -> Totals:
                with backend.using(device):
                    return place(chunk, task(chunk, stop, turn))

            schedulers.on_threads(compute, chunks, summary.add, self.workers + bool(is_fetched))
        if self.beside is None:
            return summary.dataset()
        return summary.dataset().merge(self.beside, join="exact", compat="equals")


def _compute_chunk(
    blocks: Blocks,
    machine: Machine,
    store: Store | None,
    chunk: Chunk,
    stop: threading.Event,
    turn: AbstractContextManager[Any] | None = None,
) -> Computed:
    """Compute a chunk, unless the store has it. What is written to a store is not returned."""
    if store and (totals := store.totals(chunk)) is not None:
        return Computed({}, totals)
    with turn or nullcontext():
        computed = blocks.compute(chunk, machine.here().stopped_by(stop))
    if not store:
        return computed
    store.write(chunk, computed)
    return Computed({}, computed.totals)


def _choose(
    settings: Run, workload: Workload, dry_run: bool, sharers: int
) -> tuple[Machine, Engine, int, int]:
    """Choose a run's backend and engine. Return them with its lanes in a block and its threads."""
    backend = get_backend(settings.backend, settings.precision)
    threads = settings.workers or (cpu_count() if backend.device is None else 1)
    cost = workload.cost()
    lanes = backend.block_lanes(workload.working_bytes(), sharers)
    lanes = backend.within_time_limit(lanes, cost.step_seconds)
    if backend.device is None:
        lanes = min(lanes, affordable_lanes(workload, threads))
    # A fused launch lasts all the years, so a device's time limit may leave it too few lanes.
    fused_lanes = backend.within_time_limit(lanes, cost.seconds)
    asked = "eager" if settings.engine == "auto" and fused_lanes < lanes else settings.engine
    with backend.checked():  # also waits for the caller's stream, which no thread shares
        engine = choose_engine(asked, workload, backend, threads)
        if dry_run and not engine.fusion:  # a trace has met every check already
            for chunk in Chunking.fit(workload.grid, 1, lanes).chunks(workload.grid, 1):
                workload.case(chunk).job.dry_run(workload.lanes(chunk, backend))
    return Machine.of(backend), engine, fused_lanes if engine.fusion else lanes, threads


def _labelled(workload: Workload, saved: Mapping[str, Array]) -> xr.Dataset:
    if not saved:
        return xr.Dataset()
    lanes = (*workload.grid.labels, "replicate")
    variables = {
        name: ((*lanes, *workload.variables[name].dims), array, workload.attributes(name))
        for name, array in saved.items()
    }
    axes = saved_axes(workload)
    axes["replicate"] = workload.replicate_labels(range(workload.replicates))
    dataset = xr.Dataset(variables, coordinates(axes))
    return dataset if workload.has_replicates else dataset.squeeze("replicate", drop=True)
