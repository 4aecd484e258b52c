"""The sparse solvers, on chains of independent parts, whose exact answers are products."""

import math

import mpmath
import numpy as np
import pytest
from product_chains import queue, together
from scipy import sparse
from support import ask, close, transient

from pysharpe.errors import Fault
from pysharpe.solvers.chains import balance, costs, iterative, krylov
from pysharpe.solvers.chains.dissection import Factors
from pysharpe.solvers.chains.gth import fundamental
from pysharpe.solvers.chains.matrices import rate_matrix, unit
from pysharpe.solvers.chains.process import Chain, Process
from pysharpe.solvers.watcher import UNWATCHED

pytestmark = pytest.mark.usefixtures("as_in_a_run")


def wells(depth):
    """Two likely ends with an unlikely middle, and no slow edge that gives it away."""
    up = np.array([0.1] * depth + [1.0] * depth)
    down = np.array([1.0] * depth + [0.11] * depth)
    weights = np.cumprod([1, *(up / down)])
    return sparse.diags_array([up, down], offsets=[1, -1], format="csr"), weights / weights.sum()


CHAINS = {
    "grid": lambda: together(queue(70, 1, 3), queue(60, 2, 1.5)),
    "rare failures": lambda: together(*(queue(2, 1e-7 * k, 1 + k) for k in range(1, 13))),
    "slow modes": lambda: together(queue(12, 1, 2), queue(12, 3, 2), queue(9, 1, 1.1), queue(3, 1e-12, 3e-12)),
    "two wells": lambda: together(queue(9, 1, 2), queue(9, 3, 2), wells(14)),
}


@pytest.mark.parametrize("name", CHAINS)
def test_elimination_is_accurate_in_every_entry(name):
    rates, exact = CHAINS[name]()
    np.testing.assert_allclose(balance._by_elimination(rates, 0, 60.0, UNWATCHED), exact, rtol=1e-11)


@pytest.mark.parametrize("name", CHAINS)
def test_iteration_is_accurate_in_every_entry(name):
    rates, exact = CHAINS[name]()
    np.testing.assert_allclose(iterative.stationary(rates, balance._coarse, UNWATCHED), exact, rtol=2e-9)


@pytest.mark.parametrize("seed", range(4))
def test_sparse_sojourn_times_match_dense_ones(seed):
    random = np.random.default_rng(seed)
    size = 700
    source, target = np.repeat(np.arange(size), 3), random.integers(0, size, 3 * size)
    target[::3] = (np.arange(size) + 1) % size
    rates = rate_matrix(size, source, target, 10 ** random.uniform(-6, 2, 3 * size))
    exits, start = unit(size, 5) * 1e-9, unit(size, 0)
    exact = start @ fundamental(rates.toarray(), exits)
    np.testing.assert_allclose(Factors(rates, exits, 60.0, UNWATCHED)(start), exact, rtol=1e-11)
    np.testing.assert_allclose(balance.SparseSojourn(rates, exits, UNWATCHED, 1)._iterate(start), exact, rtol=2e-9)


def test_a_failed_iteration_falls_back_and_else_names_its_residual(monkeypatch):
    rates, exact = CHAINS["grid"]()
    monkeypatch.setattr(iterative, "_ROUNDS", 1)
    monkeypatch.setattr(iterative, "_correct", lambda sweep, flows, *_: flows)
    monkeypatch.setattr(costs, "linear_system", lambda _: costs.LinearCosts(1e9, 1.0))
    np.testing.assert_allclose(balance.stationary(rates, UNWATCHED), exact, rtol=1e-11)
    monkeypatch.setattr(costs, "LAST_RESORT", 1e-9)
    with pytest.raises(Fault, match=r"did not converge: its largest relative residual is \d"):
        balance.stationary(rates, UNWATCHED)


def test_a_faulty_elimination_is_caught_by_its_residual(monkeypatch):
    rates, exact = CHAINS["grid"]()
    solve = Factors._solve
    monkeypatch.setattr(Factors, "_solve", lambda *arguments: solve(*arguments) * (1 + 1e-6 * unit(len(exact) - 1, 99)))
    np.testing.assert_allclose(balance.stationary(rates, UNWATCHED), exact, rtol=2e-9)


def test_a_stiff_chain_at_a_year():
    """Pools with repairs of seconds, beside slow wear that has not settled."""
    parts = [
        {(i, i + 1): 1e-4 * (9 - i) for i in range(9)} | {(i + 1, i): 3600.0 for i in range(9)},
        {(i, i + 1): 3e-3 for i in range(11)} | {(i + 1, i): 900.0 for i in range(11)},
        {(i, i + 1): 2e-6 for i in range(11)},
    ]
    matrices = [
        sparse.csr_array((list(p.values()), tuple(zip(*p, strict=True))), shape=(n, n))
        for p, n in zip(parts, (10, 12, 12), strict=True)
    ]
    times = [10.0, 3000.0, 8760.0]
    exact = [
        together(*((m, np.array(transient(p, t, 150), float)) for m, p in zip(matrices, parts, strict=True)))
        for t in times
    ]
    rates, size = exact[0][0], 1440
    states = [0, 5, 11, 700, size - 1]
    found = krylov.Krylov(rates, unit(size, 0), UNWATCHED).solve(np.array(times), np.eye(size)[states], False, 10_000)
    np.testing.assert_allclose(found, np.array([vector[states] for _, vector in exact]).T, rtol=2e-9)
    unworn = (np.arange(size) % 12 == 0) * 1.0
    (total,) = Process(Chain(rates), unit(size, 0)).at(8760.0, [unworn], accumulated=True)
    assert total == close(-math.expm1(-2e-6 * 8760) / 2e-6, 2e-9)


def test_uniformization_keeps_small_probabilities():
    deck = "markov m\nloop i,0,1999\n$(i) $(i+1) 2\nend\nreward\n3 1\nend\nend"
    found = ask(
        deck, "tvalue(1; m, 120)", "tvalue(300; m, 50)", "cexrt(1000; m)", "mean(m)", "variance(m)", "prob(m, 9)"
    )
    poisson = [math.exp(k * math.log(x) - x - math.lgamma(k + 1)) for k, x in ((120, 2), (50, 600))]
    assert found == close([*poisson, 0.5, 1000, 500, 1])


@pytest.mark.parametrize("t", [1e6, 1e9])
def test_a_wave_that_has_long_passed(t):
    deck = "markov m\nloop i,1,1200\n$(i-1) $(i) 1\nend\nend\nend"
    assert ask(deck, f"tvalue({t}; m)", f"1 - tvalue({t}; m)") == close([1, 0], 1e-9)


def test_a_stiff_pool_that_starts_all_down():
    deck = "markov m\nloop i,1,2000\n$(i-1) $(i) (2001 - i)*1e-4\n$(i) $(i-1) 3600*i\nend\nend\n2000 1\nend"
    p = 1e-4 / (3600 + 1e-4)
    assert ask(deck, "tvalue(8760; m, 10)") == close([math.comb(2000, 10) * p**10 * (1 - p) ** 1990], 1e-9)


def test_the_tail_given_one_of_two_ends():
    """After exp(2) and 399 stages of rate 1, the hazard is that of a convolution."""
    deck = "markov m\n0 other 1\nloop i,1,400\n$(i-1) $(i) 1\nend\nend\nend"
    with mpmath.workdps(40):
        density = 2 * mpmath.exp(-1200) * mpmath.mpf(600) ** 399 / mpmath.factorial(399) * mpmath.hyp1f1(399, 400, 600)
        surviving = mpmath.gammainc(399, 600, regularized=True) + density / 2
    assert ask(deck, "hazard(600; m, 400)") == close([density / surviving])
