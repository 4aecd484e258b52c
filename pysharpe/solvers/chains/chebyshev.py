"""Transient distributions of a large chain by a Chebyshev series (Tal-Ezer and Kosloff, 1984), with an error bound.

For the uniformized matrix P, exp(s (P - I)) is the sum over all whole k of a_k(s) T_k(P), with a_k(s) = exp(-s) I_k(s).
Where uniformization takes s products, this takes about 8 sqrt(s), as long as the terms T_k(P) p stay small. They grow
in a chain that drifts or circles, which then needs shorter stretches of time.

The series, cut after term K, has the defect a_{K+1} T_K p - a_K T_{K+1} p, and the rounding of term k adds to it with
the weight a_k. A chain contracts, so the integral of the defect's 1-norm bounds the error. The terms have both signs.
So the bound is absolute, and only vouches for results that are not small.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pysharpe.solvers.chains.conservation import check_total
from pysharpe.solvers.chains.matrices import Matrix, out_rates, with_diagonal
from pysharpe.solvers.chains.products import AddProduct, Product, add_mixed
from pysharpe.solvers.poisson import tail_sums
from pysharpe.solvers.watcher import Watcher
from pysharpe.values import Floats

ERROR = 1e-9  # relative, in each result; the aim is 5e-9
_ROUNDING = 8 * 2.0**-53  # of one term, relative to its 1-norm; the tests hold it against exact results
_SHORT_SUM = 16  # terms in a row of the matrix, up to which that holds; beyond, it grows in proportion
_BLOCK = 8  # terms that are summed at once

# Found by trial on the chains of the benchmarks, on grids of queues and on pools.
_FIRST_JUMPS = 64.0  # of uniformization, in the first stretch
_LONGER, _SHORTER = 4.0, 3.0  # factors for the next stretch, after an easy one and after a failure
_FAILURES, _USEFUL_JUMPS = 3, 100.0  # it gives up after so many, if no stretch has been long enough to save products
_GROWTH_SHARE = 0.1  # of the whole march's rounding, that growing terms may add in one stretch
_PRODUCTS, _FIRST_PRODUCTS = 8.0, 8.0  # for each root of the jumps between two times, and of those until the last


class Moment(NamedTuple):
    vector: Floats
    spent: Floats  # the time in each state so far
    error: float  # bounds the 1-norm of the error in `vector`, now and earlier


def expected_products(jumps: Floats) -> float:
    """To reach rising times, given as the mean number of jumps of uniformization until each."""
    return _PRODUCTS * float(np.sqrt(np.diff(jumps, prepend=0.0) + _BLOCK).sum()) + _FIRST_PRODUCTS * jumps[-1] ** 0.5


def least_error(jumps: float) -> float:
    return _ROUNDING * jumps / 2


class Chebyshev:
    def __init__(self, rates: Matrix, start: Floats, watcher: Watcher) -> None:
        totals = out_rates(rates)
        self._rate, self._watcher = float(totals.max()), watcher
        self._twice = Product(with_diagonal(rates.T * (2 / self._rate), 2 - totals * (2 / self._rate)))
        self._start, self._rounding = start, _ROUNDING * max(1.0, self._twice.longest_sum / _SHORT_SUM)
        self._moments = {0.0: Moment(start, np.zeros(len(start)), 0.0)}
        self.products = self._failures = 0  # so far
        self._longest = 0.0  # jumps, in a stretch that succeeded

    @property
    def _hopeless(self) -> bool:
        """As for a chain that circles fast."""
        return self._failures >= _FAILURES and self._longest < _USEFUL_JUMPS

    def has(self, times: Floats) -> bool:
        return all(time in self._moments for time in times.tolist())

    def solve(self, times: Floats, rewards: Floats, accumulated: bool, products: float) -> Floats:
        """A row for each row of `rewards`. A column is NaN if its bound is too wide, or `products` run out."""
        if not self.has(times):
            self._march(sorted(set(times.tolist())), products)
        results, largest = np.full((len(rewards), len(times)), np.nan), np.abs(rewards).max(axis=1)
        errors = []
        for at, time in enumerate(times.tolist()):
            if moment := self._moments.get(time):
                found = rewards @ (moment.spent if accumulated else moment.vector)
                bound = largest * moment.error * (time if accumulated else 1.0)
                errors.append(float((bound[bound > 0] / np.abs(found[bound > 0])).max(initial=0.0)))
                if (bound <= ERROR * np.abs(found)).all():
                    results[:, at] = found
        if errors:
            outcome = "" if max(errors) <= ERROR else ", which is too wide"
            self._watcher.note(f"Chebyshev series: {self.products:,} products, a bound of {max(errors):.1e}{outcome}")
        return results

    def _march(self, times: list[float], products: float) -> None:
        now = max(time for time in self._moments if time <= times[0])
        self._moments = {time: self._moments[time] for time in (0.0, now)}
        moment, length, failed = self._moments[now], max(_FIRST_JUMPS / self._rate, now), False
        growth = _GROWTH_SHARE * self._rate * times[-1]
        with self._twice.running() as add_product:
            for time in times:
                while now < time:
                    if self.products >= products or self._hopeless:
                        self._watcher.note(f"the Chebyshev series is given up after {self.products:,} products")
                        return
                    self._watcher.progress(f"marching {len(self._start):,} states: t = {now:.3g}")
                    until = time if time - now <= 1.5 * length else now + length  # no short stretch is left over
                    if after := self._stretch(add_product, moment, self._rate * (until - now), growth):
                        self._longest = max(self._longest, self._rate * (until - now))
                        moment, now, length, failed = after, until, length * (1 if failed else _LONGER), False
                    else:
                        length, failed = (until - now) / _SHORTER, True
                        self._failures += 1
                self._moments[time] = moment

    def _stretch(self, add_product: AddProduct, moment: Moment, jumps: float, growth: float) -> Moment | None:
        """The moment after so many jumps, or None if the terms grow too large."""
        weights, integrals = _coefficients(jumps)
        total = float(self._start.sum())
        rows = 2 * np.array([weights, integrals])
        sums = np.outer(rows[:, 0] / 2, moment.vector)
        carried = (weights[0] + integrals[0]) * total  # the terms' norms, weighted as their rounding is
        last = moment.vector
        before: Floats = np.zeros(len(last))
        add_product(last / 2, before)  # T_-1 is T_1
        for first in range(1, len(weights) - _BLOCK, _BLOCK):
            block, span = np.empty((_BLOCK, len(last))), slice(first, first + _BLOCK)
            norms = np.empty(_BLOCK)
            for at, term in enumerate(block):
                np.negative(before, out=term)
                add_product(last, term)
                before, last, norms[at] = last, term, np.abs(term).sum()
            self.products += _BLOCK
            carried += (weights[span] + integrals[span]) @ norms
            if not carried <= (jumps + 1 + growth) * total:
                return None
            cut = float(integrals[span][-2:] @ norms[:-3:-1])  # if the series ends before the block's last term
            if cut <= _ROUNDING * carried / 4:
                add_mixed(sums, rows[:, span][:, :-1], block[:-1])
                check_total(sums[0], self._start, "the Chebyshev series")
                lost = abs(float(sums[0].sum() - moment.vector.sum()))
                error = moment.error + cut + self._rounding * carried + lost
                return Moment(sums[0], moment.spent + sums[1] / self._rate, error)
            add_mixed(sums, rows[:, span], block)
        return None


def _coefficients(jumps: float) -> tuple[Floats, Floats]:
    """a_k, by Miller's backward recurrence, and its integral from 0. They end near 1e-31, for terms that have grown."""
    count = math.ceil(12 * math.sqrt(jumps)) + 5 * _BLOCK
    ratios = [0.0]
    for k in range(count + count // 4, 0, -1):
        ratios.append(jumps / (2 * k + jumps * ratios[-1]))
    weights = np.cumprod([1.0, *ratios[:0:-1]])
    weights /= 2 * weights.sum() - 1
    return weights[:count], 2 * tail_sums(tail_sums(weights)[1:])[:count]
