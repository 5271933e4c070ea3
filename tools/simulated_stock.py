"""Data sets drawn from the state-space model, in plain NumPy, with the truth behind them.

    python -m tools.simulated_stock

writes one of them as examples/whiting_like. The tests fit many more.
"""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

import gpumse as gm
from gpumse.resources import EXAMPLES

AGES = np.arange(1, 9)
FBAR_AGES = (3, 6)
F_STATES = np.array([0, 1, 2, 3, 4, 5, 6, 6])
BIOLOGY = {
    "natural_mortality": [0.6, 0.4, 0.3, 0.25, 0.25, 0.25, 0.25, 0.25],
    "stock_weight": [0.05, 0.14, 0.25, 0.37, 0.48, 0.58, 0.66, 0.76],
    "catch_weight": [0.09, 0.18, 0.29, 0.4, 0.5, 0.59, 0.67, 0.76],
    "maturity": [0, 0.4, 0.85, 1, 1, 1, 1, 1],
    "f_before_spawning": [0.2] * 8,
    "m_before_spawning": [0.2] * 8,
}
FIRST_F = np.array([0.04, 0.17, 0.32, 0.4, 0.43, 0.44, 0.44])
F_SD = 0.12
F_RHO = 0.9
RECRUIT_SD = 0.25
PROCESS_SD = 0.1
CATCH_SD = 0.2
SURVEYS = {
    "Spring": (0.2, 0.35, 0.6, [0.02, 0.05, 0.07, 0.08, 0.08, 0.08]),
    "Autumn": (0.8, 0.3, 0.0, [0.03, 0.04, 0.05, 0.05, 0.05, 0.04, 0.04]),
}
"""Each one's timing, SD, correlation between neighbouring ages, and catchability from age 1."""
EGG_SD = 0.25
_EXAMPLE_SEED = 77


def simulated(sets: int, years: int = 30, seed: int = 1) -> tuple[xr.Dataset, xr.Dataset]:
    """Return data sets along `replicate` that end in 2025, and their true SSB, Fbar and N."""
    rng = np.random.default_rng(seed)
    biology = {name: np.array(values, float) for name, values in BIOLOGY.items()}
    mortality = biology["natural_mortality"]

    def noise(sd: float, ages: int, rho: float = 0) -> NDArray[Any]:
        lags = abs(np.subtract.outer(range(ages), range(ages)))
        return sd * rng.multivariate_normal(
            np.zeros(ages), rho**lags, (sets, years), method="cholesky"
        )

    f = (FIRST_F * np.exp(noise(F_SD, len(FIRST_F), F_RHO).cumsum(axis=1)))[..., F_STATES]
    z = f + mortality
    numbers = np.exp(noise(PROCESS_SD, len(AGES)))
    numbers[..., 0] = 400_000 * np.exp(noise(RECRUIT_SD, 1)[..., 0].cumsum(axis=1))
    numbers[:, 0, 1:] *= 400_000 * np.exp(-z[:, 0, :-1].cumsum(axis=1))
    for year in range(1, years):
        alive = numbers[:, year - 1] * np.exp(-z[:, year - 1])
        alive[:, -2] += alive[:, -1]
        numbers[:, year, 1:] *= alive[:, :-1]
    early = biology["f_before_spawning"] * f + biology["m_before_spawning"] * mortality
    ssb = (numbers * np.exp(-early) * biology["maturity"] * biology["stock_weight"]).sum(axis=-1)

    catch = numbers * f / z * -np.expm1(-z) * np.exp(noise(CATCH_SD, len(AGES)))
    index = np.full((len(SURVEYS) + 1, *numbers.shape), np.nan)
    for row, (timing, sd, rho, catchability) in zip(index, SURVEYS.values(), strict=False):
        ages = len(catchability)
        present = (numbers * np.exp(-timing * z))[..., :ages]
        row[..., :ages] = catchability * present * np.exp(noise(sd, ages, rho))
    eggs = np.full((len(index), *ssb.shape), np.nan)
    eggs[-1] = 0.01 * ssb * np.exp(noise(EGG_SD, 1)[..., 0])

    labels = {"replicate": range(sets), "year": range(2026 - years, 2026), "age": AGES}
    dims = tuple(labels)
    timings = ("fleet", [*(survey[0] for survey in SURVEYS.values()), 0.2])
    data = {
        "catch_numbers": (dims, catch),
        **{name: (dims[1:], np.tile(values, (years, 1))) for name, values in biology.items()},
        "index": (("fleet", *dims), index),
        "biomass_index": (("fleet", *dims[:2]), eggs),
        **dict.fromkeys(("survey_start", "survey_end"), timings),
    }
    fbar = f[..., (FBAR_AGES[0] <= AGES) & (FBAR_AGES[1] >= AGES)].mean(axis=-1)
    truth = {"ssb": (dims[:2], ssb), "fbar": (dims[:2], fbar), "numbers": (dims, numbers)}
    return xr.Dataset(data, {**labels, "fleet": [*SURVEYS, "Eggs"]}), xr.Dataset(truth, labels)


def example() -> xr.Dataset:
    """Return one data set as real ones are: with gaps, and with a last year that has no catch."""
    data = simulated(1, 36, _EXAMPLE_SEED)[0].isel(replicate=0, drop=True)
    year = data["year"]
    data["catch_numbers"] = data["catch_numbers"].where(~year.isin([1997, 2025])).round()
    is_spring = data["fleet"] == "Spring"
    is_held = (year != 2020).where(is_spring, (year >= 2000) & (year < 2025))
    data["index"] = data["index"].where(is_held).round(1)
    data["biomass_index"] = data["biomass_index"].where((year >= 2002) & (year % 2 == 0)).round(1)
    return data


if __name__ == "__main__":
    title = "A simulated whiting-like stock"
    gm.write_lowestoft(example(), EXAMPLES / "whiting_like", title=title, overwrite=True).unlink()
