"""Markov chains against closed forms and mpmath."""

import math

import mpmath
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ask, chain_text, close, error_of, generator, run, stationary, transient, values, warnings_of

rates = st.floats(-9, 3).map(lambda power: 10**power)
times = st.floats(-3, 9).map(lambda power: 10**power)


@st.composite
def chains(draw, absorbing):
    """A path through all states, closed to a ring unless it absorbs, and random edges beside it."""
    size = draw(st.integers(2, 6))
    edges = {(i, (i + 1) % size): draw(rates) for i in range(size - absorbing)}
    pairs = st.tuples(st.integers(0, size - 1 - absorbing), st.integers(0, size - 1)).filter(lambda p: p[0] != p[1])
    return edges | draw(st.dictionaries(pairs, rates, max_size=8))


@given(st.booleans().flatmap(chains), times)
def test_transient_probabilities_of_stiff_chains(edges, t):
    exact = transient(edges, t)
    assert ask(chain_text(edges), *(f"tvalue({t!r}; m, {s})" for s in range(len(exact)))) == close(exact)


@given(chains(absorbing=False))
def test_steady_state_of_stiff_chains(edges):
    exact = stationary(edges)
    assert ask(chain_text(edges), *(f"prob(m, {s})" for s in range(len(exact)))) == close(exact)


@given(chains(absorbing=True))
def test_moments_of_stiff_chains(edges):
    with mpmath.workdps(300):
        size = generator(edges).rows - 1
        spent = (-generator(edges)[0:size, 0:size]) ** -1
        mean, square = sum(spent[0, :]), 2 * sum((spent * spent)[0, :])
        assert ask(chain_text(edges), "mean(m)", "variance(m)") == close([mean, square - mean**2])


@given(st.booleans().flatmap(chains), times)
def test_accumulated_reward_of_stiff_chains(edges, t):
    size = generator(edges).rows
    with mpmath.workdps(330):
        extended = mpmath.zeros(size + 1)
        extended[0:size, 0:size] = generator(edges)
        extended[size - 1, size] = 1
        exact = mpmath.expm(extended * t)[0, size]
    assert ask(chain_text(edges, rewards={size - 1: 1}), f"cexrt({t!r}; m)") == close([exact])


def test_three_spares_and_a_fast_repairer():
    edges = {(i, i + 1): (4 - i) * 1e-9 for i in range(4)} | {(i + 1, i): 1.0 for i in range(3)}
    assert "4.16666669e+034" in run(f"format 8\n{chain_text(edges)}\nexpr mean(m)").transcript
    assert ask(chain_text(edges), "mean(m)") == close([4.1666666875e34])


def test_a_long_chain_of_stages_far_in_its_tail():
    edges = {(i, i + 1): 1.0 for i in range(250)}
    expected = [mpmath.gammainc(250, 0, t, regularized=True) for t in (20, 250)]
    assert ask(chain_text(edges), "tvalue(20; m)", "tvalue(250; m)", "variance(m)") == close([*expected, 250])


@pytest.mark.parametrize("size", [120, 3000])
@pytest.mark.parametrize("ratio", [1e-6, 1e6])
def test_probabilities_that_span_more_than_a_double(size, ratio):
    edges = {(i, i + 1): ratio for i in range(size)} | {(i + 1, i): 1.0 for i in range(size)}
    states = [k if ratio < 1 else size - k for k in (0, 1, 30)]
    assert ask(chain_text(edges), *(f"prob(m, {s})" for s in states)) == close(
        [(1 - 1e-6) * 1e-6**k for k in (0, 1, 30)]
    )


def test_one_minus_a_measure_keeps_its_digits():
    deck = (
        "markov m\nup down 1\nend\nend\nmarkov a\nu d 1e-14\nd u 1\nreward\nu 1\nend\nu 1\nend\nfunc F(t) tvalue(t; m)"
    )
    found = ask(deck, "1 - F(200)", "1 - exrss(a)", "1 - prob(a, u)", "1 - exrt(50; a)")
    assert found == close([math.exp(-200), 1e-14, 1e-14, 1e-14])


FORK = "markov m\na b 1\na c 3\nb d 2\nreward default 1\na 5\nend\nend"


def test_measures_of_states():
    found = ask(FORK, "prob(m, b)", "prob(m, c)", "mean(m, d)", "variance(m, d)", "mean(m, b)", "variance(m, b)")
    second = 0.25 * (1 / 16 + 1 / 4 + 0.75**2)
    assert found == close([0.25, 0.75, 0.75, 1 / 16 + 1 / 4, 0.25 * 0.75, second - (0.25 * 0.75) ** 2])
    assert ask(FORK, "value(1; m, c)", "sreward(m, b)", "exrss(m)", "cexrinf(m)") == close(
        [0.75 * -math.expm1(-4), 1, 1, 5 / 4 + 0.25 / 2]
    )


def test_a_distribution_of_an_absorbing_state_is_conditional():
    deck = f"{FORK}\nblock b\ncomp x cdf(m, c)\nend"
    assert ask(deck, "tvalue(1; b)", "1 - tvalue(50; b)", "mean(b)") == close([-math.expm1(-4), math.exp(-200), 0.25])


def test_masses_and_the_conditional_mean():
    deck = "markov m\na f 1\na x 3\nx y 1\ny x 1\nend\na .5\nf .5\nend"
    assert ask(deck, "pzero(m)", "pcont(m)", "pinf(m)", "mean(m)") == close([0.5, 0.125, 0.375, 0.05])
    assert "stops short of 1" in warnings_of(f"{deck}\nexpr mean(m)")


def test_fastmttf_stops_at_the_marked_states():
    deck = "markov m\n2 1 .002\n1 2 1\n1 0 .001\n0 1 1\nend\n2 1\nend\nfastmttf\n2 READA\n0 readf\nend"
    assert ask(deck, "fastmttf(m)") == close([1500 + 1 / 2e-6])


def test_repeated_edges_add_self_loops_drop_and_zero_is_no_edge():
    deck = "markov m\na b 1\na b 2\na a 7\nb c 0\nend\nend\nexpr mean(m)"
    assert values(deck) == close([1 / 3])
    assert "self loop" in warnings_of(deck)


def test_initial_probabilities_are_checked_only_when_needed():
    deck = "markov m\na b 1\nb a 3\nend\na 0\nb unbound\nend"
    assert ask(deck, "prob(m, a)") == close([0.75])
    assert "sum to 0" in error_of(deck.replace("unbound", "0") + "\nexpr tvalue(1; m, a)").message


class TestTraps:
    def test_a_grid_that_starts_above_zero_gives_what_single_calls_give(self):
        deck = chain_text({(0, 1): 1e-3, (1, 0): 2.0, (1, 2): 1e-4})
        assert values(f"{deck}\nloop t,500,900,100\nexpr tvalue(t; m)\nend") == close(
            ask(deck, *(f"tvalue({t}; m)" for t in range(500, 1000, 100))), 1e-14
        )

    def test_a_stiff_triangular_chain_is_absorbed_at_long_times(self):
        assert ask(chain_text({(0, 1): 1e6, (1, 2): 1e-6}), "tvalue(1e12; m)", "tvalue(1e300; m)") == close(
            [1, 1], 1e-14
        )

    def test_a_periodic_chain_gives_its_time_average(self):
        assert ask("dtmc m\na b 1\nb c 1\nc a 1\nend", "prob(m, b)") == close([1 / 3])

    def test_each_closed_class_keeps_its_initial_share(self):
        deck = "markov m\na b 1\nb a 1\nc d 1\nd c 3\nend\na .3\nc .7\nend"
        assert ask(deck, "prob(m, a)", "prob(m, d)") == close([0.15, 0.175])

    @pytest.mark.parametrize("size", [1, 2000])
    @pytest.mark.parametrize("t", [0, 1e-12, 1e9])
    def test_tiny_and_huge_rate_times_t(self, size, t):
        deck = f"markov m\nloop i,1,{size}\nu d$(i) 1/{size}\nd$(i) u 1\nend\nreward default 1\nu 0\nend\nu 1\nend"
        total = t * t / 2 if t < 1 else t / 2 - 0.25
        assert ask(deck, f"exrt({t}; m)", f"cexrt({t}; m)") == close([-math.expm1(-2 * t) / 2, total], 1e-9)


def test_rates_too_far_apart_for_a_double_are_refused():
    deck = "markov m\na b 1e308\nb c 1e-300\nend\nend\nexpr tvalue(1e300; m)"
    assert "too far apart" in error_of(deck).message
