"""What vouches for a large chain's results: hard families, both sides of each threshold, and broken solvers."""

import math
from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from product_chains import pool, pool_at, queue, ring, ring_at, together
from scipy import sparse, stats
from support import Notes, ask, close

from pysharpe.errors import Fault
from pysharpe.solvers.chains import arnoldi, balance, costs, dissection, iterative, krylov, transient, walk
from pysharpe.solvers.chains.krylov import Krylov
from pysharpe.solvers.chains.matrices import compact, unit
from pysharpe.solvers.chains.reversibility import has_real_spectrum
from pysharpe.solvers.chains.squaring import Squaring
from pysharpe.solvers.chains.transient import Transient
from pysharpe.solvers.chains.uniformization import Uniformization
from pysharpe.solvers.watcher import UNWATCHED

pytestmark = pytest.mark.usefixtures("as_in_a_run")

SOLVES = 20_000


def by_krylov(rates, times, rewards, accumulated=False):
    return Krylov(rates, unit(rates.shape[0], 0), UNWATCHED).solve(np.array(times), rewards, accumulated, SOLVES)


def test_a_ring_that_still_oscillates():
    deck = "markov m\nloop i,0,1998\n$(i) $(i+1) 1\nend\n1999 0 1\nend\n0 1\nend"
    assert ask(deck, "tvalue(3e6; m, 0)") == close([ring_at(2000, 3e6)[0]], 1e-9)


def test_a_clock_beside_slower_and_faster_parts():
    times = [2e4, 1e5]
    exact = [
        together(
            (ring(150), ring_at(150, t)),
            (pool(3, 1e-6, 1e-5), pool_at(3, t, 1e-6, 1e-5)),
            (pool(2, 1e-9, 20.0), pool_at(2, t, 1e-9, 20.0)),
        )
        for t in times
    ]
    states = [0, 5, 450]
    found = by_krylov(exact[0][0], times, np.eye(900)[states])
    assert_allclose(found.T, [vector[states] for _, vector in exact], rtol=2e-9)


def test_a_wave_on_its_way():
    rates, stages = sparse.csr_array(sparse.triu(queue(4000, 1, 1)[0])), [2800, 3000, 3300]
    found = by_krylov(rates, [3000.0], np.array([unit(4000, stage) for stage in stages]))
    assert_allclose(found[:, 0], stats.poisson.pmf(stages, 3000), rtol=2e-9)


@pytest.mark.parametrize("limit", ["_PATIENT_JUMPS", "_PATIENT_STEPS"])
def test_a_ring_that_is_too_long_is_refused(monkeypatch, limit):
    monkeypatch.setattr(krylov, "_PATIENT_SECONDS", 0.0 if limit == "_PATIENT_JUMPS" else 1e9)
    monkeypatch.setattr(krylov, limit, 2)
    with pytest.raises(Fault, match="too many short steps"):
        by_krylov(ring(5000), [1e9], unit(5000, 0)[None])


def test_only_reversible_classes_are_known_not_to_oscillate():
    grid = together(queue(9, 1, 2), queue(7, 1e-9, 3))[0]
    wear = sparse.triu(queue(5, 1, 1)[0])
    assert has_real_spectrum(grid)
    assert has_real_spectrum(sparse.csr_array(sparse.kronsum(grid, wear)))
    assert has_real_spectrum(sparse.csr_array(ring(50) + ring(50).T))
    assert not has_real_spectrum(sparse.csr_array(ring(50) + 0.99 * ring(50).T))
    assert not has_real_spectrum(sparse.csr_array(sparse.kronsum(ring(3), wear)))


@settings(max_examples=max(settings().max_examples // 50, 3), deadline=None)
@given(st.integers(0, 2**32))
def test_krylov_on_random_products(seed):
    """Each part is small enough for squaring, which is accurate in every entry."""
    random = np.random.default_rng(seed)

    def part(size):
        up, down = 10 ** random.uniform(-3, 0), 10 ** random.uniform(-1, 0)
        kinds = ring(size), pool(size, up, down), sparse.triu(pool(size)), ring(size) + up * ring(size).T
        return sparse.csr_array(kinds[random.integers(4)] * 10 ** random.uniform(-4, 3))

    parts, time = [part(size) for size in (random.integers(12, 40), 7, 4)], 10 ** random.uniform(1, 6)
    columns = [Squaring(p.toarray()).solve(unit(p.shape[0], 0), np.array([time]), False)[:, 0] for p in parts]
    rates, exact = together(*zip(parts, columns, strict=True))
    states = random.choice(np.flatnonzero(exact > 1e-15), 3)
    assert_allclose(by_krylov(rates, [time], np.eye(len(exact))[states])[:, 0], exact[states], rtol=4e-9)


@pytest.mark.parametrize("accumulated", [False, True])
@pytest.mark.parametrize("oscillating", [False, True])
def test_every_method_gives_the_same(oscillating, accumulated):
    rates = together((ring(20) if oscillating else pool(20), np.ones(20)), (pool(16, 1e-5, 1e-3), np.ones(16)))[0]
    start, times = unit(320, 0), np.array([0.5, 300.0, 9000.0 if oscillating else 900.0])
    rewards = np.array([unit(320, 5), np.arange(320) % 16 - 3.0, np.zeros(320)])
    exact = rewards @ Squaring(rates.toarray()).solve(start, times, accumulated)
    assert_allclose(Uniformization(rates, start, UNWATCHED).solve(times, rewards, accumulated), exact, rtol=1e-10)
    assert_allclose(by_krylov(rates, times, rewards, accumulated), exact, rtol=2e-9)


@pytest.mark.parametrize("time", [0.0, 1e-40, 1e-12, 1.0, 1e4])
def test_uniformization_from_no_time_to_long_ones(time):
    """The time spent in stage k of a Poisson process is the chance of having passed it."""
    solver = Uniformization(sparse.csr_array(sparse.triu(queue(400, 1, 1)[0])), unit(400, 0), UNWATCHED)
    stages = [0, 1, 4]
    found = solver.solve(np.array([time]), np.eye(400)[stages], True)
    assert_allclose(found[:, 0], stats.poisson.sf(stages, time), rtol=1e-11)


# Thresholds


def solved_pool(size, times):
    notes, states = Notes(), [0, 3, 25]
    found = Transient(compact(pool(size)), unit(size, 0), notes).solve(np.array(times), np.eye(size)[states], False)
    assert_allclose(found.T, [pool_at(size, t)[states] for t in times], rtol=2e-9)
    return notes.text


def test_dense_and_sparse():
    assert solved_pool(300, [0.5]) == ""
    assert "uniformization" in solved_pool(301, [0.5])


def test_squaring_and_krylov(monkeypatch):
    monkeypatch.setattr(transient, "_SQUARED_STATES", 310)
    assert "Krylov" not in solved_pool(310, [0.5, 1e6])
    assert "Krylov" in solved_pool(311, [0.5, 1e6])


def test_the_second_method_after_krylov(monkeypatch):
    monkeypatch.setattr(transient, "_SQUARED_STATES", 0)
    monkeypatch.setattr(transient, "_LAST_SQUARED_STATES", 310)
    monkeypatch.setattr(arnoldi, "damped_step", lambda *_: None)
    monkeypatch.setattr(krylov, "_UNIFORM_JUMPS", 0)
    assert "second method" in solved_pool(310, [1e6])
    with pytest.raises(Fault, match="did not converge"):
        solved_pool(311, [1e6])
    monkeypatch.setattr(costs, "krylov_march", lambda _: 0.0)
    monkeypatch.setattr(transient, "_QUICK", 0.0)
    monkeypatch.setattr(transient, "_LAST_SQUARED_STATES", 0)
    assert "trying a second method" in solved_pool(311, [9.0])  # uniformization is the only one left


@pytest.mark.parametrize("count", [4, 5, 9])
def test_times_in_chunks(monkeypatch, count):
    monkeypatch.setattr(transient, "_CELLS", 400)
    solved_pool(30, np.linspace(0.5, 3, count))


@pytest.mark.parametrize("kept", [1, 20_000, 10**7])
def test_a_walk_is_resumed_for_other_rewards(monkeypatch, kept):
    monkeypatch.setattr(walk, "_KEPT", kept)
    solver = Uniformization(pool(400), unit(400, 0), UNWATCHED)
    for time, state in (0.5, 1), (1.0, 2), (0.01, 3), (2.0, 3):
        assert solver.solve(np.array([time]), unit(400, state)[None], False) == close(pool_at(400, time)[state])


@pytest.mark.parametrize("kept", [0, 10**6])
def test_factorizations_are_dropped_or_kept(monkeypatch, kept):
    monkeypatch.setattr(krylov, "_KEPT_STATES", kept)
    states = [1, 12, 40]  # the last is below the first floor
    found = by_krylov(pool(400), [2.0, 1e5], np.eye(400)[states])
    assert_allclose(found.T, [pool_at(400, t)[states] for t in (2.0, 1e5)], rtol=2e-9)


@pytest.mark.parametrize("leaf", [1, 128, 10**6])
@pytest.mark.parametrize("sides", [(20, 15), (43, 7), (2, 151), (32, 32)])
def test_elimination_in_blocks_of_any_size(monkeypatch, leaf, sides):
    monkeypatch.setattr(dissection, "_LEAF", max(leaf, 8))
    rates, exact = together(queue(sides[0], 1, 3), queue(sides[1], 2, 1.5))
    assert_allclose(balance.stationary(compact(rates), UNWATCHED), exact, rtol=1e-11)


@pytest.mark.parametrize("limit", ["_MAX_FRONT", "_MAX_STORED"])
def test_iteration_takes_over_from_too_large_a_front(monkeypatch, limit):
    monkeypatch.setattr(dissection, limit, 10)
    rates, exact = together(queue(20, 1, 3), queue(20, 2, 1.5))
    assert_allclose(balance.stationary(rates, notes := Notes()), exact, rtol=2e-9)
    assert "iterating instead" in notes.text


@pytest.mark.parametrize("size", [125, 126])  # one block of the sweep, and two
@pytest.mark.parametrize("rows", [499, 500, 1 << 18])
def test_iteration_in_blocks_of_any_size(monkeypatch, size, rows):
    monkeypatch.setattr(iterative, "_ROWS", rows)
    rates, exact = together(queue(size, 1, 2), queue(4, 1e-9, 3e-9))
    assert_allclose(iterative.stationary(rates, balance._coarse, UNWATCHED), exact, rtol=2e-9)


def test_iteration_on_a_periodic_chain():
    rates = sparse.csr_array(reduce(sparse.kronsum, [ring(12), ring(10, 1e-3), ring(4, 7.0)]))
    assert_allclose(iterative.stationary(rates, balance._coarse, UNWATCHED), 1 / 480, rtol=2e-9)


# Broken solvers


@pytest.mark.parametrize("rates", [pool(400), ring(400)], ids=["real", "oscillating"])
@pytest.mark.parametrize("factor", [math.nan, 1 + 1e-7])
def test_a_faulty_linear_solver_ends_a_march(monkeypatch, rates, factor):
    solve = balance.SparseSojourn.__call__
    monkeypatch.setattr(balance.SparseSojourn, "__call__", lambda *given: factor * solve(*given))
    with pytest.raises(Fault, match=r"not a number|total probability"):
        by_krylov(rates, [1e6], np.eye(400)[:1])


def test_a_space_that_misses_the_oscillation_is_not_accepted():
    """One vector gives the long run, the same for every length of step, and keeps the total probability."""
    rates, start = ring(400), ring_at(400, 1e5)
    solve = balance.sojourn_solver(rates, np.full(400, 1e-3), UNWATCHED)
    spaces = list(arnoldi.spaces(lambda x: 1e-3 * solve(x), start, np.full(400, 1 / 400)))
    assert arnoldi.bounded_step(iter(spaces[:1]), 14.0, 1e-11) is None
    step = arnoldi.bounded_step(iter(spaces), 14.0, 1e-11)
    assert np.abs(step.coordinates(14.0) @ step.basis - 400 * ring_at(400, 1.14e5)).max() <= step.error


@pytest.mark.parametrize("factor", [math.nan, 1 + 1e-9])
def test_a_faulty_step_ends_uniformization(factor):
    solver = Uniformization(pool(400), unit(400, 0), UNWATCHED)
    solver._step.product.parts[0][1].data *= factor
    with pytest.raises(Fault, match="total probability"):
        solver.solve(np.ones(1), np.eye(400)[:1], False)


def test_a_faulty_sweep_ends_the_iteration(monkeypatch):
    """It converges, but for another chain."""
    rates, other = (together(queue(20, 1, 3), queue(20, up, 1.5))[0] for up in (2, 2 + 1e-6))
    sweep = iterative._Sweep
    monkeypatch.setattr(iterative, "_Sweep", lambda _, totals, watcher: sweep(other, other.sum(axis=1), watcher))
    with pytest.raises(Fault, match="left a relative residual"):
        iterative.stationary(rates, balance._coarse, UNWATCHED)


def test_sojourn_times_of_the_wrong_scale_end_the_run(monkeypatch):
    """With so rare an exit, every state still balances."""
    rates, exits = together(queue(20, 1, 3), queue(20, 2, 3))[0], unit(400, 0) * 1e-14
    solve, iterate = dissection.Factors._solve, iterative.stationary
    monkeypatch.setattr(dissection.Factors, "_solve", lambda *given: 1.01 * solve(*given))
    monkeypatch.setattr(iterative, "stationary", lambda *given: iterate(*given) * (1 + 0.01 * unit(401, 0)))
    with pytest.raises(Fault, match=r"iteration did not keep the total .* elimination did not keep the total"):
        balance.sojourn_solver(rates, exits, UNWATCHED)(unit(400, 0))


def test_a_floor_that_was_guessed_too_high_is_lowered(monkeypatch):
    monkeypatch.setattr(krylov, "_HELD_BACK", 0)
    monkeypatch.setattr(Krylov, "_guessed_floor", lambda *_: 1e-3)
    assert by_krylov(pool(400), [1e5], np.eye(400)[[15]]) == close(pool_at(400, 1e5)[15], 2e-9)
