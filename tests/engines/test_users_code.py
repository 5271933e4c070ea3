"""A user's code does what it would on plain NumPy arrays, whichever engine is chosen."""

import collections
import pickle
from types import SimpleNamespace

import numpy as np
import pytest

import gpumse as gm
from gpumse.compute import get_backend
from gpumse.ensemble import LaneCost
from tests.engines.comparing import on_both_engines
from tests.stocks import cod

OPTIONS = {"years": 6, "replicates": 40, "workers": 1, "save": ["catch"]}


def counting():
    calls = 0

    def share(ssb):
        nonlocal calls
        calls += 1
        return ssb * calls / 50

    return share


def smoothing():
    last = SimpleNamespace(ssb=0)

    def share(ssb):
        last.ssb = (last.ssb + ssb) / 2
        return last.ssb / 5

    return share


def logging():
    log = []

    def record(ssb):
        log.append(ssb)

    def share(ssb):
        record(ssb)
        return log[0] / 5

    return share


def by_default_argument():
    def share(ssb, seen={}):  # noqa: B006
        seen[len(seen)] = ssb
        return ssb * len(seen) / 50

    return share


def catch(share, **options):
    @gm.rule
    def keeping(outlook):
        return share(outlook.ssb)

    return gm.simulate(cod(), gm.Procedure(rule=keeping()), **OPTIONS, **options)


@pytest.mark.filterwarnings("ignore:running on the slower")  # once earlier runs have added up
@pytest.mark.parametrize("make", [counting, smoothing, logging, by_default_argument])
def test_a_rule_that_keeps_something_is_shown_symbols_only_on_request(make, monkeypatch):
    expected = catch(make(), backend="numpy").catch
    small = catch(make(), backend="native")
    assert f"of {__file__} may keep" in small.attrs["engine_reason"]
    monkeypatch.setattr(LaneCost, "fusing_gain", 100.0)
    with pytest.warns(gm.GpumseWarning, match="may keep"):
        large = catch(make(), backend="native")
    for results in (small, large, catch(make(), backend="native", engine="fused")):
        np.testing.assert_allclose(results.catch, expected, rtol=1e-9)


def test_tables_that_a_rule_only_reads_do_not_prevent_fusing(monkeypatch):
    table = {"shares": np.array([0.1, 0.2])}

    def share(ssb):
        ssb *= table["shares"][1]
        return ssb

    monkeypatch.setattr(LaneCost, "fusing_gain", 100.0)
    assert catch(share, backend="native").attrs["engine"] == "fused"


def test_the_two_over_three_rule_as_it_is_usually_written():
    @gm.rule
    def usual(outlook):
        index = outlook.indices
        older = np.mean(index[-5:-2] or index, axis=0)
        return outlook.last_tac * np.mean(index[-2:], axis=0) / older

    @gm.rule
    def by_hand(outlook):
        index = list(outlook.indices)
        older = index[-5:-2] or index
        return outlook.last_tac * sum(index[-2:]) / len(index[-2:]) / sum(older) * len(older)

    got = on_both_engines(cod(), gm.Procedure(rule=usual()), **OPTIONS, backend="native")
    expected = gm.simulate(cod(), gm.Procedure(rule=by_hand()), **OPTIONS, backend="numpy")
    np.testing.assert_allclose(got.catch, expected.catch, rtol=1e-9)


def is_changed_in_place(x):
    before = x
    x += 1
    return x is before


PLAIN_CODE = {
    "a deque": lambda x: np.stack(collections.deque(x, 3)),
    "a named tuple": lambda x: np.stack(collections.namedtuple("Pair", "a b")(x[0], x[1])),
    "pickling": lambda x: pickle.loads(pickle.dumps(x)),
    "a masked array": lambda x: (x * np.ma.masked_less(np.asarray(x), 0)).filled(9),
    "a correction": lambda x: np.std(x, axis=0, correction=1),
    "arguments by position": lambda x: np.var(x, 0, None, None, 1) + x.mean(0, None, None, True),
    "too few rows": lambda x: x[:1].var(0, ddof=2),
    "identity": is_changed_in_place,
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("code", PLAIN_CODE.values(), ids=PLAIN_CODE)
def test_the_eager_engines_arrays_behave_as_numpys(code):
    x = np.random.default_rng(1).normal(size=(4, 5))
    shown = get_backend("native", 64).for_user_code().asarray(x.copy())
    np.testing.assert_allclose(code(shown) * 1, code(x) * 1, rtol=1e-14)
