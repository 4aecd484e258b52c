"""Choosing the method for a chain's transient rewards.

Uniformization comes first, and is given up if it does not settle in about the time that a rival would take. A rival is
given up when it has done the work that uniformization would. Work is counted and never timed, so runs are repeatable.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from pysharpe.errors import Fault
from pysharpe.lazy import lazy
from pysharpe.solvers.chains import costs
from pysharpe.solvers.chains.matrices import Matrix, is_dense, out_rates
from pysharpe.solvers.chains.squaring import Squaring
from pysharpe.solvers.watcher import Watcher
from pysharpe.values import Floats

if TYPE_CHECKING:
    from pysharpe.solvers.chains.chebyshev import Chebyshev
    from pysharpe.solvers.chains.krylov import Krylov
    from pysharpe.solvers.chains.uniformization import Uniformization

_SQUARED_STATES = 1000
_LAST_SQUARED_STATES = 2500  # when Krylov has failed
_CELLS = 2_500_000  # states times time points, held at once
_QUICK = 1.0  # seconds of uniformization that need no second thought
_PATIENCE = 1800.0  # seconds that a method may be expected to take
_LEAST_STEPS = _LEAST_SOLVES = 1000  # that uniformization, and Krylov, are always allowed
_CHEBYSHEV_CELLS = 16_000_000  # states times time points, for which it may keep two vectors: 256 MB
_CHEBYSHEV_SHARE = 0.4  # of the work of uniformization, that it may use up, since its bound may prove too wide
_SETTLING_FACTOR = 4  # times the work of the series, in which a walk should settle; that vouches for small results too
_ORDINARY = 0.1  # of the largest reward; where even such a result would be out of its reach, the series is not tried


class Transient:
    def __init__(self, rates: Matrix, start: Floats, watcher: Watcher) -> None:
        self._rates, self._start, self._watcher = rates, start, watcher
        self._last: tuple[Floats, bool, Floats] | None = None
        self._chebyshev: Chebyshev | None = None
        self._unsettled = 0.0  # steps, that a walk was allowed in vain
        self._wasted = 0.0  # seconds, that Krylov was allowed in vain

    def solve(self, times: Floats, rewards: Floats, accumulated: bool) -> Floats:
        """A row for each row of `rewards` and a column for each time: the expected rate, or the total until then."""
        if is_dense(self._rates):
            return self._squared(times, rewards, accumulated)
        if not self._fastest:
            return np.outer(rewards @ self._start, times if accumulated else np.ones(len(times)))
        if not (times > self._horizon(_QUICK)).any():
            return self._uniformization.solve(times, rewards, accumulated)
        results = self._by_series(times, rewards, accumulated)
        if (left := np.isnan(results).any(axis=0)).any():
            results[:, left] = self._by_relative_methods(times[left], rewards, accumulated)
        return results

    def _by_series(self, times: Floats, rewards: Floats, accumulated: bool) -> Floats:
        """By the Chebyshev series where that pays, unless a walk settles first. NaN stands for what is left."""
        from pysharpe.solvers.chains import chebyshev

        if self._chebyshev and self._chebyshev.has(times):
            return self._chebyshev.solve(times, rewards, accumulated, 0)
        jumps = self._fastest * np.unique(times)
        expected, used = chebyshev.expected_products(jumps), self._chebyshev.products if self._chebyshev else 0
        allowed = _CHEBYSHEV_SHARE * jumps[-1]
        if (
            used + expected <= allowed
            and len(jumps) * len(self._start) <= _CHEBYSHEV_CELLS
            and chebyshev.least_error(jumps[-1]) <= _ORDINARY * chebyshev.ERROR
        ):
            steps = min(_SETTLING_FACTOR * expected, allowed)
            if (results := self._if_settled(times, rewards, accumulated, steps)) is not None:
                return results
            allowed = min(allowed, _CHEBYSHEV_SHARE * self._stiff_seconds / self._step_seconds)
            if used + expected <= allowed:
                self._chebyshev = self._chebyshev or chebyshev.Chebyshev(self._rates, self._start, self._watcher)
                try:
                    return self._chebyshev.solve(times, rewards, accumulated, allowed)
                except Fault as failure:
                    self._watcher.note(f"{failure.message}; trying a second method")
        return np.full((len(rewards), len(times)), np.nan)

    def _by_relative_methods(self, times: Floats, rewards: Floats, accumulated: bool) -> Floats:
        """By the methods that are accurate however small a result is."""
        stiff = times > self._horizon(_QUICK)
        if stiff.any():
            stiff = times > self._horizon(self._stiff_seconds)
        if stiff.any() and times.max() <= self._horizon(math.inf):
            results = self._if_settled(times, rewards, accumulated, self._stiff_seconds / self._step_seconds)
            if results is not None:
                return results
        results = np.empty((len(rewards), len(times)))
        if not stiff.all():
            results[:, ~stiff] = self._uniformization.solve(times[~stiff], rewards, accumulated)
        if stiff.any():
            results[:, stiff] = self._stiff(times[stiff], rewards, accumulated)
        return results

    def _if_settled(self, times: Floats, rewards: Floats, accumulated: bool, steps: float) -> Floats | None:
        if steps > self._unsettled or self._uniformization.reaches(times, rewards):
            try:
                return self._uniformization.solve(times, rewards, accumulated, steps)
            except Fault as failure:
                self._watcher.note(failure.message)
                self._unsettled = steps
        return None

    def _horizon(self, seconds: float) -> float:
        """The time up to which uniformization gets in so many seconds."""
        from pysharpe.solvers.chains.walk import MAX_STEPS

        steps = min(seconds / self._step_seconds, MAX_STEPS)
        return max(steps, _LEAST_STEPS) / self._fastest

    @lazy
    def _step_seconds(self) -> float:
        return costs.uniformization_step(self._rates)

    @property
    def _squaring_seconds(self) -> float:
        return costs.squaring(len(self._start))

    @lazy
    def _fastest(self) -> float:
        return float(out_rates(self._rates).max())

    @lazy
    def _stiff_seconds(self) -> float:
        return self._squaring_seconds if len(self._start) <= _SQUARED_STATES else costs.krylov_march(self._rates)

    def _stiff(self, times: Floats, rewards: Floats, accumulated: bool) -> Floats:
        if len(self._start) <= _SQUARED_STATES:
            return self._squared(times, rewards, accumulated)
        size, steps = len(self._start), self._fastest * float(times.max())
        seconds = min(
            steps * self._step_seconds if times.max() <= self._horizon(_PATIENCE) else math.inf,
            self._squaring_seconds if size <= _LAST_SQUARED_STATES else math.inf,
        )
        if seconds > self._wasted:
            try:  # for about as long as the second method would take
                solves = _LEAST_SOLVES + min(seconds, _PATIENCE) / costs.krylov_solve(size)
                return self._krylov.solve(times, rewards, accumulated, int(solves), seconds - self._wasted)
            except Fault as failure:
                if seconds == math.inf:
                    raise
                self._wasted = seconds
                self._watcher.note(f"{failure.message}; trying a second method")
        if seconds == self._squaring_seconds:
            return self._squared(times, rewards, accumulated)
        return self._uniformization.solve(times, rewards, accumulated)

    def _squared(self, times: Floats, rewards: Floats, accumulated: bool) -> Floats:
        chunk = _CELLS // max(len(self._start), 100)
        if len(times) > chunk:
            parts = [self._squared(times[at : at + chunk], rewards, accumulated) for at in range(0, len(times), chunk)]
            return np.hstack(parts)
        # A sum over states asks for the same times again and again.
        last = self._last
        if last is None or last[1] != accumulated or not np.array_equal(last[0], times):
            self._last = last = times.copy(), accumulated, self._squaring.solve(self._start, times, accumulated)
        return rewards @ last[2]

    @lazy
    def _squaring(self) -> Squaring:
        return Squaring(self._rates)

    @lazy
    def _uniformization(self) -> Uniformization:
        from pysharpe.solvers.chains.uniformization import Uniformization

        self._watcher.note("transient solution by uniformization")
        return Uniformization(self._rates, self._start, self._watcher)

    @lazy
    def _krylov(self) -> Krylov:
        from pysharpe.solvers.chains.krylov import Krylov

        return Krylov(self._rates, self._start, self._watcher)
