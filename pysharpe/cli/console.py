"""Standard output for results, and standard error for everything else."""

from __future__ import annotations

import os
import sys
import time

from pysharpe.errors import DeckWarning
from pysharpe.events import Monitor
from pysharpe.files import encoded

_INTERVAL = 0.1  # seconds


class Console(Monitor):
    def __init__(self, quiet_start: float = 0.5) -> None:
        """Progress shows on a terminal, after so many seconds."""
        self._on_terminal = sys.stderr is not None and sys.stderr.isatty()
        self._next = time.monotonic() + quiet_start
        self._shown = 0

    def write(self, text: str) -> None:
        self.clear()
        sys.stdout.buffer.write(encoded(text))
        sys.stdout.buffer.flush()

    def note(self, text: str) -> None:
        self.clear()
        if sys.stderr is not None:
            print(text, file=sys.stderr, flush=True)

    def warning(self, warning: DeckWarning) -> None:
        self.note(str(warning))

    def progress(self, text: str) -> None:
        if self._on_terminal and (now := time.monotonic()) >= self._next:
            self._next = now + _INTERVAL
            text = text[: (os.get_terminal_size(sys.stderr.fileno()).columns or 80) - 1]
            print(f"\r{text:<{self._shown}}", end="", file=sys.stderr, flush=True)
            self._shown = len(text)

    def clear(self) -> None:
        if self._shown:
            print(f"\r{'':<{self._shown}}\r", end="", file=sys.stderr, flush=True)
            self._shown, self._next = 0, 0.0

    def __enter__(self) -> Console:
        return self

    def __exit__(self, *_: object) -> None:
        self.clear()
