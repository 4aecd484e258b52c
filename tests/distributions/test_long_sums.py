"""Long sums of times: equal parts share their tables, and the ends of an integral that cannot count are left out."""

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import close

from pysharpe.distributions import convolution
from pysharpe.distributions.basic import INFINITE, ZERO, Deterministic, Erlang, LogLogistic, LogNormal, Mixture, Weibull
from pysharpe.distributions.composite import Sum, in_series
from pysharpe.errors import Fault

pytestmark = pytest.mark.usefixtures("as_in_a_run")


def gamma_curves(shape, rate, t):
    x = mpmath.mpf(rate) * t
    density = rate * x ** (shape - 1) * mpmath.exp(-x) / mpmath.gamma(shape)
    return [mpmath.gammainc(shape, 0, x, regularized=True), mpmath.gammainc(shape, x, regularized=True), density]


def curves(time, t):
    return [*time.tails(t), time.density(t)]


def sums_in(time):
    return {time}.union(*map(sums_in, time.parts)) if isinstance(time, Sum) else set()


def test_thirty_equal_tasks_far_into_both_tails():
    total = in_series([Erlang(2.0, 3) for _ in range(30)])
    assert len(sums_in(total)) == 7  # of 2, 3, 4, 7, 8, 15 and 30 tasks
    for t in (0.2, 10.0, 45.0, 100.0, 330.0):
        assert curves(total, t) == close(gamma_curves(90, 2, t), 1e-9)


@settings(max_examples=5, derandomize=True, deadline=None)
@given(st.lists(st.integers(1, 6), min_size=2, max_size=6), st.floats(-20, 20), st.floats(-4, 2))
def test_erlang_times_of_one_rate_sum_to_another(stages, log_rate, log_time):
    rate = 10.0**log_rate
    t = sum(stages) / rate * np.exp(log_time)
    total = in_series([Erlang(rate, count) for count in stages])
    assert curves(total, t) == close(gamma_curves(sum(stages), rate, t), 1e-9)


def test_only_equal_parts_are_taken_for_each_other():
    parts = [family(*pair) for family in (Weibull, LogLogistic, LogNormal) for pair in [(1.0, 3), (2.0, 3), (1.0, 4)]]
    parts += [Erlang(1.0, 3), Erlang(1.0, 3), Weibull(1.0, 3)]
    for tasks in (parts, [*parts, Deterministic(1.0), Deterministic(2.0)]):
        assert in_series(tasks).mean() == close(sum(task.mean() for task in tasks), 1e-14)


@pytest.mark.parametrize("t", [1e-3, 1.0, 30.0, 200.0])
@pytest.mark.parametrize("at_once", [0.0, 1e-18, 1e-16, 0.25])
def test_mass_at_zero_and_at_infinity_on_either_side_of_what_is_left_out(t, at_once):
    odd, plain = Mixture([(at_once, ZERO), (0.5, Erlang(1.0, 9)), (0.5 - at_once, INFINITE)]), Erlang(1.0, 8)
    exact = [at_once * a + b / 2 for a, b in zip(gamma_curves(8, 1, t), gamma_curves(17, 1, t), strict=True)]
    exact[1] += 0.5 - at_once
    assert curves(Sum(odd, plain), t) == close(exact, 1e-9)
    assert curves(Sum(plain, odd), t) == close(exact, 1e-9)


def test_an_end_that_counts_only_in_the_density_is_kept():
    """Between two peaks, all the density comes from a first time that is far shorter than usual."""
    first, peaks = Erlang(1.0, 30), Mixture([(0.5, Erlang(1e3, 2)), (0.5, LogNormal(np.log(1000), 1e-4))])

    def late(z):
        return mpmath.npdf(z) * gamma_curves(30, 1, 1002 - 1000 * mpmath.exp(z / 10_000))[2] / 2

    exact = mpmath.quad(lambda z: late(z) / late(0), range(-14, 13, 2)) * late(0)  # its tolerance is absolute
    assert [Sum(first, peaks).density(1002.0), Sum(peaks, first).density(1002.0)] == close([exact] * 2, 1e-9)


def test_a_density_whose_f_underflows():
    exact = mpmath.gamma(2.7) * mpmath.gamma(1.2) / mpmath.gamma(1.9) * mpmath.mpf(1e-170) ** 0.9
    assert Sum(Weibull(1.0, 1.7), Weibull(1.0, 0.2)).density(1e-170) == close(exact, 1e-9)


def test_probability_lost_between_the_ends_is_an_error(monkeypatch):
    integrals = convolution._integrals
    monkeypatch.setattr(convolution, "_integrals", lambda *arguments: integrals(*arguments) * (1 - 1e-7))
    with pytest.raises(Fault, match="lost probability"):
        Sum(LogNormal(1.0, 0.2), LogNormal(1.0, 0.3)).tails(6.0)
