"""The state-space assessment against SAM's own fits, and against the truth."""

import functools
from pathlib import Path
from typing import NamedTuple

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
from validation.comparisons import Figure, faults
from validation.pooling import pooled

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
STARTS = 64


class Fitted(NamedTuple):
    """Our fit of one of SAM's cases, and the folder of SAM's own."""

    data: xr.Dataset
    method: gm.StateSpace
    fit: xr.Dataset
    folder: Path

    def table(self, name):
        return pd.read_csv(self.folder / f"{name}.csv")


@pytest.fixture(scope="module")
def fitted(reference):
    @functools.cache
    def case(name, backend="native"):
        folder = reference(f"{PEERS}/{name}")
        method = gm.StateSpace(config=folder / "model.cfg")
        data = gm.Data(path=reference(CASES[name])).load()
        return Fitted(data, method, gm.assess(data, method, backend=backend), folder)

    return case


def test_the_fits_are_sams(fitted, publish):
    cases = {name: fitted(name) for name in CASES}
    saithe = cases["north-sea-saithe-2025"]
    theirs = saithe.table("summary").iloc[-1]
    quantity = f"North Sea saithe: SSB in {theirs.year:.0f} (t)"
    rows = [
        Figure(quantity, round(theirs.ssb, 1), saithe.fit.ssb[-1], 1e-5 * theirs.ssb, digits=7),
        *against_sam(cases),
        published_table(cases["georges-bank-haddock"]),
        *from_random_starts(cases),
    ]
    publish("sam", "SAM", rows)


@pytest.mark.parametrize("name", CASES)
def test_numpy_finds_them_too(fitted, name):
    assert faults(against_sam({name: fitted(name, "numpy")})) == []


def test_it_finds_the_truth_and_holds_in_the_loop(fitted, publish):
    rows = [*on_simulated_data(), *in_the_loop([fitted(name) for name in STOCKS])]
    publish("state_space_trials", "Ideal", rows)


def against_sam(cases):
    likelihoods, logs, estimates, errors = {}, {}, {}, {}
    for name, case in cases.items():
        fit = case.fit
        parameters, summary, states = map(case.table, ("parameters", "summary", "states"))
        families = [label.rpartition("_")[0] for label in fit.parameter.values]
        assert fit.status == 0, name
        assert families == list(parameters.name[1:]), name
        f_keys = case.method.config["keyLogFsta"][: case.data.sizes["age"]]
        likelihoods[name] = parameters.value[0], fit.negative_log_likelihood
        logs[name, "parameters"] = parameters.value[1:], fit.parameters
        logs[name, "n"] = states.filter(like="log_n"), np.log(fit.numbers)
        log_f = states.filter(like="log_f").values[:, f_keys]
        logs[name, "f"] = log_f, np.log(fit.fishing_mortality)
        errors[name, "parameters"] = parameters.sd[1:], fit.parameter_sd
        np.testing.assert_array_equal(fit.year, summary.pop("year"))
        for column in summary:
            (errors if "sd" in column else estimates)[name, column] = summary[column], fit[column]
    return [
        pooled("Negative log likelihood", likelihoods, 1e-6, is_relative=False),
        pooled("Parameters, log N and log F", logs, 1e-5, is_relative=False),
        pooled("SSB, Fbar and recruits", estimates, 1e-5),
        pooled("Standard errors", errors, 1e-3),
    ]


def published_table(case):
    published = case.table("published")
    names = {"recruits": "recruits", "ssb": "ssb", "fbar": "fbar", "catch": "fitted_catch"}
    pairs = {}
    for theirs, ours in names.items():
        digit = 0.001 if theirs == "fbar" else 1
        for end, sign in (("", 0), ("_low", -2), ("_high", 2)):
            limit = case.fit[ours] * np.exp(sign * case.fit[f"sd_log_{ours}"])
            pairs[theirs + end] = published[theirs + end] / digit, limit / digit
    quantity = "The haddock's published table, in units of its last digit"
    return pooled(quantity, pairs, 0.6, is_relative=False)


def from_random_starts(cases):
    """An unstructured correlation has other optima, so its case has a row of its own."""
    backend = get_backend("native", 64)
    reach = {"logQpow": 0.2, "itrans_rho": 0.5, "sigmaObsParUS": 0.3}
    usual, unstructured = [], []
    for name, case in cases.items():
        inputs = prepare(case.data, case.method.accepts).inputs(backend)
        design = case.method._design(inputs)
        cold = cold_arguments(backend, design, inputs)
        rng = np.random.default_rng(1)
        families = [unknown.family for unknown in design.unknowns]
        reaches = np.array([[reach.get(family, 1)] for family in families])
        initial = cold["initial"] + reaches * rng.uniform(-1, 1, (len(reaches), STARTS))
        starts = {"initial": initial, "initial_log_f": rng.uniform(-2.7, 0, STARTS)}
        found = finished(backend, design, cold, solve(backend, cold | starts))
        excess = found.negative_log_likelihood - case.table("parameters").value[0]
        assert (found.status == 0).all(), name
        assert excess.min() > -1e-6, name
        (unstructured if "sigmaObsParUS" in families else usual).append(excess < 1e-6)
    quantity = "Random starts that end at SAM's optimum"
    return [
        Figure(quantity, np.size(usual), np.sum(usual), 0),
        Figure(
            "The same, with an unstructured correlation",
            np.size(unstructured),
            np.sum(unstructured),
            0.1,
            is_relative=True,
        ),
    ]


def on_simulated_data():
    data, truth = simulated(1000)
    method = gm.StateSpace(fbar_ages=FBAR_AGES, correlation={"Spring": "ar"})
    wanted = ["ssb", "fbar", "sd_log_ssb", "sd_log_fbar"]
    fit = gm.assess(data, method, variables=wanted, backend="native")
    ratio = (fit[wanted[:2]] / truth[wanted[:2]]).to_array()
    sd = fit[wanted[2:]].to_array().assign_coords(variable=wanted[:2])
    bias = abs(ratio.median("replicate", skipna=False) - 1).values
    covered = 100 * (abs(np.log(ratio)) < 2 * sd).mean("replicate")
    return [
        Figure("Fits of simulated data that converge", fit.status.size, (fit.status == 0).sum(), 0),
        Figure(
            "Largest median error of a year's SSB or Fbar (%)", 0, 100 * bias.max(), 3, digits=1
        ),
        Figure("Their 95% intervals that cover the truth: lowest (%)", 95, covered.min(), 5),
        Figure("The same: highest (%)", 95, covered.max(), 3),
    ]


def in_the_loop(cases):
    failed, errors = np.concatenate([loop_errors(case) for case in cases]).T
    return [
        Figure("Fits in the loop that fail (%)", 0, 100 * failed.max(), 0.1),
        Figure(
            "Their last SSB against a tight fit's: 99th percentile of the gap (%)",
            0,
            100 * errors.max(),
            0.5,
            digits=1,
        ),
    ]


def loop_errors(case):
    """Return for each precision the share of fits that fail, and how early the others stop."""
    stock = gm.condition([case.data, case.fit], replicates=64)
    observer = gm.observer_from_fit(case.data, case.method, case.fit)

    def estimates(method, precision):
        procedure = gm.Procedure(
            observer=observer,
            estimator=gm.FullAssessment(method=method),
            rule=gm.ConstantF(f=0.25),  # under a fixed effort, every run has the same data
        )
        options = {"save": ["estimated_ssb"], "backend": "native", "precision": precision}
        return gm.simulate(stock, procedure, years=20, **options)

    tight = estimates(case.method.replace(loop_tolerance=1e-10), 64)
    return [
        (
            np.maximum(usual.prob_failed, tight.prob_failed).item(),
            abs(usual.estimated_ssb / tight.estimated_ssb - 1).quantile(0.99).item(),
        )
        for usual in (estimates(case.method, precision) for precision in (64, 32))
    ]


def test_a_stored_fit_gives_its_own_data_and_configuration(reference):
    path = reference("data/american-plaice/Run1SAMfit.RData")
    data = gm.Data(path=path).load()
    np.testing.assert_allclose(
        gm.assess(data, gm.StateSpace(config=path)).numbers, data.numbers, rtol=1e-5
    )


@pytest.mark.filterwarnings("ignore:the fish of age")
@pytest.mark.parametrize(
    "stock", ["celtic-sea-cod", "north-sea-cod", "rockall-haddock", "southern-hake"]
)
def test_the_defaults_fit_other_stocks(reference, stock):
    fit = gm.assess(gm.Data(path=reference(f"data/{stock}")).load(), gm.StateSpace())
    assert fit.status == 0
    assert (fit.sd_log_ssb < 0.5).all()
