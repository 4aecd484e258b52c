"""The options that several commands share."""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import click

from pysharpe.errors import Fault, Place
from pysharpe.interpreter.options import Options
from pysharpe.limits import Limits
from pysharpe.syntax.tree import ParsedDeck

F = TypeVar("F", bound=Callable[..., Any])

_STDIN = "<stdin>"


class Amount(click.ParamType):  # type: ignore[type-arg]
    """A finite number from `least` up, which may be written as 1e8."""

    name = "number"

    def __init__(self, least: float, whole: bool = False) -> None:
        self._least, self._whole = least, whole

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number = click.FLOAT.convert(value, param, ctx)
        if not (math.isfinite(number) and number >= self._least) or (self._whole and number % 1):
            self.fail(f"{value} is not a {'whole ' * self._whole}number from {self._least:g} up", param, ctx)
        return int(number) if self._whole else number


def _assignments(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    pairs = [each.partition("=") for each in given]
    for name, equals, value in pairs:
        if not (name.strip() and equals and value.strip()):
            raise click.BadParameter(f"{name + equals + value!r} does not have the form NAME=EXPR")
    return {name.strip(): value for name, _, value in pairs}


def expanded(_: click.Context, __: click.Parameter, paths: Iterable[str]) -> tuple[str, ...]:
    """Windows' shells leave wildcards to the program. Click would expand every argument, even `--set x=2*3`."""
    return tuple(match for path in paths for match in _matches(path))


def _matches(path: str) -> list[str]:
    """Brackets are common in the names of files and folders, so they are first taken as they stand."""
    if os.path.lexists(path) or path == "-":
        return [path]
    import glob

    pattern = os.path.expanduser(path)
    return sorted(glob.glob(pattern.replace("[", "[[]"), recursive=True) or glob.glob(pattern, recursive=True)) or [
        path
    ]


def together(*options: Callable[[F], F]) -> Callable[[F], F]:
    def decorate(command: F) -> F:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _limit(name: str, what: str) -> Callable[[F], F]:
    default = getattr(Limits(), name)
    return click.option(
        f"--max-{name}", type=Amount(1, True), default=default, metavar="N", help=f"{what} [{default:,}]"
    )


overrides = click.option(
    "--set",
    "overrides",
    metavar="NAME=EXPR",
    multiple=True,
    callback=_assignments,
    help="Override a name's top-level binds, or supply a missing one. Repeatable.",
)
output_format = click.option(
    "--output-format",
    type=click.Choice(["text", "json", "csv"]),
    default="text",
    help="SHARPE's transcript, or data in full precision. [text]",
)
running = together(
    overrides,
    click.option("--strict", is_flag=True, help="Exit with 2 if there is a warning."),
    click.option(
        "--exponent-digits",
        type=click.Choice(["2", "3"]),
        default="3",
        help="As SHARPE prints them on Unix (2) or on Windows (3). [3]",
    ),
    _limit("passes", "Limit on a loop's passes."),
    _limit("states", "Limit on a model's states or markings."),
    _limit("nodes", "Limit on a decision diagram's nodes."),
    click.option("-su/-sc", "uncond", default=False, help="Make uncond, or cond, the semi-Markov default. [-sc]"),
    click.option(
        *("-f", "-pn", "-po", "-e1", "-e2", "-vo", "-ss", "ignored"),
        is_flag=True,
        expose_value=False,
        help="SHARPE's choices of algorithm: accepted, with no effect.",
    ),
)
many_decks = together(
    click.argument("paths", metavar="PATH...", nargs=-1, required=True, callback=expanded),
    click.option(
        "--pattern",
        "patterns",
        metavar="GLOB",
        multiple=True,
        help="File names to take from folders. Repeatable. [*.in *.inp *.sharpe *.shp *.rgl *.dft *.xml]",
    ),
    click.option(
        "-j", "--jobs", type=click.IntRange(1, 1024), metavar="N", help="Decks to run at once. [one for each core]"
    ),
    click.option("--timeout", type=Amount(0.001), metavar="SECONDS", help="Give up on a deck after so long. [never]"),
)


def run_options(given: dict[str, Any]) -> Options:
    limits = Limits(passes=given["max_passes"], states=given["max_states"], nodes=given["max_nodes"])
    return Options(
        given["overrides"], limits, given.get("verbose", False), given["uncond"], given.get("expressions", ())
    )


def read_source(path: str) -> tuple[str, str]:
    """The text of a file or of standard input, and its name in messages."""
    from pysharpe.syntax.source import read_file, read_stream

    if path != "-":
        return read_file(path), path
    try:
        if sys.stdin is not None:
            return read_stream(sys.stdin.buffer, _STDIN), _STDIN
        cause: str | None = "it is closed"
    except OSError as error:
        cause = error.strerror
    raise Fault(f"cannot read standard input: {cause}", Place(_STDIN))


def read_deck(path: str) -> ParsedDeck:
    from pysharpe.formats import parse, parse_file

    try:
        return parse(*read_source(path)) if path == "-" else parse_file(path)
    except Fault as fault:
        return ParsedDeck(_STDIN, (), (), fault, frozenset())


def plot_format(path: str) -> str:
    """The format that the name of a `--plot` asks for, if it can be drawn."""
    from importlib.util import find_spec

    from pysharpe.report.plots.canvas import FORMATS

    if (suffix := os.path.splitext(path)[1][1:].lower()) not in FORMATS:
        raise click.BadParameter(f"the name must end in .{' or .'.join(FORMATS)}", param_hint="--plot")
    if find_spec("matplotlib") is None:
        raise click.UsageError('--plot needs Matplotlib: run pip install ".[plot]" in the pysharpe folder')
    return suffix
