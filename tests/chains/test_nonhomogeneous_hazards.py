"""What an integrator in time can step over or misjudge: pulses, poles, quiet stretches, overflow and submodels."""

import math

import mpmath
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ask, close, error_of, net_text, warnings_of

from pysharpe.solvers.chains import collocation, trajectory

LONG = settings().max_examples > settings.get_profile("quick").max_examples
long_only = pytest.mark.skipif(not LONG, reason="needs the profile 'long'")


def life(rate, name="v", more=""):
    return f"markov {name} time t\nup dn {rate}\n{more}end\nend\n"


def failed(integral):
    return -math.expm1(-integral)


@pytest.mark.parametrize(
    ("pulse", "area"),
    [
        ("exp(-(((t-500)/.1)^2))", 0.1 * math.sqrt(math.pi)),
        pytest.param("1e3*^(-(((t-321)/1e-4)^2))", 0.1 * math.sqrt(math.pi), marks=long_only),
        ("2^(-(((t-500)/.1)^2))", 0.1 * math.sqrt(math.pi / math.log(2))),
        pytest.param("1/exp(((t-500)/.1)^2)", 0.1 * math.sqrt(math.pi), marks=long_only),
        pytest.param("exp(-(((t-500)/.1)^4))", 0.2 * math.gamma(1.25), marks=long_only),
        pytest.param("exp(-((ln(t/500)/1e-4)^2))/t", 1e-4 * math.sqrt(math.pi), marks=long_only),
        ("1/(1+((t-500)/.01)^2)", 0.02 * math.atan(5e4)),
        ("power(1+((t-500)/.01)^2, -8)", 0.01 * math.sqrt(math.pi) * math.gamma(7.5) / math.gamma(8)),
        ("sin(t*atan(1)/125)^100000", 1000 * mpmath.binomial(100000, 50000) / mpmath.mpf(2) ** 100000),
        ("1/(1+exp(500-t))/(1+exp(t-502))/10", 0.2 / -math.expm1(-2)),
    ],
)
def test_a_narrow_smooth_pulse(pulse, area):
    assert ask(life(f"1e-6 + {pulse}"), "tvalue(1000; v)") == close([failed(1e-3 + float(area))], 1e-8)


@settings(max_examples=settings().max_examples // 6)
@given(st.floats(-3, 6), st.floats(-5, -1), st.floats(0.5, 9), st.sampled_from([0, 1e-3]))
def test_a_pulse_anywhere(place, narrowness, later, background):
    centre, width, end = 10**place, 10 ** (place + narrowness), 10 ** (place + later)
    deck = life(f"{background / end!r} + exp(-(((t - {centre!r})/{width!r})^2))/{width!r}")
    assert ask(deck, f"tvalue({end!r}; v)") == close([failed(background + math.sqrt(math.pi))], 1e-8)


def test_the_defect_catches_a_blind_error_estimate(monkeypatch):
    collocate = collocation.collocate
    monkeypatch.setattr(trajectory, "collocate", lambda *arguments: (collocate(*arguments)[0], 0.0))
    assert ask(life("1 + sin(t)"), "1 - tvalue(20; v)") == close([math.exp(math.cos(20) - 21)], 1e-8)


@pytest.mark.parametrize("damage", ["slow stages", "leak"])
def test_a_broken_step_is_never_accepted(monkeypatch, damage):
    monkeypatch.setattr(trajectory, "_MAX_STEPS", 150)
    if damage == "leak":
        euler = trajectory.Trajectory._euler

        def leaking(path, rates, length):
            solve = euler(path, rates, length)
            return lambda start: solve(start) * (1 - 1e-3 * min(rates.max() * length, 1) * (path.time > 0))

        monkeypatch.setattr(trajectory.Trajectory, "_euler", leaking)
    else:
        monkeypatch.setattr(trajectory, "EULER_STEPS", collocation.EULER_STEPS * 0.999)
    assert "did not converge" in error_of(life("2*t") + "expr tvalue(1; v)").message


@pytest.mark.parametrize("shape", [0.2, 0.03])
def test_the_mean_under_a_small_weibull_shape(shape):
    expected = 1e3 ** (1 / shape) * math.gamma(1 + 1 / shape)
    assert ask(life(f"1e-3*{shape}*t^({shape} - 1)"), "mean(v)") == close([expected], 1e-8)


def test_tiny_weibull_shapes_in_a_race():
    deck = life(".01*t^(-.99)", more="up other .004*t^(-.998)\n")
    exact = mpmath.quad(lambda u: 5 * u**4 * mpmath.exp(-(u**5) - 2 * u), [0, 1])  # u = t^.002
    assert ask(deck, "tvalue(1; v, dn)", "1 - tvalue(1; v)") == close([exact, math.exp(-3)], 1e-8)


@pytest.mark.parametrize("shape", [0.1, 0.3, 0.5, 0.9])
def test_a_pole_after_a_switch(shape):
    deck = f"func h()\nif t > 100\n{shape}*(t - 100)^({shape} - 1)\nelse\n0\nend\nend\n" + life("h()")
    assert ask(deck, "1 - tvalue(103; v)") == close([math.exp(-(3**shape))], 1e-8)


@pytest.mark.parametrize(("rate", "mean"), [("(t > 1e40)/1e40", 2e40), ("1e3*(t > 100)", 100.001)])
def test_a_rate_that_wakes_late(rate, mean):
    assert ask(life(rate), "mean(v)") == close([mean], 1e-9)


def test_a_tail_too_heavy_for_a_moment():
    assert "infinite" in error_of(life("(1 + t)^(-1.5)") + "expr mean(v)").message


def test_a_rate_that_sleeps_and_wakes_again():
    mean = failed(1) - math.exp(-1) + math.exp(-1) * (1e12 + 1)
    assert ask(life("(t < 1 or t > 1e12)"), "mean(v)") == close([mean], 1e-9)


def test_an_end_that_only_a_tiny_remainder_reaches():
    assert ask(life("1 + 0*t", more="up late t > 150\n"), "prob(v, late)") == close([math.exp(-150) / 2], 1e-8)


def test_a_tiny_remainder_that_is_never_absorbed():
    assert ask(life("t < 150"), "pinf(v)", "1 - prob(v, dn)") == close([math.exp(-150)] * 2, 1e-8)


def test_a_rate_that_overflows_after_its_state_is_empty():
    deck = life("1e-5*exp(t/10)", more="up latent 1e-9\nlatent bad 1e-8\n")
    share = 1e-9 * mpmath.quad(lambda t: mpmath.exp(-1e-4 * mpmath.expm1(t / 10) - 1e-9 * t), [0, 50, 90, 120, 200])
    assert ask(deck, "prob(v, bad)", "mean(v, bad)") == close([share, 1e8 + 44.1], 1e-8)
    assert not warnings_of(deck + "expr tvalue(1e9; v)")


def test_another_fault_in_a_rate_of_an_empty_state_is_told():
    assert "is negative" in warnings_of(life("1000 - t", more="up latent 1\nlatent bad 1e-3\n") + "expr tvalue(2e3; v)")


@pytest.mark.parametrize(
    ("rate", "cause"),
    [
        ("exp(-t) + 0*sqrt(1e4 - t)", "sqrt needs"),
        ("exp(-t) - (t > 1e50)", "negative"),
        ("exp(-t) + 0*exp(t/100)", "overflow"),
        ("exp(-t) + (t > 800)/ln(1 + exp(t))", "overflow"),
    ],
)
def test_a_fault_is_not_taken_for_rest(rate, cause):
    assert cause in error_of(life(rate) + "expr pinf(v)").message


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("1/(1 + exp(t))", math.log(2)),
        ("t^5*exp(-t)/100", 1.2),
        ("1/(1 + t)^4", 1 / 3),
        ("0*t", 0),
        ("exp(sin(t) - 10*t)*(10 - cos(t))/(2 + sin(t))*(2 + sin(t))", 1),
    ],
)
def test_a_rate_that_dies_away_though_its_arithmetic_overflows(rate, integral):
    assert ask(life(rate), "pinf(v)") == close([math.exp(-integral)], 1e-9)


WINDOW = life("1e-6 + .1*(t > 500 and t < 501)")
VISIT = "markov v time t\na b 50*(t > 500)\nb c 10\nreward default 1e-8\nb 1 + 1e-8\nend\nend\n"
NARROW = "block b\ncomp c lognormal(ln(500), 1e-4)\nend\n"


@pytest.mark.parametrize(
    ("below", "rate", "integral"),
    [
        (WINDOW, "hazard(t; v)", 0.101),
        pytest.param(WINDOW, "pdf(t; v)", failed(0.101), marks=long_only),
        pytest.param(WINDOW, "hazard(t/2 + 250; v)", 0.201, marks=long_only),
        pytest.param(WINDOW, "hazard(1000 - t; v)", 0.101, marks=long_only),
        pytest.param(WINDOW, "hazard(max(t - 100, 0); v)", 0.101, marks=long_only),
        (WINDOW + life("hazard(t; v)", "u") + "block b\ncomp c cdf(u)\nend\nfunc h(x) hazard(x; b)\n", "h(t)", 0.101),
        pytest.param(
            life("1e-6 + exp(-(((t-500)/.1)^2))"), "hazard(t; v)", 1e-3 + 0.1 * math.sqrt(math.pi), marks=long_only
        ),
        (NARROW, "pdf(t; b)", 1),
        ("markov m\nloop i,1,100\n$(i) $(i-1) 1\nend\nend\nend\n", "1e-3*pdf(t; m)", 1e-3),
        (NARROW, "(tvalue(t; b) - tvalue(max(t - 1, 0); b))", 1),
        pytest.param("block b\ncomp c erlang(1e4, 20)\nend\n", "pdf(t; b)", 1, marks=long_only),
        pytest.param(
            "block b(x)\ncomp c lognormal(ln(1 + x), 1e-3)\nend\n", "pdf(500; b; t)", math.exp(5e-7), marks=long_only
        ),
        ("block b\ncomp c erlang(3, 1000)\nend\n", "pdf(1000 - t; b)", 1),
        ("block b\ncomp c exp(1)\nend\n", "1e-4 + 1 - tvalue(((t-100)/.01)^2; b)", 0.1 + 0.01 * math.sqrt(math.pi)),
        pytest.param(
            "block b(x)\ncomp c exp(x)\nend\n",
            "1e-4 + 1 - tvalue(1; b; ((t-100)/.01)^2)",
            0.1 + 0.01 * math.sqrt(math.pi),
            marks=long_only,
        ),
        pytest.param(
            life("1e6 + 0*t"), "1e-4 + 1 - tvalue(((t-100)/10)^2; v)", 0.1 + 0.01 * math.sqrt(math.pi), marks=long_only
        ),
        (VISIT, "exrt(t; v)", 0.1 + 1e-5),
        pytest.param(VISIT, "(t < 502)*tvalue(min(t, 502); v, b)", 0.1 - 0.125 * math.exp(-20), marks=long_only),
    ],
)
def test_a_rate_that_reads_a_submodel(below, rate, integral):
    assert ask(below + life(rate, "w"), "tvalue(1000; w)") == close([failed(integral)], 1e-8)


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("1e-3 + #(u)*(x > 500 and x < 501)", 2),
        ("x > 500 and x < 501", 1),
        pytest.param("x < 500*#(u)", 500, marks=long_only),
    ],
)
def test_a_window_in_a_net_that_takes_the_clock(rate, integral):
    net = net_text(["u 1"], [f"f ind {rate}"], inputs=["u f 1"], header="srn n(x)")
    assert ask(f"{net}\n{life('tputt(0; n, f; t)/100')}", "tvalue(1000; v)") == close([failed(integral / 100)], 1e-8)


def test_a_block_over_a_phased_rate():
    deck = life("1e-3 + 9e-3*(t >= 100)") + "block b\ncomp a cdf(v)\ncomp c exp(1e-3)\nseries s a c\nend"
    assert ask(deck, "mean(b)") == close([failed(0.2) / 2e-3 + math.exp(-0.2) / 1.1e-2], 1e-8)


@long_only
def test_a_block_over_a_rare_late_mode():
    deck = life("t < 20 or t > 1e12") + "block b\ncomp a cdf(v)\nkofn s 2, 2, a\nend"
    assert ask(deck, "mean(b)") == close([0.5 + math.exp(-40) * 1e12], 1e-8)


@long_only
def test_a_race_with_a_narrow_pulse():
    deck = life("1e3*exp(-(((t - 500)/1e-3)^2))") + "semimark s\na x cdf(v)\na y exp(1e-3)\nend\nend"

    def density(x):  # of the pulse's hit at 500 + x/1000, while the other clock runs
        return mpmath.exp(-(x**2) - mpmath.sqrt(mpmath.pi) * mpmath.erfc(-x) / 2 - 0.5 - x * 1e-6)

    assert ask(deck, "prob(s, x)") == close([mpmath.quad(density, [-8, 0, 8])], 1e-8)


def test_complements_are_kept():
    deck = "markov v time t\nup dn 2*t\nup odd 2e-20*t\nreward\ndn 1\nodd 1\nend\nend\n"
    found = ask(deck, "1 - exrt(7; v)", "1 - tvalue(1e-10; v, up)", "1 - prob(v, dn)")
    assert found == close([math.exp(-49), 1e-20, 1e-20], 1e-8)


def test_an_early_time_after_a_late_one():
    assert ask(life("2*t"), "1 - tvalue(7; v)", "tvalue(1e-10; v)") == close([math.exp(-49), 1e-20], 1e-8)
