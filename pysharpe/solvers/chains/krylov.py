"""Transient rewards of a large, stiff chain by shift-and-invert Arnoldi (van den Eshof and Hochbruck, 2006).

The inner product weighs each state by the inverse of its probability, so small probabilities keep their digits.
An answer is accepted when marching in twice as many steps gives the same.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from pysharpe.errors import Fault
from pysharpe.solvers.chains.balance import Sojourn, sojourn_solver
from pysharpe.solvers.chains.matrices import Matrix
from pysharpe.solvers.watcher import Watcher
from pysharpe.values import Floats

_BAND = 4  # one march serves the times from a quarter of its end on
_DIMENSION = 70
_STEP_ERROR = 2e-11
_AGREEMENT = 1e-9
_TINY = 1e-280
_PADE = 6


class _Stalled(Exception):
    """A step was too long for the Krylov space."""


class Krylov:
    def __init__(self, rates: Matrix, start: Floats, watcher: Watcher) -> None:
        self._rates, self._start, self._watcher = rates, start, watcher
        self._solver: tuple[float, Sojourn] | None = None

    def solve(self, times: Floats, rewards: Floats, accumulated: bool) -> Floats:
        """A row for each row of `rewards`. Times must be positive."""
        results = np.empty((len(rewards), len(times)))
        left = np.ones(len(times), bool)
        while left.any():
            band = left & (times >= times[left].max() / _BAND)
            results[:, band] = self._refined(times[band], rewards, accumulated)
            left &= ~band
        return results

    def _refined(self, times: Floats, rewards: Floats, accumulated: bool) -> Floats:
        error = math.inf
        for steps in (4, 16, 64, 256, 1024):
            shift = 2.0 ** round(math.log2(14 * steps / times.max()))
            try:
                rough, fine = (self._march(times, rewards, accumulated, shift, n) for n in (steps, 2 * steps))
            except _Stalled:
                continue
            fine[np.abs(fine) < 1e10 * _TINY] = 0.0
            error = float((np.abs(rough - fine) / np.maximum(np.abs(fine), 1e22 * _TINY)).max())
            if error <= _AGREEMENT:
                self._watcher.note(
                    f"shift-and-invert Krylov: {2 * steps} steps, which agree with {steps} to {error:.1e}"
                )
                return fine
        raise Fault(f"the transient solution did not converge: its relative residual is {error:.1e}")

    def _resolvent(self, shift: float) -> Sojourn:
        if self._solver is None or self._solver[0] != shift:
            self._solver = None
            self._solver = shift, sojourn_solver(self._rates, np.full(len(self._start), shift), self._watcher, 50)
        return self._solver[1]

    def _march(self, times: Floats, rewards: Floats, accumulated: bool, shift: float, steps: int) -> Floats:
        size, solve = len(self._start), self._resolvent(shift)

        def resolve(vector: Floats) -> Floats:
            """One implicit Euler step. Accumulated rewards ride along as further entries."""
            spent = solve(vector[:size])
            return np.concatenate([shift * spent, vector[size:] + rewards @ spent]) if accumulated else shift * spent

        vector = np.append(self._start, np.zeros(len(rewards) if accumulated else 0))
        length = float(times.max()) / steps
        step_of = np.clip(np.ceil(times / length) - 1, 0, steps - 1)
        results = np.empty((len(rewards), len(times)))
        for step in range(steps):
            self._watcher.progress(f"marching {size:,} states: step {step + 1} of {steps}")
            basis, hessenberg, vector = _arnoldi(resolve, vector, shift * length, 1 if step else 5)
            seen = basis[:, size:] if accumulated else basis @ rewards.T
            for at in np.flatnonzero(step_of == step):
                results[:, at] = _exponential(hessenberg, shift * (times[at] - step * length)) @ seen
        return results


def _arnoldi(resolve: Sojourn, start: Floats, span: float, lookahead: int) -> tuple[Floats, Floats, Floats]:
    """A basis scaled so that its first vector is `start`, the resolvent in it, and the vector at the step's end."""
    ahead = first = resolve(start)
    weights = np.abs(start) + np.abs(first) + _TINY
    for _ in range(lookahead - 1):
        weights += np.abs(ahead := resolve(ahead))
    basis = np.zeros((_DIMENSION + 1, len(start)))
    hessenberg = np.zeros((_DIMENSION + 1, _DIMENSION))
    norm = float(np.linalg.norm(start / weights))
    basis[0] = start / weights / norm
    before = np.zeros(len(start))
    for size in range(1, _DIMENSION + 1):
        new = (resolve(basis[size - 1] * weights) if size > 1 else first / norm) / weights
        for _ in range(2):
            overlap = basis[:size] @ new
            hessenberg[:size, size - 1] += overlap
            new -= overlap @ basis[:size]
        hessenberg[size, size - 1] = rest = np.linalg.norm(new)
        exhausted = rest * norm * span < _STEP_ERROR / 100
        if exhausted or size % 2 == 0:
            result = norm * _exponential(hessenberg[:size, :size], span) @ basis[:size]
            if exhausted or np.abs(result - before).max() <= _STEP_ERROR:
                return basis[:size] * (norm * weights), hessenberg[:size, :size], result * weights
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
    squarings = 6
    change = (hessenberg - np.eye(len(hessenberg))) * (span / 2**squarings)
    product = np.linalg.solve(hessenberg - change / poles[-1], hessenberg)
    for zero, pole in zip(zeros, poles, strict=False):
        product = np.linalg.solve(hessenberg - change / pole, hessenberg - change / zero) @ product
    return np.linalg.matrix_power(product.real, 2**squarings)[:, 0]
