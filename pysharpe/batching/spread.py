"""The cases of a study, run by other processes as the decks of a batch are."""

from __future__ import annotations

import contextlib
from collections.abc import Generator, Iterable
from concurrent.futures import Executor

from pysharpe.batching.jobs import Job
from pysharpe.batching.pool import outcomes, outcomes_from
from pysharpe.batching.transport import unpacked
from pysharpe.studies.cases import Chunk, Done


def spread(workers: int | Executor, chunks: Iterable[Chunk]) -> Generator[Done, None, None]:
    jobs = (Job(deck.file, options, "", 0, deck, cases) for deck, options, cases in chunks)
    found = outcomes(jobs, workers, None) if isinstance(workers, int) else outcomes_from(workers, jobs, None)
    with contextlib.closing(found):
        for outcome in found:
            yield Done([], outcome.error) if outcome.error else unpacked(outcome.output)
