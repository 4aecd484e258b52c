"""`pysharpe check`."""

from __future__ import annotations

import re
import textwrap
from collections import Counter
from pathlib import Path
from typing import Any

import click

from pysharpe.batching.check import Comparison, verdicts
from pysharpe.batching.discovery import PATTERNS, SUFFIXES, find_decks, incidental_projects
from pysharpe.batching.guard import JUNIT, Guard
from pysharpe.batching.jobs import Job
from pysharpe.batching.transcripts import DEFAULT_PATTERN, Transcripts, validate_pattern
from pysharpe.cli import options
from pysharpe.cli.console import Console
from pysharpe.cores import available_cores
from pysharpe.errors import DeckError
from pysharpe.report.compare import Tolerance
from pysharpe.report.junit import Verdict, junit

_EPILOG = """\b
Examples:
  pysharpe check decks/
  pysharpe check model.in --against from_sharpe.txt --excerpt
  pysharpe check decks/ --transcript "{stem}.res" --ignore "^SHARPE"
  pysharpe check decks/ --update

Exit status: 0 if all agree, 1 for a mismatch, 2 for an error.
"""


def _pattern(_: click.Context, __: click.Parameter, pattern: str | None) -> str | None:
    try:
        if pattern is not None:
            validate_pattern(pattern)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None
    return pattern


def _regexes(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> list[re.Pattern[str]]:
    compiled = []
    for text in given:
        try:
            compiled.append(re.compile(text))
        except (re.error, OverflowError, RecursionError) as error:
            raise click.BadParameter(f"'{text}' is not a regular expression: {error}") from None
    return compiled


@click.command(epilog=_EPILOG)
@options.many_decks
@click.option("--against", metavar="FILE", help="The transcript of a single deck. [the .out file beside it]")
@click.option(
    "--transcript",
    metavar="PATTERN",
    callback=_pattern,
    help="The transcripts' names, from a deck's {stem} or {name}. [{stem}.out]",
)
@click.option(
    "--ignore", metavar="REGEX", multiple=True, callback=_regexes, help="Drop the lines that match. Repeatable."
)
@click.option(
    "--rtol", type=options.Amount(0), default=Tolerance().relative, help="Allow this times min(|x|, |1-x|). [1e-5]"
)
@click.option("--atol", type=options.Amount(0), default=0.0, help="Allow this much more. [0]")
@click.option("--exact", is_flag=True, help="Compare bytes.")
@click.option("--excerpt", is_flag=True, help="The transcripts show only part of the output.")
@click.option("--update", is_flag=True, help="Write the transcripts that are missing or do not pass.")
@click.option("--junit", "junit_file", metavar="FILE", help="Also write a JUnit XML report.")
@options.running
def command(paths: tuple[str, ...], against: str | None, junit_file: str | None, **given: Any) -> int:
    """Run decks and compare what they print with their transcripts. Folders are searched recursively.

    Blanks, rules and exponent widths are ignored, and numbers may differ by one unit in the last digit
    plus the tolerances.
    """
    tolerance = Tolerance(given["rtol"], given["atol"])
    how = Comparison(tolerance, given["exact"], given["excerpt"], given["update"], given["ignore"], given["strict"])
    if against is not None and given["transcript"] is not None:
        raise click.UsageError("--against cannot go with --transcript, since both name the transcript")
    if how.excerpt and (how.exact or how.update):
        raise click.UsageError("--excerpt cannot go with --exact or --update, which are for whole transcripts")
    try:
        decks = find_decks(map(Path, paths), given["patterns"] or PATTERNS)
    except DeckError as error:
        if junit_file:
            Guard(paths, [against] if against else []).write(
                junit_file, JUNIT, junit([Verdict(error.file, "ERROR", str(error))])
            )
        raise
    skipped = incidental_projects([Path(path) for path in paths], decks, given["patterns"] or PATTERNS)
    if against is None:
        transcripts = _paired(decks, given["transcript"] or DEFAULT_PATTERN, set(map(Path, paths)))
        skipped = _without_own_transcript(skipped, transcripts)
        transcripts = {deck: found for deck, found in transcripts.items() if deck not in skipped}
    elif len(decks := [deck for deck in decks if deck not in skipped]) == 1:
        transcripts = {decks[0]: [Path(against)]}
    else:
        raise click.UsageError(f"--against takes one deck, but there are {len(decks)}")
    decks = list(transcripts)
    guard = Guard(decks, (path for found in transcripts.values() for path in found))
    if junit_file:
        guard.check(junit_file, JUNIT)
    template = Job("", options.run_options(given), "text", int(given["exponent_digits"]))
    done: list[Verdict] = []
    with Console(quiet_start=0) as console:
        for project in sorted(skipped):
            console.note(f"{project}: note: skipped, since it has no transcript of its own; name it to check it")
        console.progress(f"checked 0 of {len(decks):,} decks")
        for verdict in verdicts(transcripts, how, template, given["jobs"] or available_cores(), given["timeout"]):
            done.append(verdict)
            console.write(f"{verdict.status:<7} {verdict.deck}\n")
            if verdict.warnings:
                console.note(verdict.warnings)
            if verdict.status == "ERROR":
                console.note(verdict.details)
            elif verdict.details:
                console.write(textwrap.indent(verdict.details, "  ") + "\n")
            console.progress(f"checked {len(done):,} of {len(decks):,} decks")
        counts = Counter(verdict.status for verdict in done)
        totals = (
            f"{counts['updated']} updated, {counts['ok']} unchanged"
            if how.update
            else f"{counts['ok']} passed, {counts['FAIL']} failed"
        )
        console.write(totals + (f", {counts['ERROR']} with errors\n" if counts["ERROR"] else "\n"))
    if junit_file:
        guard.write(junit_file, JUNIT, junit(done))
    return 2 if counts["ERROR"] else 1 if counts["FAIL"] else 0


def _without_own_transcript(projects: set[Path], transcripts: dict[Path, list[Path]]) -> set[Path]:
    of_decks = {path for deck, found in transcripts.items() if deck not in projects for path in found}
    return {each for each in projects if not any(p.is_file() and p not in of_decks for p in transcripts[each])}


def _paired(decks: list[Path], pattern: str, named: set[Path]) -> dict[Path, list[Path]]:
    """A wide --pattern also finds the transcripts, which are not decks."""
    transcripts = Transcripts(pattern)
    paired = {deck: transcripts.of(deck) for deck in decks}
    taken = {path for deck, found in paired.items() for path in found if path != deck} - named
    return {deck: found for deck, found in paired.items() if deck not in taken or deck.suffix.lower() in SUFFIXES}
