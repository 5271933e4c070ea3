"""The multinomial kernel, whose twin is SciPy's binomial quantile."""

import numpy as np
import pytest
from scipy import stats

from gpumse.compute import get_backend
from gpumse.compute.discovery import run
from gpumse.compute.multinomial import MULTINOMIAL


@pytest.mark.parametrize("most", [3, 100, 10**6])
def test_counts_are_binomial_quantiles_at_any_size_and_chance(most, precision):
    rng = np.random.default_rng(most)
    trials = rng.integers(most + 1, size=3000).astype(float)
    chance = rng.choice([0, 1e-7, 1e-4, 0.01, 0.3, 0.5, 0.7, 0.999, 1], 3000)
    least = 2.0 ** (-33 if precision == 64 else -12)
    uniform = np.concatenate([[least, 1 - least] * 200, rng.random(2600)])
    weights = np.stack([chance, 1 - chance])
    arguments = {"weights": weights, "trials": trials, "uniform": np.stack([uniform, uniform])}
    counts = run(get_backend("native", precision), MULTINOMIAL, arguments)["counts"]
    gaps = counts[0] - stats.binom.ppf(uniform, trials, chance)
    np.testing.assert_array_equal(counts.sum(axis=0), trials)
    # The first 400 lie in the farthest tails, where the window's ends and rounding tell most.
    assert (abs(gaps) <= 1 + 0.01 * stats.binom.std(trials, chance)).all()
    assert (gaps[400:] != 0).mean() <= (0 if precision == 64 else 0.03)
