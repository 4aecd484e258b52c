"""Comparing a transcript with a reference, which may come from SHARPE itself."""

from __future__ import annotations

import itertools
import re
from bisect import bisect_left
from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple

from pysharpe.syntax.source import plain_characters

_NUMBER = re.compile(r"-?(?<![\w.])[0-9](?:\.[0-9]*)? ?[eE][+-][0-9]{2,3}(?![0-9])")
_PASS = re.compile(r"\s*([^\W\d][\w.]*)\s*=\s*(-?[0-9]+\.[0-9]{6})\s*$")
_NO_CONTENT = re.compile(r"-*$|Inputparametersvalues:|Output:$")
_ZERO = Decimal("1e-15")  # a printed zero has no last digit to go by
_RESYNC = 200


class Tolerance(NamedTuple):
    relative: float = 1e-5
    absolute: float = 0.0

    def allowed(self, reference: Decimal) -> Decimal:
        """One unit in the last digit, plus a share of the nearer tail."""
        unit = Decimal(1).scaleb(int(reference.as_tuple().exponent)) if reference else _ZERO
        return unit + Decimal(self.absolute) + Decimal(self.relative) * min(abs(reference), abs(1 - reference))


class _Line(NamedTuple):
    number: int
    text: str
    shape: str  # without blanks and numbers
    values: tuple[str, ...]
    context: str  # the loops' values, or the table or formula
    is_pass: bool


def _lines(transcript: str) -> list[_Line]:
    lines: list[_Line] = []
    loops: list[str] = []
    heading = carried = ""
    for number, part in enumerate(plain_characters(transcript).split("\n"), 1):
        if part.rstrip().endswith("\\"):
            carried += part.rstrip()[:-1]
            continue
        text, carried = (carried + part).replace("-0.000000", "0.000000") if _PASS.match(part) else carried + part, ""
        label, colon, rest = text.rpartition(":")
        shape = "".join((label + colon + _NUMBER.sub("\0", rest)).split())
        if _NO_CONTENT.match(shape):
            heading = "" if shape else heading
            continue
        depth = (len(text) - len(text.lstrip())) // 5
        if passing := _PASS.match(text):
            loops[depth:] = [f"{passing[1]} = {passing[2]}"]
        elif colon and "\0" in shape and not heading:
            del loops[depth:]
        if re.match(r"\s*(system|CDF for|reward cdf|information about) ", text):
            heading = " ".join(text.split()).rstrip(":")
        context = ", ".join([*loops, heading] if heading else loops)
        lines.append(_Line(number, " ".join(text.split()), shape, tuple(_NUMBER.findall(rest)), context, bool(passing)))
    if carried.strip():
        lines.append(_Line(number, carried, "".join(carried.split()), (), "", False))
    return lines


def _disagreement(got: _Line, want: _Line, tolerance: Tolerance) -> str | None:
    """For two lines of one shape."""
    for ours, theirs in zip(got.values, want.values, strict=True):
        if ours == theirs:
            continue
        value, reference = Decimal(ours.replace(" ", "")), Decimal(theirs.replace(" ", ""))
        if (error := abs(value - reference)) > (allowed := tolerance.allowed(reference)):
            label = got.text.rpartition(":")[0] or (f"row {got.values[0]}" if got.shape == "\0\0" else got.text)
            relative = f", relative {float(error / abs(reference)):.1e}" if reference else ""
            return (
                f"line {want.number}: {label}{f' at {got.context}' if got.context else ''}: "
                f"got {ours}, expected {theirs} (error {float(error):.1e}{relative}; allowed {float(allowed):.1e})"
            )
    return None


def _missing(want: _Line) -> str:
    return f"line {want.number}: missing from the output: {want.text[:200]}"


def differences(output: str, reference: str, tolerance: Tolerance, excerpt: bool) -> Iterator[str]:
    """Line numbers are those of the reference."""
    got, want = _lines(output), _lines(reference)
    if excerpt and not want:
        return iter(["the transcript is empty, so it shows nothing to compare"])
    return (_excerpt if excerpt else _whole)(got, want, tolerance)


def _whole(got: list[_Line], want: list[_Line], tolerance: Tolerance) -> Iterator[str]:
    i = j = 0
    while i < len(got) or j < len(want):
        extra, missing = _skips(got, want, i, j)
        yield from map(_missing, want[j : j + missing])
        for line in got[i : i + extra]:
            yield f"not in the transcript{f', at {line.context}' if line.context else ''}: {line.text[:200]}"
        i, j = i + extra, j + missing
        if not (extra or missing):
            if found := _disagreement(got[i], want[j], tolerance):
                yield found
            i, j = i + 1, j + 1


def _skips(got: list[_Line], want: list[_Line], i: int, j: int) -> tuple[int, int]:
    """The fewest lines to pass over, in each, until they have the same shape again."""
    if i == len(got) or j == len(want):
        return len(got) - i, len(want) - j
    if got[i].shape == want[j].shape:
        return 0, 0
    ahead = {line.shape: at for at, line in reversed(list(enumerate(want[j : j + _RESYNC])))}
    meetings = [(at, ahead[line.shape]) for at, line in enumerate(got[i : i + _RESYNC]) if line.shape in ahead]
    return min(meetings, key=sum, default=(min(_RESYNC, len(got) - i), min(_RESYNC, len(want) - j)))


def _excerpt(got: list[_Line], want: list[_Line], tolerance: Tolerance) -> Iterator[str]:
    """The lines must occur in order. A value under a loop's heading cannot borrow that of a later pass."""
    places: dict[str, list[int]] = {}
    for at, line in enumerate(got):
        places.setdefault(line.shape, []).append(at)
    passes = [*(at for at, line in enumerate(got) if line.is_pass), len(got)]
    position, anchored = 0, False
    for line in want:
        same = places.get(line.shape, [])
        first = bisect_left(same, position)
        if first == len(same):
            yield _missing(line)
            continue
        next_pass = passes[bisect_left(passes, position)]
        stop = bisect_left(same, next_pass) if anchored and same[first] < next_pass else len(same)
        candidates = (same[k] for k in range(first, stop))
        found = next((at for at in candidates if not _disagreement(got[at], line, tolerance)), None)
        if found is None:
            yield _disagreement(got[same[first]], line, tolerance) or ""
        position = (same[first] if found is None else found) + 1
        anchored = line.is_pass or (anchored and position <= next_pass)


def byte_differences(output: bytes, reference: bytes) -> Iterator[str]:
    pairs = itertools.zip_longest(output.splitlines(keepends=True), reference.splitlines(keepends=True), fillvalue=b"")
    for number, (got, want) in enumerate(pairs, 1):
        if got != want:
            yield f"line {number}: got {repr(got[:200])[1:]}, expected {repr(want[:200])[1:]}"
