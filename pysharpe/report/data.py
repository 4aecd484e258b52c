"""JSON and CSV, in full precision. Both are written as results come, and stay well formed after an error."""

from __future__ import annotations

import csv
import json
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from types import SimpleNamespace
from typing import Any

from pysharpe import events
from pysharpe.errors import DeckError, DeckWarning
from pysharpe.report.document import Document
from pysharpe.report.records import named_indices, records_of, tidy_label
from pysharpe.syntax import tree
from pysharpe.version import __version__

FORMAT_VERSION = 1

# A spreadsheet would compute the first kind of text, and turn the second into a number or a date.
_NOT_TEXT = re.compile(r"\s*[=+\-@']|[\t\r]|[\W\d_eE]+$|(?i:true|false)$")
_TOO_LONG = 10**4300  # Python's default limit on the digits of an integer as text
_COLUMNS = ("file", "line", "label", "value")
_SENSITIVITY = ("parameter", "derivative", "elasticity")
_UNCERTAINTY = ("samples", "mean", "standard_error", "deviation")


class JsonDocument(Document):
    def __init__(self, write: Callable[[str], object]) -> None:
        self._write = write
        self._decks = self._results = 0
        head = {"format": "pysharpe-results", "format_version": FORMAT_VERSION, "pysharpe": __version__, "decks": []}
        write(_json(head).removesuffix("]}"))

    def begin_deck(self, file: str) -> None:
        self._write(f'{"," * bool(self._decks)}\n{{"deck": {_json(file)}, "results": [')
        self._decks, self._results = self._decks + 1, 0

    def write(self, event: events.Event, origin: events.Origin) -> None:
        if items := [_json(item) for item in _items(event, origin)]:
            self._write("," * bool(self._results) + "\n  " + ",\n  ".join(items))
            self._results += len(items)

    def end_deck(self, warnings: list[DeckWarning], error: DeckError | None) -> None:
        notes = [_diagnostic(warning) for warning in warnings]
        self._write(f'\n], "warnings": {_json(notes)}, "error": {_json(error and _diagnostic(error))}}}')

    def close(self) -> None:
        self._write("\n]}\n")


def _json(value: Any) -> str:
    return json.dumps(value, allow_nan=False)


def _count(count: int) -> int | str:
    """As a number, a count this long would make Python's `json` refuse the whole document."""
    return count if count < _TOO_LONG else f"{Decimal(count):f}"


def _worth(cell: object) -> object:
    """JSON has no infinite number. Python's `float` and JavaScript's `Number` both read this text as one."""
    return "Infinity" if cell == math.inf else cell


def _diagnostic(problem: DeckError | DeckWarning) -> dict[str, Any]:
    return {"message": problem.message, "file": problem.file, "line": problem.line, "column": problem.column}


def _items(event: events.Event, origin: events.Origin) -> Iterator[dict[str, Any]]:
    where = {"indices": named_indices(origin.indices), "file": origin.file, "line": origin.line}
    match event:
        case events.Passes():
            for single, source in events.single_passes(event, origin):
                yield from _items(single, source)
        case events.Values() | events.Table() | events.Sweep():
            for r in records_of(event, origin):
                place = {"indices": r.indices, "file": r.file, "line": r.line}
                yield {"type": "value", "label": r.label, "value": r.value, **place}
        case events.Sensitivity() | events.Uncertainty():
            for fields in _study_fields(event):
                yield {"type": type(event).__name__.lower(), "label": tidy_label(event.label), **fields, **where}
        case events.Text(text):
            yield {"type": "text", "text": text, **where}
        case events.Binding(name, value):
            yield {"type": "bind", "name": name, "value": value, **where}
        case events.Formula():
            terms = [
                {"coefficient": [a.real, a.imag], "power": k, "exponent": [b.real, b.imag]} for a, k, b in event.terms
            ]
            yield {"type": "formula", **event._asdict(), "terms": terms, **where}
        case events.MinimalSets(kind, model, counts, sets):
            orders = [{"order": order, "count": _count(count)} for order, count in counts]
            total = sum(count for _, count in counts)
            yield {
                "type": "sets",
                "kind": kind,
                "model": model,
                "count": _count(total),
                "orders": orders,
                "sets": sets,
                **where,
            }
        case events.Importance():
            rows = [{key: _worth(cell) for key, cell in row._asdict().items()} for row in event.events]
            yield {"type": "importance", **event._asdict(), "events": rows, **where}
        case events.RankedSets():
            fields = event._asdict() | {"sets": [each._asdict() for each in event.sets]}
            yield {"type": "ranked_sets", "count": _count(fields.pop("total")), **fields, **where}
        case events.Products(model, products):
            factors = [[{"event": name, "failed": failed} for name, failed in product] for product in products]
            yield {"type": "products", "model": model, "products": factors, **where}


def _study_fields(event: events.Sensitivity | events.Uncertainty) -> list[dict[str, Any]]:
    if isinstance(event, events.Sensitivity):
        return [{name: getattr(effect, name) for name in _SENSITIVITY} for effect in event.effects]
    quantiles = {level: found.value for level, found in event.quantiles.items()}
    figures = event.samples, *event.mean, event.deviation.value
    return [{**dict(zip(_UNCERTAINTY, figures, strict=True)), "quantiles": quantiles}]


class CsvDocument(Document):
    """One row for each number, and a column for each swept parameter and each loop index of the decks.

    Sensitivity and uncertainty have their own columns in place of `value`.
    """

    def __init__(
        self,
        write: Callable[[str], object],
        decks: Iterable[tree.ParsedDeck],
        swept: Sequence[str] = (),
        sensitivity: bool = False,
        uncertainty: bool = False,
    ) -> None:
        self._write = write
        outer = tuple((name, 0.0) for name in swept)
        self._indices = list(
            dict.fromkeys([*swept, *(n for deck in decks for n in _index_names(deck.statements, outer))])
        )
        self._fields = [*_SENSITIVITY * sensitivity, *(_UNCERTAINTY + events.LEVELS) * uncertainty] or ["value"]
        last = [f"quantile {name}" if name in events.LEVELS else name for name in self._fields]
        headings = [f"index {name}" if name in (*_COLUMNS, *last) else name for name in self._indices]
        write(",".join([*_COLUMNS[:-1], *headings, *last]) + "\n")

    def write(self, event: events.Event, origin: events.Origin) -> None:
        if isinstance(event, (events.Formula, events.MinimalSets, events.Products)):
            self.left_out = "formulas and sets are left out of CSV; text and JSON have them"
        lines: list[str] = []
        writer = csv.writer(SimpleNamespace(write=lines.append), quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        for r in records_of(event, origin):
            writer.writerow([_text(r.file), r.line, _text(r.label), *map(r.indices.get, self._indices), r.value])
        if isinstance(event, (events.Sensitivity, events.Uncertainty)):
            head = [_text(origin.file), origin.line, _text(tidy_label(event.label))]
            head += map(named_indices(origin.indices).get, self._indices)
            for fields in _study_fields(event):
                cells = map((fields | fields.get("quantiles", {})).get, self._fields)
                writer.writerow([*head, *(_text(cell) if isinstance(cell, str) else cell for cell in cells)])
        self._write("".join(lines))


def _text(cell: str) -> str:
    return f"'{cell}" if _NOT_TEXT.match(cell) and cell not in ("e", "E") else cell


def _index_names(body: tree.Body, outer: tuple[tuple[str, float], ...] = ()) -> Iterator[str]:
    for statement in body:
        if isinstance(statement, tree.Loop):
            yield from named_indices(inner := (*outer, (statement.range.name, 0)))
            yield from _index_names(statement.body, inner)
        elif isinstance(statement, tree.Eval):
            yield from named_indices((*outer, (events.table_variable(statement.measure.name), 0)))
        elif isinstance(statement, tree.While):
            yield from _index_names(statement.body, outer)
        elif isinstance(statement, tree.If):
            yield from _index_names(tuple(each for _, branch in statement.branches for each in branch), outer)
