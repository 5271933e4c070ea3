import re

import pandas as pd
import xarray as xr

from gpumse.reporting.page import Conclusions, Page, Table

RESULTS = xr.Dataset(
    {"mean_ssb": ("stock", [1.0], {"long_name": "Mean SSB", "units": "t"})}, {"stock": ["cod"]}
)


def html(*parts, cautions=(), folder=None):
    return Page("Title", "", Conclusions([], cautions), parts, {}, RESULTS).html(folder)


def test_cautions_after_the_third_are_folded():
    shown, folded = html(cautions=list("abcde")).split("<details>")
    assert re.findall("<li>(.)</li>", shown) == ["a", "b", "c"]
    assert re.findall("<li>(.)</li>", folded) == ["d", "e"]
    assert "2 more cautions" in folded
    assert "<details>" not in html(cautions=list("abc"))


def test_the_page_has_plain_headings_and_the_file_has_names(tmp_path):
    columns = ["f_target", "mean_ssb_cod", "mean_ssb_cod_se", "p05", "<b>"]
    table = Table("All", pd.DataFrame([range(5)], columns=columns), "", headings={"p05": "5%"})
    headings = re.findall("<th .*?>(.*?)</th>", html(table, folder=tmp_path))
    assert headings == ["F target", "Mean SSB (t), cod", "s.e.", "5%", "&lt;b&gt;"]
    assert list(pd.read_csv(tmp_path / "tables" / "01-all.csv")) == columns


def test_marks_go_by_position_and_keep_a_wide_table_open():
    frame = pd.DataFrame([range(30), range(30, 60)], index=[7, 3])
    page = html(Table("Grid", frame, "", marks={(0, 2): "unsafe", (1, 0): "winner"}))
    assert re.findall('<td class="(.*?)">(.*?)</td>', page) == [
        ("unsafe", "2<sup>†</sup>"),
        ("winner", "30"),
    ]
    assert "<details>" not in page
    assert "<details>" in html(Table("Grid", frame, ""))
