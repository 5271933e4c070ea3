"""The closed loop on the device, from Python."""

from typing import ClassVar

import numpy as np
import pytest
import xarray as xr

from gpumse.management.estimators.short_cut import NoisyNumbers, ShortCut
from gpumse.management.implementation.error import ImplementationError
from gpumse.management.implementation.tac_limits import Banking, TacCap
from gpumse.management.procedure import Procedure
from gpumse.management.rules.base import ConstantF, Rule
from gpumse.management.rules.multiannual_tac import MultiannualTac
from gpumse.management.simulation import simulate
from gpumse.management.stages import Advice
from gpumse.population.curves import BevertonHolt
from gpumse.population.noise import Lognormal
from gpumse.population.recruitment import Recruitment
from gpumse.population.stock import Stock
from gpumse.variables import VARIABLES

NOISE = Lognormal(sigma=0.4)
WEIGHT = xr.DataArray([0.5, 1.5, 3, 5], {"age": [1, 2, 3, 4]})
TARGET = xr.DataArray([4000.0, 7000.0], {"target": ["low", "high"]})


def stock(weight=WEIGHT):
    return Stock(
        ages=[1, 2, 3, 4],
        natural_mortality=0.2,
        stock_weight=weight,
        maturity=[0, 0.5, 1, 1],
        selectivity=[0.3, 1, 1, 1],
        recruitment=Recruitment(curve=BevertonHolt(a=1000, b=500), noise=NOISE),
    )


class Escapement(Rule):
    """A user's own rule, in array code."""

    kind: ClassVar[str] = "device_escapement"

    def init(self, context):
        return None

    def step(self, state, outlook):
        xp = outlook.xp
        ssb = outlook.estimate.ssb
        f = xp.where(ssb > 2000, xp.clip(0.3 * xp.log(ssb / 2000), 0.05, 0.5), 0)
        return state, Advice(outlook.at_f(f, "fbar", "catch"))


def multiannual(target=TARGET):
    rule = MultiannualTac(period=2, target_ssb=target)
    return Procedure(estimator=NoisyNumbers(cv=0.3), rule=rule)


PROCEDURES = {
    "multiannual": multiannual(),
    "own rule": Procedure(rule=Escapement()),
    "every stage": Procedure(
        estimator=ShortCut(noise=NOISE, age_noise=NOISE),
        rule=ConstantF(f=0.3, control="catch"),
        cap=TacCap(while_ssb_above=3000),
        banking=Banking(rates=(0.1, -0.1), suspend_ssb_below=3000, suspend_f_above=0.5),
        implementation=ImplementationError(noise=NOISE),
        data_lag=1,
        advice_lag=1,
    ),
}


def run(procedure, years=8, backend="cuda", **options):
    options |= {"replicates": 9, "save": list(VARIABLES)}
    return simulate(stock(), procedure, years=years, backend=backend, **options)


@pytest.mark.parametrize("name", PROCEDURES)
def test_every_variable_agrees_with_numpy(cupy, precision, name):
    got, expected = (
        run(PROCEDURES[name], backend=backend, precision=precision) for backend in ("cuda", "numpy")
    )
    share = 1e-8 if precision == 64 else 1e-3
    for variable in VARIABLES:
        floor = share * np.nan_to_num(expected[variable].values).max()
        np.testing.assert_allclose(got[variable], expected[variable], 0, floor, strict=True)


@pytest.mark.parametrize("name", PROCEDURES)
def test_the_year_loop_copies_nothing_to_the_host(count, name):
    run(PROCEDURES[name])  # the backend checks itself on first use
    short, long = (count(lambda n=n: run(PROCEDURES[name], years=n)) for n in (8, 18))
    assert long["launches"] > short["launches"]
    assert long["downloads"] == short["downloads"]


def test_results_stay_on_the_device_whatever_the_block(cupy):
    result = run(multiannual(), on_device=True, block=4)
    assert all(isinstance(result[name].data, cupy.ndarray) for name in VARIABLES)
    assert isinstance(result.ssb.sel(target="high").mean("replicate").data, cupy.ndarray)
    xr.testing.assert_equal(result[list(VARIABLES)].as_numpy(), run(multiannual())[list(VARIABLES)])


def test_labelled_cupy_inputs_align_by_label(cupy):
    weight, target = (x.copy(data=cupy.asarray(x.data)) for x in (WEIGHT[::-1].copy(), TARGET))
    got = simulate(stock(weight), multiannual(target), years=8, replicates=9, backend="cuda")
    xr.testing.assert_equal(got.ssb, run(multiannual()).ssb)
