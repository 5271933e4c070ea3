"""North Sea cod with Laurec-Shepherd refitted every year, in Numba.

The solves, warm starts and tolerances are gpumse's. As in numba_cod, one source gives two peers: a
replicate at a time with the library's exp and log, or blocks of lanes that LLVM turns into SIMD.
Both do less than gpumse, since they are built for this one study: they keep each index's log, know
that no value is missing or weighted, and never leave the cache.
"""

import functools
import math

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from benchmarks.peers.numba_cod import _from_bits, jit, library_exp, polynomial_exp

M = np.array([0.8, 0.35, 0.25, *[0.2] * 10])
WEIGHT = np.array([0.6, 0.9, 1.92, 3.45, 6.09, 8.12, 9.97, 11.84, 13.21, 14.68, 15.2, 15.7, 16.2])
USUAL_F = np.array([0.192, 0.951, 1.095, 0.963, *[0.824] * 9])
PAST_RECRUITS = np.array([509.0, 867, 303, 594, 314, 576, 154, 691, 272, 190])
AGES, TUNED, FLEETS, PAST, YEARS = 13, 11, 6, 10, 30
RECRUITS, SIGMA, CV, EFFORT_SIGMA, CAP = 430.0, 0.497557, 0.2, math.sqrt(math.log1p(0.15**2)), 3.0
ROOT = np.exp(M / 2)
SERIES = np.array([2 / n for n in range(21, 0, -2)])


@intrinsic
def _to_bits(_context, _value):
    def generate(_context, builder, _signature, arguments):
        return builder.bitcast(arguments[0], ir.IntType(64))

    return numba.int64(numba.float64), generate


@jit
def polynomial_log(x):
    k = (_to_bits(x) - 0x3FE6A09E667F3BCD) >> 52
    near_one = _from_bits(_to_bits(x) - (k << 52))
    s, value = (near_one - 1) / (near_one + 1), 0.0
    for i in range(len(SERIES)):
        value = value * (s * s) + SERIES[i]
    return value * s + k * 0.6931471805599453


@jit
def library_log(x):
    return math.log(x)


@jit
def halley(f, m, per_survivor, growth):
    miss, slope = per_survivor * (f + m) - f * growth, f * (1 + growth) + growth - per_survivor
    return miss * slope / (miss * (1 + growth) * (1 + f / 2) + slope * slope)


def _workspace(width):
    """One record, so that the compiler knows every offset and that nothing overlaps."""
    shapes = {
        (): "effort tac value slope bend low high below above side done moved active sum squares "
        "pull precision",
        (AGES,): "truth exposed numbers pattern weight level proposal growth ratio",
        (YEARS,): "log_mean catch efforts",
        (YEARS, AGES): "caught n f",
        (TUNED, FLEETS): "centre",
        (TUNED, FLEETS, YEARS): "index",
        (FLEETS, AGES + 1): "normal",
    }
    fields = [(n, "f8", (*shape, width)) for shape in shapes for n in shapes[shape].split()]
    return np.zeros(1, fields)


@functools.cache
def _assessment(width):
    exp, log = (library_exp, library_log) if width == 1 else (polynomial_exp, polynomial_log)

    @jit
    def fish_oldest(s, y):
        for w in range(width):
            f = (s.f[y, 8, w] + s.f[y, 9, w] + s.f[y, 10, w]) / 3
            s.f[y, 11, w] = s.f[y, 12, w] = f
            s.n[y, 11, w] = s.caught[y, 11, w] * (f + M[11]) / (f * (1 - exp(-f - M[11])))

    @jit
    def step_back(s, y):
        """Pope's approximation, then Halley's steps, of which the last needs no exponential."""
        for a in range(TUNED):
            for w in range(width):
                s.ratio[a, w] = ratio = s.caught[y, a, w] / s.n[y + 1, a + 1, w]
                s.f[y, a, w] = log(1 + ratio * (1 / ROOT[a]))
                s.growth[a, w] = ROOT[a] * (ROOT[a] + ratio) - 1
        for a in range(TUNED):
            for w in range(width):
                f = s.f[y, a, w] + halley(s.f[y, a, w], M[a], s.ratio[a, w], s.growth[a, w])
                s.f[y, a, w], s.growth[a, w] = f, exp(f + M[a]) - 1
        for a in range(TUNED):
            for w in range(width):
                step = halley(s.f[y, a, w], M[a], s.ratio[a, w], s.growth[a, w])
                s.f[y, a, w] += step
                growth = (1 + s.growth[a, w]) * (1 + step * (1 + step / 2))
                s.n[y, a, w] = s.n[y + 1, a + 1, w] * growth
        fish_oldest(s, y)

    @jit
    def predict(s, a, fleet, last):
        for w in range(width):
            s.sum[w] = s.squares[w] = 0.0
        for y in range(last):
            for w in range(width):
                residual = s.index[a, fleet, y, w] - s.log_mean[y, w] - s.centre[a, fleet, w]
                s.sum[w] += residual
                s.squares[w] += residual * residual
        for w in range(width):
            s.centre[a, fleet, w] += s.sum[w] / last
            weight = 1 / max((s.squares[w] - s.sum[w] ** 2 / last) / (last - 1), 1e-6)
            s.pull[w] += weight * (s.index[a, fleet, last, w] - s.centre[a, fleet, w])
            s.precision[w] += weight

    @jit
    def propose(s, a, last):
        for y in range(last):
            for w in range(width):
                s.log_mean[y, w] = log(s.caught[y, a, w] / s.f[y, a, w])
        for w in range(width):
            s.pull[w] = s.precision[w] = 0.0
        for fleet in range(FLEETS):
            predict(s, a, fleet, last)
        for w in range(width):
            top = log(s.caught[last, a, w])
            level = min(max(s.pull[w] / s.precision[w], top - math.log(5)), top - math.log(1e-4))
            s.moved[w] = max(s.moved[w], abs(level - s.level[a, w]))
            s.proposal[a, w] = level

    @jit
    def assess(s, last):
        for a in range(TUNED):
            for w in range(width):
                start = 0.5 if last == PAST - 1 else s.f[last - 1, a, w]
                s.level[a, w] = log(s.caught[last, a, w] / start)
        for _ in range(200):
            for a in range(TUNED):
                for w in range(width):
                    mean = exp(s.level[a, w])
                    s.f[last, a, w] = f = s.caught[last, a, w] / mean
                    s.n[last, a, w] = mean * (f + M[a]) / (1 - exp(-f - M[a]))
            fish_oldest(s, last)
            for y in range(last - 1, -1, -1):
                step_back(s, y)
            s.moved[:] = 0
            for a in range(TUNED):
                propose(s, a, last)
            if s.moved.max() <= 1e-4:
                break
            for a in range(TUNED):
                for w in range(width):
                    s.level[a, w] = s.proposal[a, w] if s.moved[w] > 1e-4 else s.level[a, w]

    return assess


@functools.cache
def _advice(width):
    exp = library_exp if width == 1 else polynomial_exp

    @jit
    def slope_per_recruit(s):
        for w in range(width):
            s.sum[w], s.squares[w], s.slope[w] = 1.0, 0.0, 0.0  # alive, and its log's slope
        for a in range(AGES):
            for w in range(width):
                q = s.pattern[a, w]
                f = q * s.value[w]
                inverse, surviving = 1 / (f + M[a]), exp(-f - M[a]) * (a < AGES - 1)
                exposure = (1 - surviving) * inverse
                marginal = (M[a] * exposure + f * surviving) * inverse
                s.slope[w] += (
                    s.sum[w] * s.weight[a, w] * (f * exposure * s.squares[w] + q * marginal)
                )
                s.sum[w] *= surviving
                s.squares[w] -= q

    @jit
    def find_fmax(s):
        """Into s.value: a scan for the first peak, then the Illinois rule."""
        for w in range(width):
            s.bend[w] = 5 / s.pattern[:, w].max()
            s.value[w] = s.side[w] = s.done[w] = s.low[w] = s.high[w] = s.above[w] = 0.0
        for step in range(248):
            slope_per_recruit(s)
            for w in range(width):
                rising, trial = s.slope[w] > 0, s.value[w]
                side = 1.0 if rising else -1.0
                kept = 0.5 if (s.high[w] > 0) & (s.side[w] == side) else 1.0
                low, high = trial if rising else s.low[w], s.high[w] if rising else trial
                below = s.slope[w] if rising else s.below[w] * kept
                above = s.above[w] * kept if rising else s.slope[w]
                s.low[w], s.high[w], s.below[w], s.above[w] = low, high, below, above
                secant = low + (high - low) * below / (below - above)
                secant = min(max(secant, low + 5e-14 * high), high - 5e-14 * high)
                ended = (high > 0) & (high - low <= 1e-13 * high) | (s.done[w] > 0)
                new = secant if high > 0 else s.bend[w] * ((step + 1) / 48) ** 2
                none = (high == 0) & (step >= 48)
                s.value[w] = 1.0 if none else (trial if ended else new)
                s.side[w], s.done[w] = side, 1.0 if ended | none else 0.0
            if s.done.min() > 0:
                break

    @jit
    def advise(s, last, blend, rng):
        for a in range(AGES):
            for w in range(width):
                s.weight[a, w] = WEIGHT[a] * max(1 + CV * rng.standard_normal(), 0.05)
        s.numbers[0] = s.tac[:] = 0
        for y in range(last + 1):
            for w in range(width):
                s.numbers[0, w] += s.n[y, 0, w] / (last + 1)
        for a in range(AGES):
            for w in range(width):
                s.pattern[a, w] = (s.f[last, a, w] + s.f[last - 1, a, w] + s.f[last - 2, a, w]) / 3
        for a in range(AGES - 1):
            for w in range(width):
                s.numbers[a + 1, w] = s.n[last, a, w] * exp(-s.f[last, a, w] - M[a])
        find_fmax(s)
        for a in range(AGES):
            for w in range(width):
                f, g, ends = s.pattern[a, w], s.pattern[a, w] * s.value[w], a < AGES - 1
                steady = f / (f + M[a]) * (1 - exp(-f - M[a]) * ends)
                changed = g / (g + M[a]) * (1 - exp(-g - M[a]) * ends)
                s.tac[w] += (
                    s.numbers[a, w] * s.weight[a, w] * (changed + blend * (steady - changed))
                )

    return advise


@functools.cache
def _simulation(width):
    exp, log = (library_exp, library_log) if width == 1 else (polynomial_exp, polynomial_log)
    assess, advise = _assessment(width), _advice(width)

    @jit
    def take_tac(s):
        """Halley's method, from last year's effort."""
        for _ in range(30):
            for w in range(width):
                s.value[w] = s.slope[w] = s.bend[w] = 0.0
            for a in range(AGES):
                for w in range(width):
                    f, biomass = USUAL_F[a] * s.effort[w], USUAL_F[a] * WEIGHT[a] * s.truth[a, w]
                    inverse, surviving = 1 / (f + M[a]), exp(-f - M[a]) * (a < AGES - 1)
                    exposure, fished = (1 - surviving) * inverse, f * inverse * surviving
                    falling = (exposure - surviving) * inverse
                    s.value[w] += biomass * exposure * s.effort[w]
                    s.slope[w] += biomass * (M[a] * inverse * exposure + fished)
                    s.bend[w] += biomass * USUAL_F[a] * (2 * M[a] * inverse * falling + fished)
            for w in range(width):
                newton = (s.tac[w] - s.value[w]) / s.slope[w]
                newton /= min(max(1 - 0.5 * newton * s.bend[w] / s.slope[w], 0.5), 2.0)
                effort = min(max(s.effort[w] + newton, s.effort[w] / 10), CAP / USUAL_F[2])
                s.moved[w], s.effort[w] = abs(effort / s.effort[w] - 1), effort
            if s.moved.max() <= 2e-5:
                break

    @jit
    def fish_and_sample(s, y, rng):
        s.catch[y] = s.caught[y] = 0
        for a in range(AGES - 1, -1, -1):
            for w in range(width):
                z = USUAL_F[a] * s.effort[w] + M[a]
                surviving = exp(-z) * (a < AGES - 1)
                s.exposed[a, w] = s.truth[a, w] * (1 - surviving) / z * (USUAL_F[a] / FLEETS)
                s.catch[y, w] += s.exposed[a, w] * s.effort[w] * (FLEETS * WEIGHT[a])
                s.numbers[a, w] = s.truth[a, w] * surviving
        for fleet in range(FLEETS):
            for a in range(AGES + 1):
                for w in range(width):
                    s.normal[fleet, a, w] = rng.standard_normal()
            for a in range(AGES):
                for w in range(width):
                    s.ratio[a, w] = s.exposed[a, w] * max(1 + CV * s.normal[fleet, a, w], 0.05)
                    s.caught[y, a, w] += s.ratio[a, w] * s.effort[w]
            for a in range(TUNED):
                for w in range(width):
                    error = EFFORT_SIGMA * (s.normal[fleet, AGES, w] - EFFORT_SIGMA / 2)
                    s.index[a, fleet, y, w] = log(s.ratio[a, w]) - error
        for a in range(1, AGES):
            for w in range(width):
                s.truth[a, w] = s.numbers[a - 1, w]

    @jit
    def simulate(workspace, steady, blend, catch, rng):
        s = workspace[0]
        for first in range(0, catch.shape[1], width):
            for w in range(width):
                s.truth[:, w], s.effort[w] = steady, 1.0
            for y in range(YEARS):
                for w in range(width):
                    drawn = RECRUITS * math.exp(SIGMA * (rng.standard_normal() - SIGMA / 2))
                    s.truth[0, w] = PAST_RECRUITS[y] if y < PAST else drawn
                if y >= PAST:
                    assess(s, y - 1)
                    advise(s, y - 1, blend, rng)
                    take_tac(s)
                fish_and_sample(s, y, rng)
            catch[:, first : first + width] = s.catch

    return simulate


def transition(width, blend, replicates, seed=1):
    """Catch by (year, replicate) at error level c. The replicates are a multiple of the width."""
    steady = RECRUITS * np.exp(-np.cumsum([0, *(USUAL_F + M)[:-1]]))
    catch = np.empty((YEARS, replicates))
    _simulation(width)(_workspace(width), steady, blend, catch, np.random.default_rng(seed))
    return catch
