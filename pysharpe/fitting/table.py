"""Tables of numbers as spreadsheets save them. What can be read in two ways is refused."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from decimal import Decimal
from typing import NamedTuple

from pysharpe.errors import Fault, Place
from pysharpe.syntax.source import plain_characters

MAX_ROWS = 20_000  # a fit costs about 2 ms a row
_MAX_LINES = 1_100_000  # a whole sheet of Excel, whose empty rows may be saved too
_SEPARATORS = "\t;|, "  # of those that fit equally well, the first is taken
_SAMPLED_LINES = 200  # by which the separator is judged
_DECLARATION = re.compile(r'\s*"?sep=(.)"?[,;\t]*$', re.IGNORECASE)
_COMMENT = re.compile(r" *#+ +[^\s,;]")
_DAMAGED_NUMBER = re.compile(r"(?i)[-+<>~=']?[.,]?\d\S*( \S+)?$|(n/?a|nan|-?inf|null|none|[-?]+|#\S+[!?]|#n/a)$")
_WORD_AND_NUMBER = re.compile(r"\S+ \d[\d.,]*$")
_SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|summe|gesamt|average|mean)\W*$")
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF0B, 0xFF1A)}  # digits and signs, as typed in East Asia
_DECIMAL_HINT = "give --decimal point or --decimal comma"


def _number_pattern(mark: str, grouping: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{grouping} '\u2019]\d{{3}})+"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d{{1,4}})?", re.ASCII)


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def number(text: str, mark: str) -> Decimal | None:
    """The exact value of a cell, given the decimal mark."""
    if not _NUMBER[mark].fullmatch(text):
        return None
    return Decimal(re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", "."))


def _is_number(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in _NUMBER.values())


class Row(NamedTuple):
    line: Place
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def place(self, column: int) -> Place:
        at = 0
        for cell in self.cells[:column]:
            at = max(at, self.line.source.find(cell, at) + len(cell))
        at = max(at, self.line.source.find(self.cell(column), at))
        return self.line._replace(column=at + 1, length=len(self.cell(column)))


class Table(NamedTuple):
    headings: list[str]  # one for each column, and empty where there is none
    rows: list[Row]
    numeric: list[int]  # the columns that hold mostly numbers
    separator: str
    mark: str | None  # the decimal mark, if the user gave it

    def counts_rows(self, column: int) -> bool:
        return _is_index([row.cell(column) for row in self.rows])

    def values(self, column: int) -> list[Decimal]:
        cells = [row.cell(column) for row in self.rows]
        readings = {mark: [number(cell, mark) for cell in cells] for mark in self.mark or ".,"}
        best = min(readings.values(), key=lambda reading: reading.count(None))
        for row, cell, value in zip(self.rows, cells, best, strict=True):
            if value is None:
                cause = f"{cell[:40]!r} is not a number" if cell else "a number is missing"
                hint = "its decimal mark differs from that of the column" if _is_number(cell) else ""
                raise Fault(f"row {row.line.line}: {cause}", row.place(column), hint=hint)
        if not self.mark and None not in readings[","] and not self._has_plain_points(cells):
            for row, one, other in zip(self.rows, best, readings[","], strict=True):
                if one != other:
                    cause = f"row {row.line.line}: {row.cell(column)!r} may be {one} or {other}"
                    raise Fault(cause, row.place(column), hint=_DECIMAL_HINT)
        return [value for value in best if value is not None]

    def _has_plain_points(self, cells: list[str]) -> bool:
        """Whether 1.234 is surely no thousand: commas part the columns, or all cells have three decimals."""
        if any("," in cell for cell in cells):
            return False
        return self.separator == "," or (self.separator != ";" and all("." in cell for cell in cells))


def _is_index(cells: list[str]) -> bool:
    cells = [re.sub(r"[.,]0*$", "", cell) for cell in cells]
    return any(cells == [str(first + at) for at in range(len(cells))] for first in (0, 1))


def read_table(text: str, file: str, mark: str | None = None, least_columns: int = 1) -> Table:
    if text.count("\n") > _MAX_LINES:
        raise _too_long(file)
    lines = plain_characters(text).translate(_FULL_WIDTH).split("\n")
    if declared := _DECLARATION.match(lines[0]):
        lines[0] = ""
    lines = ["" if _COMMENT.match(line) else line for line in lines]
    separator = declared[1] if declared else _separator(lines, file, mark, least_columns)
    rows = _rows(lines, separator, file)
    filled = Counter(at for row in rows for at, cell in enumerate(row.cells) if _is_number(cell))
    numeric = sorted(at for at, count in filled.items() if 2 * count > max(filled.values()))
    first = next((at for at, row in enumerate(rows) if _starts_data(row, numeric)), None)
    if first is None:
        hint = "dates and clock times are not read" * (len(rows) > 1)
        raise Fault("the file has no column of numbers", Place(file), hint=hint)
    while first and _is_damaged_data(rows[first - 1], numeric, first > 1):
        first -= 1  # a mistyped first row is no heading
    heading, rows = rows[first - 1] if first else Row(Place(file), []), rows[first:]
    if len(rows) > MAX_ROWS:
        raise _too_long(file)
    for row in rows:
        if any(map(_SUMMARY.match, row.cells)):
            raise Fault(f"row {row.line.line} is a summary, not data", row.line, hint="delete the row")
    if len(rows) == least_columns == 1 and len(numeric) > 2 and len(heading.cells) <= 1:  # a list on one line
        cells = rows[0].cells
        if len(cells) > MAX_ROWS:
            raise _too_long(file)
        rows, numeric = [Row(rows[0].line, [cell]) for cell in cells], [0]
    width = max(len(row.cells) for row in rows)
    if separator == "," and len(heading.cells) > 1 and width > len(heading.cells):
        row = next(row for row in rows if len(row.cells) == width)
        if any(map(_is_number, row.cells[len(heading.cells) :])):
            cause = f"row {row.line.line} has more cells than there are headings"
            raise Fault(cause, row.line, hint="a number with a comma in it needs quotes")
    return Table([heading.cell(at) for at in range(max(width, len(heading.cells)))], rows, numeric, separator, mark)


def _too_long(file: str) -> Fault:
    hint = "count the failures in intervals, and give --data counts"
    return Fault(f"the file has more than the limit of {MAX_ROWS:,} rows", Place(file), hint=hint)


def _starts_data(row: Row, numeric: list[int]) -> bool:
    cells = [row.cell(at) for at in numeric if row.cell(at)]
    return bool(cells) and all(map(_is_number, cells))


def _is_damaged_data(row: Row, numeric: list[int], under_others: bool) -> bool:
    """At the top of a file, "Release 2" is a heading. Under a heading, "about 2" is not."""
    cells = [row.cell(at) for at in numeric]
    return any(_DAMAGED_NUMBER.match(cell) or (under_others and _WORD_AND_NUMBER.match(cell)) for cell in cells)


def _rows(lines: list[str], separator: str, file: str) -> list[Row]:
    """The rows that are not empty, without empty cells at their ends."""
    text = "\n".join(" ".join(line.split()) for line in lines) if separator == " " else "\n".join(lines)
    reader = csv.reader(io.StringIO(text + "\n"), delimiter=separator, skipinitialspace=True)
    rows: list[Row] = []
    start = 0
    try:
        for raw in reader:
            place = Place(file, start + 1, 1, len(lines[start]), lines[start])
            if reader.line_num > len(lines) - (lines[-1] == "") and "".join(raw).count("\n") > 1:
                raise Fault(f"row {start + 1}: a quote is never closed", place)
            cells, start = [cell.strip() for cell in raw], reader.line_num
            while cells and not cells[-1]:
                cells.pop()
            if any(cell.strip(",;") for cell in cells):
                rows.append(Row(place, cells))
            if len(rows) > 2 * MAX_ROWS:
                raise _too_long(file)
    except csv.Error as error:
        raise Fault(f"row {start + 1} cannot be read: {error}", Place(file)) from None
    return rows


def _separator(lines: list[str], file: str, mark: str | None, least_columns: int) -> str:
    """The one that leaves a number in the most rows."""
    sample = [line[:1000] for line in lines if line.strip(_SEPARATORS)][:_SAMPLED_LINES]

    def split(line: str, separator: str) -> list[str]:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]

    def has_numbers(line: str, separator: str) -> bool:
        return sum(map(_is_number, split(line, separator))) >= least_columns

    # Blanks would find numbers in titles too, so a separator is taken if it does nearly as well as the best.
    scores = {each: sum(has_numbers(line, each) for line in sample) for each in _SEPARATORS}
    close = [each for each in _SEPARATORS if 2 * scores[each] > max(scores.values())] or [","]
    data = [line for line in sample if has_numbers(line, close[0])]
    if close[0] != "\t" or any("\t" in line for line in data):
        return close[0]
    # One column, unless the commas in it part two.
    pairs = [split(line, ",") for line in data]
    if mark == "," or any(len(pair) < 2 for pair in pairs):
        return "\t"
    above = sample[: sample.index(data[0])]
    if mark == "." or (above and len(split(above[-1], ",")) > 1):
        return ","
    if above and not _is_index([pair[0] for pair in pairs]):
        return "\t"
    at = lines.index(data[0])
    place = Place(file, at + 1, 1, len(data[0]), data[0])
    raise Fault(f"row {at + 1}: {data[0].strip()!r} may be one number or two", place, hint=_DECIMAL_HINT)
