"""Celtic Sea cod as the peers take it: constants, which their compilers can fold."""

from math import comb, perm

import numpy as np
from scipy.optimize import brentq

AGES = 7
SELECTIVITY = np.array([0.175, 0.995, 0.969, 1.0, 0.806, 0.825, 0.825])
CATCH_WEIGHT = np.array([0.882, 2.092, 4.815, 7.123, 9.371, 11.515, 15.06])
STOCK_WEIGHT = np.array([0.647, 1.565, 4.547, 6.883, 9.22, 11.161, 14.4])
MATURITY = np.array([0, 0.05, 1, 1, 1, 1, 1])
YIELD, SPAWNER = SELECTIVITY * CATCH_WEIGHT, MATURITY * STOCK_WEIGHT
M, RECRUITS, SIGMA, CV, CAP, LIMIT = 0.2, 3000.0, 0.813, 0.3, 3.0, 4000.0
PERIOD = 5
TARGET = 30_000
YEARS = 200
EPSILON = float(np.finfo(float).eps)
CATCH_STOP, TAC_STOP, ROUGH_STOP, ROUGH_STEPS = 2e-5, 1e-9, 3e-3, 12  # as in kernels/
UNFISHED = 1 - M / 2 + M**2 / 6
PADE = [comb(11, k) / perm(22, k) for k in range(12)]
ODD = tuple(PADE[k] for k in range(11, 0, -2))
GAP = tuple(2 * PADE[k] - PADE[k - 1] for k in range(11, 2, -2))


def fate(z):
    """Survival, mean survival, and its fall and curvature, as gpumse has them while Z < 4."""
    y = z * z
    odd = ((((ODD[0] * y + ODD[1]) * y + ODD[2]) * y + ODD[3]) * y + ODD[4]) * y + ODD[5]
    gap = (((GAP[0] * y + GAP[1]) * y + GAP[2]) * y + GAP[3]) * y + GAP[4]
    inverse = 1 / (2 * odd + z * (odd - z * gap))
    exposure, falling = 2 * odd * inverse, odd + z * gap
    return 1 - z * exposure, exposure, falling * inverse, (2 * gap + falling) * inverse


def steady_numbers(effort: float) -> np.ndarray:
    survival = np.exp(-M - SELECTIVITY * effort)
    numbers = RECRUITS * np.cumprod([1, *survival[:-1]])
    numbers[-1] /= 1 - survival[-1]
    return numbers


def numbers_at_ssb(ssb: float) -> np.ndarray:
    return steady_numbers(brentq(lambda effort: steady_numbers(effort) @ SPAWNER - ssb, 0, CAP))


def statistics(totals: np.ndarray, years: int) -> dict[str, float]:
    """From each replicate's sums of: below, SSB, catch, its square, closed, capped."""
    below, ssb, catch, square, closed, capped = totals.mean(axis=1) / years
    return {
        "prob_ever_below": float((totals[0] > 0).mean()),
        "prob_below": below,
        "mean_ssb": ssb,
        "mean_catch": catch,
        "sd_catch": np.sqrt(square - catch**2),
        "prob_closed": closed,
        "prob_capped": capped,
    }
