"""Results in time for semi-Markov chains with cycles, and fixed delays."""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ask, chain_text, close, error_of, values

from pysharpe.solvers import renewal

rates = st.floats(-4, 1).map(lambda power: 10**power)


def alternating(up, down):
    return f"semimark m\nup down {up}\ndown up {down}\nreward\nup 1\nend\nup 1\nend"


def up_with_fixed_repair(t, rate, delay):
    """The n-th repair is over, and the next failure has not come."""
    t, counts = mpmath.mpf(t), range(int(t / delay) + 1)
    return mpmath.fsum(mpmath.exp(-(x := rate * (t - n * delay))) * x**n / mpmath.factorial(n) for n in counts)


@settings(max_examples=settings().max_examples // 5)
@given(st.dictionaries(st.tuples(st.integers(0, 3), st.integers(0, 4)), rates, max_size=4), st.floats(-1, 3))
def test_against_markov(extra, power):
    edges = {(0, 1): 0.5, (1, 2): 0.01, (2, 0): 2.0, (2, 3): 1e-3} | {e: r for e, r in extra.items() if e[0] != e[1]}
    text = chain_text(edges, rewards={0: 2.0, 2: -0.5})
    lines = text.replace("markov", "semimark").split("\n")
    lines[1 : 1 + len(edges)] = [f"{i} {j} erlang(1, {rate!r})" for (i, j), rate in edges.items()]
    measures = [form.format(10**power) for form in ("tvalue({}; m, 2)", "1 - tvalue({}; m, 0)", "cexrt({}; m)")]
    assert ask("\n".join(lines), *measures) == close(ask(text, *measures), 1e-8)


def test_alternating_renewal_with_a_fixed_repair_time():
    times = [0, 1e-9, 2, 2.000001, 5, 6, 31.5, 400]
    found = ask(alternating("exp(.1)", "det(2)"), *(f"exrt({t}; m)" for t in times), "exrt(1e15; m)")
    assert found == close([*(up_with_fixed_repair(t, 0.1, 2) for t in times), 10 / 12], 1e-8)
    total = mpmath.quad(lambda t: up_with_fixed_repair(t, 0.1, 2), [0, 2, 4, 5])
    assert ask(alternating("exp(.1)", "det(2)"), "cexrt(5; m)") == close([total], 1e-8)


@pytest.mark.parametrize("rate", [1e-6, 1e-9, 1e-30])
def test_a_rare_failure_keeps_its_digits(rate):
    with mpmath.workdps(80):
        exact = [1 - up_with_fixed_repair(t, mpmath.mpf(rate), 4) for t in (1, 101)]
    assert ask(alternating(f"exp({rate})", "det(4)"), "1 - exrt(1; m)", "tvalue(101; m, down)") == close(exact, 1e-8)


def test_fixed_delays_alone_go_round_for_ever():
    found = values(alternating("det(23.9)", "det(.1)") + "\nloop t,2399.8,2400.1,.1\nexpr exrt(t; m)\nend")
    assert found == pytest.approx([1, 0, 1, 1], abs=1e-10)
    assert ask(alternating("det(23.9)", "det(.1)"), "cexrt(240; m)") == close([239], 1e-8)


def laplace(transform, t):
    with mpmath.workdps(30):
        return mpmath.invertlaplace(transform, t, method="dehoog", degree=40)


def test_an_infinite_density():
    def transform(s):
        life = mpmath.sqrt(mpmath.pi / s) / 2 * mpmath.exp(1 / (4 * s)) * mpmath.erfc(1 / (2 * mpmath.sqrt(s)))
        return (1 - life) / s / (1 - life * (3 / (3 + s)) ** 2)

    found = ask(alternating("weibull(1, .5)", "erlang(2, 3)"), "exrt(1e-6; m)", "exrt(2; m)", "exrt(50; m)")
    assert found == close([laplace(transform, t) for t in (1e-6, 2, 50)], 1e-8)


def test_a_narrow_window_of_nearly_fixed_times():
    """Down lasts a thousandth of a cycle."""

    def down(t):
        """The Poisson count of stages lies within the third stay."""
        with mpmath.workdps(30):
            mean, first = mpmath.mpf(t) * 10**5, 3 * 10**7 + 2 * 10**4
            chance = mpmath.exp(first * mpmath.log(mean) - mean - mpmath.loggamma(first + 1))
        return float(chance) * np.cumprod(np.append(1.0, float(mean) / (first + np.arange(1, 10**4)))).sum()

    deck = alternating("erlang(1e7, 1e5)", "erlang(1e4, 1e5)")
    assert ask(deck, "tvalue(300.25; m, down)", "cexrt(350; m)") == close([down(300.25), 349.7], 1e-8)


def test_rejuvenation_with_a_race_against_a_fixed_interval():
    """A failure absorbs, so reliability is a product over the cycles."""
    deck = "semimark m\nup failed weibull(1e-4, 1.5)\nup restart det(24)\nrestart up det(.5)\nend\nup 1\nend"
    one = math.exp(-1e-4 * 24**1.5)
    found = ask(deck, "1 - tvalue(255; m)", "tvalue(244.7; m, restart)", "mission(.9; m)")
    ageing = (math.log(one**8 / 0.9) / 1e-4) ** (2 / 3)
    assert found == close([one**10 * math.exp(-1e-4 * 10**1.5), one**10, 8 * 24.5 + ageing], 1e-8)


def test_one_of_two_ends_and_a_state_that_may_never_be_left():
    edges = "a b {0}(1)\nb a {0}(2)\nb y {0}(.5)\na z {0}(.25)\nreward\na 1\nend\na 1\nend\n"
    semi = "semimark m\n" + edges.format("erlang").replace("(", "(1, ")
    plain = "markov m\n" + edges.format("")
    asked = "format 12\neval(m, y) 1 41 20\nexpr rvalue(2; m), 1 - tvalue(60; m)"
    assert values(semi + asked) == close(values(plain + asked), 1e-8)
    stuck = "semimark m uncond\na b defective(.5, 1)\nb a zero\nend\na 1\nend"
    assert ask(stuck, "tvalue(3; m, a)") == close([1], 1e-8)


@pytest.mark.parametrize("size", [35, 36])
def test_a_ring_on_both_sides_of_the_sparse_solve(size):
    deck = f"semimark m\nloop i,1,{size}\n$i $(i + 1 - {size}*(i == {size})) erlang(2, 2)\nend\nend\n1 1\nend"
    exact = sum(math.exp(k * math.log(8) - 8 - math.lgamma(k + 1)) for k in (6, 7))
    assert ask(deck, "tvalue(4; m, 4)") == close([exact], 1e-8)


def test_a_fixed_delay_stands_wherever_a_distribution_does():
    block = "block b\ncomp a det(2)\ncomp x exp(1)\nseries top a x\nend"
    assert ask(block, "tvalue(1.5; b)", "tvalue(2; b)", "mean(b)", "mission(.01; b)") == close(
        [-math.expm1(-1.5), 1, -math.expm1(-2), 2], 1e-9
    )
    graph = "graph g\na b\na c\nend\nexit a max\ndist a det(1)\ndist b det(2)\ndist c exp(1)\nend"
    assert ask(graph, "tvalue(2.9; g)", "tvalue(3; g)", "mean(g)") == close(
        [0, -math.expm1(-2), 3 + math.exp(-2)], 1e-9
    )
    rate = block + "\nmarkov v time t\nup down tvalue(t; b) == 1\nend\nend"
    assert ask(rate, "tvalue(2.5; v)") == close([-math.expm1(-0.5)], 1e-8)
    assert ask("block b\ncomp a det(0)\nend", "sysprob(b)") == [1]


@pytest.mark.parametrize(
    ("deck", "line", "cause"),
    [
        ("block b\ncomp a det(-1)\nend\nexpr mean(b)", 2, "delay -1 is negative"),
        ("semimark m\na b det(3)\na c det(3)\nend\nend\nexpr mean(m)", 3, "both end at t = 3"),
        ("block b\ncomp a det(1)\nend\ncdf(b)", 4, "no formula"),
        (alternating("det(1)", "exp(1)") + "\nexpr pdf(1; m, up)", 9, "density of a semi-Markov chain with cycles"),
        (alternating("zero", "zero") + "\nexpr exrt(1; m)", 9, "no time passes"),
    ],
)
def test_refusals(deck, line, cause):
    error = error_of(deck)
    assert (error.line, cause in error.message) == (line, True), str(error)


def test_the_limit_on_steps(monkeypatch):
    monkeypatch.setattr(renewal, "MAX_STEPS", 50)
    assert "limit of 50 steps" in error_of(alternating("det(1)", "det(2)") + "\nexpr exrt(1e6; m)").message


@pytest.mark.parametrize("factor", [1 + 1e-6, np.linspace(1, 1 + 1e-6, renewal.TERMS)[:, None]])
def test_a_faulty_solve_is_caught(monkeypatch, factor):
    solve = renewal._solve
    monkeypatch.setattr(renewal, "_solve", lambda *arguments: solve(*arguments) * factor)
    assert "did not converge" in error_of(alternating("exp(1)", "det(2)") + "\nexpr exrt(9; m)").message


def test_the_far_tail_of_a_state_that_is_never_entered_again():
    deck = "semimark m\nnew up exp(1)\nup down det(40)\ndown up det(50)\nend\nnew 1\nend"
    assert ask(deck, "tvalue(70; m, new)") == close([math.exp(-70)], 1e-8)


def test_a_slight_chance_of_staying_for_ever_is_not_taken_for_the_long_run():
    deck = alternating("exp(1)", "defective(1 - 2^(-40), 1)")
    assert ask(deck, "exrt(1e6; m)") == close([math.exp(-(2**-40) * 1e6 / 2) / 2], 1e-8)


def test_a_repair_far_shorter_than_the_time():
    assert ask(alternating("exp(1e-6)", "det(1e-6)"), "1 - exrt(1e5; m)") == close([1e-12], 1e-8)
