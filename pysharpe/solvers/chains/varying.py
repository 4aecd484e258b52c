"""The path of a chain whose rates vary with time. It is integrated once, as far as it is asked for."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np
from numpy.polynomial import legendre

from pysharpe.errors import Fault
from pysharpe.solvers.chains.balance import Sojourn, sojourn_solver
from pysharpe.solvers.chains.collocation import EULER_STEPS, NODES, STAGES, collocate, interpolation
from pysharpe.solvers.chains.matrices import rate_matrix
from pysharpe.solvers.watcher import UNWATCHED, Watcher
from pysharpe.values import Floats, Ints, Mask

_TOLERANCE = 5e-10
_LONGEST_STEP = 6.0
_MAX_STEPS = 100_000
_GAUSS_NODES, _GAUSS_WEIGHTS = legendre.leggauss(24)
FOREVER = 1e100


class Rates(Protocol):
    source: Ints
    target: Ints

    def at(self, times: Floats) -> Floats:
        """A row for each edge."""

    def piece(self, time: float) -> object:
        """Equal for two times only if no rate jumps or bends between them."""


class _Step(NamedTuple):
    """From origin + first to origin + last: in log time, or in a straight line if `first` is 0."""

    origin: float
    first: float
    last: float
    values: Floats

    def weights(self, since: Floats) -> Floats:
        if self.first:
            return interpolation(np.log(since / self.first) / math.log(self.last / self.first))
        return np.stack([1 - since / self.last, since / self.last], axis=-1)

    def rule(self, since: Floats) -> tuple[Floats, Floats]:
        """For each end, the points and weights that integrate from the step's start."""
        fractions = (_GAUSS_NODES + 1) / 2
        if not self.first:
            return since[:, None] * fractions, since[:, None] * _GAUSS_WEIGHTS / 2
        length = np.log(since / self.first)[:, None]
        points = self.first * np.exp(length * fractions)
        return points, points * length * _GAUSS_WEIGHTS / 2

    def integral_weights(self, since: Floats) -> Floats:
        points, weights = self.rule(since)
        return np.einsum("tg,tgk->tk", weights, self.weights(points))


class Trajectory:
    """Every probability above `floor` is accurate relative to its own size.

    Time is logarithmic from 0, where a rate may be infinite, and anew from each jump or bend of a rate.
    """

    def __init__(self, rates: Rates, start: Floats, floor: float, watcher: Watcher) -> None:
        self._rates, self.floor, self._watcher = rates, floor, watcher
        self.start = self.state = start
        self._steps: list[_Step] = []
        self._ends: list[float] = []
        self._spent = [np.zeros(len(start))]
        self._origin = self._since = 0.0
        self._length = 1.0
        self._piece: object = None
        self._tries = 0

    @property
    def time(self) -> float:
        return self._ends[-1] if self._ends else 0.0

    def at(self, times: Floats, rewards: Floats, accumulated: bool) -> Floats:
        while self.time < times.max():
            self._advance(float(times.max()))
        results = np.outer(rewards @ self.start, np.full(len(times), not accumulated))
        where = np.where(times > 0, np.searchsorted(self._ends, times), -1)
        for at in np.unique(where[where >= 0]).tolist():
            step, chosen = self._steps[at], where == at
            since = np.clip(times[chosen] - step.origin, step.first, step.last)
            weights = step.integral_weights(since) if accumulated else step.weights(since)
            results[:, chosen] = (
                rewards @ step.values.T @ weights.T + (rewards @ self._spent[at] * accumulated)[:, None]
            )
        return results

    def run_out(self, transient: Mask) -> None:
        """Go on until the transient states are empty, or nothing moves any more."""
        while self.state[transient].sum() > 1e6 * self.floor and self.time < FOREVER:
            try:
                self._advance(min(FOREVER, max(self.time, 1e-3) * 1e3))
            except Fault:
                if not self._at_rest(transient):  # else only the rates' arithmetic has left the range of a double
                    raise
                return
        if self.time >= FOREVER and not self._at_rest(transient):
            raise Fault(f"the chain is still being absorbed at t = {FOREVER:g}, so its limit cannot be computed")

    def _at_rest(self, transient: Mask) -> bool:
        halfway = self.at(np.array([self.time / 2]), np.array([~transient], float), False)[0, 0]
        return bool(halfway > 0 and abs(self.state[~transient].sum() - halfway) <= 1e-11 * halfway)

    def samples(self) -> Iterator[tuple[Floats, Floats, Floats]]:
        """For each step: times, their quadrature weights, and the probabilities then."""
        for step in self._steps:
            points, weights = step.rule(np.array([step.last]))
            yield step.origin + points[0], weights[0], step.weights(points[0]) @ step.values

    def _euler(self, rates: Floats, length: float) -> Sojourn:
        size = len(self.state)
        matrix = rate_matrix(size, self._rates.source, self._rates.target, rates * length)
        return sojourn_solver(matrix, np.ones(size), UNWATCHED, solves=30)

    def _keep(self, last: float, values: Floats, end: float) -> None:
        step = _Step(self._origin, self._since, last, values)
        self._steps.append(step)
        self._ends.append(end)
        self._spent.append(self._spent[-1] + step.integral_weights(np.array([last]))[0] @ values)
        self._since, self.state = last, np.maximum(values[-1], 0) / np.maximum(values[-1], 0).sum()

    def _advance(self, goal: float) -> None:
        self._tries += 1
        self._watcher.progress(f"integrating: t = {self.time:.3g}")
        if self._tries > _MAX_STEPS or self._length < 1e-13:
            raise Fault(
                f"the integration did not converge at t = {self.time:.6g}: its rates change too fast or are noisy"
            )
        if not self._since:
            self._begin(goal)
            return
        end = min(self._origin + self._since * math.exp(self._length), goal)
        last = self._since * math.exp(self._length) if end < goal else goal - self._origin
        try:
            switch = self._switch_before(end)
            if switch is not None:
                end = math.nextafter(switch, 0)
                last = end - self._origin
            error = self._try_step(last, end) if last > self._since * (1 + 1e-15) else 0.0
        except Fault:
            if self._length < 1e-3:  # else the step may only have reached too far
                raise
            self._length /= 4
            return
        if error <= 1:
            self._ends[-1] = max(self._ends[-1], end if switch is None else switch)
            if switch is not None:
                self._origin, self._since, self._length = switch, 0.0, 1.0

    def _try_step(self, last: float, end: float) -> float:
        length = math.log(last / self._since)
        since = self._since * np.exp(length * NODES)
        rates = self._rates.at(np.minimum(self._origin + since, end))
        eulers = [self._euler(rates[:, k], length * EULER_STEPS[k] * since[k]) for k in range(STAGES)]
        values, error = collocate(self.state, eulers, self.floor, _TOLERANCE)
        if error <= 1:
            self._keep(last, values, end)
        if not error <= 1 or length > 0.9 * self._length:
            growth = 0.85 * max(error, 1e-9) ** (-1 / STAGES) if math.isfinite(error) else 0.0
            self._length = min(length * min(max(growth, 0.2), 3.0), _LONGEST_STEP)
        return error

    def _switch_before(self, end: float) -> float | None:
        """The first double at which the rates are in another piece."""
        if self._rates.piece(end) == self._piece:
            return None
        low = self._origin + self._since
        while low < (middle := (low + end) / 2) < end:
            low, end = (middle, end) if self._rates.piece(middle) == self._piece else (low, middle)
        return end

    def _begin(self, goal: float) -> None:
        """A first step so short that Euler's method has no error to speak of."""
        origin = self._origin
        since = (goal - origin) / 1000
        while since > 1e-300:
            self._piece = self._rates.piece(origin + since)
            if self._rates.piece(origin + since * 1e-9) == self._piece:
                rates = self._rates.at(origin + since * np.array([0.5, 0.25, 0.75]))
                whole = self._euler(rates[:, 0], since)(self.state)
                halves = self._euler(rates[:, 2], since / 2)(self._euler(rates[:, 1], since / 2)(self.state))
                if (np.abs(whole - halves) <= _TOLERANCE / 100 * (self.state + self.floor) + 1e-15 * halves).all():
                    self._keep(since, np.array([self.state, halves]), origin + since)
                    return
            since /= 100
        raise Fault(f"a rate grows so fast towards t = {origin:g} that its integral is infinite")
