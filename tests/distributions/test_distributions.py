"""The named distributions, and the measures that any failure time has."""

import math

import mpmath
import pytest
from mpmath import exp, mpf
from support import ask, close, error_of, warnings_of

CLOSED_FORMS = {
    "exp(2)": lambda t: 1 - exp(-2 * t),
    "erlang(3, 2)": lambda t: 1 - exp(-2 * t) * (1 + 2 * t + 2 * t * t),
    "weibull(2, .5)": lambda t: 1 - exp(-2 * mpmath.sqrt(t)),
    "weibull(2, 3)": lambda t: 1 - exp(-2 * t**3),
    "hypoexp(1, 2)": lambda t: 1 - 2 * exp(-t) + exp(-2 * t),
    "hypoexp(2, 2)": lambda t: 1 - exp(-2 * t) * (1 + 2 * t),
    "hyperexp(1, .25, 2, .75)": lambda t: 1 - exp(-t) / 4 - 3 * exp(-2 * t) / 4,
    "mixture(.25, .5, 2)": lambda t: 0.25 + (1 - exp(-2 * t)) / 2,
    "defective(.25, 2)": lambda t: (1 - exp(-2 * t)) / 4,
    "inst_unavail(1, 3)": lambda t: (1 - exp(-4 * t)) / 4,
    "binomial(2, 2, 3)": lambda t: 1 - 3 * exp(-4 * t) + 2 * exp(-6 * t),
    "activeE(2)": lambda t: (1 - exp(-2 * t)) ** 2,
    "activeU(1, 2)": lambda t: (1 - exp(-t)) * (1 - exp(-2 * t)),
    "standbyE(2, .5)": lambda t: 1 - exp(-2 * t) - 2 * t * exp(-2.5 * t),
    "standbyU(2, 3, .5)": lambda t: 1 - exp(-2 * t) - 2 * (exp(-2.5 * t) - exp(-3.5 * t)),
    "loglogistic(2, 3)": lambda t: (2 * t) ** 3 / (1 + (2 * t) ** 3),
    "lognormal(.5, .75)": lambda t: mpmath.ncdf((mpmath.log(t) - 0.5) / 0.75) if t else mpf(0),
    "gen 1,0,0\\\n-2,0,-1\\\n1,0,-2": lambda t: (1 - exp(-t)) ** 2,
    "gen 1,0,0, -1,0,-2, -2,\\\n1,-2": lambda t: 1 - exp(-2 * t) * (1 + 2 * t),
    "tgen 1,0,0,none\\\n-2,0,-1,none\\\n1,0,-1,cos,1\\\n-1,0,-1,sin,1": lambda t: (
        1 - exp(-t) * (2 - mpmath.cos(t) + mpmath.sin(t))
    ),
    "cgen 1,0,0,0,0\\\n-2,0,0,-1,0\\\n.5,.5,0,-1,1\\\n.5,-.5,0,-1,-1": lambda t: (
        1 - exp(-t) * (2 - mpmath.cos(t) + mpmath.sin(t))
    ),
}


def block(law):
    return f"block m\ncomp x {law}\nend"


@pytest.mark.parametrize("law", CLOSED_FORMS)
def test_tails_density_and_hazard(law):
    f = CLOSED_FORMS[law]
    with mpmath.workdps(260):
        for t in map(mpf, (1e-7, 0.75, 6)):
            found = ask(block(law), *(f"{name}({t}; m)" for name in ("tvalue", "1 - tvalue", "pdf", "hazard")))
            assert found == close([f(t), 1 - f(t), mpmath.diff(f, t), mpmath.diff(f, t) / (1 - f(t))])
    assert not warnings_of(block(law) + "\nexpr tvalue(1; m)")


@pytest.mark.parametrize("law", CLOSED_FORMS)
def test_moments_alone_and_under_another_model(law):
    f = CLOSED_FORMS[law]
    with mpmath.workdps(45):
        end = f(mpf(1e20))
        cuts = [0, 0.5, 2, 10, 100, 1e4, 1e6, 1e9, 1e12]
        mean, square = (mpmath.quad(lambda t, k=k: k * t ** (k - 1) * (end - f(t)), cuts) / end for k in (1, 2))
    assert ask(block(law), "mean(m)", "variance(m)") == close([mean, square - mean**2])
    deck = f"block m\ncomp x {law}\ncomp y inf\nseries top x y\nend"
    assert ask(deck, "mean(m)", "variance(m)") == close([mean, square - mean**2])


@pytest.mark.parametrize(
    ("law", "p"),
    [("zero", 1), ("inf", 0), ("prob(.2)", 0.2), ("oneshot(.2)", 0.8), ("ss_unavail(1, 3)", 0.25), ("exp(0)", 0)],
)
def test_constant_distributions(law, p):
    assert ask(block(law), "sysprob(m)", "tvalue(7; m)", "pzero(m)", "pinf(m)", "pcont(m)") == close(
        [p, p, p, 1 - p, 0]
    )


def test_a_narrow_peak_is_not_missed():
    assert ask("block m\ncomp x erlang(20000, 2)\ncomp y exp(1e-12)\nseries top x y\nend", "mean(m)") == close(
        [-math.expm1(-20000 * math.log1p(5e-13)) * 1e12], 2e-9
    )


def test_a_rare_narrow_late_mode_is_not_missed():
    deck = "graph g\na b\na c\nend\nexit a prob\nprob a c 1e-8\n"
    deck += "dist a zero\ndist b exp(1)\ndist c lognormal(14.06, .01)\nend"
    deck += "\nblock m\ncomp x cdf(g)\ncomp y inf\nseries top x y\nend"
    assert ask(deck, "mean(m)") == close([1 - 1e-8 + 1e-8 * math.exp(14.06 + 0.00005)])


def test_a_million_stages():
    with mpmath.workdps(30):
        exact = mpmath.exp(1e6 * mpmath.log(995_000) - 995_000 - mpmath.loggamma(1e6 + 1))
        exact *= mpmath.hyp1f1(1, 1e6 + 1, 995_000, maxterms=10**6)
    assert ask(block("erlang(1e6, 1)"), "tvalue(995000; m)") == close([exact])


def test_mission_time_in_both_tails():
    found = ask(
        block("weibull(1e-6, 2)"), "mission(.9; m)", "mission(1e-50; m)", "mission(1; m)", "mission(1 - 2^-40; m)"
    )
    assert found == close([math.sqrt(-1e6 * log) for log in (math.log(0.9), math.log(1e-50), 0, math.log1p(-(2**-40)))])
    assert "never falls" in error_of(block("defective(.2, 1)") + "\nexpr mission(.5; m)").message


def test_heavy_tails_are_right_or_refused():
    assert ask(block("loglogistic(1, 1.01)"), "mean(m)") == close([math.pi / 1.01 / math.sin(math.pi / 1.01)])
    assert "infinite" in error_of(block("loglogistic(1, .9)") + "\nexpr mean(m)").message
    pair = "block m\ncomp x loglogistic(1, 1.04)\nparallel top x x\nend"
    assert "too heavy" in error_of(pair + "\nexpr mean(m)").message


@pytest.mark.parametrize("law", ["gen 2,0,0, -2,0,-1", "gen 1,0,0, -1,0,1", "gen 1,0,-1"])
def test_a_gen_that_is_no_distribution_gets_a_warning(law):
    assert "not a distribution function" in warnings_of(block(law) + "\nexpr tvalue(1; m)")


def test_a_poly_hides_a_built_in():
    assert ask("poly erlang(x) exp(2*x)\n" + block("erlang(4)"), "mean(m)") == close([1 / 8])


def test_a_level_that_is_only_approached_has_no_mission_time():
    assert "only tends to 0.5" in error_of(block("defective(.5, 1)") + "\nexpr mission(.5; m)").message
    assert ask(block("defective(.5, 1)"), "mission(.5 + 2^(-20); m)") == close([19 * math.log(2)], rel=1e-9)
    assert ask(block("det(3)"), "mission(.5; m)") == close([3])
