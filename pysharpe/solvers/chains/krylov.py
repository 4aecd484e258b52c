"""Transient rewards of a large, stiff chain by shift-and-invert Arnoldi (van den Eshof and Hochbruck, 2006).

The inner product weighs each state by the inverse of its probability, so small probabilities keep their digits.
An answer is accepted when a second march in shorter steps gives the same.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from pysharpe.errors import Fault
from pysharpe.solvers.chains.balance import Sojourn, sojourn_solver
from pysharpe.solvers.chains.matrices import Matrix, out_rates
from pysharpe.solvers.watcher import Watcher
from pysharpe.values import Floats

_DIMENSION = 60
_EASY = 32  # dimensions, below which the next step is longer
_SPAN = 14.0  # the shift times the step
_STEP_ERROR = 2e-11
_AGREEMENT = 1e-9
_TINY = 1e-280
_FLOORS = (1e-30, _TINY)  # as shares of what is not yet absorbed
_KEPT_STATES = 200_000  # of the factorizations that are kept
_PADE = 6


class _Stalled(Exception):
    """A step was too long for the Krylov space."""


class Krylov:
    def __init__(self, rates: Matrix, start: Floats, watcher: Watcher) -> None:
        self._rates, self._start, self._watcher = rates, start, watcher
        self._solvers: dict[float, Sojourn] = {}
        self._solves_left = 0
        self._moving = out_rates(rates) > 0

    def solve(self, times: Floats, rewards: Floats, accumulated: bool, solves: int) -> Floats:
        """A row for each row of `rewards`, at positive times, within so many linear solves.

        Probabilities below a floor are not followed, unless a result turns out to be that small.
        """
        self._solves_left = solves
        results = np.empty((len(rewards), len(times)))
        left = np.ones(len(times), bool)
        error = math.inf
        for floor in _FLOORS:
            for least_steps in (4, 16, 64, 256, 1024):
                rough, _ = self._march(times[left], rewards, accumulated, floor, least_steps, 1.0)
                fine, least = self._march(times[left], rewards, accumulated, floor, least_steps, 0.55)
                small = (np.abs(fine) <= least) & (np.abs(rough) <= 100 * least)
                if (error := float(np.abs(rough / fine - 1)[~small].max(initial=0.0))) <= _AGREEMENT:  # false for NaN
                    break
            else:
                raise Fault(f"the transient solution did not converge: its relative residual is {error:.1e}")
            results[:, left] = np.where(small, 0.0, fine)
            left[left] = (small & (least > 1e20 * _TINY)).any(axis=0)
            if not left.any():
                break
        self._watcher.note(f"shift-and-invert Krylov: two marches agree to {error:.1e}")
        return results

    def _resolvent(self, shift: float, rewards: Floats | None) -> Sojourn:
        """One implicit Euler step. Accumulated rewards ride along as further entries."""
        size = len(self._start)
        if shift not in self._solvers:
            while self._solvers and (len(self._solvers) + 1) * size > _KEPT_STATES / (1 + size / 1000):
                del self._solvers[next(iter(self._solvers))]
            self._solvers[shift] = sojourn_solver(self._rates, np.full(size, shift), self._watcher, 50)
        solve = self._solvers[shift]

        def resolve(vector: Floats) -> Floats:
            self._solves_left -= 1
            if self._solves_left < 0:
                raise Fault("the transient solution did not converge: its residual calls for too many short steps")
            spent = solve(vector[:size])
            return shift * spent if rewards is None else np.append(shift * spent, vector[size:] + rewards @ spent)

        return resolve

    def _march(
        self, times: Floats, rewards: Floats, accumulated: bool, floor: float, least_steps: int, stretch: float
    ) -> tuple[Floats, Floats]:
        """The results, and the least that each could be and still be accurate.

        Steps are powers of two, times `stretch`, so that factorizations serve many. They shrink where needed.
        """
        size = len(self._start)
        vector = np.append(self._start, np.zeros(len(rewards) if accumulated else 0))
        results, least = np.empty((2, len(rewards), len(times)))
        largest, lasting = np.abs(rewards).max(axis=1), accumulated | rewards[:, ~self._moving].any(axis=1)
        pending = np.argsort(times).tolist()[::-1]
        now, length = 0.0, math.inf
        while pending:
            self._watcher.progress(f"marching {size:,} states: t = {now:.3g}")
            length = min(length, 2.0 ** math.floor(math.log2(times[pending[-1]] / least_steps) + 0.5))
            shift = _SPAN / length
            resolve = self._resolvent(shift, rewards if accumulated else None)
            lowest = max(floor * np.abs(vector[:size]) @ self._moving, _TINY)
            try:
                basis, hessenberg, vector = _arnoldi(resolve, vector, _SPAN * stretch, lowest, 1 if now else 5)
            except (_Stalled, np.linalg.LinAlgError):
                length /= 4
                continue
            seen = basis[:, size:] if accumulated else basis @ rewards.T
            while pending and times[pending[-1]] <= now + stretch * length:
                at = pending.pop()
                results[:, at] = _exponential(hessenberg, shift * (times[at] - now)) @ seen
                least[:, at] = 1e10 * np.where(lasting, floor, lowest) * largest * (times[at] if accumulated else 1)
            now += stretch * length
            length *= 8 if len(hessenberg) < _EASY / 4 else 2 if len(hessenberg) < _EASY else 1
        return results, least


def _arnoldi(
    resolve: Sojourn, start: Floats, span: float, floor: float, lookahead: int
) -> tuple[Floats, Floats, Floats]:
    """A basis scaled so that its first vector is `start`, the resolvent in it, and the vector at the step's end."""
    ahead = first = resolve(start)
    weights = np.abs(start) + np.abs(first) + floor
    for _ in range(lookahead - 1):
        weights += np.abs(ahead := resolve(ahead))
    basis = np.zeros((_DIMENSION + 1, len(start)))
    hessenberg = np.zeros((_DIMENSION + 1, _DIMENSION))
    norm = float(np.linalg.norm(start / weights))
    basis[0] = start / weights / norm
    before = np.full(len(start), np.inf)
    for size in range(1, _DIMENSION + 1):
        new = (resolve(basis[size - 1] * weights) if size > 1 else first / norm) / weights
        for _ in range(2):
            overlap = basis[:size] @ new
            hessenberg[:size, size - 1] += overlap
            new -= overlap @ basis[:size]
        hessenberg[size, size - 1] = rest = np.linalg.norm(new)
        exhausted = rest * norm * span < _STEP_ERROR / 100
        if exhausted or size % (2 if size < 12 else 4) == 0:
            result = norm * _exponential(hessenberg[:size, :size], span) @ basis[:size]
            error = 0.0 if exhausted else np.abs(result - before).max()
            if error <= _STEP_ERROR and np.isfinite(result).all():
                return basis[:size] * (norm * weights), hessenberg[:size, :size], result * weights
            if exhausted or (size > _DIMENSION / 2 and not error < 1e-2):
                break
            before = result
        basis[size] = new / rest
    raise _Stalled


@functools.cache
def _pade_roots() -> tuple[list[complex], list[complex]]:
    """The zeros and poles of the Pade approximation of e^z that has one pole more, and so is 0 at infinity."""
    k, m = _PADE - 1, _PADE
    above = [math.comb(k, j) * math.factorial(k + m - j) for j in range(k, -1, -1)]
    below = [math.comb(m, j) * math.factorial(k + m - j) * (-1) ** j for j in range(m, -1, -1)]
    return np.roots(above).tolist(), np.roots(below).tolist()


def _exponential(hessenberg: Floats, span: float) -> Floats:
    """The first column of exp(span (I - H^-1)), without H^-1, whose size is the chain's stiffness."""
    zeros, poles = _pade_roots()
    squarings = 8
    change = (hessenberg - np.eye(len(hessenberg))) * (span / 2**squarings)
    product = np.linalg.solve(hessenberg - change / poles[-1], hessenberg)
    for zero, pole in zip(zeros, poles, strict=False):
        product = np.linalg.solve(hessenberg - change / pole, hessenberg - change / zero) @ product
    return np.linalg.matrix_power(product.real, 2**squarings)[:, 0]
