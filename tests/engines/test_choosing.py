"""Which engine runs, when a kernel is compiled, and what the user is told."""

import inspect
from collections import defaultdict

import numpy as np
import pytest
import xarray as xr

import gpumse as gm
from gpumse.compute import get_backend
from gpumse.compute.compiled import CompiledBackend
from gpumse.compute.tracing import operations
from gpumse.ensemble import LaneCost, engine
from gpumse.resources import EXAMPLES
from tests.engines.comparing import assert_same_values
from tests.ensemble.jobs import command
from tests.stocks import cod, multiannual

FISHING = gm.Procedure(rule=gm.ConstantF(f=0.3))


@pytest.fixture(autouse=True)
def no_earlier_runs(monkeypatch):
    monkeypatch.setattr(engine, "_gains", defaultdict(float))
    remembered = set()
    monkeypatch.setattr(engine, "remember", remembered.add)
    monkeypatch.setattr(engine, "is_remembered", remembered.__contains__)


@pytest.fixture
def worth_compiling(monkeypatch):
    monkeypatch.setattr(LaneCost, "fusing_gain", 100.0)


def simulate(procedure=FISHING, **options):
    options = {"years": 5, "replicates": 40, "backend": "native"} | options
    return gm.simulate(cod(), procedure, **options)


class Traced(BaseException):
    pass


@pytest.fixture
def source(monkeypatch):
    """Gives a study's kernel without compiling it."""

    def stop(backend, sources):
        raise Traced(*sources)

    def of(stock, procedure, **options):
        with pytest.raises(Traced) as stopped:
            gm.simulate(stock, procedure, engine="fused", backend="native", **options)
        return stopped.value.args

    monkeypatch.setattr(CompiledBackend, "compile_fused", stop)
    return of


@gm.rule
def rising(outlook, f, rise=0.1):
    return np.minimum(outlook.catch_at(f), outlook.last_tac * (1 + rise))


def advice(f):
    rule = gm.AdviceRule(f_target=f, trigger=f * 1e5)
    return gm.Procedure(rule=rule, cap=gm.TacCap(), data_lag=1, advice_lag=1, advice_period=2)


def assessed(f):
    return gm.Procedure(
        observer=gm.CatchAtAge(catch_cv=f),
        estimator=gm.FullAssessment(method=gm.LaurecShepherd(taper_years=f * 100)),
        rule=gm.Transition(blend=f),
        first_year=7,
    )


@pytest.mark.parametrize(
    "procedure",
    [advice, assessed, lambda f: multiannual(5, f * 1e5), lambda f: gm.Procedure(rule=rising(f=f))],
    ids=["advice", "assessed", "multiannual", "own"],
)
def test_other_real_values_grids_years_and_seeds_take_the_same_kernel(source, procedure):
    def kernel(f, years, **options):
        windows = {"late": (years // 2, years)}
        statistics = gm.Performance(limit=f * 1e4, windows=windows)
        stock = cod(natural_mortality=f)
        return source(stock, procedure(f), years=years, statistics=statistics, **options)

    first = kernel(0.2, 20)
    assert kernel(0.3, 33, seed=2**40, replicates=7) == first
    assert kernel(xr.DataArray([0.1, 0.2, 0.25], {"f": [1, 2, 3]}), 21) == first
    assert kernel(xr.DataArray([0.1, 0.3], dims="replicate"), 24) == first
    assert kernel(0.2, 20, precision=32) != first


def test_a_small_run_is_eager_until_its_kernel_is_cached():
    first = simulate()
    assert first.attrs["engine"] == "eager"
    assert "too small" in first.attrs["engine_reason"]
    simulate(engine="fused")
    assert simulate(years=9).attrs["engine"] == "fused"
    assert simulate(replicates=3).attrs["engine"] == "eager"
    assert simulate(engine="eager").attrs["engine"] == "eager"


def test_a_run_is_fused_once_it_and_its_like_would_repay_that(monkeypatch):
    monkeypatch.setattr(LaneCost, "fusing_gain", 1 / 40)
    assert [simulate(workers=1).attrs["engine"] for _ in range(2)] == ["eager", "fused"]


def test_numpy_cannot_fuse_and_other_jobs_have_nothing_to(worth_compiling):
    assert simulate(backend="numpy").attrs["engine"] == "eager"
    with pytest.raises(gm.InputError, match="engine: the numpy backend compiles nothing"):
        simulate(backend="numpy", engine="fused")
    assert gm.reference_points(cod(), engine="fused").attrs["engine"] == "eager"


@gm.rule
def interpolating(outlook):
    f = np.interp(outlook.ssb, [0, 20_000], [0, 0.3])  # here
    return outlook.catch_at(f)


@gm.rule
def branching(outlook):
    if (outlook.ssb > 0).all():  # here
        return 1000
    return 0


@gm.rule
def forgiving(outlook):
    try:
        return np.sort(outlook.population.numbers, axis=0)[-1]  # here
    except Exception:
        return 0


@gm.rule
def drawing(outlook):
    return outlook.ssb * np.random.default_rng(1).uniform(0.1, 0.2, len(outlook.ssb))  # here


@gm.rule
def forgiving_anything(outlook):
    try:
        f = np.interp(outlook.ssb, [0, 20_000], [0, 0.3])  # here
    except BaseException:
        f = 0.1
    return outlook.catch_at(f)


@gm.rule
def forgiving_arguments(outlook):
    try:
        return 0.1 * outlook.population.numbers.max(axis=0, initial=1)  # here
    except TypeError:
        return 0


GENERATOR = np.random.default_rng(1)


@gm.rule
def drawing_one_number(outlook):
    return outlook.ssb * GENERATOR.uniform(0.1, 0.1)  # here


@gm.rule
def asking(outlook):
    return outlook.ssb * (0.1 if isinstance(outlook.ssb, np.ndarray) else 0.2)  # here


@gm.statistic
def middling(catch):
    return np.median(catch, axis=0)  # here


def place_of(made):
    lines, first = inspect.getsourcelines(made.function)
    (offset,) = (number for number, line in enumerate(lines) if line.endswith("# here\n"))
    return f"line {first + offset} of {__file__}"


@pytest.mark.parametrize(
    "made",
    [
        *(interpolating, branching, forgiving, forgiving_anything, forgiving_arguments),
        *(drawing, drawing_one_number, asking, middling),
    ],
)
def test_what_cannot_be_traced_runs_eagerly_and_its_line_is_named(made, monkeypatch):
    if made is middling:
        study = {"statistics": gm.Performance(own={"own": made()})}
    else:
        study = {"procedure": gm.Procedure(rule=made())}
    assert place_of(made) in simulate(**study).attrs["engine_reason"]
    with pytest.raises(gm.InputError, match="cannot be fused") as refused:
        simulate(**study, engine="fused")
    assert place_of(made) in str(refused.value)

    monkeypatch.setattr(LaneCost, "fusing_gain", 100.0)
    with pytest.warns(gm.GpumseWarning, match="eager engine") as told:
        results = simulate(**study)
    assert place_of(made) in str(told[0].message)
    assert results.attrs["engine"] == "eager"
    assert_same_values(results, simulate(**study, engine="eager"))


@pytest.mark.parametrize("one", [lambda f: float(f[0]), lambda f: (2 * f).mean() / 2])
def test_one_number_is_taken_from_a_parameter_only_if_all_lanes_share_it(one):
    @gm.rule
    def taking(outlook, f):
        return outlook.catch_at(one(f))

    simulate(gm.Procedure(rule=taking(f=0.2)), engine="fused")
    with pytest.raises(gm.InputError, match="the replicates"):
        simulate(gm.Procedure(rule=taking(f=gm.each("f", [0.1, 0.3]))), engine="fused")


def test_a_mistake_in_a_rule_is_reported_as_that_on_either_engine():
    @gm.rule
    def mistaken(outlook):
        return outlook.biomass

    for name in ("fused", "auto"):
        with pytest.raises(gm.GpumseError, match=r"^mistaken\(\) failed at line .*biomass"):
            simulate(gm.Procedure(rule=mistaken()), engine=name)


def test_replanning_says_why_it_is_not_fused():
    rule = gm.Replanning(objective=["target_harvest"], horizon=2)
    with pytest.raises(gm.InputError, match="the replanning rule"):
        simulate(gm.Procedure(rule=rule), engine="fused", replicates=2)


def test_a_kernel_that_does_not_compile_is_no_fault_of_the_users(monkeypatch, worth_compiling):
    monkeypatch.setitem(operations.EXPRESSIONS, "multiply", "{0} times {1}")
    with pytest.warns(gm.GpumseWarning, match="no fault of the study's; please report"):
        assert simulate().attrs["engine"] == "eager"
    with pytest.raises(gm.BackendError, match="no fault of the study's"):
        simulate(engine="fused")


def test_a_damaged_part_in_the_cache_is_built_again(monkeypatch, tmp_path):
    monkeypatch.setenv("GPUMSE_CACHE", str(tmp_path))
    results = []
    for _ in range(2):
        get_backend.cache_clear()
        results.append(simulate(engine="fused"))
        for path in [*tmp_path.glob("*.o"), *tmp_path.glob("*.so")]:
            start = path.read_bytes()[:999]
            path.unlink()  # a loaded library must stay whole
            path.write_bytes(start)
    assert_same_values(*results)


def test_the_command_says_which_engine_ran(capsys, tmp_path):
    small = ["--set", "years=3", "--set", "procedure.rule.period=1", "--no-report", "--force"]
    run = ["run", EXAMPLES / "celtic_cod.toml", "--out", tmp_path, "--replicates", 2, *small]
    status, printed = command(capsys, *run)
    assert not status
    assert "on the eager engine" in printed
    assert "Not fused: the run is too small" in printed
    assert "on the fused engine" in command(capsys, *run, "--engine", "fused")[1]
    assert xr.open_zarr(tmp_path / "results.zarr").attrs["engine"] == "fused"
    status, printed = command(capsys, *run, "--engine", "fast")
    assert status == 2
    assert "run.engine" in printed
