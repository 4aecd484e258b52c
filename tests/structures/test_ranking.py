"""`importance` and `rankcuts` against enumeration and closed forms, and in every kind of output."""

import csv
import json
import math
import random

import mpmath
import pytest
from support import ask, close, error_of, make_files, run, values, warnings_of

FIGURES = ("probability", "birnbaum", "criticality", "diagnosis", "raw", "rrw")
PAIR = "ftree m\nrepeat a prob(.1)\nrepeat b prob(.2)\nrepeat c prob(.3)\nor g b c\nand top a g\nend\n"


def figures(deck):
    """By the name in brackets, and then by the figure."""
    found = {}
    for record in run(deck).records:
        name, key = record.label.partition("[")[2].split("].")
        found.setdefault(name, {})[key] = record.value
    return found


def random_tree(seed):
    """The deck, the probability of each event under the top, and the sets of events that fail it."""
    rng = random.Random(seed)
    sizes = [0.0, 1.0, 1 - 1e-12, 1e-9, 1e-20, 1e-70, *(rng.random() for _ in range(6))]
    chances = {f"e{i}": rng.choice(sizes[2 * (seed % 3 > 0) :]) for i in range(rng.randint(2, 7))}
    lines, gates = [f"repeat {name} prob({p!r})" for name, p in chances.items()], {}
    under = {name: {name} for name in chances}
    for name in (f"g{i}" for i in range(rng.randint(1, 7))):
        inputs = list(dict.fromkeys([*[*gates][-1:] * (rng.random() < 0.8), *rng.sample([*under], rng.randint(1, 2))]))
        inputs = list(dict.fromkeys(inputs + rng.sample([*chances], rng.randint(0, 2))))
        k, negated = rng.randint(1, len(inputs)), seed % 2 and rng.random() < 0.4
        gates[name], under[name] = (k, inputs, negated), set().union(*map(under.get, inputs))
        lines.append(f"{'n' * negated}kofn {name} {k}, {len(inputs)}, {' '.join(inputs)}")

    def fails(failed):
        true = set(failed)
        for gate, (k, inputs, negated) in gates.items():
            if (sum(each in true for each in inputs) >= k) != negated:
                true.add(gate)
        return name in true

    used = sorted(under[name])
    states = [frozenset(e for i, e in enumerate(used) if bits >> i & 1) for bits in range(1 << len(used))]
    return "\n".join(["ftree m", *lines, "end\n"]), {e: chances[e] for e in used}, list(filter(fails, states))


def enumerated(chances, failing):
    exact = {name: mpmath.mpf(p) for name, p in chances.items()}
    return mpmath.fsum(mpmath.fprod(p if e in state else 1 - p for e, p in exact.items()) for state in failing)


@pytest.mark.parametrize("seed", range(90))
def test_importance_agrees_with_enumeration(seed):
    deck, chances, failing = random_tree(seed)
    found = figures(deck + "importance(0; m)")
    assert set(found) == set(chances)
    with mpmath.workdps(600):
        if (top := enumerated(chances, failing)) < 1e-200:
            return
        for name, p in chances.items():
            yes, no = (enumerated(chances | {name: outcome}, failing) for outcome in (1, 0))
            expected = [p, yes - no, (yes - no) * p / top, yes * p / top, yes / top, top / no if no else math.inf]
            assert [found[name][key] for key in FIGURES] == close(expected)
        singly = [f"{measure}(0; m, {name})" for measure in ("dimpt", "rawimpt", "rrwimpt")[: 2 + bool(no)]]
        assert ask(deck, *singly) == close(expected[3:][: len(singly)])
    order = [row["criticality"] for row in found.values()]
    assert order == close(sorted(order, reverse=True))


@pytest.mark.parametrize("seed", range(120))
def test_ranked_sets_agree_with_enumeration(seed):
    deck, chances, failing = random_tree(seed)
    certain, impossible = ({e for e, p in chances.items() if p == end} for end in (1, 0))
    cuts = [state - certain for state in failing if certain <= state and not state & impossible]
    expected = {
        ", ".join(sorted(cut)): math.prod(map(chances.get, cut)) for cut in cuts if not any(o < cut for o in cuts)
    }
    found = {name: row["probability"] for name, row in figures(deck + "rankcuts(0; m) 99").items()}
    assert found == pytest.approx(expected, rel=1e-12, abs=0)
    best = [row["probability"] for row in figures(deck + "rankcuts(0; m) 2").values()]
    assert best == close(sorted(expected.values(), reverse=True)[:2])


def test_an_event_with_nearly_all_the_risk_keeps_its_digits():
    deck = (
        "ftree m\nrepeat a prob(.1)\nrepeat b prob(1e-20)\nrepeat c prob(1e-20)\nor g a b\nor h a c\nand top g h\nend\n"
    )
    assert figures(deck + "importance(0; m)")["a"]["rrw"] == close(1e39)
    assert ask(deck, "rrwimpt(0; m, a)", "1 - dimpt(0; m, a)") == close([1e39, 9e-40])


@pytest.mark.parametrize("tiny", [1e-4, 1e-6, 1e-40, 1e-60, 1e-250])
def test_birnbaum_far_below_the_top_probability(tiny):
    events = f"repeat a prob(.5)\nrepeat b prob({tiny})\nrepeat c prob(.25)\nrepeat d prob(.5)"
    deck = f"ftree m\n{events}\nand g a b d\nand h c d\nand i b c\nor top g h i\nend\nimportance(0; m)"
    assert figures(deck)["a"]["birnbaum"] == close(tiny * 0.5 * 0.75)


@pytest.mark.parametrize("n", [3, 500])
def test_copies_have_the_importance_of_one(n):
    deck = f"block m\ncomp a prob(.001)\nkofn top {n}, {n}, a\nend\nimportance(0; m)"
    row, top = figures(deck)["a"], 1 - 0.999**n
    assert [row["birnbaum"], row["raw"], row["rrw"]] == close([0.999 ** (n - 1), 1 / top, top / (1 - 0.999 ** (n - 1))])
    assert "copies of 'a'" in warnings_of(deck)


def test_a_graph_with_parallel_edges():
    deck = "relgraph m\ns a prob(.1)\ns a prob(.2)\na t prob(.3)\nend\n"
    table = figures(deck + "importance(0; m)")
    assert [table[name]["birnbaum"] for name in ("s->a#1", "s->a#2", "a->t")] == close([0.14, 0.07, 0.98])
    sets = figures(deck + "rankcuts(0; m)")
    assert list(sets) == ["a->t", "s->a#1, s->a#2"]
    assert sets["a->t"]["share"] == close(0.3 / 0.314)


def test_the_best_of_very_many_sets():
    rows = "loop i, 1, 60\nrepeat a$(i) prob(.5)\nrepeat b$(i) prob(.25)\nor g$(i) a$(i) b$(i)\nend"
    deck = f"ftree m\n{rows}\nand top {' '.join(f'g{i}' for i in range(1, 61))}\nend\nrankcuts(0; m)"
    assert [row["probability"] for row in figures(deck).values()] == close([2.0**-60] + [2.0**-61] * 19)
    assert f"20 of {2**60}" in run(deck).transcript


def test_a_gate_and_arguments():
    deck = "ftree m(p)\nbasic a prob(p)\nbasic b prob(.2)\nnot n b\nor g a b\nand top g n\nend\n"
    assert values(deck + "rankcuts(0; m, g; .5) 3 - 2") == close([0.5, 0.5 / 0.6])
    assert "negation" not in warnings_of(deck + "rankcuts(0; m, g; .5)")
    assert "negation" in warnings_of(deck + "rankcuts(0; m; .5)")


def test_a_system_that_cannot_have_failed():
    deck = "block m\ncomp a exp(1)\ncomp b exp(2)\nseries top a b\nend\n"
    assert run(deck + "importance(0; m)").transcript.count("infinite") == 2
    assert "undefined" in warnings_of(deck + "importance(0; m)")
    assert "0 of 0" in run(deck + "rankcuts(0; m)").transcript
    assert values(deck + "eval(m, a) 0 3 1 dimpt") == close(
        [0, *(math.expm1(-t) / math.expm1(-3 * t) for t in (1, 2, 3))]
    )
    assert "infinite" in error_of(deck + "expr rawimpt(0; m, a)").message


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("expr rrwimpt(0; m, a)", "infinite"),
        ("expr importance(m)", "is a statement"),
        ("rankcuts(0; m) 0", "number of sets"),
        ("rankcuts(0; m) 100001", "at most 100,000"),
        ("rankcuts(0; m, x)", "no gate 'x'"),
        ("importance(0; m, g)", "takes only"),
        ("markov c\n1 0 1\nend\n1 1\nend\nimportance(1; c)", "no meaning"),
    ],
)
def test_refusals(line, cause):
    assert cause in error_of(PAIR + line).message


def test_a_deck_keeps_its_own_names():
    deck = "bind\nimportance 2\nrawimpt 3\nend\nfunc dimpt(x) x\nfunc rankcuts(x)\nimportance*x\nend\n"
    chain = "markov c\nimportance rankcuts 4\nend\nimportance (1)\nend\n"
    assert ask(deck + chain, "rankcuts(dimpt(rawimpt))", "mean(c)") == close([6, 0.25])


def test_every_output_has_the_tables_of_a_loop(cli):
    make_files({"a.in": PAIR + "loop t, 1, 3\nimportance(t; m)\nrankcuts(t; m) 1\nend\nend\n"})
    results = json.loads(cli("a.in", "--output-format", "json")[1], parse_constant=pytest.fail)["decks"][0]["results"]
    table, ranked = results[-2:]
    assert (table["type"], table["indices"], table["events"][0]["rrw"]) == ("importance", {"t": 3}, "Infinity")
    assert (ranked["type"], ranked["count"], ranked["sets"][0]["events"]) == ("ranked_sets", 2, ["a", "c"])
    rows = list(csv.DictReader(cli("a.in", "--output-format", "csv")[1].splitlines()))
    assert len(rows) == 3 * (18 + 2)
    assert (rows[-1]["label"], float(rows[-1]["value"])) == ("rankcuts(t; m)[a, c].share", close(0.03 / 0.044))
    assert cli("a.in", "--report", "a.html")[0] == 0
    with open("a.html", encoding="utf-8") as file:
        page = file.read()
    assert page.count(">infinite</td>") == page.count(">{a, c}</td>") == 3


def test_gates_are_drawn_with_their_symbols(cli):
    make_files({"a.in": PAIR + "end\n"})
    drawing = cli("draw", "a.in")[1]
    assert 'or", shape=triangle' in drawing
    assert 'and", shape=house' in drawing
