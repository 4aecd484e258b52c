"""`avgvalue`, `frequency` and `mttf`, against closed forms and mpmath."""

import itertools
import math
import random

import mpmath as mp
import pytest
from support import ask, close, error_of, values, warnings_of

CHAIN = "markov c\nup down 2\ndown up 5\nend\nup 1\nend\n"
PAIR = "block b\ncomp x {}\ncomp y {}\nparallel top x y\nend\n"
ONE = "block b\ncomp x {}\nend\n"
NEGATED = "ftree f\nbasic a exp(1)\nbasic b exp(1)\nbasic c exp(1)\nnot n b\nand g a n\nor top g c\nend\n"


@pytest.mark.parametrize("rate", [1e-12, 1e-6, 1e-2])
def test_pfd_of_a_staggered_pair_over_ten_years(rate):
    with mp.workdps(40):

        def area(lead):
            return mp.quad(lambda t: mp.expm1(-rate * t) * mp.expm1(-rate * (t + lead)), [0, 365])

        expected = (area(0) + 239 * area(365)) / 87600
    deck = PAIR.format(f"tested({rate}, 730)", f"tested({rate}, 730, 365)")
    assert ask(deck, "avgvalue(87600; b)") == close([expected])


def test_averages_in_a_loop_that_meets_the_tests():
    found = values(ONE.format("tested(2, 0.1)") + "loop t,0,3,0.1\nexpr avgvalue(t; b)\nend")
    assert found == close([0] + [1 + math.expm1(-0.2) / 0.2] * 30)


@pytest.mark.parametrize(
    ("deck", "asked", "expected"),
    [
        (ONE.format("exp(1)"), "1-avgvalue(1e12; b)", 1e-12),
        (ONE.format("det(2)"), "avgvalue(2; b)", 0),
        (ONE.format("det(2)"), "avgvalue(5; b)", 0.6),
        (ONE.format("prob(0.25)"), "avgvalue(5; b)", 0.25),
        (ONE.format("weibull(1, 0.5)"), "1-avgvalue(4; b)", (1 - 3 * math.exp(-2)) / 2),
        (CHAIN, "avgvalue(1; c, down)", 2 / 7 * (1 + math.expm1(-7) / 7)),
        ("markov c\na b 1\na d 1\nend\na 1\nend", "avgvalue(1; c, b)", (1 + math.expm1(-2) / 2) / 2),
        ("semimark c\na b exp(1)\na d exp(1)\nend\na 1\nend", "avgvalue(1; c, b)", (1 + math.expm1(-2) / 2) / 2),
        (ONE.format("exp(2)"), "frequency(1; b)", 2 * math.exp(-2)),
        (ONE.format("tested(2, 1)"), "frequency(3.5; b)", 2 * math.exp(-1)),
        (ONE.format("inst_unavail(2, 5)"), "frequency(1; b)", 2 * (5 + 2 * math.exp(-7)) / 7),
        (CHAIN + ONE.format("cdf(c, down)"), "frequency(1; b)", 2 * (5 + 2 * math.exp(-7)) / 7),
        (PAIR.format("ss_unavail(2, 5)", "prob(0.1)"), "frequency(0; b)", 1 / 7),
        (PAIR.format(*["ss_unavail(2, 5)"] * 2) + "block o\ncomp s cdf(b)\nend", "frequency(0; o)", 40 / 49),
        ("block b\ncomp x ss_unavail(1, 3)\nkofn top 2,3,x\nend", "frequency(0; b)", 27 / 32),
        (PAIR.format("exp(1)", "exp(1)"), "mttf(b)", 1.5),
        (ONE.format("tested(4, 0.1)"), "mttf(b)", 0.25),
        (PAIR.replace("parallel", "series").format("tested(1, 0.1)", "det(2)"), "mttf(b)", -math.expm1(-2)),
        # The first of three failures is b's with chance 1/3, and only then does the tree wait for c.
        (NEGATED, "mttf(f)", 1 / 3 + 1 / 3),
        (ONE.format("ss_unavail(4, 0)"), "mttf(b)", 0.25),
        (PAIR.format("ss_unavail(1e-9, 1)", "inst_unavail(1e-9, 1)"), "mttf(b)", (1 + 3e-9) / 2e-18),
        (CHAIN + PAIR.format("cdf(c, down)", "ss_unavail(2, 5)"), "mttf(b)", 11 / 8),
        ("markov c\na z 1\nend\na 1\nend\n" + PAIR.format("cdf(c, z)", "ss_unavail(1, 2)"), "mttf(b)", 7 / 4),
        (PAIR.format("ss_unavail(2, 5)", "prob(0.5)"), "mttf(b)", 0.5),
        ("block b\ncomp x ss_unavail(1, 9)\nkofn top 999,1000,x\nend", "mttf(b)", (1999 + 9) / 999000),
        ("bind mttf 1000\nbind frequency 2", "mttf * frequency + mttf()", 3000),
        ("func mttf(x) 2*x\nfunc frequency(a, b) a+b\nfunc avgvalue() 1", "mttf(frequency(1, 2)) + avgvalue()", 7),
    ],
)
def test_closed_forms(deck, asked, expected):
    assert ask(deck, asked) == close([expected])


@pytest.mark.parametrize("seed", range(25))
def test_random_trees_against_the_chain_of_all_states(seed):
    rng, size = random.Random(seed), 5
    rates = [rng.choice([(1e-5, 1), (1e-5, 1), (0.3, 2), (0.01, 0)]) for _ in range(size)]
    if seed % 2:
        gates = [(rng.randint(1, 3), rng.sample(range(size), 3)) for _ in range(2)]
    else:
        gates = [(2, [0, 1]), (rng.randint(1, 3), [2, 3, 4])]
    need = rng.randint(1, 2)
    rows = [f"repeat e{at} ss_unavail({a}, {b})" for at, (a, b) in enumerate(rates)]
    rows += [f"kofn g{at} {k},{len(of)}," + " ".join(f"e{e}" for e in of) for at, (k, of) in enumerate(gates)]
    deck = "\n".join(["ftree f", *rows, f"kofn top {need},2,g0 g1", "end"])
    states = itertools.product((0, 1), repeat=size)
    up = [s for s in states if sum(sum(s[e] for e in of) >= k for k, of in gates) < need]
    with mp.workdps(60):
        matrix, flow = mp.zeros(len(up)), 0
        for (row, state), at in itertools.product(enumerate(up), range(size)):
            rate, after = mp.mpf(rates[at][state[at]]), (*state[:at], 1 - state[at], *state[at + 1 :])
            matrix[row, row] += rate
            if after in up:
                matrix[row, up.index(after)] -= rate
            else:
                flow += rate * mp.fprod(pair[1 - down] / mp.fsum(pair) for pair, down in zip(rates, state, strict=True))
        expected = mp.lu_solve(matrix, mp.ones(len(up), 1))[0]
    assert ask(deck, "mttf(f)", "frequency(0; f)") == close([expected, flow], 1e-9)


def test_a_sweep_over_a_rate():
    deck = PAIR.format(*["ss_unavail(l, 5)"] * 2) + "loop l,1,20,1\nexpr mttf(b)\nexpr frequency(0; b)\nend"
    assert values(deck) == close([x for a in range(1, 21) for x in ((3 * a + 5) / 2 / a**2, 10 * (a / (a + 5)) ** 2)])


def test_what_is_not_known_is_refused_or_warned_of():
    assert "Markov" in error_of(PAIR.format("weibull(1, 2)", "ss_unavail(1, 2)") + "expr mttf(b)").message
    assert "tested" in error_of(PAIR.format("tested(1, 2)", "exp(1)") + "expr mttf(b)").message
    assert "infinite at t = 0" in error_of(ONE.format("weibull(1, 0.5)") + "expr frequency(0; b)").message
    assert "negation" in error_of("ftree f\nbasic a ss_unavail(1, 2)\nnot top a\nend\nexpr frequency(1; f)").message
    for given in ("prob(c, down)", "tvalue(1; c, down)", "1 - exrss(c)"):
        deck = CHAIN + f"bind u {given}\n" + PAIR.format("prob(u)", "exp(1)")
        deck = deck.replace("down up 5\n", "down up 5\nreward\nup 1\n")
        assert "another model" in warnings_of(deck + "expr frequency(1; b)")
    assert not warnings_of("bind u 0.1\n" + PAIR.format("prob(u)", "exp(1)") + "expr frequency(1; b)")


def test_the_states_of_a_multistate_input_are_not_independent_events():
    states = "mstree s\nbasic A:1 {}\nbasic A:2 {}\nor top A:1 A:2\nend\n" + ONE.format("cdf(s)")
    lasting = states.format("defective(0.5, 1)", "defective(0.5, 2)")
    assert ask(lasting, "frequency(1; b)", "mttf(b)") == close([math.exp(-1) / 2 + math.exp(-2), 0.75])
    repaired = states.format("inst_unavail(1, 2)", "inst_unavail(1, 3)")
    assert "how often" in error_of(repaired + "expr frequency(1; b)").message
    assert "Markov" in error_of(repaired + "expr mttf(b)").message


def test_too_many_states_are_refused(monkeypatch):
    deck = "block b\ncomp x ss_unavail(1, 1)\nkofn top 1,{},x\nend\nexpr mttf(b)"
    monkeypatch.setattr("pysharpe.solvers.boolean.product_chain.MAX_STATES", 3)
    assert values(deck.format(3)) == close([10 / 3])
    assert "limit of 3 states" in error_of(deck.format(4)).message
