"""`--expr`, `--sweep` and `Deck.vary`."""

import csv
import io
import json
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import close, command

import pysharpe
from pysharpe.studies import cases
from pysharpe.studies.plans import parse_axis

PAIR = """format 8
bind mttf 1000
bind lambda 1/mttf
bind mu .1
bind c 1
bind n 3
markov pair
  2 1 2*lambda*c
  2 0 2*lambda*(1-c)
  1 2 mu
  1 0 lambda
end
  2 1
end
block vote
  comp unit exp(lambda)
  kofn top 2, n, unit
end
echo hello
expr mean(pair)
loop t, 1, 3
  expr t * lambda
end
end
"""


def mean_of_pair(mttf=1000.0, mu=0.1, c=1.0):
    rate = 1 / mttf
    return (rate + mu + 2 * rate * c) / (2 * rate * (rate + mu * (1 - c)))


def study(*arguments, deck=PAIR):
    done = command(*arguments, "--output-format", "json", stdin=deck.encode())
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)["decks"][0]["results"]


def test_expressions_replace_all_that_the_deck_prints():
    done = command("--expr", "mean(pair)", "--expr", "2*mu", "--set", "mttf=100", stdin=PAIR.encode())
    assert [line for line in done.stdout.decode().splitlines() if line.strip("-")] == [
        " mean(pair):   6.50000000e+002",
        " 2*mu:   2.00000000e-001",
    ]


def test_a_grid_gives_every_printed_value_with_the_swept_names_as_indices():
    results = study("--sweep", "mttf=10:1000:3:log", "--sweep", "c=0:1:5")
    grid = [(mttf, c) for mttf in (10, 100, 1000) for c in (0, 0.25, 0.5, 0.75, 1)]
    assert [each["indices"] for each in results[::4]] == [{"mttf": mttf, "c": c} for mttf, c in grid]
    assert [each["value"] for each in results[::4]] == close([mean_of_pair(mttf, c=c) for mttf, c in grid])
    assert (results[-1]["indices"], results[-1]["value"]) == ({"mttf": 1000, "c": 1, "t": 3}, close(0.003))


def test_a_sweep_as_csv_and_as_text():
    arguments = "--expr", "mean(pair)", "--sweep", "mttf=100,1000"
    rows = list(
        csv.reader(io.StringIO(command(*arguments, "--output-format", "csv", stdin=PAIR.encode()).stdout.decode()))
    )
    assert rows[0] == ["file", "line", "label", "mttf", "value"]
    assert [float(row[4]) for row in rows[1:]] == close([650, 51500])
    text = command(*arguments, stdin=PAIR.encode()).stdout.decode()
    assert text.split()[:-1] == ["mttf", "mean(pair)", "100", "6.50000000e+002", "1000", "5.15000000e+004"]


def test_the_cases_before_a_refused_one_stay_printed():
    done = command("--expr", "mean(pair)", "--sweep", "mu=.6:-.1:8", stdin=PAIR.encode())
    assert (done.returncode, done.stdout.count(b"e+00")) == (2, 7)
    assert b":10:7: error: the rate -0.1 is negative, in the case mu = -0.1" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--sweep", "mtf=1,2"], "did you mean 'mttf'"),
        (["--uncertain", "mtf=uniform(1,2)"], "did you mean 'mttf'"),
        (["--sweep", "mu=1:2"], "expected a list such as 1,2,5, or low:high:count"),
        (["--sweep", "mu=0:1:5:log"], "above 0"),
        (["--sweep", "mu=1,2", "--set", "mu=3"], "already has a value from --set"),
        (["--sweep", "mu=1:2:1e4", "--sweep", "c=0:1:1e4"], "100,000,000 cases, and the limit is 10,000,000"),
        (["--uncertain", "mu=normal(1)"], "expected normal(mean, sd)"),
        (["--uncertain", "mu=errorfactor(1,.5)"], "factor > 1"),
        (["--samples", "100"], "needs --uncertain"),
        (["--expr", "mean(pear)"], "<expression>:1:"),
    ],
)
def test_bad_calls(arguments, message):
    done = command(*arguments, stdin=PAIR.encode())
    assert (done.returncode, done.stdout) == (2, b"")
    assert message in done.stderr.decode()


def test_ranges_hit_the_decimals_that_a_deck_would_have():
    assert parse_axis("x", "0.1:0.5:5").values.tolist() == [0.1, 0.2, 0.3, 0.4, 0.5]
    assert parse_axis("x", "1e-6:1e-3:4:log").values.tolist() == [1e-6, 1e-5, 1e-4, 1e-3]
    assert parse_axis("x", "-.3:.3:7").values[3] == 0


@pytest.mark.parametrize("count", [0, 1, 5, 6, 4097, 4098, 8300])
def test_vary_follows_binds_on_both_sides_of_each_block_size(count):
    mttf = np.geomspace(10, 1e9, count)
    assert pysharpe.loads(PAIR).vary("mean(pair)", mttf=mttf).tolist() == close(mean_of_pair(mttf))


@given(st.lists(st.sampled_from([0.0, 0.5, 0.99, 1.0]), min_size=1, max_size=12), st.integers(1, 9))
def test_rates_that_are_0_in_some_cases(coverages, count):
    c, mu = np.array(coverages)[:, None], np.linspace(0, 1, count)
    found = pysharpe.loads(PAIR).vary("mean(pair)", c=c, mu=mu)
    assert found.ravel().tolist() == close(mean_of_pair(mu=mu, c=c).ravel())


def test_a_value_that_shapes_a_model():
    n, mttf = np.arange(2, 6)[:, None], np.linspace(1, 2, 30)
    expected = [[each * sum(1 / k for k in range(2, units + 1)) for each in mttf] for units in range(2, 6)]
    assert pysharpe.loads(PAIR).vary("mean(vote)", n=n, mttf=mttf).ravel().tolist() == close(np.ravel(expected), 1e-9)


def test_small_chains_are_solved_together(monkeypatch):
    alone, real = [], cases._alone
    monkeypatch.setattr(cases, "_alone", lambda *given: alone.append(given) or real(*given))
    pysharpe.loads(PAIR).vary("tvalue(10; pair) + mean(pair)", mttf=np.linspace(1, 2, 500), c=[[0.5], [1.0]])
    assert len(alone) == 1


def test_tables_of_eval_are_swept():
    deck = "bind a 1\nblock b\ncomp x exp(a)\nend\neval(b) 1 3 1\nend\n"
    results = study("--sweep", "a=1:2:9", deck=deck)
    assert [r["value"] for r in results] == close(
        [-math.expm1(-r["indices"]["a"] * r["indices"]["t"]) for r in results]
    )
    assert len(results) == 27


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(cases, "_SHARED_SECONDS", 0.0)
    monkeypatch.setattr(cases, "_CHUNK_SECONDS", 1e-9)


def test_slow_cases_go_to_an_executor_and_errors_come_back(eager):
    class Counting(ThreadPoolExecutor):
        sent = 0

        def submit(self, *given):
            self.sent += 1
            return super().submit(*given)

    deck, n = pysharpe.loads(PAIR), np.arange(2, 10)
    with Counting(1) as executor:
        found = deck.vary("mean(vote)", n=n, executor=executor)
        assert executor.sent == 6
        with pytest.raises(pysharpe.DeckError, match=r"in the case n = 2\.5"):
            deck.vary("mean(vote)", n=[*n, 2.5], executor=executor)
    assert found.tolist() == close(1000 * np.cumsum(1 / n), 1e-9)


def test_slow_cases_go_to_other_processes(eager):
    from pysharpe.cli.study import workers
    from pysharpe.events import Monitor
    from pysharpe.studies.queries import vary

    n = np.arange(2, 10)
    found = vary(pysharpe.loads(PAIR)._parsed, "mean(vote)", {"n": n}, Monitor(), workers(2))
    assert found.tolist() == close(1000 * np.cumsum(1 / n), 1e-9)


def test_parameters_and_models():
    deck = pysharpe.loads(PAIR.replace("echo hello", "var twice 2*mu\nvar life mean(pair)\nexpr 1/0"))
    assert deck.parameters == {"mttf": 1000, "lambda": 0.001, "mu": 0.1, "c": 1, "n": 3, "twice": 0.2}
    assert deck.models == {"pair": "markov", "vote": "block"}
    assert deck.vary("life", mttf=100) == close(650)
    assert deck.vary("life") == close(51500)
