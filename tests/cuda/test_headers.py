"""One kernel that holds every header, and calls the solvers on local values for two stocks."""

from benchmarks.cuda_resources import example_sizes, measure
from gpumse.compute.source import source
from tests.compute.two_stocks import check_two_stocks_match_their_launches, two_stocks_kernel


def test_two_stocks_in_one_kernel_have_the_bits_of_separate_launches(backend, tmp_path):
    check_two_stocks_match_their_launches(backend, tmp_path)


def test_nvrtc_keeps_the_local_values_in_registers(tmp_path):
    """In float32, since two stocks' doubles are more than a thread's registers hold."""
    kernel = two_stocks_kernel(tmp_path)
    found = measure(source(kernel, example_sizes(kernel), 32), 80)
    assert not found.warnings
    assert found.spilled_bytes == found.local_bytes == found.double_instructions == 0
