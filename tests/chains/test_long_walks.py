"""Large chains over many steps: settling, threads, shared walks, the Chebyshev series, and the choice among them."""

import math
import sys

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from product_chains import pool, pool_at, queue, ring, ring_at, together
from scipy import sparse
from support import Notes, ask, close

from pysharpe.errors import Fault
from pysharpe.solvers.chains import chebyshev, costs, products, transient, uniformization, walk
from pysharpe.solvers.chains.chebyshev import Chebyshev
from pysharpe.solvers.chains.krylov import Krylov
from pysharpe.solvers.chains.matrices import out_rates, unit
from pysharpe.solvers.chains.squaring import Squaring
from pysharpe.solvers.chains.transient import Transient
from pysharpe.solvers.chains.uniformization import Uniformization, Unsettled
from pysharpe.solvers.watcher import UNWATCHED

pytestmark = pytest.mark.usefixtures("as_in_a_run")

SIZE = 40


def mortal_pool(death):
    """Every state of a pool also leads, at one rate, to an absorbing state of its own."""
    top = sparse.hstack([pool(SIZE, 0.01), death * sparse.eye_array(SIZE)])
    return sparse.csr_array(sparse.vstack([top, sparse.csr_array((SIZE, 2 * SIZE))]))


def exact(rates, times, accumulated=False, start=None):
    start = unit(rates.shape[0], 0) if start is None else start
    return Squaring(rates.toarray()).solve(start, np.array(times), accumulated)


@pytest.fixture
def steps(monkeypatch):
    """Counts the steps of all walks."""
    taken, extend = [], walk.Walk.extend

    def counting(self, *given):
        before = self.length
        try:
            extend(self, *given)
        finally:
            taken.append(self.length - before)

    monkeypatch.setattr(walk.Walk, "extend", counting)
    return taken


# Settling


@pytest.mark.parametrize("death", [1e-12, 1e-4, 0.02])
def test_a_settled_walk_keeps_the_digits_of_small_results(steps, death):
    time, states = 20_000.0, [0, 3, 30]
    solver = Uniformization(mortal_pool(death), unit(2 * SIZE, 0), UNWATCHED)
    rewards = np.vstack([np.eye(2 * SIZE)[states], np.arange(2 * SIZE) >= SIZE])
    alive = math.exp(-death * time) * pool_at(SIZE, time, 0.01)[states]
    assert solver.solve(np.array([time]), rewards, False)[:, 0] == close([*alive, -math.expm1(-death * time)])
    assert sum(steps) < 5000  # of 780,000


@pytest.mark.parametrize("accumulated", [False, True])
@pytest.mark.parametrize(("count", "kept", "walks"), [(1, 0, 1), (3, 0, 1), (4, 0, 2), (4, 10**7, 1)])
def test_other_rewards_at_the_same_times(monkeypatch, steps, accumulated, count, kept, walks):
    """Up to three times have a mixture here. Beyond that, the steps are kept or taken again."""
    monkeypatch.setattr(walk, "_KEPT", kept)
    monkeypatch.setattr(uniformization, "_ENTRIES_PER_TIME", 1)
    rates, times = mortal_pool(1e-3), np.linspace(300, 0, count)
    start = 0.5 * unit(2 * SIZE, 0) + 0.3 * unit(2 * SIZE, 7) + 0.2 * unit(2 * SIZE, SIZE + 2)
    solver, vectors = Uniformization(rates, start, UNWATCHED), exact(rates, times, accumulated, start)
    for rewards in np.arange(2.0 * SIZE), unit(2 * SIZE, SIZE + 2), unit(2 * SIZE, 25), np.arange(2.0 * SIZE) - 50:
        assert_allclose(solver.solve(times, rewards[None], accumulated)[0], rewards @ vectors, rtol=1e-10)
    assert (sum(steps) > 13_000) == (walks > 1)  # only the reward of both signs takes a walk to its end


@pytest.mark.parametrize(("cells", "walks"), [(400, 1), (399, 3)])
def test_a_second_measure_does_not_repeat_the_walk(monkeypatch, steps, cells, walks):
    monkeypatch.setattr(walk, "_KEPT", 0)
    monkeypatch.setattr(uniformization, "_MIXED_CELLS", cells)
    solver, time = Uniformization(ring(400), unit(400, 0), UNWATCHED), np.array([3000.0])
    for state in 200, 190, 210, 200, 190:
        assert solver.solve(time, unit(400, state)[None], False) == close(ring_at(400, 3000)[state], 1e-9)
    assert sum(steps) // 3000 == walks


def test_only_the_latest_rewards_are_followed():
    solver = Uniformization(pool(400), unit(400, 0), UNWATCHED)
    for state in [*range(12), 0, 11]:
        time = 1 + state / 10
        assert solver.solve(np.array([time]), unit(400, state)[None], False) == close(pool_at(400, time)[state])
    assert not solver.reaches(np.ones(1), unit(400, 1)[None])
    assert solver.reaches(np.ones(1), unit(400, 11)[None])


@pytest.mark.parametrize("slow", [1e-6, 1e-10, 1e-14, 1e-30])
def test_a_slow_part_is_not_taken_for_settled(slow):
    time = 1000.0
    rates, vector = together((pool(20), pool_at(20, time)), (pool(3, slow, slow), pool_at(3, time, slow, slow)))
    for state in 0, 1, 2:
        solver = Uniformization(rates, unit(60, 0), UNWATCHED)
        assert solver.solve(np.array([time]), unit(60, state)[None], False) == close(vector[state])


def test_a_periodic_walk_is_not_taken_for_settled():
    solver = Uniformization(ring(2), unit(2, 0), UNWATCHED)
    assert solver.solve(np.array([5000.0]), unit(2, 1)[None], False) == close(0.5)


def test_a_walk_that_does_not_settle_is_given_up_early_and_can_be_resumed(steps):
    solver, time = Uniformization(ring(400), unit(400, 0), UNWATCHED), np.array([30_000.0])
    with pytest.raises(Unsettled):
        solver.solve(time, unit(400, 0)[None], False, 10_000)
    assert sum(steps) < 1500
    assert solver.solve(time, unit(400, 0)[None], False) == close(ring_at(400, 30_000)[0], 1e-9)


def test_chains_in_which_nothing_or_everything_moves_at_once():
    still = Uniformization(sparse.csr_array((5, 5)), unit(5, 2), UNWATCHED)
    assert still.solve(np.array([7.0]), np.arange(5.0)[None], True) == close(14)
    one_jump = Uniformization(sparse.csr_array(([2.0], ([0], [1])), shape=(2, 2)), unit(2, 0), UNWATCHED)
    assert one_jump.solve(np.array([200.0]), np.eye(2), False)[:, 0] == close([math.exp(-400), 1])


def test_an_interrupted_walk_is_not_used_again(monkeypatch):
    solver, time, observe = Uniformization(pool(400), unit(400, 0), UNWATCHED), np.array([2.0]), walk.Series.observe

    def interrupted(self, first, block):
        observe(self, first, block)
        if first > 300:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(walk.Series, "observe", interrupted)
        solver.solve(time, unit(400, 1)[None], False)
    assert solver.solve(time, unit(400, 1)[None], False) == close(pool_at(400, 2.0)[1])


def test_the_probabilities_of_all_states_after_settling():
    solver = Uniformization(mortal_pool(1e-3), unit(2 * SIZE, 0), UNWATCHED)
    for accumulated, found in enumerate(solver.advance(unit(2 * SIZE, 0), 5000.0, 0.0, may_settle=True)):
        assert_allclose(found, exact(mortal_pool(1e-3), [5000.0], accumulated)[:, 0], rtol=1e-10)


# Threads


@pytest.mark.parametrize(("entries", "parts"), [(599, 1), (598, 2), (100, 4)])
def test_threads_change_no_bit(monkeypatch, entries, parts):
    def solve():
        solver = Uniformization(pool(400), unit(400, 0), UNWATCHED)
        return len(solver._step.product.parts), solver.solve(np.array([0.5]), np.eye(400)[:9], False)

    alone = solve()[1]
    monkeypatch.setattr(products, "threads", lambda: 4)
    monkeypatch.setattr(products, "_THREAD_ENTRIES", entries)
    count, shared = solve()
    assert count == parts
    assert_array_equal(shared, alone)
    assert shared[:, 0] == close(pool_at(400, 0.5)[:9])


def test_products_without_the_kernel_of_scipy(monkeypatch):
    monkeypatch.setitem(sys.modules, "scipy.sparse._sparsetools", None)
    solver = Uniformization(pool(400), unit(400, 0), UNWATCHED)
    assert solver.solve(np.array([0.5]), np.eye(400)[:9], False)[:, 0] == close(pool_at(400, 0.5)[:9])


@pytest.mark.parametrize("size", [4096, 4097, 8200])
def test_long_vectors_in_columns(monkeypatch, size):
    monkeypatch.setattr(walk, "_KEPT", 0)
    solver, time = Uniformization(pool(size), unit(size, size - 1), UNWATCHED), np.array([1e-3])
    all_down = (1 - math.expm1(-1.001e-3) / -1.001) ** (size - 1)
    for reward in 1, 2:  # the second is read off the mixture
        assert solver.solve(time, reward * unit(size, size - 1)[None], False) == close(reward * all_down)


@pytest.mark.parametrize(("setting", "count"), [("1", 1), ("0", 1), ("2", 2), ("64", 4), ("", 4), ("4,2", 4)])
def test_the_number_of_threads(monkeypatch, setting, count):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", setting)
    assert products.threads() == count


# Hubs


def star(leaves, outward):
    ends = np.arange(1, leaves + 1), np.zeros(leaves, int)
    rates = np.repeat([0.75, outward / leaves], leaves)
    return sparse.csr_array((rates, (np.concatenate(ends), np.concatenate(ends[::-1]))))


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("leaves", [63, 64, 65, 96, 97, 20_000])
def test_long_rows_are_summed_to_a_few_roundings(monkeypatch, leaves, threads):
    monkeypatch.setattr(products, "threads", lambda: threads)
    monkeypatch.setattr(products, "_THREAD_ENTRIES", 1)
    rates = sparse.csr_array(sparse.block_diag([star(leaves, 0.2), pool(5), star(leaves + 40, 0.3)]))
    sums = [math.fsum(row) for row in np.split(rates.data, rates.indptr[1:-1])]
    with products.Product(rates).running() as add_product:
        add_product(np.ones(len(sums)), found := np.zeros(len(sums)))
    assert_allclose([found, out_rates(rates)], [sums, sums], rtol=2e-15)


def test_two_hubs_whose_roundings_cancel_in_the_total():
    """Summed from left to right, one gained and the other lost 1e-8 of its probability."""
    rates = sparse.csr_array(sparse.block_diag([star(20_000, 0.2), star(20_000, 0.3)]))
    start = 0.647 * unit(40_002, 0) + 0.353 * unit(40_002, 20_001)
    hubs = np.array([unit(40_002, 0), unit(40_002, 20_001)])
    found = Uniformization(rates, start, UNWATCHED).advance(start, 2000.0, 1e-20)[0]  # every step is taken
    assert hubs @ found == close([0.647 * 0.75 / 0.95, 0.353 * 0.75 / 1.05], 2e-12)


def test_a_chain_without_edges_keeps_a_tiny_reward():
    deck = "markov m\nloop i,0,400\n$(i) $(i+1) 0\nend\nreward\n0 1e-20\nend\n0 1\nend"
    assert ask(deck, "cexrt(3; m)", "exrt(3; m)") == close([3e-20, 1e-20])
    assert ask(deck.replace("400", "4"), "cexrt(3; m)", "exrt(3; m)") == close([3e-20, 1e-20])


# The Chebyshev series


@pytest.mark.parametrize("jumps", [1e-9, 0.3, 64.0, 20_000.0])
def test_the_coefficients_of_the_series(jumps):
    weights, integrals = chebyshev._coefficients(jumps)
    for k in 0, 1, 7, int(7 * jumps**0.5):
        assert weights[k] == close(mpmath.exp(-jumps) * mpmath.besseli(k, jumps, maxterms=10**5), 1e-13)
    assert integrals[0] + 2 * integrals[1:].sum() == close(jumps, 1e-13)


@given(st.integers(0, 2**32))
def test_the_bound_of_the_series_holds_on_random_products(seed):
    random = np.random.default_rng(seed)

    def part(size):
        up, down = 10 ** random.uniform(-3, 0), 10 ** random.uniform(-1, 0)
        kinds = ring(size), pool(size, up, down), sparse.triu(pool(size, up)), ring(size) + up * ring(size).T
        return sparse.csr_array(kinds[random.integers(4)] * 10 ** random.uniform(-3, 0))

    parts = [part(size) for size in (random.integers(5, 40), 5, 3)]
    time = 10 ** random.uniform(0, 3.5) / sum(each.sum(axis=1).max() for each in parts)
    rates, vector = together(*((each, exact(each, [time])[:, 0]) for each in parts))
    solver = Chebyshev(rates, unit(len(vector), 0), UNWATCHED)
    solver._longest = math.inf  # so that it does not give up on a ring
    solver.solve(np.array([time]), vector[None], False, math.inf)
    assert np.abs(solver._moments[time].vector - vector).sum() <= solver._moments[time].error <= 1e-10


@pytest.mark.parametrize("accumulated", [False, True])
def test_the_series_vouches_for_ordinary_results_only(accumulated):
    rates, times = mortal_pool(1e-3), np.array([200.0, 1e-9, 50.0, 0.0, 50.0])
    rewards = np.array([np.arange(2 * SIZE) >= SIZE, np.zeros(2 * SIZE)])
    solver = Chebyshev(rates, unit(2 * SIZE, 0), UNWATCHED)
    found, expected = solver.solve(times, rewards, accumulated, math.inf), rewards @ exact(rates, times, accumulated)
    expected[:, 1] = np.nan
    assert_allclose(found, expected, rtol=1e-11)
    assert solver.products < 2000  # of 7,800 jumps
    assert np.isnan(solver.solve(times[:1], unit(2 * SIZE, 12)[None], accumulated, 0))
    for time in 300.0, 20.0:  # on from the last, and back
        found = solver.solve(np.array([time]), rewards, accumulated, math.inf)
        assert_allclose(found, rewards @ exact(rates, [time], accumulated), rtol=1e-11)


def test_the_series_gives_up_on_a_wave():
    solver = Chebyshev(ring(5000), unit(5000, 0), UNWATCHED)
    assert np.isnan(solver.solve(np.array([4000.0]), np.ones((1, 5000)), False, math.inf))
    assert solver.products < 400


def test_the_series_keeps_to_its_products():
    solver = Chebyshev(pool(400), unit(400, 0), UNWATCHED)
    assert np.isnan(solver.solve(np.array([100.0]), np.ones((1, 400)), False, 300))
    assert solver.products < 600


@pytest.mark.parametrize("factor", [1 - 1e-9, 1 + 1e-9])
def test_a_faulty_product_ends_the_series(factor):
    solver = Chebyshev(pool(400), unit(400, 0), UNWATCHED)
    solver._twice.parts[0][1].data *= factor
    with pytest.raises(Fault, match="total probability"):
        solver.solve(np.ones(1), np.eye(400)[:1], False, math.inf)


# The choice


def two_pools(time, slow):
    return together((pool(40, 0.1), pool_at(40, time, 0.1)), (pool(30, slow, slow), pool_at(30, time, slow, slow)))


@pytest.mark.parametrize(
    ("time", "slow", "state", "method"),
    [
        (20.0, 1e-3, 90, "by uniformization"),
        (3000.0, 1.0, 105, "has settled"),
        (500.0, 1e-4, 91, "Chebyshev series"),
        (500.0, 1e-4, 29, "too wide"),  # so the walk goes on
        (1e4, 1e-5, 29, "Krylov"),
    ],
)
def test_each_method_is_chosen_somewhere(monkeypatch, time, slow, state, method):
    monkeypatch.setattr(transient, "_QUICK", 0.0)
    (rates, vector), notes = two_pools(time, slow), Notes()
    found = Transient(rates, unit(1200, 0), notes).solve(np.array([time]), unit(1200, state)[None], False)
    assert found == close(vector[state], 2e-9)
    assert method in notes.text.splitlines()[-1]


@pytest.mark.parametrize(("cells", "series"), [(2400, True), (2399, False)])
def test_the_series_is_held_to_its_memory(monkeypatch, cells, series):
    monkeypatch.setattr(transient, "_QUICK", 0.0)
    monkeypatch.setattr(transient, "_CHEBYSHEV_CELLS", cells)
    solver = Transient(two_pools(1.0, 1e-4)[0], unit(1200, 0), notes := Notes())
    times = 1e-3, 400.0  # the first result is too small for it
    assert solver.solve(np.array(times), unit(1200, 91)[None], False)[0] == close(
        [two_pools(time, 1e-4)[1][91] for time in times]
    )
    assert ("Chebyshev" in notes.text) == series


@pytest.mark.parametrize(("ordinary", "series"), [(0.009, True), (0.008, False)])
def test_the_series_is_not_tried_where_its_rounding_is_too_large(monkeypatch, ordinary, series):
    monkeypatch.setattr(transient, "_QUICK", 0.0)
    monkeypatch.setattr(transient, "_ORDINARY", ordinary)
    (rates, vector), notes = two_pools(500.0, 1e-4), Notes()
    found = Transient(rates, unit(1200, 0), notes).solve(np.array([500.0]), unit(1200, 91)[None], False)
    assert found == close(vector[91])
    assert ("Chebyshev" in notes.text) == series


def test_another_method_takes_over_from_a_series_that_fails_its_check(monkeypatch):
    def failing(*_):
        raise Fault("the Chebyshev series did not keep the total probability")

    monkeypatch.setattr(transient, "_QUICK", 0.0)
    monkeypatch.setattr(chebyshev, "check_total", failing)
    (rates, vector), notes = two_pools(500.0, 1e-4), Notes()
    found = Transient(rates, unit(1200, 0), notes).solve(np.array([500.0]), unit(1200, 91)[None], False)
    assert found == close(vector[91])
    assert "trying a second method" in notes.text


def test_times_that_come_one_by_one_end_on_one_walk(monkeypatch, steps):
    monkeypatch.setattr(transient, "_QUICK", 0.0)
    solver = Transient(two_pools(1.0, 1e-4)[0], unit(1200, 0), UNWATCHED)
    for time in np.linspace(400, 300, 12):
        assert solver.solve(np.array([time]), unit(1200, 91)[None], False) == close(two_pools(time, 1e-4)[1][91])
    assert 0 < solver._chebyshev.products + sum(steps) < 1.5 * 40 * 400


def test_a_krylov_march_that_overruns_is_given_up(monkeypatch):
    rates = sparse.csr_array(sparse.triu(queue(4000, 1, 1)[0]))
    with pytest.raises(Fault, match="overrun"):
        Krylov(rates, unit(4000, 0), UNWATCHED).solve(np.array([3000.0]), unit(4000, 3000)[None], False, 10**6, 0.01)
    monkeypatch.setattr(transient, "_QUICK", 0.0)
    monkeypatch.setattr(costs, "krylov_march", lambda _: 0.0)
    solver = Transient(ring(3000), unit(3000, 0), notes := Notes())
    for time in 9000.0, 8990.0:
        assert solver.solve(np.array([time]), unit(3000, 0)[None], False) == close(ring_at(3000, time)[0], 1e-9)
    assert notes.text.count("overrun") == 1


def test_a_repaired_pool_over_a_long_mission():
    """With independent repair, the mean number down is known at any time."""
    edges = "loop i,0,1499\n$(i) $(i+1) (1500-i)*1e-3\n$(i+1) $(i) (i+1)*0.5\nend"
    deck = f"markov m\n{edges}\nreward\nloop i,0,1500\n$(i) i\nend\nend\n0 1\nend"
    share = 1500 * 1e-3 / 0.501
    assert ask(deck, "exrt(1000; m)", "cexrt(1000; m)") == close([share, share * (1000 - 1 / 0.501)])


@pytest.mark.parametrize("numbers", [0, 400, 800, 3600])
def test_blocks_of_any_number_of_steps(monkeypatch, numbers):
    for name in "_BLOCK", "_WIDE_BLOCK":
        monkeypatch.setattr(walk, name, numbers)
    solver = Uniformization(pool(400), unit(400, 0), UNWATCHED)
    assert solver.solve(np.array([0.1, 50.0]), unit(400, 2)[None], False)[0] == close(
        [pool_at(400, time)[2] for time in (0.1, 50.0)]
    )
