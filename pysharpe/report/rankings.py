"""Importance tables and ranked cut sets as rows of text, for the transcript and the report."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from decimal import Decimal

from pysharpe import events

_HEADINGS = ["event", "probability", "Birnbaum", "criticality", "diagnosis", "RAW", "RRW"]


def ranking_rows(event: events.Ranked, number: Callable[[float], str]) -> tuple[str, str, list[list[str]]]:
    """A title, a remark, and the rows, of which the first has the headings."""

    def cell(figure: float | None) -> str:
        return "undefined" if figure is None else "infinite" if math.isinf(figure) else number(figure)

    remark = f"failure probability: {number(event.probability)}"
    if isinstance(event, events.Importance):
        rows = [[row.event, *map(cell, row[1:])] for row in event.events]
        return f"importance for system {event.model} at t = {event.time:.10g}", remark, [_HEADINGS, *rows]
    subject = f"system {event.model}{f' gate {event.gate}' if event.gate else ''} at t = {event.time:.10g}"
    title = f"most probable minimal cut sets for {subject}: {len(event.sets)} of {Decimal(event.total)}"
    rows = [
        [str(rank), cell(each.probability), cell(each.share), f"{{{', '.join(each.events)}}}"]
        for rank, each in enumerate(event.sets, 1)
    ]
    return title, remark, [["rank", "probability", "share", "set"], *rows]


def ranking_lines(event: events.Ranked, number: Callable[[float], str]) -> Iterator[str]:
    title, remark, rows = ranking_rows(event, number)
    yield f"\n{title}\n\n{remark}"
    if len(rows) > 1:
        yield ""
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        yield from ("   " + "  ".join([*map(str.ljust, row[:-1], widths), row[-1]]) for row in rows)
