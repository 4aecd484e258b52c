"""The path of a chain whose rates vary with time. It is integrated once, as far as it is asked for."""

from __future__ import annotations

import math

import numpy as np

from pysharpe.errors import Fault, Overflow
from pysharpe.solvers.chains.balance import SojournSolver
from pysharpe.solvers.chains.classes import reachable
from pysharpe.solvers.chains.collocation import DEFECT_STEP, EULER_STEPS, STAGES, collocate, defect, worst_probe
from pysharpe.solvers.chains.dense_output import Step
from pysharpe.solvers.chains.implicit_euler import ImplicitEuler
from pysharpe.solvers.chains.matrices import rate_matrix
from pysharpe.solvers.chains.power_laws import PowerLaws, weibull_shapes
from pysharpe.solvers.chains.rate_survey import AT_GRID, AT_PROBES, SAMPLES, Rates, may_hide_pulse, turning_points
from pysharpe.solvers.watcher import UNWATCHED, Watcher
from pysharpe.values import Floats

_TOLERANCE = 5e-10  # of a step's polynomial, for results good to 1e-8; its end is far more accurate
_MAX_STEPS = 300_000
_SECTIONS = 256  # of the search for a switch: so many times cost hardly more than one
_NEGLIGIBLE = 1e-10  # of the floor: a state with less is empty
_EARLIEST = 1e-250  # leaves room in a double for a rate that grows like 1/t
_LEAST_SHAPE = 1e-9  # rounding cannot tell a smaller Weibull shape from the 0 of 1/t
# Lengths of steps, in log time:
_LONGEST_STEP = 6.0
_BRISK_STEP = 0.9  # a shorter one shows that the chain or a rate has a narrow feature
_FAULTY_STEP = 1e-3  # a longer one that meets a fault may only have reached too far
_FINEST_PULSE = 1e-9  # a narrower one is too coarsely drawn by doubles to integrate
_SHORTEST_STEP = 1e-13


class Trajectory:
    """Every probability above `floor` is accurate relative to its own size. Smaller ones are noise of either sign.

    Time is logarithmic from 0, where a rate may be infinite, and anew from each jump or bend of a rate.
    """

    def __init__(self, rates: Rates, start: Floats, floor: float, watcher: Watcher, origin: float = 0.0) -> None:
        self._rates, self.floor, self._watcher = rates, floor, watcher
        self.start = self.state = start
        self.steps: list[Step] = []
        self.ends: list[float] = []
        self.breaks: list[float] = []
        self.brisk: list[tuple[float, float]] = []  # the middle and duration of each short step
        self._eras = [(0.0, rates)]  # the rates from each time at which some were dropped
        self._dropped = np.zeros(len(rates.source), bool)
        self._spent = [np.zeros(len(start))]
        self._implicit = ImplicitEuler(len(start), rates.source, rates.target)
        self._first = self._origin = origin
        self._since = 0.0
        self._length = 1.0
        self._tries = 0

    @property
    def time(self) -> float:
        return self.ends[-1] if self.ends else self._first

    def extend(self, goal: float) -> None:
        while self.time < goal:
            self.advance(goal)

    def at(self, times: Floats, rewards: Floats | None, accumulated: bool) -> Floats:
        """A column for each time, and a row for each row of `rewards`, or without them for each state."""

        def earned(vectors: Floats) -> Floats:
            return vectors if rewards is None else rewards @ vectors

        self.extend(float(times.max(initial=0.0)))
        results = np.outer(earned(self.start), np.full(len(times), not accumulated))
        where = np.where(times > self._first, np.searchsorted(self.ends, times), -1)
        for at in np.unique(where[where >= 0]).tolist():
            step, chosen = self.steps[at], where == at
            since = np.clip(times[chosen] - step.origin, step.first, step.last)
            weights = step.integral_weights(since) if accumulated else step.weights(since)
            results[:, chosen] = earned(step.values.T) @ weights.T + (earned(self._spent[at]) * accumulated)[:, None]
        return results

    def rates_at(self, times: Floats) -> Floats:
        """The rates with which the path was integrated."""
        found = np.zeros((len(self._dropped), len(times)))
        eras = np.searchsorted([start for start, _ in self._eras[1:]], times)
        for era in np.unique(eras).tolist():
            found[:, eras == era] = self._eras[era][1].at(times[eras == era])
        return found

    def advance(self, goal: float) -> None:
        """Try one step towards a time."""
        self._tries += 1
        self._watcher.progress(f"integrating: t = {self.time:.3g}")
        if self._tries > _MAX_STEPS or self._length < _SHORTEST_STEP:
            cause = "its rates change too fast or are noisy"
            raise Fault(f"the integration did not converge at t = {self.time:.6g}: {cause}")
        last = min(self._since * math.exp(self._length), goal - self._origin)
        end = goal if last == goal - self._origin else self._origin + last
        try:
            if self._since:
                self._try_step(last, end)
            else:
                self._begin(goal)
        except Fault as fault:
            if self._since and self._length >= _FAULTY_STEP:
                self._length /= 4
            elif not self._drop_unused_edges(fault, end):
                raise

    def _drop_unused_edges(self, fault: Fault, time: float) -> bool:
        """Go on without the edges that no probability can reach any more, if the fault was in one of them."""
        source, target = self._rates.source, self._rates.target
        shape = rate_matrix(len(self.state), source, target, 1.0 * ~self._dropped)
        unused = ~reachable(shape, np.abs(self.state) > _NEGLIGIBLE * self.floor)[source]
        if not (unused & ~self._dropped).any():
            return False
        fewer = self._rates.without(unused)
        try:
            fewer.at(np.array([time]))
        except Fault:
            return False
        fewer.excuse(fault)
        self._rates, self._length = fewer, 1.0
        self._dropped |= unused
        self._eras.append((self.time, fewer))
        return True

    def _euler(self, rates: Floats, length: float) -> SojournSolver:
        return self._implicit.solver(rates * length)

    def _keep(self, last: float, values: Floats, end: float, power: float = 1.0) -> None:
        step = Step(self._origin, self._since, last, values, power)
        self.steps.append(step)
        self.ends.append(end)
        self._spent.append(self._spent[-1] + step.integral_weights(np.array([last]))[0] @ values)
        self._since, self.state = last, values[-1] / values[-1].sum()

    def _try_step(self, last: float, end: float, switch: float | None = None) -> None:
        """Step to `end`, or to the first switch before it. If that is not accurate, shorten the step instead."""
        if last > self._since * (1 + 1e-15):
            length = math.log(last / self._since)
            since = self._since * np.exp(length * SAMPLES)
            times = np.minimum(self._origin + since, end)
            times[-1] = end
            survey = self._rates.survey(times)
            turns: Floats | None = np.zeros(0)
            if survey is not None and self._coarseness() <= 1e-7:
                turns = None if length > _FINEST_PULSE and may_hide_pulse(survey) else turning_points(survey)
            if turns is None:
                self._length = length / 2
                return
            if len(turns):
                times = np.sort(np.append(times, self._origin + self._since * np.exp(length * turns)))
            if survey is None or (len(turns) and self._rates.in_first_piece(times) < len(times)):
                switch = self._first_switch(times)
                end = math.nextafter(switch, 0)
                self._try_step(end - self._origin, end, switch)
                return
            if not self._collocate(survey.rates, since, last, end):
                return
        self.ends[-1] = max(self.ends[-1], switch or end)
        if switch:
            self.breaks.append(switch)
            self._origin, self._since, self._length = switch, 0.0, 1.0

    def _coarseness(self) -> float:
        """Just after a switch, doubles tell the time since it only so well, and a rate that varies is as coarse."""
        return min(math.ulp(self._origin) / self._since, 1.0)

    def _collocate(self, rates: Floats, since: Floats, last: float, end: float) -> bool:
        """`rates` are at the SAMPLES."""
        length = math.log(last / self._since)
        variation = 1 - float(((rates.min(axis=1) + 1e-300) / (rates.max(axis=1) + 1e-300)).min())
        tolerance = _TOLERANCE + self._coarseness() * min(1.0, 4 * variation / min(length, 1.0))
        rates = rates * (since * length)
        if not math.isfinite(rates.sum()):
            raise Overflow(f"at t = {end:.6g}, the integral of a rate")
        eulers = [self._euler(rates[:, at], share) for at, share in zip(AT_GRID[1:], EULER_STEPS, strict=True)]
        values, error = collocate(self.state, eulers, self.floor, tolerance)
        if error <= 1:
            probe = worst_probe(rates[:, AT_GRID], rates[:, AT_PROBES])
            missed = defect(values, probe, self._euler(rates[:, AT_PROBES[probe]], DEFECT_STEP), self.floor, tolerance)
            error = error if missed <= 1 else missed
        if error <= 1:
            # The far tail of a decay at constant rates takes short steps too, but hides nothing.
            if self._length < _BRISK_STEP and (variation or (values[-1] > 1.000001 * values[0] + self.floor).any()):
                self.brisk.append((self._origin + (self._since + last) / 2, self._since * self._length))
            self._keep(last, values, end)
        if not error <= 1 or length > 0.9 * self._length:
            growth = 0.85 * max(error, 1e-9) ** (-1 / STAGES) if math.isfinite(error) else 0.0
            self._length = min(length * min(max(growth, 0.2), 3.0), _LONGEST_STEP)
        return error <= 1

    def _first_switch(self, times: Floats) -> float:
        """The first double at which the rates are in another piece than at the first of the times."""
        while True:
            count = min(self._rates.in_first_piece(times), len(times) - 1)
            low, high = times[count - 1 : count + 1].tolist()
            if math.nextafter(low, high) == high:
                return high
            times = np.linspace(low, high, (_SECTIONS if self._rates.vectorized else 2) + 1)

    def _begin(self, goal: float) -> None:
        """A first step so short that Euler's method and a straight line have no error to speak of."""
        origin = self._origin
        since, singular = min(goal - origin, origin or 1.0) * 1e-9, False
        while True:
            survey = self._rates.survey(origin + since * np.array([0.5, 0.25, 0.75, 1e-9, 1.0]))
            if survey is not None:
                rates = survey.rates
                if origin and not singular and (rates[:, 3] > 2 * rates[:, 1]).any():
                    singular = True
                    if self._begin_singular_after_switch():
                        return
                whole = self._euler(rates[:, 0], since)(self.state)
                half = self._euler(rates[:, 1], since / 2)(self.state)
                halves = self._euler(rates[:, 2], since / 2)(half)
                bend = np.abs(half - (self.state + halves) / 2)
                allowed = _TOLERANCE / 100 * (np.abs(self.state) + self.floor) + 1e-15 * np.abs(halves)
                if (np.maximum(np.abs(whole - halves), bend / 100) <= allowed).all():
                    self._keep(since, np.array([self.state, halves]), origin + since)
                    return
            if (since := since / 100) < _EARLIEST * 1e9:
                break
        if origin or not self._begin_by_power_laws(_EARLIEST * np.array([1, 1e5, 1e10]), 0.0, _TOLERANCE):
            raise self._unresolved()

    def _begin_singular_after_switch(self) -> bool:
        """As with (t - 100)^-0.8 for t > 100, whose pole is at the last double before the switch."""
        ulp = self._origin - math.nextafter(self._origin, 0)
        since = ulp * 2.0 ** np.array([24, 20, 16])  # 24 bits of the time since the pole, and 29 of the other factors
        if self._rates.survey(self._origin + np.append(0.0, since)) is None:
            return False
        return self._begin_by_power_laws(since, ulp, 1e-8)

    def _begin_by_power_laws(self, since: Floats, lead: float, tolerance: float) -> bool:
        """Step to the first of three times, if the rates are powers of the time since `lead` before the origin."""
        origin, rates = self._origin, self._rates.at(self._origin + since)
        shapes = weibull_shapes(rates, since + lead)
        if shapes.min() < _LEAST_SHAPE and np.ptp(shapes, axis=1).max() < 1e-3:
            raise Fault(f"a rate grows so fast towards t = {origin:g} that its integral is infinite")
        integrals = rates[:, :1] * (since[0] + lead) / shapes
        # The doubt is judged against the integral up to a time like the origin's, or 1.
        later = integrals[:, 0] * ((origin or 1.0) / since[0]) ** np.minimum(shapes[:, 0], 1.0 if origin else 0.0)
        if shapes.min() < _LEAST_SHAPE or (np.ptp(integrals, axis=1) > tolerance * (later + self.floor)).any():
            if 0 < shapes.min() < 0.45:  # else less than 1e-7 of the integral lies within one double of the pole
                raise self._unresolved()
            return False
        laws = PowerLaws(self._rates.source, self._rates.target, integrals[:, 0], shapes[:, 0])
        path = Trajectory(laws, self.state, self.floor, UNWATCHED)
        path.extend(1.0)
        self._keep(float(since[0]), np.array([self.state, path.state]), origin + since[0], laws.least_shape)
        return True

    def _unresolved(self) -> Fault:
        cause = f"a rate is too steep near t = {self._origin:g} to be integrated"
        return Fault(cause, hint="if it is a sum of Weibull rates, give each an edge of its own")
