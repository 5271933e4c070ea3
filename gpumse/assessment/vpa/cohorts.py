"""Cohorts rebuilt from their catches: the NumPy twin of kernels/assessment/cohorts.h."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpumse.compute import Array, Reals, Statuses, YearlyReals, total
from gpumse.compute.kernel import Argument, Sizes
from gpumse.variables import Status

PLUS_GROUPS = ("none", "accumulating", "lifetime")

STOCK_INPUTS: dict[str, Argument] = {
    "catch_numbers": Reals("years", "ages"),
    "natural_mortality": Reals("years", "ages"),
    "stand_in": Reals(),
}
STOCK_INTEGERS = ("plus_group", "pope")
STOCK_OUTPUTS: dict[str, Argument] = {
    "numbers": YearlyReals("years", "ages"),
    "fishing_mortality": YearlyReals("years", "ages"),
    "survivors": Reals("ages"),
    "status": Statuses(),
}
STOCK_SCRATCH: dict[str, Callable[[Sizes], int]] = {
    "cells": lambda sizes: 6 * (sizes["years"] + 1) * (sizes["ages"] + 1)
}


def mean_alive(z: Array) -> Array:
    """The mean share alive while a mortality z acts."""
    z = np.maximum(z, np.finfo(z.dtype).eps)
    return -np.expm1(-z) / z


def survivors_at(caught: Array, f: Array, m: Array) -> Array:
    """The survivors of a catch that was taken at a known F."""
    return caught * (f + m) / (f * np.expm1(f + m))


class Cohorts:
    """Numbers and F by (year, age, lane), filled in from the last year backwards."""

    def __init__(
        self,
        catch_numbers: Array,
        natural_mortality: Array,
        stand_in: Array,
        plus_group: int,
        pope: int,
    ) -> None:
        self.caught = catch_numbers.copy()
        self.m = natural_mortality
        self.plus_group = PLUS_GROUPS[plus_group]
        self.pope = pope
        self.years, self.ages = self.caught.shape[:2]
        self.last = self.years - 1
        self.oldest = self.ages - (2 if plus_group else 1)
        at_oldest = self.caught[:, self.oldest]
        at_oldest[:] = np.where(at_oldest == 0, stand_in, at_oldest)
        valid = np.isfinite(self.caught + self.m) & (self.caught >= 0) & (self.m >= 0)
        self.determined = valid.all(axis=(0, 1)) & (at_oldest > 0).all(axis=0)
        self.n = np.ones_like(self.caught)
        self.f = np.ones_like(self.caught)

    def step_back(self, year: int, survivors: Array) -> None:
        """F and N of the youngest ages, from their catches and survivors."""
        cells = year, slice(len(survivors))
        m = self.m[cells]
        c = self.caught[cells] / survivors
        f = np.log1p(c * np.exp(-m / 2))
        for _ in range(0 if self.pope else 4):
            z = np.maximum(f + m, np.finfo(f.dtype).tiny)
            growth = np.expm1(z)
            f = f - np.where(c > 0, (f * growth - c * z) / (m * growth / z + f * (growth + 1)), 0)
        self.f[cells] = f
        self.n[cells] = survivors * np.exp(f + m)

    def fish(self, year: int | slice, age: int, f: Array) -> None:
        """N from the catch and a known F."""
        z = f + self.m[year, age]
        dying = 1 if self.plus_group == "lifetime" and age > self.oldest else -np.expm1(-z)
        self.f[year, age] = f
        self.n[year, age] = self.caught[year, age] * z / (f * dying)

    def fish_oldest(self, year: int, mean_ages: int, ratio: Array) -> None:
        younger = self.f[year, self.oldest - mean_ages : self.oldest]
        self.fish(year, self.oldest, ratio * total(younger) / mean_ages)

    def sweep(self, after: int, first: int, mean_ages: int, ratio: Array) -> None:
        """The years before `after`, down to `first`."""
        for year in reversed(range(first, after)):
            self.step_back(year, self.n[year + 1, 1 : self.oldest + 1])
            self.fish_oldest(year, mean_ages, ratio)

    def fish_plus_group(self) -> None:
        if self.plus_group != "none":
            self.fish(slice(None), self.oldest + 1, self.f[:, self.oldest])

    def outputs(self, status: Array) -> tuple[Array, ...]:
        """The stock, and `status` unless something worse is wrong."""
        left = self.n[-1] * np.exp(-self.f[-1] - self.m[-1])
        survivors = np.concatenate([np.zeros_like(left[:1]), left[:-1]])
        if self.plus_group == "accumulating":
            survivors[-1] += left[-1]
        determined = self.determined & (self.f[:, self.oldest] != 0).all(axis=0)
        finite = np.isfinite(self.n + self.f).all(axis=(0, 1))
        status = np.where(determined, np.where(finite, status, Status.NOT_CONVERGED), Status.CLOSED)
        return *(np.where(determined, x, np.nan) for x in (self.n, self.f, survivors)), status


def example_stock(rng: np.random.Generator, lanes: int) -> tuple[dict[str, Any], Array]:
    """Kernel arguments for 12 years of 7 ages, and the mean numbers behind them."""
    m = np.broadcast_to(np.linspace(0.6, 0.2, 7)[:, None], (12, 7, 1))
    f = np.array([0.3, 0.7, 1, 1, 1, 1, 1])[:, None] * rng.uniform(0.3, 0.9, (12, 1, lanes))
    n = rng.lognormal(7, 0.4, f.shape) * np.exp(-np.arange(7))[:, None]
    for year in range(1, 12):
        n[year, 1:] = (n * np.exp(-f - m))[year - 1, :-1]
    mean = n * mean_alive(f + m)
    arguments = {
        "catch_numbers": f * mean,
        "natural_mortality": m.copy(),
        "stand_in": np.zeros(1),
        "plus_group": 1,
        "pope": 0,
    }
    return arguments, mean
