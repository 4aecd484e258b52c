"""Time-dependent rates. A common factor h(t) only changes the clock, so constant chains give exact answers."""

import math

import mpmath
import pytest
from support import ask, chain_text, close, error_of, transient, values

from pysharpe.solvers.chains import trajectory


def timed(edges, factor):
    lines = [f"{i} {j} {rate!r} * {factor}" for (i, j), rate in edges.items()]
    return "\n".join(["markov m time t", *lines, "reward", "0 1", "end", "0 1", "end"])


@pytest.mark.parametrize("shape", [0.5, 2.5])
@pytest.mark.parametrize("edges", [{(0, 1): 2e-3, (1, 2): 1e-3}, {(0, 1): 2e-6, (1, 0): 1e3, (1, 2): 1e-6}])
def test_weibull_clocks(edges, shape):
    deck = f"func h() {shape} * t^({shape} - 1)\n" + timed(edges, "h()")
    for t in (1e-3, 30.0):
        exact = transient(edges, t**shape)
        assert ask(deck, f"tvalue({t}; m)", f"tvalue({t}; m, 1)", f"exrt({t}; m)") == close(exact[::-1], 1e-9)


@pytest.mark.parametrize("shape", [0.5, 3])
def test_moments_of_a_weibull_life(shape):
    deck = timed({(0, 1): 1e-3, (0, 2): 3e-3}, f"{shape} * t^({shape} - 1)")
    mean, square = (4e-3 ** (-k / shape) * math.gamma(1 + k / shape) for k in (1, 2))
    spent = mpmath.quad(lambda t: mpmath.exp(-4e-3 * t**shape), [0, 1, 5])
    found = ask(
        deck,
        "mean(m)",
        "variance(m)",
        "prob(m, 1)",
        "mean(m, 2)",
        "cexrt(5; m)",
        "cexrinf(m)",
        "hazard(2; m)",
        "mission(.5; m)",
    )
    expected = [
        mean,
        square - mean**2,
        0.25,
        mean,
        spent,
        mean,
        4e-3 * shape * 2 ** (shape - 1),
        (math.log(2) / 4e-3) ** (1 / shape),
    ]
    assert found == close(expected, 1e-9)


def test_the_mean_of_a_very_stiff_chain():
    edges = {(0, 1): 2e-9, (1, 0): 1.0, (1, 2): 1e-9}
    assert ask(timed(edges, "(1 + 0*t)"), "mean(m)") == close(ask(chain_text(edges), "mean(m)"), 1e-9)


def test_a_short_phase_is_not_stepped_over():
    deck = "func h()\nif t > 100 and t < 100.001\n1000\nelse\n1e-4\nend\nend\n" + timed({(0, 1): 1.0}, "h()")
    assert ask(deck, "1 - tvalue(5000; m)") == close([math.exp(-1000 * (100.001 - 100) - 1e-4 * 4999.999)], 1e-9)


@pytest.mark.parametrize(
    ("factor", "integral"),
    [
        ("(sin(t*atan(1)/3) > .9)", 10 * 24 * (0.5 - math.asin(0.9) / math.pi)),
        ("((t - 100)^2 < .25)", 1),
        ("max(0, 1 - (t - 100)^2)", 4 / 3),
        ("sysprob(window; t)", 1),
        ("prob(shift, b; t)", 0.5),
    ],
)
def test_a_condition_that_flips_and_flips_back(factor, integral):
    deck = "ftree window(x)\nbasic e prob(x > 99 and x < 100)\nend\n"
    deck += "markov shift(x)\na b x > 99 and x < 100\na c 1\nend\nend\n" + timed({(0, 1): 0.01}, factor)
    assert ask(deck, "tvalue(240; m)") == close([-math.expm1(-0.01 * integral)], 1e-9)


def test_wear_that_starts_late():
    deck = timed({(0, 1): 1e-4}, "1.5 * max(t - 100, 0)^.5")
    assert ask(deck, "mean(m)") == close([100 + 1e-4 ** (-2 / 3) * math.gamma(5 / 3)], 1e-9)


def test_a_mission_time_just_before_the_rate_ends():
    assert ask(timed({(0, 1): 1.0}, "1/(1000 - t)"), "mission(.01; m)") == close([990], 1e-9)


def test_the_tail_given_one_of_two_ends():
    deck = timed({(0, 1): 1e-6, (0, 2): 1e-6}, "2*t")
    assert ask(deck, "hazard(5000; m, 1)") == close([0.02], 1e-9)


def test_a_rate_that_dies_away_leaves_mass_at_infinity():
    assert ask(timed({(0, 1): 2.0}, "exp(-t)"), "pinf(m)", "prob(m, 1)") == close([math.exp(-2), -math.expm1(-2)], 1e-9)


def test_far_tails():
    assert ask(timed({(0, 1): 1.0}, "2*t"), "tvalue(1e-30; m)", "1 - tvalue(15; m)") == close(
        [1e-60, math.exp(-225)], 1e-8
    )


@pytest.mark.parametrize("body", ["expr tvalue(x; m)", "bind y x\nexpr tvalue(y; m)"])
def test_one_integration_serves_a_whole_loop(monkeypatch, body):
    made = []
    start = trajectory.Trajectory.__init__
    monkeypatch.setattr(trajectory.Trajectory, "__init__", lambda *arguments: made.append(start(*arguments)))
    found = values(f"func h(x) 2*x\n{timed({(0, 1): 0.1}, 'h(t)')}\nloop x,0,3,.1\n{body}\nend")
    assert found == close([-math.expm1(-0.1 * (i / 10) ** 2) for i in range(31)], 1e-9)
    assert len(made) == 1


def test_rebinding_a_name_that_only_a_late_branch_reads():
    deck = "bind late 1\nfunc h()\nif t < 1\n1\nelse\nlate\nend\nend\n" + timed({(0, 1): 1.0}, "h()")
    found = values(f"{deck}\nexpr 1 - tvalue(.5; m), 1 - tvalue(2; m)\nbind late 3\nexpr 1 - tvalue(2; m)")
    assert found == close([math.exp(-0.5), math.exp(-2), math.exp(-4)], 1e-9)


@pytest.mark.parametrize(
    ("factor", "statement", "cause"),
    [
        ("t", "expr exrss(m)", "no meaning"),
        ("t", "cdf(m)", "no formula"),
        ("t", "expr rvalue(1; m)", "no meaning"),
        ("(1 - t)", "expr tvalue(2; m)", "is negative, at t = 1"),
        ("1/t", "expr tvalue(2; m)", "integral is infinite"),
        ("1/(1 + t)", "expr mean(m)", "infinite"),
    ],
)
def test_refusals(factor, statement, cause):
    assert cause in error_of(f"{timed({(0, 1): 1.0}, factor)}\n{statement}").message
