import math

import mpmath
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ask, chain_text, close, command, error_of, run

rates = st.floats(-3, 2).map(lambda power: 10**power)
forward = st.dictionaries(
    st.tuples(st.integers(0, 2), st.integers(1, 4)).filter(lambda p: p[0] < p[1]), rates, max_size=4
)
REWARDS = {0: 2.0, 2: 0.5}


def semimark(edges, law):
    """`erlang(1, rate)` is exponential, but takes the general route."""
    lines = chain_text(edges, "semimark m", rewards=REWARDS).split("\n")
    lines[1 : 1 + len(edges)] = [f"{i} {j} {law.format(repr(rate))}" for (i, j), rate in edges.items()]
    return "\n".join(lines)


@settings(max_examples=settings().max_examples // 3)
@given(forward, st.sampled_from(["exp({})", "erlang(1, {})"]))
def test_acyclic_chains_against_markov(edges, law):
    edges = {(0, 1): 1.0, (1, 2): 0.5, (2, 3): 2.0} | edges
    measures = ["tvalue(.7; m)", "1 - tvalue(9; m)", "tvalue(.7; m, 1)", "tvalue(.7; m, 3)", "mean(m)", "variance(m)"]
    measures += [
        "mean(m, 3)",
        "variance(m, 3)",
        "mean(m, 1)",
        "prob(m, 2)",
        "exrt(2; m)",
        "cexrt(2; m)",
        "cexrinf(m)",
        "rvalue(1; m)",
    ]
    assert ask(semimark(edges, law), *measures) == close(ask(chain_text(edges, rewards=REWARDS), *measures), 1e-9)


@given(forward, st.booleans())
def test_cyclic_chains_against_markov(edges, absorbing):
    edges = {(0, 1): 1.0, (1, 2): 0.5, (2, 0): 2.0} | {pair: r for pair, r in edges.items() if pair[1] < 3}
    edges |= {(1, 3): 1e-3} if absorbing else {}
    measures = ["prob(m, 2)", *(["mean(m)", "variance(m)", "cexrinf(m)"] if absorbing else ["exrss(m)"])]
    assert ask(semimark(edges, "erlang(1, {})"), *measures) == close(ask(chain_text(edges, rewards=REWARDS), *measures))


def test_formulas_equal_those_of_markov():
    edges = {(0, 1): 0.1, (0, 2): 0.2, (1, 2): 0.3, (2, 3): 0.7}
    shown = "\nformat 8\ncdf(m)\ncdf(m, 1)\nlcdf(m, 2)\ncdf(m, 3)\nreward(m)"
    assert (
        run(semimark(edges, "erlang(1, {})") + shown).transcript
        == run(chain_text(edges, rewards=REWARDS) + shown).transcript
    )


def test_availability_depends_only_on_mean_times():
    deck = "semimark m\nup down weibull(1e-6, 2)\ndown up lognormal(1, .5)\nreward\nup 1\nend"
    up, down = 1e3 * math.gamma(1.5), math.exp(1.125)
    assert ask(deck, "exrss(m)", "prob(m, down)") == close([up / (up + down), down / (up + down)])
    assert ask(f"{deck}\nup 1\nend", "exrt(1e6; m)") == close([up / (up + down)], 1e-8)


def test_racing_weibull_clocks():
    deck = "semimark m\na b weibull(1, 2)\na c weibull(3, 2)\nb d exp(1)\nend\nend"
    occupied = mpmath.quad(lambda u: 2 * u * mpmath.exp(-4 * u * u - (1 - u)), [0, 1])
    found = ask(deck, "prob(m, b)", "tvalue(1; m, c)", "mean(m, c)", "tvalue(1; m, b)", "tvalue(1; m, d)")
    assert found == close(
        [0.25, -0.75 * math.expm1(-4), math.gamma(1.5) / 2, occupied, -math.expm1(-4) / 4 - occupied], 1e-9
    )


UNCOND = "semimark m {}\na b defective(.25, 1)\na c defective(.75, 5)\nend\nend"


def test_uncond_edges_are_joint_probabilities():
    found = ask(UNCOND.format("uncond"), "prob(m, b)", "mean(m)", "tvalue(1; m, b)")
    assert found == close([0.25, 0.25 + 0.15, -0.25 * math.expm1(-1)])
    assert (
        "total probability of 2"
        in error_of("semimark m uncond\na b exp(1)\na c exp(1)\nend\nend\nexpr mean(m)").message
    )


def test_slight_masses_and_variances_keep_their_digits():
    assert ask("semimark m uncond\na b defective(1 - 2^-21, 1)\nend\nend", "pinf(m)") == close([2**-21])
    assert ask("semimark m\na b mixture(1 - 2^-40, 2^-40, 1)\nb c zero\nend\nend", "pcont(m)") == close([2**-40])
    variance = math.expm1(1e-10) * math.exp(10 + 1e-10)
    assert ask("semimark m\na b lognormal(5, 1e-5)\nend\nend", "variance(m)") == close([variance])


@pytest.mark.parametrize(("flag", "chance"), [("-su", "2.5000"), ("-sc", "9.3750")])
def test_flags_set_the_default(flag, chance):
    assert chance.encode() in command(flag, stdin=(UNCOND.format("") + "\nexpr prob(m, b)\nend").encode()).stdout


def test_the_variance_of_a_nearly_fixed_time_with_a_rare_retry():
    deck = "poly step(p) cdf(g; p)\ngraph g(p)\na b\na c\nend\nexit a prob\nprob a b p\n"
    deck += "dist a zero\ndist b lognormal(0, 1e-6)\ndist c inf\nend\n"
    deck += "semimark m uncond\na a step(2^-40)\na z step(1 - 2^-40)\nend\na 1\nend"
    assert ask(deck, "variance(m)") == close([1e-12 + 2**-40], 1e-9)
