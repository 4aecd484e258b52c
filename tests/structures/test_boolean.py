"""Blocks, trees and reliability graphs against enumeration and closed forms."""

import itertools
import math
import sys
from fractions import Fraction

import mpmath
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ask, close, error_of, run, warnings_of

import pysharpe
from pysharpe.events import MinimalSets, Origin, Style
from pysharpe.report.text import TextReport
from pysharpe.solvers.boolean import bounds

chances = st.one_of(st.floats(0.01, 0.99), st.floats(-30, -1).map(lambda power: 10**power))


@st.composite
def trees(draw, kinds=("and", "or", "kofn", "not", "nand", "nor", "nkofn"), basics=True):
    """The deck, each event copy's probability, and the top as a function of the set of failed copies."""
    events = {f"e{i}": (draw(chances), basics and draw(st.booleans())) for i in range(draw(st.integers(1, 6)))}
    lines = [f"{'basic' if own else 'repeat'} {name} prob({p!r})" for name, (p, own) in events.items()]
    gates, copies = {}, dict.fromkeys(events, 0) | {name: 1 for name, (_, own) in events.items() if own}
    for name in (f"g{i}" for i in range(draw(st.integers(1, 7)))):
        kind = draw(st.sampled_from(kinds))
        inputs = draw(
            st.lists(st.sampled_from([*[*gates][::-1], *events]), min_size=1, max_size=1 if kind == "not" else 4)
        )
        if sum(copies[each] for each in inputs) > 5:
            inputs = inputs[:1]
        k = {"and": len(inputs), "nand": len(inputs)}.get(kind) or (
            draw(st.integers(1, len(inputs))) if "k" in kind else 1
        )
        gates[name], copies[name] = (k, inputs, kind[0] == "n"), sum(copies[each] for each in inputs)
        lines.append(f"{kind} {name} {f'{k}, {len(inputs)}, ' if 'k' in kind else ''}{' '.join(inputs)}")
    used = {}

    def build(name):
        if name in events:
            key = f"{name}#{len(used)}" if events[name][1] else name
            used[key] = Fraction(events[name][0])
            return lambda failed: key in failed
        k, inputs, negated = gates[name]
        below = [build(each) for each in inputs]
        return lambda failed: (sum(each(failed) for each in below) >= k) != negated

    return "\n".join(["ftree m", *lines, "end"]), used, build(name)


def subsets(names):
    return [frozenset(chosen) for size in range(len(names) + 1) for chosen in itertools.combinations(names, size)]


def enumerated(events, top):
    return sum(
        math.prod(p if e in failed else 1 - p for e, p in events.items()) for failed in subsets(events) if top(failed)
    )


def minimal(events, holds):
    return {found for found in subsets(events) if holds(found) and not any(holds(found - {e}) for e in found)}


def printed_sets(deck, statement):
    lines = run(f"{deck}\n{statement}(m)").transcript.splitlines()
    sets = [frozenset(line.strip()[1:-1].split(", ")) for line in lines if "{" in line]
    assert [len(each) for each in sets] == sorted(map(len, sets))
    assert lines[1].endswith(f": {len(sets)}")
    return set(sets)


@settings(max_examples=settings().max_examples * 4)
@given(trees())
def test_trees_against_enumeration(tree):
    deck, events, top = tree
    exact = enumerated(events, top)
    assert ask(deck, "sysprob(m)", "1 - sysprob(m)") == close([exact, 1 - exact])


@given(trees(kinds=("and", "or", "kofn"), basics=False))
def test_importance_against_enumeration(tree):
    deck, events, top = tree
    for name, p in events.items():
        birnbaum, structural = (
            enumerated(given | {name: 1}, top) - enumerated(given | {name: 0}, top)
            for given in (events, dict.fromkeys(events, Fraction(1, 2)))
        )
        found = ask(deck, f"bimpt(1; m, {name})", f"cimpt(1; m, {name})", f"simpt(m, {name})", f"simpt(5; m, {name})")
        assert found == close([birnbaum, birnbaum * p / enumerated(events, top), structural, structural])


@given(trees(kinds=("and", "or", "kofn"), basics=False), st.booleans())
def test_minimal_sets_and_bounds_against_enumeration(tree, by_series):
    deck, events, top = tree
    cuts, paths = minimal(events, top), minimal(events, lambda working: not top(events.keys() - working))
    assert printed_sets(deck, "mincuts") == cuts
    assert printed_sets(deck, "minpaths") == paths
    each = [math.prod(events[e] for e in cut) for cut in cuts]
    lower = math.prod(1 - math.prod(1 - events[e] for e in path) for path in paths)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bounds, "_LISTED", 0 if by_series else 100)
        found = ask(deck, "rareevent(1; m)", "cutbound(1; m)", "pathbound(1; m)")
    assert found == close([sum(each), 1 - math.prod(1 - p for p in each), lower])


@given(trees(basics=False))
def test_disjoint_products_are_disjoint_and_complete(tree):
    deck, events, top = tree
    terms = [line[3:].split(" * ") for line in run(f"{deck}\npqcdf(m)").transcript.splitlines()[3:-3]]
    for failed in subsets(events):
        holding = sum(
            all(f == "1" or (f != "0" and (f[2:-1] in failed) == (f[0] == "Q")) for f in term) for term in terms
        )
        assert holding == top(failed)


@given(st.lists(st.floats(-9, 0).map(lambda power: 10**power), min_size=3, max_size=6), st.data(), st.floats(1e-3, 1e3))
def test_a_block_equals_its_dual_tree(rates, data, t):
    n, names = len(rates), " ".join(f"c{i}" for i in range(len(rates)))
    k = data.draw(st.integers(1, n))
    parts = "".join(f"KIND c{i} exp({rate!r})\n" for i, rate in enumerate(rates))
    block = f"block m\n{parts.replace('KIND', 'comp')}kofn a {k}, {n}, {names}\nparallel b c0 c0\nseries top a b\nend"
    tree = f"ftree m\n{parts.replace('KIND', 'basic')}kofn a {n - k + 1}, {n}, {names}\nand b c0 c0\nor top a b\nend"
    measures = [f"tvalue({t!r}; m)", f"1 - tvalue({t!r}; m)", "mean(m)", "variance(m)"]
    assert ask(block, *measures) == close(ask(tree, *measures))


@pytest.mark.parametrize("k", [1, 3, 4])
@pytest.mark.parametrize("inputs", ["x", "x x x x"])
def test_k_of_n_is_not_turned_round(k, inputs):
    def at_least(p):
        return sum(math.comb(4, j) * p**j * (1 - p) ** (4 - j) for j in range(k, 5))

    assert ask(f"block m\ncomp x prob(.1)\nkofn top {k},4,{inputs}\nend", "1 - sysprob(m)") == close([at_least(0.9)])
    assert ask(f"ftree m\nbasic x prob(.1)\nkofn top {k},4,{inputs}\nend", "sysprob(m)") == close([at_least(0.1)])


def test_binomial_tails_are_not_zero():
    deck = "format 8\nftree m(k, n, p)\nbasic x prob(p)\nkofn top k,n,x\nend"
    assert "1.00000000e-200" in run(f"{deck}\nexpr sysprob(m; 100, 100, .01)").transcript
    with mpmath.workdps(60):
        exact = mpmath.betainc(60, 99941, 0, 1e-7, regularized=True)
    assert ask(deck, "sysprob(m; 60, 1e5, 1e-7)") == close([exact])


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("", 0.1),
        ("not top a", 0.9),
        ("or top a", 0.1),
        ("repeat b prob(.2)\nnand n a b\nand x n a\nand y n b\nor top x y", 0.1 * 0.8 + 0.9 * 0.2),
        ("not n a\nor top a n", 1),
        ("not n a\nand top a n", 0),
        ("kofn top 2,3,a", 0.1),
        ("basic b prob(.2)\ntransfer c b\nand top b c", 0.2),
        ("basic b prob(.2)\ntransfer b c\nand top b c", 0.2),
        ("basic b prob(.2)\nand g b b\ntransfer h g\nand top g h", 0.04),
        ("basic b prob(.2)\nor g a b\nkofn top 2,2,g", 0.1 + 0.9 * 0.04),
    ],
)
def test_odd_trees(rows, expected):
    assert ask(f"ftree m\nrepeat a prob(.1)\n{rows}\nend", "sysprob(m)") == close([expected])


@pytest.mark.parametrize("n", [2, 80, 5000])
def test_moments_of_units_in_parallel(n):
    deck = f"block m\ncomp x exp(1e-4)\nkofn top 1,{n},x\nend"
    expected = [sum(1e4 / j for j in range(1, n + 1)), sum((1e4 / j) ** 2 for j in range(1, n + 1))]
    assert ask(deck, "mean(m)", "variance(m)") == close(expected)


def test_a_mean_across_twelve_orders_of_magnitude():
    deck = "block m\ncomp a hyperexp(1e3, 1 - 1e-9, 1e-9, 1e-9)\ncomp b prob(1e-30)\nparallel top a b\nend"
    assert ask(deck, "mean(m)", "pcont(m)") == close([1e-3 * (1 - 1e-9) + 1, 1e-30])


def test_a_deep_tree_with_a_shared_event():
    rows = "loop i,1,20000\nbasic e$(i) prob(1e-6)\nor g$(i) g$(i-1) e$(i)\nend\nand top g20000 g0"
    assert ask(f"ftree m\nrepeat g0 prob(.25)\n{rows}\nend", "sysprob(m)", "sysprob(m, g2)") == close(
        [0.25, 1 - 0.75 * (1 - 1e-6) ** 2]
    )


def test_many_sets_are_counted_and_cut_short():
    rows = "".join(f"basic a{i} prob(.1)\nbasic b{i} prob(.1)\nor g{i} a{i} b{i}\n" for i in range(70))
    deck = f"ftree m\n{rows}and top {' '.join(f'g{i}' for i in range(70))}\nend"
    transcript = run(f"{deck}\nmincuts(m)").transcript
    assert f"order 70: {2**70}\n" in transcript
    assert transcript.count("{") == 10_000
    assert ask(deck, "rareevent(0; m)", "cutbound(0; m)") == close([0.2**70] * 2)


def test_copies_are_numbered_in_sets_and_warned_of_in_importance():
    deck = "block m\ncomp x prob(.1)\nkofn top 2,3,x\nend"
    assert printed_sets(deck, "mincuts") == set(map(frozenset, itertools.combinations(["x#1", "x#2", "x#3"], 2)))
    assert ask(deck, "bimpt(0; m, x)") == close([0.18])
    assert "3 independent copies" in warnings_of(f"{deck}\nexpr bimpt(0; m, x)")


def test_sets_of_a_tree_with_negation_are_refused():
    assert "negation" in error_of("ftree m\nbasic a prob(.1)\nnot top a\nend\nmincuts(m)").message


def test_the_mean_of_a_falling_probability_comes_with_a_warning():
    deck = "ftree m\nbasic a defective(.5, 1)\nnot top a\nend\nexpr mean(m)"
    assert ask(deck) == close([-1])
    assert "negation" in warnings_of(deck)
    assert "negation" in warnings_of(deck.replace("expr mean", "cdf"))


def test_the_node_limit_is_a_clear_refusal():
    rows = "".join(f"repeat e{i} prob(.1)\n" for i in range(60))
    rows += "".join(f"and g{i} e{i} e{i * 7 % 60} e{(i * 23 + 5) % 60}\n" for i in range(60))
    deck = pysharpe.loads(f"ftree m\n{rows}or top {' '.join(f'g{i}' for i in range(60))}\nend\nexpr sysprob(m)\nend")
    with pytest.raises(pysharpe.DeckError, match="limit of 300 nodes"):
        deck.run(limits=pysharpe.Limits(nodes=300))


def test_a_count_of_thousands_of_digits():
    limit, written = sys.get_int_max_str_digits(), []
    sets = MinimalSets("cut", "m", ((4400, 10**4400),), ())
    TextReport(written.append).write(sets, Origin("deck.in", 1, (), Style()))
    assert "".join(written).count(f": 1{'0' * 4400}\n") == 2
    assert sys.get_int_max_str_digits() == limit


class TestReliabilityGraphs:
    BRIDGE = "relgraph m\ns a exp(1)\ns b exp(1)\na t exp(1)\nb t exp(1)\nbidirect\na b exp(1)\nend"

    def test_the_bridge(self):
        r = math.exp(-0.3)
        found = ask(self.BRIDGE, "1 - tvalue(.3; m)", "mean(m)", "bimpt(.3; m, b, a)")
        assert found == close([2 * r**2 + 2 * r**3 - 5 * r**4 + 2 * r**5, 49 / 60, 2 * r**2 * (1 - r) ** 2])

    def test_series_and_parallel_edges_equal_a_block(self):
        graph = "relgraph m\ns a exp(1)\ns a exp(2)\na t weibull(1, 2)\ns t exp(3)\nend"
        block = "block m\ncomp a exp(1)\ncomp b exp(2)\ncomp c weibull(1, 2)\ncomp d exp(3)\n"
        block += "parallel p a b\nseries s p c\nparallel top s d\nend"
        assert ask(graph, "tvalue(1e-5; m)", "mean(m)") == close(ask(block, "tvalue(1e-5; m)", "mean(m)"))

    @settings(max_examples=settings().max_examples * 3)
    @given(st.lists(st.tuples(st.integers(1, 5), st.integers(1, 5), st.booleans(), chances), max_size=7), st.booleans())
    def test_random_graphs_against_enumeration(self, extra, shared):
        edges = [(0, 1, False, 0.1), (1, 2, False, 0.2), (2, 6, False, 0.3)]
        edges += [(0, 3, False, 0.3), (4, 6, False, 0.4), (3, 4, False, 0.5), (3, 5, False, 0.5), (5, 2, False, 0.5)][
            : 5 * bool(extra)
        ]
        edges += extra[:5]
        lines = [[f"{a} {b} prob({p!r})" for a, b, both, p in edges if both == two_way] for two_way in (False, True)]
        deck = "\n".join(["relgraph m", *lines[0], "1 6 transfer 0 1" * shared, "bidirect", *lines[1], "end"])

        def cut(failed):
            arcs = [(a, b) for at, (a, b, _, _) in enumerate(edges) if at not in failed] + [(1, 6)] * (
                shared and 0 not in failed
            )
            arcs += [(b, a) for at, (a, b, both, _) in enumerate(edges) if both and at not in failed]
            reached = {0}
            for _ in range(6):
                reached |= {b for a, b in arcs if a in reached}
            return 6 not in reached

        assert ask(deck, "sysprob(m)") == close([enumerated({at: edge[3] for at, edge in enumerate(edges)}, cut)])

    def test_a_six_by_six_grid(self):
        """Its 1,262,816 corner-to-corner paths are a published count (OEIS A007764); 252 are shortest."""
        rows = "loop i,0,5\nloop j,0,4\n$(i)_$(j) $(i)_$(j+1) prob(.1)\n$(j)_$(i) $(j+1)_$(i) prob(.1)\nend\nend"
        deck = f"relgraph m\ns 0_0 prob(0)\n5_5 t prob(0)\nbidirect\n{rows}\nend"
        transcript = run(f"{deck}\nminpaths(m)").transcript
        assert "system m: 1262816\n" in transcript
        assert "order 12: 252\n" in transcript

    def test_open_ends_ask_for_one_way_edges(self):
        assert "one-way edges" in str(error_of("relgraph m\nbidirect\na b exp(1)\nend\nexpr mean(m)"))
