"""`pysharpe batch`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from pysharpe.batching.batch import results
from pysharpe.batching.discovery import PATTERNS, find_decks, incidental_projects
from pysharpe.batching.jobs import Job
from pysharpe.cli import options
from pysharpe.cli.console import Console
from pysharpe.cores import available_cores

_EPILOG = """\b
Examples:
  pysharpe batch decks/ --out-dir results/
  pysharpe batch decks/ --out-dir results/ --output-format json -j 8 --timeout 60

Exit status: 0 if every deck ran, else 2.
"""


@click.command(epilog=_EPILOG)
@options.many_decks
@click.option("--out-dir", required=True, type=click.Path(file_okay=False), metavar="DIR", help="Where the results go.")
@options.output_format
@options.running
def command(paths: tuple[str, ...], out_dir: str, output_format: str, **given: Any) -> int:
    """Run decks and write one result for each, keeping the folder structure. Folders are searched recursively."""
    roots = [Path(path) for path in paths]
    decks = find_decks(roots, given["patterns"] or PATTERNS)
    incidental = incidental_projects(roots, decks, given["patterns"] or PATTERNS)
    template = Job("", options.run_options(given), output_format, int(given["exponent_digits"]))
    stored = failed = 0
    with Console(quiet_start=0) as console:
        console.progress(f"ran 0 of {len(decks):,} decks")
        workers = given["jobs"] or available_cores()
        running = results(
            roots,
            decks,
            Path(out_dir),
            template,
            workers,
            given["timeout"],
            strict=given["strict"],
            incidental=incidental,
        )
        for done, result in enumerate(running, 1):
            written = f" -> {result.output}" if result.output else ""
            status = "ok" if not result.error else "skipped" if result.deck in incidental else "ERROR"
            console.write(f"{status:<7} {result.deck}{written}\n")
            for problem in (*result.warnings, *([result.error] if result.error else [])):
                console.note(str(problem))
            stored += result.output is not None
            failed += status == "ERROR"
            console.progress(f"ran {done:,} of {len(decks):,} decks")
        console.write(f"{stored} written, {failed} failed\n")
    return 2 if failed else 0
