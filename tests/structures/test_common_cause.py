"""Common-cause groups against closed forms and enumeration."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ask, close, command, error_of, run, warnings_of


def tree(law, model, size=2, k=2):
    members = " ".join(names := [f"e{i}" for i in range(size)])
    events = "".join(f"repeat {name} {law}\n" for name in names)
    return f"ftree t\n{events}kofn top {k}, {size}, {members}\nccf g {model} {members}\nend"


def enumerated(chances, size, k):
    """`chances` has the probability of an event that fails one given set, for each size of set."""
    failed = {frozenset(): 1.0}
    for order, chance in enumerate(chances, 1):
        for subset in itertools.combinations(range(size), order):
            after = dict.fromkeys([*failed, *(each.union(subset) for each in failed)], 0.0)
            for each, weight in failed.items():
                after[each] += weight * (1 - chance)
                after[each.union(subset)] += weight * chance
            failed = after
    return sum(weight for each, weight in failed.items() if len(each) >= k)


FACTOR = st.floats(0, 1).map(lambda x: round(x, 6))


@given(st.integers(1, 4), st.sampled_from([1e-30, 0.01, 0.9]), FACTOR, FACTOR, FACTOR)
def test_the_shares_of_each_model(k, q, b, g, d):
    letters = [1 - b, b * (1 - g) / 3, b * g * (1 - d) / 3, b * g * d]
    a = np.array([1, b, g, d]) / (1 + b + g + d)
    alphas = a * [1, 2 / 3, 1, 4] / (a @ [1, 2, 3, 4])
    for model, shares in (
        (f"beta({b})", [1 - b, 0, 0, b]),
        (f"mgl({b}, {g}, {d})", letters),
        (f"mgl({b})", [1 - b, b / 3]),
        (f"alpha({', '.join(map(repr, a.tolist()))})", alphas),
    ):
        expected = enumerated([q * share for share in shares], 4, k)
        assert ask(tree(f"prob({q})", model, 4, k), "sysprob(t)") == close([expected], 1e-9), model


@pytest.mark.parametrize(
    ("law", "survival"),
    [
        ("exp(.5)", math.exp(-1)),
        ("weibull(.5, 2)", math.exp(-2)),
        ("erlang(2, .5)", 2 * math.exp(-1)),
        ("tested(.5, 1.5)", math.exp(-0.25)),
    ],
)
def test_a_distribution_in_time_has_its_hazard_split(law, survival):
    own, common = survival**0.9, survival**0.1
    found = ask(tree(law, "beta(.1)"), "1 - tvalue(2; t)", "1 - tvalue(2; t, e0)", "bimpt(2; t, g)", "bimpt(2; t, e0)")
    assert found == close([common * (1 - (1 - own) ** 2), survival, 1 - (1 - own) ** 2, common * (1 - own)])


def test_the_mean_of_a_pair_and_a_swept_factor():
    betas = np.linspace(0, 1, 6)
    deck = run("bind b .5\n" + tree("exp(1)", "beta(b)"))
    assert deck.evaluate("mean(t)", b=betas).tolist() == close(2 - 1 / (2 - betas), 1e-9)
    assert deck.evaluate("tvalue(1; t)", b=betas).tolist() == close(1 - 2 / math.e + np.exp(betas - 2))


def test_added_events_appear_in_sets():
    assert "{g}" in run(tree("exp(1)", "beta(.1)") + "\nmincuts(t)").transcript
    assert "{g[e0,e2]}" in run(tree("exp(1)", "mgl(.1, .2)", 3) + "\nmincuts(t)").transcript


def test_members_may_be_written_differently_and_in_a_loop():
    text = "ftree t\nloop i, 1, 2\nrepeat e$(i) exp(1)\nend\nrepeat e3 exp(2/2)\n"
    text += "ccf g beta(1) e1 e2 e3\nand top e1 e2 e3\nend"
    assert ask(text, "mean(t)") == close([1], 1e-9)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("repeat e1", "basic e1", "not a 'repeat' event"),
        ("e1 exp(1)", "e1 exp(1.000001)", "have one distribution"),
        ("beta(.1)", "beta(1.1)", "outside [0, 1]"),
        ("beta(.1)", "mgl(.1, .1)", "the most is 1"),
        ("beta(.1)", "alpha(0, 0)", "all 0"),
        ("beta(.1) e0 e1", "beta(.1) e0", "two members"),
        ("beta(.1) e0 e1", "beta(.1) e0 e0", "already in the group"),
        ("beta(.1) e0 e1", "beta(.1) e0 e9", "not defined above"),
        ("ccf g", "ccf top", "defined twice"),
    ],
)
def test_bad_groups(old, new, message):
    error = error_of(tree("exp(1)", "beta(.1)").replace(old, new) + "\nexpr tvalue(1; t)")
    assert message in error.message
    assert error.line == 5


def test_limits_and_doubts():
    assert "the limit is 5,000" in error_of(tree("exp(1)", f"mgl({'.1,' * 11}.1)", 13) + "\nexpr mean(t)").message
    assert "too little to split" in error_of(tree("erlang(2, 1)", "beta(.01)") + "\nexpr tvalue(1000; t)").message
    assert "do not sum to 1" in warnings_of(tree("exp(1)", "alpha(.5, .1)") + "\nexpr mean(t)")


def test_a_drawing_shows_the_factors_as_typed():
    deck = tree("exp(1)", "mgl((beta), .5)", 3) + "\nend\n"
    assert b"common cause mgl((beta), .5)" in command("draw", "-", stdin=deck.encode()).stdout


def test_repaired_members():
    own, common = 0.9 * 0.25, 0.1 * 0.25
    found = ask(tree("ss_unavail(1, 3)", "beta(.1)"), "sysprob(t)", "frequency(0; t)")
    assert found == close([common + (1 - common) * own**2, (1 - common) * (0.1 * (1 - own**2) + 1.8 * own * (1 - own))])
    own, common = (rate / (rate + 3) * -math.expm1(-rate - 3) for rate in (0.9, 0.1))
    assert ask(tree("inst_unavail(1, 3)", "beta(.1)"), "tvalue(1; t)") == close([common + (1 - common) * own**2])


@pytest.mark.parametrize("law", ["ss_unavail(2, 3)", "inst_unavail(2, 3)", "inst_unavail(2, 0)", "tested(2, 0.1)"])
@pytest.mark.parametrize(("model", "series_rate"), [("beta(.1)", 3.8), ("mgl(.25)", 3.5)])
def test_a_group_keeps_each_members_failure_rate(law, model, series_rate):
    text = f"ftree t\nrepeat a {law}\nrepeat b {law}\nccf c {model} a b\nor top a b\nend"
    assert ask(text, "mttf(t, a)", "mttf(t)") == close([0.5, 1 / series_rate])


def test_a_transfer_of_a_member_has_its_importance():
    text = "ftree t\nrepeat a prob(.2)\nrepeat b prob(.2)\ntransfer z a\nccf c beta(.5) a b\nand top z b\nend"
    assert ask(text, "bimpt(0; t, z)") == close([0.9 * 0.1])


def test_members_with_staggered_tests_are_not_alike():
    text = tree("tested(1, 2)", "beta(.1)").replace("e1 tested(1, 2)", "e1 tested(1, 2, 1)")
    assert "have one distribution" in error_of(text + "\nexpr avgvalue(4; t)").message


def test_a_member_outside_the_tree_still_counts():
    text = tree("exp(1)", "mgl(.1)", 3).replace("kofn top 2, 3, e0 e1 e2", "and top e0 e1")
    assert warnings_of(text + "\nexpr tvalue(1; t)") == ""
    own = -math.expm1(-0.95)
    assert ask(text, "1 - tvalue(1; t)") == close([math.exp(-0.05) * (1 - own**2)])
