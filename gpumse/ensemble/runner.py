"""The one runner of every ensemble."""

import math
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Annotated, Any

import numpy as np
import xarray as xr
from dask.system import cpu_count
from pydantic import Field

from gpumse.compute import Array, BackendName, Precision, card_in_use, get_backend
from gpumse.ensemble.blocks import Blocks, Computed
from gpumse.ensemble.folder import ResultFolder
from gpumse.ensemble.job import Job
from gpumse.ensemble.layout import Chunk, Layout
from gpumse.ensemble.plan import Plan
from gpumse.ensemble.provenance import Engine, describe
from gpumse.ensemble.reading import open_store
from gpumse.ensemble.schedulers import (
    cluster_sharers,
    cluster_threads,
    on_a_worker,
    on_cluster,
    on_threads,
)
from gpumse.ensemble.sizing import affordable_lanes, check_memory, choose_layout
from gpumse.ensemble.store import Store
from gpumse.ensemble.summary import Summary, coordinates
from gpumse.errors import InputError
from gpumse.parameters import Count, Each, Spec

Progress = Callable[[int, int], None]
"""Told the lanes that are done, and all of them."""


class Run(Spec):
    """How many replicates to compute, on what, and which variables to keep."""

    replicates: Annotated[Count, Field(le=2**32)] | None = None
    seed: Annotated[int, Field(strict=True, ge=0, lt=2**63)] = 1
    backend: BackendName = "auto"
    precision: Precision = 64
    workers: Annotated[Count, Field(le=4096)] | None = None
    block: Count | None = None
    save: tuple[str, ...] | None = None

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


def run(
    job: Job,
    settings: Run,
    execution: Execution | None = None,
    only: int | None = None,
    beside: xr.Dataset | None = None,
    summarise: bool = True,
) -> xr.Dataset:
    """Saved variables over (*grid, replicate, *dims), and statistics over the grid.

    A run that is stored, or saves nothing, also keeps yearly bands and a few samples, unless it is
    told not to `summarise`.
    `only` names one replicate to run alone. Whatever `beside` holds joins the results.
    """
    execution = execution or Execution()
    folder, client = execution.folder, execution.client
    if execution.on_device and (folder or client):
        raise InputError("cannot be combined with a store or a cluster", ("on_device",))
    summarise &= folder is not None or settings.save == ()
    grid = job.grid() if only is None else replace(job.grid(), replicates=[only])
    plan = Plan(
        job, grid, settings.replicates, settings.seed, settings.precision, settings.save, summarise
    )
    check_memory(plan, with_saved=not (folder or execution.on_device))
    card = partial(card_in_use, settings.backend, settings.precision)
    sharers = cluster_sharers(card, client) if client else settings.workers or 1
    choose = partial(_choose, settings, plan, sharers, rehearse=folder is not None)
    # On a cluster a worker chooses, since the driver's machine may have no GPU or compiler.
    engine, lanes, threads = on_a_worker(choose, client) if client else choose()
    workers = settings.workers or (cluster_threads(client) if client else threads)
    layout = choose_layout(plan, lanes, settings.block, workers)
    attributes, inputs = describe(job, plan.seed, engine, execution.code)
    attributes |= {
        "replicates": plan.replicates,
        "grid": list(plan.grid.labels),
        "saved": sorted(plan.saved),
        "statistics": list(plan.statistics),
    }
    attributes |= {} if beside is None else beside.attrs

    def gather(layout: Layout, store: Store | None, arrays: Mapping[str, Array]) -> xr.Dataset:
        block = settings.block or max(lanes // math.prod(layout.tile), 1)
        chunks = list(layout.chunks(plan.grid, plan.replicates))
        task = _Task(Blocks(plan, block, execution.on_device), chunks, engine, store)
        summary = _gather(task, arrays, execution, workers)
        return summary if beside is None else summary.merge(beside, join="exact", compat="equals")

    if folder is None:
        arrays = _allocate(plan, engine, execution.on_device)
        summary = gather(layout, None, arrays)
        results = _labelled(plan, arrays).merge(summary).assign_attrs(attributes)
        results.encoding["inputs"] = inputs
        return results
    with folder:
        store = Store.begin(folder, plan, layout, attributes, inputs)
        try:
            store.finish(gather(store.layout, store, {}))
        finally:
            store.close()
        return open_store(folder.path)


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


def _gather(
    task: _Task, arrays: Mapping[str, Array], execution: Execution, workers: int
) -> xr.Dataset:
    plan = task.blocks.plan
    summary, done = Summary(plan), 0
    report = execution.progress or (lambda done, lanes: None)

    def place(number: int, computed: Computed) -> Computed:
        for name, values in computed.saved.items():
            arrays[name][task.chunks[number].region] = values
        return replace(computed, saved={})

    def take(number: int, computed: Computed) -> None:
        nonlocal done
        summary.add(task.chunks[number], place(number, computed).totals)
        done += task.chunks[number].lanes
        report(done, plan.grid.size * plan.replicates)

    report(0, plan.grid.size * plan.replicates)
    if execution.client is None:  # each thread places its own values, without waiting its turn
        backend = task.engine.here()
        device = backend.device

        def compute(number: int, stop: threading.Event) -> Computed:
            with backend.using(device):
                return place(number, task(number, stop))

        on_threads(compute, len(task.chunks), take, workers)
    else:
        on_cluster(task, len(task.chunks), take, execution.client)
    return summary.dataset()


def _choose(settings: Run, plan: Plan, sharers: int, rehearse: bool) -> tuple[Engine, int, int]:
    """The backend, chosen once for the whole run, with its lanes in a block and its threads."""
    backend = get_backend(settings.backend, settings.precision)
    lanes, threads = backend.block_lanes(plan.working_bytes(), sharers), 1
    if backend.xp is np:
        threads = cpu_count()
        lanes = min(lanes, affordable_lanes(plan, settings.workers or threads))
    with backend.checked():  # also waits for the caller's stream, which no thread shares
        for chunk in Layout.fit(plan.grid, 1, lanes).chunks(plan.grid, 1) if rehearse else ():
            plan.case(chunk).job.rehearse(plan.lanes(chunk, backend))
    return Engine.of(backend), lanes, threads


def _allocate(plan: Plan, engine: Engine, on_device: bool) -> dict[str, Array]:
    xp, lanes = engine.here().xp if on_device else np, (*plan.grid.shape, plan.replicates)
    return {n: xp.empty((*lanes, *plan.shape(n)), plan.dtype(n)) for n in plan.saved}


def _labelled(plan: Plan, arrays: Mapping[str, Array]) -> xr.Dataset:
    variables, axes = {}, dict[str, Any](plan.grid.labels)
    for name, array in arrays.items():
        variable = plan.variables[name]
        dims = (*plan.grid.labels, "replicate", *variable.dims)
        variables[name] = (dims, array, plan.attributes(name))
        axes |= {dim: plan.axes[dim] for dim in variable.dims}
    if not arrays:
        return xr.Dataset()
    axes["replicate"] = plan.replicate_labels(range(plan.replicates))
    dataset = xr.Dataset(variables, coords=coordinates(axes))
    return dataset if plan.has_replicates else dataset.squeeze("replicate", drop=True)
