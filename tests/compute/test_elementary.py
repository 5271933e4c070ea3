import platform

import numpy as np
import pytest

from gpumse.compute import get_backend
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
    assert worst_ulp(backend.xp.exp(x), np.exp(x.astype(np.longdouble))) < 2
    x = backend.asarray(np.exp(spread))
    assert worst_ulp(backend.xp.log(x), np.log(x.astype(np.longdouble))) < 2


def test_within_two_ulp_over_the_whole_range(precision):
    check_accuracy(get_backend("native", precision))


@pytest.mark.skipif(platform.machine() != "x86_64", reason="an x86 flag")
def test_within_two_ulp_without_fused_multiply_add(precision, monkeypatch):
    monkeypatch.setenv("GPUMSE_CXXFLAGS", "-march=x86-64")
    check_accuracy(NativeBackend(precision))


@pytest.mark.parametrize("name", ["expm1", "log1p", "tanh"])
def test_functions_that_keep_the_digits_of_a_small_number(precision, name):
    backend = get_backend("native", precision)
    rng = np.random.default_rng(2)
    sizes = 10 ** rng.uniform(-25, 1.9, 200_000)
    x = backend.asarray(np.concatenate([sizes, -sizes[(sizes < 1) | (name != "log1p")]]))
    exact = getattr(np, name)(x.astype(np.longdouble))
    assert worst_ulp(getattr(backend.xp, name)(x), exact) < 4


def test_a_power_is_as_near_as_its_logarithm_allows(precision):
    backend = get_backend("native", precision)
    rng = np.random.default_rng(3)
    x = backend.asarray(10 ** rng.uniform(-6, 6, 200_000))
    y = backend.asarray(rng.uniform(-4, 4, 200_000))
    exact = x.astype(np.longdouble) ** y
    roundings = abs(backend.xp.power(x, y) / exact - 1) / np.finfo(backend.dtype).eps
    assert (roundings < 2 + 2 * abs(y * np.log(x))).all()


SPECIAL = [0, 1, -1, 2, -2, 3, -3, 0.5, -0.5, 1e4, -1e4, np.inf, -np.inf, np.nan]


@pytest.mark.parametrize("name", ["exp", "log", "expm1", "log1p", "tanh", "power"])
def test_special_values_are_numpys(precision, name):
    backend = get_backend("native", precision)
    x = backend.asarray(SPECIAL)
    operands = (x[:, None], x) if name == "power" else (x,)
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(*operands)
    got = getattr(backend.xp, name)(*operands)
    np.testing.assert_allclose(got, expected, rtol=30 * np.finfo(backend.dtype).eps, strict=True)
