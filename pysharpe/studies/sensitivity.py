"""The derivative of every printed value by every parameter.

A parameter is moved up and down apart, and the two sides must agree. That is the check of another kind: they share
no evaluation but the one at the parameter's own value.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from pysharpe import events
from pysharpe.errors import DeckError, Fault
from pysharpe.interpreter.options import Options
from pysharpe.studies.derivative import Estimate, extrapolate, least_change
from pysharpe.studies.session import CaseSession, Once, Parameter, Printed
from pysharpe.syntax.mentions import mentions
from pysharpe.syntax.tree import ParsedDeck
from pysharpe.values import Answer, Floats, Mask, NeedsScalar, ShapesModel, Tails, plain

MAX_VALUES = 2000  # that a deck may print; each takes a table
_FIRST_STEP = 0.23  # of the parameter. It is no simple fraction, which might take one whole number to another.
_STEPS = 10  # halvings in a round
_ROUNDS = 5  # down to steps of a few units in the last place
_NEAR_LIMIT = 4  # halvings for a side on which the first step is refused
_GOAL = 2e-7  # relative error: six digits
_SMOOTH = 1e-4  # relative gap between the sides, above which they may not be joined
_JUMP = 1e-7  # of a value: a change that stays above this for the shortest step is a jump
_SLIGHT = 1e-5  # of a value: a change below this leaves too few digits after rounding, and calls for longer steps
_STAIR = 1e-12  # of a value: thousands of units in its last place
_STEP_FUNCTIONS = frozenset({"ceil", "floor"})
_LUCK = 4.0  # on an error that misses the goal: the least of many noisy estimates is too small; from trials
_TINY = 1e-6  # a parameter below this is still below 1 after the longest step
_STAGGER = 0.3  # of a halving. Exact halves of a step can be rounded alike, or all span whole periods, and so agree.
_SAME_VALUE = 4e-15  # relative: so short a step may not pass a proof test, whose time allows for rounding
_TREND = 4  # of the shortest steps, which show what the function does at the point itself


class _Side:
    """One parameter's moves in one direction."""

    def __init__(self, session: CaseSession, parameter: Parameter, base: Printed, sign: float) -> None:
        self._session, self._parameter, self._base = session, parameter, base
        self._own = float(plain(parameter.value))
        self._unit = sign * _FIRST_STEP * (abs(self._own) or 1.0)
        self._by_complement = np.abs(base.complements[0]) < np.abs(base.values[0])  # false where it is not known
        self._sizes = np.abs(np.where(self._by_complement, base.complements[0], base.values[0]))
        self._halvings = 0.0  # of the shortest step
        self._steps, self.changes = np.zeros(0), np.zeros((0, len(base.outputs)))
        self.estimate = Estimate(0 * self._sizes, np.inf + self._sizes)
        self.open = any(self._move(np.arange(first, first + _STEPS, dtype=float)) for first in (0, _NEAR_LIMIT))

    def refine(self, stepped: bool) -> None:
        """Shorter steps while they help, as for a coverage near 1. Then longer ones, for an effect lost in rounding."""
        for _ in range(_ROUNDS - 1):
            if not (self._rough() & (self._bent() | stepped)).any() or not self._move(
                self._halvings + np.arange(1, _STEPS + 1)
            ):
                break
        still = ~self.changes.any(axis=0)
        slight = self._rough() & (np.abs(self.changes[-1]) < _SLIGHT * self._sizes)
        if 0 < abs(self._own) < _TINY:  # as in 1 - 1/(1 + x), whose size does not show its rounding
            slight = self._rough() | still
        if self._unit * self._own >= 0 and slight.any() and self._move(-np.arange(1, 2 * _STEPS + 1.0)):
            # What sets in abruptly and far away, as in max(x, 1000), says nothing of the slope here.
            self.changes[:, still & (least_change(self.changes) > _JUMP * self._sizes)] = 0.0
            self.estimate = extrapolate(self._steps, self.changes, self._sizes)

    def joined(self, other: _Side) -> Estimate:
        order = np.argsort(np.abs(steps := np.append(self._steps, other._steps)))
        return extrapolate(steps[order], np.vstack([self.changes, other.changes])[order], self._sizes)

    def _bent(self) -> Mask:
        """Whether the changes are out of proportion to the steps: a little for the shortest, or grossly for others."""
        short = self.changes[:_STEPS]
        allowed = np.where(np.arange(len(short) - 1) == 0, 1e-3, 0.5)[:, None] * np.abs(short[:-1])
        ratios = (self._steps[1 : len(short)] / self._steps[: len(short) - 1])[:, None]
        return np.any(np.abs(ratios * short[:-1] - short[1:]) > np.maximum(allowed, 1e-12 * self._sizes), axis=0)

    def _rough(self) -> Mask:
        return (self.estimate.error > _GOAL * np.abs(self.estimate.slope)) & self.changes.any(axis=0)

    def jumps(self) -> Mask:
        """Whether the shortest step makes a real change that no slope explains, not even 0 as for x^2 at 0."""
        first = int(np.argmax(np.abs(self._steps) > _SAME_VALUE * abs(self._own)))
        steps, changes = self._steps[first:], self.changes[first:]
        quotients = np.abs(changes[:_TREND] / steps[:_TREND, None])
        vanishing = np.all(quotients[:-1] < 0.9 * quotients[1:], axis=0) & (self._sizes == 0)
        unsettled = self.estimate.error > np.abs(self.estimate.slope) / 10
        return np.asarray(unsettled & ~vanishing & (np.abs(changes[0]) > _JUMP * self._sizes))

    def on_stair(self) -> Mask:
        """Whether the shortest step changes nothing, and the least change is far more than rounding."""
        return (self.changes[0] == 0) & (least_change(self.changes) > _STAIR * self._sizes)

    def leaves_plateau(self) -> Mask:
        """Whether the shortest steps change nothing, though a step well below the first does."""
        near = np.abs(self._steps) < abs(self._unit) / 8
        return np.asarray(~self.changes[: _TREND // 2].any(axis=0) & self.changes[near].any(axis=0))

    def _move(self, halvings: Floats) -> bool:
        """Add some steps, unless the deck refuses any. Raises `ShapesModel`."""
        staggered = halvings + _STAGGER * np.sin(halvings**2 + np.sign(self._unit)) ** 2
        steps = (self._own + self._unit * 2.0**-staggered) - self._own
        steps = np.unique(steps[(steps != 0) & ~np.isin(steps, self._steps)])
        if (changes := self._changes(steps) if len(steps) else None) is None:
            return False
        self._halvings = max(self._halvings, halvings.max())
        order = np.argsort(np.abs(every := np.append(self._steps, steps)))
        self._steps, self.changes = every[order], np.vstack([self.changes, changes])[order]
        self.estimate = extrapolate(self._steps, self.changes, self._sizes)
        return True

    def _changes(self, steps: Floats) -> Floats | None:
        try:
            try:
                runs = [self._run(steps, len(steps))]
            except ShapesModel:
                raise
            except NeedsScalar:
                runs = [self._run(step, 1) for step in steps.tolist()]
        except DeckError:
            return None
        if any(run.outputs != self._base.outputs for run in runs):
            return None
        values, complements = np.vstack([run.values for run in runs]), np.vstack([run.complements for run in runs])
        by_complement = self._by_complement & ~np.isnan(complements)
        return np.where(by_complement, self._base.complements - complements, values - self._base.values)

    def _run(self, steps: float | Floats, count: int) -> Printed:
        name, value, written = self._parameter
        moved: Answer = Tails(value.p + steps, value.q - steps) if isinstance(value, Tails) else value + steps
        return self._session.run_cases({name: moved}, count, written)


def _derivative(session: CaseSession, parameter: Parameter, base: Printed, stepped: bool) -> Estimate:
    """NaN where there is none. `stepped` says that the deck has a step function, which looks like rounding."""
    none = np.full(len(base.outputs), np.nan)
    try:
        sides = [side for sign in (1.0, -1.0) if (side := _Side(session, parameter, base, sign)).open]
        for side in sides:
            side.refine(stepped)
    except ShapesModel:
        sides = []
    if not sides:
        return Estimate(none, none)
    slopes, errors = np.array([side.estimate for side in sides]).transpose(1, 0, 2)
    slope, error = np.take_along_axis(slopes, errors.argmin(axis=0)[None], 0)[0], errors.min(axis=0)
    gap = np.abs(slopes[0] - slopes[-1])
    broken = np.any([side.jumps() for side in sides], axis=0) | (gap > 10 * errors.sum(axis=0) + _GOAL * np.abs(slope))
    moved = np.array([side.changes.any(axis=0) for side in sides])
    # Rounding would hide short steps on both sides alike. This is a flat stretch, as of min(x, 1) just above 1.
    plateau = ~moved.all(axis=0) & np.any([side.leaves_plateau() for side in sides], axis=0)
    still, broken = ~moved.any(axis=0) | plateau, broken & ~plateau
    error = np.where(still, 0.0, np.maximum(error, gap - errors.max(axis=0)))
    if len(sides) == 2:  # where they agree, their steps together lose less to rounding
        both = sides[0].joined(sides[1])
        better = (both.error < error) & (np.abs(both.slope - slope) <= error) & (gap < _SMOOTH * np.abs(slope))
        slope, error = np.where(better, both.slope, slope), np.where(better, both.error, error)
    error = np.where(error > _GOAL * np.abs(slope), _LUCK * error, error)
    if stepped:  # the slope of the whole staircase is not that of its stair
        stair = np.all([side.on_stair() for side in sides], axis=0)
        error, broken = np.where(stair, error + np.abs(slope), error), broken & ~stair
    return Estimate(np.where(broken, np.nan, np.where(still, 0.0, slope)), np.where(broken, np.nan, error))


def _effect(name: str, parts: list[tuple[float, float, float]], result: float) -> events.Effect:
    """From the value, slope and error of each `bind` of a name. Digits that the error leaves in doubt are dropped."""
    slope, error = sum(part[1] for part in parts), sum(part[2] for part in parts)
    if math.isnan(slope):
        return events.Effect(name, parts[-1][0], None, None, None)
    if error >= abs(slope) / 10:
        return events.Effect(name, parts[-1][0], 0.0, 0.0 if result else None, error + abs(slope))
    elasticity = sum(value * own for value, own, _ in parts) / result if result else None
    if error > _GOAL * abs(slope):
        digits = int(math.log10(abs(slope) / error)) - 1
        slope, elasticity = float(f"{slope:.{digits}e}"), elasticity and float(f"{elasticity:.{digits}e}")
    return events.Effect(name, parts[-1][0], slope, elasticity and elasticity + 0.0, error)


def _rank(effect: events.Effect) -> tuple[float, ...]:
    """By six digits, so that equal effects stay in the deck's order."""
    sizes = (-abs(float(f"{each or 0.0:.5e}")) for each in (effect.elasticity, effect.derivative))
    return (effect.derivative is None, *sizes)


def sensitivities(
    deck: ParsedDeck, options: Options, monitor: events.Monitor
) -> Iterator[tuple[events.Sensitivity, events.Origin]]:
    once = Once(monitor)
    session = CaseSession(deck, options, (), once)
    session.scope.context.complements = True
    if len(session.run_cases({}).outputs) > MAX_VALUES:
        cause = f"the deck prints more than the limit of {MAX_VALUES:,} values for --sensitivity"
        raise Fault(cause, hint="--expr gives one expression to study in their place").error(deck.file)
    once.muted, session.loops_as_arrays = True, False  # a block of passes does not keep complements
    base = session.run_cases({})
    # A bind that reads its own name follows the one before it.
    parameters = [p for p in session.parameters() if not (p.written and p.name in mentions((p.written,)).variables)]
    used = mentions((deck.statements, session.asked, tuple(session.overrides.values())))
    read, still = used.variables | used.calls, Estimate(*np.zeros((2, len(base.outputs))))
    stepped = any(name.lower() in _STEP_FUNCTIONS for name in used.calls)
    found: dict[str, list[tuple[float, Estimate]]] = {}
    with np.errstate(all="ignore"):
        for done, parameter in enumerate(parameters):
            monitor.progress(f"parameter {done + 1:,} of {len(parameters):,}")
            estimate = _derivative(session, parameter, base, stepped) if parameter.name in read else still
            found.setdefault(parameter.name, []).append((float(plain(parameter.value)), estimate))
    for at, (output, result) in enumerate(zip(base.outputs, base.values[0].tolist(), strict=True)):
        effects = [
            _effect(name, [(value, float(each.slope[at]), float(each.error[at])) for value, each in parts], result)
            for name, parts in found.items()
        ]
        effects.sort(key=_rank)
        yield events.Sensitivity(output.label, result, tuple(effects)), output.origin
