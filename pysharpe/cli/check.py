"""`pysharpe check`."""

from __future__ import annotations

import textwrap
from collections import Counter
from pathlib import Path
from typing import Any

import click

from pysharpe.batching.check import Comparison, transcript_of, verdicts
from pysharpe.batching.discovery import PATTERNS, find_decks
from pysharpe.batching.jobs import Job
from pysharpe.batching.pool import default_jobs
from pysharpe.cli import options
from pysharpe.cli.console import Console
from pysharpe.errors import DeckError
from pysharpe.report.compare import Tolerance
from pysharpe.report.junit import Verdict, junit

_EPILOG = """\b
Examples:
  pysharpe check decks/
  pysharpe check model.in --against from_sharpe.txt --excerpt
  pysharpe check decks/ --update

Exit status: 0 if all agree, 1 for a mismatch, 2 for an error.
"""


@click.command(epilog=_EPILOG)
@options.many_decks
@click.option("--against", metavar="FILE", help="The transcript of a single deck. [the .out file beside it]")
@click.option(
    "--rtol", type=options.Amount(0), default=Tolerance().relative, help="Allow this times min(|x|, |1-x|). [1e-5]"
)
@click.option("--atol", type=options.Amount(0), default=0.0, help="Allow this much more. [0]")
@click.option("--exact", is_flag=True, help="Compare bytes.")
@click.option("--excerpt", is_flag=True, help="The transcripts show only part of the output.")
@click.option("--update", is_flag=True, help="Write the transcripts instead.")
@click.option("--junit", "junit_file", metavar="FILE", help="Also write a JUnit XML report.")
@options.running
def command(paths: tuple[str, ...], against: str | None, junit_file: str | None, **given: Any) -> int:
    """Run decks and compare what they print with their transcripts. Folders are searched recursively.

    Blanks, rules and exponent widths are ignored, and numbers may differ by one unit in the last digit
    plus the tolerances.
    """
    how = Comparison(Tolerance(given["rtol"], given["atol"]), given["exact"], given["excerpt"], given["update"])
    if how.excerpt and (how.exact or how.update):
        raise click.UsageError("--excerpt cannot go with --exact or --update, which are for whole transcripts")
    try:
        decks = find_decks(map(Path, paths), given["patterns"] or PATTERNS)
    except DeckError as error:
        if junit_file:
            options.save(junit_file, junit([Verdict(error.file, "ERROR", str(error))]))
        raise
    if against is not None and len(decks) > 1:
        raise click.UsageError(f"--against takes one deck, but there are {len(decks)}")
    transcripts = [transcript_of(deck) if against is None else Path(against) for deck in decks]
    options.refuse_overwriting(junit_file, [*decks, *transcripts])
    template = Job("", options.run_options(given), "text", int(given["exponent_digits"]))
    done: list[Verdict] = []
    with Console(quiet_start=0) as console:
        console.progress(f"checked 0 of {len(decks):,} decks")
        for verdict in verdicts(decks, transcripts, how, template, given["jobs"] or default_jobs(), given["timeout"]):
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
        options.save(junit_file, junit(done))
    return 2 if counts["ERROR"] else 1 if counts["FAIL"] else 0
