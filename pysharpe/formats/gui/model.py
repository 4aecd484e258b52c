"""What the kinds of model share, and what they know of the rest of their project."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import ClassVar, NamedTuple

from pysharpe.errors import Fault, Place
from pysharpe.formats.conversion import Conversion, Words
from pysharpe.formats.gui.records import Field, Record, records_of
from pysharpe.syntax.lines import LineParser
from pysharpe.syntax.source import Line, plain_characters

NAME = re.compile(r"[^\W\d_][\w.]*")
OUTPUT_KEYS = ("Output name", "Time", "State", "Grid values")


class Measure(NamedTuple):
    """An output. `{model}`, `{part}` and `{t}` are filled into its formula."""

    label: str
    formula: str
    part: str = ""  # what the field `State` names, if the measure reads it


class Project:
    def __init__(self, deck: Conversion, is_lone_model: bool) -> None:
        self.deck = deck
        self.is_lone_model = is_lone_model
        self.models: dict[str, Model] = {}
        self.functions: dict[str, Field] = {}
        self.names: set[str] = set()  # all that the user's expressions mention, which ours must not hide

    def expression(self, field: Field) -> str:
        """The field's text, once it is known to be one expression and nothing more."""
        text = plain_characters(field.value)
        try:
            LineParser(frozenset(self.functions)).expression(Line(field.place.file, field.place.line, text))
        except Fault as fault:
            raise field.fault(f"this is not an expression: {fault.message}", fault.hint) from None
        self.names.update(NAME.findall(text))
        return text

    def need(self, field: Field, known: Collection[str], what: str) -> str:
        if self.is_lone_model and field.value not in known:
            cause = f"this model needs the {what} {field.value!r}, which is not in this file"
            raise field.fault(cause, "run the project's .rgl file instead")
        return field.among(known, what)


class Model:
    """One model file. `write` puts its definition into `rows`."""

    layout: ClassVar[Mapping[str, Collection[str]]]
    measures: ClassVar[Mapping[str, Measure]]  # by the `Output name`, in lower case and without punctuation
    drawn: ClassVar[tuple[str, ...]]  # the headings of which an empty model has none

    def __init__(self, word: str, fields: list[Field], project: Project) -> None:
        self.word = word
        self.project = project
        self.place = fields[0].place
        self.records = records_of(fields, self.layout)
        self.rows: list[tuple[str, Place]] = []
        self.words = Words()
        self.is_used = False  # by another model

    def all(self, *headings: str) -> list[Record]:
        return [record for record in self.records if record.heading in headings]

    def only(self, heading: str) -> Record:
        found = self.all(heading)
        if len(found) != 1:
            raise Fault(f"the model needs exactly one '{heading}'", found[1].place if found else self.place)
        return found[0]

    def add(self, row: str, origin: Place | None = None) -> None:
        self.rows.append((row, origin or self.place))

    def write(self) -> None:
        raise NotImplementedError

    def part(self, output: Record, what: str) -> str:
        """The text for `{part}` in a measure's formula."""
        raise NotImplementedError
