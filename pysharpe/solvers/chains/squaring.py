"""Transient probabilities of a small chain, for any stiffness and any time."""

from __future__ import annotations

import math

import numpy as np

from pysharpe.errors import Fault
from pysharpe.solvers.chains.matrices import Matrix, edge_list, out_rates, with_diagonal
from pysharpe.values import Floats

_LEAST_JUMP = 1e-290  # a smaller probability for one step is lost, or loses digits, in a double
_ENDLESS = 1e30  # steps, in fewer of which such a jump adds under 1e-260


class Powers:
    """A stochastic matrix for one step, and its squares, each with the time that it spends in every state.

    Nothing is subtracted, and rows are kept stochastic so that rounding cannot grow with the squaring.
    Matrices are held transposed, since vectors stand in columns, one for each time.
    """

    def __init__(self, step: float, moves: Floats, occupancy: Floats) -> None:
        self.step = step
        self._moves = [(moves / moves.sum(axis=1, keepdims=True)).T]
        self._occupancies = [occupancy.T]

    def _move(self, level: int) -> Floats:
        while len(self._moves) <= level:
            square = self._moves[-1] @ self._moves[-1]
            self._moves.append(square / square.sum(axis=0))
        return self._moves[level]

    def _occupancy(self, level: int) -> Floats:
        while len(self._occupancies) <= level:
            last = self._occupancies[-1]
            self._occupancies.append(last + last @ self._move(len(self._occupancies) - 1))
        return self._occupancies[level]

    def advance(self, vectors: Floats, times: Floats, totals: Floats | None = None) -> Floats:
        """Move each column on by its time, a multiple of the step. Adds the time spent in each state to `totals`."""
        left = times.copy()
        while (longest := float(left.max())) >= self.step:
            level = math.frexp(longest)[1] - math.frexp(self.step)[1]
            span = math.ldexp(self.step, level)
            taken = left >= span
            if totals is not None:
                np.add(totals, self._occupancy(level) @ vectors, out=totals, where=taken)
            vectors = np.where(taken, self._move(level) @ vectors, vectors)
            left -= span * taken
        return vectors


class Squaring:
    """The Taylor series of the uniformized chain over a short step, then squaring (Xue and Ye, 2013).

    All terms are non-negative and the series runs until every entry has converged, so each probability is
    accurate relative to its own size.
    """

    def __init__(self, rates: Matrix) -> None:
        totals = out_rates(rates)
        self._rate = max(float(totals.max()), 1e-300)
        self._rates, self._jumps = rates, with_diagonal(rates / self._rate, 1 - totals / self._rate)
        step = math.ldexp(1.0, -math.frexp(self._rate)[1])
        mean = self._rate * step
        term = np.eye(len(totals))
        moves, below, occupancy = term.copy(), term.copy(), np.zeros_like(term)
        power, weight, self._terms = term, 1.0, 1
        while (term > 1e-18 * moves).any():
            weight *= mean / self._terms
            occupancy += weight * below
            power = self._jumps @ power
            term = weight * power
            moves += term
            below += power
            self._terms += 1
        occupancy += weight * mean / self._terms * below
        self._powers = Powers(step, moves, occupancy * (math.exp(-mean) / self._rate))

    def solve(self, start: Floats, times: Floats, accumulated: bool) -> Floats:
        """For each time, a column of the states' probabilities, or of the expected times spent in them."""
        if (
            self._rate * times.max() > _ENDLESS
            and edge_list(self._rates)[2].min(initial=np.inf) < _LEAST_JUMP * self._rate
        ):
            raise Fault("the chain's rates are too far apart for a double")
        rest = np.fmod(times, self._powers.step)
        weights = np.empty((self._terms + 1, len(times)))
        weights[0] = np.exp(-self._rate * rest)
        series = np.empty((self._terms + 1, len(start)))
        series[0] = start
        for k in range(1, self._terms + 1):
            np.multiply(weights[k - 1], rest * (self._rate / k), out=weights[k])
            series[k] = series[k - 1] @ self._jumps
        totals = np.cumsum(series[:-1], axis=0).T @ weights[1:] / self._rate if accumulated else None
        vectors = self._powers.advance(series.T @ weights, times - rest, totals)
        return vectors if totals is None else totals
