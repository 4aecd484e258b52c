"""A cursor over the logical lines of a file."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager

from pysharpe.errors import DeckWarning, Fault
from pysharpe.limits import MAX_BLOCK_DEPTH
from pysharpe.syntax import tree
from pysharpe.syntax.diagnosis import comment_hint
from pysharpe.syntax.lines import LineParser
from pysharpe.syntax.source import Line

_KEYWORD = re.compile(r"[\s\\]*([^\W\d_][\w.]*)")
_COMMON_STATEMENT = re.compile(r"\s*(?:expr|bind|var|func|echo|format|cdf|eval)[\s(]")
_END = re.compile(r"\s*(?:(?i:end)\s*$|end\s|END\s+\*)")

# The grammar rule of each statement's first line.
STATEMENT_RULES = {
    **{word: word for word in ("bind", "var", "func", "poly", "loop", "expr", "eval", "type", "info")},
    **{word: word for word in ("format", "epsilon", "echo", "include", "stateprobs", "importance", "rankcuts")},
    "function": "func",
    **dict.fromkeys(["if", "while"], "condition"),
    **dict.fromkeys(["cdf", "lcdf", "reward", "pqcdf", "mincuts", "minpaths"], "show"),
    **dict.fromkeys(["verbose", "imag", "factor", "bdd", "unif_ss", "voronoi"], "switch"),
    **dict.fromkeys(["phold", "phnew", "eigen1", "eigen2"], "algorithm"),
    **dict.fromkeys(["ltimep", "rtimep"], "boundary_side"),
}


def keyword(line: Line) -> str:
    """The line's leading name in lower case, or nothing."""
    found = _KEYWORD.match(line.text)
    return found[1].lower() if found else ""


def after_keyword(line: Line) -> str:
    found = _KEYWORD.match(line.text)
    return line.text[found.end() :] if found else line.text


def is_end(line: Line) -> bool:
    return _END.match(line.text) is not None


class Reader:
    """`guesses` says, for each line that may or may not begin a chain's initial probabilities, whether it does."""

    def __init__(self, lines: list[Line], parser: LineParser, depth: int, guesses: dict[int, bool]) -> None:
        self.lines = lines
        self.parser = parser
        self.position = 0
        self.depth = self._outer_depth = depth
        self.guesses = guesses
        self.warnings: list[DeckWarning] = parser.warnings
        self.swallowed: Fault | None = None  # the likely cause, should the deck run out of `end`s
        self.bound_header = ""  # a hint for any later fault, if a list of bindings has taken in a model's header

    @property
    def nested(self) -> bool:
        return self.depth > self._outer_depth

    def peek(self, ahead: int = 0) -> Line | None:
        position = self.position + ahead
        return self.lines[position] if position < len(self.lines) else None

    def take(self) -> Line:
        self.position += 1
        return self.lines[self.position - 1]

    def until_end(self, opener: Line) -> Iterator[Line]:
        """The lines up to the next `end`, which is consumed. The caller may take more lines in between."""
        while self.position < len(self.lines):
            line = self.take()
            if is_end(line):
                self.check_end(line)
                return
            yield line
        raise self.unclosed(opener)

    @staticmethod
    def check_end(line: Line) -> None:
        if after_keyword(line).strip()[:1] not in ("", "*"):
            raise Fault("'end' must stand alone on its line", line.place(), hint=comment_hint(line))

    @staticmethod
    def unclosed(opener: Line, hint: str = "") -> Fault:
        return Fault(f"this '{keyword(opener) or 'section'}' lacks an 'end'", opener.place(), hint=hint)

    def still_open(self, opener: Line, line: Line) -> Fault:
        return self.unclosed(opener, f"line {line.number} reads as a statement, and none may stand inside it")

    def note_row(self, opener: Line, line: Line) -> None:
        """`bind x 1` is also an edge, and `expr x` a binding, so a lost `end` can turn statements into rows."""
        if self.swallowed is None and _COMMON_STATEMENT.match(line.text):
            self.swallowed = self.still_open(opener, line)

    @contextmanager
    def inside(self, opener: Line) -> Iterator[None]:
        if self.depth >= MAX_BLOCK_DEPTH:
            raise Fault(f"blocks are nested deeper than the limit of {MAX_BLOCK_DEPTH}", opener.place())
        self.depth += 1
        try:
            yield
        finally:
            self.depth -= 1

    def loop_range(self, line: Line) -> tree.Range:
        name, low, high, step = self.parser.parse(line, "loop").children
        bounds = tree.Expression(low, line), tree.Expression(high, line)
        return tree.Range(str(name), *bounds, tree.Expression(step, line) if step else None)
