"""A resume or a replay must notice any change in what a user's function reads, and nothing else."""

import logging
from collections import deque
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from types import MappingProxyType, ModuleType, SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from scipy.interpolate import UnivariateSpline, interp1d

import gpumse as gm
from gpumse.parameters.code import code_text
from tests.planning.cases import stock


@dataclass(slots=True)
class Settings:
    f: float

    def target(self):
        return self.f


def module(f):
    settings = ModuleType("settings")
    settings.f = f
    return settings


HOLDERS = {
    "dataclass": Settings,
    "method": lambda f: Settings(f).target,
    "class": lambda f: type("Settings", (), {"f": f}),
    "namespace": lambda f: SimpleNamespace(f=f),
    "module": module,
    "numpy number": lambda f: np.int64(100 * f),
    "long array": lambda f: np.insert(np.zeros(5000), 2500, f),
    "frame": lambda f: pd.DataFrame({"f": [f], "stock": ["cod"]}),
    "labels": lambda f: xr.DataArray([1], {"f": [f]}),
    "dataset": lambda f: xr.Dataset({"f": f}),
    "partial": lambda f: partial(max, f),
    "keyword default": lambda f: lambda *, value=f: value,
    "cached": lambda f: cache(lambda: f),
    "curve": lambda f: interp1d([0, 1], [0, f]),
    "spline": lambda f: UnivariateSpline([0, 1, 2], [0, f, 1], k=1, s=0),
    "distribution": lambda f: stats.norm(scale=f),
    "kind of distribution": lambda f: (stats.norm if f < 0.2 else stats.logistic)(0, 1),
    "queue": lambda f: deque([f]),
    "fixed table": lambda f: MappingProxyType({"f": f}),
    "path": lambda f: Path(f"{f}.csv"),
    "rule": lambda f: gm.ConstantF(f=f),
}


def reading(held):
    """A function that reads a global only from inside another."""
    scope = {"HELD": held, "__name__": __name__}
    exec("def rule(outlook):\n    return (lambda: HELD.f)()", scope)
    return scope["rule"]


@pytest.mark.parametrize("holder", HOLDERS)
def test_a_changed_setting_is_noticed_wherever_it_is_kept(holder):
    first, same, other = (code_text(reading(HOLDERS[holder](f))) for f in (0.1, 0.1, 0.5))
    assert first == same != other


def test_a_global_with_the_name_of_an_attribute_is_not_read():
    rule = reading(Settings(0.1))
    before = code_text(rule)
    rule.__globals__["f"] = 0.3
    assert code_text(rule) == before


def test_a_class_without_a_kind_can_be_replayed():
    class Spawners(gm.Term):
        def evaluate(self, paths, setting):
            return -setting.total(paths.ssb), gm.Slopes(ssb=0 * paths.ssb - 1)

    class Cautious(gm.ConstantF):
        def init(self, context):
            return gm.ConstantF(f=0.1).init(context)

    planned = gm.plan(stock(), gm.Rebuilding(objective=Spawners()), years=3)
    np.testing.assert_array_equal(gm.replay(planned, 0).ssb, planned.ssb)
    simulated = gm.simulate(stock(), gm.Procedure(rule=Cautious(f=1)), years=3, replicates=1)
    np.testing.assert_allclose(gm.replay(simulated, 0).fbar, 0.1)


def test_what_changes_as_a_run_goes_on_is_no_change():
    class Own(gm.ConstantF):
        pass

    rule = reading([logging.getLogger("a rule"), np, Own])
    before = code_text(rule), code_text(Own)
    logging.getLogger("a rule").info("%s", Own(f=0.1))
    logging.getLogger("another rule")
    assert (code_text(rule), code_text(Own)) == before
