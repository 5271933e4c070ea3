"""A job with known distributions, which needs no fish."""

from pathlib import Path
from typing import Annotated, ClassVar

import numpy as np
import pytest
import xarray as xr

from gpumse.cli import main
from gpumse.ensemble import Execution, Job, ResultFolder, Run, Statistic, run
from gpumse.ensemble.job import COUNTED
from gpumse.ensemble.statistics import general as statistics
from gpumse.parameters import Parameter, Values
from gpumse.variables import VARIABLES

USUAL = {
    "mean": statistics.Mean(of="ssb"),
    "sd": statistics.StandardDeviation(of="ssb"),
    "median": statistics.Quantile(of="ssb"),
    "risk": statistics.YearlyProbability(of="ssb", limit=0.7),
}


class Walk(Job):
    """A lognormal `ssb`, whose years share half their variance. Some replicates may fail."""

    kind: ClassVar[str] = "test_walk"
    saved: ClassVar = ("ssb", "fishing_status")
    banded: ClassVar = ("ssb",)
    sampled: ClassVar = ("ssb", "catch")
    calls: ClassVar = []
    scale: Annotated[Parameter, Values()] = Parameter(1)
    sigma: Annotated[Parameter, Values()] = Parameter(0.5)
    years: int = 6
    failing: float = 0.0
    taken: dict[str, Statistic] = USUAL

    def user_code(self):
        return ""  # or the log of calls would count as a setting that has changed

    def axes(self):
        return {"year": range(1, self.years + 1)}

    def variables(self):
        return {name: VARIABLES[name] for name in ("ssb", "catch", "fishing_status")}

    def named_statistics(self):
        return self.taken

    def compute(self, lanes, wanted):
        self.calls.append((lanes.replicates, set(wanted)))
        noise = (lanes.normal("own", 0, self.years) + lanes.normal("shared", 0)) / 2**0.5
        ssb = lanes.take(self.scale) * np.exp(lanes.take(self.sigma) * noise)
        found = {"ssb": ssb, "catch": ssb / 4, "fishing_status": (noise > 1).astype(np.int8)}
        if not self.failing:
            return {name: found[name] for name in wanted}
        counted = lanes.uniform("failure", 0) > self.failing
        return found | {"ssb": np.where(counted, ssb, np.nan), COUNTED: counted}


def walk(job=None, out=None, *, resume=False, force=False, progress=None, **settings):
    is_path = isinstance(out, Path)
    folder = ResultFolder(out, resume=resume, force=force) if is_path else out
    settings = Run(**{"backend": "native", "workers": 2} | settings)
    return run(job or Walk(), settings, Execution(folder, progress=progress))


def computed():
    """The replicates computed since the last call, apart from the samples' own."""
    found = {int(n) for block, wanted in Walk.calls if "catch" not in wanted for n in block}
    Walk.calls.clear()
    return found


def interrupt(out, job, share=0.3, **options):
    with pytest.raises(KeyboardInterrupt):
        walk(job, out, progress=stop_after(share), workers=1, **options)
    Walk.calls.clear()


def command(capsys, *arguments):
    """The exit status of the command, and all that it printed."""
    with pytest.raises(SystemExit) as stopped:
        main(list(map(str, arguments)))
    return stopped.value.code, "".join(capsys.readouterr())


def contents(folder):
    """Every file's bytes by its path."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def assert_same(got, expected):
    """Trajectories bit for bit, and statistics to 1e-12."""
    got = got.compute()
    expected = expected.compute()
    assert set(got.variables) == set(expected.variables)
    for name, variable in expected.data_vars.items():
        if "replicate" in variable.dims:
            assert got[name].values.tobytes() == variable.values.tobytes(), name
        elif not name.endswith("_se"):
            xr.testing.assert_allclose(got[name], variable, rtol=1e-12, atol=0)
        else:  # a difference of nearly equal sums, so it is held to 1e-12 of its statistic
            scale = float(abs(expected[name[:-3]]).max())
            xr.testing.assert_allclose(got[name], variable, rtol=1e-12, atol=1e-12 * scale)


def stop_after(share):
    """A progress callback that interrupts a run."""

    def progress(done, lanes):
        if done >= share * lanes:
            raise KeyboardInterrupt

    return progress
