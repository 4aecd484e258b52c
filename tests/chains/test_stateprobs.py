"""The `stateprobs` statement, against closed forms."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import run

import pysharpe
from pysharpe.interpreter import state_probabilities

UNIT = "markov m\nup down 1e-12\ndown up 1\nend\nup 1\nend\n"
TIMER = "srn n\na 1\nb 0\nend\nf ind 0.5\nr dist det(3)\nend\nend\na f 1\nb r 1\nend\nf b 1\nr a 1\nend\nend\n"


def listed(deck):
    records = run(deck).records
    return {record.label.partition("[")[2][:-1]: record.value for record in records}


def near(expected, rel=1e-9):
    return pytest.approx(expected, rel=rel, abs=1e-280)


def machines(count, rate):
    """Independent machines, each repaired at rate 1."""
    return (
        f"gspn n\nup {count}\ndown 0\nend\nf dep up {rate}\nr dep down 1\nend\nend\n"
        "up f 1\ndown r 1\nend\nf down 1\nr up 1\nend\nend\n"
    )


@given(st.floats(-14, 2), st.floats(-3, 3))
def test_a_repaired_unit(log_rate, log_time):
    rate, t = 10**log_rate, 10**log_time
    deck = f"markov m(l)\nup down l\ndown up 1\nend\nup 1\nend\nstateprobs({t}; m; {rate})"
    up, down = 1 + rate * math.exp(-(1 + rate) * t), -rate * math.expm1(-(1 + rate) * t)
    assert listed(deck) == near({"up": up / (1 + rate), "down": down / (1 + rate)})


def test_absorbing_states_are_not_conditional():
    deck = "markov m\na b 1\na c 3\nend\na 1\nend\n"
    assert listed(deck + "stateprobs(m)") == near({"a": 0, "b": 0.25, "c": 0.75})
    gone = -math.expm1(-2)
    assert listed(deck + "stateprobs(0.5; m)") == near({"a": 1 - gone, "b": gone / 4, "c": 0.75 * gone})


@pytest.mark.parametrize(
    ("count", "t"), [(3, 0.5), (299, 0.5), (300, 0.5), (300, 1e7), (300, 0), (2600, 0.01), (3, None), (400, None)]
)
def test_the_markings_of_small_and_large_nets(count, t):
    found = listed(machines(count, 1e-3) + ("stateprobs(n)" if t is None else f"stateprobs({t}; n)"))
    down = 1e-3 / 1.001 * (1 if t is None else -math.expm1(-1.001 * t))
    assert list(found)[:2] == [f"up={count}", f"up={count - 1} down=1"]
    assert list(found.values()) == near(stats.binom.pmf(np.arange(count + 1), count, down).tolist())


@pytest.mark.parametrize(("size", "steps", "chance"), [(5, 4, 0.1), (400, 300, 0.1), (400, 10**8, 1e-8)])
def test_a_discrete_chain(size, steps, chance):
    deck = f"dtmc m\nloop i, 0, {size - 1}\n$(i) $(i+1) {chance}\nend\nend\n0 1\nend\nstateprobs({steps}; m)"
    assert list(listed(deck).values())[:size] == near(stats.binom.pmf(np.arange(size), steps, chance).tolist(), 5e-9)


def test_rates_that_depend_on_time():
    deck = "markov m time t\na b 2e-15*t\nend\na 1\nend\n"
    assert listed(deck + "stateprobs(3; m)") == near({"a": 1, "b": 9e-15})


def test_semi_markov_chains():
    cyclic = "semimark m\nup down exp(1e-10)\ndown up det(2)\nend\nup 1\nend\n"
    assert listed(cyclic + "stateprobs(m)") == near({"up": 1 - 2e-10, "down": 2e-10})
    assert listed(cyclic + "stateprobs(1; m)") == near({"up": 1 - 1e-10, "down": 1e-10}, 1e-8)
    acyclic = "semimark m\na b det(1)\nb c exp(1)\nend\na 1\nend\nstateprobs(41; m)"
    assert listed(acyclic) == near({"a": 0, "b": math.exp(-40), "c": 1})


def test_a_net_with_a_timer():
    assert listed(TIMER + "stateprobs(n)") == near({"a=1": 0.4, "b=1": 0.6})


def test_vanishing_markings_are_left_out():
    deck = "gspn n\na 1\nb 0\nend\nf ind 1\nend\ni ind 1\nend\na i 1\nb f 1\nend\ni b 1\nend\nend\nstateprobs(1; n)"
    assert listed(deck) == near({"b=1": math.exp(-1), "no tokens": -math.expm1(-1)})


def test_a_time_or_an_argument():
    deck = UNIT + "markov k(r)\na b r\nb a 1\nend\nbind x 3\n"
    assert listed(deck + "stateprobs(k; x)") == near({"a": 0.25, "b": 0.75})
    assert listed(deck + "stateprobs(x; m)")["down"] == near(-1e-12 * math.expm1(-3))
    both = deck + "bind k 1\nbind m 3\n"
    with pytest.raises(pysharpe.DeckError, match="both a model and a variable"):
        listed(both + "stateprobs(k; m)")
    assert listed(both + "stateprobs(k; (m))")["a"] == near(0.25)
    assert listed(both + "stateprobs((k); m)")["down"] == near(-1e-12 * math.expm1(-1))


def test_the_name_stays_free():
    deck = """bind
        stateprobs 2
        end
        func stateprobs(x) 3*x
        func f()
        stateprobs(stateprobs)
        end
        markov m
        stateprobs b 1
        end
        stateprobs (1)
        end
        expr f(), mean(m)
        stateprobs(m)
        end"""
    assert [record.value for record in pysharpe.loads(deck).run().records] == [6, 1, 0, 1]


def test_in_a_loop():
    records = pysharpe.loads(UNIT + "loop t, 1, 5\nstateprobs(t; m)\nend\nend").run().records[1::2]
    assert {each.indices["t"]: each.value for each in records} == near(
        {t: -1e-12 * math.expm1(-t) for t in range(1, 6)}
    )


@pytest.mark.parametrize(
    ("deck", "cause"),
    [
        (UNIT + "stateprobs(-1; m)", "negative"),
        (UNIT + "stateprobs(1; mm)", "no model 'mm'"),
        (UNIT + "stateprobs(mm; 1)", "no model 'mm'"),
        (UNIT + "stateprobs(t; m)", "'t' has no value"),
        (UNIT + "stateprobs(m; 1)", "takes 0 arguments"),
        (UNIT + "stateprobs(m, up)", "has the form"),
        (UNIT + "expr stateprobs(m)", "is a statement"),
        ("block b\ncomp c exp(1)\nend\nstateprobs(b)", "'stateprobs' has no meaning for the block"),
        ("dtmc m\na b 0.5\nend\na 1\nend\nstateprobs(1.5; m)", "whole steps"),
        ("markov m time t\na b t\nend\na 1\nend\nstateprobs(m)", "long run has no meaning"),
        (TIMER + "stateprobs(1; n)", "has a timer"),
        (machines(2600, 1) + "stateprobs(1e9; n)", "too many"),
    ],
)
def test_refusals(deck, cause):
    with pytest.raises(pysharpe.DeckError, match=cause) as caught:
        listed(deck)
    assert caught.value.line == deck.count("\n") + 1


def test_the_limit_of_states(monkeypatch):
    monkeypatch.setattr(state_probabilities, "MAX_LISTED", 4)
    assert len(listed(machines(3, 1) + "stateprobs(n)")) == 4
    with pytest.raises(pysharpe.DeckError, match="has 5 states, and stateprobs lists at most 4"):
        listed(machines(4, 1) + "stateprobs(n)")
