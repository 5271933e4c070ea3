"""Files are read in whichever encoding they were saved."""

import itertools
import random

import pytest

from gpumse.errors import InputError
from gpumse.formats import read_data, read_lowestoft_fleets
from gpumse.formats.text import read_text
from gpumse.resources import EXAMPLES

NAMES = ["Tromsø snurrevåd", "Ægir Ísland", "Färöer Þór", "Øst-Grønland", "A Coruña", "Cádiz otoño"]
UNICODE = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]
SAVED = [*((code, mark) for code in UNICODE for mark in ("", "\ufeff")), ("cp1252", "")]


@pytest.mark.parametrize(("encoding", "mark"), SAVED)
def test_nordic_and_spanish_fleets_keep_their_names(save, encoding, mark):
    for name in NAMES:
        tuning = f"{mark}{name}\r\n101\r\n{name}\r\n2001 2001\r\n1 1 0 1\r\n1 2\r\n2 8 4\r\n"
        fleets = read_lowestoft_fleets(save("fleets.tun", tuning.encode(encoding)))
        assert fleets["index"].sel(fleet=name).values.tolist() == [[4, 2]]
    rows = "".join(f"{name};2001;1;0,5\n" for name in NAMES)
    table = save("surveys.csv", f"{mark}fleet;year;age;index\n{rows}".encode(encoding))
    assert read_data(table)["fleet"].values.tolist() == NAMES


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_an_accent_far_down_a_file_is_read(save, encoding):
    remarks = "# A remark in plain ASCII\n" * 4000
    rows = "2001 2001\n1 1 0 1\n1 1\n1 5\n"
    text = f"Surveys\n102\nTrawl\n{rows}{remarks}Cádiz\n{rows}"
    fleets = read_lowestoft_fleets(save("fleets.tun", text.encode(encoding)))
    assert fleets["fleet"].values.tolist() == ["Trawl", "Cádiz"]


@pytest.mark.parametrize(("encoding", "mark"), SAVED)
@pytest.mark.parametrize("title", ["Torsk i Nordsjøen", "€ \N{EN DASH} “final”", "Ålborg"])
def test_an_accented_title_does_not_change_the_encoding(save, encoding, mark, title):
    table = (EXAMPLES / "whiting_like/mo.dat").read_text()[:600]
    for pad, ends in itertools.product(("", " "), ("\r", "\r\n")):
        text = f"{title}{pad}\n{table}"
        saved = save("cn.dat", (mark + text).replace("\n", ends).encode(encoding))
        assert read_text(saved) == text.replace("\N{EN DASH}", "-")


def test_scripts_may_be_mixed(save):
    names = ["Мурманск", "A Coruña"]
    rows = "fleet,year,age,index\n" + "".join(f"{name},2001,1,1500.5\n" for name in names)
    assert read_data(save("surveys.csv", rows))["fleet"].values.tolist() == names


@pytest.mark.parametrize("name", ["cn.dat", "catch_numbers.csv"])
@pytest.mark.parametrize(
    "junk",
    [
        random.Random(1).randbytes(4001),
        b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)),
        b"Cod\n1 2\n2001 2001\n1 2\n1\n50 20\n" + b"\0\0 junk after the table",
    ],
    ids=["random", "image", "nul"],
)
def test_binary_junk_is_refused_by_name(save, name, junk):
    with pytest.raises(InputError, match=f"{name}.* not text"):
        read_data(save(name, junk))
