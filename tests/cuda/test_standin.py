"""Ordinary array code gives NumPy's answers, and the counters count. Other tests rest on both."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

OPERATIONS = {
    "arithmetic": lambda xp, x: (x + 1) * x[0] / (2 - x) ** 2,
    "functions": lambda xp, x: xp.exp(x) + xp.log1p(x) + xp.sqrt(x) + xp.floor(abs(-x)),
    "where": lambda xp, x: xp.where((x > 0.2) & ~(x > 0.7), x, xp.nan),
    "clip": lambda xp, x: xp.clip(xp.maximum(x, x[1]), 0.3, 0.6),
    "isfinite": lambda xp, x: xp.isfinite(xp.where(x > 0.5, x, xp.inf)),
    "frexp and ldexp": lambda xp, x: xp.ldexp(xp.frexp(x)[0], xp.frexp(x)[1] + 1),
    "small integers": lambda xp, x: ((x * 99).astype("int8") // 7 % 3).astype("uint32") << 30,
    "take": lambda xp, x: xp.take(x, xp.arange(4, 0, -1), axis=0),
    "take_along_axis": lambda xp, x: xp.take_along_axis(x, x.argmax(axis=0)[None], axis=0),
    "tile and repeat": lambda xp, x: xp.tile(x, (1, 2)).repeat(2, axis=0),
    "join": lambda xp, x: xp.stack([xp.concatenate([x[:1], x[2:]])] * 10),
    "pad and roll": lambda xp, x: xp.roll(xp.pad(x, ((1, 0), (0, 2))), 1, axis=0),
    "sum": lambda xp, x: x.astype("float32").sum(axis=1, dtype="float64"),
    "mean and std": lambda xp, x: x.mean(axis=0) + x.std(axis=0),
    "extremes": lambda xp, x: x.max(axis=1) - x.min() + x.argmin(axis=1),
    "any and all": lambda xp, x: (x > 0.9).any(axis=0) ^ (x > 0.1).all(axis=0),
    "cumsum by row": lambda xp, x: xp.cumsum(x, axis=0),
    "cumsum": lambda xp, x: xp.cumsum(x),
    "mask": lambda xp, x: x[x > 0.5],
    "bincount": lambda xp, x: xp.bincount((x[0] * 5).astype("int32"), weights=x[1]),
    "interp": lambda xp, x: xp.interp(x, xp.arange(3.0) / 2, x[0, :3].copy()),
}
VALUES = np.random.default_rng(1).random((5, 700))


@pytest.mark.parametrize("name", OPERATIONS)
def test_array_code_agrees_with_numpy(cupy, name):
    got = OPERATIONS[name](cupy, cupy.asarray(VALUES))
    expected = OPERATIONS[name](np, VALUES)
    np.testing.assert_allclose(got.get(), expected, rtol=1e-12, strict=True)


def test_threads_share_the_device(cupy):
    def work(scale):
        return sum((cupy.asarray(VALUES) * scale).sum(axis=1) for _ in range(20)).get()

    with ThreadPoolExecutor(4) as pool:
        totals = list(pool.map(work, range(8)))
    np.testing.assert_allclose(totals, np.outer(range(8), 20 * VALUES.sum(axis=1)))


def test_launches_and_copies_are_counted(cupy, count):
    x = cupy.asarray(VALUES)
    assert count(lambda: cupy.asarray(VALUES)) == {"uploads": 1}
    assert count(lambda: x * x + x) == {"launches": 2}
    waiting = count(lambda: bool((x > 0).any()))
    assert waiting == {"launches": 2, "downloads": 1, "downloaded bytes": 1}
