"""Results in time for a semi-Markov chain with cycles."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from pysharpe.distributions.base import NO_SPAN, Distribution, Span
from pysharpe.distributions.integrals import check_conserved, sampled
from pysharpe.distributions.landmarks import Landmarks
from pysharpe.distributions.mesh import grid
from pysharpe.distributions.recurrence import Recurrence, Shift
from pysharpe.errors import Fault, NoFormula
from pysharpe.solvers.quadrature import FLOOR
from pysharpe.solvers.renewal import SHORTEST, TERMS, TOLERANCE, Edge, Holding, Solution, basis, gauss
from pysharpe.solvers.watcher import Watcher
from pysharpe.values import Floats, Ints, Tails, Value

if TYPE_CHECKING:
    from pysharpe.distributions.renewal import Jump, Kernel
    from pysharpe.solvers.formulas.exponomial import Algebra, Exponomial

_FIRST_FLOOR = 1e-7  # low enough for most unavailabilities; a smaller result is solved again with a lower one
_MAX_PANELS = 20_000
_TOWARDS_BREAK = 4.0  # a panel that starts where the density may be infinite is cut at this fraction of its length


def _support(time: Distribution, slight: float) -> float:
    """A time after which only a slight probability is left."""
    end = time.horizon()
    while time.tails(end).q > slight:
        if (end := 2 * end) > 1e300:
            raise Fault("the tail of a holding time is too heavy to follow")
    return end


def _holding(time: Distribution, floor: float) -> Holding:
    """Polynomials that follow a density, each to a relative error, and that reproduce the rise in F on each panel."""
    if time.constant:
        return Holding(np.zeros(0), np.zeros((0, TERMS)), np.zeros(1), np.ones(1))
    end = _support(time, TOLERANCE * floor / 100)
    atoms = [(0.0, float(time.start().p)), *zip(*time.atoms(end), strict=True), (end, float(time.tails(end).q))]
    cuts, coefficients = (np.zeros(0), np.zeros((0, TERMS))) if time.discrete else _densities(time, end, floor)
    times, masses = np.array([atom for atom in atoms if atom[1] > 0]).reshape(-1, 2).T
    total = masses.sum() + coefficients[:, 0] @ np.diff(cuts)
    check_conserved(total, 1.0, FLOOR)
    return Holding(cuts, coefficients / total, times, masses / total)


def _densities(time: Distribution, end: float, floor: float) -> tuple[Floats, Floats]:
    marks, (nodes, weights) = time.landmarks(end), gauss()
    breaks, scales = np.append(0.0, marks.breaks), grid(time.span(), time.sharpness)
    cuts = np.concatenate([breaks, marks.knots(), scales[scales >= time.span()[0] / 30], [end]])
    cuts = np.unique(cuts[cuts <= end])
    low, high, done = cuts[:-1], cuts[1:], []
    while len(low):
        length = high - low
        times = np.column_stack([low, low[:, None] + length[:, None] * nodes, np.nextafter(high, 0)])
        anchored = np.isin(low, breaks)
        shortest = length <= np.maximum(SHORTEST * low, 1e-290)
        found = sampled(time, time.interpolated, times, length[:, None] * weights, shortest)
        coefficients = (found.density * weights) @ basis(nodes) * (2 * np.arange(TERMS) + 1)
        errors = np.maximum(np.abs(coefficients[:, -2:]).max(axis=1) * length, found.unseen)
        tails = np.minimum(found.failed[:, 0], found.surviving[:, -1]) + np.abs(coefficients[:, 0]) * length
        good = shortest | (errors <= TOLERANCE / 4 * (tails + floor))
        done.append((low[good], coefficients[good]))
        if sum(len(each[0]) for each in done) + len(low) > _MAX_PANELS:
            raise Fault(f"a holding time's density did not converge: its residual is {errors[~good].max():.1e}")
        middle = (low + length / np.where(anchored, _TOWARDS_BREAK, 2))[~good]
        low, high = np.append(low[~good], middle), np.append(middle, high[~good])
    starts, coefficients = map(np.concatenate, zip(*done, strict=True))
    order = np.argsort(starts)
    used = np.flatnonzero(coefficients[order].any(axis=1))
    if not len(used):
        return np.zeros(0), np.zeros((0, TERMS))
    return np.append(starts[order], end)[used[0] : used[-1] + 2], coefficients[order][used[0] : used[-1] + 1]


def _shifts(jump: Jump, holding: Holding) -> Iterator[Shift]:
    time, source, chance = jump.time, jump.source, jump.chance
    if at_once := float(time.start().p):
        yield Shift(source, 0.0, 0.0, chance * at_once)
    if time.constant:
        return
    end = max(holding.cuts.max(initial=0.0), holding.times.max(initial=0.0))
    yield from (Shift(source, float(at), 0.0, chance * mass) for at, mass in zip(*time.atoms(end), strict=True))
    if len(holding.cuts):
        marks, masses = time.landmarks(end), holding.coefficients[:, 0] * np.diff(holding.cuts)
        scale = float(holding.cuts[1:][np.searchsorted(np.cumsum(masses), masses.sum() / 2)])
        starts = [0.0] * marks.broad + marks.breaks.tolist()
        yield from (Shift(source, start, 0.0, chance, scale) for start in starts)
        yield from (
            Shift(source, c, w, chance) for c, w in zip(marks.centres.tolist(), marks.widths.tolist(), strict=True)
        )


def _closed_classes(kernel: Kernel) -> list[Ints]:
    """A state whose only jump is to itself is one too."""
    classes = kernel.embedded.classes
    return [*classes.closed, *np.intersect1d(classes.absorbing, kernel.source)[:, None]]


class Rewards:
    """Expected rewards in time. They are not negative and sum to 1, and each has a column in `waiting` and `resting`.

    A state earns a jump's row of `waiting` until it makes that jump, and its row of `resting` if it has none.
    """

    def __init__(self, kernel: Kernel, start: Floats, waiting: Floats, resting: Floats, watcher: Watcher) -> None:
        self._kernel, self._start, self._watcher = kernel, start, watcher
        self._ending = kernel.target < kernel.size
        self._waiting = waiting[self._ending]
        self._resting = resting * ~np.isin(np.arange(kernel.size), kernel.source)[:, None]
        np.add.at(self._resting, kernel.source[~self._ending], (waiting * kernel.chance[:, None])[~self._ending])
        timed = [jump.source for jump in kernel.jumps if not jump.time.constant]
        if any(not np.isin(states, timed).any() for states in _closed_classes(kernel)):
            raise Fault("no time passes in a closed class of the chain")
        self._solve_down_to(_FIRST_FLOOR)

    def _solve_down_to(self, floor: float) -> None:
        jumps = [jump for jump in self._kernel.jumps if jump.target < self._kernel.size]
        edges = [Edge(jump.source, jump.target, jump.chance, _holding(jump.time, floor)) for jump in jumps]
        shifts: dict[int, list[Shift]] = defaultdict(list)
        for jump, edge in zip(jumps, edges, strict=True):
            shifts[jump.target] += _shifts(jump, edge.holding)
        self.recurrence = Recurrence(self._kernel.size, shifts, TOLERANCE * floor)
        self._solution = Solution(edges, self._waiting, self._resting, self.recurrence, floor, self._watcher)
        self._zeros_exact_until = self._first_doubts(jumps, edges)

    def _first_doubts(self, jumps: list[Jump], edges: list[Edge]) -> Floats:
        """For each reward, the time from which a 0 may only mean that a holding time's far tail was cut off."""
        supports = [np.append(edge.holding.cuts, edge.holding.times) for edge in edges]
        source, target = np.array([edge[:2] for edge in edges]).T
        shortest = np.array([times.min() for times in supports])
        entered, before = np.where(self._start > 0, 0.0, np.inf), None
        while before is None or (entered < before).any():  # Bellman-Ford, for the earliest entry to each state
            before = entered.copy()
            np.minimum.at(entered, target, entered[source] + shortest)
        cut_off = [
            entered[jump.source] + times.max()
            for jump, times in zip(jumps, supports, strict=True)
            if not jump.time.constant and jump.time.tails(times.max()).q > 0
        ]
        earning = np.vstack([self._waiting, self._resting]) > 0
        earned = np.where(earning, np.append(entered[source], entered)[:, None], np.inf).min(axis=0)
        return np.maximum(earned, min(cut_off, default=np.inf))

    def at(self, t: Value, columns: list[int], accumulated: bool = False) -> list[Value]:
        """Some rewards' rates at a time, or their totals until then."""
        times = np.asarray(t, float).ravel()
        later = times > 0
        while True:
            found = self._solution.at(times, self._start, accumulated)[columns]
            sizes = np.abs(found[:, later]) / (times[later] if accumulated else 1.0)
            doubtful = (sizes > 0) | (times[later] >= self._zeros_exact_until[columns, None])
            least, floor = float(sizes[doubtful].min(initial=1.0)), self._solution.floor
            if least >= floor / 10:
                return list(found.reshape(len(columns), *np.shape(t)))
            if floor <= FLOOR:
                return list(np.where(np.abs(found) < FLOOR, 0.0, found).reshape(len(columns), *np.shape(t)))
            self._solve_down_to(max(least if least > 100 * TOLERANCE * floor else floor**3, FLOOR))


class CyclicProbability(Distribution):
    """The first of two rewards, and the second as its complement, both over some total. It has no density."""

    approximate = True

    def __init__(self, rewards: Rewards, total: float, span: Span, monotone: bool) -> None:
        self._rewards, self._total, self._span, self.monotone = rewards, total, span, monotone
        self.magnification, self.constant = 1 / total, span == NO_SPAN

    def tails(self, t: Value) -> Tails:
        return Tails(*(part / self._total for part in self._rewards.at(t, [0, 1])))

    def span(self) -> Span:
        return self._span

    def find_landmarks(self, until: float) -> Landmarks:
        return self._rewards.recurrence.landmarks(until)

    def density(self, t: Value) -> Value:
        raise _no_density()

    def horizon(self) -> float:
        raise _no_density()

    def limit(self) -> Tails:
        raise Fault("the probability of a state of a cyclic semi-Markov chain may have no limit", hint="ask for prob")

    def derive(self, algebra: Algebra) -> Exponomial:
        raise NoFormula("a semi-Markov chain with cycles has a formula only if all its edges are exp")


def _no_density() -> Fault:
    cause = "the density of a semi-Markov chain with cycles is not computed, and this needs it"
    return Fault(cause, hint="its own tvalue, exrt, cexrt, mean and variance work")
