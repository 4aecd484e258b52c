"""Random semi-Markov chains and task graphs against `random_times`, and that reference against exact values."""

import math

import mpmath
import pytest
from hypothesis import settings
from random_times import FINENESS, case, faults
from support import close
from time_grid import Grid, Named, order_statistic

LONG = settings().max_examples > settings.get_profile("quick").max_examples
QUICK_SEEDS = [9, 19, 27, 29, 38, 40, 51, 71, 84, 104]  # small models of each kind


@pytest.mark.parametrize("seed", range(1000) if LONG else QUICK_SEEDS)
def test_random_models_agree_with_the_reference(seed):
    assert list(faults(case(seed))) == []


def test_a_slightly_wrong_model_is_noticed():
    drawn = case(38)
    shifted = [each._replace(value=each.value * (1 + 1e-7)) for each in drawn.expected]
    assert len(list(faults(drawn._replace(expected=shifted)))) > 0.9 * len(shifted)


def test_reference_adds_narrow_erlang_times():
    grid = Grid(0, 1, 0.05, FINENESS[-1])
    total = Named("erlang", (100, 100)).on(grid).then(Named("erlang", (300, 100)).on(grid))
    for t in (3.2, 4, 5):
        exact = [mpmath.gammainc(400, *ends, regularized=True) for ends in [(0, 100 * t), (100 * t, mpmath.inf)]]
        assert [grid.at(total.cdf, t), grid.at(total.survival, t)] == close(exact, 1e-9)


@pytest.mark.parametrize(
    ("named", "cdf"),
    [
        (Named("lognormal", (1, 0.05)), lambda t: mpmath.ncdf(mpmath.log(t), 1, 0.05)),
        (Named("loglogistic", (0.5, 3)), lambda t: t**3 / (8 + t**3)),
        (Named("hypoexp", (2, 1)), lambda t: mpmath.expm1(-t) ** 2),
    ],
)
def test_reference_adds_a_weibull_time_of_unbounded_density(named, cdf):
    grid = Grid(0, 1, 0.05 if named.name == "lognormal" else 0.2, FINENESS[-1])
    total = Named("weibull", (1, 0.5)).on(grid).then(named.on(grid))
    for t in (2.5, 4):
        exact = mpmath.quad(lambda u, t=t: mpmath.exp(-u) * cdf(abs(t - u * u)), mpmath.linspace(0, math.sqrt(t), 9))
        assert grid.at(total.cdf, t) == pytest.approx(float(exact), rel=1e-9)


@pytest.mark.parametrize("rank", [1, 3, 4])
def test_reference_order_statistics(rank):
    time = order_statistic(rank, [Named("exp", (1,)).on(Grid(0, 0, 1, FINENESS[-1]))] * 4)
    gaps = [1 / running for running in range(4, 4 - rank, -1)]
    assert [time.mass, time.mean, time.variance] == close([1, sum(gaps), sum(gap**2 for gap in gaps)], 1e-12)
