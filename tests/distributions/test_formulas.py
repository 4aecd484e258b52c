"""Formulas in t: against closed forms, and against the numeric solvers."""

import json
import math
import re

import mpmath
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ask, chain_text, close, error_of, run, transient, values

from pysharpe.events import Monitor
from pysharpe.interpreter.options import Options
from pysharpe.report.data import JsonDocument
from pysharpe.runner import run_into
from pysharpe.syntax.parser import parse_text


def formulas(deck):
    parts = []
    document = JsonDocument(parts.append)
    assert run_into([document], parse_text(deck + "\nend", "deck.in"), Options(), Monitor()) is None
    document.close()
    return json.loads("".join(parts))["decks"][0]["results"]


def terms(deck):
    return [(complex(*t["coefficient"]), t["power"], complex(*t["exponent"])) for t in formulas(deck)[0]["terms"]]


def agrees(found, t, expected):
    """To the rounding of the coefficients as doubles."""
    parts = [a * t**k * mpmath.exp(b * t) for a, k, b in found]
    return abs(sum(parts) - expected) <= 1e-12 * sum(map(abs, parts)) + 1e-250


def same_terms(found, expected):
    assert [k for _, k, _ in found] == [k for _, k, _ in expected]
    for column in (0, 2):
        assert [term[column] for term in found] == pytest.approx(
            [complex(term[column]) for term in expected], rel=1e-12, abs=0
        )


rates = st.one_of(st.sampled_from([1.0, 2.0, 0.1, 0.2, 0.3]), st.floats(-6, 2).map(lambda power: 10**power))
edge_sets = st.dictionaries(
    st.tuples(st.integers(0, 4), st.integers(0, 5)).filter(lambda p: p[0] != p[1]), rates, max_size=9
)


@given(edge_sets, st.floats(0.1, 100))
def test_random_chains_against_the_numeric_solver(edges, t):
    edges = {(i, i + 1): 1.0 for i in range(5)} | edges
    deck = chain_text(edges)
    for subject in ("m", "m, 2"):
        assert agrees(terms(f"{deck}\ncdf({subject})"), t, ask(deck, f"tvalue({t!r}; {subject})")[0])


@given(
    st.lists(
        st.sampled_from(["exp(.1)", "exp(.3)", "erlang(2, .2)", "prob(.3)", "standbyE(.1, .2)", "inst_unavail(1, 2)"]),
        min_size=4,
        max_size=4,
    )
)
def test_random_trees_against_the_numeric_solver(laws):
    events = "".join(f"repeat e{i} {law}\n" for i, law in enumerate(laws))
    deck = f"ftree m\n{events}basic x exp(.2)\nkofn v 2,3,x\nand a e0 e1 v\nand b e1 e2\nkofn top 2,4,a b e3 e0\nend"
    assert agrees(terms(f"{deck}\ncdf(m)"), 3.0, ask(deck, "tvalue(3; m)")[0])


def test_eighty_units_in_parallel():
    deck = "block m\ncomp x exp(.1)\nkofn top 1,80,x\nend"
    same_terms(terms(f"{deck}\ncdf(m)"), [((-1) ** j * math.comb(80, j), 0, -0.1 * j) for j in range(81)])
    assert values(f"{deck}\neval(m) .1 .1 1") == close([(-math.expm1(-0.01)) ** 80])


@pytest.mark.parametrize("gap", [1e-7, 1e-13])
@pytest.mark.parametrize("kind", ["markov", "graph", "semimark"])
def test_three_stages_whose_rates_nearly_agree(kind, gap):
    stages = [1.0, 1 + gap, 1 + 2 * gap]
    edges = {(i, i + 1): rate for i, rate in enumerate(stages)}
    deck = {
        "markov": chain_text(edges),
        "graph": "graph m\n0 1\n1 2\nend\n" + "".join(f"dist {i} exp({r!r})\n" for i, r in enumerate(stages)) + "end",
        "semimark": "semimark m uncond\n"
        + "".join(f"{i} {i + 1} exp({r!r})\n" for i, r in enumerate(stages))
        + "end\nend",
    }[kind]
    expected = [(-math.prod(o / (o - r) for o in stages if o != r), 0, -r) for r in stages]
    same_terms(terms(f"{deck}\ncdf(m)"), [(1, 0, 0), *expected])
    found = ask(deck, "value(1e-9; m)", "value(2; m)", "1 - value(300; m)", "mean(m)", "variance(m)")
    tails = [transient(edges, 1e-9)[3], transient(edges, 2)[3], sum(transient(edges, 300)[:3])]
    assert found == close([*tails, sum(1 / r for r in stages), sum(1 / r**2 for r in stages)])


def test_exponents_that_differ_only_by_rounding_merge():
    found = terms("markov m\na b .1 + .2\nb c .3\nend\nend\ncdf(m)")
    same_terms(found, [(-0.3, 1, -0.3), (1, 0, 0), (-1, 0, -0.3)])


def test_terms_that_are_zero_but_for_rounding_are_left_out():
    """Both states fail at the rate .1, so the rate between them cannot show."""
    found = terms("markov m\na b .7\na c .3 - .2\nb c .1\nend\nend\ncdf(m)")
    same_terms(found, [(1, 0, 0), (-1, 0, -0.1)])
    found = terms("markov m\na b .7 - .1\na c .1\nb c .1\nend\nend\ncdf(m)")
    same_terms(found, [(1, 0, 0), (-1, 0, -0.1)])


def test_a_stiff_cycle_keeps_its_small_terms():
    edges = {(0, 1): 2e-9, (1, 0): 1.0, (1, 2): 1e-9}
    with mpmath.workdps(80):
        total, product = mpmath.fsum(edges.values()), mpmath.mpf(2e-9) * 1e-9
        slow, fast = ((total + sign * mpmath.sqrt(total**2 - 4 * product)) / 2 for sign in (-1, 1))
        expected = [(1, 0, 0), (-fast / (fast - slow), 0, -slow), (slow / (fast - slow), 0, -fast)]
    same_terms(terms(f"{chain_text(edges)}\ncdf(m)"), expected)


def test_repeated_eigenvalues_within_a_cycle():
    """This ring's generator has the defective eigenvalue -3."""
    found = terms(chain_text({(0, 1): 1.0, (1, 2): 1.0, (2, 0): 4.0}) + "\ncdf(m, 0)")
    same_terms(found, [(2 / 3, 1, -3), (4 / 9, 0, 0), (5 / 9, 0, -3)])


def test_many_equal_units_have_few_distinct_eigenvalues():
    edges = {(s, s ^ 1 << bit): 0.7 if s >> bit & 1 else 0.1 for s in range(32) for bit in range(5)}
    expected = [(math.comb(5, j) * (7 / 8) ** (5 - j) / 8**j, 0, -0.8 * j) for j in range(6)]
    same_terms(terms(f"{chain_text(edges)}\ncdf(m, 0)"), expected)


def test_complex_terms_print_as_waves_or_as_they_are():
    deck = chain_text({(0, 1): 1.0, (1, 2): 1.0, (2, 0): 1.0})
    waves, plain = run(f"{deck}\ncdf(m, 0)\nimag on\ncdf(m, 0)").transcript.split("information")[1:]
    assert " +  6.6667e-001 t(  0) exp(-1.5000e+000 t) cos  8.6603e-001 t\n" in waves
    assert "sin" not in waves
    assert " +  3.3333e-001+0.0000e+000i t(  0) exp(-1.5000e+000-8.6603e-001i t)\n" in plain


def test_the_layout_of_masses():
    assert run("block m\ncomp x mixture(.25, .5, 2)\nend\ncdf(m)").transcript == (
        "\nCDF for system m:\n\nprobability at zero: 2.5000e-001\n\nprobability at infinity: 2.5000e-001\n"
        "\ncontinuous probability: 5.0000e-001\n\n    7.5000e-001 t(  0) exp( 0.0000e+000 t)\n"
        " + -5.0000e-001 t(  0) exp(-2.0000e+000 t)\n\nmean and variance are conditional on finite time\n"
        f"\nmean: 3.3333e-001\nvariance: 2.2222e-001\n\n{'-' * 43}\n\n"
    )


def test_leaving_a_state():
    (found,) = formulas("markov m\na b 1\na c 3\nb d 2\nend\nend\nlcdf(m, b)")
    assert [found["probability"], found["mean"]] == close([0.25, 0.75])
    same_terms(terms("markov m\na b 1\na c 3\nb d 2\nend\nend\nlcdf(m, b)"), [(1, 0, 0), (-2, 0, -2), (1, 0, -4)])


def test_reward_passes_through_states_that_earn_nothing():
    deck = "markov m\nup down 2\ndown up 3\ndown dead 1\nreward\nup 5\nend\ndown 1\nend"
    assert ask(deck, "rvalue(0; m)", "rvalue(4; m)") == close([0.25, 1 - 0.75 * math.exp(-0.4)])
    same_terms(terms(f"{deck}\nreward(m)"), [(1, 0, 0), (-0.75, 0, -0.1)])
    assert re.search(r"r +F\(r\)", run(f"{deck}\neval(m) 0 1 1 reward").transcript)


def test_the_mean_of_a_tree_over_a_repairable_state():
    deck = "markov c\nu d 1\nd u 3\nend\nu 1\nend\nftree m\nbasic x cdf(c, d)\nend"
    assert ask(deck, "tvalue(1; m)", "mean(m)") == close([-math.expm1(-4) / 4, 0.25])


@pytest.mark.parametrize(
    "rows",
    [
        "comp x weibull(1, 2)",
        "".join(f"comp c{i} exp({1.7**i})\n" for i in range(30))
        + "parallel top "
        + " ".join(f"c{i}" for i in range(30)),
    ],
)
def test_no_formula_points_to_the_numbers(rows):
    assert re.search("'eval'.*'tvalue'", str(error_of(f"block m\n{rows}\nend\ncdf(m)")))
    assert values(f"block m\n{rows}\nend\neval(m) 1 2 1") == close(
        ask(f"block m\n{rows}\nend", "tvalue(1; m)", "tvalue(2; m)")
    )
