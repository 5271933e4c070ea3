"""What NVIDIA's compiler makes of each kernel."""

import pytest

from benchmarks.cuda_resources import ARCHITECTURES, example_sizes, measure
from gpumse.compute.discovery import find_kernels
from gpumse.compute.source import source

KERNELS = {kernel.name: kernel for kernel in find_kernels()}
HELD_IN_REGISTERS = ("fishing_year", "constant_tac")


def resources(name, precision, architecture):
    kernel = KERNELS[name]
    # Full optimisation takes four times as long, so most kernels get it for one architecture.
    hurry = () if architecture == 80 or name in HELD_IN_REGISTERS else ("--Ofast-compile=mid",)
    return measure(source(kernel, example_sizes(kernel), precision), architecture, *hurry)


@pytest.mark.parametrize("name", KERNELS)
def test_no_warning_no_double_in_float32_and_no_spill_in_a_seven_age_solve(name, precision):
    for architecture in ARCHITECTURES:
        found = resources(name, precision, architecture)
        assert not found.warnings
        assert precision == 64 or found.double_instructions == 0
        if name in HELD_IN_REGISTERS:
            assert example_sizes(KERNELS[name])["AGES"] == 7
            assert found.spilled_bytes == found.local_bytes == 0


def test_a_stray_double_would_be_seen():
    kernel = 'extern "C" __global__ void scale(float* x) {{ x[0] = x[1] * {}; }}'
    assert measure(kernel.format("0.3"), 80).double_instructions > 0
    assert measure(kernel.format("0.3f"), 80).double_instructions == 0


def test_a_spill_would_be_seen():
    kernel = """extern "C" __global__ __launch_bounds__(1024) void hoard(volatile double* x) {
        double held[48];
        _Pragma("unroll") for (int i = 0; i < 48; i++) held[i] = x[i];
        _Pragma("unroll") for (int i = 0; i < 48; i++) x[i] = held[47 - i];
    }"""
    found = measure(kernel, 80)
    assert found.spilled_bytes > 0
    assert found.local_bytes > 0
