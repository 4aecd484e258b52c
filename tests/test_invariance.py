"""What must not matter: the order of rows, the names, idle parts, the unit of time, and a wrapper of one component."""

import random

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ask, close, net_text

few = settings(max_examples=settings().max_examples // 4)  # each example solves two models
seeds = st.integers(0, 2**32)
units = st.sampled_from([1e-33, 1e-9, 1 / 3600, 8760.0, 1e9, 1e33])


class Wording:
    """One way to write a model down. Without a seed it is the plain one."""

    def __init__(self, seed=None, unit=1.0):
        self.changed, self.unit, self._random, self._names = seed is not None, unit, random.Random(seed), {}

    def name(self, key):
        return self._names.setdefault(key, f"x{self._random.getrandbits(40)}" if self.changed else key)

    def rows(self, rows, idle=()):
        rows = [*rows, *idle] if self.changed else list(rows)
        return "\n".join(self._random.sample(rows, len(rows)) if self.changed else rows)


def same_results(model, seed, unit):
    """`model` gives a deck and measures, which it scales to the plain unit of time."""
    plain, changed = (ask(*model(random.Random(seed), each)) for each in (Wording(), Wording(seed, unit)))
    assert changed == close(plain, 1e-9)


def lifetime_measures(wording):
    """The changed wording asks a block whose one component is the model."""
    model, unit = "wrapper" if wording.changed else "m", wording.unit
    at = f"({0.7 / unit}; {model})"
    return [
        "\nblock wrapper\ncomp only cdf(m)\nseries top only\nend",
        f"tvalue{at}", f"1 - tvalue{at}", f"hazard{at} / {unit}",
        f"mean({model}) * {unit}", f"variance({model}) * {unit**2}", f"mission(.3; {model}) * {unit}",
    ]  # fmt: skip


@few
@given(seeds, units)
def test_chains(seed, unit):
    def model(rng, w):
        size = rng.choice([3, 7, 12, 40])
        pairs = [(i, i + 1) for i in range(size)] + [(rng.randrange(size), rng.randint(0, size)) for _ in range(size)]
        edges = [f"{w.name(f's{a}')} {w.name(f's{b}')} {10 ** rng.uniform(-2, 1) * w.unit}" for a, b in pairs]
        idle = [f"idle{i} {w.name('s1')} {w.unit}" for i in range(3)]
        wrapper, *measures = lifetime_measures(w)
        return f"markov m\n{w.rows(edges, idle)}\nend\n{w.name('s0')} 1\nend{wrapper}", *measures

    same_results(model, seed, unit)


@few
@given(seeds, units)
def test_nets(seed, unit):
    def model(rng, w):
        size = rng.randint(3, 9)
        pairs = [(i, (i + 1) % size) for i in range(size)] + [rng.sample(range(size), 2) for _ in range(3)]
        moves = [(w.name(f"t{at}"), w.name(f"p{a}"), w.name(f"p{b}")) for at, (a, b) in enumerate(pairs)]
        places = [f"{w.name(f'p{i}')} {3 * (i == 0)}" for i in range(size)]
        deck = net_text(
            [w.rows(places, [f"idle{i} {i**5}" for i in range(70)])],
            [w.rows(f"{t} dep {a} {10 ** rng.uniform(-2, 1) * w.unit}" for t, a, _ in moves[1:])],
            [f"{moves[0][0]} ind 1"],
            [w.rows(f"{a} {t} 1" for t, a, _ in moves)],
            [w.rows(f"{t} {b} 1" for t, _, b in moves)],
        )
        at, place = 0.7 / w.unit, w.name("p2")
        return deck, f"etok(n, {place})", f"tavetokt({at}; n, {place})", f"tputt({at}; n, {w.name('t0')}) / {w.unit}"

    same_results(model, seed, unit)


@few
@given(seeds, units)
def test_queues(seed, unit):
    def model(rng, w):
        names = [w.name(f"s{i}") for i in range(rng.randint(2, 6))]
        routes = [f"{a} {b} .5" for a, c in zip(names, np.roll(names, 1), strict=True) for b in (c, rng.choice(names))]
        kinds = ["fcfs {0}", "is {0}", "ps {0}", "ms 3, {0}", "lds {0}, 3 * {0}, 2 * {0}"]
        stations = [f"{name} {rng.choice(kinds).format(10 ** rng.uniform(-2, 2) * w.unit)}" for name in names]
        deck = f"pfqn q\n{w.rows(routes)}\nend\n{w.rows(stations, ['idle fcfs 1'])}\nend\nj {rng.randint(1, 60)}\nend"
        at = f"(q, {names[0]})"
        return deck, f"util{at}", f"qlength{at}", f"tput{at} / {w.unit}", f"rtime{at} * {w.unit}"

    same_results(model, seed, unit)


@few
@given(seeds, units)
def test_fault_trees(seed, unit):
    def model(rng, w):
        names = [w.name(f"e{i}") for i in range(rng.randint(4, 30))]
        events = [f"repeat {name} exp({10 ** rng.uniform(-2, 1) * w.unit})" for name in names]
        gates = []
        for at in range(rng.randint(2, 25)):
            inputs = w.rows([names[-1], *rng.sample(names[:-1], 3)]).split()
            names.append(w.name(f"g{at}"))
            gates.append(f"kofn {names[-1]} {rng.choice([1, 1, 2, 3, 4])},4, {' '.join(inputs)}")
        wrapper, *measures = lifetime_measures(w)
        return "\n".join(["ftree m", w.rows(events, ["basic idle exp(1)"]), *gates, "end", wrapper]), *measures

    same_results(model, seed, unit)


@few
@given(seeds, units)
def test_reliability_graphs(seed, unit):
    def model(rng, w):
        size = rng.randint(3, 10)

        def edge(a, b):
            return f"{w.name(f'n{a}')} {w.name(f'n{b}')} exp({10 ** rng.uniform(-2, 0) * w.unit})"

        one_way, two_way = ([edge(*rng.sample(range(1, size), 2)) for _ in range(size)] for _ in range(2))
        one_way += [edge(i, i + 1) for i in range(size)]
        idle = [f"{w.name('n1')} idle exp({w.unit})"]
        wrapper, *measures = lifetime_measures(w)
        return f"relgraph m\n{w.rows(one_way)}\nbidirect\n{w.rows(two_way, idle)}\nend{wrapper}", *measures

    same_results(model, seed, unit)
