"""What a fit takes from the one before, or shares between series, changes only its speed."""

from dataclasses import fields, replace

import numpy as np
import pytest

from gpumse.assessment import Adapt, Inputs, LaurecShepherd, Layout, Series, Xsa
from gpumse.compute import get_backend
from gpumse.variables import Status
from tests.assessment.stocks import simulated

LANES = 19
YEARS = 16
FLEETS = ("trawl", "net", "survey")
SERIES = tuple(Series(fleet, age) for fleet in range(3) for age in range(6))
LAYOUT = Layout(tuple(range(1, 8)), FLEETS, SERIES)
SURVEY = slice(12, None)


def sampled(seed=1, plus_group="accumulating"):
    """Every year's noisy data, with three fleets of one timing."""
    data = simulated(seed, plus_group, years=YEARS)
    rng = np.random.default_rng(seed)
    exact = np.tile(data["index"].values[0, :YEARS, :6].T, (3, 1))
    index, catch = (
        x[..., None] * rng.lognormal(0, sd, (*x.shape, LANES))
        for x, sd in ((exact, 0.2), (data.catch_numbers.values, 0.1))
    )
    return Inputs(catch, data.natural_mortality.values[..., None].copy(), index, LAYOUT)


def seen(inputs, stop, first=0):
    """Copies of the data of some years."""
    return replace(
        inputs,
        catch_numbers=inputs.catch_numbers[first:stop].copy(),
        natural_mortality=inputs.natural_mortality[first:stop],
        index=inputs.index.copy(),
        first_year=first,
    )


def with_gaps(inputs, stop):
    """Every third lane has none, so that its series stay alike."""
    now = seen(inputs, stop)
    is_gap = np.random.default_rng(3).random(now.index.shape) < 0.1
    now.index[is_gap & (np.arange(LANES) % 3 > 0)] = np.nan
    return now


def with_weights(inputs, stop):
    weight = np.random.default_rng(4).uniform(0.2, 1, inputs.index.shape)
    weight[..., ::3] = 1
    return replace(seen(inputs, stop), index_weight=weight)


def in_a_window(inputs, stop):
    return seen(inputs, stop, first=stop - 9)


def with_a_late_survey(inputs, stop):
    now = seen(inputs, stop)
    now.index[SURVEY, stop - 2 :] = np.nan
    return now


def with_a_survey_sampled_again(inputs, stop):
    now = seen(inputs, stop)
    now.index[SURVEY] *= np.random.default_rng(stop).lognormal(0, 0.1, now.index[SURVEY].shape)
    return now


def with_failures(inputs, stop):
    """Other lanes each year."""
    now = seen(inputs, stop)
    now.catch_numbers[2, 1, stop % 4 :: 4] = np.nan
    return now


def with_an_unindexed_age(inputs, stop):
    now = seen(inputs, stop)
    now.index[::6, :, 1:] = np.nan
    return now


def with_an_unfished_age(inputs, stop):
    now = seen(inputs, stop)
    now.catch_numbers[:, 0, 1:] = 0
    return now


every_history = pytest.mark.parametrize(
    "history",
    [
        seen,
        with_gaps,
        with_weights,
        in_a_window,
        with_a_late_survey,
        with_a_survey_sampled_again,
        with_failures,
        with_an_unindexed_age,
        with_an_unfished_age,
    ],
)
METHODS = {
    "laurec_shepherd": LaurecShepherd(),
    "tapered_pope": LaurecShepherd(taper_years=10, catch_equation="pope"),
    "xsa": Xsa(plateau_age=3, shrinkage_ages=3),
    "adapt": Adapt(taper_years=12),
}
every_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


def on(backend, inputs, lanes=slice(None)):
    arrays = {
        name: backend.asarray(value if value.shape[-1] == 1 else value[..., lanes])
        for name, value in vars(inputs).items()
        if isinstance(value, np.ndarray)
    }
    return replace(inputs, **arrays)


def year_by_year(backend, method, history, inputs, lanes=slice(None)):
    """Each of the last five years' fits, started from the one before."""
    fits = [None]
    for stop in range(YEARS - 4, YEARS + 1):
        now = on(backend, history(inputs, stop), lanes)
        fits.append(method.fit(backend, now, fits[-1], residuals=True))
    return fits[1:]


def fresh(method, inputs):
    backend = get_backend("native")
    return method.replace(tolerance=1e-11).fit(backend, on(backend, inputs), residuals=True)


def assert_same_fit(fit, expected, limit):
    np.testing.assert_array_equal(fit.status, expected.status)
    solved = expected.status == Status.SOLVED
    assert solved.sum() > LANES / 2
    for name in ("numbers", "fishing_mortality", "catchability", "index_sd", "residuals"):
        ours, theirs = (getattr(one, name)[..., solved] for one in (fit, expected))
        atol = limit if name == "residuals" else 0
        np.testing.assert_allclose(ours, theirs, rtol=limit, atol=atol, err_msg=name)


@every_method
@every_history
def test_a_fit_started_from_the_last_is_the_fresh_fit(method, history, precision):
    inputs = sampled()
    fits = year_by_year(get_backend("native", precision), method, history, inputs)
    for stop, fit in enumerate(fits, start=YEARS - 4):
        assert_same_fit(fit, fresh(method, history(inputs, stop)), 5e-4)


@pytest.mark.parametrize("plus_group", ["accumulating", "lifetime", "none"])
def test_a_tight_tolerance_is_met_from_a_warm_start(backend_name, plus_group):
    method = LaurecShepherd(plus_group=plus_group, tolerance=1e-11)
    inputs = sampled(plus_group=plus_group)
    fit = year_by_year(get_backend(backend_name), method, seen, inputs)[-1]
    assert_same_fit(fit, fresh(method, inputs), 1e-9)


@pytest.mark.parametrize("method", [LaurecShepherd(), Adapt()])
@pytest.mark.parametrize(
    "other",
    [
        lambda _: sampled(seed=2),
        lambda own: replace(own, index=own.index * 1e3, catch_numbers=own.catch_numbers / 1e3),
        lambda own: replace(own, index=own.index[:6], layout=replace(LAYOUT, series=SERIES[:6])),
        lambda own: with_an_unfished_age(own, YEARS),
        lambda own: seen(own, 6),
        lambda own: seen(own, YEARS - 4),
        lambda own: seen(own, YEARS, first=7),
    ],
    ids=["stock", "units", "fleets", "catches", "long_ago", "four_years_ago", "later_years"],
)
def test_a_start_from_other_data_is_only_a_poorer_start(backend, method, other):
    inputs = sampled()
    start = method.fit(backend, on(backend, other(inputs)))
    fit = method.fit(backend, on(backend, inputs), start, residuals=True)
    assert_same_fit(fit, fresh(method, inputs), 5e-4)


@pytest.mark.parametrize(
    "history", [seen, in_a_window, with_an_unindexed_age, with_an_unfished_age]
)
def test_laurec_shepherd_then_needs_about_one_full_round(backend, history):
    cold, *warm = year_by_year(backend, LaurecShepherd(), history, sampled())
    assert cold.iterations.min() >= 3
    assert np.mean([fit.iterations for fit in warm]) < 1.5


@every_method
@every_history
def test_kernel_and_twin_take_the_same_path_from_a_warm_start(method, history):
    native, twin = (
        year_by_year(get_backend(name), method, history, sampled())[-1]
        for name in ("native", "numpy")
    )
    np.testing.assert_array_equal(native.iterations, twin.iterations)
    assert_same_fit(native, twin, 1e-8)


@pytest.mark.parametrize(
    "method",
    [
        *METHODS.values(),
        Adapt(weighted_catchability=False, taper_years=12),
        Adapt(transform="sqrt"),
    ],
)
@pytest.mark.parametrize("history", [with_gaps, with_weights, with_failures, with_an_unindexed_age])
def test_a_lane_shares_no_bit_with_neighbours_whose_series_differ(method, history, precision):
    backend = get_backend("native", precision)
    together = year_by_year(backend, method, history, sampled())[-1]
    for lane in (3, 9, 10) if history is not with_an_unindexed_age else (0, 1):
        alone = year_by_year(backend, method, history, sampled(), [lane])[-1]
        assert alone.status == Status.SOLVED
        for field in fields(alone)[1:]:
            if (own := getattr(alone, field.name)) is not None:
                np.testing.assert_array_equal(own, getattr(together, field.name)[..., [lane]])


@pytest.mark.parametrize("method", [Xsa(), Xsa(shrinkage_se=2, power_age=1, plateau_age=4)])
def test_xsa_extrapolates_to_where_its_plain_iteration_ends(backend_name, method):
    backend = get_backend(backend_name)
    inputs = on(backend, with_gaps(sampled(), YEARS))
    quick, plain = (
        method.replace(tolerance=1e-10, max_iterations=limit).fit(backend, inputs, residuals=True)
        for limit in (5000, 4999)
    )
    assert_same_fit(quick, plain, 1e-7)
    assert quick.iterations.mean() < 0.6 * plain.iterations.mean()
