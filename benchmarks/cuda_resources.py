"""Registers, spills and local memory of every kernel, as NVRTC compiles it. Needs no GPU.

    python -m benchmarks.cuda_resources [--architecture 90]

These are static counts, not timings.
"""

import argparse
import inspect
import re
from dataclasses import dataclass

import numpy as np
import xarray as xr

import gpumse as gm
from benchmarks import advice_rule
from benchmarks.stocks import MULTIANNUAL_TAC, cod, with_ages
from gpumse.compute import get_backend
from gpumse.compute.backend import Backend
from gpumse.compute.cuda import NVRTC_OPTIONS
from gpumse.compute.discovery import find_kernels, place
from gpumse.compute.source import source
from gpumse.ensemble.chunking import Chunk
from gpumse.ensemble.fusion import Fusion
from gpumse.ensemble.workload import Workload
from gpumse.management.simulation import Simulation

ARCHITECTURES = (75, 80, 90, 120)
MORE_AGES = (13, 30)
ADDED_BY_CUPY = ("-ftz=true", "--device-as-default-execution-space")


@dataclass(frozen=True)
class Resources:
    registers: int
    spilled_bytes: int
    local_bytes: int
    double_instructions: int
    warnings: list[str]


class _SizeRecorder(Backend):
    """Learns the sizes of a launch, and runs nothing."""

    def _run(self, kernel, inputs, sizes, lanes):
        self.sizes = sizes
        return ()


def example_sizes(kernel, **options):
    recorder = _SizeRecorder(64)
    arguments = kernel.example(np.random.default_rng(0), 2, **options)
    recorder.launch(kernel, **place(recorder, kernel, arguments))
    return recorder.sizes


def measure(text, architecture, *more_options):
    """Compile a source with the options that the cuda backend uses."""
    from cupy.cuda import nvrtc

    options = (*NVRTC_OPTIONS, *ADDED_BY_CUPY, *more_options, f"-arch=sm_{architecture}")
    program = nvrtc.createProgram(text, "kernel.cu", (), ())
    try:
        # A cached build would leave the assembler's figures out of the log.
        nvrtc.compileProgram(program, (*options, "--ptxas-options=-v", "--no-cache"))
        log = nvrtc.getProgramLog(program)
        assembly = nvrtc.getPTX(program).decode()
    except nvrtc.NVRTCError:
        raise RuntimeError(nvrtc.getProgramLog(program)) from None
    finally:
        nvrtc.destroyProgram(program)

    def most(pattern):
        return max(map(int, re.findall(pattern, log)))

    return Resources(
        registers=most(r"Used (\d+) registers"),
        spilled_bytes=most(r"(\d+) bytes spill stores"),
        local_bytes=most(r"(\d+) bytes stack frame"),
        double_instructions=len(re.findall(r"^\s*(?:@\S+\s+)?\w[\w.]*\.f64\b", assembly, re.M)),
        warnings=re.findall(r".*warning.*", log),
    )


def fused_source(stock, procedure, precision):
    """Return the text of a study's fused kernel, which is the same for a CPU and a GPU."""
    statistics = gm.Performance(limit=1)
    job = Simulation(stock=stock, procedure=procedure, years=30, statistics=statistics)
    workload = Workload(job, job.grid(), 1, 1, precision, (), summarise=True)
    program = Fusion(workload).program(Chunk((), range(1)), get_backend("native", precision))
    return program.source.text()


def fused_studies(ages):
    """Return a stock and a procedure for each of some usual studies."""
    stock = with_ages(cod(f=0.3), ages)
    past = xr.DataArray([0.9, 1.1], dims="past_year")
    resampled = stock.replace(
        selectivity=stock.selectivity * past, stock_weight=stock.stock_weight * past
    )
    return {
        "advice rule": (stock, advice_rule.procedure(0.3, 20_000)),
        "with both lags, a cap and resampled biology": (
            resampled,
            advice_rule.procedure(0.3, 20_000, data_lag=1, cap=gm.TacCap()),
        ),
        "multi-annual TAC": (stock, MULTIANNUAL_TAC),
    }


def show(name, ages, both):
    cells = [
        " / ".join(str(getattr(resources, figure)) for resources in both)
        for figure in ("registers", "spilled_bytes", "local_bytes")
    ]
    print(f"| {name} | {ages} | {' | '.join(cells)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--architecture", type=int, default=90, help="90 stands for sm_90")
    architecture = parser.parse_args().architecture
    print(f"sm_{architecture}; each cell is float64 / float32\n")
    print("| kernel | ages | registers | spilled bytes | local bytes |\n|---|--:|--:|--:|--:|")
    for kernel in find_kernels():
        shapes = [example_sizes(kernel)]
        if "AGES" in shapes[0] and "ages" in inspect.signature(kernel.example).parameters:
            shapes += [example_sizes(kernel, ages=ages) for ages in MORE_AGES]
        for sizes in shapes:
            both = [measure(source(kernel, sizes, bits), architecture) for bits in (64, 32)]
            show(kernel.name, sizes.get("AGES", ""), both)
    for ages in (7, 10, 13):
        for name, study in fused_studies(ages).items():
            both = [measure(fused_source(*study, bits), architecture) for bits in (64, 32)]
            show(f"fused: {name}", ages, both)


if __name__ == "__main__":
    main()
