"""The files behind a run, each with its checksum."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterator
from typing import NamedTuple

from pysharpe.errors import Fault
from pysharpe.formats import converted
from pysharpe.limits import MAX_FILE_BYTES
from pysharpe.report.html import markup
from pysharpe.syntax.source import decode

MAX_LINES = 5000  # of a listing: about 80 printed pages
_MAX_CHARACTERS = 200 * MAX_LINES


class Source(NamedTuple):
    name: str
    data: bytes | None  # None if it could not be read

    @property
    def checksum(self) -> str:
        return "not read" if self.data is None else hashlib.sha256(self.data).hexdigest()


def read(path: str) -> Source:
    """A pipe cannot be read a second time."""
    try:
        if os.path.isfile(path) and os.path.getsize(path) <= MAX_FILE_BYTES:
            with open(path, "rb") as file:
                return Source(path, file.read())
    except OSError:
        pass
    return Source(path, None)


def _listing(title: str, text: str) -> str:
    whole = text.removesuffix("\n")
    lines = whole[:_MAX_CHARACTERS].split("\n")[:MAX_LINES]
    numbered = "\n".join(f"{at:>{len(str(len(lines)))}}  {line}" for at, line in enumerate(lines, 1))
    cut = markup.note(f"The listing is cut at line {len(lines):,}.") * (len("\n".join(lines)) < len(whole))
    return markup.element("h4", title) + markup.element("pre", numbered) + cut


def listings(sources: list[Source]) -> Iterator[str]:
    """The first is the file that was run."""
    for at, (name, data) in enumerate(sources):
        if data is None:
            continue
        try:
            text = decode(data, name)
        except Fault as fault:
            yield markup.note(f"{name} is not shown: {fault.message}.")
            continue
        if at == 0 and (conversion := converted(text, name)) and not conversion.fault:
            yield _listing(f"The deck that {name} stands for", conversion.text)
        yield _listing(name, text)
