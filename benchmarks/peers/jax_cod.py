"""Multi-annual TACs in jitted float64 JAX, with gpumse's solves and tolerances.

Each age is an array of its own over a batch of replicates, so that XLA fuses a whole step.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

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
    fate,
    numbers_at_ssb,
    statistics,
)

jax.config.update("jax_enable_x64", True)
Q, WORTH, SPAWNING = (values[:, None] for values in (SELECTIVITY, YIELD, SPAWNER))


def over_ages(values):
    """Unrolled, since XLA fuses additions but not a reduction."""
    return sum(values[age] for age in range(AGES))


def harvest(numbers, tac, warm=False, guess=0.0, estimated=True, solved=True):
    biomass = WORTH * numbers
    first = jnp.maximum(over_ages(biomass) * UNFISHED, 1e-290)
    least = jnp.minimum(tac / first, CAP)
    x = jnp.minimum(least * over_ages(biomass * Q) * UNFISHED / first, 1.2)
    effort = jnp.clip(jnp.where(warm, guess, least * (6 - x) / (6 - 4 * x)), least, CAP)

    def series(effort):
        z = Q * effort + M
        return z, 1 / (1 + z / 2 + z**2 * (1 / 12 + z**2 * (z**2 / 30240 - 1 / 720)))

    if estimated:
        z, exposure = series(effort)
        rise = 0.5 + z * (1 / 6 + z**2 * (z**2 / 5040 - 1 / 180))
        caught, falling = over_ages(biomass * exposure), over_ages(biomass * Q * exposure**2 * rise)
        slope = jnp.maximum(caught - effort * falling, 0.05 * caught + 1e-290)
        bounds = jnp.maximum(least, effort / 2), jnp.minimum(2 * effort, CAP)
        effort = jnp.clip(effort + (tac - effort * caught) / slope, *bounds)
    if not solved:
        z, exposure = series(effort)
        return effort, slope, 1 - z * exposure, exposure

    def step(state):
        steps, trial, *_ = state
        _, exposure, fall, curve = fate(Q * trial + M)
        caught, falling = over_ages(biomass * exposure), over_ages(biomass * Q * fall)
        bend = 2 * falling - trial * over_ages(biomass * Q**2 * curve)
        miss, slope = tac - trial * caught, jnp.maximum(caught - trial * falling, 1e-290)
        newton = miss / slope
        effort = trial + newton / jnp.clip(1 - 0.5 * newton * bend / slope, 0.5, 2)
        effort = jnp.where(abs(miss) <= 4 * EPSILON * tac, trial, jnp.clip(effort, least, CAP))
        return steps + 1, effort, slope, (abs(effort - trial) > CATCH_STOP * trial).any()

    start = (0, effort, first, True)
    _, effort, slope, _ = lax.while_loop(lambda state: state[3] & (state[0] < 30), step, start)
    return effort, slope, *fate(Q * effort + M)[:2]


def older(alive, recruits):
    young = jnp.broadcast_to(recruits, alive[:1].shape)
    return jnp.concatenate([young, alive[:-2], alive[-2:-1] + alive[-1:]])


def set_tac(estimate, period, target):
    z = Q * CAP + M
    top = over_ages(estimate * (WORTH * CAP * (1 - np.exp(-z)) / z))

    def step(rough, state):
        steps, tac, low, high, moved, earlier, ends, done, efforts, rates = state

        def year(stock, guess):
            numbers, slopes = stock
            effort, slope, surviving, exposure = harvest(
                numbers, tac, abs(moved) < 0.05 * tac, guess, rough, not rough
            )
            rate = (1 - effort * over_ages(WORTH * exposure * slopes)) / slope
            rate = jnp.where(effort < CAP, rate, 0)
            slopes = (slopes - Q * rate * numbers) * surviving
            return (older(numbers * surviving, RECRUITS), older(slopes, 0.0)), (effort, rate)

        stock, (efforts, rates) = lax.scan(year, (estimate, 0 * estimate), efforts + rates * moved)
        excess = over_ages(SPAWNING * stock[0]) - target
        low, high = jnp.where(excess > 0, tac, low), jnp.where(excess > 0, high, tac)
        ends = (ends[0] | (excess > 0), ends[1] | (excess <= 0))
        move = -excess / over_ages(SPAWNING * stock[1])
        inside = (tac + move >= low) & (tac + move <= high)
        close = inside & (abs(move) <= (ROUGH_STOP if rough else TAC_STOP) * tac)
        ended = close | (abs(excess) <= 4 * EPSILON * target) | (high - low <= 4 * EPSILON * high)
        new = jnp.where(ends[1], ends[0] * (low + high) / 2, top)
        new = jnp.where(inside & (abs(move) <= earlier / 2), tac + move, new)
        new = jnp.where(done, tac, jnp.where(ended, jnp.where(close, tac + move, tac), new))
        earlier = jnp.where(steps == 0, earlier, abs(moved))
        return steps + 1, new, low, high, new - tac, earlier, ends, done | ended, efforts, rates

    def search(tac, moved, efforts, rates):
        nowhere = jnp.zeros(len(top), bool)
        return 0, tac, 0 * top, top, moved, 2 * top, (nowhere, nowhere), nowhere, efforts, rates

    def converge(rough, most_steps, state):
        return lax.while_loop(
            lambda state: ~state[7].all() & (state[0] < most_steps),
            functools.partial(step, rough),
            state,
        )

    years = jnp.zeros((period, len(top)))
    near = converge(True, ROUGH_STEPS, search(0 * top, 0 * top, years, years))
    return converge(False, 60, search(near[1], near[4], *near[8:]))[1]


@functools.partial(jax.jit, static_argnames=("period", "years", "batch"))
def simulate(key, steady, target, period, years, batch):
    def lognormal(normals):
        return jnp.exp(SIGMA * normals - SIGMA**2 / 2)

    def one_period(state, key):
        normals = jax.random.normal(key, (AGES + period, batch))
        tac = set_tac(state[0] * jnp.maximum(1 + CV * normals[:AGES], 0), period, target)

        def year(state, recruits):
            numbers, sums = state
            effort, _, surviving, exposure = harvest(numbers, tac)
            ssb, catch = (
                over_ages(SPAWNING * numbers),
                effort * over_ages(WORTH * numbers * exposure),
            )
            sums += jnp.stack([ssb < LIMIT, ssb, catch, catch**2, tac == 0, effort >= CAP])
            return (older(numbers * surviving, recruits), sums), None

        return lax.scan(year, state, RECRUITS * lognormal(normals[AGES:]))

    keys = jax.random.split(key, years // period + 1)
    numbers = steady[:, None] * lognormal(jax.random.normal(keys[0], (AGES, batch)))
    return lax.scan(one_period, (numbers, jnp.zeros((6, batch))), keys[1:])[0][1]


def multiannual_tac(batch, period, target, years, replicates, seed=1):
    steady, keys = (
        numbers_at_ssb(target),
        jax.random.split(jax.random.key(seed), replicates // batch),
    )
    totals = [simulate(key, steady, float(target), period, years, batch) for key in keys]
    return statistics(np.concatenate(totals, axis=1), years)
