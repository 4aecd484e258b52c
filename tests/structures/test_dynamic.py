"""Dynamic gates against closed forms and a plain explorer."""

import math

import pytest
from dynamic_oracle import Tree, random_tree, unreliability
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import ask, close, error_of, run, values, warnings_of

from pysharpe.solvers.dynamic import exploration

F = -math.expm1(-1)  # of one event at t = 1


def tree(rows, events="a b c s x"):
    """Events of rate 1, those that the rows mention."""
    used = [f"repeat {name} exp(1)" for name in events.split() if name in rows.replace(";", " ").split()]
    return "\n".join(["ftree t", *used, *rows.split("; "), "end"])


def erlang(stages, t=1):
    return stats.gamma.cdf(t, stages)


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("pand top a b c", F**3 / 6),
        ("pand top a a", F),
        ("or g a b; pand top a g", (1 - math.exp(-2)) / 2),
        ("spare top a s", F**2),
        ("dormant s 0; dormant b 0; spare top a s b", erlang(3)),
        ("dormant s 0; dormant b 0; or g s b; spare top a g", F**2),
        ("dormant s 0; dormant b 0; spare g s b; spare top a g", erlang(3)),
        ("dormant s 0; spare rival a s; spare top b s", F**2),
        ("dormant s 0; spare g a s; spare h b a; and top g h", erlang(2) * F),
        ("dormant s 0; spare g a s; and top g s", F**2),
        ("seq q a b c; or top c", erlang(3)),
        ("and top a b; seq q a b", erlang(2)),
        ("or top b; seq q a b; fdep f x b", 1 - math.exp(-1) - math.exp(-2)),
        ("pand top a b; fdep f b a", F**2 / 2),
        ("and top a b; fdep f a b; fdep g b a", 1 - math.exp(-2)),
        ("or top c; fdep f b c; fdep g a b; fdep h x a", 1 - math.exp(-4)),
        ("pand g a b; not top g", 1 - F**2 / 2),
        ("basic y exp(1); pand g a b; and h g y; or top h h", F**2 / 2 * (1 - math.exp(-2))),
    ],
)
def test_closed_forms(rows, expected):
    assert ask(tree(rows), "tvalue(1; t)") == close([expected])


def test_dependent_events_fail_in_the_order_written():
    assert ask(tree("pand top a b; fdep f x a b"), "pinf(t)") == close([1 / 3])
    assert ask(tree("pand top a b; fdep f x b a"), "pinf(t)") == close([2 / 3])


@settings(max_examples=2 * settings.default.max_examples)
@given(st.integers(0, 10**6), st.data())
def test_random_trees_and_their_inner_gates(seed, data):
    drawn = random_tree(seed)
    inner = data.draw(st.sampled_from([*drawn.gates, *drawn.events]))
    expected = [unreliability(drawn, 1), unreliability(drawn, 1, inner)]
    assert ask(drawn.deck(), "tvalue(1; t)", f"tvalue(1; t, {inner})") == pytest.approx(expected, rel=1e-9, abs=1e-15)


def test_batches_of_any_size_give_one_chain(monkeypatch):
    monkeypatch.setattr(exploration, "_BATCH_CELLS", 1)
    drawn = random_tree(10)
    assert ask(drawn.deck(), "tvalue(1; t)") == close([unreliability(drawn, 1)], 1e-9)


COLD = tree("dormant s 0; spare top a s")


def test_both_tails_the_density_and_the_moments():
    found = ask(COLD, "tvalue(1e-30; t)", "1 - tvalue(200; t)", "pdf(2; t)", "mean(t)", "variance(t)")
    assert found == close([5e-61, 201 * math.exp(-200), 2 * math.exp(-2), 2, 2], 1e-9)


def test_in_a_hierarchy():
    assert ask(COLD + "\nblock m\ncomp u cdf(t)\nseries both u u\nend", "mean(m)") == close([5 / 4], 1e-9)


@pytest.mark.parametrize("spares", [1, 70])
def test_a_loop_over_rates_with_small_and_large_chains(spares):
    rows = "".join(f"repeat s{i} exp(r)\ndormant s{i} d\n" for i in range(spares + 1))
    model = f"ftree t(r, d)\n{rows}spare top {' '.join(f's{i}' for i in range(spares + 1))}\nend"
    found = values(f"{model}\nloop r, 0, 2\nexpr tvalue({spares}; t; r, 0)\nend")
    assert found == close([erlang(spares + 1, r * spares) for r in range(3)], 1e-8)


def test_rates_that_stop_being_equal():
    model = tree("repeat y exp(r); kofn g 2, 2, a y; pand top g x")
    found = values(f"bind r 1\n{model}\nexpr pinf(t)\nbind r 3\nexpr pinf(t)")
    assert found == close([1 - (1 - 1 / 2 - 1 / (r + 1) + 1 / (r + 2)) for r in (1, 3)])


def test_the_rest_may_have_any_distribution():
    model = tree("basic w weibull(1, 2); pand g a b; pand h a c; or inner g w; or top inner h")
    either = ask(tree("pand g a b; pand h a c; or top g h"), "tvalue(1; t)")[0]
    assert either == close(F**2 - F**3 / 3)
    assert ask(model, "tvalue(1; t)", "bimpt(1; t, w)") == close([1 - (1 - either) * (1 - F), 1 - either])


def test_a_common_cause_fails_its_members_at_one_instant():
    assert ask(tree("ccf both beta(.5) a b; pand top a b"), "pinf(t)") == close([1 / 3])


def test_like_parts_are_explored_once(monkeypatch):
    calls = []
    monkeypatch.setattr(
        exploration._Rules, "start", lambda self, f=exploration._Rules.start: calls.append(1) or f(self)
    )
    rows = "loop i, 1, 30\nrepeat a$i exp(1)\nrepeat b$i exp(1)\npand g$i a$i b$i\nend"
    model = f"ftree t\n{rows}\nand top {' '.join(f'g{i}' for i in range(1, 31))}\nend"
    assert ask(model, "tvalue(1; t)") == close([(F**2 / 2) ** 30])
    assert len(calls) == 1


def vote(rates):
    events = "".join(f"repeat e{i} exp({rate})\n" for i, rate in enumerate(rates))
    names = " ".join(f"e{i}" for i in range(len(rates)))
    return f"ftree t\n{events}repeat x exp(1)\nkofn g {len(rates) // 2}, {len(rates)}, {names}\npand top g x\nend"


def test_like_events_are_only_counted():
    assert ask(vote([1] * 60), "pinf(t)") == close([30 / 61])


def units(count, kind, k, rate_of_last=1):
    """Units that share two spares. Each also fails by a pair in order."""
    events, gates = {"s": (1, 0.5), "z": (0.7, 0)}, {}
    for i in range(count):
        events |= {f"p{i}": (rate_of_last if i == count - 1 else 1, 1), f"a{i}": (0.5, 1)}
        gates |= {f"g{i}": ("spare", [f"p{i}", "s", "z"]), f"u{i}": (kind, [f"g{i}", f"a{i}"])}
    return Tree(events, gates | {"top": (k, [f"u{i}" for i in range(count)])}, [])


@pytest.mark.parametrize("kind", ["or", "pand"])
@pytest.mark.parametrize("rate_of_last", [1, 2])
@pytest.mark.parametrize("constraints", [[], [("seq", ["a0", "a1"])], [("fdep", ["a2", "p1", "p0"])]])
def test_like_subtrees_and_what_sets_them_apart(kind, rate_of_last, constraints):
    drawn = units(3, kind, 2, rate_of_last)._replace(constraints=constraints)
    assert ask(drawn.deck(), "tvalue(1; t)") == close([unreliability(drawn, 1)], 1e-9)


def test_many_like_units_that_share_spares():
    rows = "".join(f"repeat p{i} exp(1)\nspare g{i} p{i} s z\n" for i in range(40))
    top = f"kofn top 10, 40, {' '.join(f'g{i}' for i in range(40))}"
    model = f"ftree t\nrepeat s exp(1)\nrepeat z exp(1)\ndormant s 0\ndormant z 0\n{rows}{top}\nend"
    assert ask(model, "mean(t)") == close([2 / 40 + sum(1 / (40 - i) for i in range(10))])


def test_the_limit_on_states(cli, tmp_path):
    (tmp_path / "a.in").write_text(vote(range(1, 11)) + "\nexpr tvalue(1; t)\nend\n")
    status, _, error = cli("a.in", "--max-states", "100")
    assert status != 0
    assert "a.in:14:" in error
    assert "limit of 100 states" in error
    assert cli("a.in", "--max-states", "400")[0] == 0


def test_the_limit_on_transitions(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(exploration, "MIN_TRANSITIONS", 0)
    (tmp_path / "a.in").write_text(vote(range(1, 11)) + "\nexpr tvalue(1; t)\nend\n")
    assert "limit of 400 transitions" in cli("a.in", "--max-states", "400")[2]


@pytest.mark.parametrize(
    ("rows", "line", "cause"),
    [
        ("spare g a s; spare h a b; and top g h", "spare h", "already the primary of 'g'"),
        ("or g a x; or h b x; spare top g h", "spare top", "'g' and 'h' overlap"),
        ("and top a b; fdep f x top", "fdep", "'top' is a gate"),
        ("or top a; fdep f a", "fdep", "needs a name, then a trigger"),
        ("or top a; seq q a", "seq", "two inputs"),
        ("or top a; seq q a b a", "seq", "twice"),
        ("or top a; seq top a b", "seq", "defined twice"),
        ("seq q a b; or top q", "or", "not defined"),
        ("and top b c; seq q a top; fdep f x b", "seq", "out of turn"),
        ("not g a; pand top g b", "pand", "negation"),
        ("not g a; pand h a b; or top g h", "not", "negation"),
        ("basic y exp(1); pand top a y", "pand", "'y' is 'basic'"),
        ("basic y exp(1); pand g a b; and h a y y; or top g h", "basic", "independent copies"),
        ("basic y exp(1); pand g a b; pand h a c; or k g y; kofn v 2, 3, k; or top v h", "basic", "independent copies"),
        ("repeat y weibull(1, 2); pand top a y", "repeat y", "must be exp"),
        ("repeat y inst_unavail(1, 2); or top a; fdep f y a", "fdep", "may be repaired"),
        ("dormant s 1.5; spare top a s", "dormant", "outside [0, 1]"),
        ("dormant s 0; dormant s 1; spare top a s", "dormant s 1", "two dormancy factors"),
        ("dormant z 0; spare top a s", "dormant", "'z' is not defined"),
    ],
)
def test_ill_formed_trees(rows, line, cause):
    error = error_of(tree(rows) + "\nexpr tvalue(1; t)")
    assert cause in error.message
    assert tree(rows).split("\n")[error.line - 1].startswith(line)


@pytest.mark.parametrize(
    "asked",
    [
        *(f"{name}(t)" for name in ("mincuts", "minpaths", "pqcdf")),
        *(f"{name}(1; t)" for name in ("importance", "rankcuts", "expr rareevent", "expr cutbound", "expr pathbound")),
        *(f"expr {name}(1; t, s)" for name in ("bimpt", "cimpt", "dimpt", "rawimpt", "rrwimpt")),
        "expr simpt(t, s)",
        "pms m\n1 t 1\nend\nexpr tvalue(1; m)",
    ],
)
def test_what_needs_a_static_tree(asked):
    assert "dynamic" in error_of(f"{COLD}\n{asked}").message


def test_warnings():
    assert "under no spare gate" in warnings_of(tree("dormant a 0; or top a") + "\nexpr tvalue(1; t)")
    assert "active from the start" in warnings_of(tree("dormant s 0; spare g a s; and top g s") + "\nexpr mean(t)")
    assert not run(tree("spare rival a s; spare top b s; fdep f x b; seq q c a") + "\nexpr mean(t)").warnings
