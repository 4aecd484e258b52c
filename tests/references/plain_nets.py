"""Random Petri nets, and a plain explorer and solver of them that shares no code with pysharpe."""

import math
import random
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu
from support import net_text


class Formula(NamedTuple):
    """The same function of a marking, as a deck writes it and as Python does."""

    text: str
    of: Callable


def constant(number):
    return Formula(repr(number), lambda _: number)


class Transition(NamedTuple):
    immediate: bool
    rate: Formula
    guard: Formula
    priority: int
    inputs: dict
    outputs: dict
    inhibitors: dict


class RandomNet:
    """A few jobs move among many places, so the net is wide but its markings are few.

    In each place a job is a bundle of so many tokens, up to 2^40, which makes fields widen in mid-search.
    With one job there may also be a long queue, which makes the search leap.
    """

    def __init__(self, seed, most_markings):
        self.random = rng = random.Random(seed)
        size, queued = rng.randint(15, 80), rng.random() < 0.4
        jobs = 1 if queued else rng.randint(2, 5)
        ring_size = rng.randint(2, 5) if queued else size - 1
        while math.comb(ring_size + jobs - 1, jobs) > most_markings:
            ring_size -= 1
        self.bundle = [rng.choice([1, 1, 1, 2, 3, 255, 256, 2 ** rng.randint(1, 40)]) for _ in range(size)]
        *self.ring, queue = rng.sample(range(size), ring_size + 1)
        self.watched = [*self.ring, queue]
        self.initial = [0 if p in self.watched else rng.randint(0, 2) * self.bundle[p] for p in range(size)]
        for place in rng.choices(self.ring[:2], k=jobs):
            self.initial[place] += self.bundle[place]
        self.transitions = [self._move(a, b, 0.1) for a, b in zip(self.ring, np.roll(self.ring, -1), strict=True)]
        self.transitions += [self._move(*rng.sample(self.ring, 2), 0.5) for _ in range(ring_size // 2)]
        if queued:
            self._add_queue(queue, rng.randint(70, most_markings // ring_size))
        rng.shuffle(self.transitions)
        self.transitions.sort(key=lambda transition: transition.immediate)

    def _jobs_in(self, place):
        return Formula(f"(#(p{place}) / {self.bundle[place]})", lambda m: m[place] // self.bundle[place])

    def _move(self, source, target, oddity):
        """Each feature comes with the probability `oddity`."""
        rng, taken, given = self.random, self.bundle[source], self.bundle[target]
        here, other, third = map(self._jobs_in, [source, *rng.sample(self.watched, 2)])
        base, bound = rng.choice([0.5, 1, 2, 3]), rng.randint(1, 3)
        rates = [
            Formula(f"{base} * {here.text}", lambda m: base * here.of(m)),
            Formula(f"{base} / (1 + min({other.text}, 3))", lambda m: base / (1 + min(other.of(m), 3))),
            Formula(f"{base} * ({other.text} != 2)", lambda m: base * (other.of(m) != 2)),
        ]
        guards = [
            Formula(f"{other.text} <= {third.text} + 1", lambda m: other.of(m) <= third.of(m) + 1),
            Formula(f"{other.text} == 0 or {third.text} < {bound}", lambda m: not other.of(m) or third.of(m) < bound),
        ]
        inputs, outputs, inhibitors = {source: constant(taken)}, {target: constant(given)}, {}
        if rng.random() < oddity:  # all the jobs at once; none, if there are none
            inputs = {source: Formula(f"#(p{source})", lambda m: m[source])}
            outputs = {target: Formula(f"{given} * {here.text}", lambda m: given * here.of(m))}
            guards = [Formula(f"#(p{source}) > 0", lambda m: m[source] > 0)]
        if rng.random() < oddity:
            varying = Formula(f"{given} * {other.text}", lambda m: given * other.of(m))
            inhibitors = {target: rng.choice([constant(bound * given), varying])}
        immediate = rng.random() < 0.2
        return Transition(
            immediate,
            rng.choice(rates) if rng.random() < 0.5 else constant(base),
            rng.choice(guards) if rng.random() < oddity or len(guards) == 1 else constant(1),
            rng.randint(0, 2) if immediate or rng.random() < 0.03 else 0,
            inputs, outputs, inhibitors,
        )  # fmt: skip

    def _add_queue(self, queue, room):
        one, full = constant(self.bundle[queue]), constant(room * self.bundle[queue])
        arrival = Transition(False, constant(1), constant(1), 0, {}, {queue: one}, {queue: full})
        if self.random.random() < 0.5:  # an arrival for each lap of the ring
            first = self.transitions.pop(0)
            arrival = first._replace(outputs=first.outputs | arrival.outputs, inhibitors=arrival.inhibitors)
        self.transitions += [arrival, Transition(False, constant(1), constant(1), 0, {queue: one}, {}, {})]

    def deck(self):
        named = [(f"t{at}", transition) for at, transition in enumerate(self.transitions)]
        rows = [(t.immediate, f"{n} ind {t.rate.text} guard {t.guard.text} priority {t.priority}") for n, t in named]
        return net_text(
            [f"p{place} {tokens}" for place, tokens in enumerate(self.initial)],
            [row for immediate, row in rows if not immediate],
            [row for immediate, row in rows if immediate],
            [f"p{place} {n} {count.text}" for n, t in named for place, count in t.inputs.items()],
            [f"{n} p{place} {count.text}" for n, t in named for place, count in t.outputs.items()],
            [f"p{place} {n} {count.text}" for n, t in named for place, count in t.inhibitors.items()],
        )


def explore(net):
    """Each reachable marking, the initial one first, with its edges (transition, rate, next marking)."""
    graph, pending = {}, [tuple(net.initial)]
    while pending:
        if (marking := pending.pop()) in graph:
            continue
        ranks = defaultdict(list)
        for at, t in enumerate(net.transitions):
            if any(marking[place] < count.of(marking) for place, count in t.inputs.items()):
                continue
            if any(0 < count.of(marking) <= marking[place] for place, count in t.inhibitors.items()):
                continue
            if t.guard.of(marking) and t.rate.of(marking):
                after = list(marking)
                for sign, arcs in ((-1, t.inputs), (1, t.outputs)):
                    for place, count in arcs.items():
                        after[place] += sign * count.of(marking)
                ranks[t.immediate, t.priority].append((at, t.rate.of(marking), tuple(after)))
        graph[marking] = ranks[max(ranks)] if ranks else []
        pending += [after for _, _, after in graph[marking]]
    return graph


class PlainSolution:
    """By sparse LU and by uniformization. `trapped` says that immediate transitions may fire for ever."""

    def __init__(self, net, graph):
        number = {marking: at for at, marking in enumerate(graph)}
        self.tokens = np.array(list(graph), float)
        self.firing = np.zeros((len(graph), len(net.transitions)))
        entries = Counter({(0, 0): 0.0})
        for marking, edges in graph.items():
            for transition, rate, after in edges:
                entries[number[marking], number[after]] += rate
                self.firing[number[marking], transition] = rate
        rates = sparse.csr_array((list(entries.values()), tuple(zip(*entries, strict=True))), shape=(len(graph),) * 2)
        self.generator = (rates - sparse.diags_array(rates.sum(axis=1))).tocsr()
        self.vanishing = self.firing[:, [t.immediate for t in net.transitions]].any(axis=1)
        labels = connected_components(rates, connection="strong")[1]
        left = {labels[a] for a, b in entries if labels[a] != labels[b]}
        self.closed = [np.flatnonzero(labels == label) for label in set(labels) - left]
        self.trapped = any(self.vanishing[states].all() for states in self.closed)
        self.start = np.eye(1, len(graph))[0]

    def _passing(self, states):
        """A function that moves a vector on, until nothing is left in the states."""
        if not states.any():
            return lambda vector: vector
        rows = self.generator[states]
        factors = splu(-rows[:, states].T.tocsc())
        return lambda vector: (vector + factors.solve(vector[states]) @ rows) * ~states

    def long_run(self):
        """For a tangible marking its share of time; for a vanishing one, its visits per unit of time and weight."""
        transient = np.ones(len(self.start), bool)
        transient[np.concatenate(self.closed)] = False
        entered, shares = self._passing(transient)(self.start), np.zeros(len(self.start))
        for states in self.closed:
            balance = self.generator[states][:, states].T.tolil()
            balance[0, :] = 1.0 * ~self.vanishing[states]
            shares[states] = splu(balance.tocsc()).solve(np.eye(1, len(states))[0]) * entered[states].sum()
        return shares

    def at(self, t):
        settle, fastest = self._passing(self.vanishing), 1 - self.generator.diagonal().min()
        vector, total, weight, steps = settle(self.start), 0.0, math.exp(-fastest * t), 0
        moves = self.generator.T.tocsr() / fastest
        while steps < fastest * t or weight > 1e-18:
            total, steps = total + weight * vector, steps + 1
            vector, weight = settle(vector + moves @ vector), weight * fastest * t / steps
        return total
