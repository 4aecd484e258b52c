"""Periodic rates by the powers of one period's matrix, and the proof that they are periodic."""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ask, close, error_of, values

from pysharpe.evaluation import periodicity
from pysharpe.models.chains import rate_functions
from pysharpe.solvers.chains import one_period, periodic_process, trajectory

FUNCTIONS = """
func mod(a, b) a - b*floor(a/b)
func branches(x)
  if mod(x, 720) < 716
    0
  else
    1
  end
end
func bound()
  bind phase mod(t, 720)
  phase >= 716
end
var frequency 1/720
markov other
  a b 1
end
end
"""


def life(rate):
    return f"{FUNCTIONS}markov v time t\nup down {rate}\nreward\nup 1\nend\nend\n"


def pair(repair):
    return f"{FUNCTIONS}markov m time t\n2 1 2e-5\n1 2 {repair}\n1 0 1e-5\nreward\n2 1\nend\n2 1\nend\n"


@pytest.fixture
def few_steps(monkeypatch):
    """No path may go period by period for long."""
    monkeypatch.setattr(trajectory, "_MAX_STEPS", 1500)


def pair_matrix(repair, time):
    """Over the states 2, 1 and 0, and the times spent in 2 and in 1."""
    rows = [[-2e-5, 2e-5, 0, 1, 0], [repair, -repair - mpmath.mpf(1e-5), 1e-5, 0, 1], *[[0] * 5] * 3]
    return mpmath.expm(mpmath.matrix(rows) * time)


@pytest.mark.parametrize(
    "window",
    [
        "(t - 720*floor(t/720) >= 716)",
        "branches(t)",
        "bound()",
        "(t*frequency - floor(t*frequency) >= 716/720)",
        "(720*ceil(t/720) - t < 4)",
        "(floor((t + 4)/720) - floor(t/720))",
        "(mod(t, 720) > 716 and not mod(t, 720) > 718 or mod(t, 720) > 718)",
        "sum(k, 716, 719, mod(t, 720) >= k and mod(t, 720) < k + 1)*mean(other)",
        "min(1, 1e3*floor(mod(t, 720)/716))",
    ],
)
def test_ways_to_write_a_proof_test(window, few_steps):
    with mpmath.workdps(40):
        period = pair_matrix(0, 716) * pair_matrix(10, 4)
        then, end = period**5000 * pair_matrix(0, 716) * pair_matrix(10, 1), period ** (2**30)
        expected = [then[0, 2], then[0, 0], then[0, 3], end[0, 3] + end[0, 4], end[0, 3]]
    asked = [f"{measure}(5000*720 + 717; m)" for measure in ("tvalue", "exrt", "cexrt")]
    assert ask(pair(f"10*{window}"), *asked, "mean(m)", "cexrinf(m)") == close(expected, 1e-9)


def test_a_change_of_the_test_interval(few_steps):
    with mpmath.workdps(40):
        monthly, weekly = pair_matrix(0, 716) * pair_matrix(10, 4), pair_matrix(0, 358) * pair_matrix(5, 2)
        change = monthly**1388 * pair_matrix(0, 640) * pair_matrix(0, 78) * pair_matrix(5, 2)
        then, end = change * weekly**1000, change * weekly ** (2**30)
        expected = [(monthly**1000)[0, 2], then[0, 2], then[0, 3], end[0, 3] + end[0, 4]]
    deck = pair("10*branches(t)*(t < 1e6) + 5*(t >= 1e6)*(mod(t, 360) >= 358)")
    found = ask(deck, "tvalue(720000; m)", "tvalue(1360080; m)", "cexrt(1360080; m)", "mean(m)")
    assert found == close(expected, 1e-9)


@pytest.mark.parametrize(
    ("rate", "time", "integral"),
    [
        ("1e-5*(1 + sin(t))", 1e5, 1e-5 * (1e5 + 1 - math.cos(1e5))),
        ("1e-2*(1 + sin(t))", 2e4, 1e-2 * (2e4 + 1 - math.cos(2e4))),
        ("1e-20*(2 + sin(.2*t) + cos(.3*t))", 1e6, 1e-20 * (2e6 + 5 - 5 * math.cos(2e5) + math.sin(3e5) / 0.3)),
        ("1e-5*mod(t, 10)", 1e5 + 4, 5 + 8e-5),
        ("1e-4*(mod(floor(t/24), 7) < 5)", 168e3, 12),
        ("1e-6*(mod(t, 10) < 1)*(t < 1e6)", 1e9, 0.1),
        ("1e-6*(mod(t, 10) < 1) + (t > 1e6 and t < 1e6 + .5)", 2e6, 0.7),
    ],
)
def test_a_periodic_hazard(rate, time, integral, few_steps):
    found = ask(life(rate), f"tvalue({time}; v)", f"1 - tvalue({time}; v)")
    assert found == close([-math.expm1(-integral), math.exp(-integral)], 2e-9)


@pytest.mark.parametrize(
    ("rate", "time", "integral"),
    [
        ("1e-3*(mod(t, 10) < 1)*(1 + floor(t/10))", 60, 0.021),
        ("1e-3*(mod(t, 10) < 1)*(floor(t/10) != 4)", 60, 0.005),
        ("1e-3*(t - 9.999*floor(t/10) < 1)", 60, 0.005985),
        ("1e-3*(2 + sin(t) + sin(sqrt(2)*t))", 20, 1e-3 * (41 - math.cos(20) + (1 - math.cos(800**0.5)) / 2**0.5)),
        ("1e-3*(mod(t, 10) < 1) + 1e-6*t", 60, 0.0078),
        ("1e-3*(mod(t, 10) < 1) + 1e-3*max(t - 55, 0)", 60, 0.0185),
        ("1e-3*(mod(t, 10) < 1)*(1 + tvalue(t; other))", 30, 0.006 - 1e-3 * (1 - 1 / math.e) / (1 - math.e**-10)),
        ("1e-3*(mod(.1*floor(t), .2) >= .1)", 8, 1e-3 * sum(0.1 * k - 0.2 * (k // 2) >= 0.1 for k in range(8))),
    ],
)
def test_a_rate_that_only_looks_periodic(rate, time, integral, monkeypatch):
    monkeypatch.setattr(rate_functions.RateFunctions, "_repeats", lambda *_: True)  # the proof alone must tell
    assert ask(life(rate), f"tvalue({time}; v)") == close([-math.expm1(-integral)], 2e-9)


@pytest.mark.parametrize("claim", [(7.0, False), (2 * math.pi, True)])
def test_a_wrong_proof_is_caught(claim, monkeypatch):
    monkeypatch.setattr(rate_functions, "repetition", lambda *_: periodicity.Repetition(*claim, math.inf))
    assert ask(life(".1*(1 + sin(t))"), "1 - tvalue(30; v)") == close([math.exp(0.1 * (math.cos(30) - 31))], 2e-9)


def test_wrong_exponentials_are_caught(monkeypatch):
    exact = one_period._exponential
    monkeypatch.setattr(one_period, "_exponential", lambda solver, size, time: exact(solver, size, time * 1.000001))
    assert ask(life(".1*(mod(t, 2) < 1)"), "1 - tvalue(10; v)") == close([math.exp(-0.5)], 2e-9)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.floats(0.01, 1e4), st.floats(0.01, 0.9), st.floats(-9, -2), st.booleans())
def test_the_moments_of_a_life_that_is_at_risk_in_windows(period, share, exponent, stepwise):
    """The time is a geometric number of periods plus an independent, truncated exponential time."""
    width, rate = share * period, 10**exponent / (share * period)
    with mpmath.workdps(60):
        x, p, w = mpmath.mpf(rate) * width, mpmath.mpf(period), mpmath.mpf(width)
        spread = mpmath.exp(x) / mpmath.expm1(x) ** 2
        expected = [(p - w) / mpmath.expm1(x) + w / x, (p**2 - w**2) * spread + (w / x) ** 2]
    factor = "1" if stepwise else f"(1 + 1e-30*mod(t, {period}))"
    deck = life(f"{rate}*(mod(t, {period}) < {width})*{factor}")
    assert ask(deck, "mean(v)", "variance(v)") == close(expected, 2e-9)


def test_two_ends_and_the_tail_given_one(few_steps):
    deck = f"{FUNCTIONS}markov m time t\nup a 1e-4*(mod(t, 2) < 1)\nup b 1e-24*(mod(t, 2) < 1)\nend\nend\n"
    found = ask(deck, "prob(m, b)", "hazard(200000.5; m, b)")
    assert found == close([1e-20, 1e-4], 2e-9)


def test_a_negative_rate_late_in_the_period_is_an_error():
    assert "negative" in error_of(life("1e-3*(9 - mod(t, 10))") + "expr tvalue(1e4; v)").message


@pytest.mark.parametrize(
    ("limit", "rate", "integral"),
    [("_SMOOTH_STATES", "1 + sin(t)", 31 - math.cos(30)), ("DENSE_STATES", "mod(t, 6) < 1", 5)],
)
@pytest.mark.parametrize("states", [1, 2])
def test_either_side_of_the_largest_matrix(limit, states, rate, integral, monkeypatch):
    monkeypatch.setattr(periodic_process, limit, states)
    assert ask(life(f".1*({rate})"), "exrt(30; v)") == close([math.exp(-0.1 * integral)], 2e-9)


def test_a_loop_over_the_period(few_steps):
    deck = life("1e-4*(mod(t, T) < 1)") + "loop T, 2, 10, 2\nexpr 1 - tvalue(12000; v)\nend"
    assert values(deck) == close([math.exp(-1.2 / period) for period in (2, 4, 6, 8, 10)], 2e-9)


def test_tests_that_start_late(few_steps):
    found = ask(life("1e-3*(t > 1e5)*(mod(t, 10) < 1)"), "1 - tvalue(2e5; v)", "mean(v)")
    assert found == close([math.exp(-10), 1e5 + 9 / math.expm1(1e-3) + 1e3], 2e-9)


def repaired(repair):
    return f"{FUNCTIONS}markov m time t\nup down 1e-4\ndown up {repair}\nend\nup 1\nend\n"


@pytest.mark.parametrize(
    ("period", "window"),
    [(744, "mod(t, 744) < 1"), (730.1, "mod(t, 730.1) < 1"), (93, "t*(1/93) - floor(t*(1/93)) < 1/93")],
)
def test_a_fast_repair_has_not_begun_at_the_start_of_a_test(period, window, few_steps):
    left = 1e-4 / (1e6 + 1e-4)  # after a test
    expected = left - (1 - left) * math.expm1(-1e-4 * (period - 1))
    found = ask(repaired(f"1e6*({window})"), *(f"tvalue({period}*{k}; m, down)" for k in (11, 12, 13, 1001)))
    assert found == close([expected] * 4, 1e-9)


@pytest.mark.parametrize("factor", ["1", "(1 + 1e-30*sin(t*(6.283185307179586/744)))"])
def test_a_period_that_is_not_the_inverse_of_its_inverse(factor, few_steps):
    deck = repaired(f"10*(mod(t, 744) < 4)*{factor}")
    early, late = ask(deck, "tvalue(744*2 + .25; m, down)", "tvalue(744e7 + .25; m, down)")
    left = 1e-4 / (10 + 1e-4)
    expected = left - (1 - left) * math.expm1(-1e-4 * 740) * math.exp(-(10 + 1e-4) / 4)
    assert [early, late] == close([expected] * 2, 1e-9)


def test_the_tail_given_an_end_in_the_first_period_of_an_epoch():
    """At these times, t - (t - .3) is rounded to either side of .3."""
    rate = "20*(t < .3 and mod(t, 1/8) < 1/16) + 1e-3*(t >= .3)*(mod(t, 4) < 3.5)"
    deck = f"{FUNCTIONS}markov m time t\nup a {rate}\nup b {rate}\nend\nend\n"
    assert ask(deck, *(f"hazard({time}; m, a)" for time in (1, 2, 2.5, 3))) == close([2e-3] * 4, 2e-9)


def test_a_long_period_is_not_integrated_for_an_early_time(monkeypatch):
    monkeypatch.setattr(periodic_process, "StepwisePeriod", None)
    deck = life("1e-3*(mod(t, 2) < 1)*(1 + (t > 10 and mod(t, 8760) < 4000))")
    assert ask(deck, "1 - tvalue(12; v)") == close([math.exp(-7e-3)], 2e-9)


def test_constant_epochs_alone_need_no_proof(monkeypatch):
    monkeypatch.setattr(rate_functions, "repetition", None)
    assert ask(life("sum(k, 1, 9, t > k and t < k + .25)"), "1 - tvalue(5; v)") == close([math.exp(-1)], 2e-9)


def test_a_change_that_is_put_off_for_ever():
    deck = f"{FUNCTIONS}markov m time t\nup a (mod(t, 2) < 1)*(t < 1e300)\nup b 1e-2\nb a 0*t\nend\nup 1\nend\n"
    process = periodic_process.PeriodicProcess
    with pytest.MonkeyPatch.context() as patch:  # the matrices must hand over, without an overflow
        patch.setattr(process, "follow_to_end", lambda *_: np.array([0.25, 0.75]))
        assert ask(deck, "prob(m, a)") == [0.25]
