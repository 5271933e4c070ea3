"""The untuned VPA."""

from typing import Annotated, Any, ClassVar, Literal

import numpy as np

from gpumse.assessment.inputs import Fit, Inputs
from gpumse.assessment.vpa.base import CohortAnalysis, FAtAge, launch_fit
from gpumse.assessment.vpa.cohorts import (
    STOCK_INPUTS,
    STOCK_INTEGERS,
    STOCK_OUTPUTS,
    STOCK_SCRATCH,
    Cohorts,
    example_stock,
    survivors_at,
)
from gpumse.compute import Array, Backend, Kernel, Reals, total
from gpumse.errors import InputError
from gpumse.parameters import Count, Parameter, Positive, Values
from gpumse.parameters.idle import IdleKeys
from gpumse.variables import Status

OLDEST_RULES = ("mean", "given", "linked")


class Vpa(CohortAnalysis):
    """An untuned VPA, from a given F at every age of the last year.

    >>> Vpa(terminal_f=0.5, oldest_rule="linked").catch_equation
    'exact'
    """

    kind: ClassVar[str] = "vpa"

    terminal_f: FAtAge
    """F at every age of the last year, per year."""
    oldest_rule: Literal["mean", "given", "linked"] = "mean"
    """What sets F at the oldest true age in earlier years: the "mean" F of the ages below it;
    "given", in `oldest_f`; or "linked", so that this age and the plus group share the F at which
    they leave exactly the next year's plus group."""
    oldest_ages: Count = 3
    """How many ages below the oldest true age set its F, by their mean."""
    oldest_ratio: Positive = Parameter(1)
    """F at the oldest true age, as a multiple of that mean."""
    oldest_f: Annotated[Parameter, Values(over=("year",), above=0)] | None = None
    """F at the oldest true age by year, which the rule "given" requires and no other reads."""

    def check(self) -> None:
        if self.oldest_rule == "given" and self.oldest_f is None:
            raise InputError('is required with oldest_rule = "given"', ("oldest_f",))
        if self.oldest_rule == "linked" and self.plus_group != "accumulating":
            raise InputError('"linked" needs an accumulating plus group', ("oldest_rule",))

    def idle_keys(self) -> IdleKeys:
        readers = {"oldest_ages": "mean", "oldest_ratio": "mean", "oldest_f": "given"}
        for name, rule in readers.items():
            if rule != self.oldest_rule:
                yield (name,), f'under the rule "{self.oldest_rule}"; set oldest_rule = "{rule}"'

    def fit(
        self, backend: Backend, inputs: Inputs, start: Fit | None = None, *, residuals: bool = False
    ) -> Fit:
        arguments = self._stock_arguments(backend, inputs) | {
            "terminal_f": inputs.take(backend, self.terminal_f, age=inputs.layout.ages),
            "oldest_f": inputs.take(backend, self.oldest_f or Parameter(1), year=inputs.years),
            "oldest_ratio": inputs.take(backend, self.oldest_ratio),
            "mean_ages": min(self.oldest_ages, self.oldest(inputs.layout)),
            "oldest_rule": OLDEST_RULES.index(self.oldest_rule),
        }
        return launch_fit(backend, VPA, inputs, arguments)


def _linked_f(stock: Cohorts, year: int) -> Array:
    caught = stock.caught[year, -2:]
    m = stock.m[year, -2:]
    target = stock.n[year + 1, -1]
    f = np.log1p(total(caught) / target)
    for _ in range(12):
        left = survivors_at(caught, f, m)
        fall = total(left * (m / (f + m) - f / np.expm1(-f - m)))
        f = f * np.exp(np.log(total(left) / target) * total(left) / fall)
    return f


def _twin(
    terminal_f: Array,
    oldest_f: Array,
    oldest_ratio: Array,
    mean_ages: int,
    oldest_rule: int,
    **catches: Any,
) -> tuple[Array, ...]:
    stock = Cohorts(**catches)
    oldest = stock.oldest
    rule = OLDEST_RULES[oldest_rule]
    for age in range(stock.ages):
        stock.fish(stock.last, age, terminal_f[age])
    stock.determined &= (stock.caught[-1, :oldest] > 0).all(axis=0)
    for year in reversed(range(stock.last)):
        stock.step_back(year, stock.n[year + 1, 1 : oldest + 1])
        if rule == "mean":
            stock.fish_oldest(year, mean_ages, oldest_ratio)
        elif rule == "given":
            stock.fish(year, oldest, oldest_f[year])
        else:
            stock.determined &= stock.caught[year + 1, -1] > 0
            stock.fish(year, oldest, _linked_f(stock, year))
        if oldest + 1 < stock.ages:
            stock.fish(year, oldest + 1, stock.f[year, oldest])
    return stock.outputs(Status.SOLVED)


def _example(rng: np.random.Generator, lanes: int) -> dict[str, Any]:
    return example_stock(rng, lanes)[0] | {
        "terminal_f": rng.uniform(0.2, 1, (7, lanes)),
        "oldest_f": np.ones((12, 1)),
        "oldest_ratio": np.ones(1),
        "mean_ages": 3,
        "oldest_rule": 0,
    }


VPA = Kernel(
    "vpa",
    "assessment/vpa.h",
    inputs=STOCK_INPUTS
    | {"terminal_f": Reals("ages"), "oldest_f": Reals("years"), "oldest_ratio": Reals()},
    outputs=STOCK_OUTPUTS,
    integers=(*STOCK_INTEGERS, "mean_ages", "oldest_rule"),
    scratch=STOCK_SCRATCH,
    twin=_twin,
    example=_example,
)
