"""A past that is written down here, with no help from the package."""

import numpy as np
import xarray as xr

YEARS = np.arange(1990, 2020)
AGES = np.arange(1, 6)
PLATEAU = 1000
BREAKPOINT = 900


def simulated_past(sigma=0.0, seed=0, effort=None):
    """A hockey-stick stock that is fished down and recovers. 2020 is a year of numbers alone."""
    rng = np.random.default_rng(seed)
    shape = (len(YEARS), len(AGES))
    effort = 0.2 + 1.1 * np.sin(np.linspace(0, 3, len(YEARS))) ** 2 if effort is None else effort
    f = np.outer(effort, [0.3, 0.8, 1.2, 1, 1])
    weight = np.outer(np.linspace(1, 1.2, len(YEARS)), [0.2, 0.6, 1.2, 2, 3])
    maturity = np.array([0, 0.5, 1, 1, 1])
    numbers = np.empty((len(YEARS) + 1, len(AGES)))
    numbers[0] = [1000, 700, 500, 300, 400]
    for y in range(len(YEARS)):
        ssb = np.sum(numbers[y] * maturity * weight[y] * np.exp(-0.25 * (f[y] + 0.2)))
        alive = numbers[y] * np.exp(-f[y] - 0.2)
        recruits = PLATEAU * min(1, ssb / BREAKPOINT) * rng.lognormal(0, sigma)
        numbers[y + 1] = [recruits, *alive[:-2], alive[-2] + alive[-1]]
    tables = {
        "numbers": numbers[:-1],
        "fishing_mortality": f,
        "stock_weight": weight,
        "catch_weight": 1.1 * weight,
        "natural_mortality": np.full(shape, 0.2),
        "maturity": np.broadcast_to(maturity, shape),
        "f_before_spawning": np.full(shape, 0.25),
        "m_before_spawning": np.full(shape, 0.25),
    }
    past = xr.Dataset(
        {name: (("year", "age"), table) for name, table in tables.items()},
        coords={"year": YEARS, "age": AGES},
    )
    return past, numbers[-1]
