"""Queueing networks against their own chains, exact arithmetic and the laws that they must keep."""

import itertools
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ask, close, error_of, stationary, warnings_of

from pysharpe.solvers import queueing

STATIONS = {
    "fcfs 3": lambda n: 3,
    "ps 2": lambda n: 2,
    "lcfspr 5": lambda n: 5,
    "is .5": lambda n: n / 2,
    "ms 2, 1.5": lambda n: 1.5 * min(n, 2),
    "lds 1, 4, 2": lambda n: [1, 4, 2][min(n, 3) - 1],
}
ROUTING = {(0, 1): 0.25, (0, 2): 0.75, (1, 0): 0.5, (1, 2): 0.5, (2, 0): 1.0}


@given(st.lists(st.sampled_from(list(STATIONS)), min_size=3, max_size=3), st.integers(1, 4))
def test_against_the_chain_of_queue_lengths(kinds, jobs):
    states = [s for s in itertools.product(range(jobs + 1), repeat=3) if sum(s) == jobs]
    edges = {}
    for state, ((i, j), p) in itertools.product(states, ROUTING.items()):
        if state[i]:
            after = tuple(n - (at == i) + (at == j) for at, n in enumerate(state))
            edges[states.index(state), states.index(after)] = STATIONS[kinds[i]](state[i]) * p
    chances = dict(zip(states, stationary(edges), strict=True))
    deck = "pfqn q\n" + "".join(f"{i} {j} {p}\n" for (i, j), p in ROUTING.items()) + "end\n"
    deck += "".join(f"{at} {kind}\n" for at, kind in enumerate(kinds)) + f"end\njobs {jobs}\nend"
    for at, kind in enumerate(kinds):
        queue = sum(p * s[at] for s, p in chances.items())
        served = sum(p * STATIONS[kind](s[at]) for s, p in chances.items() if s[at])
        busy = {"is": queue, "ms": served / 3}.get(kind[:2]) or sum(p for s, p in chances.items() if s[at])
        found = ask(deck, *(f"{name}(q, {at})" for name in ("qlength", "tput", "util", "rtime")))
        assert found == close([queue, served, busy, queue / served])


def test_a_thousand_jobs_at_many_servers():
    jobs = 1000
    weights = [Fraction(1)]
    for n in range(1, jobs + 1):
        weights.append(weights[-1] * (jobs - n + 1) / (20 * min(n, 50)))
    queue = sum(n * w for n, w in enumerate(weights)) / sum(weights)
    deck = f"pfqn q\na b 1\nb a 1\nend\na is 1\nb ms 50, 20\nend\nc {jobs}\nend"
    assert ask(deck, "qlength(q, b)", "qlength(q, a)", "tput(q, b)") == close([queue, jobs - queue, jobs - queue])


class TestAMillionJobs:
    JOBS = 1_000_000

    @pytest.fixture(autouse=True)
    def as_on_windows(self, monkeypatch):
        monkeypatch.setattr(np, "longdouble", np.float64)

    def cycle(self, *stations):
        routes = "".join(f"{at} {(at + 1) % len(stations)} 1\n" for at in range(len(stations)))
        rows = "".join(f"{at} {station}\n" for at, station in enumerate(stations))
        return f"pfqn q\n{routes}end\n{rows}end\nc {self.JOBS}\nend"

    def test_a_bottleneck_feeds_an_open_network(self):
        """M/M/2 at a load of 1/3 holds 3/4 of a job."""
        found = ask(self.cycle("fcfs 1", "ms 2, 1.5", "is .001", "fcfs 3"), "qlength(q, 1)", "tput(q, 1)")
        assert found == close([0.75, 1])

    def test_balanced_stations_share_the_jobs(self):
        found = ask(self.cycle("fcfs 3", "ps 3", "fcfs 3"), "qlength(q, 0)", "tput(q, 0)")
        assert found == close([self.JOBS / 3, 3 * self.JOBS / (self.JOBS + 2)])

    def test_a_repairman_at_saturation(self):
        """The server is idle with the probability of Erlang's loss formula."""
        with mpmath.workdps(40):
            loss = term = mpmath.mpf(1)
            for k in range(20_000):
                loss += (term := term * (self.JOBS - k) / self.JOBS)
        assert ask(self.cycle("is 1", f"fcfs {self.JOBS}"), "qlength(q, 1)") == close([self.JOBS / loss])


@pytest.mark.parametrize("jobs", [(0, 3), (4, 0), (7, 5), (5, 8)])
def test_split_logarithms_with_chains_that_skip_a_station(monkeypatch, jobs):
    deck = two_chains(*jobs, disk="disk lds 1, 2, 2.5").replace("term is", "term ps")
    measures = [f"{name}(q, {station})" for name in ("mqlength", "mtput") for station in ("cpu", "disk", "term")]
    plain = ask(deck, *measures)
    monkeypatch.setattr(queueing, "_LONG", 0)
    assert ask(deck, *measures) == close(plain)


def two_chains(first, second, cpu="cpu ps\nx 4\ny 1", disk="disk fcfs 3"):
    routes = "chain x\ncpu disk .5\ncpu term .5\ndisk cpu 1\nterm cpu 1\nend\nchain y\ncpu disk 1\ndisk cpu 1\nend\nend"
    return f"mpfqn q\n{routes}\n{cpu}\nend\n{disk}\nend\nterm is\nx .25\nend\nend\nx {first}\ny {second}\nend"


@given(st.integers(0, 5), st.integers(1, 5))
def test_two_chains_against_mean_value_analysis(first, second):
    demands = [(Fraction(1, 4), Fraction(1)), (Fraction(1, 6), Fraction(1, 3))]
    queues = {(0, 0): [(0, 0), (0, 0)]}
    for jobs in list(itertools.product(range(first + 1), range(second + 1)))[1:]:
        rates, times = [0, 0], [[0, 0], [0, 0]]
        for c in (c for c in (0, 1) if jobs[c]):
            before = queues[jobs[0] - (c == 0), jobs[1] - (c == 1)]
            times[c] = [demand[c] * (1 + sum(queue)) for demand, queue in zip(demands, before, strict=True)]
            rates[c] = jobs[c] / (sum(times[c]) + 2 * (c == 0))
        queues[jobs] = [tuple(rates[c] * times[c][s] for c in (0, 1)) for s in (0, 1)]
    found = ask(
        two_chains(first, second),
        "mtput(q, cpu, x)",
        "mtput(q, disk)",
        "mqlength(q, disk, y)",
        "mutil(q, cpu)",
        "mrtime(q, cpu, y)",
    )
    assert found == close([rates[0], rates[0] / 2 + rates[1], queues[jobs][1][1], rates[0] / 4 + rates[1], times[1][0]])


@given(
    st.integers(1, 60),
    st.integers(1, 60),
    st.sampled_from(["disk ms 7, 1", "disk lds 1, 2, 2.5", "disk ms 3\nx 2\ny 2"]),
)
def test_customers_are_conserved_and_flows_balance(first, second, disk):
    measures = [
        "mqlength(q, cpu, x) + mqlength(q, disk, x) + mqlength(q, term, x)",
        "mqlength(q, cpu, y) + mqlength(q, disk, y)",
    ]
    measures += ["(mtput(q, disk) + mtput(q, term)) / mtput(q, cpu)", "mqlength(q, term) / mtput(q, term)"]
    assert ask(two_chains(first, second, disk=disk), *measures) == close([first, second, 1, 4])


def test_routing_that_does_not_sum_to_one_solves_with_a_warning():
    deck = "pfqn q\na b .5\nb a 1\nend\na fcs 1\nb fcfs 1\nend\nc 1\nend"
    assert ask(deck, "tput(q, a)", "tput(q, b)") == close([1 / 1.5, 0.5 / 1.5])
    assert "sums to 0.5" in warnings_of(f"{deck}\nexpr tput(q, a)")


@pytest.mark.parametrize(
    ("deck", "cause"),
    [
        (two_chains(1, 1, disk="disk fcfs\nx 1\ny 2"), "one rate for all chains"),
        (two_chains(1, 1, cpu="cpu ps\nx 4"), "no rate for the chain 'y'"),
        (two_chains(1.5, 1), "whole number"),
        (two_chains(1e6, 1e6), "the limit is"),
    ],
)
def test_faults(deck, cause):
    assert cause in error_of(f"{deck}\nexpr mtput(q, cpu)").message
