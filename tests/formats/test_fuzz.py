"""Damaged files give a result or a refusal, and never another error."""

import contextlib
import gzip
import lzma
import os
import random
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gpumse.errors import InputError
from gpumse.formats import Data, inspect_data
from tests.formats.asap import made_up as asap
from tests.formats.flr.test_objects import groups, quarters
from tests.formats.noaa_vpa import made_up as vpa
from tests.formats.sam import made_up as sam
from tools import r_files

ROUNDS = int(os.environ.get("GPUMSE_FUZZ_ROUNDS", "12"))
NUMBERS = (
    "0 1 2 3 5 -1 -2 0.5 101 2001 1999 9999 1e9 1e308 1e-320 1e999 7+ 1,5 1.000,5 5% 3*2 999*1"
)
NAMES = "NA all x year age fleet index effort iter slot data start catch n f .. ../ /"
WORDS = [*NUMBERS.split(), *NAMES.split(), *"\"',;\t\n\r #*-.\0\x1a\xa0\u0663\xb2", "", "9" * 400]
CELLS = [(y, a) for y in (2001, 2002, 2003) for a in (1, 2, 3, 4)]
TEXTS = {
    "wide.csv": "Year;1;2;3;4+\n2001;9;8,5;7;6\n2002;9;8;7;0\n2003;9;8;7;6\n",
    "long.csv": "year,age,catch_n,catch_wt,stock_wt,m,mat,lf,lw\n"
    + "".join(f"{y},{a},{50 // a},{a},{a},0.2,1,0.5,{a}\n" for y, a in CELLS),
    "fit.csv": "slot,iter,year,age,data\n"
    + "".join(f"{s},{i},{y},{a},0.5\n" for s in "nf" for i in (1, 2) for y, a in CELLS),
    "index.csv": "fleet,year,age,start,end,effort,catch_n\n"
    "A,2001,1,0,1,2,9\nA,2001,2,0,1,2,8\nB,2002,,0,0,1,7\n",
    "ica.dat": "Eggs\n1 2 2\nYEAR VPA EGGS\n2001 1 50\n2002 1 -1\n",
}
KEYS = {
    "wide.csv": ["catch_numbers"],
    "long.csv": ["path"],
    "fit.csv": ["numbers", "fishing_mortality"],
    "index.csv": ["indices"],
    "ica.dat": ["indices"],
}


def damaged(text, draw):
    for _ in range(draw.choice([1, 1, 2, 4])):
        parts = re.split(draw.choice([r"([\s,;])", r"([\s,;])", r"(?<=\n)"]), text)
        i = draw.randrange(len(parts))
        j = draw.randrange(len(parts))
        change = draw.randrange(6)
        if change == 0:
            parts[i], parts[j] = parts[j], parts[i]
        elif change == 1:
            del parts[i : draw.choice([i + 1, i + 1, None])]
        elif change == 2:
            parts.insert(i, parts[j])
        else:
            parts[i] = draw.choice(WORDS)
        text = "".join(parts)
    return text


def survives(fields, inspected):
    with contextlib.suppress(InputError):
        inspect_data(inspected).lines()
    with contextlib.suppress(InputError):
        stock = Data(**fields).load()
        may_have_gaps = ("catch_numbers", "landings_numbers", "discard_numbers")
        for table in stock.data_vars.values():
            if {"numbers", "index"} & stock.keys() and table.name in may_have_gaps:
                table = table.fillna(0)
            if {"year", "age"} <= set(table.dims):
                assert np.isfinite(table).all(), table.name
                assert (table >= 0).all(), table.name


@pytest.mark.parametrize("name", ["stock.idx", "la.dat", "cn.dat", "cw.dat", "fleets.tun", *TEXTS])
def test_damaged_text(suite, save, name):
    text = TEXTS.get(name) or (suite.parent / name).read_text()
    for seed in range(ROUNDS):
        draw = random.Random(f"{name} {seed}")
        path = save(name, damaged(text, draw))
        fields = {"path": draw.choice([suite, suite.parent]), "plus_group": draw.choice([None, 3])}
        survives(fields | dict.fromkeys(KEYS.get(name, []), path), path if name in KEYS else suite)


def test_damaged_workbook(save, tmp_path):
    pd.read_csv(save("long.csv", TEXTS["long.csv"])).to_excel(tmp_path / "book.xlsx")
    content = (tmp_path / "book.xlsx").read_bytes()
    assert Data(path=tmp_path / "book.xlsx").load().catch_numbers.sum() == 3 * (50 + 25 + 16 + 12)
    for seed in range(ROUNDS):
        draw = random.Random(seed)
        at = draw.randrange(len(content))
        path = save("book.xlsx", content[:at] + draw.randbytes(3) + content[at + seed % 4 :])
        survives({"path": path}, path)


WHOLE_TEXTS = {
    "asap.dat": asap.input_text,
    "asap.rdat": asap.results_text,
    "vpa.dat": vpa.input_text,
    "vpa.rdat": vpa.results_text,
    "dput.txt": (Path(__file__).parent / "r/saved/dput.txt").read_text,
}


@pytest.mark.parametrize("name", WHOLE_TEXTS)
def test_damaged_text_of_a_whole_stock(save, name):
    text = WHOLE_TEXTS[name]()
    for seed in range(ROUNDS):
        path = save(name, damaged(text, random.Random(f"{name} {seed}")))
        survives({"path": path}, path)


def r_objects():
    index = r_files.flindex(asap.STOCK.numbers, 0, 1, type="number")
    return {
        "sam": sam.fit(sam.parts()),
        "sexes": {"cod": r_files.flstock(groups("unit"), {"stock.n": "1000"}), "trawl": index},
        "seasons": r_files.flstock(quarters(), plusgroup=np.nan),
    }


@pytest.mark.parametrize("name", ["sam", "sexes", "workspace"])
def test_damaged_bytes_of_r(tmp_path, name):
    path = tmp_path / "damaged.rds"
    if name == "workspace":
        content = lzma.decompress((Path(__file__).parent / "r/saved/workspace.RData").read_bytes())
    else:
        content = gzip.decompress(r_files.save_rds(path, r_objects()[name]).read_bytes())
    for seed in range(ROUNDS):
        draw = random.Random(f"{name} {seed}")
        at = draw.randrange(min(len(content), 25_000))
        path.write_bytes(content[:at] + draw.randbytes(1) + content[at + 1 :])
        survives({"path": path}, path)


def altered(item, draw):
    """The object with one part, at any depth, removed or of another kind, size or value."""
    value, attributes = (item.value, item.attributes) if isinstance(item, r_files.R) else (item, {})
    if attributes and (value is None or draw.random() < 0.4):
        changed = altered(dict(attributes), draw).value
        return r_files.R(value, changed if isinstance(changed, dict) else {})
    if isinstance(value, dict) and value and draw.random() < 0.97:
        key = draw.choice(list(value))
        value = value | {key: altered(value[key], draw)}
        if draw.random() < 0.05:
            del value[key]
    elif isinstance(value, np.ndarray) and value.size and draw.random() < 0.7:
        value = value.astype(float)
        cells = draw.choice([slice(None), draw.randrange(value.size)])
        value.flat[cells] = draw.choice([0, -1, 0.5, 3, 1e9, 1e308, np.nan, np.inf, -np.inf])
        value = draw.choice([value, value, value.T, value[1:]])
    else:
        value = draw.choice([None, {}, [], "x", ["1", "1"], 0, -1, np.nan, 1e9, np.ones((2, 2))])
    return r_files.R(value, attributes)


@pytest.mark.parametrize("name", ["sam", "sexes", "seasons"])
def test_r_objects_of_another_shape(tmp_path, name):
    whole = r_objects()[name]
    for seed in range(ROUNDS):
        path = r_files.save_rds(
            tmp_path / "odd.rds", altered(whole, random.Random(f"{name} {seed}"))
        )
        survives({"path": path}, path)
