"""Derivatives against closed forms and mpmath."""

import json
import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import close, command

import pysharpe
from pysharpe.studies.derivative import extrapolate

UNIT = """markov unit
  up down lambda
  down up mu
end
end
"""
PAIR = """markov pair
  2 1 2*lambda*c
  2 0 2*lambda*(1-c)
  1 2 mu
  1 0 lambda
end
  2 1
end
"""


def deck_of(text, **values):
    return "".join(f"bind {name.rstrip('_')} {value}\n" for name, value in values.items()) + text + "\nend\n"


def slopes(text, expression, **values):
    found = pysharpe.loads(deck_of(text, **values)).sensitivity(expression)
    return {name: each.derivative for name, each in found.items()}


@pytest.mark.parametrize("expression", ["prob(unit, up)", "1 - prob(unit, down)"])
def test_an_availability_of_twelve_nines(expression):
    found = pysharpe.loads(deck_of(UNIT, lambda_=1e-12, mu=1)).sensitivity(expression)
    assert [found["lambda"].derivative, found["mu"].derivative] == close([-1, 1e-12], 1e-7)
    assert [found["lambda"].elasticity, found["mu"].elasticity] == close([-1e-12, 1e-12], 1e-7)


@given(st.floats(-9, -1), st.floats(-2, 2), st.sampled_from([0, 0.9, 1 - 1e-6, 1]), st.floats(0, 4))
def test_a_pair_against_mpmath(rate, repair, c, time):
    point, t = [10**rate, 10**repair, c], 10**time

    def failed(rate, mu, c):
        generator = [[-2 * rate, 2 * rate * c, 2 * rate * (1 - c)], [mu, -mu - rate, rate], [0, 0, 0]]
        return mpmath.expm(mpmath.matrix(generator) * t)[0, 2]

    found = slopes(PAIR, f"tvalue({t!r}; pair)", lambda_=point[0], mu=point[1], c=c)
    with mpmath.workdps(60):
        value = failed(*map(mpmath.mpf, point))
        for at, name in enumerate(["lambda", "mu", "c"]):
            exact = float(mpmath.diff(failed, point, [int(at == k) for k in range(3)]))
            if abs(exact) * (point[at] or 1) > 1e-5 * min(value, 1 - value) > 1e-200:
                assert found[name] == close(exact, 1e-6), name


def test_the_mean_at_full_coverage_turns_on_a_scale_far_below_1():
    rate, mu = 1e-9, 1.0
    exact = (2 * rate**2 + (3 * rate + mu) * mu) / (2 * rate**3)
    assert slopes(PAIR, "mean(pair)", lambda_=rate, mu=mu, c=1)["c"] == close(exact, 1e-6)


def test_what_is_bound_from_a_parameter_follows_it():
    found = slopes("bind lambda 1/mttf\n" + UNIT, "prob(unit, down)", mttf=100, mu=1)
    assert [found["mttf"], found["lambda"]] == close([-1 / 101**2, 1 / 1.01**2], 1e-7)


def test_parameters_without_a_derivative():
    text = "block b\ncomp x exp(a)\nkofn top k, n, x\nend\nmarkov m\n0 1 a\n1 2 a\nend\n0 p\n1 q\nend\n"
    found = slopes(
        text, "tvalue(1; b) + tvalue(1; m) + floor(j) + abs(z)", a=1, k=2, n=3, p=0.5, q=0.5, j=2, z=0, idle=1
    )
    assert {name for name, slope in found.items() if slope is None} == set("knpqjz")
    assert found["idle"] == 0


def test_a_jump_nearby_does_not_spoil_the_derivative():
    assert slopes("", "x^2 + 5 * (x > 1.001) - 3 * (x < .9999)", x=1) == {"x": close(2, 1e-7)}


def test_text_and_json_rank_by_elasticity():
    deck = deck_of("expr a^3 * b / c^2 + 0 * idle + floor(n)", a=2, b=5, c=4, idle=1, n=0).encode()
    results = json.loads(command("--sensitivity", "--output-format", "json", stdin=deck).stdout)["decks"][0]["results"]
    assert {each["type"] for each in results} == {"sensitivity"}
    assert [each["parameter"] for each in results] == ["a", "c", "b", "idle", "n"]
    assert [each["elasticity"] for each in results] == [close(3, 1e-7), close(-2, 1e-7), close(1, 1e-7), 0, None]
    text = command("--sensitivity", stdin=deck).stdout.decode()
    assert "a 2 3.75000e+000 3.00000e+000 c 4 -1.25000e+000" in " ".join(text.split())
    assert "no derivative: n\n no effect: 1 parameter\n" in text


@pytest.mark.parametrize("offset", [1e6, 1e10, 1e13])
def test_digits_lost_in_rounding_are_not_printed(offset):
    row = command("--sensitivity", stdin=deck_of(f"expr {offset} + sin(x)", x=1).encode()).stdout.split()
    if b"slight" not in row:
        mantissa, exponent = row[row.index(b"x") + 2].split(b"e")
        unit = 10.0 ** (int(exponent) - len(mantissa.partition(b".")[2]))
        assert abs(float(mantissa) * 10 ** int(exponent) - math.cos(1)) <= unit
    assert offset > 1e10 or b"slight" not in row


@pytest.mark.parametrize("noise", [1e-14, 1e-9, 1e-4])
def test_the_error_estimate_of_one_side_seldom_misses_noise(noise):
    steps = 0.23 * 2.0 ** -np.arange(9, -1, -1)
    changes = np.expm1(steps)[:, None] + noise * np.random.default_rng(0).uniform(-1, 1, (10, 10_000))
    slope, error = extrapolate(steps, changes, np.ones(10_000))
    assert np.mean(np.abs(slope - 1) > 10 * error) < 0.01


def printed_slope(text, name, **values):
    """The derivative in the transcript and the unit of its last digit, or None if it has no row."""
    lines = command("--sensitivity", stdin=deck_of(text, **values).encode()).stdout.decode().splitlines()
    for mantissa, exponent in (line.split()[2].split("e") for line in lines if line.startswith(f" {name}  ")):
        return float(f"{mantissa}e{exponent}"), 10.0 ** (int(exponent) - len(mantissa.partition(".")[2]))
    return None


@pytest.mark.parametrize(
    ("expression", "x", "exact"),
    [
        ("(x + 1e10) - 1e10", 1, 1),
        ("525600 * (1 - 1 / (1 + x))", 1e-12, 525600),
        ("x + ceil(1000 * x) / 1000", 1.0005, 1),
        ("sin(x)", 14000.903774579236, math.cos(14000.903774579236)),
        ("100 / (1 + x)", 1e-17, -100),
    ],
)
def test_cancellation_stairs_and_periods_give_no_wrong_digit(expression, x, exact):
    slope, unit = printed_slope(f"expr {expression}", "x", x=x)
    assert abs(slope - exact) <= unit


@pytest.mark.parametrize(
    ("expression", "x"),
    [
        ("x^2", 0),
        ("x^1.5", 0),
        ("ceil(x)", 8760.5),
        ("floor(x / 7)", 3e5),
        ("min(x, 1)", 1.0001),
        ("max(x, 1)", 0.99999),
        ("max(x, 1e-6)", 1e-9),
    ],
)
def test_a_slope_of_0_is_a_derivative(expression, x):
    assert slopes("", expression, x=x) == {"x": 0}


@pytest.mark.parametrize(("expression", "x"), [("x^0.9", 0), ("sqrt(x)", 0), ("min(x, 1)", 1)])
def test_an_infinite_slope_or_a_corner_is_not(expression, x):
    assert slopes("", expression, x=x) == {"x": None}


@pytest.mark.parametrize("x", [1.766800340276114e-11, 1.5182610235115866e-10, 4.0870297578168404e-10])
def test_a_downtime_that_cancels_prints_no_wrong_digit(x):
    slope, unit = printed_slope("expr 525600 * (1 - 1 / (1 + x))", "x", x=x)
    assert abs(slope - 525600 / (1 + x) ** 2) <= unit


@pytest.mark.parametrize("rate", [7e-7, 1e-6, 1e-4, 0.1])
def test_an_availability_that_is_a_sum_of_states_or_a_product(rate):
    text = "markov m\n2 1 2*lambda\n1 2 mu\n1 0 lambda\n0 1 mu\nend\nend\nfunc up() prob(m, 2) + prob(m, 1)"
    total = 1 + 2 * rate + 2 * rate**2
    slope = -4 * rate * (1 + rate) / total**2
    for expression, factor in (
        ("up()", 1),
        ("up() * up()", 2 * (1 + 2 * rate) / total),
        ("525600 * (1 - up())", -525600),
    ):
        found = slopes(text, expression, lambda_=rate, mu=1)
        assert [found["lambda"], found["mu"]] == close([factor * slope, -factor * slope * rate], 1e-6), expression


def test_a_test_interval_has_no_derivative_at_the_jump_of_a_test():
    text = "block b\ncomp x tested(rate, interval)\nend"
    assert slopes(text, "tvalue(1000; b)", rate=1e-3, interval=100)["interval"] is None
    assert slopes(text, "tvalue(1050; b)", rate=1e-3, interval=100)["interval"] == close(-1e-2 * math.exp(-0.05), 1e-6)
