"""What one period of its rates does to a chain, from any start: the transition matrix, and the way there."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np

from pysharpe.errors import Fault
from pysharpe.solvers.chains.balance import SojournSolver
from pysharpe.solvers.chains.dense_output import GAUSS_NODES, GAUSS_WEIGHTS
from pysharpe.solvers.chains.gth import fundamental
from pysharpe.solvers.chains.matrices import rate_matrix
from pysharpe.solvers.chains.rate_survey import Epoch, Rates
from pysharpe.solvers.chains.squaring import Squaring
from pysharpe.solvers.chains.trajectory import Trajectory
from pysharpe.solvers.watcher import Watcher
from pysharpe.values import Floats, Mask

_CHECK_FLOOR = 1e-4  # the exponentials are exact in small entries too, if only the stretches are right
_AGREED = 5e-9  # relative: ten tolerances of the collocation that checks the matrix exponentials
_SLIVER = 64  # doubles: a shorter stretch may lie between two roundings of the same jump
_INSIDE = np.array([0.5, 0.03, 0.29, 0.71, 0.97])  # shares of a stretch at which its rates must be the same
_PANEL = 2**0.5  # from one end of a panel to the next: seven widths of the sharpest peak that 300 states can make
_KEPT = 20_000_000  # numbers, in the steps of a matrix


class OnePeriod(ABC):
    moves: Floats  # a column for each state at the period's start, and a row for each at its end
    floor: float  # the entries above it are accurate relative to their own size
    shortest: float  # of the stretches between jumps
    jumps: Floats  # their times into the period

    @abstractmethod
    def at(self, starts: Floats, phases: Floats, accumulated: bool) -> Floats:
        """For each column of `starts`, the probabilities at its time into the period, or the times spent until then."""

    @abstractmethod
    def arrivals(self, start: Floats, length: float, inside: Mask) -> tuple[Floats, Floats]:
        """A quadrature up to `length`: times into the period, and the probability of entering `inside` about then."""


def _entering(rates: Rates, inside: Mask) -> Mask:
    return inside[rates.target] & ~inside[rates.source]


class _StrictTrajectory(Trajectory):
    """A state that is empty now may not be so in the next period, so no fault in a rate is excused."""

    def _drop_unused_edges(self, fault: Fault, time: float) -> bool:
        return False

    def _begin_by_power_laws(self, since: Floats, lead: float, tolerance: float) -> bool:
        raise self._unresolved()


def _shortest_stretch(path: Trajectory, origin: float) -> float:
    lengths = np.diff([origin, *path.breaks, path.time])
    return float(lengths[lengths > _SLIVER * math.ulp(path.time)].min(initial=path.time - origin))


def _jumps(path: Trajectory, epoch: Epoch) -> Floats:
    phases = np.array([epoch.start, *path.breaks]) - epoch.start
    return np.unique(phases[phases < epoch.period])


class StepwisePeriod(OnePeriod):
    """Rates that are constant between their jumps: a matrix exponential for each stretch.

    Collocation over the period finds the jumps, and must then agree with the exponentials.
    """

    floor = 0.0

    def __init__(self, rates: Rates, size: int, epoch: Epoch, watcher: Watcher) -> None:
        origin, length = epoch.start, epoch.period
        path = _StrictTrajectory(rates, np.full(size, 1 / size), _CHECK_FLOOR, watcher, origin)
        if epoch.repeats:  # else there are no jumps to find
            path.extend(origin + length)
        self.shortest = _shortest_stretch(path, origin)
        self.jumps = _jumps(path, epoch)
        lengths = np.diff(self.jumps, append=length)
        if 2 * len(lengths) * size**2 > _KEPT:
            raise Fault("the period has too many stretches to be kept")
        samples = rates.at((origin + self.jumps + np.outer(_INSIDE, lengths)).ravel())
        samples = samples.reshape(-1, len(_INSIDE), len(lengths))
        if np.ptp(samples, axis=1)[:, lengths > _SLIVER * math.ulp(origin + length)].any():
            raise Fault("a rate is not constant between its jumps")
        self._rates, self._constants, self._lengths = rates, samples[:, 0].T, lengths
        solvers: dict[bytes, Squaring] = {}
        matrices: dict[tuple[bytes, float], Floats] = {}
        self._solvers, self._entered, self._spent = [], [np.eye(size)], [np.zeros((size, size))]
        for constant, span in zip(self._constants, lengths.tolist(), strict=True):
            if (key := constant.tobytes()) not in solvers:
                solvers[key] = Squaring(rate_matrix(size, rates.source, rates.target, constant))
            if (key, span) not in matrices:
                matrices[key, span] = _exponential(solvers[key], size, span)
            moves, spent = matrices[key, span] @ self._entered[-1]
            self._solvers.append(solvers[key])
            self._entered.append(moves)
            self._spent.append(self._spent[-1] + spent)
        self.moves = self._entered[-1] / self._entered[-1].sum(axis=0)
        if epoch.repeats:
            self._check(path)

    def _check(self, path: Trajectory) -> None:
        for matrix, accumulated in ((self.moves, False), (self._spent[-1], True)):
            expected = path.at(np.array([path.time]), None, accumulated)[:, 0]
            allowed = _AGREED * (np.abs(expected) + _CHECK_FLOOR * expected.sum())
            if not (np.abs(matrix @ path.start - expected) <= allowed).all():
                raise Fault("the matrix exponentials of one period disagree with its integration")

    def at(self, starts: Floats, phases: Floats, accumulated: bool) -> Floats:
        results = np.empty_like(starts)
        stretches = np.searchsorted(self.jumps, phases, "right") - 1
        for column, (start, stretch) in enumerate(zip(starts.T, stretches.tolist(), strict=True)):
            since = phases[column : column + 1] - self.jumps[stretch]
            found = self._solvers[stretch].solve(self._entered[stretch] @ start, since, accumulated)[:, 0]
            results[:, column] = found + self._spent[stretch] @ start if accumulated else found
        return results

    def arrivals(self, start: Floats, length: float, inside: Mask) -> tuple[Floats, Floats]:
        phases, masses, source, edges = [], [], self._rates.source, _entering(self._rates, inside)
        for at in np.flatnonzero(self.jumps < length).tolist():
            rates, span = self._constants[at], min(self._lengths[at], length - self.jumps[at])
            panels = math.ceil(math.log(max(span * np.bincount(source, rates).max(), 1.0), _PANEL))
            ends = np.append(0.0, span * _PANEL ** np.arange(-panels, 1.0))
            halves = np.diff(ends)[:, None] / 2
            since = (ends[:-1, None] + halves * (GAUSS_NODES + 1)).ravel()
            chances = self._solvers[at].solve(self._entered[at] @ start, since, False)
            phases.append(self.jumps[at] + since)
            masses.append(rates[edges] @ chances[source[edges]] * (halves * GAUSS_WEIGHTS).ravel())
        return np.concatenate(phases), np.concatenate(masses)


def _exponential(solver: Squaring, size: int, time: float) -> Floats:
    """The transition matrix and its integral, each with a column for each start."""
    times = np.array([time])
    return np.array([np.hstack([solver.solve(row, times, total) for row in np.eye(size)]) for total in (False, True)])


class _MatrixTrajectory(_StrictTrajectory):
    """The paths from all states at once, as one flat vector that sums to 1."""

    def __init__(self, rates: Rates, size: int, floor: float, watcher: Watcher, origin: float) -> None:
        super().__init__(rates, np.eye(size).ravel() / size, floor / size, watcher, origin)
        self._size = size

    def _euler(self, rates: Floats, length: float) -> SojournSolver:
        size = self._size
        matrix = rate_matrix(size, self._rates.source, self._rates.target, rates * length)
        inverse = fundamental(matrix, np.ones(size)).T
        return lambda start: inverse.dot(start.reshape(size, size)).ravel()


class SmoothPeriod(OnePeriod):
    """Any rates: the transition matrix is integrated by collocation, with the defect checked in every entry."""

    def __init__(self, rates: Rates, size: int, epoch: Epoch, floor: float, watcher: Watcher) -> None:
        origin = epoch.start
        self.floor, self._origin, self._end = floor, origin, origin + epoch.period
        self._rates = rates
        self._path = path = _MatrixTrajectory(rates, size, floor, watcher, origin)
        while path.time < self._end:
            path.advance(self._end)
            if path.steps and len(path.steps) * path.steps[-1].values.size > _KEPT:
                raise Fault("the period takes too many steps to be kept")
        self.shortest, self.jumps = _shortest_stretch(path, origin), _jumps(path, epoch)
        moves = np.maximum(path.state.reshape(size, size), 0.0)
        self.moves = moves / moves.sum(axis=0)

    def at(self, starts: Floats, phases: Floats, accumulated: bool) -> Floats:
        size, results = len(starts), np.empty_like(starts)
        times, chunk = np.minimum(self._origin + phases, self._end), max(_KEPT // 10 // size**2, 1)
        for first in range(0, len(times), chunk):
            part = slice(first, first + chunk)
            matrices = self._path.at(times[part], None, accumulated).reshape(size, size, -1)
            results[:, part] = np.einsum("ijt,jt->it", matrices, starts[:, part]) * size
        return results

    def arrivals(self, start: Floats, length: float, inside: Mask) -> tuple[Floats, Floats]:
        size, edges, parts = len(start), _entering(self._rates, inside), []
        for step in self._path.steps:
            if (last := min(step.last, self._origin - step.origin + length)) > step.first:
                points, weights = (each[0] for each in step.rule(np.array([last])))
                chances = step.weights(points) @ (step.values.reshape(-1, size, size) @ start)
                spent = chances[:, self._rates.source[edges]] * (weights[:, None] * size)
                parts.append((step.origin + points, spent))
        times, spent = map(np.concatenate, zip(*parts, strict=True))
        return times - self._origin, (self._rates.at(times)[edges].T * spent).sum(axis=1)
