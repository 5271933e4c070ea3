"""Labelled CuPy arrays, going in and coming out."""

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import brentq

from gpumse.errors import InputError
from gpumse.population.solve_catch import solve_catch

AGES = np.arange(1, 8)
NUMBERS = xr.DataArray(
    np.random.default_rng(1).uniform(200, 900, (5, 7)), {"replicate": range(5), "age": AGES}
)
SELECTIVITY = xr.DataArray(AGES / 7, {"age": AGES})
TAC = xr.DataArray([100.0, 800.0], {"strategy": ["low", "high"]})


def moved(cupy, array):
    return array.copy(data=cupy.asarray(array.data))


def effort_by_scipy(numbers, tac):
    def miss(effort):
        f = SELECTIVITY.values * effort
        return (numbers * f / (f + 0.2) * -np.expm1(-f - 0.2)).sum() - tac

    return brentq(miss, 0, 3, xtol=1e-14)


@pytest.mark.parametrize("name", ["cuda", "numpy"])
def test_solve_catch_broadcasts_xarray_over_cupy(cupy, precision, name):
    result = solve_catch(
        moved(cupy, NUMBERS).isel(age=slice(None, None, -1)),
        moved(cupy, TAC),
        selectivity=SELECTIVITY,
        natural_mortality=0.2,
        backend=name,
        precision=precision,
    )
    kind = cupy.ndarray if name == "cuda" else np.ndarray
    assert all(isinstance(array.data, kind) for array in result.values())
    expected = [[effort_by_scipy(row, tac) for tac in TAC.values] for row in NUMBERS.values]
    effort = result.effort.sel(strategy=["low", "high"]).transpose("replicate", "strategy")
    np.testing.assert_allclose(effort.to_numpy(), expected, 1e-12 if precision == 64 else 1e-5)


def test_solve_catch_answers_host_arrays_on_the_host(cupy):
    result = solve_catch(NUMBERS, TAC, natural_mortality=0.2, backend="cuda")
    np.testing.assert_allclose(result.catch.data, TAC.broadcast_like(result.catch), strict=True)


def test_solve_catch_refuses_bad_values_on_the_device(cupy):
    with pytest.raises(InputError, match="numbers: must be finite and not negative"):
        solve_catch(-moved(cupy, NUMBERS), 10, natural_mortality=0.2, backend="cuda")
