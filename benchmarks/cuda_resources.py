"""Registers, spills and local memory of every kernel, as NVRTC compiles it. Needs no GPU.

    python benchmarks/cuda_resources.py [--architecture 80]

These are static counts, not timings.
"""

import argparse
import inspect
import re
from dataclasses import dataclass

import numpy as np

from gpumse.compute.backend import Backend
from gpumse.compute.cuda import NVRTC_OPTIONS
from gpumse.compute.discovery import find_kernels, place
from gpumse.compute.source import source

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


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--architecture", type=int, default=80, help="80 stands for sm_80")
    architecture = parser.parse_args().architecture
    print(f"sm_{architecture}; each cell is float64 / float32\n")
    print("| kernel | ages | registers | spilled bytes | local bytes |\n|---|--:|--:|--:|--:|")
    for kernel in find_kernels():
        shapes = [example_sizes(kernel)]
        if "AGES" in shapes[0] and "ages" in inspect.signature(kernel.example).parameters:
            shapes += [example_sizes(kernel, ages=ages) for ages in MORE_AGES]
        for sizes in shapes:
            both = [measure(source(kernel, sizes, bits), architecture) for bits in (64, 32)]
            cells = [
                " / ".join(str(getattr(resources, figure)) for resources in both)
                for figure in ("registers", "spilled_bytes", "local_bytes")
            ]
            print(f"| {kernel.name} | {sizes.get('AGES', '')} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
