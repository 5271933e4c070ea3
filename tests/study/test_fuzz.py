"""Any study file gives a result or a clear refusal."""

import copy
import re
import shlex
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpumse import open_results
from gpumse.cli import main
from gpumse.ensemble import Execution, ResultFolder
from gpumse.errors import GpumseError
from gpumse.resources import EXAMPLES
from gpumse.study.file import parse_override, read_study
from gpumse.study.kinds.base import run_study

pytestmark = pytest.mark.slow

ODD = [
    *(0, -1, 1, 2, 0.5, 1e-300, 1e300, 10**30, float("nan"), float("inf"), True, "", "x", "a/b"),
    *([], [[]], [1, 2], [2, 1], ["a"], [[1], [1, 2]], [{}], {}, {"kind": "x"}, {"kind": 1}),
    *({"each": []}, {"each": [1, "a"]}, {"each": {"a": {}}}, {"each": [1, 2], "dimension": "ssb"}),
    *({"each": [1], "labels": [[1]]}, {"from": 1}, {"from": 0, "to": 1e300}, {"values": [1]}),
    *({"age": "x", "values": 1}, {"dims": 3, "values": [1]}, {"same_as": "years"}, {"point": "x"}),
    *({"each": {"a": [], "b": []}}, {"each": [1], "times": 10**400}, {"x": [{}], "values": [1]}),
]


def keys_of(table, prefix=""):
    for name, value in table.items():
        yield prefix + name
        if isinstance(value, dict):
            yield from keys_of(value, f"{prefix}{name}.")


def quick_overrides(text):
    flags = shlex.split(re.search(r"^# quick:(.*)", text, re.M)[1])
    changes = [parse_override(flags[i + 1]) for i, flag in enumerate(flags) if flag == "--set"]
    return [*changes, ("run.replicates", 3), ("run.workers", 1), ("run.save", [])]


def attempt(study, key, value, out):
    changes = [*quick_overrides(study.read_text()), (key, copy.deepcopy(value))]
    try:
        run_study(read_study(study, changes), Execution(ResultFolder(out)), report=False)
    except GpumseError as error:
        return str(error)
    return open_results(out)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["celtic_cod", "advice_rule"])
@settings(max_examples=60)
@given(data=st.data())
def test_one_odd_value(tmp_path_factory, name, data):
    study = EXAMPLES / f"{name}.toml"
    key = data.draw(st.sampled_from(list(keys_of(tomllib.loads(study.read_text())))))
    outcome = attempt(study, key, data.draw(st.sampled_from(ODD)), tmp_path_factory.mktemp("odd"))
    assert len(outcome) > 10 if isinstance(outcome, str) else outcome.attrs["complete"]


@given(start=st.integers(0, 1000), length=st.integers(0, 40), junk=st.binary(max_size=6))
def test_damaged_text(tmp_path_factory, start, length, junk):
    text = (EXAMPLES / "celtic_cod.toml").read_bytes()
    folder = tmp_path_factory.mktemp("damaged")
    text = re.sub(rb"(?m)^#.*\n", b"", text)  # damage to a comment proves little
    (folder / "study.toml").write_bytes(text[:start] + junk + text[start + length :])
    small = ["--replicates=2", "--set=years=2", "--set=procedure.rule.period=1", "--no-report"]
    with pytest.raises(SystemExit) as stop:
        main(["run", str(folder / "study.toml"), "--out", str(folder / "out"), *small])
    assert stop.value.code == (0 if (folder / "out/summary.csv").exists() else 2)
