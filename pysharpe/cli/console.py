"""Standard output for results, and standard error for everything else."""

from __future__ import annotations

import contextlib
import os
import sys
import time

from pysharpe.errors import DeckWarning
from pysharpe.events import Monitor
from pysharpe.files import encoded

_INTERVAL = 0.1  # seconds


def _columns() -> int:
    """The terminal's width, or 0 if stderr is none. On Windows NUL claims to be one, but has no size."""
    try:
        return (os.get_terminal_size(sys.stderr.fileno()).columns or 80) if sys.stderr.isatty() else 0
    except (OSError, ValueError):
        return 0


def _say(text: str) -> None:
    """The results matter more than a message that has nowhere to go."""
    with contextlib.suppress(OSError):
        print(text, end="", file=sys.stderr, flush=True)


class Console(Monitor):
    def __init__(self, quiet_start: float = 0.5) -> None:
        """Progress shows on a terminal, after so many seconds."""
        self._on_terminal = _columns() > 0
        self._next = time.monotonic() + quiet_start
        self._shown = 0

    def write(self, text: str) -> None:
        self.clear()
        sys.stdout.buffer.write(encoded(text))
        sys.stdout.buffer.flush()

    def note(self, text: str) -> None:
        self.clear()
        _say(f"{text}\n")

    def warning(self, warning: DeckWarning) -> None:
        self.note(str(warning))

    def progress(self, text: str) -> None:
        if self._on_terminal and (now := time.monotonic()) >= self._next:
            self._next = now + _INTERVAL
            text = text[: _columns() - 1]
            _say(f"\r{text:<{self._shown}}")
            self._shown = len(text)

    def clear(self) -> None:
        if self._shown:
            _say(f"\r{'':<{self._shown}}\r")
            self._shown, self._next = 0, 0.0

    def __enter__(self) -> Console:
        return self

    def __exit__(self, *_: object) -> None:
        self.clear()
