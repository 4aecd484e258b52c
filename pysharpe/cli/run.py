"""`pysharpe DECK...`, the default command."""

from __future__ import annotations

import os
import sys
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from pysharpe.cli import options, study
from pysharpe.cli.console import Console
from pysharpe.cli.earlier import EarlierDecks
from pysharpe.errors import DeckWarning, Fault, Place
from pysharpe.events import Collector
from pysharpe.runner import open_document, run_into
from pysharpe.version import __version__

if TYPE_CHECKING:
    from pysharpe.report.plots import Plot

_EPILOG = """\b
Other commands, each with its own --help:
  check  Compare decks with their reference transcripts.
  batch  Run many decks into a folder of results.
  draw   Write a model as Graphviz DOT.
  fit    Fit software growth models to failure data.

\b
Examples:
  pysharpe model.in
  pysharpe model.in --set lambda=2e-4 --output-format csv > results.csv
  pysharpe model.in --plot curves.png
  pysharpe model.in --sensitivity --report model.html
  pysharpe model.in --expr "mean(m)" --sweep lambda=1e-6:1e-3:31:log
  pysharpe project.rgl --as-deck > project.in
  pysharpe check decks/ --junit report.xml

Exit status: 0 for success, 1 for a mismatch in check, 2 for a bad deck or call.
"""


@click.command(epilog=_EPILOG)
@click.argument("paths", metavar="[DECK]...", nargs=-1, callback=options.expanded)
@options.output_format
@click.option("--plot", "plot_file", metavar="FILE", help="Draw the loops, tables or study as .png, .svg or .pdf.")
@click.option("--report", "report_file", metavar="FILE.html", help="Write the deck, results and plots as one page.")
@click.option("--as-deck", is_flag=True, help="Print the deck that another format stands for, and do not run it.")
@study.options
@options.running
@click.option("-v", "--verbose", is_flag=True, help="Note each model's size and method on stderr.")
@click.version_option(__version__, "--version", message="pysharpe %(version)s")
def command(
    paths: tuple[str, ...], output_format: str, plot_file: str | None, report_file: str | None, **given: Any
) -> int:
    """Run SHARPE decks, GUI projects, or Galileo or Open-PSA files, each on its own and in order.

    With no DECK, or with -, read standard input.
    """
    plan = study.plan(given)
    if given["as_deck"]:
        if plan or given["expressions"]:
            raise click.UsageError("--as-deck does not run the deck, so it cannot go with a study or --expr")
        if len(paths) > 1 or plot_file or report_file or output_format != "text" or given["overrides"]:
            raise click.UsageError("--as-deck takes one file, and no --set, --plot, --report or --output-format")
        return _print_deck(paths[0] if paths else "-", given["strict"])
    plot = None if plot_file is None else _new_plot(plot_file)
    files = None if plot_file is None and report_file is None else _Files(paths, plot_file, report_file)
    report, read_deck = None, options.read_deck
    if report_file is not None:
        from pysharpe.cli import report as reporting
        from pysharpe.report.html import HtmlReport

        report = HtmlReport(options.run_options(given), plan, list(reporting.arguments(click.get_current_context())))
        read_deck = partial(reporting.read_deck, report)
    failed = False
    with Console() as console:
        if not paths and sys.stdin is not None and sys.stdin.isatty():
            keys = "Ctrl-Z, Enter" if sys.platform == "win32" else "Ctrl-D"
            console.note(f"Reading a deck from the terminal until {keys}. For help: pysharpe --help")
        decks: Any = map(read_deck, paths or ["-"])
        decks = list(decks) if output_format == "csv" else decks
        document = open_document(
            output_format, int(given["exponent_digits"]), console.write, [] if given["expressions"] else decks, plan
        )
        documents = [each for each in (document, plot, report) if each]
        collector, earlier = Collector(console), EarlierDecks()
        for deck in decks:
            if error := run_into(
                documents, deck, options.run_options(given), collector, plan, study.workers(given["jobs"])
            ):
                console.note(str(earlier.explained(error)))
                failed = True
            earlier.add(deck)
        document.close()
        if report and report_file and files:
            files.write(report_file, report.page())
        if plot and plot_file and files:
            if not plot.empty and not failed:
                files.write(plot_file, plot.picture(_suffix(plot_file)))
            else:
                why = "a deck failed" if failed else "there is no loop with an 'expr', and no 'eval', to plot"
                console.note(f"{plot_file}: error: not written, since {why}")
                failed = True
        for each in (each for each in documents if each.left_out):
            collector.warning(DeckWarning(each.left_out, Place("pysharpe")))
        if given["strict"] and collector.warnings:
            from pysharpe.batching.jobs import strict_error

            console.note(str(strict_error("pysharpe", len(collector.warnings))))
            failed = True
    return 2 if failed else 0


def _print_deck(path: str, strict: bool) -> int:
    from pysharpe.batching.jobs import strict_error
    from pysharpe.formats import converted

    try:
        text, name = options.read_source(path)
    except Fault as fault:
        raise fault.error(path) from None
    with Console() as console:
        if (conversion := converted(text, name)) is None:
            console.write(text)
            return 0
        deck = conversion.parsed(name)
        for warning in deck.warnings:
            console.warning(warning)
        if deck.fault:
            raise deck.fault.error(name)
        console.write(conversion.text)
    if strict and deck.warnings:
        raise strict_error(name, len(deck.warnings))
    return 0


class _Files:
    """Refuses a bad name at once, before any deck runs."""

    def __init__(self, decks: tuple[str, ...], plot_file: str | None, report_file: str | None) -> None:
        from pysharpe.batching.guard import PLOTS, REPORT, Guard

        self._guard = Guard(decks)
        self._kinds = {} if plot_file is None else {plot_file: PLOTS[_suffix(plot_file)]}
        if report_file is not None:
            if _suffix(report_file) not in ("html", "htm"):
                raise click.BadParameter("the name must end in .html", param_hint="--report")
            self._kinds[report_file] = REPORT
        for path, kind in self._kinds.items():
            self._guard.check(path, kind)

    def write(self, path: str, data: bytes) -> None:
        self._guard.write(path, self._kinds[path], data)


def _suffix(path: str) -> str:
    return os.path.splitext(path)[1][1:].lower()


def _new_plot(path: str) -> Plot:
    options.plot_format(path)
    from pysharpe.report.plots import Plot

    return Plot()
