"""The output of one or more decks."""

from __future__ import annotations

from pysharpe.errors import DeckError, DeckWarning
from pysharpe.events import Event, Origin


class Document:
    left_out = ""  # why the format could not hold some result

    def begin_deck(self, file: str) -> None:
        """Called before each deck's events."""

    def write(self, event: Event, origin: Origin) -> None:
        raise NotImplementedError

    def end_deck(self, warnings: list[DeckWarning], error: DeckError | None) -> None:
        """Called after them, even after an error."""

    def close(self) -> None:
        """Called after the last deck."""
