"""Reading a transcript, ours or SHARPE's, as lines that can be compared."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from pysharpe.syntax.source import plain_characters

_NUMBER = re.compile(r"-?(?<![\w.])[0-9](?:\.[0-9]*)? ?[eE][+-][0-9]{2,3}(?![0-9])")
_PASS = re.compile(r"\s*([^\W\d][\w.]*)\s*=\s*(-?[0-9]+\.[0-9]{6})\s*$")
_BINDING = re.compile(r"\s*([^\W\d][\w.]*)\s*<-\s*(-?[0-9]+\.[0-9]{6})\s*$")
_HEADING = re.compile(r"\s*(system \S+\s*$|(CDF for|information about) system |reward cdf for )")
_NO_CONTENT = re.compile(r"-*$|Inputparametersvalues:|Output:$")


class Heading(NamedTuple):
    """Of a loop's pass, a table or a formula."""

    position: int  # among the lines
    level: tuple[int, str]  # its depth, and the loop's index if it is a pass
    text: str


class Line(NamedTuple):
    number: int
    text: str
    shape: str  # without blanks, and with NUL for each number
    values: tuple[str, ...]
    under: tuple[Heading, ...]  # by our own indentation, so only of use in our output
    heading: Heading | None  # if it is one

    def context(self) -> str:
        return f" at {', '.join(heading.text for heading in self.under)}" if self.under else ""


def read_transcript(transcript: str) -> list[Line]:
    """Without blank lines, rules, and the lines that SHARPE's GUI adds."""
    lines: list[Line] = []
    loops: list[Heading] = []
    block: list[Heading] = []
    for number, text in _joined(transcript):
        shape, values = _shape(text)
        if _NO_CONTENT.match(shape):
            block = [] if shape else block
            continue
        passing, opens, tidy = _PASS.match(text), _HEADING.match(text), " ".join(text.split())
        if passing or opens:
            block = []
        if passing or (values and not block):
            del loops[(len(text) - len(text.lstrip())) // 5 :]
        heading = None
        if passing:
            heading = Heading(len(lines), (len(loops), passing[1]), f"{passing[1]} = {passing[2]}")
        elif opens:
            heading = Heading(len(lines), (len(loops), ""), tidy.rstrip(":"))
        lines.append(Line(number, tidy, shape, values, (*loops, *block) if values or block or heading else (), heading))
        if heading:
            (loops if passing else block).append(heading)
    return lines


def _joined(transcript: str) -> Iterator[tuple[int, str]]:
    """Numbered lines, with the continuations in labels taken out."""
    carried = ""
    for number, part in enumerate([*plain_characters(transcript).split("\n"), ""], 1):
        if part.rstrip().endswith("\\"):
            carried += part.rstrip()[:-1]
        else:
            yield number, carried + part
            carried = ""


def _shape(text: str) -> tuple[str, tuple[str, ...]]:
    """A number in a label is text."""
    if bound := _BINDING.match(text):
        return f"{bound[1]}<-\0", (bound[2],)
    if passing := _PASS.match(text):
        return f"{passing[1]}={passing[2].replace('-0.000000', '0.000000')}", ()
    label, colon, rest = text.rpartition(":")
    return "".join((label + colon + _NUMBER.sub("\0", rest)).split()), tuple(_NUMBER.findall(rest))
