"""`pysharpe draw`."""

from __future__ import annotations

import click

from pysharpe.cli import options
from pysharpe.cli.console import Console
from pysharpe.interpreter.options import Options
from pysharpe.interpreter.queries import sketches
from pysharpe.interpreter.session import Session
from pysharpe.report.dot import dot

_EPILOG = """\b
Example:
  pysharpe draw model.in --model duplex | dot -Tsvg > duplex.svg
"""


def _one_deck(context: click.Context, parameter: click.Parameter, path: str) -> str:
    first, *others = options.expanded(context, parameter, [path])
    if others:
        raise click.BadParameter(f"draw takes one deck, but {path} matches {len(others) + 1:,}")
    return first


@click.command(epilog=_EPILOG)
@click.argument("path", metavar="DECK", callback=_one_deck)
@click.option("--model", metavar="NAME", help="The model to draw. [all]")
@options.overrides
def command(path: str, model: str | None, overrides: dict[str, str]) -> int:
    """Write a deck's models as Graphviz DOT, with rates as they were typed."""
    with Console() as console:
        session = Session(options.read_deck(path), Options(overrides), None, console)
        session.run_deck()
        console.write(dot(sketches(session, model)))
    return 0
