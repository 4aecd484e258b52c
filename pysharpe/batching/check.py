"""Running decks and comparing what they print with their transcripts."""

from __future__ import annotations

import contextlib
import itertools
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from pysharpe.batching.discovery import clashes
from pysharpe.batching.guard import TRANSCRIPT, Guard
from pysharpe.batching.jobs import Job, Outcome, strict_error
from pysharpe.batching.pool import outcomes
from pysharpe.errors import DeckError, DeckWarning, Fault, Place
from pysharpe.report.compare import Tolerance, banner_patterns, byte_differences, differences, without
from pysharpe.report.junit import Verdict
from pysharpe.syntax.source import decode

_SHOWN = 5


class Comparison(NamedTuple):
    tolerance: Tolerance
    exact: bool
    excerpt: bool
    update: bool
    ignore: Sequence[re.Pattern[str]] = ()
    strict: bool = False


def verdicts(
    transcripts: Mapping[Path, Sequence[Path]], how: Comparison, template: Job, workers: int, timeout: float | None
) -> Iterator[Verdict]:
    """`transcripts` has, for each deck, the files that may be its transcript."""
    guard = Guard(transcripts)
    refused = _refusals(transcripts, how, guard)
    jobs = (template._replace(path=str(deck)) for deck in transcripts if deck not in refused)
    with contextlib.closing(outcomes(jobs, workers, timeout)) as running:
        for deck, found in transcripts.items():
            outcome = Outcome(b"", refused[deck]) if deck in refused else next(running)
            if not (outcome.error or outcome.output.strip()):
                silent = DeckWarning("the deck prints nothing, so no result is checked", Place(str(deck)))
                outcome = outcome._replace(warnings=(*outcome.warnings, silent))
            verdict = _judge(str(deck), outcome, found[0], how, guard)
            yield verdict._replace(warnings="\n".join(map(str, outcome.warnings)), seconds=outcome.seconds)


def _refusals(transcripts: Mapping[Path, Sequence[Path]], how: Comparison, guard: Guard) -> dict[Path, DeckError]:
    refused = {}
    if how.update:
        targets = {deck: found[0] for deck, found in transcripts.items()}
        refused = clashes(list(targets), list(targets.values())) | guard.refusals(targets, TRANSCRIPT)
    for deck, found in transcripts.items():
        if len(found) > 1:
            cause = f"its transcript could be {' or '.join(map(str, found))}; rename one"
            refused[deck] = DeckError(cause, Place(str(deck)))
        elif not how.update and os.path.exists(deck) and not os.path.exists(found[0]):
            cause = f"its transcript {found[0]} is missing; --update writes it, and --transcript names another"
            refused[deck] = DeckError(cause, Place(str(deck)))
    return refused


def _judge(deck: str, outcome: Outcome, transcript: Path, how: Comparison, guard: Guard) -> Verdict:
    if outcome.error:
        return Verdict(deck, "ERROR", str(outcome.error))
    try:
        is_new = how.update and not os.path.isfile(transcript)
        found = [] if is_new else _compare(outcome.output, transcript, how)
        if how.strict and outcome.warnings:
            return Verdict(deck, "ERROR", "\n  ".join([str(strict_error(deck, len(outcome.warnings))), *found]))
        if how.update and (is_new or found):
            guard.write(transcript, TRANSCRIPT, outcome.output)
            return Verdict(deck, "updated")
    except OSError as error:
        return Verdict(deck, "ERROR", f"{transcript}: error: {error.strerror}")
    except Fault as fault:
        return Verdict(deck, "ERROR", str(fault.error(deck)))
    except DeckError as error:
        return Verdict(deck, "ERROR", str(error))
    return Verdict(deck, "FAIL" if found else "ok", "\n".join(found))


def _compare(output: bytes, transcript: Path, how: Comparison) -> list[str]:
    """The lines that report a mismatch, if there is one."""
    reference, ours = transcript.read_bytes(), without(output.decode(), how.ignore)
    if output.strip() and how.ignore and not ours.replace("-", "").strip():
        raise Fault("--ignore drops every line that the deck prints, so no result is checked")
    if how.exact:
        return _first_few(byte_differences(output, reference, how.ignore), transcript)
    theirs = without(decode(reference, str(transcript)), how.ignore)
    shown = _first_few(differences(ours, theirs, how.tolerance, how.excerpt), transcript)
    if shown and (patterns := banner_patterns(ours, theirs, how.tolerance, how.excerpt)):
        options = " ".join(f'--ignore "{pattern}"' for pattern in patterns)
        shown.append(f"only leading lines are extra; if they are a banner or a prompt, add {options}")
    return shown


def _first_few(found: Iterator[str], transcript: Path) -> list[str]:
    shown = [f"{transcript}, {difference}" for difference in itertools.islice(found, _SHOWN)]
    if more := sum(1 for _ in found):
        shown.append(f"and {more:,} more, {more + _SHOWN:,} in all")
    return shown
