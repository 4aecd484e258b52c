"""A deck's events as tables, of which only the start is kept."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterable, Iterator, Sequence

from pysharpe import events
from pysharpe.report import studies
from pysharpe.report.html import markup
from pysharpe.report.rankings import ranking_rows
from pysharpe.report.records import tidy_label
from pysharpe.report.text import RULE, TextReport

MAX_ROWS = 200  # of a table: about four printed pages
MAX_TABLES = 500
_COLUMNS = 5  # of values, that fit across a printed page
_REST = "The program's text or JSON output has them all."


def _number(value: float, digits: int) -> str:
    return f"{value + 0.0:.{digits}e}"


def _result(value: float, style: events.Style) -> str:
    return _number(value if abs(value) >= style.floor else 0.0, style.digits)


def _cut(count: int, what: str) -> str:
    return markup.note(f"Only the first {MAX_ROWS} of {count:,} {what} are shown. {_REST}") * (count > MAX_ROWS)


class _Table:
    def __init__(self, title: str, headings: Sequence[str], remarks: Sequence[str] = ()) -> None:
        self._title, self._headings, self._remarks = title, headings, remarks
        self._rows: list[Sequence[str]] = []
        self._count = 0

    def add(self, rows: Iterable[Sequence[str]], count: int) -> _Table:
        self._rows += itertools.islice(rows, MAX_ROWS - len(self._rows))
        self._count += count
        return self

    def __str__(self) -> str:
        title = markup.element("h4", self._title) if self._title else ""
        table = markup.table(self._headings, self._rows) if self._rows else ""
        return title + table + _cut(self._count, "rows") + "".join(map(markup.note, self._remarks))


class _Loop:
    """A row for each pass, and a column for each thing that the loop's own statements print."""

    def __init__(self, origin: events.Origin) -> None:
        self._title, self._names = f"Loop at line {origin.line}", [name for name, _ in origin.indices]
        self._headings: dict[Hashable, str] = {}
        self._rows: list[tuple[list[str], dict[Hashable, list[str]]]] = []
        self.count = 0

    def start_pass(self, origin: events.Origin) -> None:
        self.count += 1
        if self.count <= MAX_ROWS:
            self._rows.append(([f"{point + 0.0:.10g}" for _, point in origin.indices], {}))

    def add(self, column: Hashable, heading: str, text: str) -> None:
        """A `while` in the pass may fill one cell many times."""
        if self.count <= MAX_ROWS:
            self._headings[column] = heading
            if len(cell := self._rows[-1][1].setdefault(column, [])) <= MAX_ROWS:
                cell.append(text if len(cell) < MAX_ROWS else "(and more)")

    def __str__(self) -> str:
        columns, tables = list(self._headings), ""
        for start in range(0, len(columns), _COLUMNS):
            own = columns[start : start + _COLUMNS]
            rows = [[*points, *("\n".join(cells.get(each, ())) for each in own)] for points, cells in self._rows]
            tables += markup.table([*self._names, *(self._headings[each] for each in own)], rows)
        return markup.element("h4", self._title) + tables + _cut(self.count, "passes") if tables else ""


class _Text:
    def __init__(self, title: str) -> None:
        self._title, self._count = title, 0
        self._lines: list[str] = []

    def add(self, text: str) -> None:
        lines = text.split("\n")
        self._lines += lines[: MAX_ROWS - len(self._lines)]
        self._count += len(lines)

    def __str__(self) -> str:
        title = markup.element("h4", self._title) if self._title else ""
        return title + markup.element("pre", "\n".join(self._lines)) + _cut(self._count, "lines")


def _as_text(event: events.Event, origin: events.Origin) -> str:
    parts: list[str] = []
    report = TextReport(parts.append, exponent_digits=2)
    report.write(event, origin)
    report.end_deck([], None)
    return "".join(parts).removesuffix(RULE).strip("\n")


class Results:
    def __init__(self) -> None:
        self._blocks: list[_Table | _Loop | _Text] = []
        self._left_out = 0
        self._loops: dict[Hashable, _Loop] = {}  # by place, until the outermost loop is over
        self._running: dict[int, _Loop] = {}  # by depth
        self._open: tuple[Hashable, _Table | _Text] | None = None  # what the next event of its kind goes on with

    def _append(self, block: _Table | _Loop | _Text) -> None:
        self._open = None
        if len(self._blocks) < MAX_TABLES:
            self._blocks.append(block)
        else:
            self._left_out += 1

    def _table(self, kind: Hashable, title: str, headings: Sequence[str]) -> _Table:
        if self._open and self._open[0] == kind and isinstance(self._open[1], _Table):
            return self._open[1]
        self._append(table := _Table(title, headings))
        self._open = kind, table
        return table

    def _loop(self, origin: events.Origin) -> _Loop:
        if (key := (*origin[:2], len(origin.indices))) not in self._loops:
            self._loops[key] = _Loop(origin)
            self._append(self._loops[key])
        self._running[len(origin.indices)] = self._loops[key]
        return self._loops[key]

    def write(self, event: events.Event, origin: events.Origin) -> None:
        if isinstance(event, events.Pass):
            self._loop(origin).start_pass(origin)
        elif isinstance(event, events.Passes):
            self._passes(event, origin)
        elif isinstance(event, (events.Values, events.Binding, events.Text)):
            self._simple(event, origin)
        elif isinstance(event, events.Table):
            self._open = None if event.first else self._open
            table = self._table("eval", studies.titled(event.label, origin.indices), [event.variable, "value"])
            pairs = zip(event.points, event.values, strict=True)
            table.add(([f"{x:.10g}", _result(y, origin.style)] for x, y in pairs), len(event.points))
        elif isinstance(event, events.Sweep):
            headings, rows = studies.sweep_rows(event, _number)
            wide = len(headings) == len(event.axes) + len(event.outputs)
            self._table(tuple(headings), "Sweep", headings).add(rows, len(event.points) if wide else event.values.size)
        else:
            self._append(_whole(event, origin))

    def _passes(self, block: events.Passes, origin: events.Origin) -> None:
        loop = self._loop(origin._replace(indices=(*origin.indices, (block.name, 0.0))))
        shown = block.points[: max(MAX_ROWS - loop.count, 0)]
        for event, source in events.single_passes(block._replace(points=shown), origin):
            self.write(event, source)
        loop.count += len(block.points) - len(shown)

    def _simple(self, event: events.Values | events.Binding | events.Text, origin: events.Origin) -> None:
        if isinstance(event, events.Values):
            pairs = zip(event.labels, event.values, strict=True)
            cells = [(tidy_label(label), _result(float(value), origin.style)) for label, value in pairs]
        elif isinstance(event, events.Binding):
            cells = [(f"bind {event.name}", f"{event.value + 0.0:.10g}")]
        else:
            cells = [("text", event.text.strip())]
        if origin.indices:
            for at, (heading, text) in enumerate(cells):
                self._running[len(origin.indices)].add((*origin[:2], at, heading), heading, text)
            return
        self._loops.clear()
        if not isinstance(event, events.Text):
            self._table("values", "", ["expression", "value"]).add(cells, len(cells))
        elif self._open and isinstance(self._open[1], _Text):
            self._open[1].add(event.text)
        elif event.text.strip():
            self._append(block := _Text(""))
            self._open = "text", block
            block.add(event.text)

    def html(self) -> Iterator[str]:
        yield from map(str, self._blocks)
        if self._left_out:
            yield markup.note(f"{self._left_out:,} more results are not shown. {_REST}")
        if not self._blocks:
            yield markup.note("None.")


def _whole(event: events.Event, origin: events.Origin) -> _Table | _Text:
    """A result that comes in one event. One with no table of its own, such as a formula, is shown as it is printed."""
    if isinstance(event, events.Sensitivity):
        rows, remarks = studies.sensitivity_rows(event, _number)
        title = f"{studies.titled(event.label, origin.indices)}: {_number(event.value, origin.style.digits)}"
        return _Table(f"Sensitivity of {title}", rows[0] if rows else [], remarks).add(rows[1:], len(rows[1:]))
    if isinstance(event, events.Uncertainty):
        rows = studies.uncertainty_rows(event, _number, origin.style)
        title = f"{studies.titled(event.label, origin.indices)}, over {event.samples:,} samples"
        return _Table(title, ["statistic", "value"]).add(rows, len(rows))
    if isinstance(event, events.Ranked):
        title, remark, rows = ranking_rows(event, lambda value: _result(value, origin.style))
        return _Table(studies.titled(title, origin.indices), rows[0], [remark]).add(rows[1:], len(rows) - 1)
    if isinstance(event, events.MinimalSets):
        summary = _as_text(event._replace(sets=()), origin).partition("\n\nthe smallest")[0].split("\n")
        counts = "; ".join(line.strip() for line in summary[1:] if line)
        partial = [f"Only the smallest {len(event.sets):,} were listed."] * (
            len(event.sets) < sum(count for _, count in event.counts)
        )
        table = _Table(studies.titled(summary[0], origin.indices), ["order", "set"], [counts, *partial])
        return table.add(([str(len(each)), ", ".join(each)] for each in event.sets), len(event.sets))
    text = _Text(studies.titled(f"Line {origin.line}", origin.indices))
    text.add(_as_text(event, origin))
    return text
