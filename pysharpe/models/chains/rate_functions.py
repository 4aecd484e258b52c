"""The rates of a nonhomogeneous chain as functions of time, with what their evaluation shows of jumps and pulses."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pysharpe.distributions.base import NO_SPAN, Distribution, joint_span
from pysharpe.distributions.landmarks import NARROW, NO_LANDMARKS, merged
from pysharpe.distributions.phase import Occupancy
from pysharpe.errors import Fault, Overflow
from pysharpe.evaluation.expressions import value
from pysharpe.evaluation.periodicity import REPEATING, repetition
from pysharpe.evaluation.reads import reach
from pysharpe.evaluation.scope import Scope
from pysharpe.evaluation.trace import Passes, Power, Reading, Switch, Trace, Traced
from pysharpe.models.base import Model
from pysharpe.models.chains.chain import ChainModel
from pysharpe.models.chains.states import Layout
from pysharpe.models.lifetime import Lifetime
from pysharpe.models.rows import Entry
from pysharpe.models.stochastic import Stochastic
from pysharpe.models.structures.boolean import BooleanModel
from pysharpe.solvers.chains.rate_survey import Epoch, Survey
from pysharpe.syntax import tree
from pysharpe.values import Floats, Ints, Mask, NeedsScalar

_SHARPEST_CHAIN = 32.0  # that of 1,000 stages. Sharper distributions name their peaks.
_WIDTHS_APART = 6  # so that some sample is within three widths of a peak
_EARLY = 1e-9  # of a span's start: no feature lies before it. Ample, as a time-dependent chain's span is a guess.
_LOG_APART = 2.0  # in the log of a reading's time, so that some sample is within a factor e of a broad peak
_FAINT = 100.0  # it takes eight factors within e^100 of 1 for their product to underflow
_LONG_LOOP = 8  # passes; from about here, one evaluation for all of them is quicker
_MOST_EPOCHS = 50  # each costs the integration of a period
_PHASES = np.arange(1, 17) * (math.sqrt(5) - 1) / 2 % 1  # spread over a period, and at no round share of it
_REPEATED = 1e-6  # of a rate's largest value: far above what rounding the time does to it


class RateFunctions:
    """Evaluates the rates long after the model was asked for. `reach` has fixed every name that they use."""

    def __init__(self, layout: Layout, fixed: Floats, varying: dict[int, Entry], clock: str, scope: Scope) -> None:
        self.source, self.target = layout.source, layout.target
        self._fixed, self._varying, self._clock, self._scope = fixed, varying, clock, scope
        self._saturating = False
        self.vectorized = True
        self._loops = _loops(varying, clock, scope)

    def without(self, edges: Mask) -> RateFunctions:
        fewer = copy.copy(self)
        fewer._fixed = self._fixed * ~edges
        fewer._varying = {at: entry for at, entry in self._varying.items() if not edges[at]}
        fewer._loops = _loops(fewer._varying, self._clock, self._scope)
        return fewer

    def excuse(self, fault: Fault) -> None:
        if not isinstance(fault, Overflow):
            self._scope.context.warn(f"{fault.message}; the state that this rate leaves is empty by then", fault.place)

    def at(self, times: Floats) -> Floats:
        return self._evaluate(times)[0]

    def epochs(self) -> list[Epoch]:
        expressions = [(entry.row.values[0], entry.indices) for entry in self._varying.values()]
        rates = tuple({id(rate): rate for rate, _ in expressions}.values())
        indices = {name for _, each in expressions for name in each or ()}
        calls = reach(rates, self._scope, unread=frozenset([self._clock, *indices])).calls
        if REPEATING.isdisjoint(map(str.lower, calls)):  # a proof for each of many constant epochs would be wasted
            return []
        epochs: list[Epoch] = []
        start = 0.0
        while start < math.inf and len(epochs) < _MOST_EPOCHS:
            if (found := repetition(expressions, self._clock, self._scope, start)) is None:
                break
            period = min(found.period or (start if found.until == math.inf else math.inf), found.until - start)
            epoch = Epoch(start, found.until, period, found.stepwise, bool(found.period))
            if not period or (epoch.repeats and not self._repeats(epoch)):
                break
            epochs.append(epoch)
            start = epoch.end
        return epochs

    def _repeats(self, epoch: Epoch) -> bool:
        """A check on the proof: some later periods must have the rates of the first."""
        counts = np.array([k for k in (0, 1, 2, 7, 101) if not k or epoch.start + (k + 1) * epoch.period <= epoch.end])
        try:
            rates = self.at((epoch.start + np.add.outer(counts, _PHASES) * epoch.period).ravel())
        except Fault:
            return False
        rates = rates.reshape(-1, len(counts), len(_PHASES))
        return bool((np.ptp(rates, axis=1).max(axis=1) <= _REPEATED * rates.max(axis=(1, 2))).all())

    def in_first_piece(self, times: Floats) -> int:
        traces = _Traces(self._evaluate(times, surveying=True)[1], len(times))
        if traces.same_piece or len(times) == 2:
            return len(times) if traces.same_piece else 1
        if (count := traces.first_change()) is not None:
            return count if count == 1 else self.in_first_piece(times[:count])  # a branch may hide an earlier one
        half = len(times) // 2
        count = self.in_first_piece(times[: half + 1])
        return count if count <= half else half + self.in_first_piece(times[half:])

    def survey(self, times: Floats) -> Survey | None:
        rates, entries = self._evaluate(times, surveying=True)
        traces = _Traces(entries, len(times))
        return traces.survey(rates, not rates[list(self._varying)].any()) if traces.same_piece else None

    def _evaluate(self, times: Floats, surveying: bool = False) -> tuple[Floats, list[list[Traced]]]:
        """A row for each edge; and one trace of arrays, or else a trace for each time."""
        rates = np.repeat(self._fixed[:, None], len(times), axis=1)
        found, trace = self._at_once(times)
        if found is not None and not (surveying and any(map(_moves, trace))):
            traces = [trace]
        else:
            columns, traces = map(list, zip(*map(self._at, times.tolist()), strict=True))
            found = np.array(columns).T
        self.vectorized = len(traces) == 1
        rates[list(self._varying)] = found.reshape(-1, len(times))
        return rates, traces

    def _at_once(self, times: Floats) -> tuple[Floats | None, list[Traced]]:
        """None says to go time by time, which also places any error."""
        scope, trace = self._scope.with_shared_batch({self._clock: times}), Trace(_behind, self._saturating)
        found = np.empty((len(self._varying), len(times)))
        entries, left = list(self._varying.values()), np.ones(len(found), bool)
        for loop in self._loops:
            if (together := self._whole_loop(loop, times)) is not None:
                found[loop.rows], left[loop.rows] = together[0], False
                trace.entries += together[1]
        try:
            with scope.context.tracing(trace):
                for row in np.flatnonzero(left).tolist():
                    found[row] = value(entries[row].row.values[0], entries[row].scope(scope))
        except (NeedsScalar, Fault):
            return None, []
        return (found if found.min(initial=0.0) >= 0 and found.max(initial=0.0) < np.inf else None), trace.entries

    def _whole_loop(self, loop: _Loop, times: Floats) -> tuple[Floats, list[Traced]] | None:
        """The rates of all passes in one evaluation, with those entries of their traces that vary in time."""
        shape = len(loop.rows), len(times)
        names = {name: np.repeat(points, len(times)) for name, points in loop.indices.items()}
        scope = self._scope.with_shared_batch({self._clock: np.tile(times, len(loop.rows))} | names)
        trace = Trace(_behind, self._saturating)
        try:
            with scope.context.tracing(trace):
                rates = np.broadcast_to(value(loop.rate, scope), math.prod(shape)).reshape(shape)
        except (NeedsScalar, Fault):
            return None
        traced: list[Traced] = []
        for entry in trace.entries:
            shapes = {field.shape for field in entry if isinstance(field, np.ndarray)} - {()}
            if shapes - {(rates.size,)}:  # met in a branch that only some took
                return None
            if shapes:
                table = np.stack(np.broadcast_arrays(*entry)).reshape(-1, *shape).swapaxes(0, 1)
                table = table[:1] if (table == table[0]).all() else table
                traced.append(Passes(type(entry), table[(table != table[..., :1]).any(axis=(1, 2))]))
        return rates, traced

    def _at(self, time: float) -> tuple[list[float], list[Traced]]:
        try:
            return self._traced_at(time, False)
        except Overflow as overflow:
            try:
                rates, entries = self._traced_at(time, True)
            except Overflow:
                raise overflow from None
            if not np.isfinite(rates).all():
                raise
            self._saturating = True
            return rates, entries

    def _traced_at(self, time: float, saturating: bool) -> tuple[list[float], list[Traced]]:
        scope, trace = self._scope.isolated().with_shared({self._clock: time}), Trace(_behind, saturating)
        try:
            with scope.context.tracing(trace):
                return [entry.rate(scope) for entry in self._varying.values()], trace.entries
        except Fault as fault:
            fault.message += f", at {self._clock} = {time:.6g}"
            raise


class _Loop(NamedTuple):
    """A row in loops: its rate, its places among the varying rates, and the indices at each."""

    rate: tree.Expression
    rows: Ints
    indices: dict[str, Floats]


def _loops(varying: dict[int, Entry], clock: str, scope: Scope) -> list[_Loop]:
    """The rows with many passes, unless they read a model, which would then be solved for each pass and time."""
    passes: dict[int, dict[int, Entry]] = {}
    for row, entry in enumerate(varying.values()):
        passes.setdefault(id(entry.row), {})[row] = entry
    loops = []
    for entries in passes.values():
        indices = [entry.indices or {} for entry in entries.values()]
        values = next(iter(entries.values())).row.values
        if len(entries) >= _LONG_LOOP and not reach(values, scope, unread=frozenset([clock, *indices[0]])).models:
            points = {name: np.array([each[name] for each in indices]) for name in indices[0]}
            loops.append(_Loop(values[0], np.array(list(entries)), points))
    return loops


def _moves(entry: Traced) -> bool:
    """Whether it is a reading of a model whose own numbers differ from time to time."""
    return isinstance(entry, Reading) and not all(each.fixed for each in entry.distributions)


def _behind(model: Model, method: str, scope: Scope, parts: list[str]) -> Sequence[Distribution]:
    """The distributions whose landmarks are those of a measure at a time."""
    measure = method.removeprefix("measure_")
    if not isinstance(model, Lifetime) or measure in ("mission", "rvalue") or model.definition.kind == "dtmc":
        return []  # the argument is no time, or a count of steps that only `floor` or the like can give
    if isinstance(model, ChainModel) and parts and measure in ("tvalue", "value", "avgvalue"):
        return [model.within(scope, np.array([model.state(scope, parts[0])]))]
    if measure in ("tvalue", "value", "avgvalue", "pdf", "hazard"):
        return [model.distribution(scope, *parts)]
    if isinstance(model, ChainModel):
        earning = np.flatnonzero(model.rewards(scope))
        groups = earning[:, None] if model.definition.kind == "semimark" else [earning]
        return [model.within(scope, states) for states in groups]
    if isinstance(model, Stochastic):
        return [Occupancy(model.process(scope), np.zeros(1, int))]
    return [model.distribution(scope)] if isinstance(model, BooleanModel) else []


class _Traces:
    """The traces at some times as tables, with a row for each entry and a column for each time."""

    def __init__(self, traces: list[list[Traced]], count: int) -> None:
        self._traces, self._count = traces, count
        self._switches, self._read = self._table(Switch), self._readings()
        self.same_piece = all(
            table is not None and (table[:, 0] == table[:, 0, :1]).all() for table in (self._switches, self._read)
        )

    def first_change(self) -> int | None:
        """The first time at which an outcome that all the times have is another than at the first."""
        outcomes = [] if self._read is None else list(self._read[:, 0])
        if self._switches is not None:
            outcomes += list(self._switches[:, 0])
        elif len(self._traces) == 1:
            switches = (entry.outcome for entry in self._traces[0] if type(entry) is Switch)
            outcomes += [np.asarray(outcome) for outcome in switches if np.shape(outcome) == (self._count,)]
            outcomes += [outcome for table in self._passes(Switch) for outcome in table[:, 0]]
        table = np.array(outcomes).reshape(-1, self._count)
        changed = (table != table[:, :1]).any(axis=0)
        return int(changed.argmax()) if changed.any() else None

    def _table(self, kind: type[Switch] | type[Power]) -> Floats | None:
        """By entry, field and time. None if the times took different branches."""
        chosen = [[entry for entry in trace if type(entry) is kind] for trace in self._traces]
        if len(chosen) > 1:
            if len(set(map(len, chosen))) > 1:
                return None
            return np.array(chosen, float).reshape(self._count, -1, len(kind._fields)).transpose(1, 2, 0)
        arrays = [entry for entry in chosen[0] if np.ndarray in map(type, entry)]
        table = np.empty((len(arrays), len(kind._fields), self._count))
        for row, entry in enumerate(arrays):
            for field, values in enumerate(entry):
                if type(values) is np.ndarray and values.shape not in ((), (self._count,)):
                    return None
                table[row, field] = values
        return np.concatenate([table, *self._passes(kind)])

    def _passes(self, kind: type[Switch] | type[Power]) -> list[Floats]:
        return [entry.table for entry in self._traces[0] if type(entry) is Passes and entry.kind is kind]

    def _readings(self) -> Floats | None:
        """By reading, row of `_position` and time. None if the times took different branches."""
        chosen = [[entry for entry in trace if type(entry) is Reading] for trace in self._traces]
        if len(set(map(len, chosen))) > 1:
            return None
        rows = []
        for readings in zip(*chosen, strict=True):
            times = np.ravel([reading.time for reading in readings])
            if len(times) == self._count:
                until = float(times.max())
                rows.append(np.hstack([_position(each, until) for each in readings]))
            elif np.ndim(readings[0].time):
                return None
        return np.array(rows).reshape(-1, 5, self._count)

    def survey(self, rates: Floats, silent: bool) -> Survey:
        """If the varying rates are `silent`, all 0, only a factor that may have underflowed can wake them."""
        assert self._switches is not None
        assert self._read is not None
        powers, sides = self._table(Power), self._switches[:, 1:]
        powers = np.zeros((0, 2, self._count)) if powers is None else powers
        if silent:
            logs = np.abs(powers[:, 1] * np.log(np.abs(powers[:, 0])))
            powers = powers[logs.max(axis=1) > _FAINT]
        margins = np.vstack([sides[:, 0] - sides[:, 1], self._read[:, 1]])
        sizes = np.append(np.abs(sides).max(axis=(1, 2)), self._read[:, 1].max(axis=1))
        finite = np.isfinite(sizes)
        # A reading's time need not follow the clock. Where it dips or runs down to 0, it acts like a divisor.
        scaled = self._read[:, 4]
        powers = np.concatenate([powers, np.stack([scaled, np.full_like(scaled, -1.0)], axis=1)])
        knots = np.vstack([self._read[:, 2:4].reshape(-1, self._count), np.log(scaled) / _LOG_APART])
        return Survey(rates, margins[finite], sizes[finite], powers[:, 0], powers[:, 1], knots)


def _position(reading: Reading, until: float) -> Floats:
    """For each time of a reading: the breaks passed, the time itself, the knots passed, the same on a log scale, and
    the time in units of the distributions' own.

    A chain of many stages has a peak but does not say where. Its sharpness tells how far apart knots may be.
    """
    times, distributions = np.ravel(reading.time), reading.distributions
    landmarks = merged([each.landmarks(until) for each in distributions]) if until > 0 else NO_LANDMARKS
    sharp = [each for each in distributions if each.sharpness > 1 / NARROW and each.span() != NO_SPAN]
    spaced = np.zeros(len(times))
    if sharp:
        sharpness = min(max(each.sharpness for each in sharp), _SHARPEST_CHAIN)
        spaced = np.log(np.maximum(times, joint_span(sharp)[0])) * sharpness / _WIDTHS_APART
    breaks, knots = np.searchsorted(landmarks.breaks, times, "right"), np.searchsorted(landmarks.knots(), times)
    first = joint_span(distributions)[0]
    scaled = _EARLY + (times / first if first > 0 else np.zeros(len(times)))
    return np.array([breaks, times, knots, spaced, scaled])
