"""The options that turn a run into a parameter study."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, TypeVar

import click

from pysharpe.cli.options import Amount, together

if TYPE_CHECKING:
    from pysharpe.studies.cases import Chunk, Done, Spread
    from pysharpe.studies.plans import Plan

T = TypeVar("T")

options = together(
    click.option(
        "--expr",
        "expressions",
        metavar="TEXT",
        multiple=True,
        help="Print this, and nothing of the deck's. Repeatable.",
    ),
    click.option(
        "--sweep",
        metavar="NAME=VALUES",
        multiple=True,
        help="Run for 1,2,5 or low:high:count[:log]. Repeat for a grid.",
    ),
    click.option("--sensitivity", is_flag=True, help="Rank the parameters by their effect on each value."),
    click.option(
        "--uncertain",
        metavar="NAME=DIST",
        multiple=True,
        help="Sample a parameter, as from errorfactor(1e-4, 3). Repeatable.",
    ),
    click.option("--samples", type=Amount(2, True), metavar="N", help="Samples for --uncertain. [4096]"),
    click.option("--seed", type=click.IntRange(0), metavar="N", help="Seed for --uncertain. [0]"),
    click.option(
        "-j",
        "--jobs",
        type=click.IntRange(1, 1024),
        metavar="N",
        help="Processes for a slow study. [one for each core]",
    ),
)


def plan(given: dict[str, Any]) -> Plan | None:
    sampling = {name: given[name] for name in ("samples", "seed") if given[name] is not None}
    if sampling and not given["uncertain"]:
        raise click.UsageError(f"--{next(iter(sampling))} needs --uncertain")
    if not (given["sweep"] or given["sensitivity"] or given["uncertain"]):
        return None
    from pysharpe.studies.plans import Plan, parse_axis, parse_uncertain

    taken = dict.fromkeys(given["overrides"], "--set")

    def parsed(option: str, form: str, parse: Callable[[str, str], T]) -> Iterator[T]:
        for text in given[option[2:]]:
            name, equals, value = (part.strip() for part in text.partition("="))
            try:
                if not (name and equals and value):
                    raise ValueError(f"{text!r} does not have the form NAME={form}")
                if name in taken:
                    raise ValueError(f"'{name}' already has a value from {taken[name]}")
                yield parse(name, value)
            except ValueError as error:
                raise click.BadParameter(str(error), param_hint=option) from None
            taken[name] = option

    axes, uncertain = parsed("--sweep", "VALUES", parse_axis), parsed("--uncertain", "DIST", parse_uncertain)
    found = Plan(tuple(axes), given["sensitivity"], tuple(uncertain), **sampling)
    try:
        found.check()
    except ValueError as error:
        raise click.UsageError(str(error)) from None
    return found


def workers(jobs: int | None) -> Spread | None:
    """The pool is imported only if the study turns out to be slow."""

    def run(chunks: Iterable[Chunk]) -> Iterator[Done]:
        from pysharpe.batching.spread import spread
        from pysharpe.cores import available_cores
        from pysharpe.studies.cases import run_chunk

        count = jobs or available_cores()
        return spread(count, chunks) if count > 1 else map(run_chunk, chunks)

    return None if jobs == 1 else run
