import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

from gpumse.reporting.files import all_tables
from gpumse.reporting.page import Table
from gpumse.reporting.workbook import write_workbook

RESULTS = xr.Dataset({"mean_catch": ((), 1.0, {"long_name": "Mean catch", "units": "t"})})


@pytest.fixture
def book(tmp_path):
    def written(tables):
        write_workbook(tables, RESULTS, tmp_path / "tables.xlsx")
        return openpyxl.load_workbook(tmp_path / "tables.xlsx")

    return written


def table(columns, **fields):
    return Table("A title", pd.DataFrame(columns), "A caption.", **fields)


def test_numbers_are_numbers_and_gaps_are_blank(book):
    columns = {
        "year": pd.array([2001, None, 2003], "Int64"),
        "mean_catch": [1 / 3, np.nan, np.inf],
        "share": np.float32([0.5, 0.25, 0]),
    }
    sheets = book({"summary": table(columns)})
    assert list(sheets["summary"].values) == [
        ("year", "mean_catch", "share"),
        (2001, pytest.approx(1 / 3, rel=1e-15), 0.5),
        (None, None, 0.25),
        (2003, "inf", 0),
    ]
    assert ("summary", "mean_catch", "Mean catch (t)") in sheets["columns"].values
    assert ("summary", "A title", "A caption.") in sheets["contents"].values


def test_users_text_is_never_a_formula_or_an_error(book):
    sheets = book({"summary": table({"=A1": ["=1+1", "#N/A", "007", "bell\x07"]})})
    cells = [cell for (cell,) in sheets["summary"].rows]
    assert [cell.value for cell in cells] == ["=A1", "=1+1", "#N/A", "007", "bell"]
    assert {cell.data_type for sheet in sheets for row in sheet.rows for cell in row} == {"s"}


def test_sheets_have_legal_names_of_their_own(book):
    names = ["a/b[c]:'d'?", "x" * 40, "x" * 41, "History", "Contents", ""]
    found = book({name: table({"a": [1]}) for name in names}).sheetnames
    assert found == [
        *("a_b_c___d__", "x" * 27, "x" * 27 + "_2", "history_2", "contents", "table"),
        *("contents_2", "columns"),
    ]


def test_marks_do_not_rest_on_colour(book):
    marks = {(0, 1): "unsafe", (1, 0): "winner"}
    sheet = book({"grid": table({"a": [1, 2], "b": [3, 4]}, marks=marks)})["grid"]
    assert [cell.value for row in sheet["A2:B3"] for cell in row] == [1, 3, 2, 4]
    assert ["†" in sheet[at].number_format for at in ("B2", "B3")] == [True, False]
    assert sheet["A3"].border.left.style == sheet["A3"].border.bottom.style == "thick"
    assert sheet["A2"].border.left.style is None


def test_a_table_past_excels_rows_is_cut_and_says_so(book, monkeypatch):
    monkeypatch.setattr("gpumse.reporting.workbook._MAX_CELLS", 100)
    *rows, (note, _) = book({"long": table({"a": range(1_100_000), "b": 0})})["long"].values
    assert rows[-1] == (49, 0)
    assert "first 50 rows" in note
    assert "all 1,100,000 rows" in note


def test_only_a_view_of_another_table_is_left_out():
    frame = pd.DataFrame({"a": [1]})
    parts = [Table("Every strategy", frame, "", name="summary"), Table("Summary", frame, "")]
    assert list(all_tables({"summary": frame}, parts)) == ["summary", "summary_2"]
