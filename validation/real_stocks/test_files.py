"""Working groups' files as they are, against totals that were computed apart from gpumse."""

import functools

import pandas as pd
import pytest

from gpumse.errors import InputError
from gpumse.formats import (
    Data,
    check_oldest_age,
    propose_plus_group,
    read_data,
    read_lowestoft,
    read_lowestoft_fleets,
    read_lowestoft_table,
    read_table,
)


@pytest.fixture
def checks(reference):
    def of(kind):
        rows = pd.read_csv(reference("data/checks.csv"))
        assert set(rows.kind) == {"table", "fleet", "csv"}
        rows = rows[(rows.kind == kind) & rows.n_values.notna()]
        assert len(rows)
        return [(reference(f"data/{row.folder}/{row.file}"), row) for row in rows.itertuples()]

    return of


def ends(labels):
    return int(labels[0]), int(labels[-1])


def test_totals_of_tables(checks):
    for path, row in checks("table"):
        table = read_lowestoft_table(path)
        assert (table.type_code, table.layout) == (row.type_code, row.dfi), path
        assert ends(table.year) == (row.first_year, row.last_year), path
        assert row.dfi == 5 or ends(table.age) == (row.first_age, row.last_age), path
        stored = {2: table[:1], 3: table[:1].T[:1]}.get(row.dfi, table)
        assert stored.count() == row.n_values, path
        assert stored.sum() == pytest.approx(row.sum_values, rel=1e-9), path


def test_totals_of_fleets(checks):
    read = functools.cache(
        lambda p: (read_data if p.suffix == ".csv" else read_lowestoft_fleets)(p)
    )
    for path, row in checks("fleet"):
        fleets = read(path)
        assert fleets.sizes["fleet"] == row.fleets_present, path
        if path.suffix != ".csv":
            assert (~fleets.parked).sum() == min(row.fleets_declared, row.fleets_present), path
        fleet = fleets.sel(fleet=row.fleet, year=slice(row.first_year, row.last_year))
        index = fleet["index"].sel(age=slice(row.first_age, row.last_age))
        index = fleet.biomass_index if row.first_age < 0 else index
        assert index.count() == row.n_values, row
        assert index.sum() == pytest.approx(row.sum_per_effort, rel=1e-9), row
        assert (index * fleet.effort).sum() == pytest.approx(row.sum_values, rel=1e-9), row
        if path.suffix != ".csv":
            assert fleet.effort.sum() == pytest.approx(row.sum_effort, rel=1e-9), row


def test_totals_of_csv_tables(checks):
    for path, row in checks("csv"):
        table = read_table(path, "catch_numbers")
        assert ends(table.year) == (row.first_year, row.last_year)
        assert ends(table.age) == (row.first_age, row.last_age)
        assert (table.count(), table.sum()) == (
            row.n_values,
            pytest.approx(row.sum_values, rel=1e-9),
        )


def test_a_short_table_is_refused_by_name(reference):
    with pytest.raises(InputError, match=r"natmor\.txt, line \d+: .* 53 rows for 54 declared"):
        read_lowestoft(reference("data/west-of-scotland-herring/index.txt"))


@pytest.mark.parametrize(
    ("path", "catch", "mortality"),
    [
        ("iceland-herring/index.low", "cn.dat", "nm.dat"),
        ("american-plaice", "PLAICE_cn.dat", "PLAICE_nm.dat"),
        ("northeast-atlantic-mackerel", "cn.dat", "nm.dat"),
        ("rockall-haddock/had6b.IDX", "had6bcn.dat", "Had6bnm.dat"),
        ("southern-hake", "canumhs.low", "naths.low"),
        ("north-sea-cod", "Cod347cn_T.dat", "Cod347nm_2011keyrun.dat"),
    ],
)
def test_each_file_becomes_the_right_table(reference, path, catch, mortality):
    stock = Data(path=reference(f"data/{path}")).load()
    folder = reference("data") / path.split("/")[0]
    caught = stock.catch_numbers.dropna("year", how="all")  # the mackerel's last year has none
    assert caught.equals(read_lowestoft_table(folder / catch))
    expected = read_lowestoft_table(folder / mortality).sel(year=stock.year)
    assert stock.natural_mortality.equals(expected)


@pytest.mark.parametrize("stock", ["celtic-sea-cod", "north-sea-cod"])
def test_the_proposed_plus_group_cures_zero_catches(reference, stock):
    data = Data(path=reference(f"data/{stock}"))
    age = propose_plus_group(data.load())
    with pytest.raises(InputError, match=f"set plus_group = {age}"):
        check_oldest_age(data.load())
    check_oldest_age(data.replace(plus_group=age).load())
    with pytest.raises(InputError):
        check_oldest_age(data.replace(plus_group=age + 1).load())


def test_rockall_discards(reference):
    folder = reference("data/rockall-haddock")
    haddock = Data(
        path=folder,
        landings_numbers=folder / "had6bln.dat",
        landings_weight=folder / "had6blw.dat",
        discard_numbers=folder / "had6bDiscn.dat",
        discard_weight=folder / "had6bDiscw.dat",
    ).load()
    assert haddock.landed_share.sel(year=1991, age=1) == pytest.approx(86.7 / (86.7 + 21098.9))


def test_exports_from_flr(reference):
    path = reference("data/north-sea-herring-xsa/her4_indices.export.csv")
    rows = pd.read_csv(path).query("index >= 0")
    fleets = read_data(path)
    assert (fleets["index"].count(), fleets["index"].sum()) == (
        len(rows),
        pytest.approx(rows["index"].sum()),
    )
    assert fleets.survey_start.sel(fleet="Acoustic survey 1-9+ wr") == 0.54
    plaice = Data(path=reference("peer-results/xsa_ple4")).load()
    assert plaice.survey_end.sel(fleet="BTS_Isis_early") == 0.75
    assert plaice["index"].sel(fleet="BTS_Isis_early", index_year=1985, age=2) == 173.893
