"""Every job takes the same run arguments."""

import inspect

import pytest
import xarray as xr

import gpumse as gm
from gpumse.ensemble import RunOptions
from gpumse.ensemble.blocks import Blocks
from tests.stocks import CURVES, cod

JOBS = [gm.simulate, gm.tune, gm.stochastic_reference_points, gm.monte_carlo, gm.plan]
JOBS += [gm.assess, gm.retrospective, gm.fit_recruitment, gm.equilibrium, gm.reference_points]
PROCEDURE = gm.Procedure(rule=gm.ConstantF(f=gm.each("f", [0.1, 0.4, 0.9])))


def tune(at_most=0.05, **options):
    safe = gm.Constraint(statistic="prob3", at_most=at_most)
    tuning = gm.Tuning(maximise="mean_catch", subject_to=[safe], refinements=1)
    statistics = gm.Performance(limit=12_000)
    return gm.tune(
        cod(), PROCEDURE, tuning, years=8, statistics=statistics, replicates=8, **options
    )


def points(**options):
    equilibrium = gm.StochasticEquilibrium(limit=5000, steps=8, years=20, kept=10)
    stock = cod(curve=CURVES["beverton_holt"])
    return gm.stochastic_reference_points(stock, equilibrium, replicates=8, **options)


@pytest.mark.parametrize("job", JOBS, ids=lambda job: job.__name__)
def test_help_shows_every_option(job):
    assert inspect.signature(job).parameters.keys() >= RunOptions.__annotations__.keys()


def test_a_misspelt_option_is_named():
    with pytest.raises(TypeError, match="'replicate'; did you mean 'replicates'"):
        gm.simulate(cod(), PROCEDURE, years=2, replicate=3)


@pytest.mark.parametrize(("job", "answer"), [(tune, "best_f"), (points, "fmsy")])
def test_a_job_in_stages_is_stored_and_resumed(tmp_path, monkeypatch, job, answer):
    in_memory = job(save=["ssb"])
    assert job()[answer] == in_memory[answer]
    job(out=tmp_path, save=["ssb"])
    assert gm.open_results(tmp_path)[answer] == in_memory[answer]
    xr.testing.assert_equal(gm.open_results(tmp_path / "stages/grid").ssb, in_memory.ssb)
    monkeypatch.delattr(Blocks, "compute")
    assert job(out=tmp_path, save=["ssb"], resume=True)[answer] == in_memory[answer]


@pytest.mark.parametrize("job", [gm.equilibrium, gm.reference_points])
def test_an_equilibrium_can_be_stored(tmp_path, job):
    job(cod(), out=tmp_path, save=["ssb"])
    xr.testing.assert_equal(gm.open_results(tmp_path).ssb, job(cod()).ssb)


def test_a_tuning_is_not_resumed_with_another_goal(tmp_path):
    tune(out=tmp_path)
    with pytest.raises(gm.StoreError, match="subject_to has changed"):
        tune(at_most=0.2, out=tmp_path, resume=True)
