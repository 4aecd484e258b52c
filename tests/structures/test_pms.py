"""Phased missions against enumeration, single trees and closed forms."""

import itertools
import math
import random
from fractions import Fraction
from math import exp, expm1

import mpmath
import pytest
from support import ask, close, error_of, make_files, random_gates, run, values, warnings_of

from pysharpe.distributions.basic import INFINITE, Deterministic, Exponential
from pysharpe.distributions.integrals import time_spent
from pysharpe.distributions.phased import Mission, Phase
from pysharpe.solvers.boolean.circuit import Circuit, Event, Threshold

# A pair in parallel, and then in series.
PAIR = """ftree either
repeat a exp(1)
repeat b exp(1)
and top a b
end
ftree both
repeat a exp(2)
repeat b exp(2)
or top a b
end
"""
MISSION = PAIR + "pms m\n3 both 1\n1 either .1\n2 either .2\nend\n"
BEFORE, AFTER = expm1(-0.3) ** 2, -expm1(-0.6)


@pytest.mark.parametrize("seed", range(40))
def test_against_enumeration(seed):
    """Follows the probability of each set of failed components from phase to phase."""
    rng, lines, expected = random.Random(seed), [], []
    alive, failed = {frozenset(): Fraction(1)}, Fraction(0)
    for phase in range(count := rng.randint(1, 4)):
        chances = {
            name: rng.choice([0.25, 0.5, 1e-40, 1 - 2.0**-40]) for name in rng.sample("abcde", rng.randint(1, 4))
        }
        gates, occurs = random_gates(rng, list(chances))
        lines += [f"ftree t{phase}", *(f"repeat {name} prob({p!r})" for name, p in chances.items())]
        lines += [
            "basic own prob(.125)",
            *gates,
            f"{(kind := rng.choice(['and', 'or']))} all own {gates[-1].split()[1]}",
        ]
        lines.append("end")
        before, alive = alive, {}
        for (down, weight), picks in itertools.product(before.items(), itertools.product([0, 1], repeat=len(chances))):
            now = down | set(itertools.compress(chances, picks))
            weight *= math.prod(abs(1 - pick - Fraction(p)) for pick, p in zip(picks, chances.values(), strict=True))
            lost = Fraction(occurs(now), 8) if kind == "and" else max(Fraction(occurs(now)), Fraction(1, 8))
            failed, alive[now] = failed + weight * lost, alive.get(now, 0) + weight * (1 - lost)
        expected += [failed, 1 - failed]
    lines += ["pms m", f"loop i,0,{count - 1}", "$i t$i 1", "end", "end"]
    lines += [f"loop t,.5,{count}", "expr tvalue(t; m), 1-tvalue(t; m)", "end"]
    assert values("\n".join(lines)) == close(expected, 1e-13)


@pytest.mark.parametrize("law", ["exp(.3)", "weibull(.2, .5)", "prob(.1)", "det(1)", "hypoexp(1, 2)", "erlang(3, 2)"])
def test_one_phase_is_its_tree(law):
    deck = f"ftree f\nrepeat a {law}\nbasic b exp(.5)\nor x a b\nbasic c exp(1)\nkofn top 2, 3, x x c\nend\n"
    deck += "pms m\n1 f 2\nend\nloop t,.25,2,.25\nexpr tvalue(t; {0}), 1-tvalue(t; {0}), pdf(t; {0})\nend"
    assert values(deck.format("m")) == close(values(deck.format("f")), 1e-13)


@pytest.mark.parametrize("rate", [1e-110, 0.2])
def test_twenty_phases_over_a_hundred_components(rate):
    """Twenty groups of five in series, each with its own vote in each phase."""
    rng, lines = random.Random(1), []
    votes = [[rng.randint(2, 5) for _ in range(20)] for _ in range(20)]
    for phase, row in enumerate(votes):
        lines += [f"ftree t{phase}", "loop i,0,99", f"repeat c$i exp({rate})", "end"]
        lines += [f"kofn g{g} {k}, 5, " + " ".join(f"c{5 * g + i}" for i in range(5)) for g, k in enumerate(row)]
        lines += ["or top " + " ".join(f"g{g}" for g in range(20)), "end"]
    lines += ["pms m", *(f"{phase} t{phase} 1" for phase in range(20)), "end"]
    with mpmath.workdps(300):
        p, works = -mpmath.expm1(-rate), 1
        new = [[math.comb(5 - i, n) * p**n * (1 - p) ** (5 - i - n) for n in range(6 - i)] for i in range(6)]
        for column in zip(*votes, strict=True):
            down = [1]
            for k in column:
                down = [sum(w * new[i][j - i] for i, w in enumerate(down[: j + 1])) for j in range(k)]
            works *= sum(down)
        assert ask("\n".join(lines), "tvalue(20; m)", "1-tvalue(20; m)") == close([1 - works, works], 1e-11)


def test_sides_of_a_boundary_reach_every_cache():
    deck = MISSION + "block outer\ncomp x cdf(m)\nend\nblock fixed\ncomp x prob(tvalue(.3; m))\nend\n"
    asked = "expr tvalue(.3; m), tvalue(.1+.2; m), tvalue(.7-.4; outer), tvalue(.1+.2; outer), sysprob(fixed)\n"
    found = values(deck + f"{asked}ltimep\n{asked}RTIMEP\n{asked}")
    assert found == close([AFTER] * 5 + [BEFORE] * 5 + [AFTER] * 5)


def test_a_rate_of_a_chain_may_ask_a_mission():
    deck = "ftree f(p)\nrepeat a prob(p)\nend\npms m\n1 f 1\n2 f 1\nend\n"
    deck += "markov c time t\nup down tvalue(1; m)*t\nend\nup 1\nend\n"
    found = values(deck + "bind p .5\nexpr tvalue(1; c)\nltimep\nexpr tvalue(1; c)\nbind p .25\nexpr tvalue(1; c)")
    assert found == close([-expm1(-rate / 2) for rate in (0.75, 0.5, 0.25)], 1e-8)


def test_tables_densities_and_mission_times():
    found = ask(MISSION, "pzero(m)", "pdf(.2; m)", "hazard(1; m)", "mission(.8; m)", "mission(exp(-2.6); m)")
    assert found == close([0, -2 * expm1(-0.2) * exp(-0.2), 4, 0.3, 0.8])
    assert ask(MISSION, "mission(1-tvalue(1.3; m); m)") == close([1.3])
    assert f"{AFTER:.4e}".replace("e-", " e-0") in run(MISSION + "eval(m) 0 1.3 .1").transcript


def test_fixed_delays_fall_as_the_deck_means():
    deck = "ftree idle\nbasic z inf\nend\nftree f\nrepeat a det({})\nend\npms m\n1 idle .2\n2 f .3\n3 idle 1\nend"
    assert ask(deck.format(0.1), "tvalue(.2999999; m)", "tvalue(.3; m)", "tvalue(.1+.2; m)") == [0, 1, 1]
    assert ask(deck.format(".1+.2") + "\nltimep", "tvalue(.4999999; m)", "tvalue(.5; m)", "tvalue(1; m)") == [0, 1, 1]


def test_ageing_restarts_in_each_phase_and_pauses_where_unnamed():
    deck = "ftree f\nrepeat a weibull(1, 2)\nend\nftree g\nbasic a inf\nend\npms m\n1 f 1\n2 g 5\n3 f 2\nend"
    assert ask(deck, "1-tvalue(4; m)", "1-tvalue(8; m)") == close([exp(-1), exp(-5)])


def test_a_phase_of_no_length_is_a_check():
    deck = PAIR + "pms m\n1 either .3\n2 both 0\n3 either 1\nend"
    assert ask(deck, "tvalue(.3; m)") + ask(deck + "\nltimep", "tvalue(.3; m)") == close([AFTER, BEFORE])


def test_parameters():
    deck = "ftree f(l)\nrepeat a exp(l*k)\nend\npms m(l, d)\nloop i,1,2\ni f d\nend\nend\nbind k 1\n"
    found = values(deck + "loop x,1,4\nexpr 1-tvalue(2*x; m; x, x)\nend\nbind k 2\nexpr 1-tvalue(2; m; 1, 1)")
    assert found == close([*(exp(-2 * x * x) for x in range(1, 5)), exp(-4)])
    assert values("ftree f(l)\nrepeat a exp(l)\nend\npms m\n1 f 1\nend\nexpr 1-tvalue(1; m)", l=2) == close([exp(-2)])


@pytest.mark.parametrize("left", [False, True])
def test_integrals_are_told_of_the_jumps(left, as_in_a_run):
    """A component wears at rate 1 from the start, and matters from time 0.3. Another fails at 0.3 + 0.4."""
    steps = [Event(0), Event(1), Event(2), Event(3), Threshold(1, (1, 2, 3))]
    first = Phase(0.3, {0: INFINITE, 1: Exponential(1.0)}, lambda: Circuit(steps, 0))
    second = Phase(1.0, {2: Exponential(1.0), 3: Deterministic(0.4)}, lambda: Circuit(steps, 4))
    mission = Mission("m", [first, second], left)
    times, masses = mission.atoms(1.3)
    assert [*times, *masses] == close([0.3, 0.7, -expm1(-0.3), exp(-0.7)])
    assert time_spent(mission, 1.3) == close(1 - exp(-0.3) + exp(-0.7))


def test_the_new_keywords_are_not_reserved():
    deck = "bind\npms 2\nltimep 3\nend\nfunc mstree(rtimep)\nrtimep\nend\n"
    deck += "markov c\npms ltimep pms\nltimep pms ltimep\nend\npms 1\nltimep 0\nend"
    assert ask(deck, "mstree(ltimep)", "tvalue(1; c, pms)") == close([3, 0.6 + 0.4 * exp(-5)])


def test_doubtful_components_warn():
    deck = "ftree f\nrepeat a inst_unavail(1, 2)\ntransfer a b\nend\npms m\n1 f 1\n2 both 1\nend\nexpr tvalue(1; m)"
    assert "unavailability" in warnings_of(PAIR + deck)
    assert "not the component 'b'" in warnings_of(PAIR + deck)


@pytest.mark.parametrize(
    ("rows", "question", "line", "cause"),
    [
        ("1 bath 1", "tvalue(1; m)", 2, "no tree 'bath'"),
        ("1 m 1", "tvalue(1; m)", 2, "must be an ftree, not the pms model"),
        ("1 both 1\n01 both 1", "tvalue(1; m)", 3, "two phases with the number 1"),
        ("first both 1", "tvalue(1; m)", 2, "phase number 'first'"),
        ("1 both -1", "tvalue(0; m)", 2, "duration -1 is negative"),
        ("1 both 1", "tvalue(1.000001; m)", 4, "past the end"),
        ("1 both 1", "tvalue(-1; m)", 4, "negative"),
        ("1 both 1", "mean(m)", 4, "ends at 1"),
        ("1 both 1", "pinf(m)", 4, "ends at 1"),
        ("1 both 1", "sysprob(m)", 4, "no meaning"),
        ("1 both 1", "tvalue(1; m, top)", 4, "no part"),
        ("1 both 1", "mission(1e-9; m)", 4, "at the end of the mission"),
        ("1 f 1\nend\nftree f\nbasic a zero\nnot t a", "tvalue(1; m)", 2, "negation"),
        ("1 f 1\nend\nftree f(x)\nbasic a exp(x)", "tvalue(1; m)", 2, "parameter 'x'"),
        ("1 f 1\nend\nftree f\nbasic a cdf(m)", "tvalue(1; m)", 5, "cycle"),
        ("1 both 1\nend\nblock b\ncomp a cdf(m)", "tvalue(2; b)", 7, "past the end"),
        ("1 both 1\nend\ngraph g\nx y\nend\ndist x cdf(m)\ndist y exp(3)", "tvalue(1; g)", 10, "ends at 1"),
        ("", "tvalue(1; m)", 1, "no phases"),
    ],
)
def test_line_and_cause(rows, question, line, cause):
    error = error_of(f"{PAIR}pms m\n{rows}\nend\nexpr {question}")
    assert (error.line - PAIR.count("\n"), cause in error.message) == (line, True), error


def test_drawing(cli):
    make_files({"m.in": MISSION + "end\n"})
    status, out, _ = cli("draw", "m.in")
    assert status == 0
    assert out.index("phase 1: either") < out.index("phase 3: both")


def test_a_boundary_at_time_zero_has_two_sides():
    deck = "ftree f\nrepeat a prob(.1)\nend\npms m\n1 f 0\n2 f 1\nend\n"
    asked = "tvalue(0; m)", "tvalue(1e-200; m)", "mission(.85; m)"
    assert ask(deck, *asked) + ask(deck + "ltimep", *asked) == close([0.19, 0.19, 0, 0.1, 0.19, 0])
    assert ask(deck + "ltimep", "mission(.85; m)") == [0]


def test_a_basic_event_with_the_name_of_a_component_warns():
    deck = "ftree f\nbasic a exp(1)\nend\npms m\n1 f 1\n2 both 1\nend\nexpr tvalue(1; m)"
    assert "not the component 'a'" in warnings_of(PAIR + deck)
