"""One deck's run, as data that can travel to another process or machine."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING, NamedTuple

from pysharpe.errors import DeckError, DeckWarning, Place, counted
from pysharpe.events import Collector
from pysharpe.files import encoded
from pysharpe.interpreter.options import Options
from pysharpe.syntax.tree import ParsedDeck

if TYPE_CHECKING:
    from pysharpe.studies.cases import Cases


class Job(NamedTuple):
    path: str
    options: Options
    output_format: str
    exponent_digits: int
    deck: ParsedDeck | None = None  # for a worker that may not see the file
    cases: Cases | None = None  # of a study, whose results are then the output


class Outcome(NamedTuple):
    output: bytes
    error: DeckError | None
    warnings: tuple[DeckWarning, ...] = ()
    seconds: float = 0.0


def failure(path: str, cause: str, seconds: float = 0.0) -> Outcome:
    return Outcome(b"", DeckError(cause, Place(path)), (), seconds)


def strict_error(file: str, warnings: int) -> DeckError:
    return DeckError(f"{counted(warnings, 'warning')}, and --strict allows none", Place(file))


def run_job(job: Job) -> Outcome:
    from pysharpe.formats import parse_file
    from pysharpe.runner import open_document, run_into

    start = time.perf_counter()
    deck = job.deck or parse_file(job.path)
    if job.cases is not None:
        from pysharpe.batching.transport import packed
        from pysharpe.studies.cases import Chunk, run_chunk

        return Outcome(packed(run_chunk(Chunk(deck, job.options, job.cases))), None)
    output, collector = bytearray(), Collector()
    document = open_document(job.output_format, job.exponent_digits, lambda text: output.extend(encoded(text)), [deck])
    error = run_into([document], deck, job.options, collector)
    document.close()
    if document.left_out:
        collector.warning(DeckWarning(document.left_out, Place(job.path)))
    return Outcome(bytes(output), error, tuple(collector.warnings), time.perf_counter() - start)
