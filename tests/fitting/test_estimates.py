"""The estimates against the textbook likelihoods, which mpmath differentiates."""

from decimal import Decimal
from itertools import pairwise

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpmath import exp, log, mpf
from support import close

from pysharpe.fitting import curves, estimate
from pysharpe.fitting.estimate import fit_models
from pysharpe.fitting.failures import read_failures
from pysharpe.fitting.models import MODELS
from pysharpe.fitting.sample import Sample, mp

NTDS = "9 12 11 4 7 2 5 8 5 7 1 6 1 9 4 1 3 3 6 1 11 33 7 91 2 1"
WEEKS = "1,4 2,7 3.5,12 5,6 6,0 8,5 11,2"
JM = "jelinski-moranda"
SHAPED = {"weibull", "log-logistic"}
MEAN = {
    "goel-okumoto": lambda t, a, b: a * (1 - exp(-b * t)),
    "weibull": lambda t, a, b, c: a * (1 - exp(-((b * t) ** c))),
    "s-shaped": lambda t, a, b: a * (1 - (1 + b * t) * exp(-b * t)),
    "log-logistic": lambda t, a, b, c: a * (b * t) ** c / (1 + (b * t) ** c),
    "musa-okumoto": lambda t, rate, theta: log(1 + rate * theta * t) / theta,
}


def data_of(rows, kind="gaps", until=None):
    return read_failures(rows.replace(" ", "\n"), "data.csv", kind, until and Decimal(until), mark=".")


def fit_of(model, *data):
    return fit_models(data_of(*data), [model])[0]


def intensity(model, t, parameters):
    return mpmath.diff(lambda t: MEAN[model](t, *parameters), t)


def log_likelihood(model, data, *parameters):
    times, end = [mpf(0), *(mpf(str(time)) for time in data.times)], mpf(str(data.end))
    if model == JM:
        (left, phi), total = parameters, 0
        for at, (before, time) in enumerate(pairwise(times)):
            found, gap = data.counts[at] if data.counts else 1, time - before
            if data.counts:
                total += log(mpmath.binomial(left, found) * (1 - exp(-phi * gap)) ** found) - phi * gap * (left - found)
            else:
                total += log(phi * left) - phi * left * gap
            left -= found
        return total - phi * left * (end - times[-1])
    if data.counts:
        means = [b - a for a, b in pairwise(MEAN[model](time, *parameters) for time in times)]
        return sum(
            (k * log(m) if k else 0) - m - mpmath.loggamma(k + 1) for k, m in zip(data.counts, means, strict=True)
        )
    return sum(log(intensity(model, time, parameters)) for time in times[1:]) - MEAN[model](end, *parameters)


def check(fit, data, digits=50):
    """The score is 0, the Hessian gives the standard errors, and the other figures follow from the parameters."""
    with mpmath.workdps(digits):
        point = [mpf(value) for value in fit.parameters.values()]
        axes = range(len(point))

        def derivative(*by):  # in the logarithms of the parameters
            def function(*logs):
                return log_likelihood(fit.model, data, *(p * exp(x) for p, x in zip(point, logs, strict=True)))

            return mpmath.diff(function, [0] * len(point), [by.count(axis) for axis in axes])

        assert fit.log_likelihood == close(derivative(), 1e-12)
        assert fit.aic == close(2 * len(point) - 2 * derivative(), 1e-12)
        if fit.note:
            assert point[0] == data.total
            assert derivative(0) < 1e-12 and abs(derivative(1)) < 1e-12 * data.total
            return
        information = -mpmath.matrix([[derivative(i, j) for j in axes] for i in axes])
        assert min(mpmath.eigsy(information)[0]) > 0
        assert mpmath.norm(information**-1 * mpmath.matrix([derivative(i) for i in axes])) < 1e-13
        errors = [point[i] * mpmath.sqrt((information**-1)[i, i]) for i in axes]
        assert list(fit.standard_errors.values()) == close(errors, 1e-7)
        end = mpf(str(data.end))
        if fit.model == JM:
            left = point[0] - data.total
            assert [fit.remaining_failures, fit.intensity] == close([left, left * point[1]])
        else:
            left = mpmath.inf if fit.model == "musa-okumoto" else point[0] - MEAN[fit.model](end, *point)
            expected = [float(left), float(intensity(fit.model, end, point))]
            assert [fit.remaining_failures, fit.intensity] == pytest.approx(expected, rel=1e-10, abs=1e-40)


def test_the_published_ntds_figures():
    first, second = fit_of("goel-okumoto", NTDS), fit_of(JM, NTDS)
    figures = [*first.parameters.values(), first.log_likelihood, *second.parameters.values()]
    published = ["33.9935030", "0.00579016132", "-82.6901504", "31.2158716", "0.00684937300"]
    assert [f"{each:#.9g}" for each in figures] == published


@pytest.mark.parametrize("given", [("3 5 0 2 4 9 7 30 22", "gaps", "150"), (WEEKS, "counts", "12")], ids=str)
def test_every_figure(given):
    fits = fit_models(data := data_of(*given))
    assert [fit.aic for fit in fits] == sorted(fit.aic for fit in fits)
    for fit in fits:
        check(fit, data)


@pytest.mark.parametrize("power", [-90, 90])
def test_the_unit_of_time_does_not_matter(power):
    scaled = {fit.model: fit for fit in fit_models(data_of(" ".join(f"{gap}e{power}" for gap in NTDS.split())))}
    for fit in fit_models(data_of(NTDS)):
        other = scaled[fit.model]
        units = [10.0**-power if name in ("b", "phi", "lambda0") else 1 for name in fit.parameters]
        for figures in ("parameters", "standard_errors"):
            expected = np.multiply(list(getattr(fit, figures).values()), units)
            assert list(getattr(other, figures).values()) == close(expected, 1e-14)
        assert other.log_likelihood == close(fit.log_likelihood - 26 * power * log(10), 1e-14)


@pytest.mark.parametrize(
    ("data", "models", "cause"),
    [
        (("9 7 5 3 2 1 1 1",), set(MODELS), "rises as the model nears"),
        (("0.1 0.1 0.1 0.1",), {"goel-okumoto", "musa-okumoto", JM}, "constant failure rate"),
        (("1,5 2,5 3,5 4,5", "counts"), set(MODELS) - {"s-shaped", JM}, "rises as the model nears"),
        (("1,1 2,3 3,5 4,7", "counts"), {"s-shaped", *SHAPED}, "rises as the model nears"),
        (("1 3", "times", "4"), {"goel-okumoto"}, "constant failure rate"),
        (("5",), {JM}, "every n"),
        (("5", "gaps", "100"), SHAPED, "one time only"),
        (("5 0 0", "gaps", "100"), SHAPED, "one time only"),
        (("0 1 2 30",), {"musa-okumoto", *SHAPED}, "unbounded"),
        (("0 1 2 30",), {"s-shaped"}, "cannot have a failure at time 0"),
        (("0 0", "gaps", "4"), set(MODELS), "at time 0"),
        (("1,5", "counts"), set(MODELS), "intervals"),
        (("1,5 2,2", "counts"), SHAPED, "intervals"),
        (("1,5 2,0 3,0", "counts"), set(MODELS), "first interval"),
        (("1,0 2,4 3,2 4,0", "counts"), SHAPED, "step"),
    ],
)
def test_no_finite_maximum(data, models, cause):
    for fit in fit_models(data_of(*data), sorted(models)):
        assert "finite maximum" in fit.note and cause in fit.note
        assert set(fit[2:]) == {None}


@pytest.mark.parametrize("margin", ["1e-2", "1e-4", "1e-6", "1e-15"])
@pytest.mark.parametrize(("model", "critical"), [("goel-okumoto", 6), ("s-shaped", Decimal("4.5"))])
def test_both_sides_of_the_condition_for_growth(model, critical, margin):
    """A maximum exists if the mean failure time is below 1/2 of the test, or for the S-shaped model 2/3."""
    assert fit_of(model, "2 3 4", "times", critical - Decimal(margin)).parameters is None
    data = data_of("2 3 4", "times", critical + Decimal(margin))
    fit = fit_models(data, [model])[0]
    with mpmath.workdps(120):

        def profile(b):
            return log_likelihood(model, data, 3 / MEAN[model](mpf(str(data.end)), 1, b), b)

        b = mpf(fit.parameters["b"])
        assert mpmath.diff(profile, b * (1 - 1e-14)) > 0 > mpmath.diff(profile, b * (1 + 1e-14))


def test_two_failures_have_a_closed_form():
    """Jelinski-Moranda's n is x2 / (x2 - x1), and cannot be below the 2 that were seen."""
    assert fit_of(JM, "4 5").parameters["n"] == close(5, 1e-15)
    assert fit_of(JM, "1 1.000000001").parameters["n"] == close(1e9 + 1, 1e-15)
    assert fit_of(JM, "5 5").parameters is None
    for gaps, phi in (("1 2", 1 / 2), ("1 9", 2 / 11)):
        fit = fit_of(JM, gaps)
        assert fit.parameters == {"n": 2, "phi": close(phi, 1e-15)}
        assert fit.standard_errors is None and "bound" in fit.note


def test_musa_okumoto_with_a_peak_away_from_a_limit_that_is_a_peak_too():
    data = data_of("1e-9 0.7 0.9 1", "times")
    fit = fit_models(data, ["musa-okumoto"])[0]
    check(fit, data)
    assert fit.log_likelihood > 4 * np.log(4) - 4  # that of a constant rate
    assert fit_of("musa-okumoto", "1e-2 0.7 0.9 1", "times").parameters is None


def test_failures_in_a_tight_cluster():
    """The shape is near a million, and the scale has a hundred thousand digits."""
    data = data_of("1000 0.000688 0.00365", "gaps", "2000")
    fit = fit_models(data, ["log-logistic"])[0]
    check(fit, data)
    assert fit_models(data, ["weibull"])[0].remaining_failures == 0


def test_estimates_that_no_double_holds():
    assert "range of a double" in fit_of("musa-okumoto", "1,5000 2,1 3,0", "counts").note


def test_a_search_that_disagrees_gives_no_figures(monkeypatch):
    monkeypatch.setattr(curves.Exponential, "rough_log_slope", lambda _, log_x: -0.9 * np.exp(log_x))
    assert fit_of("goel-okumoto", NTDS) == estimate.Fit("goel-okumoto", "no figures: " + estimate.NOT_LOCATED)


def test_an_optimiser_that_stops_early_gives_no_figures(monkeypatch):
    monkeypatch.setattr("pysharpe.fitting.optimize._MAX_STEPS", 1)
    assert fit_of("goel-okumoto", NTDS) == estimate.Fit("goel-okumoto", "no figures: " + estimate.NOT_LOCATED)


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_the_two_likelihoods_agree_across_their_changes_of_form(model):
    log_scales = np.array([-45, -30, -8, -1.6, -1.2, -0.1, 0.1, 3, 8])
    shape = 1.5 if model.has_shape else 1
    for sample in (Sample(data_of(NTDS)), Sample(data_of(WEEKS, "counts"))):
        with np.errstate(all="ignore"):
            rough = model.rough_log_likelihood(sample, log_scales, np.full_like(log_scales, shape))
        assert list(rough) == close([model.log_likelihood(sample, mp.exp(x), mp.mpf(shape)) for x in log_scales], 1e-12)


@settings(max_examples=settings().max_examples // 3)
@given(st.lists(st.integers(1, 60), min_size=2, max_size=8), st.integers(0, 200))
def test_a_maximum_exists_just_when_theory_says(gaps, extra):
    """Goel-Okumoto needs a mean failure time below T/2; Jelinski-Moranda, one below T (N + 1) / 2N."""
    data = data_of(" ".join(map(str, gaps)), "gaps", sum(gaps) + extra)
    for model, bound in (("goel-okumoto", len(gaps)), (JM, len(gaps) + 1)):
        fit = fit_models(data, [model])[0]
        assert (fit.parameters is not None) == (2 * sum(data.times) < bound * data.end)
        if fit.parameters:
            check(fit, data)
