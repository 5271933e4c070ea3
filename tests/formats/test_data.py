import dataclasses

import pytest
import xarray as xr
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from gpumse.errors import InputError
from gpumse.formats import Data, check_oldest_age, inspect_data, propose_plus_group
from gpumse.parameters import Grid, relative_to
from tests.data.made_up import said


def test_loaded_tables_are_complete(suite):
    stock = Data(path=suite).load()
    assert dict(stock.sizes) == {"year": 3, "age": 4, "fleet": 2, "index_year": 4}
    assert_array_equal(stock.catch_weight.sel(year=2003), [1, 2, 3, 4])
    assert said(stock, "catch_weight is missing in 2003 at age 3-4, where no fish were counted")


def test_index_ages_match_by_label(suite):
    index = Data(path=suite).load()["index"].sel(fleet="Trawl")
    assert_array_equal(index, [[nan] * 4, [5, 2, 1, nan], [nan] * 4, [4, 0, nan, nan]])
    index = Data(path=suite, ages=[2, 3], years=[2001, 2002]).load()["index"].sel(fleet="Trawl")
    assert_array_equal(index, [[nan, nan], [2, nan], [nan, nan]])


def test_fleets_are_chosen_and_added(suite, save):
    assert Data(path=suite, fleets=["Old"]).load()["index"].sum() == 2.5
    assert "index" not in Data(path=suite, fleets=[]).load()
    stock = Data(path=suite, indices=save("Nets.csv", "year,1,2,3+\n2001,3,2,1\n")).load()
    nets = stock.sel(fleet="Nets", index_year=2001)
    assert_array_equal(nets["index"], [3, 2, nan, nan])
    assert (nets.survey_start, nets.survey_end, stock.sizes["fleet"]) == (0, 1, 3)
    assert said(stock, "'Nets' lacks its timing")


@pytest.mark.parametrize("choice", [{"plus_group": 3}, {"ages": [1, 3]}])
def test_folding_sums_numbers_and_averages_by_them(suite, choice):
    plus = Data(path=suite, **choice).load().isel(age=-1)
    assert_array_equal(plus.catch_numbers, [25, 30, 0])
    assert_allclose(plus.catch_weight[:2], [80 / 25, 110 / 30])
    assert_allclose(plus.stock_weight, [67.5 / 25, 95 / 30, 2.5])
    assert_allclose(plus.natural_mortality, [4.5 / 25, 4 / 30, 0.2])
    assert_array_equal(plus.maturity, [1, 1, 1])


def test_the_catch_weighs_ages_that_the_numbers_have_folded(suite, table):
    numbers = table("n.txt", 13, "9 9 9", layout=2, ages="1 3")
    stock = Data(path=suite, numbers=numbers, plus_group=3).load()
    assert_allclose(stock.stock_weight[0, -1], 67.5 / 25)


def test_alternatives_may_each_be_one_name(suite):
    data = Data(path=suite, fleets={"each": ["Old", "Eggs"]})
    assert [case.load().fleet.item() for case in Grid.of(data).cases(data)] == ["Old", "Eggs"]


def test_another_tool_s_replicates_need_no_catches(suite, save):
    cells = [(i, y, a) for i in (1, 2) for y in (2001, 2002) for a in (1, 2, 3, 4)]
    rows = (f"{i},{y},{a},{i * 10 if a == 4 else 10},{a / 10}" for i, y, a in cells)
    fit = save("fit.csv", "\n".join(["iter,year,age,N,F", *rows]))
    with relative_to(suite.parent):
        files = {"stock_weight": "sw.dat", "natural_mortality": "nm.dat", "maturity": "mo.dat"}
        data = Data(
            numbers=fit, fishing_mortality=fit, catch_weight="cw.dat", plus_group=3, **files
        )
    stock = data.load()
    plus = stock.sel(year=2001, age=3)
    assert_allclose(plus.numbers, [20, 30])
    assert_allclose(plus.fishing_mortality, [0.35, 11 / 30])
    assert_allclose(plus.stock_weight, (10 * 2.5 + 15 * 3.5) / 25)
    assert stock.f_before_spawning.max() == 0
    assert said(stock, "f_before_spawning is not given")


def test_any_table_may_vary_by_replicate(suite, save):
    cells = [(i, y, a) for i in (1, 2) for y in (2001, 2002, 2003) for a in (1, 2, 3, 4)]
    rows = (f"{i},{y},{a},{10 * i if a == 4 else 10},{a * i},0.2" for i, y, a in cells)
    flr = save("flr.csv", "\n".join(["iter,year,age,catch_n,catch_wt,m", *rows]))
    files = dict.fromkeys(["catch_numbers", "catch_weight", "natural_mortality"], flr)
    plus = Data(path=suite, plus_group=3, **files).load().sel(year=2001, age=3)
    assert_allclose(plus.catch_numbers, [20, 30])
    assert_allclose(plus.catch_weight, [(10 * 3 + 10 * 4) / 20, (10 * 6 + 20 * 8) / 30])
    assert plus.natural_mortality.dims == ()
    assert inspect_data(flr).tables["catch_numbers"].sizes["replicate"] == 2


@pytest.mark.parametrize("given", ["landed_share", "landings_numbers", "discard_numbers"])
def test_any_split_of_the_catch_gives_the_rest(suite, table, given):
    rows = {
        "landed_share": "0.25 1 0.5 1\n1 1 1 1\n1 1 -1 -1",
        "landings_numbers": "25 40 10 5\n80 50 10 20\n90 10 0 0",
        "discard_numbers": "75 0 10 0\n0 0 0 0\n0 0 0 0",
    }
    files = {given: table("a.txt", 2, rows[given])}
    files["landings_weight"] = table("b.txt", 3, "2.5 2 4 4", layout=2)
    stock = Data(path=suite, plus_group=3, **files).load()
    assert_allclose(stock.landed_share[0], [0.25, 1, 15 / 25])
    assert_allclose(stock.discard_weight[0], [0.5, 2, 2])
    assert (
        stock[["landed_share", "landings_weight", "discard_weight"]]
        .notnull()
        .all()
        .to_dataarray()
        .all()
    )


def test_a_landed_share_is_never_dropped_in_silence(save):
    rows = "year,age,cw,sw,m,mat,ln,lf,{}\n2001,1,1,1,0.2,1,10,0.25,20\n"
    stock = Data(path=save("cod.csv", rows.format("cn"))).load()
    assert stock.landed_share == 10 / 20
    assert said(stock, "landed_share differs from the numbers in 2001")
    with pytest.raises(InputError, match="add catch_numbers or discard_numbers"):
        Data(path=save("cod.csv", rows.format("remark"))).load()


def test_a_hole_in_the_catches_is_refused_with_its_years_if_no_survey_bridges_it(
    suite, save, table
):
    rows = [f"{year},9,9,9,9" for year in (2001, 2005)]
    in_csv = save("catch.csv", "\n".join(["year,1,2,3,4", *rows]))
    marked = table("catch.dat", 2, "9 9 9 9\n" + "-1 -1 -1 -1\n" * 3 + "9 9 9 9", years="2001 2005")
    for path in (in_csv, marked):
        with pytest.raises(InputError, match=rf"is missing in 2002-2004 .*{path.name}\)"):
            Data(path=suite, catch_numbers=path, fleets=[]).load()
    assert Data(path=suite, catch_numbers=marked, years=[2001, 2001]).load().sizes["year"] == 1


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"years": [1999, 2003]}, "years: 1999-2003 go beyond 2001-2003"),
        ({"ages": [3, 1]}, "ages: expected .first, last."),
        ({"plus_group": 9}, "plus_group: must be one of the ages 1-4"),
        ({"fleets": ["trawl"]}, "fleets: there is no fleet 'trawl'; choose from 'Trawl'"),
        ({"fleets": ["Old"], "plus_group": 2}, "fleets: 'Old' has no values"),
        ({"maturity": "sw.dat"}, r"maturity: is above 1 in 2001-2003 at age 2-4 \(.*sw.dat\)"),
        ({"maturity": "fleets.tun"}, "maturity: .* is a tuning file"),
        ({"maturity": "none.dat"}, "maturity: .*none.dat: does not exist"),
        ({"indices": "cn.dat"}, r"indices: .*line 2: expected 100 \+"),
        ({"natural_mortality": "cw.dat"}, "natural_mortality: is missing in 2003 at age 3-4"),
        ({"landings_numbers": "sw.dat"}, "landings_numbers exceeds catch_numbers in 2003"),
        ({"path": "cn.dat"}, "the data have no catch_weight, stock_weight"),
        ({"path": None}, "path: is required"),
    ],
)
def test_refusals(suite, fields, message):
    with relative_to(suite.parent), pytest.raises(InputError, match=message):
        Data(**{"path": suite} | fields).load()


def test_a_named_table_replaces_a_defective_one(suite, save):
    save("nm.dat", "nothing")
    data = Data(path=suite.parent, natural_mortality=save("m.csv", "age,M\n1,.9\n2,.8\n3,.7\n"))
    with pytest.raises(InputError, match=r"ends at age 3.*set plus_group = 3"):
        data.load()
    assert_array_equal(data.replace(plus_group=3).load().natural_mortality[-1], [0.9, 0.8, 0.7])
    assert set(data.files()) == set(suite.parent.iterdir()) - {suite.parent / "nm.dat"}


def test_zero_catches_at_the_oldest_true_age(suite):
    stock = Data(path=suite).load()
    with pytest.raises(InputError, match=r"age 3, .* no catch in 2003, .* set plus_group = 3"):
        check_oldest_age(stock)
    assert propose_plus_group(Data(path=suite, plus_group=3).load()) is None
    closed = stock.assign(catch_numbers=xr.zeros_like(stock.catch_numbers))
    with pytest.raises(InputError, match="choose years with catches"):
        check_oldest_age(closed)


def test_inspection(suite, table):
    table("cod_disc.txt", 2, "1 0 0 0", layout=2)
    table("run.txt", 13, "9 9 9 9", layout=2)
    table("weights_m.txt", 4, "9 9 9 9", layout=2)
    found = inspect_data(suite)
    assert (found.years, found.ages, found.plus_group) == ((2001, 2002, 2003), (1, 2, 3, 4), 3)
    assert found.sum_of_products == ((2001, 1), (2002, 1), (2003, 1))
    assert [file.holds[0] for file in found.left_out] == [
        "discard_numbers",
        "numbers",
        "stock_weight",
    ]
    text = "\n".join(found.lines())
    assert "cw.dat: years 2001-2003; ages 1-4; gaps in years 2003 at ages 3-4" in text
    assert "Trawl: years 2002-2004; ages 0-4; timing 0.25-0.5; no values in 2003" in text
    assert "used only if named\n  Old:" in text
    assert "set plus_group = 3" in found.problems[0]
    off = dataclasses.replace(found, sum_of_products=((2001, 1000), (2002, 1200), (2003, 990)))
    assert "factor of 1000\n  more than 5% apart in 2002" in "\n".join(off.lines())


def test_defects_are_findings(suite, table):
    table("nm.dat", 5, "1 1 1 1")
    table("spare.dat", 6, "1 1")
    found = inspect_data(suite.parent)
    assert "nm.dat, line 6: the table has 1 rows" in found.problems[0]
    assert "spare.dat" in found.left_out[0].problem
    assert len(found.tables) == 7
