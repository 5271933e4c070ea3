"""An estimator from a user's function."""

import subprocess
import sys
import tempfile

import numpy as np
import pytest

import gpumse as gm
from gpumse.resources import EXAMPLES

pytestmark = pytest.mark.filterwarnings("ignore::gpumse.GpumseWarning")

HAKE = gm.read_lowestoft(EXAMPLES / "hake_like")
SAVED = ["ssb", "catch", "tac", "estimated_ssb", "estimated_fbar", "estimate_status"]


@pytest.fixture(scope="module")
def run():
    fit = gm.assess(HAKE, gm.Adapt())
    stock = gm.condition([HAKE, fit])
    observer = gm.observer_from_fit(HAKE, gm.Adapt(), fit).replace(catch_cv=0.1)

    def simulate(estimator, **options):
        rule = gm.ConstantF(f=0.3, control="catch")
        procedure = gm.Procedure(observer=observer, estimator=estimator, rule=rule, advice_lag=1)
        return gm.simulate(
            stock, procedure, **{"years": 3, "replicates": 3, "save": SAVED} | options
        )

    return simulate


def xsa(data, shrinkage=1.0):
    return gm.assess(data, gm.Xsa(shrinkage_se=shrinkage))


def as_plain_arrays(data):
    fit = gm.assess(data, gm.Xsa(shrinkage_se=1))
    return {name: fit[name].values for name in ("numbers", "fishing_mortality")}


@pytest.mark.parametrize("all_replicates", [False, True])
def test_a_function_that_calls_a_method_is_that_method(run, all_replicates):
    expected = run(gm.FullAssessment(method=gm.Xsa(shrinkage_se=1), recruit_years=5))
    got = run(gm.estimator(all_replicates=all_replicates)(as_plain_arrays)(recruit_years=5))
    for name in SAVED:
        np.testing.assert_allclose(got[name], expected[name], rtol=1e-6)
    assert got.attrs["engine"] == "eager"


def test_its_parameters_may_be_a_grid(run):
    grid = gm.each("shrinkage", [0.3, 1])
    expected = run(gm.FullAssessment(method=gm.Xsa(shrinkage_se=grid)))
    np.testing.assert_allclose(
        run(gm.estimator(xsa)(shrinkage=grid)).catch, expected.catch, rtol=1e-6
    )


def test_it_is_given_only_the_past_and_cannot_spoil_it(run):
    seen = []

    @gm.estimator
    def vandal(data):
        seen.append((int(data.year[-1]), int(data.index_year[-1]), float(data.catch_numbers[0, 0])))
        data["catch_numbers"].values[:] = 0

    run(vandal(), replicates=1)
    first = float(HAKE.catch_numbers[0, 0])
    assert seen[-3:] == [(year, year, first) for year in (1991, 1992, 1993)]


def test_an_outside_program_may_estimate_only_the_ssb(run):
    program = "import sys; print(2 * float(open(sys.argv[1] + '/cn.dat').read().split()[-3]))"

    @gm.estimator
    def outside(data):
        with tempfile.TemporaryDirectory() as folder:
            gm.write_lowestoft(data, folder)
            said = subprocess.check_output([sys.executable, "-S", "-c", program, folder])
        return {"ssb": 200_000 + float(said)}

    result = run(outside(), replicates=1, save=[*SAVED, "catch_numbers"], years=2).sel(year=1992)
    assert result.estimate_status == 0
    assert result.estimated_ssb == pytest.approx(
        200_000 + 2 * float(result.catch_numbers[0, -3]), rel=0.01
    )


def test_an_ssb_alone_gives_a_steady_stock_its_true_f():
    stock = gm.Stock(
        ages=range(1, 6),
        natural_mortality=0.2,
        stock_weight=[1, 2, 3, 4, 5],
        maturity=[0, 0.5, 1, 1, 1],
        selectivity=[0.2, 0.7, 1, 1, 1],
        f_before_spawning=0.3,
        recruitment=gm.Recruitment(curve=gm.Constant(recruits=1000)),
        start=gm.Equilibrium(f=0.3),
    )
    steady = gm.equilibrium(stock, 0.3)

    @gm.estimator
    def production_model(data):
        return {"ssb": np.full(data.sizes["year"], float(steady.ssb))}

    rule = gm.ConstantF(f=0.3, control="catch")
    procedure = gm.Procedure(
        observer=gm.CatchAtAge(), estimator=production_model(), rule=rule, first_year=5
    )
    result = gm.simulate(stock, procedure, years=7, replicates=1, save=SAVED)
    np.testing.assert_allclose(result.estimated_fbar.sel(year=[4, 5, 6]), 0.3, rtol=1e-6)
    np.testing.assert_allclose(result.catch, float(steady.catch), rtol=1e-6)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda fit: None,
        lambda fit: {"status": 3},
        lambda fit: fit * np.nan,
        lambda fit: fit.assign(status=7),
        lambda fit: -fit,
    ],
)
def test_a_failed_fit_is_counted_and_the_last_advice_stands(run, spoil):
    @gm.estimator
    def fickle(data):
        fit = xsa(data)[["numbers", "fishing_mortality"]]
        return spoil(fit) if data.year[-1] == 1992 else fit

    result = run(fickle(), replicates=2)
    assert (result.estimate_status == [0, gm.Status.NOT_CONVERGED, 0]).all()
    assert result.prob_failed == pytest.approx(1 / 3)
    assert (result.tac.sel(year=1994) == result.tac.sel(year=1993)).all()


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda data: 5.0, "must return a Dataset or a dict with numbers and"),
        (lambda data: xsa(data)[["numbers"]], "must return a Dataset or a dict with numbers and"),
        (lambda data: xsa(data).sel(year=slice(1990)), "must return numbers .* last year is 1991"),
        (lambda data: xsa(data).sel(age=slice(5)), "must return numbers .* the shape \\(14, 6\\)"),
        (lambda data: data.landings, r"failed at line \d+ of .*test_own_estimator.py"),
    ],
)
def test_a_mistake_is_named(run, function, message):
    with pytest.raises(gm.GpumseError, match=message):
        run(gm.estimator(function)())


def test_it_cannot_be_fused(run):
    with pytest.raises(gm.InputError, match="cannot be fused"):
        run(gm.estimator(xsa)(), engine="fused")
