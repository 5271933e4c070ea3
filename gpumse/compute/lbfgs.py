"""One step of projected L-BFGS in every lane: the kernel of kernels/core/lbfgs.h, and its twin."""

from typing import Any

import numpy as np

from gpumse.compute.kernel import Array, Kernel, Reals
from gpumse.compute.sums import total

_ARMIJO = 1e-4
_LONGEST_STRIDE = 1e12


def _inverse_hessian(direction: Array, secants: Array, stride: Array) -> Array:
    """The two-loop recursion, newest secant first. One that does not curve upwards is left out."""
    factors = []
    for step, change in secants:
        bend = total(step * change)
        inverse = np.where(bend * stride > 1e-8 * total(step * step), 1 / bend, 0)
        along = total(step * direction) * inverse
        direction = direction - along * change
        factors.append((inverse, along))
    direction = direction * stride
    for (step, change), (inverse, along) in zip(secants[::-1], factors[::-1], strict=True):
        direction = direction + (along - inverse * total(change * direction)) * step
    return direction


def _onward(point: Array, gradient: Array, secants: Array, stride: Array) -> Array:
    plain = point - stride * gradient
    free = (plain > 0) & (plain < 1)
    step = _inverse_hessian(-gradient * free, secants * free, stride)
    proposal = np.where(free, point + step, plain).clip(0, 1)
    return np.where(total((proposal - point) * gradient) < 0, proposal, plain.clip(0, 1))


def _descend(
    point: Array,
    value: Array,
    gradient: Array,
    trial: Array,
    trial_value: Array,
    trial_gradient: Array,
    stride: Array,
    fresh: Array,
    tolerance: Array,
    history: Array,
    newest: int,
) -> tuple[Array, ...]:
    limits = np.finfo(point.dtype)
    anew = fresh > 0
    secant = np.where(anew, 0, np.stack([trial - point, trial_gradient - gradient]))
    before = total(secant[0] * gradient)
    after = total(secant[0] * trial_gradient)
    rise = trial_value - value
    length = abs(secant[0]).max(axis=0)
    level = (rise <= 16 * limits.eps * np.maximum(abs(value), 1)) & (after <= -0.8 * before)
    better = anew | (rise <= _ARMIJO * before) | level
    point = np.where(better, trial, point)
    gradient = np.where(better, trial_gradient, gradient)

    step, change = secant = np.where(np.isfinite(after), secant, 0)
    bend = total(step * change)
    turn = total((step != 0) * change * change)
    longer = np.where(better & ~anew, 4 * stride, stride)
    stride = np.fmin(np.where(bend > 0, bend / turn, longer), _LONGEST_STRIDE)
    steepest = abs((point - gradient).clip(0, 1) - point).max(axis=0)
    settled = better & (steepest <= tolerance)
    settled |= ~anew & (length <= (1e-11 if limits.bits == 64 else 1e-6))

    secants = np.concatenate([secant[None], history[newest - np.arange(len(history))]])
    back = np.fmin(np.fmax(before / (2 * (before - rise)), 0.1), 0.5)
    onward = _onward(point, gradient, secants, stride)
    proposal = np.where(better, onward, point + back * (trial - point))
    value = np.where(better, trial_value, value)
    return point, value, gradient, np.where(settled, point, proposal), stride, settled, secant


def _example(rng: np.random.Generator, lanes: int) -> dict[str, Any]:
    """A quadratic bowl in each lane, whose bottom may lie outside the box."""
    shape = (6, lanes)
    bottom = rng.uniform(-0.3, 1.3, shape)
    curvature = rng.uniform(1, 4, shape)
    point = rng.uniform(0, 1, shape)
    trial = (point + rng.uniform(0.2, 5, lanes) * (bottom - point)).clip(0, 1)
    steps = rng.normal(0, 0.1, (3, *shape))
    return {
        "point": point,
        "value": (curvature * (point - bottom) ** 2).sum(axis=0) / 2,
        "gradient": curvature * (point - bottom),
        "trial": trial,
        "trial_value": (curvature * (trial - bottom) ** 2).sum(axis=0) / 2,
        "trial_gradient": curvature * (trial - bottom),
        "stride": rng.uniform(0.2, 0.5, lanes),
        "fresh": rng.random(lanes) < 0.2,
        "tolerance": np.array([0.1]),
        "history": np.stack([steps, curvature * steps], axis=1),
        "newest": 1,
    }


_VECTOR = Reals("unknowns")

DESCEND = Kernel(
    "descend",
    "core/lbfgs.h",
    inputs={
        "point": _VECTOR,
        "value": Reals(),
        "gradient": _VECTOR,
        "trial": _VECTOR,
        "trial_value": Reals(),
        "trial_gradient": _VECTOR,
        "stride": Reals(),
        "fresh": Reals(),
        "tolerance": Reals(),
        "history": Reals("memory", 2, "unknowns"),
    },
    integers=("newest",),
    outputs={
        "next_point": _VECTOR,
        "next_value": Reals(),
        "next_gradient": _VECTOR,
        "next_trial": _VECTOR,
        "next_stride": Reals(),
        "settled": Reals(),
        "secant": Reals(2, "unknowns"),
    },
    scratch={
        "secant_rows": lambda sizes: 2 * (sizes["memory"] + 1) * sizes["unknowns"],
        "factors": lambda sizes: 2 * (sizes["memory"] + 1),
        **dict.fromkeys(("best", "slopes", "direction", "free"), lambda sizes: sizes["unknowns"]),
    },
    twin=_descend,
    example=_example,
)
