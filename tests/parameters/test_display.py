import numpy as np
import xarray as xr

import gpumse as gm
from gpumse.parameters import Parameter


def stock(**changes):
    fields = {
        "ages": list(range(1, 31)),
        "natural_mortality": xr.DataArray(np.linspace(0.1, 0.4, 5000), dims="replicate"),
        "stock_weight": 2,
        "maturity": [1] * 30,
        "selectivity": 1,
        "recruitment": gm.Recruitment(curve=gm.Constant(recruits=1000)),
    }
    return gm.Stock(**fields | changes)


def test_defaults_are_left_out_even_of_a_copy():
    procedure = gm.Procedure(rule=gm.ConstantF(f=0.3)).replace(advice_lag=0)
    assert repr(procedure) == str(procedure) == "Procedure(rule=ConstantF(f=0.3))"


def test_long_values_are_summed_up_a_field_to_a_line():
    assert repr(stock()).splitlines() == [
        "Stock(",
        "    ages=[1, 2, 3, ..., 30],",
        "    natural_mortality=Parameter(replicate: 5000; 0.1 to 0.4),",
        "    stock_weight=2.0,",
        "    maturity=Parameter(age: 30; all 1),",
        "    selectivity=1.0,",
        "    recruitment=Recruitment(curve=Constant(recruits=1000.0)),",
        ")",
    ]
    assert len(stock()._repr_html_()) < 1500


def test_short_values_and_grids_are_in_full():
    assert repr(Parameter({"age": [1, 2], "values": [0.5, 3]})) == "Parameter(age 1-2: 0.5, 3)"
    assert repr(gm.each("period", [1, 5])) == "each('period', [1, 5])"
    caps = gm.each("cap", none=None, tight=gm.TacCap(lower=0.9))
    assert repr(caps) == "each('cap', {'none': None, 'tight': TacCap(lower=0.9)})"


def test_users_text_stays_text():
    tag = "<img src=x>"
    by_label = xr.DataArray([1.0, 2.0], {tag: [tag, "b"]})
    model = gm.BuiltModel(stock(mass_unit=tag), {tag: by_label}, [tag * 9])
    for value in (model, Parameter(by_label), gm.each(tag, {tag: stock()})):
        assert "&lt;img src=x&gt;" in value._repr_html_()
        assert "<img" not in value._repr_html_()
