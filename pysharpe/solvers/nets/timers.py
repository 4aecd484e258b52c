"""From the reachability graph of a net with timers to its Markov regenerative process."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pysharpe.errors import Fault
from pysharpe.solvers.chains.elimination import Elimination
from pysharpe.solvers.chains.matrices import Matrix, edge_list, out_rates, sparse_rates
from pysharpe.solvers.nets.exploration import Reachability
from pysharpe.solvers.regenerative.process import Clock, Occupancy, Regenerative
from pysharpe.solvers.regenerative.subordinated import Delay
from pysharpe.solvers.watcher import Watcher
from pysharpe.values import Floats, Ints, Mask, Value, totals_by

# The copies of a marking while vanishing ones are eliminated. A tangible one is left by a rate or by its timer, and
# entered with the clock running or anew. A vanishing one is a copy LEFT, or CARRYING + n with the clock of timer n.
_LEFT, _FIRED, _RUNNING, _RENEWED, _CARRYING = range(5)


class Timer(NamedTuple):
    name: str
    delay: Delay  # given that it is finite
    finite: float
    never: float
    waiting: Ints  # the vanishing markings in which its arcs and guard enable it


class TimedNet:
    """The process has a state for each tangible marking, and another where a clock may be one that never ends.

    `rates` are as for a `TangibleChain`, with 1 for each timer. `start` is over the tangible markings.
    """

    def __init__(
        self,
        graph: Reachability,
        rates: Sequence[Value],
        vanishing: Mask,
        timers: Mapping[int, Timer],
        start: Floats,
        watcher: Watcher,
    ) -> None:
        self._graph, self._rates, self._timers = graph, rates, timers
        self._tangible = np.flatnonzero(~vanishing)
        self._owner = np.full(len(vanishing), -1)
        for at in timers:
            self._owner[graph.sources[at]] = at
        self._eliminate(vanishing)
        self.process = self._regenerative(start, watcher)
        classes, timeless = self.process.graph.classes, self._timeless
        trapped = classes.recurrent & (np.bincount(classes.labels, ~timeless)[classes.labels] == 0)
        if (trapped := trapped & self.process.reached).any():
            owners = np.unique(self._owner[self._tangible[self.marking[trapped]]])
            names = ", ".join(f"'{timers[at].name}'" for at in owners.tolist())
            raise Fault(f"timers fire for ever, and no time passes: {names}")

    def _node(self, copy: int | Ints, markings: Ints) -> Ints:
        return copy * len(self._owner) + markings.astype(np.int64)

    def _eliminate(self, vanishing: Mask) -> None:
        graph, owner, node = self._graph, self._owner, self._node
        carrying = np.concatenate([node(_CARRYING + at, timer.waiting) for at, timer in self._timers.items()])

        def entered(clock: Ints, targets: Ints) -> Ints:
            carried = node(_CARRYING + clock, targets)
            passing = np.where((clock >= 0) & np.isin(carried, carrying), carried, node(_LEFT, targets))
            resting = node(np.where((clock >= 0) & (owner[targets] == clock), _RUNNING, _RENEWED), targets)
            return np.where(vanishing[targets], passing, resting)

        self._edges: list[tuple[Ints, Ints, Floats]] = []
        for at, (sources, targets) in enumerate(zip(graph.sources, graph.targets, strict=True)):
            rates, timer = np.broadcast_to(self._rates[at], sources.shape), at in self._timers
            clocks = np.full(len(sources), -1) if timer else owner[sources]
            edges = [(node(_FIRED if timer else _LEFT, sources), entered(clocks, targets), rates)]
            for clock, each in self._timers.items() if vanishing[sources].any() else ():
                rows = np.flatnonzero(np.isin(sources, each.waiting))
                onward = entered(np.full(len(rows), clock), targets[rows])
                edges.append((node(_CARRYING + clock, sources[rows]), onward, rates[rows]))
            source, target, rate = map(np.concatenate, zip(*edges, strict=True))
            self._edges.append((source, target, rate))
        source, target, rate = map(np.concatenate, zip(*self._edges, strict=True))
        resting = [node(copy, self._tangible) for copy in range(_CARRYING)]
        self._nodes = np.unique(np.concatenate([source, target, *resting]))
        ends = np.searchsorted(self._nodes, source), np.searchsorted(self._nodes, target)
        self._reduced = Elimination(sparse_rates(len(self._nodes), *ends, rate), np.zeros(len(self._nodes)))
        self._reduced.remove(vanishing[self._nodes % len(owner)])

    def _between(self, source: int, target: int) -> Matrix:
        size = len(self._tangible)
        return self._reduced.rates[source * size : (source + 1) * size][:, target * size : (target + 1) * size]

    def _regenerative(self, start: Floats, watcher: Watcher) -> Regenerative:
        size, owner = len(self._tangible), self._owner[self._tangible]
        finite, never, instant = np.ones(size), np.zeros(size), np.zeros(size, bool)
        clocks = []
        for at, timer in self._timers.items():
            states = np.flatnonzero(owner == at)
            finite[states], never[states], instant[states] = timer.finite, timer.never, timer.delay.instant
            clocks += [Clock(states, timer.delay)] if len(states) else []
        stuck = np.flatnonzero(never > 0)
        self.marking = np.append(np.arange(size), stuck)  # of each state
        self._timeless = np.append(instant, np.zeros(len(stuck), bool))
        states = np.arange(len(self.marking))
        shape = size, len(states)
        entering = sparse.csr_array((np.append(finite, never[stuck]), (self.marking, states)), shape=shape)
        leaving = sparse.csr_array((~self._timeless * 1.0, (states, self.marking)), shape=shape[::-1])
        source, target, rate = edge_list(self._between(_LEFT, _RUNNING))
        running = sparse_rates(size, source, target, rate)
        endless = running[stuck][:, stuck]
        timed = sparse.block_diag([sparse.diags_array(~instant * 1.0) @ running, 0.0 * endless], format="csr")
        renewing = leaving @ self._between(_LEFT, _RENEWED) @ entering
        renewing = renewing + sparse.block_diag([0.0 * running, endless], format="csr")
        fired = sparse.eye_array(*shape[::-1], format="csr") @ self._between(_FIRED, _RENEWED) @ entering
        timed.eliminate_zeros()
        moves = self._between(_LEFT, _RUNNING) + self._between(_LEFT, _RENEWED)
        moves = moves + sparse.diags_array((finite > 0) * 1.0) @ self._between(_FIRED, _RENEWED)
        self.dead: Mask = out_rates(sparse_rates(size, *edge_list(moves.tocsr()))) == 0  # the marking never changes
        return Regenerative(timed, renewing.tocsr(), fired.tocsr(), clocks, start @ entering, watcher)

    def in_markings(self, values: Floats) -> Floats:
        return totals_by(self.marking, values, len(self._tangible))

    def throughput(self, transition: int, occupancy: Occupancy) -> float:
        source, _, rate = self._edges[transition]
        counts = self._reduced.fold(totals_by(np.searchsorted(self._nodes, source), rate, len(self._nodes)))
        counts = counts.reshape(_CARRYING, -1)
        times, firings = map(self.in_markings, occupancy)
        return float(times @ counts[_LEFT] + firings @ counts[_FIRED])
