import gc
import subprocess
import sys

import pytest
import xarray as xr

from gpumse.cli.startup import load_for_good

SIMULATE = """
import gpumse as gm
stock = gm.Stock(
    ages=[1, 2], natural_mortality=0.2, stock_weight=1, maturity=1, selectivity=1,
    recruitment=gm.Recruitment(curve=gm.Constant(recruits=1000)),
)
gm.simulate(stock, gm.Procedure(rule=gm.ConstantF(f=0.3)), years=2, replicates=2)
"""


def printed_by(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    return done.stdout.split()


def test_the_collector_is_kept_off_the_libraries_and_still_runs():
    code = "import gc, sys; from gpumse.cli.startup import load_for_good; load_for_good('decimal');"
    facts = "print('decimal' in sys.modules, gc.get_freeze_count() > 0, gc.isenabled())"
    assert printed_by(code + facts) == ["True"] * 3


def test_a_callers_process_is_left_alone():
    before = gc.get_freeze_count(), gc.get_threshold()
    load_for_good(xr.__name__)
    assert (gc.get_freeze_count(), gc.get_threshold()) == before


@pytest.mark.slow
def test_a_run_in_memory_imports_no_store_cluster_or_figures():
    loaded = printed_by(SIMULATE + "import sys; print(*sys.modules)")
    assert "gpumse.ensemble.runner" in loaded
    assert not {"zarr", "distributed", "matplotlib"} & set(loaded)
