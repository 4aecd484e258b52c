"""Multistate trees against enumeration and closed forms."""

import itertools
import math
import random
from fractions import Fraction

import mpmath
import pytest
from support import ask, close, error_of, make_files, random_gates, run, values


@pytest.mark.parametrize("seed", range(40))
def test_against_enumeration(seed):
    rng, components = random.Random(seed), []
    for c in range(rng.randint(1, 5)):
        cuts = sorted(rng.choices(range(17), k=rng.randint(1, 3))) + [16] * rng.randint(0, 1)
        chances = [Fraction(b - a, 16) for a, b in itertools.pairwise([0, *cuts])]
        chances = [p / 2**100 for p in chances] if rng.random() < 0.3 else chances
        components.append({f"c{c}:{s}": p for s, p in enumerate(chances)})
    rows = [f"basic {name} prob({float(p)!r})" for states in components for name, p in states.items()]
    rng.shuffle(rows)
    gates, occurs = random_gates(rng, [name for states in components for name in states])
    outcomes = itertools.product(*([*states.items(), ("", 1 - sum(states.values()))] for states in components))
    exact = sum(math.prod(p for _, p in each) for each in outcomes if occurs(name for name, _ in each))
    found = ask("\n".join(["mstree m", *rows, *gates, "end"]), "sysprob(m)", "1-sysprob(m)")
    assert found == close([exact, 1 - exact], 1e-13)


@pytest.mark.parametrize("p", [2.0**-3, 1e-8])
def test_fifty_components_of_five_states(p):
    """Twenty are in state 3 or 4, or thirty are in states 1 to 4: a trinomial sum."""
    rows = [f"basic c{i}:{s} prob({p if s else 1 - 4 * p!r})" for s in range(5) for i in range(50)]
    for level, k in (3, 20), (1, 30):
        rows += [f"or g{level}_{i} " + " ".join(f"c{i}:{s}" for s in range(level, 5)) for i in range(50)]
        rows += [f"kofn v{level} {k}, 50, " + " ".join(f"g{level}_{i}" for i in range(50))]
    x = 2 * Fraction(p)
    works = sum(
        math.comb(50, a) * math.comb(50 - a, b) * x ** (a + b) * (1 - 2 * x) ** (50 - a - b)
        for a in range(20)
        for b in range(30 - a)
    )
    deck = "\n".join(["mstree m", *rows, "or top v1 v3", "end"])
    assert ask(deck, "sysprob(m)", "1-sysprob(m)") == close([1 - works, works], 1e-12)


def test_both_tails():
    deck = "mstree m\nbasic a:1 prob(1e-200)\nbasic a:2 prob(.5)\nbasic a:3 prob(.5)\nor most a:2 a:3\nend"
    assert ask(deck, "sysprob(m, a:1)", "1-sysprob(m)") == close([1e-200, 1e-200])
    deck = "mstree m\nbasic a:1 exp(1)\nbasic b:1 exp(2)\nor top a:1 b:1\nend"
    assert ask(deck, "tvalue(1e-200; m)", "1-tvalue(100; m)") == close([3e-200, math.exp(-300)])


CHAIN = """markov c
2 1 2
1 0 1
end
2 1
end
mstree m
basic a:2 gen 1,0,-2
basic a:1 gen 2,0,-1, -2,0,-2
basic a:0 cdf(c)
basic b:0 exp(3)
or low a:1 a:0
and top low b:0
end
"""


def test_states_that_change_with_time():
    def exact(t):
        return mpmath.expm1(-2 * t) * mpmath.expm1(-3 * t)

    times = [0, 0.5, 1, 1.5, 2]
    assert values(CHAIN + "loop t,0,2,.5\nexpr tvalue(t; m)\nend") == close(map(exact, times))
    assert values(CHAIN + "loop t,0,2,.5\nexpr pdf(t; m, low)\nend") == close(2 * math.exp(-2 * t) for t in times)
    assert ask(CHAIN, "pdf(1; m)") == close([mpmath.diff(exact, 1)])


def test_mean_of_competing_modes():
    deck = "mstree m\nbasic a:open defective(.25, 1)\nbasic a:short defective(.75, 2)\nor top a:open a:short\nend"
    assert ask(deck, "mean(m)", "pinf(m, a:short)") == close([0.25 + 0.75 / 2, 0.25])


def test_parameters_transfers_and_sweeps():
    deck = "mstree m(p)\nbasic a:1 prob(p)\nbasic a:2 prob(p/2)\ntransfer b a:1\nor x b a:2\nand y x a:1\nend\n"
    found = values(deck + "loop p,0,.6,.2\nexpr sysprob(m, x; p), sysprob(m; p)\nend")
    assert found == close(each for p in (0, 0.2, 0.4, 0.6) for each in (1.5 * p, p))


@pytest.mark.parametrize(
    ("rows", "question", "line", "cause"),
    [
        ("basic a:1 prob(.6)\nbasic a:2 prob(.5)\nor t a:1", "sysprob(m)", 3, "sum to 1.1, which is above 1"),
        ("basic a:1 prob(.6)\nbasic a:2 prob(.5)\nbasic b:1 zero\nor t b:1", "sysprob(m)", 3, "above 1"),
        ("basic a:1 exp(1)\nbasic a:2 exp(1)\nor t a:1", "tvalue(.5; m), tvalue(2; m)", 3, "at t = 2,"),
        ("basic a prob(.6)", "sysprob(m)", 2, "component:state"),
        ("basic a: prob(.6)", "sysprob(m)", 2, "component:state"),
        ("basic a:1 prob(.6)\nnot t a:1", "sysprob(m)", 3, "not 'not'"),
        ("basic a:1 prob(.6)\nbasic a:1 prob(.1)", "sysprob(m)", 3, "defined twice"),
        ("basic a:1 exp(1)", "sysprob(m)", 4, "changes with time"),
        ("basic a:1 exp(1)", "bimpt(1; m, a:1)", 4, "no meaning"),
    ],
)
def test_line_and_cause(rows, question, line, cause):
    error = error_of(f"mstree m\n{rows}\nend\nexpr {question}")
    assert (error.line, cause in error.message) == (line, True), error


def test_formula_only_of_constants():
    assert "probability at zero: 2.5000e-001" in run("mstree m\nbasic a:1 prob(.25)\nend\ncdf(m)").transcript
    assert "no formula" in error_of(CHAIN + "cdf(m)").message


def test_drawing(cli):
    make_files({"m.in": CHAIN + "end\n"})
    status, out, _ = cli("draw", "m.in")
    assert (status, "a:2" in out) == (0, True)


@pytest.mark.parametrize("kind", ["mstree", "ftree"])
def test_a_passing_state_is_not_constant(kind):
    """Its probability is 0 at the start and in the long run."""
    assert "changes with time" in error_of(f"{CHAIN}{kind} n\nbasic a:1 cdf(c, 1)\nend\nexpr sysprob(n)").message


MODES = "mstree m\nbasic a:1 defective(.5, 1)\nbasic a:2 defective(.5, {})\nor top a:1 a:2\nend\n"


def test_a_density_far_below_that_of_another_state():
    assert ask(MODES.format(100), "pdf(.3; m, a:2)", "pdf(1; m, a:2)") == close(
        [50 * math.exp(-30), 50 * math.exp(-100)]
    )
    assert ask(MODES.format(1e9), "mean(m, a:2)", "variance(m, a:2)") == close([1e-9, 1e-18])


def test_survival_of_competing_modes_far_out():
    """On both sides of the time, near 9, from which it is integrated."""
    deck, times = MODES.format(2), [0, 8, 10, 25, 40, 400]
    exact = [(math.exp(-t) + math.exp(-2 * t)) / 2 for t in range(401)]
    assert ask(deck, *(f"1-tvalue({t}; m)" for t in times)) == close(exact[t] for t in times)
    assert values(deck + "loop t,0,400,4\nexpr 1-tvalue(t; m)\nend") == close(exact[::4])
    assert ask(deck, "hazard(40; m)", "mission(1e-30; m)") == close([1, math.log(0.5e30)])
    swept = values(MODES.format("r") + "loop r,1,4\nexpr 1-tvalue(40; m)\nend")
    assert swept == close((math.exp(-40) + math.exp(-40 * r)) / 2 for r in range(1, 5))


def test_survival_far_out_beside_a_state_that_is_a_tree():
    deck = "ftree f\nbasic p prob(.75)\nbasic w weibull(1, 2)\nand t p w\nend\n"
    deck += "mstree m\nbasic a:1 prob(.25)\nbasic a:2 cdf(f)\nor top a:1 a:2\nend"
    assert ask(deck, "1-tvalue(10; m)", "1-tvalue(1e9; m)") == close([0.75 * math.exp(-100), 0])


def test_a_transfer_cannot_mix_components():
    deck = "mstree m\nbasic a:1 prob(.1)\nbasic {}:2 prob(.5)\ntransfer b:1 a:1\n{}\nor t b:1 b:2\nend\n"
    assert ask(deck.format("a", "transfer b:2 a:2"), "sysprob(m)") == close([0.6])
    for mixed in deck.format("b", ""), deck.format("c", "transfer b:2 c:2"):
        assert "cannot exclude the other states of 'b'" in error_of(mixed + "expr sysprob(m)").message


@pytest.mark.parametrize("seed", range(15))
def test_tails_and_density_in_time_against_enumeration(seed):
    rng = random.Random(seed)
    weights = [rng.choice([[1], [0.5, 0.5], [0.25, 0.5], [0.25, 0.25, 0.5]]) for _ in range(rng.randint(1, 3))]
    modes = [{f"c{c}:{s}": (p, rng.choice([0.1, 1, 3])) for s, p in enumerate(row)} for c, row in enumerate(weights)]
    rows = [f"basic {name} defective{law}" for states in modes for name, law in states.items()]
    gates, occurs = random_gates(rng, [name for states in modes for name in states])

    def exact(t):
        chances = [{name: -p * mpmath.expm1(-rate * t) for name, (p, rate) in states.items()} for states in modes]
        outcomes = itertools.product(*([*states.items(), ("", 1 - sum(states.values()))] for states in chances))
        return sum(math.prod(p for _, p in each) for each in outcomes if occurs(name for name, _ in each))

    for t in 1e-9, 1, 30:
        found = ask("\n".join(["mstree m", *rows, *gates, "end"]), f"1-tvalue({t}; m)", f"pdf({t}; m)")
        with mpmath.workdps(200):
            assert found == close([1 - exact(mpmath.mpf(t)), mpmath.diff(exact, t)], 1e-10)
