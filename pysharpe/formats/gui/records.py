"""The GUI's model files: records of `Key: value` lines, each under a heading."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from pysharpe.errors import Fault, Place, suggestion

NO_EVIDENCE = "no project that we know shows what it means; run the deck that the GUI writes for this model instead"

# The drawing, counts that go stale, and links that repeat what other fields say.
_COSMETIC = re.compile(
    r"""(Label)?X\d?,\ (Label)?Y\d?(,\ X2,\ Y2)? | Width | Height | Width,\ Height | Textwidth | Color | Description
    | \w+\ label | ArcPoints | ArcLoopValue | Circle1,\ Circle2 | Token\ displayed | Number\ .+ | Outputs\ created
    | (Top|Bottom)Connector | (left|right)(Node|Conn) | (Left|Right)\ structure | vLevel | Vector\ Indice\ Text
    | Submodels\ Calling | TopGate | Parent | inSystem | Event\ list | v(In|Out)putArc""",
    re.VERBOSE,
)


class Field(NamedTuple):
    key: str
    value: str
    place: Place  # of the value

    @property
    def is_null(self) -> bool:
        return self.value in ("", "null", "[]")

    def fault(self, cause: str, hint: str = "") -> Fault:
        return Fault(f"field '{self.key}': {cause}", self.place, hint=hint)

    def unknown(self) -> Fault:
        return self.fault(f"{self.value[:60]!r} is not understood", NO_EVIDENCE)

    def choice(self, *known: str) -> str:
        """The value in lower case, which must be one of these."""
        if self.value.lower() not in known:
            raise self.unknown()
        return self.value.lower()

    def items(self) -> list[str]:
        if self.is_null:
            return []
        if self.value[0] + self.value[-1] != "[]":
            raise self.fault("expected a list such as [a, b]")
        return [item.strip() for item in self.value[1:-1].split(",")]

    def among(self, known: Collection[str], what: str, item: str | None = None) -> str:
        """The value, or an item of it, which must name one of `known`."""
        name = self.value if item is None else item
        if name not in known:
            raise self.fault(f"there is no {what} {name[:60]!r}", suggestion(name, known))
        return name


class Record(NamedTuple):
    heading: str
    place: Place
    fields: list[Field]

    def get(self, key: str) -> Field | None:
        found = [field for field in self.fields if field.key == key]
        if len(found) > 1:
            raise found[1].fault(f"it was already given on line {found[0].place.line}")
        return found[0] if found else None

    def given(self, key: str) -> Field | None:
        """The field, unless it is missing or null."""
        field = self.get(key)
        return None if field is None or field.is_null else field

    def need(self, key: str) -> Field:
        field = self.get(key)
        if field is None:
            raise Fault(f"this '{self.heading}' lacks the field '{key}'", self.place)
        if field.is_null:
            raise field.fault("it needs a value")
        return field

    def expect(self, key: str, *known: str) -> None:
        """Refuse a field that is given with any but the known values."""
        if field := self.given(key):
            field.choice(*known)


def field_of(line: str, file: str, number: int) -> Field:
    key, colon, rest = line.partition(":")
    if not colon:
        raise Fault("expected a line of the form 'Key: value'", whole_line(line, file, number))
    value = rest.strip()
    place = Place(file, number, len(line) - len(rest.lstrip()) + 1, len(value), line)
    return Field(key.strip(), value, place if value else whole_line(line, file, number))


def whole_line(line: str, file: str, number: int) -> Place:
    return Place(file, number, len(line) - len(line.lstrip()) + 1, len(line.strip()), line)


def fields_of(text: str, file: str) -> list[Field]:
    return [field_of(line, file, number) for number, line in enumerate(text.split("\n"), 1) if line.strip()]


def records_of(fields: list[Field], layout: Mapping[str, Collection[str]]) -> list[Record]:
    """`layout` has the keys that are understood under each heading. The file's first line is the heading `Type`."""
    records = [Record("Type", fields[0].place, [])]
    for field in fields[1:]:
        if not field.value and field.key in layout:
            records.append(Record(field.key, field.place, []))
        elif field.key in layout.get(records[-1].heading, ()):
            records[-1].fields.append(field)
        elif not _COSMETIC.fullmatch(field.key):
            raise Fault(f"the field {field.key[:60]!r} is not understood here", field.place, hint=NO_EVIDENCE)
    return records


def by_name(records: Iterable[Record]) -> dict[str, Record]:
    named: dict[str, Record] = {}
    for record in records:
        name = record.need("Name")
        if (first := named.setdefault(name.value, record)) is not record:
            raise name.fault(f"{name.value!r} is also the name of the '{first.heading}' on line {first.place.line}")
    return named
