"""The ensemble runner on the device: its statistics, its copies and its memory."""

from typing import Annotated, ClassVar

import numpy as np
import pytest
import xarray as xr

from gpumse.ensemble import Execution, Job, Run, run
from gpumse.ensemble.statistics import general as statistics
from gpumse.errors import BackendError
from gpumse.parameters import Parameter, Values
from gpumse.variables import VARIABLES

YEARS = 20
SCALE = xr.DataArray([1.0, 30.0], {"strategy": ["low", "high"]})


class Noise(Job):
    """Lognormal values, with working memory that the runner is not told about."""

    kind: ClassVar[str] = "device_noise"
    banded: ClassVar = ("ssb",)
    sampled: ClassVar = ("ssb",)
    block_sizes: ClassVar = []
    scale: Annotated[Parameter, Values()] = Parameter(SCALE)
    hidden_bytes: int = 0

    def axes(self):
        return {"year": list(range(YEARS))}

    def variables(self):
        return {"ssb": VARIABLES["ssb"]}

    def compute(self, lanes, wanted):
        self.block_sizes.append(len(lanes.replicates))
        lanes.xp.empty(lanes.size * self.hidden_bytes, "uint8")
        return {"ssb": lanes.take(self.scale) * lanes.xp.exp(lanes.normal("noise", 0, YEARS))}

    def named_statistics(self):
        return {
            "mean": statistics.Mean(of="ssb"),
            "sd": statistics.StandardDeviation(of="ssb"),
            "median": statistics.Quantile(of="ssb"),
            "ever": statistics.ProbabilityEver(of="ssb", limit=0.2),
            "worst": statistics.WorstProbability(of="ssb", limit=0.5),
            "change": statistics.Change(of="ssb", relative=True),
            "iav": statistics.MedianChange(of="ssb"),
        }


@pytest.fixture(autouse=True)
def forget_block_sizes():
    Noise.block_sizes.clear()


@pytest.mark.parametrize(("save", "replicates"), [(("ssb",), 70), ((), 70), ((), 270)])
def test_statistics_reduced_on_the_device_agree_with_numpy(cupy, precision, save, replicates):
    settings = Run(replicates=replicates, block=replicates - 20, precision=precision, save=save)
    got, expected = (run(Noise(), settings.replace(backend=name)) for name in ("cuda", "numpy"))
    xr.testing.assert_allclose(got, expected, rtol=1e-10 if precision == 64 else 1e-4)


def test_sums_taken_in_two_stages_agree_with_numpy(cupy, monkeypatch):
    monkeypatch.setattr("gpumse.ensemble.statistics.totals._PARTIAL_SUMS", 3)
    settings = Run(replicates=470, block=250, save=())
    got, expected = (run(Noise(), settings.replace(backend=name)) for name in ("cuda", "numpy"))
    xr.testing.assert_allclose(got, expected, rtol=1e-10)


def test_what_comes_back_does_not_grow_with_the_replicates_unless_saved(count):
    def downloaded(replicates, save):
        settings = Run(replicates=replicates, backend="cuda", save=save)
        return count(lambda: run(Noise(), settings))["downloaded bytes"]

    downloaded(32, ())  # the backend checks itself on first use
    assert downloaded(352, ()) == downloaded(288, ())  # bands of fewer are sorted on the host
    assert downloaded(96, ("ssb",)) - downloaded(32, ("ssb",)) == 64 * len(SCALE) * YEARS * 8


def test_results_stay_on_the_device_and_inputs_may_start_there(cupy):
    settings = Run(replicates=70, block=50, backend="cuda")
    job = Noise(scale=SCALE.copy(data=cupy.asarray(SCALE.data)))
    result = run(job, settings, Execution(on_device=True))
    assert isinstance(result.ssb.sel(strategy="high").mean("replicate").data, cupy.ndarray)
    xr.testing.assert_equal(result.as_numpy(), run(Noise(), settings))


def test_running_out_of_memory_halves_the_block_and_changes_no_value(cupy, limit_memory):
    settings = Run(replicates=64, block=64, backend="cuda")
    expected = run(Noise(), settings)
    Noise.block_sizes.clear()
    limit_memory(40 << 20)
    got = run(Noise(hidden_bytes=1 << 20), settings)
    assert Noise.block_sizes == [64, 32, 16, 16, 16, 16]
    np.testing.assert_array_equal(got.ssb, expected.ssb)
    xr.testing.assert_allclose(got, expected, rtol=1e-10)


def test_a_replicate_that_cannot_fit_is_reported(cupy, limit_memory):
    limit_memory(8 << 20)
    with pytest.raises(BackendError, match="one replicate does not fit"):
        run(Noise(hidden_bytes=16 << 20), Run(replicates=4, backend="cuda"))
