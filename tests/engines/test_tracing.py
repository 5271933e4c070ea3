"""Each of NumPy's operations in a fused kernel, against NumPy itself."""

import copy

import numpy as np
import pytest

from gpumse.compute import Lanes, get_backend
from gpumse.compute.elementary import ELEMENTARY
from gpumse.compute.tracing import operations
from gpumse.compute.tracing.program import Program
from gpumse.compute.tracing.refusal import Untraceable

HARD = [0, -0.0, 0.5, -0.5, 1, -1, 1.5, 2.5, -2.5, 7, 3e7 + 2, 1e17, np.inf, -np.inf, np.nan]
UFUNCS = sorted({*operations.ARITHMETIC, *operations.TESTS, *operations.LOGIC} - {*ELEMENTARY})
ROWS = 6


def lanes_of(precision, count):
    return Lanes(get_backend("native", precision), {}, {}, np.arange(count), seed=1)


def fused(function, lanes):
    return Program.of(function, lanes, by_replicate=True)(lanes, np.zeros(1, int))


@pytest.mark.parametrize("wide", [False, True], ids=["working", "float64"])
def test_every_exact_ufunc_on_hard_numbers(precision, wide):
    pairs = np.array(np.meshgrid(HARD, HARD), f"float{precision}").reshape(2, -1)

    def results(lanes):
        operands = [lanes.spread(row) for row in pairs]
        operands = [x.astype(np.float64) * 1.1 for x in operands] if wide else operands
        for name in UFUNCS:
            ufunc = getattr(np, name)
            yield name, ufunc(*operands[: ufunc.nin])

    lanes = lanes_of(precision, pairs.shape[-1])
    with np.errstate(all="ignore"):
        expected = dict(results(lanes))
    for name, values in fused(results, lanes).items():
        np.testing.assert_array_equal(values, expected[name], name, strict=True)


def in_place(x):
    y = x.copy()
    view = y[:]
    view *= 2
    y += 1
    return view


def copies(x):
    y = x.copy()
    for other in (copy.copy(y), copy.deepcopy(y), y.astype(y.dtype)):
        other += 1
    same = y.astype(y.dtype, copy=False)
    same *= 3
    return y


ARRAY_CODE = {
    "sum": lambda x: x.sum(axis=0),
    "count": lambda x: (x > 0).sum(axis=0),
    "share": lambda x: np.mean(x > 0, axis=0),
    "sd": lambda x: x.std(axis=0, ddof=1),
    "extremes": lambda x: x.max(axis=0) - np.min(x, axis=0),
    "first": lambda x: (x > 0.5).argmax(axis=0) + 10 * np.argmin(x, axis=0),
    "any and all": lambda x: (x > 1).any(axis=0) ^ np.all(x > -1, axis=0),
    "steps": lambda x: np.diff(x, axis=0),
    "slices": lambda x: x[::-2] - x[1:4] * x[-1],
    "nothing": lambda x: x[:0].sum(axis=0),
    "weights": lambda x: x * 0.9 ** np.arange(ROWS)[:, None],
    "whole numbers": lambda x: (x * 9).astype(int) // 2 - (x * 9).astype(int) % 4,
    "rounding": lambda x: np.round(x, 2) + (x * 1000).round(-2),
    "clip": lambda x: np.clip(x, -0.5, x[0]) + x.clip(max=0),
    "like": lambda x: np.where(x > 0, np.ones_like(x), np.full_like(x, 3)),
    "powers": lambda x: x**2 + abs(x) ** 0.5 - x**-3 + abs(x) ** x + 2**x,
    "exponentials": lambda x: np.exp(x) + np.log(abs(x)) + np.tanh(x) * np.expm1(np.log1p(x * x)),
    "in place": in_place,
    "copies": copies,
    "kept axes": lambda x: x - x.mean(axis=0, keepdims=True) + np.max(x, 0, keepdims=True),
    "range": lambda x: np.ptp(x, axis=np.int64(0)),
    "second steps": lambda x: np.diff(x, 2, 0) + np.diff(x > 0, axis=0)[1:],
    "select": lambda x: np.select([x < -0.5, x < 0.5], [1, x], default=0.1),
    "select numbers": lambda x: np.select([x < -0.5, x < 0.5], [0.1, 0.7]),
    "no NaN": lambda x: np.nan_to_num(np.where(x > 1, np.inf, np.where(x > 0, np.nan, x)), nan=2),
}


@pytest.mark.parametrize("yearly", [False, True], ids=["by age", "by year"])
def test_array_code_on_rows_of_either_kind(precision, yearly):
    lanes = lanes_of(precision, 50)

    def results(lanes):
        x = lanes.normal("x", 0, ROWS)
        if yearly:
            history = lanes.history(ROWS)
            history[...] = x
            x = history
        return ((name, code(x)) for name, code in ARRAY_CODE.items())

    expected = dict(results(lanes))
    eager = dict(results(lanes.for_user_code()))
    rounding = 200 * np.finfo(lanes.backend.dtype).eps
    for name, values in fused(lambda lanes: results(lanes.for_user_code()), lanes).items():
        np.testing.assert_allclose(values * 1, expected[name] * 1, rounding, rounding, err_msg=name)
        np.testing.assert_array_equal(values, eager[name], name)


ACROSS_LANES = {
    "a lane": lambda x: x[0][0],
    "some lanes": lambda x: x[:, :1],
    "an axis after the lanes": lambda x: x[0][:, None],
    "a sum of all": lambda x: x.sum(),
    "a mean of the lanes": lambda x: x.mean(axis=-1),
    "a reshaping": lambda x: x.reshape(-1),
    "a transposition": lambda x: x.T,
    "a join of lanes": lambda x: np.concatenate([x[0], x[1]]),
    "a mask": lambda x: x[x > 0],
    "numbers of its own for each lane": lambda x: x + np.arange(x.shape[-1]),
    "the values": lambda x: np.asarray(x),
}


@pytest.mark.parametrize("code", ACROSS_LANES.values(), ids=ACROSS_LANES)
def test_what_mixes_lanes_is_never_traced(code):
    with pytest.raises(Untraceable):
        Program.of(lambda lanes: [("x", code(lanes.normal("x", 0, 2)))], lanes_of(64, 5))


def test_narrow_integers_that_may_wrap_are_never_traced():
    with pytest.raises(Untraceable, match="of int8"):
        fused(lambda lanes: [("x", lanes.normal("x", 0).astype(np.int8) * 100)], lanes_of(64, 5))


def test_a_row_of_a_history_that_is_written_in_later_is_not_read_stale():
    def stale(lanes):
        history = lanes.history(3, fill=1)
        doubled = 2 * history
        history[0] = lanes.normal("x", 0)
        yield "x", doubled

    with pytest.raises(Untraceable, match="written in since"):
        Program.of(stale, lanes_of(64, 5))
