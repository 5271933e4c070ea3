"""The methods against the truth, against SciPy, and against their twins."""

import dataclasses

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq, least_squares

from gpumse.assessment import (
    Adapt,
    Inputs,
    LaurecShepherd,
    Layout,
    Settings,
    Vpa,
    Xsa,
    assess,
    prepare,
)
from gpumse.assessment.vpa.adapt import ADAPT, Residuals
from gpumse.assessment.vpa.tuned import TuningIndices
from gpumse.compute import Broadcast, Lanes, get_backend
from gpumse.variables import Status
from tests.assessment.stocks import noisy, simulated, worst

pytestmark = pytest.mark.filterwarnings("ignore::gpumse.errors.GpumseWarning")

SURVEYS = ((0.25, 0.25), (0.5, 0.9))
TUNED = {
    "laurec_shepherd": LaurecShepherd(tolerance=1e-7, initial_f=0.1),
    "xsa": Xsa(plateau_age=3, power_age=1, shrinkage_ages=3),
    "adapt": Adapt(next_year_indices=True),
}
tuned = pytest.mark.parametrize("method", TUNED.values(), ids=TUNED)


def assert_true_stock(result, data, limit):
    assert result.status == Status.SOLVED
    assert worst(result.numbers, data.true_n) < limit
    assert worst(result.fishing_mortality, data.true_f) < limit
    assert worst(result.survivors, data.true_survivors[1:]) < limit


@pytest.mark.parametrize("plus_group", ["accumulating", "lifetime", "none"])
@pytest.mark.parametrize("kind", ["vpa", "laurec_shepherd", "xsa", "adapt"])
def test_exact_data_give_the_true_stock(backend_name, precision, kind, plus_group):
    data = simulated(plus_group=plus_group)
    method = {
        "vpa": Vpa(terminal_f=data.true_f.isel(year=-1, drop=True)),
        "laurec_shepherd": LaurecShepherd(tolerance=1e-10),
        "xsa": Xsa(tolerance=1e-10, catch_equation="exact", f_shrinkage=False, plateau_age=3),
        "adapt": Adapt(tolerance=1e-10),
    }[kind].replace(plus_group=plus_group)
    result = assess(data, method, backend=backend_name, precision=precision)
    assert_true_stock(result, data, 1e-8 if precision == 64 else 1e-3)


@pytest.mark.parametrize("transform", ["log", "sqrt", "none"])
def test_adapt_finds_the_truth_from_timed_surveys(backend_name, transform):
    data = simulated(timing=SURVEYS)
    method = Adapt(transform=transform, next_year_indices=True, tolerance=1e-10, initial_f=2)
    result = assess(data, method, backend=backend_name)
    assert_true_stock(result, data, 1e-8)
    np.testing.assert_allclose(result.catchability[:, :-1].T, [[0.01, 3]] * 6, rtol=1e-8)


def test_xsa_finds_the_power_of_an_index(backend_name):
    data = simulated(timing=((0, 0), (0, 0)), steady=True)
    data["index"].loc[{"age": 1}] **= 1.5
    method = Xsa(
        catch_equation="exact",
        power_age=1,
        population_shrinkage=False,
        shrinkage_ages=3,
        tolerance=1e-11,
    )
    result = assess(data, method, backend=backend_name)
    assert_true_stock(result, data, 1e-8)
    np.testing.assert_allclose(result.catchability_power.sel(age=1), 1.5, rtol=1e-8)
    np.testing.assert_allclose(result.catchability.sel(age=1), [0.01**1.5, 3**1.5], rtol=1e-7)


@given(st.floats(1e-6, 6), st.one_of(st.just(0.0), st.floats(1e-3, 2)))
def test_the_catch_equation_is_inverted(f, m):
    def caught(n, f):
        return n * f / (f + m) * -np.expm1(-f - m)

    catch = [[caught(1000, f), 5], [7, caught(1000 * np.exp(-f - m), 0.4)]]
    method = Vpa(terminal_f=0.4, plus_group="none")
    for name, precision, limit in (
        ("native", 64, 1e-12),
        ("native", 32, 2e-6),
        ("numpy", 64, 1e-8),
    ):
        backend = get_backend(name, precision)
        arrays = (backend.asarray(x)[..., None] for x in (catch, np.full((2, 2), m), [[]]))
        fit = method.fit(backend, Inputs(*arrays, Layout((1, 2))))
        assert fit.fishing_mortality[0, 0, 0] == pytest.approx(f, rel=limit, abs=0)
        assert fit.numbers[0, 0, 0] == pytest.approx(1000, rel=limit)


def test_popes_approximation(backend_name):
    data = simulated()
    result = assess(data, Vpa(terminal_f=0.5, catch_equation="pope"), backend=backend_name)
    n, c, m = (x.values for x in (result.numbers, data.catch_numbers, data.natural_mortality))
    expected = n[1:, 1:6] * np.exp(m[:-1, :5]) + c[:-1, :5] * np.exp(m[:-1, :5] / 2)
    np.testing.assert_allclose(n[:-1, :5], expected, rtol=1e-13)


def test_the_linked_rule_holds_when_m_differs_in_the_plus_group(backend_name):
    data = noisy(simulated())
    data["natural_mortality"].loc[{"age": 7}] = 0.6
    result = assess(data, Vpa(terminal_f=0.5, oldest_rule="linked"), backend=backend_name)
    left = (result.numbers * np.exp(-result.fishing_mortality - data.natural_mortality)).values
    np.testing.assert_allclose(left[:-1, -2:].sum(axis=1), result.numbers[1:, -1], rtol=1e-12)


def test_laurec_shepherd_ends_at_the_weighted_mean_of_the_fleets(backend_name):
    data = noisy(simulated())
    result = assess(data, LaurecShepherd(tolerance=1e-12), backend=backend_name)
    index = data["index"].rename(index_year="year").sel(age=slice(1, 5))
    log_q = np.log(result.fishing_mortality * index / data.catch_numbers)
    past = log_q.isel(year=slice(-1))
    predicted = past.mean("year") + np.log(data.catch_numbers / index).isel(year=-1, drop=True)
    expected = np.exp(predicted.weighted(1 / past.var("year", ddof=1)).mean("fleet"))
    assert worst(result.fishing_mortality.isel(year=-1), expected) < 1e-10
    assert worst(result.index_sd, past.std("year", ddof=1)) < 1e-10


def plain_vpa(catch, m, survivors):
    """Every cell by Brent's method; F on the oldest true age is the mean of the three below."""
    n, f = np.zeros((2, len(catch) + 1, 6))
    n[-1, 1:] = survivors
    for y in reversed(range(len(catch))):
        for a in range(5):
            c = catch[y, a] / n[y + 1, a + 1]
            natural = m[y, a]
            f[y, a] = brentq(
                lambda f, c, m: f / (f + m) * np.expm1(f + m) - c, 0, 20, (c, natural), 1e-15
            )
        f[y, 5] = f[y, 2:5].mean()
        z = f[y] + m[y, :6]
        n[y] = catch[y, :6] * z / (f[y] * -np.expm1(-z))
    return n[:-1], f[:-1] + m[:, :6]


def test_adapt_without_a_transform_meets_scipy(backend_name):
    data = noisy(simulated(timing=((0.25, 0.25), (0.5, 0.5)), years=8))
    observed = data["index"].values[:, :-1, :6]
    observed[0, 3, 2] = 0  # a zero counts, when no log is taken
    scaled = observed / observed.mean(axis=1, keepdims=True)

    def residuals(logs):
        n, z = plain_vpa(data.catch_numbers.values, data.natural_mortality.values, np.exp(logs))
        v = n * np.exp(-np.array([0.25, 0.5])[:, None, None] * z)
        return (scaled - v * ((scaled * v).sum(1) / (v * v).sum(1))[:, None]).ravel()

    best = least_squares(residuals, np.log(data.true_survivors[1:6]), xtol=1e-13, ftol=1e-14)
    method = Adapt(transform="none", reweight=False, tolerance=1e-9)
    result = assess(data, method, backend=backend_name)
    np.testing.assert_allclose(result.survivors[1:6], np.exp(best.x), rtol=1e-5)
    assert result.objective.item() == pytest.approx(2 * best.cost, rel=1e-9)


@pytest.mark.parametrize("pope", [0, 1])
@pytest.mark.parametrize("transform", [0, 1, 2])
def test_the_jacobian_meets_central_differences(transform, pope):
    example = ADAPT.example(np.random.default_rng(3), 1)
    example |= {"pope": pope, "first": 3}  # so the last index year follows the last catch
    example["timing"][:6] = 0.3
    own = ("timing", "oldest_ratio", "mean_ages")
    data = [*list(ADAPT.inputs)[:8], "plus_group", "pope", "first", "skip", "residual_years"]
    tuning = TuningIndices(logs=not transform, **{name: example[name] for name in data})
    with np.errstate(all="ignore"):
        model = Residuals(tuning, *(example[name] for name in own), transform, 1)
        at = np.log(example["catch_numbers"][-1, :5])
        slopes = [model(at + h)[1] - model(at - h)[1] for h in 1e-5 * np.eye(5)[..., None]]
        exact = model(at)[2]
    errors = (np.stack(slopes, axis=1) / 2e-5 - exact) * (tuning.weight[:, None] > 0)
    assert abs(errors).max() < 1e-8 * abs(exact).max()


@pytest.fixture(scope="module")
def ragged():
    """Replicates with gaps, zeros and a short series."""
    data = noisy(simulated(timing=SURVEYS), 37).assign_coords(replicate=range(37))
    gaps = np.random.default_rng(5).random(data["index"].shape) < 0.1
    data["index"] = data["index"].where(~gaps)
    data["index"][::2, 0, :-3, 3] = np.nan
    data["index"][::3, 1, 4] = 0
    data["catch_numbers"][::4, 5, 0] = 0
    data["catch_numbers"][5, 7, 5] = 0
    return data


@pytest.mark.parametrize(
    "method",
    [
        *TUNED.values(),
        LaurecShepherd(catch_equation="pope", taper_years=9, fleet_weights=[1, 3]),
        Xsa(catch_equation="exact", tuning_from=2005, fleet_weights=[2, 1]),
        Adapt(transform="sqrt", next_year_indices=True, catch_equation="pope", taper_years=12),
        Adapt(transform="none", weighted_catchability=False, taper_years=20, oldest_ratio=0.8),
    ],
)
def test_kernel_and_twin_take_the_same_path(ragged, method):
    """The same iterations show that ADAPT's kernel has the twin's exact Jacobian."""
    native, twin = (assess(ragged, method, backend=name) for name in ("native", "numpy"))
    assert native.status[5] == Status.CLOSED
    assert (native.status == Status.SOLVED).sum() >= 33
    native, twin = (result.drop_isel(replicate=5) for result in (native, twin))
    xr.testing.assert_allclose(native, twin, rtol=1e-7, atol=1e-8)


@tuned
def test_a_lane_is_the_same_whatever_its_neighbours(ragged, backend_name, precision, method):
    where = {"backend": backend_name, "precision": precision}
    whole = assess(ragged, method, **where)
    assert len(np.unique(whole.iterations)) > 2
    for chosen in ([36, 2, 17, 9, 30], [11]):
        part = assess(ragged.isel(replicate=chosen), method, **where)
        xr.testing.assert_equal(part, whole.isel(replicate=chosen))


@pytest.mark.parametrize("method", [*TUNED.values(), Adapt(transform="sqrt")])
def test_a_longer_taper_next_door_changes_nothing(backend_name, method):
    data = noisy(simulated())
    spans = xr.DataArray([9, 30], dims="span")
    both = assess(data, method.replace(taper_years=spans), backend=backend_name)
    alone = assess(data, method.replace(taper_years=9), backend=backend_name)
    xr.testing.assert_equal(both.isel(span=0, drop=True), alone)


@tuned
@pytest.mark.parametrize("slide", [0, 2])
def test_a_warm_start_reaches_the_same_fit(backend_name, method, slide):
    backend = get_backend(backend_name)
    inputs = prepare(noisy(simulated(steady=True), 9)).inputs(backend)

    def window(first, stop):
        return dataclasses.replace(
            inputs,
            catch_numbers=inputs.catch_numbers[first:stop],
            natural_mortality=inputs.natural_mortality[first:stop],
            first_year=inputs.first_year + first,
        )

    before = method.fit(backend, window(0, 13))
    before.status[0] = Status.CLOSED
    before.fishing_mortality[..., 0] = np.nan
    cold, warm = (method.fit(backend, window(slide, 14), start) for start in (None, before))
    assert (warm.status == Status.SOLVED).all()
    assert warm.residuals is None
    np.testing.assert_allclose(warm.numbers, cold.numbers, rtol=1e-4)
    np.testing.assert_array_equal(warm.numbers[..., 0], cold.numbers[..., 0])
    assert warm.iterations.sum() < cold.iterations.sum()


def test_lanes_and_broadcast_both_supply_settings():
    backend = get_backend("numpy")
    data = noisy(simulated(), 2)
    se = xr.DataArray([0.5, 2], coords={"se": [0.5, 2]})
    method = Xsa(shrinkage_se=se, plateau_age=3)
    expected = assess(data, method, backend="numpy").numbers.values
    lanes = Lanes(backend, {}, {"se": se.values}, np.arange(2), seed=1)
    broadcast = Broadcast(backend, {"se": (se, ()), "catch": (data.catch_numbers, ("year", "age"))})
    for source in (lanes, broadcast):
        fit = method.fit(backend, prepare(data).inputs(backend, Settings.of(source)))
        np.testing.assert_array_equal(np.moveaxis(fit.numbers, -1, 0), expected.reshape(4, 14, 7))


@pytest.mark.parametrize("method", [Vpa(terminal_f=0.5), *TUNED.values()])
def test_bad_lanes_get_a_status(backend, method):
    inputs = prepare(noisy(simulated(), 5)).inputs(backend)
    catch = inputs.catch_numbers.copy()
    catch[3, 5, 1] = 0
    catch[2, 1, 2] = np.nan
    catch[8, 0, 3] = -1
    catch[4, 2:5, 4] = 0
    fit = method.fit(backend, dataclasses.replace(inputs, catch_numbers=catch))
    # XSA does not take the oldest F from those ages alone.
    last = Status.SOLVED if method.kind == "xsa" else Status.CLOSED
    assert fit.status.tolist() == [Status.SOLVED, *[Status.CLOSED] * 3, last]
    np.testing.assert_array_equal(np.isfinite(fit.numbers).all(axis=(0, 1)), fit.status == 0)


@tuned
def test_too_few_iterations_are_reported(backend_name, method):
    result = assess(noisy(simulated()), method.replace(max_iterations=2), backend=backend_name)
    assert (result.status, result.iterations) == (Status.NOT_CONVERGED, 2)
    assert "1 of 1 fits did not converge" in result.attrs["notes"][0]


@pytest.mark.parametrize("method", [LaurecShepherd(), Adapt()])
def test_a_bound_is_reported(backend_name, method):
    data = simulated()
    data["index"].loc[{"index_year": 2014, "age": 1}] *= 1e6
    assert assess(data, method, backend=backend_name).status == Status.CAPPED


@pytest.mark.parametrize("kind", [LaurecShepherd, Adapt])
def test_an_age_without_an_index_keeps_the_guess(backend_name, kind):
    data = simulated()
    data["index"] = data["index"].where(data.age > 1)
    result = assess(data, kind(initial_f=0.123, tolerance=1e-9), backend=backend_name)
    assert result.fishing_mortality[-1, 0].item() == pytest.approx(0.123)
    assert worst(result.fishing_mortality, data.true_f[:, 1:]) < 1e-7
    assert "no index bears on age 1 " in result.attrs["notes"][0]


@pytest.mark.parametrize("method", [LaurecShepherd(tolerance=1e-9), Adapt(tolerance=1e-9)])
def test_an_unfished_age_is_sized_by_its_survey(backend_name, method):
    data = simulated()
    data["natural_mortality"][:, 0] += data.true_f[:, 0]
    data["catch_numbers"][:, 0] = 0
    assert worst(assess(data, method, backend=backend_name).numbers, data.true_n) < 1e-7


@pytest.mark.parametrize("youngest", [2, 3])
@pytest.mark.parametrize("kind", [LaurecShepherd, Adapt])
def test_an_age_without_an_index_keeps_its_selection(backend_name, precision, kind, youngest):
    """The true selection is constant while the effort varies, so the truth is found."""
    data = simulated()
    data["index"] = data["index"].where(data.age >= youngest)
    result = assess(data, kind(tolerance=1e-10), backend=backend_name, precision=precision)
    assert result.status == Status.SOLVED
    assert result.untuned.sum() == youngest - 1
    assert worst(result.numbers, data.true_n) < (1e-7 if precision == 64 else 2e-3)


@pytest.mark.parametrize("method", [LaurecShepherd(), Adapt()])
def test_an_untuned_age_in_one_lane_changes_no_other(backend_name, method):
    data = noisy(simulated(), replicates=9)
    has_gap = (data.replicate % 2 == 0) & (data.age == 1) & (data.index_year == 2014)
    gappy = data.assign(index=data["index"].where(~has_gap))
    whole, mixed = (assess(one, method, backend=backend_name).numbers for one in (data, gappy))
    alone = assess(gappy.isel(replicate=[4]), method, backend=backend_name).numbers
    np.testing.assert_array_equal(mixed[1::2], whole[1::2])
    np.testing.assert_array_equal(mixed[4], alone[0])
