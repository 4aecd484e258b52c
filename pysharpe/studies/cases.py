"""Running a deck for many cases: together as arrays where that can be done, and else one by one."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from pysharpe.errors import DeckError, DeckWarning, Place
from pysharpe.events import Collector, Monitor
from pysharpe.interpreter.options import Options
from pysharpe.studies.session import CaseSession, Once, Printed
from pysharpe.syntax.tree import ParsedDeck
from pysharpe.values import Floats, Ints, NeedsScalar

Cases: TypeAlias = dict[str, Floats]  # for each parameter, its value in each case

_BLOCK = 4096  # cases run together: enough to hide the interpreter's overhead, and 130 MB at the largest stack
_BLOCK_VALUES = 2_000_000  # cases times the values of each
_FEW_CASES = 4  # which cost less alone than as arrays
_SHARED_SECONDS = 2.0  # of work that is left, from which it pays to start other processes
_CHUNK_SECONDS = 0.5  # of work that is sent to one of them at a time


class Chunk(NamedTuple):
    """Cases for another process or machine."""

    deck: ParsedDeck
    options: Options
    cases: Cases


class Done(NamedTuple):
    """What each case of a chunk printed, up to the first with an error."""

    printed: list[Printed]
    error: DeckError | None
    warnings: tuple[DeckWarning, ...] = ()


Spread: TypeAlias = Callable[[Iterable[Chunk]], Iterator[Done]]  # runs chunks elsewhere, and keeps their order


def run_chunk(chunk: Chunk) -> Done:
    collector, printed = Collector(), []
    try:
        session = CaseSession(chunk.deck, chunk.options, chunk.cases, Once(collector))
        for row in range(_count(chunk.cases)):
            printed.append(_alone(session, chunk.cases, row))
    except DeckError as error:
        return Done(printed, error, tuple(collector.warnings))
    return Done(printed, None, tuple(collector.warnings))


def _count(cases: Cases) -> int:
    return len(next(iter(cases.values()), [0.0]))


def _rows(cases: Cases, rows: slice | Ints) -> Cases:
    return {name: values[rows] for name, values in cases.items()}


def _alone(session: CaseSession, cases: Cases, row: int) -> Printed:
    """An error shows the values of its case."""
    given = {name: float(values[row]) for name, values in cases.items()}
    session.loops_as_arrays = True
    try:
        for name in (name for name, value in given.items() if not np.isfinite(value)):
            raise DeckError(f"the value of '{name}' is beyond the range of a double", Place(session.deck.file))
        return session.run_cases(given)
    except DeckError as error:
        message, place, notes = error.args
        shown = ", ".join(f"{name} = {value!r}" for name, value in given.items())
        raise DeckError(f"{message}, in the case {shown}" if shown else message, place, notes) from error.__cause__


class Runner:
    def __init__(
        self, deck: ParsedDeck, options: Options, names: Iterable[str], monitor: Monitor, spread: Spread | None = None
    ) -> None:
        self._options, self._spread, self._progress, self._monitor = options, spread, monitor.progress, Once(monitor)
        self._session = CaseSession(deck, options, names, self._monitor)
        self._apart: set[str] | None = None  # the parameters that cannot be arrays

    def run(self, count: int, cases_of: Callable[[int, int], Cases]) -> Iterator[tuple[Cases, Printed]]:
        """In order, some cases and what they print. `cases_of` gives those from one number up to another."""
        if not count:
            return
        yield (first := cases_of(0, 1)), (printed := _alone(self._session, first, 0))
        # A loop's passes can be an array, or the cases can, but not both.
        looped, size = self._session.looped, max(min(_BLOCK, _BLOCK_VALUES // len(printed.outputs)), 1)
        done = 1
        while done < count:
            cases = cases_of(done, min(done + size, count))
            stacked = self._stacked(cases) if _count(cases) > max(_FEW_CASES, looped / 2) else None
            for some, printed in [(cases, stacked)] if stacked else self._one_by_one(cases, count - done):
                yield some, printed
                done += _count(some)
                self._progress(f"case {done:,} of {count:,}")

    def _together(self, cases: Cases) -> Printed | None:
        """Any error is left to the single case that has it."""
        given = {name: values if np.ptp(values) else float(values[0]) for name, values in cases.items()}
        self._session.loops_as_arrays = False
        try:
            finite = all(np.isfinite(values).all() for values in cases.values())
            return self._session.run_cases(given, _count(cases)) if finite else None
        except (NeedsScalar, DeckError):
            return None

    def _stacked(self, cases: Cases) -> Printed | None:
        if not self._apart and (printed := self._together(cases)):
            return printed
        if self._apart is None:
            first = _rows(cases, np.zeros(_count(cases), int))
            self._apart = {name for name, values in cases.items() if not self._together(first | {name: values})}
        return self._in_groups(cases) if self._apart else None

    def _in_groups(self, cases: Cases) -> Printed | None:
        """Cases go together that share what shapes the model, or else share which values are 0 or 1."""
        keys = [
            values if len(np.unique(values)) * _FEW_CASES < len(values) else (values == 0) + 2.0 * (values == 1)
            for values in (cases[name] for name in sorted(self._apart or ()))
        ]
        labels = np.unique(keys, axis=1, return_inverse=True)[1].ravel()
        whole: Printed | None = None
        for rows in (np.flatnonzero(labels == label) for label in range(labels.max() + 1)):
            printed = self._together(_rows(cases, rows))
            if printed is None or (whole and printed.outputs != whole.outputs):
                return None
            whole = whole or Printed(printed.outputs, np.empty((len(labels), len(printed.outputs))))
            whole.values[rows] = printed.values
        return whole

    def _one_by_one(self, cases: Cases, left: int) -> Iterator[tuple[Cases, Printed]]:
        start, count = time.perf_counter(), _count(cases)
        for row in range(count):
            yield _rows(cases, slice(row, row + 1)), _alone(self._session, cases, row)
            seconds = (time.perf_counter() - start) / (row + 1)
            if (
                self._spread
                and row + 2 < count
                and seconds * (row + 1) > _CHUNK_SECONDS / 10
                and seconds * left > _SHARED_SECONDS
            ):
                yield from self._elsewhere(
                    _rows(cases, slice(row + 1, None)), int(_CHUNK_SECONDS / seconds) + 1, self._spread
                )
                return

    def _elsewhere(self, cases: Cases, size: int, spread: Spread) -> Iterator[tuple[Cases, Printed]]:
        parts = [_rows(cases, slice(at, at + size)) for at in range(0, _count(cases), size)]
        chunks = (Chunk(self._session.deck, self._options, part) for part in parts)
        for part, done in zip(parts, spread(chunks), strict=True):
            for warning in done.warnings:
                self._monitor.warning(warning)
            for row, printed in enumerate(done.printed):
                yield _rows(part, slice(row, row + 1)), printed
            if done.error:
                raise done.error
