"""Ageing error in a Monte Carlo assessment's inputs, against the distributions that define it."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import gpumse as gm
from gpumse.resources import EXAMPLES

pytestmark = pytest.mark.filterwarnings("ignore::gpumse.errors.GpumseWarning")
HAKE = gm.Data(path=EXAMPLES / "hake_like").load()
AGES = list(range(9))
KEYS = set(gm.Uncertainty.model_fields)


def inputs(replicates=3, data=HAKE, **options):
    errors = gm.Uncertainty(**{key: options.pop(key) for key in options.keys() & KEYS})
    options = {"save": ["catch_numbers", "index"]} | options
    return gm.monte_carlo(data, errors, gm.Adapt(reweight=False), replicates=replicates, **options)


def table(values):
    return {"age": AGES, "other_age": AGES, "values": np.asarray(values).tolist()}


def test_the_sample_is_multinomial_about_the_misread_ages():
    sd = np.linspace(0, 0.8, 9)
    read = inputs(600, ageing={"sample_size": 50, "sd": sd.tolist()}).catch_numbers
    edges = [-np.inf, *np.arange(0.5, 8), np.inf]
    matrix = np.diff(stats.norm.cdf(edges, np.c_[AGES], np.c_[np.maximum(sd, 1e-9)]))
    whole = HAKE.catch_numbers.sum("age").values[:, None]
    chances = HAKE.catch_numbers.values @ matrix / whole
    counts = read.values / whole * 51 - chances
    np.testing.assert_allclose(counts, counts.round(), atol=1e-9)
    np.testing.assert_allclose(counts.sum(-1), 50)
    assert (counts < 0.5).any()
    assert (read > 0).all()
    assert stats.chisquare(counts.sum(0).T, 600 * 50 * chances.T).pvalue.min() > 1e-4
    expected = np.mean([stats.multinomial(50, row / row.sum()).cov() for row in chances], axis=0)
    found = np.mean([np.cov(counts[:, year].T) for year in range(14)], axis=0)
    spread = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert abs((found - expected) / spread).max() < 0.06
    assert abs(np.corrcoef(counts[..., 1].T) - np.eye(14)).max() < 0.16


def test_a_matrix_moves_fish_from_the_true_age_to_the_other():
    one_too_old = 0.9 * np.eye(9) + 0.1 * np.eye(9, k=1)
    one_too_old[-1, -1] = 0.995  # as rounded for print
    result = inputs(ageing={"matrix": table(one_too_old)})
    true = HAKE.catch_numbers
    expected = true.where(true.age == 8, 0.9 * true) + 0.1 * true.shift(age=1, fill_value=0)
    np.testing.assert_allclose(result.catch_numbers[2], expected, 1e-12)
    xr.testing.assert_allclose(result.deterministic_ssb, inputs().deterministic_ssb)


def test_totals_zeros_and_gaps_stay():
    data = HAKE.copy(deep=True)
    data.catch_numbers.loc[1980, 0] = 0
    data["index"].loc["SPAIN7", 1985, 3] = 0
    data["index"].loc["SPAIN7", 1986, 3] = np.nan
    ageing = {"sample_size": 200, "sd": 0.6}
    errors = {"catch_numbers": {"cv": 0.2}, "index": {"cv": 0.3}}
    before = inputs(data=data, **errors)
    after = inputs(data=data, ageing=ageing, index_ageing=ageing, **errors)
    for name in errors:
        xr.testing.assert_allclose(after[name].sum("age"), before[name].sum("age"))
        xr.testing.assert_equal(np.sign(after[name]), np.sign(before[name]))
        assert (after[name] != before[name]).sum() >= (before[name] > 0).sum()


def test_a_sample_size_may_vary_by_year_fleet_and_grid_point():
    by_year = xr.where(HAKE.year < 1985, 30, 10**6) * 1.0
    by_fleet = xr.where(HAKE.fleet == "SPAIN8", 10, 10**6) * 1.0
    grid = gm.each("size", [30, 10**6])
    result = inputs(ageing={"sample_size": by_year}, index_ageing={"sample_size": by_fleet})
    each = inputs(ageing={"sample_size": grid}).catch_numbers
    np.testing.assert_array_equal(result.catch_numbers[:, :7], each[0, :, :7])
    np.testing.assert_array_equal(result.catch_numbers[:, 7:], each[1, :, 7:])
    moved = abs(result["index"] / HAKE["index"] - 1).mean(["replicate", "index_year", "age"])
    assert (moved > 0.1).values.tolist() == (by_fleet == 10).values.tolist()


def test_a_replicate_keeps_its_bits_in_any_block_and_its_fish_on_any_backend():
    errors = {key: {"sample_size": 300, "sd": 0.4} for key in ("ageing", "index_ageing")}
    many = inputs(21, backend="native", **errors)
    few = inputs(5, backend="native", block=2, **errors)
    plain = inputs(5, backend="numpy", **errors)
    for name in ("catch_numbers", "index"):
        np.testing.assert_array_equal(many[name][:5], few[name])
        np.testing.assert_allclose(few[name], plain[name], 1e-12)


def test_a_conditioned_stock_starts_from_the_misread_catches():
    result = inputs(ageing={"sample_size": 300}, save=["default", "numbers"])
    stock = gm.condition([HAKE, result])
    loop = gm.simulate(stock, gm.Procedure(rule=gm.ConstantF(f=0.1)), years=2, save=["numbers"])
    np.testing.assert_allclose(loop.numbers[:, 0, 1:], result.survivors[:, 1:], 1e-9)
    assert result.survivors[:, 4].std() > 0.01 * result.survivors[:, 4].mean()


@pytest.mark.parametrize(
    ("ageing", "message"),
    [
        ({}, "ageing: has no error; give sample_size"),
        ({"sample_size": 0}, "sample_size: must be at least 1"),
        ({"sample_size": 20.5}, "sample_size: must be a whole number"),
        (
            {"sample_size": [10, 20]},
            "uncertainty.ageing.sample_size: has 2 values, but there are 14",
        ),
        ({"sample_size": {"fleet": ["a"], "values": [9]}}, "sample_size: cannot vary by fleet"),
        ({"sd": [0.1, 0.2]}, "uncertainty.ageing.sd: has 2 values, but there are 9 ages"),
        ({"sd": 1, "matrix": table(np.eye(9))}, "sd: is a short form of matrix"),
        ({"matrix": 1}, "matrix: needs the same ages twice"),
        ({"matrix": table(np.eye(9, k=1))}, "matrix: the chances of age 8 do not sum to 1"),
        ({"matrix": {"age": [1], "other_age": [1], "values": [[1]]}}, "matrix: has age 1, which"),
    ],
)
def test_bad_ageing_is_refused(ageing, message):
    with pytest.raises(gm.InputError, match=message):
        inputs(ageing=ageing)
