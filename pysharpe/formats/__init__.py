"""Reading a file by its content: as a deck, or through the reader that turns its format into one."""

from __future__ import annotations

import os
import re
from importlib import import_module
from typing import TYPE_CHECKING

from pysharpe.errors import Fault
from pysharpe.syntax.parser import parse_text
from pysharpe.syntax.source import read_file, tidy
from pysharpe.syntax.tree import ParsedDeck

if TYPE_CHECKING:
    from pysharpe.formats.conversion import Conversion

# Each reader's module, with a pattern for how its files start, as no deck can.
# The module has `convert(text, file, deck)`, which fills a `Conversion` or raises a `Fault` with a place.
READERS = {
    "gui.project": r"\s*(?:Model Name|Type)[ \t]*:",
    "galileo": (
        r"(?i)(?:\s|//[^\r\n]*|/\*[\s\S]*?\*/)*+"
        r'(?:toplevel[\s"]|(?:"[^"\n]*"|\w)[^;\n]*;[\s\S]*?(?<=[\n\r;])[ \t]*+toplevel[ \t"][^;\n]*;)'
    ),
    "openpsa.document": r"\s*<[?!A-Za-z]",
}

_GUI_SUFFIXES = (".rgl", ".mkv", ".flt", ".rbd", ".srn")


def reader_of(text: str) -> str | None:
    start = text.lstrip("\ufeff")
    return next((module for module, pattern in READERS.items() if re.match(pattern, start)), None)


def converted(text: str, file: str) -> Conversion | None:
    """The equivalent deck, or None if the text is in no other format."""
    if (module := reader_of(text)) is None:
        return None
    from pysharpe.formats.conversion import Conversion

    deck = Conversion()
    try:
        import_module(f"{__name__}.{module}").convert(tidy(text), file, deck)
    except Fault as fault:
        deck.fault = fault
    return deck


def parse(text: str, file: str) -> ParsedDeck:
    """Other files that the text names are looked for in the folder of `file`."""
    deck = converted(text, file)
    return parse_text(text, file, os.path.dirname(file)) if deck is None else deck.parsed(file)


def parse_file(path: str | os.PathLike[str]) -> ParsedDeck:
    name = os.fspath(path)
    try:
        text = read_file(name)
    except Fault as fault:
        text, deck = "", ParsedDeck(name, (), (), fault, frozenset())
    else:
        deck = parse(text, name)
    unread = deck.fault if not deck.statements and name.lower().endswith(_GUI_SUFFIXES) else None
    if unread and not reader_of(text) and os.path.isfile(name):
        cause = f"{unread.message}; this reads neither as a deck nor as a project file of SHARPE's GUI"
        return deck._replace(fault=Fault(cause, unread.place, hint=unread.hint))
    return deck


def other_files(path: str | os.PathLike[str]) -> tuple[str, ...]:
    """The files that running this one reads. Most decks need no parsing for this, and a pipe is left unread."""
    try:
        text = read_file(path) if os.path.isfile(path) else ""
    except Fault:
        return ()
    return parse(text, os.fspath(path)).included if reader_of(text) or "include" in text.lower() else ()
