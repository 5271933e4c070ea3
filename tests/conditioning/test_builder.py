"""Python builds the stock and points that a study file does."""

import math

import numpy as np
import pytest

import gpumse as gm
from gpumse.conditioning import build_model
from gpumse.conditioning.assessed import Assessment
from gpumse.parameters import Grid
from gpumse.resources import EXAMPLES
from gpumse.study.file import read_study
from tests.conditioning.pasts import BREAKPOINT, PLATEAU, simulated_past

pytestmark = pytest.mark.filterwarnings("ignore::gpumse.GpumseWarning")

HAKE = EXAMPLES / "hake_like"
PAST, _ = simulated_past()
STUDY = f"""
years = 2
run = {{ replicates = 4, seed = 7 }}
data.path = "{HAKE.as_posix()}"
assessment = {{ method = "adapt", fbar_ages = [1, 4] }}
uncertainty.index.cv = 0.2
points = {{ blim = "lowest_ssb", btrigger = "bpa" }}
procedure.rule = {{ kind = "advice_rule", f_target = 0.1, trigger = {{ point = "btrigger" }} }}
[conditioning]
biology_years = {{ each = [3, 5] }}
recruitment.breakpoint = {{ point = "blim" }}
recruitment.multiplier = {{ each = [1, 0.5] }}
recruitment.bootstrap = true
"""


@pytest.mark.parametrize(
    "data", [gm.Data(path=HAKE), gm.Data(path=HAKE).load()], ids=["file", "set"]
)
def test_the_same_sections_give_the_stock_of_a_study_file(tmp_path, data):
    (tmp_path / "study.toml").write_text(STUDY, encoding="utf-8")
    study = read_study(tmp_path / "study.toml")
    recruitment = {
        "breakpoint": {"point": "blim"},
        "multiplier": gm.each("multiplier", [1, 0.5]),
        "bootstrap": True,
    }
    model = build_model(
        data,
        Assessment(method=gm.Adapt(), fbar_ages=(1, 4)),
        {"biology_years": gm.each("biology_years", [3, 5]), "recruitment": recruitment},
        uncertainty=gm.Uncertainty(index={"cv": 0.2}),
        points={"blim": "lowest_ssb", "btrigger": "bpa"},
        replicates=4,
        seed=7,
    )
    assert model.stock == study.operating_model()
    assert float(model.points["btrigger"]) == study.procedure.rule.trigger
    grid = Grid.of(model.stock)
    assert grid.labels == {"biology_years": [3, 5], "multiplier": [1, 0.5]}
    assert grid.replicates == [0, 1, 2, 3]


def test_it_is_an_assessment_and_then_a_conditioning():
    hake = gm.read_lowestoft(HAKE)
    model = build_model(hake, gm.Adapt(), points={"blim": "lowest_ssb"})
    fit = gm.assess(hake, gm.Adapt())
    assert model.stock == gm.condition([hake, fit])
    assert float(model.points["blim"]) == pytest.approx(float(fit.ssb.min()))


def test_another_tools_results_give_back_the_curve_that_made_them():
    points = {"blim": "breakpoint", "btrigger": "bpa", "cap": gm.each("cap", [1, 2])}
    with pytest.warns(gm.GpumseWarning, match="starts from one state"):
        model = build_model(PAST, points=points, backend="numpy")
    assert float(model.stock.recruitment.curve.a) == pytest.approx(PLATEAU)
    assert float(model.points["btrigger"]) == pytest.approx(BREAKPOINT * math.exp(1.645 * 0.2))
    assert model.points["cap"].sel(cap=2) == 2
    assert any("starts from one state" in caution for caution in model.cautions)


def test_each_of_several_data_sets_may_have_its_own_point():
    sizes = gm.each("size", small=PAST, large=PAST.assign(numbers=2 * PAST.numbers))
    points = {"blim": {"kind": "breakpoint", "per_model": True}}
    blim = build_model(sizes, points=points, backend="numpy").points["blim"]
    np.testing.assert_allclose(blim.sel(size=["small", "large"]), [BREAKPOINT, 2 * BREAKPOINT])


def test_a_dataset_that_has_changed_is_read_again():
    past = PAST.copy(deep=True)
    build_model(past, backend="numpy")
    past["natural_mortality"] = past.natural_mortality + 0.1
    assert build_model(past, backend="numpy").stock.natural_mortality[0] == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"data": "hake"}, "data: should be"),
        ({"data": PAST.drop_vars("numbers")}, "assessment: is required"),
        ({"uncertainty": gm.Uncertainty()}, "assessment: is required with"),
        ({"conditioning": {"recruitment": {"block": 3}}}, "recruitment.block: has no effect"),
        ({"conditioning": {"max_f": {"point": "cap"}}}, "conditioning.max_f: .* has no 'cap'"),
        ({"points": {"blim": "lowest"}}, "did you mean 'lowest_ssb'"),
        ({"replicates": 0}, "replicates: "),
    ],
)
def test_refusals_name_the_argument(sections, message):
    with pytest.raises(gm.InputError, match=message):
        build_model(**{"data": PAST, "backend": "numpy"} | sections)


@pytest.mark.parametrize("table", ["index", "maturity"])
def test_a_fault_in_a_table_is_laid_to_the_data_and_not_to_the_method(table):
    hake = gm.read_lowestoft(HAKE)
    hake[table] = hake[table] * 1e40
    with pytest.raises(gm.InputError) as raised:
        build_model(hake, gm.Adapt())
    assert raised.value.key == ("data", table)


def test_a_breakpoint_may_rest_on_other_years_than_the_model():
    past = simulated_past()[0]
    points = {"blim": {"kind": "breakpoint", "years": [1991, 2019]}, "own": "breakpoint"}
    with pytest.warns(gm.GpumseWarning):
        model = gm.build_model(past, None, {"recruitment": {"years": [1991, 1995]}}, points=points)
    assert model.points["blim"] == pytest.approx(BREAKPOINT)
    assert model.points["own"] > 1.1 * BREAKPOINT
