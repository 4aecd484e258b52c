"""The project file (.rgl): the list of submodels, and the functions."""

from __future__ import annotations

import re
from typing import NamedTuple

from pysharpe.errors import Fault, Place
from pysharpe.formats.conversion import Conversion
from pysharpe.formats.gui.model import NAME
from pysharpe.formats.gui.records import NO_EVIDENCE, Field, Record, field_of, whole_line

_FIELD = re.compile(r"\s*\w[\w ]*:")  # no line of a function starts so
_FUNCTION_KEYS = ("Name", "Number Parameter", "Body number of lines")


class Function(NamedTuple):
    record: Record
    body: list[Place]


class Index(NamedTuple):
    name: Field
    submodels: list[Record]
    functions: list[Function]


def read_index(text: str, file: str) -> Index:
    lines = ((number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip())
    number, line = next(lines)
    index = Index(field_of(line, file, number), [], [])
    function = None
    for number, line in lines:
        if function and not _FIELD.match(line):  # the body's count of lines is not relied on
            function.body.append(whole_line(line, file, number))
            continue
        field = field_of(line, file, number)
        if field.key == "Comment":
            if not any(each.strip() == "CommentEnd" for _, each in lines):
                raise field.fault("its 'CommentEnd' is missing")
        elif field.key == "SubModel":
            function = None
            index.submodels.append(Record(field.key, field.place, [field]))
        elif field.key == "Function" and not field.value:
            function = Function(Record(field.key, field.place, []), [])
            index.functions.append(function)
        elif function and field.key in _FUNCTION_KEYS:
            function.record.fields.append(field)
        elif field.key == "Type" and index.submodels:
            index.submodels[-1].fields.append(field)
        elif field.key not in ("Owner", "Date Created"):
            raise Fault(f"the field {field.key[:60]!r} is not understood here", field.place, hint=NO_EVIDENCE)
    return index


def definition(function: Function) -> list[tuple[str, Place]]:
    """The lines of the `func`, once it is known that the body cannot end it and go on with other statements."""
    name = function.record.need("Name")
    function.record.expect("Number Parameter", "0")
    if not NAME.fullmatch(name.value):
        raise name.fault("a function's name is a letter, and then letters, digits, '_' and '.'")
    body = [(f"  {line.source.strip()}", line) for line in function.body]
    lines = [(f"func {name.value}()", name.place), *body, ("end", name.place)]
    trial = Conversion()
    trial.lines = [*lines, ("format 8", function.record.place), ("end", name.place)]
    parsed = trial.parsed(name.place.file)
    if parsed.fault and not parsed.statements:
        raise parsed.fault
    if parsed.fault or [each.line.origin for each in parsed.statements] != [name.place, function.record.place]:
        raise name.fault("the function's body has an 'end' too many or too few")
    return lines
