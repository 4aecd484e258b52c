"""Quadrature, tables and convolution: landmarks pass up a hierarchy, and a result that loses probability is refused."""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from mpmath import exp
from support import ask, close, error_of

from pysharpe.distributions import basic, composite, integrals
from pysharpe.distributions.basic import Deterministic, Exponential, Mixture, Weibull
from pysharpe.distributions.composite import Stretched, Sum, Winner
from pysharpe.distributions.landmarks import NO_LANDMARKS
from pysharpe.errors import Fault
from pysharpe.solvers import interpolation
from pysharpe.solvers.poisson import poisson_chance, poisson_tails

pytestmark = pytest.mark.usefixtures("as_in_a_run")


def series(*laws):
    edges = "\n".join(f"{at} {at + 1}" for at in range(len(laws) - 1))
    return "\n".join(["graph g", edges, "end", *(f"dist {at} {law}" for at, law in enumerate(laws)), "end"])


def lognormal_mean(function, mu, sigma):
    cuts = np.linspace(-12, 12, 25).tolist()
    return mpmath.quad(lambda z: mpmath.npdf(z) * function(mpmath.exp(mu + sigma * z)), cuts)


@pytest.mark.parametrize("sigma", [0.13, 0.12, 1e-3, 1e-5])
def test_a_race_with_a_narrow_clock(sigma):
    deck = f"semimark m\nup pm lognormal(ln(100), {sigma})\nup fail exp(.001)\nend\nend"
    wins = lognormal_mean(lambda t: mpmath.exp(-t / 1000), math.log(100), sigma)
    found = ask(deck, "tvalue(1000; m)", "tvalue(1000; m, pm)", "prob(m, fail)", "mean(m)")
    assert found == close([1, wins, 1 - wins, 1000 * (1 - wins)], 1e-9)


@pytest.mark.parametrize("stages", [64, 65, 1000, 1001, 10**6, 10**9])
def test_a_race_with_many_stages(stages):
    deck = f"semimark m\nup pm erlang({stages}, {stages / 100})\nup fail exp(.001)\npm done exp(.01)\nend\nend"
    wins = math.exp(-stages * math.log1p(0.1 / stages))
    staying = math.exp(-10 - stages * math.log1p(-0.9 / stages)) if stages > 999 else None
    assert ask(deck, "tvalue(1e5; m, done)") == close([wins], 1e-9)
    assert staying is None or ask(deck, "tvalue(1000; m, pm)") == close([staying], 1e-9)


@pytest.mark.parametrize("count", [999, 1000, 1001, 1002, 50_000])
@pytest.mark.parametrize("deviations", [-25, -3, -0.01, 0, 0.5, 28])
def test_poisson_tails_on_both_sides_of_scipy(count, deviations):
    mean = count + deviations * math.sqrt(count)
    with mpmath.workdps(330):
        fewer = mpmath.gammainc(count, mean, regularized=True)
        exactly = mpmath.exp(count * mpmath.log(mean) - mean - mpmath.loggamma(count + 1))
        assert [*poisson_tails(count, mean), poisson_chance(count, mean)] == close([1 - fewer, fewer, exactly], 2e-11)


@settings(max_examples=settings().max_examples // 3)
@example([51, 338, 205, 2], 5.782696464929977, 2.6605355273777236)
@given(st.lists(st.integers(1, 400), min_size=2, max_size=4), st.floats(-6, 6), st.floats(0.02, 4))
def test_erlang_stages_add_up_in_any_unit_of_time(stages, power, share):
    rate, total = 10**power, sum(stages)
    t = share * total / rate
    found = ask(series(*(f"erlang({n}, {rate!r})" for n in stages)), f"tvalue({t!r}; g)", f"1 - tvalue({t!r}; g)")
    with mpmath.workdps(40):
        exact = [mpmath.gammainc(total, *ends, regularized=True) for ends in ((0, rate * t), (rate * t, mpmath.inf))]
    assert found == pytest.approx([float(each) for each in exact], rel=1e-9, abs=1e-249)


@pytest.mark.parametrize("count", [3, 4, 40])
def test_single_times_and_a_table_agree_with_the_closed_form(count):
    deck = series("erlang(3, 2)", "erlang(4, 2)")
    times = np.geomspace(1e-20, 200, count).tolist()
    exact = [mpmath.gammainc(7, 0, 2 * t, regularized=True) for t in times]
    assert ask(deck, *(f"tvalue({t!r}; g)" for t in times)) == close(exact, 1e-9)


def test_a_rare_narrow_peak_passes_through_sums_and_blocks():
    deck = "graph g\na b\na c\nb z\nc z\nend\nexit a prob\nprob a c 1e-13\n"
    deck += "dist a zero\ndist b exp(1)\ndist c lognormal(30, 1e-4)\ndist z lognormal(0, 1e-3)\nend"
    deck += "\nblock m\ncomp x cdf(g)\ncomp y inf\nseries top x y\nend"
    assert ask(deck, "mean(m)") == close([1 + 1e-13 * math.exp(30 + 5e-9) + math.exp(5e-7)], 1e-9)


@pytest.mark.parametrize("k", [64, 65, 10**6])
def test_a_large_vote_is_a_landmark(k):
    deck = f"ftree v\nbasic x exp(1e-15)\nkofn top {k}, {2 * k}, x\nend\n"
    deck += "graph g\na b\na c\nend\nexit a prob\nprob a c 1e-15\ndist a zero\ndist b exp(1)\ndist c cdf(v)\nend"
    deck += "\nblock m\ncomp x cdf(g)\ncomp y inf\nseries top x y\nend"
    assert ask(deck, "mean(m)") == close([1 + mpmath.harmonic(2 * k) - mpmath.harmonic(k)], 1e-9)


def test_very_many_copies_fail_long_before_any_one():
    deck = "block m\ncomp x weibull(1, .5)\nkofn top 1e12, 1e12, x\nend"
    assert ask(deck, "mean(m)") == close([2e-24], 1e-9)


def test_a_stay_far_shorter_than_the_wait_for_it():
    deck = "semimark m\na b weibull(1e-18, 2)\nb c erlang(2, 1e9)\nreward\nb 1\nend\nend"
    found = ask(deck, "tvalue(1e9; m, b)", "cexrt(1e9; m)")
    assert found == close([2e-9 / math.e * 2e-9, 2e-9 * -math.expm1(-1)], 1e-9)


def test_terms_that_cannot_matter_are_no_reason_to_refuse():
    deck = "semimark m\ns x lognormal(-0.2, .05)\ns y lognormal(0.58, .05)\nx z exp(.5)\nend\nend"
    exact = mpmath.quad(
        lambda z: mpmath.npdf(z) * -mpmath.expm1(-0.5 * (1.1 - mpmath.exp(-0.2 + 0.05 * z))),
        [-12, -4, 0, 4, (math.log(1.1) + 0.2) / 0.05],
    )
    assert ask(deck, "tvalue(1.1; m, z)", "prob(m, y)") == close([exact, mpmath.ncdf(-0.78 / 0.05 / 2**0.5)], 1e-9)
    assert ask(series(*["lognormal(1, .5)"] * 8), "tvalue(22.4; g)") == close([0.338914420], 2e-9)


def test_reward_until_a_time():
    deck = "semimark m\ns x weibull(1e-9, 3)\nx z lognormal(1, .5)\nreward\nx 1\nend\nend"
    assert ask(deck, "cexrt(1000; m)", "cexrt(0; m)", "cexrt(1e5; m)") == close([1.94033461, 0, math.exp(1.125)], 3e-9)


def test_complements_of_rewards_and_left_over_probabilities():
    unit = "block u\ncomp a exp(1e-12)\nend\n"
    deck = unit + "graph g\ns a\ns b\nend\nexit s prob\nprob s a 1 - tvalue(1; u)\ndist s zero\ndist a zero\n"
    deck += "dist b exp(1)\nend\nsemimark m uncond\na b defective(1 - tvalue(1; u), 1)\nend\nend\n"
    deck += "semimark s\nup down weibull(1e-12, 2)\nreward\nup 1\nend\nend"
    assert ask(deck, "mean(g)", "pinf(m)", "1 - exrt(1; s)") == close([1e-12] * 3)


def test_a_steep_weibull_is_not_clipped():
    deck = "block m\ncomp x weibull(1e9^(-34), 34)\nend"
    assert ask(deck, "1 - tvalue(1.2e9; m)", "hazard(1.2e9; m)") == close([math.exp(-(1.2**34)), 34e-9 * 1.2**33])


def test_the_density_of_a_sum_at_the_start():
    assert ask(series("weibull(2, .5)", "weibull(3, .5)"), "pdf(0; g)") == close([1.5 * math.pi], 1e-9)
    assert ask(series("weibull(2, .6)", "weibull(3, .5)"), "pdf(0; g)") == [0]
    assert "infinite at t = 0" in error_of(series("weibull(1, .2)", "weibull(1, .3)") + "\nexpr pdf(0; g)").message


def test_atoms_add_up_as_the_deck_means_them():
    either = Mixture([(0.25, Deterministic(0.1)), (0.75, Exponential(1.0))])
    total = Sum(Sum(either, Deterministic(0.2)), Mixture([(0.5, basic.ZERO), (0.5, Deterministic(0.4))]))
    times = np.array([0.2, np.nextafter(0.3, 0), 0.3, 0.5, np.nextafter(0.7, 0), 0.7, 9.0])
    exact = [
        sum(0.125 * (t >= jump) - 0.375 * math.expm1(-max(t - start, 0)) for start, jump in ((0.2, 0.3), (0.6, 0.7)))
        for t in times
    ]
    assert list(total.tails(times).p) == close(exact, 1e-9)
    assert [list(column) for column in total.atoms(1.0)] == [[0.3, 0.7], [0.125, 0.125]]
    assert Stretched(total, 3.0).tails(np.array([0.9, 2.1])).p.tolist() == close([exact[2], exact[5]], 1e-9)
    assert total.expectation(lambda t: t) == close(0.025 + 0.75 + 0.2 + 0.2, 1e-9)


def test_an_infinite_density_after_a_delay():
    late, early = (Sum(Sum(Deterministic(d), Weibull(1.0, 0.5)), Weibull(2.0, 0.5)) for d in (5.0, 1e-20))
    exact = mpmath.quad(lambda x: mpmath.exp(-x) * -mpmath.expm1(-2 * mpmath.sqrt(abs(1 - x * x))), [0, 0.5, 1])
    assert [late.tails(6.0).p, early.tails(1.0).p] == close([exact, exact], 1e-9)


def test_a_race_against_a_fixed_delay():
    timer, failure = Winner(Deterministic(2.0), Exponential(1.0)), Winner(Exponential(1.0), Deterministic(2.0))
    assert [timer.chance, failure.chance, timer.mean()] == close([math.exp(-2), -math.expm1(-2), 2], 1e-9)
    twice = Sum(failure, failure)
    assert twice.tails(3.0).q == close(_late(3.0), 1e-9)
    with pytest.raises(Fault, match="both end at t = 2"):
        Winner(Deterministic(2.0), Deterministic(2.0))


def _late(t):
    """Two exponentials, each cut off at 2, sum to more than t >= 2."""
    return mpmath.quad(lambda u: (4 - u) * mpmath.exp(-u), [t, 4]) / math.expm1(-2) ** 2


def test_a_peak_that_no_landmark_announces_is_found_by_the_rise_in_f(monkeypatch):
    monkeypatch.setattr(basic, "peak", lambda *_: NO_LANDMARKS)
    deck = "block m\ncomp x lognormal(3.3, 1e-4)\ncomp y inf\nseries top x y\nend"
    assert ask(deck, "mean(m)") == close([math.exp(3.3 + 5e-9)], 1e-9)


@pytest.mark.parametrize(
    "deck",
    [
        "block m\ncomp x weibull(1, 2)\nparallel top x x\nend\nexpr mean(m)",
        "semimark m\na b weibull(1, 2)\na c exp(1)\nend\nend\nexpr prob(m, b)",
        series("weibull(1, 2)", "exp(1)") + "\nexpr tvalue(2; g)",
    ],
)
def test_a_density_that_does_not_match_its_f_is_an_error(monkeypatch, deck):
    density = Weibull.density
    monkeypatch.setattr(Weibull, "density", lambda *arguments: density(*arguments) * (1 + 1e-6))
    assert "relative residual" in error_of(deck).message


def test_a_table_that_does_not_conserve_probability_is_an_error(monkeypatch):
    monkeypatch.setattr(interpolation, "_TOLERANCE", 0.1)
    with pytest.raises(Fault, match="table of F"):
        composite.Sum(Weibull(1.0, 5.0), Weibull(1.0, 0.5)).tails(np.geomspace(0.01, 100, 9))


def test_outcomes_of_a_race_that_do_not_sum_to_one_are_an_error(monkeypatch):
    total = integrals.Expectation.total
    monkeypatch.setattr(integrals.Expectation, "total", lambda self: total(self) * 0.999)
    assert "lost probability" in error_of("semimark m\na b weibull(1, 2)\na c exp(1)\nend\nend\nexpr mean(m)").message


def test_the_density_at_the_start_of_a_sum_with_mass_at_zero():
    deck = "block b\ncomp x exp(1)\ncomp y weibull(1, 1.05)\nseries top x y\nend\n"
    assert ask(deck + series("mixture(.5, .5, 1)", "cdf(b)"), "pdf(0; g)") == close([0.5])


@pytest.mark.parametrize(("chance", "shape"), [(1e-10, 0.1), (1e-8, 0.3), (1e-6, 0.5)])
def test_a_rare_infinite_density_beside_mass_at_zero(chance, shape):
    deck = f"block m\ncomp a prob(.3)\ncomp b prob({chance})\ncomp c weibull(1, {shape})\n"
    assert ask(deck + "parallel p b c\nseries top a p\nend", "pcont(m)") == close([0.7 * chance], 1e-9)


def test_a_rare_slow_tail_of_a_defective_clock():
    deck = "markov c\na z 1\na slow 1e-100\nslow z 1e-9\nend\nend\n"
    deck += "block b\ncomp x cdf(c)\ncomp y prob(.5)\nparallel top x y\nend\n"
    deck += "semimark s uncond\na z cdf(b)\na w defective(.5, 100)\nend\nend"
    assert ask(deck, "tvalue(230; s, a)") == close([(math.exp(-230) + 1e-100 * math.exp(-230e-9)) / 2], 1e-9)


def test_what_doubles_cannot_resolve_is_refused():
    deck = "block m\ncomp x lognormal(0, 1e-7)\ncomp y inf\nseries top x y\nend"
    assert ask(deck, "mean(m)") == close([1])
    assert "nearly fixed" in error_of(deck + "\nexpr variance(m)").message
    with pytest.raises(Fault, match="residual"):
        Winner(*(Sum(Deterministic(1e6), Exponential(rate)) for rate in (1e6, 3e6)))
    assert Sum(Deterministic(1 / 3), Deterministic(1 / 3)).tails(2 / 3).p == 1


@pytest.mark.parametrize(
    ("law", "f"),
    [
        ("gen 1,0,0, -1.3333334,0,-1, .3333333,0,-4", lambda t: 1 - 1.3333334 * exp(-t) + 0.3333333 * exp(-4 * t)),
        (
            "tgen 1,0,0,none, -2,0,-1,none, 1,0,-1,cos,1, -1,0,-1,sin,1",
            lambda t: 1 - exp(-t) * (2 - mpmath.cos(t) + mpmath.sin(t)),
        ),
    ],
)
@pytest.mark.parametrize("other", ["exp(2)", "weibull(2, 1.0000000000001)"])
def test_a_gen_with_rounded_coefficients_or_zeros_as_a_task(law, f, other):
    times = [0.5, 1, 2, 3, 8]
    exact = [mpmath.quad(lambda u, t=t: f(t - u) * 2 * exp(-2 * u), [0, t / 2, t]) for t in times]
    assert ask(series(law, other), *(f"tvalue({t}; g)" for t in times)) == close(exact, 1e-9)
    pair = f"block m\ncomp x {law}\ncomp y {other}\nseries top x y\nend"
    assert ask(pair, "mean(m)") == close([mpmath.quad(lambda t: (1 - f(t)) * exp(-2 * t), [0, 1, 5, 40])], 1e-9)
