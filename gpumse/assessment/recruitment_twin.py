"""The kernel that fits a stock-recruit curve, and its twin. kernels/recruitment_fit.h says why."""

from typing import Any

import numpy as np

from gpumse.compute import Array, Indices, Kernel, Reals, Statuses, total
from gpumse.population.curves import Form
from gpumse.variables import Status

_LEAST_RICKER = 1e-6
_MOST_BEVERTON_HOLT = 0.9999
_NODES = 24


class _Pairs:
    """Log SSB `x`, log recruits `y` and SSB `s`, each over its geometric mean."""

    def __init__(self, ssb: Array, recruits: Array, weight: Array, form: int) -> None:
        self.weight, self.form, self.total = weight, form, total(weight)
        self.mean_x, self.mean_y = self.mean(np.log(ssb)), self.mean(np.log(recruits))
        self.x, self.y = np.log(ssb) - self.mean_x, np.log(recruits) - self.mean_y
        self.s = np.exp(self.x)
        self.negligible = 16 * np.finfo(ssb.dtype).eps

    def mean(self, values: Array) -> Array:
        return total(self.weight * values) / self.total

    def covariance(self, first: Array, second: Array) -> Array:
        return self.mean(first * second) - self.mean(first) * self.mean(second)

    def excess(self, p: Array) -> Array:
        """Log recruits less the log of the shape."""
        if self.form == Form.BEVERTON_HOLT:
            return self.y - self.x + np.log(p + (1 - p) * self.s)
        if self.form == Form.RICKER:
            return self.y - self.x + p * self.s
        return self.y - np.minimum(self.x - p, 0) if self.form == Form.HOCKEY_STICK else self.y

    def variance(self, p: Array) -> Array:
        excess = self.excess(p)
        return self.mean((excess - self.mean(excess)) ** 2)


def _ricker(pairs: _Pairs) -> tuple[Array, Array]:
    spread = pairs.covariance(pairs.s, pairs.s)
    fall = -pairs.covariance(pairs.s, pairs.y - pairs.x) / spread
    fall = np.where(spread > pairs.negligible, fall, 0)
    return np.maximum(fall, _LEAST_RICKER), fall < _LEAST_RICKER


def _beverton_holt(pairs: _Pairs) -> tuple[Array, Array]:
    t = np.linspace(0, 1, _NODES + 1, dtype=pairs.x.dtype)
    nodes = _MOST_BEVERTON_HOLT * (t * t * (3 - 2 * t))
    best = np.argmin([pairs.variance(node) for node in nodes], axis=0)
    low, high = nodes[np.maximum(best - 1, 0)], nodes[np.minimum(best + 1, _NODES)]
    for _ in range(44 if t.dtype == np.float64 else 20):
        p = (low + high) / 2
        falling = pairs.covariance(pairs.excess(p), (1 - pairs.s) / (p + (1 - p) * pairs.s)) < 0
        low, high = np.where(falling, p, low), np.where(falling, high, p)
    return low, (low <= 0) | (high >= nodes[-1])


def _hockey_stick(pairs: _Pairs) -> tuple[Array, Array]:
    x, y, used = pairs.x, pairs.y, pairs.weight > 0
    lowest, highest = np.where(used, x, np.inf).min(axis=0), np.where(used, x, -np.inf).max(axis=0)
    candidates = []
    for start in x:
        below, above = pairs.weight * (x <= start), pairs.weight * (x > start)
        free = total(above * y) / total(above) - total(below * (y - x)) / total(below)
        end = np.where(above > 0, x, highest).min(axis=0)
        candidates.append(np.fmin(np.fmax(free, start), end))
    variances = np.where(used, [pairs.variance(p) for p in candidates], np.inf)
    best = np.take_along_axis(np.array(candidates), variances.argmin(axis=0)[None], axis=0)[0]
    return best, (best <= lowest) | (best >= highest)


def _autocorrelation(pairs: _Pairs, residuals: Array, follows: Array) -> Array:
    later = np.flatnonzero(follows[1:]) + 1
    if len(later) < 3:
        return np.zeros_like(residuals[0])
    before, now = (e - total(e) / len(e) for e in (residuals[later - 1], residuals[later]))
    spread = np.sqrt(total(before * before) * total(now * now))
    return np.where(spread > pairs.negligible, total(before * now) / spread, 0)


def _twin(
    ssb: Array, recruits: Array, weight: Array, breakpoint: Array, follows: Array, form: int
) -> tuple[Array, ...]:
    pairs = _Pairs(ssb, recruits, weight, form)
    p, on_bound = np.zeros_like(breakpoint), np.zeros(len(breakpoint), bool)
    if form == Form.RICKER:
        p, on_bound = _ricker(pairs)
    elif form == Form.BEVERTON_HOLT:
        p, on_bound = _beverton_holt(pairs)
    elif form == Form.HOCKEY_STICK:
        (p, on_bound), fixed = _hockey_stick(pairs), breakpoint > 0
        p, on_bound = np.where(fixed, np.log(breakpoint) - pairs.mean_x, p), on_bound & ~fixed
    level = pairs.mean(pairs.excess(p))
    height, scale = np.exp(level + pairs.mean_y), np.exp(pairs.mean_x)
    a, b = {
        Form.CONSTANT: (height, p),
        Form.BEVERTON_HOLT: (height / (1 - p), scale * p / (1 - p)),
        Form.RICKER: (height / scale, p / scale),
        Form.HOCKEY_STICK: (height, scale * np.exp(p)),
    }[Form(form)]
    rho = _autocorrelation(pairs, pairs.excess(p) - level, follows)
    return a, b, np.sqrt(pairs.variance(p)), rho, np.where(on_bound, Status.CAPPED, Status.SOLVED)


def _example(rng: np.random.Generator, lanes: int) -> dict[str, Any]:
    ssb = rng.permutation(np.geomspace(50, 2000, 14))[:, None]
    return {
        "ssb": ssb,
        "recruits": 900 * ssb / (300 + ssb) * rng.lognormal(0, 0.1, (14, lanes)),
        "weight": rng.integers(1, 3, (14, lanes)).astype(float),
        "breakpoint": np.zeros(1),
        "follows": np.arange(14) != 5,
        "form": int(Form.BEVERTON_HOLT),
    }


RECRUITMENT_FIT = Kernel(
    "recruitment_fit",
    "recruitment_fit.h",
    inputs={
        "ssb": Reals("pairs"),
        "recruits": Reals("pairs"),
        "weight": Reals("pairs"),
        "breakpoint": Reals(),
        "follows": Indices("pairs"),
    },
    integers=("form",),
    outputs={"a": Reals(), "b": Reals(), "sigma": Reals(), "rho": Reals(), "status": Statuses()},
    scratch={"logs": lambda sizes: 3 * sizes["pairs"]},
    twin=_twin,
    example=_example,
    tolerance=(1e-11, 1e-4),
)
