"""What `--report` needs from the command line: the options as given, and the bytes of a deck from a pipe."""

from __future__ import annotations

import contextlib
import io
import os
import sys
from collections.abc import Iterator

import click
from click.core import ParameterSource

from pysharpe.cli import options
from pysharpe.errors import Fault
from pysharpe.formats import parse
from pysharpe.limits import MAX_FILE_BYTES
from pysharpe.report.html import HtmlReport
from pysharpe.syntax.source import read_stream
from pysharpe.syntax.tree import ParsedDeck

# These change no result, and the page must not depend on them.
_UNLISTED = ("paths", "report_file", "plot_file", "output_format", "exponent_digits", "jobs", "verbose")


def arguments(context: click.Context) -> Iterator[str]:
    for option in context.command.params:
        name = option.name or ""
        if name in _UNLISTED or name not in context.params:
            continue
        if context.get_parameter_source(name) is ParameterSource.DEFAULT:
            continue
        value, flag = context.params[name], option.opts[-1]
        if isinstance(value, bool):
            yield flag if value else option.secondary_opts[-1]
        elif isinstance(value, dict):
            yield from (f"{flag} {key}={text}" for key, text in value.items())
        else:
            yield from (f"{flag} {each}" for each in (value if isinstance(value, tuple) else [value]))


def read_deck(report: HtmlReport, path: str) -> ParsedDeck:
    if (data := _piped(path)) is None:
        deck = options.read_deck(path)
    else:
        name = "<stdin>" if path == "-" else path
        try:
            deck = parse(read_stream(io.BytesIO(data), name), name)
        except Fault as fault:
            deck = ParsedDeck(name, (), (), fault, frozenset())
    report.announce(deck, data)
    return deck


def _piped(path: str) -> bytes | None:
    """None for an ordinary file, and where reading fails, which the usual reader then explains."""
    with contextlib.suppress(OSError, ValueError):
        if path == "-":
            return sys.stdin.buffer.read(MAX_FILE_BYTES + 1) if sys.stdin else None
        if not os.path.isfile(path):
            with open(path, "rb") as pipe:
                return pipe.read(MAX_FILE_BYTES + 1)
    return None
