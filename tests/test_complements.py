"""A complement that is known keeps its digits, through every measure and every left-over probability."""

import math

import numpy as np
import pytest
from support import ask, close, net_text, values

from pysharpe.values import Tails, remainder


def typed(*chances):
    return [Tails(p, 1 - p) for p in chances]


@pytest.mark.parametrize("chances", [(0.1, 0.2, 0.7), (0.7, 0.2, 0.1), (1.0,), (1 / 3,) * 3, (1 / 4999,) * 4999])
def test_rounding_leaves_no_remainder(chances):
    assert remainder(typed(*chances)) == 0


def test_a_remainder_keeps_the_digits_that_are_known():
    assert remainder([]) == 1
    assert remainder(typed(0.25, 0.5)) == 0.25
    assert remainder(typed(0.75, 0.5)) == -0.25
    assert remainder([Tails(1.0, 1e-30)]) == 1e-30
    assert remainder([Tails(1e-30, 1.0), Tails(1.0, 3e-30)]) == close(2e-30)
    assert remainder([Tails(1e-30, 1.0), Tails(1.0, 1e-30)]) == 0


def test_each_pass_of_a_loop_has_its_own_remainder():
    first = Tails(np.array([1.0, 0.1, 0.0]), np.array([1e-30, 0.9, 1.0]))
    second = Tails(np.array([0.0, 0.9, 1.0]), np.array([1.0, 1 - 0.9, 1e-40]))
    assert list(remainder([first, second, Tails(0.0, 1.0)])) == [1e-30, 0, 1e-40]


UNIT = "block u\ncomp a exp(1e-30)\nend\nvar works 1 - tvalue(1; u)\n"


@pytest.mark.parametrize(
    ("definitions", "expression"),
    [
        ("func f(r) 1 - r", "f(works)"),
        ("func f(r) 1 - r", "f(1 - 1e-30)"),
        ("poly d(r) oneshot(r)\nblock b\ncomp c d(works)\nend", "sysprob(b)"),
        ("block b(r)\ncomp c oneshot(r)\nend", "sysprob(b; works)"),
        ("block b(r)\ncomp c prob(1 - r)\nend", "sysprob(b; 1) + sysprob(b; 1 - 2e-30) - sysprob(b; works)"),
    ],
)
def test_an_argument_keeps_its_complement(definitions, expression):
    assert ask(UNIT + definitions, expression) == close([1e-30])


def test_an_argument_keeps_its_complement_in_an_array_loop():
    deck = "block b(r)\ncomp c oneshot(r)\nend\nfunc f(r)\nif r > 0.5\n1 - r\nelse\n7\nend\nend\n"
    found = values(
        f"{UNIT}{deck}loop t,0,5\nexpr sysprob(b; 1 - tvalue(t; u)), f(1 - (t == 0) * 0.75 - 0), f(1 - t * 1e-30)\nend"
    )
    assert found[::3] == found[2::3] == close([t * 1e-30 for t in range(6)])
    assert found[1::3] == [7, 0, 0, 0, 0, 0]


@pytest.mark.parametrize("law", ["hyperexp(1, works, 2, 0)", "mixture(0, works, 1)", "mixture(1e-30, 1 - 2e-30, 1)"])
def test_what_the_weights_of_a_mixture_leave_over(law):
    assert ask(f"{UNIT}block b\ncomp c {law}\nend", "pinf(b)") == close([1e-30])


@pytest.mark.parametrize("rows", ["a b works", "a b 1 - 3e-30\na c 2e-30", "a b works\na a 1 - works"])
def test_what_a_row_of_a_dtmc_leaves_over(rows):
    asked = "1 - tvalue(1; d)", "1 - pdf(1; d)", "1 - hazard(2; d)", "sqrt(tvalue(2; d, a))"
    assert ask(f"{UNIT}dtmc d\n{rows}\nend", *asked) == close([1e-30] * 4)


@pytest.mark.parametrize("kind", ["markov", "dtmc"])
@pytest.mark.parametrize("rewards", ["reward\na works\nb works", "reward default works\nb 1 - 1e-30"])
def test_rewards_of_a_chain_that_are_probabilities(kind, rewards):
    deck = f"{UNIT}{kind} m readprobs\na b 0.5\nb a 0.25\n{rewards}\nend\na 1\nend"
    assert ask(deck, "1 - exrss(m)", "1 - exrt(2; m)", "1 - sreward(m, a)") == close([1e-30] * 3)


def test_initial_probabilities():
    deck = f"{UNIT}markov m\na b 1\nend\na 1 - works\nb works\nend"
    assert ask(deck, "1 - pzero(m)", "mean(m)", "1 - tvalue(1; m)") == close([1e-30, 1e-30, 1e-30 / math.e])


def test_an_expected_reward_near_1_of_rewards_beyond_1():
    deck = "markov m\na b 3e-30\na c 1e-30\nreward\na 1\nc 2\nend\na 1\nend"
    assert ask(deck, "1 - exrt(1; m)") == close([2e-30])


REPAIRED = net_text("up 1; down 0", "f ind 1e-30; r ind 1", (), "up f 1; down r 1", "f down 1; r up 1")
DOWN_AT_2, DOWN_UNTIL_2 = 1e-30 * (1 - math.exp(-2)), 1e-30 * (1 - (1 - math.exp(-2)) / 2)


@pytest.mark.parametrize(
    ("measures", "expected"),
    [
        (["etok(n, up)", "prempty(n, down)", "util(n, f)", "srn_exrss(n; good)"], 1e-30),
        (["etokt(2; n, up)", "premptyt(2; n, down)", "utilt(2; n, f)", "srn_exrt(2; n; good)"], DOWN_AT_2),
        (["tavetokt(2; n, up)", "srn_ave_cexrt(2; n; good)"], DOWN_UNTIL_2),
        (["srn_exrss(n; both)", "srn_exrss(n; single)"], 2e-30),
        (["srn_exrt(2; n; both)"], 1e-30 + DOWN_AT_2),
        (["srn_ave_cexrt(2; n; both)"], 1e-30 + DOWN_UNTIL_2),
        (["srn_ave_cexrt(0; n; both)"], 1e-30),
    ],
)
def test_measures_of_a_net(measures, expected):
    functions = "func good() #(up)\nfunc both()\nif #(up) == 1\nworks\nelse\n0\nend\nend\n"
    functions += "func single()\nbind k #(up)\nif k == 1\nworks\nelse\n0\nend\nend\n"  # one marking at a time
    found = ask(UNIT + functions + REPAIRED, *(f"1 - {measure}" for measure in measures))
    assert found == close([expected] * len(measures))


def two_stations(first, jobs, routing="a b 1\nb a 1"):
    return f"pfqn q\n{routing}\nend\na {first}\nb fcfs 2\nend\nj {jobs}\nend"


@pytest.mark.parametrize(
    ("station", "speeds"), [("fcfs 1", [1]), ("ps 1", [1]), ("lds 0.5, 1", [0.5, 1]), ("ms 2, 0.5", [0.5, 1])]
)
def test_the_idle_time_of_a_busy_station(station, speeds):
    weights = [math.prod(2 / speeds[min(k, len(speeds) - 1)] for k in range(n)) for n in range(101)]
    idle = weights[0] + (weights[1] / 2 if station.startswith("ms") else 0)
    assert ask(two_stations(station, 100), "1 - util(q, a)") == close([idle / sum(weights)])


def test_where_a_single_customer_is():
    assert ask(two_stations("is 2e-30", 1), "1 - qlength(q, a)", "1 - util(q, a)") == close([1e-30] * 2)


def test_routing_that_seldom_leaves_a_station():
    deck = two_stations("fcfs 1", 1, "a b 0.5\nb b 1 - 1e-12\nb a 1e-12")
    assert ask(deck, "tput(q, b) / tput(q, a)") == close([0.5e12])


@pytest.mark.parametrize(
    ("rows", "birnbaum", "criticality"),
    [
        ("or top a b", 1e-30, 1e-27),
        ("not x a\nnot y b\nnand top x y", 1e-30, 1e-27),
        ("and x b c\nand y b d\nor top a x y", 0.75e-30, 0.75e-27),
        ("kofn x 1,3, b\nor top x a", 3e-30, 3e-27),
    ],
)
def test_importance_near_1(rows, birnbaum, criticality):
    b = "repeat" if "b c" in rows else "basic"
    deck = f"ftree f\nbasic a prob(1e-3)\n{b} b prob(1e-30)\nbasic c prob(.5)\nbasic d prob(.5)\n{rows}\nend"
    assert ask(deck, "1 - bimpt(1; f, a)", "1 - cimpt(1; f, a)") == close([birnbaum, criticality])


@pytest.mark.parametrize("copies", [2, 101, 102])
def test_importance_near_1_of_one_copy(copies):
    deck = f"ftree f(k, p)\nbasic a prob(p)\nkofn top k,{copies}, a\nend"
    found = ask(deck, "1 - bimpt(1; f, a; 1, 1e-30)", f"1 - bimpt(1; f, a; {copies}, 1 - 1e-30)")
    assert found == close([(copies - 1) * 1e-30] * 2)


def test_structural_importance_near_1():
    deck = "ftree f\nbasic a prob(.1)\nbasic b prob(.1)\nkofn x 90,90, b\nor top a x\nend"
    assert ask(deck, "1 - simpt(f, a)") == close([2.0**-90])


def test_the_share_of_a_busy_station_that_one_chain_leaves():
    """It is idle for 1e-30 of the time, and is shared evenly with y for 4e-30."""
    routes = "".join(f"chain {name}\na b 1\nb a 1\nend\n" for name in "xy")
    deck = f"mpfqn q\n{routes}end\na ps 1\nend\nb is 1\nx 1e30\ny 2e-30\nend\nend\nx 1\ny 1\nend"
    assert ask(deck, "1 - mutil(q, a)", "1 - mutil(q, a, x)") == close([1e-30, 3e-30])


def test_the_mission_time_for_a_reliability_near_1():
    assert ask(UNIT, "mission(1 - 1e-20; u)", "mission(works; u)") == close([1e10, 1])
    assert values(f"{UNIT}loop k,1,4\nexpr mission(1 - k * 1e-30; u)\nend") == close([1, 2, 3, 4])


@pytest.mark.parametrize("rate", [1e-200, 1e-33, 1e33, 1e200])
def test_a_mission_time_far_from_1(rate):
    assert ask(f"block m\ncomp c exp({rate})\nend", "mission(.3; m)") == close([-math.log(0.3) / rate])
