"""Running many decks, with a result file for each."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pysharpe.batching.discovery import (
    PATTERNS,
    below_common_folder,
    clashes,
    find_decks,
    incidental_projects,
    result_name,
)
from pysharpe.batching.guard import RESULTS, Guard, Kind
from pysharpe.batching.jobs import Job, Outcome, strict_error
from pysharpe.batching.pool import outcomes, outcomes_from
from pysharpe.batching.transcripts import Transcripts
from pysharpe.cores import available_cores
from pysharpe.errors import DeckError, DeckWarning, Place
from pysharpe.files import identity
from pysharpe.interpreter.options import Options
from pysharpe.limits import Limits

SUFFIXES = {"text": ".out", "json": ".json", "csv": ".csv"}


@dataclass(frozen=True, kw_only=True)
class BatchResult:
    """`output` is the result file, or None if the deck failed. Under `strict` there may be both it and an `error`."""

    deck: Path
    output: Path | None
    error: DeckError | None
    warnings: tuple[DeckWarning, ...]


def batch(
    paths: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    out_dir: str | os.PathLike[str],
    *,
    executor: Executor | None = None,
    jobs: int | None = None,
    timeout: float | None = None,
    overrides: Mapping[str, float | str] | None = None,
    output_format: Literal["text", "json", "csv"] = "text",
    exponent_digits: Literal[2, 3] = 3,
    patterns: Sequence[str] = PATTERNS,
    limits: Limits | None = None,
    strict: bool = False,
) -> list[BatchResult]:
    """Do what `pysharpe batch` does, in `jobs` worker processes or on any `concurrent.futures.Executor`.

    A deck that fails gives a result with its error. `DeckError` is raised only if no deck is found.
    A GUI project that is found among decks, and fails, gives no result.
    """
    if output_format not in SUFFIXES or exponent_digits not in (2, 3):
        raise ValueError("output_format must be text, json or csv, and exponent_digits 2 or 3")
    roots = [Path(paths)] if isinstance(paths, (str, os.PathLike)) else [Path(path) for path in paths]
    if not roots:
        raise DeckError("no deck found: no path is given", Place("batch"))
    template = Job("", Options(dict(overrides or {}), limits or Limits()), output_format, exponent_digits)
    patterns = [patterns] if isinstance(patterns, str) else patterns
    decks = find_decks(roots, patterns)
    incidental = incidental_projects(roots, decks, patterns)
    workers = jobs or available_cores()
    done = results(roots, decks, Path(out_dir), template, workers, timeout, executor, strict, incidental)
    return [result for result in done if not (result.error and result.deck in incidental)]


def results(
    roots: Sequence[Path],
    decks: Sequence[Path],
    out_dir: Path,
    template: Job,
    workers: int,
    timeout: float | None,
    executor: Executor | None = None,
    strict: bool = False,
    incidental: Collection[Path] = (),
) -> Iterator[BatchResult]:
    """Results keep the folder structure below the one folder that holds all the roots."""
    suffix, kind = SUFFIXES[template.output_format], RESULTS[template.output_format]
    targets = [out_dir / result_name(deck, suffix) for deck in below_common_folder(roots, decks)]
    guard, originals = Guard(decks), _original_transcripts(decks, targets)
    # Where two results would have one name, a deck comes before a project that was found beside it.
    claims = dict(sorted(zip(decks, targets, strict=True), key=lambda pair: pair[0] in incidental))
    refused = clashes(list(claims), list(claims.values())) | guard.refusals(claims, kind)
    jobs = (template._replace(path=str(deck)) for deck in decks if deck not in refused)
    running = outcomes(jobs, workers, timeout) if executor is None else outcomes_from(executor, jobs, timeout)
    with contextlib.closing(running):
        for deck, target in zip(decks, targets, strict=True):
            outcome = Outcome(b"", refused[deck]) if deck in refused else next(running)
            error = refused.get(deck) or _store(outcome, target, guard, kind, target in originals)
            output = None if error else target
            if strict and outcome.warnings and not error:
                error = strict_error(str(deck), len(outcome.warnings))
            yield BatchResult(deck=deck, output=output, error=error, warnings=outcome.warnings)


def _original_transcripts(decks: Sequence[Path], targets: Sequence[Path]) -> set[Path]:
    """The targets that lie beside a deck as its transcript, and so may be SHARPE's own."""
    transcripts = Transcripts()
    known = {identity(path) for deck in decks for path in transcripts.of(deck)}
    existing = (target for target in targets if target.suffix == SUFFIXES["text"] and os.path.isfile(target))
    return {target for target in existing if identity(target) in known or transcripts.has_deck_beside(target)}


def _store(outcome: Outcome, target: Path, guard: Guard, kind: Kind, is_original: bool) -> DeckError | None:
    """What a failed deck printed goes beside the target, where it cannot pass for a whole result."""
    try:
        if outcome.error is None and not is_original:
            guard.write(target, kind, outcome.output)
        elif outcome.error is None and target.read_bytes() != outcome.output:
            cure = "give another --out-dir; 'check' compares the two, and 'check --update' replaces it"
            return DeckError("will not overwrite the transcript that lies beside a deck", Place(str(target)), (cure,))
    except DeckError as error:
        return error
    except OSError as error:
        return DeckError(f"cannot read the file: {error.strerror}", Place(str(target)))
    partial = target.with_name(target.name + ".partial")
    with contextlib.suppress(DeckError, OSError):  # a user's file of that name stays
        if outcome.error and outcome.output:
            guard.write(partial, kind, outcome.output)
        else:
            guard.check(partial, kind)
            partial.unlink(missing_ok=True)
    if outcome.error and os.path.exists(target):
        message, place, notes = outcome.error.args
        return DeckError(message, place, (*notes, f"{target} is from an earlier run, and is left as it was"))
    return outcome.error
