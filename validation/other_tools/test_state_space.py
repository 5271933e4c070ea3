"""The state-space assessment against SAM's own fits, and against the truth."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpumse as gm
from gpumse.assessment import prepare
from gpumse.assessment.state_space.fitting import finished
from gpumse.assessment.state_space.kernel import cold_arguments, solve
from gpumse.compute import get_backend
from tools.simulated_stock import FBAR_AGES, simulated

pytestmark = pytest.mark.filterwarnings("ignore:In .* stock-recruit fit")

PEERS = "peer-results/state-space"
STOCKS = {
    "american-plaice": "data/american-plaice",
    "georges-bank-haddock": "data/georges-bank-haddock",
    "north-sea-herring-2015": f"{PEERS}/north-sea-herring-2015",
    "north-sea-saithe-2025": f"{PEERS}/north-sea-saithe-2025",
}
CASES = STOCKS | {
    "plaice-ricker": STOCKS["american-plaice"],
    "herring-beverton-holt": STOCKS["north-sea-herring-2015"],
    "saithe-levels": STOCKS["north-sea-saithe-2025"],
}


@pytest.fixture
def load(reference):
    """Gives a case's data, its method, and a reader of SAM's tables."""

    def case(name):
        method = gm.StateSpace(config=reference(f"{PEERS}/{name}/model.cfg"))
        data = gm.Data(path=reference(CASES[name])).load()
        return data, method, lambda table: pd.read_csv(reference(f"{PEERS}/{name}/{table}.csv"))

    return case


@pytest.mark.parametrize("name", CASES)
def test_it_is_sams_fit(load, name, backend_name):
    data, method, table = load(name)
    fit = gm.assess(data, method, backend=backend_name)
    parameters, summary, states = map(table, ("parameters", "summary", "states"))
    assert fit.status == 0
    assert fit.negative_log_likelihood == pytest.approx(parameters.value[0], abs=1e-6)
    assert [label.rpartition("_")[0] for label in fit.parameter.values] == list(parameters.name[1:])
    np.testing.assert_allclose(fit.parameters, parameters.value[1:], atol=1e-5, rtol=0)
    np.testing.assert_allclose(fit.parameter_sd, parameters.sd[1:], rtol=1e-3)
    np.testing.assert_allclose(np.log(fit.numbers), states.filter(like="log_n"), atol=1e-5, rtol=0)
    log_f = states.filter(like="log_f").values[:, method.config["keyLogFsta"][: data.sizes["age"]]]
    np.testing.assert_allclose(np.log(fit.fishing_mortality), log_f, atol=1e-5, rtol=0)
    for column in summary:
        np.testing.assert_allclose(
            fit[column], summary[column], rtol=1e-3 if "sd" in column else 1e-5
        )


def test_it_rounds_to_the_published_haddock(load):
    data, method, table = load("georges-bank-haddock")
    fit = gm.assess(data, method)
    published = table("published")
    for theirs, ours in {
        "recruits": "recruits",
        "ssb": "ssb",
        "fbar": "fbar",
        "catch": "fitted_catch",
    }.items():
        for end, sign in (("", 0), ("_low", -2), ("_high", 2)):
            limit = fit[ours] * np.exp(sign * fit[f"sd_log_{ours}"])
            digit = 0.001 if theirs == "fbar" else 1
            np.testing.assert_allclose(limit, published[theirs + end], atol=0.6 * digit, rtol=0)


def test_a_stored_fit_gives_its_own_data_and_configuration(reference):
    path = reference("data/american-plaice/Run1SAMfit.RData")
    data = gm.Data(path=path).load()
    np.testing.assert_allclose(
        gm.assess(data, gm.StateSpace(config=path)).numbers, data.numbers, rtol=1e-5
    )


@pytest.mark.parametrize("name", CASES)
def test_it_is_found_from_many_starts(load, name):
    data, method, table = load(name)
    backend = get_backend("native", 64)
    inputs = prepare(data, method.accepts).inputs(backend)
    design = method._design(inputs)
    cold = cold_arguments(backend, design, inputs)
    rng = np.random.default_rng(1)
    reach = {"logQpow": 0.2, "itrans_rho": 0.5, "sigmaObsParUS": 0.3}
    reaches = np.array([[reach.get(unknown.family, 1)] for unknown in design.unknowns])
    initial = cold["initial"] + reaches * rng.uniform(-1, 1, (len(reaches), 64))
    starts = {"initial": initial, "initial_log_f": rng.uniform(-2.7, 0, 64)}
    found = finished(backend, design, cold, solve(backend, cold | starts))
    excess = found.negative_log_likelihood - table("parameters").value[0]
    print(f"{name}: {(abs(excess) < 1e-6).sum()} of 64 starts end at SAM's optimum")
    assert (found.status == 0).all()
    assert excess.min() > -1e-6
    # An unstructured correlation has other optima: the plaice's are 0.25 and 0.28 less likely.
    unstructured = any(unknown.family == "sigmaObsParUS" for unknown in design.unknowns)
    assert (excess < 1e-6).mean() >= (0.9 if unstructured else 1)


def test_a_thousand_simulated_data_sets_are_covered():
    data, truth = simulated(1000)
    method = gm.StateSpace(fbar_ages=FBAR_AGES, correlation={"Spring": "ar"})
    wanted = ["ssb", "fbar", "sd_log_ssb", "sd_log_fbar"]
    fit = gm.assess(data, method, variables=wanted)
    assert (fit.status == 0).all()
    for name in ("ssb", "fbar"):
        ratio = fit[name] / truth[name]
        median = ratio.median("replicate")
        covered = (abs(np.log(ratio)) < 2 * fit[f"sd_log_{name}"]).mean("replicate")
        print(f"{name}: medians {median.min():.3f} to {median.max():.3f} of the truth,", end=" ")
        print(f"covered {covered.min():.1%} to {covered.max():.1%}, in all {covered.mean():.1%}")
        assert (abs(median - 1) < 0.03).all()
        assert ((covered > 0.9) & (covered < 0.98)).all()


@pytest.mark.parametrize("name", STOCKS)
def test_fits_in_the_loop_converge_and_are_near_tight_ones(load, name):
    """Under a fixed effort, every run has the same data."""
    data, method, _ = load(name)
    fit = gm.assess(data, method)
    stock = gm.condition([data, fit], replicates=64)

    def estimates(method, precision):
        procedure = gm.Procedure(
            observer=gm.observer_from_fit(data, method, fit),
            estimator=gm.FullAssessment(method=method),
            rule=gm.ConstantF(f=0.25),
        )
        return gm.simulate(stock, procedure, years=20, save=["estimated_ssb"], precision=precision)

    tight = estimates(method.replace(loop_tolerance=1e-10), 64)
    for precision in (64, 32):
        usual = estimates(method, precision)
        error = abs(usual.estimated_ssb / tight.estimated_ssb - 1)
        print(f"{name}, float{precision}: 99% in {error.quantile(0.99):.2%}, all {error.max():.2%}")
        assert xr.ufuncs.maximum(usual.prob_failed, tight.prob_failed) <= 0.001
        assert error.quantile(0.99) < 0.005


@pytest.mark.filterwarnings("ignore:the fish of age")
@pytest.mark.parametrize(
    "stock", ["celtic-sea-cod", "north-sea-cod", "rockall-haddock", "southern-hake"]
)
def test_the_defaults_fit_other_stocks(reference, stock):
    fit = gm.assess(gm.Data(path=reference(f"data/{stock}")).load(), gm.StateSpace())
    assert fit.status == 0
    assert (fit.sd_log_ssb < 0.5).all()
