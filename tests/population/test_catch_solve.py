import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import gpumse as gm
from gpumse.population.catch_equation import FISHING_YEAR
from gpumse.population.joint_tacs import JOINT_TACS
from gpumse.variables import Status
from tests.stocks import baranov


@pytest.fixture
def solve(backend_name, precision):
    def run(numbers, tac, natural_mortality=0.2, max_effort=2, **named):
        options = {"backend": backend_name, "precision": precision, "max_effort": max_effort}
        return gm.solve_catch(numbers, tac, natural_mortality=natural_mortality, **options, **named)

    return run


# Numbers, TAC, other inputs, effort, and the condition number of the effort.
HARD = [
    (1000, 1e-6, {"natural_mortality": 0}, 1.0000000005e-9, 1),
    (1000, 808.36, {}, 1.99999443441, 6),
    (1000, 999.9, {"natural_mortality": 0, "max_effort": 10}, 9.21034037198, 1100),
    (1e13, 1e16, {"weight": 5000}, 0.24815130585, 1),
    (1e-25, 2e-26, {}, 0.24815130585, 1),
    (1000, 200, {"selectivity": 1e-5, "max_effort": 2e5}, 24815.130585, 1),
    ([1000, 1000], 500, {"selectivity": [0, 1], "natural_mortality": 0}, 0.69314718056, 2),
    ([1e6, 10], 200, {"selectivity": [1e-4, 1], "max_effort": 3}, 2.11601935235, 1),
]


@pytest.mark.parametrize(("numbers", "tac", "inputs", "effort", "condition"), HARD)
def test_hard_inputs(solve, precision, numbers, tac, inputs, effort, condition):
    result = solve(numbers, tac, **inputs)
    assert result.status == Status.SOLVED
    assert result.catch == pytest.approx(tac, rel=1e-13 if precision == 64 else 3e-6, abs=0)
    tolerance = 2e-11 if precision == 64 else 3e-6 * condition
    assert result.effort == pytest.approx(effort, rel=tolerance, abs=0)


def test_one_age_solved_and_capped(solve):
    result = solve(1000, xr.DataArray([236.08, 5000], dims="case"))
    np.testing.assert_allclose(result.effort, [0.3, 2], atol=5e-6)
    np.testing.assert_allclose(result.catch, [236.08, 808.36], atol=0.005)
    assert result.status.values.tolist() == [Status.SOLVED, Status.CAPPED]


@pytest.mark.parametrize(
    ("numbers", "tac", "inputs", "effort", "status"),
    [
        (0, 0, {}, 0, Status.CLOSED),
        (0, 5, {}, 2, Status.CAPPED),
        (0, 1e16, {}, 2, Status.CAPPED),
        (1000, 0, {}, 0, Status.CLOSED),
        (1e17, 0, {"natural_mortality": 0}, 0, Status.CLOSED),
        (1000, 5, {"weight": 0}, 2, Status.CAPPED),
        (1000, 5, {"selectivity": 0, "natural_mortality": 0}, 2, Status.CAPPED),
    ],
)
def test_nothing_to_catch_gives_no_nan(solve, numbers, tac, inputs, effort, status):
    result = solve(numbers, tac, **inputs)
    assert (result.effort, result.catch, result.status) == (effort, 0, status)


def test_catch_and_survivors_at_every_z(backend):
    """Either side of Z = 4, where the kernels change from a ratio to the exponential."""
    f = np.concatenate([np.logspace(-12, -1, 99), np.arange(1, 800) / 64]).astype(backend.dtype)
    one = backend.full((7, 1), 1)
    none = backend.full((7, 1), 0)
    rates = ("selectivity", "off_season_survival", "target_yield", "other_yield")
    _, catch, _, _, _, survivors = backend.launch(
        FISHING_YEAR,
        numbers=one,
        target=f,
        max_effort=backend.full(1, 20),
        **dict.fromkeys(rates, one),
        **dict.fromkeys(("season_mortality", "spawner_weight", "spawning_selectivity"), none),
        by_tac=0,
        two_yields=0,
        fished_first=0,
        PLUS=1,
    )
    rounding = np.finfo(backend.dtype).eps
    z = f.astype(float)
    np.testing.assert_allclose(catch, -7 * np.expm1(-z), rtol=4 * rounding)
    np.testing.assert_allclose(survivors[1], np.exp(-z), rtol=0, atol=3 * rounding)
    np.testing.assert_allclose(survivors[1, z > 4], np.exp(-z[z > 4]), rtol=3 * rounding)


def test_an_enormous_f_takes_everything(solve):
    assert solve(1000, 2000, natural_mortality=0, max_effort=800).catch == pytest.approx(1000)


@pytest.mark.parametrize("ages", [2, 7, 60])
@pytest.mark.parametrize("precision", [64, 32])
@pytest.mark.parametrize("backend", ["native", "numpy"])
@given(seed=st.integers(0, 2**32), cap=st.sampled_from([0.5, 3, 10]))
def test_against_brent(backend, precision, ages, seed, cap):
    rng = np.random.default_rng(seed)
    real = f"float{precision}"
    numbers, weight, q, m = (
        values.astype(real).astype(float)
        for values in (
            rng.lognormal(5, 3, ages),
            rng.lognormal(0, 1, ages),
            np.append(rng.random(ages - 1) ** 4 * (rng.random(ages - 1) > 0.2), 1),
            rng.random(ages) * rng.choice([0, 1e-4, 0.3, 1.5]),
        )
    )

    def catch(effort):
        return baranov(numbers, q * effort, m, weight)

    tac = float(np.array(catch(cap * 0.99 * rng.random() ** 3), real))
    root = brentq(lambda effort: catch(effort) - tac, 0, cap, xtol=1e-300, rtol=1e-15)
    result = gm.solve_catch(
        numbers, tac, natural_mortality=m, selectivity=q, weight=weight, max_effort=cap,
        backend=backend, precision=precision,
    )  # fmt: skip
    tolerance = 1e-13 if precision == 64 else 3e-6
    condition = tac / ((catch(root * 1.001) - catch(root * 0.999)) / 0.002)
    assert catch(float(result.effort)) == pytest.approx(tac, rel=tolerance, abs=0)
    assert result.effort == pytest.approx(root, rel=tolerance * condition, abs=0)


def test_dimensions_broadcast_by_label():
    numbers = xr.DataArray([[900.0, 100], [50, 500]], coords={"stock": ["a", "b"], "age": [2, 1]})
    selectivity = xr.DataArray([0.5, 1], coords={"age": [1, 2]})
    tac = xr.DataArray([10.0, 20, 30], coords={"tac": [10, 20, 30]})
    effort = gm.solve_catch(numbers, tac, natural_mortality=0.2, selectivity=selectivity).effort
    assert effort.sizes == {"stock": 2, "tac": 3}
    f = float(effort.sel(stock="b", tac=20)) * np.array([1, 0.5])
    assert baranov(np.array([50, 500]), f, 0.2) == pytest.approx(20)
    with pytest.raises(gm.InputError, match="selectivity: has age 2-3, which does not line up"):
        gm.solve_catch(
            numbers, 1, natural_mortality=0, selectivity=selectivity.assign_coords(age=[2, 3])
        )
    with pytest.raises(gm.InputError, match="tac: must be finite"):
        gm.solve_catch(numbers, np.nan, natural_mortality=0.2)


def joint(backend, numbers, tacs, selectivity, cap=2.0):
    arrays = {
        "numbers": numbers,
        "tacs": tacs,
        "max_efforts": np.full((len(tacs), 1), cap),
        "selectivity": selectivity,
        "season_mortality": np.full((len(numbers), 1), 0.2),
        "target_yield": selectivity,
    }
    return backend.launch(JOINT_TACS, PLUS=1, **{k: backend.asarray(v) for k, v in arrays.items()})


def test_two_fleets_hard_inputs(backend):
    tacs = [[300, 5000, 0, 0], [200, 200, 236.0816042, 0]]
    efforts, status = joint(backend, [[1000]], tacs, np.ones((2, 1, 1)))
    expected = [[0.471928140738, 2, 0, 0], [0.314618760492, 0.595468676574, 0.3, 0]]
    np.testing.assert_allclose(efforts, expected, rtol=1e-9 if backend.precision == 64 else 1e-5)
    assert status.tolist() == [Status.SOLVED, Status.CAPPED, Status.SOLVED, Status.CLOSED]
    efforts, status = joint(backend, [[0]], [[5], [0]], np.ones((2, 1, 1)))
    assert (efforts.ravel().tolist(), status[0]) == ([2, 0], Status.CAPPED)


def test_each_fleet_takes_its_tac_or_sits_at_its_cap(backend):
    rng = np.random.default_rng(3)
    lanes = 3000
    numbers = rng.lognormal(5, 1, (7, lanes))
    selectivity = rng.random((4, 7, lanes)) ** 2

    def catches(efforts):
        f = selectivity * efforts[:, None]
        z = f.sum(axis=0) + 0.2
        return (numbers * f / z * -np.expm1(-z)).sum(axis=1)

    tacs = catches(rng.random((4, lanes)))
    tacs[0] *= rng.uniform(1, 6, lanes)
    efforts, status = joint(backend, numbers, tacs, selectivity)
    taken = catches(efforts.astype(float))
    capped = efforts == 2
    tolerance = 1e-11 if backend.precision == 64 else 1e-5
    assert 0.1 < capped.any(axis=0).mean() < 0.9
    np.testing.assert_array_equal(status, capped.any(axis=0))
    np.testing.assert_allclose(taken[~capped], tacs[~capped], rtol=tolerance)
    assert (taken[capped] <= tacs[capped] * (1 + tolerance)).all()
