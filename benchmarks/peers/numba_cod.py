"""Multi-annual TACs and a short-cut advice rule in Numba, with gpumse's solves and tolerances.

One source gives two peers. With a width of 1 and the library's exp it is Numba as it is usually
written, a replicate at a time. With a wider block and a polynomial exp, LLVM turns the loops over
lanes into SIMD: gpumse's own technique, rebuilt by hand for one stock and one rule.
"""

import functools
import math
from types import SimpleNamespace

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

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
    steady_numbers,
)

jit = functools.partial(numba.njit, fastmath=True, error_model="numpy", forceinline=True)
fate = jit(cod.fate)
MOST_YEARS = 10
TAYLOR = np.array([1 / math.factorial(n) for n in range(12, -1, -1)])


@intrinsic
def _from_bits(_context, _bits):
    def generate(_context, builder, _signature, arguments):
        return builder.bitcast(arguments[0], ir.DoubleType())

    return numba.float64(numba.int64), generate


@jit
def polynomial_exp(x):
    k = np.rint(x * 1.4426950408889634)
    rest, value = x - k * 0.6931471805599453, 0.0
    for i in range(len(TAYLOR)):
        value = value * rest + TAYLOR[i]
    return value * _from_bits((np.int64(k) + 1023) << 52)


@jit
def library_exp(x):
    return math.exp(x)


def _workspace(width):
    """One record, so that the compiler knows every offset and that nothing overlaps."""
    at_age = "truth estimate numbers slopes alive alive_slopes surviving exposure"
    each = "tac trial least step slope capped effort rate caught falling curving"
    each += " moved top low high last earlier has_low has_high done"
    fields = [(name, "f8", (AGES, width)) for name in at_age.split()]
    fields += [(name, "f8", (MOST_YEARS, width)) for name in ("efforts", "rates")]
    fields += [(name, "f8", (width,)) for name in each.split()]
    return np.zeros(1, [*fields, ("sums", "f8", (6, width))])


@functools.cache
def _solves(width):
    exp = library_exp if width == 1 else polynomial_exp

    @jit
    def guess(s, year):
        """The efforts that take s.tac from s.numbers, warm-started where it has hardly moved."""
        for w in range(width):
            first = second = 0.0
            for a in range(AGES):
                first += s.numbers[a, w] * (YIELD[a] * UNFISHED)
                second += s.numbers[a, w] * (YIELD[a] * UNFISHED * SELECTIVITY[a])
            inverse = 1 / max(first, 1e-290)
            least = min(s.tac[w] * inverse, CAP)
            x = min(least * second * inverse, 1.2)
            cold = least * (6 - x) / (6 - 4 * x)
            warm = s.efforts[year, w] + s.rates[year, w] * s.moved[w]
            s.least[w] = least
            s.effort[w] = min(max(warm if abs(s.moved[w]) < 0.05 * s.tac[w] else cold, least), CAP)

    @jit
    def estimate(s):
        """One Newton step, with the exposure from its series."""
        for w in range(width):
            s.caught[w] = s.falling[w] = 0.0
        for a in range(AGES):
            for w in range(width):
                z = SELECTIVITY[a] * s.effort[w] + M
                y, biomass = z * z, YIELD[a] * s.numbers[a, w]
                exposure = 1 / (1 + z / 2 + y * (1 / 12 + y * (y / 30240 - 1 / 720)))
                rise = 0.5 + z * (1 / 6 + y * (y / 5040 - 1 / 180))
                s.exposure[a, w], s.surviving[a, w] = exposure, 1 - z * exposure
                s.caught[w] += biomass * exposure
                s.falling[w] += biomass * SELECTIVITY[a] * exposure * exposure * rise
        for w in range(width):
            effort, miss = s.effort[w], s.tac[w] - s.effort[w] * s.caught[w]
            slope = max(s.caught[w] - effort * s.falling[w], 0.05 * s.caught[w] + 1e-290)
            new = min(max(effort + miss / slope, s.least[w], effort / 2), 2 * effort, CAP)
            s.effort[w], s.step[w], s.slope[w] = new, new - effort, slope
            s.capped[w] = 1.0 if (new >= CAP) & (miss > 0) else 0.0

    @jit
    def solve(s):
        for w in range(width):
            s.trial[w] = s.effort[w]
        for _ in range(30):
            for w in range(width):
                s.caught[w] = s.falling[w] = s.curving[w] = 0.0
            for a in range(AGES):
                for w in range(width):
                    surviving, exposure, first, second = fate(SELECTIVITY[a] * s.trial[w] + M)
                    biomass = YIELD[a] * s.numbers[a, w]
                    s.caught[w] += biomass * exposure
                    s.falling[w] += biomass * SELECTIVITY[a] * first
                    s.curving[w] += biomass * SELECTIVITY[a] ** 2 * second
                    s.surviving[a, w], s.exposure[a, w] = surviving, exposure
            pending = 0
            for w in range(width):
                trial = s.trial[w]
                miss = s.tac[w] - s.caught[w] * trial
                slope = max(s.caught[w] - trial * s.falling[w], 1e-290)
                newton, bend = miss / slope, 2 * s.falling[w] - trial * s.curving[w]
                effort = trial + newton / min(max(1 - 0.5 * newton * bend / slope, 0.5), 2.0)
                effort = min(max(effort, s.least[w]), CAP)
                effort = trial if abs(miss) <= 4 * EPSILON * s.tac[w] else effort
                going = abs(effort - trial) > CATCH_STOP * trial
                s.effort[w], s.step[w], s.slope[w] = effort, effort - trial, slope
                s.capped[w] = 1.0 if (effort >= CAP) & (miss > 0) else 0.0
                s.trial[w] = effort if going else trial
                pending += going
            if not pending:
                break

    @jit
    def harvest(s):
        for w in range(width):
            s.moved[w] = 1e300
        guess(s, 0)
        estimate(s)
        solve(s)

    @jit
    def survive(s, year, with_slopes):
        """A year on, with mean recruits, carrying the slopes by the TAC if they are wanted."""
        if with_slopes:
            for w in range(width):
                lost = 0.0
                for a in range(AGES):
                    lost += YIELD[a] * s.exposure[a, w] * s.slopes[a, w]
                s.rate[w] = (1 - s.capped[w]) * (1 - s.effort[w] * lost) / s.slope[w]
            for w in range(width):
                s.efforts[year, w], s.rates[year, w] = s.effort[w], s.rate[w]
        for a in range(AGES):
            for w in range(width):
                x = SELECTIVITY[a] * s.step[w]
                survival = s.surviving[a, w] * (1 - x * (1 - x * (0.5 - x / 6)))
                s.alive[a, w] = s.numbers[a, w] * survival
                if with_slopes:
                    lost = SELECTIVITY[a] * s.rate[w] * s.alive[a, w]
                    s.alive_slopes[a, w] = s.slopes[a, w] * survival - lost
        for w in range(width):
            s.numbers[0, w], s.slopes[0, w] = RECRUITS, 0.0
            for a in range(1, AGES):
                s.numbers[a, w], s.slopes[a, w] = s.alive[a - 1, w], s.alive_slopes[a - 1, w]
            s.numbers[AGES - 1, w] += s.alive[AGES - 1, w]
            s.slopes[AGES - 1, w] += s.alive_slopes[AGES - 1, w]

    @jit
    def start_from(s, numbers):
        for a in range(AGES):
            for w in range(width):
                s.numbers[a, w], s.slopes[a, w] = numbers[a, w], 0.0

    @jit
    def fish_the_truth(s, rng):
        start_from(s, s.truth)
        harvest(s)
        for w in range(width):
            ssb = caught = 0.0
            for a in range(AGES):
                ssb += SPAWNER[a] * s.numbers[a, w]
                caught += YIELD[a] * s.numbers[a, w] * s.exposure[a, w]
            caught = caught * CAP if s.capped[w] else s.tac[w]
            s.sums[0, w] += ssb < LIMIT
            s.sums[1, w] += ssb
            s.sums[2, w] += caught
            s.sums[3, w] += caught * caught
            s.sums[4, w] += s.tac[w] == 0
            s.sums[5, w] += s.capped[w]
        survive(s, 0, False)
        for w in range(width):
            s.step[w] = rng.standard_normal()
        for w in range(width):
            s.truth[0, w] = RECRUITS * exp(SIGMA * s.step[w] - SIGMA**2 / 2)
            for a in range(1, AGES):
                s.truth[a, w] = s.numbers[a, w]

    @jit
    def begin(s, steady, rng):
        s.sums[:] = 0
        for a in range(AGES):
            for w in range(width):
                s.truth[a, w] = steady[a] * exp(SIGMA * rng.standard_normal() - SIGMA**2 / 2)

    return SimpleNamespace(**locals())


@functools.cache
def _multiannual(width):
    solves = _solves(width)
    guess, estimate, solve = solves.guess, solves.estimate, solves.solve
    survive, start_from = solves.survive, solves.start_from
    begin, fish_the_truth = solves.begin, solves.fish_the_truth

    @jit
    def set_tac(s, period, target):
        for w in range(width):
            top = 0.0
            for a in range(AGES):
                top += s.estimate[a, w] * (YIELD[a] * CAP * fate(SELECTIVITY[a] * CAP + M)[1])
            s.top[w], s.tac[w], s.moved[w] = top, 0.0, 0.0
        step = 0
        while step < ROUGH_STEPS + 60:
            stop = ROUGH_STOP if step < ROUGH_STEPS else TAC_STOP
            if step in (0, ROUGH_STEPS):
                for w in range(width):
                    s.low[w] = s.has_low[w] = s.has_high[w] = s.done[w] = 0.0
                    s.high[w], s.last[w], s.earlier[w] = s.top[w], 2 * s.top[w], 2 * s.top[w]
            start_from(s, s.estimate)
            for year in range(period):
                guess(s, year)
                if step < ROUGH_STEPS:
                    estimate(s)
                else:
                    solve(s)
                survive(s, year, True)
            pending = 0
            for w in range(width):
                excess, slope, tac = -target, 0.0, s.tac[w]
                for a in range(AGES):
                    excess += SPAWNER[a] * s.numbers[a, w]
                    slope += SPAWNER[a] * s.slopes[a, w]
                low, high = (tac, s.high[w]) if excess > 0 else (s.low[w], tac)
                s.has_low[w] = 1.0 if excess > 0 else s.has_low[w]
                s.has_high[w] = s.has_high[w] if excess > 0 else 1.0
                move = -excess / min(slope, -1e-290)
                inside = (tac + move >= low) & (tac + move <= high)
                close = inside & (abs(move) <= stop * tac)
                ended = close | (abs(excess) <= 4 * EPSILON * target)
                ended |= high - low <= 4 * EPSILON * high
                new = s.has_low[w] * (low + high) / 2 if s.has_high[w] else high
                new = tac + move if inside & (abs(move) <= s.earlier[w] / 2) else new
                new = (tac + move if close else tac) if ended else new
                new = tac if s.done[w] else new
                s.done[w] = 1.0 if ended else s.done[w]
                s.low[w], s.high[w], s.tac[w], s.moved[w] = low, high, new, new - tac
                s.earlier[w], s.last[w] = s.last[w], abs(new - tac)
                pending += s.done[w] == 0
            if step >= ROUGH_STEPS and not pending:
                break
            step = step + 1 if pending else ROUGH_STEPS

    @jit
    def simulate(workspace, steady, period, target, years, totals, rng):
        s = workspace[0]
        for first in range(0, totals.shape[1], width):
            begin(s, steady, rng)
            for year in range(years):
                if year % period == 0:
                    for a in range(AGES):
                        for w in range(width):
                            error = max(1 + CV * rng.standard_normal(), 0.0)
                            s.estimate[a, w] = s.truth[a, w] * error
                    set_tac(s, period, target)
                fish_the_truth(s, rng)
            totals[:, first : first + width] = s.sums

    return simulate


@functools.cache
def _advice(width):
    solves = _solves(width)
    exp, harvest, survive, start_from = (
        solves.exp,
        solves.harvest,
        solves.survive,
        solves.start_from,
    )
    begin, fish_the_truth = solves.begin, solves.fish_the_truth
    per_fbar = 1 / SELECTIVITY.mean()

    @jit
    def advise(s, f_target, trigger, sigma, rng):
        """Into s.high: next year's TAC, by a forecast through this year's."""
        for w in range(width):
            s.step[w] = rng.standard_normal()
        for w in range(width):
            error = exp(sigma * s.step[w])
            for a in range(AGES):
                s.estimate[a, w] = s.truth[a, w] * error
        start_from(s, s.estimate)
        harvest(s)
        survive(s, 0, False)
        for w in range(width):
            ssb = caught = 0.0
            for a in range(AGES):
                ssb += SPAWNER[a] * s.numbers[a, w]
            effort = min(f_target * per_fbar * min(ssb / trigger, 1.0), CAP)
            for a in range(AGES):
                caught += YIELD[a] * s.numbers[a, w] * fate(SELECTIVITY[a] * effort + M)[1]
            s.high[w] = caught * effort

    @jit
    def simulate(workspace, steady, first_tac, f_target, trigger, sigma, years, totals, rng):
        s = workspace[0]
        for first in range(0, totals.shape[1], width):
            begin(s, steady, rng)
            s.tac[:] = first_tac
            for _ in range(years):
                advise(s, f_target, trigger, sigma, rng)
                fish_the_truth(s, rng)
                for w in range(width):
                    s.tac[w] = s.high[w]
            totals[:, first : first + width] = s.sums

    return simulate


def multiannual_tac(width, period, target, years, replicates, seed=1):
    totals, rng = np.empty((6, replicates)), np.random.default_rng(seed)
    steady = numbers_at_ssb(target)
    _multiannual(width)(_workspace(width), steady, period, float(target), years, totals, rng)
    return statistics(totals, years)


def advice_rule(width, effort, first_tac, f_target, trigger, sigma, years, replicates, seed=1):
    totals, rng = np.empty((6, replicates)), np.random.default_rng(seed)
    rule = map(float, (first_tac, f_target, trigger, sigma))
    _advice(width)(_workspace(width), steady_numbers(effort), *rule, years, totals, rng)
    return statistics(totals, years)
