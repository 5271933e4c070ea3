"""`gpumse doctor`: which backends work, whether their kernels are right, and how fast they are."""

import os
import platform
import time
from importlib import metadata
from typing import Any

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from gpumse.compute import Backend, Kernel, discovery, get_backend
from gpumse.compute.choose import BACKENDS
from gpumse.compute.discovery import RAGGED_LANES, example, pick_lanes, place, tolerance, twin_error
from gpumse.errors import BackendError

_PACKAGES = ("gpumse", "numpy", "scipy", "xarray", "dask", "zarr")
_TIMED_LANES = {"cuda": 1 << 18, "native": 4160, "numpy": 4160}
_TIMED_SECONDS = 0.05


def doctor() -> None:
    """Show which backends work, check every kernel against NumPy, and measure its speed."""
    console = Console(highlight=False, markup=False)
    console.print(", ".join(f"{name} {metadata.version(name)}" for name in _PACKAGES))
    console.print(
        f"Python {platform.python_version()} on {platform.platform()}, {os.cpu_count()} CPUs\n"
    )
    working = _show_backends(console)
    faults = [fault for name in working for fault in _show_kernels(console, name)]
    if faults:
        cure = "use another backend, and send all of this output with a bug report"
        raise BackendError("\n".join([*faults, cure]))
    if working != ["numpy"]:
        console.print("\nEvery kernel agrees with NumPy.", style="green")


def _show_backends(console: Console) -> list[str]:
    table = Table.grid(padding=(0, 2))
    working = []
    for name in BACKENDS:
        try:
            table.add_row(name, Text("works", "green"), get_backend(name, 64).describe())
            working.append(name)
        except BackendError as error:
            table.add_row(name, Text("cannot run", "yellow"), str(error.__cause__))
    console.print(table)
    console.print(f"\nThe backend auto is {working[0]}.")
    return working


def _show_kernels(console: Console, name: str) -> list[str]:
    """Print a backend's table, and return what went wrong."""
    headings = [f"float{bits}\n{what}" for bits in (64, 32) for what in ("error", "lanes/s")]
    columns = [Column(heading, justify="right") for heading in headings]
    table = Table(Column(name, overflow="fold"), *columns, box=box.SIMPLE_HEAD, show_edge=False)
    faults = []
    for kernel in discovery.find_kernels():
        cells = []
        for bits in (64, 32):
            with console.status(Text(f"checking {kernel.name} on {name} in float{bits}")):
                try:
                    cells += _examine(get_backend(name, bits), kernel)
                except Exception as error:  # whatever it is, the report should hold it and go on
                    cells += [Text("FAILED", "red"), Text()]
                    faults.append(f"{kernel.name} on {name} in float{bits}: {error}")
        table.add_row(kernel.name, *cells)
    console.print()
    console.print(table)
    return faults


def _examine(backend: Backend, kernel: Kernel) -> list[Text]:
    agreement = "reference"
    if backend.name != "numpy":
        error = twin_error(backend, kernel)
        allowed = tolerance(kernel, backend.precision)
        if error > allowed:
            raise BackendError(f"differs from NumPy by {error:.1e}, where {allowed:.0e} is allowed")
        agreement = f"{error:.1e}" if error else "0"
    return [Text(agreement), Text(f"{_lanes_per_second(backend, kernel):.2e}")]


def _lanes_per_second(backend: Backend, kernel: Kernel) -> float:
    """The best of a few launches by the wall clock, on one core or one GPU."""
    arguments = example(kernel, RAGGED_LANES)
    lane_bytes = sum(np.asarray(value).nbytes for value in arguments.values()) // RAGGED_LANES
    # Eight times the inputs leaves room for the outputs and scratch.
    lanes = min(_TIMED_LANES[backend.name], backend.block_lanes(8 * lane_bytes + 8))
    trial = _launch_seconds(backend, kernel, place(backend, kernel, arguments))
    lanes = backend.within_time_limit(lanes, trial / RAGGED_LANES)
    repeated = pick_lanes(kernel, arguments, np.arange(lanes) % RAGGED_LANES)
    placed = place(backend, kernel, repeated)
    deadline = time.perf_counter() + _TIMED_SECONDS
    best = _launch_seconds(backend, kernel, placed)
    while time.perf_counter() < deadline:
        best = min(best, _launch_seconds(backend, kernel, placed))
    return lanes / best


def _launch_seconds(backend: Backend, kernel: Kernel, arguments: dict[str, Any]) -> float:
    start = time.perf_counter()
    with backend.checked():
        backend.launch(kernel, **arguments)
    return time.perf_counter() - start
