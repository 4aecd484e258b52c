"""Comparing a transcript with a reference, which may come from SHARPE itself."""

from __future__ import annotations

import itertools
import re
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

from pysharpe.report.transcript import Heading, Line, read_transcript

_ZERO = Decimal("1e-15")  # a printed zero has no last digit to go by
_RESYNC = 200


class Tolerance(NamedTuple):
    relative: float = 1e-5
    absolute: float = 0.0

    def allowed(self, reference: Decimal) -> Decimal:
        """One unit in the last digit, plus a share of the nearer tail."""
        unit = Decimal(1).scaleb(int(reference.as_tuple().exponent)) if reference else _ZERO
        return unit + Decimal(self.absolute) + Decimal(self.relative) * min(abs(reference), abs(1 - reference))


def _disagreement(got: Line, want: Line, tolerance: Tolerance) -> str | None:
    """For two lines of one shape."""
    for ours, theirs in zip(got.values, want.values, strict=True):
        if ours == theirs:
            continue
        value, reference = Decimal(ours.replace(" ", "")), Decimal(theirs.replace(" ", ""))
        if (error := abs(value - reference)) > (allowed := tolerance.allowed(reference)):
            label = got.text.rpartition(":")[0] or (f"row {got.values[0]}" if got.shape == "\0\0" else got.text)
            relative = f", relative {float(error / abs(reference)):.1e}" if reference else ""
            return (
                f"line {want.number}: {label}{got.context()}: "
                f"got {ours}, expected {theirs} (error {float(error):.1e}{relative}; allowed {float(allowed):.1e})"
            )
    return None


def _missing(want: Line) -> str:
    return f"line {want.number}: missing from the output: {want.text[:200]}"


def differences(output: str, reference: str, tolerance: Tolerance, excerpt: bool) -> Iterator[str]:
    """Line numbers are those of the reference."""
    got, want = read_transcript(output), read_transcript(reference)
    if excerpt and not want:
        return iter(["the transcript is empty, so it shows nothing to compare"])
    return (_excerpt if excerpt else _whole)(got, want, tolerance)


def _whole(got: list[Line], want: list[Line], tolerance: Tolerance) -> Iterator[str]:
    i = j = 0
    while i < len(got) or j < len(want):
        extra, missing = _skips(got, want, i, j)
        yield from map(_missing, want[j : j + missing])
        for line in got[i : i + extra]:
            yield f"not in the transcript{line.context()}: {line.text[:200]}"
        i, j = i + extra, j + missing
        if not (extra or missing):
            if found := _disagreement(got[i], want[j], tolerance):
                yield found
            i, j = i + 1, j + 1


def _skips(got: list[Line], want: list[Line], i: int, j: int) -> tuple[int, int]:
    """The fewest lines to pass over, in each, until they have the same shape again."""
    if i == len(got) or j == len(want):
        return len(got) - i, len(want) - j
    if got[i].shape == want[j].shape:
        return 0, 0
    ahead = {line.shape: at for at, line in reversed(list(enumerate(want[j : j + _RESYNC])))}
    meetings = [(at, ahead[line.shape]) for at, line in enumerate(got[i : i + _RESYNC]) if line.shape in ahead]
    return min(meetings, key=sum, default=(min(_RESYNC, len(got) - i), min(_RESYNC, len(want) - j)))


def _excerpt(got: list[Line], want: list[Line], tolerance: Tolerance) -> Iterator[str]:
    """The lines must occur in order. One that follows a heading cannot borrow the value of a later pass or model."""
    places: dict[str, list[int]] = {}
    for at, line in enumerate(got):
        places.setdefault(line.shape, []).append(at)
    position = 0
    shown: dict[tuple[int, str], Heading] = {}
    seen: set[str] = set()  # a label that comes again without a heading may be of any later pass
    for line in want:
        same = places.get(line.shape, [])
        candidates: Iterator[int] = map(same.__getitem__, range(bisect_left(same, position), len(same)))
        if not (line.heading or line.shape in seen):
            candidates = (at for at in candidates if all(shown.get(h.level, h) == h for h in got[at].under))
        if (first := next(candidates, None)) is None:
            yield _missing(line)
            continue
        agreeing = (at for at in itertools.chain([first], candidates) if not _disagreement(got[at], line, tolerance))
        position = next(agreeing, first) + 1
        found = got[position - 1]
        if difference := _disagreement(found, line, tolerance):
            yield difference
        if found.values or found.heading:
            shown = {level: heading for level, heading in shown.items() if heading in found.under}
        if found.heading:
            shown[found.heading.level], seen = found.heading, set()
        elif ":" in line.shape or "<-" in line.shape:
            seen.add(line.shape)


def _ignored(line: str, ignore: Sequence[re.Pattern[str]]) -> bool:
    return any(pattern.search(line) for pattern in ignore)


def without(text: str, ignore: Sequence[re.Pattern[str]]) -> str:
    """Ignored lines become blank, so that the others keep their numbers."""
    return "\n".join("" if _ignored(line, ignore) else line for line in text.split("\n")) if ignore else text


def banner_patterns(output: str, reference: str, tolerance: Tolerance, excerpt: bool) -> list[str]:
    """Regular expressions for the reference's leading lines, if these hold no result and are all that differs."""
    got, want = read_transcript(output), read_transcript(reference)
    shapes = {line.shape for line in got}
    banner = list(itertools.takewhile(lambda line: not (line.values or line.heading or line.shape in shapes), want))
    rest = want[len(banner) :]
    if not (banner and rest) or any((_excerpt if excerpt else _whole)(got, rest, tolerance)):
        return []
    return list(dict.fromkeys(_pattern_for(line.text, got) for line in banner))


def _pattern_for(text: str, kept: list[Line]) -> str:
    """The fewest leading words that no kept line has. Only words are spelt out, so that any shell can quote it."""
    words = re.findall(r"\w+", text)
    for count in range(1, len(words) + 1):
        pattern = r"^\W*" + r"\W+".join(words[:count])
        if not any(re.search(pattern, line.text) for line in kept):
            return pattern
    return r"^\W*" + r"\W+".join(words) + (r"\W*$" if words else "$")


def byte_differences(output: bytes, reference: bytes, ignore: Sequence[re.Pattern[str]] = ()) -> Iterator[str]:
    def kept(data: bytes) -> list[tuple[int, bytes]]:
        lines = enumerate(data.splitlines(keepends=True), 1)
        return [(at, line) for at, line in lines if not _ignored(line.decode(errors="replace").rstrip("\r\n"), ignore)]

    for (ours, got), (theirs, want) in itertools.zip_longest(kept(output), kept(reference), fillvalue=(0, b"")):
        if got != want:
            yield f"line {theirs or ours}: got {repr(got[:200])[1:]}, expected {repr(want[:200])[1:]}"
