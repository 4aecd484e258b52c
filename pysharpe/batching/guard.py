"""The one way in which commands write files, so that none replaces a user's own."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from pysharpe.errors import DeckError, Fault, Place
from pysharpe.files import DECK_SUFFIXES, identity, write_atomically
from pysharpe.formats import other_files, reader_of
from pysharpe.lazy import lazy
from pysharpe.syntax.parser import parse_text
from pysharpe.syntax.reader import is_end
from pysharpe.syntax.source import decode, logical_lines

if TYPE_CHECKING:
    from pathlib import Path

AnyPath: TypeAlias = str | os.PathLike[str]

_HEAD = 1 << 16  # bytes by which a file's kind is judged: far more than any banner before the first result
# A rule, a loop's pass, or a label and its number, on a line that is no comment or `echo` of a deck.
_RESULT_LINE = re.compile(
    r"(?im)^(?![ \t]*(\*|echo\b))(-{20,}|[ \t]*\w+=-?\d+\.\d{6}|.*:[ \t]*-?\d(\.\d*)?e[+-]\d{2,3})[ \t]*$"
)


class Kind(NamedTuple):
    """What an option writes, and so the only kind of file that it may replace."""

    name: str
    recognises: Callable[[str, bytes], bool]  # from a file's name and first bytes


def marked(name: str, mark: bytes) -> Kind:
    """A kind of file whose start matches a regular expression."""
    return Kind(name, lambda _, head: re.match(mark, head, re.DOTALL) is not None)


def _is_transcript(name: str, head: bytes) -> bool:
    """`echo` can print anything, so a file with no result in it also counts if it is named like one and is no deck."""
    try:
        text = decode(head, name)
    except Fault:
        return False
    if reader_of(text):  # a line such as `Rate: 1e-05` looks like a result
        return False
    if _RESULT_LINE.search(text):
        return True
    echoed = all(line[:1] in " \t" for line in text.split("\n"))
    if not (echoed or name.lower().endswith((".out", ".out.partial"))):
        return False
    return not (any(map(is_end, logical_lines(text, name))) or parse_text(text, name).statements)


_XML_PROLOG = rb"(?:\xef\xbb\xbf)?\s*(?:<[?!][^>]*>\s*)*"
JUNIT = marked("a JUnit report", _XML_PROLOG + rb"<testsuite")
PLOTS = {
    "png": marked("a PNG picture", rb"\x89PNG"),
    "svg": marked("an SVG picture", _XML_PROLOG + rb"<svg"),
    "pdf": marked("a PDF file", rb"%PDF"),
}
# Only our own: any other page may be the user's work.
REPORT = marked("an HTML report", rb'<!DOCTYPE html>.{0,200}<meta name="generator" content="pysharpe">')
TRANSCRIPT = Kind("a transcript", _is_transcript)
RESULTS = {
    "text": TRANSCRIPT,
    "json": marked("a JSON result of pysharpe", rb'\s*\{\s*"format":\s*"pysharpe-results"'),
    "csv": marked("a CSV result of pysharpe", rb"file,line,label,"),
}


class Guard:
    """Call `check` for each file before any work, and `write` after it. Both raise `DeckError`."""

    def __init__(self, decks: Iterable[AnyPath] = (), transcripts: Iterable[AnyPath] = ()) -> None:
        self._decks = list(decks)
        self._inputs = {identity(path): f"the transcript {path}" for path in transcripts}
        self._inputs |= {identity(path): f"the deck {path}" for path in self._decks}
        self._written: dict[Hashable, AnyPath] = {}

    @lazy
    def _included(self) -> dict[Hashable, str]:
        return {identity(path): f"{path}, which {deck} includes" for deck in self._decks for path in other_files(deck)}

    def check(self, path: AnyPath, kind: Kind) -> None:
        try:
            objection = self._objection(path, kind)
        except OSError as error:
            objection = f"cannot write the file: {error.strerror}"
        if objection:
            raise DeckError(objection, Place(os.fspath(path)))

    def refusals(self, targets: Mapping[Path, Path], kind: Kind) -> dict[Path, DeckError]:
        """Checks the result of each deck, and gives the errors by deck."""
        refused = {}
        for deck, target in targets.items():
            try:
                self.check(target, kind)
            except DeckError as error:
                refused[deck] = error
        return refused

    def _objection(self, path: AnyPath, kind: Kind) -> str | None:
        if os.path.isdir(path):
            return "cannot write the file: it is a folder"
        if os.path.exists(path) and not os.path.isfile(path):  # a device or a pipe keeps nothing
            return None
        key, real = identity(path), os.path.realpath(path)
        if key in self._inputs:
            return f"{kind.name} here would overwrite {self._inputs[key]}, which is an input"
        if key in self._written:
            return f"this would overwrite {self._written[key]}, which has just been written"
        if any(name.lower().endswith(DECK_SUFFIXES) for name in (os.fspath(path), real)):
            return f"this is the name of a deck, which {kind.name} must not overwrite; give another name"
        if not os.path.exists(path):
            return None
        with open(path, "rb") as file:
            head = file.read(_HEAD)
        if head and not kind.recognises(real, head):
            return f"will not overwrite this file, since it is not {kind.name}; give another name, or delete it"
        return f"{kind.name} here would overwrite {self._included[key]}" if key in self._included else None

    def write(self, path: AnyPath, kind: Kind, data: bytes) -> None:
        """Checks again: whether two new names are one file shows only when the first of them exists."""
        self.check(path, kind)
        try:
            write_atomically(path, data)
        except OSError as error:
            raise DeckError(f"cannot write the file: {error.strerror}", Place(os.fspath(path))) from None
        self._written[identity(path)] = path
