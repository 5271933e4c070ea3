"""A resume or a replay must notice any change in what a user's function reads, and nothing else."""

import logging
from dataclasses import dataclass
from functools import cache, partial
from types import ModuleType, SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.interpolate import interp1d

import gpumse as gm
from gpumse.parameters.code import code_text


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


def test_what_changes_as_a_run_goes_on_is_no_change():
    class Own(gm.ConstantF):
        pass

    rule = reading([logging.getLogger("a rule"), np, Own])
    before = code_text(rule), code_text(Own)
    logging.getLogger("a rule").info("%s", Own(f=0.1))
    logging.getLogger("another rule")
    assert (code_text(rule), code_text(Own)) == before
