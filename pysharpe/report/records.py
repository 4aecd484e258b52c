"""Results as records: one number each, with what it is and where it comes from."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from pysharpe import events


@dataclass(frozen=True, slots=True, kw_only=True)
class Record:
    """`indices` maps the names of the loops around the statement, outermost first, to their values."""

    label: str
    value: float
    indices: Mapping[str, float]
    file: str
    line: int


def tidy_label(label: str) -> str:
    """Without continuations and surplus blanks."""
    return " ".join(label.replace("\\", " ").split())


def named_indices(indices: Iterable[tuple[str, float]]) -> dict[str, float]:
    """An index with the name of an outer one is numbered."""
    named: dict[str, float] = {}
    for name, point in indices:
        key, count = name, 1
        while key in named:
            key = f"{name}#{(count := count + 1)}"
        named[key] = point
    return named


def records_of(event: events.Event, origin: events.Origin) -> Iterator[Record]:
    def record(label: str, value: float, *more: tuple[str, float]) -> Record:
        indices = named_indices((*origin.indices, *more))
        return Record(label=tidy_label(label), value=value + 0.0, indices=indices, file=origin.file, line=origin.line)

    if isinstance(event, events.Values):
        yield from (record(label, float(value)) for label, value in zip(event.labels, event.values, strict=True))
    elif isinstance(event, events.Table):
        rows = zip(event.points.tolist(), event.values.tolist(), strict=True)
        yield from (record(event.label, value, (event.variable, point)) for point, value in rows)
    elif isinstance(event, events.Ranked):
        for row in event.events if isinstance(event, events.Importance) else event.sets:
            name = row.event if isinstance(row, events.EventImportance) else ", ".join(row.events)
            figures = list(row._asdict().items())[1:]
            yield from (record(f"{event.label}[{name}].{key}", value) for key, value in figures if value is not None)
    elif isinstance(event, events.Passes):
        for single, source in events.single_passes(event, origin):
            yield from records_of(single, source)
    elif isinstance(event, events.Sweep):
        names = [axis.name for axis in event.axes]
        for points, values in zip(event.points.tolist(), event.values.tolist(), strict=True):
            for (label, source), value in zip(event.outputs, values, strict=True):
                indices = (*zip(names, points, strict=True), *source.indices)
                yield from records_of(events.Values((label,), (value,)), source._replace(indices=indices))
