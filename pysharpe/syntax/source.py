"""Files as people save them, turned into logical lines."""

from __future__ import annotations

import codecs
import os
import re
import unicodedata
from typing import BinaryIO, NamedTuple

from pysharpe.errors import Fault, Place
from pysharpe.limits import MAX_FILE_BYTES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROLS = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")

# What word processors and slides put in place of a blank or a minus sign.
_PASTED = str.maketrans(
    dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u2010\u2011\u2012\u2013\u2212", "-")
    | dict.fromkeys("\u200b\u2060\ufeff")
)
_ECHO = re.compile(r"\s*echo\b", re.IGNORECASE)


class Line(NamedTuple):
    """A logical line. Its text keeps the backslashes and line breaks of continuations."""

    file: str
    number: int
    text: str
    origin: Place | None = None  # what it was converted from, in a file of another format

    def place(self, at: int | None = None, length: int | None = None) -> Place:
        """The place of an offset in the text; by default, of the whole line."""
        if self.origin:
            return self._within(self.origin, at, length)
        if at is None:
            at = len(self.text) - len(self.text.lstrip())
        start = self.text.rfind("\n", 0, at) + 1
        source = self.text[start:].partition("\n")[0]
        number = self.number + self.text.count("\n", 0, at)
        return Place(self.file, number, at - start + 1, length or len(source.strip()), source)

    def _within(self, origin: Place, at: int | None, length: int | None) -> Place:
        """The same text in the origin if it is there, and else all of the origin."""
        copied = origin.source[origin.column - 1 :][: origin.length]
        start = self.text.rfind(copied)
        if at is None or not length or not 0 <= start <= at <= start + len(copied) - length:
            return origin
        return origin._replace(column=origin.column + at - start, length=length)

    def place_of(self, word: str) -> Place:
        """The place of a word in the line, or of the line if the word was evaluated."""
        found = re.search(rf"(?<![^\s,;(]){re.escape(word)}(?![^\s,;()\\])", self.text)
        return self.place(found.start(), len(word)) if found else self.place()


def read_file(path: str | os.PathLike[str]) -> str:
    """The text of a deck or transcript."""
    name = os.fspath(path)
    try:
        with open(path, "rb") as stream:
            return read_stream(stream, name)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise Fault(f"cannot read the file: {cause}", Place(name)) from None


def read_stream(stream: BinaryIO, name: str) -> str:
    chunks, size = [], 0
    while chunk := stream.read(1 << 20):
        chunks.append(chunk)
        size += len(chunk)
        if size > MAX_FILE_BYTES:
            raise Fault(f"the file is larger than the limit of {MAX_FILE_BYTES // 10**6} MB", Place(name))
    return decode(b"".join(chunks), name)


def decode(data: bytes, name: str) -> str:
    """Text from UTF-8, UTF-16, UTF-32 or Windows-1252, with LF line ends."""
    try:
        text = data.decode(_wide_encoding(data) or "utf-8")
    except UnicodeDecodeError:
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    text = tidy(text)
    if control := _CONTROLS.search(text):
        line = text.count("\n", 0, control.start()) + 1
        coloured = text.startswith("\x1b[", control.start())
        cause = "the text has a terminal's colour codes" if coloured else "this is a binary file, not text"
        hint = f"line {line} has the control character {control[0]!r}; save the file as plain text"
        raise Fault(cause, Place(name), hint=hint)
    return text


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 >= 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def tidy(text: str) -> str:
    """Text without a byte-order mark or a closing Ctrl-Z, and with LF line ends."""
    text = text.lstrip("\ufeff").rstrip("\0").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    body, mark, rest = text.partition("\x1a")
    return body if mark and not rest.strip("\x1a\n\t ") else text


def plain_characters(text: str) -> str:
    """Text with ordinary blanks and minus signs, and accents composed."""
    return text if text.isascii() else unicodedata.normalize("NFC", text.translate(_PASTED))


def logical_lines(text: str, file: str) -> list[Line]:
    """The lines that carry meaning, with continuations joined."""
    lines = []
    open_parts: list[str] = []
    for number, raw in enumerate([*tidy(text).split("\n"), ""], 1):
        part = raw if raw.isascii() or _ECHO.match(raw) else plain_characters(raw)
        bare = part.strip()
        if not open_parts and (not bare or bare[0] == "*"):
            continue
        if bare.endswith("\\"):
            open_parts.append(part)
        elif open_parts:
            lines.append(Line(file, number - len(open_parts), "\n".join([*open_parts, part])))
            open_parts = []
        else:
            lines.append(Line(file, number, part))
    return lines
