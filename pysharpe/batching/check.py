"""Running decks and comparing what they print with their transcripts."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from pysharpe.batching.discovery import clashes, result_name
from pysharpe.batching.jobs import Job, Outcome
from pysharpe.batching.pool import outcomes
from pysharpe.errors import Fault
from pysharpe.files import write_atomically
from pysharpe.report.compare import Tolerance, byte_differences, differences
from pysharpe.report.junit import Verdict
from pysharpe.syntax.source import decode

_SHOWN = 5


class Comparison(NamedTuple):
    tolerance: Tolerance
    exact: bool
    excerpt: bool
    update: bool


def transcript_of(deck: Path) -> Path:
    usual, from_dos = result_name(deck, ".out"), result_name(deck, ".OUT")
    return from_dos if not usual.exists() and from_dos.exists() else usual


def verdicts(
    decks: Sequence[Path],
    transcripts: Sequence[Path],
    how: Comparison,
    template: Job,
    workers: int,
    timeout: float | None,
) -> Iterator[Verdict]:
    refused = clashes(decks, transcripts) if how.update else {}
    for deck, transcript in zip(decks, transcripts, strict=True):
        if not how.update and deck.exists() and not transcript.exists():
            refused[deck] = f"its transcript {transcript} is missing; --update writes it"
    jobs = (template._replace(path=str(deck)) for deck in decks if deck not in refused)
    with contextlib.closing(outcomes(jobs, workers, timeout)) as running:
        for deck, transcript in zip(decks, transcripts, strict=True):
            if deck in refused:
                yield Verdict(str(deck), "ERROR", f"{deck}: error: {refused[deck]}")
            else:
                outcome = next(running)
                verdict = _judge(str(deck), outcome, transcript, how)
                yield verdict._replace(warnings="\n".join(map(str, outcome.warnings)), seconds=outcome.seconds)


def _judge(deck: str, outcome: Outcome, transcript: Path, how: Comparison) -> Verdict:
    if outcome.error:
        return Verdict(deck, "ERROR", str(outcome.error))
    try:
        if how.update:
            if transcript.is_file() and transcript.read_bytes() == outcome.output:
                return Verdict(deck, "ok")
            write_atomically(transcript, outcome.output)
            return Verdict(deck, "updated")
        reference = transcript.read_bytes()
        if how.exact:
            found = byte_differences(outcome.output, reference)
        else:
            found = differences(outcome.output.decode(), decode(reference, str(transcript)), how.tolerance, how.excerpt)
    except OSError as error:
        return Verdict(deck, "ERROR", f"{transcript}: error: {error.strerror}")
    except Fault as fault:
        return Verdict(deck, "ERROR", str(fault.error(deck)))
    shown = [f"{transcript}, {difference}" for difference in itertools.islice(found, _SHOWN)]
    if more := sum(1 for _ in found):
        shown.append(f"and {more:,} more, {more + _SHOWN:,} in all")
    return Verdict(deck, "FAIL" if shown else "ok", "\n".join(shown))
