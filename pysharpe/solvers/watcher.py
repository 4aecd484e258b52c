"""How a solver says what it is doing."""

from typing import Protocol


class Watcher(Protocol):
    def note(self, text: str) -> None:
        """The method that was chosen, or how well it did."""

    def progress(self, text: str) -> None:
        """The state of long work."""


class Unwatched:
    def note(self, text: str) -> None:
        """Dropped."""

    def progress(self, text: str) -> None:
        """Dropped."""


UNWATCHED = Unwatched()
