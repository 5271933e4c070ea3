import numpy as np
import pytest
import xarray as xr

import gpumse as gm
from tests.stocks import CURVES, cod, multiannual

SAVED = ["ssb", "catch", "fbar", "biomass", "estimated_ssb", "catch_numbers", "fishing_status"]


def assert_same_bits(first, second):
    for name in SAVED:
        assert first[name].values.tobytes() == second[name].values.tobytes(), name


@pytest.fixture(params=[7, 13])
def run(request, backend_name, precision):
    def simulate(procedure=None, replicates=1000, **options):
        return gm.simulate(
            cod(request.param), procedure or multiannual(3), years=7, replicates=replicates,
            save=SAVED, backend=backend_name, precision=precision, **options,
        )  # fmt: skip

    return simulate


def test_blocks_and_replicate_counts_change_no_bit(run):
    whole = run(block=1000)
    assert_same_bits(run(replicates=10), whole.isel(replicate=slice(10)))
    assert_same_bits(run(replicates=9, block=1), whole.isel(replicate=slice(9)))
    assert_same_bits(run(replicates=45, block=7), whole.isel(replicate=slice(45)))


@pytest.mark.slow
def test_workers_change_no_bit(run):
    assert_same_bits(run(replicates=5000, workers=1), run(replicates=5000, workers=2))


def test_a_strategy_alone_equals_itself_in_a_grid(run):
    grid = multiannual(
        gm.each("period", [1, 3]), gm.each("target", [9000, 30_000]), gm.each("cv", [0.1, 0.3])
    )
    assert_same_bits(run(grid, 50).sel(period=3, target=30_000, cv=0.3), run(replicates=50))


def test_periods_see_the_same_draws():
    save = ["recruits", "numbers", "estimated_ssb"]
    # With one mature age, the estimate's error can be read off its SSB.
    stock = cod(maturity=[0, 0, 1, 0, 0, 0, 0])
    result = gm.simulate(
        stock, multiannual(gm.each("period", [1, 2]), 5000), years=12, replicates=20, save=save
    )
    np.testing.assert_array_equal(*result.recruits)
    np.testing.assert_allclose(*(result.estimated_ssb / result.numbers.sel(age=3)), rtol=1e-14)
    assert not np.array_equal(*result.numbers)


def test_what_is_saved_changes_no_bit():
    bare, full = (
        gm.simulate(cod(), multiannual(4), years=9, replicates=5, save=save)
        for save in (["ssb"], SAVED)
    )
    np.testing.assert_array_equal(bare.ssb, full.ssb)


def test_replicates_with_their_own_parameters_equal_single_runs(backend_name):
    def run(replicates):
        def own(*values):
            return xr.DataArray(list(values), coords={"replicate": [0, 1, 2]}).sel(
                replicate=replicates
            )

        curve = gm.BevertonHolt(a=own(3000, 3500, 4000), b=CURVES["beverton_holt"].b)
        stock = cod(curve=curve, natural_mortality=own(0.1, 0.2, 0.3))
        procedure = multiannual(2, own(2e4, 3e4, 1e4), cv=own(0, 0.2, 0.3))
        return gm.simulate(stock, procedure, years=8, save=SAVED, backend=backend_name)

    together = run([2, 0, 1])
    for replicate in range(3):
        assert_same_bits(run([replicate]), together.sel(replicate=[replicate]))


def test_the_seed_matters():
    first, second = (
        gm.simulate(cod(), multiannual(), years=3, replicates=4, seed=s) for s in (1, 2**32 + 1)
    )
    assert not np.isin(first.ssb, second.ssb).any()
