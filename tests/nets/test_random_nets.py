"""Random nets of 15 to 80 places against a plain explorer of tuples: the same markings, edges and measures."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plain_nets import PlainSolution, RandomNet, explore
from support import ask, error_of

from pysharpe.models.nets import net as net_model
from pysharpe.models.nets import rules as net_rules
from pysharpe.solvers.nets import checksums, exploration, pumping

LONG = settings().max_examples > 100
MOST_MARKINGS = 3000 if LONG else 700


def edges_of(graph, places):
    markings = list(zip(*(graph.markings.tokens(place).tolist() for place in range(places)), strict=True))
    edges = [
        (markings[source], transition, markings[target])
        for transition, ends in enumerate(zip(graph.sources, graph.targets, strict=True))
        for source, target in zip(*ends, strict=True)
    ]
    return markings, edges


def compare_measures(net, solution):
    shares, later, tangible = solution.long_run(), solution.at(1.5), ~solution.vanishing
    expected = {}
    for place in net.random.sample(net.watched, 3):
        jobs = solution.tokens[:, place] / net.bundle[place] * tangible
        expected[f"etok(n, p{place}) / {net.bundle[place]}"] = shares @ jobs
        expected[f"prempty(n, p{place})"] = shares @ (tangible & (jobs == 0))
        expected[f"etokt(1.5; n, p{place}) / {net.bundle[place]}"] = later @ jobs
    for at in net.random.sample(range(len(net.transitions)), 3):
        expected[f"tput(n, t{at})"] = shares @ solution.firing[:, at]
        expected[f"util(n, t{at})"] = shares @ (tangible & (solution.firing[:, at] > 0))
    found = dict(zip(expected, ask(net.deck(), *expected), strict=True))
    assert found == pytest.approx(expected, rel=1e-8, abs=1e-11)  # LU is accurate only beside the largest share


@given(st.integers(0, 2**32), st.booleans())
def test_against_a_plain_explorer(seed, small_batches):
    net = RandomNet(seed, MOST_MARKINGS)
    plain = explore(net)
    solution, explored = PlainSolution(net, plain), []
    with pytest.MonkeyPatch.context() as patch, np.errstate(under="ignore"):
        patch.setattr(net_model, "explore", lambda *a: explored.append(exploration.explore(*a)) or explored[-1])
        if small_batches:
            patch.setattr(net_rules, "_BATCH", 50)
            patch.setattr(pumping, "_BATCH", 50)
            patch.setattr(checksums, "_CELLS", 200)
            patch.setattr(exploration, "_BATCH_WORDS", 1)
        if solution.trapped:
            assert "fire for ever" in error_of(f"{net.deck()}\nexpr etok(n, p0)").message
        else:
            compare_measures(net, solution)
    markings, edges = edges_of(explored[-1], len(net.initial))
    assert markings[0] == tuple(net.initial)
    assert Counter(markings) == Counter(list(plain))
    assert Counter(edges) == Counter((marking, at, after) for marking in plain for at, _, after in plain[marking])
