"""Errors and warnings, each with its file, line and column."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

_SHOWN_WIDTH = 110
_SHOWN_CALLERS = 4


class Place(NamedTuple):
    """A stretch of one physical line. Line 0 stands for the file as a whole."""

    file: str
    line: int = 0
    column: int = 1
    length: int = 1
    source: str = ""


def _describe(severity: str, message: str, place: Place, notes: Iterable[str]) -> str:
    if not place.line:
        return "\n  ".join([f"{place.file}: {severity}: {message}", *notes])
    start = max(0, place.column - _SHOWN_WIDTH // 2) if len(place.source) > _SHOWN_WIDTH else 0
    shown = "".join(c if c.isprintable() else " " for c in place.source[start : start + _SHOWN_WIDTH])
    before = place.column - 1 - start
    number = f"{place.line:5}"
    lines = [
        f"{place.file}:{place.line}:{place.column}: {severity}: {message}",
        f"{number} | {shown.rstrip()}",
        f"{' ' * len(number)} | {' ' * before}{'^' * max(1, min(place.length, len(shown) - before))}",
    ]
    return "\n".join(lines + [f"  {note}" for note in notes])


class _Diagnostic(Exception):
    _severity = ""

    def __init__(self, message: str, place: Place, notes: tuple[str, ...] = ()) -> None:
        super().__init__(message, place, notes)
        self.message = message
        self.file = place.file
        self.line = place.line or None
        self.column = place.column if place.line else None

    def __str__(self) -> str:
        return _describe(self._severity, *self.args)


class DeckError(_Diagnostic):
    """A deck cannot be read or run. Has `message`, `file`, `line` and `column`; `str()` is the report.

    From `Deck.run`, its `transcript` holds what was printed before it.
    """

    _severity = "error"
    transcript = ""


class DeckWarning(_Diagnostic, UserWarning):
    """Something doubtful in a deck that still runs. Has the attributes of `DeckError`."""

    _severity = "warning"


class Fault(Exception):
    """A cause on its way to becoming a `DeckError`.

    Code that knows no syntax raises it bare. On the way out an expression node adds its `span`,
    and the first caller that knows the line adds the `place`.
    """

    # Dask has exceptions pickled with their context, and that of a syntax error holds Lark's parser.
    __context__ = None

    def __init__(self, message: str, place: Place | None = None, *, hint: str = "") -> None:
        super().__init__(message)
        self.message = message
        self.place = place
        self.hint = hint
        self.span: tuple[int, int] | None = None
        self.caller = ""
        self.callers: list[str] = []

    def passing(self, name: str, at: int) -> Fault:
        """Note that the fault is leaving the use of `name` at an offset of some line."""
        if self.place is not None:
            self.caller = name
        elif self.span is None:
            self.span = (at, len(name.removesuffix("(...)")))
        return self

    def placed(self, place: Place) -> Fault:
        """Give the fault a place if it has none; else record the place as one that needed it."""
        if self.place is None:
            self.place = place
        elif self.caller:
            where = "" if place.file == self.place.file else f" of {place.file}"
            note = f"needed by {self.caller} on line {place.line}{where}"
            if note not in self.callers:
                self.callers[_SHOWN_CALLERS - 1 :] = [note]
            self.caller = ""
        return self

    def error(self, file: str) -> DeckError:
        notes = (*self.callers, self.hint) if self.hint else tuple(self.callers)
        return DeckError(self.message, self.place or Place(file), notes)


class Overflow(Fault):
    def __init__(self, what: str = "the result") -> None:
        super().__init__(f"overflow: {what} is beyond the range of a double")


class NoFormula(Fault):
    """A formula does not exist or is too large. The numbers can still be had."""

    def __init__(self, cause: str) -> None:
        super().__init__(cause, hint="'eval' prints a table of it, and 'tvalue' gives one value")


def suggestion(word: str, known: Iterable[str]) -> str:
    """A "did you mean" hint for a misspelt name, or nothing."""
    from difflib import get_close_matches
    from itertools import islice

    candidates = {name.lower(): name for name in islice(known, 20_000) if name != word}
    close = get_close_matches(word.lower()[:200], candidates, n=1)
    return f"did you mean '{candidates[close[0]]}'?" if close else ""


def respelling(word: str, built_in: Iterable[str]) -> str:
    """The same for the language's own words, where a near one may mean something else: `xor` is not `or`."""
    word = word.lower()

    def may_be_meant(name: str) -> bool:
        mistyped = len(word) > 4 and word[0] == name[0] and name not in word
        return mistyped or sorted(word) == sorted(name) or (len(word) > 3 and name.startswith(word))

    return suggestion(word, filter(may_be_meant, built_in))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
