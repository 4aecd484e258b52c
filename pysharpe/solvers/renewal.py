"""The Markov renewal equations P_i(t) = D_i(t) + sum over j of the integral of P_j(t - u) dK_ij(u), by collocation.

P is a polynomial on each step, and so is each density of the kernel K on its own panels. Every integral is then exact,
so probability is conserved but for rounding. The nodes are a step's start and its Radau points, which stays stable when
a step is far longer than a holding time (Brunner, 2004).
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.polynomial import legendre

from pysharpe.errors import Fault
from pysharpe.solvers.watcher import Watcher
from pysharpe.values import Floats, Ints, totals_by

TERMS = 14  # of each polynomial
TOLERANCE = 1e-10  # for a step's last coefficients and its defect; they add up over the steps to about 1e-9
SAME_TIME = 1.5e-14  # relative: jumps that rounding alone keeps apart
SHORTEST = 1e-11  # of the time: a step this short after a jump is taken as it comes
MAX_STEPS = 20_000

_CONSERVATION = 5e-9
_PROBES = np.array([0.004, 0.53, 0.98])  # fractions of a step between its nodes, where the defect is taken
_ONLY_ROUNDING = 1e-3  # of the tolerance: a step's error when P is a low power of t, as it is at first
_LEAP = 16.0  # the growth of such steps, which have up to 250 decades to climb
_DENSE_UNKNOWNS = 500  # above this a sparse solve is quicker


class Holding(NamedTuple):
    """The time of one jump: a density with Legendre coefficients between `cuts`, and atoms. Their total is 1."""

    cuts: Floats
    coefficients: Floats
    times: Floats
    masses: Floats


class Edge(NamedTuple):
    source: int
    target: int
    chance: float
    holding: Holding


class Stops(Protocol):
    def after(self, time: float) -> float:
        """The next time at which a step must end, since P jumps, bends or has a narrow peak there."""


@functools.cache
def gauss() -> tuple[Floats, Floats]:
    """Nodes and weights on (0, 1) that are exact for the product of two of the polynomials."""
    nodes, weights = legendre.leggauss(TERMS)
    return (nodes + 1) / 2, weights / 2


@functools.cache
def _fractions() -> Floats:
    """A step's start, its Radau points, and last the probes."""
    radau = np.sort(legendre.legroots([0] * (TERMS - 2) + [-1, 1]).real)
    return np.concatenate([[0.0], (radau[:-1] + 1) / 2, [1.0], _PROBES])


def basis(fractions: Floats) -> Floats:
    """The Legendre polynomials of (0, 1), along a new last axis. Most of the time goes here, so it works in place."""
    x = 2 * np.clip(fractions, 0, 1) - 1
    rows, work = np.empty((TERMS, *x.shape)), np.empty_like(x)
    rows[0], rows[1] = 1.0, x
    for k in range(2, TERMS):  # as x p + (x p - p before) (k - 1) / k
        np.multiply(x, rows[k - 1], out=rows[k])
        np.subtract(rows[k], rows[k - 2], out=work)
        work *= (k - 1) / k
        rows[k] += work
    return np.moveaxis(rows, 0, -1)


@functools.cache
def _backwards() -> Floats:
    """The polynomials at the Gauss nodes of a whole step, counted from its end."""
    return basis(1 - gauss()[0])


class Solution:
    """For several rewards at once, which sum to 1. Each value above `floor` is accurate relative to its own size.

    While a state waits for an edge it earns that edge's row of `waiting`. Its row of `resting` is what it earns
    with no edge to wait for, times the chance of that.
    """

    def __init__(
        self, edges: Sequence[Edge], waiting: Floats, resting: Floats, stops: Stops, floor: float, watcher: Watcher
    ) -> None:
        self._edges, self._waiting, self._resting, self._stops, self._watcher = edges, waiting, resting, stops, watcher
        self.floor = floor
        self._ends = np.zeros(65)
        self._coefficients = np.zeros((64, len(resting), TERMS, resting.shape[1]))
        self._count = 0
        scales = np.concatenate([times[times > 0] for e in edges for times in (e.holding.cuts, e.holding.times)])
        self._length = float(scales.min(initial=math.inf)) if len(scales) else 1.0
        self._first_scale = self._length
        self._memory = float(scales.max(initial=0.0))  # the longest holding time

    def at(self, times: Floats, start: Floats, accumulated: bool) -> Floats:
        """A row for each reward: its expected rate at each time, or its total until then."""
        while self._ends[self._count] <= times.max() * (1 + 4 * SAME_TIME):
            self._advance()
        ends = self._ends[: self._count + 1]
        step = np.searchsorted(ends, times * (1 + 4 * SAME_TIME), "right") - 1
        coefficients, lengths = np.einsum("i,sikr->skr", start, self._coefficients[: self._count]), np.diff(ends)
        since = np.maximum(times - ends[step], 0.0)
        if not accumulated:
            return np.einsum("tk,tkr->rt", basis(since / lengths[step]), coefficients[step])
        nodes, weights = gauss()
        partial = np.einsum(
            "g,tgk,tkr->tr", weights, basis((since / lengths[step])[:, None] * nodes), coefficients[step]
        )
        whole = np.cumsum(coefficients[:-1, 0] * lengths[:-1, None], axis=0)
        return (np.vstack([0 * partial[:1], whole])[step] + partial * since[:, None]).T

    def _advance(self) -> None:
        now = float(self._ends[self._count])
        self._watcher.progress(f"solving the renewal equations: t = {now:.3g}")
        if self._count >= MAX_STEPS:
            cause = f"the semi-Markov chain needs more than the limit of {MAX_STEPS:,} steps to pass t = {now:.6g}"
            raise Fault(cause, hint="every jump that fixed delays make needs its own; exrss and prob give the long run")
        if (settled := self._settled()) is not None:
            self._keep(np.finfo(float).max, settled)
            return
        stop, shortest = self._stops.after(now), max(SHORTEST * now, 1e-290)
        while True:
            length = max(self._length, shortest)
            end = stop if now + 1.1 * length >= stop else now + length
            coefficients, error = self._step(now, end)
            if error <= 1 or (length <= shortest and math.isfinite(error)):
                break
            if length <= shortest:
                raise _diverged(error)
            # From a value of 0 at time 0 the error is rounding against the floor, so it falls only as the step does.
            self._length = (end - now) / (2 if error < 1e3 else 8 if now else min(_LEAP**4, error**0.5))
        if not (residual := float(np.abs(coefficients[:, 0].sum(axis=1) - 1).max())) <= _CONSERVATION:
            raise _diverged(residual)
        self._keep(end, coefficients)
        growth = min(max(0.9 * max(error, 1e-9) ** (-1 / TERMS), 1.1), 3.0)
        if end < self._first_scale and error < _ONLY_ROUNDING:
            growth = _LEAP
        self._length = max(self._length, (end - now) * growth)

    def _keep(self, end: float, coefficients: Floats) -> None:
        if self._count == len(self._coefficients):
            self._ends = np.resize(self._ends, 2 * self._count + 1)
            self._coefficients = np.concatenate([self._coefficients, self._coefficients])
        self._coefficients[self._count] = coefficients
        self._count += 1
        self._ends[self._count] = end

    def _settled(self) -> Floats | None:
        """P is a weighted mean of its own past. Once one constant for the longest holding time, it stays so."""
        first = int(np.searchsorted(self._ends[: self._count], self._ends[self._count] - self._memory, "right")) - 1
        if first < 0:
            return None
        recent = self._coefficients[first : self._count]
        level = recent[-1, :, 0].mean(axis=0)
        spread = (np.abs(recent[:, :, 0] - level) + np.abs(recent[:, :, 1:]).sum(axis=2)).max(axis=(0, 1))
        # What a state earns by staying for ever enters that mean too, and a slight chance of it adds up in the end.
        staying = self._resting[self._resting.any(axis=1)]
        spread = np.maximum(spread, np.abs(staying / staying.sum(axis=1)[:, None] - level).max(axis=0, initial=0.0))
        if (spread > 10 * TOLERANCE * (np.abs(level) + self.floor)).any():
            return None
        return np.pad(recent[-1, :, :1], ((0, 0), (0, TERMS - 1), (0, 0)))

    def _step(self, now: float, end: float) -> tuple[Floats, float]:
        """The coefficients for each state, and the step's error over the tolerance."""
        offsets, size = (end - now) * _fractions(), len(self._resting)
        known = np.repeat(self._resting[:, None], len(offsets), axis=1)
        blocks = np.empty((len(self._edges), len(offsets), TERMS))
        for at, edge in enumerate(self._edges):
            blocks[at], history, surviving = self._convolved(edge, now, end, offsets)
            known[edge.source] += edge.chance * (history + surviving[:, None] * self._waiting[at])
        blocks *= np.array([edge.chance for edge in self._edges])[:, None, None]
        own, (source, target) = basis(_fractions()), np.array([edge[:2] for edge in self._edges]).T
        to_coefficients = np.linalg.inv(own[:TERMS])
        values = _solve(size, source, target, blocks[:, :TERMS] @ to_coefficients, known[:, :TERMS])
        coefficients = to_coefficients @ values
        np.add.at(known, source, blocks @ coefficients[target])
        defect = np.abs(own[TERMS:] @ coefficients - known[:, TERMS:]).max(axis=1)
        errors = np.maximum(np.abs(coefficients[:, -2:]).max(axis=1), defect)
        blur = np.abs(coefficients[:, 1]) * (8 * SAME_TIME * now / (end - now))  # what the rounding of times explains
        return coefficients, float((errors / (TOLERANCE * (np.abs(values).min(axis=1) + self.floor) + blur)).max())

    def _convolved(self, edge: Edge, now: float, end: float, offsets: Floats) -> tuple[Floats, Floats, Floats]:
        """At each time: the weights of this step's coefficients, what earlier steps add, and the chance of waiting."""
        ends = np.append(self._ends[: self._count + 1], end)
        lags = now - ends  # how long before this step each step starts
        parts = [_atoms(edge.holding, now, offsets, lags), _density(edge.holding, offsets, lags, np.diff(ends))]
        row, step, moments = (np.concatenate([part[at] for part in parts]) for at in range(3))
        block, history = np.zeros((len(offsets), TERMS)), np.zeros((len(offsets), self._resting.shape[1]))
        here = step == self._count
        np.add.at(block, row[here], moments[here])
        earlier = np.einsum("nk,nkr->nr", moments[~here], self._coefficients[step[~here], edge.target])
        np.add.at(history, row[~here], earlier)
        return block, history, parts[0][3] + parts[1][3]


def _atoms(holding: Holding, now: float, offsets: Floats, lags: Floats) -> tuple[Ints, Ints, Floats, Floats]:
    """For each time and atom before it: the time's row, the step that it reaches back to, and its weights there.

    Last, for each time, the mass after it. A step's start looks just right of a jump, and its end just left.
    """
    nudges = np.where(offsets < offsets[TERMS - 1] / 2, 4.0, -4.0) * SAME_TIME * now
    step = np.searchsorted(-lags[:-1], (offsets + nudges)[:, None] - holding.times, "right") - 1
    row, atom = np.nonzero(step >= 0)
    later, step = (step < 0) @ holding.masses, step[row, atom]
    fractions = (offsets[row] + lags[step] - holding.times[atom]) / (lags[step] - lags[step + 1])
    return row, step, basis(fractions) * holding.masses[atom, None], later


def _density(holding: Holding, offsets: Floats, lags: Floats, lengths: Floats) -> tuple[Ints, Ints, Floats, Floats]:
    """The same for each stretch on which both the density and P are one polynomial."""
    cuts, (nodes, weights) = holding.cuts, gauss()
    if not len(cuts):
        return np.zeros(0, int), np.zeros(0, int), np.zeros((0, TERMS)), 0 * offsets
    first = max(int(np.searchsorted(-lags, -cuts[-1], "right")) - 1, 0)
    reach = np.clip(offsets[:, None] + lags[first:-1][::-1], cuts[0], cuts[-1])
    # Beyond the panel that holds the time since 0, whole panels are still to come.
    count = min(int(np.searchsorted(cuts, reach.max(), "right")) + 1, len(cuts))
    ends = np.hstack([reach, np.broadcast_to(cuts[:count], (len(offsets), count))])
    order = np.argsort(ends, axis=1, kind="stable")
    ends, passed = np.take_along_axis(ends, order, axis=1), np.cumsum(order < reach.shape[1], axis=1)
    # A stretch that is a whole step takes that step's length, whose digits a difference of two long lags would lose.
    uncut = (order < reach.shape[1]) & (ends > cuts[0]) & (ends < cuts[-1])
    whole = uncut[:, 1:] & uncut[:, :-1]
    row, column = np.nonzero(whole | (ends[:, 1:] > ends[:, :-1]))
    low, length = ends[row, column], ends[row, column + 1] - ends[row, column]
    step, panel = len(lags) - 2 - passed[row, column], column - passed[row, column]
    whole = whole[row, column]
    length[whole] = lengths[step[whole]]
    u = low[:, None] + length[:, None] * nodes
    inside = basis((u - cuts[panel, None]) / np.diff(cuts)[panel, None])
    masses = np.einsum("ngk,nk->ng", inside, holding.coefficients[panel]) * length[:, None] * weights
    later = totals_by(row, masses.sum(axis=1) * (step < 0), len(offsets))
    later += holding.coefficients[count - 1 :, 0] @ np.diff(cuts[count - 1 :])
    moments, part = masses @ _backwards(), ~whole & (step >= 0)
    fractions = ((offsets[row[part]] + lags[step[part]])[:, None] - u[part]) / lengths[step[part], None]
    moments[part] = np.einsum("ng,ngk->nk", masses[part], basis(fractions))
    return row[step >= 0], step[step >= 0], moments[step >= 0], later


def _solve(size: int, source: Ints, target: Ints, blocks: Floats, known: Floats) -> Floats:
    """The values at the nodes. Each reward is scaled state by state, so that a small value keeps its digits."""
    rows = (source[:, None, None] * TERMS + np.arange(TERMS)[:, None] + 0 * np.arange(TERMS)).ravel()
    columns = (target[:, None, None] * TERMS + np.arange(TERMS) + 0 * np.arange(TERMS)[:, None]).ravel()
    count, given = size * TERMS, known.reshape(size * TERMS, -1)
    if count <= _DENSE_UNKNOWNS:
        matrix = np.eye(count) - np.bincount(rows * count + columns, blocks.ravel(), count * count).reshape(
            count, count
        )
        try:
            solve = np.linalg.inv(matrix).dot
        except np.linalg.LinAlgError:
            return known * np.nan
    else:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        matrix = sparse.eye_array(count) - sparse.csc_array((blocks.ravel(), (rows, columns)), shape=(count, count))
        try:
            solve = splu(matrix.tocsc(), diag_pivot_thresh=0.01).solve
        except RuntimeError:
            return known * np.nan
    values = solve(given)
    return (values + solve(given - matrix @ values)).reshape(known.shape)


def _diverged(residual: float) -> Fault:
    return Fault(f"the semi-Markov chain's solution in time did not converge: its residual is {residual:.1e}")
