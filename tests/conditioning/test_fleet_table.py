"""Fleets from a table of their base year."""

import openpyxl
import pytest

import gpumse as gm

TABLE = """fleet,stock,effort,capacity,catch,landings,price,fixed_cost
Bøm,cod,200,500,30.5,20,2.5,70
Bøm,sole,200,500,10,10,9,70
nets,cod,10,30,91.5,80,3,5
"""
EXPECTED = {
    "Bøm": gm.Fleet(
        f_share={"cod": 0.25, "sole": 1},
        quota_share={"cod": 0.25, "sole": 1},
        price={"cod": 2.5, "sole": 9},
        capacity=2.5,
        fixed_cost=70,
    ),
    "nets": gm.Fleet(
        f_share={"cod": 0.75}, quota_share={"cod": 0.75}, price={"cod": 3}, capacity=3, fixed_cost=5
    ),
}


@pytest.fixture
def read(tmp_path):
    def fleets(text, *arguments, encoding="utf-8", **options):
        (tmp_path / "fleets.csv").write_bytes(text.encode(encoding))
        return gm.read_fleets(tmp_path / "fleets.csv", *arguments, **options)

    return fleets


def numbered(text):
    header, *rows = text.splitlines()
    return "\n".join([header, *(f"{n},{row}" for n, row in enumerate(rows, 1))])


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TABLE, "utf-8"),
        (TABLE.replace(",", ";").replace(".", ",").replace("\n", "\r\n"), "cp1252"),
        (TABLE.replace(",", "\t"), "utf-16"),
        (
            "Fleets in 2020\n\n" + TABLE.replace("catch", "Catch (t)").replace("_cost", " Cost"),
            "utf-8-sig",
        ),
        (numbered(TABLE), "utf-8"),
        (TABLE.replace("sole,200,500", "sole,,NA").replace("9,70", "9,"), "utf-8"),
    ],
)
def test_a_table_as_people_save_it(read, text, encoding):
    assert read(text, encoding=encoding) == EXPECTED


def test_an_accent_is_one_however_it_was_typed(read):
    fleets = read("fleet,stock,catch\na,\u00e9glefin,1\nb,e\u0301glefin,3\n")
    assert fleets["b"].f_share == {"\u00e9glefin": 0.75}


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for line in TABLE.splitlines():
        book.active.append([float(x) if x[0].isdigit() else x for x in line.split(",")])
    book.save(tmp_path / "fleets.xlsx")
    assert gm.read_fleets(tmp_path / "fleets.xlsx") == EXPECTED


def test_a_total_is_no_fleet(read):
    with pytest.warns(gm.GpumseWarning, match="totals on lines 5 are not read"):
        assert read(TABLE + "Total,cod,210,530,122,100,,\n") == EXPECTED


def test_a_column_that_is_not_read_is_named(read):
    with pytest.warns(gm.GpumseWarning, match="columns 'country' are not read"):
        assert read("country,fleet,stock,catch\nDK,a,cod,1\n")["a"].f_share == {"cod": 1}


def test_a_total_of_metiers_is_not_counted_twice(read):
    rows = "fleet,metier,stock,catch\na,x,cod,1\na,y,cod,2\na,Total,cod,3\nb,x,cod,1\n"
    with pytest.warns(gm.GpumseWarning, match="totals on lines 4"):
        assert read(rows)["a"].f_share == {"cod": 0.75}


def test_quotas_may_go_by_landings_or_by_a_column_of_their_own(read):
    assert read(TABLE, quota_by="landings")["nets"].quota_share == {"cod": 0.8}
    fleets = read("fleet,stock,catch,quota\na,cod,1,3\nb,cod,0,1\nb,ling,2,0\na,ling,2,5\n")
    assert fleets["b"].f_share == {"cod": 0, "ling": 0.5}
    assert fleets["b"].quota_share == {"cod": 0.25, "ling": 0}


def test_metiers_are_added_up_and_their_prices_weighted(read):
    rows = "fleet,metier,stock,landings,discards,price\n"
    rows += "a,x,cod,10,5,2\na,y,cod,30,0,4\nb,x,cod,5,0,1\n"
    fleet = read(rows)["a"]
    assert (fleet.f_share, fleet.price) == ({"cod": 0.9}, {"cod": 3.5})


def test_a_year_and_some_stocks_may_be_chosen(read):
    rows = "year,fleet,stock,catch\n2019,a,cod,1\n2020,a,cod,1\n2020,b,cod,3\n2020,c,ling,3\n"
    with pytest.warns(gm.GpumseWarning, match="The fleets c catch none of the stocks"):
        fleets = read(rows, ["cod"], year=2020)
    assert {name: fleet.f_share["cod"] for name, fleet in fleets.items()} == {"a": 0.25, "b": 0.75}
    with pytest.raises(
        gm.InputError, match="year: is required, as the table has the years 2019-2020"
    ):
        read(rows)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (TABLE + "pots,cod,1,1,0,0,1,1\n", {}, "line 5: the fleet 'pots' catches no stock"),
        (TABLE, {"stocks": ["code"]}, "has no stock 'code'; did you mean 'cod'"),
        (TABLE + "nets,cod,10,30,1,1,3,5\n", {}, "line 5: 'nets' and 'cod' are on line 4 too"),
        (TABLE + "pots,Cod,1,1,1,1,1,1\n", {"stocks": ["cod"]}, "'Cod' is 'cod' above"),
        (TABLE + "pots,cod.,1,1,1,1,1,1\n", {}, "'cod.' is 'cod' above"),
        (TABLE.replace("91.5", "-1"), {}, "line 4: expected a number of at least 0 as the catch"),
        (TABLE.replace("91.5", ""), {}, "line 4: expected a fleet, a stock and a catch"),
        (TABLE.replace("91.5", "91,5"), {}, "line 4: has 9 cells under a header of 8"),
        (TABLE[:-5], {}, "line 4: has 6 cells under a header of 8"),
        (TABLE.replace("80,3", "80,"), {}, "line 4: the price is missing"),
        (TABLE.replace("sole,200", "sole,300"), {}, "line 3: the effort of 'Bøm' differs"),
        (TABLE.replace("price", "pricee"), {}, "the column 'pricee' may be meant as 'price'"),
        (TABLE.replace("91.5", "9.5"), {}, "line 4: the landings are more than the catch"),
        (TABLE.replace("3,5", "3,"), {}, "the fixed_cost of 'nets' is missing"),
        ("fleet,stock,landing,discard\na,cod,1,NA\n", {}, "line 2: the discards are missing"),
        (TABLE.replace("effort", "days"), {}, "a capacity needs the fleet's effort"),
        (
            TABLE.replace("sole,200,500,10,10", "sole,200,500,0,0"),
            {},
            "no fleet has any catch of 'sole'",
        ),
        (TABLE.replace("stock", "fish"), {}, "expected the columns 'fleet', 'stock' and 'catch'"),
        (TABLE.replace("landings", "catch"), {}, "has two columns for catch"),
        (TABLE, {"quota_by": "quota"}, "quota_by: .* has no column 'quota'"),
    ],
)
def test_a_mistake_is_refused_with_its_line(read, text, options, message):
    with pytest.raises(gm.InputError, match=message):
        read(text, **options)
