"""Extra dimensions keep their names, their labels and their order."""

import numpy as np
import pytest
import xarray as xr

from gpumse.assessment import Adapt, assess, prepare, retrospective
from gpumse.assessment.stock_recruit import fit_recruitment
from gpumse.compute import get_backend
from gpumse.errors import InputError
from gpumse.parameters import each
from tests.assessment.stocks import noisy, simulated

SSB = xr.DataArray([10, 20, 40, 80, 60, 33.0], {"year": range(6)})
RECRUITS = xr.DataArray([100, 200, 300, 310, 280, 250.0], {"year": range(6)})
NAMES = ("stock", "past_year", "sample", "group", "quantile", "statistic", "inputs", "F/Fmsy")
LABELS = (["b", "a"], [9, 2], np.int32([3, 1]), [0.5, 0.1], np.array([51, 50], "datetime64[ns]"))
DIMENSIONS = [
    *((name, ["b", "a"]) for name in NAMES),
    *((name, labels) for name in ("replicate", "run") for labels in LABELS),
]


def factor(dim, labels=None):
    return xr.DataArray([1.2, 1], dims=dim, coords=None if labels is None else {dim: labels})


def scaled(**factors):
    data = noisy(simulated())
    return data.assign({name: data[name] * by for name, by in factors.items()})


@pytest.fixture(scope="module")
def alone():
    return [assess(scaled(natural_mortality=by), Adapt()).ssb for by in (1.2, 1)]


@pytest.mark.parametrize(("dim", "labels"), DIMENSIONS)
def test_an_assessment_keeps_any_dimension(dim, labels, alone):
    given = factor(dim, labels)
    ssb = assess(scaled(natural_mortality=given), Adapt()).ssb
    assert ssb.dims == (dim, "year")
    np.testing.assert_array_equal(ssb[dim], given[dim], strict=True)
    np.testing.assert_array_equal(ssb, alone)


@pytest.mark.parametrize(("dim", "labels"), [*DIMENSIONS, ("fleet", ["b", "a"])])
def test_a_recruitment_fit_keeps_any_dimension(dim, labels):
    given = factor(dim, labels)
    fit = fit_recruitment(SSB, RECRUITS * given, "constant")
    np.testing.assert_array_equal(fit[dim], given[dim], strict=True)
    np.testing.assert_allclose(fit.a, np.exp(np.log(RECRUITS).mean()) * given)


def test_the_method_comes_first_then_the_tables_that_are_read_and_replicates_last():
    data = scaled(
        catch_numbers=factor("replicate", [5, 1]),
        stock_weight=factor("stock", ["y", "x"]),
        natural_mortality=factor("m"),
    )
    data["reported_catch"] = data.catch_weight.sum("age") * factor("unread")
    data["biomass_index"] = data["index"].sum("age") * factor("unused") * np.nan
    runs = retrospective(data, Adapt(oldest_ratio=each("sample", [1, 0.9])), peels=1)
    assert runs.ssb.dims == ("sample", "m", "stock", "replicate", "peel", "year")
    assert runs.m.values.tolist() == [0, 1]
    np.testing.assert_allclose(runs.ssb.sel(stock="y"), 1.2 * runs.ssb.sel(stock="x"))


def test_a_recruitment_fit_has_the_dimensions_of_its_inputs_in_their_order():
    ssb = factor("replicate", [7, 3]) * SSB * factor("bare")
    fit = fit_recruitment(ssb, RECRUITS * factor("last", [2, 1]), bootstrap=2)
    assert fit.a.dims == ("replicate", "bare", "last")
    assert set(fit.coords) == {"replicate", "last"}
    one = fit_recruitment(ssb.sel(replicate=[3]), RECRUITS, bootstrap=1)
    assert fit.b.sel(replicate=3, last=1).values.tolist() == one.b[0].values.tolist()


def test_inputs_are_matched_by_their_own_labels():
    ssb = SSB * factor("replicate", ["b", "a"])
    fit = fit_recruitment(ssb, RECRUITS * factor("replicate", ["a", "b"]), "constant")
    assert fit.a.sel(replicate="a") == pytest.approx(1.2 * fit.a.sel(replicate="b").item())
    with pytest.raises(InputError, match="same labels"):
        fit_recruitment(ssb, RECRUITS * factor("replicate", ["a", "c"]))
    ratio = factor("replicate", [0, 1])
    with pytest.raises(InputError, match="replicate"):
        assess(scaled(maturity=factor("replicate", ["b", "a"]) / 2), Adapt(oldest_ratio=ratio))


@pytest.mark.parametrize("labels", [[9, 2], ["b", "a"]])
def test_a_stored_run_returns_them_too(labels, alone, tmp_path):
    data = scaled(natural_mortality=factor("replicate", labels), catch_weight=factor("stock"))
    stored = assess(data, Adapt(), out=tmp_path)
    assert stored.replicate.values.tolist() == labels
    np.testing.assert_array_equal(stored.ssb.isel(stock=0), alone)


@pytest.mark.parametrize(
    ("dim", "labels"), [("replicate", [9, 2]), ("replicate", ["b", "a"]), ("stock", [2, 1])]
)
def test_bare_inputs_have_their_lanes_in_the_order_given(dim, labels):
    data = scaled(natural_mortality=factor(dim, labels))
    m = prepare(data).inputs(get_backend("numpy")).natural_mortality
    np.testing.assert_allclose(m[..., 0], 1.2 * m[..., 1])


@pytest.mark.parametrize("name", ["ssb", "peel"])
def test_the_name_of_a_result_is_refused(name):
    with pytest.raises(InputError, match=f"'{name}' cannot be used"):
        assess(scaled(natural_mortality=factor(name)), Adapt())
