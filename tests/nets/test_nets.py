"""Petri nets against chains written by hand, published values and the laws that they must keep."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, ask, close, error_of, net_text, run, values

import pysharpe
from pysharpe.models.nets import net
from pysharpe.solvers.nets.markings import MarkingTable

REPAIR = net_text("up 2; down 0", "fail dep up l; fix ind 1", (), "up fail 1; down fix 1", "fail down 1; fix up 1")
BY_HAND = "markov m\n2 1 2*l\n1 0 l\n1 2 1\n0 1 1\nreward\n2 {}\n1 {}\n0 {}\nend\n2 1\nend"


@pytest.mark.parametrize(
    ("rewards", "long_run", "at", "average"),
    [
        ((2, 1, 0), "etok(n, up)", "etokt(3; n, up)", "tavetokt(3; n, up)"),
        ((0, 0, 1), "prempty(n, up)", "premptyt(3; n, up)", None),
        ((0.2, 0.1, 0), "tput(n, fail)", "tputt(3; n, fail)", "tavtputt(3; n, fail)"),
        ((0, 1, 1), "util(n, fix)", "utilt(3; n, fix)", None),
        ((4.2, 2.1, 1), "srn_exrss(n; f)", "srn_exrt(3, n; f)", "srn_ave_cexrt(3; n; f)"),
        ((4.2, 2.1, 1), "srn_exrss(n; g)", "srn_exrt(3; n; g)", "srn_cexrt(3, n; g)/3"),
    ],
)
def test_every_measure_against_a_chain(rewards, long_run, at, average):
    functions = "func f() #(up)^2 + ?(fix) + Rate(fail)\n"
    functions += "func g()\nbind x #(up)^2\nif #(down)\nbind x x + 1\nend\nx + Rate(fail)\nend"
    deck = f"bind l .1\n{functions}\n{REPAIR}\n{BY_HAND.format(*rewards)}"
    assert ask(deck, long_run, at, average or "cexrt(3; m)/3") == close(
        ask(deck, "exrss(m)", "exrt(3; m)", "cexrt(3; m)/3")
    )


def test_a_net_that_is_absorbed():
    deck = "func f() #(up)\n" + net_text("up 2", "fail placedep up .5", (), "up fail 1")
    found = ask(deck, "mtta(n)", "mean(n)", "variance(n)", "tvalue(1; n)", "srn_cexrinf(n; f)", "etok(n, up)")
    assert found == close([3, 3, 5, math.expm1(-0.5) ** 2, 4, 0])
    assert "+ -2.0000e+000 t(  0) exp(-5.0000e-001 t)" in run(f"{deck}\ncdf(n)").transcript


def test_vanishing_loops_and_a_vanishing_start():
    """From `ask`, a retry comes with weight 6, and the two ways out with 1 and 3."""
    deck = net_text(
        "ask 1; wait 0; a 0; b 0",
        "ta ind 2; tb ind 5",
        "retry ind 6; again ind 1; toa ind 1; tob ind 3",
        "ask retry 1; wait again 1; ask toa 1; ask tob 1; a ta 1; b tb 1",
        "retry wait 1; again ask 1; toa a 1; tob b 1; ta ask 1; tb ask 1",
    )
    cycle = 0.25 / 2 + 0.75 / 5
    found = ask(deck, "etokt(0; n, a)", "etok(n, a)", "tput(n, toa)", "tput(n, retry)", "etok(n, ask)", "util(n, toa)")
    assert found == close([0.25, 0.125 / cycle, 0.25 / cycle, 1.5 / cycle, 0, 0])


def test_priorities_guards_and_varying_arcs():
    deck = net_text(
        "p 0; done 0",
        "add ind 1",
        "low ind 100 guard #(p) == 3 priority 1; flush ind 1 priority 2 guard #(p) >= 3; clear ind 1",
        "p low 1; p flush #(p); done clear 1",
        "add p 1; flush done #(p)",
        "p add 0",
    )
    assert ask(deck, "etok(n, p)", "tput(n, flush)", "tput(n, low)", "tput(n, clear)") == close([1, 1 / 3, 0, 1])


def test_functions_see_parameters_that_are_not_otherwise_bound():
    deck = "func room() #(q) < k\n" + net_text(
        "q 0", "in ind 1 guard room(); out ind 1", (), "q out 1", "in q 1", (), "srn n(k)"
    )
    assert values(f"{deck}\nexpr etok(n, q; 4), etok(n, q; 6)\nbind k 2\nexpr etok(n, q; 6)") == close([2, 3, 1])


def test_a_sweep_over_a_rate_reuses_the_graph_unless_it_is_zero(monkeypatch):
    explored = []
    explore = net.explore
    monkeypatch.setattr(net, "explore", lambda *arguments: explored.append(explore(*arguments)) or explored[-1])
    found = values(f"{REPAIR}\nloop l,0,1,.25\nexpr prempty(n, up)\nend")
    assert found == close([2 * x * x / (1 + 2 * x + 2 * x * x) for x in (0, 0.25, 0.5, 0.75, 1)])
    assert len(explored) == 2


def test_a_rate_that_falls_to_zero_bounds_the_net():
    deck = net_text("q 0", "in gendep k - #(q); out dep q 1", (), "q out 1", "in q 1")
    assert values(f"{deck}\nloop k,6,2,-2\nexpr etok(n, q)\nend\nbind k 8\nexpr etok(n, q)") == close([3, 2, 1, 4])


def test_markings_of_several_words():
    loop = "loop i,1,150\n{}\nend"
    deck = net_text(
        [loop.format("p$i 1000 * (i == 1)")], [loop.format("t$i ind i")], (),
        [loop.format("p$i t$i 1000")], [loop.format("t$i p$(i + 1 - 150*(i == 150)) 1000")],
    )  # fmt: skip
    assert ask(deck, "etok(n, p7)") == close([1000 / 7 / sum(1 / i for i in range(1, 151))])


@pytest.mark.parametrize("bound", ["inhibitor", "guard", "source"])
def test_one_queue_of_a_hundred_thousand_places(bound):
    deck = net_text(
        "q 0; stage 0; free 1e5",
        f"in ind 1{' guard #(q) < 1e5' * (bound == 'guard')}; out ind 1",
        "pass ind 1",
        "q out 1; stage pass 1" + "; free in 1" * (bound == "source"),
        "in stage 1; pass q 1" + "; out free 1" * (bound == "source"),
        ["q in 1e5"] * (bound == "inhibitor"),
    )
    assert ask(deck, "etok(n, q)", "prempty(n, q)") == close([50_000, 1 / 100_001])


@pytest.mark.parametrize(
    ("model", "size", "long_run", "early"),
    [
        ("kanban", {"n": 1}, 0.09258463463, 0.8986635680),
        ("kanban", {"n": 2}, 0.1738717062, 1.773209009),
        ("kanban", {"n": 3}, 0.2330711660, 2.643940721),
        ("tandem", {"c": 5}, 5.679249960, 3.576667592),
        ("tandem", {"c": 31}, 31.81500389, 24.44505000),
    ],
)
def test_published_benchmarks(model, size, long_run, early):
    deck = pysharpe.load(ROOT / "benchmarks" / "models" / f"{model}.in")
    assert [deck.run(size | {"transient": flag}).records[0].value for flag in (0, 1)] == close([long_run, early], 6e-10)


@given(
    st.integers(1, 6),
    st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3), st.floats(0.1, 10), st.booleans()), max_size=5),
)
def test_flows_balance_and_littles_law_holds(tokens, extra):
    """Place 3 is left at once. Place 0 is left only by infinite servers."""
    moves = [(0, 1, 1.0, True), (1, 2, 2.0, False), (2, 3, 0.5, True), (3, 0, 1.0, False), *extra]
    rows = [f"t{at} {f'dep p{a}' if each or not a else 'ind'} {rate!r}" for at, (a, _, rate, each) in enumerate(moves)]
    deck = net_text(
        f"p0 {tokens}; p1 0; p2 0; p3 0",
        *([row for row, move in zip(rows, moves, strict=True) if (move[0] == 3) == now] for now in (False, True)),
        [f"p{move[0]} t{at} 1" for at, move in enumerate(moves)],
        [f"t{at} p{move[1]} 1" for at, move in enumerate(moves)],
    )
    flows, held = (
        ask(deck, *(f"tput(n, t{at})" for at in range(len(moves)))),
        ask(deck, *(f"etok(n, p{p})" for p in range(4))),
    )
    leaving, entering = (
        [sum(f for f, move in zip(flows, moves, strict=True) if move[end] == p) for p in range(4)] for end in (0, 1)
    )
    assert leaving == close(entering)
    assert [sum(held), held[0]] == close([tokens, leaving[0] / sum(move[2] for move in moves if move[0] == 0)])


@pytest.mark.parametrize(
    ("deck", "cause", "line"),
    [
        (net_text("a 1; q 0", "in ind 1; out ind 1", (), "q out 1", "in q 1"), "'q' keeps growing", 1),
        (
            net_text("a 1; b 0; q 0", "x ind 1; y ind 1 guard #(q) >= 0", (), "a x 1; b y 1", "x b 1; y a 1; y q 2"),
            "'q' keeps growing",
            1,
        ),
        (
            net_text("a 1; b 0", (), "go ind 1; back ind 1", "a go 1; b back 1", "go b 1; back a 1"),
            "no time passes: 'go', 'back'",
            1,
        ),
        (net_text("a 1", (), "spin ind 1", "a spin 1", "spin a 1"), "no time passes: 'spin'", 1),
        (net_text("a 1", "t ind 1", (), "aa t 1"), "no place 'aa'", 7),
        (net_text("a 1", "t ind -1", (), "a t 1"), "rate -1 is negative", 4),
        (net_text("a 1", "t ind 1", (), "a t .5"), "whole number", 7),
        (net_text("a 1", "t ind 1 guard ?(t)", (), "a t 1"), "asks about itself", 4),
    ],
)
def test_faulty_nets(deck, cause, line):
    error = error_of(f"{deck}\nexpr etok(n, a)")
    assert cause in error.message
    assert error.line == line


def test_the_limit_on_markings_can_be_moved():
    deck = pysharpe.load(ROOT / "benchmarks" / "models" / "kanban.in")
    with pytest.raises(pysharpe.DeckError, match=r"(?s)limit of 1,000 markings.*--max-states"):
        deck.run({"n": 2}, limits=pysharpe.Limits(states=1000))


def ring(places, tokens):
    loop = f"loop i,1,{places}\n{{}}\nend"
    return net_text(
        [loop.format(f"p$i {tokens} * (i == 1)")], [loop.format("t$i dep p$i 1")], (),
        [loop.format("p$i t$i 1")], [loop.format(f"t$i p$(i + 1 - {places}*(i == {places})) 1")],
    )  # fmt: skip


@pytest.mark.parametrize(("places", "tokens"), [(20, 4), (21, 4), (30, 4), (31, 2), (32, 2), (62, 2), (63, 2)])
def test_no_token_is_lost_when_fields_are_widened(places, tokens):
    assert ask(ring(places, tokens), "etok(n, p1)") == close([tokens / places], 1e-9)


def test_a_field_that_overflows_is_noticed(monkeypatch):
    monkeypatch.setattr(MarkingTable, "make_room", lambda *_: False)
    with pytest.raises(pysharpe.DeckError, match="stored marking is not the one"):
        ask(ring(40, 2), "etok(n, p1)")
