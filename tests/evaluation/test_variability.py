"""The variability that errors add, against plain arithmetic on the saved trajectories."""

import numpy as np
import pytest

import gpumse as gm
from tests.ensemble.statistics.test_general import textbook_jackknife

STOCK = gm.Stock(
    ages=[1, 2, 3, 4, 5],
    natural_mortality=0.2,
    stock_weight=[1, 3, 6, 9, 11],
    maturity=1,
    selectivity=1,
    start=gm.Equilibrium(f=0.6),
    recruitment=gm.Recruitment(curve=gm.Constant(recruits=100), noise=gm.Lognormal(sigma=0.3)),
)


def simulate(cvs, dim="target", replicates=4, **statistics):
    """Any rule will do."""
    procedure = gm.Procedure(
        first_year=6,
        observer=gm.CatchAtAge(weight_cv=gm.each("errors", cvs)),
        estimator=gm.FullAssessment(method=gm.LaurecShepherd(), recruits="observed"),
        rule=gm.ConstantF(f=gm.each(dim, [0.3, 0.5]), control="catch"),
    )
    taken = gm.Performance(**{"names": ["yield_variability", "f_variability"]} | statistics)
    return gm.simulate(STOCK, procedure, years=9, replicates=replicates, statistics=taken)


def variability(catch):
    return np.sqrt((np.diff(catch, axis=1) ** 2).mean())


def test_the_difference_and_the_share_with_their_paired_errors():
    results = simulate({"low": 0.1, "none": 0, "high": 0.3}, replicates=64, windows={"end": (7, 9)})
    tables = gm.tables(results)
    last, each, share = (
        tables[name].set_index(["errors", "target"])
        for name in ("variability_from_errors", "variability_from_each_error", "error_share")
    )
    assert list(last) == ["yield_end", "yield_end_se", "f_end", "f_end_se"]
    assert last.equals(each.loc[["high"]])
    assert len(each) == 4
    catch = results.catch.sel(year=slice(6, 9))
    for errors, target in each.index:
        pair = [catch.sel(errors=label, target=target).values for label in (errors, "none")]
        for table, column, definition in (
            (each, "yield_end", lambda x, exact: variability(x) - variability(exact)),
            (share, "yield_variability_end", lambda x, y: 1 - variability(y) / variability(x)),
        ):
            row = table.loc[errors, target]
            assert row[column] == pytest.approx(definition(*pair))
            assert row[f"{column}_se"] == pytest.approx(textbook_jackknife(definition, *pair))


def test_a_column_keeps_its_full_name_where_a_dimension_has_the_brief_one():
    tables = gm.tables(simulate({"none": 0, "some": 0.2}, dim="f"))
    columns = ["f", "errors", "yield", "yield_se", "f_variability", "f_variability_se"]
    assert list(tables["variability_from_errors"]) == columns
    assert "variability_from_each_error" not in tables


@pytest.mark.parametrize(
    ("cvs", "names"), [([0.1, 0.2], ["yield_variability"]), ([0, 0.2], ["mean_yield"])]
)
def test_a_study_needs_both_exact_data_and_a_variability(cvs, names):
    tables = gm.tables(simulate(cvs, names=names))
    assert not {"variability_from_errors", "error_share"} & tables.keys()
