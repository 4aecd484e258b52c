"""The long run of a Markov regenerative process, and the time that it spends in its transient states."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pysharpe.errors import Fault
from pysharpe.lazy import lazy
from pysharpe.solvers.chains.classes import reachable
from pysharpe.solvers.chains.matrices import Matrix, among, edge_list, out_rates, rate_matrix
from pysharpe.solvers.chains.process import Chain, Process
from pysharpe.solvers.regenerative.banded import banded_stationary
from pysharpe.solvers.regenerative.rare import FLOOR, RARE, check_classes, check_flows, check_sojourn
from pysharpe.solvers.regenerative.subordinated import Delay, TooCostly, check, subordinated
from pysharpe.solvers.watcher import UNWATCHED, Watcher
from pysharpe.values import Floats, Ints, Mask

BUDGET = 4e8  # operations for the embedded chain, about two seconds, beyond which iteration is tried first
LAST_BUDGET = 3e10  # when iteration has failed
MAX_ITERATIONS = 400
_STALLED = 8  # iterations that bring no smaller change, after which the embedded chain is formed instead
_SETTLED = 2e-12  # the relative change, summed over the iterations to come, at which they stop
_NOISE = 1e-13  # a relative change that is only rounding


class Clock(NamedTuple):
    states: Ints  # where it runs
    delay: Delay


class Occupancy(NamedTuple):
    """For each state, the time spent there and how often its clock ends there."""

    times: Floats
    firings: Floats


def _chain(matrix: Matrix, watcher: Watcher) -> Chain:
    return Chain(rate_matrix(matrix.shape[0], *edge_list(matrix.tocsr())), watcher)


class Regenerative:
    """`running` has the rates that leave a clock running, `renewing` all other rates, and `fired` the probabilities
    of where a clock's end leads. All are sparse, and the last two keep their diagonals, since those restart a clock.
    """

    def __init__(
        self, running: Matrix, renewing: Matrix, fired: Matrix, clocks: Sequence[Clock], start: Floats, watcher: Watcher
    ) -> None:
        self._running, self._renewing, self._fired = running, renewing, fired
        self._clocks, self._start, self._watcher = clocks, start, watcher
        self._free = np.ones(len(start), bool)  # of clocks
        for clock in clocks:
            self._free[clock.states] = False
        self.graph = self._markovian(np.ones(len(start)))  # only its edges and classes mean anything
        self.reached = reachable(self.graph.rates, start > 0)
        exits = out_rates(renewing)
        self._subordinated = [subordinated(running[at][:, at], exits[at], delay) for at, delay in clocks]
        self._embedded: _Embedded | None = None

    def _markovian(self, rates: Floats) -> Chain:
        """The chain in which each clock ends at a rate that depends on the state."""
        return _chain(self._running + self._renewing + sparse.diags_array(rates) @ self._fired, UNWATCHED)

    @lazy
    def limit(self) -> Occupancy:
        """For each unit of time in the long run."""
        return self._solve(long_run=True)

    @lazy
    def sojourn(self) -> Occupancy:
        """In all, in the transient states."""
        return self._solve(long_run=False)

    def _solve(self, long_run: bool) -> Occupancy:
        try:
            found = self._direct(long_run, BUDGET)
        except TooCostly:
            try:
                found = self._iterated(long_run)
            except Fault as failure:
                self._watcher.note(f"{failure.message}; forming the embedded chain")
                try:
                    found = self._direct(long_run, LAST_BUDGET)
                except TooCostly as second:
                    raise Fault(f"{failure.message}, and {second.message}", hint=failure.hint) from None
        counted = self.graph.classes.recurrent == long_run
        times, firings = found.times * counted, found.firings * counted
        rates = self._running + self._renewing
        inflow = times @ rates + firings @ self._fired + (0.0 if long_run else self._start)
        outflow = times * out_rates(rates) + firings
        floor = FLOOR * max(outflow.max(), (times.max() * out_rates(rates)).max()) + 1e-300
        check(inflow[counted], outflow[counted], "the flows of a marking do not balance", floor)
        return Occupancy(times, firings)

    def _direct(self, long_run: bool, budget: float) -> Occupancy:
        embedded = self._embedded = self._embedded or self._embed(budget)
        classes = self.graph.classes
        labels, visits = classes.labels[embedded.entries], self._visits(embedded, long_run)
        times, firings = visits @ embedded.times, visits @ embedded.ends
        if not long_run:
            return Occupancy(times, firings)
        shares = np.bincount(labels, visits, len(times))
        lengths = np.bincount(classes.labels, times, len(times))
        scale = (shares / np.where(lengths > 0, lengths, 1.0))[classes.labels]
        return Occupancy(times * scale, firings * scale)

    def _visits(self, embedded: _Embedded, long_run: bool) -> Floats:
        """To each state of the embedded chain: its share in the long run, or else their number if it is transient."""
        process, classes, states = embedded.process, self.graph.classes, embedded.entries
        counted = np.ones(len(states), bool)
        if long_run and self.graph.forgets_start and len(classes.transient):
            # However unlikely each way to the one closed class is, the process gets there.
            counted = classes.recurrent[states]
            chain = Chain(among(process.chain.rates, np.flatnonzero(counted)), self._watcher)
            process, states = Process(chain, np.full(chain.size, 1 / chain.size)), states[counted]
        kernel, timed = process.chain.rates, ~self._free[states]
        labels, recurrent = classes.labels[states], classes.recurrent[states]
        check_classes(kernel, timed, labels, recurrent)
        visits = process.sojourn() * ~recurrent
        check_sojourn(visits, timed)
        if not long_run:
            return visits
        irreducible = process.chain.forgets_start and process.chain.classes.recurrent.all()
        shares = banded_stationary(kernel) if irreducible else None
        visits = np.zeros(len(counted))
        visits[counted] = process.limit if shares is None else shares
        check_flows(kernel, timed, labels, visits[counted])
        return visits

    def _embed(self, budget: float) -> _Embedded:
        """The chain of the moments at which a clock starts. A state without a clock keeps its rates and its time."""
        size = len(self._start)
        entered = self._free | (self._start + np.ones(size) @ (self._renewing + self._fired) > 0)
        identity = sparse.eye_array(size, format="csr")
        order: list[Ints] = [np.flatnonzero(self._free)]
        ends, times = [0.0 * identity[order[0]]], [identity[order[0]]]
        for clock, chain in zip(self._clocks, self._subordinated, strict=True):
            if len(entries := np.flatnonzero(entered[clock.states])):
                order.append(clock.states[entries])
                for rows, found in zip((ends, times), chain.kernel(entries, budget), strict=True):
                    rows.append(found @ identity[clock.states])
        entries, ending, spent = np.concatenate(order), sparse.vstack(ends).tocsr(), sparse.vstack(times).tocsr()
        kernel = (ending @ self._fired + spent @ self._renewing)[:, entries]
        check(out_rates(kernel)[len(order[0]) :], 1.0, "a row of the embedded chain does not sum to 1")
        self._watcher.note(f"embedded chain of {len(entries):,} states")
        return _Embedded(entries, ending, spent, Process(_chain(kernel, self._watcher), self._start[entries]))

    def _periods(self, starts: Floats) -> Occupancy:
        times, firings = np.zeros((2, len(starts)))
        for clock, chain in zip(self._clocks, self._subordinated, strict=True):
            firings[clock.states], times[clock.states] = chain.apply(starts[clock.states])
        return Occupancy(times, firings)

    def _iterated(self, long_run: bool) -> Occupancy:
        """Given each state's firings for a unit of time there, a Markov chain has the same occupancy as the process.

        That chain says where clocks start, and the subordinated chains then give better rates. Solving it whole
        moves probability between regions that are rarely left, which stepping the embedded chain would not.
        """
        classes = self.graph.classes
        rates: Floats = np.zeros(len(self._start))
        for clock in self._clocks:
            rates[clock.states] = 1 / (clock.delay.mean or 1.0)
        if not long_run or not self.graph.forgets_start:
            rates = self._settled(rates, ~classes.recurrent, self._start)
        if long_run:
            rates = self._settled(rates, classes.recurrent, None)
        process = Process(self._markovian(rates), self._start)
        times = process.limit if long_run else process.sojourn()
        return Occupancy(times, times * rates)

    def _settled(self, rates: Floats, counted: Mask, start: Floats | None) -> Floats:
        """The rates in the transient states, or without a start, in the recurrent ones."""
        changes = [np.inf]
        for _ in range(MAX_ITERATIONS):
            self._watcher.progress(f"solving the timers: a relative change of {changes[-1]:.1e}")
            chain = self._markovian(rates)
            times = chain.stationary if start is None else chain.sojourn(start)
            starts = times @ self._renewing + (times * rates) @ self._fired + (0.0 if start is None else start)
            spent, firings = self._periods(starts * counted)
            known = counted & (spent > FLOOR**1.15 * times.max())
            # Where a clock next to never ends, any rate as slight will do that keeps the chain's edges.
            better = np.where(known, np.maximum(firings / np.where(known, spent, 1.0), FLOOR**1.2), rates)
            matters = counted & (times > FLOOR * times.max())
            timed = matters & ~self._free
            flowing = timed & (times * np.maximum(rates, better) > FLOOR * starts.max())
            gaps = np.append(spent[timed] / times[timed], better[flowing] / rates[flowing])
            changes.append(change := float(np.abs(gaps - 1).max(initial=0.0)))
            if change <= _NOISE or change <= _SETTLED * max(1 - change / changes[-2], 0.1):
                self._check_connected(matters, times * rates > FLOOR * starts.max(), start is None)
                self._watcher.note(f"timers solved in {len(changes) - 1} iterations")
                return better
            if len(changes) - np.argmin(changes) > _STALLED:
                break
            rates = better
        raise Fault(f"the iteration over the timers did not converge: its relative residual is {changes[-1]:.1e}")

    def _check_connected(self, likely: Mask, firing: Mask, long_run: bool) -> None:
        """Rates that are too slight to settle must not decide how the rest is shared, or when it is left."""
        labels, states = self.graph.classes.labels, np.flatnonzero(likely)
        rates = sparse.csr_array(self._markovian(firing * 1.0).rates)
        if long_run:
            parts = Chain(rates[states][:, states]).classes
            sound = len(parts.closed) + len(parts.absorbing) == len(np.unique(labels[states]))
        else:
            ends = self.graph.classes.recurrent
            sound = bool(reachable((sparse.diags_array(likely * 1.0) @ rates).T.tocsr(), ends)[self._start > 0].all())
        if not sound:
            raise Fault(RARE)


class _Embedded(NamedTuple):
    entries: Ints
    ends: Matrix  # from each entry, the probability that its clock ends in each state
    times: Matrix
    process: Process
