"""Transient rewards of a large, stiff chain, by a march of Krylov steps whose defects add up to each result's error.

exp(tA) has no negative entry. So an error of at most e times the probabilities at one moment changes a later reward
by at most e times that reward. A step's weights are the probabilities up to a step earlier or a little later, plus a
floor. Its error therefore counts against the largest value that the reward takes within about a step of the time
asked for. If that is far above the result, the march is repeated in shorter steps, or with a lower floor.

Only a chain with real eigenvalues may jump over its fast transients. In any other, a transient that dies out cannot
be told from one that goes on oscillating, so all are followed: by uniformization first, then in growing steps.
"""

from __future__ import annotations

import bisect
import math

import numpy as np

from pysharpe.errors import Fault
from pysharpe.lazy import lazy
from pysharpe.solvers.chains import arnoldi, costs
from pysharpe.solvers.chains.balance import SojournSolver, SparseSojourn
from pysharpe.solvers.chains.conservation import check_total
from pysharpe.solvers.chains.matrices import Matrix, out_rates
from pysharpe.solvers.chains.reversibility import has_real_spectrum
from pysharpe.solvers.chains.uniformization import Uniformization
from pysharpe.solvers.watcher import Watcher
from pysharpe.values import Floats

_ERROR = 4e-9  # relative, in each result; the aim is 5e-9
_MARCH_ERROR, _LEAST_STEP_ERROR = 1e-9, 3e-13  # a step may use a falling share of what is left of the first
_FLOORS = 1e-30, 1e-280  # of each state's weight
_NEGLIGIBLE = 1e-255  # share of the largest reward, below which a result is given as 0
_LEAST_STEPS, _MOST_STEPS = 3, 4096  # to a time that is asked for, in the first march and in the last
_FALL = 3.0  # by which a reward may fall within a step, in a march that is repeated
_HOPELESS = 1e-3  # jumps in a step; if one so short fails, the fault is not its length
_KEPT_STATES = 200_000  # of the factorizations that are kept
_PATIENT_JUMPS, _PATIENT_SECONDS = 40_000, 5.0  # one stretch of uniformization may take the more of these
_PATIENT_STEPS = 500  # Krylov steps that cannot grow; a wave that circles may need any number

# Found by trial on stiff pools, grids of queues and rings.
_SPAN = 14.0  # the shift times the step
_FIRST_LOOKAHEAD = 5  # implicit Euler steps in the first weights, when most states are still empty
_UNIFORM_JUMPS = 2000  # of uniformization, that cost about as much as one Krylov step
_HELD_BACK = 8  # steps that could not grow, after which the floor is raised
_FLOOR_SHARE = 0.003  # of a guessed result, for the floors of all states together
_DAMPED_GROWTH = (7, 8), (31, 2)  # up to this dimension, the next step is longer by this factor
_BOUNDED_GROWTH = (8, 64), (16, 16), (32, 4), (44, 2)


def _too_many_steps() -> Fault:
    return Fault(
        "the transient solution did not converge: its residual calls for too many short steps",
        hint="probability that circles or drifts through thousands of states needs them; try fewer stages",
    )


class Krylov:
    def __init__(self, rates: Matrix, start: Floats, watcher: Watcher) -> None:
        self._rates, self._start, self._watcher = rates, start, watcher
        self._solvers: dict[float, SparseSojourn] = {}
        self._solves_left, self._seconds_left = 0, 0.0
        self._fastest = float(out_rates(rates).max())
        self._step_seconds = costs.uniformization_step(rates)
        self._may_oscillate = not has_real_spectrum(rates)

    def solve(
        self, times: Floats, rewards: Floats, accumulated: bool, solves: int, seconds: float = math.inf
    ) -> Floats:
        """A row for each row of `rewards`, at positive times, within so many linear solves and so much work."""
        self._solves_left, self._seconds_left = solves, seconds
        if (rewards < 0).any():
            parts = self.solve(times, np.maximum(np.vstack([rewards, -rewards]), 0.0), accumulated, solves, seconds)
            return parts[: len(rewards)] - parts[len(rewards) :]
        largest = rewards.max(axis=1, keepdims=True)
        rewards = rewards / np.where(largest > 0, largest, 1.0)
        results, errors = np.zeros((2, len(rewards), len(times)))
        left = np.ones(len(times), bool)
        floor, least_steps, may_raise = _FLOORS[0], float(_LEAST_STEPS), True
        while left.any():
            tally = _Tally(times[left], rewards, accumulated)
            used = self._march(tally, floor, least_steps, may_raise)
            found, scale = tally.results, times[left] if accumulated else 1.0
            by_floor = tally.error * used * (_FIRST_LOOKAHEAD + 1) * (len(self._start) * scale + 1)
            bound = tally.error * tally.peaks + by_floor
            zero = (np.abs(found) + bound <= _NEGLIGIBLE * scale) | (largest == 0)
            results[:, left], errors[:, left] = np.where(zero, 0.0, found), np.where(zero, 0.0, bound / np.abs(found))
            failed = ~(zero | (bound <= _ERROR * found))  # a NaN fails
            if used > _FLOORS[1] and (failed & ~(2 * by_floor <= _ERROR * found)).any():
                floor, may_raise = floor if used > floor else _FLOORS[1], False
            elif failed.any():
                if least_steps >= _MOST_STEPS or not 2 * tally.error <= _ERROR:
                    worst = errors.max()
                    raise Fault(f"the transient solution did not converge: its relative residual is {worst:.1e}")
                falls = float(np.log(tally.peaks / np.abs(found))[failed].max() / math.log(_FALL))
                least_steps = min(least_steps * (max(falls, 2.0) if falls < 32 else 32), _MOST_STEPS)
            left[left] = failed.any(axis=0)
        kind = "a bound" if self._may_oscillate else "an estimate"
        self._watcher.note(f"shift-and-invert Krylov: relative error {errors.max():.1e}, {kind} from the defect")
        return results * largest

    def _march(self, tally: _Tally, floor: float, least_steps: float, may_raise: bool) -> float:
        """Gives the highest floor that it used. Steps are powers of two, so that a factorization serves many."""
        size = len(self._start)
        vector = np.append(self._start, np.zeros(len(tally.riders)))
        shortest = _UNIFORM_JUMPS / self._fastest
        length, uniform = 0.0 if self._may_oscillate else math.inf, shortest
        longest = max(_PATIENT_JUMPS, _PATIENT_SECONDS / self._step_seconds) / self._fastest
        held_back = 0
        while tally.pending:
            self._watcher.progress(f"marching {size:,} states: t = {tally.now:.3g}")
            length = min(length, 2.0 ** math.floor(math.log2(tally.next_time / least_steps)))
            if length < shortest and uniform > longest:
                if self._may_oscillate:
                    raise _too_many_steps()
                shortest = 0.0  # a drift ends, so Krylov steps get there however short they are
            if length < shortest:
                before = tally.now
                vector = self._uniform_step(tally, vector, uniform, floor)
                uniform += tally.now - before  # it doubles, so trying Krylov again costs ever less beside it
                length = 2.0 ** math.ceil(math.log2(2 * uniform))
            else:
                vector, growth = self._krylov_step(tally, vector, length, floor)
                length *= growth
                held_back += growth <= 1
                if may_raise and held_back == _HELD_BACK and tally.pending:
                    floor, may_raise = max(floor, self._guessed_floor(tally, vector)), False
                if self._may_oscillate and held_back > _PATIENT_STEPS:
                    raise _too_many_steps()
            check_total(vector[:size], self._start, "the Krylov method")
        return floor

    def _guessed_floor(self, tally: _Tally, vector: Floats) -> float:
        """A floor that suits the results, as one implicit Euler step sees them. A wave needs a high one."""
        guess = tally.seen(self._resolvent(1 / tally.next_time, tally.riders)(vector))
        scale = len(self._start) * (tally.next_time if tally.accumulated else 1.0)
        return _FLOOR_SHARE * float(guess[guess > 0].min(initial=scale)) / scale if guess.max() > 0 else 0.0

    def _uniform_step(self, tally: _Tally, vector: Floats, length: float, floor: float) -> Floats:
        size, until = len(self._start), min(tally.now + length, tally.next_time)
        time, dropped = until - tally.now, floor * arnoldi.ROUNDING
        self._charge(time * self._fastest * self._step_seconds)
        end, spent = self._uniformization.advance(vector[:size], time, dropped)
        vector = np.append(end, vector[size:] + tally.riders @ spent)
        tally.add_exact(until, arnoldi.ROUNDING * (1 + time * self._fastest), vector)
        return vector

    def _krylov_step(self, tally: _Tally, vector: Floats, length: float, floor: float) -> tuple[Floats, float]:
        """The vector after a step, or the same if none meets the tolerance; and the factor for the next length."""
        resolve = self._resolvent(_SPAN / length, tally.riders)
        ahead: Floats = np.abs(vector) + floor
        weights = ahead
        for _ in range(1 if tally.now else _FIRST_LOOKAHEAD):
            weights = weights + (ahead := resolve(ahead))
        if not (weights > 0).all() or not np.isfinite(weights).all():
            raise Fault("the Krylov method met a probability that is negative or not a number")
        tolerance = max((_MARCH_ERROR - tally.error) / (30 + tally.steps), _LEAST_STEP_ERROR)
        tolerance += 4 * arnoldi.ROUNDING * math.sqrt(len(vector))  # the norm of the start, in units of the weights
        method = arnoldi.bounded_step if self._may_oscillate else arnoldi.damped_step
        step = method(arnoldi.spaces(resolve, vector, weights), _SPAN, tolerance)
        if step is None:
            if length * self._fastest < _HOPELESS:
                raise _too_many_steps()
            return vector, 0.25
        vector = tally.add_step(step, _SPAN / length, length * (step.length / _SPAN), weights)
        if step.length < _SPAN:
            return vector, step.length / _SPAN
        growths = _BOUNDED_GROWTH if self._may_oscillate else _DAMPED_GROWTH
        return vector, next((factor for dimension, factor in growths if len(step.basis) <= dimension), 1)

    def _charge(self, seconds: float) -> None:
        self._seconds_left -= seconds
        if self._seconds_left < 0:
            raise Fault("the Krylov method has overrun")

    @lazy
    def _uniformization(self) -> Uniformization:
        return Uniformization(self._rates, self._start, self._watcher)

    def _resolvent(self, shift: float, riders: Floats) -> SojournSolver:
        """One implicit Euler step of length 1 / shift."""
        size = len(self._start)
        if shift not in self._solvers:
            while self._solvers and (len(self._solvers) + 1) * size > _KEPT_STATES / (1 + size / 1000):
                del self._solvers[next(iter(self._solvers))]
            self._solvers[shift] = SparseSojourn(self._rates, np.full(size, shift), self._watcher, 50)
        solve = self._solvers[shift]

        def resolve(vector: Floats) -> Floats:
            self._solves_left -= 1
            if self._solves_left < 0:
                raise _too_many_steps()
            before, spent = solve.seconds, solve(vector[:size])
            self._charge(solve.seconds - before)
            return np.append(shift * spent, vector[size:] + riders @ spent)

        return resolve


class _Tally:
    """What a march has found: each result, the peak of its reward within a step of it, and the sum of step errors.

    Accumulated rewards ride along in a vector as further entries, after the states.
    """

    def __init__(self, times: Floats, rewards: Floats, accumulated: bool) -> None:
        self._times, self._rewards, self.accumulated = times, rewards, accumulated
        self.riders = rewards if accumulated else rewards[:0]
        self.results, self.peaks = np.empty((2, len(rewards), len(times)))
        self.pending: list[int] = np.argsort(times).tolist()[::-1]
        self.now = self.error = self._longest = 0.0
        self._ends: list[float] = []
        self._levels: list[Floats] = []  # of the rewards, in each step

    @property
    def next_time(self) -> float:
        return float(self._times[self.pending[-1]])

    @property
    def steps(self) -> int:
        return len(self._ends)

    def add_exact(self, until: float, error: float, end: Floats) -> None:
        """A step that is accurate in every state, and passes no time that is asked for."""
        self._note(until, error, end)
        while self.pending and self.next_time <= until:
            self._record(self.seen(end), self.seen(end))

    def add_step(self, step: arnoldi.Step, shift: float, length: float, weights: Floats) -> Floats:
        """Gives the vector at the step's end."""
        start, basis = self.now, step.basis * weights
        self._longest = max(self._longest, length)
        self._note(start + length, step.error, weights)
        seen = self.seen(basis)
        while self.pending and self.next_time <= self.now:
            coordinates = step.coordinates(shift * (self.next_time - start))
            self._record(coordinates @ seen, step.resolvent @ coordinates @ seen)
        return step.coordinates(step.length) @ basis

    def seen(self, vectors: Floats) -> Floats:
        return vectors[..., self._rewards.shape[1] :] if self.accumulated else vectors @ self._rewards.T

    def _note(self, until: float, error: float, weights: Floats) -> None:
        self.now, self.error = until, self.error + error
        self._ends.append(until)
        self._levels.append(np.abs(self.seen(weights)))

    def _record(self, result: Floats, ahead: Floats) -> None:
        recent = self._levels[bisect.bisect_left(self._ends, self.next_time - self._longest) :]
        at = self.pending.pop()
        self.results[:, at], self.peaks[:, at] = result, np.max([np.abs(result) + np.abs(ahead), *recent], axis=0)
