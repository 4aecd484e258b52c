import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import error_of, run, values, warnings_of

import pysharpe

DECK = pysharpe.loads("bind l 2\nmarkov m\na b l\nend\nend\nloop t,1,3\nexpr  tvalue(t; m)\nend\nend", name="m.in")


def test_the_public_names():
    names = "BatchResult Deck DeckError DeckWarning Limits Record Run __version__ batch load loads"
    assert pysharpe.__all__ == names.split()
    assert all(getattr(pysharpe, name) for name in pysharpe.__all__)


def test_records():
    record = DECK.run().records[1]
    assert (record.label, record.indices, record.file, record.line) == ("tvalue(t; m)", {"t": 2}, "m.in", 7)
    assert record.value == pytest.approx(1 - np.exp(-4), rel=1e-14)


def test_arrays_broadcast_and_may_shape_a_model():
    t, rates = np.linspace(0, 3, 20_000), np.array([[1.0], [5.0]])
    np.testing.assert_allclose(DECK.evaluate("tvalue(t; m)", t=t), -np.expm1(-2 * t), rtol=1e-12)
    np.testing.assert_allclose(
        DECK.run().evaluate("1 - tvalue(t; m)", t=[1, 2], l=rates), np.exp(-rates * [1, 2]), rtol=1e-12
    )
    assert DECK.run({"l": "1/4"}).evaluate("mean(m)") == 4
    assert DECK.evaluate("7", l=t).shape == t.shape


@pytest.mark.parametrize(("text", "given"), [("1 +", {}), ("", {}), ("1/t", {"t": [1, 0]}), ("t", {"t": np.nan})])
def test_bad_expressions(text, given):
    with pytest.raises(pysharpe.DeckError, match="<expression>"):
        DECK.evaluate(text, **given)


def test_overrides_replace_top_level_binds_or_supply_missing_ones():
    assert values("bind a 1\nbind b 2*a\nif 1\nbind a 3\nend\nvar v 0\nexpr a, b, c, v", a=5, c="b + 1", v=7) == [
        5,
        10,
        11,
        7,
    ]
    swept = run("bind a 1\nloop i,2,2\nbind a i\nexpr a\nend", a=5)
    assert (swept.records[0].value, swept.warnings[0].line) == (2, 3)


@pytest.mark.parametrize("name", ["rat", "x", "i", "rate"])
def test_an_override_that_could_change_nothing_is_an_error(name):
    with pytest.raises(pysharpe.DeckError, match=f"cannot set '{name}'"):
        run("bind rate 1\nfunc f(x) x\nloop i,1,2\nexpr f(i)\nend", **{name: 1})


@pytest.mark.parametrize("value", ["2*l", None, np.array([1, 2]), float("inf")])
def test_bad_overrides(value):
    with pytest.raises(pysharpe.DeckError, match="<value of l>"):
        DECK.run({"l": value})


def test_evaluate_refuses_a_misspelt_name():
    with pytest.raises(pysharpe.DeckError, match="cannot set 'lam'"):
        DECK.evaluate("mean(m)", lam=3)


def test_an_index_does_not_hide_an_outer_one_in_records():
    records = run("block b\ncomp x exp(1)\nend\nloop t,5,5\neval(b) 2 2 1\nend").records
    assert records[0].indices == {"t": 5, "t#2": 2}


def test_a_loop_warns_once():
    assert warnings_of("block b\ncomp x defective(.5, l)\nend\nloop l,1,9\nexpr mean(b)\nend").count("short of 1") == 1


def test_runs_leave_no_trace_and_share_nothing():
    before = sys.getrecursionlimit(), np.geterr()
    with ThreadPoolExecutor(4) as threads:
        means = list(threads.map(lambda rate: DECK.run({"l": rate}).evaluate("mean(m)"), range(1, 41)))
    assert means == [1 / rate for rate in range(1, 41)]
    assert (sys.getrecursionlimit(), np.geterr()) == before


def test_errors_can_travel_between_processes():
    error = error_of("expr 1\nexpr x")
    copy = pickle.loads(pickle.dumps(error))
    assert (str(copy), copy.line, copy.column, copy.transcript) == (str(error), 2, 6, error.transcript)
