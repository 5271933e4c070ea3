import pytest


def table_text(code, rows, years="2001 2003", ages="1 4", layout=1):
    return f"A stock\n1 {code}\n{years}\n{ages}\n{layout}\n{rows}\n"


SUITE = {
    "la.dat": table_text(1, "260\n290\n110", layout=5),
    "cn.dat": table_text(2, "100 40 20 5\n80 50 10 20\n90 10 0 0"),
    "cw.dat": table_text(3, "1 2 3 4\n1 2 3 4\n1 2 -1 -1"),
    "sw.dat": table_text(4, "0.5 1.5 2.5 3.5", layout=2),
    "nm.dat": table_text(5, "0.4 0.3 0.2 0.1", layout=2),
    "mo.dat": table_text(6, "0 0.5 1 1", layout=2),
    "pf.dat": table_text(7, "0.1", layout=3),
    "pm.dat": table_text(8, "0.25", layout=3),
}
TUNING = """Surveys
102
Trawl
2002 2004
1 1 0.25 0.5
0 4
10 990 50 20 10 5
-1 -1 -1 -1 -1 -1
2 880 8 0 -9 1
Eggs
2001 2002
1 1 0 0
-1 -1
1 4000
1 NA
not used
Old
2001 2001
1 1 0 1
2 2
4 10
"""


@pytest.fixture
def save(tmp_path):
    def write(name, content):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def table(save):
    return lambda name, *parts, **header: save(name, table_text(*parts, **header))


@pytest.fixture
def tuning():
    return TUNING


@pytest.fixture
def suite(save):
    """The index file of a small stock: 2001-2003, ages 1-4."""
    for name, text in SUITE.items():
        save(name, text)
    save("fleets.tun", TUNING)
    return save("stock.idx", "\n".join(["A stock", "1", *SUITE, "****", "****", "fleets.tun"]))
