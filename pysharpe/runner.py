"""Running decks into documents: what the command line and a batch's workers share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from pysharpe import events
from pysharpe.errors import DeckError
from pysharpe.interpreter.options import Options
from pysharpe.interpreter.session import Session
from pysharpe.report.document import Document
from pysharpe.report.text import TextReport
from pysharpe.syntax.tree import ParsedDeck

if TYPE_CHECKING:
    from pysharpe.studies.cases import Spread
    from pysharpe.studies.plans import Plan


def open_document(
    output_format: str,
    exponent_digits: int,
    write: Callable[[str], object],
    decks: Sequence[ParsedDeck],
    plan: Plan | None = None,
) -> Document:
    """Only CSV looks at the decks and the study, for its columns."""
    if output_format == "text":
        return TextReport(write, exponent_digits)
    from pysharpe.report.data import CsvDocument, JsonDocument

    if output_format == "json":
        return JsonDocument(write)
    if plan is None:
        return CsvDocument(write, decks)
    return CsvDocument(write, decks, [axis.name for axis in plan.axes], plan.sensitivity, bool(plan.uncertain))


class _Tee:
    def __init__(self, documents: Sequence[Document]) -> None:
        self._documents = documents

    def write(self, event: events.Event, origin: events.Origin) -> None:
        for document in self._documents:
            document.write(event, origin)


def run_into(
    documents: Sequence[Document],
    deck: ParsedDeck,
    options: Options,
    monitor: events.Monitor,
    plan: Plan | None = None,
    spread: Spread | None = None,
) -> DeckError | None:
    collector, failure = events.Collector(monitor), None
    for document in documents:
        document.begin_deck(deck.file)
    try:
        if plan is None:
            Session(deck, options, _Tee(documents), collector).run_deck()
        else:
            from pysharpe.studies.study import run_study

            run_study(deck, options, plan, _Tee(documents), collector, spread)
    except DeckError as error:
        failure = error
    for document in documents:
        document.end_deck(collector.warnings, failure)
    return failure
