"""The path of a chain whose rates vary with time. It is integrated once, as far as it is asked for."""

from __future__ import annotations

import bisect
import itertools
import math
from typing import NamedTuple, Protocol

import numpy as np
from numpy.polynomial import legendre

from pysharpe.errors import Fault
from pysharpe.solvers.chains.balance import Sojourn, sojourn_solver
from pysharpe.solvers.chains.collocation import EULER_STEPS, NODES, STAGES, collocate, interpolation, turning_points
from pysharpe.solvers.chains.matrices import rate_matrix
from pysharpe.solvers.watcher import UNWATCHED, Watcher
from pysharpe.values import Floats, Ints, Mask

_TOLERANCE = 5e-10
_LONGEST_STEP = 6.0
_MANY_STEPS = 3000
_MAX_STEPS = 300_000
_GAUSS_NODES, _GAUSS_WEIGHTS = legendre.leggauss(24)
FOREVER = 1e100


class Survey(NamedTuple):
    rates: Floats
    margins: Floats  # a row for each condition: the difference of its two sides
    sizes: Floats  # of each condition's sides


class Rates(Protocol):
    source: Ints
    target: Ints

    def at(self, times: Floats) -> Floats:
        """A row for each edge."""

    def survey(self, times: Floats) -> Survey | None:
        """None if some condition in the rates is not the same at all the times."""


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

    def rule(self, since: Floats, start: float | None = None) -> tuple[Floats, Floats]:
        """For each end, the points and weights that integrate from `start`, or from the step's start."""
        fractions, start = (_GAUSS_NODES + 1) / 2, max(start or 0.0, self.first)
        if not self.first:
            return start + (since[:, None] - start) * fractions, (since[:, None] - start) * _GAUSS_WEIGHTS / 2
        length = np.log(since / start)[:, None]
        points = start * np.exp(length * fractions)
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

    def run_out(self, transient: Mask, beside: float = 1.0) -> None:
        """Go on until the transient states are empty, even beside some small probability, or nothing moves."""
        while not self.emptied(transient, beside) and self.time < FOREVER:
            try:
                self._advance(min(FOREVER, max(self.time, 1e-3) * 1e3))
            except Fault:
                if not self._at_rest(transient):  # else only the rates' arithmetic has left the range of a double
                    raise
                return
        if self.time >= FOREVER and not self._at_rest(transient):
            raise Fault(f"the chain is still being absorbed at t = {FOREVER:g}, so its limit cannot be computed")

    def emptied(self, transient: Mask, beside: float = 1.0) -> bool:
        """A path that takes very many steps, as under periodic rates, is followed only as far as nine digits need."""
        ended = self.state[~transient & (self.state > 0)]
        enough = 1e-13 * ended.min(initial=beside) if len(self._steps) > _MANY_STEPS and len(ended) else 0.0
        return bool(self.state[transient].sum() <= max(1e6 * self.floor, enough))

    def _at_rest(self, transient: Mask) -> bool:
        halfway = self.at(np.array([self.time / 2]), np.array([~transient], float), False)[0, 0]
        return bool(halfway > 0 and abs(self.state[~transient].sum() - halfway) <= 1e-11 * halfway)

    def samples(self, after: float = 0.0) -> tuple[Floats, Floats, Floats]:
        """A quadrature over the path from a time on: times, their weights, and the probabilities then."""
        parts = [(np.zeros(0), np.zeros(0), np.zeros((0, len(self.start))))]
        for step in self._steps[bisect.bisect_right(self._ends, after) :]:
            points, weights = step.rule(np.array([step.last]), min(after - step.origin, step.last))
            parts.append((step.origin + points[0], weights[0], step.weights(points[0]) @ step.values))
        times, weights, chances = map(np.concatenate, zip(*parts, strict=True))
        return times, weights, chances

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
            cause = "its rates change too fast or are noisy"
            raise Fault(f"the integration did not converge at t = {self.time:.6g}: {cause}")
        if not self._since:
            self._begin(goal)
            return
        last = min(self._since * math.exp(self._length), goal - self._origin)
        try:
            self._try_step(last, goal if last == goal - self._origin else self._origin + last)
        except Fault:
            if self._length < 1e-3:  # else the step may only have reached too far
                raise
            self._length /= 4

    def _try_step(self, last: float, end: float, switch: float | None = None) -> None:
        """Step to `end`, or to the first switch before it. If that is not accurate, shorten the step instead."""
        if last > self._since * (1 + 1e-15):
            length = math.log(last / self._since)
            since = self._since * np.exp(length * np.append(0.0, NODES))
            times = np.minimum(self._origin + since, end)
            survey = self._rates.survey(times)
            # A condition may flip and flip back between the nodes, but only about a turning point of its margin.
            turns = (
                np.zeros(0)
                if survey is None or self._coarseness() > 1e-7
                else turning_points(survey.margins, survey.sizes)
            )
            if turns is None:
                self._length = length / 2
                return
            probes = np.sort(np.append(times, self._origin + self._since * np.exp(length * turns)))
            if survey is None or (len(turns) and self._rates.survey(probes) is None):
                switch = self._first_switch(probes)
                end = math.nextafter(switch, 0)
                self._try_step(end - self._origin, end, switch)
                return
            if not self._collocate(survey.rates[:, 1:], since, last, end):
                return
        self._ends[-1] = max(self._ends[-1], switch or end)
        if switch:
            self._origin, self._since, self._length = switch, 0.0, 1.0

    def _coarseness(self) -> float:
        """Just after a switch, doubles tell the time since it only so well, and no step can be more accurate."""
        return min(math.ulp(self._origin) / self._since, 1.0)

    def _collocate(self, rates: Floats, since: Floats, last: float, end: float) -> bool:
        length = math.log(last / self._since)
        eulers = [self._euler(rates[:, k], length * EULER_STEPS[k] * since[k + 1]) for k in range(STAGES)]
        values, error = collocate(self.state, eulers, self.floor, _TOLERANCE + self._coarseness())
        if error <= 1:
            self._keep(last, values, end)
        if not error <= 1 or length > 0.9 * self._length:
            growth = 0.85 * max(error, 1e-9) ** (-1 / STAGES) if math.isfinite(error) else 0.0
            self._length = min(length * min(max(growth, 0.2), 3.0), _LONGEST_STEP)
        return error <= 1

    def _first_switch(self, times: Floats) -> float:
        """The first double at which the rates are in another piece than at the first of the times."""
        pairs = itertools.pairwise(times.tolist())
        low, high = next(pair for pair in pairs if self._rates.survey(np.array(pair)) is None)
        while low < (middle := (low + high) / 2) < high:
            low, high = (low, middle) if self._rates.survey(np.array([low, middle])) is None else (middle, high)
        return high

    def _begin(self, goal: float) -> None:
        """A first step so short that Euler's method has no error to speak of."""
        origin = self._origin
        since = (goal - origin) * 1e-9
        while since > 1e-300:
            survey = self._rates.survey(origin + since * np.array([0.5, 0.25, 0.75, 1e-9, 1.0]))
            if survey is not None:
                rates = survey.rates
                whole = self._euler(rates[:, 0], since)(self.state)
                halves = self._euler(rates[:, 2], since / 2)(self._euler(rates[:, 1], since / 2)(self.state))
                if (np.abs(whole - halves) <= _TOLERANCE / 100 * (self.state + self.floor) + 1e-15 * halves).all():
                    self._keep(since, np.array([self.state, halves]), origin + since)
                    return
            since /= 100
        raise Fault(f"a rate grows so fast towards t = {origin:g} that its integral is infinite")
