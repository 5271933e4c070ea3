import platform

import numpy as np
import pytest

from gpumse.compute import get_backend
from gpumse.compute.elementary import EXP_AND_LOG
from gpumse.compute.native import NativeBackend

pytestmark = pytest.mark.skipif(
    np.finfo(np.longdouble).nmant < 63, reason="the reference needs extended precision"
)


def worst_ulp(got, exact):
    return float(np.max(np.abs(got - exact) / np.spacing(np.abs(exact).astype(got.dtype))))


def check_accuracy(backend):
    rng = np.random.default_rng(1)
    limits = np.finfo(backend.dtype)
    low = np.log(float(limits.smallest_subnormal))
    high = np.log(float(limits.max)) - 1e-3
    spread = np.concatenate([rng.uniform(low, high, 400_000), rng.uniform(-1, 1, 400_000)])
    x = backend.asarray(spread)
    assert worst_ulp(backend.launch(EXP_AND_LOG, x=x)[0], np.exp(x.astype(np.longdouble))) < 2
    x = backend.asarray(np.exp(spread))
    assert worst_ulp(backend.launch(EXP_AND_LOG, x=x)[1], np.log(x.astype(np.longdouble))) < 2


def test_within_two_ulp_over_the_whole_range(precision):
    check_accuracy(get_backend("native", precision))


@pytest.mark.skipif(platform.machine() != "x86_64", reason="an x86 flag")
def test_within_two_ulp_without_fused_multiply_add(precision, monkeypatch):
    monkeypatch.setenv("GPUMSE_CXXFLAGS", "-march=x86-64")
    check_accuracy(NativeBackend(precision))


def test_special_values(precision):
    backend = get_backend("native", precision)
    inf = np.inf
    nan = np.nan
    exp, log = backend.launch(EXP_AND_LOG, x=backend.asarray([0, inf, -inf, nan, -1e4]))
    np.testing.assert_array_equal(exp, [1, inf, 0, nan, 0])
    np.testing.assert_array_equal(log, [-inf, inf, nan, nan, nan])
