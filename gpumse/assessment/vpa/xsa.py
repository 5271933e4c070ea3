"""Extended Survivors Analysis (Shepherd 1999), and the NumPy twin of kernels/assessment/xsa.h.

A cohort is named by the year in which it reaches the oldest true age. Each index value's estimate
of the log survivors is the present one plus its residual.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import StrictBool

from gpumse.assessment.inputs import Fit, Inputs, Layout
from gpumse.assessment.vpa.base import launch_fit
from gpumse.assessment.vpa.cohorts import Cohorts, survivors_at
from gpumse.assessment.vpa.extrapolation import REMEMBERED_STEPS, Extrapolation
from gpumse.assessment.vpa.tuned import (
    TUNING_INPUTS,
    TUNING_INTEGERS,
    TUNING_OUTPUTS,
    TUNING_SCRATCH,
    TunedVpa,
    TuningIndices,
    example_tuning,
    log_available,
    series_table,
    timing,
)
from gpumse.compute import Array, Backend, Indices, Kernel, Reals, total
from gpumse.errors import InputError
from gpumse.parameters import Count, Parameter, Positive, Whole
from gpumse.variables import ASSESSMENT_VARIABLES, Status, Variable

_FIRST_POWER_ROUND = 6
_AMPLE_ITERATIONS = 5000


def xsa_twin(
    earlier_f: Array,
    earlier_status: Array,
    timing: Array,
    plateau: Array,
    taper: Array,
    minimum_se: Array,
    shrinkage_se: Array,
    tolerance: float,
    max_iterations: int,
    earlier_shift: int,
    shrinkage_years: int,
    shrinkage_ages: int,
    power_ages: int,
    shrunk_ages: int,
    extrapolates: int,
    **data: Any,
) -> tuple[Array, ...]:
    tuning = TuningIndices(**data)
    stock = tuning.stock
    oldest = tuning.stock.oldest
    positions = data["layout"][:, 0]
    plateau = positions[plateau][np.argsort(positions)]
    curved = (tuning.age < power_ages)[:, None]
    tuning.admit((tuning.age <= oldest)[:, None] & (total(tuning.weight) > 1 + curved))
    cohorts = np.arange(stock.years + oldest)
    year = np.minimum(cohorts, stock.last)
    age = oldest - (cohorts - year)
    caught = stock.caught[year, age]
    m = stock.m[year, age]
    warm = earlier_status == Status.SOLVED
    then = np.clip(year + earlier_shift, 0, len(earlier_f) - 1)
    left = survivors_at(caught, earlier_f[then, age], m)
    left = np.where(warm & (left > 0) & np.isfinite(left), left, np.maximum(1, caught))
    active = stock.determined.copy()
    extrapolation = Extrapolation(left)
    count = 0
    for iteration in range(1, max_iterations + 1):
        _rebuild(stock, left)
        regress = warm | (iteration >= _FIRST_POWER_ROUND or not power_ages)
        log_q, power, variance, residuals, error = _regress(
            tuning, timing, plateau, curved & regress
        )
        weight = tuning.prior * tuning.weight / np.fmax(error, minimum_se**2)
        pull = _by_cohort(tuning, weight * residuals)
        precision = _by_cohort(tuning, weight)
        untuned = np.pad(
            precision[: stock.last - 1 : -1] == 0, ((0, stock.ages - oldest - 1), (0, 0))
        )
        ratio = survivors_at(caught, _mean_f(stock, shrinkage_years, shrinkage_ages), m) / left
        pull += np.where(ratio > 0, np.log(ratio) / shrinkage_se**2, 0)
        precision += np.where(ratio > 0, 1 / shrinkage_se**2, 0)
        for young in range(shrunk_ages):
            gap = np.log(stock.n[:, young + 1] / left[-1 - young])
            mean = tuning.mean(gap, taper)
            squares = np.maximum(total(taper * (gap - mean) ** 2), np.finfo(gap.dtype).eps)
            strength = np.maximum(total(taper) - 1, 0) / squares
            pull[-1 - young] += strength * mean
            precision[-1 - young] += strength
        stock.determined &= (precision != 0).all(axis=0)
        count = count + active
        moved = abs(pull / precision).max(axis=0)
        active = active & stock.determined & ((moved > tolerance) | ~regress)
        if not active.any():
            break
        step = pull / precision
        if extrapolates:
            step = extrapolation.improve(step, active & regress)
        left = np.where(active, left * np.exp(step), left)
    stock.fish_plus_group()
    status = np.where(active, Status.NOT_CONVERGED, Status.SOLVED)
    power = np.where(total(tuning.weight) > 0, power, np.nan)
    return (
        *stock.outputs(status),
        count,
        untuned,
        *tuning.outputs(log_q, variance, residuals),
        power,
    )


def _rebuild(stock: Cohorts, left: Array) -> None:
    stock.step_back(stock.last, left[stock.last :][::-1])
    for year in reversed(range(stock.last)):
        older = stock.n[year + 1, 1 : stock.oldest + 1]
        stock.step_back(year, np.concatenate([older, left[year : year + 1]]))


def _regress(
    tuning: TuningIndices, timing: Array, plateau: Array, curved: Array
) -> tuple[Array, ...]:
    """Each series' line, its residuals in log N, and the variance of each prediction."""
    stock = tuning.stock
    weight = tuning.weight
    cells = slice(tuning.first, None), np.minimum(tuning.age, stock.oldest)
    n = stock.n[cells]
    z = stock.f[cells] + stock.m[cells]
    raw = tuning.value - log_available(n, z, timing[:, 0], timing[:, 1])
    size = total(weight)
    level = tuning.mean(raw, weight)
    mean_n = tuning.mean(np.log(n), weight)
    level = np.where(size[plateau] > 0, level[plateau], level)
    x = np.log(n) - mean_n
    spread = np.maximum(total(weight * x**2), np.finfo(x.dtype).tiny)
    excess = np.where(curved, total(weight * x * (raw - level)) / spread, 0)
    residuals = (raw - level - excess * x) / (1 + excess)
    squares = total(weight * residuals**2)
    variance = squares / (size - 1 - curved)
    leverage = 1 / size + np.where(curved, (x + residuals) ** 2 / (spread + squares), 0)
    return level - excess * mean_n, 1 + excess, variance, residuals, variance * (1 + leverage)


def _by_cohort(tuning: TuningIndices, values: Array) -> Array:
    """Sums along cohorts, which fade by exp(-F) at each age that they pass through."""
    stock = tuning.stock
    sums = np.zeros((stock.years + stock.oldest, values.shape[-1]), values.dtype)
    for age in range(stock.oldest + 1):
        passing = sums[tuning.first + stock.oldest - age :][: tuning.span]
        for series in np.flatnonzero(tuning.age == age):
            passing += values[:, series]
        passing *= np.exp(-stock.f[tuning.first :, age])
    return sums


def _mean_f(stock: Cohorts, years: int, ages: int) -> Array:
    """The F that each cohort's last catch is shrunk towards. Zero Fs are left out."""
    younger = stock.f[:, stock.oldest - ages : stock.oldest].swapaxes(0, 1)
    earlier = stock.f[-1 - years : -1, : stock.oldest][:, ::-1]
    return np.concatenate([total(f) / (f > 0).sum(0, f.dtype) for f in (younger, earlier)])


class Xsa(TunedVpa):
    """Extended Survivors Analysis, with the conventions of FLXSA and Lowestoft VPA 3.1.

    Every index value of a cohort estimates its survivors, and their weighted mean is iterated.

    >>> Xsa(plateau_age=3, shrinkage_se=1).shrinkage_se
    1.0
    """

    kind: ClassVar[str] = "xsa"
    returns: ClassVar[Mapping[str, Variable]] = {
        **TunedVpa.returns,
        "catchability_power": ASSESSMENT_VARIABLES["catchability_power"],
    }
    starts_warm: ClassVar[bool] = False
    """It can have several solutions, and must find the one that a fresh fit would."""

    catch_equation: Literal["exact", "pope"] = "pope"
    """How a cohort is stepped back: by Pope's approximation, or by the exact catch equation.
    Where F is known, N always comes from the exact equation."""
    taper_years: Positive | None = Parameter(20)
    """The reach of the taper, in years: a value k years before the last has the weight
    (1 - (k / taper_years)^p)^p. None turns the taper off."""
    max_iterations: Count = _AMPLE_ITERATIONS
    """After so many iterations, the fit counts as not converged. FLXSA stops after 30. With a limit
    below the default every iteration is FLXSA's; otherwise the last ones are extrapolated."""
    plateau_age: Whole | None = None
    """Older ages take this age's catchability, or that of the fleet's youngest age if it is older
    (FLXSA's `qage`). By default every age has its own."""
    power_age: Whole | None = None
    """Up to this age the index is a power of abundance (`rage`). By default it is at no age."""
    population_shrinkage: StrictBool = True
    """Whether survivors up to `power_age` are pulled towards their geometric mean (`shk.n`)."""
    minimum_se: Positive = Parameter(0.3)
    """No series counts as more precise than this standard error, in logs (`min.nse`)."""
    f_shrinkage: StrictBool = True
    """Whether each cohort's last F is pulled towards a mean F (`shk.f`)."""
    shrinkage_se: Positive = Parameter(0.5)
    """The standard error of that mean F, in logs (`fse`)."""
    shrinkage_years: Count = 5
    """How many earlier years give the mean F for the last year (`shk.yrs`)."""
    shrinkage_ages: Count = 5
    """How many younger ages give the mean F for the oldest true age (`shk.ages`)."""

    def check(self) -> None:
        plateau = self.plateau_age
        power = self.power_age
        if plateau is not None and power is not None and plateau <= power:
            raise InputError(f"must be above power_age, which is {power}", ("plateau_age",))

    def fit(
        self, backend: Backend, inputs: Inputs, start: Fit | None = None, *, residuals: bool = False
    ) -> Fit:
        layout = inputs.layout
        power_ages = self._power_ages(inputs.layout)
        shrinkage_se = inputs.settings.take(self.shrinkage_se) if self.f_shrinkage else [np.inf]
        arguments = self._tuning_arguments(backend, inputs, start, residuals) | {
            "timing": timing(backend, layout),
            "plateau": backend.asarray(self._plateau(layout), np.int32),
            "taper": backend.asarray(self.taper(inputs, inputs.years)),
            "minimum_se": inputs.take(backend, self.minimum_se),
            "shrinkage_se": backend.asarray(shrinkage_se),
            "earlier_shift": inputs.first_year - start.first_year if start else 0,
            "shrinkage_years": min(self.shrinkage_years, len(inputs.years) - 1),
            "shrinkage_ages": min(self.shrinkage_ages, self.oldest(layout)),
            "power_ages": power_ages,
            "shrunk_ages": power_ages if self.population_shrinkage else 0,
            "extrapolates": int(self.max_iterations >= _AMPLE_ITERATIONS),
        }
        return launch_fit(backend, XSA, inputs, arguments)

    def with_closures(self, inputs: Inputs, closed: Array) -> Inputs:
        """Keep only the oldest ages' sentinel catch, lest shrinkage pull its F up to the usual."""
        caught = inputs.catch_numbers.copy()
        young = slice(self.oldest(inputs.layout))
        caught[:, young] *= ~closed[:, young]
        return replace(inputs, catch_numbers=caught)

    def _power_ages(self, layout: Layout) -> int:
        oldest = layout.ages[self.oldest(layout)]
        if self.power_age is None:
            return 0
        if self.power_age >= oldest:
            raise InputError(f"must be below the oldest true age, {oldest}", ("power_age",))
        return sum(age <= self.power_age for age in layout.ages)

    def _plateau(self, layout: Layout) -> list[int]:
        """Whose catchability each series takes: its fleet's youngest on the plateau, or its own.

        Both are rows of the series table.
        """
        youngest = dict[int, int]()
        sources = []
        for row, position in enumerate(series_table(layout)[:, 0].tolist()):
            series = layout.series[position]
            is_level = self.plateau_age is not None and layout.ages[series.age] >= self.plateau_age
            sources.append(youngest.setdefault(series.fleet, row) if is_level else row)
        return sources


def _example(rng: np.random.Generator, lanes: int) -> dict[str, Any]:
    return example_tuning(rng, lanes, ages=6) | {
        "timing": np.tile([[0.0], [1.0]], (12, 1, 1)),
        "plateau": np.array([0, 1, 2, 3, 4, 5, 6, 7, 6, 7, 6, 7], np.int32),
        "taper": np.linspace(0.4, 1, 12)[:, None],
        "minimum_se": np.full(1, 0.3),
        "shrinkage_se": rng.uniform(0.5, 2, lanes),
        "earlier_shift": 0,
        "shrinkage_years": 5,
        "shrinkage_ages": 3,
        "power_ages": 1,
        "shrunk_ages": 1,
        "extrapolates": 1,
    }


XSA = Kernel(
    "xsa",
    "assessment/xsa.h",
    inputs=TUNING_INPUTS
    | {
        "timing": Reals("series", 2),
        "plateau": Indices("series"),
        "taper": Reals("years"),
        "minimum_se": Reals(),
        "shrinkage_se": Reals(),
    },
    outputs=TUNING_OUTPUTS | {"catchability_power": Reals("series")},
    integers=(
        *TUNING_INTEGERS,
        *("earlier_shift", "shrinkage_years", "shrinkage_ages", "power_ages", "shrunk_ages"),
        "extrapolates",
    ),
    scratch=TUNING_SCRATCH
    | {
        "by_cohort": lambda n: 3 * (n["years"] + n["ages"]),
        "by_year": lambda n: (1 + n["series"]) * n["span"],
        "steps": lambda n: (2 + 2 * REMEMBERED_STEPS) * (n["years"] + n["ages"]),
    },
    twin=xsa_twin,
    example=_example,
    tolerance=(1e-9, 2e-3),
)
