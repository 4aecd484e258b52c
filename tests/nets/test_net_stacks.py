"""A net whose rates, weights or rewards are arrays gives what each of its cases gives alone."""

import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import close, net_text, run

import pysharpe
from pysharpe.interpreter import queries
from pysharpe.models.nets import net
from pysharpe.solvers.chains.stack import MAX_STATES
from pysharpe.solvers.nets.stack import MAX_MARKINGS
from pysharpe.values import NeedsScalar, ShapesModel

X = np.array([0.25, 1e-5, 3.0, 1e-9])


def evaluated(deck, measures, x=X):
    """The results, and what made the cases go one by one, if anything did."""
    done, raised = run(deck), set()

    def at_once(evaluate, scope):
        try:
            return evaluate(scope)
        except (NeedsScalar, pysharpe.errors.Fault) as cause:
            raised.add(type(cause))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(queries, "at_once", at_once)
        return np.ravel([done.evaluate(measure, x=x) for measure in measures]).tolist(), raised


def alone(deck, measures, x=X):
    done = run(deck)
    return np.transpose([[done.evaluate(measure, x=each) for measure in measures] for each in x]).ravel()


def random_net(seed, absorbed):
    """Tokens go round five places, with short cuts. Immediate transitions empty p0 and p3, and may form loops."""
    chance = random.Random(seed)
    moves = [(at, (at + 1) % 5) for at in range(5)] + [(chance.randrange(5), chance.randrange(5)) for _ in range(5)]
    timed, immediate, inputs, outputs = [], [], [], []
    for at, (source, target) in enumerate(moves + [(2, 5)] * absorbed):
        how = chance.choice(["", "*x", "/x", "*(x + #(p1))", "*branching()"]) if at else "*x"
        kind = chance.choice(["ind", f"dep p{source}"])
        (immediate if source in (0, 3) else timed).append(f"t{at} {kind} {10 ** chance.uniform(-3, 2)!r}{how}")
        inputs.append(f"p{source} t{at} 1")
        outputs.append(f"t{at} p{target} 1")
    deck = "func branching()\nif x > .1\n1 + #(p2)\nelse\nx + ?(t4)\nend\nend\n"
    deck += "func reward()\nif x < 1\nx*#(p1) + Rate(t2)\nelse\nRate(t1)\nend\nend\nfunc up() 1 - x*(#(p4) > 0)/3\n"
    places = [f"p0 {chance.randint(0, 1)}", f"p1 {chance.randint(1, 2)}", "p2 0", "p3 0", "p4 0", "p5 0"]
    return deck + net_text(places, timed, immediate, inputs, outputs) + "\nblock b\ncomp c cdf(n)\nparallel p c c\nend"


IN_TIME = ["etokt(x; n, p1)", "premptyt(0; n, p1)", "tputt(2; n, t0)", "utilt(1e4; n, t2)", "tavtputt(x; n, t3)"]
IN_TIME += ["srn_exrt(1; n; reward)", "1 - srn_exrt(1; n; up)", "srn_cexrt(50; n; reward)", "tavetokt(3; n, p2)"]
LONG_RUN = ["etok(n, p2)", "1 - prempty(n, p4)", "tput(n, t0)", "tput(n, t7)", "util(n, t1)", "srn_exrss(n; reward)"]
ABSORBED = ["mtta(n)", "variance(n)", "tvalue(x; n)", "1 - tvalue(9; b)", "srn_cexrinf(n; reward)", "etok(n, p5)"]


@settings(max_examples=settings().max_examples // 16)
@given(st.integers(0, 2**32), st.booleans())
def test_random_nets(seed, absorbed):
    deck, measures = random_net(seed, absorbed), IN_TIME + (ABSORBED if absorbed else LONG_RUN)
    found, raised = evaluated(deck, measures)
    assert not raised
    assert found == close(alone(deck, measures), 1e-11)


def test_a_vanishing_loop_that_is_seldom_left(monkeypatch):
    """From `ask`, a retry comes with weight 1, and the two ways out with x and 3x."""
    deck = net_text(
        "ask 1; wait 0; a 0; b 0",
        "ta ind 2; tb ind x",
        "retry ind 1; again ind 1; toa ind x; tob ind 3*x",
        "ask retry 1; wait again 1; ask toa 1; ask tob 1; a ta 1; b tb 1",
        "retry wait 1; again ask 1; toa a 1; tob b 1; ta ask 1; tb ask 1",
    )
    explored, explore = [], net.explore
    monkeypatch.setattr(net, "explore", lambda *arguments: explored.append(1) or explore(*arguments))
    x = np.array([1, 1e-20, 1e-60])
    found, raised = evaluated(deck, ["etokt(0; n, a)", "etok(n, a)", "tput(n, retry)"], x)
    cycle = 0.25 / 2 + 0.75 / x
    assert found == close([0.25, 0.25, 0.25, *(0.125 / cycle), *(0.25 / x / cycle)])
    assert (raised, explored) == (set(), [1])


@pytest.mark.parametrize("size", [MAX_STATES, MAX_STATES + 1])
def test_both_sides_of_the_most_tangible_markings(size):
    deck = "func f() x*#(p)\n" + net_text(f"p {size - 1}", "t dep p x", (), "p t 1")
    found, raised = evaluated(deck, ["mtta(n)", "srn_cexrinf(n; f)"])
    assert found == close([*(sum(1 / k for k in range(1, size)) / X), *[size - 1] * len(X)])
    assert raised == (set() if size <= MAX_STATES else {NeedsScalar})


@pytest.mark.parametrize("size", [MAX_MARKINGS, MAX_MARKINGS + 1])
def test_both_sides_of_the_most_markings(size):
    deck = net_text("p 0", "fill ind x", "drain ind 1", "p drain 1", f"fill p {size - 1}")
    found, raised = evaluated(deck, ["tput(n, drain)"])
    assert found == close((size - 1) * X)
    assert raised == (set() if size <= MAX_MARKINGS else {NeedsScalar})


def switch(fail="ind x", fix="ind 1", tokens="1", arc="1"):
    return net_text(
        f"up {tokens}; down 0",
        [f"fail {fail}", f"fix {fix}"],
        (),
        f"up fail {arc}; down fix 1",
        "fail down 1; fix up 1",
    )


@pytest.mark.parametrize("x", [[0, 1, 3], [3, 0, 1]])
@pytest.mark.parametrize("rate", ["x", "x*#(up)"])
def test_a_rate_that_is_zero_in_some_cases(rate, x):
    found, raised = evaluated(switch(f"ind {rate}"), ["etok(n, down)"], x)
    assert (found, raised) == (close([each / (1 + each) for each in x]), {NeedsScalar})


@pytest.mark.parametrize(("fix", "stacked"), [("ind 1", True), ("dist det(1)", False)])
def test_timers_go_case_by_case(fix, stacked):
    for fail, expected in (("ind x", X * X / (1 + X)), ("ind 1", X / 2)):
        found, raised = evaluated("func f() x*#(down)\n" + switch(fail, fix), ["srn_exrss(n; f)"])
        assert (found, not raised) == (close(expected), stacked)


def test_a_fault_in_one_case_is_reported():
    with pytest.raises(pysharpe.DeckError, match="the rate -2 is negative"):
        run(switch()).evaluate("etok(n, up)", x=[1, -2])
    with pytest.raises(pysharpe.DeckError, match="the rate -2 is negative"):
        run(switch()).evaluate("etok(n, up)", x=[0, -2])
    endless = net_text("p 1", "t ind x", "loop1 ind x", "p loop1 1", "loop1 p 1")
    with pytest.raises(pysharpe.DeckError, match="fire for ever"):
        run(endless).evaluate("etok(n, p)", x=[1, 2])


QUEUE = "pfqn q\na b 1\nb a 1\nend\na ms {}, 1\nb fcfs 1\nend\njobs {}\nend"
SHAPED = [
    (switch(tokens="x"), "etok(n, up)"),
    *(
        (switch(tokens=tokens, **how), "etok(n, up)")
        for tokens in ("3", "300")
        for how in (
            {"arc": "x"},
            {"arc": "x + 0*#(up)"},
            {"fix": "ind 1 guard #(down) >= x"},
            {"fix": "ind 1 priority x"},
        )
    ),
    ("block b\ncomp c exp(1)\nkofn k x, 3, c\nend", "mean(b)"),
    ("ftree f\nbasic c exp(1)\nkofn k 1, x, c\nend", "tvalue(1; f)"),
    ("block b\ncomp c erlang(x, 1)\nend", "tvalue(1; b)"),
    (QUEUE.format("x", 3), "tput(q, a)"),
    (QUEUE.format(2, "x"), "tput(q, a)"),
    ("markov m\nloop i,1,x\n$(i-1) $i 1\nend\nend\nend", "mean(m)"),
    ("markov m\n0 1 x\n1 2 1\nend\nend", "tvalue(1; m, $(x))"),
    (switch(), "sum(i, 1, x, i)"),
]


@pytest.mark.parametrize(("deck", "measure"), SHAPED)
def test_a_value_that_shapes_a_model_says_so(deck, measure):
    found, raised = evaluated(deck, [measure], [1, 2])
    assert (found, raised) == (close(alone(deck, [measure], [1, 2])), {ShapesModel})
