"""What every reader writes with: deck lines that remember their origin, and names that a deck allows."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Iterable

from pysharpe.errors import DeckWarning, Fault, Place
from pysharpe.syntax.parser import parse_text
from pysharpe.syntax.source import plain_characters, read_file
from pysharpe.syntax.tree import ParsedDeck

_NOT_IN_WORD = re.compile(r"^\*|[\s,;()\\$]")


class Conversion:
    """A deck in the making. Text from the user's file enters it only as a checked expression, or through `Words`."""

    def __init__(self) -> None:
        self.lines: list[tuple[str, Place]] = []
        self.warnings: list[DeckWarning] = []
        self.files: list[str] = []
        self.fault: Fault | None = None

    def add(self, line: str, origin: Place) -> None:
        if "\n" in line or "\r" in line:
            raise Fault("a line break cannot stand here", origin)
        self.lines.append((line, origin))

    def warn(self, cause: str, place: Place) -> None:
        self.warnings.append(DeckWarning(cause, place))

    def read(self, path: str) -> str:
        """The text of another file, which no command will then overwrite."""
        self.files.append(path)
        return read_file(path)

    @property
    def text(self) -> str:
        return "".join(f"{line}\n" for line, _ in self.lines)

    def parsed(self, file: str) -> ParsedDeck:
        """Nothing runs of a file that was understood only in part."""
        if self.fault:
            deck = ParsedDeck(file, (), (), self.fault, frozenset())
        else:
            deck = parse_text(self.text, file, origins=[origin for _, origin in self.lines])
        return deck._replace(warnings=(*self.warnings, *deck.warnings), included=tuple(self.files))


class Words:
    """A distinct word of the deck for each name. Those of `names` that are words stay as they are."""

    def __init__(self, names: Iterable[str] = (), reserved: Collection[str] = ()) -> None:
        self._reserved = {"end", *reserved}
        self._words: dict[tuple[str, Hashable], str] = {(n, None): n for n in names if self._allowed(n) == n}
        self._taken = set(self._words.values())

    def _allowed(self, name: str) -> str:
        word = _NOT_IN_WORD.sub("_", "".join(c if c.isprintable() else "_" for c in plain_characters(name)))
        return f"{word}_" if not word or word.lower() in self._reserved else word

    def of(self, name: str, role: Hashable = None) -> str:
        """`role` tells apart different things of one name."""
        if (name, role) not in self._words:
            self._words[name, role] = unused(self._allowed(name), self._taken)
        return self._words[name, role]


def unused(name: str, taken: set[str]) -> str:
    """The name, with a number if it is taken. It is taken from then on."""
    found, count = name, 1
    while found in taken:
        count += 1
        found = f"{name}_{count}"
    taken.add(found)
    return found
