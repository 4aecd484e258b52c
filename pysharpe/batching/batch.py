"""Running many decks, with a result file for each."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pysharpe.batching.discovery import PATTERNS, clashes, find_decks, result_name
from pysharpe.batching.jobs import Job, Outcome
from pysharpe.batching.pool import default_jobs, outcomes, outcomes_from
from pysharpe.errors import DeckError, DeckWarning, Place
from pysharpe.files import write_atomically
from pysharpe.interpreter.options import Options
from pysharpe.limits import Limits

SUFFIXES = {"text": ".out", "json": ".json", "csv": ".csv"}


@dataclass(frozen=True, kw_only=True)
class BatchResult:
    """`output` is the result file, or None if there is an `error`."""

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
) -> list[BatchResult]:
    """Do what `pysharpe batch` does, in `jobs` worker processes or on any `concurrent.futures.Executor`.

    A deck that fails gives a result with its error. `DeckError` is raised only if no deck is found.
    """
    if output_format not in SUFFIXES or exponent_digits not in (2, 3):
        raise ValueError("output_format must be text, json or csv, and exponent_digits 2 or 3")
    roots = [Path(paths)] if isinstance(paths, (str, os.PathLike)) else [Path(path) for path in paths]
    if not roots:
        raise DeckError("no deck found: no path is given", Place("batch"))
    template = Job("", Options(dict(overrides or {}), limits or Limits()), output_format, exponent_digits)
    decks = find_decks(roots, [patterns] if isinstance(patterns, str) else patterns)
    return list(results(roots, decks, Path(out_dir), template, jobs or default_jobs(), timeout, executor))


def results(
    roots: Sequence[Path],
    decks: Sequence[Path],
    out_dir: Path,
    template: Job,
    workers: int,
    timeout: float | None,
    executor: Executor | None = None,
) -> Iterator[BatchResult]:
    """Results keep the folder structure below the one folder that holds all the roots."""
    base = os.path.commonpath([os.path.abspath(root if root.is_dir() else root.parent) for root in roots])
    targets = [
        out_dir / result_name(Path(os.path.relpath(deck, base)), SUFFIXES[template.output_format]) for deck in decks
    ]
    refused = clashes(decks, targets)
    jobs = (template._replace(path=str(deck)) for deck in decks if deck not in refused)
    protected = {os.path.realpath(deck) for deck in decks}
    running = outcomes(jobs, workers, timeout) if executor is None else outcomes_from(executor, jobs, timeout)
    with contextlib.closing(running):
        for deck, target in zip(decks, targets, strict=True):
            if deck in refused:
                yield BatchResult(deck=deck, output=None, error=DeckError(refused[deck], Place(str(deck))), warnings=())
            else:
                outcome = next(running)
                error = _store(outcome, target, protected)
                yield BatchResult(deck=deck, output=None if error else target, error=error, warnings=outcome.warnings)


def _store(outcome: Outcome, target: Path, protected: set[str]) -> DeckError | None:
    """What a failed deck printed goes beside the target, where it cannot pass for a whole result."""
    partial = target.with_name(target.name + ".partial")
    try:
        if outcome.error is None:
            write_atomically(target, outcome.output)
        if os.path.realpath(partial) not in protected:
            if outcome.error and outcome.output:
                write_atomically(partial, outcome.output)
            else:
                partial.unlink(missing_ok=True)
    except OSError as error:
        return outcome.error or DeckError(f"cannot write the result: {error.strerror}", Place(str(target)))
    if outcome.error and target.exists():
        message, place, notes = outcome.error.args
        return DeckError(message, place, (*notes, f"{target} is from an earlier run, and is left as it was"))
    return outcome.error
