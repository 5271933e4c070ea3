"""The check that the two engines agree, for any backend."""

import gpumse as gm
from gpumse.parameters.idle import allowing_idle_keys

EAGER_ONLY = ("updated_plan",)
"""The examples whose rule, replanning, cannot be fused."""


def assert_same_bits(fused, eager):
    assert (fused.attrs["engine"], eager.attrs["engine"]) == ("fused", "eager")
    assert_same_values(fused, eager)


def assert_same_values(got, expected):
    """Every variable, statistic, band and sample. A NaN may differ only in its sign."""
    assert set(got.variables) == set(expected.variables)
    for name, values in expected.variables.items():
        assert got[name].dtype == values.dtype, name
        assert got[name].variable.equals(values), name


def on_both_engines(*arguments, **options):
    """Simulate on each engine, check that they agree, and return the fused results."""
    with allowing_idle_keys():
        fused, eager = (gm.simulate(*arguments, engine=e, **options) for e in ("fused", "eager"))
    assert_same_bits(fused, eager)
    return fused
