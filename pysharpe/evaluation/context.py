"""The state of one run that every scope shares."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from pysharpe.errors import DeckWarning, Place
from pysharpe.evaluation.trace import Trace
from pysharpe.events import Monitor
from pysharpe.limits import Limits
from pysharpe.syntax.source import Line

_WARNINGS_PER_PLACE = 3
_FRAMES = 1_000_000


class Context:
    def __init__(self, limits: Limits, monitor: Monitor, *, verbose: bool = False, uncond: bool = False) -> None:
        self.limits = limits
        self.monitor = monitor
        self.verbose = verbose
        self.uncond = uncond  # the default for semi-Markov chains
        self.line = Line("", 0, "")  # the statement that is running
        self.depth = 0  # of calls
        self.passes = 1  # the product of the lengths of the running loops
        self.asked: dict[tuple[Any, ...], str] = {}  # the measures being worked out, outermost first
        self.changes = 0  # how many binds have changed a value
        self.trace: Trace | None = None  # while a time-dependent rate is evaluated
        self.complements = False  # whether sums and products of probabilities keep theirs, as derivatives need
        # Each measure in the deck that names a part of a model: its name, the model and the part.
        self.questions: Callable[[], set[tuple[str, str, str]]] = set
        self._warned: dict[Place, set[str]] = {}

    def warn(self, message: str, place: Place | None = None) -> None:
        """Warn, at the running statement by default. A loop does not repeat itself."""
        place = place or self.line.place()
        said = self._warned.setdefault(place, set())
        if message not in said and len(said) <= _WARNINGS_PER_PLACE:
            said.add(message)
            dropped = f"there are more warnings about this place than the {_WARNINGS_PER_PLACE} that are shown"
            self.monitor.warning(DeckWarning(message if len(said) <= _WARNINGS_PER_PLACE else dropped, place))

    @contextmanager
    def tracing(self, trace: Trace | None) -> Iterator[None]:
        outer, self.trace = self.trace, trace
        try:
            yield
        finally:
            self.trace = outer

    def note(self, text: str) -> None:
        if self.verbose:
            self.monitor.note(text)

    def progress(self, text: str) -> None:
        self.monitor.progress(text)


class _Headroom:
    """Raises Python's recursion limit while any thread runs a deck. Our own depth limits apply first."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._before = 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._before = sys.getrecursionlimit()
                sys.setrecursionlimit(max(_FRAMES, self._before))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                sys.setrecursionlimit(self._before)


_HEADROOM = _Headroom()


@contextmanager
def evaluating() -> Iterator[None]:
    """Deep recursion, and no NumPy warnings: every result is checked for being finite instead."""
    with _HEADROOM, np.errstate(all="ignore"):
        yield
