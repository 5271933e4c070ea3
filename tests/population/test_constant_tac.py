import numpy as np
import pytest
import xarray as xr
from scipy.optimize import brentq

import gpumse as gm
from gpumse.variables import Status
from tests.stocks import COD, CURVES, baranov, cod

FORMULAS = {
    "constant": lambda ssb: 3000,
    "beverton_holt": lambda ssb: 3500 * ssb / (5000 + ssb),
    "hockey_stick": lambda ssb: 3000 * min(1, ssb / 8000),
}


def catch(numbers, effort):
    return baranov(numbers, COD["selectivity"] * effort, 0.2, COD["catch_weight"])


def forecast(numbers, tac, years, recruits, before):
    """The SSB after some years, by Brent's method in each; `before` is the share fished first."""

    def ssb():
        surviving = np.exp(-before * (COD["selectivity"] * effort + 0.2))
        return np.sum(numbers * surviving * COD["maturity"] * COD["stock_weight"])

    for _ in range(years):
        effort = 3.0
        if catch(numbers, 3) > tac:
            effort = brentq(lambda e, n=numbers: catch(n, e) - tac, 0, 3, xtol=1e-300, rtol=1e-15)
        alive = numbers * np.exp(-COD["selectivity"] * effort - 0.2)
        numbers = np.array([recruits(ssb()), *alive[:-2], alive[-2] + alive[-1]])
    return ssb()


@pytest.mark.parametrize(
    ("period", "curve", "before"),
    [
        (1, "constant", 0),
        (5, "constant", 0),
        (20, "constant", 0),
        (4, "beverton_holt", 0.5),
        (3, "hockey_stick", 0),
    ],
)
def test_against_nested_brent(backend_name, precision, period, curve, before):
    rng = np.random.default_rng(period)
    count = 24
    numbers = (
        (3000 * 0.6 ** np.arange(7) * rng.lognormal(0, 0.8, (count, 7))).astype("f4").astype(float)
    )
    targets = np.round(10 ** rng.uniform(2.3, 5.1, count))
    stock = cod(
        noise=None,
        curve=CURVES.get(curve, gm.Constant(recruits=3000)),
        start=gm.Numbers(numbers=xr.DataArray(numbers, dims=["replicate", "age"])),
        f_before_spawning=before,
        m_before_spawning=before,
    )
    procedure = gm.Procedure(
        rule=gm.MultiannualTac(period=period, target_ssb=xr.DataArray(targets, dims="replicate"))
    )
    result = gm.simulate(
        stock,
        procedure,
        years=1,
        save=["tac", "advice_status"],
        backend=backend_name,
        precision=precision,
    ).isel(year=0)
    for start, target, tac, status in zip(
        numbers, targets, result.tac.values, result.advice_status.values, strict=True
    ):

        def excess(tac, start=start, target=target):
            return forecast(start, tac, period, FORMULAS[curve], before) - target

        top = catch(start, 3)
        if excess(0) <= 0:
            assert (tac, status) == (0, Status.CLOSED)
            continue
        root = top if excess(top) >= 0 else brentq(excess, 0, top, xtol=1e-13, rtol=1e-15)
        assert abs(tac - root) <= top * (1e-12 if precision == 64 else 2e-5)
        assert status == Status.CAPPED if root == top else status in (Status.SOLVED, Status.CAPPED)


def test_under_ricker_the_least_of_three_roots(backend_name, precision):
    stock = gm.Stock(
        ages=[1, 2],
        natural_mortality=0.2,
        stock_weight=1,
        maturity=[0, 1],
        selectivity=[0, 1],
        recruitment=gm.Recruitment(curve=gm.Ricker(a=10, b=1 / 250)),
        start=gm.Numbers(numbers=[0, 1000]),
    )
    procedure = gm.Procedure(rule=gm.MultiannualTac(period=3, target_ssb=700))
    result = gm.simulate(
        stock,
        procedure,
        years=4,
        replicates=1,
        save=["tac", "ssb"],
        backend=backend_name,
        precision=precision,
    )
    assert result.tac[0, 0] == pytest.approx(149.455925, abs=1e-6 if precision == 64 else 0.01)
    assert result.ssb[0, 3] == pytest.approx(700, rel=1e-11 if precision == 64 else 3e-4)


@pytest.mark.parametrize("lag", [0, 1, 3])
def test_with_exact_data_the_target_is_reached_at_any_recruit_lag(backend_name, lag):
    stock = cod(
        noise=None, curve=CURVES["beverton_holt"], lag=lag, landed_share=0.8, season=[0.2, 0.7]
    )
    procedure = gm.Procedure(
        rule=gm.MultiannualTac(period=6, target_ssb=40_000, quantity="landings")
    )
    result = gm.simulate(stock, procedure, years=13, replicates=1, backend=backend_name)
    np.testing.assert_allclose(result.ssb[0, [6, 12]], 40_000, rtol=1e-11)


def test_a_tac_does_not_depend_on_how_long_its_neighbours_search(precision):
    rng = np.random.default_rng(3)
    numbers = 3000 * 0.6 ** np.arange(7) * rng.lognormal(0, 0.8, (300, 7))
    targets = 10 ** rng.uniform(2.3, 5.1, 300)

    def tacs(order):
        start = gm.Numbers(numbers=xr.DataArray(numbers[order], dims=["replicate", "age"]))
        rule = gm.MultiannualTac(
            period=10, target_ssb=xr.DataArray(targets[order], dims="replicate")
        )
        options = {"years": 1, "save": ["tac"], "backend": "native", "precision": precision}
        result = gm.simulate(cod(noise=None, start=start), gm.Procedure(rule=rule), **options)
        return result.tac.values[np.argsort(order)]

    np.testing.assert_array_equal(tacs(np.argsort(targets)), tacs(rng.permutation(300)))
