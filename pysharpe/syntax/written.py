"""The text of a row's expressions, as the user typed it."""

import re

from pysharpe.syntax import tree
from pysharpe.syntax.lines import separators

_NEXT_CLAUSE = re.compile(r"(?i)\b(?:guard|priority)[\s\\]*$")


def as_written(row: tree.Row, position: int = 0) -> str:
    """The row's distribution, or else one of its expressions. A timer's clauses count from 1."""
    text = row.line.text
    if row.law and row.form == "transition":
        starts = [row.law.node.at, *(_start(text, value.node.at) for value in row.values), len(text)]
        written = _NEXT_CLAUSE.sub("", text[starts[position] : starts[position + 1]])
    elif row.law:
        written = text[row.law.node.at :]
    else:
        starts = [*(_start(text, value.shift + value.node.at) for value in row.values), len(text)]
        written = _NEXT_CLAUSE.sub("", text[starts[position] : starts[position + 1]])
        written = written[: next(separators(written, 0), None)]
    return " ".join(written.replace("\\", " ").split())


def factors_as_written(row: tree.Row) -> str:
    """The model of a `ccf` row with its factors, such as `beta(.1)`."""
    text = row.line.text
    start = end = text.lower().rindex(row.keywords[0], 0, row.values[0].node.at)
    while text[end] != ")" or text.count("(", start, end) != text.count(")", start, end + 1):
        end += 1
    return " ".join(text[start : end + 1].replace("\\", " ").split())


def _start(text: str, at: int) -> int:
    """Brackets and plus signs leave no node, so an expression may start before its first node."""
    return len(text[:at].rstrip("(+ \t"))
