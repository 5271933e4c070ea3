"""Multi-annual TACs in numba-cuda, one thread a replicate, with gpumse's solves and tolerances.

One launch runs every year, with the stock in registers. With NUMBA_ENABLE_CUDASIM=1 it runs without
a GPU, slowly.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numba import cuda
from numba.cuda.random import (
    init_xoroshiro128p_state,
    xoroshiro128p_dtype,
    xoroshiro128p_normal_float64,
)

from benchmarks.peers import cod
from benchmarks.peers.cod import (
    AGES,
    CAP,
    CATCH_STOP,
    CV,
    EPSILON,
    LIMIT,
    RECRUITS,
    ROUGH_STEPS,
    ROUGH_STOP,
    SELECTIVITY,
    SIGMA,
    SPAWNER,
    TAC_STOP,
    UNFISHED,
    YIELD,
    M,
    numbers_at_ssb,
    statistics,
)

Array: TypeAlias = Any

THREADS = 128
MOST_YEARS = 10
SUMS = 6
device = cuda.jit(device=True)
fate = device(cod.fate)


class Stock(NamedTuple):
    """One thread's arrays by age."""

    numbers: Array
    slopes: Array
    """Of the numbers, by the TAC."""
    surviving: Array
    exposure: Array


class Harvest(NamedTuple):
    effort: float
    step: float
    """How far the effort is from the one at which the stock's fates were worked out."""
    slope: float
    """Of the catch, by the effort."""
    capped: bool


@device
def guess(numbers: Array, tac: float) -> tuple[float, float]:
    """An effort near the one that takes the TAC, and a bound below it."""
    first = 0.0
    second = 0.0
    for a in range(AGES):
        first += numbers[a] * (YIELD[a] * UNFISHED)
        second += numbers[a] * (YIELD[a] * UNFISHED * SELECTIVITY[a])
    inverse = 1 / max(first, 1e-290)
    least = min(tac * inverse, CAP)
    x = min(least * second * inverse, 1.2)
    return min(least * (6 - x) / (6 - 4 * x), CAP), least


@device
def estimate(stock: Stock, tac: float, effort: float, least: float) -> Harvest:
    """One Newton step, with the exposure from its series."""
    caught = 0.0
    falling = 0.0
    for a in range(AGES):
        z = SELECTIVITY[a] * effort + M
        y = z * z
        exposure = 1 / (1 + z / 2 + y * (1 / 12 + y * (y * (1 / 30240) - 1 / 720)))
        rise = 0.5 + z * (1 / 6 + y * (y * (1 / 5040) - 1 / 180))
        biomass = YIELD[a] * stock.numbers[a]
        caught += biomass * exposure
        falling += biomass * SELECTIVITY[a] * exposure * exposure * rise
        stock.exposure[a] = exposure
        stock.surviving[a] = 1 - z * exposure
    miss = tac - effort * caught
    slope = max(caught - effort * falling, 0.05 * caught + 1e-290)
    new = min(max(effort + miss / slope, least, effort / 2), 2 * effort, CAP)
    return Harvest(new, new - effort, slope, new >= CAP and miss > 0)


@device
def solve(stock: Stock, tac: float, trial: float, least: float) -> Harvest:
    """The effort that takes the TAC, by Halley's method."""
    harvest = Harvest(trial, 0.0, 1.0, False)
    for _ in range(30):
        caught = 0.0
        falling = 0.0
        curving = 0.0
        for a in range(AGES):
            surviving, exposure, first, second = fate(SELECTIVITY[a] * trial + M)
            biomass = YIELD[a] * stock.numbers[a]
            caught += biomass * exposure
            falling += biomass * SELECTIVITY[a] * first
            curving += biomass * (SELECTIVITY[a] * SELECTIVITY[a]) * second
            stock.surviving[a] = surviving
            stock.exposure[a] = exposure
        miss = tac - caught * trial
        slope = max(caught - trial * falling, 1e-290)
        newton = miss / slope
        bend = 2 * falling - trial * curving
        effort = trial + newton / min(max(1 - 0.5 * newton * bend / slope, 0.5), 2.0)
        effort = trial if abs(miss) <= 4 * EPSILON * tac else min(max(effort, least), CAP)
        harvest = Harvest(effort, effort - trial, slope, effort >= CAP and miss > 0)
        if abs(effort - trial) <= CATCH_STOP * trial:
            break
        trial = effort
    return harvest


@device
def survival(stock: Stock, harvest: Harvest, a: int) -> float:
    x = SELECTIVITY[a] * harvest.step
    return stock.surviving[a] * (1 - x * (1 - x * (0.5 - x * (1 / 6))))


@device
def grow_older(values: Array, youngest: float) -> None:
    oldest = values[AGES - 1]
    for back in range(1, AGES):
        values[AGES - back] = values[AGES - back - 1]
    values[AGES - 1] += oldest
    values[0] = youngest


@device
def forecast_year(stock: Stock, harvest: Harvest) -> float:
    """Move a year on with mean recruits, and return the effort's slope by the TAC."""
    lost = 0.0
    for a in range(AGES):
        lost += YIELD[a] * stock.exposure[a] * stock.slopes[a]
    rate = 0.0 if harvest.capped else (1 - harvest.effort * lost) / harvest.slope
    for a in range(AGES):
        surviving = survival(stock, harvest, a)
        stock.numbers[a] *= surviving
        stock.slopes[a] = stock.slopes[a] * surviving - SELECTIVITY[a] * rate * stock.numbers[a]
    grow_older(stock.numbers, RECRUITS)
    grow_older(stock.slopes, 0.0)
    return rate


@device
def forecast(
    seen: Array, period: int, tac: float, moved: float, rough: bool, efforts: Array, rates: Array
) -> tuple[float, float]:
    """The SSB after a period at the TAC, and its slope. Starts warm if the TAC has hardly moved."""
    stock = Stock(
        cuda.local.array(AGES, np.float64),
        cuda.local.array(AGES, np.float64),
        cuda.local.array(AGES, np.float64),
        cuda.local.array(AGES, np.float64),
    )
    for a in range(AGES):
        stock.numbers[a] = seen[a]
        stock.slopes[a] = 0.0
    for year in range(period):
        effort, least = guess(stock.numbers, tac)
        if abs(moved) < 0.05 * tac:
            effort = min(max(efforts[year] + rates[year] * moved, least), CAP)
        harvest = estimate(stock, tac, effort, least) if rough else solve(stock, tac, effort, least)
        efforts[year] = harvest.effort
        rates[year] = forecast_year(stock, harvest)
    return weigh(stock.numbers), weigh(stock.slopes)


@device
def weigh(numbers: Array) -> float:
    """The spawning biomass."""
    ssb = 0.0
    for a in range(AGES):
        ssb += SPAWNER[a] * numbers[a]
    return ssb


@device
def set_tac(seen: Array, period: int, target: float) -> float:
    """The TAC that leaves the target SSB: a bracketed Newton search, rough and then exact."""
    efforts = cuda.local.array(MOST_YEARS, np.float64)
    rates = cuda.local.array(MOST_YEARS, np.float64)
    top = 0.0
    for a in range(AGES):
        top += seen[a] * (YIELD[a] * CAP * fate(SELECTIVITY[a] * CAP + M)[1])
    tac = 0.0
    moved = 0.0
    for stage in range(2):
        rough = stage == 0
        low = 0.0
        high = top
        has_low = has_high = False
        last = earlier = 2 * top
        for _ in range(ROUGH_STEPS if rough else 60):
            ssb, slope = forecast(seen, period, tac, moved, rough, efforts, rates)
            excess = ssb - target
            if excess > 0:
                low = tac
                has_low = True
            else:
                high = tac
                has_high = True
            move = -excess / min(slope, -1e-290)
            inside = low <= tac + move <= high
            close = inside and abs(move) <= (ROUGH_STOP if rough else TAC_STOP) * tac
            stuck = abs(excess) <= 4 * EPSILON * target or high - low <= 4 * EPSILON * high
            if close or (inside and not stuck and abs(move) <= earlier / 2):
                new = tac + move
            elif stuck:
                new = tac
            elif has_high:
                new = (low + high) / 2 if has_low else 0.0
            else:
                new = high
            moved = new - tac
            tac = new
            earlier = last
            last = abs(moved)
            if close or stuck:
                break
    return tac


@device
def fish(stock: Stock, tac: float, recruits: float, sums: Array) -> None:
    """A year of the true stock, added to the sums that `statistics` takes."""
    effort, least = guess(stock.numbers, tac)
    harvest = solve(stock, tac, estimate(stock, tac, effort, least).effort, least)
    ssb = weigh(stock.numbers)
    caught = 0.0
    for a in range(AGES):
        caught += YIELD[a] * stock.numbers[a] * stock.exposure[a]
        stock.numbers[a] *= survival(stock, harvest, a)
    grow_older(stock.numbers, recruits)
    caught = caught * CAP if harvest.capped else tac
    sums[0] += ssb < LIMIT
    sums[1] += ssb
    sums[2] += caught
    sums[3] += caught * caught
    sums[4] += tac == 0
    sums[5] += harvest.capped


@device
def lognormal(rng: Array) -> float:
    return math.exp(SIGMA * xoroshiro128p_normal_float64(rng, 0) - SIGMA**2 / 2)


def replicate(
    steady: Array, period: int, target: float, years: int, seed: int, totals: Array
) -> None:
    """Simulate this thread's replicate."""
    number = cuda.grid(1)
    if number >= totals.shape[1]:
        return
    # Seeded here, since the library's own set-up takes one replicate at a time on the host.
    rng = cuda.local.array(1, xoroshiro128p_dtype)
    init_xoroshiro128p_state(rng, 0, (seed << 32) + number)
    truth = Stock(
        cuda.local.array(AGES, np.float64),
        cuda.local.array(AGES, np.float64),
        cuda.local.array(AGES, np.float64),
        cuda.local.array(AGES, np.float64),
    )
    seen = cuda.local.array(AGES, np.float64)
    sums = cuda.local.array(SUMS, np.float64)
    for row in range(SUMS):
        sums[row] = 0.0
    for a in range(AGES):
        truth.numbers[a] = steady[a] * lognormal(rng)
    for first in range(0, years, period):
        for a in range(AGES):
            seen[a] = truth.numbers[a] * max(1 + CV * xoroshiro128p_normal_float64(rng, 0), 0.0)
        tac = set_tac(seen, period, target)
        for _ in range(min(period, years - first)):
            fish(truth, tac, RECRUITS * lognormal(rng), sums)
    for row in range(SUMS):
        totals[row, number] = sums[row]


simulate = cuda.jit(replicate, fastmath=True)


def multiannual_tac(
    period: int, target: float, years: int, replicates: int, seed: int = 1
) -> dict[str, float]:
    if period > MOST_YEARS:
        raise ValueError(f"the period may be at most {MOST_YEARS} years")
    steady = cuda.to_device(numbers_at_ssb(target))
    totals = cuda.device_array((SUMS, replicates))
    launch = simulate[math.ceil(replicates / THREADS), THREADS]
    launch(steady, period, float(target), years, seed, totals)
    return statistics(totals.copy_to_host(), years)
