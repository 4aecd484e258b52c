"""Decks that follow the rules and mislead their author keep their number and warn. Their honest twins are quiet."""

import math

import pytest
from support import close, net_text, run

import pysharpe

DERIVED = "bind mttf 1000\nbind lambda 1/mttf\nblock b\ncomp u exp(lambda)\nend\n"
REPAIR = "markov m\nup down 1\ndown up 2\n"
ORDER = "markov order\n0 a 1e-3\n0 never 2e-3\na fail 2e-3\nend\nend\n"
VALVES = "ftree f\nrepeat a prob(.01)\nrepeat c prob(.001)\nand both a c\nor top a c\n"
UNIT = "bind l 1e-3\nblock b{}\ncomp u {}\nend\n"
OVER_TIME = "loop t,100,400,100\nexpr {}\nend"
REPAIRED = "ftree m\nbasic a inst_unavail(.09, {0})\nbasic b inst_unavail(.12, {0})\nand top a b\nend\n"


def one_shot(rate):
    return net_text("p 1", f"t ind {rate}", (), "p t 1") + "\nexpr mtta(n)"


@pytest.mark.parametrize(
    ("deck", "line", "cure", "last"),
    [
        (DERIVED + "loop mttf,1000,4000,1000\nexpr mean(b)\nend", 6, "'lambda' with 'var'", 1000),
        (DERIVED + "bind x 2*lambda\nfunc f() x\nloop mttf,1,2\nexpr f()\nend", 8, "'x' with 'var'", 2e-3),
        (DERIVED + "loop i,1,5\nbind mttf 1000*i\nexpr mean(b)\nend", 6, "'lambda' with 'var'", 1000),
        (REPAIR + "#down dead .01\nend\nexpr prob(m, up)", 4, "starts with '*'", 0),
        (REPAIR + "//down dead .01\nend\nexpr prob(m, up)", 4, "starts with '*'", 0),
        ("markov m\nup Down 1\ndown up 1\nend\nup 1\nend\nexpr prob(m, up)", 2, "spell them alike", 1),
        (REPAIR + "up lost 0\nend\nup 1\nend\nexpr prob(m, down)", 8, "use exrss", 1),
        (VALVES + "end\nexpr sysprob(f)", 4, "'both' has no effect", 0.01099),
        ("block f\ncomp a exp(1)\nparallel p a a\ncomp v exp(.01)\nend\nexpr mean(f)", 3, "put the top last", 100),
        ("ftree f\nrepeat s prob(.1)\nkofn top 2,3,s\nend\nexpr sysprob(f)", 3, "use 'basic'", 0.1),
        ("ftree f\nrepeat s prob(.1)\nor g s\nnkofn top 2,3,g g g\nend\nexpr sysprob(f)", 4, "use 'basic'", 0.9),
        ("markov m\na b exp(1e-3)\nend\nend\nexpr mean(m)", 2, "the rate x alone", math.exp(-1e-3)),
        (one_shot("exp(2)"), 4, "the rate x alone", math.exp(-2)),
        ("pfqn q\nend\na fcfs exp(2)\nend\nj 1\nend\nexpr tput(q, a)", 3, "the rate x alone", math.exp(2)),
        (UNIT.format("", "exp(l*t)") + OVER_TIME.format("1 - tvalue(t; b)"), 3, "counts twice", math.exp(-160)),
        (UNIT.format("(x)", "exp(x*l)") + OVER_TIME.format("1 - tvalue(t; b; t)"), 3, "twice", math.exp(-160)),
        (
            "var r l*t\n" + UNIT.format("", "exp(r)") + "func f(t) 1 - tvalue(t; b)\n" + OVER_TIME.format("f(t)"),
            4,
            "counts twice",
            math.exp(-160),
        ),
        ("markov m\na b 1e-6*t\nend\nend\n" + OVER_TIME.format("1 - tvalue(t; m)"), 2, "time t", math.exp(-0.16)),
        ("expr 1-exp(-(2/4)^2)", 1, "write -(x^y)", -math.expm1(0.25)),
        ("markov m\na b 2 + -1^2\nend\nend\nexpr mean(m)", 2, "write -(x^y)", 1 / 3),
        ("expr 2^3^2", 1, "write x^(y^z)", 64),
        ("expr 3 < 5 < 4", 1, "a < x and x < b", 1),
        (ORDER + "ftree f\nbasic x cdf(order, fail)\nend\nexpr tvalue(1e9; f)", 8, "prob(tvalue(t; order, fail))", 1),
        (ORDER + "expr pdf(0; order, never)", 7, "multiply the pdf by prob(order, never)", 3e-3),
        (REPAIRED.format(1.3) + "expr pdf(0; m)", 6, "unavailabilities", 0),
        (REPAIRED.format(1.3) + "expr hazard(0; m)", 6, "unavailabilities", 0),
        (REPAIRED.format(1.3) + "expr mission(1; m)", 6, "unavailabilities", 0),
        ("block m\ncomp a inst_unavail(1, 3)\nend\nexpr mean(m)", 4, "unavailabilities", 0.25),
        (REPAIR + "end\nup 1\nend\nblock b\ncomp x cdf(m, down)\nend\nexpr pdf(0; b)", 10, "unavailabilities", 1),
    ],
)
def test_a_slip_keeps_its_number_and_warns(deck, line, cure, last):
    done = run(deck)
    assert [(warning.line, cure in warning.message) for warning in done.warnings] == [(line, True)]
    assert done.records[-1].value == close(last)


@pytest.mark.parametrize(
    "deck",
    [
        DERIVED.replace("bind lambda", "var lambda") + "loop mttf,1,4\nexpr mean(b)\nend",
        DERIVED + "loop mttf,1,4\nbind lambda 1/mttf\nexpr mean(b)\nend",
        DERIVED + "loop mttf,1,4\nexpr 2*mttf\nend",
        DERIVED + "loop i,1,4\nbind mttf 1000*i\nexpr mttf/mean(b)\nend",
        "bind i 0\nbind s 0\nwhile i < 3\nbind i i + 1\nbind s s + i\nend\nloop i,1,2\nexpr s*i\nend",
        "markov m\n#0 #1 1\n#1 #2 1\nend\nend\nexpr mean(m)",
        "markov m\nAB aB 1\nAB Ab 1\naB ab 1\nAb ab 1\nend\nend\nexpr mean(m)",
        "markov m\nU u 1\nend\nend\nexpr mean(m)",
        "markov m\nok Ab 1\nok aB 1\nAb ok 1\naB ok 1\nend\nexpr prob(m, ok)",
        REPAIR + "up lost 1e-9\nend\nup 1\nend\nexpr prob(m, down)",
        VALVES + "end\nexpr sysprob(f), sysprob(f, both)",
        VALVES + "end\nexpr sysprob(f, top), sysprob(f, both)",
        "ftree f\nbasic s prob(.1)\nrepeat r prob(.1)\nor g s r\nkofn top 2,3,g\nend\nexpr sysprob(f)",
        "markov m\na b exp(-.7/8.6e-5/300)\nend\nend\nexpr mean(m)",
        "markov m time t\na b exp(t/10)\nend\nend\nexpr mean(m)",
        "func exp(x) x\n" + one_shot("exp(2)"),
        UNIT.format("", "exp(l*t)") + OVER_TIME.format("tvalue(1; b)"),
        UNIT.format("", "prob(l*t)") + OVER_TIME.format("tvalue(t; b)"),
        UNIT.format("", "exp(l*t^.5)") + OVER_TIME.format("tvalue(t; b)"),
        UNIT.format("(t)", "exp(l*t)") + OVER_TIME.format("tvalue(t; b; 3)"),
        "markov m\nloop t,1,3\n$t $(t-1) t*1e-3\nend\nend\nend\n" + OVER_TIME.format("tvalue(t; m)"),
        "markov m time t\na b 1e-6*t\nend\nend\n" + OVER_TIME.format("tvalue(t; m)"),
        "markov s(k)\na b k\nend\nend\nmarkov m time t\na b hazard(t; s; 2)\nend\nend\nexpr tvalue(1; m)",
        "expr (-2)^2, -(2^2), -2^3, 1-2^2, 2^-2, (2^3)^2, ^(-(2^2)), (1 < 2) < 3, 1 < 2 and 2 < 3",
        ORDER + "expr pdf(1; order, fail)*prob(order, fail)",
        ORDER + "graph g\na\nend\ndist a cdf(order, fail)\nend\nexpr mean(g)",
        "markov c\na z 1\nend\nend\nblock b\ncomp x cdf(c, z)\nend\nexpr mean(b)",
        REPAIRED.format(1.3) + "expr tvalue(1; m), bimpt(1; m, a)",
        REPAIRED.format(0) + "expr mean(m)",
    ],
)
def test_an_honest_deck_is_quiet(deck):
    assert [str(warning) for warning in run(deck).warnings] == []


def test_a_value_given_to_evaluate_hides_a_name():
    deck = pysharpe.loads(DERIVED + "end")
    with pytest.warns(pysharpe.DeckWarning, match="'lambda' was bound from 'mttf' on line 2"):
        assert deck.evaluate("mean(b)", mttf=[1, 2]).tolist() == [1000, 1000]


def test_dropped_warnings_are_announced():
    deck = "pfqn q(p)\na b p\nb a 1\nend\na is 1\nb is 1\nend\nj 1\nend\nloop p,.1,.9,.1\nexpr tput(q, a; p)\nend"
    messages = [warning.message for warning in run(deck).warnings]
    assert ["sums to" in message for message in messages] == [True, True, True, False]
    assert "more warnings" in messages[-1]
    loops = run("markov m\na z 1\nloop i,1,9\n$i $i 1\nend\nend\na 1\nend\nexpr mean(m)").warnings
    assert "as are 6 more" in loops[-1].message
