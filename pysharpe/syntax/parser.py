"""Reading a whole deck: statements, the blocks that they open, and included files."""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from pysharpe.errors import DeckWarning, Fault, Place, respelling
from pysharpe.syntax import tree
from pysharpe.syntax.diagnosis import bullet_fault, comment_hint
from pysharpe.syntax.kinds import KINDS
from pysharpe.syntax.lines import HIDING_POLY, LineParser
from pysharpe.syntax.reader import STATEMENT_RULES, Reader, after_keyword, is_end, keyword
from pysharpe.syntax.sections import read_model
from pysharpe.syntax.source import Line, logical_lines, plain_characters, read_file
from pysharpe.syntax.statements import one_line_statement, state_probabilities
from pysharpe.syntax.vocabulary import TOKEN_OF

_FUNCTION = re.compile(r"^\s*func(?:tion)?[\s\\]+([\w.]+)", re.IGNORECASE | re.MULTILINE)
_HIDING_POLY = re.compile(r"^\s*poly[\s\\]+([ct]?gen|cdf)(?![\w.])", re.IGNORECASE | re.MULTILINE)
_IN_FUNCTIONS = ("if", "while", "loop", "bind", "epsilon")
_REREAD_LINES = 20_000
_MAX_INCLUDES = 10_000


def parse_text(text: str, file: str, folder: str = "", origins: Sequence[Place] = ()) -> tree.ParsedDeck:
    """Parse a deck whose `include`s are relative to `folder`. A converted deck has an origin for each line."""
    reading = _read(text, file, folder, None, origins)
    statements, warnings = tuple(reading.statements), tuple(reading.warnings)
    return tree.ParsedDeck(file, statements, warnings, reading.fault, reading.defined, tuple(reading.included))


def parse_expression(
    text: str, source: str, functions: frozenset[str], warn: Callable[[DeckWarning], None]
) -> tree.Expression:
    """Parse an expression that comes from outside a deck with the given functions."""
    if not text.strip():
        raise Fault("the expression is empty", Place(source))
    parser = LineParser(functions)
    expression = parser.expression(Line(source, 1, plain_characters(text)))
    for warning in parser.warnings:
        warn(warning)
    return expression


def _read(text: str, file: str, folder: str, includer: _File | None, origins: Sequence[Place] = ()) -> _File:
    lines = logical_lines(text, file)
    if origins:
        placed = ((line.text, origins[line.number - 1]) for line in lines)
        lines = [Line(origin.file, origin.line, written, origin) for written, origin in placed]
    named = frozenset(name for name in _FUNCTION.findall(text) if name.lower() in TOKEN_OF)
    named |= {HIDING_POLY + name for name in _HIDING_POLY.findall(text)}
    reading = _balanced(partial(_File, lines, file, folder, includer, named), len(lines))
    if reading.defined - reading.named:  # by included files
        reading = _balanced(partial(_File, lines, file, folder, includer, named | reading.defined), len(lines))
    return reading


def _balanced(read: Callable[[dict[int, bool]], _File], lines: int) -> _File:
    """The manual's reading of the doubtful lines, unless only another one makes the `end`s come out even."""
    best = read({})
    guesses = best.reader.guesses
    if best.balanced or not guesses:
        return best
    changes = (itertools.combinations(guesses, count) for count in range(1, len(guesses) + 1))
    uniform = [dict.fromkeys(range(lines), taken) for taken in (True, False)]
    mixed = ({at: not guesses[at] for at in changed} for changed in itertools.chain.from_iterable(changes))
    for other in itertools.islice(itertools.chain(uniform, mixed), 2 + _REREAD_LINES // lines):
        if (reading := read(other)).balanced:
            return reading
        if best.fault and not reading.fault and reading.reader.peek() is None:  # only the last `end` is missing
            best = reading
    return best


class _File:
    """One reading of one file.

    A function hides a built-in measure from its definition on. In text that is evaluated later (a function,
    var or model) it does so wherever it is defined, and `named` lists those.
    """

    def __init__(
        self,
        lines: list[Line],
        file: str,
        folder: str,
        includer: _File | None,
        named: frozenset[str],
        guesses: dict[int, bool],
    ) -> None:
        self.folder = folder
        self.open_files: tuple[str, ...] = (*(includer.open_files if includer else ()), os.path.realpath(file))
        self.includes: Iterator[int] = includer.includes if includer else itertools.count(1)
        polys = frozenset(name for name in named if name.startswith(HIDING_POLY))
        self.defined: frozenset[str] = includer.defined | polys if includer else polys
        self.named: frozenset[str] = named | includer.named if includer else named
        self.parser = LineParser(self.defined)
        self.reader: Reader = Reader(lines, self.parser, includer.reader.depth if includer else 0, guesses)
        self.statements: list[tree.Statement] = []
        self.warnings: list[DeckWarning] = self.reader.warnings
        self.included: list[str] = []
        self.fault: Fault | None = None
        self.balanced = False
        try:
            self._read_all(file, needs_end=includer is None)
        except Fault as fault:
            self.fault = fault
            fault.hint = "\n  ".join(filter(None, [fault.hint, self.reader.bound_header]))

    def _read_all(self, file: str, needs_end: bool) -> None:
        reader = self.reader
        if needs_end and not reader.lines:
            raise Fault("the deck is empty", Place(file))
        while (line := reader.peek()) and not is_end(line):
            self.statements.extend(self._statement(reader.take(), in_function=False))
        if line is None:
            self.balanced = not needs_end
            if needs_end and reader.swallowed:
                raise reader.swallowed
            if needs_end:
                self.warnings.append(DeckWarning("the deck's last 'end' is missing", reader.lines[-1].place()))
            return
        reader.check_end(line)
        extra = reader.peek(1)
        self.balanced = extra is None
        if extra:
            cause = f"text after the 'end' on line {line.number}, which closes the deck, is ignored"
            self.warnings.append(DeckWarning(cause, extra.place()))

    def _statement(self, line: Line, in_function: bool) -> tree.Body:
        word = keyword(line)
        if word in ("else", "elseif"):
            raise Fault(f"'{word}' has no 'if' before it", line.place())
        if in_function and (word not in _IN_FUNCTIONS or self._is_variable(line, word)):
            return (self._result(line),)
        match word:
            case "echo":
                return (tree.Echo(line, re.sub(r"\\[^\S\n]*\n", "", after_keyword(line))),)
            case "include":
                return self._include(line)
            case "bind":
                return self._bind(line)
            case "func" | "function":
                return (self._func(line),)
            case "stateprobs":
                return (state_probabilities(line, self.parser),)
            case "if":
                return (self._if(line, in_function),)
            case "while":
                return (tree.While(line, self._condition(line), self._body(line, in_function)),)
            case "loop":
                return (tree.Loop(line, self.reader.loop_range(line), self._body(line, in_function)),)
        with self._evaluated_later(word in ("var", "poly", *KINDS)):
            if word in KINDS:
                return (read_model(self.reader, line),)
            if rule := STATEMENT_RULES.get(word):
                return (one_line_statement(line, rule, self.parser.parse(line, rule).children),)
        raise _unknown_statement(line)

    @contextmanager
    def _evaluated_later(self, later: bool = True) -> Iterator[None]:
        self.parser.functions = self.defined | self.named if later else self.defined
        yield
        self.parser.functions = self.defined

    def _body(self, opener: Line, in_function: bool) -> tree.Body:
        with self.reader.inside(opener):
            return tuple(s for line in self.reader.until_end(opener) for s in self._statement(line, in_function))

    def _is_variable(self, line: Line, word: str) -> bool:
        """Whether a keyword at the start of a function's line is the deck's own name, as in `epsilon*x`."""
        return not self.parser.parses(line, STATEMENT_RULES[word]) and self.parser.parses(line, "result")

    def _result(self, line: Line) -> tree.Result:
        try:
            return tree.Result(line, tree.Expression(self.parser.parse(line, "result").children[0], line))
        except Fault:
            if keyword(line) in (*STATEMENT_RULES, *KINDS):
                cause = f"'{keyword(line)}' cannot stand in a function"
                raise Fault(cause, line.place(), hint="does the function above lack an 'end'?") from None
            raise

    def _bind(self, line: Line) -> tree.Body:
        if after_keyword(line).strip():
            return (self._binding(line, "bind"),)
        bindings, header = [], None
        for row in self.reader.until_end(line):
            try:
                bindings.append(self._binding(row, "binding"))
            except Fault:
                if header or keyword(row) in (*STATEMENT_RULES, *KINDS):
                    raise self.reader.still_open(line, header or row) from None
                raise
            self.reader.note_row(line, row)
            if not header and keyword(row) in KINDS and isinstance(bindings[-1].value.node, (tree.Name, tree.Call)):
                header = row  # `markov m` also binds a variable of that name
        if header:
            self.reader.bound_header = (
                f"does the 'bind' list on line {line.number} lack an 'end' before line {header.number}?"
            )
        return tuple(bindings)

    def _binding(self, line: Line, rule: str) -> tree.Bind:
        name, value = self.parser.parse(line, rule).children
        if name is None:
            raise Fault("'bind' needs a name and a value", line.place())
        return tree.Bind(line, str(name), tree.Expression(value, line))

    def _func(self, line: Line) -> tree.Func:
        with self._evaluated_later():
            _, name, parameters, value = self.parser.parse(line, "func").children
            body = (tree.Result(line, tree.Expression(value, line)),) if value else self._body(line, True)
            for result in (each for each in body if isinstance(each, tree.Result) and not value):
                self.reader.note_row(line, result.line)
            if name in self.named:
                self.defined |= {str(name)}
        return tree.Func(line, str(name), parameters, body)

    def _condition(self, line: Line) -> tree.Expression:
        return tree.Expression(self.parser.parse(line, "condition").children[1], line)

    def _if(self, opener: Line, in_function: bool) -> tree.If:
        branches: list[tuple[tree.Expression | None, list[tree.Statement]]] = [(self._condition(opener), [])]
        with self.reader.inside(opener):
            for line in self.reader.until_end(opener):
                word = keyword(line)
                if word not in ("else", "elseif"):
                    branches[-1][1].extend(self._statement(line, in_function))
                elif branches[-1][0] is None:
                    raise Fault(f"'{word}' cannot follow 'else'", line.place())
                elif word == "else" and after_keyword(line).strip():
                    raise Fault("'else' must stand alone on its line", line.place(), hint="did you mean 'elseif'?")
                else:
                    branches.append((self._condition(line) if word == "elseif" else None, []))
        return tree.If(opener, tuple((condition, tuple(body)) for condition, body in branches))

    def _include(self, line: Line) -> tree.Body:
        if line.origin:
            raise Fault("'include' can stand only in a deck", line.place())
        name = after_keyword(line).strip().strip("\"'")
        if not name or "\0" in name:
            raise Fault("'include' needs a file name", line.place())
        path = os.path.join(self.folder, name)
        if not os.path.exists(path):  # the deck may come from Windows
            path = os.path.join(self.folder, name.replace("\\", os.sep))
        if not os.path.exists(path):
            path = _in_another_case(path, line)
        if not os.path.isfile(path):
            raise Fault(f"cannot include '{name}': there is no file {path}", line.place())
        if os.path.realpath(path) in self.open_files:
            raise Fault(f"'{name}' includes itself", line.place())
        if next(self.includes) > _MAX_INCLUDES:
            raise Fault(f"the deck includes more than the limit of {_MAX_INCLUDES:,} files", line.place())
        try:
            text = read_file(path)
        except Fault as fault:
            raise Fault(f"cannot include '{name}': {fault.message}", line.place()) from None
        with self.reader.inside(line):
            included = _read(text, path, os.path.dirname(path), self)
        self.included += [path, *included.included]
        self.warnings += included.warnings
        self.parser.functions = self.defined = included.defined
        if included.fault:
            self.statements += [] if self.reader.nested else included.statements
            raise included.fault
        return tuple(included.statements)


def _in_another_case(path: str, line: Line) -> str:
    from pathlib import Path

    from pysharpe.paths import in_any_case

    found = in_any_case(Path(path))
    if len(found) > 1:
        raise Fault(f"cannot tell which file to include: {found[0]} and {found[1]} differ only in case", line.place())
    return str(found[0]) if found else path


def _unknown_statement(line: Line) -> Fault:
    word = line.text.split()[0][:40]
    if keyword(line) == "mrgp":
        cause = "mrgp models are not supported: we have no public evidence of what their two kinds of edge mean"
        hint = "a net with timers expresses the same processes: write a timed transition as 'name dist DISTRIBUTION'"
        return Fault(cause, line.place_of(word), hint=hint)
    hint = comment_hint(line) or respelling(keyword(line), [*STATEMENT_RULES, *KINDS, "end"])
    if keyword(line) in TOKEN_OF or (not hint and re.match(r"\s*[\w.]+\s*[-+*/^(]", line.text)):
        hint = f"to print a value, write: expr {line.text.strip()[:60]}"
    return bullet_fault(line) or Fault(f"unknown statement {word!r}", line.place_of(word), hint=hint)
