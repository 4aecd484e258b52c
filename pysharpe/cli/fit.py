"""`pysharpe fit`."""

from __future__ import annotations

from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from typing import Any

import click

from pysharpe.cli import options
from pysharpe.cli.console import Console
from pysharpe.errors import DeckError, DeckWarning, Fault, Place
from pysharpe.fitting.deck import deck_of
from pysharpe.fitting.estimate import Fit, fit_models
from pysharpe.fitting.failures import LEAST_TIME, MOST_TIME, Failures, doubt, read_failures
from pysharpe.fitting.models import MODELS
from pysharpe.fitting.output import WRITERS

_EPILOG = """\b
Examples:
  pysharpe fit failures.csv --data gaps
  pysharpe fit weekly.csv --data counts --plot growth.png
  pysharpe fit failures.csv --data times --until 300 --as-deck > predict.in
"""
_MARKS = {"point": ".", "comma": ","}


def _time(_: click.Context, __: click.Parameter, text: str | None) -> Decimal | None:
    """Exact, as the data are: gaps of 0.1 and 0.2 end at 0.3."""
    try:
        if text is None or LEAST_TIME <= Decimal(text) <= MOST_TIME:
            return None if text is None else Decimal(text)
    except InvalidOperation:
        pass
    raise click.BadParameter(f"{text!r} is not a time from {LEAST_TIME:e} to {MOST_TIME:e}, such as 250.5")


@click.command(epilog=_EPILOG)
@click.argument("path", metavar="DATA")
@click.option(
    "--data",
    "kind",
    type=click.Choice(["gaps", "times", "counts"]),
    help="Times between failures, failure times, or the ends of intervals with the failures in each.",
)
@click.option("--until", metavar="T", callback=_time, help="When testing ended, from time 0. [the last row]")
@click.option(
    "--model",
    type=click.Choice(list(MODELS), case_sensitive=False),
    metavar="NAME",
    help=f"Fit only this one of {', '.join(MODELS)}.",
)
@click.option("--column", "columns", metavar="NAME", multiple=True, help="A heading or number; twice for counts.")
@click.option("--decimal", type=click.Choice(list(_MARKS)), help="The decimal mark, if the file leaves it in doubt.")
@click.option("--output-format", type=click.Choice(list(WRITERS)), default="text", help="[text]")
@click.option("--plot", "plot_file", metavar="FILE", help="Draw the data and curves as .png, .svg or .pdf.")
@click.option("--as-deck", is_flag=True, help="Print a deck of the best model, to predict with.")
def command(path: str, kind: str | None, columns: tuple[str, ...], plot_file: str | None, **given: Any) -> int:
    """Fit software reliability growth models to the failures in a CSV file, or with - on standard input."""
    if given["as_deck"] and given["output_format"] != "text":
        raise click.UsageError("--as-deck cannot go with --output-format")
    if columns and (len(columns) != len(set(columns)) or len(columns) != (2 if kind == "counts" else 1)):
        raise click.UsageError("give --column once, or for --data counts twice: the ends, and then the counts")
    # PLOT1
    save_plot = None if plot_file is None else _plot_saver(plot_file, path)
    try:
        text, name = options.read_source(path)
        data = read_failures(text, name, kind, given["until"], columns, _MARKS.get(given["decimal"]))
    except Fault as fault:
        raise fault.error(path) from None
    with Console() as console:
        if message := doubt(data):
            console.warning(DeckWarning(message, Place(name)))
        fits = fit_models(data, [given["model"]] if given["model"] else MODELS, console.progress)
        if not given["as_deck"]:
            console.write(WRITERS[given["output_format"]](data, fits))
        elif fits[0].parameters:
            console.write(deck_of(data, fits[0]))
        else:
            notes = tuple(f"{fit.model}: {fit.note}" for fit in fits)
            raise DeckError("there is no fitted model to write a deck of", Place(name), notes)
        if save_plot and (left_out := save_plot(data, fits)):
            console.warning(DeckWarning(left_out, Place("pysharpe")))
    return 0


def _plot_saver(plot_file: str, data_file: str) -> Callable[[Failures, list[Fit]], str]:
    """Refuses a bad name at once. The function that it gives saves the picture, and returns any warning."""
    from pysharpe.batching.guard import PLOTS, Guard
    from pysharpe.fitting.plot import figure_of
    from pysharpe.report.plots.canvas import render

    suffix = options.plot_format(plot_file)
    guard = Guard([data_file])
    guard.check(plot_file, PLOTS[suffix])

    def save(data: Failures, fits: list[Fit]) -> str:
        picture = render(figure_of(data, fits), suffix)
        guard.write(plot_file, PLOTS[suffix], picture.data)
        return picture.left_out

    return save
