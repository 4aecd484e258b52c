"""The failure time of a Boolean structure over independent components."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pysharpe.distributions.base import NO_SPAN, Distribution, Masses, Span, joint_span
from pysharpe.distributions.landmarks import Landmarks, merged, peaks
from pysharpe.lazy import lazy
from pysharpe.solvers.boolean.circuit import Circuit, Event, Step, Threshold
from pysharpe.values import Floats, Tails, Value

if TYPE_CHECKING:
    from pysharpe.solvers.formulas.exponomial import Algebra, Exponomial

_CELLS = 10_000_000  # steps times passes, held at once
_LARGE_VOTE = 64  # a gate that waits for more inputs fails at a time so nearly fixed that it is a landmark
_QUANTILE_PRECISION = 1e-9  # relative; a vote among 2^53 copies is ten times as wide
_ONE_DEVIATION = 0.1587  # the tail of a normal distribution


class Structure(Distribution):
    def __init__(self, circuit: Circuit, events: dict[int, Distribution], coherent: bool = True) -> None:
        self.circuit, self.events = circuit, events
        self.built_from(parts := list(events.values()))
        self.footprint = sum(part.footprint for part in set(parts)) + 40_000
        self.coherent &= coherent
        self._span = joint_span(parts) if self.fixed else NO_SPAN
        self._alone = parts[0] if len(circuit.steps) == 1 else None
        self.sharpness *= min(circuit.votes, _LARGE_VOTE) ** 0.5
        self._last: dict[str, tuple[Value, Any]] = {}

    def event_tails(self, t: Value) -> dict[int, Tails]:
        return {event: part.tails(t) for event, part in self.events.items()}

    def _remembered(self, name: str, t: Value, compute: Callable[[Value], Sequence[Value]]) -> Sequence[Value]:
        """In a hierarchy, several components may ask the same model about the same times."""
        last = self._last.get(name)
        if last is not None and (last[0] is t or (np.ndim(t) == np.ndim(last[0]) == 0 and last[0] == t)):
            return last[1]
        chunk = _CELLS // len(self.circuit.steps) + 1
        if self.fixed and not self.constant and isinstance(t, np.ndarray) and t.size > chunk:
            pieces = [t[at : at + chunk] for at in range(0, len(t), chunk)]
            found: Sequence[Value] = list(np.hstack([np.broadcast_arrays(*compute(p), p)[:-1] for p in pieces]))
        else:
            found = compute(t)
        self._last[name] = t, found
        return found

    def tails(self, t: Value) -> Tails:
        return Tails(*self._remembered("tails", t, lambda at: self.circuit.evaluate(self.event_tails(at))[-1]))

    def density(self, t: Value) -> Value:
        def compute(at: Value) -> list[Value]:
            densities = {event: part.density(at) for event, part in self.events.items()}
            return [self.circuit.density(self.event_tails(at), densities)]

        return self._remembered("density", t, compute)[0]

    def limit(self) -> Tails:
        return self._limit

    @lazy
    def _limit(self) -> Tails:
        return self.circuit.evaluate({event: part.limit() for event, part in self.events.items()})[-1]

    def span(self) -> Span:
        return self._span

    def find_landmarks(self, until: float) -> Landmarks:
        own = super().find_landmarks(until)
        return merged([own, self._vote_peaks(until)]) if self.circuit.votes > _LARGE_VOTE else own

    def _vote_peaks(self, until: float) -> Landmarks:
        """Bisection for the times at which each large vote has failed with probability 16% and 84%."""
        gates = [
            at
            for at, step in enumerate(self.circuit.steps)
            if isinstance(step, Threshold) and _LARGE_VOTE < step.k <= len(step.inputs) * step.copies - _LARGE_VOTE
        ]
        levels = np.tile([_ONE_DEVIATION, 1 - _ONE_DEVIATION], len(gates))
        low, high = np.full(len(levels), 1e-300), np.full(len(levels), until)
        while (high > low * (1 + _QUANTILE_PRECISION)).any():
            middle = np.sqrt(low) * np.sqrt(high)
            tails = self.circuit.evaluate(self.event_tails(middle))
            past = np.array([(tails[gates[at // 2]].p + 0 * middle)[at] for at in range(len(levels))]) >= levels
            low, high = np.where(past, low, middle), np.where(past, middle, high)
        return peaks((high[1::2] + high[::2]) / 2, (high[1::2] - high[::2]) / 2)

    def curves(self, times: Floats) -> Floats:
        return self._alone.curves(times) if self._alone else super().curves(times)

    def masses(self) -> Masses:
        return self._masses

    @lazy
    def _masses(self) -> Masses:
        zero, continuous, infinite = super().masses()
        if self.fixed and self.monotone and self._span != NO_SPAN and continuous < 1e-5 * np.minimum(zero, infinite):
            # The difference of the two ends has lost its digits.
            continuous = self.expectation(np.ones_like)
        return Masses(zero, continuous, infinite)

    def mean(self) -> Value:
        return self._alone.mean() if self._alone else super().mean()

    def variance(self) -> Value:
        return self._alone.variance() if self._alone else super().variance()

    def derive(self, algebra: Algebra) -> Exponomial:
        from pysharpe.solvers.formulas.structures import circuit_formula

        return circuit_formula(self.circuit, {event: algebra.of(part) for event, part in self.events.items()}, algebra)


def order_statistic(k: int, parts: Sequence[Distribution], copies: int = 1) -> Structure:
    """The k-th to happen of independent times, or of so many copies of one."""
    steps: list[Step] = [*map(Event, range(len(parts))), Threshold(k, tuple(range(len(parts))), copies)]
    return Structure(Circuit(steps, len(parts)), dict(enumerate(parts)))
