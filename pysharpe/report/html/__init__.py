"""The report: one page with all that a reader needs to judge a run and to repeat it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from importlib.util import find_spec

from pysharpe import events
from pysharpe.errors import DeckError, DeckWarning
from pysharpe.interpreter.options import Options
from pysharpe.report.document import Document
from pysharpe.report.html import markup, models, sources
from pysharpe.report.html.results import Results
from pysharpe.report.plots import Plot, canvas, figure_of
from pysharpe.studies.plans import Plan
from pysharpe.syntax.tree import ParsedDeck
from pysharpe.version import __version__


class HtmlReport(Document):
    """Each deck is first given to `announce`, and they then run in that order."""

    def __init__(self, options: Options, plan: Plan | None, arguments: Sequence[str]) -> None:
        self._options, self._plan, self._arguments = options, plan or Plan(), arguments
        self._waiting: list[tuple[ParsedDeck, list[sources.Source]]] = []
        self._names: list[str] = []
        self._sections: list[str] = []
        self._results, self._plot = Results(), Plot()

    def announce(self, deck: ParsedDeck, data: bytes | None = None) -> None:
        """Reads the files now, since a long run gives time to edit them. `data` is that of a deck from a pipe."""
        own = sources.read(deck.file) if data is None else sources.Source(deck.file, data)
        self._waiting.append((deck, [own, *map(sources.read, dict.fromkeys(deck.included))]))

    def begin_deck(self, file: str) -> None:
        self._names.append(file)
        self._results, self._plot = Results(), Plot()

    def write(self, event: events.Event, origin: events.Origin) -> None:
        self._results.write(event, origin)
        self._plot.write(event, origin)

    def end_deck(self, warnings: list[DeckWarning], error: DeckError | None) -> None:
        self._sections += self._section(*self._waiting.pop(0), warnings, error)

    def _section(
        self, deck: ParsedDeck, files: list[sources.Source], warnings: list[DeckWarning], error: DeckError | None
    ) -> Iterator[str]:
        yield markup.element("h2", deck.file)
        yield markup.table(["file", "SHA-256"], [[file.name, file.checksum] for file in files])
        if error:
            yield markup.element("h3", "Error")
            yield markup.element("pre", str(error), "error")
            yield markup.element("p", "The run stopped here, so its results are incomplete.")
        yield markup.element("h3", "Warnings")
        yield "".join(markup.element("pre", str(warning)) for warning in warnings) or markup.note("None.")
        if not error:
            yield markup.element("h3", "Parameters")
            yield models.parameter_table(deck, self._options, self._plan)
        yield markup.element("h3", "Results")
        yield from self._results.html()
        if not error:
            yield from self._plots()
            yield markup.element("h3", "Models")
            yield from models.drawings(deck, self._options, self._plan)
        yield markup.element("h3", "Input")
        yield from sources.listings(files)

    def _plots(self) -> Iterator[str]:
        """A picture for each panel, so that a page can break between them."""
        if self._plot.empty:
            return
        yield markup.element("h3", "Plots")
        if find_spec("matplotlib") is None:
            yield markup.note("There are no plots, since Matplotlib is not installed.")
            return
        for at, panel in enumerate(self._plot.panels(), 1):
            yield markup.image(canvas.render(figure_of([panel]), "svg").data, f"Plot {at} of the results above")
        if self._plot.left_out:
            yield markup.note(f"Note: {self._plot.left_out}.")

    def page(self) -> bytes:
        facts = [["program", f"pysharpe {__version__}"], ["options", "\n".join(self._arguments) or "none"]]
        head = markup.element("h1", "Dependability report") + markup.table([], facts)
        return markup.page(f"Report on {', '.join(self._names)}", head + "".join(self._sections))
