"""Small data sets, and a model for every option."""

import numpy as np

import gpumse as gm
from gpumse.assessment import prepare
from gpumse.assessment.state_space.fitting import at_parameters
from gpumse.assessment.state_space.kernel import cold_arguments, solve
from tools.simulated_stock import FBAR_AGES, simulated


def one_set(years=20, seed=1):
    return simulated(1, years, seed)[0].isel(replicate=0, drop=True)


def untidy(first_age=1):
    """Seven years with gaps, zeros, weights, biology that varies, and no last catch."""
    rng = np.random.default_rng(5)
    data = one_set(7).copy(deep=True)
    for name in ("stock_weight", "catch_weight", "natural_mortality", "f_before_spawning"):
        data[name] = data[name] * rng.uniform(0.8, 1.2, data[name].shape)
    data["catch_numbers"].loc[2025] = np.nan
    data["catch_numbers"].loc[2021, [3, 4]] = [np.nan, 0]
    data["index"].loc["Spring", 2022, [1, 4]] = [0, np.nan]
    data["index"].loc["Autumn", 2019] = np.nan
    for name, table in (("index_weight", "index"), ("catch_numbers_weight", "catch_numbers")):
        weights = data[table].copy(data=rng.uniform(0.1, 2, data[table].shape))
        data[name] = weights.where(rng.random(weights.shape) < 0.3)
    return data.assign_coords(age=data.age + first_age - 1)


_EXTRA = [("catch", year, 2, 0) for year in range(2019, 2024)] + [("Eggs", 2020, -1, 1)]
OPTIONS = {
    "defaults": {},
    "equal steps": {"f_correlation": "equal", "f_sd_keys": [0, 1, 1, 1, 2, 2, 2, 2]},
    "independent steps": {
        "f_correlation": "independent",
        "process_sd_keys": [0, 1, 1, 2, 2, 2, 2, 3],
    },
    "ages without F": {"f_states": [-1, 0, 1, -1, 2, 3, 3, 3], "correlation": {"catch": "ar"}},
    "no plus group": {"plus_group": "none"},
    "survey's plus group": {
        "plus_groups": {"Spring": True},
        "power_keys": {"Spring": [0, -1, -1, -1, 1, 1]},
    },
    "shared keys": {
        "catchability_keys": {"Spring": [0, 1, 2, 2, 2, -1], "Autumn": [0, 3, 3, 3, 3, 3, 3]},
        "sd_keys": {"catch": [0, 1, 1, 1, 1, 1, 2, 2], "Autumn": [2] * 7},
    },
    "ar": {
        "correlation": {"catch": "ar", "Spring": "ar"},
        "correlation_keys": {"Spring": [0, 0, 1, 1, 2]},
    },
    "unstructured": {"correlation": {"Spring": "unstructured"}},
    "variances": {
        "weights_are_variances": {"catch": True, "Spring": True},
        "correlation": {"Spring": "ar"},
    },
    "extra sd": {"extra_sd": _EXTRA, "correlation": {"catch": "ar"}},
    "catch scaling": {"catch_scaling": {2020: [0] * 8, 2022: [-1, -1, 0, 0, 1, 1, 1, 1]}},
    "ricker": {"recruitment": "ricker"},
    "beverton_holt": {"recruitment": "beverton_holt"},
    "ricker at age 0": {"recruitment": "ricker"},
    "beverton_holt at age 0": {"recruitment": "beverton_holt"},
    "levels": {"recruitment": "levels", "recruitment_breaks": [2021, 2023]},
    "power of ssb": {"power_keys": {"Eggs": [0]}},
    "power of exploited": {
        "power_keys": {"Eggs": [0]},
        "biomass_measures": {"Eggs": "exploited_biomass"},
    },
    **{
        name: {"biomass_measures": {"Eggs": name}}
        for name in ("catch", "biomass", "numbers", "fbar")
    },
}


class Probe:
    """One option's model of the untidy data, at parameters near their best but not on it."""

    def __init__(self, option, backend):
        self.backend = backend
        self.data = untidy(first_age=0 if "age 0" in option else 1)
        self.method = gm.StateSpace(fbar_ages=FBAR_AGES, **OPTIONS[option])
        inputs = prepare(self.data, self.method.accepts).inputs(backend)
        self.design = self.method._design(inputs)
        self.cold = cold_arguments(backend, self.design, inputs)
        self.near = solve(backend, self.cold | {"most_steps": 1, "retries": 0})
        self.parameters = self.near.parameters

    def at(self, parameters):
        given = at_parameters(self.backend, self.design, self.near)
        return solve(self.backend, self.cold | given | {"earlier_parameters": parameters})
