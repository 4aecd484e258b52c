"""The failure time of a phased mission, which is known only until the mission ends."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pysharpe.distributions.base import Distribution, Span, joint_span
from pysharpe.distributions.landmarks import Atoms, Landmarks, aligned, merged, peaks, rounded
from pysharpe.errors import Fault, NoFormula
from pysharpe.solvers.boolean.circuit import Circuit
from pysharpe.values import Floats, NeedsScalar, Tails, Value, anywhere

if TYPE_CHECKING:
    from pysharpe.solvers.formulas.exponomial import Algebra, Exponomial

# Times this close are one instant, as 0.1 + 0.2 and 0.3 are. It is what a sum of some tens of durations may lose.
_SAME_INSTANT = 2e-15
_BEFORE, _AFTER = 1 - _SAME_INSTANT, 1 + _SAME_INSTANT
JUST_AFTER_ZERO = 1e-300  # no factor moves a boundary at 0; this is the shortest time that searches look at


class Phase(NamedTuple):
    duration: float
    events: dict[int, Distribution]  # in the time since the phase began
    circuit: Callable[[], Circuit]  # true if this phase's tree or an earlier one is; built when first needed


class Mission(Distribution):
    """With `left`, a boundary belongs to the phase that ends there.

    F stays continuous from the right either way: its jump is put a rounding error after the boundary, or before it.
    """

    def __init__(self, name: str, phases: Sequence[Phase], left: bool) -> None:
        self._name, self._phases = name, phases
        self.built_from([part for phase in phases for part in phase.events.values()])
        if not self.fixed:
            raise NeedsScalar
        self.constant = False
        self.footprint = sum(part.footprint for part in set(self.parts)) + 40_000
        durations = [phase.duration for phase in phases]
        self._bounds = rounded(np.array([math.fsum(durations[:count]) for count in range(len(phases) + 1)]))
        self.end = float(self._bounds[-1])
        inner = self._bounds[1:-1]
        self._switches = np.maximum(inner * _AFTER, JUST_AFTER_ZERO) if left else inner * _BEFORE
        self._marks = [merged(part.landmarks(p.duration * _AFTER) for part in p.events.values()) for p in phases]
        # A fixed delay that equals the duration ends within the phase.
        self._lengths = [float(m.breaks.max(initial=d)) for m, d in zip(self._marks, durations, strict=True)]
        self._finished = {
            event: part.tails(length)
            for phase, length in zip(phases, self._lengths, strict=True)
            for event, part in phase.events.items()
        }

    def _breaks(self, phase: int) -> Floats:
        """Those of a phase's components, in the mission's time."""
        return (self._bounds[phase] + self._marks[phase].breaks) * _BEFORE

    def _since_start(self, phase: int, times: Floats) -> Floats:
        start, end = self._bounds[phase : phase + 2]
        inside = aligned(
            (times - start) * (times > start * _AFTER), times, self._marks[phase].breaks, self._breaks(phase)
        )
        return np.where(times >= end * _BEFORE, self._lengths[phase], inside)

    def _by_phase(self, t: Value, rows: int, compute: Callable[[Phase, Floats], Sequence[Value]]) -> Floats:
        if anywhere(t > self.end * _AFTER):
            raise Fault(f"the time {np.max(t):.15g} is past the end of the mission '{self._name}', at {self.end:.15g}")
        times = np.ravel(t)
        current = np.searchsorted(self._switches, times, "right")
        found = np.empty((rows, len(times)))
        for phase in np.unique(current).tolist():
            chosen = np.flatnonzero(current == phase)
            for row, values in enumerate(compute(self._phases[phase], self._since_start(phase, times[chosen]))):
                found[row, chosen] = values
        return found.reshape(rows, *np.shape(t))

    def _event_tails(self, phase: Phase, times: Floats) -> dict[int, Tails]:
        return self._finished | {event: part.tails(times) for event, part in phase.events.items()}

    def tails(self, t: Value) -> Tails:
        return Tails(
            *self._by_phase(t, 2, lambda phase, at: phase.circuit().evaluate(self._event_tails(phase, at))[-1])
        )

    def density(self, t: Value) -> Value:
        def compute(phase: Phase, at: Floats) -> list[Value]:
            slopes = dict.fromkeys(self._finished, 0.0) | {e: part.density(at) for e, part in phase.events.items()}
            return [phase.circuit().density(self._event_tails(phase, at), slopes)]

        return self._by_phase(t, 1, compute)[0]

    def limit(self) -> Tails:
        cause = f"the mission '{self._name}' ends at {self.end:.10g}, and this needs its F(t) at all times"
        raise Fault(cause, hint="'tvalue' and 'eval' give F(t) up to the end")

    def span(self) -> Span:
        shortest = min([joint_span(self.parts)[0], *(phase.duration for phase in self._phases if phase.duration)])
        return min(shortest, self.end), self.end

    def horizon(self) -> float:
        return self.end

    def find_landmarks(self, until: float) -> Landmarks:
        breaks = np.concatenate([self._switches, *map(self._breaks, range(len(self._phases)))])
        centres = np.concatenate([start + m.centres for start, m in zip(self._bounds, self._marks, strict=False)])
        return peaks(centres, np.concatenate([marks.widths for marks in self._marks]), breaks[breaks > 0])

    def find_atoms(self, until: float) -> Atoms:
        return self.jumps_at(self.landmarks(until).breaks)

    def derive(self, algebra: Algebra) -> Exponomial:
        raise NoFormula("a phased mission has no single formula of the kind a t^k e^(b t)")
